"""Moves conditions into a path search. One on each step prunes the search; one on the whole path is only tested."""

from collections.abc import Iterable
from dataclasses import replace

from ..syntax import tree as s
from .logical import Match, PathSearch, Segment, needs_rows
from .simplify import has_subquery, substitute


def with_conditions(search: PathSearch, conditions: Iterable[s.Expression]) -> tuple[PathSearch, list[s.Expression]]:
    """The search with the conditions that read its variables, and the conditions that are left for its MATCH."""
    others = []
    for condition in conditions:
        used = s.variables_in(condition)
        if used.isdisjoint(search.variables):
            others.append(condition)
        elif pushed := on_each_step(search, condition):
            search = pushed[0]
            others += pushed[1]
        elif segments := _in_fixed_part(search, condition, used & (search.variables | {search.start, search.end})):
            search = replace(search, segments=segments)
        else:
            search = replace(search, conditions=(*search.conditions, condition))
    return search, others


def with_legacy_conditions(match: Match) -> Match:
    """`shortestPath()` finds the shortest path that meets the WHERE of its MATCH. The last path read counts."""
    searches, conditions, later = list(match.searches), list(match.conditions), set[str]()
    for number, search in reversed(list(enumerate(searches))):
        if search.is_legacy:
            waiting = [test for test in conditions if s.variables_in(test) & later]
            searches[number], conditions = with_conditions(search, (c for c in conditions if c not in waiting))
            conditions += waiting
            later |= search.variables
    return replace(match, conditions=tuple(conditions), searches=tuple(searches))


def on_each_step(search: PathSearch, condition: s.Expression) -> tuple[PathSearch, list[s.Expression]] | None:
    """The search with a condition on its length or on all items of a list, and what that asks of its start."""
    match condition:
        case s.Binary("<" | "<=" as operator, s.Call("length", (s.Variable(path),)), s.Literal(int(bound))) if (
            path in search.paths and len(search.segments) == 1 and type(bound) is int
        ):
            (segment,) = search.segments
            if segment.groups is None or bound < 1:
                return None
            most = (bound - (operator == "<")) // len(segment.body.relationships)
            return replace(
                search, segments=(segment._replace(most=min(most, most if segment.most is None else segment.most)),)
            ), []
        case s.Quantifier("all" | "none" as kind, item, source, test):
            test = test if kind == "all" else s.Unary("NOT", test, at=test.at)
        case s.Unary("NOT", s.Quantifier("any", item, source, test)):
            test = s.Unary("NOT", test, at=test.at)
        case _:
            return None
    targets = [_items(search, segment, source) for segment in search.segments]
    if not any(targets) or needs_rows(test) or not s.variables_in(test).isdisjoint(search.variables):
        return None

    def at(variable: str) -> s.Expression:
        if has_subquery(test):
            return s.Quantifier("all", item, s.ListOf((s.Variable(variable),)), test, at=test.at)
        return substitute(test, {item: s.Variable(variable, at=test.at)})

    segments = tuple(_with(segment, map(at, names)) for segment, names in zip(search.segments, targets, strict=True))
    is_on_nodes = isinstance(source, s.Call) and source.name == "nodes"
    return replace(search, segments=segments), [at(search.start)] * is_on_nodes


def _items(search: PathSearch, segment: Segment, source: s.Expression) -> list[str]:
    """The variables of a segment's body whose values are in the list `source`."""
    match source:
        case s.Call("nodes", (s.Variable(path),)) if path in search.paths:
            return list(segment.body.nodes)
        case s.Call("relationships", (s.Variable(name),)) | s.Variable(name) if name in (
            search.paths if isinstance(source, s.Call) else (search.edges,)
        ):
            return [relationship.name for relationship in segment.body.relationships]
        case s.Variable(name) if name in (segment.groups or ()):
            return [(segment.groups or {})[name]]
    return []


def _in_fixed_part(search: PathSearch, condition: s.Expression, own: frozenset[str]) -> tuple[Segment, ...] | None:
    for number, segment in enumerate(search.segments):
        if segment.groups is None and own <= segment.body.variables:
            return *search.segments[:number], _with(segment, [condition]), *search.segments[number + 1 :]
    return None


def _with(segment: Segment, conditions: Iterable[s.Expression]) -> Segment:
    return segment._replace(body=replace(segment.body, conditions=(*segment.body.conditions, *conditions)))
