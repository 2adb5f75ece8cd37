"""Handing a subgraph to SciPy and NetworkX."""

import sys

import networkx as nx
import pytest

import gramsim

FILES = {
    "n.csv": ":ID,:LABEL,labels\na,P,x\nb,P,\nc,P,\nd,Q,\n",
    "e.csv": ":START_ID,:END_ID,:TYPE,km:float,note\na,b,R,2,\na,b,R,5,hi\nb,c,R,0,\nc,c,S,,\nc,d,R,1,\n",
}


@pytest.fixture
def roads(write):
    write(FILES)
    return gramsim.build(list(FILES), "roads.gram")


def cells(array, ids):
    found, names = array.tocoo(), ids.to_pylist()
    assert array.shape == (len(names),) * 2
    return {names[a] + names[b]: value for a, b, value in zip(found.row, found.col, found.data, strict=True)}


def test_scipy(roads):
    assert cells(*roads.to_scipy()) == {"ab": 2, "bc": 1, "cc": 1, "cd": 1}
    assert cells(*roads.to_scipy("P", types="R", weight="km", parallel="min")) == {"ab": 2, "bc": 0}
    matches = roads.match("(x:P)-[:R]->(y:P)")
    with pytest.warns(gramsim.GramsimWarning, match="1 of the 4 edges have no km"):
        assert cells(*matches.to_scipy(weight="km")) == {"ab": 7, "bc": 0, "cc": 1}
    assert cells(*matches.to_scipy("y", types=["R"])) == {"bc": 1}
    assert cells(*roads.match("(x:Q)-->()").to_scipy()) == {}


def test_networkx(roads, tmp_path):
    graph = roads.to_networkx(types="R", weight="km")
    assert graph.nodes["a"] == {"labels": ["P"], "properties.labels": "x"}
    assert nx.shortest_path_length(graph, "a", "d", weight="weight") == 3
    assert {"type": "R", "km": 5, "note": "hi", "weight": 5} in graph["a"]["b"].values()
    assert sorted(roads.match("(x)-[:S]->()").to_networkx(properties=False).edges(data="type")) == [("c", "c", "S")]


def test_equal_ids_of_several_spaces_stay_apart(write):
    write({"a.csv": ":ID(A)\n1\n", "b.csv": ":ID(B)\n1\n", "e.csv": ":START_ID(A),:END_ID(B)\n1,1\n"})
    snapshot = gramsim.build(".", "s.gram")
    assert list(snapshot.to_networkx().edges()) == [("A:1", "B:1")]
    assert sorted(snapshot.query("MATCH (n) RETURN elementId(n) AS id")["id"].to_pylist()) == ["A:1", "B:1"]


def test_refusals(roads, monkeypatch):
    for options, message in (
        ({"types": "RR"}, "no type RR; did you mean R"),
        ({"weight": "note"}, "a weight is a number"),
        ({"weight": "kms"}, "did you mean km"),
        ({"parallel": "mean"}, "sum, min or max"),
    ):
        with pytest.raises(gramsim.UsageError, match=message):
            roads.to_scipy(**options)
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    with pytest.raises(gramsim.UsageError, match="pip install scipy"):
        roads.to_scipy()
