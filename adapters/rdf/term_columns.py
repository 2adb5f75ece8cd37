"""Reads the columns of terms that SPARQL gives."""

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import as_ints
from ...grammar_engine.graph.plain import Ids
from ...loaders.rdf.model import BLANK, IRI, PLAIN
from .spelling import joined

_TEXT = pa.large_string()


def ids_of_terms(column: pa.ChunkedArray) -> Ids:
    """Texts and id spaces for a column of struct<type, value, datatype, language>. An unbound term's text is null."""
    terms = column.combine_chunks()
    kind, text, datatype, language = (
        pc.struct_field(terms, name).cast(_TEXT) for name in ("type", "value", "datatype", "language")
    )
    resource = pa.array([IRI, BLANK], _TEXT).take(pc.index_in(kind, pa.array(["uri", "bnode"], _TEXT)))
    spaces = pc.coalesce(resource, joined("@", language), joined("^^", datatype)).fill_null(PLAIN).dictionary_encode()
    return Ids(text, tuple(spaces.dictionary.to_pylist()), as_ints(spaces.indices.to_numpy()))
