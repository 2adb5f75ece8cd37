"""Spells whole Arrow columns as text or as JSON, for every type that a result can have."""

import base64
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Longs, offsets_of
from ...grammar_engine.base.buffers import lists_of, nulls_of, numpy_of, offsets_in
from ...grammar_engine.values.calendar import NANOS, at_instant, duration_of, fixed_offset
from ...grammar_engine.values.calendar_columns import UnusualError, at_instants, near
from ...grammar_engine.values.text import format_value
from ...grammar_engine.values.text_columns import format_array

TEXT = pa.large_string()
_NANOS_IN = {"s": NANOS, "ms": 10**6, "us": 1000, "ns": 1}
_CONTROL = r"[\x00-\x1f\x7f-\x{9f}\x{2028}-\x{202e}\x{2066}-\x{2069}]"


def text_of(values: pa.Array) -> pa.Array:
    """Each value as text, or null. Temporal values are ISO 8601, bytes are Base64, and lists and maps are JSON."""
    values = _decoded(values)
    if pa.types.is_union(values.type):
        return by_member(values, [text_of(values.field(i)) for i in range(values.type.num_fields)])
    if pa.types.is_nested(values.type) and not pa.types.is_interval(values.type):
        return _null_where(values, json_of(values))
    return _scalar_text(values)


def json_of(values: pa.Array) -> pa.Array:
    """Each value as JSON. NaN and the infinities, which JSON lacks, are strings."""
    return _json_or_null(_decoded(values)).fill_null("null")


def json_objects(names: Sequence[str], columns: Sequence[pa.Array], count: int) -> pa.Array:
    """Each of `count` rows as a JSON object."""
    if not names:
        return pa.repeat(pa.scalar("{}", TEXT), count)
    pieces: list[Any] = []
    for name, column in zip(names, columns, strict=True):
        pieces += [f"{', ' if pieces else '{'}{json.dumps(name)}: ", json_of(column)]
    return joined(*pieces, "}")


def joined(*pieces: pa.Array | str) -> pa.Array:
    """Text columns and fixed texts, side by side."""
    arguments = [pa.scalar(piece, TEXT) if isinstance(piece, str) else piece for piece in (*pieces, "")]
    return pc.binary_join_element_wise(*arguments)


def bytes_of(texts: pa.Array) -> memoryview:
    """The UTF-8 of texts without nulls, one after the other."""
    offsets = offsets_in(texts)
    return memoryview(texts.buffers()[2] or b"")[int(offsets[0]) : int(offsets[-1])]


def by_member(union: pa.Array, members: Sequence[pa.Array]) -> pa.Array:
    """For each row of a union, its entry in `members`, which are arrays of one type in step with its children."""
    rows = slice(union.offset, union.offset + len(union))
    if not len(union):
        return members[0].slice(0, 0)
    member_of_code = np.zeros(128, np.int64)
    member_of_code[union.type.type_codes] = np.arange(len(members))
    member = member_of_code[np.frombuffer(union.buffers()[1], np.int8, rows.stop)[rows]]
    dense = union.type.mode == "dense"
    within = np.frombuffer(union.buffers()[2], np.int32, rows.stop)[rows] if dense else np.arange(len(union))
    return pa.concat_arrays(members).take(offsets_of(np.array([len(m) for m in members]))[member] + within)


