"""The rules, under their names in "OWL 2 Profiles", section 4.3.

A rule has premises on the schema, premises on the data, and conclusions. The first are few, and bind every variable
that stands as a predicate. A rule without conclusions finds an inconsistency. Beside Turtle's words there are:

    ?x #member ?m      the list ?x holds ?m          ?x #cell ?k    ?k is one of the list's cells
    ?x #item[i] ?m[i]  its items; a premise with [i] stands once for each
    ?n #is1 ?n         the literal ?n is the number 1
    ^?x ?p ?y          only triples that this rule did not make: they are enough, and far fewer
"""

import re
from typing import NamedTuple


class Rule(NamedTuple):
    name: str
    schema: str
    data: str
    then: str = ""


# fmt: off
_ON_SCHEMA = (
    Rule("scm-cls", "", "?c a owl:Class",
         "?c rdfs:subClassOf ?c, ?c owl:equivalentClass ?c, ?c rdfs:subClassOf owl:Thing, "
         "owl:Nothing rdfs:subClassOf ?c"),
    Rule("scm-op", "", "?p a owl:ObjectProperty", "?p rdfs:subPropertyOf ?p, ?p owl:equivalentProperty ?p"),
    Rule("scm-dp", "", "?p a owl:DatatypeProperty", "?p rdfs:subPropertyOf ?p, ?p owl:equivalentProperty ?p"),
    Rule("scm-eqp1", "", "?p owl:equivalentProperty ?q", "?p rdfs:subPropertyOf ?q, ?q rdfs:subPropertyOf ?p"),
    Rule("scm-spo", "", "?p rdfs:subPropertyOf ?q, ^?q rdfs:subPropertyOf ?r", "?p rdfs:subPropertyOf ?r"),
    Rule("scm-eqp2", "", "?p rdfs:subPropertyOf ?q, ?q rdfs:subPropertyOf ?p", "?p owl:equivalentProperty ?q"),
    Rule("scm-eqc1", "", "?c owl:equivalentClass ?d", "?c rdfs:subClassOf ?d, ?d rdfs:subClassOf ?c"),
    Rule("scm-int", "", "?c owl:intersectionOf ?x, ?x #member ?d", "?c rdfs:subClassOf ?d"),
    Rule("scm-uni", "", "?c owl:unionOf ?x, ?x #member ?d", "?d rdfs:subClassOf ?c"),
    Rule("scm-hv", "", "?c owl:hasValue ?i, ?c owl:onProperty ?p, ?d owl:hasValue ?i, ?d owl:onProperty ?q, "
         "?p rdfs:subPropertyOf ?q", "?c rdfs:subClassOf ?d"),
    Rule("scm-svf2", "", "?c owl:someValuesFrom ?y, ?c owl:onProperty ?p, ?d owl:someValuesFrom ?y, "
         "?d owl:onProperty ?q, ?p rdfs:subPropertyOf ?q", "?c rdfs:subClassOf ?d"),
    Rule("scm-avf2", "", "?c owl:allValuesFrom ?y, ?c owl:onProperty ?p, ?d owl:allValuesFrom ?y, "
         "?d owl:onProperty ?q, ?p rdfs:subPropertyOf ?q", "?d rdfs:subClassOf ?c"),
    Rule("scm-sco", "", "?c rdfs:subClassOf ?d, ^?d rdfs:subClassOf ?e", "?c rdfs:subClassOf ?e"),
    Rule("scm-svf1", "", "?c owl:someValuesFrom ?y, ?c owl:onProperty ?p, ?d owl:someValuesFrom ?z, "
         "?d owl:onProperty ?p, ?y rdfs:subClassOf ?z", "?c rdfs:subClassOf ?d"),
    Rule("scm-avf1", "", "?c owl:allValuesFrom ?y, ?c owl:onProperty ?p, ?d owl:allValuesFrom ?z, "
         "?d owl:onProperty ?p, ?y rdfs:subClassOf ?z", "?c rdfs:subClassOf ?d"),
    Rule("scm-eqc2", "", "?c rdfs:subClassOf ?d, ?d rdfs:subClassOf ?c", "?c owl:equivalentClass ?d"),
    Rule("scm-dom2", "", "?q rdfs:domain ?c, ?p rdfs:subPropertyOf ?q", "?p rdfs:domain ?c"),
    Rule("scm-dom1", "", "?p rdfs:domain ?c, ?c rdfs:subClassOf ?d", "?p rdfs:domain ?d"),
    Rule("scm-rng2", "", "?q rdfs:range ?c, ?p rdfs:subPropertyOf ?q", "?p rdfs:range ?c"),
    Rule("scm-rng1", "", "?p rdfs:range ?c, ?c rdfs:subClassOf ?d", "?p rdfs:range ?d"),
)

