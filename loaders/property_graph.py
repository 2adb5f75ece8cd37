"""Reads the tables and documents of a plan into one property graph, nodes first."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..grammar_engine.base import progress
from ..grammar_engine.base.errors import SourceError, UsageError, warn
from ..grammar_engine.graph.plain import Graph
from .base.builder import GraphBuilder
from .base.exported import read_manifest
from .base.formats import ARROW, CSV, GRAPHML, JSON, PARQUET, File
from .base.header import EDGES, NODES
from .base.options import LoadOptions
from .base.table import Table
from .delimited.files import open_files, open_group
from .delimited.layout import NoHeaderError
from .documents.graphml import read_graphml
from .documents.json_file import is_graph_json, is_importer_model, read_json
from .plan import Plan
from .sources import Group, is_path
from .tables.arrow import is_frame, open_columnar, open_frame
from .tables.read import TableReader


def read_property_graph(plan: Plan) -> Graph:
    """The graph in all files and tables of the plan."""
    options, exports = plan.options, _Exports(plan)
    tables, refusals = _found_tables(plan, exports)
    tables += [table for group, files in plan.groups for table in _group_tables(group, files, options, exports)]
    documents = _documents(plan, refusals)
    _check_refusals(plan, refusals, is_empty=not tables and not documents)
    if not documents:
        _check_named_columns(tables, options)
    builder = GraphBuilder(options.skip_bad_lines)
    reader = TableReader(builder, options)
    with_nodes = [table for table in tables if NODES in table.header.columns]
    with progress.task("Reading nodes and edges") as advance:
        for table in sorted(with_nodes, key=lambda table: EDGES in table.header.columns):
            reader.read(table, advance)
        for file in documents:
            (read_json if file.format == JSON else read_graphml)(file.path, options, builder, advance)
        builder.close_nodes(implied=not with_nodes and not documents)
        for table in tables:
            if NODES not in table.header.columns:
                reader.read(table, advance)
        reader.finish()
        if not with_nodes and not documents:
            builder.note("there is no table of nodes, so each id in an edge became a node without labels")
        graph = builder.finish(exports.metadata())
    pa.default_memory_pool().release_unused()  # the compressor allocates through numpy, which cannot reuse it
    return graph


class _Exports:
    """The manifests of gramsim's own exports among the files."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._manifest_in = plan, cache(read_manifest)
        for folder in dict.fromkeys(file.path.parent for file in plan.files if file.root):
            missing = [
                name for name in (self._manifest_in(folder) or {}).get("files", ()) if not (folder / name).exists()
            ]
            if missing:
                warn(f"the export in {folder} is not whole: it lacks {', '.join(missing)}")

    def options_for(self, path: Path) -> LoadOptions:
        manifest = self._manifest_of(path)
        if manifest is None:
            return self._plan.options
        return self._plan.options.over(
            {"array_delimiter": manifest["array_delimiter"], "encoding": "utf-8", "delimiter": ","}
        )

    def metadata(self) -> dict[str, Any]:
        """The exported graph's, if all files are from one export: any other rows would not be RDF terms."""
        manifests = [self._manifest_of(file.path) for file in self._plan.all_files() if file.format]
        first = manifests[0] if manifests else None
        return dict(first["metadata"]) if first and all(manifest is first for manifest in manifests) else {}

    def _manifest_of(self, path: Path) -> dict[str, Any] | None:
        manifest = self._manifest_in(path.parent)
        return manifest if manifest and path.name in manifest["files"] else None


def _found_tables(plan: Plan, exports: _Exports) -> tuple[list[Table], list[SourceError]]:
    """The tables whose headers say what they hold, and an error for each other table."""
    tables, no_header = open_files(
        {file.path: exports.options_for(file.path) for file in plan.files if file.format == CSV}
    )
    for file in plan.files:
        try:
            if file.format in (PARQUET, ARROW):
                tables.append(open_columnar(file, plan.options, None))
        except NoHeaderError as error:
            no_header.append(error)
    for number, source in enumerate(plan.sources, 1):
        if is_frame(source):
            tables.append(open_frame(source, f"table {number}", plan.options, None))
        elif not is_path(source):
            raise UsageError(f"a {type(source).__name__} is not a source; give a path, a table, a graph or a Neo4j URI")
    return tables, list(no_header)


def _group_tables(group: Group, files: list[File], options: LoadOptions, exports: _Exports) -> Iterator[Table]:
    texts = [file.path for file in files if file.format == CSV]
    tables = list(open_group(texts, exports.options_for(texts[0]), group.side)) if texts else []
    tables += [open_columnar(file, options, group.side) for file in files if file.format in (PARQUET, ARROW)]
    name = f"the table of {group.name + ' ' if group.name else ''}{group.side}"
    tables += [open_frame(member, name, options, group.side) for member in group.members if not is_path(member)]
    if not tables:
        raise SourceError("holds no table with a header", ", ".join(map(str, group.members)))
    return (replace(table, given_name=group.name) for table in tables)


def _documents(plan: Plan, refusals: list[SourceError]) -> list[File]:
    documents = []
    for file in plan.files:
        if file.format == JSON and file.root and not is_graph_json(file.path, plan.options.encoding):
            if not is_importer_model(file.path):
                refusals.append(SourceError("does not begin with nodes or relationships", str(file.path)))
        elif file.format in (JSON, GRAPHML):
            documents.append(file)
    return documents


def _check_refusals(plan: Plan, refusals: list[SourceError], is_empty: bool) -> None:
    """A file that the user named must be read. One that lay in a folder need only be mentioned."""
    named = {str(file.path) for file in plan.files if file.root is None}
    for error in plan.unread(refusals):
        if error.path in named or is_empty:
            raise error
    if is_empty:
        raise SourceError("holds no graph data", ", ".join(map(str, plan.sources)))
    plan.warn_of_unread(refusals)


def _check_named_columns(tables: list[Table], options: LoadOptions) -> None:
    """A misspelt option must not pass as if it had been followed."""
    for role in ("id", "label", "source", "target", "type"):
        name = getattr(options, f"{role}_column")
        if name not in (None, "", "none") and not any(table.header.calls(role, name) for table in tables):
            raise UsageError(f"--{role}-column names {name!r}, but no plain table uses a column of that name so")
