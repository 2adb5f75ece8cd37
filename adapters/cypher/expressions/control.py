"""The expressions that decide what is evaluated on which rows: AND, OR, CASE, coalesce and the loops over lists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Longs, Mask, offsets_of
from ....grammar_engine.base.errors import QueryError, QueryTimeoutError
from ....grammar_engine.base.switches import Shortcut
from ..functions.predicates import count_by_row
from ..values.assemble import Piece, as_lists, merge, spelled_out
from ..values.columns import Column, Lists, Numbers, any_of, either
from ..values.compare import NUMERIC
from ..values.frame import Evaluator, Execution, Frame

_SUM = Shortcut("cypher_reduce_as_sum")

T = TypeVar("T")
Truth = tuple[Mask, Mask | None]
"""Where a condition is true, and where it is null."""


@dataclass(frozen=True, slots=True)
class Branch(Generic[T]):
    """An expression that may be evaluated on only some rows."""

    evaluate: Callable[[Frame, Execution], T]
    variables: frozenset[str]

    def on(self, frame: Frame, rows: AnyInts, run: Execution) -> T:
        """Its result for `rows`, which ascend and do not repeat."""
        return self.evaluate(frame if len(rows) == frame.count else frame.only(self.variables).take(rows), run)

    def inside(self, frame: Frame, rows: AnyInts, bound: dict[str, Column], run: Execution) -> T:
        """Its result for `rows`, with some more variables that have a value for each of them."""
        outer = frame.only(self.variables - bound.keys()).take(rows)
        return self.evaluate(Frame(outer.columns | bound, len(rows)), run)


def negation(operand: Branch[Truth]) -> Evaluator:
    def evaluate(frame: Frame, run: Execution) -> Column:
        holds, nulls = operand.evaluate(frame, run)
        return Numbers(~holds, nulls)

    return evaluate


def exclusive_or(operands: Sequence[Branch[Truth]]) -> Evaluator:
    def evaluate(frame: Frame, run: Execution) -> Column:
        odd, unknown = np.zeros(frame.count, np.bool_), None
        for operand in operands:
            holds, nulls = operand.evaluate(frame, run)
            odd, unknown = odd ^ holds, either(unknown, nulls)
        return Numbers(odd, unknown)

    return evaluate


def junction(operands: Sequence[Branch[Truth]], costly: Sequence[bool], decisive: bool) -> Evaluator:
    """OR, which true decides, or AND, which false decides. A row that is decided raises no error, as in Neo4j."""
    cheap = [operand for operand, is_costly in zip(operands, costly, strict=True) if not is_costly]
    last = [operand for operand, is_costly in zip(operands, costly, strict=True) if is_costly]

    def deciding(holds: Mask, nulls: Mask | None) -> Mask:
        return holds if decisive else ~holds if nulls is None else ~(holds | nulls)

    def evaluate(frame: Frame, run: Execution) -> Column:
        decided, unknown, failed = np.zeros(frame.count, np.bool_), None, []
        for operand in cheap:
            try:
                holds, nulls = operand.evaluate(frame, run)
            except QueryTimeoutError:
                raise
            except QueryError as error:
                failed.append(operand)
                failure = error
            else:
                decided |= deciding(holds, nulls)
                unknown = either(unknown, nulls)
        if failed and not last and frame.count and not decided.any():
            raise failure
        pending = last + failed
        while pending and len(rows := (~decided).nonzero()[0]):
            holds, nulls = _first_to_succeed(pending, frame, rows, run)
            decided[rows] = deciding(holds, nulls)
            if nulls is not None:
                unknown = np.zeros(frame.count, np.bool_) if unknown is None else unknown.copy()
                unknown[rows] |= nulls
        return Numbers(decided if decisive else ~decided, None if unknown is None else any_of(unknown & ~decided))

    return evaluate


def _first_to_succeed(pending: list[Branch[Truth]], frame: Frame, rows: Longs, run: Execution) -> Truth:
    """The result of an operand that can be evaluated on `rows`, which is then no longer pending."""
    run.context.check()
    errors = []
    for place, operand in enumerate(pending):
        try:
            found = operand.on(frame, rows, run)
        except QueryTimeoutError:
            raise
        except QueryError as error:
            errors.append(error)
        else:
            del pending[place]
            return found
    raise errors[0]


def case(tests: Sequence[Branch[Truth]], results: Sequence[Branch[Column]]) -> Evaluator:
    """The result that goes with the first test that holds, or else the last one."""

    def evaluate(frame: Frame, run: Execution) -> Column:
        rows, pieces = np.arange(frame.count), list[Piece]()
        for test, result in zip([*tests, None], results, strict=True):
            if not len(rows):
                break
            holds = np.ones(len(rows), np.bool_) if test is None else test.on(frame, rows, run)[0]
            chosen, rows = rows[holds], rows[~holds]
            if len(chosen):
                pieces.append((chosen, result.on(frame, chosen, run)))
        return merge(pieces, frame.count)

    return evaluate


def binding(name: str, value: Evaluator, body: Evaluator) -> Evaluator:
    """`body`, with one more variable."""
    return lambda frame, run: body(Frame(frame.columns | {name: value(frame, run)}, frame.count), run)


def coalesce(operands: Sequence[Branch[Column]]) -> Evaluator:
    def evaluate(frame: Frame, run: Execution) -> Column:
        rows, pieces = np.arange(frame.count), list[Piece]()
        for operand in operands:
            values = operand.on(frame, rows, run)
            nulls = values.nulls()
            if nulls is None or not nulls.any():
                return merge([*pieces, (rows, values)], frame.count)
            present = (~nulls).nonzero()[0]
            if len(present):
                pieces.append((rows.take(present), values.take(present)))
            rows = rows[nulls]
        return merge(pieces, frame.count)

    return evaluate


def comprehension(variable: str, source: Evaluator, where: Branch[Truth] | None, result: Branch[Column]) -> Evaluator:
    def evaluate(frame: Frame, run: Execution) -> Column:
        run.context.check()
        lists = as_lists(source(frame, run))
        items, rows = lists.flat(), lists.rows()
        if where is not None:
            kept = where.inside(frame, rows, {variable: items}, run)[0].nonzero()[0]
            items, rows = items.take(kept), rows.take(kept)
        offsets = offsets_of(np.bincount(rows, minlength=frame.count))
        return Lists.of(offsets, result.inside(frame, rows, {variable: items}, run), lists.nulls())

    return evaluate


def quantifier(kind: str, variable: str, source: Evaluator, where: Branch[Truth]) -> Evaluator:
    """`all`, `any`, `none` or `single`."""

    def stepwise(frame: Frame, lists: Lists, run: Execution) -> tuple[Longs, Longs]:
        """Item by item, stopping where the answer is known, so that a later item raises no error."""
        hits, unknown = np.zeros((2, frame.count), np.int64)
        rows, place = lists.lengths.nonzero()[0], 0
        while len(rows):
            run.context.check()
            holds, nulls = where.inside(frame, rows, {variable: lists.items.take(lists.starts[rows] + place)}, run)
            hits[rows] += holds
            unknown[rows] += False if nulls is None else nulls
            place += 1
            known = hits[rows] + unknown[rows] < place if kind == "all" else hits[rows] > (kind == "single")
            rows = rows[~known & (lists.lengths[rows] > place)]
        return hits, unknown

    def evaluate(frame: Frame, run: Execution) -> Column:
        run.context.check()
        lists = as_lists(source(frame, run))
        try:
            items, rows = lists.flat(), lists.rows()
            hits, unknown = (
                count_by_row(rows, found, frame.count) for found in where.inside(frame, rows, {variable: items}, run)
            )
        except QueryError:
            hits, unknown = stepwise(frame, lists, run)
        decided = hits + unknown < lists.lengths if kind == "all" else hits > (kind == "single")
        holds = hits == 1 if kind == "single" else decided if kind == "any" else ~decided
        return Numbers(holds, either(lists.nulls(), any_of((unknown > 0) & ~decided)))

    return evaluate


def fold(
    accumulator: str,
    initial: Evaluator,
    variable: str,
    source: Evaluator,
    step: Branch[Column],
    term: Branch[Column] | None = None,
) -> Evaluator:
    """`reduce`: all rows take their first step together, then their second, until their lists end.

    Where the step only adds a `term` to the accumulator, numbers are summed in one pass.
    """

    def evaluate(frame: Frame, run: Execution) -> Column:
        lists = as_lists(source(frame, run))
        rows, values, pieces, place = np.arange(frame.count), initial(frame, run), list[Piece](), 0
        if term is not None and values.kind in NUMERIC and _SUM.allowed:
            owners = lists.rows()
            if (sums := _sums(values, owners, term.inside(frame, owners, {variable: lists.flat()}, run))) is not None:
                return Numbers(sums, lists.nulls())
        while len(rows):
            run.context.check()
            goes_on = lists.lengths.take(rows) > place
            if not goes_on.all():
                pieces.append((rows[~goes_on], values.take((~goes_on).nonzero()[0])))
                rows, values = rows[goes_on], values.take(goes_on.nonzero()[0])
            if len(rows):
                item = lists.items.take(lists.starts.take(rows) + place)
                values = step.inside(frame, rows, {accumulator: values, variable: item}, run)
            place += 1
        results, nulls = merge(pieces, frame.count), lists.nulls()
        return results if nulls is None else results.without(nulls)

    return evaluate


def _sums(starts: Column, rows: AnyInts, terms: Column) -> Any:
    """Each row's start plus its terms, added in their order. None where null, another type or overflow may come."""
    starts, terms = spelled_out(starts), spelled_out(terms)
    if not (isinstance(starts, Numbers) and isinstance(terms, Numbers)) or terms.kind not in (starts.kind, "integer"):
        return None
    if starts.nulls() is not None or terms.nulls() is not None:
        return None
    if starts.kind == "integer" and sum(np.abs(c.values.astype(np.float64)).sum() for c in (starts, terms)) >= 2.0**62:
        return None
    totals = starts.values.copy()
    with np.errstate(all="ignore"):
        np.add.at(totals, rows, terms.values.astype(totals.dtype, copy=False))
    return totals
