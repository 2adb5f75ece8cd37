"""Virtual nodes and relationships, which picture a graph's schema. They belong to a small graph of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import as_ints
from ....grammar_engine.graph.plain import Graph, Ids
from ....grammar_engine.graph.properties import Property
from ..catalog import VIRTUAL, Catalog
from ..values.scalars import Node, Relationship

Properties = dict[str, Any]


def virtual_graph(
    nodes: Mapping[str, Properties], links: Mapping[tuple[str, str, str], Properties]
) -> tuple[list[Node], list[Relationship]]:
    """A node for each label, and a relationship for each (label, type, label). Their ids are negative, as in Neo4j."""
    from ....grammar_engine.compression.compress import compress

    numbers = {label: number for number, label in enumerate(nodes)}
    types = {name: number for number, name in enumerate({name: None for _, name, _ in links})}
    graph = Graph(
        label_sets=tuple((label,) for label in nodes),
        node_label_set=as_ints(np.arange(len(nodes))),
        ids=Ids(buffers.arrow_of(-1 - np.arange(len(nodes))), ("",), np.zeros(len(nodes), np.int32)),
        edge_types=tuple(types),
        edge_type=as_ints([types[name] for _, name, _ in links]),
        source=as_ints([numbers[start] for start, _, _ in links]),
        target=as_ints([numbers[end] for _, _, end in links]),
        node_properties=_columns(list(nodes.values())),
        edge_properties=_columns(list(links.values())),
        metadata={"model": VIRTUAL},
    )
    catalog = Catalog(compress(graph, plain=True))
    return [Node(catalog, n) for n in range(len(nodes))], [Relationship(catalog, n) for n in range(len(links))]


def _columns(rows: Sequence[Properties]) -> dict[str, Property]:
    keys = rows[0] if rows else ()
    return {key: Property.from_python(range(len(rows)), [row[key] for row in rows]) for key in keys}
