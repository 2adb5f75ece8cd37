"""Resolves the label, type and property names of a query on one graph."""

from collections.abc import Collection, Sequence
from functools import reduce
from itertools import compress

import numpy as np

from ...grammar_engine.base.array_cache import lazy
from ...grammar_engine.base.arrays import Mask
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.caches import BoundedDict
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from .syntax.tree import Labels

VIRTUAL = "virtual"
"""The `model` of a graph that a procedure made up to picture a schema."""


class Catalog:
    """A property graph's names, as they are. A subclass may show a graph under other names."""

    def __init__(self, graph: CompressedGraph) -> None:
        self.graph, self.is_virtual = graph, graph.metadata.get("model") == VIRTUAL
        self._nodes_with: BoundedDict[Labels, Bitset] = BoundedDict(256, 64 << 20)

    @property
    def node_count(self) -> int:
        """The size of a set of nodes. Not every number below it need be a node."""
        return self.graph.node_count

    @property
    def nodes(self) -> Bitset:
        """The nodes that Cypher sees."""
        return self.graph.all_nodes

    def label_sets_with(self, label: str) -> Sequence[int]:
        """The numbers of the label sets that hold `label`; none if it is unknown."""
        return self.graph.label_sets_with.get(label, ())

    def types_named(self, name: str) -> Sequence[int]:
        """The numbers of the edge types that `name` stands for; none if it is unknown."""
        number = self.graph.type_numbers.get(name)
        return () if number is None else (number,)

    def types_with(self, types: Labels | None) -> tuple[int, ...] | None:
        """The numbers of the edge types that satisfy a type expression; None for no expression."""
        if types is None:
            return None
        if types.operator == "name":
            return tuple(self.types_named(types.name))
        return tuple(np.flatnonzero(self.type_mask(types)).tolist())

    def edges_of(self, types: tuple[int, ...] | None, hops: bool = True) -> Bitset | None:
        """The only edges of these types that Cypher sees; None for all. Without `hops`, both ends are in `nodes`."""
        return None

    def edges_with(self, types: tuple[int, ...] | None) -> Bitset:
        """The edges of these types, or of any."""
        typed = self.graph.edges_with(range(len(self.graph.edge_types)) if types is None else types)
        visible = self.edges_of(types)
        return typed if visible is None else typed & visible

    def node_property(self, key: str) -> Property | None:
        return self.graph.node_properties.get(key)

    def edge_property(self, key: str) -> Property | None:
        return self.graph.edge_properties.get(key)

    def labels_of(self, label_set: int) -> Sequence[str]:
        """What `labels()` gives for a node with this label set: in the source's order, and else by name."""
        ranks = self._label_ranks
        return sorted(self.graph.label_sets[label_set], key=lambda label: ranks.get(label, len(ranks)))

    def type_name(self, edge_type: int) -> str:
        """What `type()` gives for an edge of this type."""
        return self.graph.edge_types[edge_type]

    def label_names(self) -> Collection[str]:
        """The labels that some node has."""
        counts = self.graph.label_set_counts.tolist()
        return {label: None for labels in compress(self.graph.label_sets, counts) for label in labels}.keys()

    def type_names(self) -> Collection[str]:
        """The types that some relationship has."""
        return list(compress(self.graph.edge_types, self.graph.runs.type_counts.tolist()))

    def node_keys(self) -> Collection[str]:
        return self.graph.node_properties.keys()

    def edge_keys(self) -> Collection[str]:
        return self.graph.edge_properties.keys()

    def label_set_mask(self, labels: Labels) -> Mask:
        """Which label sets satisfy a label expression."""
        return self._mask(labels, of_types=False)

    def type_mask(self, types: Labels) -> Mask:
        """Which edge types satisfy a type expression."""
        return self._mask(types, of_types=True)

    def nodes_with(self, labels: Labels | None) -> Bitset:
        """The nodes that satisfy a label expression."""
        if labels is None:
            return self.nodes
        found = self._nodes_with.get(labels)
        if found is None:
            is_name = labels.operator == "name"
            found = self.graph.nodes_of(
                self.label_sets_with(labels.name) if is_name else np.flatnonzero(self.label_set_mask(labels))
            )
            found = self._visible(found)
            self._nodes_with.put(labels, found, found.size // 8)
        return found

    def _visible(self, nodes: Bitset) -> Bitset:
        return nodes

    @lazy
    def _label_ranks(self) -> dict[str, int]:
        return {label: rank for rank, label in enumerate(self.graph.metadata.get("label_order", ()))}

    def _mask(self, labels: Labels, of_types: bool) -> Mask:
        masks = [self._mask(operand, of_types) for operand in labels.operands]
        if labels.operator == "!":
            return ~masks[0]
        if masks:
            return reduce(np.logical_and if labels.operator == "&" else np.logical_or, masks)
        names = self.graph.edge_types if of_types else self.graph.label_sets
        if labels.operator == "%":
            return np.array([of_types or len(found) > 0 for found in names], np.bool_)
        mask = np.zeros(len(names), np.bool_)
        mask[list((self.types_named if of_types else self.label_sets_with)(labels.name))] = True
        return mask
