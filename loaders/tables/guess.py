"""Writes a mapping to start from, for tables that cannot be read without one."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import SourceError
from ..base.column_names import USUAL_NAMES, find_name, folded, words_of
from ..base.header import EDGES, NODES, Column
from ..base.names import type_from
from ..base.rows import BadRows
from ..base.table import Batch, Table
from .doubts import has_no_header
from .schema import Relation, is_key_name, relations_of, singular_forms, spelt_name, subject_of, thing_of

_INTRODUCTION = "The columns suggest this mapping. Save it as mapping.toml, check it, and add --mapping mapping.toml"
_UNKNOWN_LABEL = "write the label here"
_MOST_ROWS = 2_000_000  # of each table, whose keys are checked
_SHARE = 0.9  # of a column's values that must be among the ids, since real data has a few stray ones
_THINGS = ("user", "customer", "account", "item", "product", "order")  # which are never roles of something else
_NO_KEY = pa.array(["", "NULL", "\\N"], pa.large_string())


def mapping_hint(tables: Sequence[Table]) -> str:
    """A paragraph to end a message with, holding a mapping for these files; "" where the columns suggest none."""
    relations = relations_of(tables)
    if len(relations) < 2 or not all(table.stem for one in relations for table in one.tables):
        return ""
    guess = _Guess(relations)
    if not guess.nodes or not (guess.edges or any(one.references or not one.known_side for one in guess.nodes)):
        return ""
    text = "\n\n".join(_section(*section) for section in guess.sections([table.source for table in tables]))
    return f"\n{_INTRODUCTION}\n\n{text}\n"


class _Guess:
    """Checks what the names of the columns say against the values, and adds what the values suggest."""

    def __init__(self, relations: list[Relation]) -> None:
        self._relations, self._column_of = relations, cache(_keys_in)
        self.edges: dict[Relation, tuple[int, int]] = {}
        self._implied: dict[tuple[Relation, int], str] = {}  # the labels of ends that no table lists
        self._is_shared = False
        for one in relations:  # such as countries(code, name)
            has_keys = one.references or any(map(is_key_name, one.names))
            if one.key is None and not one.known_side and not has_keys and one.named_side != EDGES:
                one.key = 0 if len(one.names) > 1 and self._is_unique(one, 0) else None
        self._drop_false_references()
        self.nodes = [one for one in relations if one.key is not None]
        for one in sorted(relations, key=lambda one: one.key is not None):
            if one.known_side == EDGES:
                self._add_known_edges(one)
            else:
                self._add_references(one)
        is_open = any(at not in one.references and (one, at) not in self._implied for one, at in self._ends())
        self._is_shared = (self._is_shared or is_open) and not self._implied and self._all_ids() is not None
        self._labels = {one: _label(one, relations) for one in self.nodes}

    def sections(self, sources: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
        values: dict[str, Any]
        for one in self.nodes:
            keys = [self._foreign_key(one, at) for at in sorted(one.references)]
            labels = _role_column(one, NODES, "label")
            values = {"label": None if labels and one.known_side else self._labels[one], "label_column": labels}
            values |= {"id": None if one.key is None else _column(one, one.key)}
            values |= {"id_space": "" if self._is_shared else self._labels[one] if values["label"] is None else None}
            yield "nodes", _files(one, sources) | values | {"foreign_keys": keys or None}
        for (one, at), name in self._implied.items():
            values = {"label": name, "id": _column(one, at), "distinct": True, "properties": []}
            yield "nodes", _files(one, sources) | values
        for one, ends in self.edges.items():
            types, known = (
                _role_column(one, EDGES, "type"),
                [name for node in self.nodes for name in (node.name, self._labels[node])],
            )
            values = {"type": None if types else one.tables[0].given_name or type_from(one.tables[0].stem, known)}
            values["type_column"] = types
            for at, column, label in zip(ends, ("source", "target"), ("from", "to"), strict=True):
                values |= {
                    column: _column(one, at),
                    label: None if self._is_shared else self._label_at(one, at),
                }
            yield "relationships", _files(one, sources) | values

    def _label_at(self, one: Relation, at: int) -> str:
        return (
            self._labels[one.references[at]] if at in one.references else self._implied.get((one, at), _UNKNOWN_LABEL)
        )

    def _ends(self) -> Iterator[tuple[Relation, int]]:
        return ((one, at) for one, ends in self.edges.items() for at in ends)

    def _is_unique(self, one: Relation, at: int) -> bool:
        return one.is_unique(at) and len(self._column_of(one, at).unique()) == len(self._column_of(one, at))

    def _all_ids(self) -> pa.Array | None:
        """The ids of all tables, if no two share one."""
        keyed = (one for one in self._relations if one.key is not None and one not in self.edges)
        ids = pa.concat_arrays([_NO_KEY[:0], *(self._column_of(one, one.key or 0) for one in keyed)])
        return ids if len(ids.unique()) == len(ids) else None

    def _is_among(self, one: Relation, at: int, ids: pa.Array | None) -> bool:
        values = self._column_of(one, at).unique()
        return ids is not None and (pc.sum(pc.is_in(values, ids)).as_py() or 0) >= _SHARE * len(values)

    def _drop_false_references(self) -> None:
        """A name may mislead. And where several tables call their id alike, a column may refer to them all."""
        for one in sorted(self._relations, key=lambda one: sum(map(is_key_name, one.names))):
            for at, owner in list(one.references.items()):
                ids = self._column_of(owner, owner.key or 0)
                if len(ids) >= _MOST_ROWS or self._is_among(one, at, ids):
                    continue
                if self._is_among(one, at, self._all_ids()):
                    self._is_shared = True
                    continue
                del one.references[at]
                if one.key is None and at == 0 and not one.references and self._is_unique(one, 0):
                    one.key = 0

    def _add_known_edges(self, one: Relation) -> None:
        source, target = (one.tables[0].header.with_role(EDGES, role)[0].position for role in ("source", "target"))
        self.edges[one], words = (source, target), one.name.split("_")
        for at, word in ((source, words[0]), (target, words[-1])):
            named = [
                node for node in self.nodes if len(words) > 1 and {*singular_forms(word)} & {*singular_forms(node.name)}
            ]
            if owner := named[0] if named else self._owner(one, at):
                one.references[at] = owner

    def _add_references(self, one: Relation) -> None:
        is_doubtful = (
            one.key is None or one.named_side == EDGES or not (one.known_side or is_key_name(one.names[one.key]))
        )
        for at, name in enumerate(one.names):
            is_text = not all(value.lstrip("-").isdigit() for value in one.first_values(at))
            is_free = at not in one.references and (at != one.key or (is_doubtful and not one.known_side))
            is_likely = is_key_name(name) or is_text or (is_doubtful and len(one.references) < 2)
            if is_free and is_likely and (owner := self._owner(one, at)):
                one.references[at] = owner
        is_used = any(one in other.references.values() for other in self._relations if other is not one)
        if not one.known_side and one.key is None and not is_used and one.named_side != NODES:
            self._add_implied_end(one)
            if one in self.edges:
                return
        ends = one.ends()
        is_pair = len(set(one.references.values())) == 1 and one not in one.references.values()
        if ends and (is_doubtful or is_pair) and not is_used and one.named_side != NODES:
            self.edges[one] = ends
            self.nodes = [node for node in self.nodes if node is not one]
        elif one.key is None:
            one.key = 0 if 0 not in one.references and self._is_unique(one, 0) and is_key_name(one.names[0]) else None
            if one.key is not None or one.references:
                self.nodes.append(one)
        else:
            one.references.pop(one.key, None)

    def _add_implied_end(self, one: Relation) -> None:
        """In ratings(userId, movieId) with no table of users, the users are nodes of their own."""
        free = [at for at, name in enumerate(one.names) if is_key_name(name) and at not in one.references]
        if len(one.references) != 1 or len(free) != 1 or not (thing := thing_of(one.names[free[0]])):
            return
        if thing in _THINGS or free != [0] or not self._is_unique(one, 0):
            self._implied[one, free[0]] = thing.capitalize()
            source, target = sorted([*free, *one.references])
            self.edges[one] = source, target

    def _is_coincidence(self, one: Relation, at: int, owner: Relation) -> bool:
        """Whether a column is named for something else, and has only numbers that any such column would have."""
        thing, ids = thing_of(one.names[at]), self._column_of(owner, owner.key or 0)
        if not is_key_name(one.names[at]) or not thing or {*singular_forms(thing)} & {*singular_forms(owner.name)}:
            return False
        if not pc.all(pc.match_substring_regex(ids, r"^\d{1,18}$")).as_py():
            return False
        numbers, count = ids.cast(pa.int64()), len(self._column_of(one, at).unique())
        density = len(ids) / (pc.max(numbers).as_py() - pc.min(numbers).as_py() + 1)
        is_improbable = density < 0.5 and density**count < 0.001 and pc.min(numbers).as_py() > 0
        if is_improbable or (len(ids) and pc.min(numbers).as_py() > 100 * len(ids)):
            return False
        # Two such columns, as in follows(fan_id, star_id), more likely name the roles at the ends of an edge.
        things = [thing_of(name) for name in one.names if is_key_name(name)]
        is_pair = one.key is None and len(things) == 2 and not set(things) & {*_THINGS, *singular_forms(owner.name)}
        return not is_pair

    def _owner(self, one: Relation, at: int) -> Relation | None:
        """The table among whose ids the column's first values are. Names decide between several."""
        values = set(one.first_values(at)) - {"NULL", "\\N"}
        candidates = [node for node in self.nodes if node.key is not None and (node, node.key) != (one, at)]
        if one.key is not None and values <= set(one.first_values(one.key)) and not is_key_name(one.names[at]):
            candidates = [node for node in candidates if node is not one or one.known_side]
        found = [node for node in candidates if values and self._may_name(one, at, node, values)]
        found = [node for node in found if node is not one] if one.named_side == EDGES else found
        for words in (words_of(one.names[at]), words_of(one.name)):
            named = [node for node in found if {*singular_forms(node.name)} & {*words, folded(one.name)}]
            found = named or found
        return found[0] if len(found) == 1 else None

    def _may_name(self, one: Relation, at: int, owner: Relation, first_values: set[str]) -> bool:
        ids = self._column_of(owner, owner.key or 0)
        first = _plain(pa.array(first_values, pa.large_string()))
        if 2 * (pc.sum(pc.is_in(first, ids)).as_py() or 0) < len(first):  # so that few columns are read whole
            return False
        return self._is_among(one, at, ids) and not self._is_coincidence(one, at, owner)

    def _foreign_key(self, one: Relation, at: int) -> dict[str, Any]:
        label = self._labels[one.references[at]]
        name = type_from(f"has_{subject_of(one.names[at]) or label}", ())
        return {"column": _column(one, at)} | ({} if self._is_shared else {"to": label}) | {"type": name}


