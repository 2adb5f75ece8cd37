"""Applies an operator or function to columns: whole where it has a way to, else once for each distinct input."""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.relational import group_rows
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, column_of, merge, spelled_out
from ..values.columns import Column, Constant, Entities, Mixed, Numbers, Pooled, either
from ..values.frame import Execution
from ..values.scalars import EvaluationError, described
from ..values.sizes import require_value, shallow_size

_FEW_ROWS = 16
_ROWS_PER_CHECK = 1024
_ROWS_PER_SAMPLE = 16

Types = Collection[str] | None
"""The types that a parameter takes; None for all."""


class Rule(NamedTuple):
    """What an operator or function does. `scalar` defines it, and `columnar` must give the same answers."""

    scalar: Callable[..., Any]
    columnar: Callable[..., Column | list[Piece] | None] | None = None
    """Takes columns that are not mixed and not all constant. It may leave all rows, or some, to `scalar`."""
    sees_nulls: bool = False  # otherwise a null argument gives null, and `scalar` is not asked
    takes: Sequence[Types] = ()  # any other type is an error, which neither function has to check for
    name: str = ""  # for that error


def apply(rule: Rule, columns: Sequence[Column], run: Execution) -> Column:
    """The rule's result for each row of one or more columns."""
    constants = []
    for place, column in enumerate(columns):
        if type(column) is Constant:
            if column.value is None and not rule.sees_nulls:
                return column
            constants.append(column.value)
        elif type(column) is Mixed:
            return _part_by_part(rule, columns, place, column, run)
    is_constant = len(constants) == len(columns)
    if is_constant and not len(columns[0]):
        return Constant(None, 0)
    if rule.takes and _refused(rule, [column.kind for column in columns]):
        return _per_distinct_row(rule, columns, run)
    if is_constant:
        value = rule.scalar(*constants)
        require_value(shallow_size(value))
        return Constant(value, len(columns[0]))
    found = rule.columnar(*columns) if rule.columnar else None
    if found is None:
        return _per_distinct_row(rule, columns, run)
    return _completed(found, rule, columns, run) if isinstance(found, list) else found


def applied(rule: Rule, *columns: Column) -> Column:
    """`apply` for a rule that another is built on."""
    return apply(rule, columns, Execution({}, running_query()))


def with_options(scalar: Callable[..., Any], function: Callable[..., Column | list[Piece] | None]) -> Rule:
    """For a function that takes all but its first argument only as constants."""

    def columnar(subject: Column, *options: Column) -> Column | list[Piece] | None:
        if all(isinstance(option, Constant) for option in options):
            return function(subject, *options)
        return by_alike_rows(function, spelled_out(subject), *options, fixed=range(1, len(options) + 1))

    return Rule(scalar, columnar)


def numbers_in(column: Column) -> Any:
    """A column of numbers or booleans as an operand for numpy."""
    if isinstance(column, Constant):
        return column.value
    assert isinstance(column, Numbers)
    return column.values


def _part_by_part(rule: Rule, columns: Sequence[Column], place: int, mixed: Mixed, run: Execution) -> Column:
    pieces, nulls = mixed.pieces(), mixed.nulls()
    if rule.sees_nulls and nulls is not None:
        pieces.append((nulls.nonzero()[0], Constant(None, int(nulls.sum()))))
    results = []
    for rows, piece in pieces:
        arguments = [piece if other == place else column.take(rows) for other, column in enumerate(columns)]
        results.append((rows, apply(rule, arguments, run)))
    return merge(results, len(mixed))


def _completed(pieces: list[Piece], rule: Rule, columns: Sequence[Column], run: Execution) -> Column:
    left_over = np.ones(len(columns[0]), np.bool_)
    for rows, _ in pieces:
        left_over[rows] = False
    for column in () if rule.sees_nulls else columns:
        if (nulls := column.nulls()) is not None:
            left_over &= ~nulls
    if len(rows := left_over.nonzero()[0]):
        pieces = [*pieces, (rows, _per_distinct_row(rule, [column.take(rows) for column in columns], run))]
    return merge(pieces, len(left_over))


def _per_distinct_row(rule: Rule, columns: Sequence[Column], run: Execution) -> Column:
    """No column is mixed, so types are checked once, and the loop over rows is `map`'s own."""
    count, masks = len(columns[0]), [column.nulls() for column in columns]
    nulls = reduce(either, masks)
    if nulls is not None and not rule.sees_nulls and nulls.any():
        rows = (~nulls).nonzero()[0]
        return merge([(rows, _per_distinct_row(rule, [column.take(rows) for column in columns], run))], count)
    if not count:
        return Constant(None, 0)
    null_kinds = ["null" if mask is not None and mask.any() else None for mask in masks]
    kinds = [None if mask is not None and mask.all() else c.kind for c, mask in zip(columns, masks, strict=True)]
    if kind := _refused(rule, kinds) or _refused(rule, null_kinds):
        raise EvaluationError(f"{rule.name}() does not take {described(kind)}")
    groups = None
    if count > _FEW_ROWS and (keys := _identity_keys(columns)):
        groups, first = group_rows(keys)
        columns = [column.take(first) for column in columns]
    pending, results = map(rule.scalar, *[column.to_python() for column in columns]), list[Any]()
    size = 0
    while (done := len(results)) < len(columns[0]):
        run.context.check()
        results += islice(pending, min(done + 1, _ROWS_PER_CHECK))
        sample = results[done::_ROWS_PER_SAMPLE]
        size += (len(results) - done) * sum(map(shallow_size, sample)) // len(sample)
        require_value(size)
    return column_of(results) if groups is None else column_of(results).take(groups)


def _refused(rule: Rule, kinds: Sequence[str | None]) -> str | None:
    for kind, allowed in zip(kinds, rule.takes, strict=False):
        if kind is not None and allowed is not None and kind not in allowed:
            return kind
    return None


def _identity_keys(columns: Sequence[Column]) -> list[AnyInts]:
    """Keys that are equal only for rows that nothing can tell apart; none where that is costly to find out."""
    keys: list[Any] = []
    for column in columns:
        if isinstance(column, Numbers):
            keys.append(column.values.view(np.int64) if column.kind == "float" else column.values)
        elif isinstance(column, Entities):
            keys.append(column.numbers)
        elif isinstance(column, Pooled):
            keys.append(column.ranks() if column.is_ranked() else column.positions)
        elif not isinstance(column, Constant):
            return []
        if (nulls := column.nulls()) is not None:
            keys.append(nulls)
    return keys
