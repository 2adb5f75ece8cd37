"""The semi-join at the heart of simulation, on runs and bitsets. It is the paper's pre(), 64 edges at a time.

A *span* describes a bitset for these kernels: its first word, the word after its last, and its count of members.
"""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import ALL, ONE, ZERO, any_in, bit, fill, low_bits, put, put_window, window
from ..base.jit import count_ones, inlined, long, lowest_one, subroutine
from ..graph.run_index import (
    MANY_TO_MANY,
    MANY_TO_ONE,
    ONE_TO_MANY,
    ONE_TO_ONE,
    Block,
    block_at,
    blocks_of,
    bucket_of,
    edge_at,
    far_in,
    first_placed,
    length_in,
    place_in,
    record_at,
    rows_near,
)

Span = tuple[int, int, int]

LOOK_UP_COST = 24
"""Finding one node's rows costs about as much as scanning this many."""

_MANY_SUPPORTERS = 2 * LOOK_UP_COST  # nodes with so many edges are pulled one by one, to stop at the first supporter


@inlined
def _any_of_eight(words: Words, start: int) -> bool:
    found = ZERO
    for i in range(8):
        found |= words[np.uint64(start + i)]
    return bool(found)


@subroutine
def measure(words: Words, low: int, high: int) -> Span:
    """The span of a set whose members all lie in these words."""
    while low + 8 <= high and not _any_of_eight(words, low):
        low += 8
    while low < high and not words[np.uint64(low)]:
        low += 1
    while low + 8 <= high and not _any_of_eight(words, high - 8):
        high -= 8
    while low < high and not words[np.uint64(high - 1)]:
        high -= 1
    count = 0
    for index in range(low, high):
        count += count_ones(words[np.uint64(index)])
    return low, high, count


@inlined
def first_at_least(column: Ints, start: int, end: int, value: int) -> int:
    """The first position in an ascending stretch that holds `value` or more; `end` if none does."""
    size = end - start
    if size <= 0 or column[np.uint64(start)] >= value:
        return start
    if column[np.uint64(end - 1)] < value:
        return end
    while size > 1:
        half = size >> 1
        start += half * (column[np.uint64(start + half)] < value)
        size -= half
    return start + 1


@inlined
def gallop(column: Ints, start: int, end: int, value: int) -> int:
    """`first_at_least`, for a position that is likely near `start`."""
    stride = 2
    while start + stride < end and column[np.uint64(start + stride)] < value:
        start += stride
        stride *= 4
    return first_at_least(column, start, min(start + stride, end), value)


@inlined
def _first_row(rows: Bytes, block: Block, node: int) -> int:
    """The first row whose near node is `node` or a later one."""
    if not block.low < node <= block.high:
        return 0 if node <= block.low else block.size
    start, end = bucket_of(rows, block, node)
    return first_placed(rows, block, start, end, place_in(block, node)) if place_in(block, node) else start


@subroutine
def extent_in(rows: Bytes, blocks: Longs, number: int, span: Span) -> tuple[int, int, int, int]:
    """Where a set meets a block: the first node, the node after the last, the count of rows, the cost of visiting.

    That is the cost of going through the set's rows one node at a time, in scanned rows.
    """
    block = block_at(blocks, number)
    node, stop = max(64 * span[0], block.low & ~63), min(64 * span[1], (block.high | 63) + 1)
    count = _first_row(rows, block, stop) - _first_row(rows, block, node) if node < stop else 0
    if not count:
        return stop, stop, long(0), long(0)
    width = min(stop, block.high + 1) - max(node, block.low)
    return node, stop, count, span[2] * LOOK_UP_COST + span[2] * count // width


@subroutine
def scan_cost(rows: Bytes, blocks: Longs, lanes: Ints, flip: int, span: Span) -> int:
    """The cost of going through the edges at a set's nodes. `flip` is 1 to turn each lane around."""
    cost = 0
    for lane in lanes:
        for number in blocks_of(blocks, lane ^ flip):
            _, _, count, visiting = extent_in(rows, blocks, number, span)
            cost += min(count, visiting) * (1 if block_at(blocks, number).form == ONE_TO_ONE else 2)
    return cost


@inlined
def next_rows(
    rows: Bytes, block: Block, node: int, stop: int, members: Words, dense: bool, most: int
) -> tuple[int, int, int]:
    """Some rows of one bucket, and the node after theirs. Calls from `node` to `stop` give all rows at `members`.

    They are the rows of a whole bucket where the set is `dense`, else of a word, or of a single member if that is
    cheaper or the word has more than `most`.
    """
    if dense and block.shift > 6:
        start, end = bucket_of(rows, block, node)
        after = (node >> block.shift) + 1 << block.shift
        if place_in(block, node):
            start = first_placed(rows, block, start, end, place_in(block, node))
        if stop < after and stop <= block.high:
            end = first_placed(rows, block, start, end, place_in(block, stop))
        return start, end, min(after, stop)
    index = node >> 6
    word = members[np.uint64(index)] & (ALL << np.uint64(node & 63))
    while not word:
        index += 1
        if 64 * index >= stop:
            return long(0), long(0), stop
        word = members[np.uint64(index)]
    if block.shift == 6 and node <= 64 * index:
        start, end = bucket_of(rows, block, 64 * index)
        size, count = end - start, count_ones(word)
        if block.form >= MANY_TO_ONE or (size * (64 - count) <= 64 * LOOK_UP_COST * count and size <= most):
            return start, end, 64 * index + 64
    member = 64 * index + (63 if block.form >= MANY_TO_ONE else lowest_one(word))
    start, end = rows_near(rows, block, member)
    return start, end, member + 1


