"""`apoc.convert`: JSON, and casts that give null for a value of another type."""

import json
import math
import re
from functools import lru_cache, partial
from json.encoder import encode_basestring
from typing import Any

import numpy as np

from .....grammar_engine.base import buffers
from .....grammar_engine.base.arrays import offsets_of
from .....grammar_engine.values.kinds import Point
from .....grammar_engine.values.text import CRS_NAMES, format_value
from ...values.assemble import as_lists, from_arrow, lists_by_row, merge, pieces_of, spelled_out
from ...values.columns import Column, Constant, Entities, Lists, Maps, Nodes, Numbers, Paths, Pooled
from ...values.identity import ids
from ...values.keys import group
from ...values.parameters import checked_value
from ...values.scalars import UnsupportedValueError, mismatch
from ...values.types import spelled
from .. import access
from ..access import PROPERTIES
from ..rules import Rule, applied
from ..table import FUNCTIONS
from ..text_columns import arrow_argument, joined, per_string
from ..type_columns import by_type
from .base import declare, java_text, on_columns

_ESCAPES = re.compile(r"\\(?:u00..|.)")
_LONG_NUMBER = re.compile(r"\d{19}")


def _to_json(column: Column) -> Column:
    pieces = [(rows, _json_of(piece)) for rows, piece in pieces_of(column)]
    if (nulls := column.nulls()) is not None:
        pieces.append((np.flatnonzero(nulls), Constant("null", int(nulls.sum()))))
    return merge(pieces, len(column))


def _json_of(column: Column) -> Column:
    """Of a column of one kind, without nulls."""
    if isinstance(column, Maps):
        return _object({key: _to_json(column.fields[key]) for key in _in_hash_order(tuple(column.fields))}, len(column))
    if isinstance(column, Lists):
        return _between("[", joined(Lists.of(offsets_of(column.lengths), _to_json(column.flat())), ","), "]")
    if isinstance(column, Entities):
        return _entity_json(column)
    if isinstance(column, Paths):
        raise UnsupportedValueError("a path as JSON is not supported; convert its nodes() and relationships()")
    if isinstance(column, Numbers) and np.isfinite(column.values).all():
        return from_arrow("string", arrow_argument(column))
    if column.kind == "string":
        found = per_string(column, "string", _quoted)
        assert found is not None
        return found
    return applied(Rule(_scalar_json), column)


def _quoted(texts: Any) -> Any:
    has_escapes = buffers.call(
        "match_substring_regex", texts, options=buffers.options("MatchSubstring", r'[\x00-\x1f"\\]')
    )
    if not buffers.numpy_of(has_escapes, np.bool_).any():
        quote, nothing = buffers.strings_of(['"', ""])
        return buffers.call("binary_join_element_wise", quote, texts, quote, nothing)
    return buffers.strings_of(list(map(_string_json, texts.to_pylist())))


def _string_json(text: str) -> str:
    quoted = encode_basestring(text)
    return _ESCAPES.sub(lambda found: found[0][:2] + found[0][2:].upper(), quoted) if "\\u" in quoted else quoted


def _scalar_json(value: Any) -> str:
    if type(value) is Point:
        crs = CRS_NAMES[value.srid]
        axes = ("latitude", "longitude", "height") if crs.startswith("wgs") else "xyz"
        numbers = (value.y, value.x, value.z) if crs.startswith("wgs") else (value.x, value.y, value.z)
        fields = "".join(f',"{axis}":{java_text(number)}' for axis, number in zip(axes, numbers, strict=True))
        return f'{{"crs":"{crs}"{fields}}}'
    return format_value(value) if type(value) is float and math.isfinite(value) else f'"{java_text(value)}"'


