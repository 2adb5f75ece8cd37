import json

import numpy as np
import pytest

from gramsim import GramsimWarning, SourceError, UsageError
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j import batches, fetch
from gramsim.loaders.neo4j.columns import split_maps
from gramsim.loaders.neo4j.ids import integer_ids
from gramsim.loaders.neo4j.pull import pull, pulled_by
from tests.support.graphs import describe
from tests.support.neo4j_scenes import ODD_NAMES, VALUES, contents, create_people, create_values, quoted

pytestmark = pytest.mark.filterwarnings("error::gramsim.GramsimWarning")

TOWN = """CREATE (a:Person:Admin {name: 'Ann', age: 30})-[:KNOWS {since: 2001, how: 'work'}]->(b:Person {name: 'Bo'}),
    (a)-[:LIVES_IN]->(c:City {name: 'Rome', code: 6}), (b)-[:LIKES]->(a), (c)-[:NEAR]->(:Port)"""


def pulled(db, **options):
    return pull(db.uri, LoadOptions(**options))


def test_empty_database(db):
    assert describe(pulled(db)) == ({}, {})


def test_many_batches_with_hubs_gaps_self_loops_and_parallel_edges(db, monkeypatch):
    monkeypatch.setattr(batches, "FIRST_BATCH", 7)
    monkeypatch.setattr(fetch, "MOST_NODES", 100)
    monkeypatch.setattr(fetch, "MOST_RELATIONSHIPS", 40)
    db.run("""UNWIND range(0, 899) AS i CREATE (n {i: i, x: [1, 1.0, 'a', null, [1], true][i % 6]})""")
    for remainder, labels in enumerate(["A", "B:A", "C"], 1):
        db.run(f"MATCH (n) WHERE n.i % 4 = {remainder} SET n:{labels}")
    for remainder, name in enumerate("RST"):
        db.run(f"""MATCH (n) WITH n ORDER BY n.i WITH collect(n) AS all UNWIND range({remainder}, 1999, 3) AS k
            WITH k, all[CASE WHEN k % 5 = 0 THEN 3 ELSE k * k % 900 END] AS a, all[k * 7 % 450] AS b
            CREATE (a)-[:{name} {{w: [k, null, 'x'][k % 7]}}]->(b)""")
    db.run("MATCH (n) WHERE 500 < n.i < 800 DETACH DELETE n")
    db.run("MATCH (n {i: 5}) CREATE (n)-[:R]->(n), (n)-[:R]->(n)")
    graph = pulled(db)
    assert describe(graph) == contents(db)
    ends = (integer_ids(graph.ids.values)[nodes].tolist() for nodes in (graph.source, graph.target))
    found = sorted(map(list, zip(graph.edge_ids.tolist(), *ends, strict=True)))
    assert found == db.run("MATCH (a)-[r]->(b) RETURN id(r), id(a), id(b) ORDER BY id(r)")


def test_ids_far_apart(db):
    db.run("UNWIND range(0, 2999) AS i CREATE ({i: i})")
    db.run("MATCH (n) WHERE n.i % 1000 <> 999 DELETE n")
    db.run("MATCH (a), (b) CREATE (a)-[:R]->(b)")
    assert describe(pulled(db)) == contents(db)


@pytest.mark.parametrize("properties", [None, ["i", "v"]])
def test_every_kind_of_value_is_exact(db, properties):
    create_values(db)
    graph = pulled(db, properties=properties)
    for columns in (graph.node_properties, graph.edge_properties):
        places, values = (columns[key].to_python(np.arange(len(VALUES))) for key in "iv")
        assert dict(zip(places, map(repr, values), strict=True)) == dict(enumerate(text for _, text in VALUES))


def test_a_far_year_alone_is_exact(db):
    db.run("CREATE ({v: [date('+10000-01-01')]})-[:R {v: date('+10000-01-01')}]->()")
    nodes, edges = describe(pulled(db))
    assert (((), (("v", "[Date(days=2932897)]"),)) in nodes.values()) and [e[3] for e in edges] == [
        (("v", "Date(days=2932897)"),)
    ]


def test_vectors_are_kept_and_unknown_types_are_reported(db, monkeypatch):
    """Community cannot store either, so they are put into the server's answer."""
    from neo4j.vector import Vector

    def split(maps, exact):
        extra = {"vector": Vector(b"\x01\x02", "i8"), "future": object()}
        return split_maps([[*dict(found).items(), *extra.items()] for found in maps], exact=True)

    monkeypatch.setattr("gramsim.loaders.neo4j.columns.split_maps", split)
    db.run("CREATE ()")
    with pytest.warns(GramsimWarning, match="left out 1 values of the node property future"):
        graph = pulled(db)
    [(_, facts)] = describe(graph)[0].values()
    assert graph.metadata["source"]["left_out"] == ["future"]
    assert facts == (("vector", "Vector(element='i8', data=b'\\x01\\x02')"),)


