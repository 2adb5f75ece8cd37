"""Columns as the caller gets them: plain Arrow arrays for a result, and properties for a write."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine import buffers
from ....grammar_engine.arrays import AnyInts, offsets_of
from ....grammar_engine.errors import QueryError, warn
from ....grammar_engine.memory import memory_allowance
from ....grammar_engine.properties import Property
from ....grammar_engine.values import ARROW_TYPES, kind_of
from ...plain import plain_array, union_of
from . import access
from .assemble import merge, pieces_of, spelled_out
from .columns import Column, Entities, Lists, Maps, Mixed, Nodes, Numbers, Paths, Pooled
from .scalars import EvaluationError, described

_MOST_VARIANTS = 100  # a union has at most 127
_MOST_BYTES_HELD = 2**28


def to_table(names: Sequence[str], columns: Sequence[Column]) -> pa.Table:
    """A result's rows. Each column's type follows from its values."""
    return pa.Table.from_arrays([to_arrow(column) for column in columns], names=list(names))


def to_arrow(column: Column) -> pa.Array:
    """Plain Arrow values. Nodes, relationships, paths and maps are structs, and mixed types are a dense union."""
    if isinstance(column, Numbers):
        return buffers.arrow_of(column.values, column.nulls())
    if isinstance(column, Pooled):
        return plain_array(column.kind, column.to_arrow())
    if isinstance(column, Lists):
        return buffers.lists_of(offsets_of(column.lengths), to_arrow(column.flat()), column.nulls())
    if isinstance(column, Entities | Maps | Paths):
        return buffers.structs_of(_fields(column), len(column), column.nulls())
    if column.kind == "null":
        return pa.nulls(len(column))
    column = spelled_out(column)
    if not isinstance(column, Mixed):
        return to_arrow(column)
    pieces = _with_fewer_maps(column) if len(column.parts) > _MOST_VARIANTS else column.pieces()
    return union_of([(piece.kind, rows, to_arrow(piece)) for rows, piece in pieces], len(column))


def same_schema(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The tables with one schema. The first ones are held back to find it; a later one that does not fit is an error."""
    tables, held, size = iter(tables), list[pa.Table](), 0
    for table in tables:
        held.append(table)
        size += table.get_total_buffer_size()
        if size > min(_MOST_BYTES_HELD, memory_allowance() // 4):
            break
    if not held:
        return
    types = [reduce(_common_type, found) for found in zip(*[table.schema.types for table in held], strict=True)]
    for table in chain((held.pop(0) for _ in range(len(held))), tables):
        if table.schema.types == types:
            yield table
            continue
        columns = []
        for name, column, wanted in zip(table.column_names, table.columns, types, strict=True):
            if _common_type(wanted, column.type) != wanted:
                raise QueryError(
                    f"the column {name} changes its type after the first rows were written; return single properties, "
                    "or convert it with toString() or toFloat()"
                )
            columns.append(pa.chunked_array([_widened(chunk, wanted) for chunk in column.chunks], wanted))
        yield pa.Table.from_arrays(columns, names=table.column_names)


def to_property(column: Column, owners: AnyInts) -> Property:
    """Row `i`'s value as the property of `owners[i]`. Raises EvaluationError for what Neo4j cannot store."""
    parts: list[Any] = []
    for rows, piece in pieces_of(column):
        if isinstance(piece, Lists):
            lists = Property.from_python(owners.take(rows).tolist(), map(_storable, piece.to_python()))
            parts += [(part.kind, part.owners, part.values) for part in lists.parts]
        elif piece.kind in ARROW_TYPES:
            parts.append(
                (piece.kind, owners.take(rows), piece.to_arrow() if isinstance(piece, Pooled) else to_arrow(piece))
            )
        else:
            raise EvaluationError(f"a property cannot hold {described(piece.kind)}")
    return Property.of(parts)


def _storable(items: list[Any]) -> list[Any]:
    if set(map(type, items)) == {int, float}:
        return [float(item) for item in items]
    if kind_of(items) in (None, "bytes[]", "vector[]"):
        raise EvaluationError("a property can hold a list only if its items have one simple type and none is null")
    return items


def _fields(column: Entities | Maps | Paths) -> dict[str, pa.Array]:
    if isinstance(column, Maps):
        return {key: to_arrow(field) for key, field in column.fields.items()}
    if isinstance(column, Paths):
        return {"nodes": to_arrow(column.nodes), "relationships": to_arrow(column.relationships)}
    properties, ids = to_arrow(Maps(access.present_properties(column), len(column))), column.catalog.graph.ids.values
    if isinstance(column, Nodes):
        return {
            "id": buffers.take(ids, column.numbers),
            "labels": to_arrow(access.labels(column)),
            "properties": properties,
        }
    start, end = (buffers.take(ids, access.end_nodes(side, column).numbers) for side in (0, 1))
    return {"type": to_arrow(access.types(column)), "start": start, "end": end, "properties": properties}


def _with_fewer_maps(column: Mixed) -> list[tuple[AnyInts, Column]]:
    """The pieces, with all maps in one, in which a key that a map lacks is null."""
    warn("a column's maps have too many different sets of keys; a key that one of them lacks is shown as null")
    pieces = column.pieces()
    maps = [(rows, piece) for rows, piece in pieces if isinstance(piece, Maps)]
    keys = sorted({key for _, piece in maps for key in piece.fields})
    fields = {key: merge([(rows, m.fields[key]) for rows, m in maps if key in m.fields], len(column)) for key in keys}
    all_rows = np.sort(np.concatenate([rows for rows, _ in maps]))
    others = [(rows, piece) for rows, piece in pieces if not isinstance(piece, Maps)]
    return [*others, (all_rows, Maps(fields, len(column)).take(all_rows))]


def _variants(arrow_type: pa.DataType) -> list[pa.DataType]:
    found = [field.type for field in arrow_type] if pa.types.is_union(arrow_type) else [arrow_type]
    return [variant for variant in found if not pa.types.is_null(variant)]


def _form(arrow_type: pa.DataType) -> object:
    """Types of one form widen into one type; different forms need a union."""
    if pa.types.is_struct(arrow_type):
        return frozenset(field.name for field in arrow_type)
    return "list" if pa.types.is_large_list(arrow_type) else arrow_type


def _common_type(first: pa.DataType, second: pa.DataType, pad: bool = False) -> pa.DataType:
    """A type that holds the values of both. With `pad`, structs gain each other's fields, as properties may."""
    if first == second or pa.types.is_null(second):
        return first
    if pa.types.is_null(first):
        return second
    both_structs = pa.types.is_struct(first) and pa.types.is_struct(second)
    if both_structs and (pad or _form(first) == _form(second)):
        fields = {field.name: field.type for field in first}
        for field in second:
            fields[field.name] = _common_type(fields.get(field.name, pa.null()), field.type, field.name == "properties")
        return pa.struct(fields)
    if _form(first) == _form(second) == "list":
        return pa.large_list(_common_type(first.value_type, second.value_type))
    by_form: dict[object, pa.DataType] = {}
    for variant in _variants(first) + _variants(second):
        by_form[_form(variant)] = _common_type(by_form.get(_form(variant), pa.null()), variant)
    if pa.types.is_union(first) and _variants(first) == list(by_form.values()):
        return first
    return pa.dense_union([pa.field(str(variant), variant) for variant in (*by_form.values(), pa.null())])


def _widened(values: pa.Array, wanted: pa.DataType) -> pa.Array:
    if values.type == wanted:
        return values
    if pa.types.is_union(wanted):
        found = {_form(piece.type): (rows, piece) for rows, piece in _union_pieces(values)}
        pieces = []
        for field in list(wanted)[:-1]:
            rows, piece = found.get(_form(field.type), (np.zeros(0, np.int64), pa.nulls(0)))
            pieces.append((field.name, rows, _widened(piece, field.type)))
        return union_of(pieces, len(values))
    if pa.types.is_null(values.type):
        return pa.nulls(len(values), wanted)
    if pa.types.is_large_list(wanted):
        items = _widened(values.values, wanted.value_type)
        return buffers.lists_of(buffers.offsets_in(values), items, buffers.nulls_of(values))
    own = {field.name: values.field(field.name) for field in values.type}
    fields = {field.name: _widened(own.get(field.name, pa.nulls(len(values))), field.type) for field in wanted}
    return buffers.structs_of(fields, len(values), buffers.nulls_of(values))


def _union_pieces(values: pa.Array) -> list[tuple[AnyInts, pa.Array]]:
    if not pa.types.is_union(values.type):
        return [(np.arange(len(values)), values)]
    codes, offsets = buffers.numpy_of(values.type_codes, np.int8), buffers.numpy_of(values.offsets, np.int32)
    located = [np.flatnonzero(codes == code) for code in range(values.type.num_fields)]
    return [(rows, buffers.take(values.field(code), offsets[rows])) for code, rows in enumerate(located)]
