"""The table of functions, and how one is added to it."""

from collections.abc import Callable
from enum import Flag, auto
from typing import NamedTuple

from ..values.columns import Column
from ..values.frame import Execution
from .rules import Rule, Types

Supplier = Callable[[int, Execution], Column]

TEXT, LIST, ENTITY = ("string",), ("list", "bytes"), ("node", "relationship")
MAP_LIKE = ("map", *ENTITY)
_HOLDERS = frozenset((*MAP_LIKE, "list", "path"))


class Reads(Flag):
    """What a function's result depends on, beside its arguments."""

    NOTHING = 0
    CLOCK = auto()
    CLOCK_BY_DEFAULT = auto()  # only if its temporal value is left out, or is a map that holds nothing but a zone
    ZONE = auto()  # the default time zone
    CHANCE = auto()
    PROPERTIES = auto()  # any property of a node or relationship among its arguments
    GRAPH = auto()  # nodes and relationships that are not among its arguments
    FAILS = auto()  # it is there to fail, so it must see every row that Neo4j would show it


class Function(NamedTuple):
    name: str  # as Neo4j spells it; with a space if it stands for syntax, and so cannot be called
    group: str
    rule: Rule
    parameters: tuple[Types, ...]
    result: str | None
    optional: int  # how many of the last parameters may be left out
    supplied: Supplier | None  # a hidden first argument, from the number of rows
    reads: Reads


FUNCTIONS: dict[str, Function] = {}
"""By their names in lower case. Reach it through `registry`, which fills it."""


def define(
    group: str,
    names: str,
    parameters: list[Types],
    result: str | None,
    rule: Rule,
    optional: int = 0,
    supplied: Supplier | None = None,
    reads: Reads | None = None,
) -> None:
    """Add a function under each of its names, which commas part. Its rule sees only the types that it takes.

    Unless `reads` says otherwise, it is taken to read the properties of whatever may be or hold an entity.
    """
    if reads is None:
        is_open = any(allowed is None or not _HOLDERS.isdisjoint(allowed) for allowed in parameters)
        reads = Reads.PROPERTIES if is_open else Reads.NOTHING
    for name in names.split(", "):
        checked = rule._replace(takes=[None] * bool(supplied) + parameters, name=name)
        FUNCTIONS[name.lower()] = Function(name, group, checked, tuple(parameters), result, optional, supplied, reads)