# With the schema closed, cax-sco does the work of cax-eqc1, cax-eqc2, cls-int2 and cls-uni, and prp-spo1 that of
# prp-eqp1 and prp-eqp2. To conclude owl:sameAs is to merge two terms, which does eq-sym, eq-trans and eq-rep-*.
_MAX_ONE = "?x owl:maxCardinality ?n, ?n #is1 ?n, ?x owl:onProperty ?p"
_MAX_ONE_OF = "?x owl:maxQualifiedCardinality ?n, ?n #is1 ?n, ?x owl:onProperty ?p, ?x owl:onClass"
_ON_DATA = (
    Rule("eq-rep", "", "?x owl:sameAs ?y", "?x owl:sameAs ?y"),
    Rule("prp-spo1", "?p rdfs:subPropertyOf ?q, ?p != ?q", "^?x ?p ?y", "?x ?q ?y"),
    Rule("prp-inv1", "?p owl:inverseOf ?q", "?x ?p ?y", "?y ?q ?x"),
    Rule("prp-inv2", "?p owl:inverseOf ?q", "?x ?q ?y", "?y ?p ?x"),
    Rule("prp-symp", "?p a owl:SymmetricProperty", "^?x ?p ?y", "?y ?p ?x"),
    Rule("prp-trp", "?p a owl:TransitiveProperty", "?x ?p ?y, ^?y ?p ?z", "?x ?p ?z"),
    Rule("prp-spo2", "?p owl:propertyChainAxiom ?x, ?x #item[i] ?p[i]", "?u[i] ?p[i] ?u[i+1]", "?u1 ?p ?u[n+1]"),
    Rule("prp-fp", "?p a owl:FunctionalProperty", "?x ?p ?y, ?x ?p ?z", "?y owl:sameAs ?z"),
    Rule("prp-ifp", "?p a owl:InverseFunctionalProperty", "?x ?p ?z, ?y ?p ?z", "?x owl:sameAs ?y"),
    Rule("prp-dom", "?p rdfs:domain ?c", "?x ?p ?y", "?x a ?c"),
    Rule("prp-rng", "?p rdfs:range ?c", "?x ?p ?y", "?y a ?c"),
    Rule("cls-oo", "", "?c owl:oneOf ?x, ?x #member ?y", "?y a ?c"),
    Rule("cax-sco", "?c rdfs:subClassOf ?d, ?c != ?d", "^?x a ?c", "?x a ?d"),
    Rule("cls-hv1", "?x owl:hasValue ?y, ?x owl:onProperty ?p", "?u a ?x", "?u ?p ?y"),
    Rule("cls-hv2", "?x owl:hasValue ?y, ?x owl:onProperty ?p", "?u ?p ?y", "?u a ?x"),
    Rule("cls-svf1", "?x owl:someValuesFrom ?y, ?x owl:onProperty ?p", "?u ?p ?v, ?v a ?y", "?u a ?x"),
    Rule("cls-svf2", "?x owl:someValuesFrom owl:Thing, ?x owl:onProperty ?p", "?u ?p ?v", "?u a ?x"),
    Rule("cls-avf", "?x owl:allValuesFrom ?y, ?x owl:onProperty ?p", "?u a ?x, ?u ?p ?v", "?v a ?y"),
    Rule("cls-int1", "?c owl:intersectionOf ?x, ?x #item[i] ?c[i]", "?y a ?c[i]", "?y a ?c"),
    Rule("cls-maxc2", _MAX_ONE, "?u a ?x, ?u ?p ?y, ?u ?p ?z", "?y owl:sameAs ?z"),
    Rule("cls-maxqc3", f"{_MAX_ONE_OF} ?c", "?u a ?x, ?u ?p ?y, ?y a ?c, ?u ?p ?z, ?z a ?c", "?y owl:sameAs ?z"),
    Rule("cls-maxqc4", f"{_MAX_ONE_OF} owl:Thing", "?u a ?x, ?u ?p ?y, ?u ?p ?z", "?y owl:sameAs ?z"),
    Rule("prp-key", "?c owl:hasKey ?u, ?u #item[i] ?p[i]", "?x a ?c, ?x ?p[i] ?z[i], ?y a ?c, ?y ?p[i] ?z[i]",
         "?x owl:sameAs ?y"),
)

