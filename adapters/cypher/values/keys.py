"""Integer keys that stand for values, and the grouping and ordering of rows by them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import MAX_COUNT, AnyInts, Ints, Longs, offsets_of
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.stoppable import stoppable
from ....grammar_engine.base.weighted_rows import top_rows
from ....grammar_engine.values.calendar import DAY, MONTH
from ....grammar_engine.values.pool import RANKED_KINDS, dense_ranks, float_keys
from .assemble import from_arrow, pieces_of
from .columns import Column, Constant, Entities, Lists, Maps, Numbers, Paths, Pooled
from .compare import KIND_ORDER, NUMERIC, order_key
from .identity import ids
from .scalars import LARGEST

_HASHES_PER_COMPARISON = 4  # grouping takes about this much less time than sorting


def group(columns: Sequence[Column]) -> tuple[Ints, Ints]:
    """Each row's group and each group's first row, as DISTINCT sees them: null is null, 1 is 1.0, no NaN is another."""

    def grouped() -> tuple[Ints, Ints]:
        keys = [key for column in columns for key in group_keys(column)]
        return group_rows(keys or [np.zeros(len(columns[0]), np.int32)])

    return stoppable(grouped, len(columns[0]) // _HASHES_PER_COMPARISON)


def order_rows(columns: Sequence[Column], descending: Sequence[bool], limit: int | None = None) -> Longs:
    """The row numbers in a stable order by the columns, cut off after `limit`."""
    if (count := len(columns[0])) < 2:
        return np.arange(count)[:limit]

    def key_of(place: int, rows: Longs | None) -> AnyInts:
        key = sort_key(columns[place] if rows is None else columns[place].take(rows))
        return ~key if descending[place] else key

    return stoppable(lambda: top_rows(key_of, len(columns), limit), count)


def group_keys(column: Column) -> list[Any]:
    """Arrays of integers or booleans that are all equal in two rows just where DISTINCT takes the values for one."""
    if isinstance(column, Entities):
        return [column.numbers]
    if isinstance(column, Constant) or not len(column):
        return []
    keys = _keys(column, ordered=False)
    nulls = column.nulls()
    return keys if nulls is None else [nulls, *[np.where(nulls, 0, key) for key in keys]]


def sort_key(column: Column) -> AnyInts:
    """Integers in the order in which ORDER BY puts the values."""
    if isinstance(column, Constant) or not len(column):
        return np.zeros(len(column), np.int32)
    keys, nulls = _keys(column, ordered=True), column.nulls()
    fills_range = nulls is not None and keys[0].max() == LARGEST  # which is the key of null
    key: AnyInts = keys[0] if len(keys) == 1 and not fills_range else dense_ranks(keys)[0]
    return key if nulls is None else np.where(nulls, np.int64(LARGEST), key)


def comparison_keys(column: Column, ordered: bool) -> Longs:
    """Integers that are equal where the values are, and if `ordered` compare as they do. Only null's is negative."""
    nulls = column.nulls()
    if isinstance(column, Numbers) and column.kind == "integer" and column.bound < MAX_COUNT // 2:
        keys: Longs = column.values + column.bound
    elif isinstance(column, Pooled) and column.is_ranked():
        keys = column.ranks().astype(np.int64)
    else:
        keys = (dense_ranks([sort_key(column)])[0] if ordered else group([column])[0]).astype(np.int64)
    if nulls is not None:
        keys[nulls] = -1
    return keys


def _keys(column: Column, ordered: bool) -> list[Any]:
    """One or more keys, of which the first counts most. They are arbitrary in the null rows."""
    if isinstance(column, Numbers):
        if column.kind == "float":
            return _float_keys(column.values, ordered)
        return [column.values.view(np.int8) if column.kind == "boolean" else column.values]
    if isinstance(column, Pooled):
        return _record_keys(column) if column.kind in ("duration", "point") else [_pooled_key(column, ordered)]
    if isinstance(column, Entities):
        return [ids(column).values if ordered else column.numbers]
    if isinstance(column, Lists):
        return [_list_key(column, ordered)]
    if isinstance(column, Paths):
        first = Lists(column.nodes.starts, np.minimum(column.nodes.lengths, 1), column.nodes.items)
        return [_list_key(first, ordered), _list_key(column.relationships, ordered)]
    if isinstance(column, Maps):
        fields = [column.fields[key] for key in sorted(column.fields)]
        keys = [sort_key(field) for field in fields] if ordered else [key for f in fields for key in group_keys(f)]
        return keys or [np.zeros(len(column), np.int32)]
    return _mixed_keys(column, ordered)


