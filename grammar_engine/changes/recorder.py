"""Folds changes that come one at a time, in the order of their commits, into one batch."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Ints
from ..base.buffers import arrow_of, strings_of
from ..graph.plain import Graph, Ids
from ..graph.properties import ListedProperty, Property
from ..values.kinds import kind_of
from .batch import CREATE, DELETE, MERGE, UPDATE, Changes, Values

NodeId = int | str
_NO_VALUES: Mapping[str, Any] = {}


@dataclass(slots=True, eq=False)
class _Node:
    id: NodeId
    action: int
    labels: dict[str, bool] = field(default_factory=dict)  # whether each is added, or removed
    values: Values = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class _Edge:
    action: int
    values: Values = field(default_factory=dict)
    type: str = ""
    ends: tuple[_Node, ...] = ()


class Recorder:
    """Node ids are as the graph has them, in its only id space. Among properties, None stands for a removal.

    Within a transaction, create a node before its edges. Raises ValueError for a value that no property can hold.
    """

    def __init__(self) -> None:
        self._nodes: dict[NodeId, _Node] = {}
        self._edges: dict[int, _Edge] = {}
        self._metadata: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self._nodes) + len(self._edges)

    def create_node(self, node: NodeId, labels: Iterable[str] = (), values: Mapping[str, Any] = _NO_VALUES) -> None:
        self._nodes[node] = _Node(node, CREATE, dict.fromkeys(labels, True), dict(values))

    def update_node(
        self,
        node: NodeId,
        added: Iterable[str] = (),
        removed: Iterable[str] = (),
        values: Mapping[str, Any] = _NO_VALUES,
    ) -> None:
        found = self._node(node)
        if found.action != DELETE:
            found.labels |= dict.fromkeys(added, True) | dict.fromkeys(removed, False)
            found.values |= values

    def delete_node(self, node: NodeId) -> None:
        self._nodes[node] = _Node(node, DELETE)

    def create_edge(
        self, edge: int, edge_type: str, source: NodeId, target: NodeId, values: Mapping[str, Any] = _NO_VALUES
    ) -> None:
        self._edges[edge] = _Edge(CREATE, dict(values), edge_type, (self._node(source), self._node(target)))

    def update_edge(self, edge: int, values: Mapping[str, Any]) -> None:
        found = self._edges.setdefault(edge, _Edge(UPDATE))
        if found.action != DELETE:
            found.values |= values

    def delete_edge(self, edge: int) -> None:
        self._edges[edge] = _Edge(DELETE)

    def add(self, changes: Changes) -> None:
        """Record a batch that a recorder has made."""
        if MERGE in changes.node_actions or MERGE in changes.edge_actions:
            raise ValueError("what a MERGE does depends on the graph, so it cannot be joined with other changes")
        nodes = list(changes.nodes())
        for action, node, added, removed, values in nodes:
            if action == CREATE:
                self.create_node(node, added, values)
            elif action == DELETE:
                self.delete_node(node)
            else:
                self.update_node(node, added, removed, values)
        for action, edge, edge_type, source, target, values in changes.edges():
            if edge is None:
                raise ValueError("changes to edges without ids cannot be joined with other changes")
            if action == CREATE:
                self.create_edge(edge, edge_type or "", nodes[source].id, nodes[target].id, values)
            elif action == DELETE:
                self.delete_edge(edge)
            else:
                self.update_edge(edge, values)
        self._metadata |= changes.graph.metadata

    def finish(self, metadata: Mapping[str, Any] | None = None) -> Changes:
        """The net effect of all that was recorded. The keys of `metadata` replace those of the graph's."""
        nodes, rows = list(self._nodes.values()), {node: row for row, node in enumerate(self._nodes.values())}
        # An end that has no row was deleted, or its id has passed to another node.
        edges = [edge if all(map(rows.__contains__, edge.ends)) else _Edge(DELETE) for edge in self._edges.values()]
        label_sets: dict[tuple[str, ...], int] = {}
        node_label_set, removed_labels = [], defaultdict(list)
        for row, node in enumerate(nodes):
            added = tuple(sorted([label for label, is_added in node.labels.items() if is_added]))
            node_label_set.append(label_sets.setdefault(added, len(label_sets)))
            for label in node.labels.keys() - added:
                removed_labels[label].append(row)
        types: dict[str, int] = {}
        links = [
            (types.setdefault(edge.type, len(types)), rows[edge.ends[0]], rows[edge.ends[1]])
            if edge.ends
            else (-1,) * 3
            for edge in edges
        ]
        edge_type, source, target = np.array(links, np.int32).reshape(-1, 3).T.copy()
        ids: list[Any] = list(self._nodes)
        values = strings_of(ids) if ids and isinstance(ids[0], str) else arrow_of(np.array(ids, np.int64))
        node_properties, removed_node_keys = _columns([node.values for node in nodes])
        edge_properties, removed_edge_keys = _columns([edge.values for edge in edges])
        graph = Graph(
            label_sets=tuple(label_sets),
            node_label_set=np.array(node_label_set, np.int32),
            ids=Ids(values, ("",), np.zeros(len(ids), np.int32)),
            edge_types=tuple(types),
            edge_type=edge_type,
            source=source,
            target=target,
            node_properties=node_properties,
            edge_properties=edge_properties,
            metadata={**self._metadata, **(metadata or {})},
            edge_ids=np.array(list(self._edges), np.int64),
        )
        node_actions = np.array([node.action for node in nodes], np.int8)
        edge_actions = np.array([edge.action for edge in edges], np.int8)
        return Changes(graph, node_actions, edge_actions, _arrays(removed_labels), removed_node_keys, removed_edge_keys)

    def _node(self, node: NodeId) -> _Node:
        return self._nodes.get(node) or self._nodes.setdefault(node, _Node(node, UPDATE))


def _columns(rows: list[Values]) -> tuple[dict[str, Property], dict[str, Ints]]:
    """The properties that are set, and the rows that lose each key."""
    given: dict[str, dict[int, Any]] = defaultdict(dict)
    removed = defaultdict(list)
    for row, values in enumerate(rows):
        for key, value in values.items():
            if value is None:
                removed[key].append(row)
            elif kind_of(value) is None:
                raise ValueError(f"the property {key} cannot hold a value of the class {type(value).__name__}")
            else:
                given[key][row] = value
    return {key: ListedProperty(values) for key, values in given.items()}, _arrays(removed)


def _arrays(rows: Mapping[str, list[int]]) -> dict[str, Ints]:
    return {name: np.array(listed, np.int32) for name, listed in rows.items()}
