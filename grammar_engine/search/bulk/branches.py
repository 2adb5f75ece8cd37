"""Counts the matches of the trees that hang from a bulk join's variables, so that the join need not list them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Ints, Words
from ...base.bitset import ONE, ZERO, Bitset, bit
from ...base.context import QueryContext
from ...base.jit import kernel, long, lowest_one
from ...base.switches import Shortcut
from ...base.workers import map_in_parallel
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pattern
from ...simulation.links import edge_bound
from ...simulation.steps import EVERY_EDGE, allowed_words, end_nodes, lanes_of, supported
from ..core import Branch, split
from ..run import Goal, exact_counts
from ..search_reasons import SearchReason, split_forks
from .neighbour_lists import NeighbourLists, extent_of, neighbour_lists, word_slices

Floats = Any

_PRONGS = Shortcut("forks_counted_by_subtraction")


class Weights(NamedTuple):
    """How many matches each candidate of a variable stands for, from node `low` on."""

    low: int
    ways: Floats


_EACH_ONE = Weights(0, np.empty(0))


class Prong(NamedTuple):
    """A branch that must not repeat a like edge at its centre, as `b` in `(a)-[:LIKES]->(m)<-[:LIKES]-(b)`.

    It is counted like any other, and then the ways through the `rival`, here `a`, are taken off.
    """

    leaf: int
    centre: int
    rival: int
    rival_edge: int
    by_nodes: bool  # the leaf must be another node, and not merely be reached by another edge


class ProngWays(NamedTuple):
    at_centre: Weights
    leaves: Bitset
    at_leaf: Weights

    def apart_from(self, centres: Ints, rivals: Ints, taken: Ints | int) -> Floats:
        """The ways at each centre, without those by so many edges to its rival."""
        ways, own = self.at_centre.ways.take(centres - self.at_centre.low), self.at_leaf
        exact_counts(ways.max(keepdims=True))  # or else the difference would be wrong
        each = own.ways.take(rivals - own.low, mode="clip") if len(own.ways) else 1.0
        return ways - np.where(self.leaves.contains(rivals), each, 0.0) * taken


class Folded(NamedTuple):
    """The candidates at which the branches match, and in how many ways they do."""

    sets: list[Bitset]
    weights: dict[int, Weights]
    prongs: dict[Prong, ProngWays]


def cut_prongs(
    pattern: Pattern, reasons: list[SearchReason], nodes: Sequence[int], edges: Sequence[int]
) -> tuple[Pattern, list[SearchReason], list[Prong]]:
    """The prongs that hold none of these variables and edges, and the pattern and reasons that they leave."""
    prongs, held = list[Prong](), list(nodes)
    for reason in reasons if _PRONGS.allowed else ():
        for centre, ends, _, by_nodes in split_forks(pattern, [reason])[0]:
            others = [other for other in reasons if other is not reason]
            for leaf, rival in (ends, ends[::-1]):
                ties = [n for n, edge in enumerate(pattern.edges) if {edge.source, edge.target} == {centre, rival}]
                branches = split(pattern, others, [*held, centre, rival], edges)[1]
                if len(ties) == 1 and any((one.leaf, one.parent) == (leaf, centre) for one in branches):
                    prongs.append(Prong(leaf, centre, rival, ties[0], by_nodes))
                    comparisons = tuple(one for one in pattern.comparisons if leaf not in (one.left, one.right))
                    pattern, reasons, held = pattern._replace(comparisons=comparisons), others, [*held, centre, rival]
                    break
    return pattern, reasons, prongs


def fold_branches(
    graph: CompressedGraph,
    pattern: Pattern,
    branches: Sequence[Branch],
    prongs: Sequence[Prong],
    goal: Goal,
    context: QueryContext,
) -> Folded:
    """Goes from the outermost branch inward. For distinct rows it only thins out the candidates."""
    sets, weights, _ = folded = Folded(list(pattern.candidates), {}, {})
    for leaf, number, parent in branches:
        edge, prong = pattern.edges[number], next((prong for prong in prongs if prong.leaf == leaf), None)
        at_source = parent == edge.source
        if goal.distinct or (leaf not in weights and not prong and _is_single(graph, edge, at_source)):
            sets[parent] = supported(graph, edge, sets[parent], sets[leaf], at_source, context)
            continue
        assert isinstance(edge, Edge)
        low, high = extent_of(sets[parent])
        context.require_memory(8 * (high - low), f"counting the matches at {pattern.names[parent].strip()}")
        below, own = weights.pop(leaf, _EACH_ONE), None if prong else weights.get(parent)
        sets[parent], ways = _fold(graph, edge, at_source, sets[parent], sets[leaf], below, own, context)
        if prong:
            folded.prongs[prong] = ProngWays(ways, sets[leaf], below)
        else:
            weights[parent] = ways
        if not sets[parent]:
            break
    return folded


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
