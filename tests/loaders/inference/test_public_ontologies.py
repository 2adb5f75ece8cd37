"""The counts that are published for LUBM, and those that other reasoners give for a building in Brick."""

import pytest

import gramsim
from benchmarks.inference import lubm_queries
from tests.support.data import data_path


def test_lubm(tmp_path):
    sources = [*sorted(data_path("rdf-lubm1").glob("*.gz")), data_path("rdf-ontologies/univ-bench.owl")]
    with pytest.warns(gramsim.GramsimWarning, match=r"outside OWL 2 RL.*someValuesFrom in a superclass \(8, "):
        store = gramsim.build(sources, tmp_path / "store", infer="owl-rl")
    with store:
        assert {text: store.query(text).num_rows for text in lubm_queries()} == lubm_queries()


def test_brick(tmp_path):
    sources = [data_path(f"rdf-ontologies/brick/{name}.ttl.gz") for name in ("Brick-1.1", "VM3A")]
    with gramsim.build(sources, tmp_path / "store", infer="owl-rl") as store:
        patterns = ("a brick:Point", "a brick:Temperature_Sensor", "brick:isPointOf ?y", "brick:isFedBy ?y")
        assert [store.query(f"SELECT * {{ ?x {one} }}").num_rows for one in patterns] == [2930, 555, 2930, 574]
        assert store.query("MATCH (p:Point) RETURN p.uri").num_rows == 2930
        info = store.info()
    assert info.edges - info.inferred == 37_404
    with gramsim.build(sources, tmp_path / "plain") as plain:
        assert info.bytes < 1.3 * plain.info().bytes
