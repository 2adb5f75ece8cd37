"""Finds the triples that fit one of rdflib's triple patterns."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from rdflib import URIRef

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.relational import group_rows, order_by_group
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Edge, Pattern
from ...grammar_engine.search.match import find_rows
from ...loaders.rdf.model import GRAPH_KEY
from .store_terms import StoreTerms

_BATCH = 4096
_MANY = 200  # edges, among which numpy finds an object faster than Python
_EDGES_PER_SEARCH = 4096  # listing so many by node takes as long as one search of the grammar


class View(Enum):
    DEFAULT = "the triples outside named graphs"
    UNION = "the distinct triples of all graphs"


Scope = View | str
"""A view, or one named graph by its stored name."""

GraphName = str | None
"""A stored name, or None for the default graph."""


class _Lists(NamedTuple):
    """Edges by the node at one end, and then by type."""

    offsets: Any
    edges: Any
    types: Any
    fars: Any


class _Side:
    """Finds the edges at a subject, or at an object. It searches the grammar until lists of all edges would pay."""

    def __init__(self, graph: CompressedGraph, end: int) -> None:
        self._graph, self._end, self._searches = graph, end, graph.edge_count // _EDGES_PER_SEARCH
        self._lists: _Lists | None = None

    def at(self, node: int, edge_type: int | None) -> tuple[_Lists, range]:
        """Some lists, and the places in them of the node's edges of one type, or of all."""
        lists = self._lists
        if lists is None:
            if self._searches > 0:
                return self._searched(node, edge_type)
            lists = self._lists = self._listed()
        start, end = lists[0][node], lists[0][node + 1]
        if edge_type is not None:
            start = bisect_left(lists[2], edge_type, start, end)
            end = bisect_left(lists[2], edge_type + 1, start, end)
        return lists, range(start, end)

    def _searched(self, node: int, edge_type: int | None) -> tuple[_Lists, range]:
        graph, self._searches = self._graph, self._searches - 1
        ends = Bitset.of(as_ints([node]), graph.node_count), graph.all_nodes
        edge = Edge(self._end, 1 - self._end, None if edge_type is None else (edge_type,))
        batches = find_rows(graph, Pattern(("near", "far"), ends, (edge,)), (), (0,), QueryContext())
        edges = np.sort(np.concatenate([as_ints([]), *(rows.edges[0] for rows in batches)]))
        return self._lists_of(None, edges, graph.runs.ends_of(edges)[1 - self._end]), range(len(edges))

    def _listed(self) -> _Lists:
        ends = self._graph.runs.ends_of(np.arange(self._graph.edge_count, dtype=np.int32))
        edges, offsets = order_by_group(as_ints(ends[self._end]), self._graph.node_count)
        return self._lists_of(offsets.data, edges, ends[1 - self._end][edges])

    def _lists_of(self, offsets: Any, edges: AnyInts, fars: AnyInts) -> _Lists:
        """Memory views give Python's integers, which is several times faster than indexing an array."""
        return _Lists(offsets, *(as_ints(column).data for column in (edges, self._graph.runs.types_of(edges), fars)))


class StoreTriples:
    def __init__(self, graph: CompressedGraph, terms: StoreTerms) -> None:
        self._graph, self._terms, self._nodes = graph, terms.terms, terms.nodes
        self._predicates = [str.__new__(URIRef, iri) for iri in graph.edge_types]
        self._types = {predicate: number for number, predicate in enumerate(self._predicates)}
        self._subjects, self._objects = _Side(graph, 0), _Side(graph, 1)

    def graph_names(self) -> list[GraphName]:
        """The graphs that hold a triple."""
        return list(self._graph_numbers)

    def has_graph(self, name: GraphName) -> bool:
        return name in self._graph_numbers

    def count(self, scope: Scope) -> int:
        return self._union_count if scope is View.UNION else int(self._graph_sizes[self._number_of(scope)])

    def matching(self, pattern: Sequence[Any], scope: Scope) -> Iterable[tuple[Any, int]]:
        """Each triple with the position of its graph in `graph_names`. None in `pattern` stands for any term.

        A triple comes once for each graph in `scope` that holds it, without others in between.
        """
        subject, predicate, value = pattern
        edge_type = None if predicate is None else self._types.get(predicate)
        if edge_type is None and predicate is not None:
            return ()
        if subject is None and value is None:
            return self._scanned(edge_type, scope)
        found, graphs = self._around(subject, edge_type, value), self._graph_of
        if graphs is None:
            if scope is not View.UNION and self._number_of(scope):
                return ()
            if value is None or len(self._nodes[value]) == 1:
                return found
            return dict.fromkeys(found)  # several spellings of a literal are one term to rdflib
        number = None if scope is View.UNION else self._number_of(scope)
        by_triple: dict[Any, dict[int, None]] = {}
        for triple, position in found:
            if number is None or position == number:
                by_triple.setdefault(triple, {})[position] = None
        return [(triple, position) for triple, positions in by_triple.items() for position in positions]

    def _around(self, subject: Any, edge_type: int | None, value: Any) -> Iterator[tuple[Any, int]]:
        terms, predicates, graphs = self._terms, self._predicates, self._graph_of
        if subject is None:
            for node in self._nodes[value]:
                (_, edges, types, fars), places = self._objects.at(node, edge_type)
                for i in places:
                    yield (terms[fars[i]], predicates[types[i]], value), 0 if graphs is None else graphs[edges[i]]
            return
        wanted = None if value is None else self._nodes[value]
        for node in self._nodes[subject]:
            (_, edges, types, fars), places = self._subjects.at(node, edge_type)
            chosen: Iterable[int] = places
            if wanted is not None and len(places) > _MANY:
                chosen = (places.start + np.flatnonzero(np.isin(fars[places.start : places.stop], wanted))).tolist()
            for i in chosen:
                if wanted is None or fars[i] in wanted:
                    triple = subject, predicates[types[i]], terms[fars[i]] if wanted is None else value
                    yield triple, 0 if graphs is None else graphs[edges[i]]

    def _scanned(self, edge_type: int | None, scope: Scope) -> Iterator[tuple[Any, int]]:
        runs, term = self._graph.runs, self._terms.__getitem__
        start, end = (0, self._graph.edge_count) if edge_type is None else runs.type_offsets[edge_type : edge_type + 2]
        edges = np.arange(start, end, dtype=np.int32)
        if scope is not View.UNION:
            edges = edges[self._edge_graphs[start:end] == self._number_of(scope)]
        elif len(self._names) > 1 and len(edges):
            groups, first = self._same_triples(edges)
            edges = edges[order_by_group(groups, len(first))[0]]
        for batch in (edges[i : i + _BATCH] for i in range(0, len(edges), _BATCH)):
            subjects, objects = (map(term, nodes.tolist()) for nodes in runs.ends_of(batch))
            predicates = map(self._predicates.__getitem__, runs.types_of(batch).tolist())
            yield from zip(
                zip(subjects, predicates, objects, strict=True), self._edge_graphs[batch].tolist(), strict=True
            )

    @cached_property
    def _graph_of(self) -> Any:
        """Each edge's position among the graphs; None where there is but one."""
        return self._edge_graphs.data if len(self._names) > 1 else None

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
