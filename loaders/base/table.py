"""A table as the CSV and Arrow readers hand it over, and one batch of its rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints
from .arrow_values import is_list, is_mixed, is_text, list_of, unwrapped
from .header import Column, Header
from .list_text import labels_in
from .rows import BadRows, Rows

SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Table:
    """`batches` streams the rows, as one array for each name in the header."""

    source: str
    header: Header
    batches: Callable[[BadRows], Iterator[tuple[Rows, list[pa.Array]]]]
    delimiter: str | None = None  # None where the columns have types of their own
    array_delimiter: str = ";"
    given_name: str | None = None  # the labels or the type that the user gave; "" for none
    stem: str = ""  # a name to take the label or the type from, where nothing else gives one
    side: str | None = None  # what the user said that it holds
    sample: Callable[[], list[list[str]]] = list  # the first rows as text, at little cost; "" for no value
    is_export: bool = False  # whether gramsim wrote it, so that each label and value is just what it says
    typed_numbers: frozenset[str] | None = None  # in a sheet, the columns with fractions that are not just text

    def first_values(self, position: int) -> list[str]:
        """What one column of the sample holds."""
        return [row[position] for row in self.sample() if position < len(row) and row[position]]


@dataclass(frozen=True)
class Batch:
    table: Table
    rows: Rows
    arrays: list[pa.Array]

    def take(self, positions: AnyInts) -> "Batch":
        """The rows at these positions."""
        return Batch(self.table, self.rows.take(positions), [array.take(positions) for array in self.arrays])

    def ids(self, column: Column) -> pa.Array:
        """A column of ids, as int64 or text."""
        values = unwrapped(self.arrays[column.position])
        if pa.types.is_integer(values.type) or pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
            try:  # pandas turns integers into floats as soon as one is missing
                return values.cast(pa.int64())
            except pa.ArrowInvalid:
                pass
        return self.text(column)

    def joined_ids(self, columns: Sequence[Column]) -> pa.Array:
        """Several columns as one id. neo4j-admin puts nothing between them, and a mapping its `separator`."""
        parts = [self.ids(column).cast(pa.large_string()) for column in columns]
        return pc.binary_join_element_wise(
            *parts, pa.scalar(columns[0].settings.get("separator", ""), pa.large_string())
        )

    def text(self, column: Column) -> pa.Array:
        """A column of names or ids, as text."""
        return self._as_text(unwrapped(self.arrays[column.position]), column)

    def label_lists(self, column: Column) -> tuple[Ints, list[list[str]]]:
        """For each row an index into the distinct lists of labels, and those lists."""
        values, dialect = unwrapped(self.arrays[column.position]), self.table.header.dialect
        if is_list(values.type):
            return distinct_lists(list_of(values, self._as_text(unwrapped(values.flatten()), column)))
        codes, texts = distinct(self.text(column))
        delimiter = ":" if dialect == "apoc" else self.table.array_delimiter
        delimiter = column.settings.get("delimiter", delimiter)
        split = str.split if self.table.is_export else labels_in
        lists = [split(text or "", delimiter) for text in texts]
        trim = str.strip if dialect == "plain" else str
        return codes, [[label for label in map(trim, labels) if label] for labels in lists]

    def _as_text(self, values: pa.Array, column: Column) -> pa.Array:
        if is_mixed(values.type):
            return pc.coalesce(*(self._as_text(part, column) for part in values.flatten()))
        try:
            return values if is_text(values.type) and self.table.delimiter else values.cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise self.rows.error(0, f"the column {column.name!r} holds {values.type}, not text or numbers") from None


def distinct(values: pa.Array) -> tuple[Ints, list[str | None]]:
    """For each value an index into the distinct ones, and those."""
    if len(values) and values.null_count == len(values):
        return np.zeros(len(values), np.int32), [None]
    encoded = values.dictionary_encode(null_encoding="encode")
    return as_ints(encoded.indices.to_numpy()), encoded.dictionary.to_pylist()


def distinct_lists(lists: pa.Array) -> tuple[Ints, list[list[str]]]:
    """The same for lists of text. A null list is empty, and a null item is none."""
    items, names = distinct(lists.flatten())
    codes, texts = distinct(pc.binary_join(list_of(lists, pa.array(items).cast(pa.string())), " "))
    found = ([names[int(number)] for number in (text or "").split()] for text in texts)
    return codes, [[name for name in listed if name is not None] for listed in found]
