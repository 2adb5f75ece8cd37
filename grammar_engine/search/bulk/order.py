"""Chooses where a bulk join starts, and in which order it binds the other variables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...base.bitset import Bitset
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pattern
from ...graph.run_index import BLOCK_FIELDS, Block
from ...simulation.links import edge_bound
from ...simulation.steps import end_nodes, lanes_of

_CACHED_NODES = 400_000  # what a join reads about so many nodes stays in the processor's cache
_MOST_MISSES = 4.0  # reading about nodes beyond that, in no order, costs up to so many steps more
_SEARCH = 8.0  # the steps of a binary search in a list of neighbours
_STARTS_TRIED = 8


class Hop(NamedTuple):
    """A pattern edge, taken from one of its ends."""

    number: int
    edge: Edge
    from_source: bool
    fanout: float  # how many edges a node at the near end has, on average, whatever they lead to
    pairs: float  # about how many of the edges join candidates
    jumps: float  # the share of the edges that begin a run; along a run, both ends' data are read in order

    @property
    def near(self) -> int:
        return self.edge.source if self.from_source else self.edge.target

    @property
    def far(self) -> int:
        return self.edge.target if self.from_source else self.edge.source

    @property
    def is_single(self) -> bool:
        """Whether each node at the near end has exactly one edge."""
        return self.fanout == 1


class Binding(NamedTuple):
    """How one variable gets its nodes."""

    variable: int
    hop: Hop | None  # None for the first
    closing: list[Hop]  # the other edges between it and the variables bound so far
    partner: Hop | None  # one of those, whose neighbours are intersected with the hop's
    rows: float  # about how many the hop gives, before any test


class Order(NamedTuple):
    bindings: list[Binding]
    cost: float  # in steps on one row


def hops_of(graph: CompressedGraph, number: int, edge: Edge, sets: Sequence[Bitset], is_sharp: bool) -> list[Hop]:
    """An edge from its source and from its target. `sets` hold only nodes that have such an edge."""
    count = edge_bound(graph, lanes_of(graph, edge, True))
    sources, targets = len(end_nodes(graph, edge, True)), len(end_nodes(graph, edge, False))
    sizes = len(sets[edge.source]), len(sets[edge.target])
    pairs = (count if edge.allowed is None else min(count, len(edge.allowed))) * sizes[0] / sources * sizes[1] / targets
    pairs = max(pairs, *sizes) if is_sharp else pairs
    jumps = min(_rows_of(graph, edge, True), _rows_of(graph, edge, False)) / count
    return [
        Hop(number, edge, True, count / sources, pairs, jumps),
        Hop(number, edge, False, count / targets, pairs, jumps),
    ]


def choose_order(
    pattern: Pattern, variables: Sequence[int], hops: Sequence[Hop], tested: Collection[int]
) -> Order | None:
    """The cheapest of the greedy orders from each start. The edges in `tested` may close a cycle, but bind nothing.

    None if the other edges do not connect the variables.
    """
    sizes = {variable: len(pattern.candidates[variable]) for variable in variables}
    starts = sorted(variables, key=sizes.__getitem__)
    starts = starts[: _STARTS_TRIED - 1] + starts[_STARTS_TRIED - 1 :][-1:]
    orders = (_greedy(pattern, sizes, hops, tested, start) for start in starts)
    return min(filter(None, orders), key=lambda order: order.cost, default=None)


def _rows_of(graph: CompressedGraph, edge: Edge, from_source: bool) -> int:
    """How many rows of the run index hold an edge's types."""
    blocks, size = graph.index.blocks, Block._fields.index("size")
    bounds = (blocks[lane : lane + 2] * BLOCK_FIELDS for lane in lanes_of(graph, edge, from_source).tolist())
    return sum(int(blocks[first + size : end : BLOCK_FIELDS].sum()) for first, end in bounds)


def _greedy(
    pattern: Pattern, sizes: Mapping[int, int], hops: Sequence[Hop], tested: Collection[int], start: int
) -> Order | None:
    bound, rows = [start], float(sizes[start])
    bindings, cost = [Binding(start, None, list(_closing(hops, [], start, None)), None, rows)], rows
    while len(bound) < len(sizes):
        onward = [hop for hop in hops if hop.near in bound and hop.far not in bound and hop.number not in tested]
        if not onward:
            return None
        choices = [_binding(pattern, sizes, hops, bound, hop, rows) for hop in onward]
        binding, rows, spent = min(choices, key=lambda choice: 4 * choice[1] + choice[2])
        bindings.append(binding)
        bound, cost = [*bound, binding.variable], cost + spent
    return Order(bindings, cost + rows)


def _binding(
    pattern: Pattern, sizes: Mapping[int, int], hops: Sequence[Hop], bound: list[int], hop: Hop, rows: float
) -> tuple[Binding, float, float]:
    """One way to bind a further variable, with the rows that it leaves and its cost."""
    closing = list(_closing(hops, bound, hop.far, hop.number))
    partners = [other for other in closing if other.far == hop.far != other.near and not other.is_single]
    partner = None if hop.is_single else min(partners, key=lambda other: bound.index(other.near), default=None)
    listed, left = rows * hop.fanout, rows * hop.pairs / sizes[hop.near]
    cost = listed * (1 + hop.jumps * min(_MOST_MISSES, sizes[hop.far] / _CACHED_NODES))
    for other in closing:
        marking = (
            sizes[other.near] * other.fanout if other.near == bound[0] else min(rows * other.fanout, _SEARCH * left)
        )
        cost += left + marking
        left *= min(1.0, other.pairs / sizes[other.near] / sizes[other.far])
    for edge in pattern.absent:
        if hop.far in edge[:2] and {edge.source, edge.target} <= {*bound, hop.far}:
            cost += left * (1 if bound[0] in edge[:2] else 2 * _SEARCH)
    return Binding(hop.far, hop, closing, partner, listed), left, cost


def _closing(hops: Sequence[Hop], bound: list[int], variable: int, taken: int | None) -> Iterator[Hop]:
    """Each edge is tested from an end at which a node has only one, or else from the end that was bound first."""
    for forward, backward in zip(hops[::2], hops[1::2], strict=True):
        ends = {forward.near, forward.far}
        if forward.number != taken and variable in ends and ends <= {*bound, variable}:
            yield min(forward, backward, key=lambda hop: (not hop.is_single, hop.near == variable))
