"""The XML Schema constructor functions, such as `xsd:integer(?x)`."""

import math
from decimal import ROUND_DOWN, Decimal

from .durations import DURATION_FORMS, Duration
from .literals import (
    BOOLEAN,
    DATE,
    DATETIME,
    EXACT,
    RANKS,
    EvaluationError,
    Number,
    boolean,
    number_term,
    truth_of,
    value_of,
)
from .moments import MOMENT_FORMS, Moment, moment_part
from .terms import BLANK, STRING, Term

CASTS = {space[2:]: space for space in (STRING, BOOLEAN, *RANKS, *MOMENT_FORMS, *DURATION_FORMS)}
"""The space that each constructor's IRI casts to."""


def cast(term: Term, space: str) -> Term:
    """`term` as a literal of another datatype. Raises EvaluationError where XPath has no such cast."""
    value = value_of(term)
    if space == STRING and term.space != BLANK:
        return Term(_canonical(term).text, STRING)
    if isinstance(value, str):
        result = Term(value.strip(" \t\r\n"), space)
    elif isinstance(value, Moment) and space in MOMENT_FORMS:
        result = Term(_moment_text(term.text, value, space), space)
    elif isinstance(value, Duration) and (kept := space in DURATION_FORMS and value._replace(space=space).term()):
        result = kept
    elif isinstance(value, Number | bool) and space == BOOLEAN:
        result = boolean(truth_of(term))
    elif isinstance(value, Number | bool) and space in RANKS:
        result = Term(_number_text(Number(0, Decimal(value)) if isinstance(value, bool) else value, space), space)
    else:
        raise EvaluationError
    if value_of(result) is None:
        raise EvaluationError
    return Term(_canonical(result).text, space)


def _canonical(term: Term) -> Term:
    value = value_of(term)
    if isinstance(value, Duration):
        return value.term() or term
    return number_term(*value) if isinstance(value, Number) else boolean(value) if isinstance(value, bool) else term


def _number_text(number: Number, space: str) -> str:
    rank = RANKS[space]
    if rank >= 2:
        return number_term(rank, number.value).text
    if number.rank >= 2 and not math.isfinite(number.value):
        raise EvaluationError
    exact = Decimal(number_term(*number).text)
    return number_term(rank, exact if rank else exact.to_integral_value(ROUND_DOWN, EXACT)).text


def _moment_text(text: str, moment: Moment, space: str) -> str:
    if space == moment.space:
        return text
    if moment.space not in (DATE, DATETIME):
        raise EvaluationError
    zone = moment.fields.get("zone", "")
    day, _, time = text.removesuffix(zone).partition("T")
    return moment_part(day, "00:00:00" if space == DATETIME else time, space) + zone
