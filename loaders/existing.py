"""Reads the sources of an update as a part of the graph that a store already holds."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from ..grammar_engine.base.arrays import Ints, Mask
from ..grammar_engine.base.errors import SourceError, warn
from ..grammar_engine.changes.apply import find_nodes
from ..grammar_engine.graph.compressed import CompressedGraph
from ..grammar_engine.graph.plain import Ids
from .base.builder import GraphBuilder
from .base.column_names import find_name
from .base.containers import file_on_disk
from .base.formats import CSV, SHEET, TABLES, File
from .base.header import EDGES, MAPPED, NODES, Column, as_property
from .base.kinds import KIND
from .base.names import label_from, stem_of, type_from
from .base.options import NEO4J_OPTIONS, LoadOptions
from .base.table import Table
from .base.text import plain_stem
from .delimited.files import open_mapped
from .plan import Plan, mapping_of
from .rdf.syntax import LINE_SYNTAXES, syntax_of
from .sources import Group, is_path
from .tables.arrow import open_columnar, open_frame
from .tables.mapped_files import files_named
from .tables.mapping import Entry, Name, TableMapping
from .tables.remembered import best_named, recalled_mapping, recalled_table

ONLY_AN_END = "\0end"
"""The label of a node that an update's edges name, and that has no row of its own."""
GUESSED = "\0guessed "
"""Stands before a label that only the name of an unknown file suggests. Only new nodes are to get it."""

_NOT_INHERITED = {"nodes", "relationships", "mapping", "syntax", "infer", *NEO4J_OPTIONS}

IsTaken = Callable[[str, str, bool], bool]
"""Whether to leave out a file, given its path, its SHA-256 and whether taking it twice would double something."""


class NothingToRead(Exception):
    """Every file of an update has been taken before."""


