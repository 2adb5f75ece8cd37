"""Spells property values for neo4j-admin's CSV."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.civil_time import DAY
from ...grammar_engine.value_text import format_offset, format_value, parse_value
from ...grammar_engine.values import to_python
from ...loaders.arrow_values import list_of

_TEXT = pa.large_string()
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # of the years 1 to 9999, which Arrow spells as Neo4j does
_LARGEST_OFFSET = 18 * 3600


def csv_values(kind: str, values: pa.Array, delimiter: str) -> pa.Array:
    """Text, or numbers that the CSV writer spells. A value that would not be read back as it is gives null."""
    if kind == "bytes":
        offsets = np.frombuffer(values.buffers()[1], np.int64, len(values) + 1, 8 * values.offset)
        items = pa.array(np.frombuffer(values.buffers()[2] or b"", np.int8, offsets[-1]))
        return csv_values("integer[]", pa.LargeListArray.from_arrays(offsets, items), delimiter)
    if kind in ("vector", "vector[]", "bytes[]"):  # Neo4j 5 and the Community Edition import none of these
        return pa.nulls(len(values))
    if kind.endswith("[]"):
        items = csv_values(kind.removesuffix("[]"), values.flatten(), delimiter).cast(_TEXT)
        items = _unless(items, pc.match_substring(items, delimiter))
        joined = pc.binary_join(list_of(values, items), _text(delimiter))
        return _unless(joined, pc.equal(joined, ""))  # which is no list at all to neo4j-admin
    if kind == "string":
        return _unless(values, pc.match_substring(values, "\0"))
    if kind == "float" and not pc.all(pc.is_finite(values), min_count=0).as_py():
        return pc.replace_substring(pc.replace_substring(values.cast(_TEXT), "inf", "Infinity"), "nan", "NaN")
    if not pa.types.is_struct(values.type):
        return values
    moments = _usual_moments(kind, values) if "date" in kind else None
    return _one_by_one(kind, values) if moments is None else moments


def _unless(text: pa.Array, unsayable: pa.Array) -> pa.Array:
    return pc.if_else(unsayable, None, text) if pc.any(unsayable).as_py() else text


def _usual_moments(kind: str, values: pa.Array) -> pa.Array | None:
    """All values at once, if all have a year of four digits and no zone's name."""
    fields = dict(zip(values.type.names, values.flatten(), strict=True))
    if "zone" in fields and fields.pop("zone").null_count < len(values):
        return None
    numbers = {name: field.to_numpy() for name, field in fields.items()}
    offsets = numbers.get("offset", np.zeros(len(values), np.int32))
    days = numbers["days"] if kind == "date" else (numbers["seconds"] + offsets) // DAY
    if np.any((days < _FIRST_DAY) | (days > _LAST_DAY) | (np.abs(offsets) > _LARGEST_OFFSET)):
        return None
    if kind == "date":
        return pa.array(days.astype(np.int32), pa.date32()).cast(_TEXT)
    whole = pc.replace_substring(pa.array(numbers["seconds"] + offsets, pa.timestamp("s")).cast(_TEXT), " ", "T")
    digits = pc.ascii_lpad(fields["nanoseconds"].cast(_TEXT), 9, "0")
    parts = [whole, pc.ascii_rtrim(pc.ascii_rtrim(pc.binary_replace_slice(digits, 0, 0, "."), "0"), ".")]
    if kind == "datetime":
        distinct, codes = np.unique(offsets, return_inverse=True)
        parts.append(pa.array([format_offset(offset) for offset in distinct.tolist()], _TEXT).take(codes))
    return pc.binary_join_element_wise(*parts, _text(""))


def _one_by_one(kind: str, values: pa.Array) -> pa.Array:
    @cache
    def read_back(text: str) -> str | None:
        with suppress(ValueError, OverflowError):
            return repr(parse_value(kind, text))
        return None

    def spelling(value: Any) -> str | None:
        text = format_value(value)
        return text if read_back(text) == repr(value) else None

    return pa.array([spelling(value) for value in to_python(kind, values)], _TEXT)


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, _TEXT)
