import csv
import io
import math

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from gramsim.grammar_engine.values.kinds import Date, DateTime, LocalDateTime, LocalTime, Point, Vector, to_python
from gramsim.grammar_engine.values.text import parse_value
from gramsim.loaders.base.rows import Rows
from gramsim.loaders.delimited import records
from gramsim.loaders.delimited.cells import Cells
from gramsim.loaders.delimited.temporal import read_temporal
from tests.support.graph_text import column_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

FEB_1, JAN_2, FEB_13 = Date(19754), Date(19724), Date(19766)
AFTERNOON = LocalDateTime(19754 * 86_400 + 14 * 3600 + 30 * 60, 0)


def table(name, cells, delimiter=",", id_name="id"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([(id_name, name), *enumerate(cells)])
    return {"nodes.csv": text.getvalue()}


@pytest.mark.parametrize("block", [9, 1 << 20])
@pytest.mark.parametrize(
    ("name", "cells", "options", "expected"),
    [
        ("x", ["1", "", " -20 "], {}, [1, None, -20]),
        ("x", ["1", "2.5", "1e-05", "NaN"], {}, [1.0, 2.5, 1e-05, math.nan]),
        ("x", ["1", "2.5", "-3e+2"], {}, [1.0, 2.5, -300.0]),
        ("x", ["1", "NA"], {}, [1, None]),
        ("x", ["NA", "DE"], {}, ["NA", "DE"]),
        ("x", ["12", "007"], {}, ["12", "007"]),
        ("x", ["+4412", "+4413"], {}, ["+4412", "+4413"]),
        ("x", ["12e3", "45"], {}, ["12e3", "45"]),
        ("x", ["1", "123456789012345678901"], {}, ["1", "123456789012345678901"]),
        ("x", ["192.168.100.200"], {}, ["192.168.100.200"]),
        ("x", ["1.10", "1.9"], {"text_columns": "x"}, ["1.10", "1.9"]),
        ("x:string", ["1"], {}, ["1"]),
        ("x", ["TRUE", "false"], {}, [True, False]),
        ("x", ["1,234", "2,5"], {}, [1.234, 2.5]),
        ("x", ["1.234,5", "7"], {}, [1234.5, 7.0]),
        ("x", ["1,234", "1,234,567"], {}, [1234, 1234567]),
        ("x", ["1\u00a0234,5", "１"], {}, [1234.5, 1.0]),
        ("x", ["1,234"], {"decimal": ","}, [1.234]),
        ("x", ["1,234"], {"decimal": "."}, [1234]),
        ("x:double", ["1.234"], {"decimal": ","}, [1234.0]),
        ("x:double", ["1", "2,5", "-Infinity"], {}, [1.0, 2.5, -math.inf]),
        ("x:int", ["12.0", "+3", "007"], {}, [12, 3, 7]),
        ("x:boolean", ["Yes", "0"], {}, [True, False]),
        ("x:int[]", ["1; 2", ""], {}, [[1, 2], None]),
        ("x", ['["a", "b"]', "[1, 2.5]", "[]"], {}, [["a", "b"], [1.0, 2.5], []]),
        ("x", ["2024-02-01", "2024/2/13"], {}, [FEB_1, FEB_13]),
        ("x", ["01/02/2024", "13/02/2024"], {}, [FEB_1, FEB_13]),
        ("x", ["01/02/2024", "2/13/2024"], {}, [JAN_2, FEB_13]),
        ("x", ["01/02/2024"], {"date_order": "mdy"}, [JAN_2]),
        ("x", ["01.02.2024", "1 Feb 2024", "February 1st, 2024", "01-FEB-2024"], {}, [FEB_1] * 4),
        ("x", ["2024-02-01 14:30:00", "Feb 1, 2024 2:30 PM"], {}, [AFTERNOON] * 2),
        ("x", ["2024-02-01 15:30:00+01:00"], {}, [DateTime(AFTERNOON.seconds, 0, 3600)]),
        ("x", ["Thu, 01 Feb 2024 14:30:00 GMT"], {}, [DateTime(AFTERNOON.seconds, 0, 0)]),
        ("x", ["2024-02-30"], {}, ["2024-02-30"]),
        ("x:date", ["2024-02-01 00:00:00", "13/02/2024", "20240102"], {}, [FEB_1, FEB_13, JAN_2]),
        ("x:localtime", ["12:05 AM", "00:05"], {}, [LocalTime(300 * 10**9)] * 2),
        ("x:point{crs:WGS-84}", ["{x:1, y:2}"], {}, [Point(4326, 1.0, 2.0)]),
        ("x:vector{coordinateType:short,dimensions:2}", ["1;-1"], {}, [Vector("i16", b"\0\1\xff\xff")]),
    ],
)
def test_values(name, cells, options, expected, block, read, monkeypatch):
    monkeypatch.setattr(records, "_BLOCK", block)
    assert column_of(read(table(name, cells), **options), "x") == repr(expected)


@pytest.mark.parametrize("block", [9, 1 << 20])
@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("x", ["5", "1,234"], "line 3: '1,234' .* --decimal"),
        ("x", ["5", "1.234"], "line 3: '1.234' .* --decimal"),
        ("x", ["03/03/2024", "01/02/2024"], "line 3: '01/02/2024' .* --date-order"),
        ("x", ["13/02/2024", "02/13/2024"], "line 3: .* the other way round"),
        ("x:double", ["1.5", "2,5"], "line 3: '2,5'"),
        ("x:int", ["1", "", "abc"], "line 4: 'abc' in the column 'x:int' is not a number"),
        ("x:int", ["1.5"], "line 2: '1.5' .* is not an integer"),
        ("x:long", ["9223372036854775808"], "line 2: .* too large"),
        ("x:int[]", ["1;2", "3;x"], "line 3: 'x'"),
        ("x:boolean", ["maybe"], "line 2: 'maybe' .* neither true nor false"),
        ("x:date", ["2024-02-28", "2024-02-30"], "line 3: '2024-02-30' .* is not a date"),
        ("x:date", ["13/02/24"], "line 2: .* two digits"),
        ("x:datetime{timezone:No/Where}", ["2024-02-01T00:00"], "line 2: .*No/Where"),
    ],
)
def test_doubtful_and_wrong_values_name_their_line(name, cells, message, block, read, monkeypatch):
    monkeypatch.setattr(records, "_BLOCK", block)
    with pytest.raises(SourceError, match=message):
        read(table(name, cells, ";"))


