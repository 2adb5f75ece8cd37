"""`text` for whole arrays. The usual spellings go through Arrow, and the caller gets to know which are not."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.arrays import AnyInts, Longs, Mask
from ..base.buffers import TEXT, arrow_of, call, nulls_of, numpy_of, options, strings_of, take
from ..base.relational import group_rows, order_by_group
from .calendar import DAY, NANOS, days_of
from .calendar_columns import Moments, UnusualError, at_local_times, records_of
from .kinds import ARROW_TYPES, to_python
from .pool import ValuePool
from .text import CRS_NAMES, format_offset, format_value, zone_of

FIRST_DAY, LAST_DAY = days_of(1), days_of(9999, 12, 31)
"""Between these, Arrow and Python have the same dates as Neo4j, and spell them in the same way."""

_FEW_VALUES = 32
_DURATION_UNITS = {"Y": (0, 12), "M": (0, 1), "W": (1, 7), "D": (1, 1), "TH": (2, 3600), "TM": (2, 60), "TS": (2, 1)}
_DAY = r"\d{4}-\d\d-\d\d"
_CLOCK = r"(?P<clock>\d\d:\d\d)(?P<second>:[0-5]\d(?:\.\d{1,9})?)?"
_OFFSET = r"(?P<offset>Z|[+-]\d\d:\d\d)?"
_USUAL_FORMS = {
    "date": f"(?P<day>{_DAY})",
    "localtime": _CLOCK,
    "time": _CLOCK + _OFFSET,
    "localdatetime": f"(?P<day>{_DAY})(?:T{_CLOCK})?",
    "datetime": rf"(?P<day>{_DAY})(?:T{_CLOCK}{_OFFSET}(?:\[(?P<zone>[\w/+-]+)\])?)?",
}


def format_array(kind: str, values: pa.Array) -> pa.Array:
    """What `format_value` gives for each value of a kind's stored type. Null stays null."""
    if (nulls := nulls_of(values)) is not None:
        return take(format_array(kind, call("drop_null", values)), np.where(nulls, -1, np.cumsum(~nulls) - 1))
    if kind in ("string", "integer", "boolean"):
        return values.cast(TEXT)
    if kind == "float":
        texts, is_usual = _float_texts(values)
    elif kind in _USUAL_FORMS:
        texts, is_usual = _moment_texts(ValuePool(kind, values))
    elif kind in ("duration", "point") and len(values) > _FEW_VALUES:
        texts, is_usual = _duration_texts(ValuePool(kind, values)) if kind == "duration" else _point_texts(values)
    else:
        return strings_of(list(map(format_value, to_python(kind, values))))
    if is_usual.all():
        return texts
    others = to_python(kind, take(values, np.flatnonzero(~is_usual)))
    return call("replace_with_mask", texts, arrow_of(~is_usual), strings_of(list(map(format_value, others))))


def parse_usual(kind: str, texts: pa.Array, zone: str | None = None) -> tuple[Longs, pa.Array]:
    """The ascending positions of texts in everyday ISO 8601, and what `parse_value` gives for those."""
    rows, values = [np.empty(0, np.int64)], [pa.nulls(0, ARROW_TYPES[kind])]
    if kind in _USUAL_FORMS:
        parts = call("extract_regex", texts, options=options("ExtractRegex", rf"\A{_USUAL_FORMS[kind]}\z"))
        usual = np.flatnonzero(numpy_of(call("is_valid", parts), np.bool_))
        fields = dict(zip(parts.type.names, take(parts, usual).flatten(), strict=True))
        for alike in _by_zone(fields, len(usual)):
            with suppress(ValueError, UnusualError):  # such as the 30th of February, which `parse_value` explains
                values.append(_moments(kind, {name: take(found, alike) for name, found in fields.items()}, zone))
                rows.append(usual[alike])
    elif kind == "duration":
        rows, values = ([found] for found in _durations(texts))
    positions = np.concatenate(rows)
    order = np.argsort(positions, kind="stable")
    return positions[order], take(pa.concat_arrays(values), order)


