"""Functions answer as a Neo4j would that has another default zone, or refuse where its release may differ."""

import itertools
from zoneinfo import ZoneInfo

import pytest
from neo4j.exceptions import Neo4jError

from gramsim.grammar_engine.base.errors import UnsupportedError
from tests.adapters.cypher.expressions.evaluation import empty
from tests.support.cypher_rows import request
from tests.support.neo4j_fixtures import new_server

ZONE = "America/St_Johns"
SOURCES = [
    "date('2024-07-01')",
    "localtime('02:30')",
    "time('02:30+05:00')",
    "localdatetime('2024-11-03T01:30')",
    "localdatetime('2024-03-10T02:30')",
    "datetime('2024-10-27T02:30:00+01:00[Europe/Berlin]')",
    "datetime('2024-10-27T02:30:00+02:00[Europe/Berlin]')",
    "datetime('2024-01-05T23:30:00-02:00')",
]
KINDS = ["date", "localtime", "time", "localdatetime", "datetime"]
FORMS = [
    "KIND(x)",
    "KIND({datetime: x})",
    "KIND({datetime: x, timezone: 'Z'})",
    "KIND({datetime: x, timezone: 'Europe/Berlin'})",
    "KIND({datetime: x, minute: 5})",
    "KIND({time: x})",
    "KIND({time: x, timezone: '+03:00'})",
    "KIND({date: x, hour: 4})",
    "KIND({date: x, time: x})",
    "KIND({year: x.year, month: 7})",
    "KIND({hour: x.hour})",
    "KIND({epochMillis: x.epochMillis})",
    "KIND(toString(x))",
    "KIND.truncate('hour', x)",
    "KIND.truncate('day', x)",
    "KIND.truncate('month', x, {timezone: '+03:00'})",
]
OTHERS = ["datetime.fromepochmillis(x.epochMillis)", "duration.between(x, datetime('2025-01-01T00:00Z'))"]


def values(query, params=None, **settings):
    asked = request(query, params or {})
    for name, value in settings.items():
        setattr(asked.context, name, value)
    return [value for table in asked.context.iterate(empty().query(asked)) for value in table.column(0).to_pylist()]


def test_another_default_zone(tmp_path):
    expressions = [form.replace("KIND", kind) for form, kind in itertools.product(FORMS, KINDS)] + OTHERS
    differences, compared = [], 0
    with new_server(tmp_path, settings={"db.temporal.timezone": ZONE}) as server:
        known = [server.run(f"RETURN {source}")[0][0] for source in SOURCES]
        known[5] = None  # the driver cannot send the later of two equal times
        for expression, (source, value) in itertools.product(expressions, zip(SOURCES, known, strict=True)):
            try:
                given = source if value is None or "[" in source else "$x"
                [[expected]] = server.run(f"UNWIND [{given}] AS x RETURN toString({expression})", x=value)
            except Neo4jError:
                continue
            compared += 1
            for rows in (f"WITH {source} AS x", f"UNWIND range(1, 20) AS i UNWIND [{source}, {source}] AS x"):
                if (found := set(values(f"{rows} RETURN toString({expression})", zone=ZONE))) != {expected}:
                    differences.append((expression, source, found, expected))
    assert compared > 200
    assert differences == []


def test_the_clock_is_the_upstreams():
    day = 86_400 * 10**9
    query = "RETURN [datetime().epochSeconds, timestamp() / 1000, datetime.realtime().epochSeconds]"
    [here], [there] = values(query), values(query, clock_offset=10 * day)
    assert {round((later - earlier) / 86_400) for earlier, later in zip(here, there, strict=True)} == {10}
    assert values("RETURN datetime().timezone", zone=ZONE) == [ZoneInfo(ZONE).key]


@pytest.mark.parametrize("rows", ["WITH $text AS x", "UNWIND [$text, '7', $text] AS x"])
@pytest.mark.parametrize(
    ("expression", "text", "release"),
    [
        *[
            (name + "(x)", text, (2026, 8))
            for name in ("toInteger", "toIntegerOrNull")
            for text in (" 1", "1_0", "0x1")
        ],
        ("toIntegerList([x])", "010", (2025, 1)),
        (r"x =~ 'a\\b.'", "aé", (5, 26)),
        (r"apoc.text.replace(x, '\\b', '-')", "aé", (2026, 8)),
    ],
)
def test_what_depends_on_the_release_is_refused(rows, expression, text, release):
    query = f"{rows} RETURN {expression}"
    assert values(query, {"text": text})
    assert values(query, {"text": "12"}, release=release) == values(query, {"text": "12"})
    with pytest.raises(UnsupportedError):
        values(query, {"text": text}, release=release)
