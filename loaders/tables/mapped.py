"""Turns tables into tables of nodes and of edges, as the entries of a mapping say."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import SourceError, suggest
from ..base.arrow_values import is_text, unwrapped
from ..base.builder import is_present
from ..base.column_names import find_name
from ..base.header import BRACKETED, EDGES, LENIENT, NODES, Column, Header, as_property, declared
from ..base.rows import BadRows, Rows
from ..base.table import Batch, Table
from .mapping import Entry, Name, TableMapping
from .merged import merged

Batches = Iterator[tuple[Rows, list[pa.Array]]]

_ROLES = {NODES: ("id",), EDGES: ("source", "target")}
_NO_KEY = pa.array(["", "NULL", "\\N"], pa.large_string())


def apply_mapping(mapping: TableMapping, opened: Sequence[tuple[Entry, Table]]) -> list[Table]:
    """A table of nodes or of edges for each entry and table. The nodes must be read first."""
    groups: dict[object, list[Table]] = defaultdict(list)
    seen: set[str] = set()
    for number, (entry, table) in enumerate(opened):
        found = with_entry(table, entry, mapping.source, is_lenient=mapping.is_model)
        if table.source in seen:
            found = replace(found, batches=partial(_read_again, found))
        seen.add(table.source)
        alike = (entry.name, *(key.space for key in entry.keys), entry.name_column)
        groups[alike if entry.distinct else number].append(replace(found, given_name=entry.name))
    tables = [parts[0] if isinstance(key, int) else merged(parts) for key, parts in groups.items()]
    return _Matcher(tables, mapping).tables if mapping.is_model else tables


def with_entry(table: Table, entry: Entry, source: str, *, is_lenient: bool = False) -> Table:
    """The table with the meaning that one entry gives its columns. Errors blame the mapping called `source`."""
    names = table.header.names
    plain = [as_property(position, name) for position, name in enumerate(names)]

    def find(name: Name) -> int:
        if isinstance(name, str):
            position = find_name(names, name) if name else None
            position = find_name([column.key or "" for column in plain], name) if position is None else position
        else:
            position = name - 1 if 0 < name <= len(names) else None
        if position is None:
            hint = suggest(str(name), names) or f"; it has {', '.join(map(repr, names[:12]))}"
            raise SourceError(f"{table.source} has no column {name!r}{hint}", source)
        return position

    roles = [
        Column(at, names[at] if key.columns else "row", role, space=key.space, settings={"separator": "|"})
        for key, role in zip(entry.keys, _ROLES[entry.side], strict=True)
        for at in [*map(find, key.columns)] or [len(names)]
    ]
    if entry.name_column is not None:
        at = find(entry.name_column)
        roles.append(Column(at, names[at], "label" if entry.side == NODES else "type"))
    ids = {column.position for column in roles if column.role == "id"} - {len(names)}
    if entry.properties is None:
        used = {column.position for column in roles} - ids
        properties = [column for column in plain if column.key is not None and column.position not in used]
    else:
        properties = [replace(plain[find(name)], key=key) for key, name in entry.properties.items()]
        properties += [plain[at] for at in sorted(ids - {column.position for column in properties})]
    try:
        properties = _typed(properties, entry, is_lenient)
    except ValueError as error:
        raise SourceError(f"{table.source}: {error}", source) from None
    for at, role in enumerate(roles):  # an id is read by other rules than a property, so it stays one column
        if own := next(
            (column for column in properties if role.role == "id" and column.position == role.position), None
        ):
            properties.remove(own)
            roles[at] = replace(role, key=own.key, kind=own.kind)
    header = Header("plain", names, {entry.side: (*roles, *properties)})
    drops = entry.is_optional or (entry.distinct and entry.side == NODES)
    return replace(table, header=header, batches=partial(keyed_rows, table, roles, drops), side=entry.side)


def _typed(properties: list[Column], entry: Entry, is_lenient: bool) -> list[Column]:
    keys = [column.key or "" for column in properties]
    for key, count in Counter(keys).items():
        if count > 1:
            raise ValueError(f"two columns are named {key!r}; list the properties, with their columns' numbers")
    for name, word in entry.types.items():
        at = keys.index(name) if name in keys else find_name([column.name for column in properties], name)
        if at is None:
            raise ValueError(f"types names {name!r}, which is no property{suggest(name, keys)}")
        properties[at] = declared(properties[at], word)
    properties = [replace(one, settings={BRACKETED: ""}) if one.key in entry.lists else one for one in properties]
    return [replace(column, settings={LENIENT: ""}) for column in properties] if is_lenient else properties


def keyed_rows(table: Table, roles: list[Column], drops: bool, bad_rows: BadRows) -> Batches:
    """The rows with their keys trimmed and, with `drops`, without those that lack one."""
    for rows, arrays in table.batches(bad_rows):
        arrays, kept = list(arrays), np.ones(len(rows), bool)
        for column in roles:
            if column.position == len(arrays):
                numbers = pa.array(np.asarray(rows.numbers)).cast(pa.string())
                arrays.append(pc.binary_join_element_wise(table.source.rpartition("/")[2], numbers, ":"))
            values = unwrapped(arrays[column.position])
            if table.delimiter and is_text(values.type):
                values = arrays[column.position] = pc.ascii_trim_whitespace(values)
            if drops and column.role not in ("label", "type"):
                kept &= is_present(values)
                if is_text(values.type):
                    kept &= ~pc.is_in(values, _NO_KEY).to_numpy(zero_copy_only=False)
        if kept.all():
            yield rows, arrays
        elif kept.any():
            yield rows.take(np.flatnonzero(kept)), [array.filter(kept) for array in arrays]


def _read_again(table: Table, bad_rows: BadRows) -> Batches:
    """A file's bad rows are counted in its first pass alone."""
    return table.batches(BadRows(bad_rows.skip))


