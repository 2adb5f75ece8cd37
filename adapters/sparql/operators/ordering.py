"""ORDER BY, and the ranks of terms that it and MIN and MAX compare."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Longs
from ....grammar_engine.base.buffers import call, numpy_of
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.base.weighted_rows import top_rows
from ..expressions.vectors import SURE_DIGITS
from ..solutions import Execution, Given, Operator, Solutions, chunks, collect, concatenate, shown
from ..syntax.algebra import Names
from ..terms import kinds as k
from ..terms.literals import order_key

_ON_COLUMNS = Shortcut("sparql_ranks_on_columns")
_FEW = 32  # so few terms are sorted faster in Python
_TERMS_AT_ONCE = 4096
_SORTED_AT_ONCE = 1 << 15


@dataclass
class Order(Operator):
    inner: Operator
    keys: tuple[tuple[str, bool], ...]
    top: int | None
    names: Names

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        batches = self.inner.solutions(run, given)
        if self.top is None:
            table = self._sorted(run, collect(batches, "ORDER BY"))
        else:
            held: list[Solutions] = []
            for chunk in chunks(batches):
                held = [self._sorted(run, collect([*held, chunk], "ORDER BY"))]
            table = concatenate(held)
        run.note("rows", f"ordered by {shown(name for name, _ in self.keys)}")
        yield table.only(self.names)

    def _sorted(self, run: Execution, table: Solutions) -> Solutions:
        def key_of(place: int, rows: Longs | None) -> Longs:
            run.context.check()
            name, descends = self.keys[place]
            found = ranks(run, table.column(name) if rows is None else table.column(name).take(rows))
            return ~found if descends else found

        return table.take(top_rows(key_of, len(self.keys), self.top)) if table.count > 1 else table


def ranks(run: Execution, numbers: AnyInts) -> Longs:
    """Integers that order as the terms do. Equal values, such as 1 and 1.0, have equal ranks."""
    if not _ON_COLUMNS.allowed or len(numbers) <= _FEW:
        return _scalar_ranks(run, numbers)
    groups, first = group_rows([numbers])
    found = _column_ranks(run, numbers[first]) if len(first) > _FEW else None
    return (_scalar_ranks(run, numbers[first]) if found is None else found)[groups]


def _scalar_ranks(run: Execution, numbers: AnyInts) -> Longs:
    keys: list[tuple[Any, ...]] = []
    for start in range(0, len(numbers), _TERMS_AT_ONCE):
        run.context.check()
        keys += map(order_key, run.terms.terms(numbers[start : start + _TERMS_AT_ONCE]))
    found, rank, last = np.empty(len(keys), np.int64), -1, None
    rows = range(len(keys))
    runs = []
    for start in rows[::_SORTED_AT_ONCE]:
        run.context.check()
        runs.append(sorted(rows[start : start + _SORTED_AT_ONCE], key=keys.__getitem__))
    for row in runs[0] if len(runs) == 1 else heapq.merge(*runs, key=keys.__getitem__):
        if row % _TERMS_AT_ONCE == 0:
            run.context.check()
        rank, last = rank + (keys[row] != last), keys[row]
        found[row] = rank
    return found


def _column_ranks(run: Execution, numbers: AnyInts) -> Longs | None:
    """The ranks of distinct terms, as `order_key` gives them; None where floats might not tell."""
    kinds, values = run.terms.typed(numbers)
    is_valued = (kinds >= k.INTEGER) & (kinds <= k.ZONED)
    if (kinds == k.OTHER).any() or np.isnan(values).any() or _may_tie_wrongly(run, numbers, kinds, values):
        return None
    found = np.zeros(len(numbers), np.int64)
    found[is_valued] = np.unique(values[is_valued], return_inverse=True)[1]
    if len(textual := np.flatnonzero(~is_valued & (kinds != k.UNBOUND))):
        found[textual] = run.terms.text_ranks(numbers[textual])
    tiers = np.searchsorted([k.BLANK, k.IRI, k.INTEGER, k.BOOLEAN, k.DATE, k.STRING], kinds, side="right")
    return np.asarray((tiers << 32) + found)


def _may_tie_wrongly(run: Execution, numbers: AnyInts, kinds: k.Kinds, values: k.Floats) -> bool:
    is_long = (np.abs(values) >= k.EXACT_BELOW) & (kinds != k.FLOAT) & (kinds != k.DOUBLE)
    if len(decimals := np.flatnonzero(kinds == k.DECIMAL)):
        lengths = numpy_of(call("binary_length", run.terms.texts(numbers[decimals])), np.int64)
        is_long[decimals[lengths > SURE_DIGITS]] = True
    if not is_long.any():
        return False
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return bool((counts[which[is_long]] > 1).any())
