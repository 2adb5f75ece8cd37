"""Values of one kind, with the ranking that look-ups, comparisons, grouping and sorting all work from."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.array_cache import IN_MEMORY, ArrayCache, Arrays, Made, array_in, bytes_of, lazy
from ..base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ..base.buffers import arrow_of, call, numpy_of, offsets_in, take
from ..base.stoppable import stoppable
from .kinds import Date, DateTime, LocalDateTime, LocalTime, Time

DTYPES: dict[str, type[np.generic]] = {"integer": np.int64, "float": np.float64, "boolean": np.bool_}
"""The kinds that numpy holds."""

TEMPORAL_KEYS: dict[type, Callable[[Any], tuple[Any, ...]]] = {
    Date: lambda value: (value.days,),
    LocalTime: lambda value: (value.nanoseconds,),
    Time: lambda value: (value.nanoseconds - value.offset * 10**9, value.offset),
    LocalDateTime: lambda value: (value.seconds, value.nanoseconds),
    DateTime: lambda value: (value.seconds, value.nanoseconds, value.offset, value.zone or ""),
}
"""How Neo4j orders each temporal kind."""

RANKED_KINDS = frozenset({*DTYPES, "string", "date", "localtime", "time", "localdatetime", "datetime"})


@dataclass(frozen=True, eq=False)
class ValuePool:
    """An Arrow array of a kind's stored type, without nulls. What is derived from it is worked out once."""

    kind: str
    values: pa.Array
    lasting: bool = False  # it outlives the query, so that work kept on it pays off
    cache: ArrayCache = IN_MEMORY

    def __len__(self) -> int:
        return len(self.values)

    @lazy
    def positions(self) -> Ints:
        """Every position, ascending."""
        return np.arange(len(self), dtype=np.int32)

    @lazy
    def numbers(self) -> NDArray[Any]:
        """The values of a kind in DTYPES."""
        return numpy_of(self.values, DTYPES[self.kind])

    @lazy
    def bound(self) -> int | None:
        """The greatest magnitude among integers; None for other kinds."""
        if self.kind != "integer":
            return None
        least, most = self.cache.arrays("extremes", partial(_extremes, self.numbers))["extremes"].tolist()
        return int(max(most, -least))

    @lazy
    def offsets(self) -> Longs:
        """Where each list starts in `items`, and where the last one ends."""
        return offsets_in(self.values)

    @lazy
    def items(self) -> "ValuePool":
        """The items of all lists."""
        return ValuePool(self.kind.removesuffix("[]"), self.values.values, self.lasting)

    @lazy
    def fields(self) -> dict[str, Longs]:
        """The integer fields of temporal values and durations."""
        widths: dict[pa.DataType, type[np.generic]] = {pa.int32(): np.int32, pa.int64(): np.int64}
        return {
            field.name: numpy_of(self.values.field(field.name), widths[field.type]).astype(np.int64, copy=False)
            for field in self.values.type
            if field.type in widths
        }

    @lazy
    def zones(self) -> "ValuePool | None":
        """Each datetime's zone name or "". None if no value has one."""
        names = self.values.field("zone") if self.kind == "datetime" else None
        if names is None or names.null_count == len(names):
            return None
        offsets = offsets_in(names)
        texts = pa.Array.from_buffers(names.type, len(names), [None, pa.py_buffer(offsets), names.buffers()[2]])
        return ValuePool("string", texts)

    @lazy
    def ranking(self) -> "Ranking":
        """The order of the values, whose kind is in RANKED_KINDS."""
        return Ranking(self.kind, self.cache.arrays("ranking", partial(_rank, self.kind, self.values)))

    def is_worth_ranking(self, rows: int) -> bool:
        """Whether work on this many rows should go through `ranking`, which sorts the whole pool on first use."""
        return self.lasting and ("ranking" in self.__dict__ or len(self) <= 64 * rows + 65_536)


