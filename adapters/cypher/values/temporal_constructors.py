"""`date()`, `datetime()`, `duration()` and their like, and truncation, on single values."""

from collections.abc import Callable
from typing import Any

from ....grammar_engine.base.context import running_query
from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import NANOS
from ....grammar_engine.values.kinds import LocalDateTime
from ....grammar_engine.values.text import parse_value, zone_of
from .scalars import EvaluationError, described, mismatch, type_of
from .temporal import CALENDAR_FIELDS, CLOCK_FIELDS, DAY_NANOS, Moment, at_instant, build, moment_of, toward_zero

DATE_FORMS: dict[tuple[str, ...], Callable[..., int]] = {
    ("year", "month", "day"): civil.days_of,
    ("year", "week", "dayofweek"): civil.days_of_week_date,
    ("year", "quarter", "dayofquarter"): civil.days_of_quarter_date,
    ("year", "ordinalday"): civil.days_of_ordinal_date,
}
_DATE_KEYS = {name for form in DATE_FORMS for name in form}
_FRACTIONS = ("millisecond", "microsecond", "nanosecond")
EPOCH_UNITS = {"epochseconds": NANOS, "epochmillis": 10**6}
KEYS = {"date": {*_DATE_KEYS, "date"}, "localtime": {*CLOCK_FIELDS, "time"}}
KEYS["time"] = {*KEYS["localtime"], "timezone"}
KEYS["localdatetime"] = {*KEYS["date"], *KEYS["localtime"], "datetime"}
KEYS["datetime"] = {*KEYS["localdatetime"], "timezone", *EPOCH_UNITS}
_YEARS_IN = {"millennium": 1000, "century": 100, "decade": 10, "year": 1}
_DAY_WITHIN = {"quarter": "dayofquarter", "month": "day", "week": "dayofweek"}
DATE_UNITS = (*_YEARS_IN, *_DAY_WITHIN, "weekyear", "day")
DURATION_UNITS = {
    "years": (0, 12),
    "months": (0, 1),
    "weeks": (1, 7),
    "days": (1, 1),
    "hours": (2, 3600),
    "minutes": (2, 60),
    "seconds": (2, 1),
    "milliseconds": (3, 10**6),
    "microseconds": (3, 10**3),
    "nanoseconds": (3, 1),
}


def default_place() -> str | int:
    """The zone or the offset of a value that names none."""
    return zone_of(running_query().zone)


def current(kind: str, now: int, *zone: Any) -> Any:
    """The present, as a zone's clocks show it."""
    moment = moment_of(at_instant(now, _place(*zone) if zone else default_place()))
    return build(kind, moment.local, moment.offset if kind == "time" else moment.place, moment.offset)


def construct(kind: str, now: int, *given: Any) -> Any:
    """A temporal value from text, from a map of fields, from another temporal value, or from the clock."""
    if not given:
        return current(kind, now)
    (source,) = given
    if type(source) is str:
        return _parsed(kind, source)
    if type(source) is not dict:
        moment_of(source)
        if type_of(source) == kind:
            return source
        source = {source_key(kind): source}
    fields = {key.lower(): value for key, value in source.items()}
    if fields.keys() == {"timezone"}:
        return current(kind, now, fields["timezone"])
    return _from_fields(kind, fields)


def source_key(kind: str) -> str:
    """The field as which a constructor takes a temporal value that is given by itself."""
    return "date" if kind == "date" else "datetime" if "date" in kind else "time"


