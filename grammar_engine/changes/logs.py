"""Lists of changes that only grow. All versions of a graph share them, and each reads only as far as its own length."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base.array_cache import lazy
from ..base.arrays import Ints, Mask, Words, as_ints
from ..base.bitset import ONE, Bitset, bit, put
from ..base.caches import BoundedDict
from ..base.jit import kernel
from ..graph.properties import ListedProperty, Property
from ..values.kinds import SCALAR_KINDS, kind_of

Tier = TypeVar("Tier")

TIER_SIZES = (1 << 15, 1 << 7)
"""A log is cut at its last multiple of each. So most versions index only the few entries after the last cut anew."""


class Tiers(Generic[Tier]):
    """Indexes of consecutive stretches of a log. It keeps those of the longest length that was asked for."""

    def __init__(self) -> None:
        self._latest: tuple[int, dict[tuple[int, int], Tier]] = 0, {}

    def up_to(self, length: int, make: Callable[[int, int], Tier]) -> list[Tier]:
        """The tiers of the first `length` entries, oldest first. `make` gives one from its start and its end."""
        longest, known = self._latest
        cuts = sorted({0, length, *[length - length % size for size in TIER_SIZES]})
        tiers = {span: known.get(span) or make(*span) for span in pairwise(cuts)}
        if length > longest:
            self._latest = length, tiers
        return list(tiers.values())


class Layer:
    """The last value that each owner got in one stretch of a `ValueLog`. None means that it lost its value."""

    def __init__(self, values: dict[int, Any], overwritten: list[int]) -> None:
        self.values, self._overwritten = values, overwritten
        self.owners: Ints = np.sort(np.fromiter(values, np.int32, len(values)))
        self._hidden: dict[int, Bitset] = {}

    @lazy
    def members(self) -> Bitset:
        """The owners."""
        return Bitset.of(self.owners, int(self.owners[-1]) + 1)

    @lazy
    def property(self) -> Property:
        return ListedProperty(dict(zip(self.owners.tolist(), self._in_order, strict=True)))

    @lazy
    def kinds(self) -> frozenset[str]:
        classes = set(map(type, self.values.values()))
        lists = [value for value in self._in_order if type(value) is list] if list in classes else ()
        return frozenset(filter(None, [*map(SCALAR_KINDS.get, classes), *map(kind_of, lists)]))

    @lazy
    def scalars(self) -> set[Any]:
        """The values, but for lists."""
        return {value for value in self.values.values() if type(value) is not list}

    @lazy
    def numbers(self) -> tuple[NDArray[Any], Mask | None, int]:
        """Where all values are of one numeric kind: those of `owners`, which have none, and the greatest magnitude."""
        absent = np.array([value is None for value in self._in_order]) if None in self._in_order else None
        values = self._in_order if absent is None else [0 if value is None else value for value in self._in_order]
        if "float" in self.kinds:
            return np.array(values, np.float64), absent, 0
        return np.array(values, np.int64), absent, max(max(values), -min(values))

    @lazy
    def _in_order(self) -> list[Any]:
        return list(map(self.values.__getitem__, self.owners.tolist()))

    def find(self, numbers: Ints) -> tuple[Ints, Ints]:
        """The rows of `numbers` that are owners here, and their places in `owners`."""
        return _find(self.members.words, self.owners, numbers)

    def meets(self, candidates: Bitset) -> bool:
        return _has_any(candidates.words, candidates.size, self.owners)

    def hidden(self, size: int) -> Bitset:
        """The owners whose earlier values, if they had any, no longer count."""
        if size not in self._hidden:
            self._hidden[size] = Bitset.listed(as_ints(sorted(set(self._overwritten))), size)
        return self._hidden[size]


class ValueLog:
    """What was assigned to nodes or edges under one key."""

    def __init__(self) -> None:
        self.entries: list[tuple[int, Any, bool]] = []  # the owner, its value, and whether it existed before
        self._tiers = Tiers[Layer]()

    def layers(self, length: int) -> list[Layer]:
        return self._tiers.up_to(length, self._layer)

    def _layer(self, start: int, end: int) -> Layer:
        entries = self.entries[start:end]
        return Layer({owner: value for owner, value, _ in entries}, [owner for owner, _, is_old in entries if is_old])


class GroupLog:
    """The moves of nodes between label sets, or of edges into and out of types. Group -1 is for what does not exist."""

    def __init__(self, counts: list[int]) -> None:
        self.counts = counts  # of each group's members, after the last move
        self.stamps = [0] * len(counts)  # the log's length after each group's last move
        self.moves: list[tuple[int, int, int]] = []  # the number, its group before, and its group after
        self._tiers = Tiers[Layer]()
        self._sets: BoundedDict[tuple[Any, ...], tuple[int, Bitset]] = BoundedDict(256, 64 << 20)

    def add_group(self) -> None:
        self.counts.append(0)
        self.stamps.append(0)

    def move(self, number: int, before: int, after: int) -> None:
        self.moves.append((number, before, after))
        for group, step in (before, -1), (after, 1):
            if group >= 0:
                self.counts[group] += step
                self.stamps[group] = len(self.moves)

    def regroup(self, numbers: Ints, groups: Ints, length: int) -> None:
        """Turn `groups`, which `numbers` were in at first, into those after `length` moves."""
        for layer in self._tiers.up_to(length, self._layer):
            rows, places = layer.find(numbers)
            if len(rows):
                groups[rows] = layer.numbers[0].take(places)

    def members(
        self, groups: tuple[int, ...], length: int, size: int, count: int, first: Callable[[], Bitset]
    ) -> Bitset:
        """The `count` members of some groups after `length` moves, from the last such set or else the `first`."""
        known, found = self._sets.get((groups, size)) or (0, None)
        if found is not None and known == length:
            return found
        words, earlier = np.zeros(size // 64 + 2, np.uint64), (first() if found is None else found).words
        words[: len(earlier)] = earlier
        moves = np.array(self.moves[min(known, length) : max(known, length)], np.int32).reshape(-1, 3)
        # A version that is older than the set undoes the moves since.
        moves = moves[:, ::2] if known <= length else moves[::-1, :2]
        is_chosen = np.zeros(len(self.counts) + 1, np.bool_)
        is_chosen[list(groups)] = True
        _move_members(words, size, as_ints(moves), is_chosen)
        found = Bitset(words, size, count)
        if known <= length:
            self._sets.put((groups, size), (length, found), 0 if known else words.nbytes)
        return found

    def _layer(self, start: int, end: int) -> Layer:
        return Layer({number: after for number, _, after in self.moves[start:end]}, [])


def in_layers(layers: Sequence[Layer], numbers: Ints) -> bool:
    """Whether one of `numbers` is an owner in one of the layers."""
    return any(_has_any(layer.members.words, layer.members.size, numbers) for layer in layers)


@kernel
def _has_any(members: Words, size: int, numbers: Ints) -> bool:
    for number in numbers:  # noqa: SIM110
        if 0 <= number < size and bit(members, number):
            return True
    return False


@kernel
def _find(members: Words, owners: Ints, numbers: Ints) -> tuple[Ints, Ints]:
    found, count = np.empty((2, len(numbers)), np.int32), 0
    for row in range(len(numbers)):
        if 0 <= numbers[row] <= owners[-1] and bit(members, numbers[row]):
            place, size = 0, len(owners)
            while size > 1:
                half = size >> 1
                place += half * (owners[place + half] <= numbers[row])
                size -= half
            found[0, count], found[1, count] = row, place
            count += 1
    return found[0, :count], found[1, :count]


@kernel
def _move_members(words: Words, size: int, moves: Ints, is_chosen: Mask) -> None:
    for i in range(len(moves)):
        number = moves[i, 0]
        if number < size:
            words[number >> 6] &= ~(ONE << np.uint64(number & 63))
            put(words, number, np.uint64(is_chosen[moves[i, 1]]))
