"""Neo4j's spellings of property values, read and written exactly for any year and zone."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from . import calendar as civil
from .calendar import DAY, NANOS
from .kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time

CRS_NAMES = {7203: "cartesian", 9157: "cartesian-3d", 4326: "wgs-84", 4979: "wgs-84-3d"}
_SRIDS = {name: srid for srid, name in CRS_NAMES.items()}

_FLAGS = re.ASCII | re.IGNORECASE
_COMPACT_DATE = re.compile(r"(\d{4})(?:(\d\d)(\d\d)?|W(\d\d)(\d)?|Q(\d)(\d\d)?|(\d{3}))", _FLAGS)
_DASHED_DATE = re.compile(
    r"(\d{4}|[+-]\d{1,9})(?:-(\d\d?)(?:-(\d\d?))?|-?W(\d\d?)(?:-(\d))?|-?Q(\d)(?:-(\d\d?))?|-(\d{3}))?", _FLAGS
)
_COLON_TIME = re.compile(r"(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:[.,](\d{1,9}))?)?)?", _FLAGS)
_COMPACT_TIME = re.compile(r"(\d\d)(?:(\d\d)(?:(\d\d)(?:[.,](\d{1,9}))?)?)?", _FLAGS)
_ZONED_TIME = re.compile(r"([\d:.,]+)(Z|[+-]\d\d[\d:]*)?(?:\[([^\]]+)\])?", _FLAGS)
_AMOUNT = r"(?:([+-]?\d+(?:[.,]\d+)?){})?"
_DURATION = re.compile(
    "([+-]?)P" + "".join(map(_AMOUNT.format, "YMWD")) + "(?:T(?=.)" + "".join(map(_AMOUNT.format, "HMS")) + ")?", _FLAGS
)
_DURATION_AS_DATE = re.compile(r"([+-]?)P(?:(\d{4})(-?)(\d\d)\3(\d\d))?(?:T([\d:.,]+))?", _FLAGS)
_POINT = re.compile(r"(?:point\s*\()?\s*\{(.*)\}\s*\)?", _FLAGS | re.DOTALL)


def parse_value(kind: str, text: str, *, zone: str | None = None, crs: str | None = None) -> Any:
    """The date, localtime, time, localdatetime, datetime, duration or point that `text` spells.

    `zone` (else UTC) and `crs` apply where the text names none. Raises ValueError, which quotes the text.
    """
    try:
        if kind == "point":
            return _point(text.strip(), crs)
        if kind in ("time", "datetime"):
            return (_time if kind == "time" else _datetime)(text.strip(), zone_of(zone or "Z"))
        return _PARSERS[kind](text.strip())
    except ValueError as error:
        raise ValueError(f"{text!r} is not a {kind}" + (f": {error}" if str(error) else "")) from None


def format_value(value: object) -> str:
    """What Cypher's `toString` gives for a boolean, number, string, temporal value, duration or point."""
    return _FORMATTERS[type(value)](value)


def zone_of(text: str) -> str | int:
    """An offset's seconds, or a zone's name once it is known to exist."""
    offset = civil.fixed_offset(text)
    if offset is not None:
        return offset
    civil.zone_rules(name := text.replace(" ", "_"))
    return name


def make_point(fields: dict[str, Any], default_crs: str | None = None) -> Point:
    """A point from x, y, z or longitude, latitude, height, with a crs or srid. Raises ValueError if they do not fit."""
    geographic = "x" not in fields and "y" not in fields
    x, y = (fields.get(name) for name in (("longitude", "latitude") if geographic else "xy"))
    z = fields.get("z", fields.get("height") if geographic else None)
    if x is None or y is None:
        raise ValueError("a point needs x and y, or longitude and latitude")
    if "crs" in fields and "srid" in fields:
        raise ValueError("a point takes a crs or an srid, not both")
    implied = ("wgs-84" if geographic else "cartesian") + ("" if z is None else "-3d")
    system = fields.get("srid", fields.get("crs", default_crs or implied))
    srid = _SRIDS.get(str(system).lower()) or (int(system) if str(system).isdigit() else 0)
    if srid not in CRS_NAMES:
        raise ValueError(f"unknown coordinate system {system!r}")
    name, x, y = CRS_NAMES[srid], float(x), float(y)
    if name.endswith("3d") != (z is not None) or (geographic and not name.startswith("wgs")):
        raise ValueError(f"the coordinates do not fit {name}")
    if not all(math.isfinite(float(coordinate)) for coordinate in (x, y, z or 0)):
        raise ValueError("a point's coordinates must be finite")
    if name.startswith("wgs"):
        if abs(y) > 90:
            raise ValueError(f"a latitude must be from -90 to 90, not {y}")
        if abs(x) > 180:
            x -= math.copysign(360 * math.ceil((abs(x) - 180) / 360), x)
    return Point(srid, x, y, None if z is None else float(z))


