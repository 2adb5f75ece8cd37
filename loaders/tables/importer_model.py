"""Reads the model that the Neo4j Data Importer saves beside its tables, as a mapping."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...grammar_engine.base.errors import SourceError
from ..base.header import EDGES, NODES
from ..base.text import open_utf8
from .mapping import Entry, Key, TableMapping

_LARGEST = 32 << 20
_MARKS = ("dataModel", "graphMappingRepresentation")

Field = tuple[str, str, str]
"""A property's key, its type and its column."""


def model_in(path: Path) -> dict[str, Any] | None:
    """The JSON in this file, if it is a model."""
    with open_utf8(path, "latin-1") as stream:
        start = stream.read(1 << 20)
    if not any(f'"{mark}"'.encode() in start for mark in _MARKS):
        return None
    with open_utf8(path) as stream:
        try:
            document = json.loads(stream.read(_LARGEST))
        except (ValueError, RecursionError):
            return None
    return document if isinstance(document, dict) and is_model(document) else None


def is_model(document: Mapping[str, Any]) -> bool:
    """Whether this is a model of any version."""
    return any(isinstance(document.get(mark), dict) for mark in _MARKS)


def parse_model(document: Mapping[str, Any], source: str) -> TableMapping:
    """The nodes and relationships of the model that have a table. One that is only drawn gives nothing."""
    model = document.get("dataModel", document)
    try:
        entries = tuple(_by_position(model) if "graphModel" in model else _by_reference(model) if model else ())
        names = [name for entry in entries for key in entry.keys for name in (key.space, *key.columns)]
        names += [
            name for one in entries for name in (one.name, *one.tables, *one.types, *(one.properties or {}).values())
        ]
        if not all(isinstance(name, str) for name in names):
            raise TypeError("a name is not text")
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise SourceError(f"is a Data Importer model that gramsim cannot follow: {reason}", source) from None
    return TableMapping(source, entries, is_model=True)


def _by_position(model: Any) -> Iterator[Entry]:
    """Versions before 1.0, which list the columns in the order of the properties."""
    schemas, mappings = model["graphModel"]["nodeSchemas"], model["mappingModel"]

    def fields(schema: Any, mapping: Any) -> dict[str, Field]:
        pairs = zip(schema["properties"], mapping["mappings"], strict=False)
        return {
            one["identifier"]: (one["property"], one["type"], to["field"])
            for one, to in pairs
            if to and to.get("field")
        }

    for mapping in mappings["nodeMappings"].values():
        if mapping.get("fileSchema"):
            schema = schemas[mapping["nodeSchema"]]
            labels = [schema["label"], *schema.get("additionLabels", ())]
            yield _nodes(mapping["fileSchema"], labels, fields(schema, mapping), schema["key"]["properties"])
    for mapping in mappings["relationshipMappings"].values():
        if mapping.get("fileSchema"):
            schema = model["graphModel"]["relationshipSchemas"][mapping["relationshipSchema"]]
            ends = [
                Key(
                    tuple(to["field"] for to in mapping[f"{end}Mappings"]), schemas[schema[f"{end}NodeSchema"]]["label"]
                )
                for end in ("source", "target")
            ]
            yield _entry(EDGES, mapping["fileSchema"], schema["type"], ends, fields(schema, mapping))


def _by_reference(model: Any) -> Iterator[Entry]:
    """Versions from 1.0 on, whose parts refer to each other by `$id`."""
    parts, mappings = dict(_identified(model)), model["graphMappingRepresentation"]

    def part(reference: Any) -> Any:
        return parts[reference["$ref"]]

    def table(mapping: Any) -> Any:
        named = mapping.get("tableSchema") or mapping.get("fileSchema")
        return mapping.get("tableName") or (part(named)["name"] if isinstance(named, dict) else named)

    def column(mapping: Any) -> Any:
        return mapping.get("fieldName") or part(mapping["field"])["name"]

    def fields(mapping: Any) -> dict[str, Field]:
        return {
            one["property"]["$ref"]: (part(one["property"])["token"], _type(part(one["property"])["type"]), column(one))
            for one in mapping["propertyMappings"]
        }

    def labels(node: Any) -> list[str]:
        return [part(label)["token"] for label in part(node)["labels"]]

    def end(mapping: Any, side: str) -> Key:
        node, several = part(mapping["relationship"])[side], mapping.get(f"{side}Mappings")
        if several is None:
            return Key((column(mapping[f"{side}Mapping"]),), labels(node)[0])
        columns = [*several.values()] if len(several) == 1 else [several[key] for key in keys[node["$ref"]]]
        return Key(tuple(columns), labels(node)[0])

    keys = {
        one["node"]["$ref"]: [key["$ref"] for key in one.get("keyProperties") or [one["keyProperty"]]]
        for one in model["graphSchemaExtensionsRepresentation"]["nodeKeyProperties"]
    }
    for mapping in filter(table, mappings["nodeMappings"]):
        yield _nodes(table(mapping), labels(mapping["node"]), fields(mapping), keys.get(mapping["node"]["$ref"], []))
    for mapping in filter(table, mappings["relationshipMappings"]):
        name = part(part(mapping["relationship"])["type"])["token"]
        yield _entry(EDGES, table(mapping), name, [end(mapping, "from"), end(mapping, "to")], fields(mapping))


def _identified(model: Any) -> Iterator[tuple[str, Any]]:
    waiting = [model]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict) and "$id" in value:
            yield f"#{value['$id']}", value
        waiting += value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def _type(given: Any) -> str:
    if isinstance(given, dict):
        return (
            _type(given.get("items", "float")) + "[]" if given["type"] in ("array", "vector") else _type(given["type"])
        )
    return str(given).lower().replace("zoned", "").replace(" ", "").replace("_", "")


def _nodes(table: str, labels: list[str], fields: dict[str, Field], key: list[str]) -> Entry:
    if not key or not set(key) <= fields.keys():
        raise ValueError(f"no column gives the ID of {labels[0]}")
    return _entry(NODES, table, ":".join(labels), [Key(tuple(fields[one][2] for one in key), labels[0])], fields)


def _entry(side: str, table: str, name: str, keys: list[Key], fields: dict[str, Field]) -> Entry:
    """The Data Importer merges nodes with one id, and relationships of one type with the same ends."""
    if not all(key.columns for key in keys):
        raise ValueError(f"no column gives an end of {name}")
    properties = {key: column for key, _, column in fields.values()}
    types = {key: str(kind) for key, kind, _ in fields.values()}
    return Entry(side, (table,), name, tuple(keys), None, properties, types, distinct=True, is_optional=True)
