"""Writes results in the SPARQL 1.1 Query Results JSON Format."""

import json
from collections.abc import Iterable
from itertools import chain
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.buffers import strings_of
from .spelling import bytes_of, joined, json_of

_ROWS = 16_384


def write_sparql_json(tables: Iterable[pa.Table], stream: BinaryIO) -> None:
    """Write the tables of a query that was run with `terms=True`, batch by batch."""
    rest = iter(tables)
    first = next(rest)
    if (first.schema.metadata or {}).get(b"form") == b"ask":
        stream.write(f'{{"head": {{}}, "boolean": {json.dumps(first.column(0)[0].as_py())}}}\n'.encode())
        return
    stream.write(f'{{"head": {{"vars": {_json(first.column_names)}}}, "results": {{"bindings": ['.encode())
    skipped = 1  # the comma before the first row
    for table in chain([first], rest):
        for start in range(0, table.num_rows, _ROWS):
            stream.write(bytes_of(_bindings(table, start, min(_ROWS, table.num_rows - start)))[skipped:])
            skipped = 0
    stream.write(b"\n]}}\n")


def _bindings(table: pa.Table, start: int, count: int) -> pa.Array:
    """Each row as a JSON object, after a comma and a line break."""
    members = [_member(name, table[name].slice(start, count).combine_chunks()) for name in table.column_names]
    inside = pc.utf8_ltrim(joined(*members), ", ") if members else strings_of([""] * count)
    return joined(",\n{", inside, "}")


def _member(name: str, terms: pa.Array) -> pa.Array:
    """A comma and the variable's binding in each row, or nothing where it is unbound."""
    kinds, values, datatypes, languages = terms.flatten()
    tails = (
        pc.if_else(field.is_valid(), joined(f', "{key}": ', json_of(field)), "")
        for key, field in (("datatype", datatypes), ("xml:lang", languages))
        if field.null_count < len(field)
    )
    return joined(f', {_json(name)}: {{"type": "', kinds, '", "value": ', json_of(values), *tails, "}").fill_null("")


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
