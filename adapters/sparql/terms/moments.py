"""XML Schema's dates and times, for any year and any precision."""

import re
from decimal import Context
from fractions import Fraction
from typing import NamedTuple

from ....grammar_engine.values.calendar import DAY, date_of, month_of, month_start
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

_WIDEST_ZONE = 14 * 3600


class Moment(NamedTuple):
    space: str
    fields: dict[str, str]  # those of year, month, day, hour, minute, second and zone that it has
    instant: Fraction  # in seconds since 1970; without a zone, as if in UTC
    offset: int | None  # minutes east of UTC


def parse_moment(text: str, space: str) -> Moment | None:
    """The value of a lexical form, or None where it is ill-formed."""
    found = MOMENT_FORMS[space].fullmatch(text)
    if found is None:
        return None
    fields = {name: value for name, value in found.groupdict().items() if value}
    clock = 3600 * int(fields.get("hour", 0)) + 60 * int(fields.get("minute", 0)) + Fraction(fields.get("second", 0))
    year, month, day = (int(fields.get(name, 1)) for name in ("year", "month", "day"))
    days = month_start(12 * year + month - 1) + day - 1
    if date_of(days) != (year, month, day) or clock > DAY:
        return None
    if clock == DAY:  # 24:00:00 is the first moment of the next day
        fields["hour"], clock, days = "00", Fraction(0), days + ("day" in fields)
        if "day" in fields:
            fields |= zip(("year", "month", "day"), map(str, date_of(days)), strict=True)
    zone = fields.get("zone")
    offset = None if zone is None else 0 if zone == "Z" else int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[4:]))
    return Moment(space, fields, DAY * days + clock - 60 * (offset or 0), offset)


def compare_moments(left: Moment, right: Moment) -> int | None:
    """-1, 0 or 1; None where it depends on the zone that one of them lacks."""
    gap = left.instant - right.instant
    if (left.offset is None) != (right.offset is None) and abs(gap) <= _WIDEST_ZONE:
        return None
    return (gap > 0) - (gap < 0)


def after_months(instant: Fraction, months: int) -> Fraction:
    """The same day and time some months later, or the last day of that month where it is shorter."""
    days, clock = divmod(instant, DAY)
    month = month_of(days)
    first, following = month_start(month + months), month_start(month + months + 1)
    return Fraction(DAY * min(first + days - month_start(month), following - 1) + clock)


def moment_text(local: Fraction, offset: int | None, space: str) -> str:
    """The lexical form for an instant that is counted in the zone `offset`."""
    minutes, seconds = divmod(local, 60)
    year, month, day = date_of(minutes // 1440)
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