@pytest.mark.parametrize(
    ("name", "cells", "id_name", "message"),
    [
        ("x", ["1", "2", "#DIV/0!"], "id", "line 4: '#DIV/0!' in the column 'x' is not a number, so the whole column"),
        ("x", ["1", "n/a"], "id", "'n/a' in the column 'x' was read as no value"),
        ("x", ["13/02/24"], "id", "stays text, because the years"),
        ("x:boolean", ["TRUE"], ":ID", "neo4j-admin would read it as false"),
    ],
)
def test_a_surprise_is_mentioned(name, cells, id_name, message, read):
    with pytest.warns(GramsimWarning, match=message):
        read(table(name, cells, id_name=id_name))


def test_an_untyped_column_under_a_neo4j_admin_header_is_text(read):
    assert column_of(read(table("x", ["1", "01/02/2024"], id_name=":ID")), "x") == repr(["1", "01/02/2024"])


def test_parts_of_one_table_get_one_type(read):
    graph = read({"zip-1.csv": "id,zip\na,12345\n", "zip-2.csv": "id,zip\nb,01234\n"})
    assert column_of(graph, "zip") == repr(["12345", "01234"])


@given(st.data(), st.sampled_from(["date", "localtime", "time", "localdatetime", "datetime"]))
def test_whole_columns_agree_with_single_values(data, kind):
    moments = data.draw(st.lists(st.datetimes(), min_size=1, max_size=4))
    offset = st.sampled_from(["", "Z", "-03:30", "+0100"] if kind in ("time", "datetime") else [""])
    parts = {"date": slice(10), "localtime": slice(11, None), "time": slice(11, None)}.get(kind, slice(None))
    precision = st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds"])
    texts = [moment.isoformat(timespec=data.draw(precision))[parts] + data.draw(offset) for moment in moments]
    found = read_temporal(kind, Cells("x", pa.array(texts, pa.large_string()), Rows("x", range(9)).error), {})
    assert to_python(kind, found) == [parse_value(kind, text) for text in texts]
