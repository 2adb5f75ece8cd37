"""Builds columns from Python values, pools and other columns, always in the most specific form that holds them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import AnyInts, Ints, as_ints, offsets_of, spread
from ....grammar_engine.base.context import check_query, require_memory
from ....grammar_engine.values.kinds import to_arrow
from ....grammar_engine.values.pool import DTYPES, ValuePool
from ..catalog import Catalog
from .columns import (
    Column,
    Constant,
    Entities,
    Lists,
    Maps,
    Mixed,
    Nodes,
    Numbers,
    Paths,
    Pooled,
    Relationships,
    any_of,
    either,
)
from .scalars import EvaluationError, UnsupportedValueError, described, type_of
from .sizes import computed_pool, nested_size, require_text, require_value

_BYTES_PER_ITEM = 24

Piece = tuple[AnyInts, Column]
"""Some rows of a column, and their values."""


def column_of(values: Sequence[Any]) -> Column:
    """A column of scalar values."""
    classes = set(map(type, values))
    if len(classes) == 1 and (dict not in classes or len(set(map(tuple, values))) == 1):
        return _uniform(values)
    rows_by_form: dict[object, list[int]] = defaultdict(list)
    for row, value in enumerate(values):
        rows_by_form[frozenset(value) if type(value) is dict else type(value)].append(row)
    pieces = [(np.array(rows), _uniform([values[row] for row in rows])) for rows in rows_by_form.values()]
    return merge(pieces, len(values))


def constant(value: list[Any] | dict[str, Any], count: int) -> Constant:
    """A list or a map that was put together from other values. Those are shared, so it may be larger than it looks."""
    require_value(nested_size(value))
    return Constant(value, count)


def from_pool(pool: ValuePool, positions: AnyInts) -> Column:
    """The values at `positions` of a pool of any property kind, and null for -1."""
    if not len(pool):
        return Constant(None, len(positions))
    if pool.kind in DTYPES:
        return Numbers(pool.numbers.take(positions), any_of(positions < 0), pool.bound)
    if pool.kind.endswith("[]"):
        nulls, starts = any_of(positions < 0), pool.offsets.take(positions)
        return Lists(starts, pool.offsets.take(positions + 1) - starts, whole_pool(pool.items), nulls, pool.lasting)
    return Pooled(pool, positions)


def whole_pool(pool: ValuePool) -> Column:
    """Every value of a pool that holds no lists."""
    return Numbers(pool.numbers, None, pool.bound) if pool.kind in DTYPES else Pooled(pool, pool.positions)


def from_arrow(kind: str, values: pa.Array) -> Column:
    """The values of an array of a kind's stored type, which may have nulls."""
    nulls = buffers.nulls_of(values)
    if kind in DTYPES:
        return Numbers(buffers.numpy_of(values, DTYPES[kind]), nulls)
    if nulls is None:
        return from_pool(computed_pool(kind, values), np.arange(len(values)))
    return from_pool(computed_pool(kind, buffers.call("drop_null", values)), np.where(nulls, -1, np.cumsum(~nulls) - 1))


def spelled_out(column: Column) -> Column:
    """The same values in the column class of their type. It stays constant only if null, and mixed only if it must."""
    if isinstance(column, Constant):
        return column if column.value is None else _uniform([column.value]).take(np.zeros(column.count, np.intp))
    if isinstance(column, Mixed):
        return merge([(rows, spelled_out(piece)) for rows, piece in column.pieces()], len(column))
    return column


def concat(columns: Sequence[Column]) -> Column:
    """The rows of one or more columns, one column after the other."""
    filled = [column for column in columns if len(column)] or columns[:1]
    if len(filled) == 1:
        return filled[0]
    filled = [spelled_out(column) if isinstance(column, Constant) else column for column in filled]
    if len(set(map(_form, filled))) == 1 and not isinstance(filled[0], Mixed):
        return _concat_alike(filled)
    ends = offsets_of(np.array([len(column) for column in filled]))
    return merge([(np.arange(ends[i], ends[i + 1]), column) for i, column in enumerate(filled)], int(ends[-1]))


