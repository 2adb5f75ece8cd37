"""Reads JSON: APOC's exports, lists of nodes and edges as many tools write them, and the rows of Neo4j's results."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.errors import SourceError
from ..base.builder import GraphBuilder
from ..base.captions import UNDIRECTED
from ..base.column_names import find_name
from ..base.header import EDGES, NODES, Column, Header
from ..base.kinds import KindCheck, kind_name, kind_names
from ..base.names import stem_of
from ..base.options import LoadOptions
from ..base.python_values import Note
from ..base.rows import Rows, is_most
from ..base.table import SAMPLE_ROWS, Table
from ..base.text import open_utf8
from .json_columns import add_apoc_lines
from .json_keys import (
    EDGE,
    NODE,
    Keys,
    Record,
    apoc_kind,
    flattened,
    is_hetnet_end,
    is_hetnet_node,
    naming_of,
    position_in,
)
from .json_scanner import JsonScanner
from .neo4j_records import ResultRows, holds_entities, is_entity
from .open_graph import WaitingEdge, add_waiting, is_end, needs_search
from .sink import InSpace, Sink

_BLOCK = 1 << 20
_LISTS = {"nodes": NODE, "vertices": NODE, "rels": EDGE, "relationships": EDGE, "edges": EDGE, "links": EDGE}
_WRAPPERS = ("graph", "graphs", "elements")  # of OpenGraph, JSON Graph Format and Cytoscape
_SETTINGS = ("directed", "multigraph", "format_version", "generated_by", "target_cytoscapejs_version", "options")
_METAGRAPH = ("metanode_kinds", "metaedge_tuples", "kind_to_abbrev")  # Hetionet's, which the nodes and edges repeat
_DEEPEST = 3
_MOST_SAMPLES = 50  # shapes of records
_kind_names = lru_cache(1024)(kind_names)
_SHAPES = (
    "gramsim reads lists named nodes and edges (or links), records with an id or with a source and a target, "
    "and the JSON of APOC, Neo4j Browser, Cytoscape and OpenGraph"
)


class JsonReader:
    """Reads the JSON files of one load. `finish` adds the edges that had to wait for all nodes."""

    def __init__(self, options: LoadOptions) -> None:
        self.keys, self._options = Keys(options), options
        self._rows, self._paths = ResultRows(), list[Path]()
        self._waiting: list[WaitingEdge] = []
        self._id_key: str | None = None
        self._ids_by_position: list[Any] | None = None
        self._position = 0
        self._has_rows = False
        self._samples: dict[tuple[str, str, tuple[str, ...]], list[list[str]]] = {}
        self._kinds: dict[tuple[str, tuple[str, str]], list[tuple[int, str, str]]] = {}  # by an end and its kind's keys
        self._check: KindCheck | None = None

    def read(self, path: Path, sink: Sink) -> None:
        """Add the nodes and edges of one file."""
        with open_utf8(path, self._options.encoding) as stream:
            start = stream.read(_BLOCK)
        if not start.strip():
            raise SourceError("is empty", str(path))
        self._id_key, self._ids_by_position, self._position, self._has_rows = None, None, 0, False
        if _is_apoc_line(start):
            sink.builder.tally.columns |= {NODES: "id", EDGES: "start -> end"}
            with open_utf8(path, self._options.encoding) as stream:
                for record in _line_records(stream, sink):
                    self._add(record, sink)
            return
        self._paths.append(path)
        sink.is_drawn = True
        with closing(_file_records(path, self._options, None)) as records:
            self._id_key, self._ids_by_position = naming_of(records, self.keys)
        with closing(_file_records(path, self._options, sink.builder.note)) as records:
            for record in records:
                self._add(record, sink)
        self._check_kinds(sink)

    def samples(self) -> list[Table]:
        """The first of the records that became nodes for their id alone, as tables that have only a sample."""
        tables = []
        for (source, key, names), rows in self._samples.items():
            columns = tuple(Column(at, name, "id" if name == key else "", name) for at, name in enumerate(names))
            header = Header("plain", names, {NODES: columns})
            tables.append(Table(source, header, lambda _: iter(()), stem=stem_of(Path(source)), sample=rows.copy))
        return tables

    def finish(self) -> None:
        """Add OpenGraph's edges whose ends are no ids."""
        if self._waiting:
            records = (record for path in self._paths for record in _file_records(path, self._options, None))
            add_waiting(self._waiting, (node for _, kind, node in records if kind == NODE and isinstance(node, dict)))

    def _add(self, found: Record, sink: Sink) -> None:
        line, listed_as, record = found
        kind = self.keys.kind_of(listed_as, record)
        is_apoc = kind is not None and apoc_kind(record) == kind and "identity" not in record
        if not is_apoc and (
            kind is None or is_entity(record) or (not listed_as and any(map(is_entity, record.values())))
        ):
            self._has_rows |= self._rows.add(line, record, sink)
            if not self._has_rows and not (isinstance(record, dict) and record and not any(record.values())):
                raise SourceError(_unknown(record), sink.source, line)
            return
        properties = record.pop("properties") if isinstance(record.get("properties"), dict) else {}
        if is_apoc:
            _add_apoc(line, record, properties, sink)
        elif kind == NODE:
            if not listed_as:
                self._sample(record, sink)
            self._add_node(line, record, properties, sink)
        else:
            self._add_edge(line, record, properties, sink)

    def _sample(self, record: dict[str, Any], sink: Sink) -> None:
        shape = sink.source, self.keys.id_key(record) or "", tuple(record)
        if shape in self._samples or len(self._samples) < _MOST_SAMPLES:
            rows = self._samples.setdefault(shape, [])
            if len(rows) < SAMPLE_ROWS:
                rows.append([str(value) if type(value) in (str, int) else "" for value in record.values()])

    def _check_kinds(self, sink: Sink) -> None:
        sink.flush()
        self._check = self._check or KindCheck(sink.builder)
        for (end, names), found in self._kinds.items():
            lines, ids, kinds = zip(*found, strict=True)
            self._check.see(Rows(sink.source, np.array(lines)), end, pa.array(ids), pa.array(kinds), names)
        self._kinds.clear()

    def _add_node(self, line: int, record: dict[str, Any], properties: dict[str, Any], sink: Sink) -> None:
        given = self._options.id_column
        key = self._id_key or self.keys.id_key(record)
        kind = kind_name(list(record), "id") if len(self._options.kind_columns or ()) == 2 else None
        if key is None and given is None and is_hetnet_node(record):
            key, kind = "identifier", "kind"
            properties = properties | record.pop("data") if isinstance(record.get("data"), dict) else properties
        sink.builder.tally.columns.setdefault(NODES, given if given in properties else key or "(position)")
        if given in properties:
            name = properties[given]
            self.keys.followed.add("id")
        elif key is None and self._ids_by_position:
            name = self._position
        else:  # an id with a name of its own, such as "title", is a property too
            name = record.pop(key, None) if key == "id" else record.get(key or "")
        self._position += 1
        if kind and isinstance(record.get(kind), str):
            name = InSpace(record[kind], name)
            if self._options.label_column is None and not record.keys() & {"label", "labels"}:
                record["labels"] = [record[kind]]
        if "labels" not in record and self._options.label_column is None:
            if isinstance(record.get("kinds"), list):
                record["labels"] = record.pop("kinds")
            elif "biolink:" in str(record.get("category", "")):
                record["labels"] = record["category"]
        sink.described_node(line, name, record, properties)

    def _add_edge(self, line: int, record: dict[str, Any], properties: dict[str, Any], sink: Sink) -> None:
        if find_name(list(properties), self._options.source_column, self._options.target_column) is not None:
            record, properties = record | properties, {}
        keys = self.keys.end_keys(record)
        if keys is None:
            reason = (
                f"the edge has no source and target among {_shown(record)}; give --source-column and --target-column"
            )
            rows = Rows(sink.source, range(line, line + 1))
            are_most = partial(self._mostly_lack_ends, Path(sink.source))
            sink.builder.bad_rows.found("edges without both ends", rows, [0], lambda _: reason, are_most)
            return
        sink.builder.tally.columns.setdefault(EDGES, f"{keys[0]} -> {keys[1]}")
        ends = record.pop(keys[0]), record.pop(keys[1])
        if is_hetnet_end(ends[0]) and is_hetnet_end(ends[1]):
            properties = properties | record.pop("data") if isinstance(record.get("data"), dict) else properties
            if record.get("direction") == "both":
                sink.builder.note(UNDIRECTED)
            ends = ends[::-1] if record.get("direction") == "backward" else ends
            sink.described_edge(line, InSpace(*ends[0]), InSpace(*ends[1]), record, properties, "kind")
            return
        if record.get("directed") is False or record.get("undirected") is True:
            sink.builder.note(UNDIRECTED)
        if any(map(needs_search, ends)):
            self._waiting.append(WaitingEdge(sink, line, ends, sink.pop_type(record, "kind"), record | properties))
            return
        is_typed = "type" in record or "label" in record
        own_key = (
            "kind"
            if is_end(ends[0])
            else None
            if is_typed
            else "interaction"
            if "interaction" in record
            else "relation"
        )
        source, target = self._with_kinds(line, keys[:2], [self._id_at(end) for end in ends], record)
        sink.described_edge(line, source, target, record, properties, keys[2] or own_key)

    def _with_kinds(self, line: int, keys: tuple[str, str], ids: list[Any], record: dict[str, Any]) -> list[Any]:
        """The ends in the ID spaces that the option names. Without it, likely kinds are kept for a check."""
        given = self._options.kind_columns
        if given and all(name in record for name in given):
            self.keys.followed.add("kind")
            return [InSpace(str(record[name]), one) for name, one in zip(given, ids, strict=False)]
        if not given and (names := _kind_names(tuple(record), keys)):
            for key, one, name in zip(keys, ids, names, strict=True):
                if isinstance(record[name], str) and one is not None:
                    self._kinds.setdefault((key, names), []).append(
                        (line, ascii(str(one))[1:-1], ascii(record[name])[1:-1])
                    )
        return ids

    def _mostly_lack_ends(self, path: Path) -> bool:
        with closing(_file_records(path, self._options, None)) as records:
            edges = (one for _, kind, one in records if kind == EDGE and isinstance(one, dict))
            lacking = [not self.keys.end_keys(edge) for edge in islice(edges, SAMPLE_ROWS)]
        return 2 * sum(lacking) > len(lacking)

    def _id_at(self, end: Any) -> Any:
        if isinstance(end, dict):
            end = end.get("value") if is_end(end) else end.get(self._id_key) if self._id_key else self.keys.id_in(end)
        ids = self._ids_by_position
        position = position_in(end) if ids else None
        return ids[position] if ids and position is not None and position < len(ids) else end


