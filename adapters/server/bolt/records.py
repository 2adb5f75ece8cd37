"""Encodes result columns as RECORD messages, a whole column at a time.

A column becomes an Arrow array with each row's bytes. PackStream lets a small number or size take a wider form, so
all the numbers of a column take the width of its largest, and are laid out by numpy in one step.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, Longs, Mask, offsets_of, spread
from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.context import require_memory, running_query
from ....grammar_engine.values.kinds import SCALAR_KINDS
from ...cypher.functions.access import end_nodes, labels, present_properties, types
from ...cypher.values.assemble import column_of
from ...cypher.values.columns import (
    Column,
    Constant,
    Entities,
    Lists,
    Maps,
    Mixed,
    Nodes,
    Numbers,
    Paths,
    Pooled,
    Relationships,
)
from ...cypher.values.identity import element_ids, ids
from .messages import END, LARGEST_CHUNK, RECORD, framed
from .packstream import BYTES, FALSE, FLOAT, LIST, MAP, NULL, STRING, TRUE, Markers, header, pack
from .values import (
    NODE,
    PATH,
    PLAIN_TAGS,
    POINT_2D,
    POINT_3D,
    RELATIONSHIP,
    UNBOUND_RELATIONSHIP,
    Dialect,
    structure_of,
)

_BINARY = pa.large_binary()
_FEW_ROWS = 24  # up to here, encoding value by value costs less than setting up the arrays
_FIRST_ROWS, _MOST_ROWS, _BLOCK_BYTES = 1024, 16_384, 1 << 20
_PLAIN_TAGS = {SCALAR_KINDS[python]: tag for python, tag in PLAIN_TAGS.items()}
_WHAT = "encoding the result"


class Block(NamedTuple):
    """Some RECORD messages, ready to be sent. Message `i` is `data[offsets[i]:offsets[i + 1]]`."""

    data: memoryview
    offsets: Sequence[int] | Longs


def blocks(batches: Iterable[list[Column]], dialect: Dialect) -> Iterator[Block]:
    """The rows in blocks of about a megabyte, so that a client that reads slowly holds no more than that."""
    size = _FIRST_ROWS
    for columns in batches:
        count, start = len(columns[0]) if columns else 0, 0
        while start < count:
            running_query().check()
            end = min(count, start + size)
            block = _block(columns if end - start == count else _sliced(columns, start, end), dialect)
            size = max(1, min(_MOST_ROWS, (end - start) * _BLOCK_BYTES // len(block.data)))
            start = end
            yield block


def _sliced(columns: list[Column], start: int, end: int) -> list[Column]:
    rows = np.arange(start, end)
    return [column.take(rows) for column in columns]


def _block(columns: list[Column], dialect: Dialect) -> Block:
    start = _structure(RECORD, 1) + header(LIST, len(columns))
    if len(columns[0]) <= _FEW_ROWS:
        cells = [_cells(column, dialect) for column in columns]
        bodies = [start + b"".join(row) for row in zip(*cells, strict=True)]
    else:
        joined = _joined(start, *(_packed(column, dialect) for column in columns))
        sizes = np.diff(buffers.offsets_in(joined))
        if sizes.max() <= LARGEST_CHUNK:
            messages = _joined(_fixed(sizes.astype(">u2")), joined, END)
            offsets = buffers.offsets_in(messages)
            return Block(memoryview(messages.buffers()[2]).cast("B")[: offsets[-1]], offsets)
        bodies = joined.to_pylist()
    records = list(map(framed, bodies))
    return Block(memoryview(b"".join(records)), list(accumulate(map(len, records), initial=0)))


def _cells(column: Column, dialect: Dialect) -> list[bytes]:
    if isinstance(column, Numbers | Pooled | Constant):
        return _one_by_one(column, dialect)
    cells: list[bytes] = _packed(column, dialect).to_pylist()
    return cells


def _one_by_one(column: Column, dialect: Dialect) -> list[bytes]:
    other = partial(_pack_other, dialect)
    return [pack(value, other) for value in column.to_python()]


def _pack_other(dialect: Dialect, value: Any) -> bytes:
    if type(value) in SCALAR_KINDS:
        return pack(structure_of(value, dialect))
    return _cells(column_of([value]), dialect)[0]


def _packed(column: Column, dialect: Dialect) -> pa.Array:
    """Each row's encoding."""
    if len(column) > _MOST_ROWS:  # the items of long lists
        return _in_steps(column, dialect)
    if isinstance(column, Constant) or not len(column):
        value = pack(column.value, partial(_pack_other, dialect)) if isinstance(column, Constant) else b""
        require_memory(3 * len(value) * len(column), _WHAT)
        return _taken(_binaries([value]), np.zeros(len(column), np.int32))
    if isinstance(column, Numbers | Pooled) and (len(column) <= _FEW_ROWS or column.kind == "vector"):
        return _binaries(_one_by_one(column, dialect))
    nulls = column.nulls()
    if nulls is not None:
        present = _packed(column.take(np.flatnonzero(~nulls)), dialect)
        return _spread_out(present, ~nulls, NULL)
    match column:
        case Numbers():
            return _numbers(column.values)
        case Pooled():
            return _pooled(column, dialect)
        case Entities():
            return _entities(column, dialect)
        case Lists():
            return _lists(column.lengths, _packed(column.flat(), dialect))
        case Maps() if column.fields:
            entries = [part for key, field in column.fields.items() for part in (pack(key), _packed(field, dialect))]
            return _joined(header(MAP, len(column.fields)), *entries)
        case Maps():
            return _packed(Constant({}, len(column)), dialect)
        case Paths():
            return _paths(column, dialect)
    assert isinstance(column, Mixed)
    rows, pieces = zip(*column.pieces(), strict=True)
    return _taken(pa.concat_arrays([_packed(piece, dialect) for piece in pieces]), np.argsort(np.concatenate(rows)))


