"""Sends property values to the server as parameters, exactly.

The driver's temporal classes would alter some values, so those travel as maps of numbers and the server builds them.
Each value of such a column is a map that names its kind, because Neo4j 4.4 cannot test a value's type.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from neo4j.vector import Vector

from ...grammar_engine.base.arrays import AnyInts, Longs
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.values.text import format_offset

# In two parts, because Neo4j 4.4 takes the seconds through a float.
_SINCE = (
    "(duration({seconds: v.seconds / 1024 * 1024}) + duration({seconds: v.seconds % 1024, nanoseconds: v.nanoseconds}))"
)
_CLOCK = "localtime('00:00') + duration({nanoseconds: v.nanoseconds})"
_BUILDERS = {
    "date": "date('1970-01-01') + duration({days: v.days})",
    "localtime": _CLOCK,
    "time": f"time({{time: {_CLOCK}, timezone: v.timezone}})",
    "localdatetime": f"localdatetime('1970-01-01T00:00') + {_SINCE}",
    # Not `epochSeconds`, which overflows without an error in far years.
    "datetime": f"datetime({{datetime: datetime('1970-01-01T00:00Z') + {_SINCE}, timezone: v.timezone}})",
    "duration": f"duration({{months: v.months, days: v.days}}) + {_SINCE}",
    "point": "CASE WHEN v.z IS NULL THEN point({srid: v.srid, x: v.x, y: v.y}) "
    "ELSE point({srid: v.srid, x: v.x, y: v.y, z: v.z}) END",
}


def parameter_list(values: Property, owners: AnyInts) -> list[Any]:
    """Each owner's value, or None, in the form that `value_expression` expects."""
    found, is_tagged = np.full(len(owners), None, object), not is_plain(values)
    for part in values.parts:
        positions = part.positions(owners)
        held = np.flatnonzero(positions >= 0)
        found[held] = np.fromiter(_sendable(part.kind, part.values.take(positions[held]), is_tagged), object, len(held))
    listed: list[Any] = found.tolist()
    return listed


def value_expression(values: Property, sent: str) -> str:
    """The Cypher expression for a value, given the expression `sent` for one item of its `parameter_list`."""
    if is_plain(values):
        return sent
    lists = [part.kind.removesuffix("[]") for part in values.parts if part.kind.endswith("[]")]
    cases = _cases([part.kind for part in values.parts])
    if items := _cases(lists):
        cases += f" WHEN 'list' THEN [v IN v.value | CASE v.kind {items} END]"
    return f"[v IN [{sent}] | CASE v.kind {cases} ELSE v.value END][0]"


def is_plain(values: Property) -> bool:
    """Whether the values can be stored just as they are sent."""
    return not any(part.kind.removesuffix("[]") in _BUILDERS for part in values.parts)


def value_sizes(properties: Sequence[Property], owners: AnyInts) -> Longs:
    """About how many bytes each owner has in these properties."""
    sizes = np.zeros(len(owners), np.int64)
    for part in (part for values in properties for part in values.parts):
        sizes[part.positions(owners) >= 0] += part.values.nbytes // len(part.owners)
    return sizes


def listed(values: pa.Array) -> list[Any]:
    """Like `to_pylist` for numbers or text without nulls, and quicker."""
    items: list[Any] = values.to_numpy(zero_copy_only=False).tolist()
    return items


def _cases(kinds: list[str]) -> str:
    return " ".join(f"WHEN '{kind}' THEN {_BUILDERS[kind]}" for kind in kinds if kind in _BUILDERS)


def _sendable(kind: str, values: pa.Array, is_tagged: bool) -> list[Any]:
    item = kind.removesuffix("[]")
    if item in _BUILDERS and item == kind:
        return [_tagged(item, fields) for fields in values.to_pylist()]
    if item in _BUILDERS:
        return [{"kind": "list", "value": [_tagged(item, fields) for fields in items]} for items in values.to_pylist()]
    if item == "vector":
        plain = [Vector(value["data"], value["element"]) for value in values.to_pylist()]
    else:
        plain = listed(values) if item == kind else values.to_pylist()
    return [{"kind": "plain", "value": value} for value in plain] if is_tagged else plain


def _tagged(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    fields["kind"] = kind
    if "offset" in fields:
        fields["timezone"] = fields.get("zone") or format_offset(fields["offset"])
    return fields
