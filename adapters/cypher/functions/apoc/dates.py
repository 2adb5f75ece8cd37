"""`apoc.date`, which counts time in integers since 1970."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .....grammar_engine.base import buffers
from .....grammar_engine.base.arrays import Longs
from .....grammar_engine.values.calendar import DAY
from ...values.assemble import column_of, from_arrow, merge, pieces_of
from ...values.columns import Column, Constant, Numbers, Pooled
from ...values.scalars import LARGEST, EvaluationError
from ...values.temporal import CALENDAR_FIELDS, toward_zero
from .. import access
from ..arithmetic import ARITHMETIC
from ..rules import Rule, applied, with_options
from ..table import FUNCTIONS, Reads, define
from .base import declare, on_columns
from .date_patterns import format_times, offsets_at, parse_times

_DEFAULT = "yyyy-MM-dd HH:mm:ss"
_ISO = "yyyy-MM-dd'T'HH:mm:ss.SSSXXX"
_UNITS = {
    name: milliseconds
    for names, milliseconds in {
        "ms milli millis milliseconds": 1,
        "s second seconds": 1000,
        "m minute minutes": 60_000,
        "h hour hours": 3_600_000,
        "d day days": 1000 * DAY,
    }.items()
    for name in names.split()
}
_WRAPS_AT = {1: 1000, 1000: 60, 60_000: 60, 3_600_000: 24}


def _unit(name: str) -> int:
    if name.lower() not in _UNITS:
        raise EvaluationError(f"the unit must be ms, s, m, h or d, not {name!r}")
    return _UNITS[name.lower()]


def _convert(times: Longs, unit: str, other: str) -> Any:
    given, wanted = _unit(unit), _unit(other)
    if given < wanted:
        return toward_zero(times, wanted // given)
    most = LARGEST // (given // wanted)
    return np.where(times > most, LARGEST, np.where(times < -most, -LARGEST - 1, times * (given // wanted)))


def _format(times: Longs, unit: str = "ms", pattern: str = _DEFAULT, zone: str = "") -> Column:
    return from_arrow("string", format_times(_convert(times, unit, "ms"), pattern or _DEFAULT, zone))


def _parse(texts: Any, unit: str = "ms", pattern: str = _DEFAULT, zone: str = "", lenient: bool = True) -> Column:
    rows = np.flatnonzero(buffers.numpy_of(buffers.call("binary_length", texts), np.int64))
    found = _convert(parse_times(buffers.take(texts, rows), pattern or _DEFAULT, zone, lenient), "ms", unit)
    return merge([(rows, Numbers(found))], len(texts))


def _convert_format(texts: Any, pattern: str, other: str = "yyyy-MM-dd") -> Column:
    times = _parse(texts, "ms", pattern, lenient=False)
    return applied(_FORMAT, times, Constant("ms", len(times)), Constant(other, len(times)))


def _field(times: Longs, unit: str = "d", zone: str = "UTC") -> Column:
    local, name = times + 1000 * offsets_at(times // 1000, zone), unit.lower().removesuffix("s")
    if name in ("month", "year") or _unit(unit) == 1000 * DAY:
        return Numbers(CALENDAR_FIELDS[name if name in ("month", "year") else "day"](local // (1000 * DAY)))
    return Numbers(local // _unit(unit) % _WRAPS_AT[_unit(unit)])


def _from_iso(texts: Column) -> Column:
    moments = applied(FUNCTIONS["datetime"].rule, Constant(0, len(texts)), texts)
    return applied(access.lookup("epochMillis"), moments)


def _add(times: Column, unit: Column, amounts: Column, their_unit: Column) -> Column:
    return applied(ARITHMETIC["+"], times, applied(_CONVERT, amounts, their_unit, unit))


def _on_arrays(function: Callable[..., Column]) -> Rule:
    """For a function of an array without nulls, and of single options."""

    def columnar(column: Column, *options: Constant) -> Column:
        pieces = []
        for rows, piece in pieces_of(column):
            assert isinstance(piece, Numbers | Pooled)
            values = piece.values if isinstance(piece, Numbers) else piece.to_arrow()
            pieces.append((rows, function(values, *[option.value for option in options])))
        return merge(pieces, len(column))

    def scalar(value: Any, *options: Any) -> Any:
        return columnar(column_of([value]), *[Constant(option, 1) for option in options]).to_python()[0]

    return with_options(scalar, columnar)


_FORMAT, _CONVERT = _on_arrays(_format), _on_arrays(lambda *given: Numbers(_convert(*given)))

declare("date.format", "integer string? string? string? -> string", _FORMAT)
declare("date.parse", "string string? string? string? -> integer", _on_arrays(_parse))
declare("date.convertFormat", "string string string? -> string", _on_arrays(_convert_format))
declare("date.toISO8601", "integer string? -> string", _on_arrays(lambda times, unit="ms": _format(times, unit, _ISO)))
declare("date.fromISO8601", "string -> integer", on_columns(_from_iso))
declare("date.convert", "integer string string -> integer", _CONVERT)
declare("date.add", "integer string integer string -> integer", on_columns(_add))
declare("date.field", "integer string? string? -> integer", _on_arrays(_field))
define(
    "apoc.date",
    "apoc.date.currentTimestamp",
    [],
    "integer",
    FUNCTIONS["timestamp"].rule,
    supplied=lambda count, run: Constant(run.context.clock() // 10**6, count),
    reads=Reads.CLOCK,
)
