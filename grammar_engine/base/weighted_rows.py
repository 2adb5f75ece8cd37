"""Array functions on rows that both query languages use. A row's weight says how many equal rows it stands for."""

from collections.abc import Callable, Iterator

import numpy as np

from .arrays import AnyInts, Ints, Longs, offsets_of, spread
from .errors import QueryError
from .relational import order_by_group
from .sorting import stable_order
from .switches import Shortcut

BATCH_ROWS = 1 << 19
ALL_ROWS = 2**63 - 1

_TOP_K = Shortcut("top_k")
_FEW_TO_SORT = 128


def repeats(counts: AnyInts) -> Iterator[tuple[Longs, Longs]]:
    """Each row number as often as its count says, and which repeat each is, in batches."""
    if int(counts.max()) * len(counts) > ALL_ROWS:
        counts = np.minimum(counts, ALL_ROWS // len(counts))  # more than anyone can wait for
    offsets = offsets_of(counts)
    total = int(offsets[-1])
    if 0 < total <= BATCH_ROWS:
        rows = np.arange(len(counts)).repeat(counts)
        yield rows, np.arange(total) - offsets.take(rows)
        return
    for start in range(0, total, BATCH_ROWS):
        cut = offsets.clip(start, min(start + BATCH_ROWS, total))
        lengths = np.diff(cut)
        yield np.arange(len(counts)).repeat(lengths), spread(cut[:-1] - offsets[:-1], lengths)


def equal_pairs(groups: Ints, group_count: int, left_count: int) -> Iterator[tuple[AnyInts, AnyInts]]:
    """The left and right rows that are in one group, in batches, by left row. `groups` lists the left rows first."""
    left = groups[:left_count]
    by_group, starts = order_by_group(groups[left_count:], group_count)
    first = starts.take(left)
    for rows, nth in repeats(starts.take(left + 1) - first):
        yield rows, by_group.take(first.take(rows) + nth)


def top_rows(key_of: Callable[[int, Longs | None], AnyInts], key_count: int, limit: int | None = None) -> Longs:
    """The row numbers in a stable, ascending order by several keys, cut off after `limit`.

    `key_of(i, rows)` gives key `i` for some rows, or for all where `rows` is None. Later keys only settle ties, so
    they are asked for just the rows that the first key leaves in the running.
    """
    first, rows = key_of(0, None), None
    if limit is not None and 0 < limit < len(first) // 4 and len(first) > _FEW_TO_SORT and _TOP_K.allowed:
        rows = (first <= np.partition(first, limit - 1)[limit - 1]).nonzero()[0]
        first = first.take(rows)
    keys = [first, *(key_of(i, rows) for i in range(1, key_count))]
    order = stable_order(keys)[:limit]
    return order if rows is None else rows.take(order)


def weights_between(weights: Longs, start: int, end: int) -> tuple[Longs, int]:
    """How much of each row's weight lies from `start` up to `end`, and the total weight as far as `end`."""
    capped = np.minimum(weights, end)
    if len(weights) and int(capped.max()) * len(weights) > ALL_ROWS:  # the sums need Python's integers
        ends = np.minimum(capped.astype(object).cumsum(), end).astype(np.int64)
        offsets = np.concatenate([[0], ends])
    else:
        offsets = np.minimum(offsets_of(capped), end)
    clipped = np.maximum(offsets, start)
    return clipped[1:] - clipped[:-1], int(offsets[-1])


def weights_total(weights: Longs) -> int:
    """How many rows the weights stand for."""
    if len(weights) and int(weights.max()) * len(weights) > ALL_ROWS:
        return checked_count(sum(weights.tolist()))
    return int(weights.sum())


def weights_product(left: Longs | None, right: Longs | None) -> Longs | None:
    """The weights of joined rows."""
    if left is None or right is None:
        return right if left is None else left
    if int(left.max()) * int(right.max()) > ALL_ROWS:
        checked_count(int((left.astype(np.float64) * right).max()))
    return left * right


def checked_count(count: int) -> int:
    """`count`, if a 64-bit integer holds it."""
    if count > ALL_ROWS:
        raise QueryError("the number of matches does not fit in a 64-bit integer")
    return count
