"""Patterns cut out of a graph at random, so that each has at least one match."""

import random
from typing import NamedTuple

import numpy as np

from gramsim.grammar_engine.base.arrays import offsets_of
from gramsim.grammar_engine.graph.plain import Graph

SHAPES = ((6, 8), (10, 15), (8, 7))
"""The paper's patterns, as nodes and edges."""

_TRIES, _CHOICES = 60, 12


class Sample(NamedTuple):
    labels: list[int]  # each pattern node's label set
    edges: list[tuple[int, int, int]]  # source, type, target


def sample_patterns(graph: Graph, each: int, seed: int = 0) -> list[Sample]:
    """`each` patterns of every shape. Where no piece of the graph is dense enough, the densest one found stands in."""
    sampler = _Sampler(graph, random.Random(seed))
    return [sampler.best(nodes, edges) for nodes, edges in SHAPES for _ in range(each)]


class _Sampler:
    def __init__(self, graph: Graph, rng: random.Random) -> None:
        self.graph, self.rng = graph, rng
        near, far = np.concatenate([graph.source, graph.target]), np.concatenate([graph.target, graph.source])
        order = np.lexsort([far, near])
        self.offsets = offsets_of(np.bincount(near, minlength=graph.node_count))
        self.far, self.edge = far[order], order % graph.edge_count

    def best(self, node_count: int, edge_count: int) -> Sample:
        best = Sample([], [])
        for _ in range(_TRIES):
            best = max(
                best, self._grow(node_count, edge_count), key=lambda found: (len(found.labels), len(found.edges))
            )
            if (len(best.labels), len(best.edges)) == (node_count, edge_count):
                break
        return best

    def _grow(self, node_count: int, edge_count: int) -> Sample:
        graph = self.graph
        nodes, edges = [int(graph.source[self.rng.randrange(graph.edge_count)])], []
        while len(nodes) < node_count:
            room = edge_count - len(edges) - (node_count - len(nodes) - 1)
            options = [node for _ in range(_CHOICES) if (node := self._neighbour(self.rng.choice(nodes))) not in nodes]
            if not options:
                break
            joined = {node: [edge for other in nodes for edge in self._edges(node, other)][:room] for node in options}
            nodes.append(max(joined, key=lambda node: len(joined[node])))
            edges += joined[nodes[-1]]
        return Sample(
            graph.node_label_set[nodes].tolist(),
            [(nodes.index(graph.source[e]), int(graph.edge_type[e]), nodes.index(graph.target[e])) for e in edges],
        )

    def _neighbour(self, node: int) -> int:
        return int(self.far[self.rng.randrange(self.offsets[node], self.offsets[node + 1])])

    def _edges(self, node: int, other: int) -> list[int]:
        start = self.offsets[node]
        low, high = start + np.searchsorted(self.far[start : self.offsets[node + 1]], np.int32([other, other + 1]))
        return self.edge[low:high].tolist()
