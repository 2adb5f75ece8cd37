"""GROUP BY and the aggregate functions, on weighted rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, as_ints
from ....grammar_engine.base.buffers import call, lists_of, strings_of
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.relational import order_by_group
from ..expressions.formula import Formula
from ..expressions.vectors import Numeric, Stored, Textual
from ..solutions import BATCH, Execution, Given, Operator, Solutions, collect, shown
from ..syntax.algebra import Aggregate, Names
from ..terms import kinds as k
from ..terms.literals import INTEGER
from ..terms.terms import STRING, Term
from .ordering import ranks
from .streams import batches_for
from .sums import GROUP, groups_with, summed


@dataclass
class Counts(Operator):
    """Counts over all solutions. Each has a plan of its own, which needs no rows."""

    plans: dict[str, Operator]
    unique: bool = True

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        counts = {name: Term(str(plan.count(run)), INTEGER) for name, plan in self.plans.items()}
        yield Solutions(1, {name: run.terms.numbers([count]) for name, count in counts.items()})


@dataclass
class Group(Operator):
    inner: Operator
    keys: tuple[str, ...]
    aggregates: Sequence[Aggregate]
    names: Names

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        batches = self.inner.solutions(run, tuple(table.only(frozenset(self.keys)) for table in given))
        keeps_order = any(aggregate.function == "groupconcat" for aggregate in self.aggregates)
        table = collect(batches, "grouping", fold=not keeps_order)
        groups, first = table.groups(self.keys)
        count = len(first) if self.keys else 1
        columns = {key: table.column(key)[first] for key in self.keys}
        for aggregate in self.aggregates:
            run.context.check()
            inputs = {name: table.column(name) for name in aggregate.arguments}
            rows = Solutions(table.count, inputs | {GROUP: groups}, table.weights)
            if count == 1 and aggregate.function in ("sum", "avg"):  # each value is then read once
                rows = rows.only(frozenset(inputs)).folded()
                rows.columns[GROUP] = np.zeros(rows.count, np.int32)
            rows = rows.distinct() if aggregate.distinct else rows
            columns[aggregate.name] = _aggregated(run, aggregate, rows, count)
        run.note("rows", f"{count:,} groups by {shown(self.keys)}")
        yield Solutions(count, columns).only(self.names)


@dataclass
class Subtotals(Operator):
    """Counts and sums of expressions for the groups of each batch, which a Group then adds up.

    The expressions' values never become terms, which would cost more than computing them.
    """

    inner: Operator
    keys: tuple[str, ...]
    totals: dict[str, tuple[str, Formula | None]]  # `rows`, `count` or `sum`, and of what

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        formulas = [formula for _, formula in self.totals.values() if formula]
        for table in batches_for(formulas, self.inner.solutions(run, given)):
            for start in range(0, table.count, BATCH):
                end = min(start + BATCH, table.count)
                yield self._of(run, table if table.count <= BATCH else table.take(np.arange(start, end)))

    def _of(self, run: Execution, table: Solutions) -> Solutions:
        groups, first = table.groups(self.keys)
        columns = {key: table.column(key)[first] for key in self.keys}
        rows = Solutions(table.count, {GROUP: groups}, table.weights)
        for name, (function, formula) in self.totals.items():
            run.context.check()
            vector = formula and formula.vector(run, table)
            if vector and function == "sum":
                columns[name] = summed(run, rows, vector, len(first), False)
            else:
                columns[name] = _counted(run, rows.where(vector.spaces()[1] >= 0) if vector else rows, len(first))
        return Solutions(len(first), columns)


def _aggregated(run: Execution, aggregate: Aggregate, rows: Solutions, count: int) -> AnyInts:
    groups = rows.columns[GROUP]
    if aggregate.function == "rows":
        return _counted(run, rows, count)
    numbers = rows.columns[aggregate.arguments[0]]
    if aggregate.function == "count":
        return _counted(run, rows.where(numbers >= 0), count)
    if aggregate.function in ("sum", "avg"):
        return summed(run, rows, Stored(run.terms, numbers), count, aggregate.function == "avg")
    if aggregate.function == "groupconcat":
        return _concatenated(run, rows, numbers, count, aggregate.separator)
    found, groups, numbers = np.full(count, -1, np.int32), groups[numbers >= 0], numbers[numbers >= 0]
    if aggregate.function != "sample":
        keys, best = ranks(run, numbers) * (1 if aggregate.function == "min" else -1), np.full(count, 2**62)
        np.minimum.at(best, groups, keys)
        groups, numbers = groups[keys == best[groups]], numbers[keys == best[groups]]
    found[groups[::-1]] = numbers[::-1]
    return found


def _counted(run: Execution, rows: Solutions, count: int) -> AnyInts:
    values = rows.weight_by(rows.columns[GROUP], count)
    if values.max(initial=0) >= k.EXACT_BELOW:
        return run.terms.numbers([Term(str(value), INTEGER) for value in values.tolist()])
    return Numeric(k.INTEGER, values.astype(np.float64), np.ones(len(values), np.bool_)).numbers(run.terms)


def _concatenated(run: Execution, rows: Solutions, numbers: AnyInts, count: int, separator: str) -> AnyInts:
    """An unbound value or a blank node, which has no text, spoils its group."""
    groups = rows.columns[GROUP]
    is_spoilt = groups_with(groups, run.terms.typed(numbers).kinds <= k.BLANK, count)
    require_memory(128 * rows.total(), "GROUP_CONCAT")
    if rows.weights is not None:
        groups, numbers = groups.repeat(rows.weights), numbers.repeat(rows.weights)
    run.context.check()
    order, offsets = order_by_group(as_ints(groups), count)
    found, start = np.empty(count, np.int32), 0
    while start < count:
        run.context.check()
        end = min(count, max(start + 1, int(offsets.searchsorted(offsets[start] + 4 * BATCH))))
        texts = run.terms.texts(numbers[order[offsets[start] : offsets[end]]])
        lists = lists_of(offsets[start : end + 1] - offsets[start], texts, is_spoilt[start:end])
        joined = Textual(call("binary_join", lists, strings_of([separator])[0]), STRING, ~is_spoilt[start:end])
        found[start:end], start = joined.numbers(run.terms), end
    return found
