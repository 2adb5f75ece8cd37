"""Never the wrong node: ids are reused, nodes look alike, and one snapshot writes many times."""

import random

import numpy as np
import pytest

import gramsim
from gramsim.adapters.neo4j import batcher
from gramsim.adapters.neo4j.node_identity import singled_out
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.neo4j.names import Key
from gramsim.loaders.neo4j.state import at_most_commits
from tests.support.bolt_relay import BEGIN
from tests.support.graphs import describe, random_graph
from tests.support.neo4j_scenes import VALUES, create_people, create_values, names_with, reuse_ids, told

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")


def disturb(db):
    db.run("CREATE (:Unrelated)")


def ids_by_name(db):
    return dict(db.run(f"MATCH (n) WHERE n.name IS NOT NULL RETURN n.name, {db.element_id}"))


def marked(db, label):
    return {found for (found,) in db.run(f"MATCH (n) WHERE $label IN labels(n) RETURN {db.element_id}", label=label)}


def test_reused_ids_are_never_written(db, tmp_path):
    """One scene for all kinds of successor, because waiting for Neo4j to reuse ids takes seconds."""
    create_people(db, "stays", "other name", "other label", "float age", "renamed", "stripped")
    db.run("MATCH (n {name: 'float age'}), (m {name: 'stays'}) CREATE (n)-[:KNOWS]->(m)")
    db.run("CREATE (:Twin {x: 1}), (:Twin {x: 1}), (:Bare), (:Flag {on: true}), (:Flag {on: true, note: 'more'})")
    db.run("MATCH (n {name: 'renamed'}) SET n.age = 41")
    ids = ids_by_name(db)
    [twin, _], [bare], [flag, noted] = (
        db.run(f"MATCH (n:{label}) WITH n ORDER BY n.note DESC RETURN collect({db.element_id})")[0][0]
        for label in ("Twin", "Bare", "Flag")
    )
    whole = gramsim.build(db.uri, tmp_path / "whole.gram")
    partial = gramsim.build(db.uri, tmp_path / "partial.gram", properties=["age"])
    keyed = gramsim.build(db.uri, tmp_path / "keyed.gram", properties=["age"], keys=["Person.name"])
    whole.write("MATCH (n {name: 'renamed'}) SET n.name = 'by us'")
    whole.write("MATCH (n {name: 'stripped'}) REMOVE n.name")
    successors = {
        ids["other name"]: (["Person"], {"name": "newcomer", "age": 30}),
        ids["other label"]: (["Robot"], {"name": "other label", "age": 30}),
        ids["float age"]: (["Person"], {"name": "no float age", "age": 30.0}),
        ids["renamed"]: (["Person"], {"name": "not by us", "age": 41}),
        ids["stripped"]: (["Person"], {"age": 30}),
        twin: (["Twin"], {"x": 1}),
        bare: (["Bare"], {}),
        flag: (["Flag", "Fan"], {"on": True, "note": "new"}),
    }
    reuse_ids(db, successors)

    with told() as messages:
        report = whole.write("MATCH (n) SET n:Whole")
    assert marked(db, "Whole") == {ids["stays"], noted}
    assert (report.matched, report.written, report.skipped) == (11, 2, 9)
    assert set(successors) < set(report.skipped_ids)
    assert "has changed since the pull" in messages[0] and "skipped 9 of 11 nodes" in messages[1]

    assert partial.write("MATCH (n) SET n:Partial").written == 0
    keyed.write("MATCH (n) SET n:Keyed")
    assert (marked(db, "Partial"), marked(db, "Keyed")) == (set(), {ids["stays"]})

    report = whole.write("MATCH (a)-[:KNOWS]->(b) MERGE (b)-[:BACK]->(a)")
    assert (report.relationships, report.relationships_skipped, db.run("MATCH ()-[r]->() RETURN r")) == (0, 1, [])

    whole.write("MATCH (n {name: 'stays'}) SET n:Fan", replace=True)
    assert marked(db, "Fan") == {ids["stays"], flag}


