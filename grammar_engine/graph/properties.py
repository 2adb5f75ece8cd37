"""Sparse property columns: one key holds one part for each kind of value found under it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.array_cache import IN_MEMORY, ArrayCache, Made, lazy
from ..base.arrays import AnyInts, Ints, Longs, Mask, as_ints
from ..base.bitset import Bitset
from ..base.buffers import take
from ..base.jit import inlined, kernel
from ..values.kinds import ARROW_TYPES, SCALAR_KINDS, kind_of, to_arrow, to_python
from ..values.pool import RANKED_KINDS, ValuePool
from .value_index import ValueIndex

# A table from owner to position may take this many slots for each value; a sparser part is searched instead.
_SLOTS_PER_VALUE = 64
_NUMERIC = ({"integer"}, {"float"})
_NONE = np.empty(0, np.int32)


class Part:
    """The values of one kind under one key. `values[i]`, never null, belongs to node or edge `owners[i]`."""

    def __init__(self, kind: str, owners: Ints | range, values: pa.Array, cache: ArrayCache = IN_MEMORY) -> None:
        """`owners` ascend and are never empty, and `values` are of type ARROW_TYPES[kind]."""
        self.kind, self.values, self._given, self._cache = kind, values, owners, cache
        self._owner_sets: dict[int, Bitset] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.kind, self.owners, self.values)

    @lazy
    def owners(self) -> Ints:
        given = self._given
        return np.arange(given.start, given.stop, dtype=np.int32) if isinstance(given, range) else given

    def positions(self, owners: AnyInts) -> Ints:
        """Where each owner's value is in `values`; -1 for an owner that has none, or that is itself -1."""
        owners, table = as_ints(owners), self._position_table
        if table is None:
            found = np.searchsorted(self.owners, owners)
            return as_ints(np.where(self.owners.take(found, mode="clip") == owners, found, -1))
        positions = np.empty(len(owners), np.int32)
        _locate(table, *self._extent, owners, positions)
        return positions

    def take(self, owners: AnyInts) -> pa.Array:
        """Each owner's value, or null."""
        return take(self.values, self.positions(owners))

    def numbers_of(self, owners: Ints) -> tuple[NDArray[Any], Mask | None]:
        """Each owner's integer or float, and which owners have none (None if all have one)."""
        numbers, table = self.pool.numbers, self._position_table
        if table is None:
            positions = self.positions(owners)
            return numbers.take(positions), positions < 0
        found, absent = np.empty(len(owners), numbers.dtype), np.empty(len(owners), np.bool_)
        missing = _gather(table, *self._extent, self._words, as_ints(owners), found.view(np.int64), absent)
        return found, absent if missing else None

    def reaches(self, owners: range) -> bool:
        """Whether any of `owners` lies between this part's first owner and its last."""
        first, span = self._extent
        return first < owners.stop and owners.start < first + span

    def owner_set(self, size: int) -> Bitset:
        """The owners, among a graph's `size` nodes or edges."""
        if size not in self._owner_sets:
            held = self._held
            if isinstance(held, range):
                self._owner_sets[size] = Bitset.of_ranges(np.array([held.start]), np.array([held.stop]), size)
            else:
                self._owner_sets[size] = Bitset.of(held, size)
        return self._owner_sets[size]

    @lazy
    def pool(self) -> ValuePool:
        """The values, with what is derived from them."""
        return ValuePool(self.kind, self.values, True, self._cache)

    @lazy
    def index(self) -> ValueIndex:
        """Finds owners by value, for a kind in RANKED_KINDS."""
        return ValueIndex(self._held, self.pool.ranking, self._cache)

    @lazy
    def _extent(self) -> tuple[int, int]:
        """The first owner, and how many numbers there are from it to the last."""
        return int(self._given[0]), int(self._given[-1] - self._given[0]) + 1

    @lazy
    def _held(self) -> Ints | range:
        """The owners, as a range if they have no gaps."""
        first, span = self._extent
        return range(first, first + span) if span == len(self._given) else self._given

    @lazy
    def _words(self) -> Longs:
        """The numbers' bits, read-only, so that one compiled kernel serves every part."""
        words = self.pool.numbers.view(np.int64)
        words.flags.writeable = False
        return words

    @lazy
    def _position_table(self) -> Ints | None:
        """Positions by owner, from the first owner on. It is empty if the owners have no gaps."""
        if isinstance(self._held, range):
            return _NONE
        if self._extent[1] > _SLOTS_PER_VALUE * len(self._held):
            return None
        return self._cache.arrays("positions", partial(_tabulate, self._held))["positions"]


