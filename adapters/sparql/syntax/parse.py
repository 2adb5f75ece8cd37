"""Has rdflib's grammar parse a query's tokens.

rdflib rewrites numbers, expands tabs in strings and misreads some escapes, and only a process-wide switch stops part
of that. So it is shown a skeleton in which each term is the number of its token: `?3 <4> "5"`. Queries that differ
only in their terms then share one parse, too.
"""

import threading
from bisect import bisect_right
from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from pyparsing import ParseBaseException
from rdflib.plugins.sparql import parser

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from .tokens import Token, read_tokens

INVERSE = "-"
"""Starts the placeholder of a `^p` in a negated set, whose IRI rdflib would lose."""

_PLACEHOLDERS = {"iri": "<{}>", "string": '"{}"', "number": "{}", "variable": "?{}", "blank": "_:{}"}
_OTHER_UPDATES = ("DELETE", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY")
_LOCK = threading.Lock()  # pyparsing finds the arity of its actions by trial, in shared state


class Parsed(NamedTuple):
    """rdflib's tree, which is shared and must not be changed, and the tokens that its placeholders number."""

    tree: Any
    tokens: list[Token]
    text: str
    base: str


def parse(text: str, prefixes: Mapping[str, str]) -> Parsed:
    """The tree of a query or an INSERT. A bare group, or bare triple patterns, are read as `SELECT *`."""
    tokens, base = read_tokens(text, prefixes)
    if not tokens:
        raise QuerySyntaxError("the query is empty", text, len(text))
    _refuse_unsupported(tokens, text)
    if tokens[0].kind != "word":
        tokens = _as_select(tokens, len(text))
    pieces = _skeleton(tokens)
    grammar = parser.UpdateUnit if tokens[0].says("INSERT", "WITH") else parser.QueryUnit
    try:
        return Parsed(_tree(grammar, "".join(pieces)), tokens, text, base)
    except ParseBaseException:
        at = bisect_right(list(accumulate(map(len, pieces))), _furthest(grammar, "".join(pieces)))
    if at >= len(tokens) or tokens[at].start == len(text):
        raise QuerySyntaxError("the query ends too early", text, len(text.rstrip()))
    token = tokens[at]
    raise QuerySyntaxError(f"unexpected {text[token.start : token.end][:40]!r}", text, token.start)


def _refuse_unsupported(tokens: list[Token], text: str) -> None:
    for before, token in zip([tokens[0], *tokens], tokens, strict=False):
        if token.says("SERVICE"):
            raise UnsupportedError("SERVICE is not supported: a query never opens a URL", text, token.start)
        if token.says(*_OTHER_UPDATES) or (before.says("INSERT") and token.says("DATA")):
            name, start = ("INSERT DATA", before.start) if token.value == "DATA" else (token.value, token.start)
            raise UnsupportedError(f"{name} is not supported; the one update is INSERT {{ }} WHERE {{ }}", text, start)


def _as_select(tokens: list[Token], end: int) -> list[Token]:
    depths = list(accumulate(token.says("{") - token.says("}") for token in tokens))
    after = tokens[depths.index(0) + 1 :] if 0 in depths else []
    is_group = tokens[0].says("{") and (not after or after[0].says("ORDER", "LIMIT", "OFFSET", "VALUES"))
    group = tokens if is_group else [Token("mark", "{", 0, 0), *tokens, Token("mark", "}", end, end)]
    return [Token("word", "SELECT", 0, 0), Token("mark", "*", 0, 0), *group]


def _skeleton(tokens: list[Token]) -> list[str]:
    """A piece of text for each token."""
    pieces: list[str] = []
    in_template, depth, dots = tokens[0].says("CONSTRUCT", "INSERT", "WITH"), 0, 0
    for i, token in enumerate(tokens):
        piece = _PLACEHOLDERS[token.kind].format(i) if token.kind in _PLACEHOLDERS else token.value
        depth += token.says("{") - token.says("}")
        in_template &= not (token.says("}") and depth == 0)
        if token.kind == "number" and token.value[0] in "+-":
            piece = f"+{piece}"  # the token keeps its sign, so `?a -1` is read as `?a + -1`
        elif token.says(".") and not in_template and (dots := dots + 1) % 16 == 0 and not tokens[i - 1].says(".", "{"):
            piece = ". FILTER(true)"  # rdflib recurses once for each triple pattern of a block
        elif (token.kind == "iri" or token.says("a")) and _is_excluded_inverse(tokens, i):
            pieces[-1], piece = " ", f"<{INVERSE}{i}>"
        joined = token.kind == "language" or token.says("^^") or tokens[i - 1].says("^^") or _ends_path(tokens, i)
        pieces.append(piece if joined else f" {piece}")
    return pieces


def _ends_path(tokens: list[Token], at: int) -> bool:
    return tokens[at].says("*", "+", "?") and (tokens[at - 1].kind == "iri" or tokens[at - 1].says("a", ")"))


def _is_excluded_inverse(tokens: list[Token], at: int) -> bool:
    if at < 2 or not tokens[at - 1].says("^"):
        return False
    before = at - 2
    while before > 0 and (tokens[before].kind == "iri" or tokens[before].says("a", "|", "^")):
        before -= 1
    return tokens[at - 2].says("!") or (tokens[before].says("(") and tokens[before - 1].says("!"))


@lru_cache(maxsize=256)
def _tree(grammar: Any, skeleton: str) -> Any:
    with _LOCK:
        return grammar.parse_string(skeleton, parse_all=True)[-1]


class _Watched(str):
    """Text that notes how far it was read. After backtracking, pyparsing reports only where a clause began."""

    furthest = 0

    def __getitem__(self, index: Any) -> str:
        found = super().__getitem__(index)
        if isinstance(index, int) and found != " ":
            self.furthest = max(self.furthest, index)
        return found

    def expandtabs(self, tabsize: Any = 8) -> str:
        return self


def _furthest(grammar: Any, skeleton: str) -> int:
    watched = _Watched(f"{skeleton} \0")
    try:
        with _LOCK:
            grammar.parse_string(watched, parse_all=True)
    except ParseBaseException as error:
        return max(error.loc, watched.furthest)
    return len(skeleton)
