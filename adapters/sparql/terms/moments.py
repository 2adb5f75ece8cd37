"""XML Schema's dates and times, for any year and any precision."""

import re
from calendar import monthrange
from datetime import date
from decimal import Context
from fractions import Fraction
from typing import NamedTuple

from .terms import XSD

_YEAR, _MONTH, _DAY = r"(?P<year>-?(?:[1-9]\d{4,15}|\d{4}))", r"-(?P<month>\d\d)", r"-(?P<day>\d\d)"
_TIME = r"(?P<hour>\d\d):(?P<minute>[0-5]\d):(?P<second>[0-5]\d(?:\.\d{1,100})?)"
_ZONE = r"(?P<zone>Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?"
_FORMS = {
    "dateTime": f"{_YEAR}{_MONTH}{_DAY}T{_TIME}",
    "date": _YEAR + _MONTH + _DAY,
    "time": _TIME,
    "gYearMonth": _YEAR + _MONTH,
    "gYear": _YEAR,
}
MOMENT_FORMS = {f"^^{XSD}{name}": re.compile(form + _ZONE, re.ASCII) for name, form in _FORMS.items()}

DAY = 86_400
_CYCLE_YEARS, _CYCLE_DAYS = 400, 146_097  # after which the calendar repeats
_WIDEST_ZONE = 14 * 3600


class Moment(NamedTuple):
    space: str
    fields: dict[str, str]  # those of year, month, day, hour, minute, second and zone that it has
    instant: Fraction  # in seconds; without a zone, as if in UTC
    offset: int | None  # minutes east of UTC


def parse_moment(text: str, space: str) -> Moment | None:
    """The value of a lexical form, or None where it is ill-formed."""
    found = MOMENT_FORMS[space].fullmatch(text)
    if found is None:
        return None
    fields = {name: value for name, value in found.groupdict().items() if value}
    cycles, year = divmod(int(fields.get("year", 1)) - 1, _CYCLE_YEARS)
    clock = 3600 * int(fields.get("hour", 0)) + 60 * int(fields.get("minute", 0)) + Fraction(fields.get("second", 0))
    try:
        days = date(year + 1, int(fields.get("month", 1)), int(fields.get("day", 1))).toordinal()
    except ValueError:
        return None
    if clock > DAY:
        return None
    if clock == DAY:  # 24:00:00 is the first moment of the next day
        fields["hour"], clock, days = "00", Fraction(0), days + ("day" in fields)
        if "day" in fields:
            following = date.fromordinal(days)
            full_year = cycles * _CYCLE_YEARS + following.year
            fields |= {"year": str(full_year), "month": str(following.month), "day": str(following.day)}
    zone = fields.get("zone")
    offset = None if zone is None else 0 if zone == "Z" else int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[4:]))
    return Moment(space, fields, DAY * (days + cycles * _CYCLE_DAYS) + clock - 60 * (offset or 0), offset)


def compare_moments(left: Moment, right: Moment) -> int | None:
    """-1, 0 or 1; None where it depends on the zone that one of them lacks."""
    gap = left.instant - right.instant
    if (left.offset is None) != (right.offset is None) and abs(gap) <= _WIDEST_ZONE:
        return None
    return (gap > 0) - (gap < 0)


def after_months(instant: Fraction, months: int) -> Fraction:
    """The same day and time some months later, or the last day of that month where it is shorter."""
    days, clock = divmod(instant, DAY)
    year, month, day = _calendar_day(days)
    year, month = divmod(12 * year + month - 1 + months, 12)
    cycles, year = divmod(year - 1, _CYCLE_YEARS)
    day = min(day, monthrange(year + 1, month + 1)[1])
    return DAY * (date(year + 1, month + 1, day).toordinal() + cycles * _CYCLE_DAYS) + clock


def moment_text(local: Fraction, offset: int | None, space: str) -> str:
    """The lexical form for an instant that is counted in the zone `offset`."""
    minutes, seconds = divmod(local, 60)
    year, month, day = _calendar_day(minutes // 1440)
    day_text = f"{'-' * (year < 0)}{abs(year):04}-{month:02}-{day:02}"
    time = f"{minutes // 60 % 24:02}:{minutes % 60:02}:{'0' * (seconds < 10)}{seconds_text(seconds)}"
    zone = "" if offset is None else "Z"
    if offset:
        zone = f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
    return moment_part(day_text, time, space) + zone


def moment_part(day: str, time: str, space: str) -> str:
    """What a datatype keeps of the texts of a day and a time."""
    parts = {"dateTime": f"{day}T{time}", "date": day, "time": time, "gYearMonth": day[:-3], "gYear": day[:-6]}
    return parts[space.partition("#")[2]]


def seconds_text(seconds: Fraction) -> str:
    return format(Context(prec=200).divide(seconds.numerator, seconds.denominator), "f")


def _calendar_day(ordinal: int) -> tuple[int, int, int]:
    cycles, rest = divmod(ordinal - 1, _CYCLE_DAYS)
    day = date.fromordinal(rest + 1)
    return day.year + cycles * _CYCLE_YEARS, day.month, day.day
