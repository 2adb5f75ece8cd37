"""Finds a grammar's rules by replacing the most frequent digrams, round by round.

A *piece* is a node of the start rule as it stands: one graph node, or an instance of a rule. It is named by its
leftmost graph node. A digram is (symbol, place, edge type, symbol, place).
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Ints, Longs, Mask, as_ints
from ..base.jit import kernel
from ..base.relational import GOLDEN, group_rows, order_by_group
from ..graph.grammar import Grammar
from .edge_list import EdgeList

_MAX_DEGREE = 8  # the edges of a busier end are better off in a fan
_MAX_RULE_SIZE = 1 << 12
_MAX_ROUNDS = 48  # which caps the depth too
_EDGES_PER_INSTANCE = 500_000  # in a graph this many times larger than a rule's count, the rule saves too little
# Rare digrams wait for later rounds: taken early, they would use up nodes that a frequent one is about to need.
_THRESHOLD_DECAY = 0.7

_FROM, _FROM_PLACE, _TO, _TO_PLACE, _TYPE = range(5)


@dataclass(frozen=True, eq=False)
class Derivation:
    """A grammar whose start rule has no order yet, and where each graph node stands in it."""

    grammar: Grammar
    piece: Ints  # for each node
    place: Ints  # for each node, within its piece
    symbol: Ints  # for each node that names a piece


def without_rules(labels: Ints, terminal_count: int) -> Derivation:
    """The derivation in which every node stands in the start rule."""
    counts = as_ints(np.bincount(labels, minlength=terminal_count))
    grammar = Grammar(np.empty((0, 2), np.int32), counts, np.empty((0, 4), np.int32))
    return Derivation(grammar, np.arange(len(labels), dtype=np.int32), np.zeros(len(labels), np.int32), labels)


def find_rules(edges: EdgeList, labels: Ints, eligible: Mask) -> Derivation:
    """A derivation whose rules hold only nodes of the `eligible` terminals."""
    pieces = _Pieces(labels, len(eligible))
    live = _candidate_edges(edges, eligible[labels])
    rule_edges = [np.empty((0, 4), np.int32)]
    fewest = max(2, len(edges.source) // _EDGES_PER_INSTANCE)
    threshold = float(live.shape[1])
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        digram, first = group_rows(_digram_keys(live, pieces.symbol))
        counts, examples = np.bincount(digram, minlength=len(first)), live[:, first]
        symbols, inner = pieces.symbol[examples[_FROM]], examples[_FROM] == examples[_TO]
        # An edge belongs to a rule once every instance has it.
        settled = inner & (symbols >= len(eligible)) & (counts == pieces.instances[symbols])
        rule_edges.append(
            np.column_stack([symbols[settled] - len(eligible), *examples[[_FROM_PLACE, _TYPE, _TO_PLACE]][:, settled]])
        )
        between = np.flatnonzero((~inner & (counts >= fewest))[digram])
        if not len(between) or not rounds_left:
            break
        variant = _variants(live[:, between], digram[between], fewest)
        frequency = np.bincount(variant)
        threshold = max(fewest, min(threshold * _THRESHOLD_DECAY, frequency.max() / 2))
        ranked = np.flatnonzero(frequency >= threshold)
        ranked = ranked[np.argsort(-frequency[ranked], kind="stable")]
        if not pieces.replace(live.take(between, axis=1), variant, ranked, int(threshold)) and threshold == fewest:
            break
        # Merging only ever splits a digram's occurrences, so a rare one stays rare.
        live = _follow(live, (~settled & (counts >= fewest))[digram], pieces.parent, pieces.shift)
    return pieces.derivation(np.concatenate(rule_edges))


class _Pieces:
    """The pieces so far. One that was merged into `parent` starts `shift` places into it."""

    def __init__(self, labels: Ints, terminal_count: int) -> None:
        self.symbol = labels.copy()
        self.parent = np.arange(len(labels), dtype=np.int32)
        self.shift = np.zeros(len(labels), np.int32)
        self.instances = np.bincount(labels, minlength=terminal_count)
        self.sizes = np.ones(terminal_count, np.int64)
        self.children = np.empty((0, 2), np.int32)

    def replace(self, live: Ints, digram: Ints, ranked: Longs, fewest: int) -> bool:
        """Make a rule of each ranked digram that still has enough free occurrences. Says whether any had."""
        order, offsets = order_by_group(digram, int(digram.max()) + 1)
        made = _replace(live, order, offsets, ranked, fewest, self.sizes, self.symbol, self.parent, self.shift)
        self.children = np.concatenate([self.children, made[:, :2]])
        self.instances = np.concatenate([self.instances, made[:, 2]])
        self.sizes = np.concatenate([self.sizes, self.sizes[made[:, :2]].sum(axis=1)])
        return len(made) > 0

    def derivation(self, rule_edges: Ints) -> Derivation:
        piece, place = self.parent, self.shift
        while not np.array_equal(above := piece[piece], piece):
            piece, place = above, place + place[piece]
        counts = np.bincount(self.symbol[piece == np.arange(len(piece))], minlength=len(self.sizes))
        grammar = Grammar(self.children, as_ints(counts), as_ints(rule_edges[np.lexsort(rule_edges.T[::-1])]))
        return Derivation(grammar, piece, place, self.symbol)


def _candidate_edges(edges: EdgeList, eligible_nodes: Mask) -> Ints:
    """The edges that a rule may take, one of each parallel bundle, as columns of piece, place and type."""
    quiet = edges.hub_degrees <= _MAX_DEGREE
    chosen = np.flatnonzero(quiet[edges.hubs[0]] & quiet[edges.hubs[1]])
    chosen = chosen[eligible_nodes[edges.source[chosen]] & eligible_nodes[edges.target[chosen]]]
    types = np.searchsorted(edges.type_offsets, chosen, side="right") - 1
    _, first = group_rows([edges.source[chosen].astype(np.int64) << 32 | edges.target[chosen], types])
    live = np.zeros((5, len(first)), np.int32)
    live[_FROM], live[_TO], live[_TYPE] = edges.source[chosen[first]], edges.target[chosen[first]], types[first]
    return live


def _digram_keys(live: Ints, symbol: Ints) -> list[Longs]:
    """Two numbers that name each edge's digram, and tell an edge inside a piece from one between two."""
    symbols = symbol[live[_FROM]].astype(np.int64) << 32 | symbol[live[_TO]]
    places = (live[_FROM_PLACE] * _MAX_RULE_SIZE + live[_TO_PLACE]) * 2 + (live[_FROM] == live[_TO])
    return [symbols, live[_TYPE].astype(np.int64) << 32 | places]