def _in_steps(column: Column, dialect: Dialect) -> pa.Array:
    pieces, size = [], 0
    for start in range(0, len(column), _MOST_ROWS):
        running_query().check()
        pieces.append(_packed(column.take(np.arange(start, min(len(column), start + _MOST_ROWS))), dialect))
        require_memory(4 * (size := size + pieces[-1].nbytes), _WHAT)
    return pa.concat_arrays(pieces)


def _numbers(values: NDArray[Any]) -> pa.Array:
    if values.dtype.kind == "b":
        return _fixed(np.where(values, TRUE[0], FALSE[0]).astype(np.uint8))
    if values.dtype.kind == "f":
        return _marked(FLOAT, values, ">f8")
    low, high = int(values.min(initial=0)), int(values.max(initial=0))
    if low >= -16 and high < 128:
        return _fixed(values.astype(np.int8))
    step = next(step for step in range(4) if max(high, ~low).bit_length() < 8 << step)
    return _marked(0xC8 + step, values, f">i{1 << step}")


def _pooled(column: Pooled, dialect: Dialect) -> pa.Array:
    kind = column.kind
    if kind in ("string", "bytes"):
        offsets = buffers.offsets_in(column.pool.values)
        require_memory(4 * int((offsets.take(column.positions + 1) - offsets.take(column.positions)).sum()), _WHAT)
        return _sized(STRING if kind == "string" else BYTES, column.to_arrow())
    values = column.to_arrow()
    fields = dict(zip(values.type.names, values.flatten(), strict=True))
    numbers = {
        name: buffers.numpy_of(field, np.dtype(str(field.type)).type)
        for name, field in fields.items()
        if name != "zone"
    }
    if kind == "datetime" and not dialect.utc:
        numbers["seconds"] = numbers["seconds"] + numbers["offset"]
    parts = list(map(_numbers, numbers.values()))
    if kind == "datetime":
        at_offset, in_zone = (_structure(tag, 3) for tag in dialect.datetime_tags)
        zoned = _joined(in_zone, *parts[:2], _sized(STRING, fields["zone"]))  # null where there is no zone
        return buffers.call("coalesce", zoned, _joined(at_offset, *parts))
    if kind == "point":
        flat, solid = _joined(_structure(POINT_2D, 3), *parts[:3]), _joined(_structure(POINT_3D, 4), *parts)
        return buffers.call("if_else", buffers.call("is_null", fields["z"]), flat, solid)
    return _joined(_structure(_PLAIN_TAGS[kind], len(parts)), *parts)


def _entities(entities: Entities, dialect: Dialect, in_path: bool = False) -> pa.Array:
    """Nodes or relationships, none of them null. A path's relationships leave out their ends."""
    if len(entities) > _FEW_ROWS:
        distinct, places = np.unique(entities.numbers, return_inverse=True)
        if len(distinct) < len(entities):
            return _taken(_entities(type(entities)(entities.catalog, distinct), dialect, in_path), places)
    if isinstance(entities, Nodes):
        tag, named, identified = NODE, labels(entities), list[Entities]([entities])
    else:
        ends = [] if in_path else [end_nodes(end, entities) for end in (0, 1)]
        tag, named, identified = UNBOUND_RELATIONSHIP if in_path else RELATIONSHIP, types(entities), [entities, *ends]
    fields = [_packed(ids(each), dialect) for each in identified]
    fields += [_packed(named, dialect), _properties(entities, dialect)]
    if dialect.element_ids:
        fields += [_packed(element_ids(each), dialect) for each in identified]
    return _joined(_structure(tag, len(fields)), *fields)