class Ranking:
    """A pool's distinct values in Neo4j's order, where -0.0 is below 0.0 and NaN above all."""

    def __init__(self, kind: str, arrays: Arrays) -> None:
        self.distinct, self._arrays = ValuePool(kind, array_in(arrays["distinct"])), arrays

    @lazy
    def ranks(self) -> Ints:
        """For each position, the place of its value in `distinct`."""
        return self._arrays["ranks"]

    def equal_to(self, value: Any) -> tuple[int, int]:
        """The range of ranks of the values that equal `value`, which is of a kind that compares with theirs."""
        if value != value:
            return 0, 0
        if type(value) in (int, float) and not value:
            return self.around(-0.0)[0], self.around(0)[1]
        return self.around(value)

    def around(self, value: Any) -> tuple[int, int]:
        """How many distinct values are below `value`, and how many are not above it. `value` is not NaN."""
        kind = self.distinct.kind
        if kind in ("integer", "boolean") and (value or math.copysign(1, value) > 0):
            return bisect_left(self._numbers, value), bisect_right(self._numbers, value)
        key = value.encode() if kind == "string" else number_key(value) if kind in DTYPES else _temporal_key(value)
        low = bisect_left(range(self.comparable), key, key=self._key_at)
        return low, low + (low < self.comparable and self._key_at(low) == key)

    def starting_with(self, prefix: str) -> tuple[int, int]:
        """The range of ranks of the strings that start with `prefix`."""
        places, key = range(len(self.distinct)), prefix.encode()
        low = bisect_left(places, key, key=self._key_at)
        return low, bisect_left(places, key + b"\xff", low, key=self._key_at)  # no UTF-8 has this byte

    @lazy
    def comparable(self) -> int:
        """How many distinct values there are, apart from NaN."""
        return len(self.distinct) - (self.distinct.kind == "float" and bool(np.isnan(self.distinct.numbers[-1:]).any()))

    @lazy
    def _numbers(self) -> Any:
        """Indexing it gives Python numbers, which compare exactly whether they are int or float."""
        return self.distinct.numbers.data

    @lazy
    def _key_at(self) -> Callable[[int], Any]:
        pool = self.distinct
        if pool.kind in DTYPES:
            numbers = self._numbers
            return lambda place: number_key(numbers[place])
        if pool.kind == "string":
            return _utf8_reader(pool)
        columns, zone_at = [column.data for column in sort_fields(pool)], pool.zones and _utf8_reader(pool.zones)
        if pool.kind == "datetime":
            return lambda place: (*[column[place] for column in columns], zone_at(place) if zone_at else b"")
        return lambda place: tuple([column[place] for column in columns])


def number_key(number: float) -> tuple[float, float]:
    """A sort key for a number that is not NaN."""
    return number, math.copysign(1, number)


def float_keys(numbers: NDArray[np.float64]) -> Longs:
    """Integers in the order of `Ranking`, all below the greatest int64."""
    bits = np.where(numbers != numbers, np.nan, numbers).view(np.int64)
    keys: Longs = bits ^ ((bits >> 63) & np.int64(2**63 - 1))
    return keys


def dense_ranks(keys: list[NDArray[Any]]) -> tuple[Ints, Longs]:
    """Each row's place among the distinct rows, the first key counting most, and one row for each place."""
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1])
    starts_place = np.zeros(len(order), np.bool_)
    starts_place[:1] = True
    for key in keys:
        ordered = key.take(order)
        starts_place[1:] |= ordered[1:] != ordered[:-1]
    ranks = np.empty(len(order), np.int32)
    ranks[order] = starts_place.cumsum(dtype=np.int32) - 1
    return ranks, order[starts_place]


def _extremes(numbers: NDArray[Any]) -> Made:
    return {"extremes": np.array([numbers.min(initial=0), numbers.max(initial=0)])}


def _rank(kind: str, values: pa.Array) -> Made:
    ranks, distinct = stoppable(partial(_ranks_and_distinct, ValuePool(kind, values)), len(values))
    return {"ranks": ranks, "distinct": bytes_of(distinct)}


def _ranks_and_distinct(pool: ValuePool) -> tuple[Ints, pa.Array]:
    if pool.kind == "string":
        encoded = call("dictionary_encode", pool.values)
        order = numpy_of(call("array_sort_indices", encoded.dictionary), np.int64)
        places = np.empty(len(order), np.int32)
        places[order] = np.arange(len(order), dtype=np.int32)
        return as_ints(places[numpy_of(encoded.indices, np.int32)]), take(encoded.dictionary, order)
    if pool.kind == "integer" and len(pool):
        least, most = int(pool.numbers.min()), int(pool.numbers.max())
        if most - least < min(4 * len(pool), MAX_COUNT):  # a table of the range is faster than a sort, and smaller
            offsets = np.subtract(pool.numbers, least, out=np.empty(len(pool), np.int32), casting="unsafe")
            present = np.zeros(most - least + 1, np.bool_)
            present[offsets] = True
            return (present.cumsum(dtype=np.int32) - 1)[offsets], arrow_of(np.flatnonzero(present) + least)
    if pool.kind in DTYPES:
        keys = [float_keys(pool.numbers) if pool.kind == "float" else pool.numbers]
    else:
        keys = [*sort_fields(pool), *([pool.zones.ranking.ranks] if pool.zones else [])]
    ranks, samples = dense_ranks(keys)
    return ranks, take(pool.values, samples)


def sort_fields(pool: ValuePool) -> list[Longs]:
    """TEMPORAL_KEYS for whole columns, without the zone's name."""
    fields = pool.fields
    if pool.kind == "time":
        return [fields["nanoseconds"] - fields["offset"] * 10**9, fields["offset"]]
    return list(fields.values())


def _temporal_key(value: Any) -> tuple[Any, ...]:
    return tuple(part.encode() if isinstance(part, str) else part for part in TEMPORAL_KEYS[type(value)](value))


def _utf8_reader(pool: ValuePool) -> Callable[[int], bytes]:
    offsets, data = pool.offsets.data, memoryview(pool.values.buffers()[2] or b"")
    return lambda place: data[offsets[place] : offsets[place + 1]].tobytes()
