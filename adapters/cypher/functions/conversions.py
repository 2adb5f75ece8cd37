"""`toInteger()` and its like, and rounding, with Java's reading of numbers."""

import decimal
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ....grammar_engine.base import buffers
from ....grammar_engine.base.arrays import Mask, offsets_of
from ....grammar_engine.base.context import running_query
from ....grammar_engine.values.kinds import ARROW_TYPES
from ....grammar_engine.values.text import format_value
from ..values.assemble import Piece, from_arrow
from ..values.columns import Column, Constant, Lists, Numbers, Pooled
from ..values.compare import NUMERIC, as_list
from ..values.scalars import LARGEST, SMALLEST, EvaluationError, UnsupportedValueError, type_of, whole_number
from ..values.temporal import TEMPORAL_KINDS
from .rules import Rule, applied
from .text_columns import arrow_argument, matching

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_INTEGER = re.compile(_DECIMAL)
_FLOAT = re.compile(rf"({_DECIMAL})[dDfF]?|([+-]?(?:NaN|Infinity))", re.ASCII)
_HEXADECIMAL = re.compile(r"([+-]?0x(?:[\da-f]+\.?[\da-f]*|\.[\da-f]+)p[+-]?\d{1,3})[df]?", re.ASCII | re.IGNORECASE)
_PLAIN_NUMBERS = {"integer": r"-?\d{1,18}(?:\.\d*)?", "float": r"-?\d{1,99}(?:\.\d+)?(?:[eE][+-]?\d\d?)?"}
_PLAIN_INTEGER, _DIGIT = re.compile(r"-?(?:0|[1-9]\d{0,17})(?:\.\d{1,9})?", re.ASCII), re.compile(r"\d")
# A text that this finds nothing in is certainly not of the type.
_PERHAPS = {
    "integer": r"\A[-+.eE\pN]+\z",
    "float": r"NaN|Infinity|\A[\x00- ]*[-+.0-9][-+.0-9a-fA-FxXpP]*[\x00- ]*\z",
    "boolean": r"(?i)true|false",
}
_CONTROLS = "".join(map(chr, range(33)))
_ROUNDING_MODES = ("UP", "DOWN", "CEILING", "FLOOR", "HALF_UP", "HALF_DOWN", "HALF_EVEN")


def to_integer(value: Any) -> int | None:
    if type(value) is not str:
        return whole_number(value + 0)
    if _reads_more_integers() and not _PLAIN_INTEGER.fullmatch(value) and _DIGIT.search(value):
        raise UnsupportedValueError("toInteger() of an unusual spelling is not supported for this release of Neo4j")
    if not _INTEGER.fullmatch(value):
        return None
    try:
        number = decimal.Decimal(value)
    except decimal.InvalidOperation:  # an exponent beyond all bounds
        return None
    if not SMALLEST <= number <= LARGEST:
        raise EvaluationError(f"{value} does not fit in an integer")
    return int(number)


def _reads_more_integers() -> bool:
    """Releases after 5 also read forms such as ' 1', '1_000' and '0x10'."""
    return (running_query().release or (5,))[0] > 5


def to_float(value: Any) -> float | None:
    if type(value) is not str:
        return float(value)
    text = value.strip(_CONTROLS)
    if found := _FLOAT.fullmatch(text):
        return float(found[1] or found[2])
    return float.fromhex(found[1]) if (found := _HEXADECIMAL.fullmatch(text)) else None


def to_boolean(value: Any) -> bool | None:
    return {"true": True, "false": False}.get(value.strip(_CONTROLS).lower()) if type(value) is str else bool(value)


def convert_column(target: str, column: Column) -> Column | list[Piece] | None:
    """A column as one of CONVERSIONS."""
    if column.kind == target:
        return column
    if target == "string":
        return from_arrow("string", arrow_argument(column)) if column.kind in CONVERSIONS["string"][1] else None
    if not isinstance(column, Numbers):
        return _plain_numbers(target, column) if isinstance(column, Pooled) and column.kind == "string" else None
    if (column.kind, target) == ("float", "integer") and np.all(np.abs(column.values) < 2.0**63):
        return Numbers(column.values.astype(np.int64), column.nulls())
    dtype = {("integer", "float"): np.float64, ("boolean", "integer"): np.int64, ("integer", "boolean"): np.bool_}
    found = dtype.get((column.kind, target))
    return None if found is None else Numbers(column.values.astype(found), column.nulls())


def column_or_null(target: str, column: Column) -> Column | list[Piece] | None:
    return convert_column(target, column) if column.kind in CONVERSIONS[target][1] else Constant(None, len(column))


def each_item(rule: Rule, lists: Column) -> Column | None:
    if not isinstance(lists, Lists):
        return None
    return Lists.of(offsets_of(lists.lengths), applied(rule, lists.flat()), lists.nulls())


