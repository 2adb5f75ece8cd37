"""Writes a whole graph as N-Triples, N-Quads or Turtle."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import WriteError
from ...grammar_engine.base.progress import task
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.plain import Graph
from ...loaders.rdf.model import GRAPH_KEY, IRI, RDF_TYPE, datatype_of
from .property_graph import PREFIXES, as_statements
from .spelling import (
    ABSOLUTE_IRI,
    bytes_of,
    first_not_matching,
    joined,
    refuse_odd_tags,
    spell_blanks,
    spell_iris,
    spell_terms,
    usable_prefixes,
)

_BATCH = 1 << 16
_TEXT = pa.large_string()


def export_rdf(graph: CompressedGraph, path: Path, format: str) -> None:
    """Write `graph` to a new file as nt, nq or ttl. What the format cannot say is refused before the file is made."""
    blocks = rdf_text(graph.expand(), format)
    with task("Writing RDF") as advance, open(path, "wb") as file:
        for block in blocks:
            file.write(block)
            advance(block.count(b"\n"))


def rdf_text(graph: Graph, format: str) -> Iterator[bytes]:
    """The graph's text, in blocks."""
    if graph.metadata.get("model") != "rdf":
        return _mapped_text(graph, PREFIXES if format == "ttl" else {})
    _refuse_losses(graph, format)
    return _turtle(graph) if format == "ttl" else _lines(graph)


def _refuse_losses(graph: Graph, format: str) -> None:
    if GRAPH_KEY in graph.edge_properties and format != "nq":
        count = len(graph.edge_properties[GRAPH_KEY])
        raise WriteError(
            f"{format} cannot say which named graph a triple is in, and {count:,} are in one; export as nq"
        )
    refuse_odd_tags(graph.ids.spaces)
    if format == "ttl":
        is_iri = np.array([space == IRI for space in graph.ids.spaces], np.bool_)[graph.ids.space]
        others = [*graph.edge_types, *filter(None, map(datatype_of, graph.ids.spaces))]
        iris = pa.chunked_array([graph.ids.values.filter(is_iri), pa.array(others, _TEXT)])
        if (odd := first_not_matching(iris, ABSOLUTE_IRI)) is not None:
            raise WriteError(f"a Turtle reader would resolve the relative IRI <{odd}> to another; export as nt")


def _lines(graph: Graph) -> Iterator[bytes]:
    terms, predicates = spell_terms(graph.ids), spell_iris(pa.array(graph.edge_types, _TEXT))
    order = np.argsort(graph.source, kind="stable")
    for start in range(0, len(order), _BATCH):
        edges = order[start : start + _BATCH]
        columns = [terms.take(graph.source[edges]), " ", predicates.take(graph.edge_type[edges]), " "]
        columns.append(terms.take(graph.target[edges]))
        if GRAPH_KEY in graph.edge_properties:
            columns.append(_graph_names(graph.edge_properties[GRAPH_KEY].parts[0].take(edges)))
        yield bytes_of(joined(*columns, " .\n"))


def _graph_names(stored: pa.Array) -> pa.Array:
    """A space and each name; nothing for the default graph."""
    encoded = stored.dictionary_encode()
    names, blank = encoded.dictionary, pc.starts_with(encoded.dictionary, "_:")
    blanks = spell_blanks(pc.utf8_slice_codeunits(names.filter(blank), 2))
    return joined(" ", pc.replace_with_mask(spell_iris(names), blank, blanks)).take(encoded.indices).fill_null("")


def _turtle(graph: Graph) -> Iterator[bytes]:
    prefixes = usable_prefixes(graph.metadata.get("prefixes", {}))
    yield _declarations(prefixes)
    terms, iris = spell_terms(graph.ids, prefixes), pa.array(graph.edge_types, _TEXT)
    predicates = pc.if_else(pc.equal(iris, RDF_TYPE), pa.scalar("a", _TEXT), spell_iris(iris, prefixes))
    order = np.lexsort((graph.edge_type, graph.source))
    for start in range(0, len(order), _BATCH):
        edges = order[start : start + _BATCH]
        source, edge_type = graph.source[edges], graph.edge_type[edges]
        new_subject = np.diff(source, prepend=-1) != 0
        new_predicate = new_subject | (np.diff(edge_type, prepend=-1) != 0)
        # What follows an object depends on what the next triple shares with this one.
        ending = np.append(new_subject[1:].astype(np.int8) + new_predicate[1:], 2)
        yield bytes_of(
            joined(
                joined(terms.take(pa.array(source, mask=~new_subject)), " ").fill_null(""),
                joined(predicates.take(pa.array(edge_type, mask=~new_predicate)), " ").fill_null(""),
                terms.take(graph.target[edges]),
                pa.array([",\n        ", " ;\n    ", " .\n\n"], _TEXT).take(ending),
            )
        )


def _mapped_text(graph: Graph, prefixes: Mapping[str, str]) -> Iterator[bytes]:
    if prefixes:
        yield _declarations(prefixes)
    for subjects, predicates, objects in as_statements(graph):
        yield bytes_of(joined(subjects, " ", predicates, " ", objects, " .\n"))


def _declarations(prefixes: Mapping[str, str]) -> bytes:
    return "".join([*(f"@prefix {prefix}: <{namespace}> .\n" for prefix, namespace in prefixes.items()), "\n"]).encode()
