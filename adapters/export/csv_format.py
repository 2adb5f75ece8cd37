"""Node and edge tables as the CSV that neo4j-admin imports."""

import csv
import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ...grammar_engine.base.errors import WriteError, warn
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Part
from ...loaders.base.arrow_values import is_text
from ...loaders.base.exported import ESCAPED, ESCAPED_IDS, IMPORT_ARGUMENTS, escape_name, replace_matching
from .csv_values import csv_values

_ARRAY_DELIMITERS = ";|\x1f\x1e\x1d"
_HEADER_TYPES = {"integer": "long", "float": "double", "bytes": "byte[]"}
_TEXT = pa.large_string()


class CsvFormat:
    def __init__(self, graph: Graph) -> None:
        labels = {label for labels in graph.label_sets for label in labels}
        for name in chain(labels, graph.edge_types):
            if not name or "\0" in name:
                raise WriteError(f"neo4j-admin's CSV cannot hold the label or type {name!r}; use --format parquet")
        self.array_delimiter = _free_delimiter(graph, labels)
        self.labels = pa.array([self.array_delimiter.join(labels) or None for labels in graph.label_sets], _TEXT)
        self.ids, self.id_settings = _importable_ids(graph.ids.values)
        self._has_line_breaks = False

    def spell(self, key: str, part: Part) -> tuple[str, pa.Array]:
        item = part.kind.removesuffix("[]")
        name = f"{escape_name(key)}:{_HEADER_TYPES.get(item, item)}{part.kind.removeprefix(item)}"
        return name, csv_values(part.kind, part.values, self.array_delimiter)

    def write(self, path: Path, batches: Iterator[pa.Table]) -> None:
        first, header = next(batches), io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(first.column_names)
        with open(path, "wb") as file:
            file.write(header.getvalue().encode())
            for batch in chain([first], batches):
                text = pa.BufferOutputStream()
                arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=False))
                data = text.getvalue().to_pybytes()
                self._has_line_breaks |= b"\r" in data or data.count(b"\n") > len(batch)
                file.write(data)

    def finish(self, folder: Path, hidden: dict[str, int]) -> None:
        names = sorted(path.name for path in folder.iterdir())
        arguments = [f"--{'nodes' if name.startswith('nodes') else 'relationships'}={name}" for name in names]
        if self.array_delimiter != ";":
            arguments.append(f"--array-delimiter=U+{ord(self.array_delimiter):04X}")
        if self._has_line_breaks:
            arguments.append("--multiline-fields=true")
        (folder / IMPORT_ARGUMENTS).write_text("".join(f"{argument}\n" for argument in arguments))
        if hidden:
            keys = ", ".join(map(repr, list(hidden)[:5])) + ", ..." * (len(hidden) > 5)
            warn(
                f"neo4j-admin's CSV cannot say {sum(hidden.values()):,} of the values of {keys}; "
                "they are in :IGNORE columns, which gramsim reads back and neo4j-admin does not"
            )


def _free_delimiter(graph: Graph, labels: set[str]) -> str:
    """One that no label holds and, if possible, no list item."""
    free = [mark for mark in _ARRAY_DELIMITERS if not any(mark in label for label in labels)]
    if not free:
        raise WriteError("the labels hold every character that could separate them in CSV; use --format parquet")
    properties = chain(graph.node_properties.values(), graph.edge_properties.values())
    items = [part.values.flatten() for found in properties for part in found.parts if part.kind == "string[]"]
    unused = (mark for mark in free if not any(pc.any(pc.match_substring(text, mark)).as_py() for text in items))
    return next(unused, free[0])


def _importable_ids(ids: pa.Array) -> tuple[pa.Array, str]:
    """The ids, with those escaped that neo4j-admin cannot read, and the header's settings for them."""
    if not is_text(ids.type):
        return ids, "{id-type:long}"
    if not pc.any(pc.match_substring_regex(ids, r"^$|\x00")).as_py():
        return ids, ""
    escaped = replace_matching(ids, rf"^$|\x00|^{ESCAPED}", lambda text: escape_name(text, always=True))
    return escaped, f"{{{ESCAPED_IDS}:true}}"
