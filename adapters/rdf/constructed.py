"""Writes the triples of a CONSTRUCT or a DESCRIBE as RDF, as they are found."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyoxigraph

from ...grammar_engine.base.errors import UsageError
from ..base.locations import output_path
from ..output.compressed import compressing
from ..output.files import whole_file
from ..output.formats import RDF_FORMATS, rdf_format
from ..output.sparql_results import write_rdf_xml, write_triples
from .new_quads import NewQuads


def write_constructed(tables: Iterator[pa.Table], stream: BinaryIO, format: str, output: str | Path | None) -> None:
    """`tables` hold terms. A suffix of `output` such as .gz compresses the stream."""
    first = next(tables)
    if first.schema.metadata[b"form"] != b"construct":
        raise UsageError("only CONSTRUCT and DESCRIBE give triples; the rows of this query cannot be written as RDF")
    checked = _checked(chain([first], tables))
    with compressing(stream, Path(output or "-").suffix.lower()) as stream:
        if format == "rdf":
            write_rdf_xml(checked, stream)
        elif format == "jsonld":
            texts = ("\n".join(_quads(table).statements().to_pylist()) for table in checked)
            quads = (pyoxigraph.parse(text, pyoxigraph.RdfFormat.N_QUADS, lenient=True) for text in texts)
            pyoxigraph.serialize(chain.from_iterable(quads), stream, pyoxigraph.RdfFormat.JSON_LD)
        else:
            write_triples(checked, stream)


def export_constructed(tables: Iterator[pa.Table], target: str | Path, format: str | None) -> None:
    """The same into a file, which is replaced whole or not at all."""
    if (chosen := rdf_format(format, target)) is None:
        raise UsageError(
            f"triples are written as {', '.join(RDF_FORMATS)}; give the file such a suffix, or name the format"
        )
    with whole_file(output_path(target)) as stream:
        write_constructed(tables, stream, chosen, target)


def _checked(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    has_warned = False
    for table in tables:
        has_warned = has_warned or _quads(table).warn_of_invalid_iri()
        yield table


def _quads(triples: pa.Table) -> NewQuads:
    return NewQuads(triples.append_column("graph", pa.nulls(triples.num_rows, triples["subject"].type)))
