"""The kinds of property value, as Python objects and as Arrow types. They hold all that Neo4j stores, exactly."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa


@dataclass(frozen=True, slots=True)
class Date:
    days: int  # since 1970-01-01


@dataclass(frozen=True, slots=True)
class LocalTime:
    nanoseconds: int  # since midnight


@dataclass(frozen=True, slots=True)
class Time:
    nanoseconds: int  # since midnight on the local clock
    offset: int  # seconds east of UTC


@dataclass(frozen=True, slots=True)
class LocalDateTime:
    seconds: int  # since 1970-01-01T00:00 on the local clock
    nanoseconds: int


@dataclass(frozen=True, slots=True)
class DateTime:
    seconds: int  # since 1970-01-01T00:00 UTC
    nanoseconds: int
    offset: int  # seconds east of UTC
    zone: str | None = None


@dataclass(frozen=True, slots=True)
class Duration:
    months: int
    days: int
    seconds: int
    nanoseconds: int  # 0 to 999,999,999, also in a negative duration


@dataclass(frozen=True, slots=True)
class Point:
    srid: int
    x: float
    y: float
    z: float | None = None


@dataclass(frozen=True, slots=True)
class Vector:
    element: str  # i8, i16, i32, i64, f32 or f64
    data: bytes  # big-endian, as on Bolt


_LONG, _INT, _TEXT = pa.int64(), pa.int32(), pa.large_string()
_SCALARS: dict[str, tuple[type, pa.DataType]] = {
    "boolean": (bool, pa.bool_()),
    "integer": (int, _LONG),
    "float": (float, pa.float64()),
    "string": (str, _TEXT),
    "bytes": (bytes, pa.large_binary()),
    "date": (Date, pa.struct({"days": _LONG})),
    "localtime": (LocalTime, pa.struct({"nanoseconds": _LONG})),
    "time": (Time, pa.struct({"nanoseconds": _LONG, "offset": _INT})),
    "localdatetime": (LocalDateTime, pa.struct({"seconds": _LONG, "nanoseconds": _INT})),
    "datetime": (DateTime, pa.struct({"seconds": _LONG, "nanoseconds": _INT, "offset": _INT, "zone": _TEXT})),
    "duration": (Duration, pa.struct({"months": _LONG, "days": _LONG, "seconds": _LONG, "nanoseconds": _INT})),
    "point": (Point, pa.struct({"srid": _INT, "x": pa.float64(), "y": pa.float64(), "z": pa.float64()})),
    "vector": (Vector, pa.struct({"element": _TEXT, "data": pa.large_binary()})),
}
SCALAR_KINDS = {python: kind for kind, (python, _) in _SCALARS.items()}

ARROW_TYPES: dict[str, pa.DataType] = {kind: arrow for kind, (_, arrow) in _SCALARS.items()}
"""Each kind's Arrow type. `integer[]` and its like are lists of one kind, with no nulls in them."""
ARROW_TYPES |= {f"{kind}[]": pa.large_list(arrow) for kind, arrow in ARROW_TYPES.items()}


def kind_of(value: object) -> str | None:
    """The kind that holds `value`, or None where it is no property value. An empty list counts as `string[]`."""
    if not isinstance(value, list):
        return SCALAR_KINDS.get(type(value))
    classes = set(map(type, value)) or {str}
    kind = SCALAR_KINDS.get(classes.pop())
    return f"{kind}[]" if kind and not classes else None


def to_arrow(kind: str, values: list[Any]) -> pa.Array:
    """Python values of one kind, or None, as an array of that kind's Arrow type."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        return value and {name: getattr(value, name) for name in value.__slots__}

    is_record = pa.types.is_struct(ARROW_TYPES[kind.removesuffix("[]")])
    return pa.array(plain(values) if is_record else values, ARROW_TYPES[kind])


def to_python(kind: str, values: pa.Array) -> list[Any]:
    """The inverse of `to_arrow`."""
    python, arrow = _SCALARS[kind.removesuffix("[]")]

    def record(value: Any) -> Any:
        return [record(item) for item in value] if isinstance(value, list) else value and python(**value)

    listed: list[Any] = values.to_pylist()
    return [record(value) for value in listed] if pa.types.is_struct(arrow) else listed
