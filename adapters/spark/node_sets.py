"""Sets of nodes of the whole graph: how they travel, and how a shard sees them. Their numbers may pass 2^31."""

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import Longs, Mask
from ...grammar_engine.base.bitset import ONE, Bitset, word_count

Packed = bytes
"""A set's words, compressed. The empty set takes no bytes."""


def pack(nodes: Bitset) -> Packed:
    return bytes(pa.compress(nodes.words, "zstd", asbytes=True)) if nodes.words.any() else b""


def unpack(packed: Packed, size: int) -> Bitset:
    if not packed:
        return Bitset.empty(size)
    return Bitset(np.frombuffer(pa.decompress(packed, 8 * word_count(size), "zstd"), np.uint64), size)


def set_of(numbers: Longs, size: int) -> Bitset:
    """The set of these distinct numbers."""
    words = np.zeros(word_count(size), np.uint64)
    np.add.at(words, numbers >> 6, ONE << (numbers & 63).astype(np.uint64))
    return Bitset(words, size, len(numbers))


def members_among(nodes: Bitset, numbers: Longs) -> Mask:
    """Which of `numbers` are in the set."""
    found: Mask = (nodes.words[numbers >> 6] >> (numbers & 63).astype(np.uint64) & ONE).astype(np.bool_)
    return found
