"""The paper's baseline: Henzinger, Henzinger and Kopke, "Computing simulations on finite and infinite graphs".

It is compiled, and it gets a predecessor index for each edge type. With typed edges, the algorithm's `remove` set
and its counters are kept for each pattern edge.
"""

import numba
import numpy as np

from gramsim.grammar_engine.base.arrays import Ints, Longs, Mask, offsets_of
from gramsim.grammar_engine.graph.plain import Graph

from .sampled_patterns import Sample


class Baseline:
    """A plain graph, indexed for the algorithm."""

    def __init__(self, graph: Graph, types: set[int]) -> None:
        self.graph, self.rows = graph, {edge_type: row for row, edge_type in enumerate(sorted(types))}
        order = np.lexsort([graph.target, graph.edge_type])
        starts = np.searchsorted(graph.edge_type[order], np.arange(len(graph.edge_types) + 1))
        self.predecessors = graph.source[order]
        self.offsets = np.empty((len(types), graph.node_count + 1), np.int32)
        for edge_type, row in self.rows.items():
            targets = graph.target[order[starts[edge_type] : starts[edge_type + 1]]]
            self.offsets[row] = starts[edge_type] + offsets_of(np.bincount(targets, minlength=graph.node_count))

    def simulate(self, sample: Sample) -> Mask:
        """For each pattern node, which graph nodes simulate it."""
        edges = np.array([(one, self.rows[edge_type], other) for one, edge_type, other in sample.edges])
        return _simulate(self.graph.node_label_set, self.offsets, self.predecessors, np.array(sample.labels), edges)


@numba.njit(cache=True)
def _simulate(labels: Ints, offsets: Ints, predecessors: Ints, wanted: Longs, edges: Longs) -> Mask:
    node_count = len(labels)
    sim = np.empty((len(wanted), node_count), np.bool_)
    for u in range(len(wanted)):
        for node in range(node_count):
            sim[u, node] = labels[node] == wanted[u]
    count = np.zeros((len(edges), node_count), np.int32)  # a node's successors in the set of the edge's target
    remove, pending = np.empty((len(edges), node_count), np.int32), np.zeros(len(edges), np.int64)
    for e in range(len(edges)):
        for node in range(node_count):
            if sim[edges[e, 2], node]:
                for position in range(offsets[edges[e, 1], node], offsets[edges[e, 1], node + 1]):
                    count[e, predecessors[position]] += 1
        for node in range(node_count):
            if count[e, node] == 0:
                remove[e, pending[e]] = node
                pending[e] += 1
    while pending.any():
        for e in range(len(edges)):
            u = edges[e, 0]
            while pending[e]:
                pending[e] -= 1
                node = remove[e, pending[e]]
                if not sim[u, node]:
                    continue
                sim[u, node] = False
                for f in range(len(edges)):
                    if edges[f, 2] == u:
                        for position in range(offsets[edges[f, 1], node], offsets[edges[f, 1], node + 1]):
                            count[f, predecessors[position]] -= 1
                            if count[f, predecessors[position]] == 0:
                                remove[f, pending[f]] = predecessors[position]
                                pending[f] += 1
    return sim
