"""Turns Arrow columns of any type into property values."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Longs, as_longs, offsets_of
from ...grammar_engine.values.calendar import DAY, NANOS, at_instant
from ...grammar_engine.values.calendar_columns import records_of
from ...grammar_engine.values.kinds import ARROW_TYPES
from ...grammar_engine.values.text import zone_of
from .builder import is_present
from .python_values import Fail, Note, Piece, python_pieces

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": NANOS}
_KIND = b"gramsim.kind"
_RECORD_KINDS = {
    tuple(ARROW_TYPES[kind].names): kind
    for kind in ("time", "localdatetime", "datetime", "duration", "point", "vector")
}
_EXACT_DIGITS = 15  # a double tells apart all decimals of this length


def arrow_pieces(key: str, values: pa.Array, fail: Fail, note: Note) -> Iterator[Piece]:
    """One column by kind, with the same rules as `python_pieces`."""
    values = unwrapped(values)
    if values.null_count:
        held = np.flatnonzero(is_present(values))
        for name, kind, positions, found in arrow_pieces(
            key, values.take(held), lambda i, why: fail(held[i], why), note
        ):
            yield name, kind, held[positions], found
    elif not len(values):
        return
    elif is_mixed(values.type):
        for field, part in zip(values.type, values.flatten(), strict=True):
            yield key + field.name, field.metadata[_KIND].decode(), slice(None), part
    elif converted := _checked(key, values, fail, note):
        yield key, converted[0], slice(None), converted[1]
    elif pa.types.is_struct(values.type) and "crs" not in values.type.names:
        for name, field in zip(values.type.names, values.flatten(), strict=True):
            yield from arrow_pieces(f"{key}.{name}", field, fail, note)
    else:
        yield from python_pieces(key, values.to_pylist(maps_as_pydicts="strict"), fail, note)


def column_of(key: str, pieces: list[Piece], count: int) -> pa.Array:
    """The pieces of a column of Python values as one array, which `arrow_pieces` takes apart again."""
    fields, arrays = [], []
    for name, kind, positions, values in pieces:
        places = np.full(count, -1)
        places[positions] = np.arange(len(values))
        fields.append(pa.field(name.removeprefix(key), values.type, metadata={_KIND: kind}))
        arrays.append(values.take(pa.array(places, mask=places < 0)))
    if len(pieces) == 1 and pieces[0][0] == key and pieces[0][1] in ("string", "string[]", "integer", "float"):
        return arrays[0]
    return pa.StructArray.from_arrays(arrays, fields=fields) if pieces else pa.nulls(count)


def is_mixed(arrow: pa.DataType) -> bool:
    """Whether this is the struct, with a field for each kind, that `column_of` makes."""
    return bool(pa.types.is_struct(arrow) and arrow.num_fields and _KIND in (arrow[0].metadata or {}))


def is_text(arrow: pa.DataType) -> bool:
    """Whether this is one of the two string types that Arrow's kernels take."""
    return bool(pa.types.is_string(arrow) or pa.types.is_large_string(arrow))


def is_list(arrow: pa.DataType) -> bool:
    """Whether this is a list of any layout."""
    return isinstance(
        arrow, pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
    )


def unwrapped(values: pa.Array) -> pa.Array:
    """The same values without a dictionary, a view or an extension type around them."""
    if isinstance(values.type, pa.UuidType):
        return pa.array([value and str(value) for value in values.to_pylist()], pa.large_string())
    if isinstance(values.type, pa.BaseExtensionType):
        return unwrapped(values.storage)
    if pa.types.is_dictionary(values.type):
        return unwrapped(values.dictionary).take(values.indices)
    if pa.types.is_binary_view(values.type):
        return values.cast(pa.large_binary())
    return values.cast(pa.large_string()) if pa.types.is_string_view(values.type) else values


