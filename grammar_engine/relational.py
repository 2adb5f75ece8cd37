"""Grouping and joining of rows whose columns are integers, for the query languages to build on."""

from collections.abc import Sequence

import numpy as np

from .arrays import AnyInts, Ints, Longs, offsets_of, spread
from .jit import kernel
from .memory import require_memory

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def group_rows(columns: Sequence[AnyInts]) -> tuple[Ints, Ints]:
    """Each row's group of equal rows, and each group's first row. Groups are numbered as they first appear."""
    keys = np.empty((len(columns), len(columns[0])), np.int64)
    for row, column in zip(keys, columns, strict=True):
        row[:] = column
    return _group(keys)


def join_rows(left: Sequence[AnyInts], right: Sequence[AnyInts]) -> tuple[Longs, Longs]:
    """The row numbers of each pair of equal rows, ordered by left row and then by right row."""
    groups, first = group_rows([np.concatenate(both) for both in zip(left, right, strict=True)])
    left_groups, right_groups = np.split(groups, [len(left[0])])
    sizes = np.bincount(right_groups, minlength=len(first))
    partners = sizes[left_groups]
    require_memory(32 * int(partners.sum()), "a join")
    by_group, _ = order_by_group(right_groups, len(first))
    right_rows = by_group[spread(offsets_of(sizes)[left_groups], partners)]
    return np.repeat(np.arange(len(partners)), partners), right_rows.astype(np.int64)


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
def _group(keys: Longs) -> tuple[Ints, Ints]:
    """An open hash table of group numbers, from 1, that is rebuilt larger whenever it is a quarter full."""
    width, count = keys.shape
    groups, first = np.empty(count, np.int32), np.empty(count, np.int32)
    found, done, bits = 0, 0, 8
    while done < count:
        bits += 2
        table = np.zeros(1 << bits, np.int32)
        known, again = found, 0
        while done < count and 4 * found <= len(table):
            row = first[again] if again < known else done
            hashed = np.uint64(0)
            for column in range(width):
                hashed = (hashed ^ (hashed >> np.uint64(29)) ^ np.uint64(keys[column, row])) * GOLDEN
            slot = np.int64(hashed >> np.uint64(64 - bits))
            while table[slot]:
                other, column = first[table[slot] - 1], 0
                while column < width and keys[column, other] == keys[column, row]:
                    column += 1
                if column == width:
                    break
                slot = (slot + 1) & (len(table) - 1)
            if again < known:
                again += 1
                table[slot] = again
                continue
            if not table[slot]:
                first[found] = row
                found += 1
                table[slot] = found
            groups[row] = table[slot] - 1
            done += 1
    return groups, first[:found]
