"""64-bit digests of property values, so that values of any kind compare as arrays. 0 stands for no value."""

import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import AnyInts, Longs, Mask, Words, as_longs, offsets_of
from ...grammar_engine.base.jit import kernel
from ...grammar_engine.graph.properties import Property

_ONE = np.uint64(1)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def property_digests(values: Property, owners: AnyInts) -> Words:
    """The digest of each owner's value."""
    found = np.zeros(len(owners), np.uint64)
    for part in values.parts:
        positions = part.positions(owners)
        held = np.flatnonzero(positions >= 0)
        found[held] = digests(part.kind, part.values.take(positions[held]))
    return found


def digests(kind: str, values: pa.Array) -> Words:
    """Equal for the same value in any process; 1 and 1.0 differ, NaN equals itself, and all empty lists are one."""
    if kind.endswith("[]"):
        items = digests(kind.removesuffix("[]"), values.flatten())
        return _of_bytes(items, 8 * offsets_of(values.value_lengths().to_numpy())) | _ONE
    return mix(np.uint64(zlib.crc32(kind.encode())), _bits(values)) | _ONE


def mix(first: Any, second: Words) -> Words:
    """One digest of two, in this order."""
    mixed: Words = (second ^ (second >> _HALF)) * _ODD + first
    for _ in range(2):
        mixed = (mixed ^ (mixed >> _HALF)) * _ODD
    return mixed


def occurs_once(wanted: Words, among: Words) -> Mask:
    """Which of `wanted` are in `among` exactly once."""
    ordered = np.sort(among)
    once: Mask = np.searchsorted(ordered, wanted, side="right") - np.searchsorted(ordered, wanted) == 1
    return once


def is_among(wanted: AnyInts, ordered: AnyInts) -> Mask:
    """Which of `wanted` are in the sorted array `ordered`."""
    found: Mask = np.searchsorted(ordered, wanted, side="right") > np.searchsorted(ordered, wanted)
    return found


def _bits(values: pa.Array) -> Words:
    if pa.types.is_struct(values.type):
        mixed = np.zeros(len(values), np.uint64)
        for field in values.flatten():
            mixed = mix(mixed, _bits(field))
        return mixed
    if pa.types.is_large_string(values.type) or pa.types.is_large_binary(values.type):
        filled = values.cast(pa.large_binary()).fill_null(b"")
        _, offsets, data = filled.buffers()
        return _of_bytes(data or b"", np.frombuffer(offsets, np.int64)[filled.offset :][: len(filled) + 1])
    numbers = values.to_numpy(zero_copy_only=False)
    if pa.types.is_floating(values.type):
        return np.where(np.isnan(numbers), np.nan, numbers).view(np.uint64)
    return as_longs(numbers).view(np.uint64)


def _of_bytes(buffer: Any, offsets: AnyInts) -> Words:
    data = np.frombuffer(buffer, np.uint8)
    data.flags.writeable = False  # so that the kernel is compiled for one array type only
    return _fold(data, as_longs(offsets))


@kernel
def _fold(data: Any, offsets: Longs) -> Words:
    folded = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(folded)):
        state = _ODD
        for byte in data[offsets[i] : offsets[i + 1]]:
            state = (state ^ (state >> _HALF) ^ np.uint64(byte)) * _ODD
        folded[i] = state
    return folded
