"""Lists the edges that survive between two variables' candidates: the only edges that a search looks at."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words, as_ints
from ..base.bitset import ALL, ONE, ZERO, Bitset, bit, low_bits, window
from ..base.jit import count_ones, inlined, kernel, long, lowest_one, subroutine
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs
from ..graph.run_index import MANY_TO_MANY, MANY_TO_ONE, ONE_TO_ONE, Block, block_at, blocks_of, edge_at
from .scan import Span, extent_in, measure, next_rows, row_at, scan_cost
from .steps import allowed_words, lanes_of

_FIRST_GUESS = 1 << 14


class Links(NamedTuple):
    """Edges whose ends are given as ranks: positions among the ascending candidates of their variables."""

    sources: Ints
    targets: Ints
    edges: Ints


def links_between(graph: CompressedGraph, edge: Edge | Pairs, sources: Bitset, targets: Bitset) -> Links:
    """Every way in which one hop of `edge` joins a node of `sources` to a node of `targets`."""
    if isinstance(edge, Pairs):
        kept = np.flatnonzero(sources.contains(edge.sources) & targets.contains(edge.targets))
        return Links(ranks_in(sources, edge.sources[kept]), ranks_in(targets, edge.targets[kept]), as_ints(kept))
    return edges_between(graph, edge, sources, targets, ranked=True)


def edges_between(graph: CompressedGraph, edge: Edge, sources: Bitset, targets: Bitset, ranked: bool = False) -> Links:
    """`links_between`, with the ends as node numbers unless they are to be `ranked`."""
    index, lanes = graph.index, lanes_of(graph, edge, True)
    count = _FIRST_GUESS if min(len(sources), len(targets)) < 64 else edge_bound(graph, lanes)
    while True:
        out = np.empty((3, count + 1), np.int32)
        found = _collect(
            index.rows,
            index.blocks,
            lanes,
            sources.words,
            targets.words,
            allowed_words(edge),
            edge.directed,
            ranked,
            out,
        )
        if found <= count:
            return Links(out[0, :found], out[1, :found], out[2, :found])
        count = found


def edge_bound(graph: CompressedGraph, lanes: Ints) -> int:
    """How many edges these lanes hold."""
    counts = graph.runs.type_counts
    if len(lanes) > 4:
        return int(counts[lanes >> 1].sum())
    return sum(counts.item(lane // 2) for lane in lanes.tolist())


def ranks_in(members: Bitset, nodes: Ints) -> Ints:
    """The rank of each of `nodes` among `members`, or -1."""
    return _ranks(members.words, as_ints(nodes))


@kernel
def adjacency(near: Ints, far: Ints, edges: Ints, near_count: int, far_count: int) -> Ints:
    """One array holding where each near rank's links start, then their far ranks, then their edges.

    With a `far_count`, each near rank's links are sorted by far rank; with 0 they keep their order.
    """
    count = len(near)
    packed = np.empty(near_count + 1 + 2 * count, np.int32)
    offsets, fars, numbers = packed[: near_count + 1], packed[near_count + 1 :], packed[near_count + 1 + count :]
    _find_ends(near, offsets)
    by_far = far_count > 0 and count > 0 and _longest(offsets) > 1
    order = np.empty(count if by_far else 0, np.int32)
    if by_far:
        ends = np.empty(far_count + 1, np.int32)
        _find_ends(far, ends)
        for link in range(count):
            ends[np.uint64(far[link])] -= 1
            order[np.uint64(ends[np.uint64(far[link])])] = link
    for i in range(count - 1, -1, -1):
        taken = np.uint64(order[np.uint64(i)] if by_far else i)
        place = offsets[np.uint64(near[taken])] - 1
        offsets[np.uint64(near[taken])] = place
        fars[np.uint64(place)], numbers[np.uint64(place)] = far[taken], edges[taken]
    return packed


@subroutine
def _find_ends(ranks: Ints, ends: Ints) -> None:
    """Where each rank's links end once they are grouped."""
    ends[:] = 0
    for rank in ranks:
        ends[np.uint64(rank)] += 1
    total = 0
    for rank in range(len(ends)):
        total += ends[rank]
        ends[rank] = total


