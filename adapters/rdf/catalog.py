"""RDF as Cypher sees it: resources as nodes, classes as labels, predicates as types, literals as properties."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints, Longs, Mask, offsets_of, spread
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.graph.runs import DIAGONAL, FAN_OUT
from ...loaders.rdf.model import BLANK, IRI
from ..cypher.catalog import Catalog
from .literal_values import property_of
from .names import Names

URI_KEY = "uri"
"""The property that holds a resource's own IRI, or `_:` and its label."""


class RdfCatalog(Catalog):
    """Look-ups raise QueryError for a local name that several IRIs share."""

    def __init__(self, graph: CompressedGraph) -> None:
        super().__init__(graph)
        self._prefixes = graph.metadata.get("prefixes", {})
        self._read: dict[str, Property] = {}

    @property
    def nodes(self) -> Bitset:
        return self._resources

    def label_sets_with(self, label: str) -> Sequence[int]:
        iri = self._classes.iri_of(label)
        return () if iri is None else self.graph.label_sets_with[iri]

    def types_named(self, name: str) -> Sequence[int]:
        iri = self._links.iri_of(name)
        return () if iri is None else (self.graph.type_numbers[iri],)

    def edges_of(self, types: tuple[int, ...] | None, hops: bool = True) -> Bitset | None:
        if not hops:
            return None
        with_literals = self._literal_counts if types is None else self._literal_counts[list(types)]
        return self._edges_to_resources if with_literals.any() else None

    def node_property(self, key: str) -> Property | None:
        if key == URI_KEY:
            return self._uris
        iri = self._attributes.iri_of(key)
        if iri is not None and iri not in self._read:
            subjects, objects = self.graph.runs.ends_of(self._edges_of_types([self.graph.type_numbers[iri]]))
            literal = self._is_literal[objects]
            self._read[iri] = property_of(self.graph.ids, subjects[literal], objects[literal])
        return None if iri is None else self._read[iri]

    def labels_of(self, label_set: int) -> Sequence[str]:
        names = self._classes.shortest
        return sorted(names[iri] for iri in self.graph.label_sets[label_set] if iri in names)

    def type_name(self, edge_type: int) -> str:
        iri = self.graph.edge_types[edge_type]
        return self._links.shortest.get(iri, iri)

    def label_names(self) -> Collection[str]:
        return self._classes.shortest.values()

    def type_names(self) -> Collection[str]:
        return self._links.shortest.values()

    def node_keys(self) -> Collection[str]:
        return [URI_KEY, *self._attributes.shortest.values()]

    def _visible(self, nodes: Bitset) -> Bitset:
        return nodes & self._resources

    @cached_property
    def _is_literal(self) -> Mask:
        ids = self.graph.ids
        return np.array([space not in (IRI, BLANK) for space in ids.spaces], np.bool_)[ids.space]

    @cached_property
    def _resources(self) -> Bitset:
        return Bitset.of_mask(~self._is_literal)

    @cached_property
    def _uris(self) -> Property:
        nodes = self._resources.indices()
        ids = self.graph.ids.take(nodes)
        blank = np.array([space == BLANK for space in ids.spaces], np.bool_)[ids.space]
        texts = pc.if_else(blank, pc.binary_replace_slice(ids.values, 0, 0, "_:"), ids.values)
        return Property.of([("string", nodes, texts)])

    @cached_property
    def _literal_counts(self) -> Longs:
        """For each predicate, how many of its objects are literals. It is counted on the runs."""
        runs, before = self.graph.runs, offsets_of(self._is_literal.view(np.int8))
        shape = np.repeat(np.arange(len(runs.blocks) - 1) % 4, np.diff(runs.blocks))
        span = np.where(np.isin(shape, (DIAGONAL, FAN_OUT)), runs.length, 1)
        counts = (before[runs.target + span] - before[runs.target]) * (runs.length // span)
        return np.diff(offsets_of(counts)[runs.blocks[::4]])

    @cached_property
    def _edges_to_resources(self) -> Bitset:
        offsets, count = self.graph.runs.type_offsets, self.graph.edge_count
        pure = self._literal_counts == 0
        mixed = self._edges_of_types(np.flatnonzero(~pure & (self._literal_counts < np.diff(offsets))).tolist())
        kept = mixed[~self._is_literal[self.graph.runs.ends_of(mixed)[1]]]
        return Bitset.of_ranges(offsets[:-1][pure], offsets[1:][pure], count) | Bitset.of(kept, count)

    @cached_property
    def _classes(self) -> Names:
        used = np.unique(self.graph.label_sets_of(self._resources.indices()))
        return Names("label", (iri for number in used for iri in self.graph.label_sets[number]), self._prefixes)

    @cached_property
    def _links(self) -> Names:
        used = np.flatnonzero(self._literal_counts < np.diff(self.graph.runs.type_offsets))
        return Names("relationship type", (self.graph.edge_types[number] for number in used), self._prefixes)

    @cached_property
    def _attributes(self) -> Names:
        iris = (self.graph.edge_types[number] for number in np.flatnonzero(self._literal_counts))
        return Names("property", iris, self._prefixes, reserved=[URI_KEY])

    def _edges_of_types(self, types: list[int]) -> Ints | Longs:
        offsets = self.graph.runs.type_offsets
        return spread(offsets[:-1][types], np.diff(offsets)[types])
