"""The kernel of the bulk join: a small machine whose every step works on a vector of partial matches.

A *register* holds one number for each partial match of a vector, such as the node at a variable. A program is a list
of *levels*. A level begins with a step that fills a vector from the ranges of neighbours that the level before has
found, and goes on with steps that look values up and drop rows. Each step is a loop without dependent reads, so its
cache misses overlap, which those of a search that follows one match at a time cannot.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Longs
from ...base.jit import inlined, kernel, long
from .pointers import ints_at, words_at

VECTOR = 1024
SLACK = 16
"""A register needs so many items after its vector, since short ranges are written eight at a time."""

EXPAND, INTERSECT, LOOK_UP, FIND, KEEP_MEMBERS, KEEP_IF, SHARE, DESCEND, OUTPUT, FINISH = range(10)
"""What a step does. The function of the same name says how; the last four are in `run_machine`."""

_WORK_PER_CALL = 1 << 22
_MARKS_PER_TEST = 16  # marking so many neighbours costs about as much as one binary search among them
_LEAP = 16  # a list this many times longer than its partner's is leapt through

Record = Any


class Step(NamedTuple):
    """One step, and its state. Registers and arrays are given by their addresses."""

    kind: int
    first: int = 0  # the registers that it reads
    second: int = 0
    third: int = 0
    result: int = 0  # and those that it writes
    other_result: int = 0
    array: int = 0
    option: int = 0
    offsets: int = 0  # the ordered neighbour lists in which it seeks nodes
    fars: int = 0
    low: int = 0
    high: int = 0
    marks: int = 0  # for each node, its position in the list that was marked last, plus one
    is_grouped: int = 0  # all tests against one list come in a row, so that marking it always pays
    live_from: int = 0  # the registers that later steps read, as a range of `live`
    live_to: int = 0
    back: int = 0  # the step that gives the next vector once this one has none
    size: int = 0  # of the vector that a level expands
    row: int = 0
    skip: int = 0  # how much of that row's range is done
    marked: int = -1


@kernel
def run_machine(steps: Any, live: Longs, at: int, out: int, capacity: int) -> tuple[int, int, int]:
    """Run from step `at` until the columns at `out` are full, or a fixed amount of work is done.

    Gives the step to go on from, which is -1 at the end, the count of rows written, and the work done.
    """
    count = work = size = 0
    while at >= 0:
        step = steps[at]
        kind = step.kind
        if kind <= INTERSECT:
            if count + VECTOR > capacity or work > _WORK_PER_CALL:
                break
            size, spent = _expand(step) if kind == EXPAND else _intersect(step)
            work += spent + 16
            if not size and step.row < step.size:
                continue
        elif kind == LOOK_UP:
            _look_up(step, size)
        elif kind == FIND:
            work += _find(step, size)
        elif kind <= KEEP_IF:
            kept = _keep_members(step, size) if kind == KEEP_MEMBERS else _keep_if(step, size)
            if kept < size:
                _compact(live[step.live_from : step.live_to], step.result, kept)
            size = kept
        elif kind == SHARE:  # takes every `option`th vector, of which `skip` counts down to the next
            size = 0 if step.skip else size
            step.skip = (step.skip if step.skip else step.option) - 1
        elif kind == DESCEND:
            below = steps[at + 1]
            below.size, below.row, below.skip = size, 0, 0
        elif kind == OUTPUT:
            source, column = ints_at(step.first), ints_at(out + 4 * (step.option * capacity + count))
            for i in range(size):
                column[i] = source[i]
        else:
            count, size = count + size, 0
        at = at + 1 if size else step.back
    return at, count, work


@inlined
def _expand(step: Record) -> tuple[int, int]:
    """A row for each position from `first` up to `second`: the row that it came from, and that position."""
    starts, ends = ints_at(step.first), ints_at(step.second)
    parents, positions = ints_at(step.result), ints_at(step.other_result)
    row, skip, rows, size = step.row, step.skip, step.size, 0
    while row < rows:
        start = starts[row] + skip
        length = ends[row] - start
        for i in range(8):
            parents[size + i] = row
        for i in range(8):
            positions[size + i] = start + i
        if length > 8 or size + length > VECTOR:
            taken = min(length, VECTOR - size)
            for i in range(8, taken):
                parents[size + i], positions[size + i] = row, start + i
            if taken < length:
                size, skip = VECTOR, skip + taken
                break
        row, skip, size = row + 1, 0, size + length
    step.row, step.skip = row, skip
    return long(size), long(size)


@inlined
def _intersect(step: Record) -> tuple[int, int]:
    """`_expand`, for just the positions at which the ordered `array` holds a neighbour of the node in `third`."""
    starts, ends, partners, nodes = ints_at(step.first), ints_at(step.second), ints_at(step.third), ints_at(step.array)
    parents, positions = ints_at(step.result), ints_at(step.other_result)
    offsets, fars, marks = ints_at(step.offsets), ints_at(step.fars), ints_at(step.marks)
    row, skip, rows, size, work = step.row, step.skip, step.size, 0, 0
    while row < rows and size < VECTOR and work < _WORK_PER_CALL:
        at, end, partner = starts[row] + skip, long(ends[row]), long(partners[row])
        low, high = long(offsets[partner]), long(offsets[partner + 1])
        is_cheap = partner == step.marked or step.is_grouped or high - low <= _MARKS_PER_TEST * (end - at)
        if is_cheap and end - at <= _LEAP * (high - low):
            stop = min(end, at + VECTOR - size)
            work += _mark(step, partner, low, high) + stop - at
            for position in range(at, stop):
                parents[size], positions[size] = row, position
                size += long(np.uint64(marks[nodes[position]] - 1 - low) < np.uint64(high - low))
            at = stop
        else:
            while at < end and size < VECTOR:
                low, work = _gallop(fars, low, high, long(nodes[at])), work + _MARKS_PER_TEST
                if low == high:
                    at = end
                elif fars[low] == nodes[at]:
                    parents[size], positions[size] = row, at
                    size, at = size + 1, at + 1
                else:
                    at = _gallop(nodes, at, end, long(fars[low]))
        row, skip = (row, at - starts[row]) if at < end else (row + 1, long(0))
    step.row, step.skip = row, skip
    return long(size), long(work)


@inlined
def _look_up(step: Record, size: int) -> None:
    """What `array` holds at each index in `first`."""
    indexes, array, values = ints_at(step.first), ints_at(step.array), ints_at(step.result)
    for i in range(size):
        values[i] = array[indexes[i]]


@inlined
def _find(step: Record, size: int) -> int:
    """The range of positions at which the list of the node in `first` holds that in `second`. It may be empty.

    `option` says whether a list can hold a node twice. Gives the work done.
    """
    nears, sought = ints_at(step.first), ints_at(step.second)
    starts, ends = ints_at(step.result), ints_at(step.other_result)
    offsets, fars, marks = ints_at(step.offsets), ints_at(step.fars), ints_at(step.marks)
    row, work, has_repeats = 0, size, step.option != 0
    while row < size:
        near, stop = long(nears[row]), row + 1
        while stop < size and nears[stop] == near:
            stop += 1
        low = high = long(0)
        if step.low <= near < step.high:
            low, high = long(offsets[near]), long(offsets[near + 1])
        is_cheap = near == step.marked or step.is_grouped or high - low <= _MARKS_PER_TEST * (stop - row)
        if is_cheap and high - low > 1:
            work += _mark(step, near, low, high)
            for i in range(row, stop):
                start = marks[sought[i]] - 1
                is_found = long(np.uint64(start - low) < np.uint64(high - low))
                starts[i], ends[i] = start * is_found, (start + 1) * is_found
        else:
            for i in range(row, stop):
                start = _first_at_least(fars, low, high, long(sought[i]))
                starts[i], ends[i] = start, start + long(start < high and fars[start] == sought[i])
        for i in range(row, stop if has_repeats else row):
            while starts[i] < ends[i] < high and fars[ends[i]] == sought[i]:
                ends[i] += 1
        row = stop
    return long(work)


@inlined
def _mark(step: Record, near: int, low: int, high: int) -> int:
    """Mark a node's neighbours, and give the work done. Older marks stay, since they lie outside its positions."""
    if near == step.marked:
        return long(0)
    fars, marks, step.marked = ints_at(step.fars), ints_at(step.marks), near
    for position in range(high, low, -1):
        marks[fars[position - 1]] = position
    return high - low


