"""Headers, groups of files, and tables that are not text."""

import datetime as dt
import io
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.errors import SourceError, UsageError
from gramsim.grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime
from gramsim.loaders.base.id_index import IdIndex
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.support.graph_text import column_of, edges_of, nodes_of
from tests.support.graphs import describe

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

NODES = {"id": [1, 2], "labels": [["A", "B"], []], "name": ["x", None]}
EDGES = {"src": [1, 2], "dst": [2, 2], "type": ["R", "S"], "w": [0.5, None]}


def assert_is_the_sample(graph):
    assert nodes_of(graph) == {1: (["A", "B"], {"id": 1, "name": "x"}), 2: ([], {"id": 2})}
    assert edges_of(graph) == [(1, "R", 2, {"w": 0.5}), (2, "S", 2, {})]


def test_groups_as_neo4j_admin_takes_them(read):
    files = {
        "head.csv": "id:ID(P)|name|:LABEL\n",
        "p1.csv": "1|id|\n",
        "p2.csv": "id:ID(P)|name|:LABEL\n2|Bo|Admin\n",
        "c.csv": ":ID(C)\n1\n",
        "r.csv": ":START_ID(P),:END_ID(C),:TYPE\n1,1,\n2,1,OWNS\n",
    }
    for pattern in ("p1.csv,p2.csv", "p?.csv", r"p\d+\.csv"):
        graph = read(files, None, nodes=[f"Person:User=head.csv,{pattern}", "c.csv"], relationships="IN=r.csv")
        nodes, edges = describe(graph)
        assert {name: labels for name, (labels, _) in nodes.items()} == {
            ("P", "1"): ("Person", "User"),
            ("P", "2"): ("Admin", "Person", "User"),
            ("C", "1"): (),
        }
        assert list(edges) == [(("P", "1"), "IN", ("C", "1"), ()), (("P", "2"), "OWNS", ("C", "1"), ())]


def test_names_come_from_id_spaces_and_file_names(read):
    files = {
        "people.csv": "id:ID(Person)\n1\n",
        "City.csv": "id:ID(City)\n2\n",
        "Person_isLocatedIn_City.csv": ":START_ID(Person)|:END_ID(City)\n1|2\n",
    }
    graph = read(files)
    assert (set(graph.label_sets), graph.edge_types) == ({("Person",), ("City",)}, ("IS_LOCATED_IN",))
    assert set(read({}, nodes="Place:Town=City.csv").label_sets) == {("Person",), ("Place", "Town")}


def test_a_folder_pairs_header_files_with_their_rows(read):
    files = {"Post_header.csv": ":ID,n:int\n", "Post-1.csv": "a,1\n", "Post-2.csv": "b,2\n"}
    files |= {"PostCode_header.csv": "code:ID\n", "PostCode.csv": "c\n"}
    assert nodes_of(read(files)) == {
        "a": (["Post"], {"n": 1}),
        "b": (["Post"], {"n": 2}),
        "c": (["PostCode"], {"code": "c"}),
    }


def test_integer_ids(read):
    files = {"n.csv": "n:ID,:LABEL\n007,A\n-1,A\n", "e.csv": ":START_ID,:END_ID,:TYPE\n07,-1,R\n"}
    graph = read(files, id_type="integer")
    assert (nodes_of(graph), edges_of(graph)) == ({7: (["A"], {"n": 7}), -1: (["A"], {"n": -1})}, [(7, "R", -1, {})])


def test_named_columns(read):
    files = {"nodes.csv": "Key,Kind,label\na,P,x\n", "edges.csv": "who,whom,how,type\na,a,R,y\n"}
    options = {"id_column": "key", "label_column": "Kind", "source_column": "who", "target_column": "whom"}
    graph = read(files, type_column="how", **options)
    assert nodes_of(graph) == {"a": (["P"], {"Key": "a", "label": "x"})}
    assert edges_of(graph) == [("a", "R", "a", {"type": "y"})]
    with pytest.raises(UsageError, match="--type-column names 'hw'"):
        read({}, type_column="hw", **options)


