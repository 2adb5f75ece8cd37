"""Finds the type of a column whose header declares none. A column stays text unless all of it is something else."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.errors import SourceError
from ..base.header import BRACKETED
from ..base.list_text import list_in
from ..base.python_values import Piece, python_pieces
from .cells import Cells
from .dates import MOMENT_PATTERN, SHORT_YEAR_PATTERN, as_iso_moments
from .declared import Reading
from .numbers import TYPESET_GROUP_MARKS, decimal_mark, number_pattern, read_floats, read_integers
from .temporal import read_temporal

Typed = tuple[str, pa.Array]

# A leading zero or plus, or a letter, marks a postal code, a telephone number or a hash, not an amount.
_CODE = r"^\+|^-?0\d|\d[fFdD]$|^\d+[eE]\d+$"
_PLAIN_FLOAT = r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][+-]\d+)?"
_LONG_INTEGER = r"^-?\d{16,}$"
_POINT_NUMBER, _COMMA_NUMBER = (re.compile(number_pattern(mark)) for mark in ".,")
_SAMPLE = 1000
_ZONE = r"T.*[Z+\-\[].*"


def infer_values(cells: Cells, reading: Reading) -> Typed | None:
    """The kind and the values of trimmed cells that are all integers, floats, booleans or dates."""
    if cells.all_match(r"0|-?[1-9]\d*"):
        with suppress(pa.ArrowInvalid):
            return "integer", cells.text.cast(pa.int64())
        return None
    if reading.column.role == "id":
        return None
    if cells.all_match("(?i:true|false)"):
        return "boolean", pa.array(cells.matching("(?i:true)"))
    try:
        return _numbers(cells, reading) or infer_moments(cells, reading, assume_utc=False)
    except SourceError as error:
        raise SourceError(f"{error.reason}, or keep it as text with --text-columns", error.path, error.line) from None


def are_plain_floats(cells: Cells, reading: Reading) -> bool:
    """Whether these are numbers that need no look at the rest of their column to be read."""
    is_doubtful = reading.column.role or reading.options.decimal == "," or reading.table.delimiter == ";"
    return (
        not is_doubtful and cells.all_match(_PLAIN_FLOAT) and not (_may_be_thousands(cells) and _doubts_points(reading))
    )


def _may_be_thousands(cells: Cells) -> bool:
    return cells.all_match(number_pattern(",")) and cells.any_contains(r"\.")


def _doubts_points(reading: Reading) -> bool:
    """Whether 1.234 may be a thousand and more: in a sheet's cells of text, or beside decimal commas.

    Spreadsheets write semicolons where the comma is the decimal mark.
    """
    table = reading.table
    if table.typed_numbers is not None:
        return reading.column.name not in table.typed_numbers
    columns = (table.first_values(at) for at in range(len(table.header.names)))
    return table.delimiter == ";" or any(map(_have_decimal_commas, columns))


def _have_decimal_commas(values: list[str]) -> bool:
    have_commas = any("," in value for value in values) and all(map(_COMMA_NUMBER.fullmatch, values))
    return have_commas and not all(map(_POINT_NUMBER.fullmatch, values))


def note_near_miss(cells: Cells, reading: Reading) -> None:
    """Say which cell keeps a column of numbers or dates text, since no comparison with a number will then match."""
    sample = replace(cells, text=cells.text[:_SAMPLE])
    for what, pattern in (("number", f"{number_pattern('.')}|{number_pattern(',')}"), ("date", MOMENT_PATTERN)):
        if sample.matching(pattern).mean() >= 0.5 and not (what == "number" and sample.any_contains(_CODE)):
            good = cells.matching(pattern)
            if not good.all():
                reading.note(f"{cells.error(int(np.argmin(good)), f'is not a {what}')}, so the whole column stays text")


def infer_moments(cells: Cells, reading: Reading, *, assume_utc: bool) -> Typed | None:
    """Dates, local datetimes or datetimes, whichever the cells are."""
    if not cells.all_match(MOMENT_PATTERN):
        if cells.all_match(SHORT_YEAR_PATTERN) and cells.any_contains("[/A-Za-z]"):
            reading.note(f"the column {cells.name!r} stays text, because the years of its dates have only two digits")
        return None
    if not cells.all_match(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?)?"):
        cells = as_iso_moments(cells, reading.options.date_order)
    zoned = cells.matching(".*" + _ZONE)
    kind = "date" if not cells.any_contains("T") else "datetime" if zoned.all() or assume_utc else "localdatetime"
    try:
        return kind, read_temporal(kind, cells, {})
    except SourceError as error:
        reading.note(f"the column {cells.name!r} stays text: {error}")
        return None


def infer_json(key: str, cells: Cells, reading: Reading) -> Iterator[Piece] | None:
    """The lists or the points of a column that holds them as JSON, as APOC writes them."""
    if not cells.all_match(r'(?s:\[.*\]|\{"crs":.*\})'):
        return None
    try:
        return _parsed(key, cells, json.loads, reading)
    except (ValueError, RecursionError):
        return None


def read_lists(key: str, cells: Cells, reading: Reading) -> Iterator[Piece]:
    """The lists in a column that the user says has them: as JSON, in other brackets, or with the array delimiter."""

    def parse(text: str) -> Any:
        listed = list_in(text)
        if listed is None:
            return [item.strip() for item in text.split(reading.table.array_delimiter) if item.strip()] or None
        with suppress(ValueError, RecursionError):
            if BRACKETED in reading.column.settings and reading.column.kind == "string[]":
                return listed
            if isinstance(found := json.loads(text), list):
                return found
        return listed

    return _parsed(key, cells, parse, reading)


def _parsed(key: str, cells: Cells, parse: Callable[[str], Any], reading: Reading) -> Iterator[Piece]:
    encoded = cells.text.dictionary_encode()
    values, codes = [parse(text) for text in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()

    def pieces() -> Iterator[Piece]:
        found = python_pieces(key, values, lambda at, why: cells.fail(int(np.argmax(codes == at)), why), reading.note)
        for name, kind, held, distinct in found:
            places = np.full(len(values), -1)
            places[held] = np.arange(len(distinct))
            positions = np.flatnonzero(places[codes] >= 0)
            yield name, kind, positions, distinct.take(places[codes[positions]])

    return pieces()


def _numbers(cells: Cells, reading: Reading) -> Typed | None:
    given, delimiter = reading.options.decimal, reading.table.delimiter
    spaces = TYPESET_GROUP_MARKS + " " * (delimiter == ";" or given == ",")
    marks = [mark for mark in given or ".," if cells.all_match(number_pattern(mark, spaces))]
    if not marks or cells.any_contains(f"{_CODE}|{_LONG_INTEGER}") or not cells.any_contains(r"\d"):
        return None
    has_commas = cells.any_contains(",")
    is_beside_commas = reading.table.typed_numbers is None and marks == [","] and _doubts_points(reading)
    if marks == [","] and not (has_commas or given or is_beside_commas):  # more likely 192.168.100.200
        return None
    mark = decimal_mark(cells, given, doubt_points=len(marks) == 2 and _doubts_points(reading))
    if not given and ((has_commas and delimiter == ",") or cells.any_contains(" ")):
        reading.note(f"the column {cells.name!r} was read as numbers with commas or spaces; --text-columns keeps text")
    if cells.any_contains(f"[{mark}A-Za-z]"):
        return "float", read_floats(cells, mark)
    with suppress(SourceError):
        return "integer", read_integers(cells, mark)
    return None
