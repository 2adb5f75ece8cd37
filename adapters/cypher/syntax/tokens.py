"""Cuts Cypher text into tokens, and looks ahead to say what each one may be.

Cypher has no reserved words, and `(` or `[` may open a pattern or a value. So a token has a special reading, which the
parser takes wherever its grammar allows, and a plain one.
"""

import re
from dataclasses import dataclass
from typing import Any

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from .limits import MAX_CHARACTERS, MAX_DEPTH, MAX_TOKENS, too_deep

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_QUOTED_NAME = r"`(?:[^`]|``)*+`"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\ufeff]+|//[^\n\r]*|/\*.*?\*/)
    |(?P<FLOAT>(?:(?:{_DIGITS})?\.{_DIGITS}(?:[eE][+-]?{_DIGITS})?|{_DIGITS}[eE][+-]?{_DIGITS})\w*)
    |(?P<INTEGER>[0-9]\w*)
    |(?P<word>\w+)
    |(?P<NAME>{_QUOTED_NAME})
    |(?P<STRING>'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")
    |(?P<PARAMETER>\$(?:\w+|{_QUOTED_NAME}))
    |(?P<unclosed>['"`]|/\*)
    |(?P<symbol><>|!=|<=|>=|=~|\+=|\|\||\.\.|::|.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", "'": "'", '"': '"', "\\": "\\"}
_UNCLOSED = {"`": "name", "/*": "comment", "'": "string", '"': "string"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_NEVER_AFTER_A_KEYWORD = frozenset([*",)]}.=:;/%^<>|", "<>", "<=", ">=", "=~", "AS", "IS", ""])


@dataclass(slots=True)
class Lexeme:
    kind: str  # word, symbol, or the grammar's terminal
    key: str  # a symbol, or a word in upper case; else the kind
    value: Any  # a name or a string without its quotes, or else the text
    start: int
    end: int
    special: str | None = None  # a terminal to prefer
    prefers_name: bool = False
    closer: int = -1  # for an opening bracket, the number of the token that closes it


def tokenize(text: str) -> list[Lexeme]:
    """The tokens of `text`, and last one of the kind `$END`."""
    if len(text) > MAX_CHARACTERS:
        raise _too_long(f"{MAX_CHARACTERS:,} characters", text, MAX_CHARACTERS)
    tokens = _scan(text)
    count = len(tokens)
    tokens += [Lexeme("$END", "", "", len(text.rstrip()), len(text))] * 5  # room to look ahead
    for place in range(count):
        if tokens[place].kind == "word":
            _read_word(tokens, place)
        elif tokens[place].key == "[":
            _read_bracket(tokens, place)
        elif _starts_pattern(tokens, place):
            tokens[place].special = "_NODE"
    return tokens[: count + 1]


def _scan(text: str) -> list[Lexeme]:
    tokens: list[Lexeme] = []
    opened: list[Lexeme] = []
    for found in _TOKEN.finditer(text):
        kind, written, start = found.lastgroup or "", found[0], found.start()
        if kind == "space":
            continue
        if kind == "unclosed":
            raise QuerySyntaxError(f"this {_UNCLOSED[written]} is never closed", text, start)
        if len(tokens) == MAX_TOKENS:
            raise _too_long(f"{MAX_TOKENS:,} words and symbols", text, start)
        key = written.upper() if kind in ("word", "symbol") else kind
        token = Lexeme(kind, key, _value(kind, written, text, start), start, found.end())
        if key in _CLOSERS:
            opened.append(token)
            if len(opened) > MAX_DEPTH:
                raise too_deep(text, start)
        elif opened and key == _CLOSERS[opened[-1].key]:
            opened.pop().closer = len(tokens)
        tokens.append(token)
    return tokens


def _too_long(limit: str, text: str, offset: int) -> UnsupportedError:
    reason = f"the query is longer than the limit of {limit}; pass long lists as parameters"
    return UnsupportedError(reason, text, offset)


def _value(kind: str, written: str, text: str, start: int) -> str:
    def character(found: re.Match[str]) -> str:
        if len(found[1]) == 5:
            return chr(int(found[1][1:], 16))
        if found[1] == "u":
            raise QuerySyntaxError("\\u must be followed by four hexadecimal digits", text, start + found.start())
        return _ESCAPED.get(found[1], found[0]) if kind == "STRING" else found[0]

    if kind == "PARAMETER":
        written = written[1:]
    if kind != "STRING" and not written.startswith("`"):
        return written
    value = _ESCAPE.sub(character, written)[1:-1]
    try:
        value = value.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise QuerySyntaxError("this holds half of a surrogate pair, which is no character", text, start) from None
    return value if kind == "STRING" else value.replace("``", "`")


def _is_name(token: Lexeme) -> bool:
    return token.kind in ("word", "NAME")


def _read_word(tokens: list[Lexeme], place: int) -> None:
    word, following = tokens[place], tokens[place + 1]
    operator = tokens[place + 3].key if following.key == "(" and _is_name(tokens[place + 2]) else None
    if word.key in ("EXISTS", "COUNT", "COLLECT") and following.key == "{":
        word.special = None if tokens[place + 2].key == "." else "SUBQUERY"
    elif word.key in ("ALL", "ANY", "NONE", "SINGLE") and operator == "IN":
        word.special = "QUANTIFIER"
    elif word.key == "REDUCE":
        word.prefers_name = operator != "="
        _mark_result(tokens, _top_level(tokens, place + 1))
    elif word.key not in ("NULL", "TRUE", "FALSE"):
        word.prefers_name = following.key in _NEVER_AFTER_A_KEYWORD


def _read_bracket(tokens: list[Lexeme], place: int) -> None:
    named = _is_name(tokens[place + 1])
    if named and tokens[place + 2].key == "IN":
        special = "_LIST_OF_ITEMS"
    elif _starts_pattern(tokens, place + 3 if named and tokens[place + 2].key == "=" else place + 1):
        special = "_LIST_OF_MATCHES"
    else:
        return
    inside = _top_level(tokens, place)
    keys = {tokens[at].key for at in inside}
    if "|" in keys or (special == "_LIST_OF_ITEMS" and "," not in keys):
        tokens[place].special = special
        _mark_result(tokens, inside)


def _mark_result(tokens: list[Lexeme], inside: list[int]) -> None:
    """Find the `|` before a comprehension's result: the first that cannot be between labels, or else the last."""
    bars = [at for at in inside if tokens[at].key == "|"]
    certain = [at for at in bars if tokens[at - 2].key not in (":", "|", "&", "!")]
    if bars:
        tokens[certain[0] if certain else bars[-1]].special = "_GIVING"


def _top_level(tokens: list[Lexeme], opener: int) -> list[int]:
    """The numbers of the tokens inside a bracket, without those inside further brackets."""
    found, place = [], opener + 1
    while place < tokens[opener].closer:
        found.append(place)
        place = max(place, tokens[place].closer) + 1
    return found


def _starts_pattern(tokens: list[Lexeme], place: int) -> bool:
    """Whether a node and a relationship start here, rather than a value in parentheses."""
    if tokens[place].key != "(" or tokens[place].closer < 0:
        return False
    if tokens[place + 1 + _is_name(tokens[place + 1])].key not in (")", ":", "{", "WHERE", "PARAMETER"):
        return False
    place = tokens[place].closer + 1
    place += tokens[place].key == "<"
    if tokens[place].key != "-":
        return False
    place = max(place, tokens[place + 1].closer if tokens[place + 1].key == "[" else -1) + 1
    return tokens[place].key == "-" and tokens[place + 1].key in (">", "(", "{", "+", "*")