def _keys_in(relation: Relation, position: int) -> pa.Array:
    """The values of one column as keys, without the missing ones."""
    parts, count = [], 0
    with suppress(SourceError):  # reading the table will report it
        for table in relation.tables:
            for rows, arrays in table.batches(BadRows(skip=True)) if count < _MOST_ROWS else ():
                parts.append(Batch(table, rows, arrays).ids(Column(position, "")).cast(pa.large_string()))
                count += len(rows)
                if count >= _MOST_ROWS:
                    break
    return _plain(pa.concat_arrays(parts) if parts else pa.array(relation.first_values(position), pa.large_string()))


def _plain(values: pa.Array) -> pa.Array:
    values = pc.replace_substring_regex(pc.ascii_trim_whitespace(values.drop_null()), r"^(-?\d+)\.0$", r"\1")
    return values.filter(pc.invert(pc.is_in(values, _NO_KEY)))


def _label(relation: Relation, relations: list[Relation]) -> str:
    """`Book` for books(bookID). A table that needs no mapping keeps the label that it has without one."""
    if relation.known_side or relation.tables[0].given_name:
        return spelt_name(relation, relations) or "Node"
    key = "" if relation.key is None else relation.names[relation.key]
    subject = subject_of(key) if is_key_name(key) else ""
    name = (
        subject
        if subject and (not relation.name or folded(subject) in singular_forms(relation.name))
        else relation.name
    )
    return "".join(word.capitalize() for word in words_of(name or relation.tables[0].stem)) or "Node"


