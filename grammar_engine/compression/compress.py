"""Turns a plain graph into a grammar and runs. The same graph always gives the same result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ..base import progress
from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ..base.errors import SourceError
from ..base.jit import kernel
from ..base.relational import order_by_group
from ..graph.compressed import CompressedGraph
from ..graph.grammar import Grammar
from ..graph.plain import Graph
from ..graph.properties import Property
from ..graph.runs import Runs
from .cover import cover, number_edges
from .digrams import Derivation, find_rules, without_rules
from .edge_list import EdgeList, sort_by_type, with_hubs
from .numbering import number_nodes

Name = TypeVar("Name", str, tuple[str, ...])

_TRIALS_WITH_RULES = 2


class _Layout(NamedTuple):
    grammar: Grammar
    numbers: Ints
    run_count: int


def compress(graph: Graph, *, plain: bool = False, rules: bool = True) -> CompressedGraph:
    """`graph` in grammar form. Without `rules`, nodes are only ordered so that edges fall into fans. With `plain`,
    they are ordered by label only and every edge is a single.

    A caller that keeps no reference to `graph` lets its edge arrays be freed early, which lowers the peak by a third.
    """
    if max(graph.node_count, graph.edge_count) > MAX_COUNT:
        raise SourceError(f"one grammar holds at most {MAX_COUNT:,} nodes and as many edges; build it on Spark")
    pa.default_memory_pool().release_unused()  # what loading has left behind
    label_sets, label_ranks = _in_name_order(graph.label_sets, graph.node_label_set)
    edge_types, type_ranks = _in_name_order(graph.edge_types, graph.edge_type)
    labels, described = label_ranks[graph.node_label_set], _described_types(graph, type_ranks)
    by_type = order_by_group(type_ranks[graph.edge_type], len(edge_types))[0] if described else np.empty(0, np.int32)
    edges = sort_by_type(
        len(labels), as_ints(graph.source), as_ints(graph.target), as_ints(graph.edge_type), type_ranks
    )
    none = np.empty(0, np.int32)
    graph = replace(graph, node_label_set=none, edge_type=none, source=none, target=none)

    if plain:
        grammar = without_rules(labels, len(label_sets)).grammar
        numbers = _inverse(order_by_group(labels, len(label_sets))[0])
        runs = cover(edges, numbers, plain=True)
    else:
        edges = with_hubs(edges)
        grammar, numbers, runs = _best_layout(edges, labels, len(label_sets), _TRIALS_WITH_RULES if rules else 0)

    edge_numbers = np.empty(len(by_type), np.int32)
    if described:
        edge_numbers[by_type] = number_edges(edges, numbers, described, plain=plain)
    del edges, by_type, labels
    ids = graph.ids.take(_inverse(numbers))
    edge_ids = None if graph.edge_ids is None else graph.edge_ids[_inverse(edge_numbers)]
    return CompressedGraph(
        label_sets=label_sets,
        edge_types=edge_types,
        grammar=grammar,
        runs=runs,
        read_ids=lambda: ids,
        node_properties=_renumbered(graph.node_properties, numbers),
        edge_properties=_renumbered(graph.edge_properties, edge_numbers),
        metadata=graph.metadata,
        read_edge_ids=None if edge_ids is None else lambda: edge_ids,
    )


def _best_layout(edges: EdgeList, labels: Ints, terminal_count: int, trials: int) -> tuple[Grammar, Ints, Runs]:
    """The layout with the fewest runs: rules everywhere, rules on the labels that gained from them, or none.

    Rules can cost more than they save, because they split a label's nodes among symbols and so cut its fans apart.
    Runs are as large as the edges, so those of one trial are not kept during the next.
    """
    with progress.task("Compressing", 1 + trials) as advance:
        latest: list[Runs] = []

        def lay_out(derivation: Derivation) -> tuple[_Layout, Longs]:
            grammar, numbers = derivation.grammar, number_nodes(edges, derivation)
            del derivation
            latest.append(cover(edges, numbers))
            advance(1)
            return _Layout(grammar, numbers, len(latest[0])), _runs_by_label(grammar, latest[0])

        best, runs_without_rules = lay_out(without_rules(labels, terminal_count))
        eligible = np.ones(terminal_count, np.bool_)
        for _ in range(trials):
            latest.clear()
            found = [find_rules(edges, labels, eligible)]
            grammar = found[0].grammar
            if not grammar.rule_count:
                break
            layout, runs_with_rules = lay_out(found.pop())
            if layout.run_count <= best.run_count:
                best = layout
            else:
                latest.clear()
            del layout
            eligible = runs_with_rules <= runs_without_rules
            if eligible[grammar.instances[:terminal_count] > grammar.start_counts[:terminal_count]].all():
                break
        return best.grammar, best.numbers, latest[0] if latest else cover(edges, best.numbers)


def _runs_by_label(grammar: Grammar, runs: Runs) -> Longs:
    """How many runs start or end in each terminal."""
    counts = np.zeros(grammar.terminal_count, np.int64)
    for end in (runs.source, runs.target):
        _count_by_interval(end, grammar.label_offsets, counts)
    return counts


@kernel
def _count_by_interval(nodes: Ints, offsets: Longs, counts: Longs) -> None:
    """One run's end mostly has the label of the last one's, so few are searched for."""
    low = 0
    for node in nodes:
        if not offsets[low] <= node < offsets[low + 1]:
            low, high = 0, len(counts)
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if offsets[middle] <= node else (low, middle)
        counts[low] += 1


def _in_name_order(names: Sequence[Name], numbers: Ints) -> tuple[tuple[Name, ...], Ints]:
    """The names that `numbers` use, sorted, and for each of `names` its place among those, or -1."""
    in_use = np.zeros(len(names), np.bool_)
    in_use[numbers] = True
    used = sorted(np.flatnonzero(in_use).tolist(), key=names.__getitem__)
    ranks = np.full(len(names), -1, np.int32)
    ranks[used] = np.arange(len(used))
    return tuple(names[number] for number in used), ranks


def _described_types(graph: Graph, ranks: Ints) -> list[int]:
    """The types whose edges have an id or a property, and so need their new numbers."""
    found = np.full(len(ranks), graph.edge_ids is not None)
    for column in graph.edge_properties.values():
        for part in column.parts:
            found[graph.edge_type[part.owners]] = True
    return sorted(ranks[found & (ranks >= 0)].tolist())


def _renumbered(properties: Mapping[str, Property], numbers: Ints) -> dict[str, Property]:
    return {key: properties[key].renumbered(numbers) for key in sorted(properties) if len(properties[key])}


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=np.int32)
    return inverse
