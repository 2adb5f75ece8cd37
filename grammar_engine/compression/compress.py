"""Turns a plain graph into a grammar and runs. The same graph always gives the same result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..base import progress
from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ..base.errors import SourceError
from ..base.relational import order_by_group
from ..graph.compressed import CompressedGraph
from ..graph.grammar import Grammar
from ..graph.plain import Graph
from ..graph.properties import Property
from ..graph.runs import Runs
from .cover import cover, number_edges
from .digrams import Derivation, find_rules, without_rules
from .edge_list import EdgeList
from .numbering import number_nodes

Name = TypeVar("Name", str, tuple[str, ...])


class _Layout(NamedTuple):
    grammar: Grammar
    numbers: Ints
    runs: Runs


def compress(graph: Graph, *, plain: bool = False) -> CompressedGraph:
    """`graph` in grammar form. With `plain`, nodes are ordered by label only and every edge is a single."""
    if max(graph.node_count, graph.edge_count) > MAX_COUNT:
        raise SourceError(f"one grammar holds at most {MAX_COUNT:,} nodes and as many edges; build it on Spark")
    label_sets, labels = _in_name_order(graph.label_sets, graph.node_label_set)
    edge_types, types = _in_name_order(graph.edge_types, graph.edge_type)
    by_type, type_offsets = order_by_group(types, len(edge_types))
    edges = EdgeList(graph.node_count, type_offsets, as_ints(graph.source[by_type]), as_ints(graph.target[by_type]))
    described = list(range(len(edge_types)))  # the types whose edges need their new numbers
    if graph.edge_ids is None:
        described = _types_with_properties(types, graph.edge_properties)
    del types

    if plain:
        numbers = _inverse(order_by_group(labels, len(label_sets))[0])
        layout = _Layout(without_rules(labels, len(label_sets)).grammar, numbers, cover(edges, numbers, plain=True))
    else:
        layout = _best_layout(edges, labels, len(label_sets))

    edge_numbers = np.empty(graph.edge_count, np.int32)
    if described:
        edge_numbers[by_type] = number_edges(edges, layout.numbers, described, plain=plain)
    ids = graph.ids.take(_inverse(layout.numbers))
    edge_ids = None if graph.edge_ids is None else graph.edge_ids[_inverse(edge_numbers)]
    return CompressedGraph(
        label_sets=label_sets,
        edge_types=edge_types,
        grammar=layout.grammar,
        runs=layout.runs,
        read_ids=lambda: ids,
        node_properties=_renumbered(graph.node_properties, layout.numbers),
        edge_properties=_renumbered(graph.edge_properties, edge_numbers),
        metadata=graph.metadata,
        read_edge_ids=None if edge_ids is None else lambda: edge_ids,
    )


def _best_layout(edges: EdgeList, labels: Ints, terminal_count: int) -> _Layout:
    """The layout with the fewest runs: rules everywhere, rules on the labels that gained from them, or none.

    Rules can cost more than they save, because they split a label's nodes among symbols and so cut its fans apart.
    """
    with progress.task("Compressing", 3) as advance:

        def lay_out(derivation: Derivation) -> _Layout:
            numbers = number_nodes(edges, derivation)
            runs = cover(edges, numbers)
            advance(1)
            return _Layout(derivation.grammar, numbers, runs)

        best = lay_out(without_rules(labels, terminal_count))
        runs_without_rules = _runs_by_label(best)
        eligible = np.ones(terminal_count, np.bool_)
        for _ in range(2):
            derivation = find_rules(edges, labels, eligible)
            if not derivation.grammar.rule_count:
                break
            layout = lay_out(derivation)
            in_rules = derivation.grammar.instances[:terminal_count] > derivation.grammar.start_counts[:terminal_count]
            eligible = _runs_by_label(layout) <= runs_without_rules
            best = min(layout, best, key=lambda candidate: len(candidate.runs))
            del derivation, layout
            if eligible[in_rules].all():
                break
        return best


def _runs_by_label(layout: _Layout) -> Longs:
    """How many runs start or end in each terminal."""
    offsets = layout.grammar.label_offsets
    touching = np.zeros(offsets[-1], np.int32)
    for end in (layout.runs.source, layout.runs.target):
        np.add.at(touching, end, np.int32(1))
    return np.add.reduceat(touching, offsets[:-1], dtype=np.int64)


def _in_name_order(names: Sequence[Name], numbers: Ints) -> tuple[tuple[Name, ...], Ints]:
    """The names in use, sorted, and `numbers` as indexes into them."""
    in_use = np.zeros(len(names), np.bool_)
    in_use[numbers] = True
    used = sorted(np.flatnonzero(in_use).tolist(), key=names.__getitem__)
    rank = np.empty(len(names), np.int32)
    rank[used] = np.arange(len(used))
    return tuple(names[number] for number in used), rank[numbers]


def _types_with_properties(types: Ints, properties: Mapping[str, Property]) -> list[int]:
    found = np.zeros(types.max(initial=0) + 1, np.bool_)
    for column in properties.values():
        for part in column.parts:
            found[types[part.owners]] = True
    return [int(number) for number in np.flatnonzero(found)]


def _renumbered(properties: Mapping[str, Property], numbers: Ints) -> dict[str, Property]:
    return {key: properties[key].renumbered(numbers) for key in sorted(properties) if len(properties[key])}


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=np.int32)
    return inverse
