"""Integers that stand for the values of a column in all its batches, and from which the values can be had back."""

from collections.abc import Callable, Hashable
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from ....grammar_engine.aggregation.batch import NULL
from ....grammar_engine.base.arrays import AnyInts, Longs, as_ints, as_longs
from ....grammar_engine.base.relational import looked_up
from ....grammar_engine.values.pool import RANKED_KINDS, ValuePool, float_keys
from .assemble import column_of, spelled_out
from .columns import Column, Constant, Entities, Mixed, Numbers, Pooled, any_of
from .keys import group

_MOST_LISTED = 1 << 14  # computed strings and dates go through Python, one for each distinct value of a batch
_NEGATIVE_ZERO = -1  # as `float_keys` gives it


class Coder:
    """Codes of one form, which the first value decides. Several threads may encode at once.

    Equal codes are what DISTINCT takes for one value. If `ordered`, they are int64 in the order of ORDER BY instead,
    with NULL for null.
    """

    def __init__(self, ordered: bool = False) -> None:
        self._ordered, self._lock = ordered, Lock()
        self._form: Hashable = None
        self._decode: Callable[[Longs], Column] = lambda codes: Constant(None, len(codes))
        self._listed: dict[tuple[type, Any], int] = {}

    def encode(self, column: Column) -> AnyInts | None:
        """None for values that have no codes, or none of the form of the earlier ones."""
        column = spelled_out(column) if isinstance(column, Constant) else column
        nulls = column.nulls()
        if nulls is not None and nulls.all():
            return np.full(len(column), NULL)
        coded = self._coded(column)
        if coded is None:
            return None
        form, codes, decode = coded
        with self._lock:
            if self._form is None:
                self._form, self._decode = form, decode
        if form != self._form:
            return None
        if nulls is not None:
            return np.where(nulls, np.int64(NULL), codes)
        return as_ints(codes) if codes.itemsize < 8 and not self._ordered else as_longs(codes)

    def decode(self, codes: Longs) -> Column:
        return self._decode(codes)

    def _coded(self, column: Column) -> tuple[Hashable, AnyInts, Callable[[Longs], Column]] | None:
        """A form, codes that are arbitrary for null, and the way back."""
        if isinstance(column, Mixed) and isinstance(plain := spelled_out(column), Numbers):
            column = plain
        if isinstance(column, Numbers):
            return self._numbers(column)
        if isinstance(column, Pooled) and column.is_ranked():
            return id(column.pool), looked_up(column.pool.ranking.ranks, column.positions), _Ranked(column.pool)
        if self._ordered:
            return None
        if isinstance(column, Entities):
            kind, catalog = type(column), column.catalog
            return (kind, id(catalog)), column.numbers, lambda codes: kind(catalog, as_ints(np.maximum(codes, -1)))
        kinds = {part.kind for part in column.parts} if isinstance(column, Mixed) else {column.kind}
        return self._by_list(column) if kinds <= RANKED_KINDS - {"integer", "float"} else None

    def _numbers(self, column: Numbers) -> tuple[Hashable, AnyInts, Callable[[Longs], Column]] | None:
        values = column.values
        if column.kind == "boolean":
            return "boolean", values.astype(np.int32), lambda codes: Numbers(codes > 0, any_of(codes == NULL))
        if column.kind == "integer":
            return ("integer", values, _integers) if column.bound < -NULL else None
        codes = float_keys(values)
        # As keys, no NaN is another, and -0.0 is 0.0.
        is_odd = not self._ordered and (np.isnan(values).any() or (codes == _NEGATIVE_ZERO).any())
        return None if is_odd else ("float", codes, _floats)

    def _by_list(self, column: Column) -> tuple[Hashable, AnyInts, Callable[[Longs], Column]] | None:
        groups, first = group([column])
        if len(first) + len(self._listed) > _MOST_LISTED:
            return None
        listed, values = self._listed, column.take(first).to_python()
        with self._lock:
            codes = [listed.setdefault((type(value), value), len(listed)) for value in values]
        return "listed", np.array(codes, np.int32).take(groups), partial(_from_list, listed)


class _Ranked:
    """Turns ranks into positions in their own pool, so that later stages can use its ranking too."""

    def __init__(self, pool: ValuePool) -> None:
        self._pool, self._positions = pool, np.empty(0, np.int32)

    def __call__(self, codes: Longs) -> Column:
        pool, ranks = self._pool, np.maximum(codes, -1)
        if 16 * len(codes) < len(pool.ranking.distinct) or len(pool.ranking.distinct) < _MOST_LISTED < len(pool):
            return Pooled(pool.ranking.distinct, ranks)  # they are few, and a pass over the pool would not pay
        if not len(self._positions):
            positions = np.full(len(pool.ranking.distinct) + 1, -1, np.int32)
            positions[pool.ranking.ranks] = pool.positions
            self._positions = positions
        return Pooled(pool, self._positions.take(ranks))


def _integers(codes: Longs) -> Column:
    nulls = any_of(codes == NULL)
    return Numbers(codes if nulls is None else np.where(nulls, 0, codes), nulls)


def _floats(codes: Longs) -> Column:
    nulls = any_of(codes == NULL)
    codes = codes if nulls is None else np.where(nulls, 0, codes)
    return Numbers((codes ^ (codes >> 63 & np.int64(2**63 - 1))).view(np.float64), nulls)


def _from_list(listed: dict[tuple[type, Any], int], codes: Longs) -> Column:
    return column_of([value for _, value in listed]).take_or_null(np.maximum(codes, -1))
