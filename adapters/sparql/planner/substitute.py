"""Fixes variables to terms before planning: for parameters, and for an EXISTS that reads its outer solution."""

from collections.abc import Mapping
from dataclasses import replace

from ..syntax import algebra as a
from ..terms.terms import Term


def substitute(op: a.Op, fixed: Mapping[str, Term], *, everywhere: bool = False) -> a.Op:
    """`op` with each fixed variable's term in its place. Solutions still bind the variable.

    Only with `everywhere` does this reach the variables that a subquery keeps to itself.
    """

    def below(inner: a.Op) -> a.Op:
        return substitute(inner, fixed, everywhere=everywhere)

    def slot(found: a.Slot) -> a.Slot:
        return fixed.get(found, found) if isinstance(found, str) else found

    def expression(found: a.Expression) -> a.Expression:
        if isinstance(found, a.Call):
            return a.Call(found.name, tuple(map(expression, found.arguments)))
        return a.Exists(below(found.pattern)) if isinstance(found, a.Exists) else slot(found)

    def binding(result: a.Op, names: a.Names) -> a.Op:
        for name in sorted(names.intersection(fixed) - a.in_scope(result)):
            result = a.Extend(result, name, fixed[name])
        return result

    match op:
        case a.Bgp():
            triples = [a.Triple(slot(s), p if isinstance(p, a.Link) else slot(p), slot(o)) for s, p, o in op.triples]
            return binding(a.Bgp(tuple(triples)), a.in_scope(op))
        case a.Reach():
            return binding(replace(op, subject=slot(op.subject), object=slot(op.object)), a.in_scope(op))
        case a.Values():
            names = tuple(name for name in op.names if name in fixed)
            return a.join([op, a.Values(names, (tuple(fixed[name] for name in names),))]) if names else op
        case a.Join() | a.Union():
            return replace(op, parts=tuple(map(below, op.parts)))
        case a.LeftJoin():
            return a.LeftJoin(below(op.inner), below(op.right), tuple(map(expression, op.conditions)))
        case a.Minus():
            return a.Minus(below(op.inner), below(op.right))
        case a.Filter():
            return a.Filter(below(op.inner), tuple(map(expression, op.conditions)))
        case a.Extend():
            extended = a.Extend(below(op.inner), op.name, expression(op.expression))
            return a.join([extended, a.Values((op.name,), ((fixed[op.name],),))]) if op.name in fixed else extended
        case a.InGraph():
            return binding(a.InGraph(below(op.inner), slot(op.graph)), a.names_in([op.graph]))
        case a.Project() if not everywhere:
            fixed = {name: term for name, term in fixed.items() if name in op.names}
        case a.Project():
            return a.Project(binding(below(op.inner), frozenset(op.names)), op.names)
    return replace(op, inner=below(op.inner))
