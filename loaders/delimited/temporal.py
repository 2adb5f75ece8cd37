"""Reads columns of dates, times, durations and points as Neo4j spells them."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.values.kinds import to_arrow
from ...grammar_engine.values.text import parse_value
from ...grammar_engine.values.text_columns import parse_usual
from .cells import Cells
from .dates import SHORT_YEAR_PATTERN


def read_temporal(kind: str, cells: Cells, settings: Mapping[str, str]) -> pa.Array:
    """The values of a kind that `parse_value` knows. `settings` may give a `timezone` or a `crs`."""
    texts = cells.text
    if "datetime" in kind and pc.any(pc.match_substring(texts, " ")).as_py():
        texts = pc.replace_substring_regex(texts, r"\A(\d{4}-\d\d-\d\d) (\d)", r"\1T\2")
    rows, usual = parse_usual(kind, texts.cast(pa.large_string()), settings.get("timezone"))
    if len(rows) == len(texts):
        return usual
    is_usual = np.zeros(len(texts), np.bool_)
    is_usual[rows] = True
    others = _parsed(kind, cells.take(np.flatnonzero(~is_usual)), settings)
    places = np.where(is_usual, np.cumsum(is_usual), len(usual) + np.cumsum(~is_usual)) - 1
    return pa.concat_arrays([usual, others]).take(places)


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
