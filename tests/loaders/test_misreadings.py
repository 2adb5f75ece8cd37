"""Inputs that could be read as another graph than they hold: the data settles it, or gramsim says so."""

import gzip
import json
import random
import warnings

import duckdb
import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError, UsageError
from gramsim.grammar_engine.values.kinds import Date
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load, reload
from tests.loaders.test_containers import workbook
from tests.support.graph_text import column_of, edges_of, labelled_edges, nodes_of

pytestmark = pytest.mark.filterwarnings("error::gramsim.grammar_engine.base.errors.GramsimWarning")

KINDS = "head,head_type,relation,tail,tail_type\n"


@pytest.mark.parametrize(
    ("files", "options", "expected"),
    [
        ({"edges.csv": "source,target\nAda,7\n"}, {}, ["Ada", "7"]),
        ({"edges.csv": "source,target\n-1,7\n"}, {}, [-1, 7]),
        ({"edges.csv": "source,target\n007,7\n"}, {}, ["007", "7"]),
        ({"edges.csv": "source,target\n1,7\n"}, {"id_type": "string"}, ["1", "7"]),
        ({"edges.jsonl": '{"source": 1, "target": 7}\n'}, {}, [1, 7]),
    ],
)
def test_nodes_that_only_edges_name_have_an_id(files, options, expected, read):
    assert column_of(read(files, **options), "id") == repr(expected)


@pytest.mark.parametrize(
    "files",
    [
        {"edges.csv": "source,target\n5,6.0\n6,5.00\n"},
        {"edges-1.csv": "source,target\n5.0,6.0\n", "edges-2.csv": "source,target\n6,5\n"},
        {"edges.jsonl": '{"source": 5, "target": 6.0}\n{"source": 6, "target": 5.0}\n'},
        {"edges.csv": "source,target\n1e+05,６\n6,100000\n"},
        {"g.edges": "5 6.0 {}\n6 5.0 {}\n"},
        {"nodes.csv": "id\n5.0\n6.0\n", "edges.csv": "source,target\n5,6\n6.0,5\n"},
    ],
)
def test_a_whole_number_with_a_point_is_the_same_id(files, read):
    graph = read(files)
    assert (graph.node_count, graph.source.tolist(), graph.target.tolist()) == (2, [0, 1], [1, 0])


def test_versions_stay_apart(read):
    files = {"edges.csv": "source,target\n2,2.0\n2.0,2.1\n"}
    with pytest.warns(GramsimWarning, match="'2' and '2.0' are taken to differ"):
        assert read(files).node_count == 3
    assert read(files, id_type="string").node_count == 3


def test_kinds_that_agree_change_nothing(read):
    assert labelled_edges(read({"kg.csv": KINDS + "1,cat,eats,2,fish\n2,fish,sees,1,cat\n"})) == [
        "1 eats 2",
        "2 sees 1",
    ]


def test_kinds_are_checked_in_all_rows_and_files(read):
    files = {
        "a.csv": KINDS + "".join(f"{n},cat,sees,{n + 1},cat\n" for n in range(500)),
        "b.csv": KINDS + "3,cat,eats,499,fish\n",
    }
    with pytest.raises(
        SourceError, match="b.csv, line 2: the id '499' in 'tail' .* --kind-columns head_type,tail_type"
    ):
        read(files)
    assert read({}, kind_columns="none").node_count == 501
    graph = read({}, kind_columns=["head_type", "tail_type"])
    assert (graph.node_count, sorted(graph.label_sets)) == (502, [("cat",), ("fish",)])
    with pytest.raises(UsageError, match="no plain edges have both"):
        read({}, kind_columns=["head_type", "typo"])


def test_konect_numbers_the_sides_apart(read):
    assert labelled_edges(read({"out.votes": "% bip posweighted\n1 1 5\n1 2 3\n"})) == [
        "Left:1 OUT Right:1",
        "Left:1 OUT Right:2",
    ]
    assert read({"out.votes": "% asym unweighted\n1 1\n1 2\n"}).node_count == 2


