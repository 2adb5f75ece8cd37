"""An undirected edge of one or more hops, as in `(a)-[*1..3]-(b)`, read as trails. It needs no search.

A shortest walk between two nodes is a trail. So only a node that stands at both ends is in doubt: it needs another
node in reach, or a cycle through itself.
"""

import numpy as np

from ..base.arrays import MAX_COUNT, Ints, Longs, Words
from ..base.bitset import ONE, Bitset, bit, put
from ..base.context import QueryContext
from ..base.jit import inlined, kernel, long, subroutine
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs
from .neighbours import Hop, hop_of, over_edges
from .steps import supported, within_reach

_WORK_PER_CALL = 1 << 22
_START, _HEAD, _TAIL, _LEVEL, _LEVEL_END = range(5)  # where the kernel stopped
_NODE, _BRANCH, _PLACE = range(3)  # a queue of nodes, the first edge on the way to each, and each node's place in it


def may_return(edge: Edge | Pairs) -> bool:
    """Whether a walk along `edge` is no trail only where it comes back to its start the way it left."""
    if isinstance(edge, Pairs) or edge.hops is None:
        return False
    return edge.hops[0] == 1 and edge.scope is not None and not edge.directed


def supported_by_trails(
    graph: CompressedGraph, edge: Edge, keep: Bitset, given: Bitset, context: QueryContext
) -> Bitset:
    """The nodes of `keep` that a trail along `edge` joins to a node of `given`."""
    assert edge.hops is not None
    most = MAX_COUNT if edge.hops[1] is None else min(edge.hops[1], MAX_COUNT)
    kept, doubtful = keep & within_reach(graph, edge, given, False, most, context, keep), keep & given
    if doubtful and most:
        doubtful -= supported(graph, edge._replace(hops=None), doubtful, given, True, context)
    if not doubtful or most < 2:
        return kept - doubtful
    starts, failed = doubtful.indices(), doubtful.words.copy()
    depth = most if len(given) > 1 else (most + 1) // 2  # the two halves of a cycle meet in the middle
    hop = hop_of(graph, edge, True)
    state, seen, queue = np.zeros(5, np.int64), np.zeros_like(failed), np.empty((3, graph.node_count), np.int32)
    while state[_START] < len(starts):
        context.check()
        _find_trails(hop, given.words, starts, most, depth, state, seen, queue, failed)
    return kept - Bitset(failed, keep.size)


@kernel
def _find_trails(
    hop: Hop, given: Words, starts: Ints, most: int, depth: int, state: Longs, seen: Words, queue: Ints, failed: Words
) -> None:
    """Search breadth first from each start, and take those with a trail out of `failed`. Pauses after some work."""
    work = 0
    while state[_START] < len(starts) and work < _WORK_PER_CALL:
        start = long(starts[state[_START]])
        if not state[_TAIL]:
            put(seen, start, ONE)
            queue[_NODE, 0], queue[_PLACE, start] = start, 0
            state[_HEAD], state[_TAIL], state[_LEVEL], state[_LEVEL_END] = 0, 1, 0, 1
        found, spent = _expand(hop, given, most, state, seen, queue)
        state[_HEAD] += 1
        work += spent
        if state[_HEAD] == state[_LEVEL_END]:
            state[_LEVEL], state[_LEVEL_END] = state[_LEVEL] + 1, state[_TAIL]
        if found:
            failed[start >> 6] ^= ONE << np.uint64(start & 63)
        if found or state[_HEAD] == state[_TAIL] or state[_LEVEL] == depth:
            for place in range(state[_TAIL]):
                seen[queue[_NODE, place] >> 6] = 0
            state[_START], state[_TAIL] = state[_START] + 1, 0


@subroutine
def _expand(hop: Hop, given: Words, most: int, state: Longs, seen: Words, queue: Ints) -> tuple[bool, int]:
    """Whether the node at the queue's head has an edge that completes a trail, and the work of finding out."""
    shared, head = (given, most, state, seen, queue), state[_HEAD]
    found, _, looked_at = _follow_edges(hop, long(0), long(queue[_NODE, head]), shared, head)
    return found, looked_at + 8 * len(hop[2])


@inlined
def _follow(shared: tuple[Words, int, Longs, Words, Ints], head: int, far: int, edge: int) -> tuple[bool, int]:
    given, most, state, seen, queue = shared
    branch = queue[_BRANCH, head] if head else edge
    if not bit(seen, far):
        if bit(given, far):
            return True, head
        put(seen, far, ONE)
        queue[_NODE, state[_TAIL]], queue[_BRANCH, state[_TAIL]] = far, branch
        queue[_PLACE, far] = state[_TAIL]
        state[_TAIL] += 1
    elif queue[_PLACE, far] > head:  # an edge to an earlier node was met from that side
        length = 2 * state[_LEVEL] + 1 + (queue[_PLACE, far] >= state[_LEVEL_END])
        return length <= most and queue[_BRANCH, queue[_PLACE, far]] != branch, head
    return False, head


_follow_edges = over_edges(_follow)
