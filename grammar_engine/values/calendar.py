"""The Gregorian calendar and time zones for all the years that Neo4j allows, where `datetime` stops at 1 and 9999."""

import re
import time
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from .kinds import DateTime, Duration

NANOS = 10**9
DAY = 86_400
MONTH = 2_629_746  # the seconds of an average month
MAX_YEAR = 999_999_999
_CYCLE = 146_097  # the days of 400 years, after which dates and weekdays repeat
_MARCH_OF_YEAR_0 = 719_468  # days before 1970
_EPOCH = datetime(1970, 1, 1)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_OFFSET = re.compile(r"([+-])(\d\d?)(?::?(\d\d)(?::?(\d\d))?)?", re.ASCII)
_PREFIXED_OFFSET = re.compile(r"(?:GMT|UTC|UT)([+-].+)")


def days_of(year: int, month: int = 1, day: int = 1) -> int:
    """Days since 1970-01-01. Raises ValueError for a date that does not exist."""
    if abs(year) > MAX_YEAR:
        raise ValueError(f"the year {year} is out of range")
    cycles, within = divmod(year - 1, 400)
    return date(within + 1, within_range("month", month, 1, 12), within_range("day", day, 1, 31)).toordinal() + (
        cycles * _CYCLE - _EPOCH_ORDINAL
    )


