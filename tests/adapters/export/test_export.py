import datetime
import errno
import os
import random
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given

import gramsim
from gramsim.adapters.export import csv_format, staging
from gramsim.adapters.export.dispatch import export
from gramsim.adapters.export.tables import write_tables
from gramsim.grammar_engine.base.errors import GramsimWarning, UsageError, WriteError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.store.open import open_store
from gramsim.grammar_engine.values.kinds import Date, LocalDateTime
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from tests.support.data import data_path
from tests.support.graph_strategies import graphs
from tests.support.graphs import describe, make_graph, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")
both_formats = pytest.mark.parametrize("format", ["csv", "parquet"])
PEOPLE = make_graph({"a": (["Person"], {"age": 3}), "b": ["Person"]}, [("a", "KNOWS", "b")])
TRIG = '@prefix e: <http://e/> . e:a a e:C ; e:p "", "x\\n\\"y"@en, 01, "\\u0000", [] . e:g { e:a e:p e:b }'


def save(graph, target, format=None):
    export(compress(graph), target, format, LoadOptions())


def read_back(path):
    return load(path, LoadOptions())


def contents(folder):
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@both_formats
@given(graph=graphs())
def test_any_graph_comes_back_equal(graph, format):
    with tempfile.TemporaryDirectory() as folder:
        write_tables(graph, Path(folder), format)
        assert describe(read_back(folder)) == describe(graph)


@both_formats
@pytest.mark.parametrize("graph", [make_graph({}), *map(random_graph, range(4))])
def test_round_trip_through_the_grammar(graph, format, tmp_path):
    save(graph, tmp_path / "out", format)
    assert describe(read_back(tmp_path / "out")) == describe(graph)


@both_formats
def test_many_labels_types_and_mixed_keys_share_files(format, tmp_path):
    rng = random.Random(1)
    nodes = {n: ([f"L{n % 300}"], {f"k{k}": rng.choice([1, "a", None]) for k in range(30)}) for n in range(600)}
    graph = make_graph(nodes, [(n, f"T{n % 300}", (n * 7) % 600) for n in range(600)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gramsim.adapters.export.split._MOST_FILES", 8)
        write_tables(graph, tmp_path, format)
    assert len(list(tmp_path.glob(f"*.{format}"))) <= 9
    assert describe(read_back(tmp_path)) == describe(graph)


def tables_of(graph):
    """`describe` for large graphs: sorted tables of nodes and of edges."""
    spaces = pa.array(graph.ids.spaces, pa.large_string()).take(graph.ids.space)

    def table(columns, properties, count):
        values = {
            f"{key}:{part.kind}": part.take(np.arange(count))
            for key in sorted(properties)
            for part in properties[key].parts
        }
        order = [
            (name, "ascending") for name, column in (columns | values).items() if not pa.types.is_nested(column.type)
        ]
        return pa.table(columns | values).sort_by(order)

    labels = pa.array([repr(labels) for labels in graph.label_sets]).take(graph.node_label_set)
    edges = {"type": pa.array(graph.edge_types).take(graph.edge_type)}
    for name, nodes in (("source", graph.source), ("target", graph.target)):
        edges |= {f"{name} space": spaces.take(nodes), name: graph.ids.values.take(nodes)}
    nodes = table({"space": spaces, "id": graph.ids.values, "labels": labels}, graph.node_properties, graph.node_count)
    return nodes, table(edges, graph.edge_properties, graph.edge_count)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("snb-sf0.1", 327_588, 1_477_965),
        ("neo4j-pole", 61_521, 105_840),
        ("neo4j-cybersecurity-ad", 953, 4_698),
        ("lsqb/sfexample", 28, 72),
        ("lsqb/sf0.003", 31_524, 49_680),
        ("lsqb/sf0.1-persons-only", 19_234, 60_348),
    ],
)
def test_public_data_comes_back_through_a_store(name, nodes, edges, tmp_path):
    graph = read_back(data_path(name))
    assert (graph.node_count, graph.edge_count) == (nodes, edges)
    expected = tables_of(graph)
    snapshot = gramsim.build(data_path(name), tmp_path / "store")
    for format in ("csv", "parquet"):
        snapshot.export(tmp_path / format, format)
        assert tables_of(read_back(tmp_path / format)) == expected


@both_formats
def test_rdf_stays_rdf_in_tables(format, write):
    write({"data.trig": TRIG})
    gramsim.build("data.trig", "first").export("tables", format)
    gramsim.build("tables", "second")
    first, second = (open_store(name).graph.expand() for name in ("first", "second"))
    assert describe(first) == describe(second)
    assert (second.metadata["model"], second.metadata["prefixes"]) == ("rdf", first.metadata["prefixes"])


