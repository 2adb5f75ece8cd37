from collections import Counter

import pytest

from gramsim import WriteError
from gramsim.adapters.neo4j import batcher
from gramsim.adapters.neo4j.export import export_to_neo4j
from gramsim.grammar_engine.compression.compress import compress
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.support.bolt_relay import COMMIT
from tests.support.graphs import describe, make_graph, random_graph
from tests.support.neo4j_scenes import ODD_NAMES, contents, create_people, create_values

pytestmark = pytest.mark.filterwarnings("error::gramsim.GramsimWarning")


def without_ids(described):
    nodes, edges = described
    return Counter(nodes.values()), Counter((nodes[s], name, nodes[d], found) for s, name, d, found in edges.elements())


@pytest.mark.parametrize("seed", range(3))
def test_random_graph(db, seed, monkeypatch):
    monkeypatch.setattr(batcher, "MOST_ROWS", 4)
    graph = random_graph(seed)
    export_to_neo4j(compress(graph), db.uri, LoadOptions())
    assert without_ids(contents(db)) == without_ids(describe(graph))


def test_odd_names(db):
    nodes = {name: ([name], {name: name}) for name in ODD_NAMES}
    graph = make_graph(nodes, [(name, name, ODD_NAMES[0], {name: 1}) for name in ODD_NAMES])
    export_to_neo4j(compress(graph), db.driver, LoadOptions())
    assert without_ids(contents(db)) == without_ids(describe(graph))


def test_every_kind_of_value_survives_store_and_export(db, build):
    create_values(db)
    before, snapshot = describe(pull(db.uri, LoadOptions())), build()
    db.clear()
    snapshot.export(db.uri)
    assert without_ids(describe(pull(db.uri, LoadOptions()))) == without_ids(before)


def test_rdf_terms_become_properties(db, build, tmp_path):
    (tmp_path / "a.nt").write_text('<urn:a> <urn:says> "hi"@en .\n')
    build(tmp_path / "a.nt").export(db.uri)
    found = db.run("MATCH (s)-[r]->(o) RETURN s.term, s.termKind, type(r), o.term, o.termKind")
    assert found == [["urn:a", "iri", "urn:says", "hi", "@en"]]


def test_database_must_be_empty(db, build):
    create_people(db, "Ann")
    with pytest.raises(WriteError, match="holds 1 nodes; export needs an empty database"):
        build().export(db.uri)
    assert len(contents(db)[0]) == 1


def test_commit_of_unknown_outcome_is_not_repeated(db, relay):
    relay.on(COMMIT, relay.cut, skip=1, deliver=True)
    with pytest.raises(WriteError, match="2 of 2 nodes and 0 of 1 relationships; empty the database"):
        export_to_neo4j(compress(make_graph({1: [], 2: []}, [(1, "R", 2)])), relay.uri, LoadOptions())
    assert contents(db)[1].total() == 1
