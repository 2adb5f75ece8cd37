"""Finds the nodes or edges whose value under one key has one of some ranks."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_cache import ArrayCache, Arrays, Made, lazy
from ..base.arrays import Ints, Longs, Mask, Words, as_ints, spread
from ..base.bitset import Bitset, bit
from ..base.jit import kernel, long
from ..base.relational import order_by_group
from ..base.stoppable import stoppable
from ..values.pool import Ranking

# Listing one owner from the index costs about as much as scanning this many in the table.
_SCANS_PER_HIT = 24
# Below this many owners, finding the span of the candidates costs more than it saves.
_SHORT_TABLE = 16_384
_FIRST_PART, _PART_GROWTH = 256, 16


class ValueIndex:
    """Two views of one part, each built on first use: the owners in order of rank, and a rank for every owner.

    The first serves conditions that few values meet. The second is scanned where the candidates lie, which is a
    short stretch, since labels and types are intervals.
    """

    def __init__(self, owners: Ints | range, ranking: Ranking, cache: ArrayCache) -> None:
        self._owners, self.ranking, self._cache = owners, ranking, cache
        self._first_word, self._end_word = int(owners[0]) // 64, int(owners[-1]) // 64 + 1
        self._is_sparse = self._end_word - self._first_word > len(owners) // 2

    def within(self, ranges: Sequence[tuple[int, int]], candidates: Bitset) -> Bitset:
        """The candidates whose rank is in one of the ranges `low <= rank < high`."""
        starts = self._starts.data
        spans = [(starts[low], starts[high]) for low, high in ranges if low < high]
        hits = sum([end - start for start, end in spans])
        if hits * _SCANS_PER_HIT > _SHORT_TABLE and not self._is_sparse:
            first, end = self._words(candidates)
            if len(ranges) == 1 and hits * _SCANS_PER_HIT > 64 * (end - first):
                return self._scanned(partial(_between, *ranges[0]), candidates, first, end)
        return self._listed([self._by_rank[start:end] for start, end in spans], candidates)

    def having(self, chosen: Longs, candidates: Bitset) -> Bitset:
        """The candidates whose rank is one of `chosen`, which do not repeat."""
        starts = self._starts.take(chosen)
        counts = self._starts.take(chosen + 1) - starts
        if self._is_sparse or 4 * counts.sum() < len(self._owners):
            return self._listed([self._by_rank.take(spread(starts, counts))], candidates)
        flags = np.zeros(len(self.ranking.distinct) + 1, np.bool_)
        flags[chosen] = True
        return self._scanned(flags.take, candidates, *self._words(candidates))

    def in_order(self, candidates: Bitset, descending: bool, least: int) -> Iterator[Bitset]:
        """The candidates that have a value, in growing parts by rank. Equal values are in one part."""
        return (part for part, _ in self.by_rank(candidates, descending, least))

    def by_rank(self, candidates: Bitset, descending: bool, least: int) -> Iterator[tuple[Bitset, int]]:
        """`in_order`, with the rank at which each part ends."""
        owners, size = self._by_rank[::-1] if descending else self._by_rank, max(_FIRST_PART, least)
        count = len(owners)
        while len(owners):
            last = _nth_member(candidates.words, owners, size)
            rank = (
                bisect_right(self._starts.data, len(owners) - 1 - last if descending else count - len(owners) + last)
                - 1
            )
            rest = self._starts[rank] if descending else count - self._starts[rank + 1]
            yield self._listed([owners[: len(owners) - rest]], candidates), rank
            owners, size = owners[len(owners) - rest :], _PART_GROWTH * size

    @lazy
    def _order(self) -> Arrays:
        return self._cache.arrays("order", partial(_order_by_rank, self._owners, self.ranking))

    @lazy
    def _starts(self) -> Ints:
        """Where each rank starts in `_by_rank`."""
        return self._order["starts"]

    @lazy
    def _by_rank(self) -> Ints:
        return self._order["owners"]

    @lazy
    def _table(self) -> NDArray[Any]:
        make = partial(_rank_table, self._owners, self.ranking, self._first_word, self._end_word)
        return self._cache.arrays("table", make)["table"]

    def _listed(self, hits: list[Ints], candidates: Bitset) -> Bitset:
        owners = hits[0] if len(hits) == 1 else np.concatenate([self._by_rank[:0], *hits])
        return candidates.among(owners)

    def _scanned(self, test: Callable[[NDArray[Any]], Mask], candidates: Bitset, first: int, end: int) -> Bitset:
        words = np.zeros(len(candidates.words), np.uint64)
        found = test(self._table[64 * (first - self._first_word) : 64 * (end - self._first_word)])
        np.bitwise_and(
            np.packbits(found, bitorder="little").view(np.uint64), candidates.words[first:end], words[first:end]
        )
        return Bitset(words, candidates.size)

    def _words(self, candidates: Bitset) -> tuple[int, int]:
        """The stretch of words in which candidates and owners both lie."""
        if 64 * (self._end_word - self._first_word) <= _SHORT_TABLE:
            return self._first_word, self._end_word
        used = candidates.words[self._first_word : self._end_word].astype(np.bool_).tobytes()
        return self._first_word + max(used.find(1), 0), self._first_word + used.rfind(1) + 1


def _order_by_rank(owners: Ints | range, ranking: Ranking) -> Made:
    ranks = ranking.ranks

    def work() -> Made:
        order, starts = order_by_group(ranks, len(ranking.distinct))
        ordered = np.add(order, owners.start, order) if isinstance(owners, range) else owners[order]
        return {"starts": as_ints(starts), "owners": ordered}

    return stoppable(work, len(ranks))


def _rank_table(owners: Ints | range, ranking: Ranking, first_word: int, end_word: int) -> Made:
    """Ranks in the narrowest type, 64 for each word of a bitset. No value is one above the highest rank."""
    absent, first = len(ranking.distinct), 64 * first_word
    table = np.full(64 * end_word - first, absent, np.min_scalar_type(absent))
    places = slice(owners.start - first, owners.stop - first) if isinstance(owners, range) else owners - first
    table[places] = ranking.ranks
    return {"table": table}


@kernel
def _nth_member(members: Words, numbers: Ints, count: int) -> int:
    """The position in `numbers` up to which they hold `count` members, or else the last one."""
    for position in range(len(numbers)):
        count -= long(bit(members, numbers[position]))
        if not count:
            return position
    return len(numbers) - 1


def _between(low: int, high: int, ranks: NDArray[Any]) -> Mask:
    found: Mask = ranks == low if high == low + 1 else (ranks >= low) & (ranks < high) if low else ranks < high
    return found
