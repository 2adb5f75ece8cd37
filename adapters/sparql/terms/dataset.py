"""Which edges a pattern sees: the default graph, one named graph, or the merge of several."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, Longs, as_ints
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import UnsupportedError, suggest
from ....grammar_engine.base.relational import group_rows, order_by_group
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.graph.compressed import CompressedGraph
from .lexicon import Lexicon
from .terms import IRI, Term

DEFAULT, UNION = Term("urn:gramsim:default", IRI), Term("urn:gramsim:union", IRI)
"""Names for FROM: the triples outside named graphs, and all triples."""

_LABELS = Shortcut("sparql_classes_as_labels")


class View:
    """A set of edges. `whole` says that it holds every triple of the store, so that labels tell its classes."""

    def __init__(self, graph: CompressedGraph, allowed: Bitset | None, *, whole: bool = False) -> None:
        self._graph = graph
        self.allowed = None if allowed is None or len(allowed) == graph.edge_count else allowed
        self.whole = whole or self.allowed is None

    @property
    def has_labels(self) -> bool:
        """Whether `rdf:type` may be read from the labels."""
        return self.whole and _LABELS.allowed

    @cached_property
    def nodes(self) -> Bitset:
        """The subjects and objects."""
        if self.whole or self.allowed is None:
            return self._graph.all_nodes
        return Bitset.of(np.concatenate(self._graph.runs.ends_of(self.allowed.indices())), self._graph.node_count)

    @cached_property
    def type_sizes(self) -> Longs:
        """How many edges each type has."""
        offsets = self._graph.runs.type_offsets
        ends = offsets if self.allowed is None else np.searchsorted(self.allowed.indices(), offsets)
        return np.diff(ends).astype(np.int64)


class Dataset(NamedTuple):
    default: View
    named: tuple[int, ...]  # positions among the store's named graphs


class Graphs:
    """The views of one store. `default` names the default graph of a query without FROM; None lets the data decide."""

    def __init__(self, lexicon: Lexicon, default: Term | None) -> None:
        self._graph, self._default = lexicon.graph, default
        self._names, self._of_edges = lexicon.quad_graphs
        self.positions = {name: position for position, name in enumerate(self._names)}
        self.merged = lru_cache(maxsize=64)(self._merged)
        self.quads = lru_cache(maxsize=8)(self._quads)

    def dataset(self, default: Sequence[Term] | None, named: Sequence[Term] | None) -> Dataset:
        """The dataset of a query's FROM and FROM NAMED clauses; None stands for the store's own."""
        if default is None:
            default = [self._default or (UNION if self._has_no_default_triples else DEFAULT)]
        names = self._every_named if named is None else tuple(i for i in self._chosen(named) if i >= 0)
        return Dataset(self.merged(self._chosen(default)), names)

    @cached_property
    def _every_named(self) -> tuple[int, ...]:
        return tuple(range(len(self._names)))

    @cached_property
    def _has_no_default_triples(self) -> bool:
        return bool(self._names) and self._of_edges.min() >= 0

    @cached_property
    def _by_graph(self) -> tuple[Ints, Longs]:
        return order_by_group(as_ints(self._of_edges + 1), len(self._names) + 1)

    def _chosen(self, names: Sequence[Term]) -> tuple[int, ...]:
        for name in names:
            if name not in self.positions and name not in (DEFAULT, UNION):
                nearest = suggest(name.text, (known.text for known in self._names[:1000]))
                raise UnsupportedError(f"the store has no graph <{name.text}>, and a query never opens a URL{nearest}")
        if UNION in names:
            return (-1, *self._every_named)
        return tuple(sorted({self.positions.get(name, -1) for name in names}))

    def _edges(self, positions: tuple[int, ...]) -> AnyInts:
        if len(positions) != 1:
            return np.flatnonzero(np.isin(self._of_edges, positions))
        order, offsets = self._by_graph
        return order[offsets[positions[0] + 1] : offsets[positions[0] + 2]]

    def _quads(self, positions: tuple[int, ...]) -> View:
        """All edges of these graphs: a triple that two of them hold is there twice."""
        return View(self._graph, Bitset.of(self._edges(positions), self._graph.edge_count))

    def _merged(self, positions: tuple[int, ...]) -> View:
        """One edge for each distinct triple of these graphs, -1 being the default graph."""
        graph = self._graph
        if not self._names:
            return View(graph, None if positions else Bitset.empty(graph.edge_count))
        edges = self._edges(positions)
        whole = len(edges) == graph.edge_count
        if len(positions) > 1:
            edges = edges[group_rows([*graph.runs.ends_of(edges), graph.runs.types_of(edges)])[1]]
        return View(graph, Bitset.of(edges, graph.edge_count), whole=whole)
