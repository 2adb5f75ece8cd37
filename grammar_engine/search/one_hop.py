"""The matches of a single hop, which are just the edges between its candidates, so that no search is planned."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pattern, Rows
from ..simulation.links import edges_between, links_between
from ..simulation.simulate import record_sharpening
from .core import Core
from .run import LARGEST_BATCH, Goal, exact_counts
from .search_reasons import SearchReason

_LONE_EDGE = Shortcut("edges_as_matches")
_ONE_HOP = Shortcut("one_hop_without_search")


def lone_edge(pattern: Pattern) -> Edge | None:
    """The edge of a pattern that is one hop between two variables and nothing else."""
    match pattern:
        case Pattern((_, _), _, (Edge(one, other, hops=None) as edge,), (), ()) if one != other and _LONE_EDGE.allowed:
            return edge
    return None


def edge_rows(
    graph: CompressedGraph, pattern: Pattern, edge: Edge, nodes: list[int], edges: list[int], context: QueryContext
) -> Iterator[Rows]:
    """The edges between a lone edge's candidates are its matches."""
    links = edges_between(graph, edge, pattern.candidates[edge.source], pattern.candidates[edge.target])
    ends = {edge.source: links.sources, edge.target: links.targets}
    if context.trace is not None:
        sets = [Bitset.of(ends[variable], graph.node_count) for variable in range(2)]
        record_sharpening(pattern, sets, context, "listed the edges between the candidates")
    for start in range(0, len(links.edges), LARGEST_BATCH):
        context.check()
        batch = slice(start, start + LARGEST_BATCH)
        numbers = links.edges[batch]
        yield Rows(len(numbers), {v: ends[v][batch] for v in nodes}, dict.fromkeys(edges, numbers), {}, None)


def is_one_hop(pattern: Pattern, core: Core, reasons: Sequence[SearchReason]) -> bool:
    """Whether the core is one hop between two variables, with no reason for a search."""
    if len(core.edges) != 1 or len(core.variables) != 2 or not _ONE_HOP.allowed:
        return False
    edge = pattern.edges[core.edges[0]]
    return isinstance(edge, Edge) and edge.hops is None and core.is_free_of(reasons)


def hop_rows(
    graph: CompressedGraph, pattern: Pattern, number: int, goal: Goal, context: QueryContext
) -> Iterator[Rows]:
    """The rows of a core that `is_one_hop`, weighted by the trees that hang from its ends."""
    edge, sets = pattern.edges[number], pattern.candidates
    links = links_between(graph, edge, sets[edge.source], sets[edge.target])
    if context.trace is not None:
        source, target = (pattern.names[end].strip() for end in (edge.source, edge.target))
        context.trace.add("plan", f"list the edges from {source} to {target}")
    for start in range(0, len(links.edges), LARGEST_BATCH):
        context.check()
        sources, targets, numbers = (column[start : start + LARGEST_BATCH] for column in links)
        ranks = {edge.source: sources, edge.target: targets}
        weights = None if goal.factor == 1 else np.full(len(numbers), goal.factor)
        for end in ranks.keys() & goal.weights.keys():
            ways = goal.weights[end].take(ranks[end])
            weights = ways if weights is None else weights * ways
        nodes = {variable: sets[variable].indices().take(ranks[variable]) for variable in goal.nodes}
        counts = None if weights is None else exact_counts(weights)
        yield Rows(len(numbers), nodes, dict.fromkeys(goal.edges, numbers), {}, counts)
