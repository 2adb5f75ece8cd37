"""Writes a graph as node and edge tables with neo4j-admin's headers, in CSV or Parquet."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa

from ...grammar_engine.base import progress
from ...grammar_engine.base.arrays import AnyInts
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Part
from ...loaders.base.exported import FORMAT, MANIFEST, escape_name, file_hash
from .csv_format import CsvFormat
from .parquet_format import ParquetFormat
from .split import Piece, split_rows

_BATCH_CELLS = 1 << 22
_MOST_NAMED_FILES = 64  # with more label sets or types than this, they share files


class Format(Protocol):
    """What differs between CSV and Parquet."""

    array_delimiter: str
    ids: pa.Array
    id_settings: str  # follows the name of each id column
    labels: pa.Array  # one for each label set

    def spell(self, key: str, part: Part) -> tuple[str, pa.Array]:
        """A column's name and the values as written, with a null for each that the format cannot say."""

    def write(self, path: Path, batches: Iterator[pa.Table]) -> None:
        """Write one table. There is at least one batch."""

    def finish(self, folder: Path, hidden: dict[str, int]) -> None:
        """Add what other tools need. `hidden` counts, by key, the values that only gramsim will read."""


def write_tables(graph: Graph, folder: Path, format_name: str) -> None:
    """Fill an empty folder with tables from which `load` gives `graph` again, and with their manifest."""
    format: Format = CsvFormat(graph) if format_name == "csv" else ParquetFormat(graph)
    hidden: dict[str, int] = {}
    taken: set[str] = set()
    with progress.task("Writing tables", graph.node_count + graph.edge_count) as advance:
        for side in (_Nodes(graph, format), _Edges(graph, format)):
            for piece in split_rows(side.groups(), side.properties, format.spell, hidden):
                if len(piece.rows) or side.prefix == "nodes":
                    name = _file_name(side.prefix, side.words(piece.rows[:1]), taken)
                    format.write(folder / f"{name}.{format_name}", _batches(side, piece, advance))
    format.finish(folder, hidden)
    manifest = {
        "format": FORMAT,
        "array_delimiter": format.array_delimiter,
        "metadata": {name: graph.metadata[name] for name in ("model", "prefixes") if name in graph.metadata},
        "files": {path.name: file_hash(path) for path in sorted(folder.iterdir())},
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")


class _Nodes:
    """A header names one ID space, so each has its own files."""

    prefix = "nodes"

    def __init__(self, graph: Graph, format: Format) -> None:
        self._graph, self._format, self.properties = graph, format, graph.node_properties
        self._by_labels = len(graph.label_sets) <= _MOST_NAMED_FILES

    def groups(self) -> list[AnyInts]:
        return [self._graph.ids.space, *[self._graph.node_label_set] * self._by_labels]

    def words(self, rows: AnyInts) -> Sequence[str]:
        return self._graph.label_sets[self._graph.node_label_set[rows[0]]] if len(rows) and self._by_labels else ()

    def columns(self, rows: AnyInts) -> tuple[dict[str, pa.Array], dict[str, pa.Array]]:
        ids = _id_column("ID", self._graph, self._format, rows)
        return ids, {":LABEL": self._format.labels.take(self._graph.node_label_set[rows])}


class _Edges:
    prefix = "edges"

    def __init__(self, graph: Graph, format: Format) -> None:
        self._graph, self._format, self.properties = graph, format, graph.edge_properties
        self._by_type = len(graph.edge_types) <= _MOST_NAMED_FILES
        self._types = pa.array(graph.edge_types, pa.large_string())

    def groups(self) -> list[AnyInts]:
        graph = self._graph
        ends = [graph.source, graph.target] if len(graph.ids.spaces) > 1 else []
        return [graph.edge_type * np.int32(self._by_type), *(graph.ids.space[nodes] for nodes in ends)]

    def words(self, rows: AnyInts) -> Sequence[str]:
        return [self._graph.edge_types[self._graph.edge_type[rows[0]]]] if self._by_type else ()

    def columns(self, rows: AnyInts) -> tuple[dict[str, pa.Array], dict[str, pa.Array]]:
        graph = self._graph
        ends = _id_column("START_ID", graph, self._format, graph.source[rows])
        ends |= _id_column("END_ID", graph, self._format, graph.target[rows])
        return ends, {":TYPE": self._types.take(graph.edge_type[rows])}


def _id_column(role: str, graph: Graph, format: Format, nodes: AnyInts) -> dict[str, pa.Array]:
    space = graph.ids.spaces[graph.ids.space[nodes[0]]] if len(nodes) else ""
    shown = space and f"({escape_name(space, always=not re.fullmatch(r'[A-Za-z0-9_.-]+', space))})"
    is_typed = role == "ID" or "id-type" not in format.id_settings
    return {f":{role}{shown}{format.id_settings * is_typed}": format.ids.take(nodes)}


def _batches(side: _Nodes | _Edges, piece: Piece, advance: progress.Advance) -> Iterator[pa.Table]:
    step = max(_BATCH_CELLS // (len(piece.columns) + 4), 1 << 12)
    for start in range(0, max(len(piece.rows), 1), step):
        rows = piece.rows[start : start + step]
        before, after = side.columns(rows)
        yield pa.table(before | {name: part.take(rows) for name, part in piece.columns} | after)
        advance(len(rows))


def _file_name(prefix: str, words: Sequence[str], taken: set[str]) -> str:
    """A name that any file system takes, and that differs from the others in more than case. An IRI gives its end."""
    plain = [re.sub(r"[^A-Za-z0-9_]+", "", re.split("[/#]", word)[-1]) for word in words]
    name = first = "-".join([prefix, *filter(None, plain)])[:100]
    number = 1
    while name.lower() in taken:
        number += 1
        name = f"{first}-{number}"
    taken.add(name.lower())
    return name