def merge(pieces: Sequence[Piece], count: int) -> Column:
    """A column of `count` rows from pieces that share no row, each ascending. A row that no piece has is null."""
    if len(pieces) == 1 and len(pieces[0][0]) == count and not isinstance(pieces[0][1], Mixed):
        return pieces[0][1]
    by_form: dict[Hashable, list[Piece]] = defaultdict(list)
    for rows, column in pieces:
        for inner, piece in pieces_of(column):
            by_form[_form(piece)].append((rows.take(inner), piece))
    which, positions, parts = np.full(count, -1, np.int32), np.full(count, -1, np.int64), list[Column]()
    for alike in by_form.values():
        rows = np.concatenate([rows for rows, _ in alike])
        which[rows], positions[rows] = len(parts), np.arange(len(rows))
        parts.append(alike[0][1] if len(alike) == 1 else _concat_alike([piece for _, piece in alike]))
    if not parts:
        return Constant(None, count)
    return parts[0].take_or_null(positions) if len(parts) == 1 else Mixed(parts, which, positions)


def pieces_of(column: Column) -> list[Piece]:
    """A column's values that are not null, in pieces that are neither empty, constant nor mixed."""
    if isinstance(column, Mixed):
        return [(rows, spelled_out(piece)) for rows, piece in column.pieces()]
    nulls = column.nulls()
    rows = np.arange(len(column)) if nulls is None else np.flatnonzero(~nulls)
    return [(rows, spelled_out(column if nulls is None else column.take(rows)))] if len(rows) else []


def entity_numbers(column: Column, expected: type[Entities]) -> Ints:
    """The numbers of the nodes, or the relationships, that a column holds; -1 for null."""
    if isinstance(column, expected) and not column.catalog.is_virtual:
        return column.numbers
    numbers = np.full(len(column), -1, np.int32)
    for rows, piece in pieces_of(column):
        if not isinstance(piece, expected):
            raise EvaluationError(f"expected a {expected.scalar.__name__.lower()}, not {described(piece.kind)}")
        if piece.catalog.is_virtual:
            raise UnsupportedValueError(f"a virtual {piece.kind} is not part of the graph")
        numbers[rows] = piece.numbers
    return numbers


def as_lists(column: Column) -> Lists:
    """A column as the lists that UNWIND and IN see: any other value stands for a list of itself."""
    if isinstance(column, Lists):
        return column
    pieces = [
        (rows, piece if isinstance(piece, Lists) else Lists.of(np.arange(len(rows) + 1), piece))
        for rows, piece in pieces_of(column)
    ]
    merged = merge(pieces, len(column))
    if isinstance(merged, Lists):
        return merged
    return Lists.of(np.zeros(len(column) + 1, np.int64), Constant(None, 0), column.nulls())


def list_of(items: Sequence[Column]) -> Column:
    """`[a, b, c]`, with at least one item."""
    count, width = len(items[0]), len(items)
    constants = [item.value for item in items if isinstance(item, Constant)]
    if len(constants) == width:
        return constant(constants, count)
    by_row = np.arange(count * width).reshape(width, count).T.ravel()
    return Lists.of(np.arange(count + 1) * width, concat(items).take(by_row))


def lists_by_row(rows: AnyInts, items: Column, count: int) -> Lists:
    """For each of `count` rows, the list of the items that belong to it, in their order."""
    if np.any(rows[1:] < rows[:-1]):
        items = items.take(np.argsort(rows, kind="stable"))
    return Lists.of(offsets_of(np.bincount(rows, minlength=count)), items)


def join_lists(columns: Sequence[Lists]) -> Lists:
    """Each row's lists, joined into one; null if one of them is."""
    items = concat([lists.flat() for lists in columns])
    lengths = np.stack([lists.lengths for lists in columns])
    starts = offsets_of(lengths.ravel())[:-1].reshape(lengths.shape)
    nulls = None
    for lists in columns:
        nulls = either(nulls, lists.nulls())
    return Lists.of(offsets_of(lengths.sum(axis=0)), items.take(spread(starts.T.ravel(), lengths.T.ravel())), nulls)


def make_paths(start: Column, steps: Sequence[Column]) -> Column:
    """The paths from `start` along `steps`, each a relationship or a list of them; null if any of these is."""
    start = spelled_out(start)
    if not isinstance(start, Nodes):
        return Constant(None, len(start))
    none = Lists.of(np.zeros(len(start) + 1, np.int64), Constant(None, 0), start.nulls())
    joined = join_lists([none, *map(as_lists, steps)])
    edges, lengths = entity_numbers(joined.flat(), Relationships), joined.lengths
    offsets = offsets_of(lengths)
    # A step leads to whichever end it did not start from, so a running XOR of both ends follows the path.
    source, target = start.catalog.graph.runs.ends_of(edges)
    running = np.bitwise_xor.accumulate(np.concatenate([np.zeros(1, np.int32), source ^ target]))
    nodes = running[spread(offsets[:-1], lengths + 1)] ^ (running[offsets[:-1]] ^ start.numbers).repeat(lengths + 1)
    return Paths(
        Lists.of(offsets_of(lengths + 1), Nodes(start.catalog, as_ints(nodes)), joined.nulls()),
        Lists.of(offsets, Relationships(start.catalog, edges), joined.nulls()),
    )


