"""Turns Python and JSON values into property values."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import AnyInts, as_ints
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.values.calendar import DAY, NANOS
from ...grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Time, kind_of, to_arrow
from ...grammar_engine.values.text import make_point

Piece = tuple[str, str, AnyInts | slice, pa.Array]
"""A key, a kind, the positions in a column that have a value of that kind, and those values."""

Fail = Callable[[int, str], SourceError]
Note = Callable[[str], None]

_EPOCH = dt.date(1970, 1, 1).toordinal()
_POINT_FIELDS = {"crs", "x", "y", "z", "latitude", "longitude", "height"}
_SIMPLE = {str: "string", int: "integer", float: "float", bool: "boolean"}


def python_pieces(key: str, values: Sequence[Any], fail: Fail, note: Note) -> Iterator[Piece]:
    """One column of values by kind. A mapping's entries get keys such as `address.city`, and None is no value.

    What a property cannot hold, such as a list of mappings, is kept as JSON text, and `note` is told.
    """
    classes = set(map(type, values)) - {type(None)}
    if len(classes) == 1 and (simple := _SIMPLE.get(classes.pop())):
        with suppress(OverflowError, UnicodeError):
            yield key, simple, slice(None), to_arrow(simple, list(values))
            return
    found: dict[tuple[str, str], tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    for position, value in enumerate(values):
        try:
            for name, kind, held in _entries(key, value, note):
                found[name, kind][0].append(position)
                found[name, kind][1].append(held)
        except (ValueError, TypeError, RecursionError) as error:
            raise fail(position, f"the value of {key!r} cannot be a property: {error}") from None
    for (name, kind), (positions, held) in found.items():
        yield name, kind, as_ints(positions), to_arrow(kind, held)


def _entries(key: str, value: Any, note: Note) -> Iterator[tuple[str, str, Any]]:
    value = _scalar(value)
    if isinstance(value, Mapping) and value:
        for name, inner in value.items():
            yield from _entries(f"{key}.{name}", inner, note)
    elif value is not None:
        held = _list(value) if isinstance(value, list | tuple) else value
        kind = kind_of(held)
        if kind is None or (kind.startswith("integer") and not _fits_64_bits(held)):
            kind, held = "string", json.dumps(value, ensure_ascii=False, default=_as_json)
            note(f"{key!r} has values that a property cannot hold (nested, mixed or too large); they became JSON text")
        yield key, kind, held


def _scalar(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pa.scalar(value).as_py()
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str | UUID):
        return str(value).encode().decode()  # refuses a lone surrogate
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, dt.date | dt.time | dt.timedelta):
        return _temporal(value) if value == value else None  # pandas' NaT is a datetime
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, Mapping) and "crs" in value and value.keys() <= _POINT_FIELDS:
        with suppress(ValueError, TypeError):
            return make_point({name: found for name, found in value.items() if found is not None})
    return value


def _list(values: Sequence[Any]) -> list[Any]:
    """Integers among floats become floats, as in Neo4j."""
    items = [_scalar(item) for item in values]
    if set(map(type, items)) == {int, float} and all(type(item) is float or abs(item) <= 2**53 for item in items):
        return [float(item) for item in items]
    return items


def _fits_64_bits(value: Any) -> bool:
    return all(-(2**63) <= item < 2**63 for item in (value if isinstance(value, list) else [value]))


def _as_json(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | set | frozenset):
        return _scalar(value)
    if isinstance(value, dt.date | dt.time | dt.timedelta | Decimal | UUID):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")


def _temporal(value: Any) -> Any:
    if isinstance(value, dt.timedelta):
        nanoseconds = value.microseconds * 1000 + getattr(value, "nanoseconds", 0)
        return Duration(0, 0, value.days * DAY + value.seconds, nanoseconds)
    if not isinstance(value, dt.datetime | dt.time):
        return Date(value.toordinal() - _EPOCH)
    seconds = value.hour * 3600 + value.minute * 60 + value.second
    nanoseconds = value.microsecond * 1000 + getattr(value, "nanosecond", 0)
    shift = value.utcoffset()
    offset = None if shift is None else int(shift.total_seconds())
    if isinstance(value, dt.time):
        nanoseconds += seconds * NANOS
        return LocalTime(nanoseconds) if offset is None else Time(nanoseconds, offset)
    seconds += (value.toordinal() - _EPOCH) * DAY
    if offset is None:
        return LocalDateTime(seconds, nanoseconds)
    zone = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)
    return DateTime(seconds - offset, nanoseconds, offset, None if zone == "UTC" else zone)
