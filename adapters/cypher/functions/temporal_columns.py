"""`temporal` for whole columns of alike rows. None leaves a case to the scalar rule."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import Longs
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import DAY, MONTH, NANOS
from ....grammar_engine.values.calendar_columns import (
    NEAR,
    Moments,
    at_instants,
    at_local_times,
    months_later,
    near,
    records_of,
)
from ....grammar_engine.values.kinds import Duration
from ..values.alike import first_value
from ..values.assemble import column_of, from_arrow, spelled_out
from ..values.columns import Column, Numbers, Pooled
from ..values.temporal import (
    CALENDAR_FIELDS,
    CLOCK_FIELDS,
    DURATION_FIELDS,
    TEMPORAL_KINDS,
    temporal_field,
    toward_zero,
)
from .rules import numbers_in


def field_column(key: str, column: Column) -> Column | None:
    """`value.key`"""
    name = key.lower()
    if column.kind == "duration":
        durations: Any = _durations(column)
        if name == "nanoseconds":
            near(durations.seconds, 2**7)  # so that it cannot overflow
        return Numbers(DURATION_FIELDS[name](durations)) if name in DURATION_FIELDS else None
    moments = moments_in(column)
    if name in CLOCK_FIELDS and column.kind != "date":
        return Numbers(moments.clock // CLOCK_FIELDS[name][0] % CLOCK_FIELDS[name][1])
    if name in CALENDAR_FIELDS and "date" in column.kind:
        return Numbers(CALENDAR_FIELDS[name](moments.days))
    if name in ("epochseconds", "epochmillis") and column.kind == "datetime":
        milliseconds = moments.instant * 1000 + moments.nanoseconds // 10**6
        return Numbers(milliseconds if name == "epochmillis" else toward_zero(milliseconds, 1000))
    if column.kind in ("time", "datetime") and name.startswith(("offset", "timezone")):
        codes, first = group_rows([moments.offset])
        return column_of([temporal_field(value, key) for value in column.take(first).to_python()]).take(codes)
    return None


def shifted(sign: int, column: Column, amounts: Column) -> Column | None:
    """A temporal value or duration plus (1) or minus (-1) a duration."""
    duration: Any = _durations(amounts)
    months, days, seconds = sign * duration.months, sign * duration.days, sign * duration.seconds
    if column.kind == "duration":
        own: Any = _durations(column)
        nanoseconds = own.nanoseconds + sign * duration.nanoseconds
        return duration_column(own.months + months, own.days + days, own.seconds + seconds, nanoseconds)
    if column.kind not in TEMPORAL_KINDS:
        return None
    moments = moments_in(column)
    if column.kind == "date":
        return moment_column(_later(moments, months, days + toward_zero(seconds, DAY)))
    if "date" in column.kind:
        moments = _later(_later(moments, months, 0), 0, days)
    carry, nanoseconds = np.divmod(moments.nanoseconds + sign * duration.nanoseconds, NANOS)
    if column.kind == "datetime":
        return moment_column(at_instants(moments.instant + seconds + carry, nanoseconds, moments.place))
    return moment_column(moments._replace(seconds=moments.seconds + seconds + carry, nanoseconds=nanoseconds))


def scaled(operation: Callable[[Any, Any], Any], column: Column, factors: Column) -> Column | None:
    """Durations multiplied or divided by numbers."""
    own, factor = _durations(column), np.asarray(numbers_in(factors))
    parts = [own.months, own.days, own.seconds, own.nanoseconds]
    if operation is operator.mul and factor.dtype.kind == "i":
        near(factor, 2**8)
        sizes = zip(parts, (MONTH, DAY, 1, 0), strict=True)
        return duration_column(
            *[near(np.asarray(part), int(np.abs(factor).max()) * size) * factor for part, size in sizes]
        )
    if (
        not factor.all()
        and operation is not operator.mul
        or factor.dtype.kind == "i"
        and np.abs(factor + 0.0).max() > 2**53
    ):
        return None
    with np.errstate(all="ignore"):
        return approximate_durations(*[operation(part, factor) for part in parts])


def approximate_durations(months: Any, days: Any, seconds: Any, nanoseconds: Any) -> Column | None:
    """`approximate_duration` for arrays of floats."""
    if not all(
        np.all(np.abs(part) < NEAR / size)
        for part, size in ((months, MONTH), (days, DAY), (seconds, 1), (nanoseconds, 1e-3))
    ):
        return None
    month, day = float(MONTH * NANOS), float(DAY * NANOS)
    days = days + (month * months - month * np.trunc(months)) / day
    seconds = seconds + (day * days - day * np.trunc(days)) / NANOS
    nanoseconds = nanoseconds + (NANOS * seconds - NANOS * np.trunc(seconds))
    return duration_column(*[part.astype(np.int64) for part in (months, days, seconds, nanoseconds)])


def between(unit: str, first: Column, second: Column) -> Column | None:
    """The durations from one column to another."""
    start, end = moments_in(first), moments_in(second)
    if first.kind == second.kind and "date" not in first.kind and unit in ("all", "seconds"):
        none = np.zeros(len(first), np.int64)
        return duration_column(none, none, end.instant - start.instant, end.nanoseconds - start.nanoseconds)
    if "date" not in first.kind or "date" not in second.kind:
        return None
    start, end = _completed(start, end), _completed(end, start)
    months = days = zeros = np.zeros(len(first), np.int64)
    if unit in ("all", "months"):
        months = toward_zero(_month_and_day(_last_whole_day(start, end)) - _month_and_day(start.days), 32)
        start = _later(start, months, 0)
    if unit in ("all", "days"):
        days = _last_whole_day(start, end) - start.days
        start = _later(start, 0, days)
    if unit in ("all", "seconds"):
        return duration_column(months, days, end.instant - start.instant, end.nanoseconds - start.nanoseconds)
    return duration_column(months, days, zeros, zeros)


def moments_in(column: Column) -> Moments:
    """The values of a temporal column that has no null and at most one zone."""
    zone = first_value(column).zone if column.kind == "datetime" else None
    return Moments.of(column.kind, _fields(column), zone)


def moment_column(moments: Moments) -> Column:
    return from_arrow(moments.kind, moments.to_arrow())


def duration_column(months: Longs, days: Longs, seconds: Longs, nanoseconds: Longs) -> Column:
    """Durations, with their nanoseconds carried into seconds."""
    carry, nanoseconds = np.divmod(nanoseconds, NANOS)
    values = records_of("duration", months=months, days=days, seconds=seconds + carry, nanoseconds=nanoseconds)
    return from_arrow("duration", values)


def _fields(column: Column) -> dict[str, Longs]:
    column = spelled_out(column)
    assert isinstance(column, Pooled)
    return {name: field.take(column.positions) for name, field in column.pool.fields.items()}


def _durations(column: Column) -> Duration:
    """A duration whose fields are arrays."""
    fields: dict[str, Any] = _fields(column)
    for name, seconds in (("months", MONTH), ("days", DAY), ("seconds", 1)):
        near(fields[name], seconds)
    return Duration(**fields)


def _later(moments: Moments, months: Any, days: Any) -> Moments:
    """The same times on the clock at later dates."""
    if not (np.any(months) or np.any(days)):
        return moments
    gain = days + (months_later(moments.days, months) - moments.days if np.any(months) else 0)
    moved = at_local_times(
        moments.kind, moments.seconds + gain * DAY, moments.nanoseconds, moments.place, moments.offset
    )
    if not moments.zone:
        return moved
    stays = (months == 0) & (days == 0)
    return moved._replace(
        seconds=np.where(stays, moments.seconds, moved.seconds), offset=np.where(stays, moments.offset, moved.offset)
    )


def _completed(moments: Moments, other: Moments) -> Moments:
    """In the zone of `other` where they have none themselves."""
    if moments.kind == "datetime" or other.kind != "datetime":
        return moments
    return at_local_times("datetime", moments.seconds, moments.nanoseconds, other.place)


def _last_whole_day(start: Moments, end: Moments) -> Longs:
    if start.kind == "datetime":
        end = at_instants(end.instant, end.nanoseconds, start.place)
    first, last, clocks = start.days, end.days, end.clock - start.clock
    return last - ((last > first) & (clocks < 0)) + ((last < first) & (clocks > 0))


def _month_and_day(days: Longs) -> Any:
    month = civil.month_of(days)
    return 32 * month + days - civil.month_start(month)
