"""Sorts whole columns of terms into the kinds that SPARQL tells apart, with a float for each value."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....grammar_engine.base.arrays import Longs, Mask
from ....grammar_engine.base.buffers import numpy_of, take
from ....grammar_engine.graph.plain import Ids
from . import literals, terms

UNBOUND, BLANK, IRI, INTEGER, DECIMAL, FLOAT, DOUBLE, BOOLEAN, DATE, LOCAL, ZONED, STRING, TAGGED, OTHER = range(14)
"""LOCAL and ZONED are dateTimes. OTHER is all that only the scalar code can judge: ill-formed and rare literals."""

EXACT_BELOW = 2.0**53
"""A float holds each integer of a smaller size exactly."""

TIME_TYPES = {DATE: pa.date32(), LOCAL: pa.timestamp("us"), ZONED: pa.timestamp("us", "UTC")}

Kinds = NDArray[np.int8]
Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

_DAY = r"(?:[1-9]\d{3}|0[1-9]\d\d)-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])"
_DAY_AND_TIME = _DAY + r"T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?"
_TIME_FORMS = {
    literals.DATE: {DATE: _DAY},
    literals.DATETIME: {LOCAL: _DAY_AND_TIME, ZONED: _DAY_AND_TIME + r"(?:Z|[+-](?:0\d|1[0-3]):[0-5]\d|[+-]14:00)"},
}
_BY_SPACE = {terms.IRI: IRI, terms.BLANK: BLANK, terms.STRING: STRING}


class Typed(NamedTuple):
    """Each term's kind and value. Values are rounded: unequal ones order their terms, equal ones prove nothing."""

    kinds: Kinds
    values: Floats


def has_values(space: str) -> bool:
    """Whether the literals of a space can be numbers, booleans or dates."""
    return space in literals.RANKS or space in _TIME_FORMS or space == literals.BOOLEAN


def is_number(kinds: Kinds) -> Mask:
    return (kinds >= INTEGER) & (kinds <= DOUBLE)


def classify(ids: Ids) -> Typed:
    """The kind and value of each term."""
    by_space = [TAGGED if space.startswith("@") else _BY_SPACE.get(space, OTHER) for space in ids.spaces]
    kinds, values = np.array(by_space, np.int8)[ids.space], np.zeros(len(ids.space))
    for number, space in enumerate(ids.spaces):
        if not has_values(space) or not len(rows := np.flatnonzero(ids.space == number)):
            continue
        texts = take(ids.values, rows)
        for kind, form in _forms(space).items():
            fitting = np.flatnonzero(numpy_of(pc.match_substring_regex(texts, f"^(?:{form})$"), np.bool_))
            if kind in TIME_TYPES:
                fitting = fitting[_is_real_day(take(texts, fitting))]
            found = _values(take(texts, fitting), kind)
            valid = _is_in_range(found, space)
            kinds[rows[fitting[valid]]], values[rows[fitting[valid]]] = kind, found[valid]
    return Typed(kinds, values)


def _digits_at(texts: pa.Array, start: int, end: int) -> Longs:
    """The number that stands at these places of each text."""
    return numpy_of(pc.utf8_slice_codeunits(texts, start, end).cast(pa.int64()), np.int64)


def _forms(space: str) -> dict[int, str]:
    if space in literals.RANKS:
        return {INTEGER + literals.RANKS[space]: literals.NUMBER_FORMS[literals.RANKS[space]]}
    return _TIME_FORMS.get(space, {BOOLEAN: "true|false|0|1"})


def _values(texts: pa.Array, kind: int) -> Floats:
    if kind == BOOLEAN:
        return numpy_of(texts.cast(pa.bool_()), np.bool_).astype(np.float64)
    if kind in TIME_TYPES:
        ticks = texts.cast(TIME_TYPES[ZONED if kind == ZONED else LOCAL])
        return numpy_of(ticks, np.int64).astype(np.float64)
    values: Floats = numpy_of(texts.cast(pa.float64()), np.float64)
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(np.float64) if kind == FLOAT else values


def _is_in_range(values: Floats, space: str) -> Mask:
    if space not in literals.INTEGER_RANGES:
        return np.ones(len(values), np.bool_)
    bounds = literals.INTEGER_RANGES[space]  # a value that rounds to a large bound is left to the scalar code
    low, high = (bound if abs(bound) < EXACT_BELOW else math.nextafter(bound, 0) for bound in bounds)
    return (values >= low) & (values <= high)


def _is_real_day(texts: pa.Array) -> Mask:
    year, month, day = _digits_at(texts, 0, 4), _digits_at(texts, 5, 7), _digits_at(texts, 8, 10)
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    length = (first + 1).astype("datetime64[D]") - first.astype("datetime64[D]")
    return np.asarray(day <= length.astype(np.int64))
