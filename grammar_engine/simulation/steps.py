"""One step of simulation over one pattern edge, of fixed or variable length."""

from typing import Any

import numpy as np

from ..base.arrays import MAX_COUNT, Bytes, Ints, Longs, Words
from ..base.bitset import ONE, Bitset, bit, put
from ..base.context import QueryContext
from ..base.jit import kernel, long
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs
from .neighbours import Hop, edges_at, hop_of
from .scan import mark_supported, measure

EVERY_EDGE = np.empty(0, np.uint64)
"""What kernels take for `allowed` where a pattern edge has no condition."""

_NO_LIMIT = QueryContext()
_QUEUE_SIZE = 1 << 16
_FEW_NODES = 64  # a step from fewer is not worth a first pass over the edge's types
_DEEPEST_HIERARCHY = 64


def image(graph: CompressedGraph, edge: Edge, nodes: Bitset, backward: bool = False) -> Bitset:
    """The nodes that `edge` leads to from `nodes`, or with `backward` those that it leads from."""
    return supported(graph, edge, graph.all_nodes, nodes, backward, _NO_LIMIT)


def supported(
    graph: CompressedGraph, edge: Edge | Pairs, keep: Bitset, given: Bitset, at_source: bool, context: QueryContext
) -> Bitset:
    """The nodes of `keep`, standing at one end of `edge`, that it joins to a node of `given` at the other."""
    if isinstance(edge, Pairs):
        own, other = (edge.sources, edge.targets) if at_source else (edge.targets, edge.sources)
        return keep & Bitset.of(own[given.contains(other)], keep.size)
    if edge.hops is None:
        return _semi_join(graph, edge, keep, given, at_source)
    least, most = edge.hops
    if most is not None and most < least or edge.scope is not None and least > graph.edge_count:
        return Bitset.empty(keep.size)
    for _ in range(least):
        context.check()
        before, given = given, _semi_join(graph, edge, graph.all_nodes, given, at_source)
        if given == before:
            break
    return keep & within_reach(graph, edge, given, at_source, None if most is None else most - least, context, keep)


def within_reach(
    graph: CompressedGraph,
    edge: Edge,
    start: Bitset,
    backward: bool,
    most: int | None,
    context: QueryContext,
    goal: Bitset | None = None,
) -> Bitset:
    """`start`, and the nodes that at most `most` hops of `edge` lead to from it, or with `backward` from.

    Once all of `goal` is reached, further nodes may be left out.
    """
    reached = frontier = start
    hops_left = MAX_COUNT if most is None else min(most, MAX_COUNT)
    while hops_left and frontier and not (goal is not None and reached.covers(goal)):
        context.check()
        if len(frontier) <= len(start.words) // 64 + 4:  # a pass over the bitsets would cost more than the hop
            words, queue = reached.words.copy(), np.empty(_QUEUE_SIZE + len(frontier), np.int32)
            queue[: len(frontier)] = frontier.indices()
            hops, first, end = _walk(hop_of(graph, edge, not backward), words, queue, len(frontier), hops_left)
            if hops:
                reached, frontier = Bitset(words, start.size), Bitset.of(queue[first:end], start.size)
                hops_left -= hops
                continue
        frontier = _semi_join(graph, edge, graph.all_nodes - reached, frontier, backward)
        reached, hops_left = reached | frontier, hops_left - 1
    return reached


def is_free_end(graph: CompressedGraph, edge: Edge, nodes: Bitset, at_source: bool) -> bool:
    """Whether `nodes` are known to hold that end of every edge of the pattern edge's types."""
    is_worth_asking = edge.allowed is None and len(nodes) >= min(_FEW_NODES, nodes.size)
    return is_worth_asking and nodes.covers(end_nodes(graph, edge, at_source))


def is_hierarchy(graph: CompressedGraph, types: tuple[int, ...] | None) -> bool:
    """Whether the edges of these types are known to form no directed cycle."""
    return graph.fact(_find_hierarchy, _keeps_hierarchy, types, types)


def lanes_of(graph: CompressedGraph, edge: Edge, from_source: bool) -> Ints:
    """The lanes that `edge` may follow, as seen from one of its ends."""
    return graph.index.lanes(edge.types, edge.inverse_types, edge.directed, from_source, True)


