"""Decides what a build on Spark will read. The driver looks at names and headers only."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyarrow import fs
from pyspark.sql import DataFrame, SparkSession

from ...grammar_engine.base.errors import SourceError, UsageError
from ...loaders.base.addresses import is_neo4j
from ...loaders.base.formats import ARROW, PARQUET, File
from ...loaders.base.header import EDGES, NODES
from ...loaders.base.options import TABLE_OPTIONS, LoadOptions
from ...loaders.base.table import Table
from ...loaders.base.text import plain_stem, plain_suffix
from ...loaders.delimited.layout import NoHeaderError
from ...loaders.plan import Plan, plan_of
from ...loaders.rdf.syntax import LINE_SYNTAXES, SUFFIXES, syntax_of
from ...loaders.sources import groups_of, is_path
from ...loaders.tables.arrow import open_columnar
from ..base.locations import public_name
from .folder import Location, for_spark
from .read_tables import table_inputs, table_of
from .read_triples import triples_input
from .rows import Input

_TRIPLE_OPTIONS = {"encoding", "strict", "skip_bad_lines", "syntax"}
_READS = "a build on Spark reads Spark DataFrames, Parquet and Arrow tables, N-Triples and N-Quads"


def inputs_of(spark: SparkSession, source: Any, options: LoadOptions) -> tuple[list[Input], dict[str, Any]]:
    """The inputs in `source` and in the options' groups, and the metadata of their graph."""
    sources = [] if source is None else list(source) if isinstance(source, list | tuple) else [source]
    groups = [*groups_of(options.nodes, NODES), *groups_of(options.relationships, EDGES)]
    members = [(None, None, one) for one in sources] + [(g.side, g.name, one) for g in groups for one in g.members]
    for _, _, member in members:
        if not is_path(member) and not isinstance(member, DataFrame):
            raise UsageError(f"{_READS}, not a {type(member).__name__}")
        if is_neo4j(member):
            raise UsageError(f"{_READS}, not a database")
    local = {
        side: [{name: one} for on, name, one in members if on == side and _is_local(one)] for side in (NODES, EDGES)
    }
    paths = list(filter(_is_local, sources))
    local_options = replace(options, nodes=local[NODES], relationships=local[EDGES])
    plan = plan_of(paths, local_options) if paths or any(local.values()) or not members else Plan([], options, [], [])

    remote = [(side, name, one) for side, name, one in members if not _is_local(one)]
    triples = {one: found for _, _, one in remote if _is_uri(one) and (found := list(_triple_files(one, options)))}
    if plan.rdf_paths or triples:
        if len(triples) < len(remote) or groups or (plan.files and not plan.rdf_paths):
            raise UsageError("a store holds either RDF or tables of nodes and edges; build two")
        files = [(Location.of(path), path.stat().st_size) for path in plan.rdf_paths]
        files += [file for found in triples.values() for file in found]
        return [_triples(spark, files, plan, options)], {"model": "rdf", "prefixes": {}}

    options.only(TABLE_OPTIONS, "tables on Spark")
    options = replace(options, nodes=(), relationships=())  # tasks get the options, and cannot be sent DataFrames
    frames = []
    for number, (side, name, one) in enumerate(remote, 1):
        frame = spark.read.parquet(for_spark(one)) if _is_uri(one) else one
        table = table_of(frame, f"table {number}", options, side)
        frames.append((frame, replace(table, given_name=name, stem=plain_stem(one) if _is_uri(one) else "")))
    tables = _file_tables(plan, options)
    if not tables and not frames:
        raise SourceError("holds no graph data", ", ".join(map(str, sources)))
    return table_inputs(spark, tables, frames, options), {}


def _is_uri(source: Any) -> bool:
    return isinstance(source, str) and "://" in source


def _is_local(source: Any) -> bool:
    return is_path(source) and not _is_uri(source)


def _triple_files(uri: str, options: LoadOptions) -> Iterator[tuple[Location, int]]:
    """The RDF files at a URI, with their sizes. Where pyarrow cannot look, it may still be a table for Spark."""
    name = public_name(uri)
    try:
        place = Location.of(uri)
        found = [place.system.get_file_info(place.path)]
        if found[0].type == fs.FileType.NotFound:
            raise FileNotFoundError("there is no such file or folder")
        if found[0].type == fs.FileType.Directory:
            found = place.system.get_file_info(fs.FileSelector(place.path, recursive=True))
    except (UsageError, OSError) as error:
        if options.syntax or plain_suffix(name) in SUFFIXES or name != uri:  # only pyarrow takes a login or settings
            raise SourceError(f"cannot be read: {error}", name) from None
        return
    for info in sorted(found, key=lambda info: info.path):
        if info.is_file and info.base_name[0] not in "._" and (options.syntax or plain_suffix(info.path) in SUFFIXES):
            yield Location(place.system, info.path, place.name + info.path.removeprefix(place.path)), info.size


def _triples(spark: SparkSession, files: list[tuple[Location, int]], plan: Plan, options: LoadOptions) -> Input:
    options.only(_TRIPLE_OPTIONS, "RDF on Spark")
    plan.warn_of_unread([])
    for file, _ in files:
        named = syntax_of(Path(file.path), options) if options.syntax else SUFFIXES.get(plain_suffix(file.path))
        if named not in LINE_SYNTAXES:
            raise UsageError(f"{_READS}; convert {file.name} first, or give --syntax nt if that is what it holds")
    return triples_input(spark, files, options)


def _file_tables(plan: Plan, options: LoadOptions) -> list[Table]:
    def opened(file: File, side: str | None) -> Table:
        if file.format not in (PARQUET, ARROW):
            raise UsageError(f"{_READS}; read the {file.format} file {file.path} with Spark and pass the DataFrame")
        return open_columnar(File(file.path.absolute(), file.format, file.root and file.root.absolute()), options, side)

    tables, refusals = [], list[SourceError]()
    for file in (file for file in plan.files if file.format):
        try:
            tables.append(opened(file, None))
        except NoHeaderError as error:
            if file.root is None:
                raise
            refusals.append(error)
    plan.warn_of_unread(refusals)
    grouped = ((group, file) for group, files in plan.groups for file in files if file.format)
    return tables + [replace(opened(file, group.side), given_name=group.name) for group, file in grouped]
