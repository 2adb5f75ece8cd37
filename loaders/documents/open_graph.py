"""Resolves the ends that BloodHound's OpenGraph gives by a name or by properties, once all nodes are known."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..base.rows import Rows, is_most
from .sink import Sink


@dataclass(frozen=True)
class WaitingEdge:
    sink: Sink
    line: int
    ends: tuple[Any, Any]
    kind: Any
    properties: dict[str, Any]


def is_end(end: Any) -> bool:
    """Whether this is an end as OpenGraph writes one."""
    return isinstance(end, dict) and "id" not in end and ("value" in end or "match_by" in end)


def needs_search(end: Any) -> bool:
    """Whether an end gives something else than an id."""
    return is_end(end) and (end.get("match_by") or "id") != "id"


def add_waiting(edges: list[WaitingEdge], nodes: Iterable[dict[str, Any]]) -> None:
    """Add the edges whose ends each match one of `nodes`. Any other is a bad row."""
    wanted = {key for edge in edges for end in edge.ends if needs_search(end) for key, _ in _conditions(end)}
    index: dict[tuple[str, str], set[str]] = defaultdict(set)
    ids = {}
    for node in nodes:
        properties, kinds = node.get("properties"), node.get("kinds")
        values = [("", kind) for kind in kinds] if isinstance(kinds, list) else []
        for key, value in values + (list(properties.items()) if isinstance(properties, dict) else []):
            if key in wanted:
                index[key, _folded(key, value)].add(str(node.get("id")))
                ids[str(node.get("id"))] = node.get("id")

    def matches(end: Any) -> list[Any]:
        if not needs_search(end):
            return [end.get("value") if isinstance(end, dict) else end]
        sets = [index[key, _folded(key, value)] for key, value in _conditions(end)]
        return [ids[name] for name in min(sets, key=len) if all(name in found for found in sets)]

    def are_most() -> bool:
        return is_most(sum(any(len(matches(end)) != 1 for end in edge.ends) for edge in edges), len(edges))

    for edge in edges:
        found = [matches(end) for end in edge.ends]
        unclear = next(
            ((end, len(names)) for end, names in zip(edge.ends, found, strict=True) if len(names) != 1), None
        )
        if unclear is None:
            edge.sink.edge(edge.line, found[0][0], found[1][0], edge.kind, edge.properties)
        else:
            _report(edge, f"{unclear[1] or 'no'} nodes match the end {unclear[0]}", are_most)
    for sink in dict.fromkeys(edge.sink for edge in edges):
        sink.flush()


def _report(edge: WaitingEdge, reason: str, are_most: Callable[[], bool]) -> None:
    rows = Rows(edge.sink.source, range(edge.line, edge.line + 1))
    edge.sink.builder.bad_rows.found("edges whose end is not one node", rows, [0], lambda _: reason, are_most)


def _conditions(end: dict[str, Any]) -> list[tuple[str, Any]]:
    """Keys with the values that they must have. The key "" stands for a kind."""
    listed = end.get("property_matchers")
    matchers = [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
    if end["match_by"] == "name":
        matchers = [{"key": "name", "value": end.get("value")}]
    if not matchers or any(one.get("operator", "equals") != "equals" for one in matchers):
        return [("", None)]  # which no node meets
    conditions = [(str(one.get("key")), one.get("value")) for one in matchers]
    return [*conditions, ("", end["kind"])] if end.get("kind") else conditions


def _folded(key: str, value: Any) -> str:
    """BloodHound keeps names in capitals, and so matches them in any letter case."""
    return repr(value).upper() if key == "name" else repr(value)
