"""Opens the files and tables of a plan, and decides which hold nodes, which hold edges, and which are left."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import SourceError, UsageError, warn
from .base.containers import exists, is_sheet
from .base.exported import read_manifest
from .base.formats import ARROW, CSV, DOCUMENTS, JSON, KUZU, PARQUET, SHEET, TABLES, File
from .base.header import EDGES
from .base.kinds import KIND
from .base.options import LoadOptions
from .base.python_values import Note
from .base.table import Table
from .delimited.files import open_files, open_group
from .documents.json_file import is_graph_json
from .existing import Existing
from .plan import Plan
from .sources import Group, is_path
from .tables.arrow import is_frame, open_columnar, open_frame
from .tables.conventions import with_conventions, without_browser_quotes
from .tables.doubts import why_unexplained
from .tables.guess import mapping_hint
from .tables.importer_model import model_in, parse_model
from .tables.kinds import with_kinds
from .tables.kuzu_schema import read_kuzu_schema
from .tables.linked import link_tables
from .tables.mapped_files import files_named, mapped_tables, with_model_types
from .tables.mapping import TableMapping


class _Exports:
    """The manifests of gramsim's own exports among the files."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._manifest_in = plan, cache(read_manifest)
        for folder in dict.fromkeys(file.path.parent for file in plan.files if file.root):
            missing = [name for name in (self._manifest_in(folder) or {}).get("files", ()) if not exists(folder / name)]
            if missing:
                warn(f"the export in {folder} is not whole: it lacks {', '.join(missing)}")

    def options_for(self, path: Path) -> LoadOptions:
        """The options, with what is known of a file that gramsim wrote: an export, or a sheet as CSV."""
        if is_sheet(path):
            return replace(self._plan.options, encoding="utf-8", delimiter=",", quote=None, escape=None, decimal=None)
        manifest = self.manifest_of(path)
        if manifest is None:
            return self._plan.options
        return self._plan.options.over(
            {"array_delimiter": manifest["array_delimiter"], "encoding": "utf-8", "delimiter": ","}
        )

    def metadata(self) -> dict[str, Any]:
        """The exported graph's, if all files are from one export: any other rows would not be RDF terms."""
        manifests = [self.manifest_of(file.path) for file in self._plan.all_files() if file.format]
        first = manifests[0] if manifests else None
        return dict(first["metadata"]) if first and all(manifest is first for manifest in manifests) else {}

    def manifest_of(self, path: Path) -> dict[str, Any] | None:
        manifest = self._manifest_in(path.parent)
        return manifest if manifest and path.name in manifest["files"] else None


