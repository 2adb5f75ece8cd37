"""Write statements, as the changes that they ask for."""

import numpy as np
import pytest

from gramsim.adapters.base.changes import LabelChange, PropertyChange
from gramsim.grammar_engine.base.errors import GramsimWarning, QueryError
from tests.support.cypher_rows import request


@pytest.fixture
def changes(small, cypher):
    def names(nodes):
        return small.ids.values.take(nodes).to_pylist()

    def described(change):
        if isinstance(change, LabelChange):
            return "-" * change.remove + change.label, sorted(names(change.nodes))
        if isinstance(change, PropertyChange):
            values = change.values.to_python(change.nodes)
            return "-" * change.remove + change.key, dict(zip(names(change.nodes), values, strict=True))
        values = [found.to_python(np.arange(len(change.sources))) for found in change.properties.values()]
        return change.type, sorted(zip(names(change.sources), names(change.targets), *values, strict=True))

    return lambda text, **options: list(map(described, cypher.changes(request(text, **options))))


def test_each_item_is_one_change_in_order(changes):
    assert changes(
        "MATCH (a)-[:KNOWS]->(b) WHERE a.age < 40 SET a:X:Y, b += {k: b.age + 1} REMOVE a:Person, a.name"
    ) == [
        ("X", ["Ada", "Bo"]),
        ("Y", ["Ada", "Bo"]),
        ("k", {"Bo": 30, "Cy": 42}),
        ("-Person", ["Ada", "Bo"]),
        ("-name", {"Ada": None, "Bo": None}),
    ]


def test_changes_are_given_even_if_nothing_matches(changes):
    found = changes("MATCH (a {age: 0})-->(b) SET a:X, a.k = b.age MERGE (a)-[:T {k: 1}]->(b)")
    assert found == [("X", []), ("k", {}), ("T", [])]


def test_an_aggregate_can_be_set(changes):
    assert changes("MATCH (p)--() WHERE p:Order|Group OR p.age > 40 WITH p, count(*) AS n SET p.n = n") == [
        ("n", {"order": 1, "group": 1, "Cy": 2})
    ]


def test_a_null_node_is_passed_over(changes):
    assert changes("MATCH (a) OPTIONAL MATCH (a)-[:IN]->(b) SET b.k = a.end, b:X") == [
        ("k", {"group": 1}),
        ("X", ["group"]),
    ]


def test_the_last_of_several_values_wins_with_a_warning(changes):
    with pytest.warns(GramsimWarning, match="several values"):
        assert changes("MATCH (o:Order), (p:Person) WITH * ORDER BY p.age SET o.k = p.name") == [("k", {"order": "Cy"})]


def test_merge_lists_each_relationship_once(changes):
    match = "MATCH (a {name: 'Ada'})--(b), (:Person)"
    assert changes(f"{match} MERGE (a)<-[:T {{age: b.age}}]-(b)") == [("T", [("Bo", "Ada", 29), ("Cy", "Ada", 41)])]
    [(_, pairs)] = changes("MATCH (a)-[:IN]-(b) MERGE (a)-[:T]-(b)")
    assert list(map(sorted, pairs)) == [["group", "order"]]


def test_simulation_semantics_changes_its_larger_sets(changes):
    text = "MATCH (a)-[:KNOWS]->(b)-[:KNOWS]->(a) SET a:X"
    assert changes(text) == [("X", [])]
    assert changes(text, semantics="dual") == [("X", ["Ada", "Bo", "Cy"])]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("MATCH (a) RETURN a", "needs SET"),
        ("MATCH (a) SET a:X RETURN a", "after SET"),
        ("MATCH ()-[r]->() SET r.k = 1", "on a relationship"),
        ("MATCH (a) SET a = {k: 1}", "whole map"),
        ("MATCH (a) MERGE (a)-[:T]->(:New)", "two matched variables"),
        ("MATCH (a)-->(b) MERGE (a)-[:T]->(b) ON CREATE SET a.k = 1", "ON CREATE"),
        ("MATCH (a)-->(b) MERGE (a)-[:T {k: a.age}]->(b)", "null"),
        ("MATCH (a) SET a.age = 1, a.name = a.age", "already changed"),
        ("MATCH (a) SET a:X, a.k = labels(a)", "already changed"),
        ("MATCH (a)-->(b) MERGE (b)-[:T]->(a) SET a.k = COUNT { (a)--() }", "already changed"),
        ("MATCH (a)--() SET a.age = a.age + 1", "more than once"),
        ("MATCH (a) SET a.k = {b: 1}", "map"),
    ],
)
def test_what_would_differ_from_neo4j_is_refused(changes, text, reason):
    with pytest.raises(QueryError, match=reason):
        changes(text)


PEOPLE = ["Ada", "Bo", "Cy"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SET a.k = 1", {}),
        ("WHERE a.age > 0 SET a.k = id(a)", {}),
        ("SET a.age = a.age + 1", {"age": PEOPLE}),
        ("SET a += {k: coalesce(a.k, 0) + a['age']}", {"k": PEOPLE, "age": PEOPLE}),
        ("WITH a AS b, a.age AS x, a.name AS unused WITH b, x + 1 AS y SET b.k = y", {"age": PEOPLE}),
        ("WITH a, {n: a} AS m SET a.k = m.n.age", {"age": PEOPLE, "n": PEOPLE}),
        ("WITH collect(a) AS all UNWIND all AS b SET b.k = b.age", {"age": PEOPLE}),
        ("SET a.k = [x IN [a] | x.age]", {"age": PEOPLE}),
        ("SET a.k = reduce(s = 0, x IN [a] | s + x.age)", {"age": PEOPLE}),
        ("UNWIND range(1, a.age) AS i WITH a, count(*) AS n SET a.k = n", {"age": PEOPLE}),
        ("SET a.k = COUNT { (a)--(b) WHERE b.name > a.name }", {"name": PEOPLE}),
        ("SET a.k = size(keys(a))", {None: PEOPLE}),
        ("WITH a, properties(a) AS p SET a.k = p.age", {None: PEOPLE}),
        ("WITH a, 'a' + 'ge' AS key SET a.k = a[key]", {None: PEOPLE}),
        ("WITH a, a {.*} AS p SET a.k = size(keys(p))", {None: PEOPLE}),
        ("UNWIND [{k: 1}] AS row SET a.k = row.k + [x IN [row] | x.k][0]", {}),
        ("MATCH (a)-[:KNOWS]->(b) SET a.k = b.age", {}),
        ("MATCH (a)-[:KNOWS]-(b) WITH a, sum(b.age) AS x SET a.k = x", {}),
        ("MATCH (b {name: 'Bo'}) SET a.k = b.age", {"age": ["Bo"]}),
        ("MATCH (b:Person) WHERE b.age > 30 WITH a, sum(b.age) AS x SET a.k = x", {"age": ["Ada", "Cy"]}),
        ("WHERE a.name = 'Cy' WITH max(a.age) AS x MATCH (b:Person) SET b.k = x", {"age": ["Cy"]}),
        ("MATCH (a {name: 'Ada'})-[:KNOWS]->(b) MERGE (a)-[:T {k: b.age}]->(b)", {"age": ["Bo"]}),
    ],
)
@pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")
def test_a_change_names_the_own_properties_that_it_was_computed_from(small, cypher, text, expected):
    [change] = cypher.changes(request(f"MATCH (a:Person) {text}"))
    assert {key: sorted(small.ids.values.take(nodes).to_pylist()) for key, nodes in change.reads.items()} == expected
