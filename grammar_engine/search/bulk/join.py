"""Decides whether a pattern is joined in bulk, and hands out its matches in a share for each core."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ...base.arrays import MAX_COUNT, Ints
from ...base.context import QueryContext
from ...base.switches import Shortcut
from ...base.workers import CORES
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Edge, Pairs, Pattern, Rows
from ..core import split
from ..run import Goal, exact_counts
from ..search_reasons import find_search_reasons
from .branches import Folded, cut_prongs, fold_branches, weigh
from .edges import Joined, Listed, as_joined, count_of, ends_of, reach_of
from .neighbour_lists import room_for_lists
from .order import Order, choose_order, hops_of
from .program import EDGE, END, FIRST, Program

_BULK = Shortcut("bulk_join")
_SMALL = Shortcut("search_for_few_matches")

_LEAST_WORK = 250_000  # in edges between candidates; a search gets through fewer before a bulk join is planned
_NARROW = 16  # where a variable keeps less than one in so many nodes, simulation first thins out the others
_UNPACKED_PER_EDGE = 32  # unpacking more than so many edges for each that is needed does not pay
_STEPS_PER_EDGE = 10  # a search for distinct rows skips most repeats, and costs about so many steps for each edge
_WORTH_SHARING = 150_000  # fewer steps are over before another thread has woken and its groups are merged
_HEAD_START = 0.2  # a bulk join may be so much of its budget ahead of its progress, since hubs lie together
_MOST_EDGES = 16  # of a pattern; planning takes the cube of that
_BYTES_PER_EDGE = 12
_BATCH_ROWS = 1 << 17
_LARGE_BLOCK = 30 << 20


def is_large(graph: CompressedGraph, pattern: Pattern) -> bool:
    """Whether the pattern's edge types, or else its one variable's candidates, are large enough for a bulk join."""
    least = _LEAST_WORK if _SMALL.allowed else 0
    if graph.node_count + graph.edge_count < least or len(pattern.edges) > _MOST_EDGES or not _BULK.allowed:
        return False
    return (_edge_count(graph, pattern.edges) if pattern.edges else sum(map(len, pattern.candidates))) >= least


def is_narrow(graph: CompressedGraph, pattern: Pattern) -> bool:
    """Whether some variable keeps few of the nodes at which one of its edges may be, for its own sake or another's."""
    least, most = list(map(len, pattern.candidates)), [0] * len(pattern.candidates)
    for edge in (edge for edge in pattern.edges if isinstance(edge, Edge)):
        for at_source, variable in ((True, edge.source), (False, edge.target)):
            reach = reach_of(graph, edge, at_source)
            least[variable], most[variable] = min(least[variable], reach), max(most[variable], reach)
    return any(_NARROW * few < many for few, many in zip(least, most, strict=True))


