"""Temporal values, points and vectors as Bolt's structures, in both directions."""

import math
from dataclasses import astuple
from typing import Any, Literal, NamedTuple

import numpy as np

from ....grammar_engine.base.errors import UnsupportedError
from ....grammar_engine.values import calendar as civil
from ....grammar_engine.values.calendar import DAY, MAX_YEAR, NANOS
from ....grammar_engine.values.kinds import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Vector
from ....grammar_engine.values.text import make_point
from .packstream import ProtocolError, Structure

NODE, RELATIONSHIP, UNBOUND_RELATIONSHIP, PATH, POINT_2D, POINT_3D, VECTOR = b"NRrPXYV"
PLAIN_TAGS = dict(zip((Date, LocalTime, Time, LocalDateTime, Duration), b"DtTdE", strict=True))
"""The classes whose fields are those of their structure."""

_FIELDS = {
    ord(tag): types
    for tags, types in {
        "Dt": (int,),
        "Td": (int, int),
        "E": (int, int, int, int),
        "IF": (int, int, int),
        "if": (int, int, str),
        "X": (int, float, float),
        "Y": (int, float, float, float),
        "V": (bytes, bytes),
    }.items()
    for tag in tags
}
_DAYS = range(civil.days_of(-MAX_YEAR), civil.days_of(MAX_YEAR, 12, 31) + 1)
_SECONDS = range(_DAYS.start * DAY, _DAYS.stop * DAY)
_CLOCK, _FRACTION, _OFFSET = range(DAY * NANOS), range(NANOS), range(-18 * 3600, 18 * 3600 + 1)
_RANGES = {
    "D": (_DAYS,),
    "t": (_CLOCK,),
    "T": (_CLOCK, _OFFSET),
    **dict.fromkeys("dif", (_SECONDS, _FRACTION)),
    **dict.fromkeys("IF", (_SECONDS, _FRACTION, _OFFSET)),
}
_MARKERS = {"i8": b"\xc8", "i16": b"\xc9", "i32": b"\xca", "i64": b"\xcb", "f32": b"\xc6", "f64": b"\xc1"}
_ELEMENTS = {marker: element for element, marker in _MARKERS.items()}
_PLAIN_CLASSES = {tag: python for python, tag in PLAIN_TAGS.items()}


class Dialect(NamedTuple):
    """What differs between the versions of Bolt."""

    element_ids: bool = True
    utc: bool = True  # a datetime's seconds count on UTC's time line, not on the local clock
    vectors: Literal["vector", "list", "refused"] = "vector"  # Bolt has them since 6.0

    @property
    def datetime_tags(self) -> bytes:
        """With an offset, and with a named zone."""
        return b"Ii" if self.utc else b"Ff"


def structure_of(value: Any, dialect: Dialect) -> Any:
    """A temporal value, a point or a vector as Bolt has it."""
    if type(value) is DateTime:
        seconds = value.seconds if dialect.utc else value.seconds + value.offset
        tag = dialect.datetime_tags[value.zone is not None]
        return Structure(tag, [seconds, value.nanoseconds, value.zone or value.offset])
    if type(value) is Point:
        coordinates = [value.x, value.y] if value.z is None else [value.x, value.y, value.z]
        return Structure(POINT_2D if value.z is None else POINT_3D, [value.srid, *map(float, coordinates)])
    if type(value) is Vector:
        if dialect.vectors == "vector":
            return Structure(VECTOR, [_MARKERS[value.element], value.data])
        if dialect.vectors == "refused":
            raise UnsupportedError("a vector below Bolt 6 is not supported")
        return np.frombuffer(value.data, f">{value.element[0]}{int(value.element[1:]) // 8}").tolist()
    return Structure(PLAIN_TAGS[type(value)], [getattr(value, name) for name in value.__slots__])


def value_of(tag: int, fields: list[Any]) -> Any:
    """The Cypher value of a structure in a client's parameters."""
    if tuple(map(type, fields)) != _FIELDS.get(tag):
        raise ProtocolError(f"a structure with the tag {tag:#04x} cannot be a parameter, or has the wrong fields")
    if tag == VECTOR:
        element = _ELEMENTS.get(fields[0])
        if element is None or not fields[1] or len(fields[1]) % (int(element[1:]) // 8):
            raise ProtocolError("a vector has an unknown type of element, or no whole number of them")
        return Vector(element, fields[1])
    letter = chr(tag)
    try:
        if not all(field in allowed for field, allowed in zip(fields, _RANGES.get(letter, ()), strict=False)):
            raise ValueError
        if letter in "XY":
            if not all(map(math.isfinite, fields[1:])):
                raise ValueError
            return make_point(dict(zip(("srid", "x", "y", "z"), fields, strict=False)))
        if letter == "E":
            duration = civil.duration_of(fields[0], fields[1], fields[2] * NANOS + fields[3])
            if max(map(abs, astuple(duration))) >= 2**63:
                raise ValueError
            return duration
        if letter in "Ii":
            return civil.at_instant(*fields)
        return civil.at_local_time(*fields) if letter in "Ff" else _PLAIN_CLASSES[tag](*fields)
    except (ValueError, OverflowError):
        raise ProtocolError("a temporal value or a point is out of range, or names an unknown zone") from None
