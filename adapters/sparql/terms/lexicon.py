"""Terms as integers. Equal terms have equal numbers, so that joins and groups never look at text.

The nodes come first, then the predicates and graph names that are no nodes, then what one query computes. -1 is
unbound.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....grammar_engine.base.arrays import AnyInts, Ints, as_ints
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.buffers import arrow_of, numpy_of, take
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.plain import Ids
from ....loaders.rdf.model import GRAPH_KEY
from .computed import ComputedTerms
from .kinds import UNBOUND, Typed, classify
from .terms import BLANK, IRI, Term, TermIndex, folded, graph_name, ids_of, rows_of, term_index

_SHARE_FOR_INDEX = 64  # a sort of more than one node in so many ranks all nodes, once
_SHARE_FOR_MARKS = 8  # one computed term in so many is found faster by marking than by sorting
_BYTES_PER_TERM = 300  # as Python objects, in a list and a dictionary

Aliases = Callable[[Term], Sequence[int]]
"""Gives the other nodes that a constant in a pattern matches, beside the one that is spelled as it is."""


class Lexicon:
    """The numbers that all queries on one graph share."""

    def __init__(self, graph: CompressedGraph, aliases: Aliases | None = None) -> None:
        self.graph, self.index, self._aliases = graph, term_index(graph), aliases
        self.node_of = lru_cache(maxsize=4096)(self.index.node_of)
        self.instances = lru_cache(maxsize=64)(self._instances)
        self.folded_spaces = tuple(map(folded, graph.ids.spaces))

    def nodes_for(self, terms: Sequence[Term]) -> Ints:
        """The nodes that some constants match in a pattern."""
        nodes = [node for term in terms if (node := self.node_of(term)) >= 0]
        return as_ints(nodes + [node for term in terms for node in self._aliases(term)] if self._aliases else nodes)

    def label_sets_of(self, classes: Sequence[str]) -> list[int]:
        """The label sets with each of some classes. One that has several comes several times."""
        return [number for name in classes for number in self.graph.label_sets_with.get(name, ())]

    def _instances(self, *classes: str) -> Bitset:
        return self.graph.nodes_of(sorted(set(self.label_sets_of(classes)))) - self.literals

    @cached_property
    def quad_graphs(self) -> tuple[list[Term], Ints]:
        """The named graphs, and for each edge the position of its graph among them, or -1."""
        if GRAPH_KEY not in self.graph.edge_properties:
            return [], np.empty(0, np.int32)
        (part,) = self.graph.edge_properties[GRAPH_KEY].parts
        encoded, positions = part.values.dictionary_encode(), np.full(self.graph.edge_count, -1, np.int32)
        positions[part.owners] = numpy_of(encoded.indices, np.int32)
        return list(map(graph_name, encoded.dictionary.to_pylist())), positions

    @cached_property
    def extras(self) -> TermIndex:
        """The predicates and graph names that are no nodes."""
        names = [*(Term(name, IRI) for name in self.graph.edge_types), *self.quad_graphs[0]]
        absent = dict.fromkeys(name for name, node in zip(names, self.index.nodes_of(names), strict=True) if node < 0)
        return TermIndex(ids_of(list(absent)))

    @cached_property
    def predicates(self) -> Ints:
        """The term number of each edge type."""
        return Numbering(self).numbers([Term(name, IRI) for name in self.graph.edge_types])

    @cached_property
    def graph_names(self) -> Ints:
        """The term number of each named graph."""
        return Numbering(self).numbers(self.quad_graphs[0])

    @cached_property
    def typed(self) -> Typed:
        """The kind and value of each node, and in the last place those of -1."""
        kinds, values = classify(self.graph.ids)
        return Typed(np.append(kinds, np.int8(UNBOUND)), np.append(values, 0))

    @cached_property
    def text_ranks(self) -> Ints:
        """Each node's place in the order of text and then space."""
        return _text_ranks(self.graph.ids)

    @cached_property
    def literals(self) -> Bitset:
        is_literal = np.array([space not in (IRI, BLANK) for space in self.graph.ids.spaces], np.bool_)
        return Bitset.of_mask(is_literal[self.graph.ids.space])


