"""Every kind of value in every format, read back by the standard library's parsers and by Arrow's."""

import csv
import datetime as dt
import io
import json
import math
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.adapters.output.formats import Format
from gramsim.adapters.output.rows import write_rows


def written(format, *tables, raw=False):
    stream = io.BytesIO()
    write_rows(tables, stream, Format(format), raw)
    return stream.getvalue()


def strict_json(data):
    return json.loads(data, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def csv_rows(data):
    return list(csv.reader(io.StringIO(data.decode(), newline="")))


def union(*members):
    """One row from each member, and then a null."""
    codes = pa.array(range(len(members) + 1), pa.int8())
    return pa.UnionArray.from_dense(
        codes, pa.array([0] * len(codes), pa.int32()), [*map(pa.array, members), pa.nulls(1)]
    )


MIXED = union([1], ["1"], [[1.5]], [dt.date(2024, 2, 29)])
MIXED_JSON = [1, "1", [1.5], "2024-02-29", None]
SUMMER_2050 = 2_540_289_600_000_000
CASES = {
    "boolean": (pa.array([True, None, False]), [True, None, False]),
    "integer": (pa.array([-(2**63), 2**63 - 1]), [-(2**63), 2**63 - 1]),
    "float": (pa.array([1.0, -0.0, 1e300, math.nan, -math.inf]), [1.0, -0.0, 1e300, "NaN", "-Infinity"]),
    "decimal": (pa.array([Decimal("1.50")]), [1.5]),
    "text": (pa.array(["", 'a"\\\n\x1b\x9b', None]), ["", 'a"\\\n\x1b\x9b', None]),
    "dictionary": (pa.array(["a", None, "a"]).dictionary_encode(), ["a", None, "a"]),
    "bytes": (pa.array([b"\xff\x00", b"", None]), ["/wA=", "", None]),
    "null": (pa.nulls(2), [None, None]),
    "date": (pa.array([dt.date(1, 1, 1), dt.date(9999, 12, 31)]), ["0001-01-01", "9999-12-31"]),
    "time": (pa.array([0, 36_000_000_000_010], pa.time64("ns")), ["00:00:00", "10:00:00.00000001"]),
    "local datetime": (pa.array([-1, None], pa.timestamp("ns")), ["1969-12-31T23:59:59.999999999", None]),
    "utc": (pa.array([10], pa.timestamp("s", "UTC")), ["1970-01-01T00:00:10Z"]),
    "offset": (pa.array([0], pa.timestamp("us", "-03:30")), ["1969-12-31T20:30:00-03:30"]),
    "zone": (
        pa.array([None, SUMMER_2050 + 5_000_000], pa.timestamp("us", "Europe/Paris")),
        [None, "2050-07-01T14:00:05+02:00[Europe/Paris]"],
    ),
    "duration": (pa.array([(14, 3, 1_500_000_000), None], pa.month_day_nano_interval()), ["P1Y2M3DT1.5S", None]),
    "span": (pa.array([90], pa.duration("s")), ["PT1M30S"]),
    "list": (pa.array([[[1.0, None], []], None, []]), [[[1.0, None], []], None, []]),
    "struct": (pa.array([{'a"': 1, "b": None}, None]), [{'a"': 1, "b": None}, None]),
    "empty struct": (pa.array([{}, None], pa.struct([])), [{}, None]),
    "map": (pa.array([[("k", 1)], None, []], pa.map_(pa.string(), pa.int64())), [{"k": 1}, None, {}]),
    "mixed": (MIXED, MIXED_JSON),
    "mixed in a list": (pa.ListArray.from_arrays([0, 2, 5], MIXED), [MIXED_JSON[:2], MIXED_JSON[2:]]),
    "mixed in a struct": (pa.StructArray.from_arrays([MIXED], ["x"]), [{"x": value} for value in MIXED_JSON]),
}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_value_in_each_format(case, start):
    values, expected = (part[start:] for part in CASES[case])
    table = pa.table({"v": values, "n": pa.array(range(len(values)), pa.int64())})

    assert repr([row["v"] for row in strict_json(written("json", table))]) == repr(expected)
    assert [strict_json(line)["v"] for line in written("jsonl", table).splitlines()] == expected
    for (cell, _), value in zip(csv_rows(written("csv", table))[1:], expected, strict=True):
        assert (cell or "") == value if isinstance(value, str) else json.loads(cell or "null") == value
    assert len(written("table", table).decode().splitlines()) == 2 + len(expected)
    assert pq.read_table(io.BytesIO(written("parquet", table, table))).num_rows == 2 * len(expected)


def test_parquet_keeps_types_and_spells_mixed_values_as_json():
    table = pa.table({"day": [dt.date(2020, 1, 1)] * 5, "mixed": MIXED, "node": CASES["mixed in a struct"][0]})
    back = pq.read_table(io.BytesIO(written("parquet", table)))
    assert back["day"].equals(table["day"])
    assert back["mixed"].to_pylist() == ["1", '"1"', "[1.5]", '"2024-02-29"', None]
    assert back["node"].to_pylist()[1] == {"x": '"1"'}


@given(st.lists(st.lists(st.tuples(st.text(), st.floats(allow_nan=False, allow_infinity=False)))).filter(bool))
def test_any_text_and_number_comes_back(batches):
    schema = pa.schema({"t": pa.large_string(), "f": pa.float64()})
    tables = [pa.Table.from_pylist([{"t": t, "f": f} for t, f in batch], schema) for batch in batches]
    rows = [row for batch in batches for row in batch]
    assert [(row["t"], row["f"]) for row in strict_json(written("json", *tables))] == rows
    assert [(t, float(f)) for t, f in csv_rows(written("csv", *tables, raw=True))[1:]] == rows


def test_csv_keeps_formulas_as_text_unless_raw():
    formulas = ["=1+1", "+a", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\uff1d1"]
    harmless = ["a=1", "-5", "-1.5e3", "a;=1"]
    table = pa.table({"=name": formulas + harmless, "n": [-1] * 12})
    safe = written("csv", table)
    assert csv_rows(safe) == [["'=name", "n"], *([f"'{f}", "-1"] for f in formulas), *([t, "-1"] for t in harmless)]
    assert b'"a;=1"' in safe
    assert [row[0] for row in csv_rows(written("csv", table, raw=True))] == ["=name", *formulas, *harmless]


def test_csv_tells_null_from_empty_text_and_loses_no_row():
    assert written("csv", pa.table({"a": [None, ""], "b": [1, 2]})) == b'a,b\n,1\n"",2\n'
    assert written("csv", pa.table({"a": [None, 1]})) == b'a\n""\n1\n'


def test_a_table_lines_up_wide_characters_and_cannot_steer_the_terminal():
    table = pa.table({"na\x1bme": ["東京", "\x1b[2J[bold]\n", None], "n": [1, 20, 300]})
    assert written("table", table).decode().splitlines() == [
        r"na\x1bme           n",
        r"---------------  ---",
        r"東京               1",
        r"\x1b[2J[bold]\n   20",
        r"null             300",
    ]


def test_csv_cannot_steer_a_terminal():
    stream = io.BytesIO()
    stream.isatty = lambda: True
    write_rows([pa.table({"a": ["\x1b[2J"]})], stream, Format.CSV)
    assert stream.getvalue() == b"a\n\\x1b[2J\n"
