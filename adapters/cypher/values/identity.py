"""What `id()` and `elementId()` give. Nodes and relationships are also ordered by their `id()`."""

from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Longs
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.properties import Part, Property
from ..catalog import VIRTUAL, Catalog
from .assemble import from_arrow
from .columns import Column, Entities, Nodes, Numbers
from .scalars import EvaluationError, Node, Relationship

_NEO4J_IDS: WeakKeyDictionary[CompressedGraph, Longs | None] = WeakKeyDictionary()
_ID_PARTS: WeakKeyDictionary[CompressedGraph, dict[str, tuple[Part, ...]]] = WeakKeyDictionary()


def id_of(entity: Node | Relationship) -> int:
    """Its id in the Neo4j database that it came from. Anything else has its number in the snapshot."""
    graph = entity.catalog.graph
    known = _node_ids(graph) if isinstance(entity, Node) else _relationship_ids(graph)
    return entity.number if known is None else int(known[entity.number])


def ids(entities: Entities) -> Numbers:
    """`id_of` each."""
    known = (_node_ids if isinstance(entities, Nodes) else _relationship_ids)(entities.catalog.graph)
    return Numbers(entities.numbers.astype(np.int64) if known is None else known[entities.numbers], entities.nulls())


def element_ids(entities: Entities) -> Column:
    """Neo4j's element ids. For other sources: a node's id, after its id space if there are several, and `id()`."""
    if isinstance(entities, Nodes):
        return from_arrow("string", _texts(entities))
    numbers = ids(entities)
    texts = buffers.arrow_of(numbers.values, numbers.nulls()).cast(buffers.TEXT)
    if prefix := _relationship_prefix(entities.catalog.graph):
        texts = buffers.call(
            "binary_join_element_wise", *buffers.strings_of([prefix]), texts, *buffers.strings_of([""])
        )
    return from_arrow("string", texts)


def node_with_id(catalog: Catalog, given: int | str) -> int:
    """The number of the node that has this id or element id."""
    for part in id_parts(catalog, "id" if type(given) is int else "elementid"):
        for number in part.index.within([part.pool.ranking.around(given)], catalog.nodes).indices().tolist():
            return int(number)
    raise EvaluationError(f"no node has the id {given!r}")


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


def _relationship_ids(graph: CompressedGraph) -> Longs | None:
    if graph.metadata.get("model") == VIRTUAL:
        return -1 - graph.node_count - np.arange(graph.edge_count)
    return graph.edge_ids if graph.edge_count else None


def _relationship_prefix(graph: CompressedGraph) -> str:
    """Since Neo4j 5, a node is `4:database:id` and a relationship `5:database:id`."""
    if graph.metadata.get("source", {}).get("kind") != "neo4j" or _relationship_ids(graph) is None:
        return ""
    parts = str(graph.ids.values[0].as_py()).split(":")
    return f"5:{parts[1]}:" if len(parts) == 3 else ""


def _node_ids(graph: CompressedGraph) -> Longs | None:
    if graph not in _NEO4J_IDS:
        found = None
        is_pulled = graph.metadata.get("source", {}).get("kind") == "neo4j"
        if (is_pulled or graph.metadata.get("model") == VIRTUAL) and graph.node_count:
            values = graph.ids.values
            if values.type != pa.int64():  # an element id ends in the id
                options = buffers.options("ReplaceSubstring", ".*:", "")
                values = buffers.call("replace_substring_regex", values, options=options).cast(pa.int64())
            found = buffers.numpy_of(values, np.int64)
        _NEO4J_IDS[graph] = found
    return _NEO4J_IDS[graph]