class Property:
    """All values under one key. Parts are sorted by kind, and an owner is in at most one of them.

    A large store reads a property one label or type at a time, and `parts` makes it read all. So a query asks for
    the parts that it needs. Those may hold the values of other owners too.
    """

    def __init__(self, parts: tuple[Part, ...]) -> None:
        self._parts = parts

    @property
    def parts(self) -> tuple[Part, ...]:
        return self._parts

    @lazy
    def kinds(self) -> frozenset[str]:
        """At least the kinds that the values have."""
        return frozenset(part.kind for part in self.parts)

    def parts_for(self, owners: AnyInts) -> tuple[Part, ...]:
        """At most one part of each kind, with the values of `owners`, of which some may be -1."""
        return self._parts

    def numbers_of(self, owners: Ints) -> tuple[NDArray[Any], Mask | None, int | None] | None:
        """`Part.numbers_of` and the pool's bound, if the values are known to be all integers or all floats."""
        parts = self.parts_for(owners) if self.kinds in _NUMERIC else ()
        return (*parts[0].numbers_of(owners), parts[0].pool.bound) if parts else None

    def parts_among(self, candidates: Bitset, wanted: Sequence[Any] | None = None) -> tuple[Part, ...]:
        """Parts with the values of `candidates`, or with those that equal one of `wanted`. Kinds may repeat."""
        return self._parts

    def reaches(self, owners: range) -> bool:
        """False where none of `owners` can have a value."""
        return any(part.reaches(owners) for part in self.parts)

    def in_order(self, candidates: Bitset, descending: bool, least: int) -> Iterator[Bitset] | None:
        """The candidates in growing sets by value, where no value is the greatest. None if no index has that order."""
        parts = sorted(self.parts_among(candidates), key=lambda part: -len(part.values))
        if len({part.kind for part in parts}) != 1 or parts[0].kind not in RANKED_KINDS:
            return None
        lacking = [reduce(Bitset.__sub__, [part.owner_set(candidates.size) for part in parts], candidates)]
        having = _in_order(parts[0], parts[1:], candidates, descending, least)
        return chain(lacking, having) if descending else chain(having, lacking)

    def items(self) -> Iterable[tuple[int, Any]]:
        """Each owner with its value as a Python object, in no order."""
        for part in self.parts:
            yield from zip(part.owners.tolist(), to_python(part.kind, part.values), strict=True)

    @staticmethod
    def of(pieces: Iterable[tuple[str, AnyInts, pa.Array | pa.ChunkedArray]]) -> "Property":
        """A property from (kind, owners, values) pieces in any order. A null value means that the owner has none."""
        by_kind = defaultdict(list)
        for kind, owners, values in pieces:
            by_kind[kind].append((owners, values.cast(ARROW_TYPES[kind])))
        parts = [_joined(kind, by_kind[kind]) for kind in sorted(by_kind)]
        return Property(tuple(part for part in parts if len(part.owners)))

    @staticmethod
    def from_python(owners: Iterable[int], values: Iterable[Any]) -> "Property":
        """A property from Python values. Raises ValueError for a value that has no kind."""
        by_kind: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        for owner, value in zip(owners, values, strict=True):
            if value is None:
                continue
            kind = kind_of(value)
            if kind is None:
                raise ValueError(f"{value!r} is not a property value")
            by_kind[kind][0].append(owner)
            by_kind[kind][1].append(value)
        return Property.of((kind, as_ints(held), to_arrow(kind, found)) for kind, (held, found) in by_kind.items())

    def to_python(self, owners: AnyInts) -> list[Any]:
        """Each owner's value as a Python object, or None."""
        found: list[Any] = [None] * len(owners)
        for part in self.parts_for(owners):
            values = to_python(part.kind, part.take(owners))
            found = [old if new is None else new for old, new in zip(found, values, strict=True)]
        return found

    def renumbered(self, new_numbers: AnyInts) -> "Property":
        """The same values, with owner `i` now called `new_numbers[i]`. Owners mapped to -1 are left out."""
        pieces = []
        for part in self.parts:
            owners = new_numbers[part.owners]
            kept = owners >= 0
            pieces.append((part.kind, owners[kept], part.values if kept.all() else part.values.filter(kept)))
        return Property.of(pieces)

    def __len__(self) -> int:
        return sum(len(part.values) for part in self.parts)


