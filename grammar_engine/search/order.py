"""Chooses the order in which a search binds its variables, from the sizes that simulation left."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from .space import Join, Space

_WORTH_PLANNING = 4000  # a search over fewer pairs is over before another order could be weighed
_WORTH_BRANCHING = 100_000  # a costlier one also weighs each second variable
_ENTRY_COST = 2  # of finding a node's links, in links visited
_MOST_STARTS = 12
_WITNESS_DISCOUNT = 0.1  # loops that stop at their first match seldom run to the end


class Placement(NamedTuple):
    """A variable, and its joins to itself and to the variables before it; the one to go by comes first."""

    variable: int
    joins: list[Join]


class Order(NamedTuple):
    cost: float
    rows: float
    stages: list[Placement]


def choose_order(space: Space, kept: Collection[int], distinct: bool) -> Order:
    """The cheapest of the greedy orders that start from each of the smaller variables."""
    joins_at: dict[int, list[Join]] = {variable: [] for variable in space.variables}
    for join in space.joins:
        for end in {join.source, join.target}:
            joins_at[end].append(join)
    starts = sorted(space.variables, key=lambda variable: (distinct and variable not in kept, space.sizes[variable]))
    count = _MOST_STARTS if sum(join.pairs for join in space.joins) > _WORTH_PLANNING else 1
    orders = [_greedy(space, joins_at, [start], kept, distinct, distinct) for start in starts[:count]]
    if min(order.cost for order in orders) > _WORTH_BRANCHING:
        openings = {(start, join.source + join.target - start) for start in starts[:count] for join in joins_at[start]}
        openings -= {(order.stages[0].variable, stage.variable) for order in orders for stage in order.stages[:2]}
        orders += [_greedy(space, joins_at, opening, kept, distinct, distinct) for opening in sorted(openings)]
        orders += [_greedy(space, joins_at, [start], kept, True, False) for start in starts[:count] if distinct]
    return min(orders, key=lambda order: order.cost)


def _greedy(
    space: Space,
    joins_at: dict[int, list[Join]],
    opening: Sequence[int],
    kept: Collection[int],
    distinct: bool,
    kept_first: bool,
) -> Order:
    sizes = space.sizes
    growth = {variable: float(sizes[variable]) for variable in space.variables}  # rows made from each row, if next
    ways: dict[int, list[tuple[float, Join]]] = {variable: [] for variable in space.variables}
    stages, cost, rows, variable, missing = [], 0.0, 1.0, opening[0], len(kept)
    while True:
        ways[variable].sort(key=lambda way: way[0])
        work = ways[variable][0][0] if ways[variable] else sizes[variable]
        cost += (
            rows * (_ENTRY_COST * len(ways[variable]) + work) * (_WITNESS_DISCOUNT if distinct and not missing else 1)
        )
        rows = min(rows * growth.pop(variable), 1e100)
        missing -= variable in kept
        loops = [join for join in joins_at[variable] if join.source == join.target]
        stages.append(Placement(variable, [join for _, join in ways[variable]] + loops))
        if not growth:
            return Order(cost, rows, stages)
        for join in joins_at[variable]:
            other = join.source + join.target - variable
            if other in growth:
                growth[other] *= join.pairs / (sizes[variable] * sizes[other])
                ways[other].append((max(_walked(join), join.pairs / sizes[variable]), join))
        options = opening[len(stages) : len(stages) + 1] or growth
        variable = min(options, key=lambda other: (not ways[other], kept_first and other not in kept, growth[other]))


def _walked(join: Join) -> float:
    """The links that a walk with several hops visits from one node: in a forest, those of a tree of the mean size."""
    if not (join.links and join.inner):
        return 0
    links = len(join.links.edges)
    return links / max(len(join.inner) - links, 1)