@pytest.mark.parametrize(("name", "delimiter"), [("g.adjlist", " "), ("g.txt", ","), ("g.adjlist.gz", "\t")])
def test_networkx_adjacency_lists(name, delimiter, read, write):
    graph = nx.gnm_random_graph(30, 25, seed=1, directed=True)
    write({})
    nx.write_adjlist(graph, name, delimiter=delimiter)
    found = read({}, name)
    assert {values["id"] for _, values in nodes_of(found).values()} == set(graph)
    assert {(int(one), int(other)) for one, _, other, _ in edges_of(found)} == set(graph.edges)


def test_weights_are_no_neighbours(read):
    assert read({"links.txt": "1 2 1\n2 3 1\n3 1 1\n4 1 2\n"}).edge_count == 4


def test_points_in_a_sheet(read):
    files = {"g.xlsx": workbook(Towns=[["id", "people", "area"], ["a", "12.500", 1.125], ["b", 800, 2.375]])}
    with pytest.raises(SourceError, match="'12.500' in the column 'people' .* --decimal"):
        read(files)
    assert nodes_of(read({}, decimal=","))["a"][1] == {"id": "a", "people": 12500, "area": 1.125}
    assert nodes_of(read({}, decimal="."))["a"][1] == {"id": "a", "people": 12.5, "area": 1.125}


def test_points_beside_decimal_commas(read):
    with pytest.raises(SourceError, match="'12.500' in the column 'people' .* --decimal"):
        read({"towns.tsv": "id\tpeople\tarea\na\t12.500\t3,5\n"})
    assert column_of(read({"towns.tsv": "id\tpeople\tarea\na\t12.500\t3.5\n"}), "people") == "[12.5]"


@pytest.mark.parametrize("seed", range(20))
def test_no_line_inside_quotes_is_a_header(seed, read):
    rng = random.Random(seed)
    lines = [
        "id",
        "source|target|type",
        "from;to",
        "1;2",
        ":START_ID,:END_ID",
        "# note",
        "",
        'say ""id"",x',
        "code,text",
    ]
    texts = ["x\n" + "\n".join(rng.choices(lines, k=rng.choice([2, 8, 1500]))) + "\nend" for _ in range(3)]
    table = "code,text\n" + "".join(f'c{at},"{text}"\n' for at, text in enumerate(texts))
    graph = read({"notes.csv": table}, mapping={"nodes": [{"table": "notes.csv", "id": "code"}]})
    assert [values["text"] for _, values in nodes_of(graph).values()] == [text.replace('""', '"') for text in texts]
    with pytest.raises(SourceError, match="no id column .* among 'code', 'text'"):
        read({})


def test_the_header_with_the_mappings_columns_is_preferred(read):
    files = {"parts.csv": "from,to\n2020,2021\n\ncode,maker\nA,Orla\n"}
    with pytest.warns(GramsimWarning, match="above the header"):
        graph = read(files, mapping={"nodes": [{"table": "parts.csv", "id": "code"}]})
    assert nodes_of(graph) == {"A": (["parts"], {"code": "A", "maker": "Orla"})}


def test_ends_named_after_a_shared_id(read):
    files = {"nodes-a.csv": "node_id\n1\n", "nodes-b.csv": "node_id\n2\n"}
    for ends in ("node_id_from,node_id_to", "node_id_1,node_id_2"):
        assert labelled_edges(read(files | {"edges.csv": f"{ends}\n2,1\n"})) == ["2 RELATED 1"]


