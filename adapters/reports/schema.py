"""Works out which kinds of node each edge type joins, from the runs alone."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...grammar_engine.base.arrays import Longs, spread
from ...grammar_engine.graph.compressed import CompressedGraph

_RUNS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Link:
    """How many edges of one type go from nodes with exactly these labels to nodes with exactly those."""

    source: tuple[str, ...]
    type: str
    target: tuple[str, ...]
    edges: int


def links_of(graph: CompressedGraph) -> tuple[Link, ...]:
    """Every link of the schema, commonest first."""
    counts: Counter[tuple[int, int, int]] = Counter()
    first_edges = graph.runs.first_edge
    for start in range(0, len(graph.runs), _RUNS_AT_ONCE):
        bounds = _cut_at_labels(graph, first_edges[start : start + _RUNS_AT_ONCE + 1].astype(np.int64))
        counts.update(_count_pieces(graph, bounds))
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    labels, types = graph.label_sets, graph.edge_types
    return tuple(Link(labels[source], types[kind], labels[target], count) for (source, kind, target), count in ordered)


def _cut_at_labels(graph: CompressedGraph, bounds: Longs) -> Longs:
    """The edge numbers that bound some runs, and those at which an end of a run moves into the next label set."""
    cuts = [bounds]
    for first, last in zip(graph.runs.ends_of(bounds[:-1]), graph.runs.ends_of(bounds[1:] - 1), strict=True):
        label_set = graph.label_sets_of(first)
        crossed = graph.label_sets_of(last) - label_set
        cuts.append(
            np.repeat(bounds[:-1] - first, crossed) + graph.grammar.label_offsets[spread(label_set + 1, crossed)]
        )
    return np.sort(np.concatenate(cuts), kind="stable")


def _count_pieces(graph: CompressedGraph, bounds: Longs) -> dict[tuple[int, int, int], int]:
    source, target = map(graph.label_sets_of, graph.runs.ends_of(bounds[:-1]))
    shape = (len(graph.label_sets), len(graph.edge_types), len(graph.label_sets))
    keys = np.ravel_multi_index((source, graph.runs.types_of(bounds[:-1]), target), shape)
    distinct, group = np.unique(keys, return_inverse=True)
    counts = np.bincount(group, np.diff(bounds)).astype(np.int64).tolist()
    triples = zip(*(numbers.tolist() for numbers in np.unravel_index(distinct, shape)), strict=True)
    return dict(zip(triples, counts, strict=True))
