"""The `db.` procedures that list a graph's names and describe its schema."""

from collections.abc import Iterator
from typing import Any

from ..catalog import Catalog
from ..values.frame import Execution
from .procedure import listing
from .statistics import Kinds, by_label, statistics_of
from .virtual import virtual_graph

_JAVA_NAMES = {
    "integer": "Long",
    "float": "Double",
    "bytes": "ByteArray",
    "datetime": "DateTime",
    "localtime": "LocalTime",
    "localdatetime": "LocalDateTime",
}


def property_keys(catalog: Catalog) -> list[str]:
    return sorted({*catalog.node_keys(), *catalog.edge_keys()})


def _visualization(catalog: Catalog, run: Execution) -> list[tuple[Any, ...]]:
    statistics = statistics_of(catalog)
    nodes = {label: {"name": label, "indexes": [], "constraints": []} for label in by_label(statistics.nodes)}
    links = {(start, name, end): {"name": name} for start, name, end in statistics.label_links if start and end}
    return [virtual_graph(nodes, links)]


def _node_types(catalog: Catalog, run: Execution) -> Iterator[tuple[Any, ...]]:
    statistics = statistics_of(catalog)
    for labels, kinds in statistics.node_properties.items():
        for row in _property_rows(kinds, statistics.nodes[labels]):
            yield "".join(f":`{label}`" for label in labels), list(labels), *row


def _relationship_types(catalog: Catalog, run: Execution) -> Iterator[tuple[Any, ...]]:
    statistics = statistics_of(catalog)
    for name, kinds in statistics.relationship_properties.items():
        for row in _property_rows(kinds, statistics.relationships[name]):
            yield f":`{name}`", *row


def _property_rows(kinds: Kinds, owners: int) -> list[tuple[Any, ...]]:
    rows = [(key, list(map(_java_name, counts)), counts.total() == owners) for key, counts in kinds.items()]
    return rows or [(None, None, False)]


def _java_name(kind: str) -> str:
    item = kind.removesuffix("[]")
    return _JAVA_NAMES.get(item, item.capitalize()) + "Array" * (item != kind)


SCHEMA_PROCEDURES = (
    listing(
        "db.labels",
        "The labels in the snapshot.",
        "label:STRING",
        lambda catalog, run: zip(sorted(catalog.label_names())),
    ),
    listing(
        "db.relationshipTypes",
        "The relationship types in the snapshot.",
        "relationshipType:STRING",
        lambda catalog, run: zip(sorted(catalog.type_names())),
    ),
    listing(
        "db.propertyKeys",
        "The property keys in the snapshot.",
        "propertyKey:STRING",
        lambda catalog, run: zip(property_keys(catalog)),
    ),
    listing(
        "db.schema.visualization",
        "A virtual node for each label, and a virtual relationship wherever a type joins two labels.",
        "nodes:LIST<NODE> relationships:LIST<RELATIONSHIP>",
        _visualization,
    ),
    listing(
        "db.schema.nodeTypeProperties",
        "The properties of the nodes with each set of labels.",
        "nodeType:STRING nodeLabels:LIST<STRING> propertyName:STRING propertyTypes:LIST<STRING> mandatory:BOOLEAN",
        _node_types,
    ),
    listing(
        "db.schema.relTypeProperties",
        "The properties of the relationships of each type.",
        "relType:STRING propertyName:STRING propertyTypes:LIST<STRING> mandatory:BOOLEAN",
        _relationship_types,
    ),
)
