"""A large pool of values with a few more after it. It is ranked without sorting the large one again."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ..base.array_cache import Arrays, bytes_of, lazy
from ..base.arrays import Longs, Mask, as_ints
from ..base.buffers import arrow_of, call, numpy_of, strings_of, take
from ..values.pool import DTYPES, Ranking, ValuePool, float_keys, sort_fields


@dataclass(frozen=True, eq=False)
class JoinedPool(ValuePool):
    """`values` start with those of `first`."""

    first: ValuePool = field(kw_only=True)

    @lazy
    def ranking(self) -> Ranking:
        old, new = self.first.ranking, ValuePool(self.kind, self.values[len(self.first) :]).ranking
        places, is_known = _search(_keys(old.distinct), _keys(new.distinct))
        inserted, count = np.flatnonzero(~is_known), len(old.distinct)
        order = np.insert(np.arange(count, dtype=np.int32), places[inserted], count + inserted)
        ranks = np.empty(count + len(places), np.int32)  # of the old distinct values, and then the new
        ranks[order] = np.arange(len(order), dtype=np.int32)
        ranks[count + np.flatnonzero(is_known)] = ranks[places[is_known]]
        distinct = take(pa.concat_arrays([old.distinct.values, new.distinct.values]), order)
        joined = np.concatenate([ranks.take(old.ranks) if len(inserted) else old.ranks, ranks.take(count + new.ranks)])
        return Ranking(self.kind, Arrays({"ranks": as_ints(joined), "distinct": bytes_of(distinct)}))


def _keys(pool: ValuePool) -> list[pa.Array]:
    """Columns that compare as the values do, the first counting most."""
    if pool.kind == "string":
        return [pool.values]
    if pool.kind in DTYPES:
        return [arrow_of(float_keys(pool.numbers) if pool.kind == "float" else pool.numbers)]
    zones = [call("coalesce", pool.values.field("zone"), strings_of([""])[0])] if pool.kind == "datetime" else []
    return [*map(arrow_of, sort_fields(pool)), *zones]


def _search(ascending: list[pa.Array], wanted: list[pa.Array]) -> tuple[Longs, Mask]:
    """For each wanted row, how many of the ascending ones are below it, and whether the next equals it."""

    def compare(places: Longs) -> tuple[Mask, Mask]:
        is_below, is_equal = np.zeros(len(places), np.bool_), places < count
        for keys, own in zip(ascending, wanted, strict=True):
            found = take(keys, np.minimum(places, count - 1))
            is_below |= is_equal & numpy_of(call("less", found, own), np.bool_)
            is_equal &= numpy_of(call("equal", found, own), np.bool_)
        return is_below, is_equal

    count, places = len(ascending[0]), np.zeros(len(wanted[0]), np.int64)
    for power in reversed(range(count.bit_length())):
        places += compare(places + (1 << power) - 1)[0].astype(np.int64) << power
    return places, compare(places)[1]
