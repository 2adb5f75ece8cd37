"""JSON, GraphML and NetworkX."""

import datetime as dt
import json
import tempfile
from pathlib import Path
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.errors import GramsimWarning, SourceError
from gramsim.grammar_engine.values.kinds import DateTime, Point
from gramsim.loaders.base.builder import GraphBuilder
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.base.rows import Rows
from gramsim.loaders.documents import json_file, json_scanner
from gramsim.loaders.documents.json_columns import add_apoc_lines
from gramsim.loaders.load import load
from tests.support.graph_text import edges_of, nodes_of
from tests.support.graphs import describe, make_graph

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")


def apoc_records(nodes, edges):
    def node(name):
        return {"id": str(name), "labels": nodes[name][0], "properties": nodes[name][1]}

    return [{"type": "node"} | node(name) for name in nodes], [
        {
            "id": str(n),
            "type": "relationship",
            "label": name,
            "properties": found,
            "start": node(start),
            "end": node(end),
        }
        for n, (start, name, end, found) in enumerate(edges)
    ]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


VARIANTS = {
    "lines": lambda nodes, rels: lines(nodes + rels),
    "edges first": lambda nodes, rels: lines(rels + nodes),
    "array": lambda nodes, rels: json.dumps(nodes + rels),
    "lists": lambda nodes, rels: json.dumps({"nodes": nodes, "rels": rels}, indent=1),
    "by id": lambda nodes, rels: json.dumps({"nodes": {n["id"]: n for n in nodes}, "rels": {r["id"]: r for r in rels}}),
}
scalars = [st.integers(-(2**63), 2**63 - 1), st.floats(), st.booleans(), st.text(max_size=3), st.just("2020-01-02")]
kinds = st.sampled_from([*scalars, *(st.lists(one, max_size=2) for one in scalars)])


@pytest.mark.parametrize("variant", VARIANTS)
@given(data=st.data(), block=st.sampled_from([5, 1 << 20]))
def test_apoc_json(variant, data, block):
    properties = st.fixed_dictionaries({}, optional={"a": data.draw(kinds), "é": data.draw(kinds) | data.draw(kinds)})
    nodes = dict(
        enumerate(data.draw(st.lists(st.tuples(st.lists(st.sampled_from("AB")), properties), min_size=1, max_size=4)))
    )
    ends = st.sampled_from(list(nodes))
    edges = data.draw(st.lists(st.tuples(ends, st.sampled_from("RS"), ends, properties), max_size=3))
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_scanner, "_BLOCK", block)
        (Path(folder) / "g.json").write_text(VARIANTS[variant](*apoc_records(nodes, edges)))
        assert describe(load(folder, LoadOptions())) == describe(make_graph(nodes, edges))


def test_ordinary_lines_are_read_as_columns():
    nodes = {0: (["A"], {"born": "2020-01-02", "w": 1.0, "tags": ["x"]}), 1: ([], {"n": 1})}
    edges = [(0, "R", 1, {"w": 2.5})]
    builder = GraphBuilder(False)
    assert add_apoc_lines(VARIANTS["lines"](*apoc_records(nodes, edges)).encode(), Rows("g", range(1, 4)), builder)
    assert describe(builder.finish({})) == describe(make_graph(nodes, edges))


def test_json_points_maps_and_what_no_property_holds(read):
    point = {"crs": "wgs-84", "latitude": 2.0, "longitude": 1.0, "height": None}
    properties = {"at": point, "home": {"zip": "01"}, "odd": [1, "a"], "big": 2**64, "none": None}
    with pytest.warns(GramsimWarning, match="'odd' has values that a property cannot hold"):
        graph = read({"g.jsonl": lines([{"type": "node", "id": "0", "properties": properties}])})
    assert nodes_of(graph)["0"][1] == {
        "at": Point(4326, 1.0, 2.0),
        "home.zip": "01",
        "odd": '[1, "a"]',
        "big": str(2**64),
    }


NODE = '{"type":"node","id":"0"}\n'
EDGE = '{"type":"relationship","label":"R","start":{"id":"0"},"end":{"id":"5"}}\n'


