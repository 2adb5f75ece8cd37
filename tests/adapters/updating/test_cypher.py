"""Cypher writes into a store. Neo4j runs the same statements on the same graph, where there is one."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gramsim
from tests.support.graph_text import edges_of, nodes_of

FILES = {
    "g/n.csv": ":ID,:LABEL,k:int,v:int\n1,A,1,10\n2,A,2,\n3,B,3,30\n4,B,4,\n",
    "g/e.csv": ":START_ID,:END_ID,:TYPE,w:int\n1,2,R,1\n1,2,R,2\n2,3,S,\n3,3,R,1\n",
}
NODES, EDGES = "1A10 2A 3B30 4B", "1R2:1 1R2:2 2S3 3R3:1"
CASES = [
    ("MATCH (n:A) SET n:C, n.v = n.k * 2 REMOVE n:A", "1C2 2C4 3B30 4B", EDGES),
    ("MATCH (a:A), (b {k: 1}) SET a.v = 5, a:C REMOVE b.v, b:C", "1A 2AC5 3B30 4B", EDGES),
    ("MATCH (n {k: 1}) REMOVE n.v, n:A SET n.v = 'x', n:A", "1Ax 2A 3B30 4B", EDGES),
    ("MATCH (n:B) SET n += {v: null}", "1A10 2A 3B 4B", EDGES),
    ("MATCH (a {k: 1}), (b) WHERE b.k IN [2, 3] MERGE (a)-[:R {w: 2.0}]->(b)", NODES, f"{EDGES} 1R3:2.0"),
    ("MATCH (a {k: 3}), (b:A) MERGE (a)-[:S]-(b) MERGE (a)-[:S]->(b)", NODES, f"{EDGES} 3S1 3S2"),
    ("MATCH (a)-[r:S]->(b) DELETE r MERGE (a)-[:S {w: 7}]->(b)", NODES, "1R2:1 1R2:2 2S3:7 3R3:1"),
    ("MATCH ()-[r:R {w: 1}]->() DELETE r", NODES, "1R2:2 2S3"),
    ("MATCH (n) WHERE NOT (n)--() DELETE n", "1A10 2A 3B30", EDGES),
    ("MATCH (n {k: 2}) DETACH DELETE n", "1A10 3B30 4B", "3R3:1"),
    ("MATCH (n:B) OPTIONAL MATCH (n)-[r]-() DELETE n, r", "1A10 2A", "1R2:1 1R2:2"),
    ("MATCH p = (:A)-[:S]->() DETACH DELETE p", "1A10 4B", ""),
    (
        "MATCH (a)-[r]->(b) WITH a, b, collect(r) AS rs ORDER BY size(rs) DESC LIMIT 1 DELETE rs[0], rs[1]",
        NODES,
        "2S3 3R3:1",
    ),
    ("MATCH (a)-[:S]->(b) SET a:C DETACH DELETE b", "1A10 2AC 4B", "1R2:1 1R2:2"),
    ("MATCH (n:None) DETACH DELETE n", NODES, EDGES),
    ("MATCH (n) DETACH DELETE n", "", ""),
]
ALL_NODES = "MATCH (n) RETURN n.k AS k, labels(n) AS labels, toString(n.v) AS v"
ALL_EDGES = "MATCH (a)-[r]->(b) RETURN a.k AS a, type(r) AS type, b.k AS b, toString(r.w) AS w"


def spelled(nodes, edges):
    return (
        sorted(f"{k}{''.join(sorted(labels))}{v or ''}" for k, labels, v in nodes),
        sorted(f"{a}{name}{b}{f':{w}' if w else ''}" for a, name, b, w in edges),
    )


def state(snapshot):
    return spelled(*([row.values() for row in snapshot.query(text).to_pylist()] for text in (ALL_NODES, ALL_EDGES)))


@pytest.fixture
def small(write):
    write(FILES)
    return gramsim.build("g", "g.gram")


@pytest.mark.parametrize(("statement", "nodes", "edges"), CASES)
def test_statements(statement, nodes, edges, small):
    report = small.write(statement, to="new.gram")
    assert state(gramsim.open("new.gram")) == (sorted(nodes.split()), sorted(edges.split()))
    assert state(small) == (NODES.split(), EDGES.split())
    difference = small.diff("new.gram")
    assert (report.nodes_changed, report.nodes_removed) == (difference.nodes["changed"], difference.nodes["removed"])


def test_neo4j_does_the_same_and_a_changed_copy_is_not_trusted(small, db, tmp_path):
    for statement, nodes, edges in CASES:
        db.run("MATCH (n) DETACH DELETE n")
        db.run(
            "CREATE (a:A {k: 1, v: 10}), (b:A {k: 2}), (c:B {k: 3, v: 30}), (:B {k: 4}), "
            "(a)-[:R {w: 1}]->(b), (a)-[:R {w: 2}]->(b), (b)-[:S]->(c), (c)-[:R {w: 1}]->(c)"
        )
        copy = gramsim.build(db.uri, tmp_path / "copy.gram") if statement == CASES[-1][0] else None
        if copy:
            small.write("MATCH (n) DETACH DELETE n", in_place=True)
            assert [small.update(db.uri).edges_added for _ in range(2)] == [4, 0] and state(small) == state(copy)
            with pytest.raises(gramsim.UsageError, match="that very database"):
                copy.update(db.uri)
        db.run(statement)
        assert spelled(db.run(ALL_NODES), db.run(ALL_EDGES)) == (sorted(nodes.split()), sorted(edges.split())), (
            statement
        )
    with pytest.raises(gramsim.UnsupportedError, match="only in a store"):
        copy.write("MATCH (n:A) DETACH DELETE n")
    copy.write("MATCH (n {k: 2}) DETACH DELETE n", in_place=True)
    assert state(copy) == (["1A10", "3B30", "4B"], ["3R3:1"])
    with pytest.raises(gramsim.UsageError, match="no longer a copy"):
        copy.write("MATCH (n) SET n:X")
    with pytest.raises(gramsim.WriteError, match="not the database that the snapshot came from"):
        copy.write("MATCH (n) SET n:X", to=db.uri)
    assert copy.refresh(force=True) and copy.info().nodes == 0


@pytest.mark.parametrize("table", [pa.table, pd.DataFrame, pl.DataFrame])
def test_values_from_a_table(table, small):
    rows = table({"k": [1, 2, 9], "score": [None, 0.5, 0.1]})
    small.write("UNWIND $rows AS row MATCH (n {k: row.k}) SET n.v = row.score", {"rows": rows}, in_place=True)
    assert state(small)[0] == ["1A", "2A0.5", "3B30", "4B"]


def test_replace_takes_it_off_the_others(small):
    small.write("MATCH (n {k: 2}) SET n:B, n.v = 1", replace=True, in_place=True)
    assert state(small)[0] == ["1A", "2AB1", "3", "4"]


def test_a_write_that_changes_nothing_leaves_the_store_as_it_is(small):
    assert not small.write("MATCH (n {k: 1}) SET n.v = 10, n:A", in_place=True).written
    assert not small.refresh()


@pytest.mark.parametrize(
    ("statement", "options", "message"),
    [
        ("MATCH (n:A) DELETE n", {}, "2 of the nodes to delete still have relationships"),
        ("MATCH (n:A) DELETE n.k", {}, "DELETE takes a node, a relationship or a path, not an integer"),
        ("MATCH (n:A) DETACH DELETE n", {"semantics": "dual"}, "gives no rows"),
        ("MATCH (n:A) SET n:X", {"keys": "k"}, "--key applies to Neo4j"),
        ("MATCH (n:A) SET n:X", {"to": "new.gram"}, "do not go together"),
    ],
)
def test_refusals(statement, options, message, small):
    before = small._graph.expand()
    with pytest.raises(gramsim.GramsimError, match=message):
        small.write(statement, in_place=True, **options)
    after = gramsim.open("g.gram")._graph.expand()
    assert (nodes_of(after), edges_of(after)) == (nodes_of(before), edges_of(before))