@inlined
def _first_at_least(column: Any, start: int, end: int, value: int) -> int:
    size = end - start
    while size > 1:
        half = size >> 1
        start += half * (column[start + half - 1] < value)
        size -= half
    return start + long(size == 1 and column[start] < value)


@inlined
def _gallop(column: Any, start: int, end: int, value: int) -> int:
    stride = 2
    while start + stride < end and column[start + stride] < value:
        start, stride = start + stride, 4 * stride
    return _first_at_least(column, start, min(start + stride, end), value)


@inlined
def _keep_members(step: Record, size: int) -> int:
    """List the rows whose number in `first` is in the bitset `array`, and give their count."""
    numbers, words, selected, kept = ints_at(step.first), words_at(step.array), ints_at(step.result), 0
    for i in range(size):
        number = long(numbers[i])
        selected[kept] = i
        kept += long(words[number >> 6] >> np.uint64(number & 63)) & 1
    return long(kept)


@inlined
def _keep_if(step: Record, size: int) -> int:
    """The same for the rows in which `first` is less than, equal to or above `second`, by the bits of `option`.

    A negative number stands for null, and passes no test.
    """
    lefts, rights, selected, kept = ints_at(step.first), ints_at(step.second), ints_at(step.result), 0
    outcomes = step.option
    for i in range(size):
        left, right = lefts[i], rights[i]
        selected[kept] = i
        kept += outcomes >> long(left >= right) + long(left > right) & long(left | right >= 0)
    return long(kept)


@inlined
def _compact(registers: Longs, selection: int, kept: int) -> None:
    selected = ints_at(selection)
    for register in registers:
        values = ints_at(register)
        for i in range(kept):
            values[i] = values[selected[i]]
