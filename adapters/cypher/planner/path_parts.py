"""Splits a MATCH that has path searches into plain patterns and searches, in an order in which each can run."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

from ..binder.logical import (
    BuildPath,
    Filter,
    FindPaths,
    Group,
    Match,
    Operation,
    OptionalMatch,
    PathSearch,
    RelationshipPattern,
    Unwind,
    needs_rows,
    variables_of,
)
from ..binder.path_conditions import on_each_step
from ..binder.scope import Names
from ..binder.simplify import has_subquery, replaced, substitute
from ..syntax import tree as s
from .joins import components, is_anchored, may_share


def without_listing(operations: list[Operation]) -> list[Operation]:
    """The same operations, with a searched path's length, and its nodes in one UNWIND, taken from the search itself."""
    known: dict[s.Expression, s.Expression] = {}
    lists: dict[s.Expression, s.Expression] = {}
    changed = []
    for operation in operations:
        match = operation.match if isinstance(operation, OptionalMatch) else operation
        for search in match.searches if isinstance(match, Match) else ():
            length = s.Variable(search.length)
            for path in map(s.Variable, search.paths):
                known[s.Call("length", (path,))] = known[s.Call("size", (s.Call("relationships", (path,)),))] = length
                known |= {s.Unary(test, path): s.Unary(test, length) for test in ("IS NULL", "IS NOT NULL")}
            lists |= {s.Call("nodes", (s.Variable(path),)): s.Variable(search.nodes) for path in search.paths[:1]}
        if isinstance(operation, Unwind) and operation.source in lists:
            operation = operation._replace(source=lists.pop(operation.source))
        changed.append(replaced(operation, known) if known else operation)
        if isinstance(operation, Group):
            known, lists = {}, {}
    return changed


def with_plain_repetitions(match: Match, used: frozenset[str]) -> Match:
    """Each quantified path of one hop whose lists of nodes are not `used`, as a relationship of variable length."""
    used |= variables_of(match.conditions).union(*(search.needs for search in match.searches))
    for search in match.searches:
        if found := _as_relationship(search, used):
            relationship, conditions = found
            paths = {
                name: (start, tuple(relationship if step.name == search.edges else step for step in steps))
                for name, (start, steps) in match.paths.items()
            }
            own = {search.edges: s.Variable(relationship.name)}
            others = tuple(test if has_subquery(test) else substitute(test, own) for test in match.conditions)
            searches = tuple(other for other in match.searches if other is not search)
            match = Match(
                match.nodes, (*match.relationships, relationship), others + conditions, paths, match.at, searches
            )
    return match


def _as_relationship(
    search: PathSearch, used: frozenset[str]
) -> tuple[RelationshipPattern, tuple[s.Expression, ...]] | None:
    body, left, right, least, most, groups = search.segments[0]
    if search.selector or search.needs or len(body.relationships) > 1 or left == right or groups is None:
        return None
    (step,) = body.relationships
    labelled = (s.HasLabels(s.Variable(name), labels) for name, each in body.nodes.items() for labels in each)
    tests = [*labelled, *body.conditions]
    if any(name in used and groups[name] != step.name for name in groups) or any(map(has_subquery, tests)):
        return None
    if step.direction == "both" and not variables_of(tests).isdisjoint([left, right]):
        return None
    name = next((name for name in groups if groups[name] == step.name), search.edges)
    ends = [s.Call(end, (s.Variable(step.name),)) for end in ("startnode", "endnode")]
    values = dict(zip((right, left) if step.direction == "left" else (left, right), ends, strict=True))
    conditions = (
        s.Quantifier("all", step.name, s.Variable(name), substitute(test, values), at=test.at) for test in tests
    )
    return step._replace(name=name, left=search.start, right=search.end, hops=(least, most)), tuple(conditions)


def relaxed(match: Match) -> Match:
    """A plain pattern with no fewer matches: each search is any walk over its types, and its conditions are gone."""
    walks = []
    for search in match.searches:
        steps = [step for segment in search.segments for step in segment.body.relationships]
        types = tuple(step.types for step in steps if step.types)
        counts = [(len(part.body.relationships), part.least, part.most) for part in search.segments]
        least = min(1, sum(width * least for width, least, _ in counts))
        most = (
            None
            if any(most is None for _, _, most in counts)
            else sum(width * (most or 0) for width, _, most in counts)
        )
        direction = steps[0].direction if len({step.direction for step in steps}) == 1 else "both"
        listed = s.Labels("|", types) if types and len(types) == len(steps) else None
        walks.append(
            RelationshipPattern(search.edges, search.start, search.end, listed, direction, (least, most), None)
        )
    lost = frozenset(match.paths).union(*(search.variables for search in match.searches))
    conditions = tuple(test for test in match.conditions if s.variables_in(test).isdisjoint(lost))
    return Match(match.nodes, (*match.relationships, *walks), conditions, {}, match.at)


def split_at_searches(match: Match, bound: frozenset[str], names: Names) -> list[Operation]:
    """Operations that give the rows of `match`."""
    return list(_Order(match, bound, names).operations()) if match.searches else [match]


