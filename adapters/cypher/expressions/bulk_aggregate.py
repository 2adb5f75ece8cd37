"""Counts, sums and extremes of many rows, worked out on integer codes by the engine's groupers, on every core."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.aggregation.batch import ONES, Batch, Fold, Values
from ....grammar_engine.aggregation.grouping import Grouper, groups_of
from ....grammar_engine.base.arrays import as_longs
from ....grammar_engine.base.workers import consume, merged
from ..functions.reducers import Inputs, Total
from ..values.assemble import merge, pieces_of, spelled_out
from ..values.codes import Coder
from ..values.columns import Column, Constant, Numbers
from ..values.compare import NUMERIC

_SAFE_SUM = 2**62
_FOLDS = {
    Total.COUNT: [Fold.ADD],
    Total.SUM: [Fold.ADD, Fold.ADD_FLOATS],
    Total.LEAST: [Fold.GREATEST],
    Total.GREATEST: [Fold.GREATEST],
}
_NO_FLOAT = np.float64(-0.0).view(np.int64)


class Keyed(NamedTuple):
    """Rows with their keys, and their inputs to each stream of some aggregates. Here an input may be null."""

    keys: list[Column]
    streams: list[Inputs]
    size: int


class Stream(NamedTuple):
    """What is wanted of a stream."""

    argument: int  # streams with one number have the same values
    total: Total | None  # None for its distinct values

    @property
    def keeps_values(self) -> bool:
        return self.total in (None, Total.BAG)


def shrink_in_bulk(
    key_count: int, streams: Sequence[Stream], shares: Sequence[Iterable[Keyed]]
) -> tuple[Sequence[Iterable[Keyed]], bool]:
    """Fewer rows that lead to the same results, and whether there are some and they could be no fewer.

    In that case a group has each value that is kept in one row, and if no stream keeps any, it has only one row.
    Otherwise some rows could not be encoded, and all from there on come as they are.
    """
    arguments = list(dict.fromkeys(stream.argument for stream in streams if stream.keeps_values))
    tables = [_Table(key_count, streams, argument, not n, len(shares)) for n, argument in enumerate(arguments or [-1])]
    sources, refused = list(map(iter, shares)), list[Keyed]()

    def add(worker: int, share: Iterator[Keyed]) -> None:
        while not refused and (rows := next(share, None)):
            batches: list[Any] = [table.encode(worker, rows) for table in tables]
            if any(batch is None for batch in batches):
                refused.append(rows)
            else:
                for table, batch in zip(tables, batches, strict=True):
                    table.totals.add(worker, batch)

    consume(sources, add)
    parts = [table.groups() for table in tables]
    shrunk = [chain(*alike) for alike in zip_longest(*parts, fillvalue=())]
    if refused:
        return [chain(*shrunk, refused, merged(sources))], False
    return shrunk, bool(shrunk)


class _Table:
    """The groups of the keys and of an `argument` whose values are kept, or -1. One table has totals."""

    def __init__(
        self, key_count: int, streams: Sequence[Stream], argument: int, has_totals: bool, workers: int
    ) -> None:
        self._key_count, self._width = key_count, len(streams)
        self._kept = [place for place, one in enumerate(streams) if one.keeps_values and one.argument == argument]
        self._bags = [place for place in self._kept if streams[place].total is Total.BAG]
        totals = {n: one.total for n, one in enumerate(streams) if has_totals and one.total and not one.keeps_values}
        totals |= dict.fromkeys(self._bags[:1], Total.COUNT)
        self._totalled = list(totals)
        self.totals = _Totals(key_count + bool(self._kept), list(totals.values()), workers)

    def encode(self, worker: int, rows: Keyed) -> Batch | None:
        keys = rows.keys + [rows.streams[place].values for place in self._kept[:1]]
        return self.totals.encode(worker, Keyed(keys, [rows.streams[place] for place in self._totalled], rows.size))

    def groups(self) -> list[Iterable[Keyed]]:
        return [map(self._with_all_streams, share) for share in self.totals.groups()]

    def _with_all_streams(self, rows: Keyed) -> Keyed:
        own = dict(zip(self._totalled, rows.streams, strict=True))
        own |= {
            n: Inputs(None, rows.keys[-1], own[self._bags[0]].weights if n in self._bags else None) for n in self._kept
        }
        nothing = Inputs(None, Constant(None, rows.size), None)
        return Keyed(rows.keys[: self._key_count], [own.get(place, nothing) for place in range(self._width)], rows.size)


class _Totals:
    """Shrinks rows to one for each group, in which each stream has its total. Each of the `workers` adds its own."""

    def __init__(self, key_count: int, totals: Sequence[Total], workers: int) -> None:
        self._totals, self._loads = totals, [0.0] * workers
        self._key_coders, self._coders = [Coder() for _ in range(key_count)], [Coder(ordered=True) for _ in totals]
        folds = [fold for total in totals for fold in _FOLDS[total]]
        self._groupers = [Grouper(folds, workers) for _ in range(workers)]

    def encode(self, worker: int, rows: Keyed) -> Batch | None:
        """The rows as `add` takes them; None if they hold values that have no codes, or a sum might overflow."""
        keys: list[Any] = [coder.encode(key) for coder, key in zip(self._key_coders, rows.keys, strict=True)]
        values: list[Values] = []
        for total, coder, inputs in zip(self._totals, self._coders, rows.streams, strict=True):
            if isinstance(inputs.values, Constant) and inputs.values.value is None:
                values += [None] * len(_FOLDS[total])
                continue
            if total in (Total.LEAST, Total.GREATEST):
                if (codes := coder.encode(inputs.values)) is None:
                    return None
                values.append(-codes if total is Total.LEAST else codes)  # which leaves NULL as it is
                continue
            if (found := _counted(inputs) if total is Total.COUNT else _summed(inputs)) is None:
                return None
            values += found[0]
            self._loads[worker] += found[1] * (rows.size if inputs.weights is None else inputs.weights.sum(dtype=float))
        if any(key is None for key in keys) or self._loads[worker] * len(self._loads) >= _SAFE_SUM:
            return None
        return Batch(keys, values, rows.size)

    def add(self, worker: int, batch: Batch) -> None:
        self._groupers[worker].add(batch)

    def groups(self) -> list[Iterable[Keyed]]:
        """A row for each group, in shares. A count is the weight of its stream."""
        return list(map(partial(map, self._decoded), groups_of(self._groupers)))

    def _decoded(self, batch: Batch) -> Keyed:
        size, results, streams = batch.size, iter(batch.values), []
        for total, coder in zip(self._totals, self._coders, strict=True):
            first = next(results)
            first = _FOLDS[total][0].start(size) if first is None else first
            if total is Total.COUNT:
                streams.append(Inputs(None, Constant(True, size), first))
            elif total is Total.SUM:
                streams.append(Inputs(None, _sums(first, next(results)), None))
            else:
                streams.append(Inputs(None, coder.decode(-first if total is Total.LEAST else first), None))
        return Keyed(
            [coder.decode(key) for coder, key in zip(self._key_coders, batch.keys, strict=True)], streams, size
        )


def _counted(inputs: Inputs) -> tuple[list[Values], int]:
    nulls, weights = inputs.values.nulls(), inputs.weights
    if nulls is None:
        return [ONES if weights is None else as_longs(weights)], 1
    return [(~nulls).astype(np.int64) if weights is None else np.where(nulls, 0, weights)], 1


def _summed(inputs: Inputs) -> tuple[list[Values], int] | None:
    """The integers and the floats apart, and a bound on the integers. No float but that of a null is -0.0."""
    column, weights = spelled_out(inputs.values), inputs.weights
    is_plain = isinstance(column, Numbers) and column.nulls() is None
    pieces: list[tuple[Any, Column]] = [(None, column)] if is_plain else pieces_of(column)
    found: list[Values] = [None, None]
    bound = 0
    for rows, piece in pieces:
        if not isinstance(piece, Numbers) or piece.kind not in NUMERIC:
            return None
        is_float, values = piece.kind == "float", piece.values
        with np.errstate(all="ignore"):
            if weights is not None:
                values = values * (weights if rows is None else weights.take(rows))
            values, bound = (values + 0.0, bound) if is_float else (as_longs(values), max(bound, piece.bound))
        if rows is not None:
            filled = _FOLDS[Total.SUM][is_float].start(len(column)) if found[is_float] is None else found[is_float]
            assert filled is not None
            filled[rows], values = values, filled
        found[is_float] = values
    return found, bound


def _sums(integers: Any, floats: Values) -> Column:
    """A sum is a float if one of its values was."""
    is_float = None if floats is None else floats.view(np.int64) != _NO_FLOAT
    if is_float is None or not is_float.any():
        return Numbers(integers)
    if is_float.all():
        return Numbers(floats + integers)
    kinds = (is_float.nonzero()[0], floats + integers), ((~is_float).nonzero()[0], integers)
    return merge([(rows, Numbers(values.take(rows))) for rows, values in kinds], len(integers))
