"""Columns as the caller gets them: plain Arrow arrays for a result, and properties for a write."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, offsets_of
from ....grammar_engine.base.context import running_query
from ....grammar_engine.graph.properties import Property
from ....grammar_engine.values.kinds import ARROW_TYPES, kind_of
from ...base.plain_arrow import plain_array, union_of
from ..functions import access
from ..values.assemble import merge, pieces_of, spelled_out
from ..values.columns import Column, Entities, Lists, Maps, Mixed, Nodes, Numbers, Paths, Pooled
from ..values.scalars import EvaluationError, described
from ..values.schemas import same_schema

_MOST_VARIANTS = 100  # a union has at most 127

__all__ = ["same_schema", "to_arrow", "to_property", "to_table"]


def to_table(names: Sequence[str], columns: Sequence[Column]) -> pa.Table:
    """A result's rows. Each column's type follows from its values."""
    return pa.Table.from_arrays(list(map(to_arrow, columns)), names=list(names))


def to_arrow(column: Column) -> pa.Array:
    """Plain Arrow values. Nodes, relationships, paths and maps are structs, and mixed types are a dense union."""
    if type(column) is Numbers:
        return buffers.arrow_of(column.values, column.nulls())
    if type(column) is Pooled:
        values = buffers.take(column.pool.values, column.positions)
        return values if column.pool.kind == "string" else plain_array(column.pool.kind, values)
    if isinstance(column, Lists):
        return buffers.lists_of(offsets_of(column.lengths), to_arrow(column.flat()), column.nulls())
    if isinstance(column, Entities | Maps | Paths):
        return buffers.structs_of(_fields(column), len(column), column.nulls())
    if column.kind == "null":
        return pa.nulls(len(column))
    column = spelled_out(column)
    if not isinstance(column, Mixed):
        return to_arrow(column)
    pieces = _with_fewer_maps(column) if len(column.parts) > _MOST_VARIANTS else column.pieces()
    return union_of([(piece.kind, rows, to_arrow(piece)) for rows, piece in pieces], len(column))


def to_property(column: Column, owners: AnyInts) -> Property:
    """Row `i`'s value as the property of `owners[i]`. Raises EvaluationError for what Neo4j cannot store."""
    parts: list[Any] = []
    for rows, piece in pieces_of(column):
        if isinstance(piece, Lists):
            lists = Property.from_python(owners.take(rows).tolist(), map(_storable, piece.to_python()))
            parts += [(part.kind, part.owners, part.values) for part in lists.parts]
        elif piece.kind in ARROW_TYPES:
            parts.append(
                (piece.kind, owners.take(rows), piece.to_arrow() if isinstance(piece, Pooled) else to_arrow(piece))
            )
        else:
            raise EvaluationError(f"a property cannot hold {described(piece.kind)}")
    return Property.of(parts)


def _storable(items: list[Any]) -> list[Any]:
    if set(map(type, items)) == {int, float}:
        return [float(item) for item in items]
    if kind_of(items) in (None, "bytes[]", "vector[]"):
        raise EvaluationError("a property can hold a list only if its items have one simple type and none is null")
    return items


def _fields(column: Entities | Maps | Paths) -> dict[str, pa.Array]:
    if isinstance(column, Maps):
        return {key: to_arrow(field) for key, field in column.fields.items()}
    if isinstance(column, Paths):
        return {"nodes": to_arrow(column.nodes), "relationships": to_arrow(column.relationships)}
    properties, ids_of = to_arrow(Maps(access.present_properties(column), len(column))), column.catalog.graph.ids_of
    if isinstance(column, Nodes):
        return {
            "id": ids_of(column.numbers).values,
            "labels": to_arrow(access.labels(column)),
            "properties": properties,
        }
    start, end = (ids_of(access.end_nodes(side, column).numbers).values for side in (0, 1))
    return {"type": to_arrow(access.types(column)), "start": start, "end": end, "properties": properties}


def _with_fewer_maps(column: Mixed) -> list[tuple[AnyInts, Column]]:
    """The pieces, with all maps in one, in which a key that a map lacks is null."""
    running_query().warn(
        "a column's maps have too many different sets of keys; a key that one of them lacks is shown as null"
    )
    pieces = column.pieces()
    maps = [(rows, piece) for rows, piece in pieces if isinstance(piece, Maps)]
    keys = sorted({key for _, piece in maps for key in piece.fields})
    fields = {key: merge([(rows, m.fields[key]) for rows, m in maps if key in m.fields], len(column)) for key in keys}
    all_rows = np.sort(np.concatenate([rows for rows, _ in maps]))
    others = [(rows, piece) for rows, piece in pieces if not isinstance(piece, Maps)]
    return [*others, (all_rows, Maps(fields, len(column)).take(all_rows))]
