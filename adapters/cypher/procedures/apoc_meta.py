"""APOC's descriptions of a graph. APOC takes samples; these count everything."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from ..catalog import Catalog
from ..functions.apoc.meta import META_TYPES
from ..values.frame import Execution
from .procedure import CONFIG, listing
from .schema import property_keys
from .statistics import Kinds, Statistics, by_label, statistics_of
from .virtual import virtual_graph

_NO_RULES = {"unique": False, "existence": False}


def _data(catalog: Catalog, run: Execution) -> Iterator[dict[str, Any]]:
    statistics = statistics_of(catalog)
    blank = {**_NO_RULES, "index": False, "count": 0, "left": 0, "right": 0, "other": [], "otherLabels": []}
    for element, types in (("relationship", _relationship_types(statistics)), ("node", _node_types(statistics))):
        for owner, found in types.items():
            for key, name in found.items():
                row = {"label": owner, "property": key, "type": name, "array": name == "LIST", "elementType": element}
                yield blank | row
    targets = _neighbours(statistics, outgoing=True)
    for (label, name), (nodes, outgoing, incoming) in statistics.degrees.items():
        link = blank | {"type": "RELATIONSHIP", "count": nodes, "array": outgoing > nodes}
        link |= {"left": outgoing // nodes, "right": incoming // nodes, "other": targets[label][name]}
        yield link | {"label": name, "property": label, "elementType": "relationship"}
        yield link | {"label": label, "property": name, "elementType": "node"}


def _schema(catalog: Catalog, run: Execution) -> list[tuple[Any]]:
    statistics, found = statistics_of(catalog), dict[str, Any]()
    described = {
        name: {key: {"type": kind, "array": kind == "LIST", "existence": False, "indexed": False} for key, kind in own}
        for name, own in ((name, types.items()) for name, types in _relationship_types(statistics).items())
    }
    targets, sources, counts = *(_neighbours(statistics, way) for way in (True, False)), by_label(statistics.nodes)
    for label, types in _node_types(statistics).items():
        links = {}
        for direction, others in (("in", sources[label]), ("out", targets[label])):  # APOC has one entry for a type
            for name, labels in others.items():
                count = statistics.label_links[(label, name, None) if direction == "out" else (None, name, label)]
                links[name] = {"direction": direction, "count": count, "labels": labels, "properties": described[name]}
        properties = {key: {"type": kind, "indexed": False, **_NO_RULES} for key, kind in types.items()}
        found[label] = {"type": "node", "count": counts[label], "labels": []}
        found[label] |= {"properties": properties, "relationships": links}
    for name, count in statistics.relationships.items():
        key = f"{name} (RELATIONSHIP)" if name in counts else name
        found[key] = {"type": "relationship", "count": count, "properties": described[name]}
    return [(found,)]


def _graph(catalog: Catalog, run: Execution) -> list[tuple[Any, ...]]:
    statistics = statistics_of(catalog)
    counts = statistics.label_links
    nodes = {label: {"name": label, "count": count} for label, count in by_label(statistics.nodes).items()}
    links = {
        (start, name, end): {
            "type": name,
            "count": counts[None, name, None],
            "out": counts[start, name, None],
            "in": counts[None, name, end],
        }
        for start, name, end in counts
        if start and end
    }
    return [virtual_graph(nodes, links)]


def _stats(catalog: Catalog, run: Execution) -> list[dict[str, Any]]:
    statistics = statistics_of(catalog)
    labels = by_label(statistics.nodes)
    stats = {
        "labelCount": len(labels),
        "relTypeCount": len(statistics.relationships),
        "propertyKeyCount": len(property_keys(catalog)),
        "nodeCount": sum(statistics.nodes.values()),
        "relCount": sum(statistics.relationships.values()),
        "labels": labels,
        "relTypes": {
            f"({f':{start}' if start else ''})-[:{name}]->({f':{end}' if end else ''})": count
            for (start, name, end), count in statistics.label_links.items()
            if not (start and end)
        },
    }
    return [stats | {"relTypesCount": statistics.relationships, "stats": stats}]


def _node_types(statistics: Statistics) -> dict[str, dict[str, str]]:
    found = defaultdict(list)
    for labels, kinds in statistics.node_properties.items():
        for label in labels:
            found[label].append(kinds)
    return {label: _commonest_types(found[label]) for label in sorted(found)}


def _relationship_types(statistics: Statistics) -> dict[str, dict[str, str]]:
    return {name: _commonest_types([kinds]) for name, kinds in statistics.relationship_properties.items()}


def _commonest_types(groups: Iterable[Kinds]) -> dict[str, str]:
    """APOC names one type for each key."""
    found = defaultdict[str, Counter[str]](Counter)
    for kinds in groups:
        for key, counts in kinds.items():
            for kind, count in counts.items():
                found[key]["LIST" if kind.endswith("[]") else META_TYPES[kind]] += count
    return {key: counts.most_common(1)[0][0] for key, counts in found.items()}


def _neighbours(statistics: Statistics, outgoing: bool) -> dict[str, dict[str, list[str]]]:
    """For each label and type, the labels at the other end."""
    found = defaultdict[str, dict[str, list[str]]](dict)
    for start, name, end in sorted(statistics.label_links, key=str):
        own, other = (start, end) if outgoing else (end, start)
        if own:
            found[own].setdefault(name, []).extend([other] if other else [])
    return found


META_PROCEDURES = (
    listing(
        "apoc.meta.data",
        "A row for each property and relationship type of each label, and for each property of each type.",
        "label:STRING property:STRING count:INTEGER unique:BOOLEAN index:BOOLEAN existence:BOOLEAN type:STRING "
        "array:BOOLEAN sample:LIST<ANY> left:INTEGER right:INTEGER other:LIST<STRING> otherLabels:LIST<STRING> "
        "elementType:STRING",
        _data,
        CONFIG,
    ),
    listing("apoc.meta.schema", "One map that describes each label and each type.", "value:MAP", _schema, CONFIG),
    listing(
        "apoc.meta.graph",
        "The labels and types as virtual nodes and relationships, with counts.",
        "nodes:LIST<NODE> relationships:LIST<RELATIONSHIP>",
        _graph,
        CONFIG,
    ),
    listing(
        "apoc.meta.stats",
        "The counts of nodes and relationships by label and type.",
        "labelCount:INTEGER relTypeCount:INTEGER propertyKeyCount:INTEGER nodeCount:INTEGER relCount:INTEGER "
        "labels:MAP relTypes:MAP relTypesCount:MAP stats:MAP",
        _stats,
    ),
    listing(
        "apoc.schema.nodes",
        "No rows, since a snapshot has no declared indexes or constraints.",
        "name:STRING label:ANY properties:LIST<STRING> status:STRING type:STRING failure:STRING "
        "populationProgress:FLOAT size:INTEGER valuesSelectivity:FLOAT userDescription:STRING",
        lambda catalog, run: (),
        CONFIG,
    ),
)
