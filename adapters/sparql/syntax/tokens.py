"""Cuts a query into tokens, reads its prologue, and works out what each IRI, string and number stands for."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError, suggest
from ..terms.iris import resolve

_LETTER = (
    "A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f\u2c00-\u2fef"
    "\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufefe\uff00-\ufffd\U00010000-\U000effff"
)
_WORD = f"{_LETTER}_0-9\u00b7\u0300-\u036f\u203f\u2040"
_LOCAL = rf"(?:[{_WORD}:\-]|%[0-9A-Fa-f]{{2}}|\\[_~.\-!$&'()*+,;=/?\#@%])"
_TOKEN = re.compile(
    rf"""(?P<space> [\s\ufeff]+ | \#[^\n\r]* )
    | (?P<iri> <(?:[^<>"{{}}|^`\\\x00-\x20]|\\[uU])*+> )
    | (?P<string> \"\"\"(?:"{{0,2}}(?:[^"\\]|\\.))*+\"\"\" | '''(?:'{{0,2}}(?:[^'\\]|\\.))*+'''
                | "(?:[^"\\\n\r]|\\.)*+" | '(?:[^'\\\n\r]|\\.)*+' )
    | (?P<variable> [?$][{_WORD}]+ )
    | (?P<blank> _:[{_WORD}](?:\.*[{_WORD}\-])* )
    | (?P<name> (?:(?![_0-9])[{_WORD}](?:\.*[{_WORD}\-])*)? : (?:(?!-){_LOCAL}(?:\.*{_LOCAL})*)? )
    | (?P<number> [+-]? (?: (?:[0-9]+\.?[0-9]*|\.[0-9]+)[eE][+-]?[0-9]+ | [0-9]*\.[0-9]+ | [0-9]+ ) )
    | (?P<language> @[A-Za-z]+(?:-[A-Za-z0-9]+)* )
    | (?P<word> [A-Za-z][A-Za-z0-9_]* )
    | (?P<mark> \^\^ | && | \|\| | [!<>]= | << | . )""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}


class Token(NamedTuple):
    """`value` is an IRI in full, a string without quotes and escapes, a bare name, or a keyword in upper case."""

    kind: str  # iri, string, number, language, variable, blank, word or mark
    value: str
    start: int
    end: int

    def says(self, *values: str) -> bool:
        """Whether this is one of these keywords or marks."""
        return self.kind in ("word", "mark") and self.value in values


def read_tokens(text: str, prefixes: Mapping[str, str]) -> tuple[list[Token], str]:
    """The tokens after the prologue, and the base IRI."""
    raw = list(_scan(text))
    declared, base, at = dict(prefixes), "", 0
    while at < len(raw) and raw[at].says("BASE", "PREFIX"):
        size = 2 if raw[at].value == "BASE" else 3
        keyword, *rest = raw[at : at + size]
        if [token.kind for token in rest] != ["name", "iri"][3 - size :] or (size == 3 and rest[0].value[-1] != ":"):
            form = "BASE <iri>" if size == 2 else "PREFIX name: <iri>"
            raise QuerySyntaxError(f"expected {form}", text, keyword.start)
        if size == 2:
            base = resolve(rest[0].value, base)
        elif rest[0].value.count(":") == 1:
            declared[rest[0].value[:-1]] = resolve(rest[1].value, base)
        else:
            raise QuerySyntaxError("a prefix holds one colon, at its end", text, rest[0].start)
        at += size
    return [_in_full(token, declared, base, text) for token in raw[at:]], base


def _scan(text: str) -> Iterator[Token]:
    for found in _TOKEN.finditer(text):
        kind, value, start = found.lastgroup or "", found.group(), found.start()
        if kind in ("iri", "string"):
            quotes = 3 if value[:3] in ('"""', "'''") else 1
            value = _unescaped(value[quotes:-quotes], text, start + quotes)
        elif kind in ("variable", "blank"):
            value = value[1 if kind == "variable" else 2 :]
        elif kind == "word" and value != "a":
            value = value.upper()
        elif value == "<<":
            raise UnsupportedError("RDF 1.2 triple terms are not supported in a query", text, start)
        elif value in ('"', "'"):
            raise QuerySyntaxError("this string is not closed on its line", text, start)
        if kind != "space":
            yield Token(kind, value, start, found.end())


def _unescaped(written: str, text: str, start: int) -> str:
    def character(escape: re.Match[str]) -> str:
        code = escape.group(1)
        if len(code) > 1 and int(code[1:], 16) < 0x110000:
            return chr(int(code[1:], 16))
        if code not in _ESCAPED:
            raise QuerySyntaxError(f"\\{code} is no escape; write a backslash as \\\\", text, start + escape.start())
        return _ESCAPED[code]

    try:
        return _ESCAPE.sub(character, written).encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise QuerySyntaxError("this text holds half of a surrogate pair", text, start) from None


def _in_full(token: Token, prefixes: Mapping[str, str], base: str, text: str) -> Token:
    if token.kind == "iri":
        return token._replace(value=resolve(token.value, base))
    if token.kind != "name":
        return token
    prefix, _, local = token.value.partition(":")
    if prefix not in prefixes:
        raise QuerySyntaxError(f"the prefix {prefix}: is not declared{suggest(prefix, prefixes)}", text, token.start)
    return token._replace(kind="iri", value=prefixes[prefix] + local.replace("\\", ""))