def or_null(target: str, value: Any) -> Any:
    """A conversion that gives null for what it cannot convert."""
    convert, takes = CONVERSIONS[target]
    try:
        return convert(value) if type_of(value) in takes else None
    except UnsupportedValueError:
        raise
    except EvaluationError:
        return None


def each_or_null(target: str, values: Any) -> list[Any]:
    return [or_null(target, value) for value in as_list(values)]


def rounded(value: float, precision: float = 0, mode: str | None = None) -> float:
    """`round()`. To whole numbers without a mode, halves go up; otherwise the mode decides, by default HALF_UP."""
    if mode is not None and mode not in _ROUNDING_MODES:
        raise EvaluationError(f"the rounding mode must be one of {', '.join(_ROUNDING_MODES)}")
    if (places := whole_number(precision)) < 0:
        raise EvaluationError("the precision cannot be negative")
    if not math.isfinite(value):
        return value
    if not places and mode is None:
        return float(round_half_up(np.float64(value)))
    exact = decimal.Decimal(repr(float(value)))
    digits = decimal.Context(prec=1000, rounding=f"ROUND_{mode or 'HALF_UP'}")
    return float(exact.quantize(decimal.Decimal(f"1e-{min(places, 400)}"), context=digits)) + 0.0


def rounded_column(column: Column, *options: Column) -> Column | list[Piece] | None:
    """`rounded`, with constant options, for the numbers that have at most 14 digits once they are rounded."""
    values = [option.value for option in options if isinstance(option, Constant)]
    if not isinstance(column, Numbers) or len(values) < len(options):
        return None
    if values in ([], [0]):
        return Numbers(round_half_up(column.values + 0.0), column.nulls())
    places, mode = (*values, "HALF_UP")[:2]
    if type(places) is not int or not 0 <= places <= 14 or mode not in _ROUNDING_MODES:
        return None
    scale, sizes, nulls = 10.0**places, np.abs(column.values + 0.0), column.nulls()
    is_usual = sizes < 1e14 / scale
    rows = np.flatnonzero(is_usual if nulls is None else is_usual & ~nulls)
    sizes, negative = sizes.take(rows), column.values.take(rows) < 0
    # A short decimal is a float's spelling exactly if it converts to that float, and a quotient converts correctly.
    below = np.floor(sizes * scale)
    below += 1.0 * ((below + 1) / scale <= sizes) - (below / scale > sizes)
    half, inexact = (below + 0.5) / scale, below / scale < sizes
    if mode.startswith("HALF"):
        up = (sizes > half) | (sizes == half) & (below % 2 == 1 if mode == "HALF_EVEN" else mode == "HALF_UP")
    else:
        up = inexact & {"UP": True, "DOWN": False, "CEILING": ~negative, "FLOOR": negative}[mode]
    return [(rows, Numbers(np.where(negative, -1.0, 1.0) * (below + up) / scale + 0.0))]


def round_half_up(numbers: Any) -> Any:
    """Java's `Math.round`, which goes through a 64-bit integer."""
    with np.errstate(invalid="ignore"):
        below = np.floor(numbers)
        return np.where(np.isfinite(numbers), np.clip(below + (numbers - below >= 0.5), -(2.0**63), 2.0**63), numbers)


def _plain_numbers(target: str, column: Pooled) -> list[Piece]:
    """The texts that are plainly of the type, and those that are plainly not."""
    texts = column.to_arrow()

    def having(pattern: str) -> Mask:
        found = buffers.call("match_substring_regex", texts, options=buffers.options("MatchSubstring", pattern))
        mask: Mask = buffers.numpy_of(found, np.bool_) & (column.positions >= 0)
        return mask

    usual, perhaps = _PLAIN_NUMBERS.get(target, "true|false"), _PERHAPS[target]
    if target == "integer" and _reads_more_integers():
        usual, perhaps = _PLAIN_INTEGER.pattern, r"\pN"
    is_plain = having(rf"\A(?:{usual})\z")
    plain = buffers.take(texts, rows := np.flatnonzero(is_plain))
    if target == "integer" and buffers.numpy_of(matching("CONTAINS", plain, "."), np.bool_).any():
        plain = buffers.call("replace_substring_regex", plain, options=buffers.options("ReplaceSubstring", r"\..*", ""))
    pieces = [(rows, from_arrow(target, plain.cast(ARROW_TYPES[target])))]
    if len(rows) < len(column):
        others = np.flatnonzero(~having(perhaps))
        pieces.append((others, Constant(None, len(others))))
    return list(pieces)


CONVERSIONS: dict[str, tuple[Callable[[Any], Any], tuple[str, ...]]] = {
    "integer": (to_integer, (*NUMERIC, "string", "boolean")),
    "float": (to_float, (*NUMERIC, "string")),
    "boolean": (to_boolean, ("boolean", "integer", "string")),
    "string": (format_value, (*NUMERIC, *TEMPORAL_KINDS, "string", "boolean", "duration", "point")),
}
"""For each target type, the conversion and the types that it takes."""