def with_items(lists: pa.Array, items: pa.Array) -> pa.Array:
    """Lists of the same lengths, holding `items` in place of `lists.flatten()`."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return lists_of(offsets_of(lengths), items, nulls_of(lists))


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _json_or_null(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_union(kind):
        return by_member(values, [json_of(values.field(i)) for i in range(kind.num_fields)])
    if pa.types.is_struct(kind):
        return _null_where(values, json_objects(kind.names, values.flatten(), len(values)))
    if pa.types.is_map(kind):
        entries = values.view(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        keys, items = entries.flatten().flatten()
        return _bracketed("{", with_items(entries, joined(_quoted(text_of(keys)), ": ", json_of(items))), "}")
    if is_list(kind):
        return _bracketed("[", with_items(values, json_of(values.flatten())), "]")
    texts = _scalar_text(values)
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_finite(values), texts, joined('"', texts, '"'))
    return texts if is_number(kind) or pa.types.is_boolean(kind) else _quoted(texts)


def _bracketed(opening: str, lists: pa.Array, closing: str) -> pa.Array:
    return joined(opening, pc.binary_join(lists, pa.scalar(", ", TEXT)), closing)


def _quoted(texts: pa.Array) -> pa.Array:
    for plain, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n")):
        texts = pc.replace_substring(texts, plain, escaped)
    # One turn for each distinct control character, of which real data has none or a few.
    while (row := pc.index(pc.match_substring_regex(texts, _CONTROL), True).as_py()) >= 0:
        control = pc.extract_regex(texts.slice(row, 1), f"(?P<found>{_CONTROL})")[0]["found"].as_py()
        texts = pc.replace_substring(texts, control, f"\\u{ord(control):04x}")
    return joined('"', texts, '"')


def _null_where(values: pa.Array, texts: pa.Array) -> pa.Array:
    return pc.if_else(values.is_valid(), texts, pa.scalar(None, TEXT)) if values.null_count else texts


def _scalar_text(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_floating(kind):
        texts = pc.replace_substring_regex(values.cast(TEXT), r"^(-?\d+)$", r"\1.0")
        return pc.replace_substring(pc.replace_substring_regex(texts, "^-?nan$", "NaN"), "inf", "Infinity")
    if pa.types.is_timestamp(kind):
        return _timestamp_text(values)
    if pa.types.is_time(kind):
        return _without_trailing_zeros(values.cast(TEXT))
    if pa.types.is_interval(kind):
        return pa.array([value and format_value(duration_of(*value)) for value in values.to_pylist()], TEXT)
    if pa.types.is_duration(kind):
        return _each_moment(values, lambda nanoseconds: duration_of(0, 0, nanoseconds))
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return pa.array([value and base64.b64encode(value) for value in values.to_pylist()], TEXT)
    return values.cast(TEXT)


def _timestamp_text(values: pa.Array) -> pa.Array:
    zone = values.type.tz
    if zone not in (None, "UTC") and fixed_offset(zone) is None:
        # Arrow's own zone tables stop in 2037 and cut the seconds off old offsets.
        with suppress(UnusualError):
            seconds, rest = np.divmod(_ticks(values), NANOS // _NANOS_IN[values.type.unit])
            moments = at_instants(near(seconds), rest * _NANOS_IN[values.type.unit], zone)
            return _null_where(values, format_array("datetime", moments.to_arrow()))
        return _each_moment(values, lambda nanos: at_instant(nanos // NANOS, nanos % NANOS, zone))
    clock = values.cast(pa.timestamp(values.type.unit))
    if zone not in (None, "UTC"):
        clock = pc.add(clock, pa.scalar(fixed_offset(zone), pa.duration("s")))
    texts = _without_trailing_zeros(pc.replace_substring(clock.cast(TEXT), " ", "T"))
    return texts if zone is None else joined(texts, "Z" if zone in ("UTC", "+00:00") else zone)


def _without_trailing_zeros(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, r"(?:(\.\d*[1-9])|\.)0*$", r"\1")


def _each_moment(values: pa.Array, value_of: Callable[[int], object]) -> pa.Array:
    scale, (distinct, position) = _NANOS_IN[values.type.unit], np.unique(_ticks(values), return_inverse=True)
    texts = pa.array([format_value(value_of(tick * scale)) for tick in distinct.tolist()], TEXT)
    return _null_where(values, texts.take(position))


def _ticks(values: pa.Array) -> Longs:
    return np.where(values.is_valid().to_numpy(False), numpy_of(values, np.int64), 0)
