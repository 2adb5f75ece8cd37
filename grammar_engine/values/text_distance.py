"""How far apart pairs of strings are, counted in UTF-16 units as Java counts them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Ints, Longs, offsets_of
from ..base.context import running_query
from ..base.jit import kernel

MEASURES = ("levenshtein", "hamming", "jaro_winkler")
MOST_STEPS = 1 << 28
"""The greatest product of two lengths that is allowed, since nothing stops the work on one pair."""

_STEPS_AT_ONCE = 1 << 25


def distances(measure: str, first: Sequence[str], second: Sequence[str]) -> tuple[NDArray[np.float64], Longs, Longs]:
    """Each pair's distance, and the lengths of both sides. Raises ValueError for a pair that is too long."""
    (left, left_at), (right, right_at) = units_of(first), units_of(second)
    lengths = np.diff(left_at), np.diff(right_at)
    steps = lengths[0] * lengths[1] + 1
    if measure == "hamming" and np.any(lengths[0] != lengths[1]):
        raise ValueError("the Hamming distance needs strings of one length")
    if measure != "hamming" and steps.max(initial=0) > MOST_STEPS:
        raise ValueError(f"two strings are too long to compare: the product of their lengths is over {MOST_STEPS:,}")
    found = np.empty(len(steps))
    cuts = [0, *(np.flatnonzero(np.diff(steps.cumsum() // _STEPS_AT_ONCE)) + 1).tolist(), len(steps)]
    for start, end in zip(cuts, cuts[1:], strict=False):
        running_query().check()
        _measure(
            MEASURES.index(measure), left, left_at[start : end + 1], right, right_at[start : end + 1], found[start:end]
        )
    return found, *lengths


def units_of(texts: Sequence[str]) -> tuple[Ints, Longs]:
    """The UTF-16 units of all texts, and where each text starts."""
    units = np.frombuffer("".join(texts).encode("utf-16-le"), "<u2").astype(np.int32)
    offsets = offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))
    if offsets[-1] < len(units):
        offsets = np.append(np.flatnonzero(units >> 10 != 0xDC00 >> 10), len(units)).take(offsets)
    return units, offsets


@kernel
def _measure(
    measure: int, left: Ints, left_at: Longs, right: Ints, right_at: Longs, found: NDArray[np.float64]
) -> None:
    scratch = np.empty(64, np.int32)
    for pair in range(len(found)):
        one, other = left[left_at[pair] : left_at[pair + 1]], right[right_at[pair] : right_at[pair + 1]]
        short, long = (other, one) if len(one) > len(other) else (one, other)
        if len(scratch) <= len(short) + len(long):
            scratch = np.empty(2 * (len(short) + len(long)), np.int32)
        if measure == 0:
            for j in range(len(short) + 1):
                scratch[j] = j
            for i in range(len(long)):
                diagonal, scratch[0] = scratch[0], i + 1
                for j in range(len(short)):
                    cost = min(diagonal + (long[i] != short[j]), scratch[j] + 1, scratch[j + 1] + 1)
                    diagonal, scratch[j + 1] = scratch[j + 1], cost
            found[pair] = scratch[len(short)]
        elif measure == 1:
            found[pair] = 0
            for j in range(len(short)):
                found[pair] += short[j] != long[j]
        else:
            # The first part of `scratch` flags the matched units of `long`, and the rest lists those of `short`.
            reach, matches, swapped, prefix = max(len(long) // 2 - 1, 0), 0, 0, 0
            scratch[: len(long)] = 0
            for i in range(len(short)):
                for j in range(max(i - reach, 0), min(i + reach + 1, len(long))):
                    if not scratch[j] and short[i] == long[j]:
                        scratch[j], scratch[len(long) + matches] = 1, short[i]
                        matches += 1
                        break
            place = len(long)
            for j in range(len(long)):
                if scratch[j]:
                    swapped, place = swapped + (long[j] != scratch[place]), place + 1
            while prefix < min(4, len(short)) and short[prefix] == long[prefix]:
                prefix += 1
            jaro = (
                (matches / len(one) + matches / len(other) + (matches - swapped / 2) / matches) / 3 if matches else 0.0
            )
            found[pair] = 1 - (jaro if jaro < 0.7 else jaro + 0.1 * prefix * (1 - jaro)) if len(long) else 0.0
