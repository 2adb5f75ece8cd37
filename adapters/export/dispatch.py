"""Chooses the exporter for a target."""

import os
from pathlib import Path
from typing import Any

from ...grammar_engine.base.errors import UsageError, suggest
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.base.addresses import is_neo4j
from ...loaders.base.options import LoadOptions
from ...loaders.base.text import plain_suffix
from ...loaders.rdf.model import GRAPH_KEY
from .staging import staged_file, staged_folder

_TABLE_FORMATS, _RDF_FORMATS = ("csv", "parquet"), ("nt", "nq", "ttl")
_SUFFIXES = {f".{name}": name for name in (*_TABLE_FORMATS, *_RDF_FORMATS)} | {".ntriples": "nt", ".nquads": "nq"}
_READ_ONLY_SUFFIXES = (".json", ".jsonl", ".jsonld", ".graphml", ".xml", ".rdf", ".trig", ".tsv", ".arrow", ".zip")


def export(
    graph: CompressedGraph, target: Any, format: str | None, options: LoadOptions, *, asserted: bool = False
) -> None:
    """Write `graph` to a folder of tables, an RDF file or an empty Neo4j database, whole or not at all.

    Without a `format`, the target's suffix names it. Failing that it is csv; for RDF nt, or nq with named graphs.
    With `asserted`, inferred triples are left out.
    """
    if asserted and "inference" in graph.metadata:
        from ...grammar_engine.compression.compress import compress
        from ...loaders.inference.infer import only_asserted

        graph = compress(only_asserted(graph.expand()), plain=True)
    if is_neo4j(target):
        if format is not None:
            raise UsageError("--format does not apply to an export to Neo4j")
        from ..neo4j.export import export_to_neo4j

        export_to_neo4j(graph, target, options)
        return
    if not isinstance(target, str | os.PathLike) or "://" in str(target) or str(target) in ("", "-"):
        raise UsageError("an export goes to a local folder or file, or to a neo4j:// or bolt:// URI")
    options.only((), "an export to files")
    path = Path(target).expanduser()
    format = _format_for(graph, path, format)
    if format in _TABLE_FORMATS:
        from .tables import write_tables

        with staged_folder(path) as folder:
            write_tables(graph.expand(), folder, format)
        return
    from ..rdf.export import export_rdf

    # An RDF export to what can only be a folder goes into it.
    if path.is_dir() or str(target).endswith(("/", os.sep)):
        path = path / f"graph.{format}"
    with staged_file(path) as file:
        export_rdf(graph, file, format)


def _format_for(graph: CompressedGraph, path: Path, format: str | None) -> str:
    known, suffix = (*_TABLE_FORMATS, *_RDF_FORMATS), path.suffix.lower()
    if format is not None and format not in known:
        raise UsageError(f"there is no export format {format!r}{suggest(format, known)}; use {', '.join(known)}")
    if suffix != plain_suffix(path):
        raise UsageError(f"an export is not compressed; leave {path.suffix} off its name")
    by_suffix = _SUFFIXES.get(suffix)
    if suffix in _READ_ONLY_SUFFIXES or (format and by_suffix and format != by_suffix):
        raise UsageError(f"{path.name} would not be what its name says; the formats are {', '.join(known)}")
    if graph.metadata.get("model") != "rdf":
        return format or by_suffix or "csv"
    return format or by_suffix or ("nq" if GRAPH_KEY in graph.edge_properties else "nt")