def test_hetionets_json(read):
    nodes = [{"kind": kind, "identifier": 5, "name": kind.lower(), "data": {"url": "u"}} for kind in ("Drug", "Gene")]
    edge = {
        "source_id": ["Drug", 5],
        "target_id": ["Gene", 5],
        "kind": "binds",
        "direction": "forward",
        "data": {"p": 1},
    }
    graph = read({"net.json": json.dumps({"metanode_kinds": ["Drug", "Gene"], "nodes": nodes, "edges": [edge]})})
    assert labelled_edges(graph) == ["Drug:5 binds Gene:5"]
    assert nodes_of(graph)[5] == (["Gene"], {"kind": "Gene", "identifier": 5, "name": "gene", "url": "u"})
    assert edges_of(graph)[0][3] == {"direction": "forward", "p": 1}


@pytest.mark.parametrize("name", ["edges.sif", "edges.sif.gz", "edges.export", "edges.db", "edges.xls"])
def test_a_table_is_read_whatever_its_suffix(name, read):
    text = b"source\ttarget\na\tb\n"
    files = {"nodes.csv": "id\na\nb\n", name: gzip.compress(text) if name.endswith("gz") else text}
    assert labelled_edges(read(files)) == ["a RELATED b"]


def test_an_option_says_that_a_file_is_a_table(read):
    with pytest.raises(SourceError, match="Cytoscape"):
        read({"g/net.sif": "a pp b\nb pd c\n"}, "g/net.sif")
    assert labelled_edges(read({}, "g/net.sif", no_header=True)) == ["a pp b", "b pd c"]
    assert labelled_edges(read({}, None, relationships="g/net.sif")) == ["a pp b", "b pd c"]
    edges = {"table": "net.sif", "header": ["a", "r", "b"], "source": "a", "target": "b", "type_column": "r"}
    assert labelled_edges(read({}, "g", mapping={"relationships": [edges]})) == ["a pp b", "b pd c"]


def test_a_backup_is_not_read(read):
    with pytest.warns(GramsimWarning, match="passed over edges.csv.bak: has the name of a backup"):
        assert read(dict.fromkeys(["edges.csv", "edges.csv.bak"], "source,target\na,b\n")).edge_count == 1


KUZU = """CREATE NODE TABLE `Cook` (`born` DATE,`name` STRING,`zip` STRING,`tags` STRING[],
`at` STRUCT(x INT64, y INT64), PRIMARY KEY(`name`));
CREATE NODE TABLE `Side Dish` (`id` INT64, PRIMARY KEY(`id`));
CREATE REL TABLE `likes` (FROM `Cook` TO `Cook`, FROM `Cook` TO `Side Dish`, `stars` DOUBLE,MANY_MANY);
"""
KUZU_TABLES = {
    "Cook": ("a.born|a.name|a.zip|a.tags|a.at", "2001-02-03|1|12|[7,8]|{x: 1, y: 2}"),
    "Side Dish": ("a.id", "1"),
    "likes_Cook_Cook": ("a.name|b.name|r.stars", "1|1|"),
    "likes_Cook_Side Dish": ("a.name|b.id|r.stars", "1|1|4"),
}


@pytest.mark.parametrize("first_line", [0, 1])
def test_kuzus_export(first_line, read):
    files = {f"{name}.csv": "\n".join(lines[first_line:]) + "\n" for name, lines in KUZU_TABLES.items()}
    scripts = {"schema.cypher": KUZU, "copy.cypher": "COPY `Cook` FROM \"Cook.csv\" (delim='|');", "index.cypher": ""}
    graph = read(files | scripts)
    assert labelled_edges(graph) == ["Cook:1 likes Cook:1", "Cook:1 likes Side Dish:1"]
    values = {key: found.to_python(graph.source[:1])[0] for key, found in graph.node_properties.items()}
    assert values == {
        "born": Date(11356),
        "name": "1",
        "zip": "12",
        "tags": ["7", "8"],
        "at": "{x: 1, y: 2}",
        "id": None,
    }
    assert repr([edge[3] for edge in edges_of(graph)]) == "[{}, {'stars': 4.0}]"
    assert reload(graph.metadata, LoadOptions()) is None
    assert labelled_edges(read({}, "schema.cypher")) == labelled_edges(read({}, None, mapping="schema.cypher"))


