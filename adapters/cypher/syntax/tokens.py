"""Cuts Cypher text into tokens, and looks ahead to say what each one may be.

Cypher has no reserved words, and `(` or `[` may open a pattern or a value. So a token has a special reading, which the
parser takes wherever its grammar allows, and a plain one.
"""

import re
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from ...base.parsing import MAX_CHARACTERS, MAX_DEPTH, MAX_TOKENS, too_deep
from .tree import AGGREGATES
from .type_names import end_of_type

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_QUOTED_NAME = r"`(?:[^`]|``)*+`"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\ufeff]+|//[^\n\r]*|/\*.*?\*/)
    |(?P<FLOAT>(?:(?:{_DIGITS})?\.{_DIGITS}(?:[eE][+-]?{_DIGITS})?|{_DIGITS}[eE][+-]?{_DIGITS})\w*)
    |(?P<INTEGER>[0-9]\w*)
    |(?P<word>\w[\w$]*)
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
_DASHES_AND_ARROWS = {
    **dict.fromkeys("\u00ad\u2010\u2011\u2012\u2013\u2014\u2015\ufe58\ufe63\uff0d", "-"),
    **dict.fromkeys("\u27e8\u3008\ufe64\uff1c", "<"),
    **dict.fromkeys("\u27e9\u3009\ufe65\uff1e", ">"),
}
_AFTER_SHOW = ("YIELD", "WHERE", "RETURN", ";", "")
_LONGEST_TYPE = 500
_FORMS = ("NFC", "NFD", "NFKC", "NFKD")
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
        if tokens[place].key == "::" or (tokens[place].key == "TYPED" and tokens[place - 1].key in ("IS", "NOT")):
            for part in tokens[
                place + 1 : end_of_type([token.key for token in tokens[place : place + _LONGEST_TYPE]], 1) + place
            ]:
                part.special = "TYPE_PART"
        elif tokens[place].key == "SHOW" and _starts_statement(tokens, place):
            for word in takewhile(lambda word: word.key not in _AFTER_SHOW, tokens[place + 1 :]):
                word.special = "SHOW_WORD"
    for place in range(count):
        if tokens[place].special in ("TYPE_PART", "SHOW_WORD"):
            continue
        if tokens[place].kind == "word":
            _read_word(tokens, place)
        elif tokens[place].key == "[":
            _read_bracket(tokens, place)
        elif _starts_pattern(tokens, place):
            tokens[place].special = "_NODE"
        elif tokens[place].key == "(" and _starts_group(tokens, place + 1):
            tokens[place].special = "_GROUP"
        elif tokens[place + 1].key == "(" and _is_dynamic(tokens[place]):
            tokens[place].special = "DYNAMIC"
    return tokens[: count + 1]


def read_options(tokens: list[Lexeme]) -> tuple[int, dict[str, Any]]:
    """Where the statement starts after EXPLAIN, PROFILE and `CYPHER 5 key=value`, and these as fields of a `Query`."""
    place, mode, language, options = 0, "run", None, []
    while tokens[place].key in ("EXPLAIN", "PROFILE", "CYPHER") and tokens[place + 1].key != "=":
        word, place = tokens[place].key, place + 1
        if word != "CYPHER":
            mode = "explain" if mode == "explain" else word.lower()
            continue
        if tokens[place].value in ("5", "25") and language in (None, int(tokens[place].value)):
            language, place = int(tokens[place].value), place + 1
        while [token.kind for token in tokens[place : place + 3]] == ["word", "symbol", "word"]:
            if tokens[place + 1].key != "=" or tokens[place + 3].key == "(":
                break
            options.append("".join(token.key for token in tokens[place : place + 3]).lower())
            place += 3
    return place, {"mode": mode, "language": language, "options": tuple(options)}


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
        key = _DASHES_AND_ARROWS.get(written) or written.upper() if kind in ("word", "symbol") else kind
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
    word, following, before = tokens[place], tokens[place + 1], tokens[place - 1]
    operator = tokens[place + 3].key if following.key == "(" and _is_name(tokens[place + 2]) else None
    if word.key in ("EXISTS", "COUNT", "COLLECT") and following.key == "{":
        word.special = None if tokens[place + 2].key == "." else "SUBQUERY"
    elif word.key in ("ALL", "ANY", "NONE", "SINGLE") and operator == "IN":
        word.special = "QUANTIFIER"
    elif word.key == "REDUCE":
        word.prefers_name = operator != "="
        _mark_result(tokens, _top_level(tokens, place + 1))
    elif word.key in ("SHORTESTPATH", "ALLSHORTESTPATHS") and following.key == "(":
        word.special = "SHORTEST_PATH"
    elif word.key == "IS" and _starts_labels(tokens, place + 1):
        word.special = "_IS_LABEL"
    elif word.key == "TRIM" and following.key == "(":
        _read_trim(tokens, place)
    elif word.key in _FORMS and (following.key == "NORMALIZED" or _ends_normalize(tokens, place)):
        word.special = "FORM"
    elif word.key == "ALL" and before.key == "(" and tokens[place - 2].key.lower() in AGGREGATES:
        word.special = None if following.key in _NEVER_AFTER_A_KEYWORD else "_EVERY"
    elif word.key in ("STARTS", "ENDS"):
        word.prefers_name = following.key != "WITH"
    elif word.key == "IS":
        word.prefers_name = following.key not in ("NULL", "NOT", "TYPED", "NORMALIZED", "::", *_FORMS)
    elif word.key == "FINISH":
        word.prefers_name = following.key == "="
    elif word.key not in ("NULL", "TRUE", "FALSE"):
        word.prefers_name = following.key in _NEVER_AFTER_A_KEYWORD