def truncate(kind: str, unit: str, value: Any, given: dict[str, Any] | None = None) -> Any:
    """`value` cut down to the start of a unit, and then with some of its smaller fields set."""
    moment, unit = moment_of(value), unit.lower()
    fields = {key.lower(): field for key, field in (given or {}).items()}
    place = _place(fields.pop("timezone")) if "timezone" in fields and "timezone" in KEYS[kind] else moment.place
    place = default_place() if place is None else place
    days, clock = moment.days, 0
    if "date" in kind and days is None or "date" not in kind and moment.clock is None:
        raise EvaluationError(f"{described(type_of(value))} cannot be truncated to {described(kind)}")
    if unit in CLOCK_FIELDS and unit != "nanosecond" and kind != "date" and moment.clock is not None:
        clock = moment.clock - moment.clock % CLOCK_FIELDS[unit][0]
    elif unit != "day":
        if days is None or "date" not in kind:
            raise EvaluationError(f"{described(kind)} cannot be truncated to the unit {unit!r}")
        days = start_of(unit, days)
    _check_keys(kind, fields)
    for name in _FRACTIONS:  # they add to the fraction that is left, where otherwise they would replace it
        if name in fields and unit in _FRACTIONS:
            clock += (
                civil.within_range(name, _integer(fields, name), 0, CLOCK_FIELDS[unit][0] // CLOCK_FIELDS[name][0] - 1)
                * CLOCK_FIELDS[name][0]
            )
            del fields[name]
    local = _days(fields, days or 0) * DAY_NANOS + _clock(fields, clock)
    return build(kind, local, moment.offset if kind == "time" and place == moment.place else place)


def start_of(unit: str, days: Any) -> Any:
    """The first day of one of DATE_UNITS, for one date or an array."""
    if unit in _YEARS_IN:
        years = _YEARS_IN[unit]
        return civil.month_start(12 * years * toward_zero(CALENDAR_FIELDS["year"](days), years))
    if unit == "weekyear":
        _, week, weekday = civil.week_date_of(days)
        return days - 7 * (week - 1) - (weekday - 1)
    if unit not in DATE_UNITS:
        raise EvaluationError(f"this value cannot be truncated to the unit {unit!r}")
    return days if unit == "day" else days - CALENDAR_FIELDS[_DAY_WITHIN[unit]](days) + 1


def make_duration(source: Any) -> Any:
    """`duration()`"""
    if type(source) is str:
        return _parsed("duration", source)
    if not source:
        raise EvaluationError("a duration needs at least one field")
    totals: list[Any] = [0, 0, 0, 0]
    for key, amount in source.items():
        if key.lower() not in DURATION_UNITS:
            raise EvaluationError(f"a duration has no field {key}")
        if type(amount) not in (int, float):
            raise mismatch(f"a number as {key}", amount)
    amounts = {key.lower(): amount for key, amount in source.items()}
    for name, (place, factor) in DURATION_UNITS.items():
        totals[place] += amounts.get(name, 0) * factor
    if any(type(total) is float for total in totals):
        return civil.approximate_duration(*totals)
    return civil.duration_of(totals[0], totals[1], totals[2] * NANOS + totals[3])


def _parsed(kind: str, text: str) -> Any:
    if text != text.strip():
        raise EvaluationError(f"{text!r} is not a {kind}")
    return parse_value(kind, text, zone=running_query().zone)


def _place(zone: Any) -> str | int:
    if type(zone) is not str:
        raise mismatch("a string as timezone", zone)
    return zone_of(zone)


def _integer(fields: dict[str, Any], name: str, default: int = 0) -> int:
    value = fields.get(name, default)
    if type(value) is not int:
        raise mismatch(f"an integer as {name}", value)
    return value


def _check_keys(kind: str, fields: dict[str, Any]) -> None:
    if unknown := fields.keys() - KEYS[kind]:
        raise EvaluationError(f"{described(kind)} has no field {min(unknown)} to set")


def _from_fields(kind: str, fields: dict[str, Any]) -> Any:
    _check_keys(kind, fields)
    place = _place(fields["timezone"]) if "timezone" in fields else None
    for name, unit in EPOCH_UNITS.items():
        if name in fields:
            fields["datetime"] = at_instant(_integer(fields, name) * unit, default_place())
    if kind == "datetime" and type(fields.get("datetime")) is LocalDateTime:
        # Neo4j first puts it into the default zone, where an hour may be skipped, even if another zone is given.
        shown = moment_of(build(kind, moment_of(fields["datetime"]).local, default_place()))
        fields["datetime"] = build("localdatetime", shown.local)
    dated, timed = (_selected(fields, name) for name in ("date", "time"))
    has_clock = timed.clock is not None or not fields.keys().isdisjoint(CLOCK_FIELDS)
    if "date" not in kind and not has_clock:
        raise EvaluationError(f"{described(kind)} needs an hour")
    days = _days(fields, dated.days, complete=has_clock) if "date" in kind else 0
    local = days * DAY_NANOS + _clock(fields, timed.clock)
    if "timezone" not in KEYS[kind] or timed.offset is None:
        return build(kind, local, default_place() if place is None else place)
    if kind == "time":
        offset = timed.offset if place is None else civil.offset_now(place)
        return build(kind, local + (offset - timed.offset) * NANOS, offset)
    found = build(kind, local, timed.place)
    return found if place is None else at_instant(moment_of(found).instant, place)


def _selected(fields: dict[str, Any], part: str) -> Moment:
    """The value from which the `date` or the `time` is to be taken."""
    key = part if part in fields else "datetime"
    if key not in fields:
        return Moment(None, None)
    moment = moment_of(fields[key])
    if (moment.days if part == "date" else moment.clock) is None:
        raise EvaluationError(f"{described(type_of(fields[key]))} has no {part}")
    return moment


def _days(fields: dict[str, Any], base: int | None, complete: bool = False) -> int:
    """The date that the fields give, taking what they leave out from `base`."""
    given = fields.keys() & _DATE_KEYS
    form = next((form for form in DATE_FORMS if given <= set(form)), None)
    if form is None:
        raise EvaluationError(f"the fields {', '.join(sorted(given))} cannot be combined")
    if base is None:
        needed = form if complete else form[: max(len(given), 1)]
        if missing := [name for name in needed if name not in given]:
            raise EvaluationError(f"the field {missing[0]} is missing")
        return DATE_FORMS[form](*[_integer(fields, name) for name in needed])
    known = {name: field(base) for name, field in CALENDAR_FIELDS.items()}
    if "week" in form:
        known["year"] = known["weekyear"]
    values = [_integer(fields, name, known[name]) for name in form]
    if form[1] in ("month", "quarter") and form[2] not in given:  # a day that the month lacks becomes its last
        month = values[1] if form[1] == "month" else 3 * values[1] - 2 + (known["month"] - 1) % 3
        civil.days_of(values[0], month)
        return civil.add_months(base, 12 * (values[0] - known["year"]) + month - known["month"])
    return DATE_FORMS[form](*values)


def _clock(fields: dict[str, Any], base: int | None) -> int:
    """The time of day that the fields give, taking what they leave out from `base`."""
    fractions = [name for name in _FRACTIONS if name in fields]
    if base is None:
        given = [name in fields for name in ("hour", "minute", "second")] + [bool(fractions)]
        if given != sorted(given, reverse=True):
            raise EvaluationError(f"the field {('hour', 'minute', 'second')[given.index(False)]} is missing")
    hour, minute, second = (
        _integer(fields, name, (base or 0) // CLOCK_FIELDS[name][0] % CLOCK_FIELDS[name][1])
        for name in ("hour", "minute", "second")
    )
    fraction, room = 0 if fractions else (base or 0) % NANOS, NANOS
    for name in fractions:
        unit = CLOCK_FIELDS[name][0]
        fraction, room = fraction + unit * civil.within_range(name, _integer(fields, name), 0, room // unit - 1), unit
    return civil.nanoseconds_of(hour, minute, second, fraction)