class Numbering:
    """A lexicon, extended by the terms of one run of a query."""

    __slots__ = ("_known", "_node_count", "_others", "lexicon")

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon, self._node_count = lexicon, lexicon.graph.node_count
        self._known: dict[Term | None, int] = {None: -1}
        self._others: ComputedTerms | None = None

    def numbers(self, terms: Sequence[Term | None]) -> Ints:
        """The number of each term. A term that is new gets the next free one."""
        known = self._known
        new = [term for term in dict.fromkeys(terms) if term is not None and term not in known]
        if len(new) == 1 and (node := self.lexicon.node_of(new[0])) >= 0:
            known[new[0]] = node
        elif new:
            known.update(zip(new, self.bulk_numbers(ids_of(new)).tolist(), strict=True))
        require_memory(_BYTES_PER_TERM * len(known), "the values that the query computes")
        return np.fromiter(map(known.__getitem__, terms), np.int32, len(terms))

    def bulk_numbers(self, terms: Ids) -> Ints:
        """`numbers`, for terms in bulk."""
        numbers = self.lexicon.index.find(terms)
        if len(rows := np.flatnonzero(numbers < 0)):
            numbers[rows] = self._node_count + self._computed().numbers(rows_of(terms, rows))
        return numbers

    def terms(self, numbers: AnyInts) -> list[Term | None]:
        """The term of each number, as expressions see it: with its language tag folded."""
        (spaces, places), of_nodes = self.spaces(numbers), self.lexicon.folded_spaces
        spaces = of_nodes + tuple(map(folded, spaces[len(of_nodes) :]))
        pairs = zip(self.texts(numbers).to_pylist(), places.tolist(), strict=True)
        return [None if place < 0 else Term(text, spaces[place]) for text, place in pairs]

    def ids(self, numbers: AnyInts) -> Ids:
        """The terms in bulk. Where unbound, the text is null and the space -1."""
        return Ids(self.texts(numbers), *self.spaces(numbers))

    def space_of(self, number: int) -> str:
        ids = self.lexicon.graph.ids
        if number >= self._node_count:
            ids, number = self._computed().take(np.array([number - self._node_count])), 0
        return ids.spaces[int(ids.space[number])]

    def texts(self, numbers: AnyInts) -> pa.Array:
        """Each term's IRI, label or lexical form; null where unbound."""
        values = self.lexicon.graph.ids.values
        if not self._goes_beyond_nodes(numbers):
            return take(values, numbers)
        rows, others, which = self._beyond_nodes(numbers)
        if len(rows) == len(numbers):
            return take(others.values, which)
        places = np.where(numbers < 0, -1, np.arange(len(numbers)))
        places[rows] = len(numbers) + which
        of_nodes = take(values, np.where(numbers < self._node_count, numbers, -1))
        return take(pa.concat_arrays([of_nodes, others.values]), places)

    def spaces(self, numbers: AnyInts) -> tuple[tuple[str, ...], Ints]:
        """Some spaces, which may repeat, and the position of each term's among them; -1 where unbound."""
        ids = self.lexicon.graph.ids
        if not self._goes_beyond_nodes(numbers) and numbers.min(initial=0) >= 0:
            return ids.spaces, as_ints(ids.space.take(numbers))
        places = np.full(len(numbers), -1, np.int32)
        is_node = (numbers >= 0) & (numbers < self._node_count)
        places[is_node] = ids.space[numbers[is_node]]
        if not self._goes_beyond_nodes(numbers):
            return ids.spaces, places
        rows, others, which = self._beyond_nodes(numbers)
        places[rows] = len(ids.spaces) + others.space[which]
        return ids.spaces + others.spaces, places

    def typed(self, numbers: AnyInts) -> Typed:
        """The kind and value of each term."""
        of_nodes = self.lexicon.typed
        if not self._goes_beyond_nodes(numbers):
            return Typed(of_nodes.kinds.take(numbers), of_nodes.values.take(numbers))
        nodes = np.minimum(numbers, self._node_count)
        kinds, values = of_nodes.kinds[nodes], of_nodes.values[nodes]
        rows = np.flatnonzero(numbers >= self._node_count)
        kinds[rows], values[rows] = self._computed().typed(numbers[rows] - self._node_count)
        return Typed(kinds, values)

    def remember(self, numbers: AnyInts, typed: Typed) -> None:
        """Keep the kinds and values of terms that were computed from them."""
        if len(rows := np.flatnonzero(numbers >= self._node_count)):
            self._computed().remember(numbers[rows] - self._node_count, Typed(typed.kinds[rows], typed.values[rows]))

    def text_ranks(self, numbers: AnyInts) -> Ints:
        """Integers that order some distinct, bound terms by text and then by space."""
        if len(numbers) * _SHARE_FOR_INDEX >= self._node_count and not self._goes_beyond_nodes(numbers):
            return self.lexicon.text_ranks[numbers]
        return _text_ranks(self.ids(numbers))

    def _goes_beyond_nodes(self, numbers: AnyInts) -> bool:
        return bool(len(numbers) and numbers[numbers.argmax()] >= self._node_count)

    def _beyond_nodes(self, numbers: AnyInts) -> tuple[AnyInts, Ids, AnyInts]:
        """The rows that hold no node, their distinct terms, and which of those each row holds."""
        rows = np.flatnonzero(numbers >= self._node_count)
        own = numbers[rows] - self._node_count
        if own.max() > _SHARE_FOR_MARKS * len(own):
            distinct, which = np.unique(own, return_inverse=True)
        else:
            is_used = np.bincount(own) > 0
            distinct, which = np.flatnonzero(is_used), is_used.cumsum()[own] - 1
        return rows, self._computed().take(distinct), which

    def _computed(self) -> ComputedTerms:
        if self._others is None:
            self._others = ComputedTerms(self.lexicon.extras)
        return self._others


def _text_ranks(ids: Ids) -> Ints:
    space_ranks = np.unique(list(map(folded, ids.spaces)), return_inverse=True)[1]
    columns = pa.Table.from_arrays([ids.values, arrow_of(space_ranks[ids.space])], ["text", "space"])
    order = pc.sort_indices(columns, [("text", "ascending"), ("space", "ascending")])
    ranks = np.empty(len(order), np.int32)
    ranks[numpy_of(order, np.int64)] = np.arange(len(order))
    return ranks
