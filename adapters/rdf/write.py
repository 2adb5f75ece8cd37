"""Sends the triples that a SPARQL INSERT finds in a snapshot to a file, an rdflib graph or an update endpoint."""

import os
import re
import sys
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import pyarrow as pa

from ...grammar_engine.base.errors import UsageError, WriteError, warn
from ...grammar_engine.graph.compressed import CompressedGraph
from ..base.request import Request
from ..reports.write_report import WriteOptions, WriteReport
from ..sparql.language import Sparql
from .new_quads import NewQuads

_TARGETS = "a store (NEW.gram), an RDF file, the http(s) URL of a SPARQL Update endpoint, or an rdflib Graph"


class _Target(Protocol):
    name: str

    def write(self, quads: NewQuads, *, dry_run: bool) -> int:
        """How many of the quads were written, or would be. A dry run refuses whatever a real one would."""


def write_triples(graph: CompressedGraph, request: Request, options: WriteOptions) -> WriteReport:
    """All triples are found and checked before the first is written. Those in the snapshot already are left out."""
    started, target = perf_counter(), _target(options)
    quads = NewQuads(pa.concat_tables(Sparql(graph).inserts(request)))
    written = target.write(quads, dry_run=options.dry_run)
    seconds = perf_counter() - started
    return WriteReport(
        target=target.name, dry_run=options.dry_run, matched=len(quads), written=written, seconds=seconds
    )


def _target(options: WriteOptions) -> _Target:
    to = options.to
    flags = {"replace": options.replace, "key": options.keys, "database": options.database}
    flags |= {"batch-size": options.batch_size, "lock-timeout": options.lock_timeout is not None}
    for flag, given in flags.items():
        if given:
            raise UsageError(f"--{flag} applies to Neo4j, not to a SPARQL INSERT")
    if isinstance(to, str) and re.match("https?://", to, re.IGNORECASE):
        from .endpoint import Endpoint

        return Endpoint(to, options.username, options.password)
    if options.username or options.password:
        raise UsageError("--username and a password apply only where --to is an endpoint")
    if isinstance(to, os.PathLike) or (isinstance(to, str) and not re.match(r"[\w+.-]+://", to)):
        from .file_target import FileTarget

        return FileTarget(Path(to))
    if isinstance(to, getattr(sys.modules.get("rdflib"), "Graph", ())):
        return _GraphTarget(to)
    raise UsageError(f"a SPARQL update needs --in-place, or --to: {_TARGETS}")


class _GraphTarget:
    name = "an rdflib graph"

    def __init__(self, graph: Any) -> None:
        self._graph = graph

    def write(self, quads: NewQuads, *, dry_run: bool) -> int:
        from rdflib import ConjunctiveGraph, Graph

        from ...loaders.rdf.through_rdflib import default_graph_of
        from .rdflib_terms import rdflib_terms

        graph = self._graph
        if quads.has_named_graphs and not isinstance(graph, ConjunctiveGraph):
            raise WriteError("an rdflib Graph cannot hold the named graphs of this INSERT; write to a Dataset")
        self._warn_of_new_blanks(quads)
        *terms, names = map(rdflib_terms, quads.columns)
        parts = {name: Graph(graph.store, name) for name in set(names) - {None}}
        parts[None] = default_graph_of(graph)
        rows = zip(*terms, map(parts.__getitem__, names), strict=True)
        new = [row for row in rows if row[:3] not in row[3]]
        if not dry_run:
            graph.store.addN(new)
        return len(new)

    def _warn_of_new_blanks(self, quads: NewQuads) -> None:
        from rdflib import BNode

        def is_there(node: BNode) -> bool:
            patterns = (node, None, None), (None, None, node)
            return any(next(iter(self._graph.store.triples(pattern, None)), None) for pattern in patterns)

        if count := sum(not is_there(BNode(label)) for label in quads.blank_labels.to_pylist()):
            warn(
                f"{count:,} of the blank nodes written are new to the rdflib graph; "
                "a snapshot knows a graph's own blank nodes only if it was built from that graph"
            )
