"""Checks the patterns of MATCH and MERGE."""

from collections.abc import Callable
from dataclasses import replace

from ..syntax import tree as s
from .elements import Elements
from .logical import Connect, Match, PathSearch, RelationshipPattern, Segment
from .path_conditions import with_conditions
from .scope import ExpressionResolver, Scope


def resolve_match(resolver: ExpressionResolver, clause: s.Match, scope: Scope) -> Match:
    """The operation for one MATCH. Its new variables are added to `scope`."""
    return _Match(resolver, clause, scope).match()


def resolve_merge(resolver: ExpressionResolver, clause: s.Merge, scope: Scope) -> Connect:
    """A MERGE of one relationship between two variables."""
    names, path = resolver.names, clause.path
    if len(path.relationships) != 1 or any(node.variable not in scope for node in path.nodes):
        raise names.unsupported("MERGE of anything but one relationship between two matched variables", clause.at)
    ends = []
    for node in path.nodes:
        assert node.variable is not None
        if node.labels or node.properties or node.where:
            raise names.invalid(f"{node.variable} is already defined, so MERGE takes nothing more for it", node.at)
        names.require_kind(scope[node.variable], "node", node.variable, node.at)
        ends.append(s.Variable(scope[node.variable], at=node.at))
    (relationship,) = path.relationships
    if not isinstance(relationship, s.RelationshipPattern) or path.selector or path.conditions:
        raise names.invalid("MERGE takes a plain relationship", relationship.at)
    if relationship.types is not None and relationship.types.value:
        raise names.unsupported("a dynamic type in MERGE", relationship.types.at)
    if relationship.types is None or relationship.types.operator != "name" or relationship.hops or relationship.where:
        raise names.invalid(
            "MERGE needs a relationship of exactly one type, with no length and no WHERE", relationship.at
        )
    entries = (
        zip(relationship.properties.keys, relationship.properties.values, strict=True)
        if relationship.properties
        else ()
    )
    properties = {key: resolver.value(value, scope) for key, value in entries}
    if relationship.variable in scope:
        raise names.invalid(f"the variable {relationship.variable} is already defined", relationship.at)
    if relationship.variable:
        scope[relationship.variable] = names.declare(relationship.variable, "relationship")
    source, target = ends[::-1] if relationship.direction == "left" else ends
    return Connect(source, target, relationship.types.name, relationship.direction != "both", properties)


