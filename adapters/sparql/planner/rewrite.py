"""Rewrites of the algebra that the planner chooses from: how to split and order a join, and what may move where."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import prod

from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.switches import Shortcut
from ..syntax import algebra as a
from ..terms.terms import TYPE, Term

_FOR_SETS = Shortcut("sparql_larger_patterns_for_sets")
_AS_NEGATION = Shortcut("sparql_optional_as_negation")
_AS_CONDITION = Shortcut("sparql_values_as_condition")
_MOVE = Shortcut("sparql_conditions_move_down")
_MOST_BRANCHES = 8


def join_parts(op: a.Bgp | a.Join, is_node: Callable[[Term], bool]) -> tuple[list[a.Op], list[a.Expression]]:
    """The parts of a join in the order in which to run them, and conditions that stand for its simplest VALUES."""
    if isinstance(op, a.Bgp) and all(isinstance(triple.predicate, Term) for triple in op.triples):
        return [op], []
    parts: list[a.Op] = []
    for part in op.parts if isinstance(op, a.Join) else [op]:
        parts += _split(part, is_node) if isinstance(part, a.Bgp) else [part]
    conditions: list[a.Expression] = []
    triples = [triple for part in parts if isinstance(part, a.Bgp) for triple in part.triples]
    matched = a.names_in(slot for triple in triples for slot in triple)
    for part in list(parts):
        if (condition := _as_condition(part, matched)) is not None:
            parts.remove(part)
            conditions.append(condition)
    if len(parts) > 1:
        parts = [piece for part in parts for piece in (_components(part) if isinstance(part, a.Bgp) else [part])]
    return _ordered(parts, a.mentioned(*conditions)) if len(parts) > 1 else parts, conditions


def may_move(condition: a.Expression, whole: a.Names, part: a.Op) -> bool:
    """Whether a condition on solutions over the variables `whole` says the same of the solutions of `part`."""
    return _MOVE.allowed and not a.is_volatile(condition) and a.mentioned(condition) & whole <= a.certain(part)


def unfiltered(op: a.Op) -> tuple[a.Op, tuple[a.Expression, ...]]:
    """`op` without the filter at its top, and that filter's conditions."""
    return (op.inner, op.conditions) if isinstance(op, a.Filter) else (op, ())


def has_exists(expression: a.Expression) -> bool:
    return any(isinstance(part, a.Exists) for part in a.subexpressions(expression))


def is_plain(op: a.Op) -> bool:
    """Whether `op` is triple patterns without paths."""
    return isinstance(op, a.Bgp) and not op.graph and not any(isinstance(t.predicate, a.Link) for t in op.triples)


def is_closed(op: a.Op, outer: a.Names) -> bool:
    """Whether joining with `op` gives what putting the values of the `outer` variables into it would."""
    for part in a.walk(op):
        read = a.mentioned(*a.expressions_of(part))
        if isinstance(part, a.LeftJoin | a.Minus):
            read |= a.in_scope(part.right)
        if isinstance(part, a.Slice | a.Group | a.Project):
            if outer & (a.in_scope(part) | a.in_scope(part.inner)):
                return False
        elif isinstance(part, a.Filter | a.Extend | a.LeftJoin | a.Minus) and not read & outer <= a.certain(part.inner):
            return False
    return True


def for_sets(op: a.Bgp | a.Join, conditions: Sequence[a.Expression]) -> a.Op | None:
    """The filtered join as larger basic patterns, which changes only how often solutions come; None if it has none.

    The engine then finds a variable's nodes without listing the pairs that a join would need.
    """
    if any(map(a.is_volatile, conditions)) or not _FOR_SETS.allowed:
        return None
    if isinstance(op, a.Join):
        choices = [part.parts if isinstance(part, a.Union) else (part,) for part in op.parts]
        is_basic = all(isinstance(choice, a.Bgp) for options in choices for choice in options)
        if is_basic and 1 < prod(map(len, choices)) <= _MOST_BRANCHES:
            return a.Filter(a.Union(tuple(map(a.join, product(*choices)))), tuple(conditions))
        return None
    for i, condition in enumerate(conditions):
        inner = condition.pattern if isinstance(condition, a.Exists) and not op.graph else None
        if isinstance(inner, a.Bgp) and (triples := _renamed(inner, a.in_scope(op), f" {len(op.triples)}")):
            return a.Filter(a.Bgp(op.triples + triples), (*conditions[:i], *conditions[i + 1 :]))
    return None


def as_negation(op: a.LeftJoin, conditions: Sequence[a.Expression]) -> a.Op | None:
    """`OPTIONAL { ... } FILTER (!BOUND(?x))` as NOT EXISTS, under the other conditions; None without such a test."""
    tests = [a.Call("!", (a.Call("bound", (name,)),)) for name in a.certain(op.right) - a.in_scope(op.inner)]
    others = [condition for condition in conditions if condition not in tests]
    if len(others) == len(conditions) or not is_plain(op.right) or not _AS_NEGATION.allowed:
        return None
    absent = a.Exists(a.Filter(op.right, op.conditions) if op.conditions else op.right)
    return a.Filter(op.inner, (a.Call("!", (absent,)), *others))


