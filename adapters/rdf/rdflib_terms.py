"""Stored terms as rdflib terms, spelled exactly as they were loaded."""

from collections.abc import Sequence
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
        None if text is None else _term(text, space) for text, space in zip(ids.values.to_pylist(), spaces, strict=True)
    ]


def rdflib_rows(columns: Sequence[pa.ChunkedArray]) -> list[tuple[Any, ...]]:
    """The rows of SPARQL's term columns, with None for what is unbound."""
    return list(zip(*(rdflib_terms(ids_of_terms(column)) for column in columns), strict=True))


def _term(text: str, space: str) -> Any:
    if space == IRI:
        return str.__new__(URIRef, text)  # without the log line for each invalid IRI, which the load has reported
    if space == BLANK:
        return BNode(text)
    if space.startswith("@"):
        literal = Literal(text)
        literal._language = space[1:]  # the constructor refuses invalid tags and those with a direction
        return literal
    return Literal(text) if space == PLAIN else Literal(text, datatype=URIRef(space[2:]), normalize=False)