def _role_column(relation: Relation, side: str, role: str) -> str | None:
    if relation.known_side == side:
        return next((column.name for column in relation.tables[0].header.with_role(side, role)), None)
    at = find_name(relation.names, *USUAL_NAMES[role][:-1])
    return None if at is None else relation.names[at]


def _column(relation: Relation, at: int) -> str | int:
    name = relation.names[at]
    return name if name and relation.names.count(name) == 1 else at + 1


def _files(relation: Relation, sources: list[str]) -> dict[str, Any]:
    """The shortest ends of the tables' paths that tell them from all others."""

    def short(source: str) -> str:
        parts = PurePath(source).parts
        ends = ("/".join(parts[start:]) for start in reversed(range(len(parts))))
        return next((end for end in ends if sum(f"/{other}".endswith(f"/{end}") for other in sources) == 1), source)

    names = [short(table.source) for table in relation.tables]
    header = list(relation.names) if has_no_header(relation.tables[0]) else None
    return {"table": names[0] if len(names) == 1 else names, "header": header}


def _section(name: str, values: Mapping[str, Any]) -> str:
    return "\n".join(
        [f"[[{name}]]", *(f"{key} = {_toml(value)}" for key, value in values.items() if value is not None)]
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_toml(inner)},\n" for inner in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
