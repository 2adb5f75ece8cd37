"""Turns columns of text into property values.

Standard spellings are read batch by batch. The rest is held until all tables are read, because only the whole column
tells whether it holds numbers, which mark is the decimal one, and whether the day or the month comes first.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints, offsets_of
from ...grammar_engine.base.errors import SourceError, suggest
from ...grammar_engine.values.kinds import ARROW_TYPES
from ..base.builder import PropertyPieces, is_present
from ..base.header import BRACKETED, LENIENT, Column
from ..base.names import shell_word
from ..base.options import LoadOptions
from ..base.python_values import Note, Piece
from ..base.rows import Rows
from ..base.table import Table
from .cells import Cells
from .declared import Reading, read_declared, read_standard
from .infer import are_plain_floats, infer_json, infer_moments, infer_values, note_near_miss, read_lists
from .numbers import number_pattern

_MISSING = r"|NA|N/A|n/a|#N/A|NULL|null|None|\\N|<NA>"
_NULL_WORDS = ("NULL", "\\N")
_FITTING = {"integer": r"-?\d{1,18}", "float": number_pattern("."), "boolean": "(?i:true|false)"}


@dataclass
class _Held:
    """One column of all the tables that share a header."""

    key: str
    reading: Reading
    sink: PropertyPieces
    batches: list[tuple[Rows, Ints, pa.Array]] = field(default_factory=list)
    had_points: bool = False  # whether a batch that was read at once had a decimal point


class TextColumns:
    """Takes columns of text, and gives their values to the builder, at the latest in `finish`."""

    def __init__(self, options: LoadOptions, note: Note) -> None:
        self._options, self._note = options, note
        self._held: dict[tuple[PropertyPieces, int, int, str, str | None, bool], _Held] = {}
        self._header_numbers: dict[tuple[str, ...], int] = {}
        self._keys: set[str] = set()

    def add(self, table: Table, column: Column, sink: PropertyPieces, rows: Rows, owners: Ints, text: pa.Array) -> None:
        """Take one batch of one column."""
        key = column.key or ""
        self._keys.add(key)
        if text.null_count:
            held = np.flatnonzero(is_present(text))
            rows, owners, text = rows.take(held), owners[held], text.take(held)
        kind = column.kind or ("string" if self._stays_text(table, key) else None)
        is_typed = column.name in (table.typed_numbers or ())
        options = replace(self._options, decimal=None) if is_typed else self._options
        reading, cells = Reading(table, column, options, self._note), Cells(column.name, text, rows.error)
        if {key, column.name} & set(self._options.list_columns or ()) or BRACKETED in column.settings:
            self._keys.add(column.name)
            for name, found_kind, positions, found in read_lists(key, cells, reading):
                sink.add(name, found_kind, owners[positions], found)
            return
        if kind == "string[]" or (kind == "string" and not column.kind):
            _note_lists(cells, reading)
        if kind == "string" and column.spelling != "exact":
            if table.header.dialect == "plain":
                _note_nulls(cells, reading)
            sink.add(key, kind, owners, text)
            return
        header_number = self._header_numbers.setdefault(table.header.names, len(self._header_numbers))
        waiting = self._held.setdefault(
            (sink, header_number, column.position, key, kind, is_typed and bool(self._options.decimal)),
            _Held(key, reading, sink),
        )
        waiting.reading = reading if is_typed else waiting.reading
        has_empty = kind == "string[]" and cells.any_contains("^$")  # which is no list, as in neo4j-admin
        values = read_standard(kind, cells, reading) if kind and not has_empty else None
        if kind and values is not None:
            sink.add(key, kind, owners, values)
            waiting.had_points |= kind == "float" and not waiting.had_points and cells.any_contains(r"\.")
        else:
            waiting.batches.append((rows, owners, text if kind else _compact(text)))

    def finish(self) -> None:
        """Read the columns that were held."""
        for flag, names in (
            ("--text-columns", self._options.text_columns),
            ("--list-columns", self._options.list_columns),
        ):
            for name in set(names or ()) - self._keys - {"*"}:
                self._note(f"{flag} names {name!r}, but no such column has values{suggest(name, self._keys)}")
        for held in self._held.values():
            if number_kind := _number_kind(held):
                while held.batches:
                    _, owners, values = held.batches.pop(0)
                    held.sink.add(held.key, number_kind, owners, values.cast(ARROW_TYPES[number_kind]))
            else:
                owners, cells = _joined(held)
                for key, kind, positions, values in _pieces(held, cells):
                    held.sink.add(key, kind, owners[positions], values)
        self._held.clear()

    def _stays_text(self, table: Table, key: str) -> bool:
        return table.header.dialect in ("admin", "gremlin") or bool({key, "*"} & set(self._options.text_columns or ()))


def _note_lists(cells: Cells, reading: Reading) -> None:
    """Lists in brackets that are about to be taken for text. The first cell usually says that there are none."""
    key, wanted = reading.column.key or "", reading.options.text_columns or ()
    if reading.table.is_export or {key, "*"} & set(wanted) or not cells.text[0].as_py().startswith("["):
        return
    if cells.all_match(r"(?s:\[.*\])?"):
        reading.note(
            f"the lists in brackets in the column {cells.name!r} stay text; --list-columns {shell_word(key)} reads them"
        )


def _note_nulls(cells: Cells, reading: Reading) -> None:
    if reading.options.null is None and not reading.column.role:
        for word in _NULL_WORDS:
            if pc.any(pc.equal(cells.text, word)).as_py():
                reading.note(f"{word} in columns of text stays text; --null {shell_word(word)} reads it as no value")


def _compact(text: pa.Array) -> pa.Array:
    """Integers in place of text that is just how they are spelt, so that the text can be had again."""
    with suppress(pa.ArrowInvalid):
        text[:1].cast(pa.int64())  # Arrow would word an error for each cell before it gives up
        integers = text.cast(pa.int64())
        if integers.cast(text.type).equals(text):
            return integers
    return text


def _number_kind(held: _Held) -> str | None:
    """The kind of an undeclared column of plainly spelt numbers. Those are read without joining the batches."""
    if all(pa.types.is_integer(values.type) for _, _, values in held.batches):
        return "integer"
    batches = (Cells(held.key, values.cast(pa.large_string()), rows.error) for rows, _, values in held.batches)
    is_float = not held.reading.column.kind and all(are_plain_floats(cells, held.reading) for cells in batches)
    return "float" if is_float else None


def _joined(held: _Held) -> tuple[Ints, Cells]:
    places, owners, texts = zip(*held.batches, strict=True)
    held.batches.clear()
    starts = offsets_of(np.array([len(rows) for rows in places]))

    def fail(position: int, reason: str) -> SourceError:
        batch = int(np.searchsorted(starts, position, "right")) - 1
        rows: Rows = places[batch]
        return rows.error(position - starts[batch], reason)

    text = pa.concat_arrays([one.cast(pa.large_string()) for one in texts])
    return np.concatenate(owners), Cells(held.reading.column.name, text, fail)


def _pieces(held: _Held, cells: Cells) -> Iterator[Piece]:
    reading, kind = held.reading, held.reading.column.kind
    trimmed = (
        cells if kind == "string[]" or reading.column.role or reading.column.spelling == "exact" else cells.trimmed()
    )
    is_missing = trimmed.matching("" if kind == "string[]" or reading.column.role else _MISSING)
    positions = np.flatnonzero(~is_missing) if is_missing.any() else slice(None)
    filled = trimmed if isinstance(positions, slice) else trimmed.take(positions)
    try:
        typed = _typed(held, filled) if len(filled) else None
    except SourceError as error:
        if LENIENT not in reading.column.settings or reading.column.role:
            raise
        reading.note(f"{error}, though the model says so; such values stay text")
        yield from _fitting_or_text(held, trimmed, cells)
        return
    if typed:
        words = trimmed.text.filter(is_missing).unique().to_pylist()
        if any(words):
            reading.note(f"{max(words)!r} in the column {cells.name!r} was read as no value")
        yield held.key, typed[0], positions, typed[1]
    elif kind is None:
        if len(filled) and not reading.column.role:
            note_near_miss(filled, reading)
        lists = infer_json(held.key, cells, reading)
        if lists is None:
            _note_lists(cells, reading)
            _note_nulls(cells, reading)
        yield from lists or [(held.key, "string", slice(None), cells.text)]


def _fitting_or_text(held: _Held, trimmed: Cells, cells: Cells) -> Iterator[Piece]:
    """The cells that are plainly of the declared kind as such, and the others as they are."""
    kind = held.reading.column.kind or ""
    fits = trimmed.matching(_FITTING[kind]) if kind in _FITTING else np.zeros(len(cells), bool)
    if fits.any():
        reading = replace(held.reading, options=replace(held.reading.options, decimal="."))
        yield held.key, kind, np.flatnonzero(fits), read_declared(kind, trimmed.take(np.flatnonzero(fits)), reading)
    others = np.flatnonzero(~fits & ~trimmed.matching(_MISSING))
    yield held.key, "string", others, cells.text.take(others)


def _typed(held: _Held, cells: Cells) -> tuple[str, pa.Array] | None:
    reading, kind = held.reading, held.reading.column.kind
    if kind is None:
        return infer_values(cells, reading)
    # Gremlin's Date is a date or an instant.
    if kind == "date" and reading.table.header.dialect == "gremlin" and cells.any_contains(":"):
        return infer_moments(cells, reading, assume_utc=True) or ("datetime", read_declared("datetime", cells, reading))
    if held.had_points and not reading.options.decimal:
        cells.require(cells.matching(r"[^,]*|.*,.*\..*"), "has a comma where other rows have a point; give --decimal")
    return kind, read_declared(kind, cells, reading)