class Existing:
    """A store, as one load of an update sees it. `source` is what its build recorded."""

    def __init__(self, graph: CompressedGraph, source: Mapping[str, Any], is_taken: IsTaken, *, deletes: bool) -> None:
        self._graph, self.is_taken, self._deletes = graph, is_taken, deletes
        self._options: Mapping[str, Any] = source.get("options") or {}
        self._remembered: Mapping[str, Any] = graph.metadata.get("tables") or {}
        self._hashes: Mapping[str, str] = {}
        headers = self._remembered.get("headers", ())
        has_node_tables = "mapping" in self._remembered or any(one["side"] == NODES for one in headers)
        self.implies_nodes = bool(self._remembered.get("implies_nodes")) or (
            not has_node_tables and (() in graph.label_sets or not graph.node_count)
        )
        """Whether an id that only edges name is a new node, as in an edge list, rather than a mistake."""
        self.merged_types: set[str] = set()
        """The types of which two nodes have one edge at most: a mapping's foreign keys and `distinct` entries."""
        self.foreign_keys: dict[tuple[str, str, str], int] = {}
        """For a type and its ends' ID spaces, the end (0 or 1) whose row names the one node at the other end."""
        self.unkeyed_spaces: set[str] = set()
        """The ID spaces in which a row's place is its id, so that every row is a new node."""

    def numbers_of(self, ids: Ids) -> Ints:
        """The store's node with each id, or -1."""
        return find_nodes(self._graph.ids, self.in_own_spaces(ids))

    def in_own_spaces(self, ids: Ids) -> Ids:
        """Ids of no named space are in the store's, if it has only one."""
        own = self._graph.ids.spaces
        return replace(ids, spaces=own) if ids.spaces == ("",) and len(own) == 1 else ids

    def planned(self, plan: Plan, hashes: Mapping[str, str]) -> Plan:
        """The plan with the store's options for those that are not given, and its mapping cut to the tables at hand."""
        self._hashes = hashes
        options = plan.options.over({key: self._options[key] for key in self._options.keys() - _NOT_INHERITED})
        if plan.rdf_paths:
            return self._planned_rdf(plan, options)
        plan = replace(plan, options=options)
        mapping = plan.mapping or recalled_mapping(self._remembered) or self._mapping_of_old_store()
        return plan if mapping is None else self._with_mapping(plan, mapping)

    def recalled(self, tables: Sequence[Table]) -> tuple[list[Table], list[Table]]:
        """The tables that are like those of the build, read as those were, and the others."""
        found = [(table, recalled_table(table, self._remembered)) for table in tables]
        return [known for _, known in found if known], [table for table, known in found if not known]

    def chosen(self, tables: Sequence[Table], documents: Sequence[File]) -> tuple[list[Table], list[File]]:
        """What has not been taken before. The tables' columns get the store's ID spaces and types."""
        doubling = {_on_disk(table.source) for table in tables if self._would_double(table)}
        doubling |= {_on_disk(file.path) for file in documents}
        paths = dict.fromkeys([*(_on_disk(table.source) for table in tables), *sorted(doubling)])
        taken = {path for path in paths if self._was_taken(path, path in doubling)}
        tables = [self._adapted(table) for table in tables if _on_disk(table.source) not in taken]
        return tables, [file for file in documents if _on_disk(file.path) not in taken]

    def options_for(self, tables: Sequence[Table], options: LoadOptions) -> LoadOptions:
        """The options, without the columns that the build named and these tables lack."""
        names = {"*", *(name for table in tables for name in table.header.names)}
        listed = {key: getattr(options, key) for key in ("text_columns", "list_columns") if key in self._options}
        present: dict[str, Any] = {key: [one for one in kept if one in names] for key, kept in listed.items()}
        return replace(options, **present)

    def inherited_roles(self) -> set[str]:
        """The roles whose column the build named. An update need not have them all."""
        return {key.removesuffix("_column") for key in self._options if key.endswith("_column")}

    def prepare(self, builder: GraphBuilder) -> None:
        """Let the edges that go to `builder` name the store's nodes."""
        ids, implies_nodes = self._graph.ids, self.implies_nodes
        if not implies_nodes:
            builder.integer_spaces.update(dict.fromkeys(ids.spaces, pa.types.is_integer(ids.values.type)))
        elif (stored := self._graph.node_properties.get("id")) and not self._deletes:
            builder.names_outside_nodes, builder.text_ids = True, stored.parts[-1].kind == "string"

        def is_node(ends: Ids) -> Mask:
            return np.ones(len(ends.space), np.bool_) if self._deletes or implies_nodes else self.numbers_of(ends) >= 0

        builder.outside_nodes = is_node, ONLY_AN_END

    def _planned_rdf(self, plan: Plan, options: LoadOptions) -> Plan:
        taken = {path for path in plan.rdf_paths if self._was_taken(_on_disk(path), True)}
        plan = replace(plan, files=[file for file in plan.files if file.path not in taken])
        if not plan.rdf_paths:
            raise NothingToRead
        if not any(syntax_of(path, options) in LINE_SYNTAXES for path in plan.rdf_paths):
            options = replace(options, skip_bad_lines=plan.options.skip_bad_lines)
        return replace(plan, options=options)

    def _was_taken(self, path: str, would_double: bool) -> bool:
        return path in self._hashes and self.is_taken(path, self._hashes[path], would_double)

    def _would_double(self, table: Table) -> bool:
        if EDGES in table.header.columns:
            return table.given_name not in self.merged_types
        ids = table.header.with_role(NODES, "id")
        return not ids or ids[0].space in self.unkeyed_spaces

    def _mapping_of_old_store(self) -> TableMapping | None:
        """A store that has no copy of its mapping knows where the file was."""
        return None if self._remembered else mapping_of(self._options.get("mapping"))

    def _with_mapping(self, plan: Plan, mapping: TableMapping) -> Plan:
        plan = replace(plan, files=_absolute(plan.files), groups=[(one, _absolute(its)) for one, its in plan.groups])
        entries: list[Entry] = []
        groups = [(group, files) for group, files in plan.groups if not _tables_for(group, mapping)]
        files = plan.files + [file for group, found in plan.groups if _tables_for(group, mapping) for file in found]
        for table, names, fitting in self._tables_and_entries(plan, mapping):
            if self._deletes:
                fitting = _naming_rows(fitting)
            entries += filter(None, (_narrowed(replace(entry, tables=(table,)), names) for entry in fitting))
        self._note_keys(mapping)
        entries.sort(key=lambda entry: entry.side != NODES)
        skipped = tuple(name for name in mapping.skipped if files_named(name, files))
        mapping = replace(mapping, entries=tuple(entries), skipped=skipped, stored_ids=self._ids_in)
        return replace(plan, files=files, groups=groups, mapping=mapping)

    def _tables_and_entries(
        self, plan: Plan, mapping: TableMapping
    ) -> Iterator[tuple[Any, Sequence[str] | None, list[Entry]]]:
        """Each table at hand that the mapping is about, the names of its columns if known, and its entries."""
        files = [file for file in plan.files if file.format in TABLES]
        names = list(dict.fromkeys(name for one in mapping.entries for name in one.tables if isinstance(name, str)))
        named = {name: files_named(name, files) for name in (*names, *mapping.skipped)}
        stems = [plain_stem(PurePath(name).name) for name in names]
        for file in files:
            found = [name for name in named if file in named[name]]
            if not found:
                found = [names[at] for at in best_named(stem_of(file.path), stems)]
                found = [name for name in found if _has_keys(file, plan.options, _entries_of([name], mapping))]
                found = found if len(found) == 1 else []
            if entries := _entries_of(found, mapping):
                yield str(file.path), _column_names(file, plan.options, entries[0]), entries
        for group, members in plan.groups:
            for entries in filter(None, [_tables_for(group, mapping)]):
                for file in members:
                    yield str(file.path), _column_names(file, plan.options, entries[0]), entries
                for frame in (member for member in group.members if not is_path(member)):
                    frame = frame.read_all() if isinstance(frame, pa.RecordBatchReader) else frame
                    yield frame, open_frame(frame, "", LoadOptions(), MAPPED, any_header=True).header.names, entries
        for entry in mapping.entries:
            yield from ((table, None, [entry]) for table in entry.tables if not isinstance(table, str))

    def _note_keys(self, mapping: TableMapping) -> None:
        nodes = [entry for entry in mapping.entries if entry.side == NODES]
        edges = [entry for entry in mapping.entries if entry.side == EDGES]
        self.unkeyed_spaces = {entry.keys[0].space for entry in nodes if not entry.keys[0].columns}
        repeating = {entry.name for entry in edges if not (entry.distinct or entry.is_optional)}
        self.merged_types = {entry.name for entry in edges} - repeating - {""}
        for entry in edges:
            own = [node.keys[0] for node in nodes if node.tables == entry.tables and node.keys[0] in entry.keys]
            is_sole = sum(_signature(other) == _signature(entry) for other in edges) == 1
            if entry.is_optional and not entry.distinct and own and is_sole:
                self.foreign_keys[_signature(entry)] = entry.keys.index(own[0])

    def _ids_in(self, space: str) -> list[pa.Array]:
        ids = self._graph.ids
        if space not in ids.spaces:
            return []
        return [ids.values.filter(ids.space == ids.spaces.index(space)).cast(pa.large_string())]

    def _adapted(self, table: Table) -> Table:
        header = table.header
        for side, columns in header.columns.items():
            header = header.with_columns(side, [self._adapted_column(table, side, column) for column in columns])
        if table.given_name is None and list(header.columns) == [NODES] and not header.with_role(NODES, "label"):
            space = next((column.space for column in header.with_role(NODES, "id")), "")
            label = label_from(table.stem, space)
            is_known = not label or label in self._graph.label_sets_with
            table = replace(table, given_name=label if is_known else GUESSED + label.replace(":", f":{GUESSED}"))
        elif not table.given_name and list(header.columns) == [EDGES] and not header.with_role(EDGES, "type"):
            name = type_from(table.stem, [*self._graph.label_sets_with, *self._graph.ids.spaces])
            if name not in self._graph.edge_types and not self._deletes:
                warn(f"the edges of {table.source} get the new type {name}; --relationships TYPE=FILES names another")
            table = replace(table, given_name=name)
        return replace(table, header=header)

    def _adapted_column(self, table: Table, side: str, column: Column) -> Column:
        """A few rows say less than the build's did: a column of codes may hold nothing but digits in them."""
        stored = (self._graph.node_properties if side == NODES else self._graph.edge_properties).get(column.key or "")
        is_inferred = table.delimiter and not column.kind and column.role in ("", "id")
        if stored and is_inferred and [part.kind for part in stored.parts] == ["string"]:
            column = replace(column, kind="string")
        spaces = self._graph.ids.spaces
        if column.role not in ("id", "source", "target") or column.space or "" in spaces or not spaces:
            return column
        if KIND in column.settings:
            return column
        if len(spaces) > 1 and column.role == "id" and table.given_name:
            spaces = self._spaces_of(table.given_name.partition(":")[0]) or (table.given_name.partition(":")[0],)
        if len(spaces) > 1:
            raise SourceError(
                f"the store keeps the ids of {', '.join(spaces[:8])} apart, and nothing says which {column.name!r} "
                "holds; name the file as that of the build was named, or give --nodes LABEL=FILE or a --mapping",
                table.source,
            )
        return replace(column, space=spaces[0])

    def _spaces_of(self, label: str) -> tuple[str, ...]:
        graph = self._graph
        nodes = graph.nodes_of(graph.label_sets_with.get(label, [])).indices()
        return tuple(graph.ids.spaces[number] for number in np.unique(graph.ids.space[nodes]))


