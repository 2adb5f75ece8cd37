"""Decides what a load from files and tables will read, before it reads anything."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import SourceError, UsageError, warn
from .base.containers import file_on_disk
from .base.formats import ADJACENCY, ARROW, CSV, DOCUMENTS, JSON, KUZU, PARQUET, RDF, SHEET, File
from .base.options import (
    ADJACENCY_OPTIONS,
    COLUMNAR_OPTIONS,
    CSV_OPTIONS,
    DOCUMENT_OPTIONS,
    JSON_OPTIONS,
    RDF_OPTIONS,
    SHEET_OPTIONS,
    LoadOptions,
)
from .base.text import plain_suffix
from .sources import Group, find_files, groups_of, is_path
from .tables.importer_model import is_model, model_in, parse_model
from .tables.kuzu_schema import is_kuzu_script, read_kuzu_schema
from .tables.mapped_files import files_named
from .tables.mapping import TableMapping, parse_mapping, read_toml

_OPTIONS = {
    **dict.fromkeys(DOCUMENTS, DOCUMENT_OPTIONS),
    **dict.fromkeys((PARQUET, ARROW), COLUMNAR_OPTIONS),
    ADJACENCY: ADJACENCY_OPTIONS,
    CSV: CSV_OPTIONS,
    SHEET: SHEET_OPTIONS,
    JSON: JSON_OPTIONS,
    RDF: RDF_OPTIONS,
}
_CHOICES = {"id_type": ("string", "integer"), "decimal": (".", ","), "date_order": ("dmy", "mdy")}
_SHOWN = 10


@dataclass(frozen=True)
class Plan:
    sources: list[Any]
    options: LoadOptions
    files: list[File]  # those of `sources` that no group names
    groups: list[tuple[Group, list[File]]]
    mapping: TableMapping | None = None  # the option's
    models: tuple[File, ...] = ()  # the Data Importer's and Kuzu's, which were among the sources and are not in `files`

    @property
    def frames(self) -> list[Any]:
        """The tables in memory."""
        mapped = [table for entry in self.mapping.entries for table in entry.tables] if self.mapping else []
        members = [*self.sources, *(member for group, _ in self.groups for member in group.members), *mapped]
        return [member for member in members if not is_path(member)]

    @property
    def rdf_paths(self) -> list[Path]:
        """The RDF files. A plan that has some has no other data."""
        return [file.path for file in self.files if file.format == RDF]

    def all_files(self) -> Iterator[File]:
        """The files of the sources and of the groups."""
        yield from self.files
        for _, files in self.groups:
            yield from files

    def unread(self, refusals: list[SourceError]) -> list[SourceError]:
        """Why each file of a folder that gives no data was left: the readers' `refusals`, and unknown formats."""
        others = [file for file in self.all_files() if not file.format or (self.rdf_paths and file.format != RDF)]
        return refusals + [
            SourceError("is not RDF" if file.format else file.problem, str(file.path)) for file in others
        ]

    def warn_of_unread(self, refusals: list[SourceError]) -> None:
        """Name each file that was left, since it may be data all the same."""
        unread = self.unread(refusals)
        for error in unread[:_SHOWN]:
            warn(f"passed over {error}")
        if len(unread) > _SHOWN:
            warn(f"passed over {len(unread) - _SHOWN} more: {', '.join(str(error.path) for error in unread[_SHOWN:])}")


def plan_of(sources: list[Any], options: LoadOptions) -> Plan:
    """The files in `sources` and in the options' groups. Raises UsageError if they and the options do not fit."""
    groups = [
        (group, [file for member in group.members if is_path(member) for file in _tables_in(member, options)])
        for group in (*groups_of(options.nodes, "nodes"), *groups_of(options.relationships, "edges"))
    ]
    mapping = mapping_of(options.mapping)
    if not sources and not groups and not mapping:
        raise UsageError("there is nothing to read; name files, a folder or a Neo4j URI, or give --nodes")
    grouped = {file.path.resolve() for _, files in groups for file in files}
    found = [file for source in sources if is_path(source) for file in find_files(source, options)]
    models = [file for file in found if file.format == KUZU or (file.format == JSON and model_in(file.path))]
    if mapping and not sources:
        found = _files_of(mapping, Path(options.mapping).parent if is_path(options.mapping) else Path(), options)
    elif found and found == models and not groups:
        found = find_files(file_on_disk(models[0].path).parent, options) if models[0].root is None else found
    found = [file for file in found if not is_kuzu_script(file, found)]
    if mapping:
        found = _with_tables_of(mapping, found)
    others = (
        grouped
        | {file.path.resolve() for file in models}
        | {Path(options.mapping).resolve() if is_path(options.mapping) else None}
    )
    files = {file.path.resolve(): file for file in found if file.path.resolve() not in others}
    plan = Plan(sources, options, list(files.values()), groups, mapping, tuple(models))
    _check_formats(plan)
    _check_options(plan)
    return plan