def test_kuzus_export_as_parquet(read, write):
    write({"schema.cypher": "CREATE NODE TABLE P(n STRING PRIMARY KEY);\nCREATE REL TABLE K(FROM P TO P, n INT64);"})
    pq.write_table(pa.table({"a.n": ["x", "y"]}), "P.parquet")
    with pytest.raises(SourceError, match="K_P_P.csv or .parquet is not beside it"):
        read({})
    pq.write_table(pa.table({"a.n": ["x"], "b.n": ["y"], "r.n": [3]}), "K_P_P.parquet")
    assert edges_of(read({})) == [("x", "K", "y", {"n": 3})]


@pytest.mark.parametrize(
    ("name", "text", "syntax"),
    [
        ("o.owl", "# made by hand\nOntology(<http://e/o>\n)", "functional syntax"),
        ("o.ofn", "", "functional syntax"),
        ("o.owl", '<?xml version="1.0"?>\n<Ontology xmlns="x:y">\n<Prefix name="" IRI="x:"/></Ontology>', "OWL/XML"),
        ("o.xml", '<!DOCTYPE Ontology [<!ENTITY a "b">]><Ontology ontologyIRI="x:o"/>', "OWL/XML"),
        ("o.owl", "Prefix: : <http://e/>\nOntology: <http://e/o>", "Manchester"),
    ],
)
def test_other_syntaxes_of_owl_are_refused_by_name(name, text, syntax, read):
    with pytest.raises(SourceError, match=f"{syntax}.*robot convert"):
        read({name: text}, name)


def test_rdf_that_begins_with_an_ontology_is_read(read):
    spaces = 'xmlns:owl="http://www.w3.org/2002/07/owl#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
    text = f'<owl:Ontology {spaces} rdf:about="http://e/o"><owl:imports rdf:resource="http://e/p"/></owl:Ontology>'
    assert read({"o.owl": text}).edge_count


def test_distinct_merges_across_files_of_any_format(read, write):
    write({"c.csv": "id;size;town\n2;5;\n3;;Oslo\n"})
    pq.write_table(pa.table({"id": [1, 2], "size": [10, 20], "town": ["Bern", "Riga"]}), "a.parquet")
    pq.write_table(pa.table({"town": [None, "Graz"], "id": ["1", "3"], "size": [1.5, None]}), "b.parquet")
    nodes = {"label": "N", "id": "id", "distinct": True}
    graph = read({}, mapping={"nodes": [nodes | {"table": ["a.parquet", "c.csv", "b.parquet"]}]})
    assert (column_of(graph, "size"), column_of(graph, "town")) == ("[1.5, 5, None]", "['Bern', 'Riga', 'Graz']")
    edges = {"table": ["a.parquet", "a.parquet"], "source": "id", "target": "id", "distinct": True}
    mapping = {"nodes": [nodes | {"table": "*.parquet"}], "relationships": [edges], "skip": ["c.csv"]}
    graph = read({}, mapping=mapping)
    assert (column_of(graph, "size"), graph.edge_count) == ("[1.5, 20, None]", 2)


def test_relations_of_one_duckdb_connection():
    connection, count = duckdb.connect(config={"threads": 1}), 3000
    people = connection.sql(f"SELECT range AS id, range // 2 AS boss FROM range({count})")
    knows = connection.sql(f"SELECT range AS source, 0 AS target FROM range({count})")
    with warnings.catch_warnings(action="ignore"):
        graph = load(None, LoadOptions(nodes={"P": people}, relationships={"KNOWS": knows}))
    assert (graph.node_count, graph.edge_count) == (count, count)
    nodes = {"table": people, "label": "P", "id": "id", "foreign_keys": [{"column": "boss"}]}
    edges = {"table": knows, "type": "KNOWS", "source": "source", "target": "target"}
    assert load(None, LoadOptions(mapping={"nodes": [nodes], "relationships": [edges]})).edge_count == 2 * count