def _float_texts(values: pa.Array) -> tuple[pa.Array, Mask]:
    """Arrow has the same digits as Java, but changes to an exponent at other sizes and spells it otherwise."""
    numbers, texts = numpy_of(values, np.float64), values.cast(TEXT)
    sizes = np.abs(numbers)
    is_whole = (numbers == np.trunc(numbers)) & (sizes < 1e7)
    if is_whole.any():
        texts = _joined(texts, _either(is_whole, ".0"))
    has_exponent = np.isfinite(numbers) & (sizes > 0) & ((sizes < 1e-3) | (sizes >= 1e7))
    if has_exponent.any():
        form = r"\A(?P<sign>-?)(?P<whole>\d+)\.?(?P<fraction>\d*)e?\+?(?P<power>-?\d*)"
        parts = call(
            "extract_regex", call("filter", texts, arrow_of(has_exponent)), options=options("ExtractRegex", form)
        )
        sign, whole, fraction, power = parts.flatten()
        digits = call("ascii_ltrim", _joined(whole, fraction), options=options("Trim", "0"))
        exponent = _integers(power) + _lengths(digits) - _lengths(fraction) - 1
        digits = call(
            "ascii_rpad", call("ascii_rtrim", digits, options=options("Trim", "0")), options=options("Pad", 2, "0")
        )
        digits = call("binary_replace_slice", digits, options=options("ReplaceSlice", 1, 1, "."))
        spelled = _joined(sign, digits, _text("E"), arrow_of(exponent).cast(TEXT))
        texts = call("replace_with_mask", texts, arrow_of(has_exponent), spelled)
    return texts, np.isfinite(numbers)


