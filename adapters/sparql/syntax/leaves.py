"""Reads the terms, variables and property paths in rdflib's tree back from the tokens that they number."""

from collections import defaultdict
from itertools import count
from typing import Any

from rdflib import BNode, Literal, URIRef, Variable

from ....grammar_engine.base.errors import QueryError, QuerySyntaxError
from ..terms.literals import BOOLEAN, DECIMAL, DOUBLE, INTEGER
from ..terms.terms import BLANK, IRI, RDF, STRING, Term, folded
from . import paths
from .algebra import Hops, Link, Slot
from .parse import INVERSE, Parsed
from .tokens import Token

_HOPS: dict[str, Hops] = {"*": (0, None), "+": (1, None), "?": (0, 1)}


class Leaves:
    """The leaves of one parsed query, and the names that its translation makes up."""

    def __init__(self, parsed: Parsed) -> None:
        self.parsed = parsed
        self._numbers = count(1)
        self._anonymous: dict[BNode, str] = defaultdict(lambda: self.fresh().strip())  # short names, for `explain`

    def fresh(self) -> str:
        """A variable that no other has the name of."""
        return f" #{next(self._numbers)}"

    def token(self, leaf: Any) -> Token:
        return self.parsed.tokens[abs(int(str(leaf)))]

    def error(self, reason: str, leaf: Any, kind: type[QueryError] = QuerySyntaxError) -> QueryError:
        """An error that points at a leaf's token."""
        return kind(reason, self.parsed.text, self.token(leaf).start)

    def name(self, variable: Any) -> str:
        return self.token(variable).value

    def slot(self, leaf: Any) -> Slot:
        return self.name(leaf) if isinstance(leaf, Variable) else self.term(leaf)

    def term(self, leaf: Any) -> Term:
        if isinstance(leaf, BNode):
            return Term(f"_{self.name(leaf)}" if leaf.isdigit() else self._anonymous[leaf], BLANK)
        if isinstance(leaf, URIRef):
            return Term(self._iri(leaf), IRI)
        if isinstance(leaf, Literal):
            return Term(str(leaf), BOOLEAN) if isinstance(leaf.value, bool) else _number(self.token(leaf).value)
        space = f"^^{self._iri(leaf.datatype)}" if leaf.datatype else f"@{leaf.lang}" if leaf.lang else STRING
        return Term(self.token(leaf.string).value, folded(space))

    def path(self, node: Any) -> paths.Path:
        if isinstance(node, URIRef):
            return Link(frozenset([self._iri(node)]))
        match node.name:
            case "PathAlternative":
                return paths.alternative([self.path(part) for part in node.part])
            case "PathSequence":
                return paths.sequence([self.path(part) for part in node.part])
            case "PathEltOrInverse":
                return paths.inverse(self.path(node.part))
            case "PathElt":
                return paths.repeated(self.path(node.part), _HOPS[node.mod]) if node.mod else self.path(node.part)
            case "PathNegatedPropertySet":
                parts = node.part or []
                forward = frozenset(self._iri(part) for part in parts if not part.startswith(INVERSE))
                backward = frozenset(self._iri(part) for part in parts if part.startswith(INVERSE))
                return Link(forward if forward or not backward else None, backward or None, negated=True)
        raise QuerySyntaxError("DISTINCT is no part of a property path")

    def _iri(self, leaf: Any) -> str:
        if leaf.startswith(RDF):  # put there by rdflib, for `a` or a list
            return str(leaf)
        token = self.token(leaf)
        return f"{RDF}type" if token.says("a") else token.value


def _number(text: str) -> Term:
    return Term(text, DOUBLE if "e" in text.lower() else DECIMAL if "." in text else INTEGER)
