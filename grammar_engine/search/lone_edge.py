"""The matches of a single hop, which are just the edges between its candidates, so that no search is planned."""

from collections.abc import Iterator

from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pattern, Rows
from ..simulation.links import edges_between
from ..simulation.simulate import record_sharpening
from .run import LARGEST_BATCH

_LONE_EDGE = Shortcut("edges_as_matches")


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
