"""The parts of dates and times, on whole columns. In the common forms each part has a fixed place in the text."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import Mask
from ....grammar_engine.base.buffers import call, numpy_of, strings_of, take
from ..terms import kinds as k
from ..terms.durations import DAY_TIME
from ..terms.literals import DATETIME
from ..terms.terms import STRING, Term
from .functions import zone_duration
from .vectors import Numeric, Textual, Vector, between, letters_of

_DIGITS = {"year": (0, 4), "month": (5, 7), "day": (8, 10), "hours": (11, 13), "minutes": (14, 16)}
_MINUTE = 60e6  # in the microseconds that values count


def is_moment(kinds: k.Kinds, least: int = k.DATE) -> Mask:
    return (kinds >= least) & (kinds <= k.ZONED)


def part_of(vector: Vector, start: int, end: int | None) -> pa.Array:
    """Some characters of each date or time. Without an `end` they go up to its zone."""
    offsets, letters = letters_of(vector.texts)
    starts, ends = offsets[:-1], offsets[1:] - _zone_lengths(vector)
    return between(letters, np.minimum(starts + start, ends), ends if end is None else np.minimum(starts + end, ends))


def zones_of(vector: Vector) -> pa.Array:
    offsets, letters = letters_of(vector.texts)
    return between(letters, offsets[1:] - _zone_lengths(vector), offsets[1:])


def _zone_lengths(vector: Vector) -> k.Kinds:
    (offsets, letters), rows = letters_of(vector.texts), np.flatnonzero(vector.typed.kinds == k.ZONED)
    lengths = np.zeros(len(offsets) - 1, np.int8)
    lengths[rows] = np.where(letters[offsets[rows + 1] - 1] == ord("Z"), 1, len("+00:00"))
    return lengths


def _field(start: int, end: int, vector: Vector) -> Vector:
    kinds, (offsets, letters) = vector.typed.kinds, letters_of(vector.texts)
    sure = is_moment(kinds, k.DATE if end <= len("2000-01-01") else k.LOCAL)
    starts, values = offsets[:-1][sure], np.zeros(len(kinds))
    values[sure] = sum(
        (letters[starts + place] - float(ord("0"))) * 10 ** (end - 1 - place) for place in range(start, end)
    )
    return Numeric(k.INTEGER, values, sure, kinds == k.OTHER)


def _seconds(vector: Vector) -> Vector:
    kinds, values = vector.typed
    has_time = is_moment(kinds, k.LOCAL)
    sure = has_time & (np.abs(values) < k.EXACT_BELOW)
    return Numeric(k.DECIMAL, np.where(sure, values, 0) % _MINUTE / 1e6, sure, (has_time & ~sure) | (kinds == k.OTHER))


def _tz(vector: Vector) -> Vector:
    return Textual(zones_of(vector), STRING, is_moment(vector.typed.kinds), vector.typed.kinds == k.OTHER)


def _timezone(vector: Vector) -> Vector:
    zones, kinds = call("dictionary_encode", zones_of(vector)), vector.typed.kinds
    samples = [Term(f"2000-01-01T00:00:00{zone or 'Z'}", DATETIME) for zone in zones.dictionary.to_pylist()]
    texts = take(strings_of([zone_duration(sample).text for sample in samples]), numpy_of(zones.indices, np.int32))
    return Textual(texts, DAY_TIME, kinds == k.ZONED, kinds == k.OTHER)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{name: partial(_field, *places) for name, places in _DIGITS.items()},
    "seconds": _seconds,
    "tz": _tz,
    "timezone": _timezone,
}
