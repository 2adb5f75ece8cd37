"""Writes the answer of `match` in one of the result formats."""

import json
from collections.abc import Iterator
from typing import BinaryIO, Literal

import pyarrow as pa

from ...grammar_engine.base.errors import warn
from ..base.report import Section, as_text
from ..reports.matches import Matches, caveat
from .formats import Format

Listing = Literal["counts", "nodes", "suffixes"]


def write_matches(matches: Matches, listing: Listing, stream: BinaryIO, format: Format, raw: bool = False) -> None:
    """JSON is one object, a table of nodes shows the first few, and the rest have a row for each thing listed."""
    if format is Format.JSON:
        _write_json(matches, listing, stream)
    elif format is Format.TABLE:
        stream.write(f"{_table(matches, listing)}\n".encode())
    else:
        from .rows import write_rows

        if not matches.exact:  # rows have no place to say so
            warn(caveat(matches))
        write_rows(_tables(matches, listing), stream, format, raw)


def _table(matches: Matches, listing: Listing) -> str:
    if listing == "nodes" or not matches.variables:
        return str(matches)
    if listing == "counts":
        return as_text([Section("", ("variable", "count"), list(matches.counts.items()), caveat(matches))])
    rows = [(name, suffix) for name in matches.variables for suffix in matches.suffixes(name) or ["(none)"]]
    return as_text([Section("", ("variable", "suffix"), rows, caveat(matches))])


def _write_json(matches: Matches, listing: Listing, stream: BinaryIO) -> None:
    answer: dict[str, object] = {"semantics": matches.semantics, "exact": matches.exact, "counts": matches.counts}
    if listing == "suffixes":
        answer["suffixes"] = {name: matches.suffixes(name) for name in matches.variables}
    if listing != "nodes":
        stream.write(f"{json.dumps(answer)}\n".encode())
        return
    from .spelling import bytes_of, joined, json_of

    ids = {name: matches.ids(name) for name in matches.variables}  # a damaged store must fail before any output
    stream.write(f'{json.dumps(answer)[:-1]}, "nodes": {{'.encode())
    for position, (name, values) in enumerate(ids.items()):
        stream.write(f"{', ' if position else ''}{json.dumps(name)}: [".encode())
        stream.write(bytes_of(joined(", ", json_of(values)))[2:])
        stream.write(b"]")
    stream.write(b"}}\n")


def _tables(matches: Matches, listing: Listing) -> Iterator[pa.Table]:
    text = pa.large_string()
    if listing == "counts" or not matches.variables:
        counts = pa.array(matches.counts.values(), pa.int64())
        yield pa.table({"variable": pa.array(matches.variables, text), "count": counts})
        return
    for name in matches.variables:
        if listing == "suffixes":
            table = pa.table({"suffix": pa.array(matches.suffixes(name), text)})
        else:
            table = matches.nodes(name, properties=()).drop_columns("_labels")
            table = table.rename_columns([column.lstrip("_") for column in table.column_names])
        yield table.add_column(0, "variable", pa.repeat(pa.scalar(name, text), table.num_rows))