def allowed_words(edge: Edge) -> Words:
    """The edge's condition as kernels take it."""
    return EVERY_EDGE if edge.allowed is None else edge.allowed.words


def _semi_join(graph: CompressedGraph, edge: Edge, keep: Bitset, given: Bitset, at_source: bool) -> Bitset:
    if is_free_end(graph, edge, given, not at_source):
        return keep & end_nodes(graph, edge, at_source)
    return _scan(graph, edge, keep, given, at_source)


def end_nodes(graph: CompressedGraph, edge: Edge, at_source: bool) -> Bitset:
    """The nodes at one end of any edge of the pattern edge's types."""
    types = None if edge.types is None else edge.types + edge.inverse_types
    return graph.fact(_find_ends, _move_ends, types, edge.types, edge.inverse_types, edge.directed, at_source)


def _find_ends(
    graph: CompressedGraph, types: tuple[int, ...] | None, inverse: tuple[int, ...], directed: bool, at_source: bool
) -> Bitset:
    edge = Edge(0, 1, types, directed, inverse_types=inverse)
    return _scan(graph, edge, graph.all_nodes, graph.all_nodes, at_source)


def _move_ends(graph: CompressedGraph, ends: Bitset, touched: Bitset, *key: Any) -> Bitset:
    types, inverse, directed, at_source = key
    edge = Edge(0, 1, types, directed, inverse_types=inverse)
    return (ends - touched) | _scan(graph, edge, touched, graph.all_nodes, at_source)


def _keeps_hierarchy(graph: CompressedGraph, was_one: bool, touched: Bitset, types: tuple[int, ...] | None) -> bool:
    """A new cycle would lie among the nodes that the changed edges lead to."""
    return was_one and _find_hierarchy(
        graph, types, within_reach(graph, Edge(0, 1, types), touched, False, None, _NO_LIMIT)
    )


def _find_hierarchy(graph: CompressedGraph, types: tuple[int, ...] | None, among: Bitset | None = None) -> bool:
    """Strips off the nodes that lead nowhere, a level at a time."""
    left = graph.all_nodes if among is None else among
    for _ in range(_DEEPEST_HIERARCHY):
        before, left = len(left), _scan(graph, Edge(0, 1, types), left, left, True)
        if len(left) in (0, before):
            break
    return not left


def _scan(graph: CompressedGraph, edge: Edge, keep: Bitset, given: Bitset, at_source: bool) -> Bitset:
    index, out = graph.index, np.zeros(len(keep.words), np.uint64)
    lanes = lanes_of(graph, edge, at_source)
    count = _keep_supported(index.rows, index.blocks, lanes, keep.words, given.words, allowed_words(edge), out)
    return Bitset(out, keep.size, count)


@kernel
def _keep_supported(
    rows: Bytes, blocks: Longs, lanes: Ints, keep: Words, given: Words, allowed: Words, out: Words
) -> int:
    start = long(0)
    kept = measure(keep, start, len(keep))
    mark_supported(rows, blocks, lanes, keep, kept, given, measure(given, start, len(given)), allowed, out)
    for index in range(len(out)):
        out[index] &= keep[index]
    return measure(out, kept[0], kept[1])[2]


@kernel
def _walk(hop: Hop, reached: Words, queue: Ints, end: int, most: int) -> tuple[int, int, int]:
    """Breadth first, node by node, while the frontier stays small. Gives the hops made and the last frontier.

    A hop that does not fit in the queue is undone.
    """
    first, hops = 0, 0
    while hops < most and 0 < end - first <= len(reached) // 64 + 4:
        tail = end
        for node in queue[first:end]:
            listed = edges_at(hop, long(node), queue, queue[:0], tail)
            if listed > len(queue):
                for added in queue[end:tail]:
                    reached[added >> 6] ^= ONE << np.uint64(added & 63)
                return hops, first, end
            for far in queue[tail:listed]:
                queue[tail] = far
                tail += 1 - long(bit(reached, far))
                put(reached, far, ONE)
        first, end, hops = end, tail, hops + 1
    return hops, first, end
