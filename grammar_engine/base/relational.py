"""Grouping of rows whose columns are integers, for the query languages to build on."""

from collections.abc import Sequence

import numpy as np

from .arrays import MAX_COUNT, AnyInts, Ints, Longs, Mask, Words, as_ints
from .context import running_query
from .jit import kernel, leading_zeros, long, prefetch

GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_LOWER = np.uint64(2**32 - 1)
_SLOTS_PER_ROW = 16  # clearing so many costs less than hashing a row
_WORTH_MEASURING = 1 << 14
_ROWS_BETWEEN_CHECKS = 1 << 21
_LARGEST_FIRST_TABLE = 1 << 16  # slots; it stays in the processor's cache, and doubles when it must
_BLOCK = 128  # rows that are hashed together, so that their reads from memory overlap


def group_rows(columns: Sequence[AnyInts]) -> tuple[Ints, Ints]:
    """Each row's group of equal rows, and each group's first row. Groups are numbered as they first appear."""
    if (narrow := _as_one_column(columns)) is not None:
        groups, first = _group_dense(narrow)
        if len(groups) == len(columns[0]):
            return groups, first
    keys = np.empty((len(columns), len(columns[0])), np.int64)
    for row, column in zip(keys, columns, strict=True):
        row[:] = column
    count = keys.shape[1]
    groups, first, found = np.empty(count, np.int32), np.empty(count, np.int32), 0
    table = np.zeros(min(max(2 << count.bit_length(), 4 * _BLOCK), _LARGEST_FIRST_TABLE), np.uint64)
    for start in range(0, count, _ROWS_BETWEEN_CHECKS):
        if start:
            running_query().check()
        table, found = _group(keys, start, min(start + _ROWS_BETWEEN_CHECKS, count), table, found, groups, first)
    return groups, first[:found]


def looked_up(table: Ints, positions: AnyInts) -> Ints:
    """`table[positions]`, and anything for -1. numpy would first widen the positions, and check each."""
    readable = table.view()
    readable.flags.writeable = False  # so that one compiled kernel serves a mapped file too
    return _looked_up(readable, as_ints(positions))


@kernel
def _looked_up(table: Ints, positions: Ints) -> Ints:
    found = np.empty(len(positions), np.int32)
    for row in range(len(positions)):
        found[row] = table[np.uint64(max(positions[row], 0))]
    return found


def _as_one_column(columns: Sequence[AnyInts]) -> Ints | None:
    """One int32 for each row, where many rows' ranges leave few combinations."""
    if len(columns) == 1 and columns[0].dtype == np.int32:
        return as_ints(columns[0])
    if (count := len(columns[0])) < _WORTH_MEASURING:
        return None
    lows, sizes, combinations = [], [], 1
    for column in columns:
        lows.append(int(column.min()))
        sizes.append(int(column.max()) - lows[-1] + 1)
        combinations *= sizes[-1]
        if combinations > min(count, MAX_COUNT):
            return None
    packed = None
    for column, low, size in zip(columns, lows, sizes, strict=True):
        code = np.subtract(column, low, out=np.empty(count, np.int32), dtype=np.int64, casting="unsafe")
        packed = code if packed is None else packed * np.int32(size) + code
    return packed


@kernel
def among_the_least(groups: Ints, group_count: int, keys: Longs, count: int) -> Mask:
    """Which rows have one of the `count` least keys of their group, or tie with one that has."""
    least = np.full((group_count, count), 2**63 - 1, np.int64)  # ascending for each group
    for row in range(len(keys)):
        group, key, place = np.uint64(groups[row]), keys[row], count - 1
        if key < least[group, np.uint64(place)]:
            while place and key < least[group, place - 1]:
                least[group, place], place = least[group, place - 1], place - 1
            least[group, place] = key
    kept = np.empty(len(keys), np.bool_)
    for row in range(len(keys)):
        kept[row] = keys[row] <= least[np.uint64(groups[row]), np.uint64(count - 1)]
    return kept


@kernel
def order_by_group(groups: Ints, group_count: int) -> tuple[Ints, Longs]:
    """The rows in a stable order by group, and where each group starts in it."""
    offsets = np.zeros(group_count + 2, np.int64)
    for group in groups:
        offsets[group + 2] += 1
    for i in range(group_count):
        offsets[i + 2] += offsets[i + 1]
    order = np.empty(len(groups), np.int32)
    for row in range(len(groups)):
        order[offsets[groups[row] + 1]] = row
        offsets[groups[row] + 1] += 1
    return order, offsets[:-1]


@kernel
def _group_dense(keys: Ints) -> tuple[Ints, Ints]:
    """A table with a slot for each value between the least and the greatest. Gives nothing where they lie far apart."""
    low, high = long(2**31), long(-(2**31))
    for key in keys:
        low, high = min(low, long(key)), max(high, long(key))
    count = len(keys) if high - low < _SLOTS_PER_ROW * len(keys) else 0
    groups, first = np.empty(count, np.int32), np.empty(count, np.int32)
    table, found = np.zeros(high - low + 1 if count else 0, np.int32), 0
    for row in range(count):
        slot = np.uint64(keys[row] - low)
        if not table[slot]:
            first[found] = row
            found += 1
            table[slot] = found
        groups[row] = table[slot] - 1
    return groups, first[:found]


@kernel
def _group(keys: Longs, begin: int, end: int, table: Words, found: int, groups: Ints, first: Ints) -> tuple[Words, int]:
    """Groups some more rows, and gives the table and the count of groups after them.

    The hash table is open, and at most half full. An entry is the upper half of a hash and a group number, from 1.
    """
    width, hashes = len(keys), np.empty(_BLOCK, np.uint64)
    shift = np.uint64(leading_zeros(np.uint64(len(table) - 1)))
    for start in range(begin, end, _BLOCK):
        size = min(_BLOCK, end - start)
        if 2 * (found + size) > len(table):
            old, table, shift = table, np.zeros(2 * len(table), np.uint64), shift - np.uint64(1)
            for entry in old:
                slot = long(entry >> shift)
                while entry and table[slot]:
                    slot = (slot + 1) & (len(table) - 1)
                table[slot] |= entry
        for i in range(size):
            hashed = np.uint64(0)
            for column in range(width):
                hashed = (hashed ^ (hashed >> np.uint64(29)) ^ np.uint64(keys[column, start + i])) * GOLDEN
            hashes[i] = hashed & ~_LOWER
            prefetch(table, long(hashed >> shift))
        for row in range(start, start + size):
            hashed = hashes[row - start]
            slot = long(hashed >> shift)
            while table[slot]:
                if table[slot] & ~_LOWER == hashed:
                    other, column = first[long(table[slot] & _LOWER) - 1], 0
                    while column < width and keys[column, other] == keys[column, row]:
                        column += 1
                    if column == width:
                        break
                slot = (slot + 1) & (len(table) - 1)
            if not table[slot]:
                first[found] = row
                found += 1
                table[slot] = hashed | np.uint64(found)
            groups[row] = long(table[slot] & _LOWER) - 1
    return table, found
