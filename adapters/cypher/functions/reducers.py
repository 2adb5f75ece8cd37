"""The aggregate functions, each over all groups at once."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, offsets_of
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.relational import group_rows, order_by_group
from ....grammar_engine.values.calendar import DAY, NANOS, duration_of
from ....grammar_engine.values.kinds import Duration
from ..values.assemble import Piece, column_of, concat, merge, pieces_of, spelled_out
from ..values.columns import Column, Constant, Lists, Numbers, Pooled, any_of
from ..values.compare import NUMERIC
from ..values.keys import group_keys, order_rows, sort_key
from ..values.scalars import LARGEST, EvaluationError, described
from .arithmetic import calculate

_SAFE_SUM = LARGEST - 2**20  # leaves room for the rounding of the weights' total


class Inputs(NamedTuple):
    """Values that are not null, with the group of each and how often it counts."""

    groups: Ints | None  # None where there is only one group
    values: Column
    weights: Longs | None

    def take(self, rows: AnyInts) -> "Inputs":
        groups = None if self.groups is None else self.groups.take(rows)
        return Inputs(groups, self.values.take(rows), None if self.weights is None else self.weights.take(rows))

    def group_numbers(self) -> Ints:
        return np.zeros(len(self.values), np.int32) if self.groups is None else self.groups


class Total(Enum):
    """What is left of a group's inputs to a stream, in whatever order they come."""

    COUNT = auto()
    SUM = auto()
    LEAST = auto()
    GREATEST = auto()
    BAG = auto()  # each distinct value, with how often it came; the others leave one row


class Reducer(NamedTuple):
    """An aggregate function. It reads one stream of inputs for each shrinker; one argument may feed several."""

    shrinkers: tuple[Callable[[Inputs, int], Inputs], ...]  # each gives fewer inputs that lead to the same result
    finish: Callable[..., Column]  # from the number of groups and the streams
    result: str | None = None
    takes: tuple[str, ...] = ()  # the types of its arguments; any if empty
    arity: int = 1
    totals: tuple[Total, ...] = ()  # of each stream, unless their order matters


def present(groups: Ints | None, values: Column, weights: Longs | None) -> Inputs:
    """The rows whose value is not null."""
    inputs, nulls = Inputs(groups, values, weights), values.nulls()
    return inputs if nulls is None else inputs.take((~nulls).nonzero()[0])


def distinct(inputs: Inputs) -> Inputs:
    """Each group's values once."""
    keys = group_keys(inputs.values)
    _, first = group_rows(keys if inputs.groups is None and keys else [inputs.group_numbers(), *keys])
    return Inputs(inputs.groups, inputs.values, None).take(first)


def join_inputs(streams: Sequence[Inputs], renumberings: Sequence[Ints] | None) -> Inputs:
    """Several batches' inputs as one, with each batch's groups renumbered."""
    groups = weights = None
    if renumberings is not None:
        groups = np.concatenate([new.take(s.group_numbers()) for s, new in zip(streams, renumberings, strict=True)])
    if any(stream.weights is not None for stream in streams):
        weights = np.concatenate(
            [np.ones(len(s.values), np.int64) if s.weights is None else s.weights for s in streams]
        )
    return Inputs(groups, concat([stream.values for stream in streams]), weights)


def _totals(groups: Ints | None, numbers: NDArray[Any], count: int) -> NDArray[Any]:
    if groups is None:
        totals: NDArray[Any] = np.add.reduce(numbers, keepdims=True)
        return totals
    totals = np.zeros(count, numbers.dtype)
    np.add.at(totals, groups, numbers)
    return totals


def _weighted(inputs: Inputs, numbers: NDArray[Any], count: int) -> NDArray[Any]:
    return _totals(inputs.groups, numbers if inputs.weights is None else numbers * inputs.weights, count)


def _float_totals(inputs: Inputs, numbers: NDArray[Any], count: int) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return _weighted(inputs, numbers.astype(np.float64, copy=False), count)


def _counts(inputs: Inputs, count: int) -> Longs:
    if inputs.weights is None:
        return np.array([len(inputs.values)]) if inputs.groups is None else np.bincount(inputs.groups, minlength=count)
    if np.add.reduce(inputs.weights, dtype=np.float64) >= 2.0**63:
        raise EvaluationError("the count does not fit in 64 bits")
    return _totals(inputs.groups, inputs.weights, count)


def _one_each(inputs: Inputs, values: Column, counts: Longs, weights: Longs | None = None) -> Inputs:
    """One value for each group that has inputs."""
    rows = counts.nonzero()[0]
    groups = None if inputs.groups is None else np.arange(len(counts), dtype=np.int32)
    return Inputs(groups, values, weights).take(rows)


