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
from ..values.assemble import Piece, from_arrow, spelled_out
from ..values.columns import Column, Constant, Maps, Pooled
from ..values.temporal import CALENDAR_FIELDS, CLOCK_FIELDS, TEMPORAL_KINDS
from ..values.temporal_constructors import (
    DATE_FORMS,
    DATE_UNITS,
    DURATION_UNITS,
    EPOCH_UNITS,
    KEYS,
    default_place,
    source_key,
    start_of,
)
from .rules import numbers_in
from .temporal_columns import approximate_durations, duration_column, moment_column, moments_in

_CLOCKS = [{"hour", "minute", "second"} | {name} for name in ("second", "millisecond", "microsecond", "nanosecond")]
_CLOCKS += [{"hour", "minute"}, {"hour"}, set()]
_DATE_FIELDS = {"year": (-30_000, 30_000), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31)}
_DATE_FIELDS |= {"dayofweek": (1, 7), "dayofquarter": (1, 92), "ordinalday": (1, 366)}


def construct(kind: str, now: Column, source: Column) -> Column | list[Piece] | None:
    """`date(source)` and its like."""
    if source.kind == kind:
        return source
    if isinstance(source, Pooled) and source.kind == "string":
        if "timezone" in KEYS[kind] and default_place():
            return None
        rows, values = parse_usual(kind, source.to_arrow())
        return [(rows, from_arrow(kind, values))]
    if source.kind in TEMPORAL_KINDS:
        source = Maps({source_key(kind): source}, len(source))
    return by_alike_rows(lambda maps: _from_fields(kind, _lowered(maps)), source) if isinstance(source, Maps) else None


