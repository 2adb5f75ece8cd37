"""Recognises by their first rows the plain tables that Gephi, Neo4j Browser and KGX write, and reads them as meant."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ..base.captions import DIRECTIONS, UNDIRECTED, are_captions, caption_note, doubt_note, is_direction_word
from ..base.column_names import find_name, folded
from ..base.header import EDGES, NODES, Column, as_property
from ..base.options import LoadOptions
from ..base.python_values import Note
from ..base.rows import BadRows, Rows
from ..base.table import Table

_QUOTED = re.compile(r'".*"', re.DOTALL)
_NOT_TEXT = re.compile(r"null|true|false|-?[\d.]+([eE][+-]?\d+)?|[\[{(].*[\]})]", re.DOTALL)


def without_browser_quotes(table: Table, options: LoadOptions, note: Note) -> Table:
    """Neo4j Browser writes all text in a second pair of quotes, and `null` for no value."""
    if table.delimiter is None or table.header.dialect != "plain" or options.quote is not None:
        return table
    cells = [cell for row in table.sample() for cell in row if cell]
    if not any(map(_QUOTED.fullmatch, cells)) or not all(
        _QUOTED.fullmatch(one) or _NOT_TEXT.fullmatch(one) for one in cells
    ):
        return table
    kept = set(options.text_columns or ())
    positions = [at for at, name in enumerate(table.header.names) if not {name, "*"} & kept]
    texts = {at for at in positions if any(map(_QUOTED.fullmatch, table.first_values(at)))}
    if not texts:
        return table
    note(f"{table.source}: its text has a second pair of quotes, which was removed; --text-columns '*' keeps it")
    header = table.header
    for side, columns in header.columns.items():
        found = (column for column in columns if column.position in texts and not column.role and not column.kind)
        header = header.with_columns(side, [replace(column, kind="string") for column in found])
    rows = [
        ["" if cell == "null" else cell[1:-1] if _QUOTED.fullmatch(cell) else cell for cell in row]
        for row in table.sample()
    ]
    return replace(table, header=header, batches=partial(_unquoted, table, positions), sample=lambda: rows)


def with_conventions(tables: Sequence[Table], options: LoadOptions, note: Note) -> list[Table]:
    """The tables, with captions and directions as properties, and Biolink's categories as labels."""
    directed = [table for table in tables if options.type_column is None and _direction_column(table)]
    found = []
    for table in tables:
        if any(table is one for one in directed):
            table = _without_directions(table, note)
        elif table.header.dialect == "plain" and NODES in table.header.columns and options.label_column is None:
            table = _with_categories(_without_captions(table, bool(directed), note))
        found.append(table)
    return found


def _unquoted(table: Table, positions: list[int], bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
    for rows, arrays in table.batches(bad_rows):
        for at in positions:
            values = pc.if_else(pc.equal(arrays[at], "null"), pa.scalar(None, arrays[at].type), arrays[at])
            arrays[at] = pc.replace_substring_regex(values, r'(?s)^"(.*)"$', r"\1")
        yield rows, arrays


def _direction_column(table: Table) -> Column | None:
    for column in table.header.with_role(EDGES, "type") if table.header.dialect == "plain" else ():
        values = set(table.first_values(column.position))
        if {value.lower() for value in values} <= DIRECTIONS and any(
            is_direction_word(value, table.header.names) for value in values
        ):
            return column
    return None


def _without_directions(table: Table, note: Note) -> Table:
    """Gephi keeps the type of an edge, if it has one, in the column `Kind`."""
    column = _direction_column(table)
    assert column
    columns, kind = [as_property(column.position, column.name)], find_name(table.header.names, "kind")
    if kind is not None and len(table.first_values(kind)) == len(table.sample()):
        columns.append(Column(kind, table.header.names[kind], "type"))
    else:
        note(f"{table.source}: {column.name!r} holds directions, so it stays a property; --type-column names the types")
    if any(value.lower() != "directed" for value in table.first_values(column.position)):
        note(UNDIRECTED)
    return replace(table, header=table.header.with_columns(EDGES, columns))


def _without_captions(table: Table, is_drawn: bool, note: Note) -> Table:
    names = table.header.names
    for column in table.header.with_role(NODES, "label"):
        values = table.first_values(column.position)
        if folded(column.name) != "label" or not values:
            continue
        ids = [table.first_values(one.position) for one in table.header.with_role(NODES, "id")]
        if are_captions(values, names, is_drawn=is_drawn or {"Id", "Label"} <= set(names)) or [values] == ids:
            note(caption_note(table.source, column.name))
            return replace(table, header=table.header.with_columns(NODES, [as_property(column.position, column.name)]))
        if doubt := doubt_note(table.source, column.name, values, names):
            note(doubt)
    return table


def _with_categories(table: Table) -> Table:
    at = find_name(table.header.names, "category")
    values = [] if at is None or table.header.with_role(NODES, "label") else table.first_values(at)
    if at is None or not values or not all("biolink:" in value for value in values):
        return table
    column = replace(as_property(at, table.header.names[at]), role="label", settings={"delimiter": "|"})
    return replace(table, header=table.header.with_columns(NODES, [column]))