def is_graph_json(path: Path, options: LoadOptions) -> bool:
    """Whether the first record is a node or an edge or, if it cannot be read, looks meant as one."""
    with open_utf8(path, "latin-1") as stream:
        start = stream.read(_BLOCK)
    try:
        with closing(_file_records(path, options, None)) as records:
            first = list(islice(records, 1))
    except SourceError:
        return bool(re.search(rb'"(id|nodes|labels|rels|source)"', start))
    return bool(start.strip()) and all(Keys(options).kind_of(*found[1:]) or holds_entities(found[2]) for found in first)


def _add_apoc(line: int, record: dict[str, Any], properties: dict[str, Any], sink: Sink) -> None:
    kind, name = apoc_kind(record), record.pop("id", None)  # a relationship's id is Neo4j's internal number
    del record["type"]
    if kind == NODE:
        labels = record.pop("labels", None)
        sink.node(line, name, labels, record | properties)
        return
    keys = next(
        (pair for pair in (("start", "end"), ("source", "target"), ("from", "to")) if pair[0] in record), ("", "")
    )
    source, target = (
        end.get("id") if isinstance(end, dict) else end for end in (record.pop(key, None) for key in keys)
    )
    name = record.pop("label", None)
    sink.edge(line, source, target, name, record | properties)


