"""Puts patterns and conditions into the few forms that later stages know, in as few patterns as will do."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..syntax import tree as s
from .logical import (
    Filter,
    Group,
    Match,
    Operation,
    OrderLimit,
    Project,
    RelationshipPattern,
    Resolved,
    Unwind,
    is_guard,
    is_random,
    needs_rows,
)

_OPPOSITE = {"=": "<>", "<>": "="}


def merge_matches(operations: list[Operation]) -> list[Operation]:
    """The same operations, with each MATCH and WHERE folded into the MATCH before it where that changes nothing."""
    merged: list[Operation] = []
    for operation in operations:
        place = len(merged) - 1
        if isinstance(operation, Filter):
            conditions = operation.conditions
            while place >= 0 and isinstance(project := merged[place], Project) and _can_inline(project, conditions):
                conditions, place = tuple(substitute(test, project.values) for test in conditions), place - 1
            addition: Operation = Match({}, (), conditions, {})
        else:
            addition = operation
        last = merged[place] if place >= 0 else None
        if isinstance(last, Match) and isinstance(addition, Match) and _is_open(last) and can_merge(last, addition):
            merged[place] = last + addition
        else:
            merged.append(operation)
    return merged


def flatten_conditions(match: Match, counted: bool) -> Match:
    """The same MATCH with conditions in the forms that `lower` knows.

    Unless rows are `counted`, an EXISTS that joins several variables becomes part of the pattern itself.
    """
    flat = replace(match, conditions=())
    for condition in match.conditions:
        inner = (
            None if counted or len(s.variables_in(condition)) < 2 or is_guard(condition) else existing_match(condition)
        )
        if inner is not None and can_merge(match, inner):
            flat += inner
        else:
            flat = replace(flat, conditions=flat.conditions + tuple(_plain_forms(condition, match)))
    return flat


def join_sides(condition: s.Expression, inside: Collection[str]) -> tuple[s.Expression, s.Expression] | None:
    """For an equality between one variable `inside` and others outside: its inner side and its outer side."""
    if isinstance(condition, s.Binary) and condition.operator == "=" and not needs_rows(condition):
        for inner, outer in ((condition.left, condition.right), (condition.right, condition.left)):
            own, others = s.variables_in(inner), s.variables_in(outer)
            if len(own) == 1 and not own.isdisjoint(inside) and others and others.isdisjoint(inside):
                return inner, outer
    return None


def existing_match(condition: s.Expression) -> Match | None:
    """The pattern of an EXISTS that holds nothing but a pattern, with its conditions flattened."""
    if not isinstance(condition, s.Subquery) or condition.kind != "exists":
        return None
    query: Any = condition.query
    assert isinstance(query, Resolved)
    operations = merge_matches(query.branches[0].operations)
    match = operations[0] if len(query.branches) == len(operations) == 1 else None
    return flatten_conditions(match, False) if isinstance(match, Match) and not match.searches else None


def substitute(node: s.Expression, values: Mapping[str, s.Expression]) -> s.Expression:
    """`node`, which holds no subquery, with `values` in place of those variables."""
    if isinstance(node, s.Variable):
        return values.get(node.name, node)
    return s.map_children(node, lambda child: substitute(child, values))


def replaced(part: Any, known: Mapping[s.Expression, s.Expression]) -> Any:
    """Expressions or operations with some parts exchanged for others, except in subqueries."""
    match part:
        case s.Subquery():
            return part
        case s.Expression() if part in known:
            return known[part]
        case s.Syntax():
            return s.map_children(part, lambda child: replaced(child, known))
        case Match():
            return replace(part, conditions=replaced(part.conditions, known))
        case Project() | Filter() | Group() | OrderLimit() | Unwind():
            return type(part)(*(replaced(field, known) for field in part))
        case dict():
            return {name: replaced(value, known) for name, value in part.items()}
    return tuple(replaced(item, known) for item in part) if type(part) is tuple else part


def has_subquery(node: s.Expression) -> bool:
    return any(isinstance(part, s.Subquery) for part in s.walk(node))


def _can_inline(project: Project, conditions: tuple[s.Expression, ...]) -> bool:
    """Only look-ups are copied, so that no condition grows much and nothing costly is computed twice."""
    used = [
        (test, project.values[name]) for test in conditions for name in s.variables_in(test) & project.values.keys()
    ]
    return all(
        isinstance(value, s.Lookup) and isinstance(value.subject, s.Variable) and not has_subquery(test)
        for test, value in used
    )


def _is_open(match: Match) -> bool:
    """A search with a selector is done before the clauses after it, which would only give it more rows."""
    return not any(search.selector for search in match.searches)


def can_merge(first: Match, second: Match) -> bool:
    """A relationship that both bind is a join, which one pattern cannot express."""
    relationships = {relationship.name for relationship in first.relationships}
    sides = [
        join_sides(test, [relationship.name for relationship in second.relationships]) for test in second.conditions
    ]
    shares_relationship = any(
        pair and isinstance(pair[1], s.Variable) and pair[1].name in relationships for pair in sides
    )
    return not shares_relationship and not needs_rows(first.conditions) and not is_random(second.conditions)


def _plain_forms(condition: s.Expression, match: Match) -> Iterator[s.Expression]:
    match condition:
        case s.Unary("NOT", s.Binary("=" | "<>" as operator) as test):
            yield replace(test, operator=_OPPOSITE[operator])
        case s.Quantifier("none", _, _, test):
            yield from _plain_forms(replace(condition, kind="all", where=s.Unary("NOT", test, at=test.at)), match)
        case s.Quantifier("all", item, s.Call("relationships", (s.Variable(path),)), test) if (
            path in match.paths and not has_subquery(test)
        ):
            for relationship in match.paths[path][1]:
                own = s.Variable(relationship.name)
                yield replace(condition, source=own) if relationship.hops else substitute(test, {item: own})
        case s.Quantifier("all", item, s.Call("nodes", (s.Variable(path),)), test) if (
            path in match.paths and not has_subquery(test) and s.variables_in(test) <= {item}
        ):
            yield from _on_each_node(condition, *match.paths[path])
        case _:
            yield condition


def _on_each_node(
    condition: s.Quantifier, start: str, relationships: tuple[RelationshipPattern, ...]
) -> Iterator[s.Expression]:
    """A condition on all nodes of a path, as one on each node variable and on both ends of the other relationships."""
    item, test = condition.variable, condition.where
    for name in dict.fromkeys([start, *(relationship.right for relationship in relationships)]):
        yield substitute(test, {item: s.Variable(name)})
    ends = (s.Call(end, (s.Variable(item),), at=test.at) for end in ("startnode", "endnode"))
    at_both = s.Logical("AND", tuple(substitute(test, {item: end}) for end in ends), at=test.at)
    yield from (
        replace(condition, source=s.Variable(relationship.name), where=at_both)
        for relationship in relationships
        if relationship.hops
    )
