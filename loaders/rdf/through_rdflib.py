"""Reads rdflib's graphs, and files in any syntax that rdflib has a parser for."""

import io
import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyoxigraph
import rdflib
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.parser import InputSource, Parser
from rdflib.plugin import PluginException, plugins
from rdflib.plugins.stores.memory import Memory

from ...grammar_engine.base.errors import GramsimError, SourceError, UsageError, suggest, warn
from ...grammar_engine.base.progress import Advance
from .assemble import Assembler
from .batch import BATCH_QUADS, Row, batch_of_rows
from .contexts import whole_document
from .leniency import Leniency
from .model import XSD
from .plain_xml import plain_xml
from .source import BlockReader, Source

_SETTINGS = threading.Lock()
_OBJECT = "the rdflib graph"


def read_graph(graph: rdflib.Graph, assembler: Assembler, leniency: Leniency, *, skips: bool = False) -> None:
    """Add a Graph's triples or a Dataset's quads, with their blank node labels. `skips` those that are not RDF."""
    default = default_graph_of(graph)
    parts = [(default, "")]
    if default is not graph:
        parts += [(part, _key(part.identifier)) for part in graph.store.contexts() if part != default]
    # rdflib's order changes from run to run.
    rows = sorted((_key(s), _key(p), _key(o), name) for part, name in parts for s, p, o in part)
    if odd := [row for row in rows if not _is_rdf(row)]:
        if not skips:
            raise SourceError(f"{_fault_of(odd[0])}; skip_bad_lines=True leaves such triples out", _OBJECT)
        warn(f"left out {len(odd):,} triple{'s' * (len(odd) > 1)} of {_OBJECT}; the first: {_fault_of(odd[0])}")
        rows = list(filter(_is_rdf, rows))
    for start in range(0, len(rows), BATCH_QUADS):
        assembler.add(batch_of_rows([leniency.admit(row, _OBJECT) for row in rows[start : start + BATCH_QUADS]]))
    assembler.add_prefixes(_own_prefixes(graph))


def default_graph_of(graph: rdflib.Graph) -> rdflib.Graph:
    """A Dataset's default graph, or a plain Graph itself."""
    if not isinstance(graph, rdflib.ConjunctiveGraph):
        return graph
    default: rdflib.Graph = graph.default_graph if hasattr(graph, "default_graph") else graph.default_context
    return default


def read_with_rdflib(source: Source, advance: Advance) -> None:
    """Add the file's quads and prefixes to its assembler. They stream past rdflib's store and are not kept in it."""
    rows: list[Row] = []

    def flush() -> None:
        source.assembler.add(batch_of_rows(rows))
        advance(len(rows))
        rows.clear()

    def add(row: Row) -> None:
        if not _is_rdf(row):
            raise SourceError(_fault_of(row), source.name)
        rows.append(source.leniency.admit(row, source.name))
        if len(rows) == BATCH_QUADS:
            flush()

    graph = rdflib.Graph(_Sink(add), DATASET_DEFAULT_GRAPH_ID, bind_namespaces="none")
    parser, text = _parser_and_text(source)
    text.setPublicId(source.base)
    try:
        with _terms_as_written():
            parser().parse(text, graph)
    except GramsimError as error:
        if isinstance(error, SourceError) and not error.path:
            raise SourceError(error.reason, source.name) from None
        raise
    except Exception as error:  # each of rdflib's parsers has errors of its own
        line = error.lines + 1 if hasattr(error, "lines") else None
        reason = getattr(error, "_why", None) or " ".join(str(error).split())[:300] or type(error).__name__
        raise SourceError(f"rdflib cannot read it as {source.syntax}: {reason}", source.name, line) from None
    flush()
    source.assembler.add_prefixes(_own_prefixes(graph))


def _parser_and_text(source: Source) -> tuple[Any, InputSource]:
    """Every way for the text to name another document is closed before rdflib sees it."""
    try:
        parser = rdflib.plugin.get(source.syntax, Parser)
    except PluginException:
        known = [plugin.name for plugin in plugins(kind=Parser)]
        raise UsageError(f"there is no RDF syntax {source.syntax!r}{suggest(source.syntax, known)}") from None
    blocks = source.blocks()
    if parser.__name__ == "JsonLDParser":
        blocks = iter([whole_document(source)])
    elif parser.__name__ in ("RDFXMLParser", "TriXParser"):
        blocks = plain_xml(blocks, source.name)
    text = InputSource(source.base)
    text.setByteStream(io.BufferedReader(BlockReader(blocks)))
    return parser, text


class _Sink(Memory):
    """A store that hands on each quad and keeps only the prefixes."""

    def __init__(self, receive: Callable[[Row], None]) -> None:
        super().__init__()
        self._receive = receive

    def add(self, triple: Any, context: Any, quoted: bool = False) -> None:
        if quoted:
            raise SourceError("N3 formulas are not RDF, and cannot be loaded")
        name = "" if context.identifier == DATASET_DEFAULT_GRAPH_ID else _key(context.identifier)
        self._receive((_key(triple[0]), _key(triple[1]), _key(triple[2]), name))


@contextmanager
def _terms_as_written() -> Iterator[None]:
    """rdflib's only switch against rewriting lexical forms is global, so it is put back. Its own complaints rest."""
    logger = logging.getLogger("rdflib.term")
    with _SETTINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdflib")
        before = rdflib.NORMALIZE_LITERALS, logger.disabled
        rdflib.NORMALIZE_LITERALS, logger.disabled = False, True
        try:
            yield
        finally:
            rdflib.NORMALIZE_LITERALS, logger.disabled = before


def _key(term: Any) -> str:
    if not isinstance(term, rdflib.URIRef | rdflib.BNode | rdflib.Literal):
        raise SourceError(f"{term!r} is not an RDF term")
    text = _joined_surrogates(str(term))
    if isinstance(term, rdflib.URIRef):
        return f"<{text}>"
    if isinstance(term, rdflib.BNode):
        return f"_:{text}"
    quoted = str(pyoxigraph.Literal(text))
    if term.language:
        return f"{quoted}@{term.language}"
    return quoted if term.datatype is None or str(term.datatype) == XSD + "string" else f"{quoted}^^<{term.datatype}>"


def _joined_surrogates(text: str) -> str:
    if text.isascii() or not re.search("[\ud800-\udfff]", text):
        return text
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise SourceError(f"{text[:80]!a} holds half of a surrogate pair, which is not a character") from None


def _is_rdf(row: Row) -> bool:
    return not row[0].startswith('"') and row[1].startswith("<") and not row[3].startswith('"')


def _fault_of(row: Row) -> str:
    return f"{' '.join(row[:3])[:200]} is not RDF: a literal or a blank node is out of place"


def _own_prefixes(graph: rdflib.Graph) -> list[tuple[str, str]]:
    return [(prefix, str(namespace)) for prefix, namespace in graph.namespaces() if prefix != "xml"]
