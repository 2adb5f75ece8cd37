"""Finds a grammar's rules by replacing the most frequent digrams, round by round.

A *piece* is a node of the start rule as it stands: one graph node, or an instance of a rule. It is named by its
leftmost graph node. A digram is (symbol, place, edge type, symbol, place).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Ints, Longs, Mask, as_ints
from ..base.jit import kernel, prefetch
from ..base.relational import GOLDEN, group_rows, order_by_group
from ..graph.grammar import Grammar
from .edge_list import AHEAD, EdgeList

_MAX_DEGREE = 8  # the edges of a busier end are better off in a fan
_MAX_RULE_SIZE = 1 << 12
_MAX_ROUNDS = 48  # which caps the depth too
_EDGES_PER_INSTANCE = 500_000  # in a graph this many times larger than a rule's count, the rule saves too little
# Rare digrams wait for later rounds: taken early, they would use up nodes that a frequent one is about to need.
_THRESHOLD_DECAY = 0.7
_CHUNK = 1 << 17  # edges that are grouped at a time, so that scratch arrays and hash tables stay in the cache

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
    threshold = float(len(live))
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        digram, counts, examples = _digrams(live, pieces.symbol)
        symbols, inner = pieces.symbol[examples[:, _FROM]], examples[:, _FROM] == examples[:, _TO]
        # An edge belongs to a rule once every instance has it.
        settled = inner & (symbols >= len(eligible)) & (counts == pieces.instances[symbols])
        places = examples[settled][:, [_FROM_PLACE, _TYPE, _TO_PLACE]]
        rule_edges.append(np.column_stack([symbols[settled] - len(eligible), places]))
        between = as_ints(np.flatnonzero((~inner & (counts >= fewest))[digram]))
        if not len(between) or not rounds_left:
            break
        variant = _variants(live, between, digram[between], fewest)
        frequency = np.bincount(variant)
        threshold = max(fewest, min(threshold * _THRESHOLD_DECAY, frequency.max() / 2))
        ranked = np.flatnonzero(frequency >= threshold)
        ranked = ranked[np.argsort(-frequency[ranked], kind="stable")]
        if not pieces.replace(live, between, variant, ranked, int(threshold)) and threshold == fewest:
            break
        # Merging only ever splits a digram's occurrences, so a rare one stays rare.
        live = live[: _follow(live, (~settled & (counts >= fewest))[digram], pieces.parent, pieces.shift)]
        del digram, between, variant
    del live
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

    def replace(self, live: Ints, edges: Ints, digram: Ints, ranked: Longs, fewest: int) -> bool:
        """Make a rule of each ranked digram that still has enough free occurrences. Says whether any had."""
        order, offsets = order_by_group(digram, int(digram.max()) + 1)
        order = edges[order]
        made = _replace(live, order, offsets, ranked, fewest, self.sizes, self.symbol, self.parent, self.shift)
        self.children = np.concatenate([self.children, made[:, :2]])
        self.instances = np.concatenate([self.instances, made[:, 2]])
        self.sizes = np.concatenate([self.sizes, self.sizes[made[:, :2]].sum(axis=1)])
        return len(made) > 0

    def derivation(self, rule_edges: Ints) -> Derivation:
        piece, place = self.parent, self.shift
        while not np.array_equal(above := piece[piece], piece):
            piece, place = above, place + place[piece]
        counts = np.bincount(self.symbol[piece == np.arange(len(piece), dtype=np.int32)], minlength=len(self.sizes))
        grammar = Grammar(self.children, as_ints(counts), as_ints(rule_edges[np.lexsort(rule_edges.T[::-1])]))
        return Derivation(grammar, piece, place, self.symbol)


def _candidate_edges(edges: EdgeList, eligible_nodes: Mask) -> Ints:
    """The edges that a rule may take, one of each parallel bundle, as rows of pieces, places and type."""
    usable, nodes = edges.by_port(eligible_nodes), edges.by_port(np.arange(edges.node_count, dtype=np.int32))
    usable[edges.node_count :] &= edges.hub_degrees <= _MAX_DEGREE
    live, count = np.zeros((len(edges.source), 5), np.int32), 0  # only the rows that are written take memory
    for start in range(0, len(live), _CHUNK):
        source, target = edges.source[start : start + _CHUNK], edges.target[start : start + _CHUNK]
        chosen = np.flatnonzero(usable[source] & usable[target])
        rows, count = live[count : count + len(chosen)], count + len(chosen)
        rows[:, _FROM], rows[:, _TO] = nodes[source[chosen]], nodes[target[chosen]]
        rows[:, _TYPE] = np.searchsorted(edges.type_offsets, start + chosen, side="right") - 1
    live, kept = live[:count], np.zeros(count, np.bool_)
    for part in _parts(live[:, _FROM]):
        rows = live.take(part, axis=0)
        kept[part[group_rows([rows[:, _FROM].astype(np.int64) << 32 | rows[:, _TO], rows[:, _TYPE]])[1]]] = True
    return live[: _follow(live, kept, nodes, np.zeros(edges.node_count, np.int32))]


def _parts(nodes: Ints) -> Iterator[Ints]:
    """Positions in `nodes`, about a chunk at a time and ascending, with those of one node together."""
    count = len(nodes) // _CHUNK + 1
    order, offsets = order_by_group(as_ints((nodes >> 6) % count), count)
    return iter(np.split(order, offsets[1:-1]))


def _digrams(live: Ints, symbol: Ints) -> tuple[Ints, Longs, Ints]:
    """Each edge's digram, numbered as they first appear, and each digram's count and first edge."""
    digram, firsts, sizes, found = np.empty(len(live), np.int32), [np.empty(0, np.int32)], [np.empty(0, np.int32)], 0
    for start in range(0, len(live), _CHUNK):
        groups, first = group_rows(_digram_keys(live[start : start + _CHUNK], symbol))
        digram[start : start + _CHUNK], found = found + groups, found + len(first)
        firsts.append(start + first)
        sizes.append(as_ints(np.bincount(groups)))
    examples = live.take(np.concatenate(firsts), axis=0)
    merged, first = group_rows(_digram_keys(examples, symbol))
    counts = np.zeros(len(first), np.int64)
    np.add.at(counts, merged, np.concatenate(sizes, dtype=np.int64))
    return merged[digram], counts, examples[first]


def _digram_keys(live: Ints, symbol: Ints) -> list[Longs]:
    """Two numbers that name each edge's digram, and tell an edge inside a piece from one between two."""
    one, one_place, other, other_place, edge_type = live.T
    places = (one_place * _MAX_RULE_SIZE + other_place) * 2 + (one == other)
    return [symbol[one].astype(np.int64) << 32 | symbol[other], edge_type.astype(np.int64) << 32 | places]


