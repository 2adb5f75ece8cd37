"""Splits rows so that a function on whole columns meets no null, one zone, one coordinate system and fixed options."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np

from ....grammar_engine.base.relational import group_rows, order_by_group
from ....grammar_engine.values.calendar_columns import UnusualError
from .assemble import Piece
from .columns import Column, Constant, Maps, Pooled, either
from .keys import group_keys

_MOST_GROUPS, _ROWS_PER_GROUP = 8, 32  # smaller groups than this are quicker row by row


def by_alike_rows(
    function: Callable[..., Column | list[Piece] | None], *columns: Column, fixed: Collection[int] = ()
) -> list[Piece] | None:
    """The function's results for the rows that it takes. The columns at the places `fixed` reach it as constants."""
    nulls = None
    for column in _with_fields(columns):
        nulls = either(nulls, column.nulls())
    rows = np.arange(len(columns[0])) if nulls is None else np.flatnonzero(~nulls)
    if not len(rows):
        return None
    if nulls is not None:
        columns = tuple(column.take(rows) for column in columns)
    keys = [key for column in _with_fields(columns) for key in _varieties(column)]
    keys += [key for place in fixed for key in group_keys(columns[place])]
    groups: list[Any] = [slice(None)]
    if keys:
        numbers, first = group_rows(keys)
        if len(first) > _MOST_GROUPS + len(rows) // _ROWS_PER_GROUP:
            return None
        order, offsets = order_by_group(numbers, len(first))
        groups = np.split(order, offsets[1:-1]) if len(first) > 1 else groups
    pieces: list[Piece] = []
    for group in groups:
        arguments = [column.take(group) if len(groups) > 1 else column for column in columns]
        for place in fixed:
            arguments[place] = Constant(first_value(arguments[place]), len(arguments[place]))
        with suppress(UnusualError):
            found = function(*arguments)
            if isinstance(found, list):
                pieces += [(rows[group].take(some), piece) for some, piece in found]
            elif found is not None:
                pieces.append((rows[group], found))
    return pieces


def first_value(column: Column) -> Any:
    return column.value if isinstance(column, Constant) else column.take(np.zeros(1, np.intp)).to_python()[0]


def _with_fields(columns: Collection[Column]) -> list[Column]:
    return [*columns, *(field for column in columns if isinstance(column, Maps) for field in column.fields.values())]


def _varieties(column: Column) -> list[Any]:
    if not isinstance(column, Pooled):
        return []
    if column.kind == "point":
        return [column.pool.fields["srid"].take(column.positions)]
    return [column.pool.zones.ranking.ranks.take(column.positions)] if column.pool.zones else []