def test_an_edge_list_implies_its_nodes(read):
    graph = read({"edges.txt": "# Directed graph\n# source target\n1 2\n2 03\n"})
    assert edges_of(graph) == [("1", "RELATED", "2", {}), ("2", "RELATED", "03", {})]


def test_gremlin(read):
    nodes = "~id,~label,age:Int(single),tags:String[],zip,at:Date\nv1,a;b,3,x\\;y;z,01,1970-01-01T00:00:01\n"
    graph = read({"v.csv": nodes, "e.csv": "~id,~from,~to,~label,on:Date\ne1,v1,v1,knows,1970-01-02\n"})
    assert nodes_of(graph) == {
        "v1": (["a", "b"], {"age": 3, "tags": ["x;y", "z"], "zip": "01", "at": DateTime(1, 0, 0)})
    }
    assert edges_of(graph) == [("v1", "knows", "v1", {"~id": "e1", "on": Date(1)})]


@pytest.mark.parametrize(
    "header",
    [
        '"_id","_labels","name","n","_start","_end","_type","n"',
        "_id:id,_labels:label,name,n:long,_start:id,_end:id,_type:label,n:double",
    ],
)
def test_apoc_table(header, read):
    graph = read({"all.csv": header + '\n"0",":A:B","x","1",,,,\n,,,,"0","1","R","0.5"\n"1","","","",,,,\n'})
    assert nodes_of(graph) == {"0": (["A", "B"], {"name": "x", "n": 1}), "1": ([], {})}
    assert edges_of(graph) == [("0", "R", "1", {"n": 0.5})]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (":ID,age:itn", "unknown type 'itn'; did you mean int"),
        (":ID,a,a:int", "two columns are named 'a'"),
        (":START_ID,:TYPE", "needs a source column, a target column"),
        (":ID,:TYPE", "cannot have the column ':TYPE'"),
    ],
)
def test_a_wrong_header_is_an_error_even_in_a_folder(header, message, read):
    with pytest.raises(SourceError, match=f"x.csv, line 1: .*{message}"):
        read({"x.csv": header + "\n", "fine.csv": "id\n1\n"})


@pytest.mark.parametrize(
    "make", [pa.table, pd.DataFrame, pl.DataFrame, pl.LazyFrame, lambda c: duckdb.connect().from_arrow(pa.table(c))]
)
def test_frames(make):
    assert_is_the_sample(load([make(EDGES), make(NODES)], LoadOptions()))
    assert_is_the_sample(load(None, LoadOptions(nodes=make(NODES), relationships=make(EDGES))))


def test_pandas_index_missing_values_and_mixed_objects():
    mixed = [dt.date(1970, 1, 2), dt.datetime(1970, 1, 1, 0, 0, 1), {"a": 1}, float("nan")]
    people = pd.DataFrame({"id": [1, "b", 3, 4], "x": mixed, "n": [1, 2.5, None, "z"]}).set_index("id")
    knows = pd.DataFrame({"source": [1.0, None], "target": ["b", "b"]})
    graph = load(None, LoadOptions(nodes={"P": people}, relationships={"K": knows}, skip_bad_lines=True))
    assert column_of(graph, "x") == repr([Date(1), LocalDateTime(1, 0), None, None])
    assert (column_of(graph, "x.a"), column_of(graph, "n")) == (repr([None, None, 1, None]), repr([1, 2.5, None, "z"]))
    assert edges_of(graph) == [("1", "K", "b", {})]


def test_parquet_and_arrow_files(read):
    read({"x/README.md": "", "x/e.csv": "source,target\n"})
    pq.write_table(pa.table(NODES), "nodes.PARQUET", row_group_size=1)
    feather.write_feather(pa.table(EDGES), "edges.arrow")
    assert_is_the_sample(read({}))