def _duration_texts(pool: ValuePool) -> tuple[pa.Array, Mask]:
    months, days, seconds, nanoseconds = pool.fields.values()
    is_usual = (np.abs(months + 0.0) < 2**62) & (np.abs(seconds + 0.0) < 2**33)
    total = np.where(is_usual, seconds, 0) * NANOS + nanoseconds
    whole, fraction = np.divmod(np.abs(total), NANOS)

    def amount(signs: Longs, numbers: Longs, unit: str) -> pa.Array:
        texts = _joined(arrow_of(np.sign(signs) * numbers).cast(TEXT), _text(unit))
        return call("if_else", arrow_of(numbers != 0), texts, _text(""))

    last = _joined(
        arrow_of(whole % 60).cast(TEXT),
        _text("."),
        call("ascii_lpad", arrow_of(fraction).cast(TEXT), options=options("Pad", 9, "0")),
    )
    for characters in "0.":
        last = call("ascii_rtrim", last, options=options("Trim", characters))
    has_last = (np.abs(total) % (60 * NANOS) != 0) | ((total | months | days) == 0)
    last = call("if_else", arrow_of(has_last), _joined(_either(total < 0, "-"), last, _text("S")), _text(""))
    calendar = (
        amount(months, np.abs(months) // 12, "Y"),
        amount(months, np.abs(months) % 12, "M"),
        amount(np.ones_like(days), days, "D"),
    )
    clock = amount(total, whole // 3600, "H"), amount(total, whole // 60 % 60, "M"), last
    return _joined(_text("P"), *calendar, _either(has_last | (total != 0), "T"), *clock), is_usual


def _point_texts(values: pa.Array) -> tuple[pa.Array, Mask]:
    srids, *axes = values.flatten()
    x, y, z = (
        _joined(_text(f"{name}: "), format_array("float", axis), _text(", "))
        for name, axis in zip("xyz", axes, strict=True)
    )
    known, places = np.unique(numpy_of(srids, np.int32), return_inverse=True)
    names = [f"crs: '{CRS_NAMES[srid]}'" if srid in CRS_NAMES else f"srid: {srid}" for srid in known.tolist()]
    texts = _joined(
        _text("point({"), x, y, call("coalesce", z, _text("")), take(strings_of(names), places), _text("})")
    )
    return texts, np.ones(len(values), np.bool_)


def _durations(texts: pa.Array) -> tuple[Longs, pa.Array]:
    """Those in whole units, each of at most nine digits."""
    amounts = [rf"(?:(?P<{name}>-?\d{{1,9}}){name[-1]})?" for name in _DURATION_UNITS]
    form = rf"\AP{''.join(amounts[:4])}(?:T{''.join(amounts[4:])})?\z"
    parts = call("extract_regex", texts, options=options("ExtractRegex", form))
    is_usual = numpy_of(call("is_valid", parts), np.bool_)
    for ending in "PT":
        is_usual &= ~numpy_of(call("ends_with", texts, options=options("MatchSubstring", ending)), np.bool_)
    rows = np.flatnonzero(is_usual)
    totals = np.zeros((3, len(rows)), np.int64)
    for (place, factor), found in zip(_DURATION_UNITS.values(), take(parts, rows).flatten(), strict=True):
        totals[place] += factor * _integers(found)
    return rows, records_of("duration", months=totals[0], days=totals[1], seconds=totals[2], nanoseconds=0)


def _moment_texts(pool: ValuePool) -> tuple[pa.Array, Mask]:
    kind, fields, pieces = pool.kind, dict(pool.fields), []
    for name, limit in (("days", 2 * LAST_DAY), ("seconds", 2 * LAST_DAY * DAY)):
        if name in fields:
            fields[name] = fields[name].clip(-limit, limit)
    moments = Moments.of(kind, fields)
    days = moments.days.clip(FIRST_DAY, LAST_DAY)
    if "date" in kind:
        pieces.append(arrow_of(days.astype(np.int32), None, pa.date32()).cast(TEXT))
    if kind != "date":
        clock = arrow_of(moments.clock, None, pa.time64("ns")).cast(TEXT)
        for characters in "0.":
            clock = call("ascii_rtrim", clock, options=options("Trim", characters))
        pieces += [_text("T")] * len(pieces) + [clock]
    if "offset" in fields:
        codes, first = group_rows([fields["offset"]])
        pieces.append(take(strings_of(list(map(format_offset, fields["offset"][first].tolist()))), codes))
    if pool.zones:
        names = pool.zones.ranking
        pieces.append(
            take(strings_of([name and f"[{name}]" for name in names.distinct.values.to_pylist()]), names.ranks)
        )
    return call("binary_join_element_wise", *pieces, _text("")), days == moments.days


def _by_zone(fields: dict[str, pa.Array], count: int) -> list[AnyInts]:
    """Rows that name the same zone, and that all have an offset or all lack one."""
    if "offset" not in fields or not count:
        return [np.arange(count)] if count else []
    keys: list[Any] = [numpy_of(call("binary_length", fields["offset"]), np.int64) > 0]
    if "zone" in fields:
        keys.append(numpy_of(call("dictionary_encode", fields["zone"]).indices, np.int32))
    groups, first = group_rows(keys)
    order, offsets = order_by_group(groups, len(first))
    return list(np.split(order, offsets[1:-1]))


def _moments(kind: str, fields: dict[str, pa.Array], default_zone: str | None) -> pa.Array:
    seconds = nanoseconds = np.zeros(len(next(iter(fields.values()))), np.int64)
    if "clock" in fields:
        clock = call("binary_join_element_wise", fields["clock"], fields["second"], _text(""))
        clock = call("ascii_rpad", clock, options=options("Pad", 2, "0"))  # a date alone stands for its midnight
        stamps = call("binary_join_element_wise", _text("1970-01-01"), clock, _text("T")).cast(pa.timestamp("ns"))
        seconds, nanoseconds = np.divmod(numpy_of(stamps, np.int64), NANOS)
    if "day" in fields:
        seconds = seconds + numpy_of(fields["day"].cast(pa.date32()), np.int32).astype(np.int64) * DAY
    offsets = None
    if "offset" in fields and fields["offset"][0].as_py():
        encoded = call("dictionary_encode", fields["offset"])
        offsets = np.array(list(map(zone_of, encoded.dictionary.to_pylist()))).take(numpy_of(encoded.indices, np.int32))
    name = fields["zone"][0].as_py() if "zone" in fields else ""
    place = zone_of(name) if name else zone_of(default_zone or "Z") if offsets is None else offsets
    if kind == "time" and isinstance(place, str):
        raise UnusualError
    moments = at_local_times(kind, seconds, nanoseconds, place, offsets)
    if offsets is not None and np.any(moments.offset != offsets):
        raise UnusualError
    return moments.to_arrow()


def _integers(texts: pa.Array) -> Longs:
    """An empty text is 0."""
    return numpy_of(call("ascii_lpad", texts, options=options("Pad", 1, "0")).cast(pa.int64()), np.int64)


def _lengths(texts: pa.Array) -> Longs:
    return numpy_of(call("binary_length", texts), np.int64)


def _either(chosen: Mask, text: str) -> pa.Array:
    """`text` where `chosen` is true, and else an empty one."""
    return take(strings_of(["", text]), chosen.astype(np.int32))


def _joined(*pieces: Any) -> pa.Array:
    return call("binary_join_element_wise", *pieces, _text(""))


def _text(text: str) -> pa.Scalar:
    return strings_of([text])[0]