def _properties(entities: Entities, dialect: Dialect) -> pa.Array:
    """Each one's map, which holds only the keys that it has."""
    sizes, entries = np.zeros(len(entities), np.int64), list[Any]()
    for key, column in present_properties(entities).items():
        nulls = column.nulls()
        if nulls is None:
            entries += [pack(key), _packed(column, dialect)]
            sizes += 1
        else:
            present = _joined(pack(key), _packed(column.take(np.flatnonzero(~nulls)), dialect))
            entries.append(_spread_out(present, ~nulls, b""))
            sizes += ~nulls
    return _joined(_headers(MAP, sizes), *entries)


def _paths(paths: Paths, dialect: Dialect) -> pa.Array:
    """A path lists its nodes, its relationships, and for each step which of each it takes; negative is backwards."""
    nodes, hops = paths.nodes.flat(), paths.relationships.lengths
    steps = spread(np.ones(len(paths), np.int64), hops)
    walk = steps.repeat(2)
    relationships = _binaries([])
    if len(steps):
        taken = paths.relationships.flat()
        assert isinstance(nodes, Nodes) and isinstance(taken, Relationships)
        left = nodes.numbers.take(spread(offsets_of(paths.nodes.lengths)[:-1], hops))
        walk[::2] = np.where(end_nodes(0, taken).numbers == left, steps, -steps)
        relationships = _entities(taken, dialect, in_path=True)
    listed = _lists(paths.nodes.lengths, _packed(nodes, dialect)), _lists(hops, relationships)
    return _joined(_structure(PATH, 3), *listed, _lists(2 * hops, _numbers(walk)))


def _lists(lengths: Longs, items: pa.Array) -> pa.Array:
    """Lists whose items follow one another in `items`, so that each list's bytes are already in one piece."""
    offsets = buffers.offsets_in(items).take(offsets_of(lengths))
    return _joined(_headers(LIST, lengths), _array(offsets, items.buffers()[2] or b""))


def _sized(markers: Markers, values: pa.Array) -> pa.Array:
    return _joined(_headers(markers, np.diff(buffers.offsets_in(values))), values.view(_BINARY))


def _headers(markers: Markers, sizes: Longs) -> pa.Array:
    (tiny, first), largest = markers, int(sizes.max(initial=0))
    if tiny is not None and largest < 16:
        return _fixed((sizes | tiny).astype(np.uint8))
    step = 0 if largest < 1 << 8 else 1 if largest < 1 << 16 else 2
    return _marked(first + step, sizes, f">u{1 << step}")


def _structure(tag: int, size: int) -> bytes:
    return bytes((0xB0 | size, tag))


def _marked(marker: int, values: NDArray[Any], layout: str) -> pa.Array:
    rows = np.empty(len(values), [("marker", "u1"), ("value", layout)])
    rows["marker"], rows["value"] = marker, values
    return _fixed(rows)


def _fixed(rows: NDArray[Any]) -> pa.Array:
    return _array(np.arange(0, rows.nbytes + 1, rows.itemsize), rows.view(np.uint8))


def _binaries(values: list[bytes]) -> pa.Array:
    return _array(np.fromiter(accumulate(map(len, values), initial=0), np.int64, len(values) + 1), b"".join(values))


def _array(offsets: Longs, data: Any) -> pa.Array:
    return pa.Array.from_buffers(_BINARY, len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def _taken(values: pa.Array, positions: AnyInts) -> pa.Array:
    if len(positions) > len(values):
        require_memory(3 * int(np.diff(buffers.offsets_in(values)).take(positions).sum()), _WHAT)
    return buffers.take(values, positions)


def _spread_out(values: pa.Array, present: Mask, filler: bytes) -> pa.Array:
    """`values` at the rows where `present` is true, and `filler` at the others."""
    filled = pa.concat_arrays([_binaries([filler]), values])
    return buffers.take(filled, np.where(present, np.cumsum(present), 0))


def _joined(*pieces: Any) -> pa.Array:
    """Arrays and constant bytes, joined row by row."""
    arguments = [_scalar(piece) if type(piece) is bytes else piece for piece in (*pieces, b"")]
    return buffers.call("binary_join_element_wise", *arguments)


@cached(1024)
def _scalar(value: bytes) -> pa.Scalar:
    return _binaries([value])[0]
