"""Single temporal values: their fields, their arithmetic and the durations between them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import DAY, NANOS
from ....grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Time
from ....grammar_engine.values.text import format_offset
from .scalars import EvaluationError, checked, described, mismatch, type_of

TEMPORAL_KINDS = ("date", "localtime", "time", "localdatetime", "datetime")
DAY_NANOS = DAY * NANOS
_FIRST_DAY, _LAST_DAY = civil.days_of(-civil.MAX_YEAR), civil.days_of(civil.MAX_YEAR, 12, 31)

CLOCK_FIELDS = {
    "hour": (3600 * NANOS, 24),
    "minute": (60 * NANOS, 60),
    "second": (NANOS, 60),
    "millisecond": (10**6, 10**3),
    "microsecond": (10**3, 10**6),
    "nanosecond": (1, NANOS),
}
"""The nanoseconds in each field's unit, and the value at which the field starts again."""

CALENDAR_FIELDS: dict[str, Callable[[Any], Any]] = {
    "year": lambda days: civil.month_of(days) // 12,
    "quarter": lambda days: civil.month_of(days) // 3 % 4 + 1,
    "month": lambda days: civil.month_of(days) % 12 + 1,
    "day": lambda days: _day_within(1, days),
    "ordinalday": lambda days: _day_within(12, days),
    "weekyear": lambda days: civil.week_date_of(days)[0],
    "week": lambda days: civil.week_date_of(days)[1],
    **dict.fromkeys(["dayofweek", "weekday"], lambda days: (days + 3) % 7 + 1),
    **dict.fromkeys(["dayofquarter", "quarterday"], lambda days: _day_within(3, days)),
}
"""Each field of a date, from its days since 1970, which may be an array."""

DURATION_FIELDS: dict[str, Callable[[Duration], Any]] = {
    "years": lambda value: toward_zero(value.months, 12),
    "quarters": lambda value: toward_zero(value.months, 3),
    "months": lambda value: value.months,
    "weeks": lambda value: toward_zero(value.days, 7),
    "days": lambda value: value.days,
    "hours": lambda value: toward_zero(value.seconds, 3600),
    "minutes": lambda value: toward_zero(value.seconds, 60),
    "seconds": lambda value: value.seconds,
    "milliseconds": lambda value: value.seconds * 10**3 + value.nanoseconds // 10**6,
    "microseconds": lambda value: value.seconds * 10**6 + value.nanoseconds // 10**3,
    "nanoseconds": lambda value: value.seconds * NANOS + value.nanoseconds,
    "quartersofyear": lambda value: _remainder(toward_zero(value.months, 3), 4),
    "monthsofquarter": lambda value: _remainder(value.months, 3),
    "monthsofyear": lambda value: _remainder(value.months, 12),
    "daysofweek": lambda value: _remainder(value.days, 7),
    "minutesofhour": lambda value: _remainder(toward_zero(value.seconds, 60), 60),
    "secondsofminute": lambda value: _remainder(value.seconds, 60),
    "millisecondsofsecond": lambda value: value.nanoseconds // 10**6,
    "microsecondsofsecond": lambda value: value.nanoseconds // 10**3,
    "nanosecondsofsecond": lambda value: value.nanoseconds,
}
"""Each field of a duration, whose own fields may be arrays."""


class Moment(NamedTuple):
    """Any temporal value as what the local calendar and clock show. What its kind lacks is None."""

    days: int | None
    clock: int | None  # nanoseconds since midnight
    offset: int | None = None
    zone: str | None = None

    @property
    def place(self) -> str | int | None:
        """The zone's name, or else the offset."""
        return self.zone or self.offset

    @property
    def local(self) -> int:
        """Nanoseconds on the local time line."""
        return (self.days or 0) * DAY_NANOS + (self.clock or 0)

    @property
    def instant(self) -> int:
        """Nanoseconds on UTC's time line."""
        return self.local - (self.offset or 0) * NANOS


def moment_of(value: Any) -> Moment:
    """A temporal value taken apart."""
    match value:
        case Date():
            return Moment(value.days, None)
        case LocalTime():
            return Moment(None, value.nanoseconds)
        case Time():
            return Moment(None, value.nanoseconds, value.offset)
        case LocalDateTime():
            return Moment(*divmod(value.seconds * NANOS + value.nanoseconds, DAY_NANOS))
        case DateTime():
            days, clock = divmod((value.seconds + value.offset) * NANOS + value.nanoseconds, DAY_NANOS)
            return Moment(days, clock, value.offset, value.zone)
    raise mismatch("a temporal value", value)


