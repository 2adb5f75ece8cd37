"""Reads node and edge tables on the executors, with the reader that one machine uses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_schema

from ...grammar_engine.base.arrays import Ints, Mask
from ...grammar_engine.base.buffers import TEXT, strings_of
from ...grammar_engine.base.errors import SourceError, warn
from ...loaders.base.builder import GraphBuilder, is_present
from ...loaders.base.header import NODES
from ...loaders.base.options import LoadOptions
from ...loaders.base.rows import BadRows, Rows
from ...loaders.base.table import Table
from ...loaders.tables.arrow import open_frame
from ...loaders.tables.read import TableReader
from .rows import EDGE, NODE, Chunk, Input


def table_of(frame: DataFrame, name: str, options: LoadOptions, side: str | None) -> Table:
    """What a DataFrame's columns mean. The table has no rows."""
    return _without_rows(open_frame(to_arrow_schema(frame.schema).empty_table(), name, options, side))


def table_inputs(
    spark: SparkSession, files: Sequence[Table], frames: Sequence[tuple[DataFrame, Table]], options: LoadOptions
) -> list[Input]:
    """One task for each file, and one for each partition of a DataFrame."""
    tables = [*files, *(table for _, table in frames)]
    for table in tables:
        if NODES in table.header.columns and not table.header.with_role(NODES, "id"):
            raise SourceError("has no id column, which a table of nodes needs on Spark", table.source)
    # A table may take its edge type from its name, once the labels in that name are known.
    distinct = {(table.stem, table.given_name, table.header.names): _without_rows(table) for table in tables}
    headers = sorted(distinct.values(), key=lambda table: NODES not in table.header.columns)

    def read_files(batches: Iterator[pa.RecordBatch]) -> Iterator[Chunk]:
        for table in (files[number] for batch in batches for number in batch[0].to_pylist()):
            yield from _chunks(table, table.batches(BadRows(False)), headers, options)

    def frame_input(frame: DataFrame, table: Table) -> Input:
        def read(batches: Iterator[pa.RecordBatch]) -> Iterator[Chunk]:
            return _chunks(table, _numbered(table.source, batches), headers, options)

        plain_names = [f"c{number}" for number in range(len(frame.columns))]  # Spark would parse dots in the real ones
        return Input(frame.toDF(*plain_names), read)

    inputs = [Input(spark.range(len(files), numPartitions=len(files)), read_files)] if files else []
    return inputs + [frame_input(frame, table) for frame, table in frames]


def _without_rows(table: Table) -> Table:
    return replace(table, batches=lambda bad_rows: iter(()))


def _numbered(source: str, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[Rows, list[pa.Array]]]:
    from pyspark import TaskContext

    context, first = TaskContext.get(), 1
    for batch in batches:
        place = f"{source}, partition {context.partitionId() if context else 0}"
        yield Rows(place, range(first, first + len(batch)), "row"), batch.columns
        first += len(batch)


def _chunks(table: Table, batches: Iterable[Any], headers: Sequence[Table], options: LoadOptions) -> Iterator[Chunk]:
    bad_rows = BadRows(options.skip_bad_lines)
    for batch in batches:
        recorder = _Recorder(bad_rows)
        reader = TableReader(recorder, options)
        for part in (*headers, replace(table, batches=lambda _, batch=batch: iter([batch]))):  # type: ignore[misc]
            reader.read(part, lambda count: None)
        reader.finish()
        yield from recorder.chunks()
    bad_rows.report()


class _Recorder(GraphBuilder):
    """Keeps one batch of nodes and one of edges with their ids as they are, for Spark to join."""

    def __init__(self, bad_rows: BadRows) -> None:
        super().__init__(bad_rows.skip)
        self.bad_rows = bad_rows
        self._columns: dict[str, dict[str, pa.Array]] = {}

    def note(self, message: str) -> None:
        warn(message)

    def add_nodes(self, rows: Rows, space: str, ids: pa.Array, label_sets: Ints) -> Ints:
        kept = self._good(is_present(ids), rows, "nodes without an id", "the node has no id")
        labels = pa.array(list(self._label_sets), pa.large_list(TEXT)).take(label_sets)
        return self._record(NODE, kept, {"space": _repeated(space, rows), "id": ids, "labels": labels})

    def add_edges(self, rows: Rows, spaces: Sequence[str], ends: Sequence[pa.Array], types: Ints) -> Ints:
        whole = is_present(ends[0]) & is_present(ends[1])
        self._good(whole, rows, "edges without both ends", "the edge lacks its source or its target")
        kept = whole & self._good((types >= 0) | ~whole, rows, "edges without a type", "the edge has no type")
        names = strings_of([*self._types, ""]).take(types.clip(0))
        source = {"space": _repeated(spaces[0], rows), "id": ends[0], "type": names}
        return self._record(EDGE, kept, source | {"target_space": _repeated(spaces[1], rows), "target": ends[1]})

    def chunks(self) -> Iterator[Chunk]:
        for side, columns in self._columns.items():
            found = (self.node_values if side == NODE else self.edge_values).finish(None)
            rows = np.arange(len(columns["id"]), dtype=np.int32)
            yield Chunk(
                side, columns, {(key, part.kind): part.take(rows) for key in found for part in found[key].parts}
            )

    def _good(self, good: Mask, rows: Rows, kind: str, reason: str) -> Mask:
        self.bad_rows.found(kind, rows, np.flatnonzero(~good), lambda _: reason)
        return good

    def _record(self, side: str, kept: Mask, columns: dict[str, pa.Array]) -> Ints:
        if kept.any():
            self._columns[side] = {name: column.filter(kept) for name, column in columns.items()}
        return np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1)


def _repeated(text: str, rows: Rows) -> pa.Array:
    return pa.repeat(pa.scalar(text, TEXT), len(rows))
