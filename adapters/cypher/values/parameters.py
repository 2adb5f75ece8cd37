"""Turns what a Python caller passes as a parameter into a Cypher value."""

import datetime as dt
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.context import check_query
from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import DAY, NANOS
from ....grammar_engine.values.kinds import (
    SCALAR_KINDS,
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Point,
    Time,
)
from ....grammar_engine.values.text import CRS_NAMES, make_point
from .scalars import LARGEST, SMALLEST, EvaluationError

_MAX_DEPTH = 100


def value_of(given: Any, name: str) -> Any:
    """The value of parameter `name`: from Python's own types, numpy, pandas, Arrow or the Neo4j driver."""
    try:
        return _converted(given, _MAX_DEPTH)
    except (ValueError, OverflowError) as error:
        raise EvaluationError(f"the parameter ${name} cannot be used: {error}") from None


def checked_value(given: Any) -> Any:
    """`given` as a Cypher value. Raises ValueError if it cannot be one."""
    return _converted(given, _MAX_DEPTH)


def _converted(given: Any, depth: int) -> Any:
    if type(given) is int:
        if not SMALLEST <= given <= LARGEST:
            raise ValueError("an integer does not fit in 64 bits")
        return given
    if type(given) is str:
        return given if given.isascii() else given.encode().decode()  # refuses half of a surrogate pair
    if given is None or type(given) in SCALAR_KINDS:
        return given
    if not depth:
        raise ValueError(f"it is nested more than {_MAX_DEPTH} deep")
    check_query()
    if type(given) is list:
        return [_converted(item, depth - 1) for item in given]
    if type(given).__name__ in ("NaTType", "NAType"):
        return None
    if type(given).__module__.partition(".")[0] == "neo4j" or isinstance(given, dt.date | dt.time | dt.timedelta):
        return _temporal_or_point(given)
    if isinstance(given, Mapping) and not isinstance(given, pa.Scalar):
        if _shows_point(given):
            return Point(**given)
        if not all(isinstance(key, str) for key in given):
            raise ValueError("a map's keys must be strings")
        return {_converted(key, depth): _converted(value, depth - 1) for key, value in given.items()}
    simpler = _simpler(given)
    return (
        [_converted(item, depth - 1) for item in simpler] if type(simpler) is list else _converted(simpler, depth - 1)
    )


def _shows_point(fields: Mapping[Any, Any]) -> bool:
    """Whether a map is exactly what a result gives for a point."""
    if len(fields) != 4 or list(fields) != ["srid", "x", "y", "z"] or type(fields["srid"]) is not int:
        return False
    last = float if CRS_NAMES.get(fields["srid"], "").endswith("3d") else type(None)
    return fields["srid"] in CRS_NAMES and [type(fields[axis]) for axis in "xyz"] == [float, float, last]


def _simpler(given: Any) -> Any:
    """One step from a library's type, or a subclass, toward Python's own."""
    if isinstance(given, np.datetime64 | np.timedelta64):
        return _numpy_temporal(given)
    if isinstance(given, np.ndarray):
        return given[()] if not given.ndim else list(given) if given.dtype.kind in "mM" else given.tolist()
    if isinstance(given, np.generic):
        return given.item()
    if isinstance(given, str):
        return str.__str__(given)
    if isinstance(given, int | float | Decimal):
        return int(given) if isinstance(given, int) else float(given)
    if isinstance(given, bytes | bytearray | memoryview):
        return bytes(given)
    if type(given).__name__ == "MonthDayNano":
        return civil.duration_of(*given)
    if isinstance(given, pa.Time64Scalar) and given.is_valid and given.type.unit == "ns":
        return LocalTime(given.value)  # Python's `time` has no nanoseconds
    if isinstance(given, pa.Array | pa.ChunkedArray) and given.type == pa.time64("ns"):
        return list(given)
    for method in ("to_pylist", "as_py"):
        if hasattr(given, method):
            return getattr(given, method)()
    if hasattr(given, "columns") and hasattr(given, "__arrow_c_stream__"):  # pandas and Polars: a list of rows
        return pa.table(given).to_pylist()
    if isinstance(given, Iterable) and not hasattr(given, "columns"):  # a data frame would give its column names
        return list(given)
    raise ValueError(f"Cypher has no value of type {type(given).__name__}")


def _numpy_temporal(given: Any) -> Any:
    if np.isnat(given):
        return None
    unit, _ = np.datetime_data(given.dtype)
    if isinstance(given, np.datetime64) and unit in "YMWD":
        return Date(int(given.astype("M8[D]").astype(np.int64)))
    if unit in "YM":
        return Duration(int(given.astype("m8[M]").astype(np.int64)), 0, 0, 0)
    whole = given.astype(f"{given.dtype.kind}8[s]")
    seconds, nanoseconds = int(whole.astype(np.int64)), int((given - whole) // np.timedelta64(1, "ns"))
    if isinstance(given, np.datetime64):
        return LocalDateTime(seconds, nanoseconds)
    return Duration(0, 0, seconds, nanoseconds)


def _temporal_or_point(given: Any) -> Any:
    """Python's, pandas' and the driver's classes share their attribute names, so none needs importing."""
    if hasattr(given, "srid"):
        return make_point({"srid": given.srid, **dict(zip("xyz", given, strict=False))})
    if isinstance(given, dt.timedelta):
        nanoseconds = 1000 * given.microseconds + getattr(given, "nanoseconds", 0)
        return Duration(0, given.days, given.seconds, nanoseconds)
    if hasattr(given, "months"):
        return civil.duration_of(given.months, given.days, given.seconds * NANOS + given.nanoseconds)
    days = civil.days_of(given.year, given.month, given.day) if hasattr(given, "year") else None
    if not hasattr(given, "hour"):
        if days is None:
            raise ValueError(f"Cypher has no value of type {type(given).__name__}")
        return Date(days)
    fraction = 1000 * getattr(given, "microsecond", 0) + getattr(given, "nanosecond", 0)
    clock = civil.nanoseconds_of(given.hour, given.minute, given.second, fraction)
    shift = given.utcoffset()
    offset = None if shift is None else int(shift.total_seconds())
    if days is None:
        if offset is None and given.tzinfo is not None:
            raise ValueError("a time of day needs a fixed offset")
        return LocalTime(clock) if offset is None else Time(clock, offset)
    seconds = days * DAY + clock // NANOS
    if offset is None:
        return LocalDateTime(seconds, fraction)
    zone = getattr(given.tzinfo, "key", None) or getattr(given.tzinfo, "zone", None)
    if zone is None or (zone == "UTC" and not hasattr(given.tzinfo, "key")):  # pytz has that zone for the offset 0 too
        return DateTime(seconds - offset, fraction, offset)
    return civil.at_instant(seconds - offset, fraction, zone)
