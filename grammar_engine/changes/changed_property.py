"""A property with layers of later values over it. The stored part keeps its indexes, and each layer has its own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.array_cache import lazy
from ..base.arrays import AnyInts, Ints, Longs, Mask, as_ints, sorted_set
from ..base.bitset import Bitset
from ..base.buffers import take
from ..base.switches import Shortcut
from ..graph.properties import Part, Property
from ..graph.value_index import ValueIndex
from ..values.pool import DTYPES, ValuePool
from .joined_pool import JoinedPool
from .logs import Layer, ValueLog, in_layers

_SKIP = Shortcut("changes_skipped_without_the_value")
_JOIN = Shortcut("changes_joined_to_their_property")
# Picking one owner's value costs as much as joining this many words, and a call as much as picking that many.
_VALUES_PER_PICK, _PICKS_PER_CALL = 16, 2048
_PLAIN = (int, float, str, bool)  # Python finds them equal wherever a query does
_NO_PROPERTY = Property(())


class ChangedProperty(Property):
    """`base`, whose owners are below `base_count`, after the first `length` entries of `log`.

    Deleted nodes and edges keep their values.
    """

    def __init__(self, base: Mapping[str, Property], key: str, base_count: int, log: ValueLog, length: int) -> None:
        self._source, self._key, self._base_count, self._log, self._length = base, key, base_count, log, length
        self._picked = 0

    @lazy
    def kinds(self) -> frozenset[str]:
        return self._base.kinds.union(*[layer.kinds for layer in self._layers])

    def parts_for(self, owners: AnyInts) -> tuple[Part, ...]:
        """Copies out the values of `owners`, until that has cost as much as joining the layers to the base does."""
        owners = as_ints(owners)
        if not in_layers(self._layers, owners):
            return self._base.parts_for(owners)
        for layer in reversed(self._layers):
            if held := len(layer.find(owners)[0]):
                if held == len(owners) and layer.property.parts:
                    return layer.property.parts
                break
        parts = self._base.parts_for(owners)
        if (joined := self._joined.get(parts)) is not None:
            return joined
        self._picked += len(owners) + _PICKS_PER_CALL
        work = (
            sum([len(part.values) + part.values.get_total_buffer_size() // 8 for part in parts]) + self._base_count // 8
        )
        if self._picked * _VALUES_PER_PICK > work and _JOIN.allowed:
            return self._joined.setdefault(parts, _join(parts, self._layers))
        return self._pick(parts, sorted_set(owners[owners >= 0]))

    def numbers_of(self, owners: Ints) -> tuple[NDArray[Any], Mask | None, int | None] | None:
        if self.kinds not in ({"integer"}, {"float"}):
            return None
        patches = [(layer, *found) for layer in self._layers if len((found := layer.find(owners))[0])]
        stored = self._base.numbers_of(owners)
        if not patches:
            return stored
        values, absent, bound = stored or (
            np.zeros(len(owners), DTYPES[min(self.kinds)]),
            np.ones(len(owners), bool),
            0,
        )
        absent = np.zeros(len(owners), np.bool_) if absent is None else absent
        for layer, rows, places in patches:
            later, lost, greatest = layer.numbers
            values[rows], absent[rows] = later.take(places), False if lost is None else lost.take(places)
            bound = max(bound or 0, greatest)
        return values, absent if absent.any() else None, bound if "integer" in self.kinds else None

    def parts_among(self, candidates: Bitset, wanted: Sequence[Any] | None = None) -> tuple[Part, ...]:
        """They serve only to find owners: through `index`, `pool.ranking` and `owner_set`."""
        by_value = wanted is not None and _SKIP.allowed and all(type(value) in _PLAIN for value in wanted)
        parts, hidden = list[Part](), list[Bitset]()
        for layer in reversed(self._layers):
            if not layer.scalars.isdisjoint(wanted or ()) if by_value else layer.meets(candidates):
                parts += _shadowed(layer.property.parts, hidden)
            if layer.hidden(candidates.size):
                hidden = [*hidden, layer.hidden(candidates.size)]
        return *_shadowed(self._base.parts_among(candidates), hidden), *parts

    def reaches(self, owners: range) -> bool:
        for layer in self._layers:
            if layer.owners[0] < owners.stop and layer.members.has_between(owners.start, owners.stop):
                return True
        return self._base.reaches(owners)

    @lazy
    def _base(self) -> Property:
        return self._source.get(self._key, _NO_PROPERTY)

    @lazy
    def _layers(self) -> list[Layer]:
        return self._log.layers(self._length)

    @lazy
    def _joined(self) -> dict[tuple[Part, ...], tuple[Part, ...]]:
        return {}

    @lazy
    def _parts(self) -> tuple[Part, ...]:
        sources = [*[part.owners for part in self._base.parts], *[layer.owners for layer in self._layers]]
        return self._pick(self._base.parts, sorted_set(np.concatenate([np.empty(0, np.int32), *sources])))

    def _pick(self, base: Sequence[Part], owners: Ints) -> tuple[Part, ...]:
        """Parts with the values of these ascending owners."""
        sources = []
        for layer in reversed(self._layers):
            if (is_held := layer.members.contains(owners)).any():
                sources.append((layer.property.parts, owners[is_held]))
                owners = owners[~is_held]
        pieces = []
        for parts, held in [*sources, (base, owners)]:
            for part in parts if len(held) else ():
                positions = part.positions(held)
                pieces.append((part.kind, held[positions >= 0], take(part.values, positions[positions >= 0])))
        return Property.of(pieces).parts


class ChangedProperties(Mapping[str, Property]):
    """The properties of a graph's nodes, or of its edges, of which some have changed."""

    def __init__(self, base: Mapping[str, Property], changed: Mapping[str, Property]) -> None:
        self._base, self.changed = base, changed

    def __getitem__(self, key: str) -> Property:
        return self.changed[key] if key in self.changed else self._base[key]

    def __contains__(self, key: object) -> bool:
        return key in self.changed or key in self._base

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({*self._base, *self.changed}))

    def __len__(self) -> int:
        return len({*self._base, *self.changed})


