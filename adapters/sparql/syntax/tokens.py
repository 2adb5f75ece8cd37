"""Cuts a query into tokens, reads its prologue, and works out what each IRI, string and number stands for."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError, suggest
from ...base.parsing import MAX_CHARACTERS, MAX_TOKENS
from ..terms.iris import resolve
from ..terms.literals import DECIMAL, DOUBLE, FALSE, INTEGER, TRUE
from ..terms.terms import IRI, RDF, STRING, Term
from .builtins import AGGREGATES, ARITIES

_BEYOND_ASCII = (
    "\u00b7\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u037d\u037f-\u1fff\u200c\u200d\u203f\u2040\u2070-\u218f\u2c00-\u2fef"
    "\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufefe\uff00-\ufffd\U00010000-\U000effff"
)
_WORDS: dict[str, tuple[str, Any]] = {
    **{name: ("FUNCTION", name) for name in ARITIES},
    **{name: ("AGGREGATE", name) for name in AGGREGATES},
    "TRUE": ("BOOLEAN", TRUE),
    "FALSE": ("BOOLEAN", FALSE),
    "a": ("A", Term(f"{RDF}type", IRI)),
}
_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}


class Token(NamedTuple):
    """`value` is the Term of an IRI or a literal, a variable's or a blank node's name, or a keyword in upper case."""

    type: str  # the grammar's terminal
    value: Any
    start: int
    end: int


def read_tokens(
    text: str, prefixes: Mapping[str, str], terminals: Mapping[str, str]
) -> tuple[list[Token], dict[int, str]]:
    """The tokens but for prologues, and each base IRI by its place. `terminals` names the keywords and marks."""
    if len(text) > MAX_CHARACTERS:
        raise UnsupportedError(f"the query has more than {MAX_CHARACTERS:,} characters, which is the limit")
    reader, matches = _Reader(text, prefixes, terminals), _pattern(text.isascii()).finditer(text)
    known: dict[str, tuple[str, Any]] = {}
    tokens: list[Token] = []
    braces = counted = 0  # those that the first `counted` tokens leave open
    for found in matches:
        if not (kind := found.lastgroup):
            break
        written, (start, end) = found[kind], found.span(kind)
        if (meaning := known.get(written)) is None:
            if kind == "word" and written.upper() in ("BASE", "PREFIX"):
                braces += sum((token.type == "LBRACE") - (token.type == "RBRACE") for token in tokens[counted:])
                counted = len(tokens)
                if not tokens or (tokens[-1].type == "SEMICOLON" and not braces):  # where an operation starts
                    reader.declare(written.upper(), start, matches)
                    known.clear()
                    continue
            meaning = known[written] = reader.meaning(kind, written, start)
        tokens.append(Token(*meaning, start, end))
    if len(tokens) > MAX_TOKENS:
        raise UnsupportedError(f"the query has more than {MAX_TOKENS:,} tokens, which is the limit")
    return tokens, reader.bases


@cache
def _pattern(is_ascii: bool) -> re.Pattern[str]:
    """One token and the space before it. The classes beyond ASCII take long to compile, and few queries need them."""
    word = "A-Za-z_0-9" + ("" if is_ascii else _BEYOND_ASCII)
    local = rf"(?:[{word}:\-]++|%[0-9A-Fa-f]{{2}}|\\[_~.\-!$&'()*+,;=/?\#@%])"
    return re.compile(
        rf"""(?: [\s\ufeff]++ | \#[^\n\r]*+ )*+
        (?: (?P<variable> [?$][{word}]+ )
          | (?P<iri> <(?:[^<>"{{}}|^`\\\x00-\x20]++|\\[uU])*+> )
          | (?P<name> (?:(?![_0-9])[{word}]++(?:\.*+[{word}\-]++)*+)? : (?:(?!-){local}(?:\.*+{local})*+)? )
          | (?P<word> [A-Za-z][A-Za-z0-9_]* )
          | (?P<string> \"\"\"(?:"{{0,2}}(?:[^"\\]|\\.))*+\"\"\" | '''(?:'{{0,2}}(?:[^'\\]|\\.))*+'''
                      | "(?:[^"\\\n\r]++|\\.)*+" | '(?:[^'\\\n\r]++|\\.)*+' )
          | (?P<blank> _:[{word}](?:\.*+[{word}\-])*+ )
          | (?P<number> [+-]? (?: (?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]+ | [0-9]*+\.[0-9]+ | [0-9]+ ) )
          | (?P<language> @[A-Za-z]+(?:-[A-Za-z0-9]+)* )
          | (?P<mark> \^\^ | && | \|\| | [!<>]= | << | . )
          | \Z )""",
        re.VERBOSE | re.DOTALL,
    )


class _Reader:
    def __init__(self, text: str, prefixes: Mapping[str, str], terminals: Mapping[str, str]) -> None:
        self._text, self._prefixes, self._terminals, self.base = text, dict(prefixes), terminals, ""
        self.bases = {0: ""}

    def declare(self, keyword: str, start: int, matches: Iterator[re.Match[str]]) -> None:
        """Read the rest of a BASE or a PREFIX."""

        def following(kind: str) -> re.Match[str]:
            found = next(matches, None)
            if found is None or found.lastgroup != kind or (kind == "name" and not found[kind].endswith(":")):
                form = "BASE <iri>" if keyword == "BASE" else "PREFIX name: <iri>"
                raise QuerySyntaxError(f"expected {form}", self._text, start)
            return found

        name, iri = following("name") if keyword == "PREFIX" else None, following("iri")
        if name is None:
            self.base = self.bases[start] = self._iri(iri["iri"], iri.start("iri"))
        elif name["name"].count(":") == 1:
            self._prefixes[name["name"][:-1]] = self._iri(iri["iri"], iri.start("iri"))
        else:
            raise QuerySyntaxError("a prefix holds one colon, at its end", self._text, name.start("name"))

    def meaning(self, kind: str, written: str, start: int) -> tuple[str, Any]:
        """A token's terminal and value."""
        match kind:
            case "variable":
                return "VAR", written[1:]
            case "name":
                prefix, _, local = written.partition(":")
                if prefix not in self._prefixes:
                    reason = f"the prefix {prefix}: is not declared{suggest(prefix, self._prefixes)}"
                    raise QuerySyntaxError(reason, self._text, start)
                return "IRI", Term(self._prefixes[prefix] + local.replace("\\", ""), IRI)
            case "word":
                key = written if written == "a" else written.upper()
                return _WORDS.get(key) or (self._terminals.get(key, "unknown"), key)
            case "iri":
                return "IRI", Term(self._iri(written, start), IRI)
            case "string":
                quotes = 3 if written[:3] in ('"""', "'''") else 1
                return "STRING", Term(_unescaped(written[quotes:-quotes], self._text, start + quotes), STRING)
            case "number":
                space = DOUBLE if "e" in written.lower() else DECIMAL if "." in written else INTEGER
                return "SIGNED" if written[0] in "+-" else "NUMBER", Term(written, space)
            case "blank":
                return "BLANK", written[2:]
            case "language":
                return "LANGUAGE", written
        if written == "<<":
            raise UnsupportedError("RDF 1.2 triple terms are not supported in a query", self._text, start)
        if written in ('"', "'"):
            raise QuerySyntaxError("this string is not closed on its line", self._text, start)
        return self._terminals.get(written, "unknown"), written

    def _iri(self, written: str, start: int) -> str:
        iri = _unescaped(written[1:-1], self._text, start + 1)
        return resolve(iri, self.base) if self.base else iri


def _unescaped(written: str, text: str, start: int) -> str:
    if "\\" not in written and written.isascii():
        return written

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
