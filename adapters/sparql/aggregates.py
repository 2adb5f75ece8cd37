"""GROUP BY and the aggregate functions, on weighted rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...grammar_engine.arrays import AnyInts, Ints, Longs, Mask, as_ints
from ...grammar_engine.buffers import call, lists_of, strings_of
from ...grammar_engine.memory import require_memory
from ...grammar_engine.relational import order_by_group
from . import kinds as k
from .algebra import Aggregate, Names
from .formula import number_terms
from .functions import calculate
from .literals import INTEGER, Number, number_term, value_of
from .ordering import ranks
from .solutions import Given, Operator, Run, Solutions, collect, shown
from .terms import STRING, Term

_GROUP = " group"


@dataclass
class Counts(Operator):
    """Counts over all solutions. Each has a plan of its own, which needs no rows."""

    plans: dict[str, Operator]
    unique: bool = True

    def solutions(self, run: Run, given: Given = ()) -> Iterator[Solutions]:
        counts = {name: Term(str(plan.count(run)), INTEGER) for name, plan in self.plans.items()}
        yield Solutions(1, {name: run.terms.numbers([count]) for name, count in counts.items()})


@dataclass
class Group(Operator):
    inner: Operator
    keys: tuple[str, ...]
    aggregates: Sequence[Aggregate]
    names: Names

    def solutions(self, run: Run, given: Given = ()) -> Iterator[Solutions]:
        batches = self.inner.solutions(run, tuple(table.only(frozenset(self.keys)) for table in given))
        keeps_order = any(aggregate.function == "groupconcat" for aggregate in self.aggregates)
        table = collect(batches, "grouping", fold=not keeps_order)
        groups, first = table.groups(self.keys)
        count = len(first) if self.keys else 1
        columns = {key: table.column(key)[first] for key in self.keys}
        for aggregate in self.aggregates:
            run.watch.check()
            inputs = {name: table.column(name) for name in aggregate.arguments}
            rows = Solutions(table.count, inputs | {_GROUP: groups}, table.weights)
            rows = rows.distinct() if aggregate.distinct else rows
            columns[aggregate.name] = _aggregated(run, aggregate, rows, count)
        run.note("rows", f"{count:,} groups by {shown(self.keys)}")
        yield Solutions(count, columns).only(self.names)


def _aggregated(run: Run, aggregate: Aggregate, rows: Solutions, count: int) -> AnyInts:
    groups = rows.columns[_GROUP]
    if aggregate.function == "rows":
        return _integers(run, rows.weight_by(groups, count))
    numbers = rows.columns[aggregate.arguments[0]]
    if aggregate.function == "count":
        bound = rows.where(numbers >= 0)
        return _integers(run, bound.weight_by(bound.columns[_GROUP], count))
    if aggregate.function in ("sum", "avg"):
        return _summed(run, rows, aggregate.arguments[0], count, aggregate.function == "avg")
    if aggregate.function == "groupconcat":
        return _concatenated(run, rows, numbers, count, aggregate.separator)
    found, groups, numbers = np.full(count, -1, np.int32), groups[numbers >= 0], numbers[numbers >= 0]
    if aggregate.function != "sample":
        keys, best = ranks(run, numbers) * (1 if aggregate.function == "min" else -1), np.full(count, 2**62)
        np.minimum.at(best, groups, keys)
        groups, numbers = groups[keys == best[groups]], numbers[keys == best[groups]]
    found[groups[::-1]] = numbers[::-1]
    return found


def _integers(run: Run, values: Longs) -> Ints:
    distinct, which = np.unique(values, return_inverse=True)
    return run.terms.numbers([Term(str(value), INTEGER) for value in distinct.tolist()])[which]


def _groups_with(groups: AnyInts, chosen: Mask, count: int) -> Mask:
    return np.asarray(np.bincount(groups[chosen], minlength=count) > 0)


def _summed(run: Run, rows: Solutions, name: str, count: int, is_mean: bool) -> Ints:
    """Sums of doubles, and of small integers, are made in floats. Anything that is no number spoils its group."""
    groups, (kinds, values) = rows.columns[_GROUP], run.terms.typed(rows.columns[name])
    found, sizes = np.full(count, -1, np.int32), rows.weight_by(groups, count)
    with np.errstate(all="ignore"):
        terms = values if rows.weights is None else values * rows.weights
        sums, bounds = np.bincount(groups, terms, count), np.bincount(groups, np.abs(terms), count)
    is_open = ~_groups_with(groups, ~k.is_number(kinds) & (kinds != k.OTHER), count)
    is_double = (
        is_open & _groups_with(groups, kinds == k.DOUBLE, count) & ~_groups_with(groups, kinds == k.OTHER, count)
    )
    found[is_double] = number_terms(run, k.DOUBLE, sums[is_double] / (sizes[is_double] if is_mean else 1))
    is_whole = is_open & ~_groups_with(groups, kinds != k.INTEGER, count) & (bounds < k.EXACT_BELOW)
    if not is_mean:
        found[is_whole] = _integers(run, sums[is_whole].astype(np.int64))
    totals: dict[int, Number | None] = {}
    if is_mean:
        whole = np.flatnonzero(is_whole)
        totals = {
            group: Number(0, Decimal(int(total))) for group, total in zip(whole.tolist(), sums[whole], strict=True)
        }
    totals |= _exact_sums(run, rows.where((is_open & ~is_double & ~is_whole)[groups]).folded(), name)
    results = [total and (_mean(total, int(sizes[group])) if is_mean else total) for group, total in totals.items()]
    found[as_ints(list(totals))] = run.terms.numbers([result and number_term(*result) for result in results])
    return found


def _exact_sums(run: Run, rows: Solutions, name: str) -> dict[int, Number | None]:
    totals: dict[int, Number | None] = {}
    terms = run.terms.terms(rows.columns[name])
    for group, term, weight in zip(
        rows.columns[_GROUP].tolist(), terms, np.asarray(rows.weights).tolist(), strict=True
    ):
        run.watch.check()
        value, total = term and value_of(term), totals.get(group, Number(0, Decimal(0)))
        if total is None or not isinstance(value, Number):
            totals[group] = None
        else:
            totals[group] = calculate("+", total, calculate("*", value, Number(0, Decimal(weight))))
    return totals


def _mean(total: Number, size: int) -> Number:
    return calculate("/", total, Number(0, Decimal(size))) if size else total


def _concatenated(run: Run, rows: Solutions, numbers: AnyInts, count: int, separator: str) -> Ints:
    """An unbound value or a blank node, which has no text, spoils its group."""
    groups = rows.columns[_GROUP]
    is_spoilt = _groups_with(groups, run.terms.typed(numbers).kinds <= k.BLANK, count)
    require_memory(128 * rows.total(), "GROUP_CONCAT")
    if rows.weights is not None:
        groups, numbers = groups.repeat(rows.weights), numbers.repeat(rows.weights)
    order, offsets = order_by_group(as_ints(groups), count)
    lists = lists_of(offsets, run.terms.texts(numbers[order]), is_spoilt)
    texts = call("binary_join", lists, strings_of([separator])[0]).to_pylist()
    return run.terms.numbers([None if text is None else Term(text, STRING) for text in texts])
