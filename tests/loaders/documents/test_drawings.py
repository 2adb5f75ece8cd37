"""GEXF, GML, Pajek, yEd's GraphML, and the JSON of tools other than APOC."""

import json
import random

import networkx as nx
import pytest

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from tests.support.graph_text import edges_of, labelled_edges, nodes_of

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")


def write_json(make):
    def write(graph, name):
        with open(name, "w") as file:
            json.dump(make(graph), file, sort_keys=True)

    return write


WRITERS = {
    "g.gexf": nx.write_gexf,
    "g.gml": nx.write_gml,
    "g.net": nx.write_pajek,
    "g.cyjs": write_json(nx.cytoscape_data),
    "g.json": write_json(nx.node_link_data),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_what_networkx_writes(name, seed, read):
    chance, graph = random.Random(seed), nx.MultiDiGraph()
    names = [f"{word} {number}" for number, word in enumerate(["Zoë", "<&>", "[a]", "# b", "東京", "it's"])]
    graph.add_nodes_from((one, {"town": chance.choice(["Oslo", "São Paulo"])}) for one in names)
    for _ in range(12):
        graph.add_edge(chance.choice(names), chance.choice(names), weight=chance.random())
    WRITERS[name](graph, name)
    found = read({}, name)
    nodes = nodes_of(found)
    caption = {key: values.get("label", key) for key, (_, values) in nodes.items()}
    assert found.label_sets == ((),)
    assert {caption[key]: values["town"] for key, (_, values) in nodes.items()} == dict(graph.nodes(data="town"))
    edges = [(caption[source], caption[target], values["weight"]) for source, _, target, values in edges_of(found)]
    assert sorted(edges) == sorted(graph.edges(data="weight"))


def test_gexf(read):
    text = """<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz"><graph defaultedgetype="directed">
    <attributes class="node"><attribute id="0" title="age" type="integer"><default>7</default></attribute>
    <attribute id="1" title="tags" type="liststring"/></attributes>
    <nodes><node id="a" label="Ada"><attvalues><attvalue for="1" value="[x, y]"/></attvalues><viz:size value="2"/>
    <nodes><node id="b"><attvalues><attvalue for="0" value="AGE"/></attvalues></node></nodes></node></nodes>
    <edges><edge id="0" source="a" target="b" type="undirected" kind="owes" label="a lot"/></edges></graph></gexf>"""
    with pytest.warns(GramsimWarning, match="undirected"):
        graph = read({"g.xml": text.replace("AGE", "9")})
    assert nodes_of(graph) == {
        "a": ([], {"label": "Ada", "age": 7, "tags": ["x", "y"], "viz.size": 2.0}),
        "b": ([], {"age": 9, "pid": "a"}),
    }
    assert edges_of(graph) == [("a", "owes", "b", {"label": "a lot"})]
    with pytest.raises(SourceError, match="line 5: 'AGE' under the attribute 'age' is not of the type integer"):
        read({"g.xml": text})


def test_gml(read):
    text = """Creator "me"\ngraph\n[ # two cooks\n directed 1
    node [ id 1 label "Zoë &amp; Co" graphics [ x -1.5 ] tag "a" tag "b" ] node [ id 2 kind "Cook" ]
    edge [ source 1 target 2 label "PAYS" ] edge [ source 1 target 2 label "PAYS" ] ]"""
    graph = read({"g.txt": text})
    assert nodes_of(graph)[1] == ([], {"label": "Zoë & Co", "graphics.x": -1.5, "tag": ["a", "b"]})
    assert labelled_edges(graph) == ["1 PAYS 2"] * 2
    assert nodes_of(read({}, label_column="kind"))[2] == (["Cook"], {})


def test_pajek(read):
    text = '% cooks\r\n*Vertices 4\r\n1 "Ada B" 0.1 0.2 box ic Red\r\n2 "Ada B"\r\n*Arcs :1 "pays"\r\n1 2 2.5\r\n'
    graph = read({"g.net": text + "*Edgeslist\r\n3 1 4\r\n*Matrix\r\n" + "0 0 0 0\r\n" * 3 + "0 1 0 0\r\n"})
    assert nodes_of(graph)[1][1] == {"label": "Ada B", "x": 0.1, "y": 0.2, "shape": "box", "ic": "Red"}
    assert labelled_edges(graph) == ["1 pays 2", "3 RELATED 1", "3 RELATED 4", "4 RELATED 2"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.gml", "graph [\n node [ id 1 ]\n", "line 2: is not valid GML: it ends before"),
        ("g.gml", 'graph [\n node [ label "a ] ]', "line 2: is not valid GML: a quote is not closed"),
        ("g.gml", "graph [ node [ id 1 ]\n edge [ source 1 target 2 ] ]", "line 2: no node has the id '2'"),
        ("g.gml", "graph [ " + "a [ " * 5000, "nested too deeply"),
        ("g.net", "*Vertices 2\n*Arcs\n1 x\n", "line 3: is not valid Pajek: expected a vertex's number"),
        ("g.net", "*Vertices 2\n*Arcs\n1 3\n", "line 3: no node has the id '3'"),
        ("g.graphml", "<graphml>\n<graph>\x1b</graph></graphml>", r"line 2: .*control character U\+001B"),
        ("g.gexf", "<gexf>&#11;</gexf>", r"control character U\+000B"),
    ],
    ids=range(8),
)
def test_errors(name, text, message, read):
    with pytest.raises(SourceError, match=message):
        read({name: text})


def test_yeds_captions(read):
    text = """<graphml xmlns:y="y"><key id="d" for="all"/><graph>
    <node id="a"><data key="d"><y:ShapeNode><y:Fill/><y:NodeLabel>Pump<y:LabelModel> </y:LabelModel></y:NodeLabel>
    </y:ShapeNode></data></node><edge source="a" target="a"><data key="d"><y:PolyLineEdge>
    <y:EdgeLabel>feeds</y:EdgeLabel></y:PolyLineEdge></data></edge></graph></graphml>"""
    graph = read({"g.graphml": text})
    assert (nodes_of(graph), edges_of(graph)[0][3]) == ({"a": ([], {"label": "Pump"})}, {"label": "feeds"})


ADA, BO = {"name": "Ada"}, {"name": "Bo"}
LINK = {"source": "a", "target": "b", "type": "R"}
SHAPES = {
    "D3 by position": {"nodes": [BO, ADA], "links": [{"source": 1, "target": 0, "type": "R"}]},
    "D3 by name": {"links": [{"source": "Ada", "target": "Bo", "type": "R"}], "nodes": [ADA, BO]},
    "D3 with ids, by position": {"nodes": [ADA | {"id": "a"}, BO | {"id": "b"}], "links": [[0, 1, "R"]]},
    "D3 after a layout": {"nodes": [ADA, BO], "links": [{"source": {"index": 0}, "target": {"index": 1}, "type": "R"}]},
    "graphology": {"nodes": [{"key": "a", "attributes": ADA}, {"key": "b", "attributes": BO}], "edges": [LINK]},
    "Cytoscape": {"elements": [{"data": ADA | {"id": "a"}}, {"data": BO | {"id": "b"}}, {"data": LINK | {"id": "e"}}]},
    "JGF": {
        "graphs": [
            {"id": "g", "nodes": {"a": ADA, "b": BO}, "edges": [{"source": "a", "target": "b", "relation": "R"}]}
        ]
    },
    "a graph with an id": {"id": "g", "nodes": [ADA | {"id": "a"}, BO | {"id": "b"}], "edges": [LINK]},
    "KGX": {
        "nodes": [ADA | {"id": "a"}, BO | {"id": "b"}],
        "edges": [{"subject": "a", "predicate": "R", "object": "b"}],
    },
}


@pytest.mark.parametrize("shape", SHAPES)
def test_json_shapes(shape, read):
    graph = read({"g.json": json.dumps(SHAPES[shape])})
    names = {key: values["name"] for key, (_, values) in nodes_of(graph).items()}
    assert [(names[source], name, names[target]) for source, name, target, _ in edges_of(graph)] == [("Ada", "R", "Bo")]
    assert len(names) == 2


def test_properties_named_like_the_parts_of_a_graph(read):
    graph = read({"g.jsonl": '{"elements": ["H", "O"], "graph": {"edges": [1]}, "id": "w"}\n'})
    assert nodes_of(graph) == {"w": ([], {"elements": ["H", "O"], "graph.edges": [1]})}


def test_json_for_drawing(read):
    nodes = [{"id": 1, "label": "Ada"}, {"id": 2, "label": "Bo"}]
    with pytest.warns(GramsimWarning, match="undirected"):
        graph = read({"g.json": json.dumps({"nodes": nodes, "edges": [{"from": 1, "to": 2, "type": "Undirected"}]})})
    assert (nodes_of(graph)[1], graph.edge_types) == (([], {"label": "Ada"}), ("RELATED",))
    nodes = [{"id": 1, "label": "Cook", "name": "Ada"}, {"id": 2, "label": "['Dish', 'Soup']", "name": "Dal"}]
    assert read({"g.json": json.dumps({"nodes": nodes})}).label_sets == (("Cook",), ("Dish", "Soup"))


def test_column_options_apply_to_json(read):
    text = '[{"no": "1", "properties": {"is": "Cook"}}, {"who": 1, "whom": "1", "how": "R"}]'
    options = {"id_column": "no", "label_column": "is", "source_column": "who", "target_column": "whom"}
    graph = read({"g.json": text}, type_column="how", id_type="integer", **options)
    assert (nodes_of(graph), edges_of(graph)) == ({1: (["Cook"], {"no": "1"})}, [(1, "R", 1, {})])
    with pytest.warns(GramsimWarning, match="--type-column names 'hw'"):
        read({}, type_column="hw", **options)


def test_open_graph(read):
    nodes = [{"id": key, "kinds": [kind, "Base"], "properties": {"name": "X", "n": key}} for key, kind in ("uU", "cC")]
    by_property = {"match_by": "property", "property_matchers": [{"key": "n", "operator": "equals", "value": "u"}]}
    edges = [
        {"kind": "A", "start": {"value": "u", "match_by": "id"}, "end": {"value": "c"}, "properties": {"w": 1}},
        {"kind": "B", "start": {"value": "x", "match_by": "name", "kind": "C"}, "end": by_property},
    ]
    graph = read({"a.json": json.dumps({"graph": {"edges": edges}}), "b.json": json.dumps({"graph": {"nodes": nodes}})})
    assert nodes_of(graph)["u"] == (["Base", "U"], {"name": "X", "n": "u"})
    assert edges_of(graph) == [("u", "A", "c", {"w": 1}), ("c", "B", "u", {})]
    del edges[1]["start"]["kind"]
    with pytest.raises(SourceError, match="a.json, line 1: 2 nodes match the end"):
        read({"a.json": json.dumps({"graph": {"edges": edges}})})


def test_the_rows_of_a_query(read):
    ada, bo = ({"identity": number, "labels": ["P"], "properties": values} for number, values in enumerate([ADA, BO]))
    pays = {"identity": 0, "start": 0, "end": 1, "type": "PAYS", "properties": {"sum": {"low": 5, "high": 0}}}
    path = {"start": ada, "end": bo, "segments": [{"start": ada, "relationship": pays, "end": bo}], "length": 1}
    files = {"a.json": json.dumps([{"p": path}, {"p": None}]), "b.json": json.dumps([{"id": 4, "n": bo, "r": [pays]}])}
    graph = read(files)
    assert (nodes_of(graph), edges_of(graph)) == ({0: (["P"], ADA), 1: (["P"], BO)}, [(0, "PAYS", 1, {"sum": 5})])
    row = json.dumps({"n": {"type": "node", "id": "7", "labels": ["P"], "properties": ADA}})
    assert nodes_of(read({"apoc.json": f"{row}\n{row}\n"}, "apoc.json")) == {"7": (["P"], ADA)}