def format_offset(offset: int) -> str:
    """`Z`, `+01:00` or `-00:09:21`."""
    minutes, seconds = divmod(abs(offset), 60)
    text = f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    return text if offset else "Z"


def _matched(text: str, *patterns: re.Pattern[str]) -> tuple[Any, ...]:
    for pattern in patterns:
        if found := pattern.fullmatch(text):
            return found.groups()
    raise ValueError


def _days(text: str) -> int:
    year, month, day, week, weekday, quarter, quarter_day, ordinal = _matched(text, _COMPACT_DATE, _DASHED_DATE)
    if week:
        return civil.days_of_week_date(int(year), int(week), int(weekday or 1))
    if quarter:
        return civil.days_of_quarter_date(int(year), int(quarter), int(quarter_day or 1))
    if ordinal:
        return civil.days_of_ordinal_date(int(year), int(ordinal))
    return civil.days_of(int(year), int(month or 1), int(day or 1))


def _clock(text: str) -> tuple[int, int, int, int]:
    hour, minute, second, fraction = _matched(text, _COLON_TIME, _COMPACT_TIME)
    return int(hour), int(minute or 0), int(second or 0), int((fraction or "").ljust(9, "0"))


def _nanoseconds(text: str) -> int:
    return civil.nanoseconds_of(*_clock(text))


def _time(text: str, default_zone: str | int) -> Time:
    clock, offset, name = _matched(text, _ZONED_TIME)
    if name:
        raise ValueError("a time takes an offset, not a zone's name")
    zone = zone_of(offset) if offset else default_zone
    return Time(_nanoseconds(clock), civil.offset_now(zone))


def _local_datetime(text: str) -> LocalDateTime:
    day, *clock = re.split("[Tt]", text, maxsplit=1)
    return LocalDateTime(*divmod(_days(day) * DAY * NANOS + (_nanoseconds(*clock) if clock else 0), NANOS))


def _datetime(text: str, default_zone: str | int) -> DateTime:
    day, *rest = re.split("[Tt]", text, maxsplit=1)
    clock, offset_text, name = _matched(rest[0], _ZONED_TIME) if rest else ("0", None, None)
    seconds, nanoseconds = divmod(_days(day) * DAY * NANOS + _nanoseconds(clock), NANOS)
    offset = civil.offset_now(zone_of(offset_text)) if offset_text else None
    zone = zone_of(name) if name else default_zone if offset is None else offset
    found = civil.at_local_time(seconds, nanoseconds, zone, offset)
    if offset is not None and found.offset != offset:
        raise ValueError(f"{name} is not at offset {offset_text} then")
    return found


def _duration(text: str) -> Duration:
    if (found := _DURATION.fullmatch(text)) and any(found.groups()[1:]):
        sign, *amounts = found.groups()
        value = _duration_of_amounts([amount and amount.replace(",", ".") for amount in amounts])
    else:
        sign, years, _, months, days, clock = _matched(text, _DURATION_AS_DATE)
        hours, minutes, seconds, nanoseconds = _clock(clock or "0")
        if (
            not (years or clock)
            or int(months or 0) > 12
            or int(days or 0) > 31
            or hours > 24
            or max(minutes, seconds) > 60
        ):
            raise ValueError
        nanoseconds += (3600 * hours + 60 * minutes + seconds) * NANOS
        value = civil.duration_of(12 * int(years or 0) + int(months or 0), int(days or 0), nanoseconds)
    if sign != "-":
        return value
    return civil.duration_of(-value.months, -value.days, -value.seconds * NANOS - value.nanoseconds)


