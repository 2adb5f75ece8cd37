"""What a statement may read, judged from its text. It errs toward more, which is safe on a partial snapshot."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ..syntax import tree as s

_ZONED = ("datetime", "time")
_CLOCKS = (*_ZONED, "date", "localdatetime", "localtime", "timestamp")
_BLIND = ("id", "elementid", "labels", "type", "count", "length", "size")  # to the properties of their argument
_WHOLE_GRAPH = ("apoc.node.", "apoc.meta.", "apoc.path.")


@dataclass(frozen=True)
class Reads:
    """For `labels` and `types`, None stands for anything."""

    labels: tuple[s.Labels | None, ...]  # of each node that it may bind
    types: tuple[s.Labels | None, ...]
    keys: frozenset[str] | None  # None if it may read any property
    procedures: frozenset[str]  # in lower case; a SHOW command is `show` and its subject
    reads_clock: bool
    reads_zone: bool  # the default time zone

    def within(
        self, labels: Collection[str] | None, types: Collection[str] | None, keys: Collection[str] | None
    ) -> bool:
        """Whether a snapshot of only these labels, types and property keys holds all that it may read. None is all."""
        return (
            (labels is None or all(_implies(tested, labels) for tested in self.labels))
            and (types is None or all(_implies(tested, types) for tested in self.types))
            and (keys is None or (self.keys is not None and self.keys <= set(keys)))
        )


def find_reads(query: s.Query) -> Reads:
    """What `query` may read."""
    parts = list(s.walk(query))
    calls = [part for part in parts if isinstance(part, s.Call)]
    procedures = {"show " * p.is_show + p.name.lower() for p in parts if isinstance(p, s.CallProcedure)}
    is_whole = bool(procedures) or any(call.name.startswith(_WHOLE_GRAPH) for call in calls)
    steps = [part for part in parts if isinstance(part, s.RelationshipPattern)]
    labels = [*_node_labels(query, set()), *[None] * (is_whole or any(step.hops for step in steps))]
    keys = {part.key for part in parts if isinstance(part, s.Lookup)}
    for part in parts:
        if isinstance(part, s.NodePattern | s.RelationshipPattern) and part.properties:
            keys.update(part.properties.keys)
    entities = {p.variable for p in parts if isinstance(p, s.NodePattern | s.RelationshipPattern | s.PathPattern)}
    return Reads(
        tuple(labels),
        (*(step.types for step in steps), *[None] * is_whole),
        None if is_whole or _uses_whole(query, entities) else frozenset(keys),
        frozenset(procedures),
        any(map(_is_now, calls)),
        any(call.name.partition(".")[0] in _ZONED for call in calls),
    )


def _is_now(call: s.Call) -> bool:
    family, _, member = call.name.partition(".")
    if family not in _CLOCKS:
        return call.name == "apoc.date.currenttimestamp"
    if member == "truncate":
        return len(call.arguments) < 2
    only_zone = [isinstance(given, s.MapOf) and given.keys == ("timezone",) for given in call.arguments]
    return member in ("statement", "transaction", "realtime") or all(only_zone)


def _node_labels(query: s.Query, bound: set[str]) -> Iterator[s.Labels | None]:
    """A node whose variable is surely bound already has been judged there."""
    for clauses in query.branches:
        known = set(bound)
        for clause in clauses:
            for path in clause.paths if isinstance(clause, s.Match) else ():
                repeated = [step.path for step in path.relationships if isinstance(step, s.Repetition)]
                yield from (node.labels for inner in repeated for node in inner.nodes)
                for node in path.nodes:
                    yield from [node.labels] * (node.variable not in known)
                    known.update(filter(None, [node.variable]))
            for part in s.walk(clause, subqueries=False):
                if isinstance(part, s.Subquery | s.CallSubquery):
                    yield from _node_labels(part.query, known if isinstance(clause, s.Match) else set())
            if isinstance(clause, s.Projection) and not clause.star:
                known &= {item.name for item in clause.items if item.expression == s.Variable(item.name)}


def _uses_whole(part: s.Syntax, entities: Collection[str | None]) -> bool:
    """Whether a node, a relationship or a path goes anywhere but into a look-up, a comparison or the next clause."""
    below = list(s.children(part))
    match part:
        case s.Variable(name):
            return name in entities
        case s.MapProjection(all_properties=True) | s.Projection(final=True, star=True):
            return True
        case s.Projection(final=False):
            below = [
                child
                for child in below
                if not (isinstance(child, s.Item) and child.expression == s.Variable(child.name))
            ]
        case s.Lookup() | s.HasLabels() | s.Binary("=" | "<>") | s.Unary() | s.CallSubquery():
            below = [child for child in below if not isinstance(child, s.Variable)]
        case s.MapProjection(subject):
            below = [child for child in below if child is not subject] + [v for v in part.values if v is subject]
        case s.Call(name, (s.Variable(),)) if name in _BLIND:
            return False
    return any(_uses_whole(child, entities) for child in below)


def _implies(tested: s.Labels | None, names: Collection[str]) -> bool:
    """Whether all that passes the test has one of these names."""
    if tested is None or tested.operator not in ("name", "&", "|"):
        return False
    if tested.operator == "name":
        return tested.name in names
    return (any if tested.operator == "&" else all)(_implies(operand, names) for operand in tested.operands)
