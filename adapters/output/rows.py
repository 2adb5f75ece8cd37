"""Streams result tables to a binary file in one of the result formats."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.context import QueryContext
from ..base.terminal import Columns, printable
from .formats import Format
from .spelling import TEXT, bytes_of, is_number, joined, json_objects, text_of

_BATCH_ROWS = 65_536
_SLICE_CELLS = 65_536
_SLICE_BYTES = 4 << 20
_ROWS_THAT_SET_WIDTHS = 1000
# Spreadsheets skip leading blanks, and some take the full-width signs too. A plain number is no formula.
_FORMULA = r"^(?:[\t\r]|[\s\x00\x{a0}\x{feff}]*[-+=@\x{ff0d}\x{ff0b}\x{ff1d}\x{ff20}])"
_NUMBER = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
# Semicolons and tabs are quoted because a spreadsheet may split on them, which would start a new cell.
_NEEDS_QUOTES = r'[",;\t\r\n]|^$|^ | $'


def write_rows(tables: Iterable[pa.Table], stream: BinaryIO, format: Format, raw: bool = False) -> None:
    """Write one or more tables of one schema. Unless `raw`, CSV text that looks like a formula starts with `'`."""
    rest = iter(tables)
    first = next(rest)  # before any output, so that a query which fails at once writes nothing
    names, tables = first.column_names, chain([first], rest)
    if format is Format.PARQUET:
        from .parquet import write_parquet

        write_parquet(tables, stream)
    elif format is Format.SPARQL_JSON:
        from .sparql_json import write_sparql_json

        write_sparql_json(tables, stream)
    elif format in (Format.SPARQL_TSV, Format.SPARQL_XML):
        from .sparql_results import write_sparql_tsv, write_sparql_xml

        (write_sparql_tsv if format is Format.SPARQL_TSV else write_sparql_xml)(tables, stream)
    elif format is Format.TABLE:
        _write_table(first.schema, _batches(tables), stream)
    elif format in (Format.JSON, Format.JSONL):
        objects = (json_objects(names, batch.columns, batch.num_rows) for batch in _batches(tables))
        (_write_json if format is Format.JSON else _write_json_lines)(objects, stream)
    else:
        _write_csv(names, _batches(tables), stream, raw, terms=format is Format.SPARQL_CSV)


def in_slices(tables: Iterable[pa.Table], context: QueryContext) -> Iterator[pa.Table]:
    """The same rows in tables that are quick to write, with a check of `context` before each."""
    for table in tables:
        pieces = max(1, table.num_rows * table.num_columns // _SLICE_CELLS, table.nbytes // _SLICE_BYTES)
        rows = max(1, -(-table.num_rows // pieces))
        for start in range(0, max(1, table.num_rows), rows):
            context.check()
            yield table.slice(start, rows)


def _batches(tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    return (batch for table in tables for batch in table.to_batches(_BATCH_ROWS) if batch.num_rows)


def _write_json(batches: Iterator[pa.Array], stream: BinaryIO) -> None:
    stream.write(b"[")
    skipped = 1  # the comma before the first row
    for objects in batches:
        stream.write(bytes_of(joined(",\n", objects))[skipped:])
        skipped = 0
    stream.write(b"]\n" if skipped else b"\n]\n")


def _write_json_lines(batches: Iterator[pa.Array], stream: BinaryIO) -> None:
    for objects in batches:
        stream.write(bytes_of(joined(objects, "\n")))


def _write_csv(names: list[str], batches: Iterator[pa.RecordBatch], stream: BinaryIO, raw: bool, terms: bool) -> None:
    ending, on_terminal = "\r\n" if terms else "\n", stream.isatty()

    def write(columns: list[pa.Array]) -> None:
        # A row of one null would be an empty line, which most readers skip.
        cells = [_csv_cells(column, raw).fill_null('""' if len(columns) == 1 else "") for column in columns]
        lines = bytes_of(joined(*[piece for cell in cells for piece in (",", cell)][1:], ending))
        stream.write(printable(str(lines, "utf-8").replace("\r\n", "\n"), keep="\n").encode() if on_terminal else lines)

    if not names:
        return
    write([pa.array([name], TEXT) for name in names])
    for batch in batches:
        write([_term_text(column) if terms else column for column in batch.columns])


def _term_text(terms: pa.Array) -> pa.Array:
    """What the SPARQL CSV format keeps of a term: its text, with `_:` before a blank node's."""
    if not pa.types.is_struct(terms.type):  # the answer of an ASK
        return terms
    kinds, values = (text_of(pc.struct_field(terms, name)) for name in ("type", "value"))
    return pc.if_else(pc.equal(kinds, "bnode"), joined("_:", values), values)


def _csv_cells(values: pa.Array, raw: bool) -> pa.Array:
    texts = text_of(values)
    if is_number(values.type):
        return texts
    if not raw and pc.any(suspect := pc.match_substring_regex(texts, _FORMULA)).as_py():
        texts = pc.if_else(pc.and_not(suspect, pc.match_substring_regex(texts, _NUMBER)), joined("'", texts), texts)
    if pc.any(needy := pc.match_substring_regex(texts, _NEEDS_QUOTES)).as_py():
        texts = pc.if_else(needy, joined('"', pc.replace_substring(texts, '"', '""'), '"'), texts)
    return texts


def _write_table(schema: pa.Schema, batches: Iterator[pa.RecordBatch], stream: BinaryIO) -> None:
    def rows_of(batch: pa.RecordBatch) -> list[tuple[str, ...]]:
        columns = [map(printable, text_of(column).fill_null("null").to_pylist()) for column in batch.columns]
        return list(zip(*columns, strict=True))

    header, first = tuple(map(printable, schema.names)), []
    for batch in batches:
        first += rows_of(batch)
        if len(first) >= _ROWS_THAT_SET_WIDTHS:
            break
    columns = Columns([header, *first[:_ROWS_THAT_SET_WIDTHS]], [is_number(kind) for kind in schema.types])
    stream.write(f"{columns.line(header)}\n{columns.rule()}\n".encode())
    for rows in chain([first], map(rows_of, batches)):
        stream.write("".join(f"{columns.line(row)}\n" for row in rows).encode())
