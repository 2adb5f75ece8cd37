"""Counts the matches of the trees that hang from a bulk join's variables, so that the join need not list them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Ints, Words
from ...base.bitset import ONE, ZERO, Bitset, bit
from ...base.context import QueryContext
from ...base.jit import kernel, long, lowest_one
from ...base.workers import map_in_parallel
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pattern
from ...simulation.links import edge_bound
from ...simulation.steps import EVERY_EDGE, allowed_words, end_nodes, lanes_of, supported
from ..core import Branch
from .neighbour_lists import NeighbourLists, extent_of, neighbour_lists, word_slices

Floats = Any


class Weights(NamedTuple):
    """How many matches each candidate of a variable stands for, from node `low` on."""

    low: int
    ways: Floats


_EACH_ONE = Weights(0, np.empty(0))


def fold_branches(
    graph: CompressedGraph, pattern: Pattern, branches: Sequence[Branch], distinct: bool, context: QueryContext
) -> tuple[list[Bitset], dict[int, Weights]]:
    """The candidates at which the branches match, and unless matches are `distinct`, in how many ways they do."""
    sets, weights = list(pattern.candidates), dict[int, Weights]()
    for leaf, number, parent in branches:
        edge = pattern.edges[number]
        at_source = parent == edge.source
        if distinct or (leaf not in weights and _is_single(graph, edge, at_source)):
            sets[parent] = supported(graph, edge, sets[parent], sets[leaf], at_source, context)
            continue
        assert isinstance(edge, Edge)
        if parent not in weights:
            low, high = extent_of(sets[parent])
            context.require_memory(8 * (high - low), f"counting the matches at {pattern.names[parent].strip()}")
        ways = weights.pop(leaf, _EACH_ONE), weights.get(parent)
        sets[parent], weights[parent] = _fold(graph, edge, at_source, sets[parent], sets[leaf], *ways, context)
    return sets, weights


@kernel
def weigh(nodes: Ints, low: int, ways: Floats, products: Floats) -> None:
    """Multiply each row's product by the weight of its node."""
    for row in range(len(nodes)):
        products[row] *= ways[np.uint64(nodes[row] - low)]


def _is_single(graph: CompressedGraph, edge: Any, at_source: bool) -> bool:
    return edge_bound(graph, lanes_of(graph, edge, True)) == len(end_nodes(graph, edge, at_source))


def _fold(
    graph: CompressedGraph,
    edge: Edge,
    at_source: bool,
    parents: Bitset,
    leaves: Bitset,
    below: Weights,
    own: Weights | None,
    context: QueryContext,
) -> tuple[Bitset, Weights]:
    lists = neighbour_lists(graph, edge._replace(allowed=None), at_source, numbered=edge.allowed is not None)
    (low, high), kept, is_first = extent_of(parents), np.zeros(len(parents.words), np.uint64), own is None
    weights = own or Weights(low, np.empty(high - low))
    is_free = below is _EACH_ONE and edge.allowed is None and len(leaves) == len(end_nodes(graph, edge, not at_source))
    given = lists, allowed_words(edge), parents.words, EVERY_EDGE if is_free else leaves.words, below, weights, is_first

    def add_up(words: tuple[int, int]) -> None:
        context.check()
        _add_up(*given, *words, kept)

    map_in_parallel(add_up, word_slices(low, high, len(parents) if is_free else len(lists.fars)))
    return Bitset(kept, parents.size), weights


@kernel
def _add_up(
    lists: NeighbourLists,
    allowed: Words,
    parents: Words,
    leaves: Words,
    below: Weights,
    weights: Weights,
    is_first: bool,
    first_word: int,
    end_word: int,
    kept: Words,
) -> None:
    """Multiply each parent's weight by the sum of its leaves' weights. Empty `leaves` stand for all its neighbours."""
    offsets, fars, edges, last = lists.offsets, lists.fars, lists.edges, np.uint64(len(below.ways) - 1)
    for index in range(first_word, end_word):
        word, found = parents[index], ZERO
        while word:
            place = lowest_one(word)
            node, word = 64 * index + place, word & word - ONE
            start, end = long(offsets[np.uint64(node - lists.low)]), long(offsets[np.uint64(node - lists.low + 1)])
            count, total = long(0) if len(leaves) else end - start, 0.0
            for position in range(start, end if len(leaves) else start):
                far = fars[np.uint64(position)]
                passes = bit(leaves, far) & (bit(allowed, edges[np.uint64(position)]) if len(allowed) else ONE)
                if len(below.ways):
                    ways = below.ways[min(np.uint64(far - below.low), last)]
                    total += ways if passes else 0.0
                else:
                    count += long(passes)
            total, slot = total + count, np.uint64(node - weights.low)
            weights.ways[slot] = total if is_first else total * weights.ways[slot]
            found |= np.uint64(total > 0) << np.uint64(place)
        kept[index] = found
