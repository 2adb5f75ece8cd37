"""Reads from the asserted triples what the rules take as given: lists, cardinalities and the datatypes of literals."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...grammar_engine.base.arrays import Longs, sorted_set
from ...grammar_engine.base.errors import warn
from ..rdf.model import XSD, datatype_of
from .facts import Pairs, pack, unpack
from .rules import item
from .terms import Terms

_ORDERED = ("owl:intersectionOf", "owl:propertyChainAxiom", "owl:hasKey")
_UNORDERED = ("owl:unionOf", "owl:oneOf", "owl:members", "owl:distinctMembers")
MAXIMA = ("owl:maxCardinality", "owl:maxQualifiedCardinality")
WORDS = ("rdf:rest", "rdf:nil", "rdfs:Literal")
_INTEGER = re.compile(
    re.escape(XSD) + r"((non)?(positive|negative)?integer|(unsigned)?(long|int|short|byte))", re.IGNORECASE
)


class Ontology:
    def __init__(self, terms: Terms, asserted: dict[int, Pairs]) -> None:
        self.terms, self.asserted = terms, asserted
        self._cells: dict[int, list[tuple[int, int]]] = {}
        self._links: tuple[dict[int, int], dict[int, int]] | None = None

    def pairs(self, word: str) -> list[tuple[int, int]]:
        """The subjects and objects of a predicate of the schema."""
        found = self.asserted.get(self.terms[word])
        return list(zip(*(side.tolist() for side in unpack(found.by_subject)), strict=True)) if found else []

    def objects(self, word: str) -> list[int]:
        found = self.asserted.get(self.terms[word])
        return sorted_set(unpack(found.by_subject)[1]).tolist() if found else []

    def instances(self, word: str) -> list[int]:
        found = self.asserted.get(self.terms["rdf:type"])
        subjects, classes = unpack(found.by_subject if found else np.empty(0, np.int64))
        return list(subjects[classes == self.terms[word]].tolist())

    def items(self, head: int) -> list[int]:
        """A list's items; none if it is broken."""
        return [value for _, value in self._cells_of(head)]

    def lengths(self, word: str) -> list[int]:
        """Those of the lists under a predicate."""
        return sorted({len(self.items(head)) for head in self.objects(word)} - {0})

    def small_number(self, term: int) -> str | None:
        """Which of 0 and 1 a literal is, however it is spelled."""
        found = self.terms.is_literal[term] and re.fullmatch(r"\s*\+?0*([01])(\.0*)?\s*", self.terms.text(term))
        return found[1] if found else None

    def given(self) -> Iterator[tuple[int, Longs]]:
        """Predicates with pairs: the rules' own words, OWL's two classes, and the datatypes that restrictions name."""
        terms, facts = self.terms, defaultdict(list)
        for word in (*_ORDERED, *_UNORDERED):
            for head in self.objects(word):
                cells = self._cells_of(head)
                for place, (cell, value) in enumerate(cells, 1):
                    facts["#member"].append(head << 32 | value)
                    facts["#cell"].append(head << 32 | cell)
                    if word in _ORDERED:
                        facts[item(place, len(cells))].append(head << 32 | value)
        for term in (term for word in MAXIMA for term in self.objects(word)):
            if number := self.small_number(term):
                facts[f"#is{number}"].append(term << 32 | term)
        facts["rdf:type"] = [terms[word] << 32 | terms["owl:Class"] for word in ("owl:Thing", "owl:Nothing")]
        for word, keys in facts.items():
            yield terms[word], sorted_set(np.array(keys, np.int64))
        for wanted in self.objects("owl:someValuesFrom"):
            if spaces := [space for space in terms.ids.spaces if self._is_within(datatype_of(space), wanted)]:
                literals = np.flatnonzero(terms.are_in(spaces))
                yield terms["rdf:type"], pack(literals, np.full(len(literals), wanted))

    def _is_within(self, datatype: str | None, wanted: int) -> bool:
        if datatype is None or not self.terms.is_iri[wanted]:
            return False
        wider = (XSD + "integer", XSD + "decimal") if _INTEGER.fullmatch(datatype) else ()
        return wanted == self.terms["rdfs:Literal"] or self.terms.text(wanted) in (datatype, *wider)

    def _cells_of(self, head: int) -> list[tuple[int, int]]:
        if head not in self._cells:
            self._links = self._links or (dict(self.pairs("rdf:first")), dict(self.pairs("rdf:rest")))
            (first, rest), cell, cells = self._links, head, dict[int, int]()
            while cell in first and cell in rest and cell not in cells:
                cells[cell], cell = first[cell], rest[cell]
            if cell != self.terms["rdf:nil"]:
                warn(f"the list {self.terms.shown(head)} does not end in rdf:nil, so its axiom is not followed")
                cells.clear()
            self._cells[head] = list(cells.items())
        return self._cells[head]
