"""Finds the nodes and relationships in a query's rows, as Neo4j Browser, its drivers and APOC save them."""

from collections.abc import Iterator
from typing import Any

from .json_keys import EDGE, NODE, apoc_kind
from .sink import Sink

_PATH_KEYS = ({"start", "end", "segments", "length"}, {"start", "relationship", "end"}, {"length", "rels", "nodes"})
_DRIVER_KEYS = {"keys", "length", "_fields", "_fieldLookup"}


class ResultRows:
    """Adds each node and relationship once, however many rows and files hold it."""

    def __init__(self) -> None:
        self._seen: set[tuple[str, str]] = set()

    def add(self, line: int, row: Any, sink: Sink) -> bool:
        """Add what a row holds, and say whether that was anything."""
        found = list(_parts(row))
        if all(kind is None for kind, _ in found):
            return False
        for kind, part in found:
            if kind is None:
                sink.builder.note(f"{sink.source}: the rows' values other than nodes and relationships were left out")
            elif kind == NODE and self._is_new(kind, part):
                sink.node(line, _id_of(part), part.get("labels"), _plain(part.get("properties")))
            elif kind == EDGE and self._is_new(kind, part):
                has_numbers = "identity" in part or "id" in part
                ends = (part.get(end if has_numbers else f"{end}NodeElementId") for end in ("start", "end"))
                source, target = (_id_of(end) if isinstance(end, dict) and "id" in end else _plain(end) for end in ends)
                name = part.get("label") if apoc_kind(part) and "identity" not in part else part.get("type")
                sink.edge(line, source, target, name, _plain(part.get("properties")))
        return True

    def _is_new(self, kind: str, part: dict[str, Any]) -> bool:
        key = (kind, str(_id_of(part)))
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


def is_entity(value: Any) -> bool:
    """Whether this is a node or a relationship as Neo4j Browser and the drivers write one."""
    is_marked = isinstance(value, dict) and ("identity" in value or "elementId" in value) and "id" not in value
    return is_marked and _kind_of(value) is not None


def holds_entities(row: Any) -> bool:
    """Whether a node or a relationship is anywhere in this row."""
    return any(kind for kind, _ in _parts(row))


def _kind_of(value: dict[str, Any]) -> str | None:
    if ("identity" in value or "elementId" in value) and isinstance(value.get("properties"), dict):
        has_ends = {"start", "end"} <= value.keys() or "startNodeElementId" in value
        return NODE if isinstance(value.get("labels"), list) else EDGE if has_ends and "type" in value else None
    return apoc_kind(value) if "id" in value else None


def _parts(row: Any) -> Iterator[tuple[str | None, Any]]:
    """The entities in a row, in their order, and with None for a kind its other values."""
    waiting, ends = [row], []
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict) and (kind := _kind_of(value)):
            yield kind, value
            ends += [
                end for end in (value.get("start"), value.get("end")) if isinstance(end, dict) and "properties" in end
            ]
        elif isinstance(value, dict):
            skipped = (
                {"length"} if value.keys() in _PATH_KEYS else _DRIVER_KEYS - {"_fields"} if "_fields" in value else ()
            )
            waiting += [inner for key, inner in reversed(value.items()) if key not in skipped]
        elif isinstance(value, list):
            waiting += reversed(value)
        elif value is not None:
            yield None, value
    yield from ((NODE, end) for end in ends)  # APOC may write the ends in full


def _id_of(part: dict[str, Any]) -> Any:
    return _plain(next((part[key] for key in ("identity", "id", "elementId") if key in part), None))


def _plain(value: Any, depth: int = 0) -> Any:
    """The JavaScript driver writes an integer as its two halves."""
    if isinstance(value, dict) and depth < 8:
        if value.keys() == {"low", "high"} and all(type(half) is int for half in value.values()):
            return (value["high"] << 32) + (value["low"] & 0xFFFFFFFF)
        return {key: _plain(inner, depth + 1) for key, inner in value.items()}
    return [_plain(inner, depth + 1) for inner in value] if isinstance(value, list) and depth < 8 else value
