"""Warns of what keeps an answer from being what the ontology means: imports, other axioms, and inconsistencies."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import pyoxigraph

from ...grammar_engine.base.errors import warn
from ..rdf.model import XSD, datatype_of
from .closure import Closure
from .ontology import MAXIMA, Ontology
from .rules import Rule
from .terms import Terms


def _owl(names: str) -> tuple[str, ...]:
    return tuple(f"owl:{name}" for name in names.split())


_NEVER = _owl(
    "cardinality minCardinality qualifiedCardinality minQualifiedCardinality hasSelf disjointUnionOf "
    "withRestrictions datatypeComplementOf"
)
_NOT_AS_SUPERCLASS = _owl("someValuesFrom unionOf oneOf")
_NOT_AS_SUBCLASS = (*_owl("allValuesFrom complementOf"), *MAXIMA)
_OTHER_AXIOMS = _owl(
    "equivalentClass equivalentProperty inverseOf sameAs propertyChainAxiom hasKey intersectionOf hasValue disjointWith"
)
_KINDS = _owl("TransitiveProperty SymmetricProperty FunctionalProperty InverseFunctionalProperty ReflexiveProperty")
WORDS = (*_NEVER, *_KINDS, *_owl("imports Ontology versionIRI"))
_EXAMPLES = 5


def warn_of_imports(ontology: Ontology) -> None:
    terms = ontology.terms
    if imported := ontology.objects("owl:imports"):
        held = [*ontology.instances("owl:Ontology"), *ontology.objects("owl:versionIRI")]
        names = {terms.text(term).rstrip("#/") for term in held}
        if missing := [terms.shown(term) for term in imported if terms.text(term).rstrip("#/") not in names]:
            more = f" and {len(missing) - _EXAMPLES:,} more" * (len(missing) > _EXAMPLES)
            warn(
                f"owl:imports names {', '.join(missing[:_EXAMPLES])}{more}, which the sources do not hold; "
                "nothing is fetched, so add the files to the sources"
            )


def warn_of_other_axioms(ontology: Ontology, profile: str) -> None:
    outside = _outside_rdfs(ontology) if profile == "rdfs" else _outside_rl(ontology)
    kinds = [f"{what} ({len(found):,}, as {_example(ontology, min(found))})" for what, found in outside if found]
    if kinds and profile == "rdfs":
        warn(f"--infer rdfs does not follow OWL's axioms, and --infer owl-rl follows most: {'; '.join(kinds)}")
    elif kinds:
        warn(f"some axioms are outside OWL 2 RL, so not all that they entail is inferred: {'; '.join(kinds)}")


def warn_of_inconsistencies(closure: Closure, terms: Terms, checks: Iterable[Rule]) -> None:
    def shown(term: int) -> str:
        first, *others = closure.equality.members(closure.equality.leader_of(term))
        return terms.shown(first) + (f" (the same as {terms.shown(others[0])})" if others else "")

    for check in checks:
        if triples := closure.first_match(check):
            example = dict.fromkeys(" ".join(map(shown, triple)) for triple in triples)
            warn(f"the data is inconsistent by the rule {check.name}, for example: {' . '.join(example)}")
    clashes = {rule: pair for pair, rule in reversed(closure.clashes.items()) if _differ(terms, *pair)}
    for rule, (one, other) in clashes.items():
        warn(f"the data is inconsistent by the rule {rule}, for example: {shown(one)} would have to be {shown(other)}")


def _differ(terms: Terms, *literals: int) -> bool:
    """Whether two literals have other values, and not only other spellings."""
    values: list[Any] = []
    for term in literals:
        text, space = terms.text(term), terms.space(term)
        if not space.startswith(f"^^{XSD}") or space == f"^^{XSD}string":
            return True
        values.append(pyoxigraph.Literal(text, datatype=pyoxigraph.NamedNode(XSD + _local_name(space))))
    return not pyoxigraph.Store().query(f"ASK {{ FILTER ({values[0]} = {values[1]}) }}")


def _local_name(space: str) -> str:
    name = (datatype_of(space) or "").removeprefix(XSD)
    return name if name.isascii() and name.isalpha() else "string"


def _outside_rdfs(ontology: Ontology) -> Iterator[tuple[str, list[int]]]:
    for word in (*_OTHER_AXIOMS, *_NOT_AS_SUPERCLASS, *_NOT_AS_SUBCLASS, *_NEVER):
        yield word, [subject for subject, _ in ontology.pairs(word)]
    for word in _KINDS:
        yield word, ontology.instances(word)


def _outside_rl(ontology: Ontology) -> Iterator[tuple[str, list[int]]]:
    for word in _NEVER:
        yield word, [subject for subject, _ in ontology.pairs(word)]
    yield "owl:ReflexiveProperty", ontology.instances("owl:ReflexiveProperty")
    for word in MAXIMA:
        yield f"{word} above 1", [subject for subject, most in ontology.pairs(word) if not ontology.small_number(most)]
    both = [term for pair in ontology.pairs("owl:equivalentClass") for term in pair]
    above = [term for word in ("rdfs:subClassOf", "rdfs:domain", "rdfs:range") for term in ontology.objects(word)]
    below = [subject for subject, _ in ontology.pairs("rdfs:subClassOf")]
    for side, words, roots, filler in (
        ("superclass", _NOT_AS_SUPERCLASS, [*both, *above], "owl:allValuesFrom"),
        ("subclass", _NOT_AS_SUBCLASS, [*both, *below], "owl:someValuesFrom"),
    ):
        found = _expressions_in(ontology, roots, filler)
        for word in words:
            subjects = [subject for subject, _ in ontology.pairs(word)]
            yield f"{word} in a {side}", [one for one in subjects if one in found or ontology.terms.is_iri[one]]


def _expressions_in(ontology: Ontology, roots: list[int], filler: str) -> set[int]:
    """The class expressions among `roots` and inside them. One with a name stands on both sides of its definition."""
    inside, is_blank = defaultdict[int, list[int]](list), ontology.terms.is_blank
    for word in ("owl:intersectionOf", "owl:unionOf", filler):
        for subject, value in ontology.pairs(word):
            inside[subject] += [value] if word == filler else ontology.items(value)
    found, waiting = set(), [*roots, *(term for term in inside if not is_blank[term])]
    while waiting:
        if (term := waiting.pop()) not in found:
            found.add(term)
            waiting += inside.get(term, ())
    return found


def _example(ontology: Ontology, term: int) -> str:
    """A blank node's label helps nobody, so this names the restriction's property or what refers to it."""
    terms = ontology.terms
    if terms.is_blank[term]:
        if (restricted := dict(ontology.pairs("owl:onProperty")).get(term)) is not None:
            return f"on {terms.shown(restricted)}"
        for word in ("owl:equivalentClass", "rdfs:subClassOf", "rdfs:domain", "rdfs:range"):
            term = next((subject for subject, value in ontology.pairs(word) if value == term), term)
    return f"for {terms.shown(term)}"
