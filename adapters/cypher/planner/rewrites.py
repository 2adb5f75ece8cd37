"""The rewrites of a query's operations, in the order in which they apply. None changes an answer."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ....grammar_engine.base.switches import Shortcut
from ..binder.logical import FindPaths, Match, Operation, PathSearch, defined_by
from ..binder.simplify import flatten_conditions, merge_matches
from ..operators.first_rows import with_first_rows
from ..operators.stage import Demand, Environment
from .checked_cuts import with_checked_cuts
from .joins import join_by_turns, split_at_joins
from .path_parts import relaxed, split_at_searches, with_plain_repetitions, without_listing


class Place(NamedTuple):
    """Where operations stand: the variables bound before them, and what is asked of their rows."""

    environment: Environment
    bound: frozenset[str]
    demand: Demand


class Rewrite(NamedTuple):
    subject: type  # `list` for all operations of a branch, or else the kind of operation that it replaces
    apply: Callable[[Any, Place], list[Operation]]
    shortcut: Shortcut | None = None


def _with_flat_steps(operation: FindPaths) -> FindPaths:
    steps = tuple(part._replace(body=flatten_conditions(part.body, True)) for part in operation.search.segments)
    return operation._replace(search=replace(operation.search, segments=steps))


_UNLISTED = Shortcut("cypher_paths_not_listed")
_PLAIN_REPETITIONS = Shortcut("cypher_one_hop_repeats_as_relationship")
_FIRST_ROWS = Shortcut("cypher_first_rows_of_each_group")
_BY_TURNS = Shortcut("cypher_join_by_turns")

REWRITES = (
    Rewrite(list, lambda branch, at: merge_matches(branch)),
    Rewrite(list, lambda branch, at: without_listing(branch), _UNLISTED),
    Rewrite(list, lambda branch, at: with_checked_cuts(branch, at.bound) if at.environment.checks_cuts else branch),
    Rewrite(list, lambda branch, at: with_first_rows(branch, at.demand.variables), _FIRST_ROWS),
    Rewrite(Match, lambda match, at: [with_plain_repetitions(match, at.demand.variables)], _PLAIN_REPETITIONS),
    Rewrite(Match, lambda match, at: [flatten_conditions(match, at.demand.counted)]),
    Rewrite(Match, lambda match, at: join_by_turns(match, at.bound, at.environment.hidden_name), _BY_TURNS),
    Rewrite(Match, lambda match, at: split_at_searches(match, at.bound, at.environment.names)),
    Rewrite(Match, lambda match, at: [*split_at_joins(match, at.bound, at.environment.names)]),
    Rewrite(FindPaths, lambda search, at: [_with_flat_steps(search)]),
)


def rewrite_branch(operations: list[Operation], place: Place) -> list[Operation]:
    """The operations after the rewrites of a whole branch."""
    for rewrite in _allowed():
        operations = rewrite.apply(operations, place) if rewrite.subject is list else operations
    return operations


def rewrite_operation(operation: Operation, place: Place) -> list[Operation]:
    """The operations that stand for one. The planner goes backward, since these rewrites depend on the demand."""
    parts = [operation]
    for rewrite in _allowed():
        if any(type(part) is rewrite.subject for part in parts):
            parts = [
                new
                for part, bound in with_bound(parts, place.bound)
                for new in (
                    rewrite.apply(part, place._replace(bound=bound)) if type(part) is rewrite.subject else [part]
                )
            ]
    return parts


def as_one_pattern(matches: list[Match], used: frozenset[str]) -> tuple[Match, tuple[PathSearch, ...]]:
    """One pattern for simulation, and the searches that it takes for any walk."""
    whole = sum(matches[1:], matches[0])
    whole = with_plain_repetitions(whole, used) if _PLAIN_REPETITIONS.allowed else whole
    return flatten_conditions(relaxed(whole) if whole.searches else whole, counted=False), whole.searches


def with_bound(operations: list[Operation], bound: frozenset[str]) -> list[tuple[Operation, frozenset[str]]]:
    """Each operation with the variables bound before it."""
    found = []
    for operation in operations:
        found.append((operation, bound))
        bound |= defined_by(operation)
    return found


def _allowed() -> Iterator[Rewrite]:
    return (rewrite for rewrite in REWRITES if rewrite.shortcut is None or rewrite.shortcut.allowed)