def _shrink_count(inputs: Inputs, count: int) -> Inputs:
    counts = _counts(inputs, count)
    return _one_each(inputs, Constant(True, count), counts, counts)


def _shrink_to(finish: Callable[[int, Inputs], Column], inputs: Inputs, count: int) -> Inputs:
    return _one_each(inputs, finish(count, inputs), _counts(inputs, count))


def _keep(inputs: Inputs, count: int) -> Inputs:
    return inputs


def _sum(count: int, inputs: Inputs) -> Column:
    """An integer while all inputs are integers and their sum fits, as in Neo4j; otherwise a float or a duration."""
    values = inputs.values
    if isinstance(values, Numbers) and values.kind == "integer":
        rows = len(values) if inputs.weights is None else int(np.add.reduce(inputs.weights, dtype=np.float64)) + 1
        # The bound of a property covers nodes that are not here, so the values' own may be lower.
        if values.bound * rows < _SAFE_SUM or Numbers(values.values).bound * rows < _SAFE_SUM:
            return Numbers(_weighted(inputs, values.values, count))
    exact, estimate, inexact = np.zeros(count, np.int64), np.zeros(count), np.zeros(count, np.bool_)
    numeric, durations = np.zeros(count, np.bool_), None
    for places, piece in pieces_of(values):
        part = inputs if len(places) == len(values) else inputs.take(places)
        if isinstance(piece, Pooled) and piece.kind == "duration":
            durations = _duration_sums(part, piece, count)
            continue
        numbers = _numbers_of(piece, "a number or a duration")
        with np.errstate(all="ignore"):
            estimate += _float_totals(part, numbers, count)
        numeric |= _counts(part, count) > 0
        if piece.kind == "float":
            inexact |= _counts(part, count) > 0
        else:
            exact += _weighted(part, numbers, count)
    inexact |= np.abs(estimate - exact) > 2.0**62  # the integers wrapped around
    kinds: list[tuple[Any, Column]] = [(inexact, Numbers(estimate)), (~inexact, Numbers(exact))]
    if durations is not None:
        timed = np.zeros(count, np.bool_)
        timed[durations[0]] = True
        if np.any(timed & numeric):
            raise EvaluationError("numbers and durations cannot be added up together")
        kinds = [(chosen & ~timed, column) for chosen, column in kinds]
    pieces = [(at, column.take(at)) for chosen, column in kinds if len(at := chosen.nonzero()[0])]
    return merge(pieces if durations is None else [*pieces, durations], count)


def _duration_sums(inputs: Inputs, durations: Pooled, count: int) -> Piece:
    fields = durations.pool.fields.values()
    weight = len(durations) if inputs.weights is None else inputs.weights.sum(dtype=np.float64)
    parts = [field.take(durations.positions) for field in fields]
    exact = [part if Numbers(part).bound * weight < _SAFE_SUM else part.astype(object) for part in parts]
    totals = [_weighted(inputs, part, count) for part in exact]
    rows = _counts(inputs, count).nonzero()[0]
    found = zip(*[total[rows].tolist() for total in totals], strict=True)
    return rows, column_of([duration_of(months, days, s * NANOS + nanos) for months, days, s, nanos in found])


def _numbers_of(piece: Column, expected: str = "a number") -> NDArray[Any]:
    if not isinstance(piece, Numbers) or piece.kind not in NUMERIC:
        raise EvaluationError(f"expected {expected}, not {described(piece.kind)}")
    return piece.values


def floats_in(values: Column) -> NDArray[np.float64]:
    floats = np.zeros(len(values))
    for rows, piece in pieces_of(values):
        floats[rows] = _numbers_of(piece)
    return floats


def _average(count: int, summed: Inputs, counted: Inputs) -> Column:
    sums, counts = _sum(count, summed), _counts(counted, count)
    if isinstance(sums, Numbers):
        return Numbers(sums.values / np.maximum(counts, 1), any_of(counts == 0))
    both = zip(sums.to_python(), counts.tolist(), strict=True)
    return column_of([_mean(total, size) if size else None for total, size in both])


def _mean(total: Any, size: int) -> Any:
    """Unlike `/`, Neo4j's avg() moves each 24 hours of a duration into its days."""
    if type(total) is not Duration:
        return calculate("/", total, float(size))
    mean = calculate("/", total, size)
    days = max(mean.seconds, 0) // DAY
    return Duration(mean.months, mean.days + days, mean.seconds - DAY * days, mean.nanoseconds)


