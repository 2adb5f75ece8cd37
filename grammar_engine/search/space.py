"""What a search works on: the candidates and edges that simulation left, for the part of a pattern that needs it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import MAX_COUNT, Ints, Longs, sorted_set
from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Comparison, Edge, Pattern
from ..simulation.links import Links, links_between
from ..simulation.steps import within_reach
from .search_reasons import SearchReason


class Join(NamedTuple):
    """A way from one variable to another: a pattern edge, or an equality of keys."""

    source: int
    target: int
    pairs: float  # about how many pairs of candidates it joins
    links: Links | None = None
    number: int = -1  # in `Pattern.edges`
    inner: Bitset | None = None  # for an edge with hops, the nodes that it can pass; `links` joins these
    keys: tuple[Ints, Ints] | None = None


class Space:
    """The joins and conditions among some variables of a pattern whose candidates are a dual simulation."""

    def __init__(
        self,
        graph: CompressedGraph,
        pattern: Pattern,
        variables: Sequence[int],
        edges: Collection[int],
        reasons: Sequence[SearchReason],
        context: QueryContext,
    ) -> None:
        self.graph, self.pattern, self.variables = graph, pattern, variables
        self.sizes = [len(members) for members in pattern.candidates]
        self.joins = [self._join(number, context) for number in edges]
        self.clashes = {reason.edges for reason in reasons if len(reason.edges) == 2 and reason.edges[0] in edges}
        self.compared: list[tuple[Comparison, tuple[Ints, Ints]]] = []
        for comparison in pattern.comparisons:
            if comparison.left in variables:
                self._add_comparison(comparison)
        self.absent = [(edge, self._links(edge)) for edge in pattern.absent if edge.source in variables]

    def _links(self, edge: Edge) -> Links:
        return links_between(
            self.graph, edge, self.pattern.candidates[edge.source], self.pattern.candidates[edge.target]
        )

    def _join(self, number: int, context: QueryContext) -> Join:
        context.check()
        edge = self.pattern.edges[number]
        sources, targets = self.pattern.candidates[edge.source], self.pattern.candidates[edge.target]
        if not isinstance(edge, Edge) or edge.hops is None:
            links = links_between(self.graph, edge, sources, targets)
            return Join(edge.source, edge.target, len(links.edges), links, number)
        most = edge.hops[1]
        inner = within_reach(self.graph, edge, sources, False, most, context)
        inner &= within_reach(self.graph, edge, targets, True, most, context)
        links = links_between(self.graph, edge, inner, inner)
        growth = (1 + len(links.edges) / len(inner)) ** min(4, 4 if most is None else most)
        pairs = min(len(sources) * len(targets), max(len(sources), len(targets)) * growth)
        return Join(edge.source, edge.target, pairs, links, number, inner)

    def _add_comparison(self, comparison: Comparison) -> None:
        left, right = (self.pattern.candidates[end].indices() for end in (comparison.left, comparison.right))
        keys = (left, right) if comparison.keys is None else small_keys(*comparison.keys(left, right))
        self.compared.append((comparison, keys))
        if comparison.operator == "=" and comparison.left != comparison.right:
            pairs = len(left) * len(right) / len(sorted_set(keys[1]))
            self.joins.append(Join(comparison.left, comparison.right, pairs, keys=keys))


def small_keys(left: Longs, right: Longs) -> tuple[Ints, Ints]:
    """Keys that fit in int32 and compare as these do."""
    if max(left.max(initial=0), right.max(initial=0)) > MAX_COUNT:
        keys = np.concatenate([left, right])
        keys = np.where(keys < 0, -1, np.unique(keys, return_inverse=True)[1])
        left, right = keys[: len(left)], keys[len(left) :]
    left_keys, right_keys = (
        np.maximum(keys, -1, out=np.empty(len(keys), np.int32), casting="unsafe") for keys in (left, right)
    )
    return left_keys, right_keys
