"""Turns a plain graph into a grammar and runs. The same graph always gives the same result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ..base import progress
from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ..base.errors import SourceError
from ..base.relational import order_by_group
from ..graph.compressed import CompressedGraph
from ..graph.grammar import Grammar
from ..graph.plain import Graph
from ..graph.properties import Property
from .cover import count_ends, cover, number_edges
from .digrams import Derivation, find_rules, without_rules
from .edge_list import EdgeList, sort_by_type, with_hubs
from .kept_layout import KeptLayout
from .numbering import number_nodes

Name = TypeVar("Name", str, tuple[str, ...])

_TRIALS_WITH_RULES = 2


class _Layout(NamedTuple):
    grammar: Grammar
    numbers: Ints
    runs_by_label: Longs  # how many runs start or end in each terminal


def compress(
    graph: Graph, *, plain: bool = False, rules: bool = True, layout: KeptLayout | None = None
) -> CompressedGraph:
    """`graph` in grammar form. Without `rules`, nodes are only ordered so that edges fall into fans. With `plain`,
    they are ordered by label only and every edge is a single. With a `layout`, none is searched for.

    A caller that keeps no reference to `graph` lets its edge arrays be freed early, which lowers the peak by a third.
    """
    if max(graph.node_count, graph.edge_count) > MAX_COUNT:
        raise SourceError(f"one grammar holds at most {MAX_COUNT:,} nodes and as many edges; build it on Spark")
    for pool in pa.default_memory_pool(), pa.system_memory_pool():  # the second is malloc, which numpy uses too
        pool.release_unused()  # what loading has left behind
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
    elif layout:
        grammar, order = layout.fitted(label_sets, edge_types, labels)
        numbers = _inverse(order)
        del order
    else:
        edges = with_hubs(edges)
        grammar, numbers, _ = _best_layout(edges, labels, len(label_sets), _TRIALS_WITH_RULES if rules else 0)
    del labels
    edges = replace(edges, hub_degrees=none)  # which also lets go of what it has cached

    edge_numbers = np.empty(len(by_type), np.int32)
    if described:
        edge_numbers[by_type] = number_edges(edges, numbers, described, plain=plain)
    del by_type
    runs = cover(edges, numbers, plain=plain)
    del edges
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


def _best_layout(edges: EdgeList, labels: Ints, terminal_count: int, trials: int) -> _Layout:
    """The layout with the fewest runs: rules everywhere, rules on the labels that gained from them, or none.

    Rules can cost more than they save, because they split a label's nodes among symbols and so cut its fans apart.
    Runs take as much memory as the edges do, so a trial only counts them.
    """
    with progress.task("Compressing", 1 + trials) as advance:

        def lay_out(derivation: Derivation) -> _Layout:
            numbers = number_nodes(edges, derivation)
            advance(1)
            return _Layout(derivation.grammar, numbers, count_ends(edges, numbers, derivation.grammar.label_offsets))

        best = lay_out(without_rules(labels, terminal_count))
        runs_without_rules, eligible = best.runs_by_label, np.ones(terminal_count, np.bool_)
        for _ in range(trials):
            derivation = find_rules(edges, labels, eligible)
            if not derivation.grammar.rule_count:
                break
            layout = lay_out(derivation)
            in_rules = derivation.grammar.instances[:terminal_count] > derivation.grammar.start_counts[:terminal_count]
            eligible = layout.runs_by_label <= runs_without_rules
            best = min(layout, best, key=lambda candidate: int(candidate.runs_by_label.sum()))
            del derivation, layout
            if eligible[in_rules].all():
                break
        return best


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
