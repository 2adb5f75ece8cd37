"""Spells property values for neo4j-admin's CSV."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.values.calendar import DAY
from ...grammar_engine.values.kinds import to_python
from ...grammar_engine.values.pool import ValuePool
from ...grammar_engine.values.text import format_value, parse_value
from ...grammar_engine.values.text_columns import FIRST_DAY, LAST_DAY, format_array
from ...loaders.base.arrow_values import list_of

_TEXT = pa.large_string()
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
    return format_array(kind, values) if _is_sure_to_read_back(kind, values) else _one_by_one(kind, values)


def _unless(text: pa.Array, unsayable: pa.Array) -> pa.Array:
    return pc.if_else(unsayable, None, text) if pc.any(unsayable).as_py() else text


def _is_sure_to_read_back(kind: str, values: pa.Array) -> bool:
    """Whether all values have a date with a year of four digits, and no zone's name."""
    pool = ValuePool(kind, values)
    if "date" not in kind or pool.zones:
        return False
    offsets = pool.fields.get("offset", 0)
    days = pool.fields["days"] if kind == "date" else (pool.fields["seconds"] + offsets) // DAY
    return not np.any((days < FIRST_DAY) | (days > LAST_DAY) | (np.abs(offsets) > _LARGEST_OFFSET))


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
