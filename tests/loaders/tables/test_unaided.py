"""Tables as other tools write them, read with no option."""

import warnings
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load
from gramsim.loaders.tables.arrow import open_frame
from tests.support.graph_text import edges_of, labelled_edges, nodes_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")

NODES = {"nodes.csv": "id,name\na,Ada\nb,Bo\n"}


@pytest.mark.parametrize(
    "ends",
    ["from_node,to_node", "SourceNode,TargetNode", "node_1,node_2", "start,end", "subject,object", "head,tail", "u,v"],
)
def test_usual_names_of_ends(ends, read):
    assert edges_of(read(NODES | {"edges.csv": f"id,{ends}\ne,a,b\n"})) == [("a", "RELATED", "b", {"id": "e"})]
    assert labelled_edges(read({"likes.csv": f"{ends}\nb,a\n"}, ["nodes.csv", "likes.csv"])) == ["b LIKES a"]


def test_an_event_with_a_start_and_an_end_is_a_node(read):
    assert nodes_of(read({"shifts.csv": "id,start,end\n1,8,12\n"}))["1"][1] == {"id": 1, "start": 8, "end": 12}


def test_kgx(read):
    nodes = "id\tcategory\tname\nG:1\tbiolink:Gene|biolink:Entity\tabc\nD:1\tbiolink:Disease\tflu\n"
    edges = "id\tsubject\tpredicate\tobject\trelation\nu\tG:1\tbiolink:causes\tD:1\tRO:1\n"
    graph = read({"kg_nodes.tsv": nodes, "kg_edges.tsv": edges})
    assert nodes_of(graph)["G:1"][0] == ["biolink:Entity", "biolink:Gene"]
    assert edges_of(graph) == [("G:1", "biolink:causes", "D:1", {"id": "u", "relation": "RO:1"})]


def test_several_tables_without_an_edge_are_mentioned(read):
    with pytest.warns(GramsimWarning, match="all 2 tables were read as nodes"):
        read(NODES | {"cities.csv": "id,size\nx,4\n"})


def test_small_numbers_are_not_taken_for_ids(read):
    files = {"nodes.csv": "id,age,floor\n1,2,3\n2,3,1\n3,1,2\n", "edges.csv": "source,target,type\n1,2,R\n"}
    with warnings.catch_warnings(action="error", category=GramsimWarning):
        read(files)


def test_gephi(read):
    edges = "Source,Target,Type,Kind,Id,Label,Weight\n1,2,Undirected,rows,0,since May,2\n"
    with pytest.warns(GramsimWarning, match="undirected edges"):
        graph = read({"nodes.csv": "id,label\n1,Ada\n2,Bo; the elder\n", "edges.csv": edges})
    assert nodes_of(graph)["2"] == ([], {"id": 2, "label": "Bo; the elder"})
    assert edges_of(graph) == [("1", "rows", "2", {"Type": "Undirected", "Id": 0, "Label": "since May", "Weight": 2})]


@pytest.mark.parametrize(
    ("text", "are_labels"),
    [
        ("Id,Label\n1,Cook\n2,Cook\n3,Dish\n", True),
        ("Id,Label,Name\n1,Cook,Ada\n2,Dish,Stew\n", True),
        ("id,label\n1,Cook\n2,Dish\n", True),
        ("id,labels\n1,Head Cook\n2,Dish\n", True),
        ("id,label\n1,Ada Byron\n2,Bo\n", False),
        ("id,label,x,y\n1,Ada,0,0\n2,Bo,1,1\n", False),
        ("id,label\n" + "".join(f"{number},n{number}\n" for number in range(1, 30)), False),
    ],
)
def test_labels_and_captions(text, are_labels, read):
    assert bool(nodes_of(read({"nodes.csv": text}))["1"][0]) == are_labels


@pytest.mark.parametrize("text", ["source,target,type\na,b,DIRECTED\n", "source,target,type\na,b,directed\n"])
def test_who_directed_a_film(text, read):
    assert read({"edges.csv": text}).edge_types == (text.split(",")[-1].strip(),)


