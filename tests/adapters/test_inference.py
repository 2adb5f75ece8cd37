"""A store with inference, as a user meets it."""

import json

import pyshacl
import pytest
import rdflib

import gramsim
from tests.loaders.inference.support import PREFIXES, parsed
from tests.support.rdf import canonical, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*(vanishes|shrinks)", "ignore::DeprecationWarning")

ONTOLOGY = ":Cat rdfs:subClassOf :Pet . :feeds rdfs:range :Pet ; owl:inverseOf :fedBy ."
FACTS = ":tom a :Cat . :ann :feeds :tom, :rex ."


@pytest.fixture
def store(tmp_path):
    source = saved(tmp_path, "pets.ttl", PREFIXES + ONTOLOGY + FACTS)
    with gramsim.build(source, tmp_path / "store", infer="owl-rl") as built:
        yield built


def names(store, pattern):
    return sorted(iri.removeprefix("http://e/") for iri in store.query(f"SELECT ?x {pattern}")["x"].to_pylist())


def pets(store):
    return names(store, "{ ?x a :Pet }")


def test_every_way_in_sees_the_inferred_triples(store, tmp_path):
    assert pets(store) == ["rex", "tom"]
    assert store.query("MATCH (:Pet)-[r:fedBy]->() RETURN r.inferred AS i")["i"].to_pylist() == [True, True]
    assert store.query("MATCH ()-[r:feeds]->() RETURN r.inferred AS i")["i"].to_pylist() == [None, None]
    graph = rdflib.Graph(store="gramsim")
    graph.open(str(tmp_path / "store"))
    assert len(list(graph.subjects(rdflib.RDF.type, rdflib.URIRef("http://e/Pet")))) == 2
    shapes = parsed(
        "@prefix sh: <http://www.w3.org/ns/shacl#> .:S a sh:NodeShape ; sh:targetClass :Pet ; sh:class :Cat ."
    )
    conforms, report, _ = pyshacl.validate(graph, shacl_graph=shapes, inplace=True)
    assert not conforms
    assert set(report.objects(None, rdflib.SH.focusNode)) == {rdflib.URIRef("http://e/rex")}
    graph.close()


def test_info_and_export_tell_them_apart(store, tmp_path, cli):
    info = store.info()
    assert (info.format_version, info.inference, info.edges, info.inferred) == (1, "owl-rl", 10, 4)
    assert "inferred (owl-rl)" in cli("info", tmp_path / "store").out
    store.export(tmp_path / "all")
    assert len(canonical((tmp_path / "all").read_bytes())) == 10
    assert cli("export", tmp_path / "store", "-o", tmp_path / "own.nt", "--asserted").status == 0
    assert set(rdflib.Graph().parse(tmp_path / "own.nt")) == set(parsed(ONTOLOGY + FACTS))


def test_a_store_without_inference_says_nothing_of_it(tmp_path):
    with gramsim.build(parsed(ONTOLOGY + FACTS), tmp_path / "store") as store:
        assert (store.info().inference, store.info().edge_properties) == (None, {})
    assert "inference" not in json.loads((tmp_path / "store" / "manifest.json").read_text())["metadata"]


def test_deleting_a_fact_deletes_what_followed_only_from_it(store):
    store.write("DELETE WHERE { :ann :feeds ?pet }", in_place=True)
    assert (pets(store), names(store, "{ ?x :fedBy ?y }"), store.info().inferred) == (["tom"], [], 1)
    with pytest.warns(gramsim.GramsimWarning, match="only asserted triples can be"):
        store.write("DELETE DATA { :tom a :Pet }", in_place=True)
    store.write("INSERT DATA { :tom a :Pet } ; DELETE DATA { :tom a :Cat }", in_place=True)
    assert (pets(store), store.info().inferred) == (["tom"], 0)


def test_each_operation_sees_what_follows_from_those_before(store):
    store.write("INSERT DATA { :kit a :Cat } ; INSERT { :bob :likes ?x } WHERE { ?x a :Pet }", in_place=True)
    assert names(store, "{ :bob :likes ?x }") == ["kit", "rex", "tom"]


def test_update_and_refresh_infer_again(store, tmp_path):
    added = saved(tmp_path, "new.ttl", PREFIXES + ":kit a :Cat . :Dog rdfs:subClassOf :Pet . :fido a :Dog .")
    store.update(added, delete=saved(tmp_path, "old.ttl", PREFIXES + ":ann :feeds :rex ."))
    assert (pets(store), store.info().inferred) == (["fido", "kit", "tom"], 4)
    saved(tmp_path, "pets.ttl", PREFIXES + ONTOLOGY + ":max :fedBy :ann .")
    assert store.refresh(force=True)
    assert pets(store) == ["max"]


@pytest.mark.parametrize("default", ["", ":kit a :Cat ."])
def test_named_graphs(default, tmp_path):
    source = saved(tmp_path, "pets.trig", f"{PREFIXES} :o {{ {ONTOLOGY} }} :d {{ {FACTS} }} {default}")
    with gramsim.build(source, tmp_path / "store", infer="owl-rl") as store:
        for _ in range(2):
            assert pets(store) == ["kit"] * bool(default) + ["rex", "tom"]
            assert names(store, "{ :ann :feeds ?x }") == ["rex", "tom"]
            assert names(store, "{ GRAPH ?x { :tom a :Pet } }") == ["urn:gramsim:inferred"] * (not default)
            store.export(tmp_path / "own.nq", asserted=True)
            assert len(canonical((tmp_path / "own.nq").read_bytes())) == store.info().edges - store.info().inferred
            (tmp_path / "own.nq").unlink()
            store.write("INSERT DATA { GRAPH :d { :ann :age 30 } }", in_place=True)
        store.write("DROP GRAPH :o", in_place=True)
        assert store.query("ASK { ?x a :Pet }")["ask"].to_pylist() == [False]


def test_literal_subjects_can_be_left_out(tmp_path):
    graph = parsed(FACTS)
    graph.add((rdflib.Literal(1), rdflib.RDF.type, rdflib.XSD.integer))
    with pytest.raises(gramsim.SourceError, match="is not RDF.*skip_bad_lines"):
        gramsim.build(graph, tmp_path / "store")
    with pytest.warns(gramsim.GramsimWarning, match="left out 1 triple of the rdflib graph"):
        store = gramsim.build(graph, tmp_path / "store", skip_bad_lines=True)
    with store:
        assert store.info().edges == 3
