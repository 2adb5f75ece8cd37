"""Writes result tables as Parquet, which has no unions, no intervals and no structs without fields."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .spelling import is_list, json_of, text_of, with_items

_GROUP_BYTES = 32 << 20


def write_parquet(tables: Iterable[pa.Table], stream: BinaryIO) -> None:
    """Write one or more tables of one schema. A column of mixed kinds becomes JSON text, and a duration ISO 8601."""
    groups = _row_groups(map(_storable_table, tables))
    first = next(groups)
    with pq.ParquetWriter(stream, first.schema, compression="zstd") as writer:
        for group in chain([first], groups):
            writer.write_table(group)


def _row_groups(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    held, size = [], 0
    for table in tables:
        held.append(table)
        size += table.nbytes
        if size >= _GROUP_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    if held:
        yield pa.concat_tables(held)


def _storable_table(table: pa.Table) -> pa.Table:
    columns = [
        pa.chunked_array(map(_storable, column.chunks or [pa.nulls(0, column.type)])) for column in table.columns
    ]
    return pa.table(columns, table.column_names)


def _storable(values: pa.Array) -> pa.Array:
    kind = values.type
    if _fits(kind):
        return values
    if pa.types.is_interval(kind):
        return text_of(values)
    if is_list(kind):
        return with_items(values, _storable(values.flatten()))
    if pa.types.is_struct(kind) and kind.num_fields:
        return pa.StructArray.from_arrays(list(map(_storable, values.flatten())), kind.names, mask=values.is_null())
    texts = json_of(values)
    return pc.if_else(pc.equal(texts, "null"), pa.scalar(None, texts.type), texts)


def _fits(kind: pa.DataType) -> bool:
    if pa.types.is_union(kind) or pa.types.is_interval(kind) or (pa.types.is_struct(kind) and not kind.num_fields):
        return False
    return all(_fits(kind.field(i).type) for i in range(kind.num_fields))