def test_chosen_labels_types_and_properties(db):
    db.run(TOWN)
    graph = pulled(db, labels=["Person", "City"], types=["KNOWS", "NEAR"], properties=["name", "since"], keys=["code"])
    nodes, edges = describe(graph)
    assert sorted(nodes.values()) == [
        (("Admin", "Person"), (("name", "'Ann'"),)),
        (("City",), (("code", "6"), ("name", "'Rome'"))),
        (("Person",), (("name", "'Bo'"),)),
    ]
    assert [(edge[1], edge[3]) for edge in edges] == [("KNOWS", (("since", "2001"),))]


def test_empty_choices_choose_nothing(db):
    db.run(TOWN)
    graph = pulled(db, types=[], properties=[])
    assert (graph.node_count, graph.edge_count, dict(graph.node_properties)) == (4, 0, {})
    assert pulled(db, labels=[]).node_count == 0


def test_odd_names_stay_text(db):
    for name in ODD_NAMES:
        db.run("CREATE (n:@ {@: $name})-[:@ {@: 1}]->(n)".replace("@", quoted(name)), name=name)
    assert describe(pulled(db, labels=ODD_NAMES, types=ODD_NAMES, properties=ODD_NAMES)) == contents(db)


def test_unknown_name_gets_a_suggestion(db):
    db.run(TOWN)
    with pytest.warns(GramsimWarning, match="has no label Persn; did you mean Person"):
        assert pulled(db, labels=["Persn"]).node_count == 0


def test_change_during_the_pull_leaves_a_valid_graph(db, relay):
    db.run(TOWN)
    change = "MATCH (a:Admin), (p:Port) CREATE (a)-[:NEW {x: 1}]->(:Late), (a)-[:KNOWS {since: 2}]->(a) DETACH DELETE p"
    relay.on(b"type(r)", lambda: db.run(change))
    with pytest.warns(GramsimWarning, match="changed during the pull.*1 relationships"):
        graph = pull(relay.uri, LoadOptions())
    _, edges = describe(graph)
    assert sorted(edge[1] for edge in edges) == ["KNOWS", "KNOWS", "LIKES", "LIVES_IN"]
    assert sorted(graph.edge_properties) == ["how", "since"]
    assert graph.metadata["source"]["changed_during_pull"]


def test_a_cut_connection_is_retried(db, relay):
    db.run(TOWN)
    relay.on(b"type(r)", relay.cut)
    assert describe(pull(relay.uri, LoadOptions())) == contents(db)


def test_ways_to_log_in(db, monkeypatch):
    create_people(db, "Ann")
    user, password = db.auth
    monkeypatch.delenv("NEO4J_USERNAME")
    monkeypatch.setenv("NEO4J_PASSWORD", "overridden")
    graphs = [
        pull(db.driver, LoadOptions()),
        pull(db.uri.replace("bolt", "neo4j"), LoadOptions(username=user, password=password)),
        pull(db.uri.replace("://", f"://{user}:{password}@"), LoadOptions()),
    ]
    monkeypatch.delenv("NEO4J_PASSWORD")
    monkeypatch.setenv("NEO4J_AUTH", f"{user}/{password}")
    for graph in [*graphs, pulled(db)]:
        assert graph.node_count == 1
        assert password not in json.dumps(graph.metadata)
    assert [pulled_by(graph.metadata["source"], user) for graph in graphs] == [False, True, True]
    assert not pulled_by(graphs[1].metadata["source"], "somebody else")
    assert db.run("RETURN 1") == [[1]], "the caller's driver stays open"


def test_database_from_the_environment(db, monkeypatch):
    monkeypatch.setenv("NEO4J_DATABASE", "elsewhere")
    with pytest.raises(SourceError, match="has no database called elsewhere"):
        pulled(db)


@pytest.mark.parametrize("uri", ["bolt://127.0.0.1:secret", "bolt://me:secret@127.0.0.1:1/db", "http://me:secret@x"])
def test_malformed_uri_is_not_repeated(uri):
    with pytest.raises(UsageError) as caught:
        pull(uri, LoadOptions())
    assert "secret" not in str(caught.value)


def test_refresh_pulls_only_after_a_change_and_keeps_its_choices(db, build):
    db.run(TOWN)
    snapshot = build(labels=["Person"])
    db.run("MATCH (n) RETURN count(n)")
    assert not snapshot.refresh()
    db.run("MATCH (n {name: 'Bo'}) SET n.name = 'Bob'")
    assert snapshot.refresh()
    assert snapshot.query("MATCH (n) RETURN n.name AS name ORDER BY name")["name"].to_pylist() == ["Ann", "Bob"]
    assert not snapshot.refresh()
    assert snapshot.refresh(force=True)
    with pytest.warns(Warning, match="the label Person vanishes"):
        assert snapshot.refresh(labels=["City"])
    assert snapshot.query("MATCH (n) RETURN n.name AS name")["name"].to_pylist() == ["Rome"]
