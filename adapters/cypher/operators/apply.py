"""The stage for OPTIONAL MATCH and CALL: it runs an inner plan on a batch of rows, and joins its rows to them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.arrays import Longs
from ....grammar_engine.base.weighted_rows import ALL_ROWS, BATCH_ROWS, weights_product
from ..values.columns import Constant, Numbers
from ..values.frame import Execution, Frame
from .batches import gathered
from .projecting import row_numbers
from .stage import SORTED, UNORDERED, Demand, Facts, Stage

_FEW_ROWS = 1 << 12


class Apply:
    """`inner` gets the rows numbered by `marker`. If it is optional, a row for which it finds nothing is kept."""

    def __init__(self, inner: Stage, marker: str, before: Facts, demand: Demand, is_optional: bool) -> None:
        self.is_optional = is_optional
        self.inner, self.marker, self.order, self.demand = inner, marker, before.order, demand
        self.carried, self.added = demand.variables & before.bound, demand.variables - before.bound

    def __call__(self, frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in frames if self.demand.stops_early else gathered(frames):
            numbered = Frame(frame.columns | {self.marker: Numbers(np.arange(frame.count))}, frame.count)
            run.outer[self.marker] = numbered
            earlier, found = frame.only(self.carried, True), self.inner([numbered], run)
            if self.added <= {self.marker}:
                yield from filter(lambda kept: kept.count, [self._weighted(earlier, found)])
                continue
            batches: Iterable[Frame] = self._completed(earlier.count, found)
            if self.order != UNORDERED:
                batches = map(self._in_order, gathered(batches, ALL_ROWS if self.order == SORTED else BATCH_ROWS))
            for batch in batches:
                yield self._attached(earlier, batch)

    def _weighted(self, earlier: Frame, found: Iterable[Frame]) -> Frame:
        """No variable of the inner plan is used later, so its matches only multiply the rows."""
        totals = np.zeros(earlier.count, np.int64)
        for batch in found:
            np.add.at(totals, row_numbers(batch, self.marker), 1 if batch.weights is None else batch.weights)
        marked = {self.marker: Numbers(totals, totals == 0)} if self.added else {}
        rows = Frame(earlier.columns | marked, earlier.count, weights_product(earlier.weights, np.maximum(totals, 1)))
        return rows if self.is_optional else rows.keep(totals > 0)

    def _completed(self, count: int, found: Iterable[Frame]) -> Iterator[Frame]:
        """The matches, and then a row of nulls for each row without one. The column "" holds the earlier row."""
        unmatched, few = np.ones(count, np.bool_), 1 if self.demand.stops_early else _FEW_ROWS
        for batch in gathered((batch.only([*self.added, self.marker], True) for batch in found), few):
            rows = row_numbers(batch, self.marker)
            unmatched[rows] = False
            if self.is_optional and batch.count < few and 0 < len(others := unmatched.nonzero()[0]) < few:
                yield _with_nulls(batch.only(self.added, True), np.concatenate([rows, others]))
                return
            yield Frame(batch.only(self.added).columns | {"": batch.columns[self.marker]}, batch.count, batch.weights)
        if self.is_optional and len(rows := unmatched.nonzero()[0]):
            yield Frame({"": Numbers(rows), **dict.fromkeys(self.added, Constant(None, len(rows)))}, len(rows))

    def _in_order(self, batch: Frame) -> Frame:
        return batch.take(np.argsort(row_numbers(batch, ""), kind="stable"))

    def _attached(self, earlier: Frame, batch: Frame) -> Frame:
        return earlier.take(row_numbers(batch, "")).beside(batch.only(self.added, True))


def _with_nulls(last: Frame, rows: Longs) -> Frame:
    """The last matches and the rows of nulls in one batch, since each batch costs every later stage its fixed time."""
    places = np.arange(len(rows))
    places[last.count :] = -1
    columns = {name: column.take_or_null(places) for name, column in last.columns.items()}
    weights = None if last.weights is None else np.append(last.weights, 1).take(places)
    return Frame(columns | {"": Numbers(rows)}, len(rows), weights)
