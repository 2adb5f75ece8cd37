"""On long columns, temporal values, points and numbers as text stay off the scalar rules, and give their answers."""

import random
from datetime import date
from functools import cache

import numpy as np
import pytest

from gramsim.adapters.cypher.functions import rules
from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.values import calendar as civil
from gramsim.grammar_engine.values.kinds import Date, Duration, LocalDateTime, LocalTime, Point, Time
from gramsim.grammar_engine.values.text import format_value
from tests.adapters.cypher.expressions.evaluation import rows_of, same
from tests.support.graphs import make_graph

ROWS = 900
# The clocks change in Paris, on Lord Howe Island and in São Paulo, where they skipped midnight; and 1970 begins.
EVENTS = [1_521_939_600, 1_540_688_400, 1_522_508_400, 1_541_300_400, 1_519_862_400, 0]
PLACES = ["Europe/Paris", "Australia/Lord_Howe", "America/Sao_Paulo", 0, 19_800, -34_200]
DATED = ["n.date", "n.local", "n.zoned"]
UNITS = "millennium century decade year weekYear quarter month week day hour minute second millisecond"
FIELDS = {
    "n.date": "year quarter month day ordinalDay weekYear week dayOfWeek dayOfQuarter",
    "n.zoned": "year week day hour minute microsecond epochSeconds epochMillis",
    "n.time": "hour nanosecond",
    "n.span": "years quarters weeks hours milliseconds quartersOfYear monthsOfQuarter minutesOfHour daysOfWeek",
    "n.point": "x y srid crs",
}
EXPRESSIONS = [
    *(f"{value}.{field}" for value, fields in FIELDS.items() for field in fields.split()),
    *(f"{value} {sign} n.span" for value in [*DATED, "n.time", "n.clock", "n.span"] for sign in "+-"),
    *(f"{value} + duration({{days: n.small, hours: n.small}})" for value in DATED),
    *(f"datetime.truncate('{unit}', n.zoned)" for unit in UNITS.split()),
    *(f"{kind}.truncate('month', {value})" for kind in ("date", "localdatetime", "datetime") for value in DATED),
    *(f"duration.between({start}, {end})" for start in DATED for end in [*DATED, "n.other"]),
    *(f"duration.{unit}(n.other, n.zoned)" for unit in ("inMonths", "inDays", "inSeconds")),
    *(f"{kind}(n.{key})" for kind in ("date", "localtime", "time", "datetime") for key in ("local", "zoned")),
    *(f"toString({value})" for value in [*DATED, "n.time", "n.clock", "n.float", "n.float * 1e9"]),
    *(f"{kind}(toString(n.{key}))" for kind, key in [("date", "date"), ("time", "time"), ("localtime", "clock")]),
    *(f"datetime(toString({value}))" for value in DATED),
    *(f"round(n.float, 2, '{mode}')" for mode in ["UP", "DOWN", "CEILING", "FLOOR", "HALF_DOWN", "HALF_EVEN"]),
    "round(n.float, 2)",
    "round(n.float / 7, 5)",
    "toFloat(toString(n.float))",
    "localdatetime(left(toString(n.local), 16))",
    "datetime(toString(n.local) + '[Europe/Paris]')",
    "datetime({datetime: n.zoned, timezone: 'Europe/Paris'})",
    "datetime({datetime: n.local, timezone: 'America/Sao_Paulo'})",
    "datetime({epochMillis: n.zoned.epochMillis, timezone: '-03:30'})",
    "datetime.fromEpochMillis(n.zoned.epochMillis)",
    "datetime({date: n.zoned, hour: n.small, timezone: 'Europe/Paris'})",
    "localdatetime({year: n.date.year, month: 2, day: n.small, hour: 1, minute: 2, second: 3, microsecond: n.small})",
    "date({year: n.date.year, month: n.small})",
    "point({longitude: n.point.x, latitude: n.small, height: n.float})",
    "point.distance(n.point, n.point)",
    "point.distance(point({longitude: n.point.x, latitude: n.point.y}), point({longitude: 2, latitude: 48}))",
    "point.withinBBox(point({longitude: n.point.x, latitude: 1}), point({longitude: 50, latitude: 0}), $corner)",
    "substring(toString(n.local), n.small, n.small)",
    "n.span = duration('P1D')",
    "[n.small, n.small % 2] < [3, 1]",
    "{a: n.small, b: n.date} <> {a: 3, b: date('2018-03-25')}",
    "[toString(n.span), toString(n.point), toString(n.float * 1e-5), toString(n.float * 1e25)]",
    "[n.span * n.small, n.float * n.span, n.span / n.small, n.span / 0.7, n.span + n.zoned]",
    "[n.zoned.timezone, n.zoned.offset, n.time.offsetMinutes, n.span.nanoseconds]",
    "duration({hours: n.float, months: n.small, nanoseconds: n.small, days: n.float / 3})",
    "duration('P' + n.small + 'WT-' + n.small + 'M')",
    "[duration.between(n.clock, localtime('12:00')), duration.inSeconds(time('12:00-02:00'), n.time)]",
    "datetime.fromepoch(n.zoned.epochSeconds, n.small)",
    "[date({year: n.date.year, week: 4 * n.small, dayOfWeek: 2}), date({year: 2000, ordinalDay: 30 * n.small})]",
    "date({year: n.date.year, quarter: 1 + n.small % 4, dayOfQuarter: 7 * n.small})",
    "[date({date: n.date, month: n.small}), date({date: n.local, week: n.small}), date({date: n.date, year: 2001})]",
    "[datetime({date: n.date, time: n.time}), datetime({date: n.date, time: n.zoned, second: n.small})]",
    "[datetime({datetime: n.zoned, hour: 2}), localdatetime({datetime: n.zoned, day: n.small, millisecond: 3})]",
    "[time({hour: n.small, timezone: '+01:00'}), localtime({time: n.time, minute: 1}), time({time: n.zoned, hour: 1})]",
    "[time.truncate('minute', n.zoned), localtime.truncate('hour', n.time), time.truncate('second', n.clock)]",
    "[date.truncate('year', n.date, {day: 2}), datetime.truncate('week', n.zoned, {dayOfWeek: 7, hour: 2})]",
    "[point({x: 100 * n.float, y: n.small, crs: 'wgs-84'}), point({X: n.small, y: 1, z: 2, other: n.date})]",
    "[toInteger(toString(n.float)), toFloat(toString(n.span)), toBoolean(toString(n.small > 3))]",
    "[left('añb😀cdéfgh', n.small), right('añb😀cdéfgh', n.small - 1), n['sm' + left('all', n.small)]]",
    "[n.small, n.small % 2] <> [3, null]",
]


