"""Gives the nodes of each kind an ID space of their own, where a column says of which kind an id is."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ...grammar_engine.base.errors import SourceError
from ..base.column_names import find_name
from ..base.header import EDGES, NODES, Column
from ..base.kinds import DOUBTED_KIND, KIND, kind_name, kind_names
from ..base.names import label_from
from ..base.options import LoadOptions
from ..base.table import Batch, Table, distinct
from .schema import singular_forms


def with_kinds(table: Table, options: LoadOptions) -> Table:
    """A plain table whose ids and ends name the columns of their kinds: the option's, or else likely ones to check."""
    given = options.kind_columns
    if table.header.dialect != "plain" or given == ("none",):
        return table
    if NODES in table.header.columns:
        return _nodes_with_kinds(table) if given else table
    ends, names = [table.header.with_role(EDGES, role)[0] for role in ("source", "target")], table.header.names
    kinds, setting = given, KIND
    if not given or any(find_name(names, name) is None for name in given):
        setting = DOUBTED_KIND
        kinds = None if ends[0].space or ends[1].space else kind_names(names, [end.name for end in ends])
    if not kinds:
        return table
    ends = [replace(end, settings={**end.settings, setting: kind}) for end, kind in zip(ends, kinds, strict=True)]
    return replace(table, header=table.header.with_columns(EDGES, ends))


def by_kind(batch: Batch, side: str, spaces: Collection[str]) -> Iterator[Batch]:
    """The batch in parts that each have one ID space for each id or end. `spaces` are those that have nodes."""
    table = batch.table
    columns = [column for column in table.header.columns[side] if KIND in column.settings]
    if not columns:
        yield batch
        return
    found = [distinct(batch.text(column_named(table, column.settings[KIND]))) for column in columns]
    groups = np.ravel_multi_index([codes for codes, _ in found], [max(len(kinds), 1) for _, kinds in found])
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else ():
        kinds = [(kinds[codes[rows[0]]] or "").strip() for codes, kinds in found]
        kinds = kinds if side == NODES else [_space_of(kind, spaces) for kind in kinds]
        spaced = (replace(column, space=kind) for column, kind in zip(columns, kinds, strict=True))
        yield replace(batch.take(rows), table=replace(table, header=table.header.with_columns(side, spaced)))


def column_named(table: Table, name: str) -> Column:
    """A column by its name, for its values alone."""
    position = find_name(table.header.names, name)
    if position is None:
        raise SourceError(f"has no column {name!r}, which is to hold the kinds of its ids", table.source)
    return Column(position, name)


def _nodes_with_kinds(table: Table) -> Table:
    """A node's kind is its label: from a column, or else from the table's name."""
    (key, *_), names = table.header.with_role(NODES, "id"), table.header.names
    named = (table.given_name or "").partition(":")[0] or label_from(table.stem, "")
    labels = [] if table.given_name else table.header.with_role(NODES, "label")
    if not labels and not named and (name := kind_name(names, key.name)):
        labels = [Column(names.index(name), name, "label", name)]
    key = replace(key, settings={**key.settings, KIND: labels[0].name}) if labels else replace(key, space=named)
    return replace(table, header=table.header.with_columns(NODES, [key, *labels]))


def _space_of(kind: str, spaces: Collection[str]) -> str:
    """`city` is the kind of the nodes in `Cities.csv`."""
    alike = (space for space in spaces if {*singular_forms(space)} & {*singular_forms(kind)})
    return kind if kind in spaces else next(alike, kind)
