"""Reads the columns whose header declares their type."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import offsets_of
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.values.calendar_columns import records_of
from ..base.arrow_values import list_of
from ..base.exported import from_exact_text
from ..base.header import Column
from ..base.options import LoadOptions
from ..base.python_values import Note
from ..base.table import Table
from .cells import Cells
from .dates import as_iso_moments, as_iso_times
from .numbers import decimal_mark, read_floats, read_integers
from .temporal import read_distinct, read_temporal

_TRUE, _FALSE = "true|t|yes|y|1", "false|f|no|n|0"
_VECTOR_ELEMENTS = {"byte": "i8", "short": "i16", "int": "i32", "long": "i64", "float": "f32", "double": "f64"}


@dataclass(frozen=True)
class Reading:
    """A column, with all that bears on how its text is read."""

    table: Table
    column: Column
    options: LoadOptions
    note: Note


def read_standard(kind: str, cells: Cells, reading: Reading) -> pa.Array | None:
    """The values, if all cells have a spelling that means the same whatever the rest of the column holds."""
    with suppress(SourceError, pa.ArrowInvalid):
        if reading.column.spelling == "exact":
            return None
        if kind == "string[]":
            return read_declared(kind, cells, reading)
        if kind == "integer":
            return cells.text.cast(pa.int64())
        if kind == "float" and reading.options.decimal != ",":
            return cells.text.cast(pa.float64())
        if kind in ("localdatetime", "datetime") or (kind == "date" and reading.table.header.dialect != "gremlin"):
            return read_temporal(kind, cells, reading.column.settings)
    return None


def read_declared(kind: str, cells: Cells, reading: Reading) -> pa.Array:
    """The values of a whole column in any known spelling. Raises SourceError for a cell that is not of this kind."""
    column, options = reading.column, reading.options
    if column.spelling == "exact":
        values, codes = read_distinct(cells, lambda text: from_exact_text(kind, text))
        return pa.concat_arrays(values).take(codes)
    if kind.endswith("[]") or kind in ("bytes", "vector"):
        return _read_sequences(kind, cells, reading)
    if kind == "string":
        return cells.text
    cells = cells.trimmed()
    if kind == "integer":
        return read_integers(cells, options.decimal)
    if kind == "float":
        return read_floats(cells, decimal_mark(cells, options.decimal, doubt_points=False))
    if kind == "boolean":
        return _read_booleans(cells, reading)
    with suppress(SourceError):
        return read_temporal(kind, cells, column.settings)
    if "date" in kind:
        cells = as_iso_moments(cells, options.date_order)
    elif "time" in kind:
        cells = as_iso_times(cells)
    if kind == "date":  # spreadsheets add a midnight
        cells = replace(cells, text=pc.replace_substring_regex(cells.text, r"T00:00:00(\.0+)?$", ""))
    return read_temporal(kind, cells, column.settings)


def _read_booleans(cells: Cells, reading: Reading) -> pa.Array:
    true = cells.matching(f"(?i:{_TRUE})")
    cells.require(true | cells.matching(f"(?i:{_FALSE})"), "is neither true nor false")
    unusual = true & ~cells.matching("true")
    if unusual.any() and reading.table.header.dialect == "admin":
        value = cells.text[int(np.argmax(unusual))].as_py()
        reading.note(f"{value!r} in the column {cells.name!r} was read as true; neo4j-admin would read it as false")
    return pa.array(true)


def _read_sequences(kind: str, cells: Cells, reading: Reading) -> pa.Array:
    delimiter, dialect = reading.table.array_delimiter, reading.table.header.dialect
    escaped = dialect == "gremlin" and cells.any_contains(r"\\")
    text = pc.replace_substring(cells.text, "\\" + delimiter, "\uffff") if escaped else cells.text
    lists = pc.split_pattern(text, delimiter)
    flat = pc.replace_substring(lists.flatten(), "\uffff", delimiter) if escaped else lists.flatten()
    items = Cells(cells.name, flat, lambda at, reason: cells.fail(pc.list_parent_indices(lists)[at].as_py(), reason))
    if kind in ("bytes", "vector"):
        return _read_packed(kind, lists, items, reading)
    values = read_declared(kind.removesuffix("[]"), items, reading)
    if reading.column.spelling == "float" and dialect == "admin":  # neo4j-admin widens a float, but not a list of them
        values = values.cast(pa.float32()).cast(pa.float64())
    return list_of(lists, values)


def _read_packed(kind: str, lists: pa.Array, items: Cells, reading: Reading) -> pa.Array:
    settings, lengths = reading.column.settings, pc.list_value_length(lists).to_numpy()
    element = "i8" if kind == "bytes" else _VECTOR_ELEMENTS.get(settings.get("coordinatetype", "").lower())
    if element is None:
        raise items.fail(0, f"the column {items.name!r} needs a coordinateType: {', '.join(_VECTOR_ELEMENTS)}")
    layout = np.dtype(f">{element[0]}{int(element[1:]) // 8}")
    numbers = read_declared("float" if element[0] == "f" else "integer", items, reading).to_numpy()
    packed = numbers.astype(layout)
    if element[0] == "i":
        items.require((packed == numbers) | ((kind == "bytes") & (numbers >> 8 == 0)), "is out of range")
    if settings.get("dimensions", "").isdigit():
        items.require(np.repeat(lengths == int(settings["dimensions"]), lengths), "begins a vector of another length")
    buffers = [None, pa.py_buffer(offsets_of(lengths) * layout.itemsize), pa.py_buffer(packed.tobytes())]
    data = pa.Array.from_buffers(pa.large_binary(), len(lists), buffers)
    return data if kind == "bytes" else records_of(kind, element=pa.repeat(element, len(lists)), data=data)
