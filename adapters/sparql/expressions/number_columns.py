"""Arithmetic and the numeric functions, on whole columns.

A decimal of up to 15 digits is computed as an integer and a count of places, both of which a float holds exactly.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....grammar_engine.base.arrays import Longs, Mask
from ..terms import kinds as k
from .functions import FLOATING
from .vectors import SURE_DIGITS, Numeric, Vector

SCALED_BELOW = 10.0**SURE_DIGITS
_POWERS = np.array([float(10**n) for n in range(2 * SURE_DIGITS + 1)])
_EXACT_POWERS = 22


def as_float(values: k.Floats, where: Mask) -> k.Floats:
    """The values, with some rounded to single precision."""
    if not where.any():
        return values
    with np.errstate(over="ignore"):
        return np.where(where, values.astype(np.float32), values)


def _calculated(symbol: str, left: Vector, right: Vector) -> Vector:
    (left_kinds, first), (right_kinds, second) = left.typed, right.typed
    kinds = np.maximum(np.maximum(left_kinds, right_kinds), np.int8(k.DECIMAL if symbol == "/" else k.INTEGER))
    is_number, is_float = k.is_number(left_kinds) & k.is_number(right_kinds), kinds == k.FLOAT
    with np.errstate(all="ignore"):
        values = as_float(FLOATING[symbol](as_float(first, is_float), as_float(second, is_float)), is_float)
        sure = is_number & ((kinds >= k.FLOAT) | (left.is_exact() & right.is_exact()))
        sure &= (kinds != k.INTEGER) | (np.abs(values) < k.EXACT_BELOW)
        if len(rows := np.flatnonzero(sure & (kinds == k.DECIMAL))):
            values[rows], sure[rows] = _decimals(symbol, first[rows], second[rows])
    may_be_temporal = (np.minimum(left_kinds, right_kinds) >= k.DATE) | (kinds == k.OTHER)
    return Numeric(kinds, values, sure, (is_number & ~sure) | may_be_temporal)


def _decimals(symbol: str, left: k.Floats, right: k.Floats) -> tuple[k.Floats, Mask]:
    """The results, and where they are exact."""
    left_places, right_places = places_of(left), places_of(right)
    if symbol != "*":
        left_places = right_places = np.maximum(left_places, right_places)
    left, right = np.rint(left * _POWERS[left_places]), np.rint(right * _POWERS[right_places])
    scaled, places = FLOATING[symbol](left, right), left_places + (right_places if symbol == "*" else 0)
    sure = (np.abs(left) < SCALED_BELOW) & (np.abs(right) < SCALED_BELOW)
    if symbol == "/":
        places = places_of(scaled)
        scaled, whole = np.rint(scaled * _POWERS[places]), left * _POWERS[places]
        sure &= (scaled * right == whole) & (np.abs(whole) < k.EXACT_BELOW)
    return scaled / _POWERS[places], sure & (np.abs(scaled) < SCALED_BELOW) & (places <= _EXACT_POWERS)


def places_of(values: k.Floats) -> Longs:
    """The fewest places after the point that give each float back, up to a bound."""
    places, rows = np.zeros(len(values), np.int64), np.arange(len(values))
    for count in range(SURE_DIGITS):
        is_open = np.rint(values * _POWERS[count]) / _POWERS[count] != values
        rows, values = rows[is_open], values[is_open]
        if not len(rows):
            break
        places[rows] = count + 1
    return places


def _unary(function: Callable[[k.Floats], k.Floats], vector: Vector) -> Vector:
    kinds, values = vector.typed
    is_number, is_exact = k.is_number(kinds), vector.is_exact()
    with np.errstate(all="ignore"):
        return Numeric(kinds, function(values), is_number & is_exact, (is_number & ~is_exact) | (kinds == k.OTHER))


def _is_numeric(vector: Vector) -> Vector:
    kinds = vector.typed.kinds
    unsure = (kinds == k.OTHER) & vector.having(k.has_values)
    return Numeric(k.BOOLEAN, k.is_number(kinds).astype(np.float64), (kinds != k.UNBOUND) & ~unsure, unsure)


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{symbol: partial(_calculated, symbol) for symbol in FLOATING},
    "positive": partial(_unary, np.positive),
    "negative": partial(_unary, np.negative),
    "abs": partial(_unary, np.abs),
    "floor": partial(_unary, np.floor),
    "ceil": partial(_unary, np.ceil),
    "round": partial(
        _unary, lambda values: np.where(values - np.floor(values) >= 0.5, np.ceil(values), np.floor(values))
    ),
    "isnumeric": _is_numeric,
}
