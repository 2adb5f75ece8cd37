"""The ordinary comparisons, arithmetic and string tests, on whole columns.

Each result is either certain or marked UNSURE, and the scalar code then decides that row.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....grammar_engine.base.arrays import AnyInts, Mask
from ....grammar_engine.base.buffers import call, numpy_of, strings_of, take
from ....grammar_engine.graph.plain import Ids
from ..solutions import Run, Solutions
from ..syntax.algebra import Call, Expression
from ..terms import kinds as k
from ..terms import terms
from ..terms.literals import EvaluationError
from ..terms.terms import Term
from . import regexes
from .functions import COMPARISONS, FLOATING
from .text_functions import has_column_form

ERROR, FALSE, TRUE, UNSURE = -1, 0, 1, 2
Truths = k.Kinds
Numbers = Callable[[Expression, Run, Solutions], AnyInts]
"""Gives the term numbers of a variable or a function of text."""

_ARROW_COMPARISONS = {
    "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "=": "equal", "!=": "not_equal"
}  # fmt: skip
_TEXT_TESTS = {"contains": pc.match_substring, "strstarts": pc.starts_with, "strends": pc.ends_with}
_DATE_FIELDS = {"year": (0, 4), "month": (5, 7), "day": (8, 10)}
_CASES = {"lcase": "ascii_lower", "ucase": "ascii_upper"}

NUMERIC = (*FLOATING, *_DATE_FIELDS, "strlen")
"""The functions whose vectors hold numbers."""


class Vector(NamedTuple):
    """An expression's value in each row. The kind UNBOUND stands for an error, and OTHER for "not known here"."""

    kinds: k.Kinds
    values: k.Floats
    texts: Callable[[], pa.Array | pa.Scalar] | None = None
    numbers: Callable[[], AnyInts] | None = None  # the terms themselves, where they are at hand


def truths(test: Call, run: Run, table: Solutions, numbers_of: Numbers) -> Truths | None:
    """The outcome of a comparison or a string test in each row; None where it has no vectorised form."""
    if test.name in COMPARISONS:
        left, right = (vector(argument, run, table, numbers_of) for argument in test.arguments)
        return None if left is None or right is None else _compared(test.name, left, right)
    if test.name not in _TEXT_TESTS and test.name != "regex":
        return None
    subject, *rest = test.arguments
    options = [option.text for option in rest if isinstance(option, Term) and option.space == terms.STRING]
    found = (
        vector(subject, run, table, numbers_of) if len(options) == len(rest) and not isinstance(subject, Term) else None
    )
    if found is None or found.texts is None:
        return None
    try:
        if test.name == "regex":
            holds = regexes.matches(found.texts(), *[*options, ""][:2])
        else:
            holds = _TEXT_TESTS[test.name](found.texts(), options[0])
    except EvaluationError:
        return np.full(table.count, ERROR, np.int8)
    otherwise = np.where(found.kinds == k.OTHER, np.int8(UNSURE), np.int8(ERROR))
    return np.where(_is_text(found.kinds), numpy_of(holds, np.bool_), otherwise)


def vector(expression: Expression, run: Run, table: Solutions, numbers_of: Numbers) -> Vector | None:
    """The values of a variable, a constant, or arithmetic or a string function on those; else None."""
    is_text = isinstance(expression, Call) and expression.name not in (*_CASES, "str") and has_column_form(expression)
    if isinstance(expression, str) or is_text:
        numbers = numbers_of(expression, run, table)
        return Vector(*run.terms.typed(numbers), lambda: run.terms.texts(numbers), lambda: numbers)
    if isinstance(expression, Term):
        (kind, value), count = _typed(expression), table.count
        return Vector(
            np.full(count, kind[0]),
            np.full(count, value[0]),
            lambda: strings_of([expression.text])[0],
            lambda: run.terms.numbers([expression]).repeat(count),
        )
    if not isinstance(expression, Call) or expression.name not in (*NUMERIC, *_CASES, "str"):
        return None
    arguments = [found for part in expression.arguments if (found := vector(part, run, table, numbers_of)) is not None]
    if len(arguments) < len(expression.arguments) or all(isinstance(part, Term) for part in expression.arguments):
        return None
    if expression.name in FLOATING:
        return _calculated(expression.name, *arguments)
    return _of_text(expression.name, arguments[0])


@lru_cache(maxsize=1024)
def _typed(term: Term) -> k.Typed:
    return k.classify(Ids(strings_of([term.text]), (term.space,), np.zeros(1, np.int32)))


def _is_text(kinds: k.Kinds) -> Mask:
    return np.asarray((kinds == k.STRING) | (kinds == k.TAGGED))


