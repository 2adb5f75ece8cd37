"""The answer of `Snapshot.match`: a set of nodes for each variable."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ...grammar_engine.base.buffers import take
from ...grammar_engine.base.errors import UsageError, suggest
from ..base.report import Report, Section

if TYPE_CHECKING:
    from ...grammar_engine.base.arrays import Ints
    from ...grammar_engine.base.bitset import Bitset
    from ...grammar_engine.graph.compressed import CompressedGraph
    from ..base.request import Found
    from .subgraph import Names, Parallel, Subgraph

_SHOWN_IDS = 8


class Matches(Report):
    """The nodes at each named variable of a pattern. Ids and properties are read only when they are asked for.

    It is true if there is a node at some variable. Every method lists a variable's nodes in the same order.
    """

    __slots__ = ("_found", "_graph", "_semantics")

    def __init__(self, graph: CompressedGraph, found: Found, semantics: str) -> None:
        self._graph, self._found, self._semantics = graph, found, semantics

    @property
    def semantics(self) -> str:
        """The semantics that was asked for."""
        return self._semantics

    @property
    def exact(self) -> bool:
        """Whether every node is known to stand in a real match. If not, the sets may hold more nodes, never fewer."""
        return self._found.exact

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables, in the order in which they were written."""
        return tuple(self._found.sets)

    @property
    def counts(self) -> dict[str, int]:
        """How many nodes stand at each variable."""
        return {variable: len(nodes) for variable, nodes in self._found.sets.items()}

    def count(self, variable: str) -> int:
        """How many nodes stand at a variable."""
        return len(self._set(variable))

    def ids(self, variable: str) -> pa.Array:
        """What the source calls those nodes. In RDF that is the term's text."""
        return take(self._graph.ids.values, self._set(variable).indices())

    def nodes(self, variable: str, properties: Sequence[str] | None = None) -> pa.Table:
        """One row a node: `_id`, `_space` if the source has several id spaces, `_labels`, and its properties.

        By default these are all the properties that one of the nodes has.
        """
        return node_table(self._graph, self._set(variable).indices(), properties)

    def suffixes(self, variable: str) -> list[str]:
        """The same nodes as the smallest set of grammar path suffixes."""
        from ...grammar_engine.graph.suffixes import suffixes_of

        return suffixes_of(self._graph, self._set(variable))

    def to_scipy(
        self, variables: Names = None, *, types: Names = None, weight: str | None = None, parallel: Parallel = "sum"
    ) -> tuple[Any, pa.Array]:
        """The subgraph of the nodes at `variables`, or at any, as a SciPy `csr_array`, and the id of each row.

        It has all edges between those nodes that have one of `types`, or any type. An edge weighs its property
        `weight`, or 1. `parallel` says what stands for the weights of several edges between two nodes.
        """
        return self._subgraph(variables, types).to_scipy(weight, parallel)

    def to_networkx(
        self, variables: Names = None, *, types: Names = None, weight: str | None = None, properties: bool = True
    ) -> Any:
        """The same subgraph as a NetworkX `MultiDiGraph` of ids, with `labels`, `type`, `weight` and the properties."""
        return self._subgraph(variables, types).to_networkx(weight, properties)

    def _subgraph(self, variables: Names, types: Names) -> Subgraph:
        from ...grammar_engine.base.bitset import Bitset
        from .subgraph import Subgraph

        if not hasattr(self, "_graph"):
            raise UsageError("the edges of a store that is open on Spark stay on the executors; open it without Spark")
        names = self.variables if variables is None else [variables] if isinstance(variables, str) else variables
        return Subgraph(self._graph, reduce(or_, map(self._set, names), Bitset.empty(self._graph.node_count)), types)

    def __bool__(self) -> bool:
        return any(self._found.sets.values())

    def _set(self, variable: str) -> Bitset:
        sets = self._found.sets
        nodes = sets.get(variable)
        if nodes is None and (nodes := sets.get(str(variable).lstrip("?$"))) is None:
            known = suggest(str(variable), sets) or f"; it has {', '.join(sets) or 'none with a name'}"
            raise UsageError(f"the pattern has no node variable {variable}{known}")
        return nodes

    def _sections(self) -> list[Section]:
        rows = [(variable, len(nodes), self._first_ids(nodes)) for variable, nodes in self._found.sets.items()]
        if not rows:
            return [Section("", (), [("The pattern names no node variable; give one a name, as in (p:Person).",)])]
        return [Section("", ("variable", "count", "ids"), rows, caveat(self))]

    def _first_ids(self, nodes: Bitset) -> str:
        first = take(self._graph.ids.values, nodes.indices()[:_SHOWN_IDS]).to_pylist()
        return ", ".join(map(str, sorted(first))) + ", ..." * (len(nodes) > _SHOWN_IDS)


def caveat(matches: Matches) -> str:
    """The words that go with sets which are not known to be exact."""
    return "" if matches.exact else f"These {matches.semantics} sets may hold nodes that are in no match."


def node_table(graph: CompressedGraph, nodes: Ints, keys: Sequence[str] | None) -> pa.Table:
    """The table of `Matches.nodes`. A property named like a fixed column gets `properties.` before its name."""
    from ..base.plain_arrow import plain_column

    ids = graph.ids.take(nodes)
    columns = {"_id": ids.values}
    if len(ids.spaces) > 1:
        columns["_space"] = pa.array(ids.spaces, pa.large_string()).take(ids.space)
    columns["_labels"] = pa.array(graph.label_sets, pa.large_list(pa.large_string())).take(graph.label_sets_of(nodes))
    properties = graph.node_properties
    if keys is None:
        keys = [
            key for key in sorted(properties) if any((p.positions(nodes) >= 0).any() for p in properties[key].parts)
        ]
    for key in [keys] if isinstance(keys, str) else dict.fromkeys(keys):
        if key not in properties:
            raise UsageError(f"no node has the property {key}{suggest(key, properties)}")
        columns[f"properties.{key}" if key in columns else key] = plain_column(properties[key], nodes)
    return pa.table(columns)
