"""Reads APOC's four JSON exports (lines, one array, `nodes` and `rels` as lists or by id) and node-link JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.progress import Advance
from ..base.builder import GraphBuilder
from ..base.options import LoadOptions
from ..base.rows import Rows
from ..base.text import open_utf8
from .json_columns import add_apoc_lines
from .json_scanner import JsonScanner
from .sink import UNDIRECTED, Sink, name_keys, pop_first

NODE, EDGE = "node", "relationship"

_BLOCK = 1 << 20
_LISTS = {"nodes": NODE, "vertices": NODE, "rels": EDGE, "relationships": EDGE, "edges": EDGE, "links": EDGE}
_ENDS = (("start", "end"), ("source", "target"), ("from", "to"))

Record = tuple[int, str | None, Any]
"""A line, what the list that holds the record says it is, and the record."""


def read_json(path: Path, options: LoadOptions, builder: GraphBuilder, advance: Advance) -> None:
    """Add the nodes and edges of one file."""
    sink = Sink(builder, str(path), advance)
    with open_utf8(path, options.encoding) as stream:
        start = stream.read(_BLOCK)
    if not start.strip():
        raise SourceError("is empty", str(path))
    has_lines = _is_apoc_line(start)
    with open_utf8(path, options.encoding) as stream:
        for record in _line_records(stream, sink) if has_lines else _records(JsonScanner(stream, str(path)), builder):
            _add(record, sink, options)
    sink.flush()


def is_graph_json(path: Path, encoding: str | None) -> bool:
    """Whether the first record is a node or an edge or, if it cannot be read, looks meant as one."""
    try:
        with open_utf8(path, encoding) as stream:
            scanner = JsonScanner(stream, str(path))
            if not scanner.peek():
                return False
            first = next(_records(scanner, None), None)
    except SourceError:
        return bool(re.search(rb'"(id|nodes|labels|rels|source)"', _start_of(path)))
    return first is None or _kind_of(first[1], first[2]) is not None


def is_importer_model(path: Path) -> bool:
    """Whether this is the Neo4j Data Importer's picture of a graph, which holds no data."""
    return b'"dataModel"' in _start_of(path)


def _start_of(path: Path) -> bytes:
    with open_utf8(path, "latin-1") as stream:
        return stream.read(_BLOCK)


def _is_apoc_line(start: bytes) -> bool:
    try:
        record = json.loads(start.lstrip().partition(b"\n")[0])
    except (ValueError, RecursionError):
        return False
    return isinstance(record, dict) and record.get("type") in (NODE, EDGE)


def _line_records(stream: BinaryIO, sink: Sink) -> Iterator[Record]:
    """The records of those blocks of lines that cannot be added as columns."""
    first = 1
    while block := stream.read(_BLOCK) + stream.readline():
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        rows = Rows(sink.source, range(first, first + count))
        sink.flush()
        if add_apoc_lines(block, rows, sink.builder):
            sink.advance(count)
        else:
            for position, line in enumerate(block.split(b"\n")):
                try:
                    if line.strip():
                        yield first + position, None, json.loads(line)
                except (ValueError, RecursionError) as error:
                    _report_line(error, rows, position, sink.builder)
        first += count


def _report_line(error: Exception, rows: Rows, position: int, builder: GraphBuilder) -> None:
    reason = getattr(error, "msg", "a value is too deep or too long").removesuffix(" starting at").removesuffix(" at")
    builder.bad_rows.found("lines that are not JSON", rows, [position], lambda _: f"is not valid JSON: {reason}")


def _records(scanner: JsonScanner, builder: GraphBuilder | None) -> Iterator[Record]:
    while start := scanner.peek():
        if start == "[":
            yield from ((scanner.line, None, scanner.value()) for _ in scanner.entries())
        elif start == "{":
            yield from _object_records(scanner, builder)
        else:
            yield scanner.line, None, scanner.value()


def _object_records(scanner: JsonScanner, builder: GraphBuilder | None) -> Iterator[Record]:
    """The records in the lists of a top-level object, or else the object itself."""
    line, others, has_lists = scanner.line, {}, False
    for key in scanner.entries():
        if key in _LISTS and scanner.peek() in ("[", "{") and "id" not in others:
            has_lists = True
            for name in scanner.entries():
                at, record = scanner.line, scanner.value()
                is_named = name is not None and isinstance(record, dict) and _LISTS[key] == NODE
                yield at, _LISTS[key], {"id": name} | record if is_named else record
        else:
            others[key] = scanner.value()
    if not has_lists:
        yield line, None, others
    elif builder:
        if others.get("directed") is False:
            builder.note(UNDIRECTED)
        for key in (key for key, value in others.items() if value and key not in ("directed", "multigraph")):
            builder.note(f"{key!r} in the JSON belongs to neither a node nor an edge, and was left out")


def _kind_of(listed_as: str | None, record: Any) -> str | None:
    if not isinstance(record, dict):
        return None
    if kind := listed_as or _apoc_kind(record):
        return kind
    if any(source in record and target in record for source, target in _ENDS[1:]):
        return EDGE
    return NODE if "id" in record else None


def _apoc_kind(record: dict[str, Any]) -> str | None:
    kind = record.get("type")
    if isinstance(kind, str) and record.keys() & {"labels", "properties", "start"}:
        kind = kind.strip().lower()
    return str(kind) if kind in (NODE, EDGE) else None


def _add(found: Record, sink: Sink, options: LoadOptions) -> None:
    line, listed_as, record = found
    kind = _kind_of(listed_as, record)
    if kind is None:
        reason = (
            "this is neither a node nor a relationship; of APOC's exports, use apoc.export.json.all, .data or .graph"
        )
        raise SourceError(reason, sink.source, line)
    is_apoc = _apoc_kind(record) == kind
    properties = record.pop("properties") if isinstance(record.get("properties"), dict) else {}
    label_keys, type_keys = name_keys(options)
    if is_apoc:
        del record["type"]
    if kind == NODE:
        name, labels = record.pop("id", None), pop_first(record, ["labels"] if is_apoc else label_keys)
        sink.node(line, name, labels, record | properties)
        return
    keys = next((pair for pair in _ENDS[not is_apoc :] + _ENDS[:1] if pair[0] in record), _ENDS[0])
    source, target = (
        end.get("id") if isinstance(end, dict) else end for end in (record.pop(key, None) for key in keys)
    )
    if is_apoc:
        record.pop("id", None)  # Neo4j's internal number
    sink.edge(line, source, target, pop_first(record, ["label"] if is_apoc else type_keys), record | properties)