def _renamed(bgp: a.Bgp, outer: a.Names, suffix: str) -> tuple[a.Triple, ...] | None:
    """The triples with new names for the variables that are their own; None where they hold a path."""

    def slot(found: a.Slot) -> a.Slot:
        return f" {found}{suffix}" if isinstance(found, str) and found not in outer else found

    triples = tuple(a.Triple(slot(s), slot(p), slot(o)) for s, p, o in bgp.triples if not isinstance(p, a.Link))
    return triples if len(triples) == len(bgp.triples) else None


def _split(bgp: a.Bgp, is_node: Callable[[Term], bool]) -> list[a.Op]:
    """The engine joins on nodes only, so a triple whose predicate variable recurs is matched by itself."""
    uses = Counter(slot for triple in bgp.triples for slot in set(triple))
    together: list[a.Triple] = []
    apart: list[a.Op] = []
    for triple in bgp.triples:
        subject, predicate, target = triple
        may_stay = isinstance(predicate, a.Link) and predicate.hops is not None and predicate.hops[0] == 0
        if may_stay and any(isinstance(end, Term) and not is_node(end) for end in (subject, target)):
            apart.append(_staying(subject, target))
        elif isinstance(predicate, str) and uses[predicate] > 1:
            apart.append(a.Bgp((triple,), bgp.graph))
        else:
            together.append(triple)
    return [replace(bgp, triples=tuple(together)), *apart] if together or not apart else apart


def _staying(subject: a.Slot, target: a.Slot) -> a.Values:
    """A path of length zero from a term that the graph lacks."""
    if isinstance(subject, Term) and isinstance(target, Term):
        return a.Values((), ((),) * (subject == target))
    terms = tuple(end for end in (subject, target) if isinstance(end, Term))
    return a.Values(tuple(a.names_in((subject, target))), (terms,))


def _as_condition(op: a.Op, matched: a.Names) -> a.Expression | None:
    if not isinstance(op, a.Values) or len(op.names) != 1 or op.names[0] not in matched or not _AS_CONDITION.allowed:
        return None
    terms = dict.fromkeys(row[0] for row in op.rows if row[0] is not None)
    return a.Call("sameterm", (op.names[0], *terms)) if len(terms) == len(op.rows) > 0 else None


def _components(bgp: a.Bgp) -> list[a.Op]:
    pieces: list[a.Bgp] = []
    for triple in bgp.triples:
        running_query().check()
        touching = [piece for piece in pieces if (a.in_scope(piece) - {bgp.graph}) & a.names_in(triple)]
        pieces = [piece for piece in pieces if piece not in touching]
        pieces.append(a.Bgp((*(other for piece in touching for other in piece.triples), triple), bgp.graph))
    return list(pieces)


def _ordered(parts: Sequence[a.Op], pinned: a.Names) -> list[a.Op]:
    """The narrowest part first, and then always one that shares a variable with those before it, if there is one."""
    waiting = sorted(parts, key=lambda part: _breadth(part, pinned))
    ordered: list[a.Op] = []
    scope: a.Names = frozenset()
    while waiting:
        running_query().check()
        at = next((i for i, part in enumerate(waiting) if scope & a.in_scope(part)), 0)
        ordered.append(waiting.pop(at))
        scope |= a.in_scope(ordered[-1])
    return ordered


def _breadth(op: a.Op, pinned: a.Names) -> int:
    if isinstance(op, a.Values | a.Slice):
        return 0
    if isinstance(op, a.Reach):
        return 1 if isinstance(op.subject, Term) or isinstance(op.object, Term) else 4
    if isinstance(op, a.Join):
        return min(_breadth(part, pinned) for part in op.parts)
    if isinstance(op, a.Union):
        return max(_breadth(part, pinned) for part in op.parts)
    if not isinstance(op, a.Bgp):
        return _breadth(op.inner, pinned)
    ends = [end for s, p, o in op.triples if p != TYPE for end in (s, o)]
    if not op.triples or any(isinstance(end, Term) or end in pinned for end in ends):
        return 1
    return 3 if all(isinstance(triple.predicate, str) for triple in op.triples) else 2


def without_last_binds(op: a.Op, kept: a.Names) -> tuple[a.Op, dict[str, a.Expression]]:
    """What lies below the BINDs that end `op`, and their expressions. One stays if it is `kept` or read above."""
    expressions: dict[str, a.Expression] = {}
    while isinstance(op, a.Extend) and op.name not in kept | a.mentioned(*expressions.values()):
        if a.is_volatile(op.expression) and not op.name.startswith(" "):  # two aggregates must see the same value
            break
        expressions[op.name], op = op.expression, op.inner
    return op, expressions
