"""Rewrites operations so that the engine gets few and large patterns, and equal values are joined by hashing."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..catalog import Catalog
from ..syntax import tree as s
from .logical import Filter, Match, Operation, Project, RelationshipPattern, Resolved, Unwind, conjuncts, is_random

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
        inner = existing_match(condition)
        if inner is not None and not counted and len(s.variables_in(condition)) > 1 and can_merge(match, inner):
            flat += flatten_conditions(inner, counted)
        else:
            flat = replace(flat, conditions=flat.conditions + tuple(_plain_forms(condition, match)))
    return flat


def split_at_joins(match: Match, bound: Collection[str], catalog: Catalog) -> list[Match]:
    """The unconnected parts of a MATCH, one after the other, if a part is found by a value from outside it."""
    parts = components(match)
    is_joined = any(join_sides(test, part.variables) for part in parts for test in match.conditions)
    if len(parts) < 2 or not is_joined or _may_share_relationships(parts, catalog):
        return [match]
    known, pending, ordered = set(bound), list(match.conditions), []
    while parts:
        part = max(parts, key=lambda part: is_anchored(part, pending, known))
        parts.remove(part)
        known |= part.variables
        ready = [test for test in pending if s.variables_in(test) <= known and not (parts and is_random(test))]
        pending = [test for test in pending if test not in ready]
        ordered.append(replace(part, conditions=tuple(ready)))
    return ordered


def join_by_turns(match: Match, bound: Collection[str], new_name: Callable[[], str]) -> tuple[Unwind, Match] | None:
    """For a MATCH that only `a.id = x OR a.id = y` ties to the earlier rows: a join for each alternative.

    An UNWIND numbers the alternatives, and a match is kept under the first one that it meets.
    """
    own = match.variables
    if match.searches or not own.isdisjoint(bound) or any(join_sides(test, own) for test in match.conditions):
        return None
    for test in match.conditions:
        if not (isinstance(test, s.Logical) and test.operator == "OR") or is_random(test) or has_subquery(test):
            continue
        ties = [dict(filter(None, (join_sides(part, own) for part in conjuncts(one)))) for one in test.operands]
        if shared := [inner for inner in ties[0] if all(inner in tie for tie in ties)]:
            at, turn, numbers = test.at, s.Variable(new_name()), tuple(map(s.Literal, range(len(ties))))
            joins = [
                s.Binary("=", inner, s.Case(turn, numbers, tuple(tie[inner] for tie in ties), None, at=at), at=at)
                for inner in shared
            ]
            is_first = s.Binary("=", s.Case(None, test.operands, numbers, None, at=at), turn, at=at)
            conditions = (*(other for other in match.conditions if other is not test), *joins, is_first)
            return Unwind(turn.name, s.ListOf(numbers, at=at)), replace(match, conditions=conditions)
    return None


def join_sides(condition: s.Expression, inside: Collection[str]) -> tuple[s.Expression, s.Expression] | None:
    """For an equality between one variable `inside` and others outside: its inner side and its outer side."""
    if isinstance(condition, s.Binary) and condition.operator == "=" and not is_random(condition):
        for inner, outer in ((condition.left, condition.right), (condition.right, condition.left)):
            own, others = s.variables_in(inner), s.variables_in(outer)
            if len(own) == 1 and not own.isdisjoint(inside) and others and others.isdisjoint(inside):
                return inner, outer
    return None


def existing_match(condition: s.Expression) -> Match | None:
    """The pattern of an EXISTS that holds nothing but a pattern."""
    if not isinstance(condition, s.Subquery) or condition.kind != "exists":
        return None
    query: Any = condition.query
    assert isinstance(query, Resolved)
    operations = merge_matches(query.branches[0].operations)
    is_plain = len(query.branches) == 1 and len(operations) == 1
    return operations[0] if is_plain and isinstance(operations[0], Match) and not operations[0].searches else None


def substitute(node: s.Expression, values: Mapping[str, s.Expression]) -> s.Expression:
    """`node`, which holds no subquery, with `values` in place of those variables."""
    if isinstance(node, s.Variable):
        return values.get(node.name, node)
    return s.map_children(node, lambda child: substitute(child, values))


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
    return not shares_relationship and not any(map(is_random, first.conditions + second.conditions))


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


def components(match: Match) -> list[Match]:
    """The connected parts of a pattern, without its conditions."""
    groups = {name: frozenset([name]) for name in match.nodes}
    for relationship in match.relationships:
        joined = groups[relationship.left] | groups[relationship.right]
        groups |= dict.fromkeys(joined, joined)
    return [
        Match(
            {name: labels for name, labels in match.nodes.items() if name in group},
            tuple(relationship for relationship in match.relationships if relationship.left in group),
            (),
            {name: path for name, path in match.paths.items() if path[0] in group},
            match.at,
        )
        for group in dict.fromkeys(groups.values())
    ]


def is_anchored(part: Match, conditions: list[s.Expression], known: set[str]) -> bool:
    """Whether a part starts from a known variable or from an equality."""
    own = part.variables
    equalities = [s.variables_in(test) for test in conditions if isinstance(test, s.Binary) and test.operator == "="]
    return bool(own & known) or any(used & own and used <= own | known for used in equalities)


def _may_share_relationships(parts: list[Match], catalog: Catalog) -> bool:
    def types(relationship: RelationshipPattern) -> Any:
        return np.True_ if relationship.types is None else catalog.type_mask(relationship.types)

    relationships = [
        (number, relationship.scope, types(relationship))
        for number, part in enumerate(parts)
        for relationship in part.relationships
    ]
    return any(a[0] < b[0] and a[1] == b[1] and np.any(a[2] & b[2]) for a in relationships for b in relationships)
