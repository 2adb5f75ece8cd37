"""Temporal values in bulk: `calendar` for whole arrays."""

from bisect import bisect_left
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..base.arrays import Longs, sorted_set
from ..base.buffers import arrow_of, strings_of, structs_of, take
from . import calendar as civil
from .calendar import DAY, NANOS
from .kinds import ARROW_TYPES

NEAR = 2**40
"""Within this many seconds of 1970, no sum of a few values overflows and no year is out of range."""

_ERA_BITS = 25  # a zone's rules are tabulated for this many bits of seconds at a time, which is about a year
_VALUES_PER_ERA = 32  # for fewer, asking the zone about each value costs less than the table

Place = Any
"""A zone's name, an offset in seconds, or an offset for each value."""


class UnusualError(Exception):
    """Values that have to be worked on one at a time."""


class Moments(NamedTuple):
    """Values of one kind and at most one named zone, as the local clock shows them."""

    kind: str
    seconds: Longs  # since 1970, or for a time of day since midnight
    nanoseconds: Longs
    offset: Any = 0
    zone: str | None = None

    @staticmethod
    def of(kind: str, fields: Mapping[str, Longs], zone: str | None = None) -> "Moments":
        """From the integer fields of the kind's stored type."""
        offset = fields.get("offset", 0)
        if kind == "date":
            return Moments(kind, near(fields["days"], DAY) * DAY, np.zeros_like(fields["days"]))
        if "date" in kind:
            return Moments(kind, near(fields["seconds"]) + offset, fields["nanoseconds"], offset, zone)
        return Moments(kind, *np.divmod(fields["nanoseconds"], NANOS), offset)

    @property
    def days(self) -> Longs:
        return self.seconds // DAY

    @property
    def clock(self) -> Longs:
        """Nanoseconds since midnight."""
        return (self.seconds - self.days * DAY) * NANOS + self.nanoseconds

    @property
    def instant(self) -> Longs:
        """Seconds on UTC's time line."""
        seconds: Longs = self.seconds - self.offset
        return seconds

    @property
    def place(self) -> Place:
        return self.zone or self.offset

    def to_arrow(self) -> pa.Array:
        """The values in the kind's stored type."""
        if self.kind == "date":
            return records_of(self.kind, days=self.days)
        if "date" not in self.kind:
            return records_of(self.kind, nanoseconds=self.clock, offset=self.offset)
        zones = self.zone and take(strings_of([self.zone]), np.zeros(len(self.seconds), np.int32))
        return records_of(self.kind, seconds=self.instant, nanoseconds=self.nanoseconds, offset=self.offset, zone=zones)


def records_of(kind: str, **fields: Any) -> pa.Array:
    """Values of a kind such as datetime, from arrays or, after the first, numbers. A field that is left out is null."""
    count, arrays = len(next(iter(fields.values()))), {}
    for field in ARROW_TYPES[kind]:
        values = fields.get(field.name)
        if values is None or isinstance(values, pa.Array):
            arrays[field.name] = pa.nulls(count, field.type) if values is None else values.cast(field.type)
        else:
            dtype = np.float64 if pa.types.is_floating(field.type) else f"int{field.type.bit_width}"
            arrays[field.name] = arrow_of(np.broadcast_to(np.asarray(values, dtype), count))
    return structs_of(arrays, count)


def near(numbers: Longs, seconds_each: float = 1) -> Longs:
    """`numbers`, once they are known to stand for at most NEAR seconds."""
    if max(int(numbers.max(initial=0)), -int(numbers.min(initial=0))) * seconds_each > NEAR:
        raise UnusualError
    return numbers


def at_instants(seconds: Longs, nanoseconds: Longs, place: Place) -> Moments:
    """Datetimes from seconds on UTC's time line."""
    if not isinstance(place, str):
        return Moments("datetime", seconds + place, nanoseconds, place)
    changes, offsets = _transitions(place, seconds)
    offset = offsets.take(changes.searchsorted(seconds, "right") - 1)
    return Moments("datetime", seconds + offset, nanoseconds, offset, place)


def at_local_times(kind: str, seconds: Longs, nanoseconds: Longs, place: Place = 0, preferred: Any = None) -> Moments:
    """Values of any kind from what a clock shows. A repeated or skipped time is settled as in `at_local_time`."""
    if kind in ("date", "localdatetime", "localtime"):
        return Moments(kind, seconds, nanoseconds)
    if not isinstance(place, str):
        return Moments(kind, seconds, nanoseconds, place)
    changes, after = _transitions(place, seconds)
    before = np.concatenate([after[:1], after[:-1]])
    first, second = (
        after.take((changes + side(before, after)).searchsorted(seconds, "right") - 1)
        for side in (np.maximum, np.minimum)
    )
    offset = first if preferred is None else np.where((second == preferred) & (second < first), second, first)
    return at_instants(seconds - offset, nanoseconds, place)


def months_later(days: Longs, months: Any) -> Longs:
    """`add_months` for arrays."""
    month = civil.month_of(days)
    later = days - civil.month_start(month) + civil.month_start(month + months)
    found: Longs = np.minimum(later, civil.month_start(month + months + 1) - 1)
    return found


def _transitions(zone: str, seconds: Longs) -> tuple[Longs, Longs]:
    """Ascending instants, and the offset from each on, that cover a day around each of `seconds`."""
    eras = sorted_set(np.concatenate([(seconds - DAY) >> _ERA_BITS, (seconds + DAY) >> _ERA_BITS]))
    if not 0 < _VALUES_PER_ERA * len(eras) <= len(seconds):
        raise UnusualError
    changes, offsets = np.array([pair for era in eras.tolist() for pair in _era(zone, era)]).T
    return changes, offsets


@lru_cache(1 << 14)
def _era(zone: str, era: int) -> list[tuple[int, int]]:
    """The offset at the era's start, and each change within it. No zone has changed twice in one day."""

    def offset_at(instant: int) -> int:
        return civil.at_instant(instant, 0, zone).offset

    start, last = era << _ERA_BITS, (era + 1 << _ERA_BITS) - 1
    found = [(start, offset_at(start))]
    for low in range(start, last, DAY):
        high = min(low + DAY, last)
        if offset_at(high) != found[-1][1]:
            change = bisect_left(range(low, high), True, key=lambda instant: offset_at(instant) != found[-1][1])
            found.append((low + change, offset_at(high)))
    return found
