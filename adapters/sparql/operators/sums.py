"""SUM and AVG. Integers and decimals are summed exactly: in floats where those hold each step, else one by one."""

from decimal import Decimal

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints
from ....grammar_engine.base.relational import group_rows
from ..expressions.functions import calculate
from ..expressions.number_columns import SCALED_BELOW, as_float, places_of
from ..expressions.vectors import SURE_DIGITS, Numeric, Vector
from ..solutions import Execution, Solutions
from ..terms import kinds as k
from ..terms.literals import EXACT, Number, number_term, value_of

GROUP = " group"
"""The column that holds each row's group."""
_VALUE = " value"


def summed(run: Execution, rows: Solutions, vector: Vector, count: int, is_mean: bool) -> Ints:
    """Each group's sum or mean of a vector. Anything that is no number spoils its group."""
    groups, (kinds, values) = rows.columns[GROUP], vector.typed
    found, sizes = np.full(count, -1, np.int32), rows.weight_by(groups, count)
    promoted = np.full(count, k.INTEGER, np.int8)
    np.maximum.at(promoted, groups, kinds)
    is_open = ~groups_with(groups, ~k.is_number(kinds) & (kinds != k.OTHER), count)
    for kind in (k.FLOAT, k.DOUBLE):
        if (chosen := is_open & (promoted == kind)).any():
            sums = _sums(rows, values, count)[chosen]
            floats = as_float(sums / sizes[chosen] if is_mean else sums, np.asarray(kind == k.FLOAT))
            found[chosen] = Numeric(kind, floats, chosen[chosen]).numbers(run.terms)
            is_open &= ~chosen
    places = np.zeros(count, np.int64)
    if (is_decimal := kinds == k.DECIMAL).any():
        needed = np.where(vector.is_exact()[is_decimal], places_of(values[is_decimal]), SURE_DIGITS)
        np.maximum.at(places, groups[is_decimal], needed)
    with np.errstate(all="ignore"):
        scaled = np.rint(values * (10.0**places)[groups])
    is_small = (_sums(rows, np.abs(scaled), count) < SCALED_BELOW) & (places < SURE_DIGITS)
    chosen = is_open & is_small & (promoted <= k.DECIMAL)
    totals = _sums(rows, scaled, count)[chosen].astype(np.int64)
    if is_mean:
        found[chosen] = _means(run, [promoted[chosen], totals, places[chosen], sizes[chosen]])
    elif len(totals):
        found[chosen] = Numeric(promoted[chosen], totals / 10 ** places[chosen], chosen[chosen]).numbers(run.terms)
    if not (is_open & ~chosen).any():
        return found
    numbered = Solutions(rows.count, {GROUP: groups, _VALUE: vector.numbers(run.terms)}, rows.weights)
    rest = _exact_sums(run, numbered.where((is_open & ~chosen)[groups]).folded())
    results = [total and number_term(*_mean(total, int(sizes[group]) * is_mean)) for group, total in rest.items()]
    found[as_ints(list(rest))] = run.terms.numbers(results)
    return found


def groups_with(groups: AnyInts, chosen: Mask, count: int) -> Mask:
    """Which groups have a chosen row."""
    return np.asarray(np.bincount(groups[chosen], minlength=count) > 0)


def _sums(rows: Solutions, values: k.Floats, count: int) -> k.Floats:
    with np.errstate(all="ignore"):
        weighted = values if rows.weights is None else values * rows.weights
    return np.bincount(rows.columns[GROUP], weighted, count).astype(np.float64)


def _means(run: Execution, columns: list[AnyInts]) -> Ints:
    """The term for each kind, total, count of decimal places in that total, and divisor."""
    which, first = group_rows(columns)
    distinct = zip(*(column[first].tolist() for column in columns), strict=True)
    means = []
    for kind, total, places, size in distinct:
        run.context.check()
        means.append(number_term(*_mean(Number(kind - k.INTEGER, EXACT.scaleb(total, -places)), size)))
    return run.terms.numbers(means)[which]


def _exact_sums(run: Execution, rows: Solutions) -> dict[int, Number | None]:
    totals: dict[int, Number | None] = {}
    terms, weights = run.terms.terms(rows.columns[_VALUE]), np.asarray(rows.weights).tolist()
    for group, term, weight in zip(rows.columns[GROUP].tolist(), terms, weights, strict=True):
        run.context.check()
        value, total = term and value_of(term), totals.get(group, Number(0, Decimal(0)))
        if total is None or not isinstance(value, Number):
            totals[group] = None
        else:
            totals[group] = calculate("+", total, calculate("*", value, Number(0, Decimal(weight))))
    return totals


def _mean(total: Number, size: int) -> Number:
    """`total` divided by `size`, where that is not 0."""
    return calculate("/", total, Number(0, Decimal(size))) if size else total
