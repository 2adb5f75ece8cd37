"""Brings rows from gramsim, from Neo4j's driver and from the workload files into one form, to compare them as bags.

A node is {labels, properties}, a relationship {type, properties} and a path {nodes, relationships}.
"""

import hashlib
import json
from decimal import Decimal

from neo4j import graph


def lines_of(rows, *, unordered_lists=False, any_path=False):
    """A line of JSON for each row, sorted, with floats cut to ten digits.

    With `any_path`, a path counts only by its ends and its length, so that paths which tie are equal.
    """

    def form(value):
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            return float(f"{value:.10g}") + 0.0
        if isinstance(value, Decimal):
            return int(value)
        if isinstance(value, list | tuple):
            return sorted(map(form, value), key=json.dumps) if unordered_lists else list(map(form, value))
        fields = _fields(value)
        if {"labels", "properties"} <= fields.keys():
            return {"labels": sorted(fields["labels"]), "properties": present(fields["properties"])}
        if {"type", "properties"} <= fields.keys():
            return {"type": fields["type"], "properties": present(fields["properties"])}
        if fields.keys() == {"nodes", "relationships"}:
            nodes, links = ([form(part) for part in fields[key]] for key in ("nodes", "relationships"))
            return [nodes[0], nodes[-1], len(links)] if any_path else {"nodes": nodes, "relationships": links}
        return {key: form(fields[key]) for key in sorted(fields)}

    def present(properties):
        """An Arrow struct has a field for each key that any row has."""
        return {key: form(value) for key, value in sorted((properties or {}).items()) if value is not None}

    return sorted(json.dumps([form(v) for v in (row.values() if isinstance(row, dict) else row)]) for row in rows)


def digest(lines):
    """The `sha256` of the workload files."""
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _fields(value):
    if isinstance(value, graph.Node):
        return {"labels": value.labels, "properties": dict(value)}
    if isinstance(value, graph.Relationship):
        return {"type": value.type, "properties": dict(value)}
    if isinstance(value, graph.Path):
        return {"nodes": value.nodes, "relationships": value.relationships}
    return value
