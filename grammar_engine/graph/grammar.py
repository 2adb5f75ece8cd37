"""The graph grammar of Böttcher, Hartel and Peeters, "Simulation computation in grammar-compressed graphs".

The paper's terminals are our label sets, symbols 0 to T - 1; rule `r` is symbol T + r. A *place* is the position of
a node among all the nodes that a symbol derives, left to right. Nodes are numbered in the order of their reversed
grammar paths, which makes each grammar path suffix one interval of node numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Ints, Longs, offsets_of


@dataclass(frozen=True, eq=False)
class Grammar:
    """The rules and the start rule, with those EDGES that belong to a rule. `Runs` holds every edge."""

    children: Ints  # shape (rules, 2): the two symbols of each rule, both lower than the rule's own
    start_counts: Ints  # how often each symbol stands in the start rule, which is sorted by symbol
    rule_edges: Ints  # shape (edges, 4): rule, source place, type, target place; sorted

    @property
    def rule_count(self) -> int:
        return len(self.children)

    @property
    def terminal_count(self) -> int:
        return len(self.start_counts) - len(self.children)

    @cached_property
    def instances(self) -> Longs:
        """How often each symbol occurs in the whole derivation."""
        counts = self.start_counts.astype(np.int64)
        fresh = counts[self.terminal_count :].copy()
        while len(rules := np.flatnonzero(fresh)):  # one turn for each level of depth
            below = np.zeros_like(counts)
            np.add.at(below, self.children[rules].ravel(), fresh[rules].repeat(2))
            counts += below
            fresh = below[self.terminal_count :]
        return counts

    @cached_property
    def sizes(self) -> Longs:
        """How many nodes each symbol derives."""
        sizes = np.ones(len(self.start_counts), np.int64)
        while not np.array_equal(grown := sizes[self.children].sum(axis=1), sizes[self.terminal_count :]):
            sizes[self.terminal_count :] = grown
        return sizes

    @cached_property
    def label_offsets(self) -> Longs:
        """The first node of each terminal, and then the count of all nodes."""
        return offsets_of(self.instances[: self.terminal_count])

    @cached_property
    def child_offsets(self) -> Longs:
        """Shape (rules, 2): instance `i` of a rule holds instance `i + child_offsets[rule, side]` of that child.

        A symbol's instances come in this order: those in the start rule, then those of each rule that holds it.
        """
        children = self.children.ravel()
        order = np.argsort(children, kind="stable")
        before = offsets_of(self.instances[self.terminal_count :].repeat(2)[order])[:-1]
        symbols = children[order]
        offsets = np.empty(len(children), np.int64)
        offsets[order] = self.start_counts[symbols] + before - before[np.searchsorted(symbols, symbols)]
        return offsets.reshape(-1, 2)

    def first_nodes(self, symbols: Longs, places: Longs) -> Longs:
        """The node at each place in the first instance of each symbol. Instance `i` has the node `i` further on."""
        symbols, places, nodes = symbols.astype(np.int64), places.astype(np.int64), np.zeros(len(symbols), np.int64)
        while len(inner := np.flatnonzero(symbols >= self.terminal_count)):
            rules = symbols[inner] - self.terminal_count
            left_size = self.sizes[self.children[rules, 0]]
            side = (places[inner] >= left_size).astype(np.int64)
            places[inner] -= side * left_size
            nodes[inner] += self.child_offsets[rules, side]
            symbols[inner] = self.children[rules, side]
        return nodes + self.label_offsets[symbols]

    def validate(self, node_count: int, terminal_count: int, type_count: int) -> None:
        """Raise ValueError unless this is a grammar without recursion that derives `node_count` nodes."""
        own = terminal_count + np.arange(self.rule_count)[:, None]
        if self.terminal_count != terminal_count or np.any(self.start_counts < 0):
            raise ValueError("the start rule does not fit the labels")
        if np.any((self.children < 0) | (self.children >= own)):
            raise ValueError("a rule holds itself or a later rule")
        if self.label_offsets[-1] != node_count or np.any((self.instances < 0) | (self.instances > node_count)):
            raise ValueError("the grammar does not derive the stated number of nodes")
        rule, source, edge_type, target = self.rule_edges.T
        if np.any(self.rule_edges < 0) or np.any(rule >= self.rule_count) or np.any(edge_type >= type_count):
            raise ValueError("a rule's edge names no rule or no type")
        if np.any(np.maximum(source, target) >= self.sizes[terminal_count + rule]):
            raise ValueError("a rule's edge leaves its rule")