def build(kind: str, local: int, place: str | int | None = None, preferred_offset: int | None = None) -> Any:
    """The value of a temporal kind at some nanoseconds on the local time line."""
    if kind == "localtime":
        return LocalTime(local % DAY_NANOS)
    if kind == "time":
        return Time(local % DAY_NANOS, civil.offset_now(place or 0))
    if not _FIRST_DAY <= local // DAY_NANOS <= _LAST_DAY:
        raise EvaluationError("the year is out of range")
    if kind == "date":
        return Date(local // DAY_NANOS)
    seconds, nanoseconds = divmod(local, NANOS)
    if kind == "localdatetime":
        return LocalDateTime(seconds, nanoseconds)
    return civil.at_local_time(seconds, nanoseconds, place or 0, preferred_offset)


def at_instant(instant: int, place: str | int | None) -> DateTime:
    """The datetime at some nanoseconds on UTC's time line."""
    build("date", instant)
    return civil.at_instant(instant // NANOS, instant % NANOS, place or 0)


def temporal_field(value: Any, key: str) -> Any:
    """`value.key`"""
    moment, name = moment_of(value), key.lower()
    if moment.clock is not None and name in CLOCK_FIELDS:
        return moment.clock // CLOCK_FIELDS[name][0] % CLOCK_FIELDS[name][1]
    if moment.days is not None and name in CALENDAR_FIELDS:
        return CALENDAR_FIELDS[name](moment.days)
    fields: dict[str, Any] = {}
    if moment.offset is not None:
        text, minutes = format_offset(moment.offset), toward_zero(moment.offset, 60)
        fields = {
            "timezone": moment.zone or text,
            "offset": text,
            "offsetminutes": minutes,
            "offsetseconds": moment.offset,
        }
    if type(value) is DateTime and name in ("epochseconds", "epochmillis"):
        milliseconds = checked(moment.instant // 10**6)
        return toward_zero(milliseconds, 1000) if name == "epochseconds" else milliseconds
    if name not in fields:
        raise EvaluationError(f"{described(type_of(value))} has no field {key}")
    return fields[name]


def duration_field(value: Duration, key: str) -> int:
    """`value.key`"""
    if key.lower() not in DURATION_FIELDS:
        raise EvaluationError(f"a duration has no field {key}")
    return checked(DURATION_FIELDS[key.lower()](value))


def add_duration(value: Any, duration: Duration, sign: int) -> Any:
    """A temporal value or duration plus (1) or minus (-1) a duration. Months go first, then days, then seconds."""
    months, days = sign * duration.months, sign * duration.days
    nanoseconds = sign * (duration.seconds * NANOS + duration.nanoseconds)
    if type(value) is Duration:
        nanoseconds += value.seconds * NANOS + value.nanoseconds
        return civil.duration_of(value.months + months, value.days + days, nanoseconds)
    kind, moment = type_of(value), moment_of(value)
    if kind == "date":
        days, nanoseconds = days + sign * toward_zero(duration.seconds, DAY), 0
    if moment.days is not None:
        moment = _later(_later(moment, months, 0), 0, days)
    if kind == "datetime":
        return at_instant(moment.instant + nanoseconds, moment.place)
    return build(kind, moment.local + nanoseconds, moment.place)


def scale_duration(duration: Duration, operation: Callable[[Any, Any], Any], number: float) -> Duration:
    """A duration multiplied or divided by a number."""
    parts = (duration.months, duration.days, duration.seconds, duration.nanoseconds)
    months, days, seconds, nanoseconds = (operation(part, number) for part in parts)
    if type(months) is int:
        return civil.duration_of(months, days, seconds * NANOS + nanoseconds)
    return civil.approximate_duration(months, days, seconds, nanoseconds)


def between(unit: str, first: Any, second: Any) -> Duration:
    """The duration from one value to another: in `months`, `days` or `seconds` alone, or in `all` three."""
    start, end = moment_of(first), moment_of(second)
    if unit in ("months", "days") and (start.days is None or end.days is None):
        if start.days is end.days is None:
            raise EvaluationError(f"times of day have no {unit} between them")
        return Duration(0, 0, 0, 0)
    both_dated = start.days is not None and end.days is not None
    start, end = _completed(start, end), _completed(end, start)
    months = days = 0
    if both_dated and unit in ("all", "months"):
        months = _whole_months(start, _last_whole_day(start, end))
        start = _later(start, months, 0)
    if both_dated and unit in ("all", "days"):
        days = _last_whole_day(start, end) - (start.days or 0)
        start = _later(start, 0, days)
    return civil.duration_of(months, days, end.instant - start.instant if unit in ("all", "seconds") else 0)


def toward_zero(number: Any, divisor: int) -> Any:
    """Java's division, of one integer or an array."""
    return (number + (number < 0) * (divisor - 1)) // divisor


def _remainder(number: Any, divisor: int) -> Any:
    return number - divisor * toward_zero(number, divisor)


def _day_within(months: int, days: Any) -> Any:
    return days - civil.month_start(civil.month_of(days) // months * months) + 1


def _later(moment: Moment, months: int, days: int) -> Moment:
    """The same time on the clock at a later date."""
    if not (months or days):
        return moment
    moved = moment._replace(days=civil.add_months(moment.days or 0, months) + days)
    return moment_of(build("datetime", moved.local, moved.zone, moved.offset)) if moved.zone else moved


def _completed(moment: Moment, other: Moment) -> Moment:
    """With the date and the zone of `other` where it has none itself."""
    moment = moment._replace(days=other.days if moment.days is None else moment.days)
    if moment.offset is None and other.offset is not None:
        return moment_of(build("datetime", moment.local, other.place))
    return moment


def _last_whole_day(start: Moment, end: Moment) -> int:
    """The date of `end` in the zone of `start`, less a day that is not complete."""
    if start.offset is not None:
        end = moment_of(at_instant(end.instant, start.place))
    first, last, clocks = start.days or 0, end.days or 0, (end.clock or 0) - (start.clock or 0)
    return last - (last > first and clocks < 0) + (last < first and clocks > 0)


def _whole_months(start: Moment, days: int) -> int:
    first, last = (32 * (12 * year + month) + day for year, month, day in map(civil.date_of, (start.days or 0, days)))
    return int(toward_zero(last - first, 32))