class _Match:
    """Declares every variable first, since a condition may read one that is written later."""

    def __init__(self, resolver: ExpressionResolver, clause: s.Match, scope: Scope) -> None:
        self.resolver, self.names, self.clause, self.scope = resolver, resolver.names, clause, scope
        self.main = Elements(resolver, scope, clause.at)
        self.paths: dict[str, tuple[str, tuple[RelationshipPattern, ...]]] = {}
        self.searches: list[Callable[[], PathSearch]] = []
        self.conditions: list[s.Expression] = []

    def match(self) -> Match:
        for path in self.clause.paths:
            if path.selector and not path.selector.legacy and len(self.clause.paths) > 1:
                raise self.names.invalid("a path with a selector must be the only one in its MATCH", path.at)
            (self.selected_path if path.selector else self.plain_path)(path)
        searches = tuple(finish() for finish in self.searches)
        written = [test for path in self.clause.paths if not path.selector for test in path.conditions]
        written += filter(None, [self.clause.where])
        conditions = *self.main.conditions(self.scope, written), *self.conditions
        return Match(self.main.nodes, tuple(self.main.relationships), conditions, self.paths, self.clause.at, searches)

    def plain_path(self, path: s.PathPattern) -> None:
        if path.inner_variable:
            raise self.names.invalid("only a path with a selector can have a name inside parentheses", path.at)
        start = left = self.main.node(path.nodes[0])
        steps = []
        for step, node in zip(path.relationships, path.nodes[1:], strict=True):
            if isinstance(step, s.RelationshipPattern):
                steps.append(self.main.relationship(step, left, node))
            else:
                steps.append(self.quantified(step, left, node))
            left = steps[-1].right
        if path.variable is not None:
            self.paths[self.declare_path(path.variable, path.at)] = start, tuple(steps)

    def quantified(self, repetition: s.Repetition, left: str, node: s.NodePattern) -> RelationshipPattern:
        """To the path around it, a quantified path is like one relationship of variable length."""
        segment = self.repeated(repetition)
        search = self.search(left, self.main.node(node), None, repetition.at)
        self.searches.append(lambda: replace(search, segments=(segment(),)))
        return RelationshipPattern(search.edges, left, search.end, None, "both", repetition.hops, search.scope)

    def repeated(self, repetition: s.Repetition) -> Callable[[], Segment]:
        """Inside the parentheses a name is one node or relationship, and outside them a list."""
        path, inner = repetition.path, Elements(self.resolver, {}, self.clause.at)
        start = left = inner.node(path.nodes[0])
        for step, node in zip(path.relationships, path.nodes[1:], strict=True):
            assert isinstance(step, s.RelationshipPattern)
            left = inner.relationship(step, left, node).right
        groups = {}
        for name, variable in inner.scope.items():
            if name in self.scope:
                raise self.names.invalid(f"the variable {name} is already defined", repetition.at)
            groups[self.main.declare(name, "list")] = variable

        def finish() -> Segment:
            conditions = inner.conditions(self.scope | inner.scope, path.conditions)
            body = Match(inner.nodes, tuple(inner.relationships), tuple(conditions), {}, repetition.at)
            return Segment(body, start, left, *repetition.hops, groups)

        return finish

    def selected_path(self, path: s.PathPattern) -> None:
        """Its ends belong to the MATCH. Between them, repetitions alternate with parts of a fixed length."""
        inner = Elements(self.resolver, self.scope, self.clause.at, copies_bound=True)
        start = first = left = self.main.node(path.nodes[0])
        segments: list[Callable[[], Segment]] = []
        steps: list[RelationshipPattern] = []

        def end_fixed_part() -> None:
            nodes = {name: inner.nodes.get(name, ()) for name in (first, *(step.right for step in steps))}
            fixed = Segment(Match(nodes, tuple(steps), (), {}, path.at), first, left, 1, 1, None)
            segments.extend([lambda: fixed] if steps or first in inner.nodes or not path.relationships else [])
            steps.clear()

        for step, node in zip(path.relationships, path.nodes[1:], strict=True):
            is_end = node is path.nodes[-1]
            if isinstance(step, s.RelationshipPattern) and not step.hops:
                steps.append(inner.relationship(step, left, node, self.main if is_end else inner))
                left = steps[-1].right
                continue
            end_fixed_part()
            segments.append(self.repeated(step if isinstance(step, s.Repetition) else _as_repetition(step)))
            first = left = inner.end_in(self.main, node) if is_end else inner.node(node)
        end_fixed_part()
        names = tuple(self.declare_path(name, path.at) for name in (path.variable, path.inner_variable) if name)
        search = replace(self.search(start, left, path.selector, path.at), paths=names)

        def finish() -> PathSearch:
            whole = replace(search, segments=tuple(segment() for segment in segments))
            whole, others = with_conditions(whole, inner.conditions(self.scope, path.conditions))
            self.conditions += others
            return whole

        self.searches.append(finish)

    def search(self, start: str, end: str, selector: s.Selector | None, at: int) -> PathSearch:
        edges, length, nodes = (self.names.declare(None, kind) for kind in ("list", "value", "list"))
        return PathSearch(start, end, (), selector, edges, length, nodes, self.clause.at, at)

    def declare_path(self, name: str, at: int) -> str:
        if name in self.scope:
            raise self.names.invalid(f"the variable {name} is already defined", at)
        return self.main.declare(name, "path")


def _as_repetition(step: s.RelationshipPattern) -> s.Repetition:
    assert step.hops is not None
    ends = (s.NodePattern(None, None, None, None, at=step.at),) * 2
    return s.Repetition(s.PathPattern(None, ends, (replace(step, hops=None, quantified=False),)), step.hops, at=step.at)
