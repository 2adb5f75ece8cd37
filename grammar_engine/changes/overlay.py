"""Lays changes over a compressed graph, which gives a new version of it and leaves the old one as it was."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.array_cache import lazy
from ..base.arrays import AnyInts, Ints, Longs, as_ints
from ..base.bitset import Bitset
from ..base.buffers import arrow_of, strings_of, take
from ..base.caches import BoundedDict
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph, NodeValues
from ..graph.plain import Graph, Ids
from ..graph.properties import Property
from ..graph.run_index import Fact, RunIndex
from .batch import Changes
from .changed_property import ChangedProperties, ChangedProperty
from .delta import Delta, Touched
from .lanes import ChangedRuns, TypeState
from .logs import GroupLog, ValueLog

_CARRY = Shortcut("changes_carry_facts_over")


def lay_over(graph: CompressedGraph, changes: Changes) -> "ChangedGraph":
    """`graph` after `changes`, in time that depends on `changes` alone.

    The exception is a changed graph that has been changed before, which is compressed anew for its second successor.
    """
    if not isinstance(graph, ChangedGraph):
        delta = Delta(graph)
        return ChangedGraph(delta, graph, delta.record(changes), changes.graph.metadata)
    with graph.delta.lock:
        if graph.version == graph.delta.version:
            return ChangedGraph(graph.delta, graph, graph.delta.record(changes), changes.graph.metadata)
    from ..compression.compress import compress

    return lay_over(compress(graph.expand(), rules=False), changes)


def prepare(graph: CompressedGraph) -> None:
    """Build or map the indexes that the first change to `graph` would wait for."""
    base = graph.base
    Delta(base), base.node_table, base.edges_named(np.zeros(1, np.int64)), base.runs.ends_of(np.empty(0, np.int32))


class ChangedGraph(CompressedGraph):
    """One version of a graph. It shares all that a batch did not touch with the version before, but does not hold it.

    It has no `grammar`. `node_count` and `edge_count` are the sizes of its sets, in which some numbers are unused. A
    label set or a type may have no members.
    """

    def __init__(self, delta: Delta, before: CompressedGraph, touched: Touched, metadata: Mapping[str, Any]) -> None:
        base = delta.base
        node_properties = _changed(
            base.node_properties, before.node_properties, base.node_count, delta.node_values, touched.node_keys
        )
        edge_properties = _changed(
            base.edge_properties, before.edge_properties, base.edge_count, delta.edge_values, touched.edge_keys
        )
        self.delta, self.version = delta, delta.version
        self._nodes, self._edges = _Groups(delta.nodes), _Groups(delta.edges)
        self._new_nodes, self._new_serials, self._new_edge_ids = len(delta.node_ids), delta.serials, delta.edge_ids
        self._types: dict[int, TypeState] = before._types if isinstance(before, ChangedGraph) else {}
        if touched.types:
            self._types = self._types | {number: TypeState(delta.types[number]) for number in touched.types}
        self.__dict__.update(
            label_sets=delta.label_sets,
            edge_types=delta.edge_types,
            runs=ChangedRuns(base, delta.links, self._edges.counts, delta.looping),
            node_properties=node_properties,
            edge_properties=edge_properties,
            metadata={**before.metadata, **metadata} if metadata else before.metadata,
            node_count=base.node_count + len(delta.serials),
            edge_count=base.edge_count + len(delta.edge_ids),
            shared=delta.shared,
            change_count=delta.change_count,
        )
        for name, is_same in (
            ("label_sets_with", self.label_sets is before.label_sets),
            ("type_numbers", self.edge_types is before.edge_types),
        ):
            if is_same and name in before.__dict__:
                self.__dict__[name] = before.__dict__[name]

    def __repr__(self) -> str:
        return f"<ChangedGraph: {self.change_count:,} changes>"

    @property
    def base(self) -> CompressedGraph:
        return self.delta.base

    @property
    def counts(self) -> tuple[int, int]:
        return sum(self._nodes.counts), sum(self._edges.counts)

    @lazy
    def label_set_counts(self) -> Longs:
        return np.array(self._nodes.counts, np.int64)

    @lazy
    def all_nodes(self) -> Bitset:
        return self.nodes_of(range(len(self.label_sets)))

    @lazy
    def index(self) -> RunIndex:
        assert isinstance(self.runs, ChangedRuns)
        return self.delta.lanes.changed(self._types, self.runs, len(self.edge_types))

    def nodes_of(self, label_sets: Sequence[int] | AnyInts) -> Bitset:
        return self._nodes.members(label_sets, self.node_count, self.base.nodes_of, len(self.base.label_sets))

    def edges_with(self, types: Sequence[int]) -> Bitset:
        return self._edges.members(types, self.edge_count, self.base.edges_with, len(self.base.edge_types))

    def label_sets_of(self, nodes: AnyInts) -> Ints:
        found = self.base.label_sets_of(nodes)
        self.delta.nodes.regroup(as_ints(nodes), found, self._nodes.length)
        return found

    def ids_of(self, nodes: AnyInts) -> Ids:
        first, new = self.base.node_count, (nodes >= self.base.node_count).nonzero()[0]
        if not len(new):
            return self.base.ids_of(nodes)
        spaces, names = zip(*map(self.delta.node_ids.__getitem__, (nodes[new] - first).tolist()), strict=True)
        values = strings_of(names) if isinstance(names[0], str) else arrow_of(np.array(names, np.int64))
        old, order = self.base.ids_of(np.where(nodes < first, nodes, -1)), np.arange(len(nodes))
        order[new] = len(nodes) + np.arange(len(new))
        values = take(pa.concat_arrays([old.values.cast(values.type), values]), order)
        return Ids(values, old.spaces, np.concatenate([old.space, as_ints(spaces)])[order])

    def read_ids(self) -> Ids:
        return self.ids_of(np.arange(self.base.node_count + self._new_nodes))

    def read_edge_ids(self) -> Longs:
        return self.edge_ids_of(np.arange(self.edge_count))

    def serials_of(self, nodes: AnyInts) -> Longs:
        return _gather(self.base.serials_of, self.base.node_count, self._new_serials, nodes)

    def edge_ids_of(self, edges: AnyInts) -> Longs:
        return _gather(self.base.edge_ids_of, self.base.edge_count, self._new_edge_ids, edges)

    def as_property(self, values_of: NodeValues) -> Property:
        first = self.base.node_count
        log: ValueLog = self.shared.get(values_of) or self.shared.setdefault(values_of, ValueLog())
        if (known := len(log.entries)) < self._new_nodes:
            nodes = np.arange(first + known, first + self._new_nodes, dtype=np.int32)
            values = values_of(self, nodes).to_pylist()
            # Another thread may have done the same meanwhile, which a slice makes harmless.
            log.entries[known : self._new_nodes] = zip(nodes.tolist(), values, [False] * len(nodes), strict=True)
        return ChangedProperty({"": self.base.as_property(values_of)}, "", first, log, self._new_nodes)

    def state_of(self, types: Sequence[int] | None) -> Mapping[int, tuple[int, int]]:
        changed = self._types.keys() if types is None else self._types.keys() & types
        return {number: (self._types[number].added, self._types[number].deleted) for number in changed}

    def fact(
        self, make: Callable[..., Fact], update: Callable[..., Fact], types: Sequence[int] | None, *key: Hashable
    ) -> Fact:
        facts = self.shared.get(make) or self.shared.setdefault(make, BoundedDict(256, 64 << 20))
        lengths = self.state_of(types)
        known = facts.get((self.node_count, key)) if _CARRY.allowed else None
        found: Fact
        if known is None:
            found = make(self, *key)
        elif known[1] == lengths:
            return known[2]  # type: ignore[no-any-return]
        else:
            edges: list[int] = []
            for number in lengths.keys() | known[1].keys():
                log, both = self.delta.types[number], (lengths.get(number, (0, 0)), known[1].get(number, (0, 0)))
                for listed, ends in zip((log.added, log.deleted), zip(*both, strict=True), strict=True):
                    edges += listed[min(ends) : max(ends)]
            # The fact may be of a later version, whose edges this one cannot tell.
            ends_of = ChangedRuns(self.base, self.delta.links, (), frozenset()).ends_of(as_ints(edges))
            found = update(self, known[2], Bitset.of(np.concatenate(ends_of), self.node_count), *key)
        if known is None or known[0] < self.version:
            facts.put((self.node_count, key), (self.version, lengths, found), 0 if known else self.node_count // 8)
        return found

    def expand(self) -> Graph:
        """The plain graph, with nodes and edges in the same order but numbered without gaps."""
        nodes, edges = self.all_nodes.indices(), self.edges_with(range(len(self.edge_types))).indices()
        node_numbers, edge_numbers = np.full(self.node_count, -1, np.int32), np.full(self.edge_count, -1, np.int32)
        node_numbers[nodes], edge_numbers[edges] = np.arange(len(nodes)), np.arange(len(edges))
        source, target = self.runs.ends_of(edges)
        return Graph(
            label_sets=self.label_sets,
            node_label_set=self.label_sets_of(nodes),
            ids=self.ids_of(nodes),
            edge_types=self.edge_types,
            edge_type=self.runs.types_of(edges),
            source=node_numbers[source],
            target=node_numbers[target],
            node_properties={key: found.renumbered(node_numbers) for key, found in self.node_properties.items()},
            edge_properties={key: found.renumbered(edge_numbers) for key, found in self.edge_properties.items()},
            metadata=self.metadata,
            edge_ids=self.edge_ids_of(edges),
        )


class _Groups:
    """The label sets or the types of one version."""

    def __init__(self, log: GroupLog) -> None:
        self._log, self.length, self.counts, self._stamps = log, len(log.moves), tuple(log.counts), tuple(log.stamps)

    def members(
        self, groups: Sequence[int] | AnyInts, size: int, stored: Callable[[list[int]], Bitset], stored_groups: int
    ) -> Bitset:
        """The same set as in the version before, unless one of the groups has changed."""
        chosen = tuple(groups.tolist() if isinstance(groups, np.ndarray) else groups)
        length = max(map(self._stamps.__getitem__, chosen), default=0)
        count = sum(map(self.counts.__getitem__, chosen))
        return self._log.members(chosen, length, size, count, lambda: stored([n for n in chosen if n < stored_groups]))


def _changed(
    base: Mapping[str, Property],
    before: Mapping[str, Property],
    count: int,
    logs: Mapping[str, ValueLog],
    keys: set[str],
) -> Mapping[str, Property]:
    if not keys and before is not base:
        return before
    changed = {key: ChangedProperty(base, key, count, logs[key], len(logs[key].entries)) for key in keys}
    return ChangedProperties(base, {**before.changed, **changed} if isinstance(before, ChangedProperties) else changed)


def _gather(stored: Callable[[AnyInts], Longs], count: int, later: Longs, numbers: AnyInts) -> Longs:
    """The `stored` value for each number below `count`, and one of the `later` for the others."""
    found = stored(np.minimum(numbers, count - 1)) if count else np.zeros(len(numbers), np.int64)
    new = (numbers >= count).nonzero()[0]
    found[new] = later[numbers[new] - count]
    return found
