"""Reads a block of APOC's JSON lines as Arrow columns, where that is sure to give what reading each line would."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as arrow_json

from ...grammar_engine.base.arrays import Ints, as_ints
from ..base.arrow_values import arrow_pieces
from ..base.builder import GraphBuilder, PropertyPieces
from ..base.rows import Rows
from ..base.table import distinct, distinct_lists

_DEEPEST = 200  # Arrow recurses without a limit
_TEXT = pa.string()
_FIELDS = {"type": _TEXT, "id": _TEXT, "label": _TEXT, "labels": pa.list_(_TEXT)}
_RECORDS = ("properties", "start", "end")


def add_apoc_lines(block: bytes, rows: Rows, builder: GraphBuilder) -> bool:
    """Add the nodes and edges in `block`, and say so; or else add nothing."""
    table = _parsed(block)
    if table is None or len(table) != len(rows) or not set(table.schema.names) <= {*_FIELDS, *_RECORDS}:
        return False
    records = table.to_struct_array().combine_chunks()
    kinds = records.field("type").fill_null("").to_numpy(zero_copy_only=False)
    node_rows, edge_rows = np.flatnonzero(kinds == "node"), np.flatnonzero(kinds == "relationship")
    nodes, edges = records.take(node_rows), records.take(edge_rows)
    if len(nodes) + len(edges) < len(rows) or not _are_regular(nodes, edges) or not _has_sure_types(records, block):
        return False
    if len(nodes):
        codes, lists = distinct_lists(nodes.field("labels"))
        label_sets = as_ints([builder.label_set(labels) for labels in lists])[codes]
        owners = builder.add_nodes(rows.take(node_rows), "", nodes.field("id"), label_sets)
        _add_properties(nodes, rows.take(node_rows), owners, builder.node_values, builder)
    if len(edges):
        codes, names = distinct(edges.field("label"))
        types = as_ints([builder.edge_type(name or "") for name in names])[codes]
        ends = [pc.struct_field(edges, [end, "id"]) for end in ("start", "end")]
        owners = builder.add_edges(rows.take(edge_rows), ("", ""), ends, types)
        _add_properties(edges, rows.take(edge_rows), owners, builder.edge_values, builder)
    return True


def _parsed(block: bytes) -> pa.Table | None:
    codes = np.frombuffer(block, np.uint8) | 0x20  # brackets become braces
    braces = codes[(codes == ord("{")) | (codes == ord("}"))]
    if np.cumsum(np.where(braces == ord("{"), 1, -1)).max(initial=0) > _DEEPEST:
        return None
    end = pa.struct({"id": _TEXT})
    schema = pa.schema(_FIELDS | {"properties": pa.struct([]), "start": end, "end": end})
    reading = arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1)
    try:
        table = arrow_json.read_json(pa.BufferReader(block), reading, arrow_json.ParseOptions(schema))
        properties = table.schema.field("properties").type
        as_text = pa.struct([field.with_type(_without_timestamps(field.type)) for field in properties])
        if as_text != properties:  # Arrow takes text such as "2020-01-01" for a time
            schema = schema.set(schema.get_field_index("properties"), pa.field("properties", as_text))
            table = arrow_json.read_json(pa.BufferReader(block), reading, arrow_json.ParseOptions(schema))
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return table


def _without_timestamps(arrow: pa.DataType) -> pa.DataType:
    if pa.types.is_list(arrow):
        return pa.list_(_without_timestamps(arrow.value_type))
    return _TEXT if pa.types.is_timestamp(arrow) else arrow


def _are_regular(nodes: pa.StructArray, edges: pa.StructArray) -> bool:
    """Whether each record has the fields of its kind and no others."""
    unused = [nodes.field("label"), nodes.field("start"), nodes.field("end"), edges.field("labels")]
    needed = [nodes.field("labels").flatten(), edges.field("label")]
    return (
        all(column.null_count == len(column) for column in unused)
        and not any(column.null_count for column in needed)
        and not pc.any(pc.equal(edges.field("label"), "")).as_py()
    )


def _has_sure_types(records: pa.StructArray, block: bytes) -> bool:
    """Arrow makes floats of the integers in a column that has one float, so look for such integers in the text."""
    for field in records.type.field("properties").type:
        item = field.type.value_type if pa.types.is_list(field.type) else field.type
        if pa.types.is_nested(item):
            return False
        if pa.types.is_floating(item):
            integer = rb'"%s"\s*:[\s\[]*-?\d+\s*[,}\]]' % re.escape(field.name.encode())
            if not re.fullmatch(r"[\w .-]*", field.name, re.ASCII) or re.search(integer, block):
                return False
    return True


def _add_properties(
    records: pa.StructArray, rows: Rows, owners: Ints, pieces: PropertyPieces, builder: GraphBuilder
) -> None:
    properties = records.field("properties")
    for key, values in zip(properties.type.names, properties.flatten(), strict=True):
        for name, kind, positions, found in arrow_pieces(key, values, rows.error, builder.note):
            pieces.add(name, kind, owners[positions], found)
