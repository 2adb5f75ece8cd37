"""A stable sort of rows by integer keys, on every core.

numpy sorts plain words ten times as fast as it finds an order, with vector instructions. So as many bits of the keys
as fit are packed above each row's place, which keeps the sort stable and is the order afterwards. Keys with more bits
take several passes, the least significant first.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import AnyInts, Longs
from .context import running_query
from .switches import Shortcut
from .workers import CORES, map_in_parallel

_PACKED = Shortcut("sort_packed_words")
_FEW_ROWS = 1 << 11
_SORTED_AT_ONCE = 1 << 20
_ROWS_AT_ONCE = 1 << 16  # of a step over all rows; they stay in the cache from one array function to the next


class _Digit(NamedTuple):
    """Some `bits` of a key less its `low`, from bit `start` on."""

    key: AnyInts
    low: int
    start: int
    bits: int


def stable_order(keys: Sequence[AnyInts]) -> Longs:
    """The row numbers in ascending order by the keys, of which the first counts most. Equal rows keep their order."""
    count = len(keys[0])
    if count < _FEW_ROWS or not _PACKED.allowed:
        return np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort(kind="stable")
    place_bits, order = count.bit_length(), None
    slices = [slice(start, min(start + _ROWS_AT_ONCE, count)) for start in range(0, count, _ROWS_AT_ONCE)]
    for digits in _passes(keys, 63 - place_bits):
        words = np.empty(count, np.int64)
        map_in_parallel(partial(_pack, digits, order, place_bits, words), slices)
        _sort(words)
        map_in_parallel(partial(_to_rows, order, place_bits, words), slices)
        order = words
    return np.arange(count) if order is None else order


def _passes(keys: Sequence[AnyInts], room: int) -> Iterator[list[_Digit]]:
    """The keys' bits, least significant first, `room` of them at a time."""
    digits, free = list[_Digit](), room
    for key in reversed(keys):
        low, start = int(key.min()), 0
        end = (int(key.max()) - low).bit_length()
        while start < end:
            digits.append(_Digit(key, low, start, bits := min(end - start, free)))
            start, free = start + bits, free - bits
            if not free:
                yield digits
                digits, free = [], room
    if digits:
        yield digits


def _pack(digits: list[_Digit], order: Longs | None, shift: int, words: Longs, rows: slice) -> None:
    running_query().check()
    words[rows] = np.arange(rows.start, rows.stop)
    for key, low, start, bits in digits:
        digit = np.subtract(key[rows] if order is None else key.take(order[rows]), low, dtype=np.int64)
        digit >>= start
        digit &= (1 << bits) - 1
        digit <<= shift
        words[rows] |= digit
        shift += bits


def _to_rows(order: Longs | None, place_bits: int, words: Longs, rows: slice) -> None:
    places = words[rows] & (1 << place_bits) - 1
    words[rows] = places if order is None else order.take(places)


def _sort(words: Longs) -> None:
    """Halves the words around their median until each core has some, and a query need not wait long for any."""

    def halves(part: Longs) -> tuple[Longs, Longs]:
        running_query().check()
        part.partition(len(part) // 2)
        return part[: len(part) // 2], part[len(part) // 2 :]

    def sort(part: Longs) -> None:
        running_query().check()
        part.sort()

    parts = [words]
    while len(parts[0]) > (_SORTED_AT_ONCE if len(parts) >= CORES else min(_ROWS_AT_ONCE, _SORTED_AT_ONCE)):
        parts = [half for both in map_in_parallel(halves, parts) for half in both]
    map_in_parallel(sort, parts)
