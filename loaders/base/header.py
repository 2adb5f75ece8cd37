"""Reads what each column of a table means from its name, in the dialects of neo4j-admin, Gremlin, APOC and none."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ...grammar_engine.base.errors import suggest
from ...grammar_engine.values.kinds import ARROW_TYPES
from .column_names import USUAL_NAMES, find_ends, find_name, folded
from .exported import ESCAPED, unescape_name
from .options import LoadOptions

NODES, EDGES = "nodes", "edges"
MAPPED = "mapped"  # in place of a side: a mapping will say what the columns mean
LENIENT = "gramsim-lenient"  # the setting of a column whose values stay text where they are not of its type
BRACKETED = "gramsim-bracketed"  # that of a column of lists that are written [a,b]
TYPED = "gramsim-typed"  # that of a column from Parquet or a data frame, in a table that is otherwise text

_KINDS = {
    **dict.fromkeys(("int", "long", "short", "byte", "integer"), "integer"),
    **dict.fromkeys(("float", "double"), "float"),
    **dict.fromkeys(("boolean", "bool"), "boolean"),
    **dict.fromkeys(("string", "char"), "string"),
    **{
        kind: kind for kind in ("date", "time", "localtime", "datetime", "localdatetime", "duration", "point", "vector")
    },
}
_ADMIN_ROLES = {"id": "id", "label": "label", "start_id": "source", "end_id": "target", "type": "type"}
_ADMIN_FIELD = re.compile(r"(.*):\s*(\w+)\s*(?:\(([^()]*)\))?\s*(\[\])?\s*(?:\{(.*)\})?\s*(?:\(([^()]*)\))?", re.DOTALL)
_GREMLIN_ROLES = {"~id": "id", "~label": "label", "~from": "source", "~to": "target"}
_APOC_ROLES = {"_id": "id", "_labels": "label", "_start": "source", "_end": "target", "_type": "type"}
_ROLES_OF = {NODES: ("id", "label"), EDGES: ("source", "target", "type")}


@dataclass(frozen=True)
class Column:
    """One column. `role` is id, label, source, target, type, or "" for one that is only a property."""

    position: int
    name: str
    role: str = ""
    key: str | None = None  # the property that it gives, which an id may do too
    kind: str | None = None  # None where the header does not say
    spelling: str = ""  # the header's word for the kind, or "exact" for the JSON of an export
    space: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Header:
    """The columns that describe nodes and those that describe edges. Only APOC's table has both.

    A header that does not tell what its table holds has neither.
    """

    dialect: str  # admin, gremlin, apoc or plain
    names: tuple[str, ...]
    columns: Mapping[str, tuple[Column, ...]]

    def with_role(self, side: str, role: str) -> list[Column]:
        """The columns of the nodes or of the edges that have this role."""
        return [column for column in self.columns.get(side, ()) if column.role == role]

    def calls(self, role: str, name: str) -> bool:
        """Whether the column with this role goes by this name."""
        columns = (column for side in self.columns for column in self.with_role(side, role))
        return any(folded(name) in (folded(column.name), folded(column.name.rpartition(":")[0])) for column in columns)

    def with_columns(self, side: str, columns: Iterable[Column]) -> "Header":
        """This header, with these columns in place of those at their positions."""
        changed = {column.position: column for column in columns}
        found = tuple(changed.get(column.position, column) for column in self.columns[side])
        return replace(self, columns={**self.columns, side: found})


def parse_header(names: Sequence[str], options: LoadOptions, side: str | None = None) -> Header | None:
    """The meaning of these names, or None if they name neither nodes nor edges. `side` is what the user said they do.

    Raises ValueError for a header that is meant as one but is wrong.
    """
    if side == MAPPED:
        with suppress(ValueError):
            if not parse_header(names, options):
                return None
        return unexplained(names)
    names = unexplained(names).names
    dialect = dialect_of(names)
    columns = [_column(position, name, dialect) for position, name in enumerate(names)]
    if dialect == "plain":
        columns = _with_plain_roles(columns, options, side)
    roles = [column.role for column in columns]
    if dialect == "apoc" and "id" in roles and "source" in roles:
        sides = _apoc_sides(columns)
    elif "source" in roles or "target" in roles:
        sides = {EDGES: [_for_edges(column, dialect) for column in columns]}
    elif "id" in roles or (dialect == "admin" and "label" in roles):
        sides = {NODES: columns}
    else:
        return None
    if side is not None and side not in sides:
        raise ValueError(f"this header describes {' and '.join(sides)}, but the table was given as {side}")
    for found_side, found in sides.items():
        _check(found, found_side)
    return Header(dialect, tuple(names), {found_side: tuple(found) for found_side, found in sides.items()})


def unexplained(names: Sequence[str]) -> Header:
    """A header of these names that gives no column a meaning."""
    return Header(dialect_of(names), tuple(name.strip().lstrip("\ufeff") for name in names), {})


def as_property(position: int, name: str) -> Column:
    """A column as one that has no role, with the type that its name declares."""
    try:
        return _column(position, name, "plain")
    except ValueError:
        return Column(position, name, key=name)


def declared(column: Column, word: str) -> Column:
    """The column with the type that `word` names, such as `int` or `date[]`. Raises ValueError if it names none."""
    item = word.lower().removesuffix("[]")
    if item not in _KINDS:
        raise ValueError(f"there is no type {word!r}{suggest(item, _KINDS)}")
    return replace(column, kind=_KINDS[item] + word[len(item) :], spelling="")


def dialect_of(names: Sequence[str]) -> str:
    """Which tool's markers these names carry; "plain" if none."""
    lower = [name.strip().lstrip("\ufeff").lower() for name in names]
    marked = [found for found in map(_ADMIN_FIELD.fullmatch, lower) if found and found[2] in _ADMIN_ROLES]
    if any(not found[1] for found in marked):
        return "admin"
    bare = {name.partition(":")[0] for name in lower}  # with its types, APOC writes _id:id and _labels:label
    if {"_id", "_labels"} <= bare or {"_start", "_end"} <= bare:
        return "apoc"
    return "gremlin" if _GREMLIN_ROLES.keys() & lower else "admin" if marked else "plain"