def _unknown(record: Any) -> str:
    reason = "this is neither a node nor a relationship"
    if not isinstance(record, dict):
        return f"{reason}; {_SHAPES}"
    is_flat = not any(isinstance(value, list | dict) for value in record.values())
    advice = "; for such records, give --id-column, or --source-column and --target-column" * is_flat
    return f"{reason}: its keys are {_shown(record)}, and {_SHAPES}{advice}"


def _shown(record: dict[str, Any]) -> str:
    return ", ".join(repr(key[:30]) for key in islice(record, 8)) + ", ..." * (len(record) > 8) or "none"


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
        if sink.options.id_type is None and add_apoc_lines(block, rows, sink.builder):
            sink.advance(count)
        else:
            for position, line in enumerate(block.split(b"\n")):
                try:
                    if line.strip():
                        yield first + position, None, json.loads(line)
                except (ValueError, RecursionError) as error:
                    _report_line(error, rows, position, block, sink.builder)
        first += count


def _report_line(error: Exception, rows: Rows, position: int, block: bytes, builder: GraphBuilder) -> None:
    reason = getattr(error, "msg", "a value is too deep or too long").removesuffix(" starting at").removesuffix(" at")

    def are_most() -> bool:
        lines = [line for line in block.split(b"\n") if line.strip()]
        return is_most(sum(not _is_apoc_line(line) for line in lines), len(lines))

    builder.bad_rows.found(
        "lines that are not JSON", rows, [position], lambda _: f"is not valid JSON: {reason}", are_most
    )


