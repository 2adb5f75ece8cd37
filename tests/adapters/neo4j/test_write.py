"""What a write does in a database that nobody else touches."""

import pytest

from gramsim import GramsimWarning, UsageError, WriteError
from gramsim.adapters.neo4j import batcher
from gramsim.adapters.neo4j.statements import SEEK, SEEK_ENDS
from tests.support import neo4j_scenes
from tests.support.neo4j_scenes import ODD_NAMES, VALUES, contents, create_people, create_values, names_with

pytestmark = pytest.mark.filterwarnings("error::gramsim.GramsimWarning")


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batcher, "MOST_ROWS", 3)


def test_set_and_remove_equal_the_same_statement_on_the_server(db, build):
    setup = """UNWIND range(0, 19) AS i CREATE (:P:Old {i: i, old: 1})-[:R]->(:Q {i: 100 + i % 7})"""
    statement = """MATCH (p:P)-[:R]->(q) WHERE q.i > 102
        SET p:New, p.twice = p.i * 2, q.seen = true, p.old = CASE WHEN p.i < 9 THEN 'kept' END REMOVE p:Old, q.i"""
    db.run(setup)
    db.run(statement)
    expected = sorted(contents(db)[0].values())
    db.clear()
    db.run(setup)
    report = build().write(statement)
    assert sorted(contents(db)[0].values()) == expected
    assert (report.matched, report.written, report.skipped) == (22, 22, 0)


def test_every_kind_of_value_is_written_exactly(db, build, monkeypatch):
    monkeypatch.setattr(batcher, "MOST_ROWS", 100)
    create_values(db)
    build().write("MATCH (n:V) SET n.copy = n.v")
    text = "CASE WHEN toStringOrNull(n.%s) IS NULL THEN [item IN n.%s | toString(item)] ELSE toString(n.%s) END"
    rows = db.run(f"MATCH (n:V) RETURN {text % (('v',) * 3)}, {text % (('copy',) * 3)}")
    assert len(rows) == len(VALUES)
    assert [copy for _, copy in rows] == [original for original, _ in rows]
    assert sorted(db.run("MATCH (n:V) WHERE n.i IN [9, 10] RETURN n.copy")) == [[b""], [b"\x00\xff"]]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_names_and_values_stay_text(db, build, name):
    quoted = neo4j_scenes.quoted(name)
    db.run(f"CREATE (:Person {{name: 'Ann', {quoted}: 1}}), (:Person {{name: 'Bo', {quoted}: 2}})")
    snapshot = build()
    key = "Person.`" + name.replace("`", "``") + "`"
    snapshot.write(f"MATCH (n) SET n:{quoted}, n.text = $name", {"name": name}, keys=[key])
    snapshot.write(f"MATCH (n {{name: 'Ann'}}) SET n:{quoted}, n.{quoted} = $name", {"name": name}, replace=True)
    snapshot.write(f"MATCH (a {{name: 'Ann'}}), (b {{name: 'Bo'}}) MERGE (a)-[:{quoted} {{{quoted}: 1}}]->(b)")
    [[a, r, b]] = db.run("MATCH (a)-[r]->(b) RETURN a, r, b")
    assert (a.labels, dict(a)) == ({"Person", name}, {"name": "Ann", "text": name, name: name})
    assert (r.type, dict(r)) == (name, {name: 1})
    assert (b.labels, dict(b)) == ({"Person"}, {"name": "Bo", "text": name})


def test_dry_run_counts_and_commits_nothing(db, build):
    create_people(db, "Ann", "Bo", "Cy")
    db.run("MATCH (n {name: 'Cy'}) SET n:Fan")
    snapshot = build()
    report = snapshot.write("MATCH (n) WHERE n.name < 'C' SET n:Fan, n.unheard = 1", dry_run=True, replace=True)
    assert (report.dry_run, report.matched, report.written, report.replaced) == (True, 2, 2, 1)
    assert "SET n:`Fan` SET n.`unheard` = $v0[i]" in report.statements[0]
    assert "REMOVE n:`Fan`" in report.statements[1]
    assert not snapshot.refresh()


