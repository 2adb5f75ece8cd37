"""Cypher's types, as `IS ::` reads them and `valueType()` spells them.

A type is the set of what it admits: kinds of value, "null", "any" for every kind but null, and lists of a type.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.context import check_query
from .compare import as_list_if_bytes
from .scalars import EvaluationError, type_of


class ListOf(NamedTuple):
    items: "Type"


Type = frozenset["str | ListOf"]

TYPE_WORDS = {
    **{kind: kind.upper() for kind in ("null", "boolean", "string", "integer", "float", "date")},
    "localtime": "LOCAL TIME",
    "time": "ZONED TIME",
    "localdatetime": "LOCAL DATETIME",
    "datetime": "ZONED DATETIME",
    **{kind: kind.upper() for kind in ("duration", "point", "vector", "node", "relationship", "map", "list", "path")},
}
"""In the order in which a union lists them."""

_PLACES = {kind: place for place, kind in enumerate(TYPE_WORDS)}
_NULL: Type = frozenset(["null"])
_STORED = list(TYPE_WORDS)[1 : _PLACES["node"]]
_PROPERTY_VALUE: Type = frozenset(
    [*_STORED, *(ListOf(frozenset([kind])) for kind in _STORED), ListOf(frozenset(["integer", "float"]))]
)
_SYNONYMS = {
    "boolean": "BOOL",
    "string": "VARCHAR",
    "integer": "INT, SIGNED INTEGER",
    "localtime": "TIME WITHOUT TIME ZONE, TIME WITHOUT TIMEZONE",
    "time": "TIME WITH TIME ZONE, TIME WITH TIMEZONE",
    "localdatetime": "TIMESTAMP WITHOUT TIME ZONE, TIMESTAMP WITHOUT TIMEZONE",
    "datetime": "TIMESTAMP WITH TIME ZONE, TIMESTAMP WITH TIMEZONE",
    "node": "ANY NODE, VERTEX, ANY VERTEX",
    "relationship": "ANY RELATIONSHIP, EDGE, ANY EDGE",
    "map": "ANY MAP",
    "path": "PATHS",
    "any": "ANY, ANY VALUE",
}
_NAMED: dict[str, Type] = {
    **{word: frozenset([kind]) for kind, word in TYPE_WORDS.items() if kind not in ("list", "vector")},
    **{word: frozenset([kind]) for kind, words in _SYNONYMS.items() for word in words.split(", ")},
    **dict.fromkeys(["PROPERTY VALUE", "ANY PROPERTY VALUE"], _PROPERTY_VALUE),
}


@cached(256)
def parse_type(text: str) -> Type:
    """The type that `text` spells, in upper case and with a space between any two tokens."""
    tokens = text.split()[::-1]
    found = _union(tokens)
    if tokens:
        raise EvaluationError(f"{tokens[-1]} is out of place in a type")
    return found


def exact_type(value: Any) -> Type:
    """The narrowest type that admits a value."""
    value = as_list_if_bytes(value)
    check_query()
    return list_type(map(exact_type, value)) if type(value) is list else frozenset([type_of(value)])


def list_type(item_types: Iterable[Type]) -> Type:
    """The narrowest type of a list with items of these types."""
    members = frozenset().union(*item_types)
    kept = (m for m in members if isinstance(m, str) or not covers(members - {m}, frozenset([m])))
    return frozenset([ListOf(frozenset(kept))])


def spelled(members: Type) -> str:
    """A type in Neo4j's normal form."""
    ending = "" if "null" in members else " NOT NULL"
    words = [
        (TYPE_WORDS[member] if isinstance(member, str) else f"LIST<{spelled(member.items)}>") + ending
        for member in sorted(members - _NULL, key=_member_order)
    ]
    return " | ".join(words) or ("NULL" if members else "NOTHING")


def _member_order(member: str | ListOf) -> list[Any]:
    if isinstance(member, str):
        return [_PLACES[member]]
    inner = sorted(map(_member_order, member.items - _NULL))
    return [_PLACES["list"], len(inner) > 1, inner, "null" not in member.items]


def covers(wide: Type, narrow: Type) -> bool:
    """Whether `wide` admits every value that `narrow` does."""
    return all(
        member in wide
        or (member != "null" and "any" in wide)
        or (isinstance(member, ListOf) and any(isinstance(m, ListOf) and covers(m.items, member.items) for m in wide))
        for member in narrow
    )


def _read(tokens: list[str], words: str) -> bool:
    """Whether `words` come next, in which case they are taken off."""
    wanted = words.split()[::-1]
    if found := tokens[-len(wanted) :] == wanted:
        del tokens[-len(wanted) :]
    return found


def _union(tokens: list[str]) -> Type:
    parts = [_part(tokens)]
    while _read(tokens, "|"):
        parts.append(_part(tokens))
    if len({"null" in part for part in parts if part}) > 1:
        raise EvaluationError("in a union of types, either all or none must be NOT NULL")
    return frozenset().union(*parts)


def _part(tokens: list[str]) -> Type:
    if _read(tokens, "ANY <") or _read(tokens, "ANY VALUE <"):
        found = _closed(tokens)
        if _read(tokens, "NOT NULL") or _read(tokens, "!"):
            raise EvaluationError("NOT NULL belongs on each type of a union, not after it")
    elif _read(tokens, "LIST <") or _read(tokens, "ARRAY <"):
        found = _with_nullability(tokens, frozenset([ListOf(_closed(tokens))]))
    elif _read(tokens, "NOTHING"):
        found = _with_nullability(tokens, frozenset()) - _NULL
    else:
        name = next((name for name in sorted(_NAMED, key=len, reverse=True) if _read(tokens, name)), None)
        if name is None:
            raise EvaluationError(f"{tokens[-1]} is not a type" if tokens else "a type is missing")
        found = _with_nullability(tokens, _NAMED[name])
    while _read(tokens, "LIST") or _read(tokens, "ARRAY"):
        found = _with_nullability(tokens, frozenset([ListOf(found)]))
    return found


def _closed(tokens: list[str]) -> Type:
    found = _union(tokens)
    if not _read(tokens, ">"):
        raise EvaluationError("a type lacks its closing >")
    return found


def _with_nullability(tokens: list[str], members: Type) -> Type:
    return members - _NULL if _read(tokens, "NOT NULL") or _read(tokens, "!") else members | _NULL