def no_header_reason(names: Sequence[str], side: str | None) -> str:
    """Why these names were not understood, and which options settle it."""
    wanted = {NODES: "id column", EDGES: "source and target columns"}
    flags = {NODES: "--id-column", EDGES: "--source-column and --target-column"}
    sides = [side] if side else [NODES, EDGES]
    shown = ", ".join(repr(name[:30]) for name in names[:8]) + (", ..." if len(names) > 8 else "")
    return (
        f"there is no {' and no '.join(wanted[side] for side in sides)} among {shown or 'its columns'}; "
        f"give {', or '.join(flags[side] for side in sides)}"
    )


def _column(position: int, name: str, dialect: str) -> Column:
    if dialect == "gremlin" and name.lower() in _GREMLIN_ROLES:
        return Column(position, name, _GREMLIN_ROLES[name.lower()])
    if dialect == "apoc" and (bare := name.lower().partition(":")[0]) in _APOC_ROLES:
        return Column(position, name, _APOC_ROLES[bare])
    untyped = Column(position, name, key=unescape_name(name) if name else f"column{position + 1}")
    found = _ADMIN_FIELD.fullmatch(name)
    if not found:
        return untyped
    key, word, settings = found[1].strip(), found[2].lower(), _settings(found[5] or "")
    if word == "ignore":
        key, _, kind = key.partition(":")
        if key.startswith(ESCAPED) and kind in ARROW_TYPES:
            return Column(position, name, key=unescape_name(key), kind=kind, spelling="exact")
        return Column(position, name)
    if dialect == "admin" and word in _ADMIN_ROLES:
        stored = unescape_name(key) if key and word == "id" else None
        space = unescape_name((found[3] or found[6] or "").strip())
        id_kind = _kind(settings["id-type"].lower(), name) if "id-type" in settings else None
        return Column(position, name, _ADMIN_ROLES[word], stored, id_kind, space=space, settings=settings)
    if word not in _KINDS and dialect in ("plain", "apoc"):
        return untyped
    if not key:
        raise ValueError(f"the column {name!r} has a type but no name")
    kind = "bytes" if word == "byte" and found[4] and dialect == "admin" else _kind(word, name) + (found[4] or "")
    key = key.replace("\\:", ":") if dialect == "gremlin" else key
    return Column(position, name, key=unescape_name(key), kind=kind, spelling=word, settings=settings)


