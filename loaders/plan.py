"""Decides what a load from files and tables will read, before it reads anything."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import SourceError, UsageError, warn
from .base.formats import ARROW, CSV, GRAPHML, JSON, PARQUET, RDF, File
from .base.options import CSV_OPTIONS, DOCUMENT_OPTIONS, RDF_OPTIONS, TABLE_OPTIONS, LoadOptions
from .sources import Group, find_files, groups_of, is_path

_OPTIONS = {
    CSV: CSV_OPTIONS,
    PARQUET: TABLE_OPTIONS,
    ARROW: TABLE_OPTIONS,
    JSON: DOCUMENT_OPTIONS,
    GRAPHML: DOCUMENT_OPTIONS,
    RDF: RDF_OPTIONS,
}
_CHOICES = {"id_type": ("string", "integer"), "decimal": (".", ","), "date_order": ("dmy", "mdy")}
_UNKNOWN = "is in no format that gramsim reads (CSV, JSON, GraphML, Parquet, Arrow, RDF)"
_SHOWN = 10


@dataclass(frozen=True)
class Plan:
    sources: list[Any]
    options: LoadOptions
    files: list[File]  # those of `sources` that no group names
    groups: list[tuple[Group, list[File]]]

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
            SourceError("is not RDF" if file.format else _unknown(file), str(file.path)) for file in others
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
        (group, [file for member in group.members if is_path(member) for file in find_files(member, options)])
        for group in (*groups_of(options.nodes, "nodes"), *groups_of(options.relationships, "edges"))
    ]
    if not sources and not groups:
        raise UsageError("there is nothing to read; name files, a folder or a Neo4j URI, or give --nodes")
    grouped = {file.path.resolve() for _, files in groups for file in files}
    found = [file for source in sources if is_path(source) for file in find_files(source, options)]
    files = {file.path.resolve(): file for file in found if file.path.resolve() not in grouped}
    plan = Plan(sources, options, list(files.values()), groups)
    _check_formats(plan)
    _check_options(plan)
    return plan


def _check_formats(plan: Plan) -> None:
    for file in plan.all_files():
        if file.format is None and file.root is None:
            raise SourceError(_unknown(file), str(file.path))
    for file in (file for _, files in plan.groups for file in files):
        if file.format in (JSON, GRAPHML, RDF):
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
    if not all(map(is_path, [*plan.sources, *(member for group, _ in plan.groups for member in group.members)])):
        formats.add(ARROW)
    if formats:
        plan.options.only({name for one in formats for name in _OPTIONS[one]}, " or ".join(sorted(formats)))
    for name, choices in _CHOICES.items():
        value = getattr(plan.options, name)
        if value is not None and value not in choices:
            raise UsageError(f"--{name.replace('_', '-')} takes {choices[0]!r} or {choices[1]!r}, not {value!r}")


def _unknown(file: File) -> str:
    if {".cypher", ".cql", ".dump"} & set(file.path.suffixes):
        return "is for Neo4j to load; do that, and build from the server's neo4j:// URI"
    return _UNKNOWN


def _holds_graph(file: File) -> bool:
    """Whether a file that stands among RDF files is a part of a property graph."""
    from .delimited.files import open_files
    from .documents.json_file import is_graph_json
    from .tables.arrow import open_columnar

    try:
        if file.format == JSON:
            return is_graph_json(file.path, None)
        if file.format == CSV:
            return bool(open_files({file.path: LoadOptions()})[0])
        return file.format == GRAPHML or bool(open_columnar(file, LoadOptions(), None))
    except SourceError:
        return False
