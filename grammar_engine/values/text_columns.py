"""`value_text` for whole arrays. The usual spellings go through Arrow, and the caller gets to know which are not."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.arrays import AnyInts, Longs, Mask
from ..base.buffers import TEXT, arrow_of, call, nulls_of, numpy_of, options, strings_of, take
from ..base.relational import group_rows, order_by_group
from .calendar import DAY, NANOS, days_of
from .calendar_columns import Moments, UnusualError, at_local_times
from .kinds import ARROW_TYPES, to_python
from .pool import Pool
from .text import format_offset, format_value, zone_of

FIRST_DAY, LAST_DAY = days_of(1), days_of(9999, 12, 31)
"""Between these, Arrow and Python have the same dates as Neo4j, and spell them in the same way."""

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
        texts, is_usual = _moment_texts(Pool(kind, values))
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
    positions = np.concatenate(rows)
    order = np.argsort(positions, kind="stable")
    return positions[order], take(pa.concat_arrays(values), order)


def _float_texts(values: pa.Array) -> tuple[pa.Array, Mask]:
    sizes = np.abs(numpy_of(values, np.float64))
    with_point = _replaced(values.cast(TEXT), r"\A-?\d+\z", r"\0.0")
    return with_point, (sizes == 0) | ((sizes >= 1e-3) & (sizes < 1e7))


def _moment_texts(pool: Pool) -> tuple[pa.Array, Mask]:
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


def _replaced(texts: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return call("replace_substring_regex", texts, options=options("ReplaceSubstring", pattern, replacement))


def _text(text: str) -> pa.Scalar:
    return strings_of([text])[0]
