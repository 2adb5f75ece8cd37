"""A graph in grammar form: what a store holds and every query runs on."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.array_cache import IN_MEMORY, ArrayCache, Arrays, Made, lazy
from ..base.arrays import AnyInts, Ints, Longs, as_ints, spread
from ..base.bitset import Bitset
from ..base.buffers import TEXT, call, numpy_of, options, take
from .grammar import Grammar
from .id_table import IdBytes, IdTable
from .pack_runs import pack_runs
from .plain import Graph, Ids
from .properties import Part, Property
from .run_index import Fact, RunIndex
from .runs import Runs

NodeValues = Callable[["CompressedGraph", Ints], pa.Array]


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

    @property
    def base(self) -> "CompressedGraph":
        """The graph without the changes that are laid over it."""
        return self

    @lazy
    def change_count(self) -> int:
        """How many changes to a node or an edge are laid over `base`."""
        return 0

    @lazy
    def shared(self) -> dict[Hashable, Any]:
        """For what is derived from the graph and serves its later versions too. It must not refer to a graph."""
        return {}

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
    def label_set_counts(self) -> Longs:
        """How many nodes have each label set."""
        return np.diff(self.grammar.label_offsets)

    @lazy
    def node_table(self) -> IdTable:
        """Finds nodes by their ids and id spaces."""
        return IdTable(IdBytes.of(self.ids.values, self.ids.space), self.cache.below("node table"))

    @lazy
    def _edge_table(self) -> IdTable:
        assert self.edge_ids is not None
        return IdTable(IdBytes.of(self.edge_ids), self.cache.below("edge table"))

    @lazy
    def _serials(self) -> Longs:
        return self.cache.arrays("serials", partial(_serials_in, self.ids.values))["serials"]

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
        spaces = ids.space.take(nodes) if len(ids.spaces) > 1 else np.zeros(len(nodes), np.int32)
        return Ids(take(ids.values, nodes), ids.spaces, spaces)

    def serials_of(self, nodes: AnyInts) -> Longs:
        """The integer that each node's id is, or that follows its last colon. Every id must have one."""
        return self._serials.take(nodes) if self.node_count else nodes.astype(np.int64)

    def edge_ids_of(self, edges: AnyInts) -> Longs:
        """What the source calls each of `edges`. Without ids, an edge goes by its number."""
        return self.edge_ids.take(edges) if self.edge_ids is not None and self.edge_count else edges.astype(np.int64)

    def edges_named(self, ids: Longs) -> Ints:
        """The inverse of `edge_ids_of`, with -1 for an unknown id."""
        if self.edge_ids is None:
            return as_ints(np.where((ids >= 0) & (ids < self.edge_count), ids, -1))
        return self._edge_table.find(IdBytes.of(ids))

    def as_property(self, values_of: NodeValues) -> Property:
        """A value for every node that follows from its id, as a property, so that it can be indexed.

        A large store keeps the index in a file, under the name of `values_of`.
        """
        if values_of not in self.shared:
            values = values_of(self, np.arange(self.node_count, dtype=np.int32))
            kind, cache = "string" if values.type == TEXT else "integer", self.cache.below(values_of.__name__)
            self.shared[values_of] = Property((Part(kind, range(len(values)), values, cache),) if len(values) else ())
        found: Property = self.shared[values_of]
        return found

    def state_of(self, types: Sequence[int] | None) -> Mapping[int, tuple[int, int]]:
        """How many edges were added to and deleted from those of these types, or of all, that have changed.

        Versions with one `shared` and equal states have the same edges of these types.
        """
        return {}

    def fact(
        self, make: Callable[..., Fact], update: Callable[..., Fact], types: Sequence[int] | None, *key: Hashable
    ) -> Fact:
        """`make(self, *key)`, which depends only on the edges of these types, or of all.

        A changed graph takes it from another version, by `update(self, fact, ends, *key)`. `ends` are the nodes at the
        edges that only one of the two has.
        """
        return self.index.derived(make, self, *key)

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


def _serials_in(ids: pa.Array) -> Made:
    if ids.type == TEXT:
        ids = call("replace_substring_regex", ids, options=options("ReplaceSubstring", ".*:", "")).cast(pa.int64())
    return {"serials": numpy_of(ids, np.int64)}