def test_id_reused_while_the_write_is_under_way(db, relay, build):
    db.run("CREATE (:Person {name: 'Ann'}), (:Person {name: 'Bo'})")
    snapshot, ids = build(relay.uri), ids_by_name(db)
    # Just before the transaction begins, since Neo4j reuses no id while one is open.
    relay.on(BEGIN, lambda: reuse_ids(db, {ids["Bo"]: (["Person"], {"name": "newcomer"})}))
    with told() as messages:
        report = snapshot.write("MATCH (n) SET n:Fan")
    assert ids_by_name(db)["newcomer"] == ids["Bo"]
    assert (names_with(db, "Fan"), report.skipped_ids) == (["Ann"], (ids["Bo"],))
    assert "has changed during the write" in messages[0]


@pytest.mark.parametrize("properties", [None, []])
def test_any_number_of_writes_reach_look_alikes_if_nobody_else_writes(db, build, tmp_path, monkeypatch, properties):
    monkeypatch.setattr(batcher, "MOST_ROWS", 2)
    db.run("UNWIND range(1, 7) AS i CREATE (:Item {x: 1})")
    build(properties=properties)
    fresh = f"new{random.getrandbits(64)}"  # the first use of a name is a commit of its own
    with told() as messages:
        for change in [f"SET n:{fresh}, n.{fresh} = 1", f"REMOVE n:Item, n.x, n:No{fresh}, n.no{fresh}"] * 2:
            assert gramsim.open(tmp_path / "g.gram").write(f"MATCH (n) {change}").written == 7
    assert messages == []


def test_writes_that_alter_the_evidence_can_follow_each_other_in_a_busy_database(db, build):
    create_people(db, "Ann", "Bo")
    snapshot = build()
    for change in ["SET n.age = 31", "SET n.age = 'old', n:Fan", "REMOVE n.age", "REMOVE n:Person", "SET n.done = 1"]:
        disturb(db)
        assert snapshot.write(f"MATCH (n:Person) {change}").written == 2
    assert db.run("MATCH (n:Fan {done: 1}) WHERE NOT n:Person RETURN count(n), count(n.age)") == [[2, 0]]


def test_the_only_evidence_can_be_overwritten_once(db, build):
    create_people(db, "Ann", "Bo")
    snapshot = build()
    disturb(db)
    assert snapshot.write("MATCH (n {name: 'Ann'}) SET n.name = 'Anne'").written == 1
    assert snapshot.write("MATCH (n) SET n:Fan").skipped == 1
    assert names_with(db, "Fan") == ["Bo"]


def test_without_a_journal_repeats_and_additions_still_work(db, build, monkeypatch, tmp_path):
    create_people(db, "Ann", "Bo")
    snapshot = build()
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    with told() as messages:
        for change in ["SET n:Fan, n.rank = 1", "SET n.rank = 2", "SET n.age = 31", "SET n.age = 31"]:
            assert snapshot.write(f"MATCH (n) {change}").written == 2
    assert "cannot keep a journal" in messages[0]


def test_what_others_add_is_no_obstacle_but_what_they_alter_is(db, build):
    create_people(db, "added to", "altered", "deleted")
    snapshot = build()
    db.run("MATCH (a {name: 'added to'}), (b {name: 'altered'}) SET a:Extra, a.extra = date(), b.age = 30.0")
    db.run("MATCH (n {name: 'deleted'}) DELETE n")
    assert snapshot.write("MATCH (n) SET n:Fan").skipped == 2
    assert names_with(db, "Fan") == ["added to"]


def test_every_kind_of_value_is_evidence(db, build):
    create_values(db)
    db.run("MATCH (n) REMOVE n.i")
    snapshot = build()
    disturb(db)
    assert snapshot.write("MATCH (n:V) SET n:Same").written == len(VALUES)
    db.run("""MATCH (n:V) WITH collect(n) AS nodes, collect(n.v) AS values UNWIND range(0, size(nodes) - 1) AS i
        WITH nodes[i] AS n, values[i - 1] AS other SET n.next = other REMOVE n.v""")
    db.run("MATCH (n:V) SET n.v = n.next")  # in two steps, since Neo4j would not put [] in the place of no bytes
    assert snapshot.write("MATCH (n:V) SET n:Rotated").written == 0


