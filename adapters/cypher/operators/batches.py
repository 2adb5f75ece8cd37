"""Gathers, cuts and pairs batches of rows, so that none outgrows memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask, offsets_of, spread
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.errors import QueryError
from ....grammar_engine.base.relational import order_by_group
from ..values.frame import Frame, Run

BATCH_ROWS = 1 << 19
ALL_ROWS = 2**63 - 1
_BYTES_PER_VALUE = 32  # a value, its copy, and what sorting or joining adds


def gathered(frames: Iterable[Frame], rows: int = BATCH_ROWS) -> Iterator[Frame]:
    """The same rows in batches of at least `rows`, but for the last."""
    held: list[Frame] = []
    count = 0
    for frame in frames:
        held.append(frame)
        count += frame.count
        if count >= rows:
            yield Frame.concat(held)
            held, count = [], 0
        elif count > BATCH_ROWS:
            require_memory(_BYTES_PER_VALUE * (len(frame.columns) + 1) * count, "holding every row at once")
    if held:
        yield Frame.concat(held)


def unweighted(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Each row as often as its weight says."""
    for frame in frames:
        if frame.weights is None:
            yield frame
            continue
        plain = Frame(frame.columns, frame.count)
        for rows, _ in repeats(frame.weights):
            yield plain.take(rows)


def satisfying(frames: Iterable[Frame], tests: Sequence[Callable[[Frame, Run], Mask]], run: Run) -> Iterator[Frame]:
    """The rows that pass every test."""
    for frame in frames:
        run.context.check()
        for holds in tests:
            frame = frame.keep(holds(frame, run))
            if not frame.count:
                break
        else:
            yield frame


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
