"""A few real matches of a pattern as one figure, with all that the store knows of their nodes and edges."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from ...grammar_engine.base.arrays import Ints, as_ints
from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Edge, Pattern
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.search.match import find_rows
from ..base.plain_arrow import plain_column
from ..output.spelling import text_of
from .figures import Figure, captions, kind_text, pattern_edge, short_name

# A path that may be longer is drawn as one dashed edge, since a search for a whole trail could wander far.
_LONGEST_TRAIL = 5
_LONGEST_VALUE = 500

_Match = tuple[tuple[int, ...], tuple[int, ...]]  # the node at each variable, and the edges


def sample_figure(graph: CompressedGraph, pattern: Pattern, count: int, context: QueryContext) -> Figure:
    """The first `count` matches, merged where they share nodes. `matches` lists the nodes and edges of each."""
    links = {n: edge for n, edge in enumerate(pattern.edges) if isinstance(edge, Edge)}
    listed = [n for n, edge in links.items() if _is_listed(edge)]
    found = list(islice(_matches(graph, pattern, listed, count + 1, context), count + 1))
    matches = found[:count]
    nodes = as_ints(sorted({node for bound, _ in matches for node in bound}))
    edges = as_ints(sorted({edge for _, bound in matches for edge in bound}))
    sources, targets = graph.runs.ends_of(edges)
    nodes = as_ints(np.union1d(nodes, np.concatenate([sources, targets])))
    names = dict(zip(nodes.tolist(), captions(graph, nodes), strict=True))

    drawn = dict(zip(edges.tolist(), _edges(graph, edges), strict=True))
    keys: list[list[object]] = [list(bound) for _, bound in matches]
    paths = {}
    for (bound, _), held in zip(matches, keys, strict=True):
        for n in links.keys() - listed:
            ends = {"from": bound[links[n].source], "to": bound[links[n].target], "dashes": True}
            held.append(key := (n, ends["from"], ends["to"]))
            paths[key] = pattern_edge(graph, links[n]) | ends
    position: dict[object, int] = {key: number for number, key in enumerate([*drawn, *paths])}
    return {
        "nodes": _nodes(graph, nodes, names),
        "edges": [*drawn.values(), *paths.values()],
        "matches": [
            {
                "nodes": bound,
                "edges": [position[key] for key in held],
                "details": [[v, names[node]] for v, node in zip(pattern.names, bound, strict=True) if v[:1] != " "],
            }
            for (bound, _), held in zip(matches, keys, strict=True)
        ],
        "note": _note(len(matches), len(found) > count),
    }


def _is_listed(edge: Edge) -> bool:
    if edge.hops is None:
        return True
    return edge.scope is not None and edge.hops[1] is not None and edge.hops[1] <= _LONGEST_TRAIL


def _matches(
    graph: CompressedGraph, pattern: Pattern, listed: list[int], limit: int, context: QueryContext
) -> Iterator[_Match]:
    variables, seen = range(len(pattern.names)), set()
    for rows in find_rows(graph, pattern, variables, listed, context, distinct=True, limit=limit):
        for row in range(rows.count):
            edges = [int(column[row]) for column in rows.edges.values()]
            edges += [int(e) for t in rows.trails.values() for e in t.edges[t.offsets[row] : t.offsets[row + 1]]]
            match = tuple(int(rows.nodes[variable][row]) for variable in variables), tuple(edges)
            if match not in seen:
                seen.add(match)
                yield match


def _note(shown: int, has_more: bool) -> str:
    if not shown:
        return "" if has_more else "none"
    return f"{'the first' if has_more else 'all'} {shown:,}; click a node or an edge to inspect it"


def _nodes(graph: CompressedGraph, nodes: Ints, names: Mapping[int, str]) -> list[Figure]:
    kinds = [kind_text(graph, graph.label_sets[number]) for number in graph.label_sets_of(nodes)]
    columns = nodes.tolist(), graph.ids.values.take(nodes).to_pylist(), kinds, _details(graph.node_properties, nodes)
    return [
        {"id": node, "text": names[node], "kind": kind, "details": [["(id)", str(own)], ["(labels)", kind], *details]}
        for node, own, kind, details in zip(*columns, strict=True)
    ]


def _edges(graph: CompressedGraph, edges: Ints) -> list[Figure]:
    sources, targets = graph.runs.ends_of(edges)
    types = [graph.edge_types[number] for number in graph.runs.types_of(edges)]
    columns = sources.tolist(), targets.tolist(), types, _details(graph.edge_properties, edges)
    return [
        {"from": source, "to": target, "text": short_name(graph, name), "details": [["(type)", name], *details]}
        for source, target, name, details in zip(*columns, strict=True)
    ]


def _details(properties: Mapping[str, Property], owners: Ints) -> list[list[list[str]]]:
    details: list[list[list[str]]] = [[] for _ in owners]
    for key in sorted(properties) if len(owners) else ():
        for rows, text in zip(details, text_of(plain_column(properties[key], owners)).to_pylist(), strict=True):
            if text is not None:
                rows.append([key, text[:_LONGEST_VALUE] + "…" * (len(text) > _LONGEST_VALUE)])
    return details