def test_partitioned_folders_as_spark_writes_them(read):
    ds.write_dataset(pa.table(EDGES), "edges", format="parquet", partitioning=["type"], partitioning_flavor="hive")
    ds.write_dataset(pa.table({"id": [1, 2]}), "Person.parquet", format="parquet")
    graph = read({"edges/_SUCCESS": "", "edges/.part-0.crc": "x"})
    assert (graph.label_sets, edges_of(graph)) == ((("Person",),), [(1, "R", 2, {"w": 0.5}), (2, "S", 2, {})])


def test_a_cut_parquet_file_and_a_bad_row(read):
    data = io.BytesIO()
    pq.write_table(pa.table({"id": [1, 2, 1]}), data)
    with pytest.raises(SourceError, match="n.parquet, row 3: the id '1' is already used at n.parquet, row 1"):
        read({"n.parquet": data.getvalue()})
    with pytest.raises(SourceError, match="n.parquet: is damaged or is not Parquet"):
        read({"n.parquet": data.getvalue()[:-20]})


@pytest.mark.parametrize(
    ("value", "arrow", "expected"),
    [
        (3, pa.uint8(), 3),
        (2**64 - 1, pa.uint64(), "18446744073709551615"),
        (Decimal("0.30"), pa.decimal128(5, 2), 0.3),
        (Decimal(7), pa.decimal128(20, 0), 7),
        ("a", pa.dictionary(pa.int8(), pa.string()), "a"),
        ("a", pa.string_view(), "a"),
        (b"ab", pa.binary(2), b"ab"),
        (uuid.UUID(int=1).bytes, pa.uuid(), str(uuid.UUID(int=1))),
        (dt.date(1969, 12, 31), pa.date64(), Date(-1)),
        (dt.time(0, 0, 1), pa.time32("s"), LocalTime(10**9)),
        (-1, pa.timestamp("ns"), LocalDateTime(-1, 999_999_999)),
        (0, pa.timestamp("s", "+05:30"), DateTime(0, 0, 19_800)),
        (1_593_561_600, pa.timestamp("s", "Europe/Paris"), DateTime(1_593_561_600, 0, 7200, "Europe/Paris")),
        (2_540_246_400, pa.timestamp("s", "Europe/Paris"), DateTime(2_540_246_400, 0, 7200, "Europe/Paris")),
        (1_585_443_600, pa.timestamp("s", "Europe/Paris"), DateTime(1_585_443_600, 0, 7200, "Europe/Paris")),
        (-1500, pa.duration("ms"), Duration(0, 0, -2, 500_000_000)),
        ((1, 2, 3), pa.month_day_nano_interval(), Duration(1, 2, 0, 3)),
        ([1.5, 2.0], pa.list_(pa.float32(), 2), [1.5, 2.0]),
        ([1, None], pa.list_(pa.int8()), "[1, null]"),
        ([[1], []], pa.list_(pa.list_(pa.int8())), "[[1], []]"),
    ],
)
def test_arrow_types(value, arrow, expected):
    table = pa.table({"id": [0, 1, 2], "x": pa.array([value, None, value], arrow)}).slice(1)
    assert column_of(load(table, LoadOptions()), "x") == repr([None, expected])


def test_structs_and_maps_become_dotted_keys():
    table = pa.table({"id": [1], "s": [{"days": 2}], "m": pa.array([[("k", "v")]], pa.map_(pa.string(), pa.string()))})
    assert nodes_of(load(table, LoadOptions()))[1][1] == {"id": 1, "s.days": 2, "m.k": "v"}


ids = st.lists(st.integers(-2, 5) | st.integers(-(2**63), 2**63 - 1)) | st.lists(st.text("01-a", max_size=20))


@given(st.lists(st.tuples(st.integers(0, 2), ids), max_size=5), st.integers(0, 1500))
def test_the_id_index_agrees_with_a_dict(batches, filler):
    index, known = IdIndex(), {}
    for space, batch in [*batches, (0, [f"n{number}" for number in range(filler)]), *batches]:
        expected = [known.setdefault((space, str(one)), len(known)) for one in batch]
        assert index.numbers_of(space, pa.array(batch, None if batch else pa.string())).tolist() == expected
    assert list(zip(index.spaces.tolist(), index.texts().to_pylist(), strict=True)) == list(known)
