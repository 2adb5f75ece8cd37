"""A graph in grammar form: what a store holds and every query runs on."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.array_cache import IN_MEMORY, ArrayCache, Arrays, lazy
from ..base.arrays import AnyInts, Ints, Longs, as_ints, spread
from ..base.bitset import Bitset
from ..base.buffers import take
from .grammar import Grammar
from .pack_runs import pack_runs
from .plain import Graph, Ids
from .properties import Property
from .run_index import RunIndex
from .runs import Runs


@dataclass(frozen=True, eq=False)
class CompressedGraph:
    """Nodes are numbered by the grammar and edges by the runs. Ids and properties may be read on first use."""

    label_sets: tuple[tuple[str, ...], ...]  # sorted; each has at least one node
    edge_types: tuple[str, ...]  # sorted; each has at least one edge
    grammar: Grammar
    runs: Runs
    read_ids: Callable[[], Ids]
    node_properties: Mapping[str, Property]
    edge_properties: Mapping[str, Property]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    read_edge_ids: Callable[[], Longs] | None = None
    read_index: Callable[[], Arrays] | None = None  # what `pack_runs` gives, where a store keeps it
    cache: ArrayCache = IN_MEMORY  # for what a query language derives from all the nodes

    @lazy
    def node_count(self) -> int:
        return int(self.grammar.label_offsets[-1])

    @lazy
    def edge_count(self) -> int:
        return int(self.runs.type_offsets[-1])

    @property
    def counts(self) -> tuple[int, int]:
        """How many nodes and edges there are. In a changed graph, `node_count` and `edge_count` are only bounds."""
        return self.node_count, self.edge_count

    @lazy
    def ids(self) -> Ids:
        return self.read_ids()

    @lazy
    def edge_ids(self) -> Longs | None:
        """What the source calls each edge, if it numbers them. Do not change the array."""
        return None if self.read_edge_ids is None else self.read_edge_ids()

    @lazy
    def type_numbers(self) -> dict[str, int]:
        """Each edge type's number, by name."""
        return {name: number for number, name in enumerate(self.edge_types)}

    @lazy
    def label_sets_with(self) -> dict[str, list[int]]:
        """For each label, the numbers of the label sets that hold it."""
        found = defaultdict(list)
        for number, labels in enumerate(self.label_sets):
            for label in labels:
                found[label].append(number)
        return dict(found)

    @lazy
    def all_nodes(self) -> Bitset:
        return Bitset.full(self.node_count)

    @lazy
    def index(self) -> RunIndex:
        """The runs, ordered for look-up from either end."""
        return RunIndex(self.read_index() if self.read_index else Arrays(pack_runs(self.runs)))

    def nodes_of(self, label_sets: Sequence[int] | AnyInts) -> Bitset:
        """The nodes that have one of these label sets."""
        numbers, offsets = np.asarray(label_sets, np.int64), self.grammar.label_offsets
        return Bitset.of_ranges(offsets[numbers], offsets[numbers + 1], self.node_count)

    def edges_with(self, types: Sequence[int]) -> Bitset:
        """The edges that have one of these types."""
        numbers, offsets = np.asarray(types, np.int64), self.runs.type_offsets
        return Bitset.of_ranges(offsets[numbers], offsets[numbers + 1], self.edge_count)

    def ids_of(self, nodes: AnyInts) -> Ids:
        """What the source calls each of `nodes`; null for -1."""
        ids = self.ids
        return Ids(take(ids.values, nodes), ids.spaces, ids.space.take(nodes, mode="clip") if len(ids.space) else nodes)

    def label_sets_of(self, nodes: AnyInts) -> Ints:
        """The number of each node's label set."""
        return as_ints(np.searchsorted(self.grammar.label_offsets, nodes, side="right") - 1)

    def start_edges(self, edge_type: int) -> Longs:
        """The edges of one type that no rule derives, as ascending `source << 32 | target`.

        Raises ValueError if an instance of a rule's edge is not among the runs, which only a damaged store can cause.
        """
        grammar, (start, end) = self.grammar, self.runs.type_offsets[edge_type : edge_type + 2]
        own = grammar.rule_edges[grammar.rule_edges[:, 2] == edge_type].astype(np.int64)
        symbols = grammar.terminal_count + own[:, 0]
        counts = grammar.instances[symbols]
        if counts.sum() > end - start:
            raise ValueError("the rules have more edges than the graph")
        sources, targets = (spread(grammar.first_nodes(symbols, own[:, column]), counts) for column in (1, 3))
        derived = np.sort(sources << 32 | targets)
        source, target = self.runs.ends_of(np.arange(start, end, dtype=np.int32))
        present = np.sort(source.astype(np.int64) << 32 | target)
        repeat = np.arange(len(derived)) - np.searchsorted(derived, derived)  # parallel edges each need their own
        places = np.searchsorted(present, derived) + repeat
        if np.any(places >= len(present)) or np.any(present[places] != derived):
            raise ValueError("an edge of a rule is not among the runs")
        return np.delete(present, places)

    def expand(self) -> Graph:
        """The plain graph, with the same node and edge numbers. This is for export, never for a query."""
        source, target, edge_type = self.runs.all_edges()
        return Graph(
            label_sets=self.label_sets,
            node_label_set=self.label_sets_of(np.arange(self.node_count)),
            ids=self.ids,
            edge_types=self.edge_types,
            edge_type=edge_type,
            source=source,
            target=target,
            node_properties=self.node_properties,
            edge_properties=self.edge_properties,
            metadata=self.metadata,
            edge_ids=self.edge_ids,
        )