def _duration_of_amounts(amounts: list[str | None]) -> Duration:
    """From years, months, weeks, days, hours, minutes and seconds. Only the last one given may have a fraction."""
    given = [amount for amount in amounts if amount]
    if any("." in amount for amount in given[:-1]) or len((amounts[6] or "").partition(".")[2]) > 9:
        raise ValueError
    years, months, weeks, days, hours, minutes = (float(a) if a and "." in a else int(a or 0) for a in amounts[:6])
    totals: tuple[Any, ...] = (12 * years + months, 7 * weeks + days, 3600 * hours + 60 * minutes)
    if any(isinstance(total, float) for total in totals):
        return civil.approximate_duration(totals[0], totals[1], totals[2], 0)
    whole, _, fraction = (amounts[6] or "0").partition(".")
    return civil.duration_of(totals[0], totals[1], totals[2] * NANOS + int(whole + fraction.ljust(9, "0")))


def _point(text: str, crs: str | None) -> Point:
    fields: dict[str, str] = {}
    for entry in _matched(text, _POINT)[0].split(","):
        key, _, value = (part.strip().strip("'\"") for part in entry.partition(":"))
        if key.lower() in fields or not value:
            raise ValueError
        fields[key.lower()] = value
    return make_point(fields, crs)


def _float_text(value: float) -> str:
    if not math.isfinite(value):
        return "NaN" if value != value else "Infinity" if value > 0 else "-Infinity"
    if not value or 1e-3 <= abs(value) < 1e7:
        return repr(value)
    exact = Decimal(repr(value))
    digits = "".join(map(str, exact.as_tuple().digits)).rstrip("0")
    return f"{'-' * (value < 0)}{digits[0]}.{digits[1:] or 0}E{exact.adjusted()}"


def _date_text(days: int) -> str:
    year, month, day = civil.date_of(days)
    return f"{'-' if year < 0 else '+' if year > 9999 else ''}{abs(year):04}-{month:02}-{day:02}"


def _fraction_text(nanoseconds: int) -> str:
    return f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""


def _time_text(nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, NANOS)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{_fraction_text(fraction)}"


def _moment_text(seconds: int, nanoseconds: int) -> str:
    return f"{_date_text(seconds // DAY)}T{_time_text(seconds % DAY * NANOS + nanoseconds)}"


def _datetime_text(value: DateTime) -> str:
    zone = f"[{value.zone}]" if value.zone else ""
    return _moment_text(value.seconds + value.offset, value.nanoseconds) + format_offset(value.offset) + zone


def _duration_text(value: Duration) -> str:
    def amounts(total: int, *parts: tuple[object, str]) -> str:
        return "".join(f"{'-' * (total < 0)}{amount}{unit}" for amount, unit in parts if amount not in (0, "0"))

    total = value.seconds * NANOS + value.nanoseconds
    seconds, fraction = divmod(abs(total), NANOS)
    last = f"{seconds % 60}{_fraction_text(fraction)}"
    clock = amounts(total, (seconds // 3600, "H"), (seconds // 60 % 60, "M"), (last, "S"))
    calendar = amounts(value.months, (abs(value.months) // 12, "Y"), (abs(value.months) % 12, "M"))
    calendar += amounts(value.days, (abs(value.days), "D"))
    return f"P{calendar}T{clock}" if clock else f"P{calendar or 'T0S'}"


def _point_text(value: Point) -> str:
    named = [("x", value.x), ("y", value.y), ("z", value.z)]
    coordinates = "".join(f"{name}: {_float_text(found)}, " for name, found in named if found is not None)
    system = f"crs: '{CRS_NAMES[value.srid]}'" if value.srid in CRS_NAMES else f"srid: {value.srid}"
    return f"point({{{coordinates}{system}}})"


_PARSERS: dict[str, Callable[[str], Any]] = {
    "date": lambda text: Date(_days(text)),
    "localtime": lambda text: LocalTime(_nanoseconds(text)),
    "localdatetime": _local_datetime,
    "duration": _duration,
}
_FORMATTERS: dict[type, Callable[[Any], str]] = {
    bool: lambda value: "true" if value else "false",
    int: str,
    float: _float_text,
    str: str,
    Date: lambda value: _date_text(value.days),
    LocalTime: lambda value: _time_text(value.nanoseconds),
    Time: lambda value: _time_text(value.nanoseconds) + format_offset(value.offset),
    LocalDateTime: lambda value: _moment_text(value.seconds, value.nanoseconds),
    DateTime: _datetime_text,
    Duration: _duration_text,
    Point: _point_text,
}
