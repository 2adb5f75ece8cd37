"""Reads properties from their tables on first use: a small one whole, a large one for one label or type at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.array_cache import IN_MEMORY, ArrayCache, Made, array_in, bytes_of, lazy
from ..base.arrays import AnyInts, Ints, as_ints
from ..base.bitset import Bitset
from ..base.buffers import TEXT, call
from ..base.context import running_query
from ..graph.properties import Part, Property
from ..values.kinds import ARROW_TYPES
from .files import ShardFiles, numbers_of, whole
from .id_tables import StoredIds
from .index_folder import IndexFolder, cache_for
from .property_tables import ID_KINDS, Place, places_by_key

FEWEST_IN_SECTIONS = 1 << 20
"""A property with fewer values is read whole."""

SMALLEST_SECTION = 1 << 16
"""Labels or types with fewer owners share a section with their neighbours."""

_OPTIONAL_FIELDS = ("zone", "z")


class StoredProperties(Mapping[str, Property]):
    """The properties of each `node` or `edge` of a shard. `offsets` gives where each label set or type starts."""

    def __init__(self, reader: "PropertyReader", offsets: Callable[[], AnyInts], folder: IndexFolder | None) -> None:
        self._reader, self._offsets, self._folder = reader, offsets, folder
        self._places = places_by_key(reader.files.entry["files"], reader.owner)
        self._read: dict[str, Property] = {}

    def __getitem__(self, key: str) -> Property:
        if key not in self._read:
            reader, places = self._reader, self._places[key]
            rows = sum(place.rows for place in places)
            cache = cache_for(self._folder, rows).below(reader.owner).below(key)
            if cache is not IN_MEMORY and all(place.rows > 0 for place in places):
                return self._read.setdefault(key, _KeptProperty(reader, places, self._offsets, cache))
            with reader.files.lock:
                if key not in self._read:
                    self._read[key] = reader.read_all(places)
        return self._read[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self._read.get(key) or (self[key] if key in self._places else default)

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def check_all(self) -> None:
        """Read every key without keeping it, and compare the `key` columns, which only other programs need."""
        for key, places in self._places.items():
            self._reader.read_all(places)
            for place in places:
                found = self._reader.files.read(place.file, {"key": TEXT}, place.row_groups)[0].unique().to_pylist()
                if found != [key]:
                    raise ValueError(f"{place.file['name']} does not hold {key} where the manifest says so")


class _KeptProperty(Property):
    """A property whose parts are in an array cache. Section `i` has the owners from `_cuts[i]` up to `_cuts[i + 1]`."""

    def __init__(
        self, reader: "PropertyReader", places: list[Place], offsets: Callable[[], AnyInts], cache: ArrayCache
    ) -> None:
        self._reader, self._places, self._offsets, self._cache = reader, places, offsets, cache
        self._known: dict[tuple[int, int, int], Part] = {}

    @lazy
    def kinds(self) -> frozenset[str]:
        return frozenset(place.kind for place in self._places)

    @lazy
    def _cuts(self) -> list[int]:
        if len(self) < FEWEST_IN_SECTIONS:
            return [0, self._reader.count]
        offsets = self._offsets()
        large = np.flatnonzero(np.diff(offsets) >= SMALLEST_SECTION)
        return sorted({0, self._reader.count, *offsets[large].tolist(), *offsets[large + 1].tolist()})

    @lazy
    def _rows(self) -> list[list[int]]:
        """For each place, the row at which each section starts."""
        if len(self._cuts) == 2 and len(self._places) == 1:
            return [[0, len(self)]]
        counted = self._cache.arrays("sections", partial(self._reader.count_sections, self._places, self._cuts))
        rows: list[list[int]] = counted["rows"].reshape(len(self._places), -1).tolist()
        return rows

    @lazy
    def _used(self) -> list[int]:
        """The sections that have values."""
        return [i for i in range(len(self._cuts) - 1) if any(rows[i] < rows[i + 1] for rows in self._rows)]

    @lazy
    def _parts(self) -> tuple[Part, ...]:
        return self._parts_in(0, len(self._cuts) - 1)

    def parts_for(self, owners: AnyInts) -> tuple[Part, ...]:
        if len(self._used) == 1:
            return self._parts
        owners = as_ints(owners)
        last = int(owners.max(initial=-1))
        if last >= self._reader.count:  # added since the store was written
            return self.parts_for(owners[owners < self._reader.count])
        used = self._sections(int(owners.view(np.uint32).min()), last + 1) if last >= 0 else []
        if len(used) > 1:
            return self._parts
        if used:
            return self._parts_in(used[0], used[0] + 1)
        return tuple(self._part(place, 0, 1) for place in range(len(self._places)))  # they tell the column's type

    def parts_among(self, candidates: Bitset, wanted: Sequence[Any] | None = None) -> tuple[Part, ...]:
        if len(self._used) == 1:
            return self._parts
        used = [i for i in self._used if candidates.has_between(self._cuts[i], self._cuts[i + 1])]
        return tuple(part for i in used for part in self._parts_in(i, i + 1))

    def reaches(self, owners: range) -> bool:
        return super().reaches(owners) if len(self._used) == 1 else bool(self._sections(owners.start, owners.stop))

    def __len__(self) -> int:
        return sum(place.rows for place in self._places)

    def _sections(self, start: int, end: int) -> list[int]:
        """The sections that have values, and owners from `start` up to `end`."""
        first, after = bisect_right(self._cuts, start) - 1, bisect_left(self._cuts, end)
        return self._used[bisect_left(self._used, first) : bisect_left(self._used, after)]

    def _parts_in(self, first: int, after: int) -> tuple[Part, ...]:
        spans = [(place, rows[first], rows[after]) for place, rows in enumerate(self._rows)]
        return tuple([self._known.get(span) or self._part(*span) for span in spans if span[1] < span[2]])

    def _part(self, number: int, start: int, end: int) -> Part:
        if (number, start, end) not in self._known:
            place = self._places[number]
            cache = self._cache.below(f"{place.kind} {start} {end}")
            kept = cache.arrays("values", partial(_shelved, self._reader, place, start, end))
            owners = kept["owners"] if "owners" in kept else range(*kept["range"].tolist())
            self._known.setdefault((number, start, end), Part(place.kind, owners, array_in(kept["values"]), cache))
        return self._known[number, start, end]


class PropertyReader:
    """Decodes and checks the rows of the property tables of each `node` or `edge`."""

    def __init__(self, files: ShardFiles, owner: str, ids: StoredIds | None) -> None:
        self.files, self.owner, self._ids = files, owner, ids
        self.count: int = files.entry[f"{owner}s"]

    def read_all(self, places: list[Place]) -> Property:
        """The whole property that has its values in these places."""
        parts = tuple(Part(place.kind, *self.read(place, 0, place.rows)) for place in places)
        self._check_apart(places, [part.owners for part in parts])
        return Property(parts)

    def count_sections(self, places: list[Place], cuts: list[int]) -> Made:
        """For each place, how many of its owners are below each cut."""
        rows, kept = np.zeros((len(places), len(cuts)), np.int64), []
        for counts, place in zip(rows, places, strict=True):
            with self._decoding(place):
                last = -1
                for group in self._groups(place, 0, place.rows, {self.owner: pa.int32()}):
                    owners = self._owners_in(group, last)
                    counts += owners.searchsorted(as_ints(cuts))
                    last = owners[-1]
                    kept += [owners] * (len(places) > 1)
        self._check_apart(places, kept)
        return {"rows": rows.ravel()}

    def read(self, place: Place, start: int, end: int) -> tuple[Ints, pa.Array]:
        """The owners and the values in some of a place's rows."""
        with self._decoding(place):
            columns = {self.owner: pa.int32(), "value": ARROW_TYPES[place.kind]}
            rows = pa.concat_tables(self._groups(place, start, end, columns))
            owners, values = self._owners_in(rows, -1), whole(rows[1])
            if values.null_count and self._ids and place.kind in ID_KINDS:
                ids = self._ids.as_kind(place.kind, owners)
                values = ids if values.null_count == len(values) else call("coalesce", values, ids)
            _check_complete(values)
            return owners, values

    def _groups(self, place: Place, start: int, end: int, columns: Mapping[str, pa.DataType]) -> Iterator[pa.Table]:
        """Those rows, one row group at a time."""
        sizes = self.files.row_counts(place.file)
        if not 0 <= place.row_groups.start < place.row_groups.stop <= len(sizes):
            raise ValueError("it has no row groups")
        bounds = list(accumulate((sizes[group] for group in place.row_groups), initial=0))
        if bounds[-1] != place.rows or not all(first < after for first, after in pairwise(bounds)):
            raise ValueError("its count is not the one in the manifest")
        for group, (first, after) in zip(place.row_groups, pairwise(bounds), strict=True):
            if start < after and first < end:
                running_query().check()
                rows = self.files.read(place.file, columns, [group])
                if len(rows) != after - first:
                    raise ValueError("its count is not the one in the manifest")
                yield rows[max(start - first, 0) : end - first]

    def _owners_in(self, rows: pa.Table, before: int) -> Ints:
        owners: Ints = numbers_of(rows[0], np.int32)
        if owners[0] <= before or owners[-1] >= self.count or np.any(owners[1:] <= owners[:-1]):
            raise ValueError(f"its {self.owner}s are out of range or out of order")
        return owners

    def _check_apart(self, places: list[Place], owners: list[Ints]) -> None:
        if len(places) > 1:
            with self._decoding(places[0]):
                held = np.concatenate(owners)
                if len({place.kind for place in places}) < len(places) or len(Bitset.of(held, self.count)) < len(held):
                    raise ValueError("it has two values in one place")

    def _decoding(self, place: Place) -> AbstractContextManager[None]:
        return self.files.decoding(f"the {self.owner} property {place.key}")


def _shelved(reader: PropertyReader, place: Place, start: int, end: int) -> Made:
    owners, values = reader.read(place, start, end)
    has_gaps = owners[-1] - owners[0] >= len(owners)
    held = {"owners": owners} if has_gaps else {"range": np.array([owners[0], owners[-1] + 1])}
    return held | {"values": bytes_of(values)}


def _check_complete(values: pa.Array) -> None:
    if values.null_count:
        raise ValueError("a value is missing")
    if pa.types.is_large_list(values.type):
        _check_complete(values.values)
    elif pa.types.is_struct(values.type):
        for field in values.type:
            if field.name not in _OPTIONAL_FIELDS:
                _check_complete(values.field(field.name))
