"""Values on their way in and out: text, parameters, plain Arrow columns and properties."""

import datetime as dt
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import neo4j.spatial
import neo4j.time
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.base.plain_arrow import plain_column
from gramsim.adapters.cypher.expressions.results import same_schema, to_property, to_table
from gramsim.adapters.cypher.functions.listing import function_table
from gramsim.adapters.cypher.language import Cypher
from gramsim.adapters.cypher.procedures.registry import PROCEDURES, SHOW_COMMANDS
from gramsim.adapters.cypher.values.assemble import column_of
from gramsim.grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.properties import Property
from gramsim.grammar_engine.values import calendar as civil_time
from gramsim.grammar_engine.values.kinds import Date, Duration, LocalDateTime, Time, kind_of
from gramsim.grammar_engine.values.text import format_value, parse_value
from tests.adapters.cypher.expressions.evaluation import listed_values, rows_of, same, table_of
from tests.support.graphs import make_graph

PARIS = ZoneInfo("Europe/Paris")
NANOS, SECONDS = st.integers(0, 10**9 - 1), st.integers(-(10**16), 10**16)
ZONES = st.sampled_from([0, -561, 19800, "Europe/Paris", "America/St_Johns", "GMT+02:00"])


@given(
    st.builds(Date, st.integers(-(10**11), 10**11))
    | st.builds(Time, st.integers(0, 86400 * 10**9 - 1), st.integers(-64800, 64800))
    | st.builds(LocalDateTime, SECONDS, NANOS)
    | st.builds(civil_time.at_instant, SECONDS, NANOS, ZONES)
    | st.builds(Duration, st.integers(-(10**9), 10**9), st.integers(-(10**9), 10**9), SECONDS, NANOS)
)
def test_text_gives_the_value_back(value):
    assert parse_value(kind_of(value), format_value(value)) == value


@given(st.datetimes(dt.datetime(2, 1, 1), dt.datetime(9998, 1, 1), timezones=st.just(dt.UTC)))
def test_zones_agree_with_the_standard_library(moment):
    moment = moment.replace(microsecond=0)
    value = civil_time.at_instant(int(moment.timestamp()), 0, "Europe/Paris")
    assert format_value(value) == moment.astimezone(PARIS).isoformat().replace("+00:00", "Z") + "[Europe/Paris]"


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("date", "2021-02-29"),
        ("time", "24:00"),
        ("datetime", "2020-01-01T10:00[Mars/Base]"),
        ("duration", "P"),
        ("point", "{x: 1}"),
    ],
)
def test_bad_text_is_quoted(kind, text):
    with pytest.raises(ValueError, match=re.escape(repr(text))):
        parse_value(kind, text)


@pytest.mark.parametrize(
    ("given_value", "spelled"),
    [
        (np.int32(3), "3"),
        (np.array([1.5, 2]), "[1.5, 2.0]"),
        (pa.array(["a", None]), "['a', null]"),
        (pd.Series([1, 2]), "[1, 2]"),
        ((1, {"k": np.True_}), "[1, {k: true}]"),
        (pd.NaT, "null"),
        (dt.date(2020, 1, 2), "date('2020-01-02')"),
        (np.datetime64("2020-01-02"), "date('2020-01-02')"),
        (np.datetime64("1960-01-02T03:04:05.000000006"), "localdatetime('1960-01-02T03:04:05.000000006')"),
        (pd.Timestamp("2020-01-02T03:04:05.000001006Z"), "datetime('2020-01-02T03:04:05.000001006Z')"),
        (dt.datetime(2020, 10, 25, 2, 30, fold=1, tzinfo=PARIS), "datetime('2020-10-25T02:30+01:00[Europe/Paris]')"),
        (dt.time(1, 2, tzinfo=dt.timezone(dt.timedelta(hours=-3))), "time('01:02-03:00')"),
        (dt.timedelta(days=1, milliseconds=5), "duration('P1DT0.005S')"),
        (neo4j.time.DateTime(2020, 1, 2, 3, 4, 5, 6), "localdatetime('2020-01-02T03:04:05.000000006')"),
        (neo4j.time.Duration(months=1, seconds=-1.5), "duration('P1MT-1.5S')"),
        (neo4j.spatial.WGS84Point((2, 48)), "point({longitude: 2, latitude: 48})"),
    ],
)
def test_parameter(given_value, spelled):
    ((found, expected),) = rows_of(f"RETURN $p, {spelled}", p=given_value)
    assert same(found, expected)


@pytest.mark.parametrize(
    "given_value", [2**63, object(), {1: 2}, "\ud800", pd.DataFrame({"a": [object()]})], ids=range(5)
)
def test_unusable_parameter_is_named(given_value):
    with pytest.raises(QueryError, match=r"column 8: the parameter \$p cannot be used"):
        rows_of("RETURN $p", p=given_value)