def _on_disk(path: str | Path) -> str:
    return os.path.abspath(file_on_disk(Path(path)))


def _absolute(files: list[File]) -> list[File]:
    """So that an entry can name one file and no other."""
    return [replace(file, path=Path(os.path.abspath(file.path))) for file in files]


def _signature(entry: Entry) -> tuple[str, str, str]:
    return entry.name, entry.keys[0].space, entry.keys[1].space


def _entries_of(names: Sequence[str], mapping: TableMapping) -> list[Entry]:
    return [entry for entry in mapping.entries if any(isinstance(one, str) and one in names for one in entry.tables)]


def _tables_for(group: Group, mapping: TableMapping) -> list[Entry]:
    """The entries for `--nodes Label=FILE`: that of the label with its foreign keys, or that of the type."""
    named = [entry for entry in mapping.entries if (entry.side, entry.name) == (group.side, group.name)][:1]
    if group.side == EDGES or not named:
        return named
    own = (entry for entry in mapping.entries if entry.is_optional and named[0].keys[0] in entry.keys)
    return named + [entry for entry in own if list(map(str, entry.tables)) == list(map(str, named[0].tables))]


def _naming_rows(entries: list[Entry]) -> list[Entry]:
    """The entries for what each row is. An order's row also gives its customer, whom deleting the order must spare."""
    nodes = [replace(entry, properties={}, types={}) for entry in entries if entry.side == NODES]
    edges = [entry for entry in entries if entry.side == EDGES and not entry.is_optional]
    return [entry for entry in nodes if not entry.distinct] or edges or nodes


