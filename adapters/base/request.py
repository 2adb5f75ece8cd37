"""What a query language gives the rest of gramsim. Cypher and SPARQL each implement `Language` over one graph."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.graph.pattern import Pattern, Semantics

Params = Mapping[str, Any] | None

_SEMANTICS = ("exact", "dual", "simulation")
_NO_PARAMS: Mapping[str, Any] = MappingProxyType({})


class Request(NamedTuple):
    """One call of a query."""

    text: str
    params: Mapping[str, Any]
    context: QueryContext
    semantics: Semantics = "exact"
    terms: bool = False  # SPARQL results keep datatypes and language tags
    dataset: tuple[tuple[str, ...], tuple[str, ...]] | None = None  # IRIs in place of SPARQL's FROM and FROM NAMED
    language: int = 5  # the version of Cypher, 5 or 25, for a text that names none
    refuses_open_cuts: bool = False  # fail where SKIP or LIMIT chooses among rows that have no order


def make_request(
    text: str,
    params: Params,
    timeout: float | None,
    semantics: Semantics = "exact",
    terms: bool = False,
) -> Request:
    """A request from a caller's arguments, which are checked here."""
    if not isinstance(text, str):
        raise UsageError(f"a query is text, not {type(text).__name__}")
    if params is not None and type(params) is not dict and not isinstance(params, Mapping):
        raise UsageError(f"params is a mapping from names to values, not {type(params).__name__}")
    if semantics not in _SEMANTICS:
        raise UsageError(f"the semantics is exact, dual or simulation, not {semantics!r}")
    if timeout is not None and not timeout > 0:
        raise UsageError("the timeout is a number of seconds above 0")
    return Request(text, params or _NO_PARAMS, QueryContext(timeout), semantics, terms)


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
