"""Turns tables into Parquet bytes, with the encoding that a trial on a sample finds smallest for each column."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

ROW_GROUP = 1 << 20

# Each style names a Parquet encoding for integers, floats and byte strings. Byte-stream-split would often be smaller,
# but Spark's default reader and DuckDB 1 cannot read it.
_STYLES = {
    "plain": ("PLAIN", "PLAIN", "PLAIN"),
    "dictionary": (None, None, None),
    "delta": ("DELTA_BINARY_PACKED", "PLAIN", "DELTA_BYTE_ARRAY"),
    "lengths": ("PLAIN", "PLAIN", "DELTA_LENGTH_BYTE_ARRAY"),
}
_FEWEST_FOR_A_TRIAL = 500
_SAMPLE_SLICES, _SAMPLE_SLICE = 8, 8192


class Encoded(NamedTuple):
    """One Parquet file. `keys` is there for properties, and says which row groups hold which key."""

    table: str
    data: pa.Buffer
    keys: list[dict[str, Any]] | None = None


def encode_columns(table: str, columns: Mapping[str, Any], **styles: str) -> Encoded:
    """A file of these columns, each in the style given for it or else in its best one."""
    rows = pa.table(columns)
    styles |= {name: best_style(rows[name]) for name in columns if name not in styles}
    return Encoded(table, encode(rows.schema, [rows], styles, level_for(rows.nbytes)))


def encode(schema: pa.Schema, tables: Iterable[pa.Table], styles: Mapping[str, str], level: int) -> pa.Buffer:
    """A file in which each of `tables` starts a new row group."""
    leaves = [leaf for field in schema for leaf in _leaves(field.name, field.type, styles[field.name])]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        compression_level=level,
        use_dictionary=[path for path, encoding in leaves if encoding is None],
        column_encoding={path: encoding for path, encoding in leaves if encoding},
        write_statistics=[name for name in schema.names if name == "key"],
        write_page_checksum=True,
        store_schema=False,
        data_page_size=8 << 20,
        dictionary_pagesize_limit=4 << 20,
        max_rows_per_page=ROW_GROUP,
    ) as writer:
        for rows in tables:
            writer.write_table(rows, ROW_GROUP)
    return sink.getvalue()


def best_style(values: pa.Array | pa.ChunkedArray) -> str:
    """The style in which a sample of `values` is smallest. The earlier, faster style wins a near tie."""
    if len(values) < _FEWEST_FOR_A_TRIAL:
        return "plain"
    sample = _sample(pa.table({"value": values}))
    sizes = {style: encode(sample.schema, [sample], {"value": style}, 3).size for style in _STYLES}
    return next(style for style, size in sizes.items() if size <= 1.02 * min(sizes.values()))


def level_for(size: int) -> int:
    """The zstd level for `size` bytes: small tables can afford a slow one. Reading is as fast at any level."""
    return 12 if size < 8 << 20 else 7 if size < 128 << 20 else 3


def _sample(rows: pa.Table) -> pa.Table:
    """Slices, not single rows, since most encodings gain from what neighbours have in common."""
    length = max(16, min(_SAMPLE_SLICE, len(rows) * (1 << 17) // max(rows.nbytes, 1)))
    if len(rows) <= _SAMPLE_SLICES * length:
        return rows
    return pa.concat_tables(rows.slice(i * len(rows) // _SAMPLE_SLICES, length) for i in range(_SAMPLE_SLICES))


def _leaves(path: str, arrow_type: pa.DataType, style: str) -> Iterator[tuple[str, str | None]]:
    """Each Parquet column under `path` with its encoding, which is None for a dictionary."""
    if pa.types.is_struct(arrow_type):
        for field in arrow_type:
            yield from _leaves(f"{path}.{field.name}", field.type, style)
    elif pa.types.is_large_list(arrow_type):
        yield from _leaves(f"{path}.list.element", arrow_type.value_type, style)
    elif pa.types.is_boolean(arrow_type):
        yield path, "PLAIN"
    else:
        integers, floats, strings = _STYLES[style]
        yield path, integers if pa.types.is_integer(arrow_type) else floats if arrow_type == pa.float64() else strings
