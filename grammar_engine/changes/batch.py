"""The one type for a batch of changes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Ints
from ..graph.plain import Graph
from ..graph.properties import Property

UPDATE, MERGE, CREATE, DELETE = range(4)
"""What happens to the holder of an id.

UPDATE changes it, if there is one. MERGE changes it, or adds one. CREATE adds a new entity, and deletes any earlier
holder. DELETE deletes it, if there is one. A deleted node takes its edges along.
"""

Actions = NDArray[np.int8]
Values = dict[str, Any]
"""Properties by key, as the Python values of `values.kinds`. None stands for a removal."""


class NodeChange(NamedTuple):
    action: int
    id: int | str
    added: tuple[str, ...]
    removed: tuple[str, ...]
    values: Values


class EdgeChange(NamedTuple):
    action: int
    id: int | None
    type: str | None
    source: int  # a position among the batch's nodes, or -1
    target: int
    values: Values


@dataclass(frozen=True, eq=False)
class Changes:
    """The net effect of some transactions, in columns. It can be pickled.

    `graph` holds the nodes and edges that the batch names, each id once, with the labels and properties that they
    get. A node that only ends an edge is an UPDATE of nothing. The keys of its metadata replace those of the target's.

    Edges are named by `graph.edge_ids`, which are edge numbers where the target has no ids; one that is only updated
    or deleted may have -1 as its type and ends. Without `edge_ids`, an edge names all edges with its type and ends,
    CREATE always adds, and deletions come first. An edge with a missing end is not added.

    No action fails on what is there or missing. So if a graph was read while transactions were committed, applying
    all of those in order gives the state after the last.
    """

    graph: Graph
    node_actions: Actions
    edge_actions: Actions
    removed_labels: Mapping[str, Ints] = field(default_factory=dict)  # the nodes of `graph` that lose each label
    removed_node_keys: Mapping[str, Ints] = field(default_factory=dict)
    removed_edge_keys: Mapping[str, Ints] = field(default_factory=dict)

    @staticmethod
    def of(graph: Graph, nodes: int = MERGE, edges: int = CREATE) -> "Changes":
        """One action for all nodes of `graph`, and one for all its edges."""
        return Changes(graph, np.full(graph.node_count, nodes, np.int8), np.full(graph.edge_count, edges, np.int8))

    def __len__(self) -> int:
        return len(self.node_actions) + len(self.edge_actions)

    def nodes(self) -> Iterator[NodeChange]:
        """The changes to nodes one by one, which for a small batch is faster than work on columns."""
        graph, count = self.graph, len(self.node_actions)
        removed: list[tuple[str, ...]] = [()] * count
        for label, rows in self.removed_labels.items():
            for row in rows.tolist():
                removed[row] += (label,)
        added = map(graph.label_sets.__getitem__, graph.node_label_set.tolist())
        values = _by_row(graph.node_properties, self.removed_node_keys, count)
        return map(NodeChange, self.node_actions.tolist(), graph.ids.values.to_pylist(), added, removed, values)

    def edges(self) -> Iterator[EdgeChange]:
        """The same for edges."""
        graph, count = self.graph, len(self.edge_actions)
        ids = [None] * count if graph.edge_ids is None else graph.edge_ids.tolist()
        types = map((*graph.edge_types, None).__getitem__, graph.edge_type.tolist())
        values = _by_row(graph.edge_properties, self.removed_edge_keys, count)
        ends = graph.source.tolist(), graph.target.tolist()
        return map(EdgeChange, self.edge_actions.tolist(), ids, types, *ends, values)


def _by_row(properties: Mapping[str, Property], removed: Mapping[str, Ints], count: int) -> list[Values]:
    found: list[Values] = [{} for _ in range(count)]
    for key, rows in removed.items():
        for row in rows.tolist():
            found[row][key] = None
    for key, column in properties.items():
        for row, value in column.items():
            found[row][key] = value
    return found
