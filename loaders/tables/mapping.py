"""Reads a mapping, which says what nodes and relationships the rows of each table stand for."""

import os
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import pyarrow as pa

from ...grammar_engine.base.errors import SourceError, suggest
from ..base.header import EDGES, NODES
from ..base.names import label_from, type_from
from ..base.text import plain_stem, read_text

Name = str | int
"""A column's name, or its number from 1."""

_SHARED_KEYS = ("table", "header", "properties", "types", "distinct")
_NODE_KEYS = (*_SHARED_KEYS, "label", "label_column", "id", "id_space", "foreign_keys")
_EDGE_KEYS = (*_SHARED_KEYS, "type", "type_column", "source", "target", "from", "to")
_FOREIGN_KEYS = ("column", "to", "type", "reverse")


@dataclass(frozen=True)
class Key:
    """The columns that name a node, and the ID space in which they do. With no columns, the row's place is the id."""

    columns: tuple[Name, ...]
    space: str


@dataclass(frozen=True)
class Entry:
    """One kind of node or of relationship that some tables give."""

    side: str
    tables: tuple[Any, ...]  # names of files, patterns for them, or data frames
    name: str  # labels with `:` between them, or a type
    keys: tuple[Key, ...]  # a node's id, or an edge's source and target
    name_column: Name | None = None
    properties: Mapping[str, Name] | None = None  # by property key; None for all columns that have no other use
    types: Mapping[str, str] = field(default_factory=dict)  # by property key or column
    header: tuple[str, ...] | None = None  # for files that have none
    distinct: bool = False  # whether rows with the same id, or the same ends, are one
    is_optional: bool = False  # whether a row may lack an end, as a foreign key may be null
    lists: Collection[str] = ()  # the keys whose cells are lists in brackets


