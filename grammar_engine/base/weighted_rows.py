"""Array functions on rows that both query languages use. A row's weight says how many equal rows it stands for."""

from collections.abc import Iterator

import numpy as np

from .arrays import AnyInts, Ints, Longs, offsets_of, spread
from .errors import QueryError
from .relational import order_by_group

BATCH_ROWS = 1 << 19
ALL_ROWS = 2**63 - 1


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


def weights_product(left: Longs | None, right: Longs | None) -> Longs | None:
    """The weights of joined rows."""
    if left is None or right is None:
        return right if left is None else left
    if int(left.max()) * int(right.max()) > ALL_ROWS:
        checked_count(int((left.astype(np.float64) * right).max()))
    return left * right


def checked_count(count: int) -> int:
    """`count`, if Cypher's integers hold it."""
    if count > ALL_ROWS:
        raise QueryError("the number of matches does not fit in a 64-bit integer")
    return count