def _entity_json(entities: Entities) -> Column:
    """Labels are sorted. They and the properties are left out where there are none."""
    count, fields = len(entities), list[Column | str]()
    fields += ['{"id":"', ids(entities), '","type":"', entities.kind, '"']
    if isinstance(entities, Nodes):
        labels = applied(FUNCTIONS["apoc.coll.sort"].rule, access.labels(entities))
        fields.append(_unless_empty("labels", _to_json(labels)))
    else:
        fields += [',"label":', _to_json(access.types(entities))]
        for end, name in enumerate(("start", "end")):
            fields += [f',"{name}":', _entity_json(access.end_nodes(end, entities))]
    return _concatenated([*fields, _unless_empty("properties", _to_json(applied(PROPERTIES, entities))), "}"], count)


def _unless_empty(key: str, texts: Column) -> Column:
    field = _concatenated([f',"{key}":', texts], len(texts))
    assert isinstance(field, Pooled)
    options = buffers.options("ReplaceSubstring", rf'\A,"{key}":..\z', "")
    return from_arrow("string", buffers.call("replace_substring_regex", field.to_arrow(), options=options))


def _object(fields: dict[str, Column], count: int) -> Column:
    parts = [part for key, texts in fields.items() for part in (",", f"{_string_json(key)}:", texts)]
    return _concatenated(["{", *parts[1:], "}"], count)


def _between(opening: str, texts: Column, closing: str) -> Column:
    return _concatenated([opening, texts, closing], len(texts))


def _concatenated(parts: list[Any], count: int) -> Column:
    columns: list[Any] = [Constant(part, count) if type(part) is str else part for part in (*parts, "")]
    texts = map(arrow_argument, [spelled_out(columns[0]), *columns[1:]])
    return from_arrow("string", buffers.call("binary_join_element_wise", *texts))


@lru_cache(1024)
def _in_hash_order(keys: tuple[str, ...]) -> list[str]:
    """As Java's HashMap lists them, apart from keys that share a slot."""
    slots = 16
    while 3 * slots < 4 * len(keys):
        slots *= 2

    def slot(key: str) -> int:
        code = 0
        for unit in memoryview(key.encode("utf-16")[2:]).cast("H"):
            code = (31 * code + unit) & 0xFFFFFFFF
        return (code ^ code >> 16) % slots

    return sorted(keys, key=slot)


def _from_json(wanted: type, text: str | None, path: str | None = "", options: Any = None) -> Any:
    if path not in (None, "", "$") or options is not None:
        raise UnsupportedValueError("a JSON path is not supported; reach into the result with . and [] instead")
    if not text:
        return None
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UnsupportedValueError(f"only strict JSON is supported: {error}") from None
    if "\\u" in text or _LONG_NUMBER.search(text) or text.count("[") + text.count("{") > 100:
        value = checked_value(value)  # it may hold half a character, too large an integer or too many levels
    if value is not None and type(value) is not wanted:
        raise mismatch("a JSON object" if wanted is dict else "a JSON array", value)
    return value


def _cast(kind: str, column: Column) -> Column:
    return column if column.kind == kind else Constant(None, len(column))


def _to_set(column: Column) -> Column:
    """Unlike `apoc.coll.toSet`, it keeps 1 and 1.0 apart."""
    lists = as_lists(spelled_out(column))
    rows, items = lists.rows(), lists.flat()
    _, first = group([Numbers(rows), items, by_type(spelled, items)])
    found = lists_by_row(rows.take(first), items.take(first), len(lists))
    return Lists(found.starts, found.lengths, found.items, lists.nulls())


declare("convert.toJson", "any -> string", on_columns(_to_json, sees_nulls=True))
declare("convert.fromJsonMap", "string string? list? -> map", Rule(partial(_from_json, dict), sees_nulls=True))
declare("convert.fromJsonList", "string string? list? -> list", Rule(partial(_from_json, list), sees_nulls=True))
declare("convert.toList", "any -> list", on_columns(lambda column: as_lists(spelled_out(column))))
declare("convert.toSet", "any -> list", on_columns(_to_set))
declare("convert.toNode", "any -> any", on_columns(partial(_cast, "node")))
declare("convert.toRelationship", "any -> any", on_columns(partial(_cast, "relationship")))