def _variants(live: Ints, edges: Ints, digram: Ints, fewest: int) -> Ints:
    """The digrams of `edges`, told apart by the other edges that join the same two pieces, so that the rule gets those.

    A rare variant counts as the bare digram. A clash of hashes could only cost compression.
    """
    company = np.empty(len(edges), np.int64)
    for part in _parts(np.minimum(live[edges, _FROM], live[edges, _TO])):
        rows = live.take(edges[part], axis=0)
        company[part] = _company(rows[:, _FROM].astype(np.int64), rows[:, _TO], digram[part])
    accompanied = as_ints(np.flatnonzero(company))
    company = company[accompanied]
    kinds, _ = group_rows([digram[accompanied], company])
    frequent, variant = (np.bincount(kinds) >= fewest)[kinds], digram.copy()
    variant[accompanied[frequent]] = digram.max() + 1 + kinds[frequent]
    return variant


def _company(one: Longs, other: Ints, digram: Ints) -> Longs:
    """For each edge, a hash of the digrams of the other edges between its two pieces; zero if there are none."""
    pair, first = group_rows([np.minimum(one, other) << 32 | np.maximum(one, other)])
    own = (digram.astype(np.uint64) + np.uint64(1)) * GOLDEN
    own = ((own ^ own >> np.uint64(31)) * GOLDEN).view(np.int64)
    sums, direction = np.zeros(2 * len(first), np.int64), 2 * pair + (one > other)
    np.add.at(sums, direction, own)
    company: Longs = sums[direction] - own + 3 * sums[direction ^ 1]
    return company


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
            left, right = live[order[position], _FROM], live[order[position], _TO]
            if not (taken[left] or taken[right]) and sizes[symbol[left]] + sizes[symbol[right]] <= _MAX_RULE_SIZE:
                taken[left] = taken[right] = True
                chosen[count] = order[position]
                count += 1
        for i in range(count):
            left, right = live[chosen[i], _FROM], live[chosen[i], _TO]
            if count < fewest:
                taken[left] = taken[right] = False
            else:
                made[rules, 0], made[rules, 1], made[rules, 2] = symbol[left], symbol[right], count
                parent[right], shift[right] = left, sizes[symbol[left]]
                symbol[left] = len(sizes) + rules
        rules += count >= fewest
    return made[:rules]


@kernel
def _follow(live: Ints, kept: Mask, parent: Ints, shift: Ints) -> int:
    """Move the kept edges to the front, with their ends in the pieces of this round. Gives their count."""
    count = 0
    for edge in range(len(kept)):
        for end in (_FROM, _TO):
            soon = live[min(edge + AHEAD, len(kept) - 1), end]
            prefetch(parent, soon)
            prefetch(shift, soon)
        if kept[edge]:
            for end in (_FROM, _TO):
                piece = live[edge, end]
                live[count, end], live[count, end + 1] = parent[piece], live[edge, end + 1] + shift[piece]
            live[count, _TYPE] = live[edge, _TYPE]
            count += 1
    return count
