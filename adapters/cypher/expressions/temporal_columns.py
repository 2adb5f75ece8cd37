"""The usual operations on whole columns of dates and datetimes. None leaves a case to the scalar rule."""

from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine import buffers
from ....grammar_engine.arrays import Longs
from ....grammar_engine.civil_time import DAY, NANOS
from ....grammar_engine.pool import Pool
from ....grammar_engine.values import ARROW_TYPES, Duration
from .columns import Column, Maps, Numbers, Pooled
from .temporal import CLOCK_FIELDS

_DATED = ("date", "localdatetime", "datetime")
# Within this many seconds of 1970, no sum here overflows and no year is out of range.
_NEAR = 2**50


def field_column(column: Column, key: str) -> Column | None:
    """`value.key`"""
    if (parts := _parts(column)) is None:
        return None
    (seconds, nanoseconds, offset), name = parts, key.lower()
    found: Any = None
    if column.kind == "datetime" and name in ("epochseconds", "epochmillis"):
        found = seconds * 1000 + nanoseconds // 10**6
        if name == "epochseconds":  # Neo4j rounds them toward 1970
            found = (found - np.fmod(found, 1000)) // 1000
    elif column.kind != "date" and name in CLOCK_FIELDS:
        found = ((seconds + offset) % DAY * NANOS + nanoseconds) // CLOCK_FIELDS[name][0] % CLOCK_FIELDS[name][1]
    elif name in ("year", "quarter", "month", "day", "dayofweek"):
        days = (seconds + offset) // DAY
        months = days.astype("M8[D]").astype("M8[M]")
        number = months.view(np.int64)
        found = {
            "year": lambda: number // 12 + 1970,
            "quarter": lambda: number % 12 // 3 + 1,
            "month": lambda: number % 12 + 1,
            "day": lambda: days - months.astype("M8[D]").view(np.int64) + 1,
            "dayofweek": lambda: (days + 3) % 7 + 1,
        }[name]()
    return None if found is None else Numbers(found, column.nulls())


def shifted(column: Column, duration: Duration, sign: int) -> Column | None:
    """Plus (1) or minus (-1) a duration without months, where no named zone can change the offset."""
    if duration.months or abs(duration.days * DAY) + abs(duration.seconds) > _NEAR or (parts := _parts(column)) is None:
        return None
    if isinstance(column, Pooled) and column.pool.zones or column.kind == "date" and duration.seconds:
        return None
    seconds, nanoseconds, offset = parts
    carry, nanoseconds = np.divmod(nanoseconds + sign * duration.nanoseconds * (column.kind != "date"), NANOS)
    seconds = seconds + carry + sign * (duration.days * DAY + duration.seconds)
    return _column(column.kind, seconds, nanoseconds, offset, column.nulls())


def converted(kind: str, now: Column, source: Column) -> Column | None:
    """`date(value)`, `localdatetime(value)` and `datetime({epochMillis: number})`."""
    if isinstance(source, Maps) and kind == "datetime" and len(source.fields) == 1:
        ((key, numbers),) = source.fields.items()
        per_second = {"epochmillis": 1000, "epochseconds": 1}.get(key.lower())
        is_plain = numbers.kind == "integer" and numbers.nulls() is None
        if per_second and is_plain and isinstance(numbers, Numbers) and numbers.bound < _NEAR:
            seconds, rest = np.divmod(numbers.values, per_second)
            return _column(kind, seconds, rest * (NANOS // per_second), 0, source.nulls())
    if source.kind == kind:
        return source
    if kind in ("date", "localdatetime") and source.kind != "date" and (parts := _parts(source)) is not None:
        return _column(kind, parts[0] + parts[2], parts[1], 0, source.nulls())
    return None


def _parts(column: Column) -> tuple[Longs, Longs, Any] | None:
    """Seconds, nanoseconds and offsets."""
    if not isinstance(column, Pooled) or column.kind not in _DATED:
        return None
    fields = {name: field.take(column.positions) for name, field in column.pool.fields.items()}
    seconds = fields["days"] * DAY if column.kind == "date" else fields["seconds"]
    if np.abs(seconds).max(initial=0) > _NEAR:
        return None
    return seconds, fields.get("nanoseconds", np.zeros_like(seconds)), fields.get("offset", 0)


def _column(kind: str, seconds: Longs, nanoseconds: Longs, offset: Any, nulls: Any) -> Column:
    count = len(seconds)
    numbers = {"days": seconds // DAY, "seconds": seconds, "nanoseconds": nanoseconds, "offset": np.full(count, offset)}
    fields = {
        field.name: buffers.arrow_of(numbers[field.name].astype(f"int{field.type.bit_width}"))
        if field.name in numbers
        else pa.nulls(count, field.type)
        for field in ARROW_TYPES[kind]
    }
    column = Pooled(Pool(kind, buffers.structs_of(fields, count)), np.arange(count))
    return column if nulls is None else column.without(nulls)
