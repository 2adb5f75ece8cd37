"""The tables that hold what the source calls each node, and each edge where it numbers them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow._compute import CastOptions

from ..base.array_cache import IN_MEMORY, ArrayCache, Made, array_in, bytes_of, lazy
from ..base.arrays import Ints, Longs, as_ints
from ..base.buffers import TEXT, arrow_of, call, strings_of, take
from ..base.context import running_query
from ..base.stoppable import stoppable
from ..base.workers import in_parallel
from ..graph.plain import Ids
from .encoding import Encoded, best_style, encode, encode_columns
from .files import ShardFiles, numbers_of, whole

_COLUMNS = {"node": pa.int32(), "space": pa.int32(), "number": pa.int64(), "text": TEXT}
_PLAIN_DECIMAL = r"^(0|-?[1-9][0-9]{0,17})$"  # text that comes back the same from a 64-bit integer
_TRIAL_ROWS, _TRIAL_PIECE = 1 << 20, 1 << 16


class IdColumns:
    """Ids by node as the store has them: each is either in `number` or in `text`, and null in the other."""

    def __init__(self, number: pa.Array, text: pa.Array) -> None:
        self.number, self.text = number, text

    @staticmethod
    def of(ids: Ids) -> "IdColumns":
        """Text that spells a number is kept as that number, which is smaller."""
        import pyarrow.compute as pc

        values, no_text = ids.values, pa.nulls(1, TEXT)[0]
        if values.type == pa.int64():
            return IdColumns(values, pa.nulls(len(values), TEXT))
        decimal = pc.match_substring_regex(values, _PLAIN_DECIMAL)
        if 2 * decimal.true_count <= len(values):
            return IdColumns(pa.nulls(len(values), pa.int64()), values)
        return IdColumns(pc.if_else(decimal, values, no_text).cast(pa.int64()), pc.if_else(decimal, no_text, values))

    def as_kind(self, kind: str, nodes: Ints) -> pa.Array:
        """The ids of `nodes` as values of an `integer` or a `string` property; null where one is no integer."""
        if kind == "integer":
            return take(self.number, nodes)
        return _as_text(take(self.number, nodes), take(self.text, nodes))


def id_type_of(ids: Ids) -> str:
    """What the manifest calls the type of these ids."""
    return "integer" if ids.values.type == pa.int64() else "string"


def encode_ids(ids: Ids, columns: IdColumns) -> Iterator[Encoded]:
    """The files of the ids, with rows in the order of the nodes or of the ids, whichever is smaller."""
    spaces = arrow_of(np.arange(len(ids.spaces), dtype=np.int32))
    yield encode_columns("id_spaces", {"space": spaces, "name": strings_of(ids.spaces)})

    nodes = arrow_of(np.arange(len(ids.space), dtype=np.int32))
    rows = pa.table([nodes, arrow_of(as_ints(ids.space)), columns.number, columns.text], names=list(_COLUMNS))
    if columns.text.null_count < len(rows):
        trial = rows.slice(0, _TRIAL_ROWS)
        (_, size), (by_id, size_by_id) = in_parallel([partial(_tried, trial, sort) for sort in (False, True)])
        if size_by_id < 0.9 * size:  # the order of the nodes is faster to read
            rows = by_id if len(trial) == len(rows) else _sorted_by_id(rows)
        del by_id
        pa.default_memory_pool().release_unused()
    yield encode_columns("ids", dict(zip(rows.column_names, rows.columns, strict=True)))


def encode_edge_ids(edge_ids: Longs) -> Encoded:
    """The file of the edges' ids, in the order of the edges."""
    edges = arrow_of(np.arange(len(edge_ids), dtype=np.int32))
    return encode_columns("edge_ids", {"edge": edges, "id": arrow_of(edge_ids)}, edge="delta")


def read_edge_ids(files: ShardFiles, cache: ArrayCache) -> Longs:
    """The id of each edge of a shard that has the table."""

    def decode() -> Made:
        with files.decoding("the ids of the edges"):
            (edge_ids,) = files.read_numbers("edge_ids", np.int64, "id")
            if len(edge_ids) != files.entry["edges"]:
                raise ValueError("there is not one for each edge")
            return {"ids": edge_ids}

    return cache.arrays("edge ids", decode)["ids"]