def _form(column: Column) -> Hashable:
    """Columns of one form can be joined without becoming mixed."""
    return frozenset(column.fields) if isinstance(column, Maps) else column.kind


def _uniform(values: Sequence[Any]) -> Column:
    """A column of one or more values of one form."""
    first = values[0]
    kind = type_of(first)
    if kind in DTYPES:
        return Numbers(np.array(values, DTYPES[kind]))
    if kind == "null":
        return Constant(None, len(values))
    if kind == "list":
        check_query()
        require_memory(_BYTES_PER_ITEM * sum(map(len, values)), "these lists")
        return Lists.of(offsets_of(np.array(list(map(len, values)))), column_of(list(chain.from_iterable(values))))
    if kind == "map":
        check_query()
        return Maps({key: column_of(list(map(itemgetter(key), values))) for key in first}, len(values))
    if kind == "path":
        nodes, steps = ([list(getattr(path, name)) for path in values] for name in ("nodes", "relationships"))
        return Paths(as_lists(_uniform(nodes)), as_lists(_uniform(steps)))
    if kind in ("node", "relationship"):
        entities = Nodes if kind == "node" else Relationships
        return entities(_one_catalog(values), as_ints([value.number for value in values]))
    if kind == "string":
        require_text(sum(map(len, values)))
    array = buffers.strings_of(values) if kind == "string" else to_arrow(kind, list(values))
    return Pooled(computed_pool(kind, array), np.arange(len(values)))


def _one_catalog(holders: Sequence[Any]) -> Catalog:
    catalogs: set[Catalog] = set(map(attrgetter("catalog"), holders))
    if len(catalogs) > 1 and any(catalog.is_virtual for catalog in catalogs):
        raise UnsupportedValueError("virtual nodes or relationships cannot share a column with any others")
    return catalogs.pop()


def _concat_alike(columns: Sequence[Any]) -> Column:
    first, count = columns[0], sum(map(len, columns))
    if isinstance(first, Constant):
        return Constant(None, count)
    if isinstance(first, Entities):
        return type(first)(_one_catalog(columns), np.concatenate([column.numbers for column in columns]))
    if isinstance(first, Pooled):
        if all(column.pool is first.pool for column in columns):
            return Pooled(first.pool, np.concatenate([column.positions for column in columns]))
        return from_arrow(first.kind, pa.concat_arrays([column.to_arrow() for column in columns]))
    if isinstance(first, Paths):
        nodes, steps = ([getattr(column, name) for column in columns] for name in ("nodes", "relationships"))
        return Paths(as_lists(_concat_alike(nodes)), as_lists(_concat_alike(steps)))
    masks, nulls = [column.nulls() for column in columns], None
    if any(mask is not None for mask in masks):
        nulls = np.concatenate(
            [np.zeros(len(c), bool) if m is None else m for c, m in zip(columns, masks, strict=True)]
        )
    if isinstance(first, Numbers):
        return Numbers(np.concatenate([column.values for column in columns]), nulls)
    if isinstance(first, Maps):
        return Maps({key: concat([column.fields[key] for column in columns]) for key in first.fields}, count, nulls)
    return _concat_lists(columns, nulls)


def _concat_lists(columns: Sequence[Lists], nulls: Any) -> Lists:
    """Lists that rows share stay shared, and items that no row uses are left behind."""
    lengths = np.concatenate([column.lengths for column in columns])
    is_stored = all(column.is_stored for column in columns)
    if all(column.items is columns[0].items for column in columns):
        return Lists(np.concatenate([column.starts for column in columns]), lengths, columns[0].items, nulls, is_stored)
    starts, items, filled = [], [], 0
    for column in columns:
        shared = len(column.items) < column.lengths.sum()
        starts.append(filled + (column.starts if shared else offsets_of(column.lengths)[:-1]))
        items.append(column.items if shared else column.flat())
        filled += len(items[-1])
    return Lists(np.concatenate(starts), lengths, concat(items), nulls, is_stored)