class _Matcher:
    """Leaves out the edges whose ends are no nodes, as the Data Importer does.

    Models rely on that: they map one file of edges several times, once for each label at its ends.
    """

    def __init__(self, tables: list[Table], mapping: TableMapping) -> None:
        self._stored_ids = cache(mapping.stored_ids)
        self._ids: dict[str, list[pa.Array]] = defaultdict(list)
        self._integer_spaces: set[str] = set()
        self._unmatched: dict[tuple[str, str | None], tuple[Rows, set[int]]] = {}
        self._passes = Counter((table.source, table.given_name) for table in tables)
        self.tables = [
            replace(table, batches=partial(self._nodes if NODES in table.header.columns else self._edges, table))
            for table in tables
        ]

    def _nodes(self, table: Table, bad_rows: BadRows) -> Batches:
        columns = table.header.with_role(NODES, "id")
        if [column.kind for column in columns] == ["integer"]:
            self._integer_spaces.add(columns[0].space)
        for rows, arrays in table.batches(bad_rows):
            self._ids[columns[0].space].append(self._keys(Batch(table, rows, arrays), columns))
            yield rows, arrays

    def _edges(self, table: Table, bad_rows: BadRows) -> Batches:
        name, missed = (table.source, table.given_name), set[int]()
        for rows, arrays in table.batches(bad_rows):
            batch, kept = Batch(table, rows, arrays), np.ones(len(rows), bool)
            for columns in (table.header.with_role(EDGES, role) for role in _ROLES[EDGES]):
                space = columns[0].space
                known = pa.chunked_array(self._ids[space] + self._stored_ids(space), pa.large_string())
                kept &= pc.is_in(self._keys(batch, columns), known).to_numpy(zero_copy_only=False)
            missed.update(np.asarray(rows.numbers)[~kept].tolist())
            self._unmatched.setdefault(name, (rows, missed))
            batch = batch.take(np.flatnonzero(kept))
            yield batch.rows, batch.arrays
        self._passes[name] -= 1
        if name in self._unmatched:
            rows, everywhere = self._unmatched[name]
            everywhere &= missed
            if not self._passes[name]:
                places = replace(rows, numbers=np.array(sorted(everywhere), np.int64))
                how = "the Data Importer leaves them out too"
                bad_rows.mention("skipped relationships to no node", how, places, np.arange(len(places)))

    def _keys(self, batch: Batch, columns: list[Column]) -> pa.Array:
        keys = batch.joined_ids(columns)
        if columns[0].space in self._integer_spaces:
            keys = pc.replace_substring_regex(keys, r"^(-?)0*(\d+)(\.0)?$", r"\1\2")
        return keys
