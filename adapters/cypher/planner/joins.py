"""Splits a MATCH so that equal values are joined by hashing, and not sought among all combinations."""

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import combinations, product

from ..binder.logical import Match, Operation, Project, RelationshipPattern, Unwind, conjuncts, needs_rows
from ..binder.scope import Names
from ..binder.simplify import has_subquery, join_sides, replaced
from ..catalog import Catalog
from ..syntax import tree as s


def split_at_joins(match: Match, bound: Collection[str], names: Names) -> list[Match]:
    """The unconnected parts of a MATCH, one after the other, if a part is found by a value from outside it."""
    parts = components(match)
    is_joined = any(join_sides(test, part.variables) for part in parts for test in match.conditions)
    if len(parts) < 2 or not is_joined or _any_may_share(parts, names):
        return [match]
    known, pending, ordered = set(bound), list(match.conditions), []
    while parts:
        part = max(parts, key=lambda part: is_anchored(part, pending, known))
        parts.remove(part)
        known |= part.variables
        ready = [test for test in pending if s.variables_in(test) <= known and not (parts and needs_rows(test))]
        pending = [test for test in pending if test not in ready]
        ordered.append(replace(part, conditions=tuple(ready)))
    return ordered


def join_by_turns(match: Match, bound: Collection[str], new_name: Callable[[], str]) -> list[Operation]:
    """For a MATCH that only `a.id = x OR a.id = y` ties to the earlier rows: a join for each alternative.

    An UNWIND numbers the alternatives, and a match is kept under the first one that it meets.
    """
    own = match.variables
    if match.searches or not own.isdisjoint(bound) or any(join_sides(test, own) for test in match.conditions):
        return [match]
    for test in match.conditions:
        if not (isinstance(test, s.Logical) and test.operator == "OR") or needs_rows(test) or has_subquery(test):
            continue
        ties = [dict(filter(None, (join_sides(part, own) for part in conjuncts(one)))) for one in test.operands]
        if shared := [inner for inner in ties[0] if all(inner in tie for tie in ties)]:
            at, turn, numbers = test.at, s.Variable(new_name()), tuple(map(s.Literal, range(len(ties))))
            # What the earlier rows give is computed once for each of them, and what a turn picks once for each turn.
            outers = dict.fromkeys(tie[inner] for tie in ties for inner in shared)
            given = {outer: s.Variable(new_name(), at=at) for outer in outers}
            picked = {inner: new_name() for inner in shared}
            picks: dict[str, s.Expression] = {
                name: s.Case(turn, numbers, tuple(given[tie[inner]] for tie in ties), None, at=at)
                for inner, name in picked.items()
            }
            joins = [s.Binary("=", inner, s.Variable(name), at=at) for inner, name in picked.items()]
            is_first = s.Binary("=", s.Case(None, replaced(test.operands, given), numbers, None, at=at), turn, at=at)
            conditions = (*(other for other in match.conditions if other is not test), *joins, is_first)
            return [
                Project({variable.name: outer for outer, variable in given.items()}),
                Unwind(turn.name, s.ListOf(numbers, at=at)),
                Project(picks),
                replace(match, conditions=conditions),
            ]
    return [match]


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


def may_share(one: RelationshipPattern, other: RelationshipPattern, names: Names) -> bool:
    """Whether the two could bind one relationship, which their MATCH forbids."""
    return one.scope == other.scope and not names.assume(_are_disjoint, one.types, other.types)


def _any_may_share(parts: list[Match], names: Names) -> bool:
    pairs = (pair for one, other in combinations(parts, 2) for pair in product(one.relationships, other.relationships))
    return any(may_share(*pair, names) for pair in pairs)


def _are_disjoint(catalog: Catalog, one: s.Labels | None, other: s.Labels | None) -> bool:
    first, second = catalog.types_with(one), catalog.types_with(other)
    return () in (first, second) if first is None or second is None else set(first).isdisjoint(second)
