"""Finds the triples that fit one of rdflib's triple patterns."""

from collections.abc import Iterator, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from rdflib import BNode, Literal, URIRef

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.relational import group_rows, order_by_group
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Edge, Pattern
from ...grammar_engine.search.match import find_rows
from ...loaders.rdf.model import GRAPH_KEY
from ..sparql.terms.terms import from_rdflib, term_index
from .rdflib_terms import rdflib_terms

_BATCH = 4096


class View(Enum):
    DEFAULT = "the triples outside named graphs"
    UNION = "the distinct triples of all graphs"


Scope = View | str
"""A view, or one named graph by its stored name."""

GraphName = str | None
"""A stored name, or None for the default graph."""


class StoreTriples:
    def __init__(self, graph: CompressedGraph) -> None:
        self._graph = graph
        self._predicates = [str.__new__(URIRef, iri) for iri in graph.edge_types]

    def graph_names(self) -> list[GraphName]:
        """The graphs that hold a triple."""
        return list(self._graph_numbers)

    def has_graph(self, name: GraphName) -> bool:
        return name in self._graph_numbers

    def count(self, scope: Scope) -> int:
        return self._union_count if scope is View.UNION else int(self._graph_sizes[self._number_of(scope)])

    def matching(self, pattern: Sequence[Any], scope: Scope) -> Iterator[tuple[Any, Sequence[GraphName]]]:
        """Each triple once, with the graphs in `scope` that hold it. None in `pattern` stands for any term."""
        edges, names = self._edges(*pattern), self._names
        if scope is View.UNION and len(names) > 1 and len(edges):
            groups, first = self._same_triples(edges)
            order, offsets = order_by_group(groups, len(first))
            numbers = self._edge_graphs[edges[order]]
            for i, triple in enumerate(self._triples_of(edges[first])):
                yield triple, [names[number] for number in numbers[offsets[i] : offsets[i + 1]]]
            return
        if scope is not View.UNION:
            number = self._number_of(scope)
            edges, names = edges[self._edge_graphs[edges] == number], names[number : number + 1]
        for triple in self._triples_of(edges):
            yield triple, names

    def _edges(self, subject: Any, predicate: Any, value: Any) -> Ints:
        graph, types = self._graph, None
        if predicate is not None:
            number = graph.type_numbers.get(str(predicate)) if isinstance(predicate, URIRef) else None
            if number is None:
                return as_ints([])
            types = (number,)
        if subject is None and value is None:
            start, end = graph.runs.type_offsets[types[0] : types[0] + 2] if types else (0, graph.edge_count)
            return np.arange(start, end, dtype=np.int32)
        pattern = Pattern(("s", "o"), (self._candidates(subject), self._candidates(value)), (Edge(0, 1, types),))
        return np.concatenate(
            [as_ints([]), *(rows.edges[0] for rows in find_rows(graph, pattern, (), (0,), QueryContext()))]
        )

    def _candidates(self, term: Any) -> Bitset:
        if term is None:
            return self._graph.all_nodes
        is_term = isinstance(term, URIRef | BNode | Literal)
        node = term_index(self._graph).node_of(from_rdflib(term)) if is_term else -1
        return Bitset.of(as_ints([node]), self._graph.node_count)

    def _triples_of(self, edges: Ints) -> Iterator[Any]:
        runs = self._graph.runs
        for start in range(0, len(edges), _BATCH):
            batch = edges[start : start + _BATCH]
            terms = rdflib_terms(self._graph.ids.take(np.concatenate(runs.ends_of(batch))))
            predicates = map(self._predicates.__getitem__, runs.types_of(batch).tolist())
            yield from zip(terms[: len(batch)], predicates, terms[len(batch) :], strict=True)

    def _same_triples(self, edges: AnyInts) -> tuple[Ints, Ints]:
        return group_rows([*self._graph.runs.ends_of(edges), self._graph.runs.types_of(edges)])

    def _number_of(self, scope: Scope) -> int:
        """An unknown graph gets the number after the last, which no edge has."""
        return self._graph_numbers.get(scope if isinstance(scope, str) else None, len(self._names))

    @cached_property
    def _union_count(self) -> int:
        count = self._graph.edge_count
        return len(self._same_triples(np.arange(count))[1]) if len(self._names) > 1 else count

    @cached_property
    def _graph_sizes(self) -> AnyInts:
        return np.bincount(self._edge_graphs, minlength=len(self._names) + 1)

    @cached_property
    def _graph_numbers(self) -> dict[GraphName, int]:
        return {name: number for number, name in enumerate(self._names)}

    @property
    def _names(self) -> list[GraphName]:
        return self._graphs[0]

    @property
    def _edge_graphs(self) -> Ints:
        return self._graphs[1]

    @cached_property
    def _graphs(self) -> tuple[list[GraphName], Ints]:
        """The names of the graphs, and each edge's position among them."""
        count = self._graph.edge_count
        if GRAPH_KEY not in self._graph.edge_properties:
            return [None] * (count > 0), np.broadcast_to(np.int32(0), count)
        stored = self._graph.edge_properties[GRAPH_KEY].parts[0].take(np.arange(count))
        encoded = stored.dictionary_encode(null_encoding="encode")
        return encoded.dictionary.to_pylist(), as_ints(encoded.indices.to_numpy())
