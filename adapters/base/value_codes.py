"""Numbers property values so that equal ones, also in different graphs, get equal numbers."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints, offsets_of
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.properties import Property


def value_codes(columns: Sequence[tuple[Property | None, AnyInts]], *, by_value: bool = False) -> list[Ints]:
    """For each property and its owners, each owner's number, or -1 for no value. Only `by_value` is 1 equal to 1.0."""
    codes = [np.full(len(owners), -1, np.int32) for _, owners in columns]
    by_kind = defaultdict(list)
    for own, (column, owners) in zip(codes, columns, strict=True):
        for part in column.parts if column else ():
            positions = part.positions(owners)
            rows = np.flatnonzero(positions >= 0)
            values = part.values.take(positions[rows])
            if by_value and part.kind == "float":
                numbers = values.to_numpy()
                is_whole = (np.floor(numbers) == numbers) & (np.abs(numbers) < 2.0**63)
                by_kind["integer"].append((own, rows[is_whole], pa.array(numbers[is_whole].astype(np.int64))))
                rows, values = rows[~is_whole], values.filter(~is_whole)
            by_kind[part.kind].append((own, rows, values))
    used = 0
    for pieces in by_kind.values():
        numbers = _codes(pa.concat_arrays([values for _, _, values in pieces])) + used
        used = int(numbers.max(initial=used)) + 1
        for own, rows, _ in pieces:
            own[rows], numbers = numbers[: len(rows)], numbers[len(rows) :]
    return codes


def _codes(values: pa.Array) -> Ints:
    if not len(values):
        return np.empty(0, np.int32)
    if pa.types.is_struct(values.type):
        return group_rows([_codes(field) for field in values.flatten()])[0]
    if pa.types.is_large_list(values.type) or pa.types.is_list(values.type):
        # The numbers of a list's items, seen as one string of bytes, can be numbered like any string.
        offsets = offsets_of(pc.list_value_length(values).fill_null(0).to_numpy()) * 4
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(_codes(values.flatten()))]
        values = pa.Array.from_buffers(pa.large_binary(), len(values), buffers)
    return as_ints(values.dictionary_encode(null_encoding="encode").indices.to_numpy())