def _read_trim(tokens: list[Lexeme], place: int) -> None:
    """`trim(BOTH 'x' FROM text)`, unless `from` is a variable or a key."""
    words = [at for at in _top_level(tokens, place + 1) if tokens[at].key == "FROM" and tokens[at - 1].key != "."]
    if any(tokens[at + 1].key not in _NEVER_AFTER_A_KEYWORD for at in words):
        tokens[place].special = "_TRIM"
        if tokens[place + 2].key in ("BOTH", "LEADING", "TRAILING"):
            tokens[place + 2].special = "SIDE"


def _ends_normalize(tokens: list[Lexeme], place: int) -> bool:
    """Whether this is the last argument of `normalize`."""
    if tokens[place - 1].key != "," or tokens[place + 1].key != ")":
        return False
    opener = next((at for at in range(place, 0, -1) if tokens[at].closer == place + 1), 0)
    return tokens[opener - 1].key == "NORMALIZE"


def _starts_statement(tokens: list[Lexeme], place: int) -> bool:
    return place == read_options(tokens)[0] and tokens[place + 1].key != "="


def _starts_labels(tokens: list[Lexeme], place: int) -> bool:
    token = tokens[place]
    if token.kind == "word":
        is_form = token.key in _FORMS and tokens[place + 1].key == "NORMALIZED"
        return not is_form and token.key not in ("NULL", "NOT", "TYPED", "NORMALIZED", "WHERE", "IS")
    return token.key in ("NAME", "(", "!", "%") or _is_dynamic(token)


def _is_dynamic(token: Lexeme) -> bool:
    return token.key == "$" or (token.kind == "PARAMETER" and token.value.upper() in ("ALL", "ANY"))


def _starts_group(tokens: list[Lexeme], place: int) -> bool:
    """Whether a path starts here, so that the bracket before it holds a path and not a node."""
    return tokens[place].key == "(" or (_is_name(tokens[place]) and tokens[place + 1].key == "=")


def _read_bracket(tokens: list[Lexeme], place: int) -> None:
    named = _is_name(tokens[place + 1])
    if named and tokens[place + 2].key == "IN":
        special = "_LIST_OF_ITEMS"
    elif _starts_pattern(tokens, place + 3 if named and tokens[place + 2].key == "=" else place + 1):
        special = "_LIST_OF_MATCHES"
    else:
        return
    inside = _top_level(tokens, place)
    keys = {tokens[at].key for at in inside if tokens[at].special != "TYPE_PART"}
    if "|" in keys or (special == "_LIST_OF_ITEMS" and "," not in keys):
        tokens[place].special = special
        _mark_result(tokens, inside)


def _mark_result(tokens: list[Lexeme], inside: list[int]) -> None:
    """Find the `|` before a comprehension's result: the first that cannot be between labels, or else the last."""
    bars = [at for at in inside if tokens[at].key == "|" and tokens[at].special != "TYPE_PART"]
    certain = [at for at in bars if tokens[at - 2].key not in (":", "|", "&", "!", "IS")]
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
    if tokens[place + 1 + _is_name(tokens[place + 1])].key not in (")", ":", "{", "WHERE", "PARAMETER", "IS"):
        return False
    place = tokens[place].closer + 1
    place += tokens[place].key == "<"
    if tokens[place].key != "-":
        return False
    place = max(place, tokens[place + 1].closer if tokens[place + 1].key == "[" else -1) + 1
    return tokens[place].key == "-" and tokens[place + 1].key in (">", "(", "{", "+", "*")
