"""What a store remembers of how its tables were read, so that an update's tables are read alike with no old source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ..base.column_names import find_name
from ..base.header import Column, as_property
from ..base.table import Table
from .mapped import keyed_rows
from .mapping import Entry, Key, TableMapping

Json = dict[str, Any]

_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+")
_SAYS_NOTHING = re.compile(r"new|more|added|changed|changes|deltas?|diff|updated?s?|deleted?s?|removed|gone|day|today")


def remember(mapping: TableMapping | None, named: Iterable[tuple[Table, str]]) -> Json:
    """The mapping, and the roles of the columns of each table outside it, with its labels or its type, as JSON."""
    tables = {}
    for table, name in named:
        ((side, columns),) = table.header.columns.items()
        roles = [asdict(column) for column in columns if column.role]
        found = {"stem": table.stem, "side": side, "name": name, "dialect": table.header.dialect, "roles": roles}
        tables[repr(found)] = found
    if mapping is None:
        return {"headers": list(tables.values())}
    entries = [
        asdict(replace(entry, tables=tuple(name for name in entry.tables if isinstance(name, str))))
        for entry in mapping.entries
    ]
    kept = {"entries": entries, "skipped": mapping.skipped, "is_model": mapping.is_model}
    return {"headers": list(tables.values()), "mapping": kept}


def recalled_mapping(remembered: Mapping[str, Any]) -> TableMapping | None:
    """The mapping that `remember` was given. An entry has lost those of its tables that were in memory."""
    if not (kept := remembered.get("mapping")):
        return None
    entries = []
    for fields in kept["entries"]:
        keys = tuple(Key(tuple(key["columns"]), key["space"]) for key in fields["keys"])
        header = fields["header"] and tuple(fields["header"])
        entries.append(Entry(**fields | {"tables": tuple(fields["tables"]), "keys": keys, "header": header}))
    return TableMapping("the store's mapping", tuple(entries), tuple(kept["skipped"]), kept["is_model"])


def recalled_table(table: Table, remembered: Mapping[str, Any]) -> Table | None:
    """The table as the build read one of a like name that had the same key columns; None if there was none."""
    fitting = [one for one in remembered.get("headers", ()) if _fits(table, one)]
    if table.given_name:
        fitting = [one for one in fitting if one["name"] == table.given_name]
    else:
        fitting = [fitting[at] for at in best_named(table.stem, [one["stem"] for one in fitting])]
    if len({(one["side"], one["name"], repr(one["roles"])) for one in fitting}) != 1:
        return None
    side, name, names = fitting[0]["side"], fitting[0]["name"], table.header.names
    if table.header.dialect != "plain":
        return replace(table, given_name=name)
    roles = [Column(**role | {"position": _position(names, role)}) for role in fitting[0]["roles"]]
    own = {column.position: column for column in table.header.columns.get(side, ()) if not column.role}
    others = (at for at in range(len(names)) if all(role.position != at for role in roles))
    columns = (*roles, *(own.get(at) or as_property(at, names[at]) for at in others))
    is_keyed = any("separator" in role.settings for role in roles)
    return replace(
        table,
        header=replace(table.header, columns={side: columns}),
        batches=partial(keyed_rows, table, roles, False) if is_keyed else table.batches,
        given_name=name,
    )


def best_named(stem: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that a file's stem is most like.

    A day's file has more in its name, as `accounts-2026-03-01` has. One such as `changes` is like every name.
    """
    if same := [at for at, name in enumerate(names) if name.casefold() == stem.casefold()]:
        return same
    words = _words(stem)
    if not words:
        return list(range(len(names)))
    return [at for at, name in enumerate(names) if _words(name) == words]


def _words(stem: str) -> list[str]:
    return [word for word in map(str.casefold, _WORD.findall(stem)) if not _SAYS_NOTHING.fullmatch(word)]


def _fits(table: Table, remembered: Json) -> bool:
    header = table.header
    if header.dialect != remembered["dialect"] or table.side not in (None, remembered["side"]):
        return False
    if header.dialect != "plain":
        return list(header.columns) == [remembered["side"]]
    return all(_position(header.names, role) is not None for role in remembered["roles"])


def _position(names: Sequence[str], role: Json) -> int | None:
    """A name may stand twice, as in `Person.id|Person.id`, so the old place counts first."""
    at: int = role["position"]
    return at if at < len(names) and names[at] == role["name"] else find_name(names, role["name"])
