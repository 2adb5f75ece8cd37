"""`IS ::` and `valueType()` on whole columns, which have few different types."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.relational import group_rows
from ..values.assemble import column_of, pieces_of
from ..values.columns import Column, Lists
from ..values.types import Type, exact_type, list_type


def by_type(answer: Callable[[Type], Any], column: Column) -> Column:
    """What `answer` gives for the exact type of each row's value."""
    codes, types = _types(column)
    return column_of(list(map(answer, types))).take(codes)


def _types(column: Column) -> tuple[AnyInts, list[Type]]:
    """For each row, the place of its type in a list."""
    codes, types = np.zeros(len(column), np.int32), [exact_type(None)]
    for rows, piece in pieces_of(column):
        own: Any = 0
        if isinstance(piece, Lists):
            own, found = _list_types(piece)
        elif piece.kind == "bytes":
            own, found = np.array(list(map(bool, piece.to_python()))), [exact_type([]), exact_type([0])]
        else:
            found = [frozenset([piece.kind])]
        codes[rows] = len(types) + own
        types += found
    return codes, types


def _list_types(lists: Lists) -> tuple[AnyInts, list[Type]]:
    item_codes, item_types = _types(lists.flat())
    holds = np.zeros((len(item_types), len(lists)), np.bool_)
    holds[item_codes, lists.rows()] = True
    codes, first = group_rows(list(holds))
    return codes, [list_type(item_types[code] for code in np.flatnonzero(holds[:, row])) for row in first]
