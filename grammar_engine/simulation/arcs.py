"""Turns pattern edges into arcs. An arc is one direction of an edge: it sharpens one variable by another."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Ints, Longs
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs
from .sharpen import SEEN_COUNT, STALE
from .steps import lanes_of

Arc = tuple[Edge | Pairs, bool]
"""A pattern edge, and whether this direction of it sharpens its source."""


class Arcs(NamedTuple):
    every: list[Arc]
    others: list[Arc]  # those with hops, a condition or listed pairs, which the kernel does not run
    table: Longs  # the rest, as the kernel takes them
    lanes: Ints


def arcs_of(graph: CompressedGraph, edges: tuple[Edge | Pairs, ...], dual: bool) -> Arcs:
    """The arcs of these edges. The result may be shared: do not change it."""
    return graph.index.derived(_make, graph, edges, dual)


def ends_of(arc: Arc) -> tuple[int, int]:
    """The variable that an arc sharpens, and the one that supports it."""
    edge, at_source = arc
    return (edge.source, edge.target) if at_source else (edge.target, edge.source)


def _make(graph: CompressedGraph, edges: tuple[Edge | Pairs, ...], dual: bool) -> Arcs:
    every: list[Arc] = []
    others: list[Arc] = []
    table: list[tuple[int, ...]] = []
    lanes, used = [np.empty(0, np.int32)], 0
    for edge in edges:
        both = dual or (isinstance(edge, Edge) and not edge.directed)
        arcs: list[Arc] = [(edge, True), (edge, False)] if both else [(edge, True)]
        every += arcs
        if isinstance(edge, Pairs) or edge.hops is not None or edge.allowed is not None:
            others += arcs
            continue
        for _, at_source in arcs:
            lanes.append(lanes_of(graph, edge, at_source))
            twin = len(table) + (1 if at_source else -1) if both and edge.source != edge.target else -1
            table.append((*ends_of((edge, at_source)), used, used + len(lanes[-1]), twin, STALE, 0, 0, 0))
            used += len(lanes[-1])
    return Arcs(every, others, np.array(table, np.int64).reshape(-1, SEEN_COUNT + 1), np.concatenate(lanes))
