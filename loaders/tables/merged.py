"""Makes one node of all rows with the same id, or one edge of all rows with the same ends and type."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrow_values import arrow_pieces, column_of, is_list, unwrapped
from ..base.builder import is_present
from ..base.header import TYPED, Column, Header
from ..base.python_values import Piece
from ..base.rows import BadRows, Rows
from ..base.table import Batch, Table

_TYPED = "typed "  # before the name of a property that does not come as cells of text


def merged(tables: Sequence[Table]) -> Table:
    """One table for several of one side, in any formats. Each property has the last value that a row gives it.

    The columns that are used are held in memory while the table is read.
    """
    (side,) = tables[0].header.columns
    columns: dict[str, Column] = {}
    for table in tables:
        for name, column in _by_meaning(table, side).items():
            columns.setdefault(name, column)
    source = " and ".join(dict.fromkeys(table.source for table in tables))

    def batches(bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
        places, parts = [], []
        for table in tables:
            for rows, arrays in table.batches(bad_rows):
                batch, found = Batch(table, rows, arrays), _by_meaning(table, side).items()
                places.append(rows)
                parts.append({name: _values(batch, column) for name, column in found})
        if not parts:
            return
        whole = {
            name: _joined(column, [part.get(name) for part in parts], places, tables[0].array_delimiter, bad_rows)
            for name, column in columns.items()
        }
        first, last = _groups(whole, [name for name, column in columns.items() if column.role not in ("", "label")])
        for name in (name for name in last if _TYPED + name in last):
            text, typed = last[name], last[_TYPED + name]
            last[name], last[_TYPED + name] = np.where(text > typed, text, -1), np.where(typed > text, typed, -1)
        if len(tables) == 1:
            rows = Rows(source, np.concatenate([np.asarray(one.numbers) for one in places])[first], places[0].unit)
        else:
            rows = Rows(source, first + 1, "row")
        yield rows, [whole[name].take(pa.array(last[name], mask=last[name] < 0)) for name in columns]

    moved = tuple(replace(column, position=position) for position, column in enumerate(columns.values()))
    header = Header("plain", tuple(column.name for column in moved), {side: moved})
    like = max(tables, key=lambda table: (table.delimiter == ";", table.delimiter is not None))
    return replace(like, source=source, header=header, batches=batches, sample=list)


def _by_meaning(table: Table, side: str) -> dict[str, Column]:
    """The columns under names that say what they give, so that those of different tables line up."""
    found = {}
    for at, column in enumerate(table.header.columns[side]):
        if column.role:
            found[f"{column.role} {at}"] = column
        elif table.delimiter:
            found[f"={column.key}"] = column
        else:
            found[f"{_TYPED}={column.key}"] = replace(column, settings={**column.settings, TYPED: ""})
    return found


def _values(batch: Batch, column: Column) -> pa.Array:
    return batch.ids(column) if column.role not in ("", "label") else unwrapped(batch.arrays[column.position])


def _joined(
    column: Column, parts: list[pa.Array | None], places: list[Rows], delimiter: str, bad_rows: BadRows
) -> pa.Array:
    """One column of all batches. Where their types differ, ids and labels become text, and values keep their kinds."""
    found = {at: part for at, part in enumerate(parts) if part is not None and part.null_count < len(part)}
    if len({part.type for part in found.values()}) > 1:
        if not column.role:
            return _mixed(column.key or "", found, places, bad_rows)
        for at, part in found.items():
            listed = pc.binary_join(part.cast(pa.list_(pa.string())), delimiter) if is_list(part.type) else part
            found[at] = listed.cast(pa.large_string())
    arrow = next((part.type for part in found.values()), pa.large_string())
    return pa.concat_arrays(
        [found[at] if at in found else pa.nulls(len(rows), arrow) for at, rows in enumerate(places)]
    )


def _mixed(key: str, parts: dict[int, pa.Array], places: list[Rows], bad_rows: BadRows) -> pa.Array:
    starts = np.cumsum([0, *map(len, places)])
    by_kind: dict[tuple[str, str], list[tuple[np.ndarray, pa.Array]]] = {}
    for at, part in parts.items():
        for name, kind, positions, values in arrow_pieces(key, part, places[at].error, bad_rows.notes.setdefault):
            by_kind.setdefault((name, kind), []).append((np.arange(starts[at], starts[at + 1])[positions], values))
    pieces: list[Piece] = [
        (name, kind, np.concatenate([at for at, _ in found]), pa.concat_arrays([values for _, values in found]))
        for (name, kind), found in by_kind.items()
    ]
    values, is_held = column_of(key, pieces, int(starts[-1])), np.zeros(starts[-1], bool)
    for _, _, positions, _ in pieces:
        is_held[positions] = True
    return values.take(pa.array(np.arange(starts[-1]), mask=~is_held))


def _groups(whole: dict[str, pa.Array], keys: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The first row of each group, in their order, and for each column the last row that has a value, or -1."""
    numbers = np.arange(len(whole[keys[0]]))
    filled = {f"last {name}": np.where(is_present(values), numbers, -1) for name, values in whole.items()}
    table = pa.table({name: whole[name] for name in keys} | filled | {"first": numbers})
    groups = table.group_by(keys, use_threads=False).aggregate([("first", "min"), *((name, "max") for name in filled)])
    groups = groups.sort_by("first_min")
    return groups["first_min"].to_numpy(), {name: groups[f"last {name}_max"].to_numpy() for name in whole}