@pytest.mark.parametrize(
    ("constraint", "keys"),
    [
        ("n.name", []),
        ("(n.name, n.born)", []),
        ("n.name", ["name"]),
        (None, ["name"]),
        (None, ["Person.born+name"]),
    ],
)
def test_a_key_finds_nodes_that_were_made_anew(db, build, constraint, keys):
    load = "UNWIND $names AS name CREATE (:Person {name: name, born: date('2000-01-01'), version: $version})"
    if constraint:
        db.run(f"CREATE CONSTRAINT FOR (n:Person) REQUIRE {constraint} IS UNIQUE")
    db.run(load, names=["Ann", "Bo", "Cy", "Di"], version=1)
    snapshot = build()
    db.run("MATCH (n) DELETE n")
    db.run(load, names=["Ed", "Di", "Bo", "Ann"], version=2)
    db.run("MATCH (n {name: 'Di'}) SET n:Fan CREATE (:Firm {name: 'Ann'})")
    report = snapshot.write("MATCH (n) WHERE n.name < 'D' SET n:Fan", keys=keys, replace=True)
    assert (report.written, report.skipped, report.replaced) == (2, 1, 1)
    assert db.run("MATCH (n:Fan) RETURN n.name, n.version ORDER BY n.name") == [["Ann", 2], ["Bo", 2]]


def test_a_key_that_finds_two_nodes_finds_none(db, build):
    create_people(db, "Ann", "Bo")
    snapshot = build()
    create_people(db, "Bo")
    assert snapshot.write("MATCH (n) SET n:Fan", keys=["name"]).skipped == 1
    assert names_with(db, "Fan") == ["Ann"]


def test_a_key_that_was_rewritten_is_not_used_again(db, build):
    db.run("CREATE CONSTRAINT FOR (n:Person) REQUIRE n.seat IS UNIQUE")
    db.run("CREATE (:Person {name: 'Ann', seat: 1}), (:Person {name: 'Bo', seat: 2})")
    snapshot = build()
    snapshot.write("MATCH (n {name: 'Bo'}) SET n.seat = 3")
    snapshot.write("MATCH (n {name: 'Ann'}) SET n.seat = 2")
    disturb(db)
    snapshot.write("MATCH (n {name: 'Bo'}) SET n:Fan")
    assert names_with(db, "Fan") == ["Bo"]


@pytest.mark.parametrize("ignoring", [(), (".n",), (":A", ".x")])
def test_singled_out_equals_comparing_all_pairs(ignoring):
    for seed in range(60):
        graph = compress(random_graph(seed))
        facts = [
            {(name, value) for name, value in [*((f":{x}", "") for x in labels), *((f".{k}", v) for k, v in values)]}
            for labels, values in describe(graph.expand())[0].values()
        ]
        facts = [{fact for fact in found if fact[0] not in ignoring} for found in facts]
        expected = [any(name[0] == "." for name, _ in own) and sum(own <= f for f in facts) == 1 for own in facts]
        nodes = np.arange(seed % 2, graph.node_count, 1 + seed % 3, dtype=np.int32)
        assert singled_out(graph, nodes, ignoring).tolist() == [expected[node] for node in nodes]


def test_bookmarks_count_commits(db):
    def bookmark():
        with db.driver.session() as session:
            session.run("CREATE ()").consume()
            return max(session.last_bookmarks().raw_values)

    first, second, third = bookmark(), bookmark(), bookmark()
    assert at_most_commits(1, first, second) and at_most_commits(0, first, first)
    assert not at_most_commits(1, first, third) and not at_most_commits(1, second, first)
    assert not at_most_commits(9, "unknown", "layout") and not at_most_commits(9, "", "")


def test_spelling_of_keys():
    assert Key.parse("id") == Key(None, ("id",))
    assert Key.parse("Person.first name+last") == Key("Person", ("first name", "last"))
    assert Key.parse("`a.b`.`c+``d`+e`f") == Key("a.b", ("c+`d", "e`f"))
    assert all(Key.parse(str(key)) == key for key in [Key(None, ("a b",)), Key("a.b", ("c+`d", "`e`"))])
    for text in ["", "a.b.c", "a+", ".a"]:
        with pytest.raises(gramsim.UsageError):
            Key.parse(text)
