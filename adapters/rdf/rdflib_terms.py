"""Stored terms as rdflib terms, spelled exactly as they were loaded."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import pyarrow as pa
from rdflib import BNode, Literal, URIRef

from ...grammar_engine.graph.plain import Ids
from ...loaders.rdf.model import BLANK, IRI, PLAIN
from .term_columns import ids_of_terms


def rdflib_terms(ids: Ids) -> list[Any]:
    """The term for each id."""
    spaces = map(ids.spaces.__getitem__, ids.space.tolist())
    return [
        None if text is None else rdflib_term(text, space)
        for text, space in zip(ids.values.to_pylist(), spaces, strict=True)
    ]


def rdflib_rows(columns: Sequence[pa.ChunkedArray]) -> list[tuple[Any, ...]]:
    """The rows of SPARQL's term columns, with None for what is unbound."""
    return list(zip(*(rdflib_terms(ids_of_terms(column)) for column in columns), strict=True))


def rdflib_term(text: str, space: str) -> Any:
    if space == IRI:
        return str.__new__(URIRef, text)  # without the log line for each invalid IRI, which the load has reported
    if space == BLANK:
        return str.__new__(BNode, text)
    if space == PLAIN or space.startswith("@"):
        literal = str.__new__(Literal, text)  # the constructor is slow, and refuses a tag with a direction
        literal._language, literal._datatype = None if space == PLAIN else space[1:], None
        literal._value, literal._ill_typed = text, None
        return literal
    return Literal(text, datatype=_datatype(space), normalize=False)


@lru_cache(maxsize=256)
def _datatype(space: str) -> URIRef:
    return URIRef(space[2:])
