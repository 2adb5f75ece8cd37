"""Goes between rdflib's terms and nodes, one at a time, and remembers the way."""

from typing import Any

import numpy as np
from rdflib import BNode, Literal, URIRef
from rdflib.term import XSDToPython

from ...grammar_engine.base.buffers import call, numpy_of, offsets_in, options, take
from ...grammar_engine.base.caches import BoundedDict
from ...grammar_engine.graph.compressed import CompressedGraph
from ..sparql.terms.literals import INTEGER_RANGES
from ..sparql.terms.terms import IRI, STRING, Term, from_rdflib, term_index
from .rdflib_terms import rdflib_term

_MOST_REMEMBERED = 1 << 20
_WITH_SPACES = ("normalizedString", "token")  # rdflib rewrites their white space


class StoreTerms:
    """`terms[node]` is a node's term, spelled as it was loaded. `nodes[term]` are the nodes that stand for a term."""

    def __init__(self, graph: CompressedGraph) -> None:
        self._ids, self._index = graph.ids, term_index(graph)
        self._offsets, self._spaces = offsets_in(graph.ids.values).data, np.ascontiguousarray(graph.ids.space).data
        self._letters = memoryview(graph.ids.values.buffers()[2] or b"")
        self.terms, self.nodes = (
            BoundedDict[Any, Any](_MOST_REMEMBERED, make=make) for make in (self._term, self._nodes)
        )
        self._respelled = BoundedDict[Any, Any](_MOST_REMEMBERED, make=self._respellings)

    def respelled_as(self, term: Term) -> tuple[int, ...]:
        """The literals that rdflib would have turned into `term` as it read them, such as `1e3` for `1000.0`."""
        return self._respelled[term.space].get(term.text, ()) if term.space[0] == "^" else ()

    def _term(self, node: int) -> Any:
        text = str(self._letters[self._offsets[node] : self._offsets[node + 1]], "utf-8")
        return rdflib_term(text, self._ids.spaces[self._spaces[node]])

    def _nodes(self, given: Any) -> tuple[int, ...]:
        if not isinstance(given, URIRef | BNode | Literal):
            return ()
        term = Term(str(given), IRI) if type(given) is URIRef else from_rdflib(given)
        node = self._index.node_of(term)
        return (node, *self.respelled_as(term)) if node >= 0 else self.respelled_as(term)

    def _respellings(self, space: str) -> dict[str, tuple[int, ...]]:
        datatype, found = URIRef(space[2:]), dict[str, tuple[int, ...]]()
        is_rewritten = XSDToPython.get(datatype) is not None or space.endswith(_WITH_SPACES)
        if space == STRING or space not in self._ids.spaces or not is_rewritten:
            return found
        nodes = np.flatnonzero(self._ids.space == self._ids.spaces.index(space))
        if space in INTEGER_RANGES:
            canonical = options("MatchSubstring", r"\A(?:0|-?[1-9][0-9]*)\z")
            is_canonical = call("match_substring_regex", take(self._ids.values, nodes), options=canonical)
            nodes = nodes[~numpy_of(is_canonical, np.bool_)]
        for node, text in zip(nodes.tolist(), take(self._ids.values, nodes).to_pylist(), strict=True):
            if (normal := str(Literal(text, datatype=datatype))) != text:
                found[normal] = (*found.get(normal, ()), node)
        return found
