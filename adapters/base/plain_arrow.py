"""Property values as the plain Arrow types that pandas, Polars and `to_pylist` understand.

A value is never rounded or moved to another zone. Where no Arrow type holds all the values of a kind exactly, they
are given as text in Neo4j's spelling: times with an offset, datetimes in several zones, years outside 1 to 9999.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import AnyInts, Longs, offsets_of
from ...grammar_engine.base.buffers import arrow_of, call, lists_of, nulls_of, numpy_of, offsets_in, take
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.values.calendar import DAY, NANOS, zone_rules
from ...grammar_engine.values.kinds import to_python
from ...grammar_engine.values.text import format_offset
from ...grammar_engine.values.text_columns import FIRST_DAY, LAST_DAY, format_array

_MOST_NANO_SECONDS = 2**63 // NANOS - 1
_NO_OFFSET = "+00:00"  # to Neo4j, a datetime in the zone UTC is another value
_INTERVAL = np.dtype([("months", np.int32), ("days", np.int32), ("nanoseconds", np.int64)])


def plain_column(found: Property, owners: AnyInts) -> pa.Array:
    """Each owner's value, or null. The type depends on these values alone: a dense union if they are of several kinds.

    Where no owner has a value, the type is that of the property's first kind.
    """
    parts = found.parts_for(owners) or found.parts
    if len(parts) == 1:
        return plain_array(parts[0].kind, parts[0].take(owners))
    located = [(part, part.positions(owners)) for part in parts]
    present = [(part, positions) for part, positions in located if positions.max(initial=-1) >= 0] or located[:1]
    if len(present) == 1:
        return plain_array(present[0][0].kind, take(present[0][0].values, present[0][1]))
    pieces = []
    for part, positions in present:
        rows = np.flatnonzero(positions >= 0)
        pieces.append((part.kind, rows, plain_array(part.kind, take(part.values, positions[rows]))))
    return union_of(pieces, len(owners))


def plain_array(kind: str, values: pa.Array) -> pa.Array:
    """Values of one kind, in their stored type and perhaps with nulls, in their plain type."""
    convert = _CONVERTERS.get(kind.removesuffix("[]"))
    if convert is None:
        return values
    if kind.endswith("[]"):
        lengths, nulls = np.diff(offsets_in(values)), nulls_of(values)
        offsets = offsets_of(lengths if nulls is None else np.where(nulls, 0, lengths))
        return lists_of(offsets, plain_array(kind[:-2], call("list_flatten", values)), nulls)
    plain = convert(values)
    return format_array(kind, values) if plain is None else plain


def union_of(pieces: Sequence[tuple[str, AnyInts, pa.Array]], count: int) -> pa.Array:
    """A dense union from (name, ascending rows, their values). A row that no piece has is null."""
    if not pieces:
        return pa.nulls(count)
    codes, positions = np.full(count, len(pieces), np.int8), np.zeros(count, np.int32)
    for code, (_, rows, _) in enumerate(pieces):
        codes[rows], positions[rows] = code, np.arange(len(rows))
    names, children = [name for name, _, _ in pieces], [values for _, _, values in pieces]
    return pa.UnionArray.from_dense(arrow_of(codes), arrow_of(positions), [*children, pa.nulls(1)], [*names, "null"])


def _field(values: pa.Array, name: str) -> Longs:
    """A struct's integer field, with 0 in the null rows."""
    field, nulls = values.field(name), nulls_of(values)
    numbers = numpy_of(field, np.int64 if field.type.bit_width == 64 else np.int32).astype(np.int64)
    if nulls is not None:
        numbers[nulls] = 0
    return numbers


def _within(numbers: Longs, least: int, most: int) -> bool:
    return bool(least <= numbers.min(initial=0) and numbers.max(initial=0) <= most)


def _dates(values: pa.Array) -> pa.Array | None:
    days = _field(values, "days")
    fits = _within(days, FIRST_DAY, LAST_DAY)
    return arrow_of(days.astype(np.int32), nulls_of(values), pa.date32()) if fits else None


def _local_times(values: pa.Array) -> pa.Array:
    nanoseconds = _field(values, "nanoseconds")
    if np.any(nanoseconds % 1000):
        return arrow_of(nanoseconds, nulls_of(values), pa.time64("ns"))
    return arrow_of(nanoseconds // 1000, nulls_of(values), pa.time64("us"))


def _timestamps(values: pa.Array, zone: str | None = None) -> pa.Array | None:
    seconds, nanoseconds = _field(values, "seconds"), _field(values, "nanoseconds")
    if np.any(nanoseconds % 1000):
        fits = _within(seconds, -_MOST_NANO_SECONDS, _MOST_NANO_SECONDS)
        return arrow_of(seconds * NANOS + nanoseconds, nulls_of(values), pa.timestamp("ns", zone)) if fits else None
    margin = 0 if zone in (None, "UTC", _NO_OFFSET) else DAY
    if not _within(seconds, FIRST_DAY * DAY + margin, (LAST_DAY + 1) * DAY - 1 - margin):
        return None
    return arrow_of(seconds * 10**6 + nanoseconds // 1000, nulls_of(values), pa.timestamp("us", zone))


def _datetimes(values: pa.Array) -> pa.Array | None:
    present = call("drop_null", values) if values.null_count else values
    names = call("unique", present.field("zone")).to_pylist()
    if not any(names):
        offsets = call("unique", present.field("offset")).to_pylist() or [0]
        if len(offsets) > 1 or offsets[0] % 60:
            return None
        return _timestamps(values, format_offset(offsets[0]) if offsets[0] else _NO_OFFSET)
    return _timestamps(values, names[0]) if len(names) == 1 and _is_known_to_arrow(names[0]) else None


def _is_known_to_arrow(zone: str) -> bool:
    try:
        return getattr(zone_rules(zone), "key", None) == zone
    except ValueError:
        return False


def _durations(values: pa.Array) -> pa.Array | None:
    months, days, seconds = (_field(values, name) for name in ("months", "days", "seconds"))
    if not (_within(months, -(2**31), 2**31 - 1) and _within(days, -(2**31), 2**31 - 1)):
        return None
    if not _within(seconds, -_MOST_NANO_SECONDS, _MOST_NANO_SECONDS):
        return None
    records = np.empty(len(values), _INTERVAL)
    records["months"], records["days"] = months, days
    records["nanoseconds"] = seconds * NANOS + _field(values, "nanoseconds")
    return arrow_of(records, nulls_of(values), pa.month_day_nano_interval())


def _vectors(values: pa.Array) -> pa.Array:
    def numbers(element: str, data: bytes) -> list[float]:
        found: list[float] = np.frombuffer(data, f">{element[0]}{int(element[1:]) // 8}").tolist()
        return found

    vectors = to_python("vector", values)
    lists = [vector and numbers(vector.element, vector.data) for vector in vectors]
    families = {vector.element[0] for vector in vectors if vector}
    if len(families) < 2:
        return pa.array(lists, pa.large_list(pa.int64() if families == {"i"} else pa.float64()))
    rows = {family: np.flatnonzero([bool(v) and v.element[0] == family for v in vectors]) for family in "fi"}
    return union_of([(name, at, _vectors(take(values, at))) for name, at in rows.items()], len(values))


_CONVERTERS: dict[str, Callable[[pa.Array], pa.Array | None]] = {
    "date": _dates,
    "localtime": _local_times,
    "time": lambda values: None,
    "localdatetime": _timestamps,
    "datetime": _datetimes,
    "duration": _durations,
    "vector": _vectors,
}
