"""Sets of node or edge numbers, one bit each, and the word operations that kernels use on them."""

import numpy as np

from .arrays import AnyInts, Ints, Longs, Mask, Words, as_ints, as_longs
from .jit import count_ones, kernel, lowest_one, subroutine

ZERO, ONE, ALL = np.uint64(0), np.uint64(1), np.uint64(2**64 - 1)


class Bitset:
    """An immutable subset of `range(size)`."""

    __slots__ = ("_count", "_indices", "size", "words")

    def __init__(self, words: Words, size: int, count: int | None = None) -> None:
        self.words, self.size, self._count = words, size, count
        self._indices: Ints | None = None

    @staticmethod
    def empty(size: int) -> "Bitset":
        return Bitset(np.zeros(word_count(size), np.uint64), size, 0)

    @staticmethod
    def full(size: int) -> "Bitset":
        return Bitset.of_ranges(np.array([0]), np.array([size]), size)

    @staticmethod
    def of(members: AnyInts, size: int) -> "Bitset":
        """The set of `members`, which may repeat. Numbers out of range, such as -1 for null, are left out."""
        words = np.zeros(word_count(size), np.uint64)
        _add_members(words, as_ints(members), size)
        return Bitset(words, size)

    @staticmethod
    def of_ranges(starts: AnyInts, ends: AnyInts, size: int) -> "Bitset":
        """The union of the ranges `start <= i < end`."""
        words = np.zeros(word_count(size), np.uint64)
        _add_ranges(words, as_longs(starts), as_longs(ends), size)
        return Bitset(words, size)

    @staticmethod
    def of_mask(mask: Mask) -> "Bitset":
        """The positions at which `mask` is true."""
        words = np.zeros(word_count(len(mask)), np.uint64)
        packed = np.packbits(mask, bitorder="little")
        words.view(np.uint8)[: len(packed)] = packed
        return Bitset(words, len(mask))

    def indices(self) -> Ints:
        """The members, ascending. The array is shared: do not change it."""
        if self._indices is None:
            members = np.empty(len(self), np.int32)
            _list_members(self.words, members)
            self._indices = members
        return self._indices

    def contains(self, numbers: AnyInts) -> Mask:
        """Which of `numbers` are members; -1 is not."""
        found = np.empty(len(numbers), np.bool_)
        _test_members(self.words, as_ints(numbers), self.size, found)
        return found

    def has_between(self, start: int, end: int) -> bool:
        """Whether a member lies from `start` up to `end`, which is a later number."""
        return _has_between(self.words, start, min(end, self.size))

    def covers(self, other: "Bitset") -> bool:
        """Whether every member of `other` is a member."""
        return len(other) <= len(self) and not _any_shared(other.words, self.words, True)

    def meets(self, other: "Bitset") -> bool:
        """Whether the two sets share a member."""
        return _any_shared(self.words, other.words, False)

    def __len__(self) -> int:
        if self._count is None:
            self._count = _count_members(self.words)
        return self._count

    def __and__(self, other: "Bitset") -> "Bitset":
        words = np.empty(len(self.words), np.uint64)
        return Bitset(words, self.size, _intersect(self.words, other.words, False, words))

    def __or__(self, other: "Bitset") -> "Bitset":
        return Bitset(self.words | other.words, self.size)

    def __sub__(self, other: "Bitset") -> "Bitset":
        words = np.empty(len(self.words), np.uint64)
        return Bitset(words, self.size, _intersect(self.words, other.words, True, words))

    def __invert__(self) -> "Bitset":
        return Bitset.full(self.size) - self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bitset) and self.size == other.size and np.array_equal(self.words, other.words)

    def __repr__(self) -> str:
        return f"<Bitset: {len(self)} of {self.size}>"


def word_count(size: int) -> int:
    """Words in a set of `size` bits. The spare one lets kernels read 64 bits from any position without a check."""
    return size // 64 + 2


@subroutine
def bit(words: Words, number: int) -> np.uint64:
    """1 if `number` is a member, else 0."""
    place = np.uint64(number)
    return np.uint64(words[place >> np.uint64(6)] >> (place & np.uint64(63))) & ONE


@subroutine
def put(words: Words, number: int, bits: np.uint64) -> None:
    """OR the single bit `bits` into position `number`."""
    place = np.uint64(number)
    words[place >> np.uint64(6)] |= bits << (place & np.uint64(63))


@subroutine
def low_bits(count: int) -> np.uint64:
    """A word with its lowest `count` bits set, for 1 <= count <= 64."""
    return ALL >> np.uint64(64 - count)


@subroutine
def window(words: Words, start: int) -> np.uint64:
    """The 64 bits from position `start` on."""
    index, shift = np.uint64(start) >> np.uint64(6), np.uint64(start & 63)
    return np.uint64((words[index] >> shift) | ((words[index + ONE] << ONE) << (np.uint64(63) - shift)))


@subroutine
def put_window(words: Words, start: int, bits: np.uint64) -> None:
    """OR 64 bits in, from position `start` on."""
    index, shift = np.uint64(start) >> np.uint64(6), np.uint64(start & 63)
    words[index] |= bits << shift
    words[index + ONE] |= (bits >> ONE) >> (np.uint64(63) - shift)


@subroutine
def fill(words: Words, start: int, length: int) -> None:
    """Add the `length` numbers from `start` on."""
    while length > 64:
        put_window(words, start, ALL)
        start, length = start + 64, length - 64
    put_window(words, start, low_bits(length))


@subroutine
def any_in(words: Words, start: int, length: int) -> bool:
    """Whether one of the `length` numbers from `start` on is a member."""
    while length > 64:
        if window(words, start):
            return True
        start, length = start + 64, length - 64
    return bool(window(words, start) & low_bits(length))


@kernel
def _add_members(words: Words, members: Ints, size: int) -> None:
    for member in members:
        if 0 <= member < size:
            put(words, member, ONE)


@kernel
def _add_ranges(words: Words, starts: Longs, ends: Longs, size: int) -> None:
    for i in range(len(starts)):
        start, end = max(starts[i], 0), min(ends[i], size)
        if start < end:
            fill(words, start, end - start)


@kernel
def _has_between(words: Words, start: int, end: int) -> bool:
    return start < end and any_in(words, start, end - start)


@kernel
def _count_members(words: Words) -> int:
    count = 0
    for i in range(len(words)):
        count += count_ones(words[i])
    return count


@kernel
def _intersect(words: Words, others: Words, complement: bool, out: Words) -> int:
    """The members shared with `others`, or with its `complement`, and their count."""
    assert len(words) == len(others)
    flip, count = ALL if complement else ZERO, 0
    for i in range(len(words)):
        out[i] = word = words[i] & (others[i] ^ flip)
        count += count_ones(word)
    return count


@kernel
def _any_shared(words: Words, others: Words, complement: bool) -> bool:
    assert len(words) == len(others)
    flip, shared = ALL if complement else ZERO, ZERO
    for i in range(len(words)):
        shared |= words[i] & (others[i] ^ flip)
    return bool(shared)


@kernel
def _list_members(words: Words, members: Ints) -> None:
    count = 0
    for i in range(len(words)):
        word = words[i]
        while word:
            members[np.uint64(count)] = 64 * i + lowest_one(word)
            count += 1
            word &= word - ONE
        if count == len(members):
            break


@kernel
def _test_members(words: Words, numbers: Ints, size: int, found: Mask) -> None:
    for i in range(len(numbers)):
        found[i] = 0 <= numbers[i] < size and bit(words, numbers[i]) != ZERO
