"""Zip archives, workbooks, and the formats that are refused by name."""

import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from gramsim.grammar_engine.values.kinds import Date, LocalDateTime
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import reload
from tests.support.graph_text import edges_of, labelled_edges, nodes_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

TABLES = {"nodes.csv": "id\na\nb\n", "edges.csv": "source,target\na,b\n"}


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def test_an_archive_is_read_as_a_folder(read, tmp_path):
    parquet = io.BytesIO()
    pq.write_table(pa.table({"id": ["c"]}), parquet)
    files = {
        "g/nodes.csv.gz": gzip.compress(b"id\na\n"),
        "g/more/nodes.parquet": parquet.getvalue(),
        "../staff.xlsx": workbook(People=[["id"], ["b"]]),
        "g\\edges.csv": "source,target\na,b\nb,c\n",
        "__MACOSX/g/._nodes.csv": b"\0\5",
        "README.txt": "Hello",
    }
    assert labelled_edges(read({"all.zip": zipped(files)}, "all.zip")) == ["a RELATED b", "b RELATED c"]
    assert [path.name for path in tmp_path.iterdir()] == ["all.zip"]


def test_rdf_in_an_archive(read):
    assert read({"all.zip": zipped({"a.ttl": "<a:a> <a:b> <a:c> ."})}, "all.zip").edge_count == 1


def test_refresh_follows_an_archive(read, write):
    metadata = json.loads(json.dumps(read({"all.zip": zipped(TABLES)}).metadata))
    assert reload(metadata, LoadOptions()) is None
    write({"all.zip": zipped(TABLES | {"nodes.csv": "id\na\nb\nc\n"})})
    assert reload(metadata, LoadOptions()).node_count == 3


@pytest.mark.parametrize(
    ("name", "content"),
    [("old.zip", zipped(TABLES)), ("g.gml", "graph [ node [ id 1 ] ]"), ("g.xlsx", workbook(nodes=[["id"], ["a"]]))],
    ids=["zip", "gml", "xlsx"],
)
def test_a_copy_beside_the_tables_is_not_read_too(name, content, read):
    with pytest.warns(GramsimWarning, match=f"passed over {name}.*may be a copy"):
        assert read(TABLES | {name: content}).node_count == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (zipped(TABLES | {"edges.csv": "source,target\na,x\n"}), {}, "all.zip/edges.csv, line 2: no node has"),
        (zipped(TABLES)[:-30], {}, "all.zip: is damaged"),
        (zipped(TABLES).replace(b"nodes.csv", b"nodes.csV", 1), {}, "all.zip/nodes.csv: is damaged"),
        (zipped(TABLES), {"unpack_limit": "20"}, "unpacks to 25 bytes, and the limit is 20"),
        (zipped({"inner.zip": zipped(TABLES)}), {}, "an archive inside an archive"),
    ],
    ids=range(5),
)
def test_errors_in_an_archive(content, options, message, read):
    with pytest.raises(SourceError, match=message):
        read({"all.zip": content}, "all.zip", **options)


def test_a_sheet_is_a_table(read):
    people = [
        ["Our staff"],
        [],
        ["id", "name", "born", "seen", "height", "active", "zip"],
        [1, 'Ada "A", B\nC', dt.date(1970, 1, 2), dt.datetime(1970, 1, 1, 0, 1), 1.234, True, "0150"],
        [2, "# 2", None, dt.datetime(1970, 1, 2), 2, False, "7000"],
    ]
    book = workbook(Person=people, KNOWS=[["source", "target"], [1, "2"]], Notes=[["Saved on Monday"]])
    with pytest.warns(GramsimWarning, match="passed over g.xlsx/Notes"):
        graph = read({"g.xlsx": book}, "g.xlsx")
    values = {"name": 'Ada "A", B\nC', "born": Date(1), "seen": LocalDateTime(60, 0), "height": 1.234}
    assert nodes_of(graph)["1"] == (["Person"], values | {"id": 1, "active": True, "zip": "0150"})
    assert nodes_of(graph)["2"][1]["seen"] == LocalDateTime(86_400, 0)
    assert edges_of(graph) == [("1", "KNOWS", "2", {})]


def test_sheets_in_a_mapping_and_in_errors(read):
    book = workbook(Staff=[[], [None, "no", "boss"], [None, 1, None], [None, 2, 1]])
    nodes = [{"table": "g.xlsx/Staff", "id": "no", "foreign_keys": [{"column": "boss", "type": "UNDER"}]}]
    assert labelled_edges(read({"g.xlsx": book}, None, mapping={"nodes": nodes})) == ["Staff:2 UNDER Staff:1"]
    with pytest.raises(SourceError, match="g.xlsx/Staff, line 3: the node has no id"):
        read({}, id_column="boss")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.txt", "digraph G {\n a -> b\n}", "Graphviz DOT"),
        ("g.txt", "%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 2\n", "Matrix Market"),
        ("g.sif", "a pp b\nb pp c\n", "Cytoscape"),
        ("g", b"SQLite format 3\0", "SQLite"),
        ("g.tar.gz", b"", "other than zip"),
        ("g.json", '{"id":1,"label":"person","outE":{"knows":[]}}', "GraphSON"),
        ("g.json", '{"data": [{"ObjectIdentifier": "S-1"}], "meta": {}}', "SharpHound"),
        ("g.json", '{"people": [{"a": 1}]}', "its keys are 'people', and gramsim reads lists named nodes"),
    ],
)
def test_what_is_refused_is_named(name, content, message, read):
    with pytest.raises(SourceError, match=message):
        read({name: content}, name)