@pytest.mark.parametrize("header", ["id,labels", ":ID,:LABEL", "_id,_labels"])
@pytest.mark.parametrize(
    "spelt",
    ['[""A"",""B c""]', "['A', 'B c']", "[A, B c]", ":A:B c", "{A,B c}", "['A' 'B c']", "frozenset({'A', 'B c'})"],
)
def test_lists_of_labels(header, spelt, read):
    found = nodes_of(read({"nodes.csv": f'{header}\n1,"{spelt}"\n2,[]\n'}))
    assert [labels for labels, _ in found.values()] == [["A", "B c"], []]


def test_neo4j_browsers_quotes(read):
    graph = read({"nodes.csv": 'id,labels,zip,n\n"""a""","[""A""]","""12""",1\n"""b""",[B],null,null\n'})
    assert nodes_of(graph) == {"a": (["A"], {"id": "a", "zip": "12", "n": 1}), "b": (["B"], {"id": "b"})}
    assert nodes_of(read({"nodes.csv": 'id,says\na,"""Hi"""\n'}))["a"][1]["says"] == '"Hi"'
    with pytest.raises(SourceError, match="export the result as JSON"):
        read({"nodes.csv": 'n\n"(:Cook {name: ""Ada""})"\n'})


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n",
        "1\t2\r\n2\t3",
        "1,2\n2,3\n",
        "  1   2 \n  2   3\n",
        '# a graph\n#\n# Nodes: 3 Edges: 2\n1 2\n# one "more\n2 3\n',
        "# c\n" * 80 + "1 2\n2 3\n",
        "% sym unweighted\n% 2 3 3\n1 2\n2 3\n",
        "1 2 {}\n2 3 {}\n",
        "source,target\n1,2\n#dropped\n2,3\n",
    ],
    ids=lambda text: repr(text[-20:]),
)
def test_edge_lists(text, read):
    assert labelled_edges(read({"g.edges": text}, "g.edges")) in (
        ["1 G 2", "2 G 3"],
        ["1 RELATED 2", "2 RELATED 3"],
    )


def test_what_else_an_edge_list_may_hold(read):
    assert edges_of(read({"links.txt": "ada bo 0.5\ncy di 2\n"}))[0] == ("ada", "RELATED", "bo", {"weight": 0.5})
    assert labelled_edges(read({"links.txt": "ada\tknows\tbo\nbo\towes\tcy\n"})) == ["ada knows bo", "bo owes cy"]
    assert edges_of(read({"links.txt": "a b {'w': 3, 'type': 'R'}\n"})) == [("a", "R", "b", {"w": 3})]
    assert labelled_edges(read({"links.txt": "source,target\n#a,#b\n#b,#c\n"})) == ["#a RELATED #b", "#b RELATED #c"]
    assert labelled_edges(read({"links.txt": "0 1\n0 2\n"}, source_column="1", target_column="0")) == [
        "1 RELATED 0",
        "2 RELATED 0",
    ]
    options = {"no_header": True, "source_column": "3", "target_column": "1"}
    assert edges_of(read({"links.txt": "a,x,b\n"}, **options)) == [("b", "RELATED", "a", {"column2": "x"})]


@pytest.mark.parametrize("header", ["from to\n", "from,to\n"])
def test_a_header_file_for_an_edge_list(header, read):
    graph = read({"top.txt": header, "rows.txt": "5 6\n6 7\n"}, None, relationships="R=top.txt,rows.txt")
    assert labelled_edges(graph) == ["5 R 6", "6 R 7"]


def test_numbers_beside_a_graph_are_no_edges(read):
    with pytest.warns(GramsimWarning, match="passed over sizes.csv"):
        assert read(NODES | {"edges.csv": "source,target\na,b\n", "sizes.csv": "1,2\n3,4\n"}).edge_count == 1