# Terms that are the same have been merged, so a variable that comes twice stands for the premise owl:sameAs.
_TWO_CELLS = "?l #cell ?i, ?i rdf:first ?y, ?j rdf:first ?z, ?l #cell ?j, ?i != ?j"
_DENIED = "?x owl:sourceIndividual ?s, ?x owl:assertionProperty ?p, ?x owl:target"
_MAX_NONE_OF = "?x owl:maxQualifiedCardinality ?n, ?n #is0 ?n, ?x owl:onProperty ?p, ?x owl:onClass"
_CHECKS = (
    Rule("eq-diff1", "", "?x owl:differentFrom ?x"),
    Rule("eq-diff2", "?x a owl:AllDifferent, ?x owl:members ?l", _TWO_CELLS.replace("?z", "?y")),
    Rule("eq-diff3", "?x a owl:AllDifferent, ?x owl:distinctMembers ?l", _TWO_CELLS.replace("?z", "?y")),
    Rule("prp-irp", "?p a owl:IrreflexiveProperty", "?x ?p ?x"),
    Rule("prp-asyp", "?p a owl:AsymmetricProperty", "?x ?p ?y, ?y ?p ?x"),
    Rule("prp-pdw", "?p owl:propertyDisjointWith ?q", "?x ?p ?y, ?x ?q ?y"),
    Rule("prp-adp", f"?x a owl:AllDisjointProperties, ?x owl:members ?l, {_TWO_CELLS}", "?u ?y ?v, ?u ?z ?v"),
    Rule("prp-npa1", f"{_DENIED}Individual ?o", "?s ?p ?o"),
    Rule("prp-npa2", f"{_DENIED}Value ?o", "?s ?p ?o"),
    Rule("cls-nothing2", "", "?x a owl:Nothing"),
    Rule("cls-com", "?c owl:complementOf ?d", "?x a ?c, ?x a ?d"),
    Rule("cls-maxc1", "?x owl:maxCardinality ?n, ?n #is0 ?n, ?x owl:onProperty ?p", "?u a ?x, ?u ?p ?y"),
    Rule("cls-maxqc1", f"{_MAX_NONE_OF} ?c", "?u a ?x, ?u ?p ?y, ?y a ?c"),
    Rule("cls-maxqc2", f"{_MAX_NONE_OF} owl:Thing", "?u a ?x, ?u ?p ?y"),
    Rule("cax-dw", "?c owl:disjointWith ?d", "?x a ?c, ?x a ?d"),
    Rule("cax-adc", "?x a owl:AllDisjointClasses, ?x owl:members ?l", f"{_TWO_CELLS}, ?u a ?y, ?u a ?z"),
)

# From "RDF 1.1 Semantics". A term is a class or a property if it is declared or used as one.
_ITS_OWN = (
    Rule("rdfs6", "", "?p a rdf:Property", "?p rdfs:subPropertyOf ?p"),
    Rule("rdfs6", "", "?p rdfs:subPropertyOf ?q", "?p rdfs:subPropertyOf ?p, ?q rdfs:subPropertyOf ?q"),
    Rule("rdfs10", "", "?c a rdfs:Class", "?c rdfs:subClassOf ?c"),
    Rule("rdfs10", "", "?x a ?c", "?c rdfs:subClassOf ?c"),
    Rule("rdfs10", "", "?c rdfs:subClassOf ?d", "?c rdfs:subClassOf ?c, ?d rdfs:subClassOf ?d"),
)
# fmt: on


class Profile(NamedTuple):
    on_schema: tuple[Rule, ...]
    on_data: tuple[Rule, ...]
    checks: tuple[Rule, ...] = ()


PROFILES = {
    "owl-rl": Profile(_ON_SCHEMA, _ON_DATA, _CHECKS),
    "rdfs": Profile(  # OWL's names for rdfs5 and rdfs11, and for rdfs7, rdfs2, rdfs3 and rdfs9
        (*_ITS_OWN, *(rule for rule in _ON_SCHEMA if rule.name in ("scm-spo", "scm-sco"))),
        tuple(rule for rule in _ON_DATA if rule.name in ("prp-spo1", "prp-dom", "prp-rng", "cax-sco")),
    ),
}


class Atom(NamedTuple):
    subject: str
    predicate: str
    object: str
    from_others: bool  # written with ^


def atoms_of(text: str, length: int = 0) -> list[Atom]:
    """A part of a rule, written out for lists of one length."""
    atoms = []
    for written in filter(None, text.replace("[n+1]", str(length + 1)).split(", ")):
        for i in range(1, length + 1) if "[i]" in written else [0]:
            one = written.replace("#item[i]", item(i, length)).replace("[i]", str(i)).replace("[i+1]", str(i + 1))
            subject, predicate, value = one.lstrip("^").split()
            atoms.append(Atom(subject, "rdf:type" if predicate == "a" else predicate, value, one[0] == "^"))
    return atoms


def item(place: int, length: int) -> str:
    """The predicate from a list of that length to its item at that place, counted from 1."""
    return f"#item{place}/{length}"


WORDS = sorted({*re.findall(r"\b(?:rdfs?|owl):\w+", str(PROFILES)), "rdf:type"})
"""The vocabulary that the rules name."""
