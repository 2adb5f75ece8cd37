"""The casts, on whole columns."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.arrays import Mask
from ....grammar_engine.base.buffers import call, options, strings_of, take
from ..terms import kinds as k
from ..terms.durations import DURATION_FORMS
from ..terms.literals import BOOLEAN, DATE, DATETIME, DECIMAL, INTEGER, INTEGER_RANGES, NUMERIC, RANKS
from ..terms.moments import MOMENT_FORMS
from ..terms.terms import BLANK, STRING, XSD
from .date_columns import is_moment, part_of, zones_of
from .number_columns import SCALED_BELOW, as_float
from .vectors import Numeric, Textual, Vector, fitting, joined, patched

_PARTS = {"date": (0, 10), "time": (11, None), "gYearMonth": (0, 7), "gYear": (0, 4)}
_PLAIN_MOMENTS = {  # with a zone or without; their other forms are rare
    "date": r"\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])",
    "time": r"(?:[01]\d|2[0-3]):.*",
    "gYearMonth": r"\d{4}-(?:0[1-9]|1[0-2])",
    "gYear": r"\d{4}",
}
_WHOLE_IN_FLOAT = 2.0**24


def _to_string(vector: Vector) -> Vector:
    (kinds, values), texts = vector.typed, vector.texts
    is_valued = (kinds >= k.INTEGER) & (kinds <= k.BOOLEAN)
    is_exact = is_valued & vector.is_exact()
    if len(rows := np.flatnonzero(is_exact)):
        texts = patched(texts, rows, Numeric(kinds[rows], values[rows], is_exact[rows]).texts)
    unsure = ~is_exact & vector.having(lambda space: space in RANKS or space in DURATION_FORMS)
    return Textual(texts, STRING, vector.having(BLANK.__ne__) & ~unsure, unsure)


def _valued(vector: Vector, space: str) -> tuple[k.Kinds, k.Floats, Mask, Mask]:
    """Kinds and values, with each string read as a literal of `space`, and which have a value, and an exact one."""
    (kinds, values), is_exact = vector.typed, vector.is_exact()
    if (is_string := kinds == k.STRING).any():
        read = Textual(_trimmed(vector), space, is_string)
        kinds, values = np.where(is_string, read.typed.kinds, kinds), np.where(is_string, read.typed.values, values)
        is_exact &= read.is_exact()
    return kinds, values, (kinds >= k.INTEGER) & (kinds <= k.BOOLEAN), is_exact


def _to_boolean(vector: Vector) -> Vector:
    _, values, is_valued, is_exact = _valued(vector, BOOLEAN)
    unsure = (is_valued & ~is_exact) | (vector.typed.kinds == k.OTHER)
    return Numeric(k.BOOLEAN, (np.abs(values) > 0).astype(np.float64), is_valued & is_exact, unsure)


def _to_number(space: str, vector: Vector) -> Vector:
    kind, is_rare = k.INTEGER + RANKS[space], vector.typed.kinds == k.OTHER
    kinds, values, is_valued, is_exact = _valued(vector, NUMERIC[RANKS[space]])
    if kind >= k.FLOAT:
        is_signed_zero = (values == 0) & np.signbit(values) & (kinds == k.INTEGER)
        return Numeric(kind, as_float(values, np.asarray(kind == k.FLOAT)), is_valued, is_rare | is_signed_zero)
    size = np.abs(values)
    sure = is_valued & is_exact & (size < np.where(kinds == k.FLOAT, _WHOLE_IN_FLOAT, SCALED_BELOW))
    if kind == k.DECIMAL and ((kinds == k.FLOAT) | (kinds == k.DOUBLE)).any():  # these give their shortest digits
        sure &= (size == 0) | (size > 1e-6)
        digits = Numeric(np.where(kinds == k.BOOLEAN, np.int8(k.INTEGER), kinds), values + 0.0, sure).texts
        return Textual(digits, DECIMAL, sure, is_rare | (is_valued & ~sure))
    result = Numeric(kind, values if kind == k.DECIMAL else np.trunc(values), sure, is_rare | (is_valued & ~sure))
    if space in (INTEGER, DECIMAL):
        return result
    (low, high), values = INTEGER_RANGES[space], result.typed.values
    return Textual(result.texts, space, sure & (values >= low) & (values <= high), result.unsure)


def _to_moment(space: str, vector: Vector) -> Vector:
    name, kinds, texts = space.removeprefix(f"^^{XSD}"), vector.typed.kinds, _trimmed(vector)
    sure, unsure = is_moment(kinds, k.LOCAL if name == "time" else k.DATE), kinds == k.OTHER
    if name != "dateTime" and len(rows := np.flatnonzero(sure)):
        texts = patched(texts, rows, take(joined(part_of(vector, *_PARTS[name]), zones_of(vector)), rows))
    elif name == "dateTime" and len(rows := np.flatnonzero(kinds == k.DATE)):
        texts = patched(texts, rows, joined(take(texts, rows), strings_of(["T00:00:00"])[0]))
    if (is_open := kinds == k.STRING).any() and space in (DATE, DATETIME):
        sure |= is_moment(Textual(texts, space, is_open).typed.kinds)
    if len(rows := np.flatnonzero(is_open & ~sure)):
        rest = take(texts, rows)
        has_form = fitting(rest, MOMENT_FORMS[space].pattern)
        sure[rows] = name in _PLAIN_MOMENTS and has_form & fitting(rest, rf"{_PLAIN_MOMENTS[name]}(?:Z|[+-]..:..)?")
        unsure[rows] = has_form & ~sure[rows]
    return Textual(texts, space, sure, unsure)


def _to_duration(space: str, vector: Vector) -> Vector:
    """A text that is canonical already stays as it is."""
    months = r"(?:[1-9]\d{0,8}Y)?(?:(?:[1-9]|1[01])M)?" * ("dayTime" not in space)
    clock = r"(?:(?:[1-9]|1\d|2[0-3])H)?(?:[1-5]\dM|[1-9]M)?(?:[1-5]?\d\.\d{0,8}[1-9]S|[1-5]\dS|[1-9]S)?"
    seconds = rf"(?:[1-9]\d{{0,8}}D)?(?:T{clock})?" * ("yearMonth" not in space)
    texts, is_source = _trimmed(vector), vector.having(lambda found: found in (STRING, space))
    may_be = vector.having(lambda found: found == STRING or found in DURATION_FORMS) & fitting(texts, r"-?P.*[YMDHS]")
    sure = is_source & may_be & fitting(vector.texts, f"-?P{months}{seconds}")
    return Textual(texts, space, sure, may_be & ~sure)


def _trimmed(vector: Vector) -> pa.Array:
    return call("ascii_trim", vector.texts, options=options("Trim", " \t\r\n"))


FUNCTIONS: dict[str, Callable[..., Vector]] = {
    STRING[2:]: _to_string,
    BOOLEAN[2:]: _to_boolean,
    **{space[2:]: partial(_to_number, space) for space in RANKS},
    **{space[2:]: partial(_to_moment, space) for space in MOMENT_FORMS},
    **{space[2:]: partial(_to_duration, space) for space in DURATION_FORMS},
}
