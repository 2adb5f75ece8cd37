"""Opens Parquet files, Arrow files and data frames as tables."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ...grammar_engine.base.errors import SourceError, UsageError, warn
from ..base.arrow_values import column_of, unwrapped
from ..base.containers import DAMAGE, open_binary
from ..base.formats import PARQUET, File
from ..base.header import no_header_reason, parse_header, unexplained
from ..base.names import stem_of
from ..base.options import LoadOptions
from ..base.python_values import python_pieces
from ..base.rows import BadRows, Rows
from ..base.table import SAMPLE_ROWS, Table
from ..delimited.layout import NoHeaderError, character_option

_BATCH_CELLS = 1 << 21
_INDEX_COLUMN = re.compile(r"__index_level_\d+__")


def is_frame(source: Any) -> bool:
    """Whether this is a table in memory: Arrow, pandas, Polars, or anything with Arrow's stream interface."""
    return type(source).__name__ == "LazyFrame" or (
        hasattr(source, "__arrow_c_stream__") and not hasattr(source, "dtype")
    )


def open_columnar(file: File, options: LoadOptions, side: str | None, *, any_header: bool = False) -> Table:
    """The table in a Parquet or Arrow file. Folders named `key=value` below its root add columns, as in Spark.

    Without `any_header`, a header that names neither nodes nor edges is a NoHeaderError.
    """
    path = file.path
    folders = path.relative_to(file.root).parts[:-1] if file.root else ()
    partitions = {
        unquote(key): unquote(value) for key, is_pair, value in (name.partition("=") for name in folders) if is_pair
    }
    read = _parquet_batches if file.format == PARQUET else _ipc_batches
    with _reporting(file):
        names = next(read(path)).schema.names
    added = {key: _partition_value(value) for key, value in partitions.items() if key not in names}

    def batches() -> Iterator[list[pa.Array]]:
        with _reporting(file):
            for batch in read(path):
                batch.validate(full=True)  # the kernels trust offsets
                yield [*batch.columns, *(pa.repeat(value, len(batch)) for value in added.values())]

    return replace(_table(str(path), [*names, *added], batches, options, side, any_header), stem=stem_of(path))


def open_frame(frame: Any, name: str, options: LoadOptions, side: str | None, *, any_header: bool = False) -> Table:
    """The table in a data frame, which errors call `name`."""
    library = type(frame).__module__.partition(".")[0]
    if library == "polars" and hasattr(frame, "collect"):
        frame = frame.collect()
    if library == "pandas" and is_frame(frame):
        names, columns = _from_pandas(frame, name)
        return _table(name, names, lambda: [columns], options, side, any_header)
    if not is_frame(frame):
        raise UsageError(f"{name} is a {type(frame).__name__}, not a path or a table of Arrow, pandas or Polars")
    if library.lstrip("_") == "duckdb":
        return _open_relation(frame, name, options, side, any_header)
    reader = pa.RecordBatchReader.from_stream(frame)
    first = cache(lambda: list(islice(reader, 1)))  # a stream is read once, and a sample must take nothing from it

    def batches() -> Iterator[list[pa.Array]]:
        return (batch.columns for batch in chain(first(), reader))

    return _table(name, reader.schema.names, batches, options, side, any_header)


def _open_relation(relation: Any, name: str, options: LoadOptions, side: str | None, any_header: bool) -> Table:
    """A DuckDB connection has one open result at a time, so each pass runs the query anew and ends before the next."""

    def batches(rows: Any) -> Iterator[list[pa.Array]]:
        with pa.RecordBatchReader.from_stream(rows) as reader:
            yield from (batch.columns for batch in reader)

    names = list(relation.columns)
    first = _table(name, names, lambda: list(batches(relation.limit(SAMPLE_ROWS))), options, side, any_header)
    first.sample()  # now, since a later one would cut into the pass over another relation
    whole = _table(name, names, lambda: batches(relation.select("*")), options, side, any_header)
    return replace(whole, sample=first.sample)


