"""What owlrl cannot judge: keys, literals, what is left out, the warnings and the limits."""

import pytest
import rdflib

from gramsim.grammar_engine.base.errors import SourceError
from gramsim.loaders.inference import infer, rules
from tests.loaders.inference.support import closure, parsed


def inferred(turtle, profile="owl-rl"):
    graph = parsed(turtle)
    return closure(graph, profile)[0] - set(graph)


def warnings_of(turtle, profile="owl-rl"):
    return closure(parsed(turtle), profile)[1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("", ""),
        (":a :p :b .", ""),
        (":a owl:sameAs :a, :b .", ":b owl:sameAs :a ."),
        (':p rdfs:range :C, rdfs:Resource . :a :p "x", :b .', ":b a :C ."),
        (":p rdfs:subPropertyOf [ owl:inverseOf :q ] . :a :p :b .", ":b :q :a ."),
        (':p owl:inverseOf :q . :q rdfs:range :C . :a :p "x" .', ":a a :C ."),
        (':p a owl:InverseFunctionalProperty . :a :p "x" . :b :p "x" .', ":a owl:sameAs :b . :b owl:sameAs :a ."),
        (':a owl:sameAs "x" . :b :p :a .', ""),
        (":C owl:onProperty :p ; owl:someValuesFrom xsd:integer . :a :p '1'^^xsd:int . :b :p 'x', 1.5 .", ":a a :C ."),
        (
            ":C owl:hasKey ( :p :q ) . :a a :C ; :p 1 ; :q 2 . :b a :C ; :p 1 ; :q 2, 3 ."
            ":c a :C ; :p 1 ; :q 4 . :d :p 1 ; :q 2 . :e a :C ; :p 2 ; :q 1 . :f a :C . :g a :C .",
            ":a owl:sameAs :b ; :q 3 . :b owl:sameAs :a .",
        ),
        (
            ":C owl:onProperty :p ; owl:maxCardinality 1 . :a a :C ; :p :b, :c .",
            ":b owl:sameAs :c . :c owl:sameAs :b .",
        ),
        (
            ":C a owl:Class .",
            ":C rdfs:subClassOf :C, owl:Thing ; owl:equivalentClass :C . owl:Nothing rdfs:subClassOf :C .",
        ),
        (
            ":is owl:sameAs rdf:type . :a :is :C . :C rdfs:subClassOf :D .",
            "rdf:type owl:sameAs :is . :a a :C, :D ; :is :D . owl:Thing :is owl:Class . owl:Nothing :is owl:Class .",
        ),
    ],
)
def test_exactly_this_follows(given, expected):
    assert inferred(given) == set(parsed(expected))


def test_a_merge_in_a_transitive_chain_keeps_its_steps():
    """The step from :b becomes one from :a, which the rule had made already, and a later triple must find it."""
    found = inferred(
        ":p a owl:TransitiveProperty . :a :p :b . :b :p :c . :K owl:onProperty :p ; owl:hasValue :a ."
        ":f a owl:FunctionalProperty . :x :f :a, :b . :L owl:onProperty :r ; owl:allValuesFrom :K ."
        ":a :r :z . :b a :L ."
    )
    assert set(parsed(":z :p :a, :b, :c .")) <= found


def test_long_chains_and_lists():
    chain = "".join(f":n{i} :p :n{i + 1} . " for i in range(150))
    assert len(inferred(f":p a owl:TransitiveProperty . {chain}")) == 150 * 149 // 2
    classes = [f":C{i}" for i in range(40)]
    text = (
        f":D owl:intersectionOf ( {' '.join(classes)} ) . :a a {', '.join(classes)} . :b a {', '.join(classes[1:])} ."
    )
    assert {triple for triple in inferred(text) if triple[1] == rdflib.RDF.type} == set(parsed(":a a :D ."))


