"""Reads columns of dates, times, durations and points as Neo4j spells them."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.arrays import Longs, as_longs
from ...grammar_engine.civil_time import NANOS
from ...grammar_engine.value_text import parse_value, zone_of
from ...grammar_engine.values import to_arrow
from ..arrow_values import records_of
from .cells import Cells
from .dates import SHORT_YEAR_PATTERN

_DAY = r"\d{4}-\d\d-\d\d"
_CLOCK = r"\d\d:\d\d:[0-5]\d"
_FRACTION = r"(?:\.(?P<fraction>\d{1,9}))?"
_OFFSET = r"(?P<offset>Z|[+-]\d\d:\d\d)"
_USUAL_FORMS = {
    "date": f"(?P<whole>{_DAY})",
    "localtime": f"(?P<whole>{_CLOCK}){_FRACTION}",
    "time": f"(?P<whole>{_CLOCK}){_FRACTION}{_OFFSET}",
    "localdatetime": f"(?P<whole>{_DAY}[T ]{_CLOCK}){_FRACTION}",
    "datetime": f"(?P<whole>{_DAY}[T ]{_CLOCK}){_FRACTION}{_OFFSET}",
}


def read_temporal(kind: str, cells: Cells, settings: Mapping[str, str]) -> pa.Array:
    """The values of a kind that `parse_value` knows. `settings` may give a `timezone` or a `crs`."""
    if kind in _USUAL_FORMS:
        form = _USUAL_FORMS[kind] + "?" * (kind.removeprefix("date") == "time" and "timezone" not in settings)
        parts = pc.extract_regex(cells.text, f"^{form}$")
        with suppress(ValueError):  # such as the 30th of February, which the slow path reports with its line
            usual = _from_parts(kind, parts.drop_null())
            if not parts.null_count:
                return usual
            is_usual = parts.is_valid().to_numpy(zero_copy_only=False)
            others = _parsed(kind, cells.take(np.flatnonzero(~is_usual)), settings)
            places = np.where(is_usual, np.cumsum(is_usual), len(usual) + np.cumsum(~is_usual)) - 1
            return pa.concat_arrays([usual, others]).take(places)
    return _parsed(kind, cells, settings)


def read_distinct(cells: Cells, read: Callable[[str], object]) -> tuple[list[object], pa.Array]:
    """What `read` makes of each distinct text, and each cell's index into that. ValueError becomes SourceError."""
    encoded, values = cells.text.dictionary_encode(), []
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            values.append(read(text))
        except (ValueError, OverflowError) as error:
            raise cells.error(
                int(np.argmax(encoded.indices.to_numpy() == code)), str(error).removeprefix(f"{text!r} ")
            ) from None
    return values, encoded.indices


def _parsed(kind: str, cells: Cells, settings: Mapping[str, str]) -> pa.Array:
    def read(text: str) -> object:
        try:
            return parse_value(kind, text, zone=settings.get("timezone"), crs=settings.get("crs"))
        except ValueError:
            if "date" in kind and Cells("", pa.array([text]), cells.fail).all_match(SHORT_YEAR_PATTERN):
                raise ValueError("has a year of two digits, which does not tell its century; write all four") from None
            raise

    values, codes = read_distinct(cells, read)
    return to_arrow(kind, values).take(codes)


def _from_parts(kind: str, parts: pa.StructArray) -> pa.Array:
    whole = parts.field("whole")
    if kind == "date":
        return records_of(kind, days=whole.cast(pa.date32()).view(pa.int32()))
    if "date" not in kind:
        whole = pc.binary_replace_slice(whole, 0, 0, "1970-01-01T")
    seconds = whole.cast(pa.timestamp("s")).view(pa.int64()).to_numpy()
    nanoseconds = pc.ascii_rpad(parts.field("fraction"), 9, "0").cast(pa.int64()).to_numpy()
    if kind == "localtime":
        return records_of(kind, nanoseconds=seconds * NANOS + nanoseconds)
    if kind == "localdatetime":
        return records_of(kind, seconds=seconds, nanoseconds=nanoseconds)
    offsets = _offsets(parts.field("offset"))
    if kind == "time":
        return records_of(kind, nanoseconds=seconds * NANOS + nanoseconds, offset=offsets)
    return records_of(kind, seconds=seconds - offsets, nanoseconds=nanoseconds, offset=offsets)


def _offsets(texts: pa.Array) -> Longs:
    encoded = texts.dictionary_encode()
    offsets = as_longs([zone_of(text or "Z") for text in encoded.dictionary.to_pylist()])
    return as_longs(offsets[encoded.indices.to_numpy()])
