"""The array types that cross module borders. Node and edge numbers are int32 everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
AnyInts = NDArray[np.integer[Any]]

MAX_COUNT = 2**31 - 128
"""The most nodes, and the most edges, that one grammar holds."""
_SORTED_IN_PYTHON = 24  # fewer values take less time than the five calls into numpy


def as_ints(values: Any) -> Ints:
    """`values` as a writable, contiguous int32 array, so that each kernel is compiled for one array type only."""
    array = np.ascontiguousarray(values, np.int32)
    return array if array.flags.writeable else array.copy()


def as_longs(values: Any) -> Longs:
    """`values` as a writable, contiguous int64 array."""
    array = np.ascontiguousarray(values, np.int64)
    return array if array.flags.writeable else array.copy()


def offsets_of(counts: AnyInts) -> Longs:
    """Where each of several consecutive blocks starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def spread(starts: AnyInts, lengths: AnyInts) -> Longs:
    """The ranges `start .. start + length`, one after the other."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def sorted_set(values: NDArray[Any]) -> NDArray[Any]:
    """`np.unique` for integers. That one hashes them, which is many times slower unless few are distinct."""
    if len(values) <= _SORTED_IN_PYTHON:
        return np.array(sorted(set(values.tolist())), values.dtype)
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
