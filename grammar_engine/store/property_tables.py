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
from .id_tables import IdColumns
from .manifest import FileEntry

ID_KINDS = ("integer", "string")  # in these tables of nodes, a null value stands for the node's own id


def encode_properties(owner: str, properties: Mapping[str, Property], ids: IdColumns | None) -> Iterator[Encoded]:
    """The files for the properties of each `node` or `edge`.

    Parquet's writer takes one encoding for a whole column, so keys that want different ones go to different files.
    """
    groups = defaultdict(list)
    for key in sorted(properties):
        for part in properties[key].parts:
            values = _without_ids(part, ids) if ids and part.kind in ID_KINDS else part.values
            groups[part.kind, best_style(values)].append((key, arrow_of(part.owners), values))
    for (kind, style), parts in sorted(groups.items()):
        schema = pa.schema({"key": pa.dictionary(pa.int8(), TEXT), owner: pa.int32(), "value": ARROW_TYPES[kind]})
        tables = (pa.table([_repeated(key, len(held)), held, values], schema=schema) for key, held, values in parts)
        level = level_for(sum(values.nbytes for _, _, values in parts))
        data = encode(schema, tables, {"key": "dictionary", owner: "delta", "value": style}, level)
        keys = [{"key": key, "rows": len(held), "row_groups": -(-len(held) // ROW_GROUP)} for key, held, _ in parts]
        yield Encoded(_table_name(owner, kind), data, keys)


class Place(NamedTuple):
    """Where the values of one kind under one key are."""

    key: str
    kind: str
    file: FileEntry
    row_groups: range
    rows: int


def _table_name(owner: str, kind: str) -> str:
    return f"{owner}_{kind.replace('[]', '_list')}"


def places_by_key(files: list[FileEntry], owner: str) -> dict[str, list[Place]]:
    """The places of each property of a `node` or an `edge`, in order of key and kind."""
    kinds = {_table_name(owner, kind): kind for kind in ARROW_TYPES}
    places = defaultdict(list)
    for file in files:
        start = 0
        for entry in file.get("keys", ()) if file["table"] in kinds else ():
            groups = range(start, start + entry["row_groups"])
            places[entry["key"]].append(Place(entry["key"], kinds[file["table"]], file, groups, entry["rows"]))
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
