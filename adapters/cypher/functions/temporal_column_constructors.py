"""`temporal_constructors` for whole columns of alike rows, in their everyday forms. None leaves a case to it."""

from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import Longs
from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import DAY, MONTH, NANOS
from ....grammar_engine.values.calendar_columns import Moments, UnusualError, at_instants, at_local_times, near
from ....grammar_engine.values.text import zone_of
from ....grammar_engine.values.text_columns import parse_usual
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, from_arrow
from ..values.columns import Column, Constant, Maps, Pooled
from ..values.temporal import CLOCK_FIELDS, TEMPORAL_KINDS
from ..values.temporal_constructors import DATE_UNITS, DURATION_UNITS, EPOCH_UNITS, KEYS, source_key, start_of
from .rules import numbers_in
from .temporal_columns import duration_column, moment_column, moments_in

_CALENDAR = ("year", "month", "day")
_CLOCKS = [{"hour", "minute", "second"} | {name} for name in ("second", "millisecond", "microsecond", "nanosecond")]
_CLOCKS += [{"hour", "minute"}, {"hour"}, set()]
_MOST_YEARS = 30_000


def construct(kind: str, now: Column, source: Column) -> Column | list[Piece] | None:
    """`date(source)` and its like."""
    if source.kind == kind and kind != "datetime":
        return source
    if isinstance(source, Pooled) and source.kind == "string":
        rows, values = parse_usual(kind, source.to_arrow())
        return [(rows, from_arrow(kind, values))]
    if source.kind in TEMPORAL_KINDS:
        source = Maps({source_key(kind): source}, len(source))
    return by_alike_rows(lambda maps: _from_fields(kind, _lowered(maps)), source) if isinstance(source, Maps) else None


def truncate(kind: str, unit: Column, column: Column, *fields: Column) -> Column | None:
    """`date.truncate(unit, value)` and its like."""
    if fields or not isinstance(unit, Constant) or "date" not in kind or "date" not in column.kind:
        return None
    moments, name = moments_in(column), unit.value.lower()
    if name in DATE_UNITS:
        seconds, nanoseconds = start_of(name, moments.days) * DAY, np.zeros(len(column), np.int64)
    elif name in CLOCK_FIELDS and name != "nanosecond" and "date" not in (kind, column.kind):
        clock = moments.clock // CLOCK_FIELDS[name][0] * CLOCK_FIELDS[name][0]
        seconds, nanoseconds = moments.days * DAY + clock // NANOS, clock % NANOS
    else:
        return None
    return moment_column(at_local_times(kind, seconds, nanoseconds, moments.place))


def from_epoch_milliseconds(milliseconds: Column) -> Column | None:
    return _from_fields("datetime", {"epochmillis": milliseconds})


def make_duration(source: Column) -> Column | None:
    """`duration({days: n})` and its like, with whole numbers."""
    fields = _lowered(source) if isinstance(source, Maps) else {}
    if not fields or not fields.keys() <= DURATION_UNITS.keys():
        return None
    totals = np.zeros((4, len(source)), np.int64)
    for name, column in fields.items():
        place, factor = DURATION_UNITS[name]
        totals[place] += near(_integers(column), factor * (MONTH, DAY, 1, 1e-6)[place]) * factor
    return duration_column(*totals)


def _lowered(maps: Maps) -> dict[str, Column]:
    return {key.lower(): field for key, field in maps.fields.items()}


def _from_fields(kind: str, fields: dict[str, Column]) -> Column | None:
    if not fields.keys() <= KEYS[kind]:
        return None
    zone, place = fields.pop("timezone", None), None
    if zone is not None:
        if not isinstance(zone, Constant) or zone.kind != "string" or kind == "time":
            return None
        place = zone_of(zone.value)
    if len(fields) == 1 and fields.keys() <= EPOCH_UNITS.keys():
        ((name, column),) = fields.items()
        per_second = NANOS // EPOCH_UNITS[name]
        seconds, rest = np.divmod(_integers(column), per_second)
        return moment_column(at_instants(near(seconds), rest * EPOCH_UNITS[name], place or 0))
    if fields.keys() in ({"datetime"}, {"time"}):
        ((name, column),) = fields.items()
        if column.kind not in TEMPORAL_KINDS or name not in column.kind or ("date" in kind and name == "time"):
            return None
        return moment_column(_converted(kind, moments_in(column), place))
    clock = {name: fields.pop(name) for name in CLOCK_FIELDS if name in fields}
    if "date" not in kind or clock.keys() not in _CLOCKS or (days := _days(fields, complete=bool(clock))) is None:
        return None
    nanoseconds = np.zeros(len(days), np.int64)
    for name, column in clock.items():
        nanoseconds += _within(column, 0, CLOCK_FIELDS[name][1] - 1) * CLOCK_FIELDS[name][0]
    return moment_column(at_local_times(kind, days * DAY + nanoseconds // NANOS, nanoseconds % NANOS, place or 0))


def _converted(kind: str, source: Moments, place: Any) -> Moments:
    if kind != "datetime":
        return source._replace(kind=kind, zone=None, offset=source.offset if kind == "time" else 0)
    if source.kind != "datetime":
        return at_local_times(kind, source.seconds, source.nanoseconds, place or 0)
    found = at_local_times(kind, source.seconds, source.nanoseconds, source.place, source.offset)
    return found if place is None else at_instants(found.instant, found.nanoseconds, place)


def _days(fields: dict[str, Column], complete: bool) -> Longs | None:
    if fields.keys() == {"date"}:
        return moments_in(fields["date"]).days if "date" in fields["date"].kind else None
    if not fields or fields.keys() != set(_CALENDAR if complete else _CALENDAR[: len(fields)]):
        return None
    month = 12 * _within(fields["year"], -_MOST_YEARS, _MOST_YEARS)
    month += _within(fields["month"], 1, 12) - 1 if "month" in fields else 0
    days: Longs = civil.month_start(month) + (_within(fields["day"], 1, 31) - 1 if "day" in fields else 0)
    return days if np.all(days < civil.month_start(month + 1)) else None


def _integers(column: Column) -> Longs:
    if column.kind != "integer":
        raise UnusualError
    return np.broadcast_to(numbers_in(column), len(column))


def _within(column: Column, least: int, most: int) -> Longs:
    numbers = _integers(column)
    if numbers.min() < least or numbers.max() > most:
        raise UnusualError
    return numbers
