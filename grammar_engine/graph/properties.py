"""Sparse property columns: one key holds one part for each kind of value found under it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.arrays import AnyInts, Ints, Longs, Mask, as_ints
from ..base.bitset import Bitset
from ..base.buffers import take
from ..base.jit import kernel
from ..values.kinds import ARROW_TYPES, kind_of, to_arrow, to_python
from ..values.pool import Pool
from .value_index import ValueIndex

# A table from owner to position may take this many slots for each value; a sparser part is searched instead.
_SLOTS_PER_VALUE = 64


@dataclass(frozen=True, eq=False)
class Part:
    """The values of one kind under one key. `values[i]`, never null, belongs to node or edge `owners[i]`."""

    kind: str
    owners: Ints  # ascending, never empty
    values: pa.Array  # of type ARROW_TYPES[kind]

    def positions(self, owners: AnyInts) -> Ints:
        """Where each owner's value is in `values`; -1 for an owner that has none, or that is itself -1."""
        table = self._position_table
        if table is not None:
            return table.take(owners - self._before_first, mode="clip")
        found = np.searchsorted(self.owners, owners)
        return as_ints(np.where(self.owners.take(found, mode="clip") == owners, found, -1))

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
        missing = _gather(table, self._before_first, self._words, as_ints(owners), found.view(np.int64), absent)
        return found, absent if missing else None

    def owner_set(self, size: int) -> Bitset:
        """The owners, among a graph's `size` nodes or edges."""
        if size not in self._owner_sets:
            self._owner_sets[size] = Bitset.of(self.owners, size)
        return self._owner_sets[size]

    @cached_property
    def pool(self) -> Pool:
        """The values, with what is derived from them."""
        return Pool(self.kind, self.values, lasting=True)

    @cached_property
    def index(self) -> ValueIndex:
        """Finds owners by value, for a kind in RANKED_KINDS."""
        return ValueIndex(self.owners, self.pool.ranking)

    @cached_property
    def _owner_sets(self) -> dict[int, Bitset]:
        return {}

    @cached_property
    def _before_first(self) -> int:
        return int(self.owners[0]) - 1

    @cached_property
    def _words(self) -> Longs:
        """The numbers' bits, read-only, so that one compiled kernel serves every part."""
        words = self.pool.numbers.view(np.int64)
        words.flags.writeable = False
        return words

    @cached_property
    def _position_table(self) -> Ints | None:
        """Positions by owner, with one spare slot at each end for the owners out of range."""
        span = int(self.owners[-1] - self.owners[0]) + 1
        if span > _SLOTS_PER_VALUE * len(self.owners):
            return None
        table = np.full(span + 2, -1, np.int32)
        table[self.owners - self._before_first] = np.arange(len(self.owners), dtype=np.int32)
        return table


@dataclass(frozen=True, eq=False)
class Property:
    """All values under one key. Parts are sorted by kind, and an owner is in at most one of them."""

    parts: tuple[Part, ...]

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
        for part in self.parts:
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
        return sum(len(part.owners) for part in self.parts)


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


@kernel
def _gather(table: Ints, before_first: int, words: Longs, owners: Ints, found: Longs, absent: Mask) -> int:
    """`words[table[owner]]` for each owner in one pass, and the count of owners without a value."""
    missing, last = 0, np.uint64(len(table) - 1)
    for i in range(len(owners)):
        position = table[min(np.uint64(owners[i] - before_first), last)]
        found[i], absent[i] = words[np.uint64(max(position, 0))], position < 0
        missing += position < 0
    return missing