def _table(
    source: str,
    names: list[str],
    batches: Callable[[], Iterable[list[pa.Array]]],
    options: LoadOptions,
    side: str | None,
    any_header: bool,
) -> Table:
    try:
        header = parse_header([":IGNORE" if _INDEX_COLUMN.fullmatch(name) else name for name in names], options, side)
    except ValueError as error:
        raise SourceError(str(error), source) from None
    if header is None and not any_header:
        raise NoHeaderError(no_header_reason(names, side), source)

    def numbered(bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
        first, step = 1, _batch_rows(len(names))
        for columns in batches():
            for start in range(0, len(columns[0]), step):
                part = [column.slice(start, step) for column in columns]
                yield Rows(source, range(first, first + len(part[0])), "row"), part
                first += len(part[0])

    @cache
    def sample() -> list[list[str]]:
        columns = next((columns for columns in islice(batches(), 2) if columns and len(columns[0])), [])
        return [list(row) for row in zip(*(_as_texts(column[:SAMPLE_ROWS]) for column in columns), strict=True)]

    return Table(
        source,
        header or unexplained(names),
        numbered,
        None,
        character_option(options.array_delimiter, "--array-delimiter", ";", ascii_only=False),
        side=side,
        sample=sample if any_header else list,  # Spark sends its tables to executors, and takes no samples
    )


def _as_texts(values: pa.Array) -> list[str]:
    try:
        return list(unwrapped(values).cast(pa.large_string()).fill_null("").to_pylist())
    except (pa.ArrowException, UnicodeError):
        return [""] * len(values)


def _batch_rows(columns: int) -> int:
    return max(_BATCH_CELLS // max(columns, 4), 1 << 14)


def _opened(path: Path) -> pa.NativeFile:
    """Both formats are read from their end, which a member of an archive allows only in memory."""
    if path.exists():
        return pa.OSFile(str(path))
    with open_binary(path) as file:
        return pa.BufferReader(file.read())


def _parquet_batches(path: Path) -> Iterator[pa.RecordBatch]:
    """An empty batch, which costs no reading and has the schema, and then the rows."""
    import pyarrow.parquet as pq

    with _opened(path) as data, pq.ParquetFile(data, page_checksum_verification=True, pre_buffer=False) as file:
        yield pa.RecordBatch.from_pylist([], file.schema_arrow)
        yield from file.iter_batches(_batch_rows(len(file.schema_arrow)))


def _ipc_batches(path: Path) -> Iterator[pa.RecordBatch]:
    with _opened(path) as file:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        yield pa.RecordBatch.from_pylist([], reader.schema)
        yield from reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))


@contextmanager
def _reporting(file: File) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, UnicodeError, *DAMAGE) as error:
        if isinstance(error, MemoryError):
            raise
        reason = " ".join(str(error).split())
        if "UNKNOWN cannot be applied" in reason:
            reason += "; Kuzu writes a SERIAL column so, but can export with (format='csv')"
        raise SourceError(f"is damaged or is not {file.format}: {reason}", str(file.path)) from None


def _partition_value(text: str) -> pa.Scalar:
    if text == "__HIVE_DEFAULT_PARTITION__":
        return pa.scalar(None, pa.string())
    return pa.scalar(int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text)


def _from_pandas(frame: Any, source: str) -> tuple[list[str], list[Any]]:
    """The names and the columns. A named index is a column, and NaN is no value, as pandas has it."""
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return [str(name) for name in frame.columns], [_from_series(series, source) for _, series in frame.items()]


def _from_series(series: Any, source: str) -> pa.Array:
    """Arrow would make all values of an object column like its first, so those go by the rules for Python values."""
    if series.dtype != object:
        with suppress(pa.ArrowException, TypeError):
            values = pa.array(series, from_pandas=True)
            return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    key, objects = str(series.name), series.astype(object).where(series.notna(), None).tolist()
    notes: dict[str, None] = {}
    pieces = list(python_pieces(key, objects, Rows(source, range(1, len(objects) + 1), "row").error, notes.setdefault))
    for message in notes:
        warn(message)
    return column_of(key, pieces, len(objects))
