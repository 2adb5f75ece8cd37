"""What `id()` and `elementId()` give. Nodes and relationships are also ordered by their `id()`."""

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Ints, Longs
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.properties import Property
from ..catalog import VIRTUAL, Catalog
from .assemble import from_arrow
from .columns import Column, Entities, Nodes, Numbers
from .scalars import EvaluationError, Node, Relationship


def id_of(entity: Node | Relationship) -> int:
    """Its id in the Neo4j database that it came from. Anything else has its number in the snapshot."""
    find = _node_ids if isinstance(entity, Node) else _relationship_ids
    return int(find(entity.catalog.graph, np.array([entity.number], np.int32))[0])


def ids(entities: Entities) -> Numbers:
    """`id_of` each."""
    find = _node_ids if isinstance(entities, Nodes) else _relationship_ids
    return Numbers(find(entities.catalog.graph, entities.numbers), entities.nulls())


def element_ids(entities: Entities) -> Column:
    """Neo4j's element ids. For other sources: a node's id, after its id space if there are several, and `id()`."""
    if isinstance(entities, Nodes):
        return from_arrow("string", _element_ids(entities.catalog.graph, entities.numbers))
    numbers = ids(entities)
    texts = buffers.arrow_of(numbers.values, numbers.nulls()).cast(buffers.TEXT)
    if prefix := _relationship_prefix(entities.catalog.graph):
        texts = buffers.call(
            "binary_join_element_wise", *buffers.strings_of([prefix]), texts, *buffers.strings_of([""])
        )
    return from_arrow("string", texts)


def node_with_id(catalog: Catalog, given: int | str) -> int:
    """The number of the node that has this id or element id."""
    for part in id_property(catalog, "id" if type(given) is int else "elementid").parts_among(catalog.nodes):
        for number in part.index.within([part.pool.ranking.around(given)], catalog.nodes).indices().tolist():
            return int(number)
    raise EvaluationError(f"no node has the id {given!r}")


def id_property(catalog: Catalog, function: str) -> Property:
    """Every node's `id` or `elementid` as if it were a property, so that it can be indexed."""
    graph = catalog.graph
    return graph.as_property(_element_ids if function != "id" else _serials if _has_serials(graph) else _numbers)


def _element_ids(graph: CompressedGraph, nodes: Ints) -> pa.Array:
    found = graph.ids_of(nodes)
    texts = found.values.cast(buffers.TEXT)
    if len(found.spaces) < 2 or graph.metadata.get("model") == "rdf":
        return texts
    spaces = buffers.take(buffers.strings_of(found.spaces), found.space)
    return buffers.call("binary_join_element_wise", spaces, texts, buffers.strings_of([":"])[0])


def _serials(graph: CompressedGraph, nodes: Ints) -> pa.Array:
    return buffers.arrow_of(graph.serials_of(nodes))


def _numbers(graph: CompressedGraph, nodes: Ints) -> pa.Array:
    return buffers.arrow_of(nodes.astype(np.int64))


def _node_ids(graph: CompressedGraph, nodes: Ints) -> Longs:
    return graph.serials_of(nodes) if _has_serials(graph) else nodes.astype(np.int64)


def _has_serials(graph: CompressedGraph) -> bool:
    return _is_pulled(graph) or graph.metadata.get("model") == VIRTUAL


def _relationship_ids(graph: CompressedGraph, edges: Ints) -> Longs:
    if graph.metadata.get("model") == VIRTUAL:
        return -1 - graph.node_count - edges.astype(np.int64)
    return graph.edge_ids_of(edges)


def _relationship_prefix(graph: CompressedGraph) -> str:
    """Since Neo4j 5, a node is `4:database:id` and a relationship `5:database:id`."""
    base = graph.base
    if not _is_pulled(graph) or not graph.counts[1] or (base.edge_count and base.edge_ids is None):
        return ""
    parts = str(graph.ids_of(np.zeros(1, np.int32)).values[0].as_py()).split(":")
    return f"5:{parts[1]}:" if len(parts) == 3 else ""


def _is_pulled(graph: CompressedGraph) -> bool:
    return bool(graph.metadata.get("source", {}).get("kind") == "neo4j")
