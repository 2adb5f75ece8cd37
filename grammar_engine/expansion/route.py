"""Orders a pattern's edges into steps away from some start variables, and runs them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pattern, Rows
from ..simulation.links import edge_bound
from ..simulation.neighbours import lanes_along
from .walk import ALLOWED, FAR, STEP_FIELDS, walk

LOOK_UP = Shortcut("look_up")

# A walk may see about as many edges as it can in the time that simulation takes on a graph of this size.
_LEAST_BUDGET, _NODES_PER_EDGE, _MOST_BUDGET = 1 << 14, 16, 1 << 18
_EDGES_PER_START = 16
_SETS_GAIN = 4  # simulation is this much quicker where it need list no rows


def budget_of(graph: CompressedGraph) -> int:
    return min(_LEAST_BUDGET + graph.node_count // _NODES_PER_EDGE, _MOST_BUDGET)


def most_starts(graph: CompressedGraph) -> int:
    """From more start nodes than this, a look-up is not worth trying."""
    return budget_of(graph) // _EDGES_PER_START


def can_walk(pattern: Pattern, given: Collection[int]) -> bool:
    """Whether a pattern is only edges that match once for each trail, and all of it is joined to `given`."""
    if pattern.comparisons or pattern.absent:
        return False
    if not all(isinstance(edge, Edge) and (edge.hops is None or edge.scope is not None) for edge in pattern.edges):
        return False
    reached, before = set(given), -1
    while len(reached) > before:
        before = len(reached)
        reached.update(*(edge[:2] for edge in pattern.edges if not reached.isdisjoint(edge[:2])))
    return len(reached) == len(pattern.names)


class Steps(NamedTuple):
    """What a route works out for a pattern. It holds only numbers, and serves each graph that gives the same `key`."""

    key: object
    order: list[tuple[int, bool]]  # each edge's position, and whether it is followed from its source
    lanes: Ints
    table: Longs  # a row for each step, as `walk` takes it, without the addresses
    given: Ints
    shown: Ints


class Route:
    """A pattern that `can_walk` from `given`, ready to give these of its variables and its edges without hops.

    `as_sets` says that the caller only needs sets of nodes, for which a walk is given up sooner. The `steps` of the
    same route on another version of the graph spare most of the work.
    """

    def __init__(
        self,
        graph: CompressedGraph,
        pattern: Pattern,
        given: Sequence[int],
        nodes: Sequence[int],
        edges: Sequence[int],
        as_sets: bool = False,
        steps: Steps | None = None,
    ) -> None:
        self._index, self._nodes, self._edges = graph.index, nodes, edges
        self._budget = budget_of(graph) // (_SETS_GAIN if as_sets else 1)
        self._pattern = pattern  # keeps the sets alive whose addresses the kernel reads
        links = cast(tuple[Edge, ...], pattern.edges)
        size = graph.node_count.bit_length()  # the best order changes as a graph grows
        key = size, len(graph.edge_types), [(edge.types, edge.allowed is None) for edge in links]
        self.steps = steps = steps if steps and steps.key == key else _steps(graph, pattern, given, nodes, edges, key)
        table = steps.table
        for row, (position, along) in enumerate(steps.order):
            lanes_along(graph, links[position], along)  # has the index check them before they are read
            if links[position].allowed is not None:
                table = table.copy()
                table[row, ALLOWED] = _address(links[position].allowed)
        self._arguments = steps.lanes, table, np.array([*map(_address, pattern.candidates)], np.int64), steps.given

    def follow(self, starts: Ints, context: QueryContext) -> tuple[Ints, Rows] | None:
        """Every match once, and the column of `starts` that each comes from; None if that is no longer a look-up.

        `starts` has a row of nodes for each given variable, with -1 for none. The matches come in its order.
        """
        context.check()
        index = self._index
        found = walk(index.rows, index.blocks, *self._arguments, starts, self.steps.shown, self._budget)
        if not len(found):
            return None
        if context.trace is not None:
            context.trace.add("plan", self._description(starts.shape[1], found.shape[1]))
        origins, *columns = found
        edges = dict(zip(self._edges, columns[len(self._nodes) :], strict=True)) if self._edges else {}
        return origins, Rows(len(origins), dict(zip(self._nodes, columns, strict=False)), edges, {}, None)

    def _description(self, starts: int, matches: int) -> str:
        names = [name.strip() for name in self._pattern.names]
        given = ", ".join(names[variable] for variable in self._arguments[-1])
        steps = "".join(f", to {names[far]}" for far in self.steps.table[:, FAR])
        return f"look-up from {starts:,} at {given}{steps}: {matches:,} found"


def _steps(
    graph: CompressedGraph,
    pattern: Pattern,
    given: Sequence[int],
    nodes: Sequence[int],
    edges: Sequence[int],
    key: object,
) -> Steps:
    count, rows, lanes, used = len(pattern.names), [], [np.empty(0, np.int32)], 0
    order, bound, clashing = _ordered(graph, pattern, given), set(given), _may_repeat(graph, pattern)
    for position, edge, along in order:
        near, far = edge[:2] if along else edge[1::-1]
        lanes.append(lanes_along(graph, edge, along))
        least, most = edge.hops or (1, 1)
        hops = min(least, MAX_COUNT), MAX_COUNT if most is None else min(most, MAX_COUNT)
        scope = edge.scope if position in clashing else -1
        numbered = position in clashing or position in edges or edge.allowed is not None
        used += len(lanes[-1])
        reading = used - len(lanes[-1]), used, edge.directed
        rows.append((near, far, far in bound, *hops, *reading, scope, numbered, 0, count + position))
        bound.add(far)
    table = np.array(rows, np.int64).reshape(-1, STEP_FIELDS)
    shown = as_ints([count + len(rows), *nodes, *(count + position for position in edges)])
    return Steps(key, [step[::2] for step in order], np.concatenate(lanes), table, as_ints(given), shown)


def _ordered(graph: CompressedGraph, pattern: Pattern, given: Sequence[int]) -> list[tuple[int, Edge, bool]]:
    """Each edge with its position, and whether it is followed from its source. Those that branch least go first."""
    left = {position: edge for position, edge in enumerate(pattern.edges) if isinstance(edge, Edge)}
    bound, order = set(given), []

    def cost(position: int, along: bool) -> tuple[bool, float]:
        edge = left[position]
        near, far = edge[:2] if along else edge[1::-1]
        lanes = lanes_along(graph, edge, along)
        sources = min(len(pattern.candidates[near]), graph.index.near_span(lanes))
        is_narrow = far in bound or len(pattern.candidates[far]) <= 1
        return not is_narrow, edge_bound(graph, lanes) / max(sources, 1)

    while left:
        choices = [
            (position, along) for position in left for along in (True, False) if left[position][not along] in bound
        ]
        position, along = choices[0] if len(choices) == 1 else min(choices, key=lambda choice: cost(*choice))
        order.append((position, left.pop(position), along))
        bound.update(order[-1][1][:2])
    return order


def _may_repeat(graph: CompressedGraph, pattern: Pattern) -> set[int]:
    """The positions of the edges that must be kept from binding a relationship twice."""
    scoped = {
        position: (edge, set(range(len(graph.edge_types)) if edge.types is None else edge.types + edge.inverse_types))
        for position, edge in enumerate(pattern.edges)
        if isinstance(edge, Edge) and edge.scope is not None
    }
    return {
        position
        for position, (edge, types) in scoped.items()
        for other, (rival, theirs) in scoped.items()
        if (edge.hops if other == position else rival.scope == edge.scope and not types.isdisjoint(theirs))
    }


def _address(members: Bitset | None) -> int:
    return 0 if members is None or len(members) == members.size else members.words.ctypes.data
