"""Finds the edges of a plain graph that rows describe, as `MERGE` and `update --delete` do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Mask
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Property
from ..base.value_codes import value_codes


class Described(NamedTuple):
    """Edges by the graph's own numbers for nodes and types, with -1 for one that it lacks."""

    source: AnyInts
    type: AnyInts
    target: AnyInts
    properties: Mapping[str, Property]  # their owners are the rows


def edges_like(graph: Graph, rows: Described, among: Mask | None = None) -> tuple[AnyInts, Mask]:
    """The edges that have the ends, the type and all the values of some row; and which rows describe an edge."""
    is_source, is_type = np.zeros(graph.node_count + 1, np.bool_), np.zeros(len(graph.edge_types) + 1, np.bool_)
    is_source[rows.source], is_type[rows.type] = True, True
    edges = np.flatnonzero(is_source[graph.source] & is_type[graph.edge_type] & (True if among is None else among))
    own, stored = np.arange(len(rows.source)), (graph.source, graph.edge_type, graph.target)
    ends = [np.concatenate([given, column[edges]]) for given, column in zip(rows[:3], stored, strict=True)]
    values = [
        np.concatenate(value_codes([(column, own), (graph.edge_properties.get(key), edges)], by_value=True))
        for key, column in rows.properties.items()
    ]
    is_described, is_found = np.zeros(len(edges), np.bool_), np.zeros(len(own), np.bool_)
    # A row says nothing about a key for which it has no value, so the rows with the same keys are matched together.
    kinds, first = group_rows([own * 0, *((column[own] >= 0).astype(np.int32) for column in values)])
    for kind, row in enumerate(first.tolist()):
        chosen = np.flatnonzero(kinds == kind)
        both = np.concatenate([chosen, len(own) + np.arange(len(edges))])
        groups = group_rows([column[both] for column in ends + [one for one in values if one[row] >= 0]])[0]
        asked, present = groups[: len(chosen)], groups[len(chosen) :]
        is_described |= np.isin(present, asked)
        is_found[chosen] = np.isin(asked, present)
    return edges[is_described], is_found


def type_numbers(graph: Graph, names: tuple[str, ...]) -> AnyInts:
    """The graph's number for each type, or -1."""
    numbers = {name: number for number, name in enumerate(graph.edge_types)}
    return np.array([numbers.get(name, -1) for name in names], np.int32)
