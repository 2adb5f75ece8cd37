"""What `id()` and `elementId()` give. Nodes and relationships are also ordered by their `id()`."""

from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Longs
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.properties import Part, Property
from ..catalog import Catalog
from .assemble import from_arrow
from .columns import Column, Entities, Nodes, Numbers
from .scalars import Node, Relationship

_NEO4J_IDS: WeakKeyDictionary[CompressedGraph, Longs | None] = WeakKeyDictionary()
_ID_PARTS: WeakKeyDictionary[CompressedGraph, dict[str, tuple[Part, ...]]] = WeakKeyDictionary()


def id_of(entity: Node | Relationship) -> int:
    """A node's id in the Neo4j database that it came from. Anything else has its number in the snapshot."""
    known = _neo4j_ids(entity.catalog.graph) if isinstance(entity, Node) else None
    return entity.number if known is None else int(known[entity.number])


def ids(entities: Entities) -> Numbers:
    """`id_of` each."""
    known = _neo4j_ids(entities.catalog.graph) if isinstance(entities, Nodes) else None
    return Numbers(entities.numbers.astype(np.int64) if known is None else known[entities.numbers], entities.nulls())


def element_ids(entities: Entities) -> Column:
    """A node's id in its source, after its id space if the source has several; a relationship's number."""
    if not isinstance(entities, Nodes):
        return from_arrow("string", buffers.arrow_of(entities.numbers, entities.nulls()).cast(buffers.TEXT))
    return from_arrow("string", _texts(entities))


def id_parts(catalog: Catalog, function: str) -> tuple[Part, ...]:
    """Every node's `id` or `elementid` as if it were a property, so that it can be indexed."""
    known = _ID_PARTS.setdefault(catalog.graph, {})
    if function not in known:
        nodes = Nodes(catalog, np.arange(catalog.graph.node_count, dtype=np.int32))
        piece = ("integer", buffers.arrow_of(ids(nodes).values)) if function == "id" else ("string", _texts(nodes))
        known[function] = Property.of([(piece[0], nodes.numbers, piece[1])]).parts
    return known[function]


def _texts(nodes: Nodes) -> pa.Array:
    graph = nodes.catalog.graph
    texts = buffers.take(graph.ids.values, nodes.numbers).cast(buffers.TEXT)
    if len(graph.ids.spaces) < 2 or graph.metadata.get("model") == "rdf":
        return texts
    spaces = buffers.take(buffers.strings_of(graph.ids.spaces), graph.ids.space[nodes.numbers])
    return buffers.call("binary_join_element_wise", spaces, texts, buffers.strings_of([":"])[0])


def _neo4j_ids(graph: CompressedGraph) -> Longs | None:
    if graph not in _NEO4J_IDS:
        found = None
        if graph.metadata.get("source", {}).get("kind") == "neo4j" and graph.node_count:
            values = graph.ids.values
            if values.type != pa.int64():  # an element id ends in the id
                options = buffers.options("ReplaceSubstring", ".*:", "")
                values = buffers.call("replace_substring_regex", values, options=options).cast(pa.int64())
            found = buffers.numpy_of(values, np.int64)
        _NEO4J_IDS[graph] = found
    return _NEO4J_IDS[graph]
