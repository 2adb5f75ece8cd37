"""Runs a search over a space, and hands out its matches in batches."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Ints, Longs, Words
from ..base.bitset import word_count
from ..base.context import QueryContext
from ..base.errors import QueryError
from ..base.workers import CORES, in_parallel
from ..graph.pattern import Rows, Trails
from .backtrack import backtrack
from .order import Order, choose_order
from .plan import Plan
from .program import EDGE, HOP, NODE, TRAIL_END, Check, Control, Level, Output, table_of
from .space import Space

_SMALLEST_BATCH, LARGEST_BATCH = 1 << 10, 1 << 18
_WORTH_SHARING = 30_000  # a cheaper search is over before another thread has woken
_EXACT_COUNTS = 2.0**53


class Goal(NamedTuple):
    """What a search is for."""

    nodes: Sequence[int] = ()
    edges: Sequence[int] = ()
    distinct: bool = False
    witnesses: Sequence[int] = ()  # further variables to report, from whichever match was found
    open_ranks: Ints | None = None  # the ranks of `nodes[0]` that matter; others may be reported too
    weights: Mapping[int, Any] = {}  # for each rank of a variable, how many matches it stands for
    factor: float = 1.0
    limit: int | None = None


def search(space: Space, goal: Goal, context: QueryContext) -> Iterator[Rows]:
    """The matches in `space`, as `match.find_rows` describes them."""
    ends = [end for number in goal.edges for end in space.pattern.edges[number][:2]]
    order = choose_order(space, {*goal.nodes, *ends}, goal.distinct)
    needs_all = not goal.limit and (goal.nodes or goal.edges or not goal.distinct)
    shares = CORES if needs_all and order.cost > _WORTH_SHARING else 1
    plan = Plan(space, goal.edges, goal.distinct, goal.weights, shares)
    plan.add_stages(order.stages, goal.open_ranks if goal.nodes and order.stages[0].variable == goal.nodes[0] else None)
    if goal.distinct:
        plan.add_memos(goal.nodes)
    if context.trace is not None:
        context.trace.add("plan", _describe(space, order, goal))
    program = _Program(plan, goal)
    states = [program.new_state(share) for share in range(shares)]
    expected = goal.limit or (2 * order.rows / shares if goal.nodes or goal.edges else 1)
    size = int(min(expected if goal.limit else max(expected, _SMALLEST_BATCH), LARGEST_BATCH))
    try:
        while states:
            context.check()
            yield from filter(None, in_parallel([partial(program.next_batch, state, size) for state in states]))
            states = [state for state in states if state.control["depth"][0] >= 0]
            size = min(4 * size, LARGEST_BATCH)
    finally:
        if context.trace is not None:
            context.trace.add("search", "one witness for each row" if goal.distinct else "every match")


def exact_counts(weights: Any) -> Longs:
    """Weights as integers. They are added and multiplied as floats, which is exact up to 2**53 and cannot wrap."""
    if not weights.max() < _EXACT_COUNTS:
        raise QueryError("the pattern has more than 2^53 matches, which is too many to count exactly")
    counts: Longs = weights.astype(np.int64)
    return counts


class _State(NamedTuple):
    """What the kernel keeps between calls, for one share of the first variable's candidates."""

    control: Any
    levels: Any
    scratch: Longs
    bound: Longs
    products: Any
    used: Words


class _Program:
    """A plan's tables, which all shares read."""

    def __init__(self, plan: Plan, goal: Goal) -> None:
        self.goal, self.nodes = goal, [*goal.nodes, *goal.witnesses]
        levels, candidates = plan.finished_levels(), plan.space.pattern.candidates
        outputs = [Output(NODE, variable, plan.store(candidates[variable].indices())) for variable in self.nodes]
        edge_levels = [plan.edge_levels[number] for number in goal.edges]
        self.trail_rows: dict[int, int] = {}
        self.longest = 0
        for number, depth in zip(goal.edges, edge_levels, strict=True):
            if levels[depth].kind == HOP:
                outputs.append(Output(EDGE, depth, -1))
            else:
                outputs.append(Output(TRAIL_END, depth, self.trail_rows.setdefault(number, len(self.trail_rows))))
                self.longest = max(self.longest, levels[depth].most)
        self.cut = max([plan.level_of[variable] for variable in goal.nodes] + edge_levels, default=-1)
        self.weighted = not goal.distinct and (bool(plan.weights) or goal.factor != 1 or self.cut < len(levels) - 1)
        self.plan, self.levels, self.width = plan, levels, len(outputs)
        weights = np.concatenate(plan.weights) if plan.weights else np.empty(0)
        self.tables = table_of(Check, plan.checks), table_of(Output, outputs), np.concatenate(plan.arrays), weights

    def new_state(self, share: int) -> _State:
        plan, products = self.plan, np.zeros(len(self.levels) + 1)
        products[0] = self.goal.factor
        bound = np.zeros(plan.slot_count, np.int64)
        bound[plan.origin] = share
        return _State(
            table_of(Control, [Control(self.cut, self.goal.distinct)]),
            table_of(Level, self.levels),
            np.zeros(plan.scratch_size, np.int64),
            bound,
            products,
            np.zeros((len(plan.scopes), word_count(plan.space.graph.edge_count)), np.uint64),
        )

    def next_batch(self, state: _State, size: int) -> Rows | None:
        """At most `size` more rows, or None if the kernel paused before it found one."""
        out, weights = np.empty((self.width, size), np.int32), np.empty(size)
        trail_edges = np.empty((len(self.trail_rows), 2 * max(self.longest, 4 * size)), np.int32)
        arguments: tuple[Any, ...] = (*self.tables, *state, out, weights, trail_edges)
        count = backtrack(*arguments)
        if not count:
            return None
        columns = list(out[:, :count] if 2 * count > size else out[:, :count].copy())
        edges, trails = dict(zip(self.goal.edges, columns[len(self.nodes) :], strict=True)), {}
        for number, row in self.trail_rows.items():
            offsets = np.concatenate([[0], edges.pop(number)])
            trails[number] = Trails(offsets, trail_edges[row, : offsets[-1]].copy())
        nodes = dict(zip(self.nodes, columns, strict=False))
        return Rows(count, nodes, edges, trails, exact_counts(weights[:count]) if self.weighted else None)


def _describe(space: Space, order: Order, goal: Goal) -> str:
    names = space.pattern.names
    steps = []
    for variable, joins in order.stages:
        origins = dict.fromkeys(names[join.source + join.target - variable].strip() for join in joins)
        steps.append(names[variable].strip() + (f" from {' and '.join(origins)}" if origins else ""))
    return "bind " + ", then ".join(steps)