def _tables_in(member: str | os.PathLike[str], options: LoadOptions) -> list[File]:
    return [file if file.root else file.as_table() for file in find_files(member, options)]


def _with_tables_of(mapping: TableMapping, files: list[File]) -> list[File]:
    """What a mapping names is a table, whatever its suffix, unless it names tables that are known as such."""
    named: set[File] = set()
    for name in {name for entry in mapping.entries for name in entry.tables if isinstance(name, str)}:
        found = files_named(name, files)
        named.update(() if any(file.format for file in found) else found)
    return [file.as_table() if file in named else file for file in files]


def mapping_of(given: Any) -> TableMapping | None:
    """The mapping that the option of that name gives."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return (parse_model if is_model(given) else parse_mapping)(given, "the mapping")
    if not is_path(given):
        raise UsageError(f"a mapping is a path or a dict, not a {type(given).__name__}")
    path = Path(given).expanduser()
    if plain_suffix(path) == ".cypher":
        return read_kuzu_schema(path)
    if plain_suffix(path) != ".json":
        return parse_mapping(read_toml(path), os.fspath(given))
    if not (model := model_in(path)):
        raise SourceError("is not a Data Importer model; any other mapping is written in TOML", os.fspath(given))
    return parse_model(model, os.fspath(given))


def _files_of(mapping: TableMapping, folder: Path, options: LoadOptions) -> list[File]:
    """With no source, the names in a mapping are paths from its own folder."""
    if mapping.is_model:
        return find_files(file_on_disk(folder), options)
    names = dict.fromkeys(table for entry in mapping.entries for table in entry.tables if is_path(table))
    return [file for name in names for file in find_files(file_on_disk(folder / Path(name).expanduser()), options)]


def _check_formats(plan: Plan) -> None:
    for file in plan.all_files():
        if file.format is None and file.root is None:
            raise SourceError(file.problem, str(file.path))
    for file in (file for _, files in plan.groups for file in files):
        if file.format in (ADJACENCY, KUZU):
            raise UsageError(f"--nodes and --relationships take tables; give the {file.format} {file.path} as a source")
        if file.format in (*DOCUMENTS, RDF):
            raise UsageError(
                f"--nodes and --relationships take tables; give the {file.format} file {file.path} as a source"
            )
    if plan.rdf_paths:
        others = [
            file.path for file in plan.files if file.format not in (RDF, None) and (not file.root or _holds_graph(file))
        ]
        if others or plan.groups or not all(map(is_path, plan.sources)):
            other = others[0] if others else "a table"
            raise UsageError(f"{plan.rdf_paths[0]} is RDF and {other} is not, but a store holds one kind; build two")


def _check_options(plan: Plan) -> None:
    formats = {RDF} if plan.rdf_paths else {file.format for file in plan.all_files() if file.format}
    if plan.frames:
        formats.add(ARROW)
    if formats:
        plan.options.only({"unpack_limit"}.union(*(_OPTIONS[one] for one in formats)), " or ".join(sorted(formats)))
    for name, choices in _CHOICES.items():
        value = getattr(plan.options, name)
        if value is not None and value not in choices:
            raise UsageError(f"--{name.replace('_', '-')} takes {choices[0]!r} or {choices[1]!r}, not {value!r}")


def _holds_graph(file: File) -> bool:
    """Whether a file that stands among RDF files is a part of a property graph."""
    from .delimited.files import open_files
    from .documents.json_file import is_graph_json
    from .tables.arrow import open_columnar

    try:
        if file.format == JSON:
            return is_graph_json(file.path, LoadOptions())
        if file.format in (CSV, SHEET):
            return any(table.header.columns for table in open_files({file.path: LoadOptions()})[0])
        return file.format in DOCUMENTS or bool(open_columnar(file, LoadOptions(), None))
    except SourceError:
        return False