@cache
def cypher():
    rng = random.Random(0)

    def instant():
        return rng.choice(EVENTS) + rng.choice([1, 1800, 86_400, 90_000]) * rng.randint(-12, 12)

    def properties():
        fraction = rng.choice([0, 0, 500_000_000, 1, 999_999_999])
        found = {
            "date": Date(instant() // 86_400 - rng.choice([0, 0, 29, 366])),
            "local": LocalDateTime(instant(), fraction),
            "zoned": civil.at_instant(instant(), fraction, rng.choice(PLACES)),
            "other": civil.at_instant(instant(), 0, "Europe/Paris"),
            "time": Time(instant() % 86_400 * 10**9 + fraction, rng.choice(PLACES[3:])),
            "clock": LocalTime(instant() % 86_400 * 10**9 + fraction),
            "span": Duration(*(rng.choice([0, 1, rng.randint(-most, most)]) for most in (3, 40, 10**5)), fraction),
            "point": Point(rng.choice([7203, 4326]), rng.uniform(-180, 180), rng.uniform(-90, 90)),
            "float": rng.randint(-3000, 3000) / rng.choice([1, 200, 1000]),
            "small": rng.randint(1, 12),
        }
        kept = {key: value for key, value in found.items() if rng.random() > 0.02}
        return ["Complete"] * (kept == found), kept

    return Cypher(compress(make_graph({number: properties() for number in range(3 * ROWS)})))


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_whole_columns_give_the_scalar_answers(expression, monkeypatch):
    text, corner = f"MATCH (n) WHERE n:Complete RETURN {expression}", Point(4326, -100.0, 5.0)
    if "{" not in expression and "truncate" not in expression:  # in these, a null is an error
        text = f"MATCH (n) RETURN {expression}"
    one_by_one, row_by_row = [], rules._per_distinct_row
    monkeypatch.setattr(rules, "_per_distinct_row", lambda *call: one_by_one.append(call[1][0]) or row_by_row(*call))
    found = rows_of(text, cypher(), corner=corner)
    assert sum(map(len, one_by_one)) < ROWS
    monkeypatch.setattr(rules.Rule, "columnar", None)
    expected = rows_of(text, cypher(), corner=corner)
    assert [pair for pair in zip(found, expected, strict=True) if not same(*pair)] == []


def test_the_calendar_is_pythons():
    dates = [date.fromordinal(number) for number in range(1, date.max.toordinal(), 97)]
    days = np.array([(found - date(1970, 1, 1)).days for found in dates])
    assert np.transpose(civil.date_of(days)).tolist() == [[found.year, found.month, found.day] for found in dates]
    assert np.transpose(civil.week_date_of(days)).tolist() == [list(found.isocalendar()) for found in dates]


def test_far_years_among_usual_ones_keep_their_spelling():
    texts = ["2020-02-29", "+999999999-12-31", "-0001-01-01", "0000-06-01", "+10000-01-01"]
    found = rows_of("UNWIND $texts AS text RETURN toString(date(text)), date(text) + duration('P0D')", texts=texts)
    assert [(text, format_value(value)) for text, value in found] == [(text, text) for text in texts]
