"""On seeded random ontologies, the closure is owlrl's, but for what docs/inference.md leaves out."""

import os
import random

import owlrl
import pytest
import rdflib
from rdflib import OWL, RDF, RDFS

from gramsim.loaders.inference import closure as engine
from gramsim.loaders.inference import join
from tests.loaders.inference.support import closure, parsed

SCALE = int(os.environ.get("GRAMSIM_RANDOM_SCALE", "1"))
REFLEXIVE = (RDFS.subClassOf, RDFS.subPropertyOf, OWL.equivalentClass, OWL.equivalentProperty)
ONE = '"1"^^xsd:nonNegativeInteger'
RDFS_AXIOMS = ("C rdfs:subClassOf C", "P rdfs:subPropertyOf P", "P rdfs:domain C", "P rdfs:range C")
RESTRICTIONS = ("owl:someValuesFrom C", "owl:someValuesFrom owl:Thing", "owl:allValuesFrom C", "owl:hasValue I")
OWL_AXIOMS = (
    *RDFS_AXIOMS,
    *("C a owl:Class", "P a owl:ObjectProperty", "P a owl:DatatypeProperty", "C owl:equivalentClass C"),
    *("P owl:equivalentProperty P", "P owl:inverseOf P", "P a owl:SymmetricProperty", "P a owl:TransitiveProperty"),
    *("P owl:propertyChainAxiom ( P P )", "P owl:propertyChainAxiom ( P P P )", "C owl:oneOf ( I I )"),
    *("C owl:intersectionOf ( C C )", "C owl:intersectionOf ( C C C )", "C owl:unionOf ( C C )"),
    *(f"C owl:onProperty P ; {restriction}" for restriction in RESTRICTIONS),
    *(f"C owl:equivalentClass [ owl:onProperty P ; {restriction} ]" for restriction in RESTRICTIONS),
)
EQUALITY_AXIOMS = (
    *("I owl:sameAs I", "C owl:sameAs C", "P owl:sameAs P", "P rdfs:subPropertyOf owl:sameAs"),
    *("P a owl:FunctionalProperty", "P a owl:InverseFunctionalProperty"),
    *("C owl:hasKey ( :P0 :P0 )", "C owl:hasKey ( :P0 :P1 :P1 )"),  # owlrl does not compare a key's last property
    f"C rdfs:subClassOf [ owl:onProperty P ; owl:maxCardinality {ONE} ]",
    f"C rdfs:subClassOf [ owl:onProperty P ; owl:onClass C ; owl:maxQualifiedCardinality {ONE} ]",
    f"C rdfs:subClassOf [ owl:onProperty P ; owl:onClass owl:Thing ; owl:maxQualifiedCardinality {ONE} ]",
)
ABOUT_THE_SCHEMA = ("P rdfs:subPropertyOf rdfs:subClassOf", "P rdfs:subPropertyOf rdf:type", "C P C", "I P C")


def random_ontology(seed, *kinds):
    """Some axioms of each kind and some facts, in which C is any class, P any property and I any individual."""
    chance, counts = random.Random(seed), {"C": 7, "P": 4, "I": 8}
    lines = [line for axioms, count in kinds for line in chance.choices(axioms, k=count)]
    lines += ["I a C"] * 5 + ["I P I"] * 10

    def word(text):
        return f":{text}{chance.randrange(counts[text])}" if text in counts else text

    return "".join(" ".join(map(word, line.split())) + " .\n" for line in lines)


def by_owlrl(graph, semantics):
    expanded = rdflib.Graph()
    expanded += graph
    owlrl.DeductiveClosure(semantics).expand(expanded)
    return set(expanded)


def worth_comparing(triples, graph):
    """Those about the ontology's own terms, since owlrl also describes the vocabulary.

    It departs from the specification on when a class or a property is below itself, so that is not compared.
    """
    return {
        (s, p, o)
        for s, p, o in triples
        if (isinstance(s, rdflib.BNode) or s.startswith("http://e/"))
        and not isinstance(s, rdflib.Literal)
        and ((s, p, o) in graph or not ((p == OWL.sameAs and s == o) or (p, o) == (RDF.type, RDFS.Resource)))
        and not (s == o and p in REFLEXIVE)
        and "agent-ont" not in p + o
    }


@pytest.mark.parametrize("seed", range(15 * SCALE))
def test_owl_rl(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(join, "_BATCH", 7)
        monkeypatch.setattr(join, "_WORTH_SPLITTING", -(10**9))
        monkeypatch.setattr(engine, "_KEYS_BEFORE_ADDING", 5)
    more = [(EQUALITY_AXIOMS, seed % 3), (ABOUT_THE_SCHEMA, 3 * (seed % 5 == 0))]
    graph = parsed(text := random_ontology(seed, (OWL_AXIOMS, 8), *more))
    found, expected = closure(graph)[0], by_owlrl(graph, owlrl.OWLRL_Semantics)
    assert worth_comparing(found, graph) == worth_comparing(expected, graph), text


@pytest.mark.parametrize("seed", range(10 * SCALE))
def test_rdfs(seed):
    graph = parsed(
        text := random_ontology(seed, (RDFS_AXIOMS, 10), (OWL_AXIOMS, 2), (ABOUT_THE_SCHEMA, 3 * (seed % 2)))
    )

    def without_trivial(triples):
        return {triple for triple in worth_comparing(triples, graph) if triple[2] != RDF.Property}

    assert without_trivial(closure(graph, "rdfs")[0]) == without_trivial(by_owlrl(graph, owlrl.RDFS_Semantics)), text
