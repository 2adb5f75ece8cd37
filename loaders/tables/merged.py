"""Makes one node of all rows with the same id, or one edge of all rows with the same ends and type."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..base.builder import is_present
from ..base.header import Column, Header
from ..base.rows import BadRows, Rows
from ..base.table import Batch, Table


def merged(tables: Sequence[Table]) -> Table:
    """One table for several of one side. Each property has the last value that a row gives it.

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
                parts.append(pa.table({name: _values(batch, column) for name, column in found}))
        if not parts:
            return
        whole = pa.concat_tables(parts, promote_options="default")
        keys = [name for name, column in columns.items() if column.role not in ("", "label")]
        first, last = _groups(whole, keys)
        if len(tables) == 1:
            rows = Rows(source, np.concatenate([np.asarray(one.numbers) for one in places])[first], places[0].unit)
        else:
            rows = Rows(source, first + 1, "row")
        yield (
            rows,
            [
                whole[name].take(last[name]).combine_chunks() if name in last else pa.nulls(len(rows))
                for name in columns
            ],
        )

    moved = tuple(replace(column, position=position) for position, column in enumerate(columns.values()))
    header = Header("plain", tuple(column.name for column in moved), {side: moved})
    return replace(tables[0], source=source, header=header, batches=batches, sample=list)


def _by_meaning(table: Table, side: str) -> dict[str, Column]:
    """The columns under names that say what they give, so that those of different tables line up."""
    columns = enumerate(table.header.columns[side])
    return {f"{column.role} {at}" if column.role else f"={column.key}": column for at, column in columns}


def _values(batch: Batch, column: Column) -> pa.Array:
    return batch.ids(column) if column.role not in ("", "label") else batch.arrays[column.position]


def _groups(whole: pa.Table, keys: list[str]) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """The first row of each group, in their order, and for each column the last row that has a value."""
    numbers = np.arange(len(whole))
    filled = {
        f"last {name}": pa.array(numbers, mask=~is_present(whole[name].combine_chunks())) for name in whole.column_names
    }
    table = pa.table({name: whole[name] for name in keys} | filled | {"first": numbers})
    groups = table.group_by(keys, use_threads=False).aggregate([("first", "min"), *((name, "max") for name in filled)])
    groups = groups.sort_by("first_min")
    return groups["first_min"].to_numpy(), {name: groups[f"last {name}_max"] for name in whole.column_names}
