"""Integers that stand for the values of a column in all its batches, and from which the values can be had back."""

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.aggregation.batch import NULL
from ....grammar_engine.base.arrays import AnyInts, Longs, as_ints, as_longs
from ....grammar_engine.base.relational import looked_up
from ....grammar_engine.values.pool import DTYPES, RANKED_KINDS, ValuePool, float_keys
from .assemble import column_of, spelled_out, whole_pool
from .columns import Column, Constant, Entities, Mixed, Numbers, Pooled, any_of
from .keys import group

_MOST_LISTED = 1 << 14  # computed strings and dates go through Python, one for each distinct value of a batch
_NEGATIVE_ZERO = -1  # as `float_keys` gives it


class _Coded(NamedTuple):
    form: object
    codes: AnyInts  # arbitrary for null
    decode: Callable[[Longs], Column]


class Coder:
    """Codes of one form, which the first value decides. Several threads may encode at once.

    Equal codes are what DISTINCT takes for one value. If `ordered`, they are int64 in the order of ORDER BY instead,
    with NULL for null.
    """

    def __init__(self, ordered: bool = False) -> None:
        self._ordered, self._lock = ordered, Lock()
        self._form: object = None
        self._decode: Callable[[Longs], Column] = lambda codes: Constant(None, len(codes))
        self._listed: dict[tuple[type, Any], int] = {}

    def encode(self, column: Column) -> AnyInts | None:
        """None for values that have no codes, or none of the form of the earlier ones."""
        column = spelled_out(column) if isinstance(column, Constant) else column
        nulls = column.nulls()
        if nulls is not None and nulls.all():
            return np.full(len(column), NULL)
        coded = self._coded(column)
        if coded is not None:
            with self._lock:
                if self._form is None:
                    self._form, self._decode = coded.form, coded.decode
        codes = coded.codes if coded is not None and coded.form == self._form else self._by_list(column)
        if codes is None:
            return None
        if nulls is not None:
            return np.where(nulls, np.int64(NULL), codes)
        return as_ints(codes) if codes.itemsize < 8 and not self._ordered else as_longs(codes)

    def decode(self, codes: Longs) -> Column:
        return self._decode(codes)

    def _coded(self, column: Column) -> _Coded | None:
        if isinstance(column, Mixed) and isinstance(plain := spelled_out(column), Numbers):
            column = plain
        if isinstance(column, Numbers):
            return self._numbers(column)
        if isinstance(column, Pooled) and column.is_ranked():
            return _Coded(column.pool, looked_up(column.pool.ranking.ranks, column.positions), _Ranked(column.pool))
        if isinstance(column, Entities) and not self._ordered:
            kind, catalog = type(column), column.catalog
            return _Coded((kind, catalog), column.numbers, lambda codes: kind(catalog, as_ints(np.maximum(codes, -1))))
        return None

    def _numbers(self, column: Numbers) -> _Coded | None:
        values = column.values
        if column.kind == "boolean":
            return _Coded("boolean", values.astype(np.int32), lambda codes: Numbers(codes > 0, any_of(codes == NULL)))
        if column.kind == "integer":
            return _Coded("integer", values, _integers) if column.bound < -NULL else None
        codes = float_keys(values)
        # As keys, no NaN is another, and -0.0 is 0.0.
        is_odd = not self._ordered and (np.isnan(values).any() or (codes == _NEGATIVE_ZERO).any())
        return None if is_odd else _Coded("float", codes, _floats)

    def _by_list(self, column: Column) -> AnyInts | None:
        """Numbers strings and temporal values as they come. A pool's ranks so far go on as the first numbers."""
        kinds = {part.kind for part in column.parts} if isinstance(column, Mixed) else {column.kind}
        if self._ordered or not kinds <= RANKED_KINDS - DTYPES.keys():
            return None
        (groups, first), listed = group([column]), self._listed
        with self._lock:
            known = self._form.ranking.distinct if isinstance(self._form, ValuePool) else ()
            if not (known or self._form in (None, "listed")) or len(first) + len(listed or known) > _MOST_LISTED:
                return None
            earlier = whole_pool(known).to_python() if known and not listed else []
            values = earlier + column.take(first).to_python()
            codes = [listed.setdefault((type(value), value), len(listed)) for value in values][len(earlier) :]
            self._form, self._decode = self._form or "listed", partial(_from_list, listed)
        return np.array(codes, np.int32).take(groups)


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
