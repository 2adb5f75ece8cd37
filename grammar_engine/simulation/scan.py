"""The semi-join at the heart of simulation, on runs and bitsets. It is the paper's pre(), 64 edges at a time.

A *span* describes a bitset for these kernels: its first word, the word after its last, and its count of members.
"""

import numpy as np

from ..base.arrays import Ints, Longs, Words
from ..base.bitset import ALL, ONE, ZERO, any_in, bit, fill, low_bits, put, put_window, window
from ..base.jit import count_ones, inlined, long, lowest_one, subroutine
from ..graph.run_index import EDGE, FAR, LENGTH, MANY_TO_MANY, MANY_TO_ONE, NEAR, ONE_TO_MANY, ONE_TO_ONE

Span = tuple[int, int, int]

LOOK_UP_COST = 24
"""Finding one node's rows costs about as much as scanning this many."""


@subroutine
def measure(words: Words, low: int, high: int) -> Span:
    """The span of a set whose members all lie in these words."""
    while low < high and not words[np.uint64(low)]:
        low += 1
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
def rows_within(near: Ints, blocks: Longs, block: int, span: Span) -> tuple[int, int]:
    """The rows of a block whose near nodes lie in the words of `span`."""
    start = first_at_least(near, blocks[block], blocks[block + 1], 64 * span[0])
    return start, first_at_least(near, start, blocks[block + 1], 64 * span[1])


@inlined
def rows_near(near: Ints, blocks: Longs, block: int, node: int) -> range:
    """The rows of a block that may hold an edge at `node`."""
    start, end, low = blocks[block], blocks[block + 1], node & ~63 if block & MANY_TO_ONE else node
    if start == end or not near[np.uint64(start)] <= node or near[np.uint64(end - 1)] < low:
        return range(end, end)
    # Rows are spread evenly enough for a guess to land near them.
    first, width = near[np.uint64(start)], near[np.uint64(end - 1)] - near[np.uint64(start)] + 1
    guess, stride = start + int(max(low - first, 0) / width * (end - start)), 1
    while guess > start and near[np.uint64(guess)] >= low:
        guess, stride = max(start, guess - stride), 4 * stride
    start = gallop(near, guess, end, low)
    return range(start, gallop(near, start, end, node + 1))


@inlined
def steps_at(rows: Ints, row: int, form: int, node: int) -> range:
    """Which edges of one of those rows are at `node`, counted from the row's first."""
    low, length = node - rows[NEAR, row], long(rows[LENGTH, row])
    return range(low, min(low + 1, length) if form >= MANY_TO_ONE else length)


@subroutine
def visit_cost(near: Ints, start: int, end: int, count: int) -> int:
    """The cost of visiting the rows of `count` nodes one node at a time, in scanned rows."""
    return int(count * LOOK_UP_COST + count * (end - start) // (near[end - 1] - near[start] + 1))


@subroutine
def scan_cost(rows: Ints, blocks: Longs, lanes: Ints, flip: int, span: Span) -> int:
    """The cost of going through the edges at a set's nodes. `flip` is 1 to turn each lane around."""
    near, cost = rows[NEAR], 0
    for lane in lanes:
        for form in range(4):
            start, end = rows_within(near, blocks, 4 * (lane ^ flip) + form, span)
            if start < end:
                cost += min(end - start, visit_cost(near, start, end, span[2])) * (1 if form == ONE_TO_ONE else 2)
    return cost


@inlined
def next_rows(near: Ints, start: int, end: int, form: int, members: Words, high: int) -> tuple[int, int]:
    """The next rows that are at a member, or in a member's word if they have many near nodes. Empty at the end."""
    coarse = 63 if form >= MANY_TO_ONE else 0
    while start < end:
        node = long(near[np.uint64(start)])
        index = node >> 6
        word = members[np.uint64(index)] & (ALL << np.uint64(node & 63))
        while not word:
            index += 1
            if index >= high:
                return end, end
            word = members[np.uint64(index)]
        member = (64 * index + lowest_one(word)) & ~coarse
        if member <= node:
            return start, gallop(near, start, end, (node | coarse) + 1)
        start = gallop(near, start, end, member)
    return end, end


@inlined
def transfer(rows: Ints, start: int, end: int, form: int, pull: bool, given: Words, allowed: Words, out: Words) -> None:
    """Mark the far ends of the edges whose near end is in `given`; with `pull`, the other way round."""
    origins, marks = rows[FAR if pull else NEAR, start:end], rows[NEAR if pull else FAR, start:end]
    lengths = rows[LENGTH, start:end]
    if pull and form in (ONE_TO_MANY, MANY_TO_ONE):
        form = ONE_TO_MANY + MANY_TO_ONE - form
    if len(allowed):
        for row in range(len(origins)):
            for i in range(lengths[row]):
                passes = bit(allowed, rows[EDGE, start + row] + i) & bit(given, origins[row] + i * (form >> 1))
                put(out, marks[row] + i * (form & 1), passes)
    elif form == ONE_TO_ONE and pull and start < end:
        index, word = marks[0] >> 6, ZERO  # the marks ascend, so a word is written once
        for row in range(len(origins)):
            if marks[row] >> 6 != index:
                out[np.uint64(index)] |= word
                index, word = marks[row] >> 6, ZERO
            word |= bit(given, origins[row]) << np.uint64(marks[row] & 63)
        out[np.uint64(index)] |= word
    elif form == ONE_TO_ONE:
        for row in range(len(origins)):
            put(out, marks[row], bit(given, origins[row]))
    elif form == MANY_TO_MANY:
        for row in range(len(origins)):
            put_window(out, marks[row], window(given, origins[row]) & low_bits(lengths[row]))
    elif form == MANY_TO_ONE:
        for row in range(len(origins)):
            put(out, marks[row], np.uint64(any_in(given, origins[row], lengths[row])))
    else:
        for row in range(len(origins)):
            if lengths[row] <= 64:
                put_window(out, marks[row], low_bits(lengths[row]) & (ZERO - bit(given, origins[row])))
            elif bit(given, origins[row]):
                fill(out, marks[row], lengths[row])


@subroutine
def mark_ends(
    rows: Ints,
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
    near = rows[NEAR]
    for lane in lanes:
        for form in range(3, -1, -1):
            start, end = rows_within(near, blocks, 4 * (lane ^ (not pull)) + form, span)
            if start == end:
                continue
            dense = end - start <= visit_cost(near, start, end, span[2])
            while start < end:
                start, stop = (start, end) if dense else next_rows(near, start, end, form, driver, span[1])
                if pull and not dense and form == ONE_TO_ONE and not len(allowed):
                    while start < stop and not bit(given, rows[FAR, start]):  # one supporter is enough
                        start += 1
                    if start < stop:
                        put(out, near[start], ONE)
                else:
                    transfer(rows, start, stop, form, pull, given, allowed, out)
                start = stop


@subroutine
def mark_supported(
    rows: Ints,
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