class ListedProperty(Property):
    """Python values by ascending owner, which become Arrow arrays on first use. A few are cheaper to make so."""

    def __init__(self, values: Mapping[int, Any]) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Any, ...]:
        return ListedProperty, (self._values,)

    @lazy
    def _parts(self) -> tuple[Part, ...]:
        values = list(self._values.values())
        classes = set(map(type, values))
        if len(classes) == 1 and (kind := SCALAR_KINDS.get(classes.pop())):
            return (Part(kind, np.fromiter(self._values, np.int32, len(values)), to_arrow(kind, values)),)
        return Property.from_python(self._values, values).parts

    def items(self) -> Iterable[tuple[int, Any]]:
        return self._values.items()


def _joined(kind: str, pieces: list[tuple[AnyInts, Any]]) -> Part:
    owners = as_ints(np.concatenate([held for held, _ in pieces]))
    chunks = [chunk for _, values in pieces for chunk in getattr(values, "chunks", [values])]
    values = chunks[0] if len(chunks) == 1 else pa.chunked_array(chunks, ARROW_TYPES[kind]).combine_chunks()
    if values.null_count:
        owners, values = owners[values.is_valid().to_numpy(zero_copy_only=False)], values.drop_null()
    if np.any(owners[1:] < owners[:-1]):
        order = np.argsort(owners)
        owners, values = owners[order], values.take(order)
    return Part(kind, owners, values)


def _in_order(leading: Part, others: list[Part], candidates: Bitset, descending: bool, least: int) -> Iterator[Bitset]:
    """The leading part's index says at which values to cut, and each of the others adds its owners up to there."""
    distinct = [len(part.pool.ranking.distinct) for part in others]
    done, ends = (distinct, [0] * len(others)) if descending else ([0] * len(others), distinct)

    def up_to(found: Bitset, cuts: list[int]) -> Bitset:
        for part, span in zip(others, zip(done, cuts, strict=True), strict=True):
            found |= part.index.within([(min(span), max(span))], candidates)
        return found

    for found, rank in leading.index.by_rank(candidates, descending, least):
        value = to_python(leading.kind, leading.pool.ranking.distinct.values[rank : rank + 1])[0] if others else None
        rankings = [part.pool.ranking for part in others]
        spans = [r.around(value) if value == value else (r.comparable, len(r.distinct)) for r in rankings]
        cuts = [span[not descending] for span in spans]
        yield up_to(found, cuts)
        done = cuts
    if others:
        yield up_to(Bitset.empty(candidates.size), ends)


def _tabulate(owners: Ints) -> Made:
    table = np.full(owners[-1] - owners[0] + 1, -1, np.int32)
    table[owners - owners[0]] = np.arange(len(owners), dtype=np.int32)
    return {"positions": table}


@inlined
def _position(table: Ints, first: int, span: int, owner: int) -> int:
    place = min(np.uint64(owner - first), np.uint64(span - 1))
    position = np.int64(table[place]) if len(table) else np.int64(place)
    return int(position if place == np.uint64(owner - first) else -1)


@kernel
def _locate(table: Ints, first: int, span: int, owners: Ints, positions: Ints) -> None:
    for i in range(len(owners)):
        positions[i] = _position(table, first, span, owners[i])


@kernel
def _gather(table: Ints, first: int, span: int, words: Longs, owners: Ints, found: Longs, absent: Mask) -> int:
    """Each owner's word in one pass, and the count of owners without a value."""
    missing = len(table)
    for i in range(0 if len(table) else len(owners)):
        missing += int(np.uint32(owners[i] - first) >= np.uint32(span))
    if not missing:  # as is usual, and then the loop has half the work; `absent` is not read
        for i in range(len(owners)):
            found[i] = words[np.uint64(owners[i] - first)]
        return 0
    missing = 0
    for i in range(len(owners)):
        position = _position(table, first, span, owners[i])
        found[i], absent[i] = words[np.uint64(max(position, 0))], position < 0
        missing += position < 0
    return missing