def _file_records(path: Path, options: LoadOptions, note: Note | None) -> Generator[Record, None, None]:
    with open_utf8(path, options.encoding) as stream:
        scanner = JsonScanner(stream, str(path))
        while start := scanner.peek():
            if start == "{":
                line, others = scanner.line, dict[str, Any]()
                if not (yield from _listed_records(scanner, others, note)):
                    yield line, None, flattened(None, others)
            elif start == "[":
                yield from ((scanner.line, None, flattened(None, scanner.value())) for _ in scanner.entries())
            else:
                yield scanner.line, None, scanner.value()


def _listed_records(
    scanner: JsonScanner, others: dict[str, Any], note: Note | None, depth: int = 0
) -> Generator[Record, None, bool]:
    """The records in the lists of an object, and whether it has such lists. Its other values go into `others`."""
    line, has_lists = scanner.line, False
    for key in scanner.entries():
        start, is_record = scanner.peek(), "id" in others and not depth
        if key in _LISTS and start in ("[", "{") and not is_record and not depth:
            has_lists = True
            yield from _items(scanner, _LISTS[key])
        elif ((key in _LISTS and start in ("[", "{")) or (key == "elements" and start == "[")) and not is_record:
            # Here the name may be that of a property, so only objects count.
            rest = []
            for item in _items(scanner, _LISTS.get(key or "")):
                if isinstance(item[2], dict) and (item[1] or item[2].keys() & {"id", "source"}):
                    has_lists = True
                    yield item
                else:
                    rest.append(item[2])
            others[key or ""] = rest
        elif key in _WRAPPERS and start in ("[", "{") and not is_record and depth < _DEEPEST:
            inner: list[Any] = []
            for _ in scanner.entries() if start == "[" else [None]:
                inner.append({} if scanner.peek() == "{" else scanner.value())
                if inner[-1] == {} and (yield from _listed_records(scanner, inner[-1], note, depth + 1)):
                    has_lists = True
                    inner.pop()
            others[key] = inner if start == "[" else inner[0] if inner else None
        else:
            others[key or ""] = scanner.value()
    # An object with an id is a node, unless it has lists of both nodes and edges: then the id is the graph's.
    held = [key for key in _LISTS if isinstance(others.get(key), list)]
    if {_LISTS[key] for key in held} == {NODE, EDGE} and any(
        isinstance(one, dict) for key in held for one in others[key]
    ):
        has_lists = True
        yield from ((line, _LISTS[key], flattened(_LISTS[key], one)) for key in held for one in others.pop(key))
    if has_lists and note:
        settings = others.get("options")
        if others.get("directed") is False or (isinstance(settings, dict) and settings.get("type") == "undirected"):
            note(UNDIRECTED)
        for key in (key for key, value in others.items() if value and key not in _SETTINGS + _METAGRAPH):
            note(f"{key!r} in the JSON belongs to neither a node nor an edge, and was left out")
    return has_lists


def _items(scanner: JsonScanner, listed_as: str | None) -> Iterator[Record]:
    """The records in a list, or in an object whose keys are their ids."""
    for name in scanner.entries():
        line, record = scanner.line, flattened(listed_as, scanner.value())
        is_named = name is not None and isinstance(record, dict) and listed_as == NODE
        yield line, listed_as, {"id": name} | record if is_named else record