class _JoinedPart(Part):
    """Values in no order of owners, some of them overwritten. It serves only to read the values of given owners."""

    def __init__(self, pool: ValuePool, first: int, table: Ints) -> None:
        self.kind, self.values = pool.kind, pool.values
        self.__dict__.update(pool=pool, _extent=(first, len(table)), _position_table=table)


def _join(base: Sequence[Part], layers: Sequence[Layer]) -> tuple[Part, ...]:
    """One part for each kind, with the values of `base` and then those of the layers."""
    by_kind: dict[str, list[tuple[int, Part]]] = defaultdict(list)
    for level, parts in enumerate([base, *[layer.property.parts for layer in layers]]):
        for part in parts:
            by_kind[part.kind].append((level, part))
    joined = []
    for kind, found in sorted(by_kind.items()):
        first, last = min(int(part.owners[0]) for _, part in found), max(int(part.owners[-1]) for _, part in found)
        table, start, by_level = np.full(last + 1 - first, -1, np.int32), 0, dict(found)
        for level in range(len(layers) + 1):
            if level:
                owners = layers[level - 1].owners
                table[owners[(first <= owners) & (owners <= last)] - first] = -1
            if level in by_level:
                owners = by_level[level].owners
                has_gaps = owners[-1] - owners[0] >= len(owners)
                places = owners - first if has_gaps else slice(owners[0] - first, owners[-1] + 1 - first)
                table[places] = np.arange(start, start + len(owners), dtype=np.int32)
                start += len(owners)
        pool = found[0][1].pool
        if len(found) > 1:
            pool = JoinedPool(kind, pa.concat_arrays([part.values for _, part in found]), True, first=pool)
        joined.append(_JoinedPart(pool, first, table))
    return tuple(joined)


class _ShadowedPart(Part):
    """A part in which some owners are not found, since they have later values."""

    def __init__(self, part: Part, hidden: Sequence[Bitset]) -> None:
        self.kind, self.values, self._part, self._hidden = part.kind, part.values, part, hidden
        self.__dict__["pool"] = part.pool

    def owner_set(self, size: int) -> Bitset:
        return reduce(Bitset.__sub__, self._hidden, self._part.owner_set(size))

    @lazy
    def index(self) -> ValueIndex:
        return _ShadowedIndex(self._part.index, self._hidden)


class _ShadowedIndex(ValueIndex):
    def __init__(self, index: ValueIndex, hidden: Sequence[Bitset]) -> None:
        self.ranking, self._index, self._hidden = index.ranking, index, hidden

    def within(self, ranges: Sequence[tuple[int, int]], candidates: Bitset) -> Bitset:
        return self._shown(self._index.within(ranges, candidates))

    def having(self, chosen: Longs, candidates: Bitset) -> Bitset:
        return self._shown(self._index.having(chosen, candidates))

    def by_rank(self, candidates: Bitset, descending: bool, least: int) -> Iterator[tuple[Bitset, int]]:
        return self._index.by_rank(self._shown(candidates), descending, least)

    def _shown(self, found: Bitset) -> Bitset:
        return reduce(Bitset.__sub__, self._hidden, found) if found else found


def _shadowed(parts: Sequence[Part], hidden: Sequence[Bitset]) -> Sequence[Part]:
    return [_ShadowedPart(part, hidden) for part in parts] if hidden else parts
