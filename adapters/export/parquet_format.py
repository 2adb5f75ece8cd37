"""Node and edge tables in Parquet, with the types that other tools know wherever those hold a column exactly."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Part
from ...grammar_engine.values.calendar import DAY, NANOS
from ...loaders.base.arrow_values import list_of
from ...loaders.base.exported import escape_name


class ParquetFormat:
    array_delimiter = ";"
    id_settings = ""

    def __init__(self, graph: Graph) -> None:
        self.ids = graph.ids.values
        self.labels = pa.array(graph.label_sets, pa.large_list(pa.large_string()))

    def spell(self, key: str, part: Part) -> tuple[str, pa.Array]:
        name = escape_name(key, always=":" in key or key.startswith("__index_level_"))
        if not part.kind.endswith("[]"):
            return name, _native(part.kind, part.values)
        items = _native(part.kind.removesuffix("[]"), part.values.flatten())
        return name, pa.nulls(len(part.values)) if items.null_count else list_of(part.values, items)

    def write(self, path: Path, batches: Iterator[pa.Table]) -> None:
        first = next(batches)
        with pq.ParquetWriter(path, first.schema, compression="zstd", write_page_checksum=True) as writer:
            for batch in chain([first], batches):
                writer.write_table(batch)

    def finish(self, folder: Path, hidden: dict[str, int]) -> None:
        """Other tools see the columns of JSON too, so there is nothing to add."""


def _native(kind: str, values: pa.Array) -> pa.Array:
    """Dates, times and timestamps where they fit, and otherwise the kind's own struct. Null is out of range."""
    if kind == "date":
        days = _field(values, "days")
        return pa.array(days.astype(np.int32), pa.date32(), mask=days.astype(np.int32) != days)
    if kind == "localtime":
        nanoseconds = _field(values, "nanoseconds")
        unit, scale = _unit_for(nanoseconds)
        return pa.array(nanoseconds // scale, pa.time64(unit), mask=(nanoseconds < 0) | (nanoseconds >= DAY * NANOS))
    in_utc = (
        kind == "datetime" and values.field("zone").null_count == len(values) and not _field(values, "offset").any()
    )
    if kind == "localdatetime" or in_utc:
        seconds, nanoseconds = _field(values, "seconds"), _field(values, "nanoseconds")
        unit, scale = _unit_for(nanoseconds)
        per_second = NANOS // scale
        if np.abs(seconds.astype(float)).max(initial=0) < 2**63 // per_second - 1:
            return pa.array(seconds * per_second + nanoseconds // scale, pa.timestamp(unit, "UTC" if in_utc else None))
    return values


def _unit_for(nanoseconds: Any) -> tuple[str, int]:
    """More tools read microseconds than nanoseconds."""
    return ("ns", 1) if (nanoseconds % 1000).any() else ("us", 1000)


def _field(records: pa.Array, name: str) -> Any:
    return records.field(name).to_numpy()
