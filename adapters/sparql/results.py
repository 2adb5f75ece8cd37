"""Writes results in the SPARQL 1.1 Query Results JSON Format."""

import json
from collections.abc import Iterable
from itertools import chain
from typing import Any, BinaryIO

import pyarrow as pa

_ROWS = 16_384


def write_sparql_json(tables: Iterable[pa.Table], stream: BinaryIO) -> None:
    """Write the tables of a query that was run with `terms=True`, batch by batch."""
    rest = iter(tables)
    first = next(rest)
    if (first.schema.metadata or {}).get(b"form") == b"ask":
        stream.write(f'{{"head": {{}}, "boolean": {json.dumps(first.column(0)[0].as_py())}}}\n'.encode())
        return
    stream.write(f'{{"head": {{"vars": {_json(first.column_names)}}}, "results": {{"bindings": ['.encode())
    separator = "\n"
    for table in chain([first], rest):
        for start in range(0, table.num_rows, _ROWS):
            rows = _bindings(table, start, min(_ROWS, table.num_rows - start))
            stream.write((separator + ",\n".join(rows)).encode())
            separator = ",\n"
    stream.write(b"\n]}}\n")


def _bindings(table: pa.Table, start: int, count: int) -> list[str]:
    columns = [_members(name, table[name].slice(start, count).combine_chunks()) for name in table.column_names]
    rows = zip(*columns, strict=True) if columns else [()] * count
    return [f"{{{', '.join(filter(None, members))}}}" for members in rows]


def _members(name: str, terms: pa.Array) -> list[str | None]:
    """The JSON member of each row, or None where the variable is unbound."""
    key, quoted = _json(name), json.encoder.encode_basestring
    fields = (terms.field(field).to_pylist() for field in ("type", "value", "datatype", "language"))
    return [
        kind
        and f'{key}: {{"type": "{kind}", "value": {quoted(value)}'
        + (f', "datatype": {quoted(datatype)}}}' if datatype else f', "xml:lang": {quoted(tag)}}}' if tag else "}")
        for kind, value, datatype, tag in zip(*fields, strict=True)
    ]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