def truncate(kind: str, unit: Column, column: Column, *fields: Column) -> Column | None:
    """`date.truncate(unit, value)` and its like."""
    if not isinstance(unit, Constant) or ("date" not in column.kind if "date" in kind else column.kind == "date"):
        return None
    moments, name = moments_in(column), unit.value.lower()
    if name in DATE_UNITS and "date" in kind:
        seconds, nanoseconds = start_of(name, moments.days) * DAY, np.zeros(len(column), np.int64)
    elif name in CLOCK_FIELDS and name != "nanosecond" and "date" not in (kind, column.kind):
        clock = moments.clock // CLOCK_FIELDS[name][0] * CLOCK_FIELDS[name][0]
        seconds, nanoseconds = moments.days * DAY + clock // NANOS, clock % NANOS
    else:
        return None
    given = spelled_out(fields[0]) if fields else None
    if given is not None:
        changes = _lowered(given) if isinstance(given, Maps) else {"": given}
        if not changes.keys() <= KEYS[kind] & {*_DATE_FIELDS, "hour", "minute", "second"}:
            return None
        seconds = _days(changes, seconds // DAY) * DAY + _clock(changes, seconds % DAY * NANOS) // NANOS
    place = moments.offset if kind == "time" else moments.place
    return moment_column(
        at_local_times(kind, seconds, nanoseconds, place if _is_zoned(column.kind) else _default(kind))
    )


def from_epoch_milliseconds(milliseconds: Column) -> Column | None:
    return _from_fields("datetime", {"epochmillis": milliseconds, "timezone": Constant("Z", len(milliseconds))})


def from_epoch(seconds: Column, nanoseconds: Column) -> Column:
    carry, rest = np.divmod(_integers(nanoseconds), NANOS)
    return moment_column(at_instants(near(_integers(seconds)) + carry, rest, 0))


def make_duration(source: Column) -> Column | list[Piece] | None:
    """`duration(source)`"""
    if isinstance(source, Pooled):
        rows, values = parse_usual("duration", source.to_arrow())
        return [(rows, from_arrow("duration", values))]
    return by_alike_rows(_duration_from_fields, source)


def _duration_from_fields(source: Column) -> Column | None:
    fields = _lowered(source) if isinstance(source, Maps) else {}
    if not fields or not fields.keys() <= DURATION_UNITS.keys():
        return None
    has_floats = any(column.kind == "float" for column in fields.values())
    totals = np.zeros((4, len(source)), np.float64 if has_floats else np.int64)
    for name, (place, factor) in DURATION_UNITS.items():
        if (column := fields.get(name)) is not None:
            size = factor * (MONTH, DAY, 1, 1e-3 if has_floats else 1e-6)[place]
            with np.errstate(all="ignore"):
                totals[place] += (
                    numbers_in(column) if column.kind == "float" else near(_integers(column), size)
                ) * factor
    return approximate_durations(*totals) if has_floats else duration_column(*totals)


def _lowered(maps: Maps) -> dict[str, Column]:
    return {key.lower(): field for key, field in maps.fields.items()}


def _from_fields(kind: str, fields: dict[str, Column]) -> Column | None:
    if not fields.keys() <= KEYS[kind]:
        return None
    if "datetime" in fields and len(fields) > 1 and isinstance(default_place(), str):
        return None
    zone, place = fields.pop("timezone", None), None
    if zone is not None:
        if not isinstance(zone, Constant) or zone.kind != "string":
            return None
        place = civil.offset_now(zone_of(zone.value)) if kind == "time" else zone_of(zone.value)
    if len(fields) == 1 and fields.keys() <= EPOCH_UNITS.keys():
        ((name, column),) = fields.items()
        per_second = NANOS // EPOCH_UNITS[name]
        seconds, rest = np.divmod(_integers(column), per_second)
        return moment_column(at_instants(near(seconds), rest * EPOCH_UNITS[name], _default(kind, place)))
    if fields.keys() in ({"datetime"}, {"time"}) and (kind != "time" or place is None):
        ((name, column),) = fields.items()
        if column.kind not in TEMPORAL_KINDS or name not in column.kind or ("date" in kind and name == "time"):
            return None
        return moment_column(_converted(kind, moments_in(column), place))
    if fields.keys() & EPOCH_UNITS.keys() or not fields:
        return None
    dated, timed = (_selected(fields, part) for part in ("date", "time"))
    has_clock = timed is not None or not fields.keys().isdisjoint(CLOCK_FIELDS)
    is_zoned = timed is not None and _is_zoned(timed.kind) and "timezone" in KEYS[kind]
    if ("date" not in kind and not has_clock) or (is_zoned and place is not None):
        return None
    zeros = np.zeros(len(next(iter(fields.values()))), np.int64)
    days = _days(fields, dated and dated.days, has_clock) if "date" in kind else zeros
    seconds, nanoseconds = np.divmod(zeros + _clock(fields, timed and timed.clock), NANOS)
    if timed is not None and is_zoned:
        place = timed.offset if kind == "time" else timed.place
    return moment_column(at_local_times(kind, days * DAY + seconds, nanoseconds, _default(kind, place)))


def _is_zoned(kind: str) -> bool:
    return kind in ("time", "datetime")


def _default(kind: str, place: Any = None) -> Any:
    """`place`, or else what a value of this kind gets that names none."""
    if place is not None:
        return place
    return default_place() if kind == "datetime" else civil.offset_now(default_place()) if kind == "time" else 0


def _selected(fields: dict[str, Column], part: str) -> Moments | None:
    """The values from which the `date` or the `time` is to be taken."""
    column = fields.get(part, fields.get("datetime"))
    if column is not None and (column.kind not in TEMPORAL_KINDS or part not in column.kind):
        raise UnusualError
    return None if column is None else moments_in(column)


def _converted(kind: str, source: Moments, place: Any) -> Moments:
    if kind != "datetime":
        offset = source.offset if _is_zoned(source.kind) else _default(kind)
        return source._replace(kind=kind, zone=None, offset=offset if kind == "time" else 0)
    if source.kind != "datetime":
        return at_local_times(kind, source.seconds, source.nanoseconds, _default(kind, place))
    found = at_local_times(kind, source.seconds, source.nanoseconds, source.place)
    return found if place is None else at_instants(found.instant, found.nanoseconds, place)


def _days(fields: dict[str, Column], base: Longs | None, complete: bool = False) -> Any:
    """The dates that the fields give, taking what they leave out from `base`."""
    given = fields.keys() & _DATE_FIELDS.keys()
    form = next((form for form in DATE_FORMS if given <= set(form)), None)
    if not given and base is not None:
        return base
    if form is None or (base is None and given != set(form if complete else form[: max(len(given), 1)])):
        raise UnusualError
    year, *rest = (
        _within(fields[name], *_DATE_FIELDS[name])
        if name in given
        else (1 if base is None else CALENDAR_FIELDS["weekyear" if name == "year" and "week" in form else name](base))
        for name in form
    )
    if "week" in form:
        fourth = civil.month_start(12 * year) + 3
        days = fourth - (fourth + 3) % 7 + 7 * (rest[0] - 1) + rest[1] - 1
        fits = civil.week_date_of(days)[0] == year
    else:
        months = {"month": 1, "quarter": 3, "ordinalday": 12}[form[1]]
        month = 12 * year + (months * (rest[0] - 1) if len(rest) > 1 else 0)
        days, end = civil.month_start(month) + rest[-1] - 1, civil.month_start(month + months)
        if base is not None and months == 1 and "day" not in given:  # a day that the month lacks becomes its last
            days = np.minimum(days, end - 1)
        fits = (days < end) & (base is None or months != 3 or "dayofquarter" in given)
    if not np.all(fits):
        raise UnusualError
    return days


def _clock(fields: dict[str, Column], base: Longs | None) -> Any:
    """The times of day that the fields give, taking what they leave out from `base`."""
    given = fields.keys() & CLOCK_FIELDS.keys()
    if len(given - {"hour", "minute", "second"}) > 1 or (base is None and given not in _CLOCKS):
        raise UnusualError
    clock: Any = 0 if base is None else base
    for name in given:
        unit, end = CLOCK_FIELDS[name]
        old = clock % NANOS if unit < NANOS else clock // unit % end * unit
        clock = clock - old + _within(fields[name], 0, end - 1) * unit
    return clock


def _integers(column: Column) -> Longs:
    if column.kind != "integer":
        raise UnusualError
    return np.broadcast_to(numbers_in(column), len(column))


def _within(column: Column, least: int, most: int) -> Longs:
    numbers = _integers(column)
    if numbers.min() < least or numbers.max() > most:
        raise UnusualError
    return numbers