def _kind(word: str, name: str) -> str:
    if word not in _KINDS:
        hint = suggest(word, [*_KINDS, *_ADMIN_ROLES]) or f"; write {name}:string if all of it is the name"
        raise ValueError(f"the column {name!r} has the unknown type {word!r}{hint}")
    return _KINDS[word]


def _settings(text: str) -> dict[str, str]:
    entries = (entry.partition(":") for entry in text.split(",") if entry.strip())
    return {key.strip(" '\"").lower(): value.strip(" '\"") for key, _, value in entries}


def _with_plain_roles(columns: list[Column], options: LoadOptions, side: str | None) -> list[Column]:
    given = (options.id_column, options.label_column, options.source_column, options.target_column, options.type_column)
    names = [column.name if column.name in given else column.key or "" for column in columns]

    def named(role: str, usual: int | None = None) -> int | None:
        """A folder's files may differ, so the usual names stand in for an id column that this file lacks."""
        name = getattr(options, f"{role}_column")
        if name is not None and role != "id":
            return find_name(names, name)
        return find_name(names, name, *USUAL_NAMES[role]) if usual is None else usual

    ends = find_ends(names, options, are_edges=side == EDGES)
    if ends and side != NODES:
        roles = {named("type", ends[2]): "type", ends[0]: "source", ends[1]: "target"}
    elif side != EDGES:
        roles = {named("label"): "label", named("id"): "id"}
    else:
        roles = {}
    return [
        replace(column, role=role, key=column.key if role == "id" else None) if role else column
        for column in columns
        for role in [roles.get(column.position)]
    ]


def _apoc_sides(columns: list[Column]) -> dict[str, list[Column]]:
    """Any property may be a node's or an edge's. Of two columns with one key, the first is the nodes'."""

    def side(name: str, ordered: list[Column]) -> list[Column]:
        by_key = {column.key: column for column in ordered if column.key is not None}
        return [*(column for column in columns if column.role in _ROLES_OF[name]), *by_key.values()]

    return {NODES: side(NODES, columns[::-1]), EDGES: side(EDGES, columns)}


def _for_edges(column: Column, dialect: str) -> Column:
    """Gremlin calls an edge's type its label. An edge has no id of its own here, so a given one becomes a property."""
    if column.role == "label" and dialect == "gremlin":
        return replace(column, role="type")
    if column.role == "id":
        return replace(column, role="", key=column.key or column.name, kind=column.kind or "string")
    return column


def _check(columns: list[Column], side: str) -> None:
    roles = [column.role for column in columns]
    for column in columns:
        if column.role and column.role not in _ROLES_OF[side]:
            raise ValueError(f"a table of {side} cannot have the column {column.name!r}")
    if side == EDGES and not ("source" in roles and "target" in roles and roles.count("type") <= 1):
        raise ValueError("a table of edges needs a source column, a target column and at most one type column")
    seen = set()
    for column in columns:
        if column.key is not None and column.spelling != "exact":
            if column.key in seen:
                raise ValueError(f"two columns are named {column.key!r}; rename one, or end its name with :IGNORE")
            seen.add(column.key)
