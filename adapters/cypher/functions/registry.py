"""Finds a function by its name in lower case."""

from collections.abc import Collection
from importlib import import_module

from .table import FUNCTIONS, Function, Reads

__all__ = ["FUNCTIONS", "Function", "Reads", "all_functions", "function_named"]

_OWN = ("builtin", "builtin_text")
_APOC = ("coll", "convert", "dates", "graph", "maps", "meta", "text", "text_case", "text_patterns", "util")

for _module in _OWN:
    import_module(f".{_module}", __package__)


def function_named(name: str) -> Function | None:
    if name.startswith("apoc."):
        all_functions()
    return FUNCTIONS.get(name)


def all_functions() -> Collection[Function]:
    """Cypher's own and APOC's, which only the queries that name one pay for."""
    for module in _APOC:
        import_module(f".apoc.{module}", __package__)
    return FUNCTIONS.values()
