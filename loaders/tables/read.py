"""Feeds the rows of node and edge tables to the graph builder."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints
from ...grammar_engine.base.progress import Advance
from ..base.arrow_values import arrow_pieces, is_text
from ..base.builder import GraphBuilder, PropertyPieces, is_present
from ..base.exported import ESCAPED, ESCAPED_IDS, replace_matching, unescape_name
from ..base.header import EDGES, NODES, TYPED, Column, Header
from ..base.kinds import DOUBTED_KIND, KindCheck
from ..base.names import label_from, type_from
from ..base.options import LoadOptions
from ..base.table import Batch, Table, distinct
from ..delimited.cells import Cells
from ..delimited.columns import TextColumns
from ..delimited.numbers import read_integers
from .kinds import by_kind, column_named

_UNNAMED_SPACE = "(no id)"
_TOTALS = ("total", "totals", "total:", "grand total", "sum")


class TableReader:
    """Reads tables one after another. `finish` completes the columns whose type needs all their values."""

    def __init__(self, builder: GraphBuilder, options: LoadOptions) -> None:
        self._builder, self._options = builder, options
        self._texts = TextColumns(options, builder.note)
        self.names: dict[int, str] = {}  # by the `id` of each table of one side, the labels or the type that it got
        self._labels: set[str] = set()
        self._kinds = KindCheck(builder)
        self._numbered = 0
        self._has_points: dict[str, bool] = {}  # for each ID space, whether some node's id ends in ".0"
        self._all_points: dict[str, bool] = {}  # and whether all do

    def read(self, table: Table, advance: Advance) -> None:
        """Add all rows of a table."""
        names = {side: self._name_for(table, side) for side in table.header.columns}
        if len(names) == 1:
            (self.names[id(table)],) = names.values()
        self._builder.tally.begin({side: _key_columns(table.header, side) for side in names})
        for rows, arrays in table.batches(self._builder.bad_rows):
            batch = Batch(table, rows, arrays)
            if len(names) == 2:
                is_edge = is_present(arrays[table.header.with_role(EDGES, "source")[0].position])
                self._add_nodes(batch.take(np.flatnonzero(~is_edge)), names[NODES])
                self._add_edges(batch.take(np.flatnonzero(is_edge)), names[EDGES])
            else:
                ((side, name),) = names.items()
                for part in by_kind(batch, side, self._builder.integer_spaces):
                    (self._add_nodes if side == NODES else self._add_edges)(part, name)
            advance(len(rows))

    def finish(self) -> None:
        """Add the values that were held back."""
        self._texts.finish()

    def _name_for(self, table: Table, side: str) -> str:
        """The labels that all nodes of the table get, with `:` between them, or the type of edges that have none."""
        header, name = table.header, table.given_name or ""
        if side == NODES and table.given_name is None and not header.with_role(NODES, "label"):
            name = label_from(table.stem, next((column.space for column in header.with_role(NODES, "id")), ""))
        elif side == EDGES and not name and not header.with_role(EDGES, "type"):
            name = type_from(table.stem, self._labels | {column.space for column in header.columns[EDGES]})
        if side == NODES:
            self._labels.update(name.split(":"))
        return name

    def _add_nodes(self, batch: Batch, labels: str) -> None:
        columns = batch.table.header.with_role(NODES, "id")
        if columns:
            space, ids = columns[0].space, self._ids(batch, columns)
            self._has_points[space] = self._has_points.get(space) or _has_points(ids)
            self._all_points[space] = self._all_points.get(space, True) and _has_points(ids, pc.all)
            if len(ids) and str(ids[-1]).casefold() in _TOTALS:
                self._builder.note(
                    f"{batch.rows.place(-1)}: the row {str(ids[-1])!r} became a node; delete it if it is a sum"
                )
        else:
            self._builder.note(
                f"{batch.table.source} has no :ID column, so its nodes were numbered and can have no edges"
            )
            self._numbered += len(batch.rows)
            space, ids = _UNNAMED_SPACE, pa.array(np.arange(self._numbered - len(batch.rows), self._numbered))
        owners = self._builder.add_nodes(batch.rows, space, ids, self._label_sets(batch, labels))
        self._add_properties(batch, NODES, owners, self._builder.node_values)

    def _add_edges(self, batch: Batch, default_type: str) -> None:
        header, builder = batch.table.header, self._builder
        ends = [header.with_role(EDGES, role) for role in ("source", "target")]

        def type_number(name: str | None) -> int:
            return builder.edge_type(name or default_type) if name or default_type else -1

        texts = [batch.text(column) for column in header.with_role(EDGES, "type")]
        codes, names = distinct(texts[0] if texts else pa.nulls(len(batch.rows), pa.string()))
        types = as_ints([type_number(name) for name in names])[codes]
        spaces, ids = [columns[0].space for columns in ends], [self._ids(batch, columns) for columns in ends]
        kinds = [columns[0].settings.get(DOUBTED_KIND, "") for columns in ends]
        if set(kinds) <= set(header.names) and all(kinds):
            for columns, values, kind in zip(ends, ids, kinds, strict=True):
                self._kinds.see(batch.rows, columns[0].name, values, batch.text(column_named(batch.table, kind)), kinds)
        if header.dialect == "plain":
            builder.labelled_spaces.update(spaces)
        is_typed = batch.table.delimiter is None and all(is_text(values.type) for values in ids)
        builder.text_ids |= is_typed and not builder.integer_spaces and not any(map(_has_points, ids))
        self._add_properties(batch, EDGES, builder.add_edges(batch.rows, spaces, ids, types), builder.edge_values)

    def _ids(self, batch: Batch, columns: Sequence[Column]) -> pa.Array:
        if len(columns) > 1:
            return batch.joined_ids(columns)
        column, ids = columns[0], batch.ids(columns[0])
        if ESCAPED_IDS in column.settings:
            ids = replace_matching(ids, f"^{ESCAPED}", unescape_name)
        if column.role != "id" and self._has_points.get(column.space) is False and _has_points(ids):
            ids = pc.replace_substring_regex(ids, r"^(-?\d+)\.0$", r"\1")  # as pandas writes a key that may be null
        elif column.role != "id" and self._all_points.get(column.space):
            ids = pc.replace_substring_regex(ids.cast(pa.large_string()), r"^(-?\d+)$", r"\1.0")
        kind = self._id_kind(column)
        if kind == "string":
            return ids.cast(pa.large_string())
        if kind == "integer" and is_text(ids.type):
            return read_integers(Cells(column.name, ids, batch.rows.error), None)
        if is_text(ids.type) and column.role != "id" and self._builder.integer_spaces.get(column.space):
            with suppress(pa.ArrowInvalid):  # then some id names no node, which the builder reports
                return pc.ascii_trim_whitespace(ids).cast(pa.int64())
        return ids

    def _id_kind(self, column: Column) -> str | None:
        if column.kind or (column.role != "id" and column.space in self._builder.integer_spaces):
            return column.kind
        return self._options.id_type

    def _label_sets(self, batch: Batch, given: str) -> Ints:
        codes: AnyInts = np.zeros(len(batch.rows), np.int32)
        lists = [[label for label in given.split(":") if label]]
        for column in batch.table.header.with_role(NODES, "label"):
            more_codes, more = batch.label_lists(column)
            pairs, codes = np.unique(codes.astype(np.int64) * len(more) + more_codes, return_inverse=True)
            lists = [lists[pair // len(more)] + more[pair % len(more)] for pair in pairs.tolist()]
        return as_ints([self._builder.label_set(labels) for labels in lists])[codes]

    def _add_properties(self, batch: Batch, side: str, owners: Ints, sink: PropertyPieces) -> None:
        if owners.min(initial=0) < 0:
            batch, owners = batch.take(np.flatnonzero(owners >= 0)), owners[owners >= 0]
        table = batch.table
        for column in table.header.columns[side]:
            name, values = column.key, batch.arrays[column.position]
            if name is None or values.null_count == len(values):
                continue
            are_cells = table.delimiter is not None and TYPED not in column.settings
            if column.role == "id" and are_cells and not column.kind:
                column = replace(column, kind=self._id_kind(column))
            if are_cells or (column.kind and is_text(values.type)):
                self._texts.add(table, column, sink, batch.rows, owners, values)
            else:
                for key, kind, positions, found in arrow_pieces(name, values, batch.rows.error, self._builder.note):
                    sink.add(key, kind, owners[positions], found)


def _has_points(ids: pa.Array, quantifier: Callable[[pa.Array], pa.Scalar] = pc.any) -> bool:
    return is_text(ids.type) and bool(quantifier(pc.ends_with(ids, ".0")).as_py())


def _key_columns(header: Header, side: str) -> str:
    roles = ("id",) if side == NODES else ("source", "target")
    return " -> ".join("+".join(column.name for column in header.with_role(side, role)) for role in roles)