def _column_names(file: File, options: LoadOptions, entry: Entry) -> Sequence[str] | None:
    if file.format not in (CSV, SHEET):
        return open_columnar(file, options, MAPPED, any_header=True).header.names
    table = open_mapped(file.path, options, entry.header) if file.format == CSV else None
    return table.header.names if table else None


def _has(names: Sequence[str], name: Name) -> bool:
    if isinstance(name, int):
        return name <= len(names)
    keys = [as_property(at, one).key or "" for at, one in enumerate(names)]
    return find_name(names, name) is not None or find_name(keys, name) is not None


def _has_keys(file: File, options: LoadOptions, entries: list[Entry]) -> bool:
    names = _column_names(file, options, entries[0])
    return names is None or all(_has(names, name) for key in entries[0].keys for name in key.columns)


def _narrowed(entry: Entry, names: Sequence[str] | None) -> Entry | None:
    """The entry without the properties, or None for a foreign key, whose columns the table lacks."""
    if names is None:
        return entry
    if entry.is_optional and not all(_has(names, name) for key in entry.keys for name in key.columns):
        return None
    if entry.properties is None:
        return replace(entry, types={name: kind for name, kind in entry.types.items() if _has(names, name)})
    properties = {key: name for key, name in entry.properties.items() if _has(names, name)}
    kept = {name: kind for name, kind in entry.types.items() if name in properties or name in properties.values()}
    return replace(entry, properties=properties, types=kept)