@subroutine
def _longest(ends: Ints) -> int:
    longest = ends[0]
    for rank in range(len(ends) - 1):
        longest = max(longest, ends[rank + 1] - ends[rank])
    return int(longest)


@subroutine
def count_before(words: Words, span: Span, before: Ints) -> None:
    """For each word in the span, how many members lie in earlier words."""
    total = 0
    for index in range(span[0], span[1]):
        before[np.uint64(index)] = total
        total += count_ones(words[np.uint64(index)])


@inlined
def rank_of(words: Words, before: Ints, node: int) -> int:
    """A member's position in its set; any number for a node that is no member."""
    index = np.uint64(node) >> np.uint64(6)
    return int(before[index] + count_ones(words[index] & ~(ALL << np.uint64(node & 63))))


@kernel
def _ranks(words: Words, nodes: Ints) -> Ints:
    before, ranks = np.empty(len(words), np.int32), np.empty(len(nodes), np.int32)
    count_before(words, measure(words, long(0), len(words)), before)
    for i in range(len(nodes)):
        ranks[i] = rank_of(words, before, nodes[i]) if bit(words, nodes[i]) else -1
    return ranks


@kernel
def _collect(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    sources: Words,
    targets: Words,
    allowed: Words,
    directed: bool,
    ranked: bool,
    out: Ints,
) -> int:
    """Gives the count of links, which may be more than `out` holds. Its last column takes the overflow."""
    zero = long(0)
    source_span, target_span = measure(sources, zero, len(sources)), measure(targets, zero, len(targets))
    flip = long(
        scan_cost(rows, blocks, lanes, zero + 1, target_span) < scan_cost(rows, blocks, lanes, zero, source_span)
    )
    nears, fars, span = (targets, sources, target_span) if flip else (sources, targets, source_span)
    count = zero
    for lane in lanes:
        loops = directed or lane % 2 == 0  # an undirected edge meets a self-loop in both lanes
        for number in blocks_of(blocks, lane ^ flip):
            node, stop, size, visiting = extent_in(rows, blocks, number, span)
            block = block_at(blocks, number)
            while node < stop:
                start, end, node = next_rows(rows, block, node, stop, nears, size <= visiting)
                count = _copy_edges(rows, block, start, end, node, nears, fars, allowed, loops, out, flip, count)
    if ranked and count < out.shape[1]:
        before = np.empty(len(sources), np.int32)
        for ends, words, extent in ((out[0], sources, source_span), (out[1], targets, target_span)):
            count_before(words, extent, before)
            for link in range(count):
                ends[link] = rank_of(words, before, ends[link])
    return int(count)


@inlined
def _copy_edges(
    rows: Bytes,
    block: Block,
    start: int,
    end: int,
    after: int,
    nears: Words,
    fars: Words,
    allowed: Words,
    loops: bool,
    out: Ints,
    flip: int,
    count: int,
) -> int:
    out_near, out_far, out_edge, last = out[flip], out[1 - flip], out[2], out.shape[1] - 1
    form = block.form
    if form == ONE_TO_ONE:
        for row in range(start, end):
            (near, far, _), edge = row_at(rows, block, row, after), edge_at(rows, block, row)
            place = np.uint64(min(count, last))
            out_near[place], out_far[place], out_edge[place] = near, far, edge
            passes = bit(nears, near) & bit(fars, far) & np.uint64(loops | (near != far))
            count += long(passes & bit(allowed, edge) if len(allowed) else passes)
        return count
    near_step, far_step = form >> 1, form & 1
    for row in range(start, end):
        near, far, length = row_at(rows, block, row, after)
        if form != MANY_TO_MANY and not (bit(fars, far) if form == MANY_TO_ONE else bit(nears, near)):
            continue
        edge = edge_at(rows, block, row)
        for done in range(0, length, 64):
            word = low_bits(min(length - done, 64))
            word &= window(nears, near) if near_step else ALL
            word &= window(fars, far + done) if far_step else ALL
            word &= window(allowed, edge + done) if len(allowed) else ALL
            while word != ZERO:
                i, place = done + lowest_one(word), np.uint64(min(count, last))
                one, other = near + i * near_step, far + i * far_step
                out_near[place], out_far[place], out_edge[place] = one, other, edge + i
                count += loops | (one != other)
                word &= word - ONE
    return count
