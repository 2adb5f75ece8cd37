"""Feeds a query's tokens to lark's parser, and refuses by name what is SPARQL but is not supported."""

from collections.abc import Collection, Mapping
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import lark

from ....grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError, suggest
from ...base.parsing import MAX_DEPTH, lalr_parser, too_deep
from .builtins import AGGREGATES, ARITIES
from .tokens import Token, read_tokens

Node = Any
"""A token, or a tree whose `data` is the name of its rule in sparql.lark."""

_STEPS = {"LPAR": 1, "LBRACE": 1, "LSQB": 1, "RPAR": -1, "RBRACE": -1, "RSQB": -1}
_BARE_STARTS = ("VAR", "IRI", "STRING", "NUMBER", "SIGNED", "BLANK", "LPAR", "LBRACE", "LSQB")


class Parsed:
    """The tree of a query or an update. A bare group, or bare triple patterns, are read as `SELECT *`."""

    def __init__(self, text: str, prefixes: Mapping[str, str], may_be_empty: bool = False) -> None:
        tokens, self._bases = read_tokens(text, prefixes, _parser()[1])
        if not tokens and not may_be_empty:
            raise QuerySyntaxError("the query is empty", text, len(text))
        if max(accumulate([_STEPS.get(token.type, 0) for token in tokens]), default=0) > MAX_DEPTH:
            raise too_deep(text, tokens[_depths(tokens).index(MAX_DEPTH + 1)].start)
        self.text, self._made = text, 0
        self.variables = tuple({token.value: None for token in tokens if token.type == "VAR"})
        if tokens and tokens[0].type in _BARE_STARTS:
            tokens = _as_select(tokens, len(text))
        self.tree: Node = _tree(tokens, text) if tokens else lark.Tree("update", [])

    def base_at(self, token: Token) -> str:
        """The base IRI that holds where a token stands."""
        return self._bases[max(start for start in self._bases if start <= token.start)]

    def fresh(self) -> str:
        """A variable that no other has the name of."""
        self._made += 1
        return f" #{self._made}"

    def error(self, reason: str, node: Node, kind: type[QueryError] = QuerySyntaxError) -> QueryError:
        """An error that points at a node's first token."""
        return kind(reason, self.text, start_of(node))


def start_of(node: Node) -> int:
    """Where the first token that a node holds stands in the text."""
    token = node if isinstance(node, Token) else next(node.scan_values(lambda value: value is not None), None)
    return 0 if token is None else token.start


@cache
def _parser() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal of each keyword and mark."""
    parser = lalr_parser(Path(__file__).with_name("sparql.lark"))
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


def _tree(tokens: list[Token], text: str) -> Node:
    feed: Any = _parser()[0].parse_interactive().parser_state.feed_token
    place = 0
    try:
        for token in tokens:
            feed(token)
            place += 1
        return feed(Token("$END", "", len(text), len(text)), True)
    except lark.UnexpectedToken as error:
        raise _refusal(tokens, place, text) or _syntax_error(tokens, place, text, error.expected) from None


def _depths(tokens: list[Token]) -> list[int]:
    return list(accumulate(_STEPS.get(token.type, 0) for token in tokens))


def _as_select(tokens: list[Token], end: int) -> list[Token]:
    depths = _depths(tokens)
    after = tokens[depths.index(0) + 1 :] if 0 in depths else []
    is_group = tokens[0].type == "LBRACE" and (not after or after[0].type in ("ORDER", "LIMIT", "OFFSET", "VALUES"))
    group = tokens if is_group else [Token("LBRACE", "{", 0, 0), *tokens, Token("RBRACE", "}", end, end)]
    return [Token("SELECT", "SELECT", 0, 0), Token("STAR", "*", 0, 0), *group]


def _refusal(tokens: list[Token], place: int, text: str) -> QueryError | None:
    """The refusal of valid SPARQL that the grammar lacks."""
    if place == len(tokens):
        return None
    token = tokens[place]
    if token.type == "unknown" and token.value == "SERVICE":
        return UnsupportedError("SERVICE is not supported: a query never opens a URL", text, token.start)
    return None


def _syntax_error(tokens: list[Token], place: int, text: str, expected: Collection[str]) -> QueryError:
    if place == len(tokens) or tokens[place].start == len(text):
        return QuerySyntaxError("the query ends too early", text, len(text.rstrip()))
    token = tokens[place]
    known = [spelling for spelling, name in _parser()[1].items() if name in expected]
    words = [*filter(str.isalpha, known), *([*ARITIES, *AGGREGATES] if "FUNCTION" in expected else [])]
    hint = suggest(token.value, words) if token.type == "unknown" else ""
    if not hint and len(known) == len(expected) <= 4:
        hint = "; expected " + " or ".join(map(repr, sorted(known)))
    return QuerySyntaxError(f"unexpected {text[token.start : token.end][:40]!r}{hint}", text, token.start)
