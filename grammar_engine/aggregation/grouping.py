"""Groups the rows that several cores give. Each folds its own, and the last step joins what they hold."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from ..base.context import running_query
from ..base.workers import dealt, map_in_parallel
from .batch import Batch, Fold
from .dense import DenseTable
from .layout import Layout, Range
from .partitions import Partitioning, Split

_BATCH_ROWS = 1 << 17
_FEW_SLOTS, _MOST_SLOTS = 1 << 12, 1 << 22
_SLOTS_PER_ROW = 8  # clearing and reading so many costs less than partitioning a row
_ROWS_BEFORE_MERGING = 1 << 24
_SHARE_OF_BUDGET = 8  # neither the dense tables nor the rows that await a merge take more than one part in so many


class Grouper:
    """What one of several `workers` holds: a table once its keys prove dense, and the rows that do not fit it."""

    def __init__(self, folds: Sequence[Fold], workers: int) -> None:
        self.folds, self._workers = folds, workers
        self.ranges: list[Range] | None = None  # of all keys so far
        self.table: DenseTable | None = None
        self.waiting: list[Batch] = []
        self._rows = self._bytes = self._merged_rows = 0  # of those that wait
        self._room = running_query().memory_budget // _SHARE_OF_BUDGET // workers

    def add(self, batch: Batch) -> None:
        """Take in some rows. Their arrays may be kept."""
        for part in batch.slices(_BATCH_ROWS) if batch.keys else [batch.as_one_row(self.folds)]:
            ranges = list(map(Range.of, part.keys))
            self.ranges = ranges if self.ranges is None else _joined(self.ranges, ranges)
            if self.table is not None and self.table.layout.holds(ranges):
                self.table.add(part)
            else:
                self._hold(part)
                self._make_room(Layout(self.ranges))

    def is_dense(self, layout: Layout, rows: int) -> bool:
        """Whether a dense table pays for so many rows."""
        most = min(_MOST_SLOTS, _SLOTS_PER_ROW * rows, self._room // (1 + 8 * len(self.folds)))
        return 1 << layout.bits <= max(most, _FEW_SLOTS)

    def drained(self) -> list[Batch]:
        """Rows that stand for all that were added. The grouper lets go of them."""
        batches = [*(self.table.groups().slices(_BATCH_ROWS) if self.table else ()), *self.waiting]
        self.table, self.waiting, self._rows, self._bytes = None, [], 0, 0
        return batches

    def _hold(self, batch: Batch) -> None:
        self.waiting.append(batch)
        self._rows, self._bytes = self._rows + batch.size, self._bytes + batch.nbytes
        running_query().require_memory(2 * self._bytes * self._workers, "the aggregation")

    def _make_room(self, layout: Layout) -> None:
        """A new table takes as many new rows as pay for it, and a merge as many as the last one left."""
        if self.is_dense(layout, self._rows):
            self.table = _filled(layout, self.folds, self.drained())
        elif self._rows > 2 * self._merged_rows and (self._rows > _ROWS_BEFORE_MERGING or self._bytes > self._room):
            partitioning = Partitioning(layout, self.folds, self._rows)
            splits = list(map(partitioning.split, partitioning.bundles(self.drained())))
            for groups in _parts(partitioning, splits, range(partitioning.count)):
                self._hold(groups)
            self._merged_rows = self._rows


def groups_of(groupers: Sequence[Grouper]) -> Sequence[Iterable[Batch]]:
    """A row for each group that any of the groupers has seen, in shares. Keys come back as int64."""
    used = [(grouper, grouper.ranges) for grouper in groupers if grouper.ranges is not None]
    if not used:
        return []
    first, layout = used[0][0], Layout(reduce(_joined, (ranges for _, ranges in used)))
    if len(used) == 1 and not first.waiting:
        return dealt(first.drained())
    batches = [batch for drained in map_in_parallel(Grouper.drained, groupers) for batch in drained]
    rows = sum(batch.size for batch in batches)
    if first.is_dense(layout, rows):
        return dealt(list(_filled(layout, first.folds, batches).groups().slices(_BATCH_ROWS)))
    partitioning = Partitioning(layout, first.folds, rows)
    splits = map_in_parallel(partitioning.split, partitioning.bundles(batches))
    return [_parts(partitioning, splits, parts) for parts in dealt(range(partitioning.count))]


def _parts(partitioning: Partitioning, splits: list[Split], parts: Iterable[int]) -> Iterator[Batch]:
    return (groups for part in parts if (groups := partitioning.groups(splits, part)).size)


def _filled(layout: Layout, folds: Sequence[Fold], batches: list[Batch]) -> DenseTable:
    table = DenseTable(layout, folds)
    for batch in batches:
        running_query().check()
        table.add(batch)
    return table


def _joined(ranges: list[Range], others: list[Range]) -> list[Range]:
    return [one | other for one, other in zip(ranges, others, strict=True)]