@pytest.mark.parametrize("block", [30, 1 << 20])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODE + "\n" + NODE, "line 3: the id '0' is already used at g.json, line 1"),
        (NODE + NODE, "line 2: the id '0' is already used"),
        (NODE + EDGE, "line 2: no node has the id '5'"),
        (NODE + EDGE[:-9], "line 2: is not valid JSON"),
        (f"[\n{NODE},\n{EDGE}]", "line 4: no node has the id '5'"),
        (f"[\n{NODE}", "line 3: is not valid JSON: expected , or ], but the file ends"),
        (NODE + '{"type":"node","id":"1","properties":{"a":"\\ud800"}}', "line 2: the value of 'a' cannot be"),
        (NODE + '{"a":' * 100_000, "line 2: is not valid JSON"),
        ('{"n": {"a": 1}}', "line 1: this is neither a node nor a relationship: its keys are 'n'"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_json_errors_name_their_line(text, message, block, read, monkeypatch):
    monkeypatch.setattr(json_file, "_BLOCK", block)
    with pytest.raises(SourceError, match=message):
        read({"g.json": text}, "g.json")


def test_bad_json_lines_are_skipped(read):
    assert list(nodes_of(read({"g.json": NODE + "{oops\n" + EDGE + NODE}, skip_bad_lines=True))) == ["0"]


def sample_networkx():
    graph = nx.MultiDiGraph()
    graph.add_node("007", label="Person", name="Zoë <&>", age=3, tall=True)
    graph.add_edge("007", "b", type="KNOWS", weight=1.0)
    graph.add_edge("007", "b")
    return graph


SAMPLE = make_graph(
    {"007": (["Person"], {"name": "Zoë <&>", "age": 3, "tall": True}), "b": []},
    [("007", "KNOWS", "b", {"weight": 1.0}), ("007", "RELATED", "b")],
)


def test_networkx_and_the_files_that_it_writes(read):
    graph = sample_networkx()
    assert describe(load(graph, LoadOptions())) == describe(SAMPLE)
    assert nx.utils.graphs_equal(graph, sample_networkx())
    for encoding in ("utf-8", "iso-8859-1", "utf-16"):
        nx.write_graphml(graph, "g.xml", encoding=encoding)
        assert describe(read({}, "g.xml")) == describe(SAMPLE)
    linked = read({"g.json": json.dumps(nx.node_link_data(nx.DiGraph(graph)))}, "g.json")
    assert (nodes_of(linked), edges_of(linked)) == (nodes_of(SAMPLE), edges_of(SAMPLE)[:1])


def test_networkx_values_keys_and_undirected_edges():
    graph = nx.MultiGraph()
    summer = dt.datetime(2020, 7, 1, 2, tzinfo=ZoneInfo("Europe/Paris"))
    graph.add_node(np.int64(1), labels={"B", "A"}, v=np.array([1, 2]), at=summer)
    graph.add_edge(1, 2, key="LIKES")
    with pytest.warns(GramsimWarning, match="undirected"):
        found = load(graph, LoadOptions())
    assert nodes_of(found)[1] == (["A", "B"], {"v": [1, 2], "at": DateTime(1_593_561_600, 0, 7200, "Europe/Paris")})
    assert edges_of(found) == [(1, "LIKES", 2, {})]
    graph.add_node(3, thing=object())
    with pytest.raises(SourceError, match="node 3: the value of 'thing' cannot be a property"):
        load(graph, LoadOptions())


def graphml(body, prologue=""):
    return {"g.graphml": f'{prologue}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n{body}</graphml>'}


def test_graphml_as_apoc_writes_it(read):
    body = """<key id="labels" for="node" attr.name="labels"/><key id="label" for="edge" attr.name="label"/>
    <key id="n" for="node" attr.name="n" attr.type="long" attr.list="long"/>
    <key id="n" for="edge" attr.name="n" attr.type="double"><default>0.5</default></key>
    <graph edgedefault="directed">
    <edge id="e0" source="n0" target="n1" label="R"><data key="label">R</data></edge>
    <node id="n0" labels=":A:B"><data key="labels">:A:B</data><data key="n">[1,2]</data>
    <graph><node id="n1"><data key="label">x</data></node></graph></node></graph>"""
    graph = read(graphml(body))
    assert nodes_of(graph) == {"n1": ([], {"label": "x"}), "n0": (["A", "B"], {"n": [1, 2]})}
    assert edges_of(graph) == [("n0", "R", "n1", {"n": 0.5})]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<graph><node id="a"/>\n<edge source="a" target="b"/></graph>', "line 3: no node has the id 'b'"),
        ('<key id="k" attr.type="int"/><graph>\n<node id="a"><data key="k">x</data></node></graph>', "line 3: 'x'"),
        ("<graph><hyperedge/></graph>", "line 2: <hyperedge> is not supported"),
        ("<graph>", "line 2: is not well-formed XML"),
        ('<graph><node id="a"><data key="k">&outside;</data></node></graph>', "defined outside the file"),
    ],
)
def test_graphml_errors(body, message, read):
    with pytest.raises(SourceError, match=message):
        read(graphml(body, '<!DOCTYPE graphml [<!ENTITY outside SYSTEM "other.txt">]>'))