def month_of(days: Any) -> Any:
    """`12 * year + month - 1` for days since 1970-01-01, which may be an array."""
    days = days + _MARCH_OF_YEAR_0  # with years that start in March, a leap day comes last
    cycle = days // _CYCLE
    within = days - cycle * _CYCLE
    year = (within - within // 1460 + within // 36_524 - within // (_CYCLE - 1)) // 365
    day = within - (365 * year + year // 4 - year // 100)
    return 12 * (400 * cycle + year) + (5 * day + 2) // 153 + 2


def month_start(month: Any) -> Any:
    """The first day of what `month_of` gives."""
    year = (month - 2) // 12
    day = (153 * (month - 2 - 12 * year) + 2) // 5
    return 365 * year + year // 4 - year // 100 + year // 400 + day - _MARCH_OF_YEAR_0


def date_of(days: Any) -> tuple[Any, Any, Any]:
    """The year, month and day, of one date or an array."""
    month = month_of(days)
    return month // 12, month % 12 + 1, days - month_start(month) + 1


def week_date_of(days: Any) -> tuple[Any, Any, Any]:
    """The ISO week's year, the week and the weekday, Monday being 1, of one date or an array."""
    weekday = (days + 3) % 7 + 1
    thursday = days - weekday + 4
    year = month_of(thursday) // 12
    return year, (thursday - month_start(12 * year)) // 7 + 1, weekday


def days_of_week_date(year: int, week: int = 1, weekday: int = 1) -> int:
    """The inverse of `week_date_of`."""
    fourth = days_of(year, 1, 4)
    days = fourth - (fourth + 3) % 7 + 7 * (week - 1) + within_range("dayOfWeek", weekday, 1, 7) - 1
    if week_date_of(days)[0] != year:
        raise ValueError(f"the year {year} has no week {week}")
    return days


def days_of_quarter_date(year: int, quarter: int, day: int = 1) -> int:
    """Days since 1970-01-01 of a day counted from the start of a quarter."""
    first = days_of(year, 3 * within_range("quarter", quarter, 1, 4) - 2)
    return first + within_range("dayOfQuarter", day, 1, add_months(first, 3) - first) - 1


def days_of_ordinal_date(year: int, day: int) -> int:
    """Days since 1970-01-01 of a day counted from the start of a year."""
    first = days_of(year)
    return first + within_range("ordinalDay", day, 1, days_of(year, 12, 31) - first + 1) - 1


def add_months(days: int, months: int) -> int:
    """The same day of a later month, or that month's last day."""
    year, month, day = date_of(days)
    year, month = divmod(12 * year + month - 1 + months, 12)
    length = 31 if month == 11 else days_of(year, month + 2) - days_of(year, month + 1)
    return days_of(year, month + 1, min(day, length))


def nanoseconds_of(hour: int, minute: int, second: int, nanosecond: int) -> int:
    """Nanoseconds since midnight. Raises ValueError for a time that does not exist."""
    minutes = 60 * within_range("hour", hour, 0, 23) + within_range("minute", minute, 0, 59)
    seconds = 60 * minutes + within_range("second", second, 0, 59)
    return seconds * NANOS + within_range("nanosecond", nanosecond, 0, NANOS - 1)


def within_range(name: str, value: int, least: int, most: int) -> int:
    """`value`, or a ValueError that names it."""
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {value}")
    return value


def fixed_offset(zone: str) -> int | None:
    """The seconds east of UTC for `Z` or `+01:00`; None for a zone's name."""
    if zone in ("Z", "z"):
        return 0
    if not (found := _OFFSET.fullmatch(zone)):
        return None
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[1:])
    offset = 3600 * hours + 60 * within_range("minute", minutes, 0, 59) + within_range("second", seconds, 0, 59)
    if offset > 18 * 3600:
        raise ValueError(f"the offset {zone} is more than 18 hours")
    return -offset if found[1] == "-" else offset


def at_instant(seconds: int, nanoseconds: int, zone: str | int) -> DateTime:
    """A moment since 1970-01-01T00:00 UTC, as seen in a named zone or at an offset."""
    if isinstance(zone, int):
        return DateTime(seconds, nanoseconds, zone)
    rules = zone_rules(zone)
    local = rules.fromutc(_like(seconds).replace(tzinfo=rules))
    return DateTime(seconds, nanoseconds, _offset_of(local), zone)


def offset_now(zone: str | int) -> int:
    """A zone's present offset, which is what a time of day without a date gets."""
    return at_instant(int(time.time()), 0, zone).offset


def at_local_time(seconds: int, nanoseconds: int, zone: str | int, preferred_offset: int | None = None) -> DateTime:
    """The moment at which a zone's clocks show a time. Of two it is the earlier; a skipped time moves forward."""
    if isinstance(zone, int):
        return DateTime(seconds - zone, nanoseconds, zone)
    local = _like(seconds).replace(tzinfo=zone_rules(zone))
    first, second = _offset_of(local), _offset_of(local.replace(fold=1))
    offset = second if second == preferred_offset and second < first else first
    return at_instant(seconds - offset, nanoseconds, zone)


@lru_cache(1024)
def zone_rules(name: str) -> tzinfo:
    """The rules of a zone such as `Europe/Paris` or `GMT+02:00`. Raises ValueError for an unknown name."""
    if (prefixed := _PREFIXED_OFFSET.fullmatch(name)) and (offset := fixed_offset(prefixed[1])) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo("UTC" if name == "UT" else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}") from None


def duration_of(months: int, days: int, nanoseconds: int) -> Duration:
    """A duration with its nanoseconds carried into seconds. Raises ValueError where Neo4j cannot hold it."""
    seconds, nanoseconds = divmod(nanoseconds, NANOS)
    if not all(
        -(2**63) <= part < 2**63 for part in (months * MONTH, days * DAY, months * MONTH + days * DAY + seconds)
    ):
        raise ValueError("the duration is too long")
    return Duration(months, days, seconds, nanoseconds)


def approximate_duration(months: float, days: float, seconds: float, nanoseconds: float) -> Duration:
    """A duration whose fractions spill into the next smaller unit, rounded at each step as Neo4j rounds them."""
    month, day = MONTH * NANOS, DAY * NANOS
    try:
        days += (month * float(months) - float(month * int(months))) / day
        seconds += (day * days - float(day * int(days))) / NANOS
        nanoseconds += NANOS * seconds - float(NANOS * int(seconds))
        return duration_of(int(months), int(days), int(seconds) * NANOS + int(nanoseconds))
    except OverflowError:
        raise ValueError("the duration is too long") from None


def _like(seconds: int) -> datetime:
    """A time within `datetime`'s years at which every zone has the same rules as at `seconds`."""
    cycle = _CYCLE * DAY
    if not -3 * cycle <= seconds < 3 * cycle:
        seconds = seconds % cycle + (2 * cycle if seconds > 0 else -3 * cycle)
    return _EPOCH + timedelta(seconds=seconds)


def _offset_of(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())
