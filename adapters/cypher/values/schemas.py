"""Gives the batches of a result one Arrow schema, although each batch's types follow from its own values."""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.errors import QueryError
from ....grammar_engine.base.memory import memory_allowance
from ...base.plain_arrow import union_of

_MOST_BYTES_HELD = 2**28


def same_schema(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The tables with one schema. The first are held back to find it; a later one that does not fit is an error."""
    tables, held, size = iter(tables), list[pa.Table](), 0
    room = min(_MOST_BYTES_HELD, memory_allowance() // 4)
    for table in tables:
        held.append(table)
        size += table.get_total_buffer_size()
        if size > room:
            break
    if len(held) < 2 and size <= room:
        yield from held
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
        found, pieces = [(np.zeros(0, np.int64), pa.nulls(0)), *_union_pieces(values)], []
        for field in list(wanted)[:-1]:
            alike = [(rows, piece) for rows, piece in found if not len(rows) or _form(piece.type) == _form(field.type)]
            rows = np.concatenate([rows for rows, _ in alike])
            joined = pa.concat_arrays(
                [_widened(piece if len(piece) else pa.nulls(0), field.type) for _, piece in alike]
            )
            pieces.append((field.name, np.sort(rows), buffers.take(joined, np.argsort(rows))))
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