def _variants(live: Ints, digram: Ints, fewest: int) -> Ints:
    """Digrams, told apart by the other edges that join the same two pieces, so that the rule gets those too.

    A rare variant counts as the bare digram. A clash of hashes could only cost compression.
    """
    one, other = live[_FROM].astype(np.int64), live[_TO]
    pair, first = group_rows([np.minimum(one, other) << 32 | np.maximum(one, other)])
    own = (digram.astype(np.uint64) + np.uint64(1)) * GOLDEN
    own = ((own ^ own >> np.uint64(31)) * GOLDEN).view(np.int64)
    sums, direction = np.zeros(2 * len(first), np.int64), 2 * pair + (one > other)
    np.add.at(sums, direction, own)
    company = sums[direction] - own + 3 * sums[direction ^ 1]
    accompanied = np.flatnonzero(company)
    kinds, _ = group_rows([digram[accompanied], company[accompanied]])
    frequent, variant = np.bincount(kinds)[kinds] >= fewest, digram.copy()
    variant[accompanied[frequent]] = digram.max() + 1 + kinds[frequent]
    return variant


@kernel
def _replace(
    live: Ints,
    order: Ints,
    offsets: Longs,
    ranked: Longs,
    fewest: int,
    sizes: Longs,
    symbol: Ints,
    parent: Ints,
    shift: Ints,
) -> Ints:
    """Each piece is merged at most once a round. Gives the new rules' two symbols and their counts."""
    made, rules = np.empty((len(ranked), 3), np.int32), 0
    taken, chosen = np.zeros(len(symbol), np.bool_), np.empty(len(order), np.int32)
    for digram in ranked:
        count = 0
        for position in range(offsets[digram], offsets[digram + 1]):
            left, right = live[_FROM, order[position]], live[_TO, order[position]]
            if not (taken[left] or taken[right]) and sizes[symbol[left]] + sizes[symbol[right]] <= _MAX_RULE_SIZE:
                taken[left] = taken[right] = True
                chosen[count] = order[position]
                count += 1
        for i in range(count):
            left, right = live[_FROM, chosen[i]], live[_TO, chosen[i]]
            if count < fewest:
                taken[left] = taken[right] = False
            else:
                made[rules, 0], made[rules, 1], made[rules, 2] = symbol[left], symbol[right], count
                parent[right], shift[right] = left, sizes[symbol[left]]
                symbol[left] = len(sizes) + rules
        rules += count >= fewest
    return made[:rules]


@kernel
def _follow(live: Ints, kept: Mask, parent: Ints, shift: Ints) -> Ints:
    """The kept edges, with their ends moved into the pieces of this round."""
    count = 0
    for keep in kept:
        count += keep
    moved, count = np.empty((5, count), np.int32), 0
    for edge in range(len(kept)):
        if kept[edge]:
            for end in (_FROM, _TO):
                moved[end, count] = parent[live[end, edge]]
                moved[end + 1, count] = live[end + 1, edge] + shift[live[end, edge]]
            moved[_TYPE, count] = live[_TYPE, edge]
            count += 1
    return moved
