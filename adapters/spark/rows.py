"""Every source becomes rows of one layout, which is all that Spark sees of a graph.

A node's row has `space`, `id` and `labels`. An edge's has its source in `space` and `id`, then `type`, `target_space`
and `target`. Ids travel as text. Each pair of a property key and a kind of value has a column, `p0`, `p1` and so on.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from ...grammar_engine.base.buffers import TEXT
from ...grammar_engine.base.errors import warn
from ...grammar_engine.values.kinds import ARROW_TYPES
from .failures import in_task

NODE, EDGE = "node", "edge"
_FIXED = {"space": TEXT, "id": TEXT, "labels": pa.large_list(TEXT), "type": TEXT, "target_space": TEXT, "target": TEXT}
_MOST_NOTES = 10
_BATCH_BYTES = 16 << 20


class Chunk(NamedTuple):
    """Some nodes or some edges. The columns of ids are int64 where the source's ids are numbers."""

    side: str
    columns: dict[str, pa.Array]
    properties: dict[tuple[str, str], pa.Array]  # by key and kind; null where a row has none


class Input(NamedTuple):
    """`read` runs on the executors, and turns the batches of `frame` into chunks."""

    frame: DataFrame
    read: Callable[[Iterator[pa.RecordBatch]], Iterator[Chunk]]


@dataclass(frozen=True)
class Layout:
    """What a first pass over the source found."""

    properties: tuple[tuple[str, str, str], ...]  # side, key and kind of each property column
    integer_ids: bool
    has_nodes: bool
    spaces: tuple[str, ...]  # every id space, in the order in which the source first names them

    def columns_of(self, side: str) -> dict[str, tuple[str, str]]:
        """The key and the kind of each property column of the nodes or of the edges."""
        return {f"p{i}": (key, kind) for i, (owner, key, kind) in enumerate(self.properties) if owner == side}


def survey(inputs: Sequence[Input]) -> Layout:
    """Read the source once, for its columns, its errors and its warnings, before anything is shuffled."""
    frames = [source.frame.mapInArrow(_surveyor(source.read), "found string") for source in inputs]
    reports = [json.loads(row.found) for row in reduce(DataFrame.union, frames).collect()]

    def gathered(name: str) -> list[Any]:
        return [item for report in reports for item in report[name]]

    notes = list(dict.fromkeys(gathered("notes")))
    for note in notes[:_MOST_NOTES]:
        warn(note)
    if len(notes) > _MOST_NOTES:
        warn(f"there were {len(notes) - _MOST_NOTES:,} more such warnings from other parts of the input")
    integers = {side: [found for owner, found in gathered("integers") if owner == side] for side in (NODE, EDGE)}
    return Layout(
        properties=tuple(sorted(set(map(tuple, gathered("properties"))))),
        integer_ids=all(integers[NODE] or integers[EDGE] or [False]),
        has_nodes=bool(integers[NODE]),
        spaces=tuple(dict.fromkeys(gathered("spaces"))),
    )


def rows_of(inputs: Sequence[Input], layout: Layout) -> DataFrame:
    """All nodes and edges. A row is a node's where its `type` is null."""
    properties = {f"p{i}": ARROW_TYPES[kind] for i, (_, _, kind) in enumerate(layout.properties)}
    schema = pa.schema({name: as_spark_has_it(arrow) for name, arrow in (_FIXED | properties).items()})
    frames = [one.frame.mapInArrow(_converter(one.read, layout, schema), from_arrow_schema(schema)) for one in inputs]
    return reduce(DataFrame.union, frames)


def as_spark_has_it(arrow_type: pa.DataType) -> pa.DataType:
    """The same type with 32-bit offsets."""
    if pa.types.is_struct(arrow_type):
        return pa.struct([(field.name, as_spark_has_it(field.type)) for field in arrow_type])
    if pa.types.is_large_list(arrow_type):
        return pa.list_(as_spark_has_it(arrow_type.value_type))
    return {TEXT: pa.string(), pa.large_binary(): pa.binary()}.get(arrow_type, arrow_type)


def spark_batches(columns: dict[str, pa.Array], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """The columns in batches of modest size, with nulls for those of `schema` that are not given."""
    given = pa.record_batch(columns)
    step = max(1, len(given) * _BATCH_BYTES // max(given.nbytes + 4 * len(given) * len(schema), 1))
    for start in range(0, len(given), step):
        part = given if step >= len(given) else pa.concat_batches([given.slice(start, step)])
        arrays = [part[f.name].cast(f.type) if f.name in columns else pa.nulls(len(part), f.type) for f in schema]
        yield pa.record_batch(arrays, schema=schema)


def _surveyor(read: Callable[[Any], Iterator[Chunk]]) -> Callable[[Any], Iterator[pa.RecordBatch]]:
    def run(batches: Any) -> Iterator[pa.RecordBatch]:
        properties, integers, spaces = set(), set(), dict[str, None]()
        with in_task() as notes:
            for side, columns, values in read(batches):
                properties |= {(side, *name) for name in values}
                integers |= {(side, columns[end].type == pa.int64()) for end in ("id", "target") if end in columns}
                spaces |= dict.fromkeys(columns["space"].unique().to_pylist())
                spaces |= dict.fromkeys(columns["target_space"].unique().to_pylist() if side == EDGE else ())
        found = {"properties": [*properties], "integers": [*integers], "spaces": [*spaces], "notes": notes}
        yield pa.record_batch({"found": [json.dumps(found)]})

    return run


def _converter(
    read: Callable[[Any], Iterator[Chunk]], layout: Layout, schema: pa.Schema
) -> Callable[[Any], Iterator[pa.RecordBatch]]:
    def run(batches: Any) -> Iterator[pa.RecordBatch]:
        names = {found: f"p{i}" for i, found in enumerate(layout.properties)}
        with in_task():
            for side, columns, values in read(batches):
                columns |= {names[side, key, kind]: column for (key, kind), column in values.items()}
                yield from spark_batches(columns, schema)

    return run
