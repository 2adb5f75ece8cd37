"""Sends property values to the server as parameters, exactly.

The driver's temporal classes would alter some values, so those travel as maps of numbers and the server builds them.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from neo4j.vector import Vector

from ...grammar_engine.base.arrays import AnyInts
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.values.text import format_offset
from ...loaders.neo4j.batches import BATCH_BYTES

BATCH_ROWS = 10_000

_SINCE = "duration({seconds: v.seconds, nanoseconds: v.nanoseconds})"
_CLOCK = "localtime('00:00') + duration({nanoseconds: v.nanoseconds})"
_BUILDERS = {
    "date": "date('1970-01-01') + duration({days: v.days})",
    "localtime": _CLOCK,
    "time": f"time({{time: {_CLOCK}, timezone: v.timezone}})",
    "localdatetime": f"localdatetime('1970-01-01T00:00') + {_SINCE}",
    # Not `epochSeconds`, which overflows without an error in far years.
    "datetime": f"datetime({{datetime: datetime('1970-01-01T00:00Z') + {_SINCE}, timezone: v.timezone}})",
    "duration": "duration({months: v.months, days: v.days, seconds: v.seconds, nanoseconds: v.nanoseconds})",
    "point": "CASE WHEN v.z IS NULL THEN point({srid: v.srid, x: v.x, y: v.y}) "
    "ELSE point({srid: v.srid, x: v.x, y: v.y, z: v.z}) END",
}


def parameter_list(values: Property, owners: AnyInts) -> list[Any]:
    """Each owner's value, or None, in the form that `value_expression` expects."""
    found = np.full(len(owners), None, object)
    for part in values.parts:
        positions = part.positions(owners)
        held = np.flatnonzero(positions >= 0)
        found[held] = np.fromiter(_sendable(part.kind, part.values.take(positions[held])), object, len(held))
    listed: list[Any] = found.tolist()
    return listed


def value_expression(values: Property, sent: str) -> str:
    """The Cypher expression for a value, given the expression `sent` for one item of its `parameter_list`."""
    kinds = _built_kinds(values)
    if not kinds:
        return sent
    built = "CASE v.kind " + " ".join(f"WHEN '{kind}' THEN {_BUILDERS[kind]}" for kind in kinds) + " END"
    of_list = f"CASE WHEN v[0] IS :: MAP NOT NULL THEN [v IN v | {built}] ELSE v END"
    cases = f"WHEN v IS :: MAP NOT NULL THEN {built} WHEN v IS :: LIST<ANY> NOT NULL THEN {of_list}"
    return f"[v IN [{sent}] | CASE {cases} ELSE v END][0]"


def is_plain(values: Property) -> bool:
    """Whether the values can be stored just as they are sent."""
    return not _built_kinds(values)


def batch_rows(properties: list[Property]) -> int:
    """How many rows of these properties one transaction should take."""
    size = sum(part.values.nbytes for values in properties for part in values.parts)
    rows = max(map(len, properties), default=0)
    return max(1, min(BATCH_ROWS, BATCH_BYTES * rows // size)) if size else BATCH_ROWS


def listed(values: pa.Array) -> list[Any]:
    """Like `to_pylist` for numbers or text without nulls, and quicker."""
    items: list[Any] = values.to_numpy(zero_copy_only=False).tolist()
    return items


def _built_kinds(values: Property) -> list[str]:
    return sorted({part.kind.removesuffix("[]") for part in values.parts} & _BUILDERS.keys())


def _sendable(kind: str, values: pa.Array) -> list[Any]:
    item = kind.removesuffix("[]")
    if item == "vector":
        return [Vector(value["data"], value["element"]) for value in values.to_pylist()]
    if item not in _BUILDERS:
        return listed(values) if item == kind else values.to_pylist()
    if item == kind:
        return [_tagged(item, fields) for fields in values.to_pylist()]
    return [[_tagged(item, fields) for fields in items] for items in values.to_pylist()]


def _tagged(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    fields["kind"] = kind
    if "offset" in fields:
        fields["timezone"] = fields.get("zone") or format_offset(fields["offset"])
    return fields
