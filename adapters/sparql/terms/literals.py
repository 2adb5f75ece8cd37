"""The values of literals, and how SPARQL compares and orders terms. The vectorised paths must agree with this."""

import math
import re
from decimal import Context, Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ....grammar_engine.base.caches import cached
from .durations import DURATION_FORMS, Duration, compare_durations, parse_duration
from .moments import MOMENT_FORMS, Moment, compare_moments, parse_moment
from .terms import BLANK, IRI, STRING, XSD, Term

INTEGER, DECIMAL, FLOAT, DOUBLE, BOOLEAN, DATE, DATETIME = (
    f"^^{XSD}{name}" for name in ("integer", "decimal", "float", "double", "boolean", "date", "dateTime")
)
TRUE, FALSE = Term("true", BOOLEAN), Term("false", BOOLEAN)
NUMERIC = (INTEGER, DECIMAL, FLOAT, DOUBLE)
"""In the order of promotion. A number's rank is its type's place here."""

_INTEGERS: dict[str, tuple[float, float]] = {
    "integer": (-math.inf, math.inf),
    "nonNegativeInteger": (0, math.inf),
    "positiveInteger": (1, math.inf),
    "nonPositiveInteger": (-math.inf, 0),
    "negativeInteger": (-math.inf, -1),
}
for _name, _bits in (("byte", 8), ("short", 16), ("int", 32), ("long", 64)):
    _INTEGERS[_name] = (-(2 ** (_bits - 1)), 2 ** (_bits - 1) - 1)
    _INTEGERS[f"unsigned{_name.title()}"] = (0, 2**_bits - 1)
INTEGER_RANGES = {f"^^{XSD}{name}": bounds for name, bounds in _INTEGERS.items()}
RANKS = dict.fromkeys(INTEGER_RANGES, 0) | {space: rank for rank, space in enumerate(NUMERIC)}

_DIGITS = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_FLOATING = rf"{_DIGITS}(?:[eE][+-]?[0-9]+)?|[+-]?INF|NaN"
NUMBER_FORMS = (r"[+-]?[0-9]+", _DIGITS, _FLOATING, _FLOATING)
EXACT = Context(prec=1000, traps=[])
"""Integers and decimals are computed in this context, never in the thread's own, which is the caller's."""


class EvaluationError(Exception):
    """SPARQL's type error: a FILTER drops the solution, and a BIND leaves its variable unbound."""


class Number(NamedTuple):
    rank: int
    value: Any  # a Decimal up to rank 1, else a float


Value: TypeAlias = Number | Moment | Duration | bool | str


@cached(4096, size_of=lambda term: len(term.text))
def value_of(term: Term) -> Value | None:
    """What a literal stands for; None for other terms, unknown datatypes, tagged and ill-formed literals."""
    text, space = term
    if space == STRING:
        return text
    if space == BOOLEAN:
        return {"true": True, "1": True, "false": False, "0": False}.get(text)
    if space in MOMENT_FORMS:
        return parse_moment(text, space)
    if space in DURATION_FORMS:
        return parse_duration(text, space)
    rank = RANKS.get(space)
    if rank is None or not re.fullmatch(NUMBER_FORMS[rank], text):
        return None
    if rank == 0 and not INTEGER_RANGES[space][0] <= int(Decimal(text)) <= INTEGER_RANGES[space][1]:
        return None
    return Number(rank, Decimal(text) if rank < 2 else promoted(float(text), rank))


def number_of(term: Term) -> Number:
    value = value_of(term)
    if not isinstance(value, Number):
        raise EvaluationError
    return value


def promoted(value: Any, rank: int) -> Any:
    """A number's value as the type of that rank holds it."""
    if rank != 2:
        return value if rank < 2 else float(value)
    with np.errstate(over="ignore"):
        return float(np.float32(float(value)))


def number_term(rank: int, value: Any) -> Term:
    """A computed number, spelled as XPath casts it to a string."""
    if rank < 2:
        return Term(format(EXACT.normalize(value), "f") if value else "0", NUMERIC[rank])
    value = promoted(value, rank)
    if not math.isfinite(value):
        return Term("NaN" if math.isnan(value) else "INF" if value > 0 else "-INF", NUMERIC[rank])
    scalar = np.float32(value) if rank == 2 else np.float64(value)
    if value == 0 or 1e-6 <= abs(value) < 1e15:
        return Term(np.format_float_positional(scalar, trim="-"), NUMERIC[rank])
    text = np.format_float_scientific(scalar, trim="0", exp_digits=1)
    return Term(text.replace("e+", "e").upper(), NUMERIC[rank])


def boolean(holds: bool) -> Term:
    return TRUE if holds else FALSE


def is_literal(term: Term) -> bool:
    return term.space not in (IRI, BLANK)


def truth_of(term: Term) -> bool:
    """The effective boolean value."""
    value = value_of(term)
    if isinstance(value, Number):
        return bool(value.value) and value.value == value.value
    if term.space == STRING or term.space.startswith("@"):
        return bool(term.text)
    if term.space == BOOLEAN or term.space in RANKS:
        return bool(value)
    raise EvaluationError


def equal(left: Term, right: Term) -> bool:
    """SPARQL's `=`. Two different literals of which one has no known value might be equal, which is an error."""
    first, second = value_of(left), value_of(right)
    if isinstance(first, Duration) and isinstance(second, Duration):
        return (first.months, first.seconds) == (second.months, second.seconds)
    if first is not None and second is not None:
        return _family(first) == _family(second) and compare(left, right) == 0
    if left != right and left.space.startswith("^^") and right.space.startswith("^^"):
        raise EvaluationError
    return left == right


def compare(left: Term, right: Term) -> float:
    """Negative, zero or positive as `left` is less than, equal to or greater than `right`; NaN beside a NaN."""
    first: Any = value_of(left)
    second: Any = value_of(right)
    if left.space.startswith("@") and left.space == right.space:
        first, second = left.text, right.text
    if first is None or second is None or _family(first) != _family(second):
        raise EvaluationError
    if isinstance(first, Moment | Duration):
        order = compare_moments(first, second) if isinstance(first, Moment) else compare_durations(first, second)
        if order is None:
            raise EvaluationError
        return order
    if isinstance(first, Number):
        rank = max(first.rank, second.rank)
        first, second = promoted(first.value, rank), promoted(second.value, rank)
    return -1 if first < second else 1 if first > second else 0 if first == second else math.nan


def order_key(term: Term | None) -> tuple[Any, ...]:
    """For ORDER BY: unbound, blank nodes, IRIs, numbers, booleans, dates and times, durations, the rest by text."""
    if term is None:
        return (0,)
    value = value_of(term)
    if isinstance(value, Number) and value.value == value.value:
        # Comparing a float with a Decimal signals in the caller's context; the exact value only settles ties.
        return (3, float(value.value), value.value if value.rank < 2 else Decimal(repr(value.value), EXACT))
    if isinstance(value, Moment):
        return (5, float(value.instant), value.instant)
    if isinstance(value, Duration):
        return (6, float(length := value.length()), length)
    if isinstance(value, bool):
        return (4, value)
    return ({BLANK: 1, IRI: 2}.get(term.space, 7), term.text, term.space)


def _family(value: Value) -> object:
    return value.space if isinstance(value, Moment) else type(value)
