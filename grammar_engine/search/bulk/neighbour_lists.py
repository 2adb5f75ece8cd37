"""A pattern edge's runs, unpacked into one list of neighbours for each node.

Finding a node's rows in the run index costs as much as reading two dozen of them. A join that visits most nodes, in
no order, does better to unpack the index in one pass, which needs no sorting. The lists are kept for
all versions of the graph in which their types have the same edges.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Bytes, Ints, Longs, Words
from ...base.bitset import Bitset, bit
from ...base.caches import BoundedDict
from ...base.context import running_query
from ...base.jit import kernel, long, subroutine
from ...base.memory import BUDGET
from ...base.workers import map_in_parallel
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge
from ...graph.run_index import block_at, blocks_of, edge_at
from ...simulation.links import adjacency, edge_bound
from ...simulation.scan import extent_in, next_rows, row_at, trim
from ...simulation.steps import allowed_words, end_nodes, lanes_of
from .edges import Joined, Listed

_EDGES_AT_ONCE = 1 << 19
_MOST_KEPT = 64
_NONE = np.empty(0, np.int32)


class NeighbourLists(NamedTuple):
    """Node `n` has the positions from `offsets[n - low]` up to `offsets[n - low + 1]`, in `fars` and in `edges`."""

    low: int
    offsets: Ints
    fars: Ints
    edges: Ints  # empty unless numbers were asked for
    is_ordered: bool  # each list ascends
    has_repeats: bool  # a list may hold a node twice

    @property
    def high(self) -> int:
        """The node after the last that has a list."""
        return self.low + len(self.offsets) - 1


_Kept = BoundedDict[tuple[bytes, bool], tuple[object, NeighbourLists]]


def room_for_lists() -> int:
    """How many bytes of lists one graph keeps, and one join may use."""
    return BUDGET.size // 2


def neighbour_lists(
    graph: CompressedGraph, edge: Joined, from_source: bool, *, numbered: bool = False, ordered: bool = False
) -> NeighbourLists:
    """The lists of one hop of `edge`. They hold only its `allowed` edges; without that condition they are kept."""
    if isinstance(edge, Listed):
        return _grouped(edge, from_source, ordered)
    if edge.allowed is not None:
        return _unpacked(graph, edge, from_source, numbered, ordered)
    room, lanes = room_for_lists(), lanes_of(graph, edge, from_source)
    kept: _Kept = graph.shared.setdefault((NeighbourLists, room), BoundedDict(_MOST_KEPT, room))
    key, state = (lanes.tobytes(), edge.directed), graph.state_of((lanes >> 1).tolist())
    known, lists = kept.get(key, (None, None))
    if lists is not None and known == state:
        if len(lists.edges) >= numbered and lists.is_ordered >= ordered:
            return lists
        numbered, ordered = numbered or len(lists.edges) > 0, ordered or lists.is_ordered
    lists = _unpacked(graph, edge, from_source, numbered, ordered)
    return kept.put(key, (state, lists), lists.offsets.nbytes + lists.fars.nbytes + lists.edges.nbytes)[1]


def extent_of(nodes: Bitset) -> tuple[int, int]:
    """The first member, and the number after the last."""
    first, end = _used_words(nodes.words)
    if first == end:
        return 0, 0
    lowest = nodes.words.item(first)
    return 64 * first + (lowest & -lowest).bit_length() - 1, 64 * (end - 1) + nodes.words.item(end - 1).bit_length()


def word_slices(low: int, high: int, edge_count: int) -> list[tuple[int, int]]:
    """The words that hold these nodes, in ranges each of which is a moment's work if the nodes have so many edges."""
    first, end = low >> 6, high + 63 >> 6
    step = max(1, (end - first) // (1 + edge_count // _EDGES_AT_ONCE))
    return [(start, min(start + step, end)) for start in range(first, end, step)]


def _unpacked(graph: CompressedGraph, edge: Edge, from_source: bool, numbered: bool, ordered: bool) -> NeighbourLists:
    """Counts each node's edges and then lists them. Each core takes slices of the nodes."""
    lanes, nears, context = lanes_of(graph, edge, from_source), end_nodes(graph, edge, from_source), running_query()
    low, high = extent_of(nears)
    slices, offsets = word_slices(low, high, edge_bound(graph, lanes)), np.zeros(high - low + 2, np.int32)
    given = graph.index.rows, graph.index.blocks, lanes, edge.directed, allowed_words(edge), nears.words, low

    def unpack(words: tuple[int, int], cursors: Ints, fars: Ints, edges: Ints) -> None:
        context.check()
        _unpack(*given, *words, cursors, fars, edges)

    # A node's count goes two slots on. Summing makes that the next node's start, and listing moves it back.
    map_in_parallel(lambda words: unpack(words, offsets[2:], _NONE, _NONE), slices)
    np.cumsum(offsets, out=offsets)
    fars, edges = np.empty(offsets[-1], np.int32), np.empty(offsets[-1] * numbered, np.int32)
    if len(fars):
        map_in_parallel(lambda words: unpack(words, offsets[1:], fars, edges), slices)
    lists = NeighbourLists(low, offsets[:-1], fars, edges, False, True)
    return _finished(lists, ordered, edge.allowed is None and len(fars) == len(nears))


def _grouped(edge: Listed, from_source: bool, ordered: bool) -> NeighbourLists:
    (nears, fars), ends = (edge.sources, edge.targets)[:: 1 if from_source else -1], edge.ends[not from_source]
    low, high = extent_of(ends)
    packed = adjacency(nears - np.int32(low), fars, edge.numbers, high - low, 0)
    offsets, fars, edges = np.split(packed, [high - low + 1, high - low + 1 + len(nears)])
    return _finished(NeighbourLists(low, offsets, fars, edges, False, True), ordered, len(fars) == len(ends))


def _finished(lists: NeighbourLists, ordered: bool, is_single: bool) -> NeighbourLists:
    """The lists, which are sorted in place if they are to be `ordered`."""

    def order(words: tuple[int, int]) -> bool:
        running_query().check()
        first, end = max(64 * words[0], lists.low) - lists.low, min(64 * words[1], lists.high) - lists.low
        return _order(lists.offsets[first : end + 1], lists.fars, lists.edges)

    if not (ordered or is_single):
        return lists
    slices = [] if is_single else word_slices(lists.low, lists.high, len(lists.fars))
    return lists._replace(is_ordered=True, has_repeats=any(map_in_parallel(order, slices)))


@kernel
def _used_words(words: Words) -> tuple[int, int]:
    return trim(words, long(0), len(words))


@kernel
def _unpack(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    directed: bool,
    allowed: Words,
    nears: Words,
    low: int,
    first_word: int,
    end_word: int,
    cursors: Ints,
    fars: Ints,
    edges: Ints,
) -> None:
    """Move each node's cursor on by its edges, and write those that it passes unless `fars` is empty."""
    numbered = len(edges) > 0 or len(allowed) > 0
    for lane in lanes:
        loops = directed or lane % 2 == 0  # an undirected edge meets a self-loop in both lanes
        for number in blocks_of(blocks, lane):
            node, stop, _, _ = extent_in(rows, blocks, number, (first_word, end_word, long(0)))
            block = block_at(blocks, number)
            near_step, far_step = block.form >> 1, block.form & 1
            while node < stop:
                start, end, node = next_rows(rows, block, node, stop, nears, node < stop)
                for row in range(start, end):
                    near, far, length = row_at(rows, block, row, node)
                    first = edge_at(rows, block, row) if numbered else 0
                    for edge in range(first, first + length):
                        if (loops or near != far) and (not len(allowed) or bit(allowed, edge)):
                            place = cursors[np.uint64(near - low)]
                            cursors[np.uint64(near - low)] = place + 1
                            if len(fars):
                                fars[np.uint64(place)] = far
                            if len(edges):
                                edges[np.uint64(place)] = edge
                        near, far = near + near_step, far + far_step


@kernel
def _order(offsets: Ints, fars: Ints, edges: Ints) -> bool:
    """Sort these lists, and say whether one holds a node twice."""
    has_repeats = False
    for node in range(len(offsets) - 1):
        own, falls = fars[offsets[node] : offsets[node + 1]], False
        for i in range(1, len(own)):
            falls |= own[np.uint64(i)] < own[np.uint64(i - 1)]
        if falls:
            _shell_sort(own, edges[offsets[node] : offsets[node + 1]])
        for i in range(1, len(own)):
            has_repeats |= own[np.uint64(i)] == own[np.uint64(i - 1)]
    return has_repeats


@subroutine
def _shell_sort(fars: Ints, edges: Ints) -> None:
    """It needs no room, and is quick on a list that is a few ascending stretches, one from each block."""
    gap = 1
    while 9 * gap < len(fars):
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(fars)):
            while i >= gap and fars[np.uint64(i - gap)] > fars[np.uint64(i)]:
                one, other = np.uint64(i - gap), np.uint64(i)
                fars[one], fars[other] = fars[other], fars[one]
                if len(edges):
                    edges[one], edges[other] = edges[other], edges[one]
                i -= gap
        gap //= 3
