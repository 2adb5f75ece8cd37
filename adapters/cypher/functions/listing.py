"""Every function that a query can call, for SHOW FUNCTIONS and the manual."""

from collections import defaultdict
from typing import NamedTuple

from ..values.types import TYPE_WORDS
from .reducers import AGGREGATES
from .registry import all_functions
from .rules import Types


class Listed(NamedTuple):
    name: str
    group: str
    parameters: tuple[str, ...]
    result: str


_SPELLINGS = {"percentilecont": "percentileCont", "percentiledisc": "percentileDisc"}
_COMPILED_APART = (
    *(Listed(name, "Predicate", ("LIST<ANY>", "BOOLEAN"), "BOOLEAN") for name in ("all", "any", "none", "single")),
    Listed("exists", "Predicate", ("ANY",), "BOOLEAN"),
    Listed("coalesce", "Scalar", ("ANY",), "ANY"),
    Listed("reduce", "List", ("ANY", "LIST<ANY>", "ANY"), "ANY"),
)


def listed_functions() -> list[Listed]:
    aggregates = [
        Listed(_SPELLINGS.get(name, name), "Aggregating", (_spelled(found.takes),) * found.arity, _word(found.result))
        for name, found in AGGREGATES.items()
    ]
    others = [
        Listed(found.name, found.group, tuple(map(_spelled, found.parameters)), _word(found.result))
        for found in all_functions()
        if " " not in found.name
    ]
    return [*aggregates, *_COMPILED_APART, *others]


def function_table() -> list[str]:
    """The rows of the manual's table, in Markdown. APOC's names are given without their group."""
    groups = defaultdict(list)
    for found in sorted(listed_functions(), key=lambda found: (found.group, found.name.lower())):
        groups[found.group].append(f"`{found.name.removeprefix(found.group + '.')}`")
    return [f"| {group} | {', '.join(names)} |" for group, names in groups.items()]


def _word(kind: str | None) -> str:
    return "ANY" if kind is None else "LIST<ANY>" if kind in ("list", "bytes") else TYPE_WORDS[kind]


def _spelled(kinds: Types) -> str:
    return " | ".join({_word(kind): None for kind in kinds or () if kind != "null"}) or "ANY"
