"""What a folder gives, and when it is read again."""

import json
import os
import warnings

import pyarrow as pa
import pytest

import gramsim
from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError, UsageError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load, reload
from tests.support.graph_text import nodes_of

NODES = {"data/nodes.csv": ":ID,:LABEL\n1,A\n"}
TRIPLE = "<a:a> <a:b> <a:c> .\n"


def stored(graph):
    return json.loads(json.dumps(graph.metadata))


def test_notices_models_and_stores_in_a_folder_are_left_quietly(read, write):
    others = ["SOURCE.md", "LICENSE", "NOTICE.txt", "picture.png", ".DS_Store", "load.py"]
    write(NODES | {f"data/{name}": b"id\n\xff" for name in others} | {"data/model.json": '{"dataModel": {}}'})
    with warnings.catch_warnings(action="error", category=GramsimWarning):
        gramsim.build("data", "data/inner.gram")
        assert list(nodes_of(read({}, "data"))) == ["1"]


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("knows.csv", "a,b\n1,1\n", "--source-column"),
        ("notes.txt", "café\n".encode("cp1252"), "no id column"),
        ("empty.csv", "", "is empty"),
        ("more.xlsx", "PK", "is not a workbook"),
        ("more.xml", "<a/>", "no format that gramsim reads"),
        ("settings.json", '{"a": 1, // b\n}', "does not begin with nodes"),
        ("movies.cypher", "CREATE ()", "neo4j:// URI"),
    ],
)
def test_what_may_be_data_is_never_passed_over_silently(name, content, reason, read):
    with pytest.warns(GramsimWarning, match=f"passed over data/{name}: .*{reason}"):
        assert read(NODES | {f"data/{name}": content}, "data").node_count == 1
    with pytest.raises(SourceError, match=name):
        read({}, ["data/nodes.csv", f"data/{name}"])


def test_a_folder_holds_one_kind_of_graph(read):
    with pytest.warns(GramsimWarning, match="passed over data/counts.csv: is not RDF"):
        assert read({"data/a.NT": TRIPLE, "data/counts.csv": "file,count\n"}, "data").edge_count == 1
    with pytest.raises(UsageError, match="a store holds one kind"):
        read(NODES, "data")


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("data/node.csv", SourceError, "no such file or folder; did you mean nodes.csv"),
        ("docs", SourceError, "holds no graph data"),
        ("https://user:secret@example.org/x.csv", UsageError, "^https:// is not a source"),
        (None, UsageError, "nothing to read"),
        (3, UsageError, "is not a source"),
    ],
)
def test_sources_that_give_nothing(source, error, message, read):
    with pytest.raises(error, match=message):
        read(NODES | {"docs/README.md": ""}, source)


def test_reload_follows_content_and_not_times(read, write):
    metadata = stored(read(NODES, "data"))
    write(NODES | {"data/README.md": "new"})
    os.chdir("/")
    assert reload(metadata, LoadOptions()) is None
    assert reload(metadata, LoadOptions(), force=True).node_count == 1
    write({"data/more.csv": ":ID,:LABEL\n2,A\n"})
    assert reload(metadata, LoadOptions()).node_count == 2
    write({"data/more.csv": ":ID,:LABEL\n", "data/nodes.csv": ":ID,:LABEL\n3,A\n"})
    assert list(nodes_of(reload(metadata, LoadOptions()))) == ["3"]


def test_reload_keeps_options_and_patterns(read, write):
    options = {"nodes": "P=p*.csv", "encoding": "cp1252", "text_columns": ["n"]}
    metadata = stored(read({"p1.csv": b"id,n\n\xe9,1\n"}, None, **options))
    os.chdir("/")
    assert reload(metadata, LoadOptions()) is None
    assert list(nodes_of(reload(metadata, LoadOptions(encoding="cp1251")))) == ["й"]
    write({"p2.csv": "b,2\n"})
    again = reload(metadata, LoadOptions())
    assert nodes_of(again) == {"é": (["P"], {"id": "é", "n": "1"}), "b": (["P"], {"id": "b", "n": "2"})}
    assert reload(stored(again), LoadOptions()) is None


def test_tables_in_memory_cannot_be_reloaded():
    with pytest.raises(UsageError, match="build it again"):
        reload(stored(load(pa.table({"id": [1]}), LoadOptions())), LoadOptions())


def test_infer_needs_rdf_and_a_known_profile(read):
    with pytest.raises(UsageError, match="--infer .* needs RDF and does not apply to CSV"):
        read({"edges.csv": "source,target\na,b\n"}, infer="rdfs")
    with pytest.raises(UsageError, match="--infer takes rdfs or owl-rl, not 'owl'"):
        read({}, infer="owl")