def _float_keys(numbers: Any, ordered: bool) -> list[Any]:
    if ordered:
        return [float_keys(numbers)]
    undefined = numbers != numbers
    apart = [np.where(undefined, np.arange(len(numbers)), -1)] if np.count_nonzero(undefined) else []
    return [np.where(numbers == 0, 0.0, numbers).view(np.int64), *apart]


def _record_keys(column: Pooled) -> list[Any]:
    """`order_key`, for durations or points."""
    fields = {name: field.take(column.positions) for name, field in column.pool.fields.items()}
    if column.kind == "duration":
        months, days = fields["months"], fields["days"]
        return [months * MONTH + days * DAY + fields["seconds"], fields["nanoseconds"], months, days]
    keys = [fields["srid"]]
    for axis in column.pool.values.flatten()[1:]:
        numbers, nulls = buffers.numpy_of(axis, np.float64), buffers.nulls_of(axis)
        keys.append(
            float_keys((numbers if nulls is None else np.where(nulls, 0, numbers)).take(column.positions) + 0.0)
        )
    return keys


def _pooled_key(column: Pooled, ordered: bool) -> AnyInts:
    if column.kind not in RANKED_KINDS:
        keys = [order_key(value) for value in column.to_python()]
        ranks = np.zeros(len(keys), np.int64)
        order = sorted(range(len(keys)), key=keys.__getitem__)
        ranks[order[1:]] = np.cumsum([keys[a] != keys[b] for a, b in zip(order, order[1:], strict=False)])
        return ranks
    if column.is_ranked():
        return column.ranks()
    if len(column.pool) > len(column):
        compact = from_arrow(column.kind, column.to_arrow())
        return _pooled_key(compact, ordered) if isinstance(compact, Pooled) else np.zeros(len(column), np.int32)
    if ordered or column.kind != "string":
        return column.ranks()
    return _codes(column.pool.values).take(column.positions)


def _codes(values: pa.Array) -> Ints:
    return buffers.numpy_of(buffers.call("dictionary_encode", values).indices, np.int32)


def _list_key(lists: Lists, ordered: bool) -> AnyInts:
    """Each list is spelled as bytes, four for each item and most significant first, for Arrow to hash or sort."""
    spans, first = group_rows([lists.starts, lists.lengths])
    lists = lists.take(first)
    items = lists.flat()
    codes = dense_ranks([sort_key(items)])[0] if ordered else group([items])[0]
    data = [None, pa.py_buffer(4 * offsets_of(lists.lengths)), pa.py_buffer(codes.astype(">i4"))]
    spelled = pa.Array.from_buffers(pa.large_binary(), len(lists), data)
    if not ordered:
        return _codes(spelled).take(spans)
    options = buffers.options("Rank", tiebreaker="dense")
    return buffers.numpy_of(buffers.call("rank", spelled, options=options), np.int64).take(spans)


def _mixed_keys(column: Column, ordered: bool) -> list[Any]:
    """The kind first, then the value within it. Integers and floats are one kind."""
    keys = np.zeros((3, len(column)), np.int64)
    by_form: dict[Any, list[tuple[AnyInts, Column]]] = {}
    for rows, piece in pieces_of(column):
        names = sorted(piece.fields) if isinstance(piece, Maps) else []
        by_form.setdefault((KIND_ORDER[piece.kind], len(names), *names), []).append((rows, piece))
    for place, form in enumerate(sorted(by_form)):
        for rows, piece in by_form[form]:
            keys[0, rows] = place
            if isinstance(piece, Numbers) and piece.kind in NUMERIC:
                keys[1, rows], keys[2, rows] = _number_keys(piece, ordered)
            else:
                keys[1, rows] = sort_key(piece) if ordered else group([piece])[0]
    return list(keys)


def _number_keys(numbers: Numbers, ordered: bool) -> tuple[Any, Any]:
    """The nearest float, and how far an integer is from it."""
    floats = numbers.values.astype(np.float64)
    nearest, *apart = _float_keys(floats, ordered)
    if numbers.kind == "float":
        return nearest, apart[0] + 1 if apart else 0
    beyond = floats >= 2.0**63
    return nearest, numbers.values - np.where(beyond, LARGEST, np.where(beyond, 0, floats).astype(np.int64)) - beyond
