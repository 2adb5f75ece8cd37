"""Chooses where a bulk join starts, and in which order it binds the other variables."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...base.bitset import Bitset
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pattern
from .edges import Joined, count_of, ends_of, runs_of

_CACHED_NODES = 400_000  # what a join reads about so many nodes stays in the processor's cache
_MOST_MISSES = 4.0  # reading about nodes beyond that, in no order, costs up to so many steps more
_SEARCH = 8.0  # the steps of a binary search in a list of neighbours
_ONWARD = 4.0  # about how many more steps await a row, whichever variable is bound next
_STARTS_TRIED = 8


class Hop(NamedTuple):
    """A pattern edge, taken from one of its ends."""

    number: int
    edge: Joined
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


class _Place(NamedTuple):
    """How a variable was reached."""

    way: tuple[Hashable, ...]  # the kinds of hop from the start
    scatter: float  # the share of its nodes that lie far from the one before


class _Choice(NamedTuple):
    """One way to bind a further variable."""

    binding: Binding
    place: _Place
    rows: float  # that it leaves
    cost: float


def hops_of(graph: CompressedGraph, number: int, edge: Joined, sets: Sequence[Bitset], is_sharp: bool) -> list[Hop]:
    """An edge from its source and from its target. `sets` hold only nodes that have such an edge."""
    count = count_of(graph, edge)
    sources, targets = len(ends_of(graph, edge, True)), len(ends_of(graph, edge, False))
    sizes = len(sets[edge.source]), len(sets[edge.target])
    pairs = (count if edge.allowed is None else min(count, len(edge.allowed))) * sizes[0] / sources * sizes[1] / targets
    pairs = max(pairs, *sizes) if is_sharp else pairs
    jumps = min(runs_of(graph, edge, True), runs_of(graph, edge, False)) / count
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


def _greedy(
    pattern: Pattern, sizes: Mapping[int, int], hops: Sequence[Hop], tested: Collection[int], start: int
) -> Order | None:
    bound, rows = {start: _Place((), 0.0)}, float(sizes[start])
    bindings, cost = [Binding(start, None, list(_closing(hops, [], start, None)), None, rows)], rows
    while len(bound) < len(sizes):
        onward = [hop for hop in hops if hop.near in bound and hop.far not in bound and hop.number not in tested]
        if not onward:
            return None
        choices = [_choice(pattern, sizes, hops, bound, hop, rows) for hop in onward]
        binding, place, rows, spent = min(choices, key=lambda choice: _ONWARD * choice.rows + choice.cost)
        bindings.append(binding)
        bound[binding.variable], cost = place, cost + spent
    return Order(bindings, cost + rows)


def _choice(
    pattern: Pattern, sizes: Mapping[int, int], hops: Sequence[Hop], bound: dict[int, _Place], hop: Hop, rows: float
) -> _Choice:
    earlier, near = list(bound), bound[hop.near]
    closing = list(_closing(hops, earlier, hop.far, hop.number))
    partners = [other for other in closing if other.far == hop.far != other.near and not other.is_single]
    partner = None if hop.is_single else min(partners, key=lambda other: earlier.index(other.near), default=None)
    way = (*near.way, (hop.edge.types if isinstance(hop.edge, Edge) else hop.number, hop.from_source))
    is_cached = any(place.way == way for place in bound.values())  # the same nodes have just been visited
    place = _Place(way, 0.0 if is_cached else max(hop.jumps, near.scatter / hop.fanout))
    listed, left = rows * hop.fanout, rows * hop.pairs / sizes[hop.near]
    cost = listed * (1 + place.scatter * min(_MOST_MISSES, sizes[hop.far] / _CACHED_NODES))
    for other in closing:
        marked = sizes[other.near] * other.fanout
        cost += left + (marked if other.near == earlier[0] else min(rows * other.fanout, _SEARCH * left))
        left *= min(1.0, other.pairs / sizes[other.near] / sizes[other.far])
    for edge in pattern.absent:
        if hop.far in edge[:2] and {edge.source, edge.target} <= {*bound, hop.far}:
            cost += left * (1 if earlier[0] in edge[:2] else 2 * _SEARCH)
    return _Choice(Binding(hop.far, hop, closing, partner, listed), place, left, cost)


def _closing(hops: Sequence[Hop], bound: list[int], variable: int, taken: int | None) -> Iterator[Hop]:
    """Each edge is tested from an end at which a node has only one, or else from the end that was bound first."""
    for forward, backward in zip(hops[::2], hops[1::2], strict=True):
        ends = {forward.near, forward.far}
        if forward.number != taken and variable in ends and ends <= {*bound, variable}:
            yield min(forward, backward, key=lambda hop: (not hop.is_single, hop.near == variable))