@pytest.mark.parametrize(
    ("kind", "texts", "expected"),
    [
        ("date", ["2020-01-02"], [dt.date(2020, 1, 2)]),
        ("date", ["2020-01-02", "+10000-01-01"], None),
        ("localtime", ["01:02:03.5"], [dt.time(1, 2, 3, 500000)]),
        ("time", ["01:02:03+01:00"], None),
        ("localdatetime", ["1500-01-01T00:00:00.000000001"], None),
        ("localdatetime", ["2000-01-01T00:00:00.000000001"], [pd.Timestamp("2000-01-01T00:00:00.000000001")]),
        ("datetime", ["2020-07-01T12:00:00+02:00[Europe/Paris]"], [dt.datetime(2020, 7, 1, 12, tzinfo=PARIS)]),
        ("datetime", ["2020-07-01T12:00:00+02:00", "2020-07-01T12:00:00Z"], None),
        ("duration", ["P1M2DT-0.5S"], [(1, 2, -500_000_000)]),
        ("duration", ["PT9999999H"], None),
    ],
)
def test_plain_values_are_exact_or_else_text(kind, texts, expected):
    values = [parse_value(kind, text) for text in texts]
    found = plain_column(Property.from_python(range(len(values)), values), np.arange(len(values) + 1))
    assert found.to_pylist() == [*(expected or texts), None]
    assert len(found.to_pandas()) == len(found)


def test_mixed_kinds_stay_apart():
    mixed = Property.from_python(range(4), [1, 1.0, "a", [1]])
    assert same(plain_column(mixed, np.array([3, -1, 1, 0, 2])).to_pylist(), [[1], None, 1.0, 1, "a"])
    assert plain_column(mixed, np.array([0, 9])).type == pa.int64()


def test_nodes_relationships_and_paths():
    cypher = Cypher(
        compress(make_graph({"x": (["A", "B"], {"n": 1}), "y": (["C"], {"s": "t"})}, [("x", "R", "y", {"w": 0.5})]))
    )
    table = table_of(
        "MATCH p = (c:C)<-[r]-(a) OPTIONAL MATCH (c)-->(z) RETURN a, r, p, z, elementId(a) AS id, properties(c) AS m",
        cypher,
    )
    link = {"type": "R", "start": "x", "end": "y", "properties": {"w": 0.5}}
    nodes = [
        {"id": "y", "labels": ["C"], "properties": {"n": None, "s": "t"}},
        {"id": "x", "labels": ["A", "B"], "properties": {"n": 1, "s": None}},
    ]
    path = {"nodes": nodes, "relationships": [link]}
    assert table.to_pylist() == [
        {"a": nodes[1] | {"properties": {"n": 1}}, "r": link, "p": path, "z": None, "id": "x", "m": {"s": "t"}}
    ]
    assert table.to_pandas()["a"][0]["id"] == "x"


@given(st.randoms(use_true_random=True))
def test_batches_get_one_schema_and_keep_their_values(rng):
    batches = [rng.choices(listed_values(), k=rng.randint(0, 3)) for _ in range(3)]
    tables = [to_table(["v"], [column_of(values)]) for values in batches]
    unified = list(same_schema(tables))
    assert len({table.schema for table in unified}) == 1
    assert same([table.to_pylist() for table in unified], [table.to_pylist() for table in tables])


def test_what_a_property_can_hold():
    found = to_property(column_of([1, None, [1, 2.5], "a", []]), np.array([4, 3, 2, 1, 0]))
    assert same(found.to_python(np.arange(5)), [[], "a", [1.0, 2.5], None, 1])
    for value in ({"k": 1}, [1, None], [1, "a"], [[1]]):
        with pytest.raises(ValueError, match="a property can"):
            to_property(column_of([value]), np.array([0]))


@pytest.mark.parametrize(
    ("expression", "error", "message"),
    [
        ("toLowr('a')", QuerySyntaxError, r"column 8: unknown function tolowr\(\); did you mean toLower"),
        (
            "apoc.text.phonetic('a')",
            UnsupportedError,
            r"column 8: the function apoc.text.phonetic\(\) is not supported",
        ),
        ("left('a')", QuerySyntaxError, r"left\(\) takes 2 arguments, not 1"),
        ("size(1)", QuerySyntaxError, r"column 13: size\(\) does not take an integer"),
        ("9223372036854775807 + 1", QueryError, "integer overflow"),
        ("1 / 0", QueryError, "division by zero"),
        ("range(0, 1000000000000)", QueryError, "this range needs more than"),
    ],
)
def test_errors_name_the_cause(expression, error, message):
    with pytest.raises(error, match=message):
        rows_of(f"RETURN {expression}")


def test_the_manual_lists_the_functions_and_procedures_that_there_are():
    page = (Path(__file__).parents[4] / "docs" / "cypher-functions.md").read_text(encoding="utf-8")
    assert [row for row in function_table() if row not in page.splitlines()] == []
    listed = [f"| `{found.name}` | {found.description} |" for found in (*PROCEDURES.values(), *SHOW_COMMANDS.values())]
    assert [row for row in listed if row not in page.splitlines()] == []


def test_maps_of_properties_have_only_their_own_keys():
    cypher = Cypher(
        compress(make_graph({"x": ([], {"i": 1, "s": "t"}), "y": ([], {"i": 2}), "z": ([], {"i": 3, "s": 4})}))
    )
    table = table_of("MATCH (n) RETURN n {.*, j: -n.i} AS m, keys(n) AS k ORDER BY n.i", cypher)
    assert table["m"].to_pylist() == [{"i": 1, "s": "t", "j": -1}, {"i": 2, "j": -2}, {"i": 3, "s": 4, "j": -3}]
    assert table["k"].to_pylist() == [["i", "s"], ["i"], ["i", "s"]]
