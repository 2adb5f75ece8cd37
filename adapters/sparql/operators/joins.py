"""Joins of solution streams. The left side runs first, and its rows restrict the candidates of the right."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Longs, Mask
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.weighted_rows import equal_pairs, weights_product
from ..expressions.formula import Formula
from ..solutions import BATCH, Demand, Execution, Given, Operator, Solutions, chunks, shown
from ..syntax.algebra import Names
from .scan import Scan


@dataclass(frozen=True)
class Partner:
    """The right side of a join: its plan, the variables that both sides may bind, and conditions on a merged row."""

    operator: Operator
    shared: Names
    conditions: Sequence[Formula] = ()
    must_overlap: bool = False  # as in MINUS, where solutions without a common variable do not count

    def merged(self, run: Execution, left: Solutions, given: Given = ()) -> Iterator[tuple[AnyInts, Solutions]]:
        """Each left row merged with each right solution that fits it, and the left row that each came from."""
        for right in self._rights(run, left, given, eager=True):
            for left_rows, right_rows in _compatible(left, right, self.shared, self.must_overlap):
                run.context.check()
                table = _merge(left.take(left_rows), right.take(right_rows))
                for condition in self.conditions:
                    kept = condition.holds(run, table)
                    table, left_rows = table.where(kept), left_rows[kept]
                yield left_rows, table

    def found(self, run: Execution, left: Solutions) -> Mask:
        """Which left rows have a partner."""
        found = np.zeros(left.count, np.bool_)
        if not left.count:
            return found
        if not self.shared and not self.conditions:
            return found | (not self.must_overlap and self.operator.exists(run))
        if self.conditions:
            for rows, _ in self.merged(run, left):
                found[rows] = True
            return found
        for right in self._rights(run, left, (), eager=False):
            ours, theirs = left.column(min(self.shared)), right.column(min(self.shared))
            if len(self.shared) == 1 and min(ours.min(), theirs.min()) >= 0:
                found |= Bitset.of(theirs, int(theirs.max()) + 1).contains(ours)
                continue
            for rows, _ in _compatible(left, right.only(self.shared).distinct(), self.shared, self.must_overlap):
                run.context.check()
                found[rows] = True
        return found

    def _rights(self, run: Execution, left: Solutions, given: Given, eager: bool) -> Iterator[Solutions]:
        bound = {name: column for name in self.shared if (column := left.column(name)).min() >= 0}
        given = (*given, Solutions(left.count, bound)) if bound else given
        return chunks(self.operator.solutions(run, given), eager=eager and left.count < BATCH // 16)


@dataclass
class Join(Operator):
    left: Operator
    right: Partner
    demand: Demand

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for left in chunks(self.left.solutions(run, given), eager=self.demand.limit is not None):
            for _, table in self.right.merged(run, left, given):
                yield table.only(self.demand.names)
            run.note("rows", f"joined {left.count:,} rows on {shown(sorted(self.right.shared))}")


class LeftJoin(Join):
    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for left in chunks(self.left.solutions(run, given), eager=self.demand.limit is not None):
            alone = np.ones(left.count, np.bool_)
            for rows, table in self.right.merged(run, left):
                alone[rows] = False
                yield table.only(self.demand.names)
            run.note("rows", f"OPTIONAL on {shown(sorted(self.right.shared))} for {left.count:,} rows")
            yield left.only(self.demand.names).where(alone)


class Minus(Join):
    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for left in chunks(self.left.solutions(run, given), eager=self.demand.limit is not None):
            kept = ~self.right.found(run, left)
            run.note("rows", f"MINUS on {shown(sorted(self.right.shared))} for {left.count:,} rows")
            yield left.only(self.demand.names).where(kept)


@dataclass
class Feed(Operator):
    """A join whose left side only says which nodes may stand at one variable of a pattern."""

    left: Operator
    right: Scan
    eager: bool

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for left in chunks(self.left.solutions(run, given), eager=self.eager):
            yield from self.right.solutions(run, (*given, left))


def _compatible(
    left: Solutions, right: Solutions, shared: Names, must_overlap: bool
) -> Iterator[tuple[AnyInts, AnyInts]]:
    """Pairs of rows that agree wherever both bind a variable, in batches."""
    rights = _by_bound(right, shared)
    for left_names, left_rows in _by_bound(left, shared):
        ours = left if left_rows is None else left.only(left_names).take(left_rows)
        for right_names, right_rows in rights:
            if must_overlap and not left_names & right_names:
                continue
            theirs = right if right_rows is None else right.only(right_names).take(right_rows)
            keys = [np.concatenate([ours.columns[key], theirs.columns[key]]) for key in left_names & right_names]
            groups, first = group_rows(keys or [np.zeros(ours.count + theirs.count, np.int32)])
            for i, j in equal_pairs(groups, len(first), ours.count):
                yield (i if left_rows is None else left_rows[i]), (j if right_rows is None else right_rows[j])


def _by_bound(table: Solutions, names: Names) -> list[tuple[Names, Longs | None]]:
    """The rows, split by which of `names` they bind. None stands for all rows."""
    present = names.intersection(table.columns)
    gaps = {name: np.minimum(table.columns[name], 0) for name in present if table.columns[name].min() < 0}
    if not gaps:
        return [(present, None)]
    groups, first = Solutions(table.count, gaps).groups(gaps)
    return [
        (present - {name for name, is_gap in gaps.items() if is_gap[row]}, np.flatnonzero(groups == group))
        for group, row in enumerate(first)
    ]


def _merge(left: Solutions, right: Solutions) -> Solutions:
    columns = left.columns | right.columns
    for name in left.columns.keys() & right.columns.keys():
        columns[name] = np.maximum(left.columns[name], right.columns[name])  # they are equal, or one is -1
    return Solutions(left.count, columns, weights_product(left.weights, right.weights))
