"""Packs a row's keys into as few words as their ranges allow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Longs
from ..base.jit import kernel, long
from .batch import NULL, Batch


class Range(NamedTuple):
    """What one key holds. `least` is above `most` if that is only null."""

    least: int
    most: int
    has_null: bool

    @staticmethod
    def of(key: NDArray[Any]) -> "Range":
        least, most = _extremes(key)
        if least != NULL:
            return Range(least, most, False)
        return Range(int(key.min(where=key != NULL, initial=2**63 - 1)), most, True)

    def __or__(self, other: "Range") -> "Range":
        return Range(min(self.least, other.least), max(self.most, other.most), self.has_null or other.has_null)


class _Field(NamedTuple):
    """A key less `low`, in some bits of a word. Null, if it can occur, is 0."""

    word: int
    shift: int
    bits: int
    low: int
    has_null: bool


class Layout:
    """Where each key lies."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        self._fields: list[_Field] = []
        word = shift = self.bits = 0
        for least, most, has_null in reversed(ranges):
            low, most = (least - has_null, most) if least <= most else (0, 0)
            bits = (most - low).bit_length()
            if shift + max(bits, 1) > 64:
                word, shift = word + 1, 0
            self._fields.insert(0, _Field(word, shift, bits, low, has_null))
            shift, self.bits = shift + bits, self.bits + bits
        self.width = word + 1

    def holds(self, ranges: Sequence[Range]) -> bool:
        """Whether keys in these ranges can be packed."""
        return all(
            field.low + field.has_null <= least and most < field.low + (1 << field.bits) and has_null <= field.has_null
            for field, (least, most, has_null) in zip(self._fields, ranges, strict=True)
        )

    def pack(self, *batches: Batch) -> Longs:
        """The words of the batches' rows, in `width` columns."""
        shape, start = (self.width, sum(batch.size for batch in batches)), 0
        words = (np.empty if self._fields else np.zeros)(shape, np.int64)
        for batch in batches:
            rows, last = slice(start, start := start + batch.size), -1
            for field, key in zip(self._fields, batch.keys, strict=True):
                _pack(key, field.low, field.shift, field.word != last, words[field.word, rows])
                last = field.word
        return words

    def unpack(self, words: Sequence[Longs] | Longs) -> list[NDArray[Any]]:
        """The keys of packed rows, as int64."""
        keys = [np.empty(len(words[0]), np.int64) for _ in self._fields]
        for field, key in zip(self._fields, keys, strict=True):
            mask = (1 << field.bits) - 1 if field.bits < 64 else -1
            _unpack(words[field.word], field.shift, mask, field.low, NULL if field.has_null else field.low, key)
        return keys


@kernel
def _extremes(key: NDArray[Any]) -> tuple[int, int]:
    least = most = key[0]
    for row in range(len(key)):
        least, most = min(least, key[row]), max(most, key[row])
    return long(least), long(most)


@kernel
def _pack(key: NDArray[Any], low: int, shift: int, is_first: bool, words: Longs) -> None:
    for row in range(len(key)):
        words[row] = (0 if is_first else words[row]) | max(long(key[row]), low) - low << shift


@kernel
def _unpack(words: Longs, shift: int, mask: int, low: int, lowest: int, key: Longs) -> None:
    for row in range(len(key)):
        field = words[row] >> shift & mask
        key[row] = low + field if field else lowest