class StoredIds:
    """Reads the ids of a shard's nodes on first use."""

    def __init__(self, files: ShardFiles, cache: ArrayCache) -> None:
        self._files, self._cache = files, cache

    def read(self) -> Ids:
        """The ids in the order of the nodes."""
        files = self._files
        with files.decoding("the ids"):
            spaces = tuple(files.read(files.file_of("id_spaces"), {"name": TEXT})[0].to_pylist())
            if None in spaces:
                raise ValueError("an id space has no name")
        if self._cache is IN_MEMORY:
            values, space = self._decoded(len(spaces))
            return Ids(values, spaces, space)

        def shelved() -> Made:
            values, space = self._decoded(len(spaces))
            return {"values": bytes_of(values)} | ({"space": space} if len(spaces) > 1 else {})

        kept = self._cache.arrays("ids", shelved)
        space = kept["space"] if "space" in kept else np.zeros(files.entry["nodes"], np.int32)  # zeros take no memory
        return Ids(array_in(kept["values"]), spaces, space)

    def as_kind(self, kind: str, nodes: Ints) -> pa.Array:
        """`IdColumns.as_kind` for ascending nodes. A large store decodes only the ids from the first to the last."""
        with self._files.decoding("the ids"):
            if self._cache is IN_MEMORY:
                return self._all[0].as_kind(kind, nodes)
            columns, _ = self._between(int(nodes[0]), int(nodes[-1]) + 1)
            return stoppable(partial(columns.as_kind, kind, nodes - nodes[0]), len(nodes))

    def _decoded(self, space_count: int) -> tuple[pa.Array, Ints]:
        entry = self._files.entry
        with self._files.decoding("the ids"):
            columns, space = self._all if self._cache is IN_MEMORY else self._between(0, entry["nodes"])
            if len(space) and not 0 <= space.min() <= space.max() < space_count:
                raise ValueError("an id is in no id space")
            if entry["id_type"] == "string":
                return stoppable(partial(_as_text, columns.number, columns.text), len(space)), space
            if entry["id_type"] != "integer" or columns.number.null_count:
                raise ValueError("they are not of the type that the manifest states")
            return columns.number, space

    @lazy
    def _all(self) -> tuple[IdColumns, Ints]:
        return self._between(0, self._files.entry["nodes"])

    def _between(self, first: int, end: int) -> tuple[IdColumns, Ints]:
        """The ids and the spaces of the nodes from `first` up to `end`."""
        files, file = self._files, self._files.file_of("ids")
        pieces, is_all = [files.read(file, _COLUMNS, [])], end - first == files.entry["nodes"]
        for group in range(len(files.row_counts(file))):
            running_query().check()
            if is_all:
                pieces.append(files.read(file, _COLUMNS, [group]))
                continue
            nodes = numbers_of(files.read(file, {"node": pa.int32()}, [group])[0], np.int32)
            if (wanted := (first <= nodes) & (nodes < end)).any():
                pieces.append(call("filter", files.read(file, _COLUMNS, [group]), arrow_of(wanted)))
        rows = pa.concat_tables(pieces[1:] or pieces)
        return stoppable(partial(_in_node_order, rows, first, end - first), len(rows))


def _in_node_order(rows: pa.Table, first: int, count: int) -> tuple[IdColumns, Ints]:
    nodes, space = numbers_of(rows["node"], np.int32) - np.int32(first), numbers_of(rows["space"], np.int32)
    number, text = whole(rows["number"]), whole(rows["text"])
    if len(nodes) != count or (count and not 0 <= nodes.min() <= nodes.max() < count):
        raise ValueError("there is not one for each node")
    if np.any(nodes[1:] <= nodes[:-1]):
        row_of = np.full(count, -1, np.int32)
        row_of[nodes] = np.arange(count, dtype=np.int32)
        if row_of.min() < 0:
            raise ValueError("there is not one for each node")
        number, text, space = take(number, row_of), take(text, row_of), space[row_of]
    if number.null_count + text.null_count != count:
        raise ValueError("an id is missing")
    return IdColumns(number, text), space


def _as_text(number: pa.Array, text: pa.Array) -> pa.Array:
    if not text.null_count:
        return text
    spelled = call("cast", number, options=CastOptions(TEXT))
    values = call("coalesce", text, spelled) if number.null_count else spelled
    if values.null_count:
        raise ValueError("an id is missing")
    return values


def _sorted_by_id(rows: pa.Table) -> pa.Table:
    return rows.sort_by([(name, "ascending") for name in ("space", "text", "number")])


def _tried(rows: pa.Table, sort: bool) -> tuple[pa.Table, int]:
    """The rows in one order, and their size when compressed quickly."""
    rows = _sorted_by_id(rows) if sort else rows
    styles = {name: best_style(rows[name]) for name in _COLUMNS}
    pieces = (rows.slice(start, _TRIAL_PIECE) for start in range(0, len(rows), _TRIAL_PIECE))
    return rows, int(encode(rows.schema, pieces, styles, 3).size)
