"""Cypher on an RDF store."""

import json
from pathlib import Path

import pytest

import gramsim
from gramsim.adapters.rdf.export import rdf_text
from gramsim.grammar_engine.base.errors import QueryError
from tests.support.graphs import make_graph
from tests.support.rdf import saved

CASES = json.loads(Path(__file__).with_name("cypher_view.json").read_text())
DATA = """@prefix e: <http://e/> . @prefix f: <http://f/> . @prefix x: <http://www.w3.org/2001/XMLSchema#> .
e:ann a e:Person ; e:name "Ann"@en ; e:age 30 ; e:knows e:bob ; e:note "shared", [] .
e:bob a e:Person ; e:name "Bob" ; e:age "007"^^x:int .
e:cy a e:Person ; f:name "Cy" .
e:g { e:bob e:knows e:cy ; e:name "Bob" }
e:t a e:Thing, f:Thing ; e:note "shared" ; e:many 10, 2 ; e:mixed 1, "x" ; e:huge 9223372036854775808 ; e:plus +5 ;
    e:bad "abc"^^x:integer ; e:price 1.50 ; e:flag "1"^^x:boolean ; e:day "2020-01-02"^^x:date ; e:uri "own" ;
    e:moment "2020-01-02T03:04:05+02:00"^^x:dateTime ; e:local "2020-01-02T03:04:05"^^x:dateTime ;
    e:span "P3D"^^x:duration .
e:u e:near e:t . e:t e:near e:u .
"""


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cypher_view")
    with gramsim.build(saved(folder, "a.trig", DATA), folder / "store") as built:
        yield built


def rows(table):
    return [list(row.values()) for row in table.to_pylist()]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["query"])
def test_case(snapshot, case):
    if "error" in case:
        with pytest.raises(QueryError, match=case["error"]):
            snapshot.query(case["query"])
    else:
        assert rows(snapshot.query(case["query"])) == case["rows"]


def test_match_gives_iris(snapshot):
    assert snapshot.match("(a:Person)-[:knows]->()-[:knows]->()").ids("a").to_pylist() == ["http://e/ann"]


def test_an_exported_property_graph_answers_to_its_own_names(tmp_path):
    graph = make_graph({1: (["Odd label"], {"the key": 2}), 2: []}, [(1, "KNOWS", 2)])
    with gramsim.build(saved(tmp_path, "a.nt", b"".join(rdf_text(graph, "nt"))), tmp_path / "store") as built:
        assert rows(built.query("MATCH (a:`Odd label`)-[:KNOWS]->(b) RETURN a.`the key`, b.sourceId")) == [[2, "2"]]