@dataclass(frozen=True)
class TableMapping:
    source: str  # what messages call it
    entries: tuple[Entry, ...]
    skipped: tuple[str, ...] = ()
    is_model: bool = False  # whether it is the Data Importer's, whose rules for odd rows then hold
    options: Mapping[str, Any] = field(default_factory=dict)  # how its files are written, unless the user says
    stored_ids: Callable[[str], list[pa.Array]] = field(default=lambda _: [], compare=False)  # for an update, by space


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What a mapping file holds."""
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise SourceError(f"is not valid TOML: {error}", os.fspath(path)) from None


def parse_mapping(document: Mapping[str, Any], source: str) -> TableMapping:
    """The mapping in a TOML document or a dict. Raises SourceError, naming the section, for any mistake in it."""
    top = _Section(document, source, "", ("nodes", "relationships", "skip"))
    nodes = [(section, _nodes(section)) for section in top.sections("nodes", _NODE_KEYS)]
    entries = [entry for _, entry in nodes]
    edges = [
        _foreign_key(key, entry, entries) for one, entry in nodes for key in one.sections("foreign_keys", _FOREIGN_KEYS)
    ]
    edges += [_edges(section, entries) for section in top.sections("relationships", _EDGE_KEYS)]
    if not entries and not edges and "skip" not in document:
        raise top.error("has no [[nodes]] and no [[relationships]]")
    return TableMapping(source, (*entries, *edges), top.several("skip", str))


class _Section:
    """One TOML table, whose values are checked as they are taken."""

    def __init__(self, values: Any, source: str, place: str, known: Collection[str]) -> None:
        self.values, self._source, self._place = values, source, place
        if not isinstance(values, Mapping):
            raise self.error(f"must have keys and values, such as {next(iter(known))} = ...")
        for key in values:
            if key not in known:
                raise self.error(f"there is no key {key!r}{suggest(str(key), known) or '; use ' + ', '.join(known)}")

    def error(self, reason: str) -> SourceError:
        return SourceError(f"{self._place}: {reason}" if self._place else reason, self._source)

    def one(self, key: str, *kinds: type) -> Any:
        value = self.values.get(key)
        if value is not None and type(value) not in kinds:
            raise self.error(f"{key} takes {'true or false' if bool in kinds else 'a name'}, not {value!r}")
        return value

    def several(self, key: str, *kinds: type, needed: bool = False) -> tuple[Any, ...]:
        value = self.values.get(key)
        values = () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)
        if needed and not values:
            raise self.error(f"{key} is missing")
        if kinds and any(type(one) not in kinds for one in values):
            raise self.error(f"{key} takes a name or a list of names, not {value!r}")
        return values

    def pairs(self, key: str, *kinds: type) -> dict[str, Any]:
        value = self.values.get(key, {})
        if not isinstance(value, Mapping) or any(type(one) not in kinds for one in value.values()):
            raise self.error(f'{key} takes pairs, as in {{ name = "..." }}, not {value!r}')
        return {str(name): one for name, one in value.items()}

    def sections(self, key: str, known: Collection[str]) -> Iterator["_Section"]:
        for number, values in enumerate(self.several(key), 1):
            place = f"{self._place}, foreign key {number}" if self._place else f"[[{key}]] number {number}"
            yield _Section(values, self._source, place, known)


def _entry(section: _Section, side: str, name_column: str) -> tuple[Entry, str]:
    """What nodes and relationships have in common, and the name of the first table."""
    tables = tuple(map(_table, section.several("table", needed=True)))
    if any(isinstance(table, int | float | Mapping) or table == "" for table in tables):
        raise section.error("table takes the name of a file or a sheet, a list of these, or a data frame")
    if isinstance(section.values.get("properties"), Mapping):
        properties = section.pairs("properties", str, int)
    else:
        properties = {name: name for name in section.several("properties", str)}
    entry = Entry(
        side,
        tables,
        "",
        (),
        section.one(name_column, str, int),
        properties if "properties" in section.values else None,
        section.pairs("types", str),
        section.several("header", str) or None,
        bool(section.one("distinct", bool)),
    )
    return entry, plain_stem(PurePath(tables[0]).name.replace("*", "")) if isinstance(tables[0], str) else ""


def _table(table: Any) -> Any:
    """A stream is read into memory, since each foreign key takes a pass of its own."""
    if isinstance(table, os.PathLike):
        return os.fspath(table)
    return table.read_all() if isinstance(table, pa.RecordBatchReader) else table


def _nodes(section: _Section) -> Entry:
    entry, stem = _entry(section, NODES, "label_column")
    labels = ":".join(section.several("label", str))
    if "label" not in section.values and entry.name_column is None:
        labels = label_from(stem, "")
    space = section.one("id_space", str)
    key = Key(
        section.several("id", str, int), labels.partition(":")[0] or label_from(stem, "") if space is None else space
    )
    if entry.distinct and not key.columns:
        raise section.error("distinct needs an id")
    return replace(entry, name=labels, keys=(key,))


def _edges(section: _Section, nodes: list[Entry]) -> Entry:
    entry, stem = _entry(section, EDGES, "type_column")
    keys = tuple(_end(section, columns, to, nodes) for columns, to in (("source", "from"), ("target", "to")))
    name = section.one("type", str) or ("" if entry.name_column else type_from(stem, [key.space for key in keys]))
    return replace(entry, name=name, keys=keys)


def _foreign_key(section: _Section, node: Entry, nodes: list[Entry]) -> Entry:
    keys = (node.keys[0], _end(section, "column", "to", nodes))
    name = section.one("type", str) or type_from(f"has_{keys[1].space or keys[1].columns[0]}", ())
    keys = keys[::-1] if section.one("reverse", bool) else keys
    return Entry(EDGES, node.tables, name, keys, None, {}, {}, node.header, node.distinct, is_optional=True)


def _end(section: _Section, columns_key: str, label_key: str, nodes: list[Entry]) -> Key:
    """The label may be left out where all nodes are in one ID space, or only one kind has an id of that name."""
    columns, label = section.several(columns_key, str, int, needed=True), section.one(label_key, str)
    keys = [node.keys[0] for node in nodes]
    if not nodes:
        return Key(columns, label or "")
    if label is not None:
        labelled = [node.keys[0] for node in nodes if label in node.name.split(":")]
        found = [key for key in keys if key.space == label] or labelled
        if not found:
            known = {name for node in nodes for name in (node.keys[0].space, *node.name.split(":")) if name}
            raise section.error(
                f"{label_key} names {label!r}, which no [[nodes]] has as its label{suggest(label, known)}"
            )
    else:
        found = [key for key in keys if key.columns == columns] or keys
    spaces = list(dict.fromkeys(key.space for key in found))
    if len(spaces) > 1:
        raise section.error(f"{label_key} must say which nodes {columns[0]!r} names: {', '.join(spaces)}")
    if not any(len(key.columns) == len(columns) for key in found):
        raise section.error(
            f"{columns_key} names {len(columns)} column(s), but the id of those nodes has {len(found[0].columns)}"
        )
    return Key(columns, spaces[0])