class _Order:
    """Takes next what has a known or an indexed start. An end that nothing else mentions is left to its search."""

    def __init__(self, match: Match, bound: frozenset[str], names: Names) -> None:
        self.match, self.names, self.known = match, names, set(bound)
        self.searches, self.pending, self.paths = list(match.searches), list(match.conditions), dict(match.paths)
        for number, search in enumerate(self.searches):
            for condition in list(self.pending) if search.selector is None else ():
                if (pushed := on_each_step(self.searches[number], condition)) and pushed[
                    0
                ].needs <= search.needs | bound:
                    self.searches[number] = pushed[0]
                    self.pending.remove(condition)
        self.parts = components(replace(match, paths={}, searches=()))
        self.pending += self._uniqueness()

    def operations(self) -> Iterator[Operation]:
        while self.parts or self.searches:
            ready = [search for search in self.searches if self._needs(search) <= self.known]
            ends = {end for search in self.searches for end in (search.start, search.end)} - self.known
            needed = frozenset().union(*map(self._needs, self.searches))
            parts = [p for p in self.parts if p.relationships or not p.nodes.keys() <= ends - needed]
            anchored = [part for part in parts if is_anchored(part, self.pending, self.known)]
            started = [search for search in ready if self._has_start(search)]
            choices = anchored or started or parts or ready or self.parts
            if not choices:
                raise self.names.unsupported(
                    "a condition inside a path that reads a later part of it", self.searches[0].at
                )
            yield from self._search(choices[0]) if isinstance(choices[0], PathSearch) else self._part(choices[0])
            for name, (start, steps) in list(self.paths.items()):
                if self.known.issuperset([start, *(step.name for step in steps)]):
                    self.known.add(name)
                    del self.paths[name]
                    yield BuildPath(name, start, tuple(step.name for step in steps))
            if conditions := self._take(self.known, is_last=not (self.parts or self.searches)):
                yield Filter(conditions)

    def _needs(self, search: PathSearch) -> frozenset[str]:
        """What must be bound first: what its conditions read, and each end that a pattern or a join must find."""
        ends = {search.start, search.end}
        early = ends if len(ends) == 1 else set()
        for test in self.pending:
            used = s.variables_in(test)
            if isinstance(test, s.Binary) and test.operator in ("=", "IN") and len(used & ends) == 1 < len(used):
                early = early | (used & ends) if used - ends <= self.known else early
        if search.selector:
            early = early | {end for part in self.parts for end in ends & part.nodes.keys() if part.relationships}
        return search.needs | early

    def _has_start(self, search: PathSearch) -> bool:
        ends = (Match({end: ()}, (), (), {}) for end in (search.start, search.end))
        return any(is_anchored(end, self.pending, self.known) for end in ends)

    def _take(self, variables: set[str], is_last: bool = False) -> tuple[s.Expression, ...]:
        """The pending conditions on these variables. One that needs rows waits for the whole row."""
        taken = [
            test for test in self.pending if s.variables_in(test) <= variables and (is_last or not needs_rows(test))
        ]
        self.pending = [test for test in self.pending if test not in taken]
        return tuple(taken)

    def _part(self, part: Match) -> Iterator[Operation]:
        self.parts.remove(part)
        is_idle = part.variables <= self.known and not any(part.nodes.values())
        self.known |= part.variables
        if (conditions := self._take(self.known)) or not is_idle:
            yield replace(part, conditions=conditions)

    def _search(self, search: PathSearch) -> Iterator[Operation]:
        self.searches.remove(search)
        nodes = {end: self.match.nodes[end] for end in (search.start, search.end) if end not in self.known}
        self.parts = [part for part in self.parts if part.relationships or not part.nodes.keys() <= nodes.keys()]
        if constant := self._take(self.known):
            yield Filter(constant)
        own = tuple(test for end in nodes for test in self._take({end}))
        self.known |= nodes.keys()
        yield FindPaths(search, Match(nodes, (), own, {}, search.at), self._take(self.known))
        self.known |= search.variables

    def _uniqueness(self) -> Iterator[s.Expression]:
        """One MATCH binds a relationship once. Inside each part and each search, the engine sees to that."""
        units = [[(step.name, bool(step.hops), step) for step in part.relationships] for part in self.parts]
        for search in self.searches:
            steps = [] if search.selector else search.segments[0].body.relationships
            units.append([(search.edges, True, step) for step in steps])
        lists: dict[tuple[s.Expression, ...], None] = {}
        for one, other in (pair for two in combinations(units, 2) for pair in product(*two)):
            if may_share(one[2], other[2], self.names):
                lists[
                    tuple(s.Variable(n) if is_list else s.ListOf((s.Variable(n),)) for n, is_list, _ in (one, other))
                ] = None
        for first, second in lists:
            item = self.names.declare(None, "relationship")
            yield s.Quantifier("none", item, first, s.Binary("IN", s.Variable(item), second))
