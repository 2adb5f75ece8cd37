"""Sets of node or edge numbers, one bit each, and the word operations that kernels use on them."""

from bisect import bisect_left
from typing import TYPE_CHECKING

import numpy as np

from .arrays import AnyInts, Ints, Longs, Mask, Words, as_ints, as_longs, sorted_set
from .jit import count_ones, kernel, lowest_one, subroutine

ZERO, ONE, ALL = np.uint64(0), np.uint64(1), np.uint64(2**64 - 1)
_FEW, _BITS_PER_LISTED = 16, 1024  # so few members, or so sparse ones, cost less as a list than as words
_NO_MEMBERS = np.empty(0, np.int32)


class Bitset:
    """An immutable subset of `range(size)`. One that is made from a list gets its `words` when they are first read."""

    __slots__ = ("_count", "_extent", "_indices", "_is_few", "size", "words")

    def __init__(self, words: Words, size: int, count: int | None = None) -> None:
        self.words, self.size, self._count, self._is_few = words, size, count, False
        self._indices: Ints | None = None
        self._extent: tuple[int, int] | None = None

    @staticmethod
    def listed(members: Ints, size: int) -> "Bitset":
        """The set of `members`, which ascend, do not repeat, and lie in range. The array is kept."""
        made = Bitset.__new__(Bitset)
        made.size, made._indices, made._count, made._extent = size, members, len(members), None
        made._is_few = len(members) <= _FEW + size // _BITS_PER_LISTED
        return made

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name != "words":
                raise AttributeError(name)
            self.words = Bitset.of(self._indices, self.size).words
            return self.words

    @staticmethod
    def empty(size: int) -> "Bitset":
        return Bitset.listed(_NO_MEMBERS, size)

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
        if self._is_few:
            members = self.indices().data
            place = bisect_left(members, start)
            return place < len(members) and members[place] < end
        if self._extent is None:
            self._extent = _extent_of(self.words)
        start, end = max(start, self._extent[0]), min(end, self._extent[1], self.size)
        return start < end and _has_between(self.words, start, end)

    def among(self, numbers: Ints) -> "Bitset":
        """Those of `numbers` that are members. They may repeat, and come in any order."""
        if len(numbers) > _FEW + self.size // _BITS_PER_LISTED:
            return Bitset.of(numbers, self.size) & self
        return self._kept(sorted_set(numbers) if len(numbers) > 1 else numbers, True)

    def _kept(self, numbers: Ints, wanted: bool) -> "Bitset":
        """The set of those ascending numbers that are members, or that are not."""
        if self._is_few and self.size > _BITS_PER_LISTED * _BITS_PER_LISTED:
            return Bitset.listed(numbers[np.isin(numbers, self.indices()) == wanted], self.size)
        return Bitset.listed(_kept(self.words, as_ints(numbers), self.size, wanted), self.size)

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
        if self._is_few or other._is_few:
            return other._kept(self.indices(), True) if self._is_few else self._kept(other.indices(), True)
        words = np.empty(len(self.words), np.uint64)
        return Bitset(words, self.size, _intersect(self.words, other.words, False, words))

    def __or__(self, other: "Bitset") -> "Bitset":
        if self._is_few and other._is_few:
            if not (self._count and other._count):
                return self if self._count else other
            return Bitset.listed(sorted_set(np.concatenate([self.indices(), other.indices()])), self.size)
        return Bitset(self.words | other.words, self.size)

    def __sub__(self, other: "Bitset") -> "Bitset":
        if self._is_few:
            return other._kept(self.indices(), False)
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
def _extent_of(words: Words) -> tuple[int, int]:
    """Whole words that hold all members: their first number, and the one after their last."""
    first, end = 0, len(words)
    while first < end and not words[first]:
        first += 1
    while first < end and not words[end - 1]:
        end -= 1
    return 64 * first, 64 * end


@kernel
def _kept(words: Words, numbers: Ints, size: int, wanted: bool) -> Ints:
    kept, count = np.empty(len(numbers), np.int32), 0
    for number in numbers:
        kept[count] = number
        count += 0 <= number < size and (bit(words, number) != ZERO) == wanted
    return kept[:count]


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
