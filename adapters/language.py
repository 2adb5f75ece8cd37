"""What a query language gives the rest of gramsim. Cypher and SPARQL each implement `Language` over one graph."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from ..grammar_engine.bitset import Bitset
from ..grammar_engine.pattern import Pattern, Semantics
from ..grammar_engine.watch import Watch


class Request(NamedTuple):
    """One call of a query."""

    text: str
    params: Mapping[str, Any]
    watch: Watch
    semantics: Semantics = "exact"
    terms: bool = False  # SPARQL results keep datatypes and language tags


@dataclass(frozen=True, slots=True)
class Found:
    """The nodes at each named variable of a pattern, in the order in which the variables were written."""

    sets: Mapping[str, Bitset]
    exact: bool  # whether the sets are known to be the exact ones


class Language(Protocol):
    """Safe to call from several threads. It may cache plans by their text, but never results."""

    def match(self, request: Request) -> Found:
        """The nodes that take part in a pattern."""

    def query(self, request: Request) -> Iterator[pa.Table]:
        """A query's rows, in at least one table. All tables have the same schema."""

    def lower(self, request: Request) -> Pattern:
        """The engine's pattern for a `match` text, before simulation. Unnamed variables' names start with a space."""