def test_a_table_that_only_looks_like_nodes(read):
    for header in ("user_id,friend_id", "friend_id,user_id"):
        with pytest.raises(SourceError, match="no id column"):
            read({"a/friends.csv": f"{header}\n1,2\n"}, "a")
    with pytest.warns(GramsimWarning, match="passed over b/runs.csv"):
        assert read({"b/edges.csv": "source,target\na,b\n", "b/runs.csv": "run_id,n\nr,3\n"}, "b").node_count == 2
    assert read({"b/cooks.csv": "cook_id\na\nb\n"}, "b").label_sets == (("cooks",),)


def test_ldbc(read):
    files = {
        "static/tagclass_0_0.csv": "id|name\n1|Art\n",
        "static/tag_0_0.csv": "id|name\n1|Oil\n",
        "static/tag_1_0.csv": "id|name\n2|Ink\n",
        "static/tag_hasType_tagclass_0_0.csv": "Tag.id|TagClass.id\n2|1\n",
        "dynamic/Person/part-0.csv": "creationDate|id\n2020-01-01|1\n2020-01-01|2\n",
        "dynamic/Person_knows_Person/part-0.csv": "creationDate|Person1Id|Person2Id\n2020-01-01|1|2\n",
        "dynamic/person_likes_person_0_0.csv": "Person.id|Person.id|since\n2|1|2020\n",
        "dynamic/person_speaks_language_0_0.csv": "Person.id|language\n1|en\n1|fi\n",
    }
    with pytest.warns(GramsimWarning, match="passed over dynamic/person_speaks"):
        graph = read(files)
    assert labelled_edges(graph) == ["Person:1 KNOWS Person:2", "Person:2 LIKES Person:1", "Tag:2 HAS_TYPE TagClass:1"]
    assert set(graph.label_sets) == {("Person",), ("Tag",), ("TagClass",)}


@pytest.mark.parametrize(
    ("cooks", "edges"),
    [("cooks", "cook_id,dish_id\n1,1"), ("staff", "CookID,DishID\n1,1"), ("cooks", "to_dish_id,from_cook_id\n1,1")],
)
def test_ids_named_for_their_tables(cooks, edges, read):
    graph = read({f"{cooks}.csv": "cook_id,name\n1,Ada\n", "dishes.csv": "title,dish_id\nStew,1\n", "makes.csv": edges})
    assert labelled_edges(graph) == [f"{cooks}:1 MAKES dishes:1"]


def test_such_ids_in_data_frames_and_streams():
    nodes = {"Cook": pd.DataFrame({"cook_id": [1]}), "Dish": pa.table({"dish_id": [1]}).to_reader()}
    edges = {"MAKES": pa.table({"cook_id": [1], "dish_id": [1]}).to_reader()}
    assert labelled_edges(load(None, LoadOptions(nodes=nodes, relationships=edges))) == ["Cook:1 MAKES Dish:1"]


def test_a_table_for_spark_can_be_sent_to_executors():
    cloudpickle = pytest.importorskip("pyspark.cloudpickle")
    table = open_frame(pa.table({"id": [1]}), "table 1", LoadOptions(), None)
    assert cloudpickle.dumps(replace(table, batches=None))


def test_a_stray_id_is_not_blamed_on_a_column(read):
    with pytest.raises(SourceError, match="no node has the id '30'; --skip-bad-lines"):
        read({"nodes.csv": "id,age\n1,30\n2,31\n", "edges.csv": "source,target\n1,30\n"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [("2.020E+03", 2020), ("1e+05", 100_000), ("2,5E1", 25), ("1.5E0", "not an"), ("1.23457E+15", "exponent")],
)
def test_an_exponent_in_a_column_of_integers(text, expected, read):
    files = {"nodes.tsv": f":ID\tn:int\na\t{text}\nb\t7\n"}
    if isinstance(expected, str):
        with pytest.raises(SourceError, match=f"line 2: .*{expected}"):
            read(files)
    else:
        assert nodes_of(read(files))["a"][1] == {"n": expected}