def _of_text(name: str, argument: Vector) -> Vector | None:
    if argument.texts is None:
        return None
    kinds, texts = argument.kinds.copy(), argument.texts()
    if name == "str":
        is_known = (kinds > k.BLANK) & ((kinds != k.OTHER) | (argument.numbers is not None))
        kinds[is_known], kinds[kinds == k.BLANK] = k.STRING, k.UNBOUND
        return Vector(kinds, argument.values, lambda: texts)
    if name in _DATE_FIELDS:
        return _date_field(name, kinds, texts)
    is_text = _is_text(kinds)
    kinds[~is_text & (kinds != k.OTHER)] = k.UNBOUND
    if name == "strlen":
        kinds[is_text] = k.INTEGER
        return Vector(kinds, numpy_of(call("utf8_length", texts), np.int64).astype(np.float64))
    kinds[is_text & ~numpy_of(call("string_is_ascii", texts), np.bool_)] = k.OTHER  # Arrow's case rules are simpler
    return Vector(kinds, argument.values, lambda: call(_CASES[name], texts))


def _date_field(name: str, kinds: k.Kinds, texts: pa.Array) -> Vector:
    rows, values = np.flatnonzero((kinds >= k.DATE) & (kinds <= k.ZONED)), np.zeros(len(kinds))
    values[rows] = k.digits_at(take(texts, rows), *_DATE_FIELDS[name])
    kinds[kinds != k.OTHER] = k.UNBOUND
    kinds[rows] = k.INTEGER
    return Vector(kinds, values)


def _calculated(symbol: str, left: Vector, right: Vector) -> Vector:
    with np.errstate(all="ignore"):
        values = FLOATING[symbol](left.values, right.values)
    promoted = np.maximum(left.kinds, right.kinds)
    is_small = np.maximum(np.maximum(np.abs(left.values), np.abs(right.values)), np.abs(values)) < k.EXACT_BELOW
    is_exact = (promoted == k.DOUBLE) | ((promoted == k.INTEGER) & is_small & (symbol != "/"))
    kinds = np.where(is_exact, promoted, np.int8(k.OTHER))
    for side in (left.kinds, right.kinds):
        kinds[~k.is_number(side) & (side != k.OTHER)] = k.UNBOUND
    return Vector(kinds, np.where(promoted == k.INTEGER, values + 0.0, values))  # an integer has no negative zero


def _family(kinds: k.Kinds) -> k.Kinds:
    return np.where(k.is_number(kinds), np.int8(k.INTEGER), kinds)


def _compared(symbol: str, left: Vector, right: Vector) -> Truths:
    is_equality, test = symbol in ("=", "!="), COMPARISONS[symbol]
    family = _family(left.kinds)
    alike = family == _family(right.kinds)
    lower, upper = np.minimum(left.kinds, right.kinds), np.maximum(left.kinds, right.kinds)
    found = np.where(alike, np.int8(UNSURE), np.int8(symbol == "!=" if is_equality else ERROR))
    valued = alike & (family >= k.INTEGER) & (family <= k.ZONED)
    if valued.any():
        first, second = _promoted(left.values, upper), _promoted(right.values, upper)
        is_exact = (upper >= k.FLOAT) | ((upper == k.INTEGER) & (np.abs(first) < k.EXACT_BELOW))
        is_exact &= (upper < k.LOCAL) | (np.abs(first) < k.EXACT_BELOW)
        np.copyto(found, test(first, second), where=valued & (is_exact | (first != second)))
    strings = alike & (family == k.STRING)
    if left.texts and right.texts and strings.any():
        holds = call(_ARROW_COMPARISONS[symbol], left.texts(), right.texts())
        np.copyto(found, holds.as_py() if isinstance(holds, pa.Scalar) else numpy_of(holds, np.bool_), where=strings)
    resources = alike & (family <= k.IRI)
    if not is_equality:
        found[resources] = ERROR
    elif left.numbers and right.numbers and (by_identity := resources | (alike & (family == k.TAGGED))).any():
        np.copyto(found, test(left.numbers(), right.numbers()), where=by_identity)
    found[(upper == k.OTHER) | ((lower == k.LOCAL) & (upper == k.ZONED))] = UNSURE
    found[lower == k.UNBOUND] = ERROR
    return found


def _promoted(values: k.Floats, kinds: k.Kinds) -> k.Floats:
    is_float = kinds == k.FLOAT
    if not is_float.any():
        return values
    with np.errstate(over="ignore"):
        return np.where(is_float, values.astype(np.float32), values)
