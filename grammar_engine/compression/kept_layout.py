"""Lays a slightly changed graph out as it was before, which spares the search for rules and for an order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Ints, as_ints
from ..base.relational import order_by_group
from ..graph.compressed import CompressedGraph
from ..graph.grammar import Grammar
from ..graph.plain import Graph

_OLD_IN_START_RULE, _NEW, _OLD_IN_RULES = range(3)


@dataclass(frozen=True)
class KeptLayout:
    """The grammar of the earlier graph. The old nodes keep their order, and new ones join the start rule."""

    grammar: Grammar
    label_sets: Sequence[tuple[str, ...]]
    edge_types: Sequence[str]

    @staticmethod
    def of(earlier: CompressedGraph, graph: Graph, *, has_removals: bool) -> "KeptLayout | None":
        """None if the change may have broken an instance of a rule. `graph` has the old nodes first, in order."""
        grammar = earlier.grammar
        if grammar.rule_count:
            numbers = {labels: number for number, labels in enumerate(graph.label_sets)}
            before = as_ints([numbers.get(labels, -1) for labels in earlier.label_sets])
            before = before.repeat(np.diff(grammar.label_offsets))
            if has_removals or not np.array_equal(before, graph.node_label_set[: len(before)]):
                return None
        return KeptLayout(grammar, earlier.label_sets, earlier.edge_types)

    def fitted(
        self, label_sets: Sequence[tuple[str, ...]], edge_types: Sequence[str], labels: Ints
    ) -> tuple[Grammar, Ints]:
        """The grammar for these sorted names, and the nodes in its order. `labels` has each node's label set."""
        old, count = self.grammar, len(label_sets)
        places = np.full(len(labels), _NEW, np.int32)
        children, rule_edges, rule_counts = old.children, old.rule_edges, old.start_counts[old.terminal_count :]
        if old.rule_count:
            in_start = old.start_counts[: old.terminal_count]
            lengths = np.column_stack([in_start, np.diff(old.label_offsets) - in_start]).ravel()
            places[: lengths.sum()] = np.tile([_OLD_IN_START_RULE, _OLD_IN_RULES], len(in_start)).repeat(lengths)
            symbols = np.append(_places(self.label_sets, label_sets), count + np.arange(old.rule_count))
            children, rule_edges = as_ints(symbols[children]), rule_edges.copy()
            rule_edges[:, 2] = _places(self.edge_types, edge_types)[rule_edges[:, 2]]
        order, offsets = order_by_group(3 * labels + places, 3 * count)
        start_counts = np.append(offsets[_OLD_IN_RULES::3] - offsets[:-1:3], rule_counts)
        return Grammar(children, as_ints(start_counts), rule_edges), order


def _places(names: Sequence[object], among: Sequence[object]) -> Ints:
    numbers = {name: number for number, name in enumerate(among)}
    return as_ints([numbers[name] for name in names])
