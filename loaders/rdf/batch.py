"""Quads in bulk, as columns of term keys.

A key is a term in canonical N-Triples, except that nothing in an IRI is escaped. Equal terms have equal keys.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyoxigraph

from ...grammar_engine.base.arrays import AnyInts

BATCH_QUADS = 20_000

Row = tuple[str, str, str, str]
"""The keys of a subject, a predicate, an object and a graph. The default graph's key is empty."""


class Batch(NamedTuple):
    ends: pa.Array  # each quad's subject and then its object
    predicates: pa.Array
    graphs: pa.Array


class TripleTermError(Exception):
    """A quad whose object is itself a triple."""

    def __str__(self) -> str:
        return "RDF 1.2 triple terms (RDF-star: << >>, <<( )>> and {| |}) are not supported"


def canonical_text(quads: Iterable[pyoxigraph.Quad]) -> bytes:
    """Quads whose IRIs are all valid, as canonical N-Quads."""
    return pyoxigraph.serialize(quads, format=pyoxigraph.RdfFormat.N_QUADS) or b""


def batch_of_text(text: bytes) -> Batch:
    """A batch from canonical N-Quads, which are cut into terms. No Python string is made."""
    data = np.frombuffer(text, np.uint8)
    stops = np.flatnonzero(data == ord("\n")) - len(" .")
    starts = np.append(0, stops + len(" .\n"))[:-1]
    spaces = np.flatnonzero(data == ord(" "))
    quotes = np.append(-1, np.flatnonzero(data == ord('"')))
    first = np.searchsorted(spaces, starts)
    subject_ends, predicate_ends = spaces[first], spaces[first + 1]
    if np.any((data[predicate_ends + 1] == ord("<")) & (data[predicate_ends + 2] == ord("<"))):
        raise TripleTermError
    # Only a literal holds spaces or quotes, so a line's last word is its graph unless it is in the object.
    last_spaces = spaces[np.searchsorted(spaces, stops) - 1]
    named = (last_spaces > predicate_ends) & (last_spaces > quotes[np.searchsorted(quotes, stops) - 1])
    object_ends = np.where(named, last_spaces, stops)
    buffer = pa.py_buffer(text)
    return Batch(
        substrings(buffer, _woven(starts, predicate_ends + 1), _woven(subject_ends, object_ends)),
        substrings(buffer, subject_ends + 1, predicate_ends),
        substrings(buffer, np.where(named, last_spaces + 1, stops), stops),
    )


def batch_of_rows(rows: Sequence[Row]) -> Batch:
    return Batch(
        pa.array([key for row in rows for key in (row[0], row[2])], pa.large_string()),
        pa.array([row[1] for row in rows], pa.large_string()),
        pa.array([row[3] for row in rows], pa.large_string()),
    )


def row_of(quad: pyoxigraph.Quad) -> Row:
    """The keys of a quad whose IRIs may hold any character."""
    value, graph = quad.object, quad.graph_name
    if isinstance(value, pyoxigraph.Triple):
        raise TripleTermError
    graph_key = "" if isinstance(graph, pyoxigraph.DefaultGraph) else str(graph)
    return str(quad.subject), str(quad.predicate), str(value), graph_key


def substrings(data: pa.Buffer, starts: AnyInts, ends: AnyInts) -> pa.Array:
    """The text in each range of bytes. The ranges ascend and do not overlap."""
    offsets = np.append(_woven(starts, ends), data.size).astype(np.int64)
    with_gaps = pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), data)
    return with_gaps.take(np.arange(0, len(with_gaps), 2))


def _woven(even: AnyInts, odd: AnyInts) -> AnyInts:
    return np.column_stack([even, odd]).ravel()
