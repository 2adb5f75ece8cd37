"""The plain graph: what every loader gives, the compressor takes and every exporter writes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ..base.arrays import AnyInts, Ints, Longs
from .properties import Property


@dataclass(frozen=True, eq=False)
class Ids:
    """What the source calls each node. An id is unique within its space; a source without spaces has the one space "".

    In RDF the id is a term's text, and the space says what kind of term it is: `iri`, `blank`, `@` and a language
    tag, or `^^` and a datatype IRI.
    """

    values: pa.Array  # large_string, or int64 where the source's ids are numbers
    spaces: tuple[str, ...]
    space: Ints  # for each node, an index into `spaces`

    def take(self, nodes: AnyInts) -> "Ids":
        """The ids of `nodes`, in that order."""
        return Ids(self.values.take(nodes), self.spaces, self.space[nodes])


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and edges, each numbered from 0. Parallel edges and self-loops are allowed."""

    label_sets: tuple[tuple[str, ...], ...]  # distinct, each sorted; () for no label
    node_label_set: Ints  # for each node, an index into `label_sets`
    ids: Ids
    edge_types: tuple[str, ...]  # distinct
    edge_type: Ints  # for each edge, an index into `edge_types`
    source: Ints
    target: Ints
    node_properties: Mapping[str, Property] = field(default_factory=dict)
    edge_properties: Mapping[str, Property] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """JSON that the store keeps: `model` ("rdf", or absent), `source` (how to read it again), `prefixes`, and
    `label_order` (the labels in the order in which the source lists a node's)."""
    edge_ids: Longs | None = None  # what the source calls each edge, if it numbers them

    @property
    def node_count(self) -> int:
        return len(self.node_label_set)

    @property
    def edge_count(self) -> int:
        return len(self.source)
