"""All that has been laid over one compressed graph, as logs. Only its newest version can be changed further.

Nothing is renumbered: new nodes, edges, label sets and types get the next numbers, and those of deleted ones stay
unused. Recording a change appends to a few lists. What a query needs of them is indexed when it asks.
"""

import threading
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import MAX_COUNT, as_ints
from ..base.buffers import TEXT
from ..base.errors import UsageError
from ..graph.compressed import CompressedGraph
from ..graph.id_table import IdBytes
from ..graph.pattern import Edge
from ..graph.plain import Ids
from ..simulation.adjacent import adjacent
from ..simulation.neighbours import hop_of
from .batch import CREATE, DELETE, MERGE, UPDATE, Changes, Values
from .lanes import StoredLanes, TypeLog
from .logs import GroupLog, ValueLog

# Sets of nodes or edges keep their size while there is room, so that the versions can share them.
_LEAST_ROOM, _SHARE_OF_ROOM = 1024, 64
_ANY_EDGE = Edge(0, 1, None, directed=False)


class Touched:
    """What one batch has changed."""

    def __init__(self) -> None:
        self.node_keys, self.edge_keys, self.types = set[str](), set[str](), set[int]()


class Delta:
    def __init__(self, base: CompressedGraph) -> None:
        if base.metadata.get("model") == "rdf":
            raise UsageError("changes can be laid only over a property graph")
        self.base, self.lanes, self.lock = base, StoredLanes.of(base), threading.Lock()
        self.version = self.change_count = 0
        self.shared: dict[Hashable, Any] = {}
        self.label_sets, self.edge_types = base.label_sets, base.edge_types
        self.looping = base.runs.types_with_loops
        self.nodes = GroupLog(base.label_set_counts.tolist())
        self.edges = GroupLog(base.runs.type_counts.tolist())
        self.types: dict[int, TypeLog] = {}
        self.node_values: dict[str, ValueLog] = defaultdict(ValueLog)
        self.edge_values: dict[str, ValueLog] = defaultdict(ValueLog)
        self.node_ids: list[tuple[int, Any]] = []  # each new node's id space and id
        self.serials = np.zeros(_room_after(base.node_count), np.int64)
        self.edge_ids = np.zeros(_room_after(base.edge_count), np.int64)
        self.links = np.zeros((len(self.edge_ids), 3), np.int32)  # each new edge's source, target and type
        self._new_edges = 0
        self._label_offsets: list[int] = base.grammar.label_offsets.tolist()
        self._type_offsets: list[int] = base.runs.type_offsets.tolist()
        self._label_set_numbers = {labels: number for number, labels in enumerate(base.label_sets)}
        self._type_numbers = dict(base.type_numbers)
        # What follows is as of the newest version. An id that is in none of these is the base's.
        self._node_numbers: dict[tuple[int, Any], int] = {}
        self._edge_numbers: dict[int, int] = {}
        self._label_set_of: dict[int, int] = {}
        self._dead_edges: set[int] = set()
        self._edges_at: dict[int, list[int]] = defaultdict(list)  # the new ones

    def record(self, changes: Changes) -> Touched:
        """Append a batch. If this fails midway, the delta has no newest version."""
        named, touched = changes.graph, Touched()
        if named.edge_ids is None and named.edge_count:
            raise UsageError("changes that are laid over a graph must name edges by their ids")
        spaces, stored_nodes = self._stored_nodes(named.ids)
        stored_edges = self.base.edges_named(named.edge_ids).tolist() if named.edge_count else []  # type: ignore[arg-type]
        self.version += 1
        numbers = []
        for (action, name, added, removed, values), space, stored in zip(
            changes.nodes(), spaces, stored_nodes, strict=True
        ):
            node = self._node_numbers.get((space, name), stored)
            if action >= CREATE and node >= 0:
                self._delete_node(node, touched)
                node = self._node_numbers[space, name] = -1
            is_old = node >= 0
            if action == CREATE or (action == MERGE and not is_old):
                node = self._node_numbers[space, name] = self._add_node(space, name, added)
            elif is_old and (added or removed):
                self._relabel(node, added, removed)
            if node >= 0:
                _assign(self.node_values, node, values, is_old, touched.node_keys)
            self.change_count += bool(action != UPDATE or added or removed or values)
            numbers.append(node)
        numbers.append(-1)  # for an edge that names no ends
        for (action, edge_id, edge_type, source, target, values), stored in zip(
            changes.edges(), stored_edges, strict=True
        ):
            assert edge_id is not None
            edge = self._edge_numbers.get(edge_id, stored)
            is_old = edge >= 0 and edge not in self._dead_edges
            if action >= CREATE and is_old:
                self._delete_edge(edge, touched)
            if is_old and action <= MERGE:
                _assign(self.edge_values, edge, values, True, touched.edge_keys)
            elif action not in (UPDATE, DELETE) and min(numbers[source], numbers[target]) >= 0:
                edge = self._add_edge(edge_id, edge_type or "", numbers[source], numbers[target], touched)
                _assign(self.edge_values, edge, values, False, touched.edge_keys)
        self.change_count += named.edge_count
        return touched

    def _stored_nodes(self, ids: Ids) -> tuple[list[int], list[int]]:
        """For each id, its space among the base's, and the node that has it there or -1."""
        own = self.base.ids
        if not len(ids.space):
            return [], []
        if not set(ids.spaces) <= set(own.spaces) or (len(own.space) and ids.values.type != own.values.type):
            kind = "text" if own.values.type == TEXT else "integers"
            raise UsageError(f"changes must name nodes as the graph does: by {kind}, in its own id spaces")
        spaces = ids.space if ids.spaces == own.spaces else as_ints(list(map(own.spaces.index, ids.spaces)))[ids.space]
        return spaces.tolist(), self.base.node_table.find(IdBytes.of(ids.values, spaces)).tolist()

    def _add_node(self, space: int, name: Any, labels: tuple[str, ...]) -> int:
        place = len(self.node_ids)
        self.serials = _with_room(self.serials, place, self.base.node_count)
        serial = str(name).rpartition(":")[2]
        self.serials[place] = int(serial) if serial.isdecimal() and len(serial) < 19 else -1
        self.node_ids.append((space, name))
        self._move(self.base.node_count + place, -1, self._label_set(labels))
        return self.base.node_count + place

    def _relabel(self, node: int, added: Iterable[str], removed: Iterable[str]) -> None:
        before = self._present_label_set(node)
        after = self._label_set(tuple(sorted({*self.label_sets[before], *added}.difference(removed))))
        if after != before:
            self._move(node, before, after)

    def _delete_node(self, node: int, touched: Touched) -> None:
        stored = adjacent(hop_of(self.base, _ANY_EDGE, True), as_ints([node]))[1].tolist()
        for edge in stored + self._edges_at.pop(node, []):
            if edge not in self._dead_edges:
                self._delete_edge(edge, touched)
        self._move(node, self._present_label_set(node), -1)

    def _move(self, node: int, before: int, after: int) -> None:
        self.nodes.move(node, before, after)
        self._label_set_of[node] = after

    def _present_label_set(self, node: int) -> int:
        return self._label_set_of[node] if node in self._label_set_of else bisect_right(self._label_offsets, node) - 1

    def _label_set(self, labels: tuple[str, ...]) -> int:
        if labels not in self._label_set_numbers:
            self._label_set_numbers[labels] = len(self.label_sets)
            self.label_sets += (labels,)
            self.nodes.add_group()
        return self._label_set_numbers[labels]

    def _add_edge(self, name: int, type_name: str, source: int, target: int, touched: Touched) -> int:
        if type_name not in self._type_numbers:
            self._type_numbers[type_name] = len(self.edge_types)
            self.edge_types += (type_name,)
            self.edges.add_group()
        number, place, first = self._type_numbers[type_name], self._new_edges, self.base.edge_count
        self.links, self.edge_ids = _with_room(self.links, place, first), _with_room(self.edge_ids, place, first)
        self.links[place], self.edge_ids[place] = (source, target, number), name
        self._new_edges += 1
        edge = self._edge_numbers[name] = first + place
        self._edges_at[source].append(edge)
        self._edges_at[target].append(edge)
        if source == target:
            self.looping |= {number}
        self.edges.move(edge, -1, number)
        self._type_log(number, touched).add(edge)
        return edge

    def _delete_edge(self, edge: int, touched: Touched) -> None:
        place = edge - self.base.edge_count
        number = bisect_right(self._type_offsets, edge) - 1 if place < 0 else self.links.item(place, 2)
        self._dead_edges.add(edge)
        self.edges.move(edge, number, -1)
        self._type_log(number, touched).deleted.append(edge)

    def _type_log(self, number: int, touched: Touched) -> TypeLog:
        touched.types.add(number)
        if number not in self.types:
            self.types[number] = TypeLog(self.lanes.stored, number, self.base)
        return self.types[number]


def _assign(logs: dict[str, ValueLog], owner: int, values: Values, is_old: bool, keys: set[str]) -> None:
    for key, value in values.items():
        if is_old or value is not None:
            logs[key].entries.append((owner, value, is_old))
            keys.add(key)


def _room_after(count: int) -> int:
    return min(max(count // _SHARE_OF_ROOM, _LEAST_ROOM), MAX_COUNT - count)


def _with_room(array: NDArray[Any], place: int, first: int) -> NDArray[Any]:
    """`array`, or a larger copy if it lacks this place. Older versions keep the array that they have."""
    if place < len(array):
        return array
    if first + place >= MAX_COUNT:
        raise UsageError(f"a graph holds at most {MAX_COUNT:,} nodes and as many edges")
    return np.concatenate([array, np.zeros_like(array[: MAX_COUNT - first - place])])
