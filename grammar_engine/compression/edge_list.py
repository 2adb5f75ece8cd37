"""The compressor's view of a graph: edges sorted by type, with how busy each end is.

A *hub* is a node together with an edge type and a direction in which it has two edges or more. An edge's end is
kept as a *port*: the node's number, or the count of nodes plus the number of the hub. So one array says both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Ints, Longs, offsets_of
from ..base.jit import kernel, prefetch

Ports = NDArray[np.uint32]

AHEAD = 16
"""Steps of a loop, which is far enough to hide a read from memory."""


@dataclass(frozen=True, eq=False)
class EdgeList:
    """The edges of type `t` are positions `type_offsets[t]` up to `type_offsets[t + 1]`."""

    node_count: int
    type_offsets: Longs
    source: Ports
    target: Ports
    hub_nodes: Ints
    hub_degrees: Ints

    def by_port(self, by_node: NDArray[Any]) -> NDArray[Any]:
        """A value for each node, as a value for each port."""
        return np.concatenate([by_node, by_node[self.hub_nodes]])

    @cached_property
    def far_hub_counts(self) -> Ports:
        """For each node, how many of its edges end in a hub on the other side."""
        counts = np.zeros(self.node_count + len(self.hub_nodes), np.uint32)
        for near, far in (self.source, self.target), (self.target, self.source):
            _count_far_hubs(near, far, self.node_count, counts)
        by_node = counts[: self.node_count].copy()
        np.add.at(by_node, self.hub_nodes, counts[self.node_count :])
        return by_node


def sort_by_type(node_count: int, source: Ints, target: Ints, types: Ints, ranks: Ints) -> EdgeList:
    """The edges in a stable order by `ranks[types]`, with no hubs yet. The ranks in use count up from 0."""
    counts = np.zeros(len(ranks), np.int64)
    np.add.at(counts, types, 1)
    by_rank = np.zeros(ranks.max(initial=-1) + 1, np.int64)
    np.add.at(by_rank, ranks[counts > 0], counts[counts > 0])
    offsets, ends = offsets_of(by_rank), [np.empty(len(types), np.uint32) for _ in range(2)]
    for nodes, ports in zip((source, target), ends, strict=True):
        _distribute(nodes, types, ranks, offsets.copy(), ports)
    return EdgeList(node_count, offsets, ends[0], ends[1], np.empty(0, np.int32), np.empty(0, np.int32))


def with_hubs(edges: EdgeList) -> EdgeList:
    """The same edges with their hubs. This takes over the arrays of `edges`, which is spent."""
    # Arrays that are read at random come from numpy, which asks for huge pages; numba does not.
    nodes, degrees, used = np.empty(len(edges.source), np.int32), np.zeros(len(edges.source), np.int32), 0
    for ends in edges.source, edges.target:
        used = _number_hubs(edges.type_offsets, ends, np.zeros(edges.node_count, np.int32), nodes, degrees, used)
    hubs = nodes[:used].copy(), degrees[:used].copy()
    return EdgeList(edges.node_count, edges.type_offsets, edges.source, edges.target, *hubs)


@kernel
def _distribute(nodes: Ints, types: Ints, ranks: Ints, cursors: Longs, ports: Ports) -> None:
    for edge in range(len(nodes)):
        rank = ranks[types[edge]]
        ports[cursors[rank]] = nodes[edge]
        cursors[rank] += 1


@kernel
def _number_hubs(type_offsets: Longs, ends: Ports, state: Ints, nodes: Ints, degrees: Ints, used: int) -> int:
    """Turn nodes into ports. Each type has marks of its own in `state`, so nothing is cleared between two."""
    for block in range(len(type_offsets) - 1):
        start, end, once, often = type_offsets[block], type_offsets[block + 1], -2 * block - 1, -2 * block - 2
        for edge in range(start, end):
            prefetch(state, ends[min(edge + AHEAD, end - 1)])
            mark = state[ends[edge]]
            state[ends[edge]] = often if often <= mark <= once else once
        for edge in range(start, end):
            prefetch(state, ends[min(edge + AHEAD, end - 1)])
            node = ends[edge]
            if state[node] == often:
                state[node], nodes[used] = used, node
                used += 1
            if state[node] >= 0:
                ends[edge] = len(state) + state[node]
                degrees[state[node]] += 1
    return used


@kernel
def _count_far_hubs(near: Ports, far: Ports, node_count: int, counts: Ports) -> None:
    for edge in range(len(near)):
        prefetch(counts, near[min(edge + 2 * AHEAD, len(near) - 1)])
        counts[near[edge]] += far[edge] >= node_count