def test_csv_is_plain_for_plain_graphs(tmp_path):
    save(PEOPLE, tmp_path)
    assert sorted((tmp_path / "nodes-Person.csv").read_text().splitlines()) == [
        '"a",3,"Person"',
        '"b",,"Person"',
        ":ID,age:long,:LABEL",
    ]
    assert (tmp_path / "edges-KNOWS.csv").read_text() == ':START_ID,:END_ID,:TYPE\n"a","b","KNOWS"\n'


def test_duckdb_reads_parquet_with_its_own_types(tmp_path):
    properties = {"on": Date(1), "at": LocalDateTime(1, 1000), "tags": ["x"]}
    save(make_graph({"a": (["A", "B"], properties)}), tmp_path / "out.parquet")
    rows = duckdb.sql(f"SELECT * FROM '{tmp_path}/out.parquet/nodes*.parquet'").fetchall()
    assert rows == [("a", datetime.datetime(1970, 1, 1, 0, 0, 1, 1), datetime.date(1970, 1, 2), ["x"], ["A", "B"])]


def test_says_what_neo4j_admin_will_not_see(tmp_path):
    with pytest.warns(GramsimWarning, match="cannot say 1 of the values of 'tags'"):
        save(make_graph({"a": ([], {"tags": []})}), tmp_path)


def test_refuses_an_empty_label_in_csv_only(tmp_path):
    graph = make_graph({"a": ["", "A"]})
    with pytest.raises(WriteError, match="--format parquet"):
        save(graph, tmp_path / "out")
    assert not contents(tmp_path)
    save(graph, tmp_path / "out", "parquet")
    assert describe(read_back(tmp_path / "out")) == describe(graph)


@pytest.mark.parametrize("target", ["out", "."])
def test_replaces_its_own_folder(target, write):
    save(random_graph(1), target, "parquet")
    save(PEOPLE, target, "csv")
    assert describe(read_back(target)) == describe(PEOPLE)
    assert not [name for name in contents(".") if "parquet" in name or ".gramsim" in name]


def test_replaces_its_folder_where_the_system_cannot_swap(write, monkeypatch):
    monkeypatch.setattr(staging.ctypes, "CDLL", lambda name: None)
    save(random_graph(1), "out")
    save(PEOPLE, "out")
    assert describe(read_back("out")) == describe(PEOPLE)
    assert os.listdir() == ["out"]


@pytest.mark.parametrize("name", ["out/notes.txt", "out/nodes-Person.csv", "out/gramsim-export.json", "out/more/x.csv"])
def test_keeps_a_folder_that_was_added_to_or_edited(name, write):
    save(PEOPLE, "out")
    write({name: "mine"})
    before = contents(".")
    with pytest.raises(WriteError, match="will not be overwritten"):
        save(PEOPLE, "out")
    assert contents(".") == before


@pytest.mark.parametrize(("target", "format"), [("mine.nt", None), ("mine", "csv"), ("data", "parquet")])
def test_keeps_what_others_wrote(target, format, write):
    write({"mine.nt": "<a:a> <a:b> <a:c> .\n", "mine": "x", "data/nodes.csv": "id\n1\n"})
    before = contents(".")
    with pytest.raises(WriteError, match="will not be overwritten"):
        save(PEOPLE, target, format)
    assert contents(".") == before


@pytest.mark.parametrize("has_attributes", [True, False])
def test_replaces_its_own_rdf_file_until_that_is_edited(has_attributes, write, monkeypatch):
    if not has_attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
    write({"data.trig": TRIG})
    save(PEOPLE, "out.nq")
    save(read_back("data.trig"), "out.nq")
    assert read_back("out.nq").edge_count == 7
    with open("out.nq", "a") as file:
        file.write("<a:a> <a:b> <a:c> .\n")
    with pytest.raises(WriteError, match="changed since"):
        save(PEOPLE, "out.nq")


def test_a_full_disk_leaves_the_old_export(write, monkeypatch):
    save(PEOPLE, "out")
    before = contents(".")

    def fail(*arguments):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(csv_format.CsvFormat, "finish", fail)
    with pytest.raises(WriteError, match="cannot write out: No space left"):
        save(random_graph(1), "out")
    assert contents(".") == before


@pytest.mark.parametrize(
    ("target", "format"), [("x", "xml"), ("x.nt.gz", None), ("x.ttl", "csv"), ("x.graphml", None), ("s3://b/x", None)]
)
def test_refuses_targets_that_it_cannot_honour(target, format, write):
    with pytest.raises(UsageError):
        save(PEOPLE, target, format)
    assert not os.listdir()