def test_replace_takes_off_what_no_longer_matches(db, build):
    create_people(db, *"ABCDEFGH")
    snapshot = build()
    statement = "MATCH (n:Person) WHERE n.name IN $names SET n:Fan, n.rank = 1"
    snapshot.write(statement, {"names": list("ABCDEF")})
    assert snapshot.write(statement, {"names": list("FG")}, replace=True).replaced == 10
    assert names_with(db, "Fan") == list("FG")
    assert db.run("MATCH (n) RETURN count(n.rank)") == [[2]]
    snapshot.write(statement, {"names": []}, replace=True)
    assert db.run("MATCH (n) WHERE n:Fan OR n.rank = 1 RETURN n") == []


def test_replace_spares_nodes_outside_the_snapshot(db, build):
    db.run("CREATE (:Person {name: 'Ann'}), (:Person {name: 'Bo', risk: 1}), (:Firm {name: 'Acme', risk: 9})")
    with pytest.warns(GramsimWarning, match="left risk on 1 nodes"):
        build(labels=["Person"]).write("MATCH (n {name: 'Ann'}) SET n.risk = 2", replace=True)
    assert db.run("MATCH (n) RETURN n.name, n.risk ORDER BY n.name") == [["Acme", 9], ["Ann", 2], ["Bo", None]]


def test_replace_does_not_widen_a_remove(db, build):
    create_people(db, "Ann")
    with pytest.raises(UsageError, match="sets no label or property"):
        build().write("MATCH (n {name: 'Nobody'}) REMOVE n.age", replace=True)
    assert db.run("MATCH (n) RETURN n.age") == [[30]]


def test_merge_makes_each_relationship_once(db, build):
    create_people(db, *"ABCD")
    db.run("MATCH (a {name: 'A'}), (b {name: 'B'}) CREATE (b)-[:PAL]->(a), (b)-[:PAL]->(a)")
    snapshot = build()
    for _ in range(2):
        pairs = "MATCH (a), (b) WHERE a.name < b.name "
        assert (
            snapshot.write(pairs + "MERGE (a)-[:BEFORE {to: b.name, on: date('2020-01-02')}]->(b)").relationships == 6
        )
        assert snapshot.write(pairs + "MERGE (a)-[:PAL]-(b)").relationships == 6
    made = db.run("MATCH (a)-[r:BEFORE {on: date('2020-01-02')}]->(b) WHERE r.to = b.name RETURN a.name + b.name")
    assert sorted(pair for (pair,) in made) == ["AB", "AC", "AD", "BC", "BD", "CD"]
    assert db.run("MATCH ()-[r]->() RETURN type(r) AS type, count(*) ORDER BY type") == [["BEFORE", 6], ["PAL", 7]]


def test_simulation_writes_its_superset(db, build):
    db.run("CREATE (:P {name: 'Ann'})-[:R]->(:Q {name: 'liked'}), (:Q {name: 'alone'})")
    snapshot = build()
    snapshot.write("MATCH (:P)-[:R]->(q:Q) SET q:Exact")
    snapshot.write("MATCH (:P)-[:R]->(q:Q) SET q:Simulated", semantics="simulation")
    assert (names_with(db, "Exact"), names_with(db, "Simulated")) == (["liked"], ["alone", "liked"])


def test_a_violated_constraint_says_how_far_the_write_got(db, build):
    create_people(db, "Ann", "Bo")
    db.run("CREATE CONSTRAINT FOR (n:Person) REQUIRE n.email IS UNIQUE")
    with pytest.raises(WriteError, match="already exists.*0 of 2 nodes$"):
        build().write("MATCH (n:Person) SET n.email = 'same'")


def test_unknown_key_is_refused(db, build):
    create_people(db, "Ann")
    with pytest.raises(UsageError, match="no property nme for --key; did you mean name"):
        build().write("MATCH (n) SET n:Fan", keys=["nme"])


@pytest.mark.parametrize("seek", [SEEK, SEEK_ENDS])
def test_statements_seek_even_in_a_tiny_database(db, seek):
    with db.driver.session() as session:
        plan = session.run(f"EXPLAIN {seek} SET n:Fan RETURN count(*)", ids=[1], ends=[2]).consume().plan
    assert "NodeByIdSeek" in str(plan)
    assert "Scan" not in str(plan)
