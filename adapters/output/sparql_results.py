"""Writes SPARQL's solutions as XML or TSV, and its graphs as RDF, from a query that was run with `terms=True`."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph

from ...grammar_engine.base.errors import WriteError
from .spelling import bytes_of, joined
from .terms import spell_blanks, spell_iris, spell_strings

_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_XML_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\r": "&#13;"}
_XML_START = '<?xml version="1.0" encoding="UTF-8"?>\n<sparql xmlns="http://www.w3.org/2005/sparql-results#">\n'
_LOCAL_NAME = r"[\pL_][\pL\pN_.-]*$"


class FormatError(WriteError):
    """The format cannot hold this result."""


def write_sparql_xml(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    first = next(tables)
    if _is_ask(first):
        stream.write(f"{_XML_START}<head/>\n<boolean>{_answer(first)}</boolean>\n</sparql>\n".encode())
        return
    variables = "".join(f"<variable name={quoteattr(name)}/>" for name in first.column_names)
    stream.write(f"{_XML_START}<head>{variables}</head>\n<results>\n".encode())
    for table in chain([first], tables):
        bindings = [_xml_binding(name, table[name].combine_chunks()) for name in table.column_names]
        stream.write(_lines(table, "<result>", *bindings, "</result>\n"))
    stream.write(b"</results>\n</sparql>\n")


def _xml_binding(name: str, terms: pa.Array) -> pa.Array:
    kinds, values, datatypes, languages = terms.flatten()
    attributes = (
        joined(f' {attribute}="', _xml_text(field), '"').fill_null("")
        for attribute, field in (("datatype", datatypes), ("xml:lang", languages))
    )
    element = joined("<", kinds, *attributes, ">", _xml_text(values), "</", kinds, ">")
    return joined(f"<binding name={quoteattr(name)}>", element, "</binding>").fill_null("")


def _xml_text(texts: pa.Array) -> pa.Array:
    _require_xml_characters(texts)
    for sign, escape in _XML_ESCAPES.items():
        texts = pc.replace_substring(texts, sign, escape)
    return texts


def _require_xml_characters(texts: pa.Array) -> None:
    if pc.match_substring_regex(texts, _NOT_IN_XML).true_count:
        raise FormatError("the result has a control character that XML cannot hold; ask for another format")


def write_sparql_tsv(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    first = next(tables)
    if _is_ask(first):
        stream.write(f"?ask\n{_answer(first)}\n".encode())
        return
    stream.write(("\t".join(f"?{name}" for name in first.column_names) + "\n").encode())
    for table in chain([first], tables):
        cells = [piece for column in table.columns for piece in ("\t", _spelled(column).fill_null(""))]
        stream.write(_lines(table, *cells[1:], "\n"))


def write_triples(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    """N-Triples, which is also Turtle."""
    for table in tables:
        stream.write(_triples(table))


def write_rdf_xml(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    def quads() -> Iterable[pyoxigraph.Quad]:
        for table in tables:
            texts = [column.combine_chunks().field("value") for column in table.columns]
            _require_xml_characters(texts[2])
            if pc.match_substring_regex(texts[1], _LOCAL_NAME).false_count:
                raise FormatError("the result has a predicate that RDF/XML cannot name; ask for another format")
            yield from pyoxigraph.parse(_triples(table), pyoxigraph.RdfFormat.N_TRIPLES, lenient=True)

    pyoxigraph.serialize(quads(), _KeepingReturns(stream), pyoxigraph.RdfFormat.RDF_XML)  # type: ignore[arg-type]


class _KeepingReturns:
    """An XML parser turns a carriage return into a line feed, unless it is escaped."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def write(self, data: bytes) -> int:
        self._stream.write(data.replace(b"\r", b"&#13;"))
        return len(data)

    def flush(self) -> None:
        pass


def _triples(table: pa.Table) -> bytes:
    subjects, predicates, objects = map(_spelled, table.columns)
    return _lines(table, subjects, " ", predicates, " ", objects, " .\n")


def _spelled(terms: pa.ChunkedArray) -> pa.Array:
    """Terms as N-Triples spells them; null where a variable is unbound."""
    kinds, values, datatypes, languages = terms.combine_chunks().flatten()
    spelled = values
    for kind, spell in (("uri", spell_iris), ("bnode", spell_blanks), ("literal", spell_strings)):
        if (chosen := pc.equal(kinds, kind).fill_null(False)).true_count:
            spelled = pc.replace_with_mask(spelled, chosen, spell(values.filter(chosen)))
    typed = pc.if_else(datatypes.is_valid(), joined("^^", spell_iris(datatypes.fill_null(""))), "")
    return joined(spelled, pc.coalesce(joined("@", languages), typed))


def _lines(table: pa.Table, *pieces: str | pa.Array) -> bytes:
    if all(isinstance(piece, str) for piece in pieces):  # a query without variables
        return "".join(pieces).encode() * int(table.num_rows)
    return bytes(bytes_of(joined(*pieces)))


def _is_ask(table: pa.Table) -> bool:
    return bool(table.schema.metadata[b"form"] == b"ask")


def _answer(table: pa.Table) -> str:
    return "true" if table.column(0)[0].as_py() else "false"
