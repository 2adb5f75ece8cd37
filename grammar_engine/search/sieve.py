"""A Bloom filter over a join's pairs of ranks. Most pairs that a search tries are not joined, and one bit says so."""

import numpy as np

from ..base.arrays import Ints
from ..base.jit import inlined, kernel, long
from ..base.relational import GOLDEN


@kernel
def make_sieve(near: Ints, far: Ints) -> Ints:
    """The hash's shift, and then 16 to 32 bits for each pair."""
    bits = 6
    while 1 << bits < 16 * len(near):
        bits += 1
    sieve = np.zeros(1 + (1 << bits - 5), np.int32)
    sieve[0] = 64 - bits
    for link in range(len(near)):
        place = _place(near[link], far[link], sieve[0])
        sieve[1 + (place >> 5)] |= 1 << (place & 31)
    return sieve


@inlined
def may_join(arena: Ints, sieve: int, near: int, far: int) -> bool:
    """False only for a pair that the sieve at this offset does not hold."""
    place = _place(near, far, arena[np.uint64(sieve)])
    return bool(arena[np.uint64(sieve + 1 + (place >> 5))] >> (place & 31) & 1)


@inlined
def _place(near: int, far: int, shift: int) -> int:
    """A near rank's bits lie together, so that a loop over far ranks stays in the cache."""
    block = (np.uint64(near) * GOLDEN) >> np.uint64(shift)
    return long(block ^ (np.uint64(far) * GOLDEN) >> np.uint64(max(shift, 48)))
