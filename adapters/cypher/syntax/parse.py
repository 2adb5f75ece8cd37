"""Parses Cypher text, and refuses by name what is Cypher but is not supported."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from pathlib import Path

import lark

from ....grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError, suggest
from ...base.parsing import lalr_parser
from .build import build_query
from .releases import constructs_in
from .tokens import Lexeme, read_options, tokenize
from .tree import Query

_UNSUPPORTED_CLAUSES = (
    "CREATE FOREACH USE DROP ALTER GRANT DENY REVOKE INSERT FILTER LET NEXT RENAME START STOP ENABLE TERMINATE "
    "DRYRUN DEALLOCATE REALLOCATE"
)
_UNSUPPORTED = {word: word for word in _UNSUPPORTED_CLAUSES.split()} | {
    "LOAD": "LOAD CSV",
    "ON": "ON CREATE or ON MATCH",
    "REPEATABLE": "REPEATABLE ELEMENTS",
    "DIFFERENT": "DIFFERENT RELATIONSHIPS",
}
_DESCRIPTIONS = {
    "NAME": "a name",
    "_NODE": "'('",
    "_GROUP": "'('",
    "_IS_LABEL": "'IS'",
    "TYPE_PART": "a type",
    "$END": "the end of the query",
    "INTEGER": "a number",
}


def parse(text: str) -> Query:
    """The syntax tree of a statement or a bare pattern. Raises QuerySyntaxError or UnsupportedError, with the place."""
    tokens = tokenize(text)
    parser, terminals = _parser()
    state = parser.parse_interactive().parser_state
    first, options = read_options([*tokens, *tokens[-1:] * 4])
    used = set()
    for place in range(first, len(tokens)):
        token, allowed = tokens[place], state.parse_conf.states[state.position]
        fed = lark.Token(_terminal(token, allowed, terminals), _written(token), token.start, 1, 1, 1, 1, token.end)
        used.add(fed.type)
        try:
            tree = state.feed_token(fed, token.kind == "$END")
        except lark.UnexpectedToken as error:
            raise _refusal(tokens[first:], place - first, text) or _syntax_error(
                tokens[first:], place - first, text, error.expected
            ) from None
    return replace(build_query(tree, text), constructs=frozenset([*used, *constructs_in(tree, tokens)]), **options)


@cache
def _parser() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal of each keyword and symbol."""
    parser = lalr_parser(Path(__file__).with_name("cypher.lark"), propagate_positions=True)
    terminals = {terminal.pattern.value: terminal.name for terminal in parser.terminals}
    return parser, terminals | {"!=": terminals["<>"]}


def _written(token: Lexeme) -> str:
    return token.key if token.kind == "symbol" else str(token.value)


def _terminal(token: Lexeme, allowed: Collection[str], terminals: dict[str, str]) -> str:
    if token.special is not None and token.special in allowed:
        return token.special
    if token.kind == "word":
        keyword = terminals.get(token.key, "NAME")
        return "NAME" if keyword not in allowed or (token.prefers_name and "NAME" in allowed) else keyword
    if token.key == "(" and "_NODE" in allowed and terminals["("] not in allowed:
        return "_NODE"
    return terminals.get(token.key, "unknown") if token.kind == "symbol" else token.kind


def _refusal(tokens: list[Lexeme], place: int, text: str) -> QueryError | None:
    """The refusal of valid Cypher that the grammar lacks. Its first word may just have been taken for a path's name."""
    token, before = tokens[place], tokens[max(place - 1, 0)]
    may_be_path = place == 1 or (place > 1 and tokens[place - 2].key in ("MATCH", "{", ","))
    for suspect in [before, token] if may_be_path else [token]:
        if suspect.key in _UNSUPPORTED:
            return UnsupportedError(f"{_UNSUPPORTED[suspect.key]} is not supported", text, suspect.start)
    if token.key == "IN" and before.key == "}":
        return UnsupportedError("CALL { … } IN TRANSACTIONS is not supported", text, token.start)
    if tokens[0].key == "SHOW" and token.key in ("SHOW", "TERMINATE"):
        return UnsupportedError("more than one command is not supported", text, token.start)
    if before.key == ";":
        return UnsupportedError("more than one statement is not supported", text, token.start)
    return None


def _syntax_error(tokens: list[Lexeme], place: int, text: str, expected: Collection[str]) -> QueryError:
    token = tokens[place]
    if place == 0 and token.kind == "$END":
        return QuerySyntaxError("the query is empty", text, 0)
    spellings = {name: spelling for spelling, name in _parser()[1].items()}
    keywords = [spellings[name] for name in expected if spellings.get(name, "").isalpha()]
    if place == 1 and tokens[0].kind == "word" and set(expected) == {"EQUAL"}:
        token, keywords, expected = tokens[0], ["MATCH", "OPTIONAL", "WITH", "UNWIND", "RETURN", "CALL", "SHOW"], ()
    found = "end of the query" if token.kind == "$END" else repr(text[token.start : token.end][:30])
    hint = suggest(token.value, keywords) if token.kind == "word" else ""
    if not hint and "FLOAT" in expected:
        hint = "; expected an expression"
    elif not hint and 0 < len(expected) <= 8:
        names = {_DESCRIPTIONS.get(name) or repr(spellings.get(name, name.strip("_").lower())) for name in expected}
        hint = "; expected " + " or ".join(sorted(names))
    return QuerySyntaxError(f"unexpected {found}{hint}", text, token.start)