def list_of(lists: pa.Array, items: pa.Array) -> pa.Array:
    """Lists as long as `lists`, holding `items`. A null list becomes an empty one."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return pa.LargeListArray.from_arrays(pa.array(offsets_of(lengths)), items)


def _checked(key: str, values: pa.Array, fail: Fail, note: Note) -> tuple[str, pa.Array] | None:
    try:
        return _converted(key, values, note)
    except ValueError as error:  # such as an unknown time zone
        raise fail(0, f"the column {key!r} cannot be read: {error}") from None


def _converted(key: str, values: pa.Array, note: Note) -> tuple[str, pa.Array] | None:
    """The kind and the values of a column without nulls, or None if it must be taken apart."""
    arrow, types = values.type, pa.types
    if is_list(arrow):
        items = unwrapped(values.flatten())
        if types.is_null(items.type) and not len(items):
            items = items.cast(pa.large_string())
        inner = None if items.null_count or is_list(items.type) else _converted(key, items, note)
        return inner and (f"{inner[0]}[]", list_of(values, inner[1]))
    if types.is_temporal(arrow):
        return _temporal(values)
    if types.is_decimal(arrow) and arrow.scale > 0:
        if arrow.precision > _EXACT_DIGITS:
            note(f"the decimals of {key!r} became floats, which keep about {_EXACT_DIGITS} digits")
        return "float", values.cast(pa.large_string()).cast(pa.float64())  # the direct cast is not correctly rounded
    kind = _simple_kind(arrow)
    if kind is None or (types.is_struct(arrow) and _lacks_fields(values)):
        return None
    try:
        return kind, values.cast(ARROW_TYPES[kind])
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _simple_kind(arrow: pa.DataType) -> str | None:
    types = pa.types
    if types.is_struct(arrow):
        kind = _RECORD_KINDS.get(tuple(arrow.names))
        same = kind and all(
            _simple_kind(a.type) == _simple_kind(b.type) for a, b in zip(arrow, ARROW_TYPES[kind], strict=True)
        )
        return kind if same else None
    tests = {
        "boolean": types.is_boolean(arrow),
        "integer": types.is_integer(arrow) or types.is_decimal(arrow),
        "float": types.is_floating(arrow),
        "string": is_text(arrow),
        "bytes": types.is_binary(arrow) or types.is_large_binary(arrow) or types.is_fixed_size_binary(arrow),
    }
    return next((kind for kind, passed in tests.items() if passed), None)


def _lacks_fields(records: pa.Array) -> bool:
    fields = zip(records.type.names, records.flatten(), strict=True)
    return any(field.null_count for name, field in fields if name not in ("zone", "z"))


def _temporal(values: pa.Array) -> tuple[str, pa.Array]:
    arrow = values.type
    if pa.types.is_date(arrow):
        return "date", records_of("date", days=values.cast(pa.date32(), safe=False).view(pa.int32()))
    if pa.types.is_time(arrow):
        return "localtime", records_of("localtime", nanoseconds=values.cast(pa.time64("ns")).view(pa.int64()))
    if pa.types.is_interval(arrow):
        layout = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
        parts = np.frombuffer(values.buffers()[1], layout, len(values), layout.itemsize * values.offset)
        seconds, nanoseconds = np.divmod(parts["nanoseconds"], NANOS)
        months, days = parts["months"].copy(), parts["days"].copy()
        return "duration", records_of("duration", months=months, days=days, seconds=seconds, nanoseconds=nanoseconds)
    seconds, fraction = np.divmod(values.view(pa.int64()).to_numpy(), PER_SECOND[arrow.unit])
    clock = {"seconds": seconds, "nanoseconds": fraction * (NANOS // PER_SECOND[arrow.unit])}
    if pa.types.is_duration(arrow):
        return "duration", records_of("duration", months=seconds * 0, days=seconds * 0, **clock)
    if arrow.tz is None:
        return "localdatetime", records_of("localdatetime", **clock)
    zone = 0 if arrow.tz == "UTC" else zone_of(arrow.tz)
    if isinstance(zone, int):
        return "datetime", records_of("datetime", offset=np.full(len(values), zone), **clock)
    offsets = _zone_offsets(seconds, zone)
    return "datetime", records_of("datetime", offset=offsets, zone=pa.repeat(zone, len(values)), **clock)


def _zone_offsets(seconds: Longs, zone: str) -> Longs:
    """Arrow knows no summer time after the last change that a zone's file lists, so each day is looked up here.

    The moments of a day on which the offset changes are looked up one by one.
    """

    def looked_up(moments: Longs) -> Longs:
        distinct, codes = np.unique(moments, return_inverse=True)
        return as_longs([at_instant(moment, 0, zone).offset for moment in distinct.tolist()])[codes]

    midnights = seconds - seconds % DAY
    offsets = looked_up(midnights)
    changing = offsets != looked_up(midnights + DAY)
    offsets[changing] = looked_up(seconds[changing])
    return offsets