def _extreme(greatest: bool, count: int, inputs: Inputs) -> Column:
    """The first of each group's least or greatest values, in the order of ORDER BY."""
    if not len(inputs.values):
        return Constant(None, count)
    key = ~sort_key(inputs.values) if greatest else sort_key(inputs.values)
    if inputs.groups is None:
        return inputs.values.take(key.argmin(0, keepdims=True))
    best, rows = np.full(count, np.iinfo(key.dtype).max, key.dtype), np.full(count, -1)
    np.minimum.at(best, inputs.groups, key)
    winners = (key == best.take(inputs.groups)).nonzero()[0][::-1]
    rows[inputs.groups.take(winners)] = winners  # the last assignment stays
    return inputs.values.take_or_null(rows)


def _collect(count: int, inputs: Inputs) -> Column:
    counts = _counts(inputs, count)
    require_memory(16 * int(counts.sum()), "collect()")
    if inputs.groups is not None:
        inputs = inputs.take(order_by_group(inputs.groups, count)[0])
    values = inputs.values
    if inputs.weights is not None:
        values = values.take(np.arange(len(values)).repeat(inputs.weights))
    return Lists.of(offsets_of(counts), values)


def _deviation(sample: bool, count: int, inputs: Inputs) -> Column:
    values, counts = floats_in(inputs.values), _counts(inputs, count)
    with np.errstate(all="ignore"):
        means = _float_totals(inputs, values, count) / counts
        squares = _float_totals(inputs, (values - means.take(inputs.group_numbers())) ** 2, count)
        return Numbers(np.where(counts < 2, 0.0, np.sqrt(squares / (counts - sample))), any_of(counts == 0))


def _percentile(continuous: bool, count: int, inputs: Inputs, percentiles: Inputs) -> Column:
    counts = _counts(inputs, count)
    filled, wanted = counts.nonzero()[0], _extreme(False, count, percentiles)
    wanted, sizes, before = wanted.take(filled), counts.take(filled), offsets_of(counts).take(filled)
    shares = floats_in(wanted)
    if any_of(~((shares >= 0) & (shares <= 1))) is not None or np.any(wanted.nulls()):
        raise EvaluationError("a percentile must be a number from 0.0 to 1.0")
    inputs = inputs.take(
        order_rows([Numbers(inputs.group_numbers()), inputs.values][inputs.groups is None :], [False] * 2)
    )
    floats, ends = floats_in(inputs.values), None if inputs.weights is None else inputs.weights.cumsum()

    def rows_at(places: NDArray[Any]) -> Longs:
        found: Longs = before + places.astype(np.int64)
        return found if ends is None else ends.searchsorted(found, side="right")

    places = shares * (sizes - 1) if continuous else np.maximum(np.ceil(shares * sizes) - 1, 0)
    below, above = np.floor(places), np.ceil(places)
    with np.errstate(all="ignore"):
        between = floats[rows_at(below)] * (above - places) + floats[rows_at(above)] * (places - below)
    exact = below == above
    on_value = spelled_out(inputs.values.take(rows_at(below)[exact]))
    return merge([(filled[exact], on_value), (filled[~exact], Numbers(between[~exact]))], count)


_LEAST, _GREATEST = partial(_extreme, False), partial(_extreme, True)
_SUMMED = (*NUMERIC, "duration")
_PERCENTILE_SHRINKERS = (_keep, partial(_shrink_to, _LEAST))

AGGREGATES = {
    "count": Reducer(
        (_shrink_count,), lambda count, inputs: Numbers(_counts(inputs, count)), "integer", totals=(Total.COUNT,)
    ),
    "sum": Reducer((partial(_shrink_to, _sum),), _sum, takes=_SUMMED, totals=(Total.SUM,)),
    "avg": Reducer(
        (partial(_shrink_to, _sum), _shrink_count), _average, takes=_SUMMED, totals=(Total.SUM, Total.COUNT)
    ),
    "min": Reducer((partial(_shrink_to, _LEAST),), _LEAST, totals=(Total.LEAST,)),
    "max": Reducer((partial(_shrink_to, _GREATEST),), _GREATEST, totals=(Total.GREATEST,)),
    "collect": Reducer((_keep,), _collect, "list"),
    "stdev": Reducer((_keep,), partial(_deviation, True), "float", NUMERIC, totals=(Total.BAG,)),
    "stdevp": Reducer((_keep,), partial(_deviation, False), "float", NUMERIC, totals=(Total.BAG,)),
    "percentilecont": Reducer(
        _PERCENTILE_SHRINKERS, partial(_percentile, True), None, NUMERIC, 2, (Total.BAG, Total.LEAST)
    ),
    "percentiledisc": Reducer(
        _PERCENTILE_SHRINKERS, partial(_percentile, False), None, NUMERIC, 2, (Total.BAG, Total.LEAST)
    ),
}
