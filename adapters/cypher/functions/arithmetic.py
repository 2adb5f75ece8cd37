"""Cypher's arithmetic operators: on single values that are not null, and on whole columns."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ....grammar_engine.base import buffers
from ....grammar_engine.values.kinds import SCALAR_KINDS, Duration
from ....grammar_engine.values.text import format_value
from ..values.alike import by_alike_rows
from ..values.assemble import Piece, as_lists, from_arrow, join_lists
from ..values.columns import Column, Constant, Numbers, either
from ..values.compare import NUMERIC, as_list
from ..values.scalars import LARGEST, SMALLEST, EvaluationError, checked, described, type_of
from ..values.sizes import require_text
from ..values.temporal import TEMPORAL_KINDS, add_duration, scale_duration
from .rules import Rule, numbers_in
from .temporal_columns import scaled, shifted
from .text_columns import arrow_argument

T = TypeVar("T")
_PLAIN: dict[str, Callable[[Any, Any], Any]] = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def calculate(symbol: str, left: Any, right: Any) -> Any:
    """`left symbol right`, for one of + - * / % ^ ||"""
    kinds = type_of(left), type_of(right)
    if kinds[0] in NUMERIC and kinds[1] in NUMERIC and symbol != "||":
        return _on_integers(symbol, left, right) if kinds == ("integer",) * 2 else _on_floats(symbol, left, right)
    if symbol == "+" and "list" in kinds:
        return as_list(left) + as_list(right)
    if symbol == "+" and "string" in kinds and all(_has_text(value) for value in (left, right)):
        return format_value(left) + format_value(right)
    if symbol == "||" and kinds in (("string",) * 2, ("list",) * 2):
        return left + right
    if type(left) is Duration and symbol in "+*" and type(right) is not Duration:
        left, right = right, left
    if type(right) is Duration and symbol in "+-" and type_of(left) in (*TEMPORAL_KINDS, "duration"):
        return add_duration(left, right, 1 if symbol == "+" else -1)
    if type(right) is Duration and symbol == "*" and type_of(left) in NUMERIC:
        return scale_duration(right, operator.mul, left)
    if type(left) is Duration and symbol == "/" and kinds[1] in NUMERIC:
        return scale_duration(left, operator.truediv, _divisor(right))
    raise EvaluationError(f"{symbol} does not apply to {described(kinds[0])} and {described(kinds[1])}")


def result_type(symbol: str, left: str | None, right: str | None) -> str | None:
    """The type of `left symbol right` where it is known. Raises EvaluationError where it can have none."""
    if left not in _SAMPLES or right not in _SAMPLES:
        return None
    return type_of(calculate(symbol, _SAMPLES[left], _SAMPLES[right]))


def _has_text(value: Any) -> bool:
    return SCALAR_KINDS.get(type(value)) not in (None, "bytes", "vector")


def _divisor(number: T) -> T:
    if not number:
        raise EvaluationError("division by zero")
    return number


def _on_integers(symbol: str, left: int, right: int) -> int | float:
    if symbol in _PLAIN:
        return checked(_PLAIN[symbol](left, right))
    if symbol == "^":
        return _on_floats(symbol, left, right)
    quotient, remainder = divmod(abs(left), abs(_divisor(right)))
    if symbol == "%":
        return remainder if left >= 0 else -remainder
    return -quotient if (left < 0) != (right < 0) else SMALLEST if quotient > LARGEST else quotient


def _on_floats(symbol: str, left: float, right: float) -> float:
    if symbol == "/" and type(right) is int:
        _divisor(right)
    return float(_float_operation(symbol, np.float64(left), np.float64(right)))


def _float_operation(symbol: str, left: Any, right: Any) -> Any:
    with np.errstate(all="ignore"):
        if symbol == "^":  # unlike C, Java leaves 1 to the power of NaN or infinity undefined
            return np.where((abs(left) == 1) & ~np.isfinite(right), math.nan, np.power(left, right))
        return (_PLAIN.get(symbol) or (np.true_divide if symbol == "/" else np.fmod))(left, right)


def _calculate_columns(symbol: str, left: Column, right: Column) -> Column | list[Piece] | None:
    kinds = left.kind, right.kind
    if kinds[0] in NUMERIC and kinds[1] in NUMERIC and symbol != "||":
        return _on_number_columns(symbol, left, right)
    if kinds == ("list",) * 2 and symbol == "||" or "list" in kinds and symbol == "+" and "bytes" not in kinds:
        return join_lists([as_lists(left), as_lists(right)])
    if kinds == ("string",) * 2 and symbol == "||" or symbol == "+" and {"string"} <= set(kinds) <= _JOINED_KINDS:
        texts = [arrow_argument(column) for column in (left, right, Constant("", 1))]
        require_text(
            sum(text.nbytes if isinstance(text, pa.Array) else text.as_buffer().size * len(left) for text in texts)
        )
        return from_arrow("string", buffers.call("binary_join_element_wise", *texts))
    if left.kind == "duration" != right.kind and symbol in "+*":
        left, right = right, left
    if symbol == "*" and right.kind == "duration" and left.kind in NUMERIC:
        return by_alike_rows(partial(scaled, operator.mul), right, left)
    if symbol == "/" and left.kind == "duration" and right.kind in NUMERIC:
        return by_alike_rows(partial(scaled, operator.truediv), left, right)
    if symbol in "+-" and right.kind == "duration":
        return by_alike_rows(partial(shifted, 1 if symbol == "+" else -1), left, right)
    return None


def _on_number_columns(symbol: str, left: Column, right: Column) -> Column | None:
    first, second, nulls = numbers_in(left), numbers_in(right), either(left.nulls(), right.nulls())
    on_integers = left.kind == right.kind == "integer" and symbol != "^"
    if right.kind == "integer" and (symbol == "/" or symbol == "%" and on_integers):
        second = second if nulls is None else np.where(nulls, 1, second)
        _divisor(np.all(second) or not len(left))
    if not on_integers:
        floats = _float_operation(symbol, np.asarray(first, np.float64), np.asarray(second, np.float64))
        return Numbers(floats, nulls)
    bounds = [abs(column.value) if isinstance(column, Constant) else column.bound for column in (left, right)]  # type: ignore[attr-defined]
    bound = bounds[0] * bounds[1] if symbol == "*" else sum(bounds) if symbol in "+-" else bounds[0]
    if bound > LARGEST:
        if symbol not in _PLAIN:
            return None
        estimates = np.abs(_float_operation(symbol, np.asarray(first, np.float64), np.asarray(second, np.float64)))
        if estimates.max(initial=0, where=True if nulls is None else ~nulls) >= 2.0**62:
            return None  # near enough to overflow for the exact rule to decide
    if symbol in _PLAIN:
        return Numbers(_PLAIN[symbol](first, second), nulls, bound if bound <= LARGEST else None)
    remainder = np.fmod(first, second)
    return Numbers(remainder if symbol == "%" else (first - remainder) // second, nulls, bound)


_JOINED_KINDS = {"string", "boolean", *NUMERIC, *TEMPORAL_KINDS, "duration", "point"}
_SAMPLES: dict[str | None, Any] = {"integer": 1, "float": 1.0, "string": "", "boolean": True, "list": [], "map": {}}

ARITHMETIC = {
    symbol: Rule(partial(calculate, symbol), partial(_calculate_columns, symbol))
    for symbol in ("+", "-", "*", "/", "%", "^", "||")
}