@inlined
def _pull_singles(rows: Bytes, block: Block, start: int, end: int, after: int, given: Words, out: Words) -> None:
    """Mark the near ends of the edges whose far end is in `given`."""
    fars, nears = given[np.uint64(block.far_base >> 6) :], out[np.uint64(_bucket_start(block, after) >> 6) :]
    last = place_in(block, record_at(rows, block, end - 1))
    if place_in(block, record_at(rows, block, start)) == last:
        while start < end and not bit(given, far_in(block, record_at(rows, block, start))):  # one supporter is enough
            start += 1
        put(nears, last, np.uint64(start < end))
    elif block.shift == 6:
        word = ZERO
        for row in range(start, end):
            record = record_at(rows, block, row)
            word |= bit(fars, record >> 6 & block.far_mask) << np.uint64(record & 63)
        nears[0] |= word
    else:
        for row in range(start, end):
            record = record_at(rows, block, row)
            put(nears, place_in(block, record), bit(fars, record >> block.shift & block.far_mask))


@inlined
def _push_singles(rows: Bytes, block: Block, start: int, end: int, after: int, given: Words, out: Words) -> None:
    """Mark the far ends of the edges whose near end is in `given`."""
    fars, nears = out[np.uint64(block.far_base >> 6) :], given[np.uint64(_bucket_start(block, after) >> 6) :]
    if block.shift == 6:
        word = nears[0]
        for row in range(start, end):
            record = record_at(rows, block, row)
            put(fars, record >> 6 & block.far_mask, word >> np.uint64(record & 63) & ONE)
    else:
        for row in range(start, end):
            record = record_at(rows, block, row)
            put(fars, record >> block.shift & block.far_mask, bit(nears, place_in(block, record)))


@inlined
def _bucket_start(block: Block, after: int) -> int:
    return after - 1 >> block.shift << block.shift


@inlined
def row_at(rows: Bytes, block: Block, row: int, after: int) -> tuple[int, int, int]:
    """The near node, the far node and the length of one of the rows that `next_rows` gave with `after`."""
    record = record_at(rows, block, row)
    return _bucket_start(block, after) + place_in(block, record), far_in(block, record), length_in(block, record)


@inlined
def _transfer(
    rows: Bytes, block: Block, start: int, end: int, after: int, pull: bool, given: Words, allowed: Words, out: Words
) -> None:
    """Mark the far ends of the edges whose near end is in `given`; with `pull`, the other way round."""
    form = block.form
    if pull and form in (ONE_TO_MANY, MANY_TO_ONE):
        form = ONE_TO_MANY + MANY_TO_ONE - form
    if len(allowed):
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            origin, mark, edge = far if pull else near, near if pull else far, edge_at(rows, block, row)
            for i in range(length):
                put(out, mark + i * (form & 1), bit(allowed, edge + i) & bit(given, origin + i * (form >> 1)))
    elif form == ONE_TO_ONE and pull:
        _pull_singles(rows, block, start, end, after, given, out)
    elif form == ONE_TO_ONE:
        _push_singles(rows, block, start, end, after, given, out)
    elif form == MANY_TO_MANY:
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            put_window(out, near if pull else far, window(given, far if pull else near) & low_bits(length))
    elif form == MANY_TO_ONE and pull:
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            put(out, near, np.uint64(any_in(given, far, length)))
    elif form == MANY_TO_ONE:  # the near nodes of a row lie in one word
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            put(out, far, np.uint64(given[np.uint64(near >> 6)] >> np.uint64(near & 63) & low_bits(length) != ZERO))
    elif pull:
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            out[np.uint64(near >> 6)] |= (low_bits(length) & ZERO - bit(given, far)) << np.uint64(near & 63)
    else:
        for row in range(start, end):
            near, far, length = row_at(rows, block, row, after)
            if length <= 64:
                put_window(out, far, low_bits(length) & ZERO - bit(given, near))
            elif bit(given, near):
                fill(out, far, length)


@subroutine
def mark_ends(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    pull: bool,
    driver: Words,
    span: Span,
    given: Words,
    allowed: Words,
    out: Words,
) -> None:
    """Mark the nodes with an edge, along `lanes`, to a node in `given`, by going through the edges at `driver`.

    To push, `driver` is `given` itself. To pull, it holds the nodes in question, and others may stay unmarked.
    """
    for lane in lanes:
        for number in blocks_of(blocks, lane ^ (not pull)):
            node, stop, count, visiting = extent_in(rows, blocks, number, span)
            block = block_at(blocks, number)
            most = 64 * _MANY_SUPPORTERS if pull and block.form == ONE_TO_ONE else block.size
            while node < stop:
                start, end, node = next_rows(rows, block, node, stop, driver, count <= visiting, most)
                if start < end:
                    _transfer(rows, block, start, end, node, pull, given, allowed, out)


@subroutine
def mark_supported(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    keep: Words,
    kept: Span,
    given: Words,
    span: Span,
    allowed: Words,
    out: Words,
) -> None:
    """Mark at least the members of `keep` that have an edge to `given`, working from whichever side is cheaper."""
    pull = scan_cost(rows, blocks, lanes, long(0), kept) <= scan_cost(rows, blocks, lanes, long(1), span)
    mark_ends(rows, blocks, lanes, pull, keep if pull else given, kept if pull else span, given, allowed, out)