def join_in_bulk(
    graph: CompressedGraph,
    pattern: Pattern,
    goal: Goal,
    is_sharp: bool,
    search: Callable[[], Iterable[Rows]],
    context: QueryContext,
) -> Sequence[Iterable[Rows]] | None:
    """The matches of a pattern that `is_large`, as `match.find_rows` describes them; None where a search is better.

    The candidates `is_sharp` if they are a dual simulation. Distinct rows may be handed over to `search` halfway.
    """
    if not all(pattern.candidates):
        return ()
    edge_count = _edge_count(graph, pattern.edges + pattern.absent)
    least = max(_LEAST_WORK, edge_count / _UNPACKED_PER_EDGE) if edge_count and _SMALL.allowed else 0
    if _needed(graph, pattern, is_sharp) < least or edge_count >= min(room_for_lists() // _BYTES_PER_EDGE, MAX_COUNT):
        return None
    edges = [as_joined(edge, pattern.candidates) for edge in pattern.edges]
    reasons, held = find_search_reasons(graph, pattern), list(goal.edges)
    held += [n for n, edge in enumerate(edges) if isinstance(edge, Listed) or (edge.hops and not goal.distinct)]
    pattern, reasons, prongs = (
        (pattern, reasons, []) if goal.distinct else cut_prongs(pattern, reasons, goal.nodes, held)
    )
    nodes = [*goal.nodes, *(variable for prong in prongs for variable in (prong.centre, prong.rival))]
    cores, branches = split(pattern, reasons, nodes, held)
    once = {number for core in cores for number in core.edges if edges[number].hops}
    if len(cores) != 1 or any(edges[n].hops != (1, 1) or edges[n].scope is not None or n in goal.edges for n in once):
        return None
    [core] = cores
    pattern = pattern if is_sharp else _with_edges_at_each_node(graph, pattern, edges)
    if not all(pattern.candidates):
        return ()
    tested = set() if goal.distinct else once
    hops = [hop for n in core.edges for hop in hops_of(graph, n, edges[n], pattern.candidates, is_sharp)]
    order = choose_order(pattern, core.variables, hops, tested)
    if order is None or not _pays(order, goal._replace(nodes=nodes), edge_count):
        return None

    folded = fold_branches(graph, pattern, [] if is_sharp and goal.distinct else branches, prongs, goal, context)
    if not all(folded.sets):
        return ()
    outputs = list(dict.fromkeys([*nodes, *folded.weights, *((EDGE, number) for number in goal.edges)]))
    outputs += [(side, prong.rival_edge, prong.centre) for prong in prongs if prong.by_nodes for side in (FIRST, END)]
    clashes = {reason.edges for reason in reasons if len(reason.edges) == 2}
    pattern = pattern._replace(candidates=tuple(folded.sets))
    cores_used = CORES if order.cost > _WORTH_SHARING or not _SMALL.allowed else 1
    program = Program(graph, pattern, order, hops, tested, clashes, outputs, cores_used)
    if context.trace is not None:
        names = (pattern.names[binding.variable].strip() for binding in order.bindings)
        context.trace.add("plan", f"join in bulk: {', then '.join(names)}")
    budget = 2 * _STEPS_PER_EDGE * (edge_count + _LEAST_WORK) / cores_used if goal.distinct else np.inf
    _keep_freed_batches()
    shares = _Shares(program, folded, goal, budget, search, context)
    return [shares.rows(number) for number in range(cores_used)]


@dataclass
class _Shares:
    """Runs a program. A share that will not stay within the `budget` of work ends all, and searches instead."""

    program: Program
    folded: Folded
    goal: Goal
    budget: float
    search: Callable[[], Iterable[Rows]]
    context: QueryContext
    given_up: list[int] = field(default_factory=list)

    def rows(self, share: int) -> Iterator[Rows]:
        spent = 0
        for table, count, work, done in self.program.run(share, _BATCH_ROWS):
            self.context.check()
            spent += work
            if spent > self.budget * (done + _HEAD_START):
                self.given_up.append(share)
            if self.given_up:
                yield from self.search() if self.given_up[0] == share else ()
                return
            if count and (rows := self._batch(dict(zip(self.program.outputs, table, strict=True)), count)):
                yield rows

    def _batch(self, columns: dict[Hashable, Ints], count: int) -> Rows | None:
        goal, products = self.goal, self._products(columns, count)
        if not (goal.nodes or goal.edges):
            total = count if products is None else products.sum()
            return Rows(1, {}, {}, {}, exact_counts(np.array([total]))) if total else None
        if products is not None and self.folded.prongs and not products.all():
            kept = products.nonzero()[0]
            columns, products, count = (
                {name: ints.take(kept) for name, ints in columns.items()},
                products[kept],
                len(kept),
            )
        nodes, edges = {v: columns[v] for v in goal.nodes}, {n: columns[EDGE, n] for n in goal.edges}
        return Rows(count, nodes, edges, {}, None if products is None else exact_counts(products)) if count else None

    def _products(self, columns: dict[Hashable, Ints], count: int) -> Any:
        """How many matches each row stands for; None where each stands for one."""
        products = np.ones(count) if self.folded.weights or self.folded.prongs else None
        for variable, weights in self.folded.weights.items():
            weigh(columns[variable], *weights, products)
        for prong, ways in self.folded.prongs.items():
            place = prong.rival_edge, prong.centre
            taken = columns[END, *place] - columns[FIRST, *place] if prong.by_nodes else 1
            products *= ways.apart_from(columns[prong.centre], columns[prong.rival], taken)
        return products


@cache
def _keep_freed_batches() -> None:
    """glibc returns to the system what exceeds twice the largest block that was freed, up to 32 MiB.

    Until a large one has been, it would return every batch's arrays, and the next batch would fault them in again.
    """
    np.empty(_LARGE_BLOCK, np.uint8)


def _pays(order: Order, goal: Goal, edge_count: int) -> bool:
    if goal.distinct:
        return bool(goal.nodes or goal.edges) and order.cost <= _STEPS_PER_EDGE * (edge_count + _LEAST_WORK)
    variable, hop, closing, *_ = order.bindings[-1]
    if hop is None or hop.is_single or closing or len(order.bindings) < 3:
        return True
    # A search gives one row for all the neighbours at its last variable, where this would give one for each.
    return variable in goal.nodes or hop.number in goal.edges or not (goal.nodes or goal.edges)


def _with_edges_at_each_node(graph: CompressedGraph, pattern: Pattern, edges: list[Joined]) -> Pattern:
    sets = list(pattern.candidates)
    for edge in edges:
        if edge.hops is None or edge.hops[0]:
            sets[edge.source] &= ends_of(graph, edge, True)
            sets[edge.target] &= ends_of(graph, edge, False)
    return pattern._replace(candidates=tuple(sets))


def _edge_count(graph: CompressedGraph, edges: Iterable[Edge | Pairs]) -> int:
    return sum(count_of(graph, edge) for edge in edges)


def _needed(graph: CompressedGraph, pattern: Pattern, is_sharp: bool) -> float:
    """About how many edges join candidates. After simulation, the two ends of an edge are kept or lost together."""
    total, sets = 0.0, pattern.candidates
    for edge in pattern.edges + pattern.absent:
        if isinstance(edge, Pairs):
            total += len(edge.sources)
            continue
        sizes = len(sets[edge.source]), len(sets[edge.target])
        shares = min(1, sizes[0] / reach_of(graph, edge, True)), min(1, sizes[1] / reach_of(graph, edge, False))
        count = count_of(graph, edge)
        count = count if edge.allowed is None or not is_sharp else min(count, len(edge.allowed))
        total += max(count * min(shares), *sizes) if is_sharp else count * shares[0] * shares[1]
    return total
