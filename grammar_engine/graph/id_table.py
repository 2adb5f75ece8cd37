"""Finds nodes or edges by what their source calls them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..base.array_cache import IN_MEMORY, ArrayCache, Made
from ..base.arrays import Bytes, Ints, Longs, as_ints, as_longs
from ..base.buffers import numpy_of, offsets_in
from ..base.jit import inlined, kernel, long
from ..base.packed import bytes_at

_NO_OFFSETS, _ONE_SPACE = np.empty(0, np.int64), np.empty(0, np.int32)


class IdBytes(NamedTuple):
    """Ids as the kernels take them. All arrays are read-only, so that each kernel is compiled once."""

    data: Bytes
    offsets: Longs  # empty for integers, which take eight bytes each
    spaces: Ints  # empty if all are in space 0

    @staticmethod
    def of(ids: pa.Array | Longs, spaces: Ints = _ONE_SPACE) -> "IdBytes":
        """`ids` are int64 or large_string."""
        if isinstance(ids, np.ndarray):
            data, offsets = as_longs(ids).view(np.uint8), _NO_OFFSETS
        elif ids.type == pa.int64():
            data, offsets = numpy_of(ids, np.int64).view(np.uint8), _NO_OFFSETS
        else:
            data, offsets = np.frombuffer(ids.buffers()[2] or b"", np.uint8), offsets_in(ids)
        views: list[Any] = [data.view(), offsets.view(), as_ints(spaces).view()]
        for view in views:
            view.flags.writeable = False
        return IdBytes(*views)


class IdTable:
    """A hash table of positions, with six bytes for each id. Of equal ids it holds the first."""

    def __init__(self, ids: IdBytes, cache: ArrayCache = IN_MEMORY) -> None:
        self._ids, self._slots = ids, cache.arrays("slots", partial(_slots_of, ids))["slots"]

    def find(self, wanted: IdBytes) -> Ints:
        """The position of each id, or -1. They are integers if the table's are, and else text."""
        return _probe(self._slots, *self._ids, *wanted, False)


def _slots_of(ids: IdBytes) -> Made:
    count = len(ids.offsets) - 1 if len(ids.offsets) else len(ids.data) // 8
    slots = np.full(count + count // 2 + 1, -1, np.int32)
    _probe(slots, *ids, *ids, True)
    return {"slots": slots}


@inlined
def _extent(offsets: Longs, row: int) -> tuple[int, int]:
    return (offsets[row], offsets[row + 1] - offsets[row]) if len(offsets) else (8 * row, 8)


@inlined
def _word(data: Bytes, start: int, size: int) -> int:
    """Up to eight bytes, without a read past their end."""
    if size >= 8:
        return bytes_at(data, start)
    word = 0
    for i in range(size):
        word = word << 8 | data[start + i]
    return word


@kernel
def _probe(
    slots: Ints,
    known: Bytes,
    known_offsets: Longs,
    known_spaces: Ints,
    data: Bytes,
    offsets: Longs,
    spaces: Ints,
    enter: bool,
) -> Ints:
    """The position of each id among the known ones. To `enter` is to put the missing ones in, and give nothing."""
    count = len(offsets) - 1 if len(offsets) else len(data) // 8
    found = np.empty(0 if enter else count, np.int32)
    for row in range(count):
        (start, size), space = _extent(offsets, row), spaces[row] if len(spaces) else 0
        mixed = size + (space << 32)
        for at in range(0, size, 8):
            mixed = (mixed ^ _word(data, start + at, size - at)) * 0x1E3779B97F4A7C15
            mixed ^= mixed >> 32 & 0xFFFFFFFF
        slot = (mixed * 0x3F58476D1CE4E5B9 >> 32 & 0x7FFFFFFF) * len(slots) >> 31
        while slots[slot] >= 0:
            other = long(slots[slot])
            (begin, length), at = _extent(known_offsets, other), 0
            if length == size and space == (known_spaces[other] if len(known_spaces) else 0):
                while at < size and _word(data, start + at, size - at) == _word(known, begin + at, size - at):
                    at += 8
                if at >= size:
                    break
            slot = slot + 1 if slot + 1 < len(slots) else 0
        if not enter:
            found[row] = slots[slot]
        elif slots[slot] < 0:
            slots[slot] = row
    return found
