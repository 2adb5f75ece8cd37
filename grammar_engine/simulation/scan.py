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
def trim(words: Words, low: int, high: int) -> tuple[int, int]:
    """These words, without the empty ones at either end."""
    while low + 8 <= high and not _any_of_eight(words, low):
        low += 8
    while low < high and not words[np.uint64(low)]:
        low += 1
    while low + 8 <= high and not _any_of_eight(words, high - 8):
        high -= 8
    while low < high and not words[np.uint64(high - 1)]:
        high -= 1
    return low, high


@subroutine
def measure(words: Words, low: int, high: int) -> Span:
    """The span of a set whose members all lie in these words."""
    low, high = trim(words, low, high)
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
def _is_worth_scanning(size: int, word: np.uint64) -> bool:
    """Whether to scan all `size` rows of a word, rather than look up each of its members."""
    return size <= LOOK_UP_COST or size * count_ones(~word) <= 64 * LOOK_UP_COST * count_ones(word)


@inlined
def next_rows(rows: Bytes, block: Block, node: int, stop: int, members: Words, dense: bool) -> tuple[int, int, int]:
    """Some rows of one bucket, and the node after theirs. Calls from `node` to `stop` give all rows at `members`.

    They are the rows of one member, or of its whole bucket if the set is `dense` or the bucket is a well-filled word.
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
        if block.form >= MANY_TO_ONE or _is_worth_scanning(end - start, word):
            return start, end, 64 * index + 64
    member = 64 * index + (63 if block.form >= MANY_TO_ONE else lowest_one(word))
    start, end = rows_near(rows, block, member)
    return start, end, member + 1


@subroutine
def _mark_by_words(
    rows: Bytes, block: Block, node: int, stop: int, pull: bool, driver: Words, given: Words, out: Words
) -> None:
    """`mark_ends` for a block of singles whose buckets are words. Most of a simulation's time is spent here."""
    fars = (given if pull else out)[np.uint64(block.far_base >> 6) :]
    for index in range(node >> 6, stop >> 6):
        word = driver[np.uint64(index)]
        if not word:
            continue
        start, end = bucket_of(rows, block, 64 * index)
        if not _is_worth_scanning(end - start, word) or (pull and end - start > 64 * _MANY_SUPPORTERS):
            while word:
                member = 64 * index + lowest_one(word)
                start, end = rows_near(rows, block, member)
                _mark_member(rows, block, start, end, member, pull, given, out)
                word &= word - ONE
        elif pull:
            found = ZERO
            for row in range(start, end):
                record = record_at(rows, block, row)
                found |= bit(fars, record >> 6 & block.far_mask) << np.uint64(record & 63)
            out[np.uint64(index)] |= found
        else:
            for row in range(start, end):
                record = record_at(rows, block, row)
                put(fars, record >> 6 & block.far_mask, word >> np.uint64(record & 63) & ONE)


@inlined
def _mark_member(
    rows: Bytes, block: Block, start: int, end: int, member: int, pull: bool, given: Words, out: Words
) -> None:
    """The same for the singles at one member of the driver."""
    if pull:
        while start < end and not bit(given, far_in(block, record_at(rows, block, start))):  # one supporter is enough
            start += 1
        put(out, member, np.uint64(start < end))
    else:
        for row in range(start, end):
            put(out, far_in(block, record_at(rows, block, row)), ONE)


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
        index, word = _bucket_start(block, after) >> 6, ZERO  # the near nodes ascend, so a word is written once
        for row in range(start, end):
            near, far, _ = row_at(rows, block, row, after)
            if near >> 6 != index:
                out[np.uint64(index)] |= word
                index, word = near >> 6, ZERO
            word |= bit(given, far) << np.uint64(near & 63)
        out[np.uint64(index)] |= word
    elif form == ONE_TO_ONE:
        for row in range(start, end):
            near, far, _ = row_at(rows, block, row, after)
            put(out, far, bit(given, near))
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
            block, dense = block_at(blocks, number), count <= visiting
            singles = block.form == ONE_TO_ONE and not len(allowed)
            if singles and block.shift == 6:
                _mark_by_words(rows, block, node, stop, pull, driver, given, out)
                continue
            while node < stop:
                start, end, node = next_rows(rows, block, node, stop, driver, dense)
                if singles and not dense:
                    _mark_member(rows, block, start, end, node - 1, pull, given, out)
                elif start < end:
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