class Inputs:
    """The tables of nodes and of edges in a plan, and its documents. Warns of each file that gives neither."""

    def __init__(self, plan: Plan, note: Note, existing: Existing | None = None) -> None:
        self._existing = existing
        self._plan, self._note, self.exports = plan, note, _Exports(plan)
        self._refusals: list[SourceError] = []
        self._named = {str(file.path) for file in plan.files if file.root is None}
        self._as_found: list[Table] = []  # the tables that no mapping names, before their keys were looked for
        self._has_unexplained = self.has_hinted = False
        self.mapping = plan.mapping
        self.unmapped: list[Table] = []
        self.tables = self._tables()
        self.documents = list(self._documents())
        self._check_refusals()
        if not self.documents:
            self.check_named_columns(set())
        if existing:
            self.tables, self.documents = existing.chosen(self.tables, self.documents)

    def mapping_hint(self) -> str:
        """A mapping to start from, unless there is one already."""
        return "" if self.mapping or self._plan.frames else mapping_hint(self._as_found)

    def check_named_columns(self, followed: set[str]) -> None:
        """A misspelt option must not pass as if it had been followed. Documents have `followed` some."""
        followed = followed | (self._existing.inherited_roles() if self._existing else set())
        kinds = self._plan.options.kind_columns or ()
        columns = (column for one in self.tables for column in one.header.columns.get(EDGES, ()))
        if (
            len(kinds) == 2
            and not self._existing
            and not any(KIND in column.settings for column in columns)
            and "kind" not in followed
        ):
            raise UsageError(f"--kind-columns names {kinds[0]!r} and {kinds[1]!r}, but no plain edges have both")
        for role in ("id", "label", "source", "target", "type"):
            name = getattr(self._plan.options, f"{role}_column")
            if (
                name in (None, "", "none")
                or role in followed
                or any(one.header.calls(role, name) for one in self.tables)
            ):
                continue
            if self.documents:
                self._note(f"--{role}-column names {name!r}, but no node or edge has a value of that name")
            elif not any(table.header.names[0] == "column1" for table in self.tables):
                raise UsageError(f"--{role}-column names {name!r}, but no plain table uses a column of that name so")

    def _tables(self) -> list[Table]:
        plan, model = self._plan, self._model()
        if model and not (model.is_model and self._have_own_roles(model)):
            self.mapping, model = model, None
        files = [file for file in plan.files if file.format in TABLES]
        mapped: list[Table] = []
        if self.mapping:
            grouped = [file for _, found in plan.groups for file in found]
            mapped, used = mapped_tables(self.mapping, plan.files + grouped, self.exports.options_for, self._note)
            self._plan = plan = replace(
                plan,
                files=[file for file in plan.files if file.path not in used],
                groups=[(group, found) for group, found in plan.groups if not used & {file.path for file in found}],
            )
            files = [file for file in files if file.path not in used]
            if self.mapping.is_model or not plan.sources:
                self._refusals += [
                    SourceError(f"{self.mapping.source} does not use it", str(one.path)) for one in files
                ]
                files = []
        tables = [*self._found_tables(files), *(table for group in plan.groups for table in self._group_tables(*group))]
        tables = [without_browser_quotes(table, plan.options, self._note) for table in tables]
        tables = [
            replace(table, is_export=True) if self.exports.manifest_of(Path(table.source)) else table
            for table in tables
        ]
        if self._existing:
            recalled, tables = self._existing.recalled(tables)
            mapped += recalled
        self._as_found = with_conventions(tables, plan.options, self._note)
        tables = self._as_found if self.mapping else link_tables(self._as_found, plan.options, self._named)
        for table in tables:
            if not table.header.columns:
                self._has_unexplained = True
                self._refusals.append(SourceError(why_unexplained(table), table.source))
                self._named |= {table.source} if table.side or not table.stem else set()
        tables = [with_kinds(table, plan.options) for table in tables if table.header.columns]
        self.unmapped = with_model_types(tables, model, plan.files, self._note) if model else tables
        return mapped + self.unmapped

    def _model(self) -> TableMapping | None:
        """The Data Importer model or Kuzu schema beside the tables, unless the user has said what they hold."""
        plan = self._plan
        if plan.mapping or plan.groups or not plan.models:
            return None
        if len(plan.models) == 1 and plan.models[0].format == KUZU:
            return read_kuzu_schema(plan.models[0].path)
        try:
            if len(plan.models) > 1:
                raise SourceError(
                    "is one of several Data Importer models; choose one with --mapping",
                    str(plan.models[0].path),
                )
            model = parse_model(model_in(plan.models[0].path) or {}, str(plan.models[0].path))
            if model.entries and not any(files_named(entry.tables[0], plan.files) for entry in model.entries):
                raise SourceError("is a Data Importer model of tables that are not among the sources", model.source)
        except SourceError as error:
            self._refusals.append(error)
            return None
        return model if model.entries else None

    def _have_own_roles(self, model: TableMapping) -> bool:
        """Whether the model's tables have headers such as neo4j-admin's, which say more than it does."""
        files = [file for entry in model.entries for file in files_named(entry.tables[0], self._plan.files)]
        with suppress(SourceError):
            tables, _ = open_files({file.path: self._plan.options for file in files if file.format == CSV})
            return bool(tables) and all(table.header.columns and table.header.dialect != "plain" for table in tables)
        return False

    def _found_tables(self, files: list[File]) -> Iterator[Table]:
        plan = self._plan
        texts = {file.path: self.exports.options_for(file.path) for file in files if file.format in (CSV, SHEET)}
        is_alone = sum(1 for file in plan.all_files() if file.format) == 1
        named = {path for path in texts if is_alone or str(path) in self._named}
        tables, empty = open_files(texts, named, has_edges=any(file.format in DOCUMENTS for file in plan.files))
        self._refusals += empty
        yield from tables
        yield from (
            open_columnar(one, plan.options, None, any_header=True) for one in files if one.format in (PARQUET, ARROW)
        )
        for number, source in enumerate(plan.sources, 1):
            if is_frame(source):
                yield open_frame(source, f"table {number}", plan.options, None, any_header=True)
            elif not is_path(source):
                raise UsageError(
                    f"a {type(source).__name__} is not a source; give a path, a table, a graph or a Neo4j URI"
                )

    def _group_tables(self, group: Group, files: list[File]) -> Iterator[Table]:
        options, side = self._plan.options, group.side
        texts = {file.path: self.exports.options_for(file.path) for file in files if file.format in (CSV, SHEET)}
        tables = list(open_group(texts, side)) if texts else []
        tables += [
            open_columnar(file, options, side, any_header=True) for file in files if file.format in (PARQUET, ARROW)
        ]
        name = f"the table of {group.name + ' ' if group.name else ''}{side}"
        tables += [open_frame(one, name, options, side, any_header=True) for one in group.members if not is_path(one)]
        if not tables:
            raise SourceError("holds no table with a header", ", ".join(map(str, group.members)))
        return (replace(table, given_name=group.name) for table in tables)

    def _documents(self) -> Iterator[File]:
        is_alone = not self.tables and sum(1 for file in self._plan.files if file.format) == 1
        for file in self._plan.files:
            if file.format == JSON and file.root and not is_alone and not is_graph_json(file.path, self._plan.options):
                advice = "if its records are such, give --id-column, or --source-column and --target-column"
                self._refusals.append(
                    SourceError(f"does not begin with nodes or relationships; {advice}", str(file.path))
                )
            elif file.format in DOCUMENTS:
                yield file

    def _check_refusals(self) -> None:
        """A file that the user named must be read. One that lay in a folder need only be mentioned."""
        is_empty = not self.tables and not self.documents
        hint = self.mapping_hint() if self._has_unexplained else ""
        for error in self._plan.unread(self._refusals):
            if error.path in self._named or is_empty:
                reason = error.reason.partition("; give --")[0] + "." if hint else error.reason
                raise SourceError(reason + hint, error.path, error.line)
        if is_empty:
            raise SourceError("holds no graph data", ", ".join(map(str, self._plan.sources)))
        self._plan.warn_of_unread(self._refusals)
        self.has_hinted = bool(hint)
        if self.has_hinted:
            warn(f"not every table could be read.{hint}")
