"""The tables that hold properties: one for each kind of value on nodes and on edges, with row groups for each key."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..base.buffers import TEXT, arrow_of, call, strings_of, take
from ..graph.properties import Part, Property
from ..values.kinds import ARROW_TYPES
from .encoding import ROW_GROUP, Encoded, best_style, encode, level_for
from .files import ShardFiles, numbers_of, whole
from .id_tables import IdColumns, StoredIds
from .manifest import FileEntry

_ID_KINDS = ("integer", "string")  # in these tables of nodes, a null value stands for the node's own id
_OPTIONAL_FIELDS = ("zone", "z")


def encode_properties(owner: str, properties: Mapping[str, Property], ids: IdColumns | None) -> Iterator[Encoded]:
    """The files for the properties of each `node` or `edge`.

    Parquet's writer takes one encoding for a whole column, so keys that want different ones go to different files.
    """
    groups = defaultdict(list)
    for key in sorted(properties):
        for part in properties[key].parts:
            values = _without_ids(part, ids) if ids and part.kind in _ID_KINDS else part.values
            groups[part.kind, best_style(values)].append((key, arrow_of(part.owners), values))
    for (kind, style), parts in sorted(groups.items()):
        schema = pa.schema({"key": pa.dictionary(pa.int8(), TEXT), owner: pa.int32(), "value": ARROW_TYPES[kind]})
        tables = (pa.table([_repeated(key, len(held)), held, values], schema=schema) for key, held, values in parts)
        level = level_for(sum(values.nbytes for _, _, values in parts))
        data = encode(schema, tables, {"key": "dictionary", owner: "delta", "value": style}, level)
        keys = [{"key": key, "rows": len(held), "row_groups": -(-len(held) // ROW_GROUP)} for key, held, _ in parts]
        yield Encoded(_table_name(owner, kind), data, keys)


class _Place(NamedTuple):
    kind: str
    file: FileEntry
    row_groups: range
    rows: int


class StoredProperties(Mapping[str, Property]):
    """The properties of each `node` or `edge` of a shard. Each key is read on first use."""

    def __init__(self, files: ShardFiles, owner: str, ids: StoredIds | None) -> None:
        self._files, self._owner, self._ids = files, owner, ids
        self._places = _places_by_key(files.entry["files"], owner)
        self._read: dict[str, Property] = {}

    def __getitem__(self, key: str) -> Property:
        if key not in self._read:
            places = self._places[key]
            with self._files.lock, self._files.decoding(f"the {self._owner} property {key}"):
                if key not in self._read:
                    self._read[key] = _checked([self._read_part(place) for place in places])
        return self._read[key]

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def check_all(self) -> None:
        """Read every key without keeping it, and compare the `key` columns, which only other programs need."""
        for key, places in self._places.items():
            _checked([self._read_part(place) for place in places])
            for place in places:
                found = self._files.read(place.file, {"key": TEXT}, place.row_groups)[0].unique().to_pylist()
                if found != [key]:
                    raise ValueError(f"{place.file['name']} does not hold {key} where the manifest says so")

    def _read_part(self, place: _Place) -> Part:
        if not 0 <= place.row_groups.start < place.row_groups.stop <= place.file["bytes"]:
            raise ValueError("it has no row groups")
        columns = {self._owner: pa.int32(), "value": ARROW_TYPES[place.kind]}
        rows = self._files.read(place.file, columns, place.row_groups)
        owners, count = numbers_of(rows[0], np.int32), self._files.entry[f"{self._owner}s"]
        if len(owners) != place.rows or not len(owners):
            raise ValueError("its count is not the one in the manifest")
        if owners[0] < 0 or owners[-1] >= count or np.any(owners[1:] <= owners[:-1]):
            raise ValueError(f"its {self._owner}s are out of range or out of order")
        values = whole(rows[1])
        if values.null_count and self._ids and place.kind in _ID_KINDS:
            ids = self._ids.columns().as_kind(place.kind, owners)
            values = ids if values.null_count == len(values) else call("coalesce", values, ids)
        _check_complete(values)
        return Part(place.kind, owners, values)


def _table_name(owner: str, kind: str) -> str:
    return f"{owner}_{kind.replace('[]', '_list')}"


def _places_by_key(files: list[FileEntry], owner: str) -> dict[str, list[_Place]]:
    kinds = {_table_name(owner, kind): kind for kind in ARROW_TYPES}
    places = defaultdict(list)
    for file in files:
        start = 0
        for entry in file.get("keys", ()) if file["table"] in kinds else ():
            groups = range(start, start + entry["row_groups"])
            places[entry["key"]].append(_Place(kinds[file["table"]], file, groups, entry["rows"]))
            start = groups.stop
    return {key: sorted(places[key], key=lambda place: place.kind) for key in sorted(places)}


def _repeated(key: str, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(arrow_of(np.zeros(count, np.int8)), strings_of([key]), safe=False)


def _without_ids(part: Part, ids: IdColumns) -> pa.Array:
    """The values, with null for each one that repeats its node's id, where a sample shows that many do."""
    sample = np.arange(0, len(part.owners), len(part.owners) // 64 + 1, dtype=np.int32)
    repeats = call("equal", take(part.values, sample), ids.as_kind(part.kind, part.owners[sample]))
    if 8 * repeats.true_count < len(sample):
        return part.values
    repeats = call("equal", part.values, ids.as_kind(part.kind, part.owners))
    repeats = call("and_kleene", repeats, call("is_valid", repeats))
    return call("if_else", repeats, pa.nulls(1, part.values.type)[0], part.values)


def _checked(parts: list[Part]) -> Property:
    if len(parts) > 1:
        owners = np.sort(np.concatenate([part.owners for part in parts]), kind="stable")
        if len({part.kind for part in parts}) < len(parts) or np.any(owners[1:] == owners[:-1]):
            raise ValueError("it has two values in one place")
    return Property(tuple(parts))


def _check_complete(values: pa.Array) -> None:
    if values.null_count:
        raise ValueError("a value is missing")
    if pa.types.is_large_list(values.type):
        _check_complete(values.values)
    elif pa.types.is_struct(values.type):
        for field in values.type:
            if field.name not in _OPTIONAL_FIELDS:
                _check_complete(values.field(field.name))
