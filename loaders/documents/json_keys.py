"""Finds the id of a node and the ends of an edge in JSON records of any origin."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from ..base.column_names import USUAL_NAMES, find_ends, find_name, words_of
from ..base.options import LoadOptions

NODE, EDGE = "node", "relationship"

Record = tuple[int, str | None, Any]
"""A line, what the list that holds the record says it is, and the record."""

_MOST_ENDS = 400
_CYTOSCAPE_KEYS = {
    "data",
    "group",
    "position",
    "classes",
    "selected",
    "selectable",
    "locked",
    "grabbable",
    "grabbed",
    "pannable",
    "removed",
    "style",
    "scratch",
}


class Keys:
    """Which keys of a record have a role. `followed` are the roles whose column option some record has met."""

    def __init__(self, options: LoadOptions) -> None:
        self.options, self.followed = options, set[str]()
        self._id_key, self._end_keys = lru_cache(1024)(self._find_id), lru_cache(1024)(self._find_ends)

    def kind_of(self, listed_as: str | None, record: Any) -> str | None:
        """Whether a record is a node or an edge, or None if it is neither."""
        if not isinstance(record, dict):
            return None
        if kind := listed_as or apoc_kind(record):
            return kind
        if self._end_keys(tuple(record), False):
            return EDGE
        return NODE if "id" in record or find_name(list(record), self.options.id_column) is not None else None

    def id_key(self, record: dict[str, Any]) -> str | None:
        """The key of a node's id."""
        return self._id_key(tuple(record))

    def end_keys(self, record: dict[str, Any]) -> tuple[str, str, str | None] | None:
        """The keys of an edge's source, its target and, in a triple, its predicate."""
        return self._end_keys(tuple(record), True)

    def id_in(self, end: Any) -> Any:
        """The id that an end gives. It may be a whole node."""
        return end.get(self.id_key(end) or "index") if isinstance(end, dict) else end

    def _find_id(self, keys: tuple[str, ...]) -> str | None:
        at = find_name(keys, self.options.id_column)
        self.followed |= {"id"} if at is not None else set()
        at = find_name(keys, *USUAL_NAMES["id"]) if at is None else at
        return None if at is None else keys[at]

    def _find_ends(self, keys: tuple[str, ...], are_edges: bool) -> tuple[str, str, str | None] | None:
        found = find_ends(keys, self.options, are_edges=are_edges)
        if found is None:
            return None
        named = {"source": self.options.source_column, "target": self.options.target_column}
        self.followed |= {role for role, name in named.items() if find_name(keys, name) is not None}
        return keys[found[0]], keys[found[1]], None if found[2] is None else keys[found[2]]


def apoc_kind(record: dict[str, Any]) -> str | None:
    """What one of APOC's records says that it is."""
    kind = record.get("type")
    if isinstance(kind, str) and record.keys() & {"labels", "properties", "start"}:
        kind = kind.strip().lower()
    return str(kind) if kind in (NODE, EDGE) else None


def is_hetnet_node(record: dict[str, Any]) -> bool:
    """Whether this is a node as Hetionet's JSON has them, with an identifier that is unique within its kind."""
    return "identifier" in record and isinstance(record.get("kind"), str) and isinstance(record.get("data"), dict)


def is_hetnet_end(end: Any) -> bool:
    """Whether this is `[kind, identifier]`."""
    return type(end) is list and len(end) == 2 and type(end[0]) is str and type(end[1]) in (str, int)


def flattened(listed_as: str | None, record: Any) -> Any:
    """One flat object for the records of Cytoscape and graphology, a bare id, or an edge as a pair."""
    if not isinstance(record, dict):
        if listed_as == NODE and isinstance(record, str | int):
            return {"id": record}
        if listed_as == EDGE and isinstance(record, list) and len(record) in (2, 3):
            extra = record[2] if len(record) == 3 else {}
            named = extra if isinstance(extra, dict) else {"type" if isinstance(extra, str) else "weight": extra}
            return named | {"source": record[0], "target": record[1]}
    elif isinstance(record.get("data"), dict) and record.keys() <= _CYTOSCAPE_KEYS:
        return {key: record[key] for key in ("position", "classes") if record.get(key)} | record["data"]
    elif listed_as and "id" not in record and isinstance(record.get("attributes"), dict):
        return record["attributes"] | {key: value for key, value in record.items() if key != "attributes"}
    return record


def naming_of(records: Iterable[Record], keys: Keys) -> tuple[str | None, list[Any] | None]:
    """How a file for D3 names its nodes: a key to use as the id, and the id at each position if edges give positions.

    Both are None for a file whose nodes have ids that its edges use.
    """
    nodes: list[Any] = []
    ends: list[Any] = []
    has_ids = False
    for _, listed_as, record in records:
        if not listed_as or not isinstance(record, dict) or record.keys() & {"labels", "kinds", "start"}:
            return None, None
        if is_hetnet_node(record) and not keys.id_key(record):
            return None, None
        if listed_as == NODE:
            key = keys.id_key(record)
            has_ids = has_ids if nodes else key is not None
            nodes.append(record.get(key or "") if has_ids else record)
            if has_ids and (not isinstance(nodes[-1], str) or nodes[-1].isdigit()):
                return None, None
        elif len(ends) < _MOST_ENDS and (found := keys.end_keys(record)):
            ends += [keys.id_in(record[key]) for key in found[:2]]
        if has_ids and ends and type(ends[0]) is not int:
            return None, None
    if has_ids or not nodes:
        return None, nodes if nodes and ends and all(type(end) is int for end in ends) else None
    key = _key_of_ends(nodes, ends, all(position_in(end) is not None for end in ends))
    return (key, None) if key else (None, list(range(len(nodes))))


def position_in(end: Any) -> int | None:
    """The whole number that an end is, however it is written."""
    found = re.fullmatch(r"([0-9]{1,18})(\.0)?", str(end))
    return int(found[1]) if found else None


def _key_of_ends(nodes: Sequence[dict[str, Any]], ends: Sequence[Any], are_numbers: bool) -> str | None:
    """The key whose values differ from node to node and are most of the ends. Numbers need a name like an id's."""
    wanted = set(map(str, ends))
    for key in nodes[0]:
        values = {str(node[key]) for node in nodes if node.get(key) is not None}
        is_named = not are_numbers or bool({"id", "key", "node", "index"} & set(words_of(key)))
        if is_named and len(values) == len(nodes) and 2 * len(wanted & values) >= len(wanted):
            return key
    return None