NONE_OF = ":C owl:onProperty :p ; owl:maxQualifiedCardinality 0 ; owl:onClass"
DENIED = "[] owl:sourceIndividual :a ; owl:assertionProperty :p ; owl:target"
INCONSISTENT = {  # each rule's axioms, and the fact that breaks them
    "eq-diff1": (":a owl:differentFrom :b .", ":b owl:sameAs :a ."),
    "eq-diff2": ("[] a owl:AllDifferent ; owl:members ( :a :b :c ) .", ":c owl:sameAs :a ."),
    "eq-diff3": ("[] a owl:AllDifferent ; owl:distinctMembers ( :a :b :c ) .", ":c owl:sameAs :a ."),
    "prp-irp": (":p a owl:IrreflexiveProperty . :a :p :b .", ":a :p :a ."),
    "prp-asyp": (":p a owl:AsymmetricProperty . :a :p :b .", ":b :p :a ."),
    "prp-pdw": (":p owl:propertyDisjointWith :q . :a :p :b ; :q :c .", ":a :q :b ."),
    "prp-adp": ("[] a owl:AllDisjointProperties ; owl:members ( :p :q :r ) . :a :p :b ; :q :c .", ":a :r :b ."),
    "prp-npa1": (f"{DENIED}Individual :b . :a :p :c .", ":a :p :b ."),
    "prp-npa2": (f"{DENIED}Value 1 . :a :p 2 .", ":a :p 1 ."),
    "cls-nothing2": (":C rdfs:subClassOf owl:Nothing .", ":a a :C ."),
    "cls-com": (":C owl:complementOf :D . :a a :C . :b a :D .", ":a a :D ."),
    "cls-maxc1": (":C owl:onProperty :p ; owl:maxCardinality 0 . :a a :C . :b :p :a .", ":a :p :b ."),
    "cls-maxqc1": (f"{NONE_OF} :D . :a a :C ; :p :b .", ":b a :D ."),
    "cls-maxqc2": (f"{NONE_OF} owl:Thing . :a a :C .", ":a :p :b ."),
    "cax-dw": (":C owl:disjointWith :D . :p rdfs:domain :D . :a a :C . :b a :D .", ":a :p :b ."),
    "cax-adc": ("[] a owl:AllDisjointClasses ; owl:members ( :C :D :E ) . :a a :C . :b a :E .", ":a a :E ."),
    "prp-fp": (":p a owl:FunctionalProperty . :a :p 1, 1.0, '1'^^xsd:int .", ":a :p 2 ."),
}


@pytest.mark.parametrize("rule", [*(check.name for check in rules.PROFILES["owl-rl"].checks), "prp-fp"])
def test_an_inconsistency_is_named(rule):
    axioms, fact = INCONSISTENT[rule]
    assert not [text for text in warnings_of(axioms) if "inconsistent" in text]
    (warning,) = [text for text in warnings_of(axioms + fact) if "inconsistent" in text]
    assert f"by the rule {rule}, for example: " in warning
    assert (":a" if rule != "prp-fp" else "'2'") in warning


def test_an_example_shows_the_triples():
    assert warnings_of("".join(INCONSISTENT["cax-dw"])) == [
        "the data is inconsistent by the rule cax-dw, for example: "
        ":a rdf:type :C . :a rdf:type :D . :C owl:disjointWith :D"
    ]


def test_missing_imports_are_named():
    (warning,) = warnings_of(":o owl:imports :here, :v1, :gone . :here a owl:Ontology ; owl:versionIRI :v1 .", "rdfs")
    assert warning.startswith("owl:imports names :gone, which the sources do not hold")


@pytest.mark.parametrize(
    ("axiom", "expected"),
    [
        (":C rdfs:subClassOf [ owl:onProperty :p ; owl:minCardinality 1 ] .", "owl:minCardinality (1, as on :p)"),
        (":C rdfs:subClassOf [ owl:onProperty :p ; owl:maxCardinality 2 ] .", "owl:maxCardinality above 1"),
        (":p rdfs:domain [ owl:unionOf ( :C :D ) ] .", "owl:unionOf in a superclass (1, as for :p)"),
        ("[ owl:onProperty :p ; owl:allValuesFrom :D ] rdfs:subClassOf :C .", "owl:allValuesFrom in a subclass"),
        (":p a owl:ReflexiveProperty .", "owl:ReflexiveProperty (1, as for :p)"),
        (":C owl:unionOf :l . :l rdf:first :D ; rdf:rest :l .", "the list :l does not end in rdf:nil"),
        (":C rdfs:subClassOf [ owl:onProperty :p ; owl:allValuesFrom :D ] .", None),
        ("[ owl:unionOf ( :D [ owl:onProperty :p ; owl:someValuesFrom :D ] ) ] rdfs:subClassOf :C .", None),
    ],
)
def test_axioms_that_are_not_followed(axiom, expected):
    found = warnings_of(axiom)
    assert expected in found[0] if expected else found == []


def test_rdfs_says_that_it_passes_over_owl():
    (warning,) = warnings_of(":p owl:inverseOf :q .", "rdfs")
    assert "--infer owl-rl" in warning and "owl:inverseOf (1, as for :p)" in warning


@pytest.mark.parametrize(
    ("axiom", "fact", "message"),
    [
        (":p a owl:InverseFunctionalProperty .", ":n{0} :p '' .", "largest group has 200 terms, such as :n"),
        ("", ":n{0} owl:sameAs :n{1} .", "largest group has 201 terms"),
        ("".join(f":a owl:sameAs :b{i} ." for i in range(60)), ":a :p :n{0} .", "largest group has 61 terms"),
        (":p a owl:TransitiveProperty .", ":n{0} :p :n{1} .", "the rule prp-trp was still adding to :p"),
    ],
)
def test_a_closure_that_would_not_fit(axiom, fact, message, monkeypatch):
    monkeypatch.setattr(infer, "memory_allowance", lambda: 10_000 * infer._BYTES_PER_TRIPLE)
    with pytest.raises(SourceError, match=f"would not fit in memory.*{message}"):
        inferred(axiom + "".join(fact.format(i, i + 1) for i in range(200)))
