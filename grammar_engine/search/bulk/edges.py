"""What a bulk join asks about a pattern edge, whether the graph has its edges or the pattern lists them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Ints, as_ints
from ...base.bitset import Bitset
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pairs
from ...graph.run_index import BLOCK_FIELDS, MANY_TO_ONE, Block
from ...simulation.links import edge_bound
from ...simulation.steps import end_nodes, lanes_of


class Listed(NamedTuple):
    """Those of some `Pairs` that join candidates, with the fields of an `Edge` that has no condition."""

    source: int
    target: int
    sources: Ints
    targets: Ints
    numbers: Ints
    ends: tuple[Bitset, Bitset]
    allowed: None = None
    hops: None = None
    scope: None = None


Joined = Edge | Listed


def as_joined(edge: Edge | Pairs, sets: Sequence[Bitset]) -> Joined:
    """A pattern edge between variables with these candidates."""
    if isinstance(edge, Edge):
        return edge
    kept = np.flatnonzero(sets[edge.source].contains(edge.sources) & sets[edge.target].contains(edge.targets))
    sources, targets = as_ints(edge.sources.take(kept)), as_ints(edge.targets.take(kept))
    ends = Bitset.of(sources, sets[0].size), Bitset.of(targets, sets[0].size)
    return Listed(edge.source, edge.target, sources, targets, as_ints(kept), ends)


def count_of(graph: CompressedGraph, edge: Joined | Pairs) -> int:
    """At most how many edges a hop has, whatever its condition."""
    return edge_bound(graph, lanes_of(graph, edge, True)) if isinstance(edge, Edge) else len(edge.sources)


def ends_of(graph: CompressedGraph, edge: Joined, at_source: bool) -> Bitset:
    """The nodes at one end of those edges."""
    return end_nodes(graph, edge, at_source) if isinstance(edge, Edge) else edge.ends[not at_source]


def reach_of(graph: CompressedGraph, edge: Edge, at_source: bool) -> int:
    """At most about how many nodes those are, or 1. Unlike `ends_of`, it costs no pass over the edges."""
    return graph.index.derived(_find_reach, graph, edge.types, edge.inverse_types, edge.directed, at_source)


def runs_of(graph: CompressedGraph, edge: Joined, from_source: bool) -> int:
    """How many rows of the run index hold those edges."""
    if isinstance(edge, Listed):
        return len(edge.sources)
    return sum(block.size for block in _blocks(graph, lanes_of(graph, edge, from_source)))


def _find_reach(
    graph: CompressedGraph, types: tuple[int, ...] | None, inverse: tuple[int, ...], directed: bool, at_source: bool
) -> int:
    """The few edges that a changed version adds lie far from the others, so each block is also measured by itself."""
    lanes = lanes_of(graph, Edge(0, 1, types, directed, inverse_types=inverse), at_source)
    apart = sum(
        min(block.high - block.low + 64, 64 * block.size)
        if block.form >= MANY_TO_ONE
        else min(block.high - block.low + 1, block.size)
        for block in _blocks(graph, lanes)
    )
    return max(1, min(apart, graph.index.near_span(lanes), edge_bound(graph, lanes)))


def _blocks(graph: CompressedGraph, lanes: Ints) -> Iterator[Block]:
    table = graph.index.blocks
    for lane in lanes.tolist():
        fields = table[table[lane] * BLOCK_FIELDS : table[lane + 1] * BLOCK_FIELDS]
        yield from map(Block._make, fields.reshape(-1, BLOCK_FIELDS).tolist())
