"""Numbers ids in the order in which they first appear, with one hash table for a whole load.

An id has a 64-bit key. The key of a plain decimal number is that number, so 7 and "7" are one id, "007" is another,
and neither 7 nor "7" needs its text kept. Any other id has a negative hash as its key, and its text settles collisions.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...grammar_engine.base.arrays import MAX_COUNT, Ints, Longs, as_longs
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.jit import inlined, kernel, prefetch

Bytes = NDArray[np.uint8]

_DIGITS = 18  # every number this long fits a key
_FILL = 0.7
_AHEAD = 16  # rows, which is far enough to hide a read from memory


class IdIndex:
    """Gives each distinct pair of a space and an id the next free number."""

    def __init__(self) -> None:
        self.count = 0
        self._slots = np.zeros((1024, 2), np.int64)  # a key, and space << 32 | number + 1; zero where empty
        self._keys, self._spaces = np.zeros(0, np.int64), np.zeros(0, np.int32)
        self._offsets, self._text = np.zeros(1, np.int64), np.zeros(0, np.uint8)

    def numbers_of(self, space: int, ids: pa.Array) -> Ints:
        """The number of each id. `ids` holds int64 or text, and no nulls."""
        keys, offsets, text = _keyed(ids)
        self._reserve(len(keys), int(offsets[-1] - offsets[0]))
        return self._enter(keys, np.full(len(keys), space, np.int32), offsets, text)

    @property
    def spaces(self) -> Ints:
        """The space of each number."""
        return self._spaces[: self.count]

    def texts(self) -> pa.Array:
        """The id of each number, as text."""
        keys, offsets = self._keys[: self.count], self._offsets[: self.count + 1]
        kept = pa.LargeStringArray.from_buffers(self.count, pa.py_buffer(offsets), pa.py_buffer(self._text))
        if keys.max(initial=-1) < 0:
            return kept
        return pc.if_else(keys < 0, kept, pa.array(keys, mask=keys < 0).cast(pa.large_string()))

    def integers(self) -> pa.Array | None:
        """The id of each number, if no id needed its text kept."""
        keys = self._keys[: self.count]
        return pa.array(keys) if keys.min(initial=0) >= 0 else None

    def _reserve(self, ids: int, text_bytes: int) -> None:
        most = self.count + ids
        if most > MAX_COUNT:
            raise SourceError(f"one machine builds at most {MAX_COUNT:,} nodes; build on Spark")
        self._keys, self._spaces = with_room(self._keys, most), with_room(self._spaces, most)
        self._offsets = with_room(self._offsets, most + 1)
        self._text = with_room(self._text, int(self._offsets[self.count]) + text_bytes)
        if most > _FILL * len(self._slots):
            # Entering the known ids again, in order, gives them the numbers and the places that they have.
            self._slots = np.zeros((1 << int(most / _FILL).bit_length(), 2), np.int64)
            known, self.count = self.count, 0
            self._enter(self._keys[:known], self._spaces[:known], self._offsets, self._text)

    def _enter(self, keys: Longs, spaces: Ints, offsets: Longs, text: Bytes) -> Ints:
        numbers = np.empty(len(keys), np.int32)
        known = (self._keys, self._spaces, self._offsets, self._text)
        self.count = _find_or_add(self._slots, self.count, *known, keys, spaces, offsets, text, numbers)
        return numbers


def with_room(array: NDArray[Any], size: int) -> NDArray[Any]:
    """`array`, or a copy padded with zeros, of at least this size. Growing by half keeps the copying linear."""
    if size <= len(array):
        return array
    larger = np.zeros(size + len(array) // 2, array.dtype)
    larger[: len(array)] = array
    return larger


def _keyed(ids: pa.Array) -> tuple[Longs, Longs, Bytes]:
    if pa.types.is_integer(ids.type):
        keys = as_longs(ids.to_numpy())
        if keys.min(initial=0) >= 0 and keys.max(initial=0) < 10**_DIGITS:
            return keys, np.zeros(1, np.int64), np.zeros(0, np.uint8)
    ids = ids.cast(pa.large_string())
    _, offset_buffer, text_buffer = ids.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(ids) + 1, 8 * ids.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]].copy()
    offsets, keys = offsets - offsets[0], np.empty(len(ids), np.int64)
    _find_keys(offsets, text, keys)
    return keys, offsets, text


@kernel
def _find_keys(offsets: Longs, text: Bytes, keys: Longs) -> None:
    for row in range(len(keys)):
        start, end = offsets[row], offsets[row + 1]
        plain = 0 < end - start <= _DIGITS and (text[start] != 48 or end - start == 1)
        number, mixed = np.int64(0), np.int64(0x4BF29CE484222325)
        for at in range(start, end):
            digit = np.int64(text[at]) - 48
            plain &= 0 <= digit <= 9
            number = number * 10 + digit
            mixed = (mixed ^ digit) * 0x100000001B3
        keys[row] = number if plain else mixed | (-1 << 63)


@inlined
def _hash(key: int, space: Any) -> Any:
    mixed = (key ^ (key >> 31) ^ (space << 40)) * 0x1E3779B97F4A7C15
    return (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9 >> 30


@kernel
def _find_or_add(
    slots: Longs,
    count: int,
    known_keys: Longs,
    known_spaces: Ints,
    known_offsets: Longs,
    known_text: Bytes,
    keys: Longs,
    spaces: Ints,
    offsets: Longs,
    text: Bytes,
    numbers: Ints,
) -> int:
    """Fill `numbers`, and give the new count. The caller has made room for every id to be new."""
    last = len(slots) - 1
    for row in range(len(keys)):
        key, space = keys[row], np.int64(spaces[row])
        start, size = (offsets[row], offsets[row + 1] - offsets[row]) if key < 0 else (0, 0)
        if row + _AHEAD < len(keys):
            prefetch(slots, _hash(keys[row + _AHEAD], space) & last)
        slot = _hash(key, space) & last
        while slots[slot, 1]:
            if slots[slot, 0] == key and slots[slot, 1] >> 32 == space:
                if key >= 0:
                    break
                number = (slots[slot, 1] & 0xFFFFFFFF) - 1
                known, same = known_offsets[number], 0
                if known_offsets[number + 1] - known == size:
                    while same < size and known_text[known + same] == text[start + same]:
                        same += 1
                    if same == size:
                        break
            slot = (slot + 1) & last
        if not slots[slot, 1]:
            known = known_offsets[count]
            for at in range(size):
                known_text[known + at] = text[start + at]
            known_keys[count], known_spaces[count], known_offsets[count + 1] = key, space, known + size
            count += 1
            slots[slot, 0], slots[slot, 1] = key, space << 32 | count
        numbers[row] = (slots[slot, 1] & 0xFFFFFFFF) - 1
    return count
