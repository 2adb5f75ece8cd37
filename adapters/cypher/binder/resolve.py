"""Checks a statement as Neo4j does, and turns its clauses into logical operations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....grammar_engine.base.errors import UnsupportedError, suggest
from ..syntax import tree as s
from ..syntax.limits import MAX_CLAUSES, MAX_PATTERN_NODES
from .logical import Branch, OptionalMatch, Resolved, Unwind
from .patterns import resolve_match, resolve_merge
from .projections import resolve_projection
from .scope import Known, Names, Scope

_UPDATES = (s.SetLabel, s.SetProperty, s.Merge)


def resolve(query: s.Query, names: Names) -> Resolved:
    """The operations of `query`. Raises QuerySyntaxError or UnsupportedError at the first fault."""
    return Resolver(names, {}).query(query)


class Resolver:
    """Resolves one query or subquery. `outer` is the scope around it, which stays visible throughout."""

    def __init__(self, names: Names, outer: Scope) -> None:
        self.names, self.outer = names, outer
        self.imports: list[str] = []  # the outer variables that the query mentions

    def query(self, query: s.Query) -> Resolved:
        self.imports = sorted({self.outer[name] for name in s.variables_in(query) if name in self.outer})
        branches = [self._branch(clauses) for clauses in query.branches]
        returns = [returns_rows(clauses) for clauses in query.branches]
        for branch, clauses in zip(branches[1:], query.branches[1:], strict=True):
            if any(returns) and (not all(returns) or branch.columns.keys() != branches[0].columns.keys()):
                raise self.names.invalid("all parts of a UNION must return the same column names", clauses[-1].at)
        return Resolved(branches, query.distinct, tuple(map(s.Variable, self.imports)), at=query.at)

    def expression(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression:
        """`node` with its names replaced by variables, and its parts that are in `known` by what stands for them."""
        if known and node in known:
            return replace(known[node], at=node.at)
        match node:
            case s.Variable(name) if name in scope:
                return s.Variable(scope[name], at=node.at)
            case s.Variable(name):
                raise self.names.invalid(f"the variable {name} is not defined here{suggest(name, scope)}", node.at)
            case s.Subquery():
                return self._subquery(node, scope)
            case s.Comprehension() | s.Quantifier() | s.Reduce():
                return self._loop(node, scope, known or {})
            case s.Call(name) if name in s.AGGREGATES:
                reason = f"{name}() aggregates rows, so it must be among the columns of a RETURN or a WITH"
                raise self.names.invalid(f"{reason}, outside any other aggregate or loop", node.at)
        resolved = s.map_children(
            node, lambda child: self.expression(child, scope, known) if isinstance(child, s.Expression) else child
        )
        self._check(resolved)
        return resolved

    def value(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression:
        """As `expression`, for a place where a pattern may not stand."""
        self._refuse_pattern(node)
        return self.expression(node, scope, known)

    def condition(self, node: s.Expression, scope: Scope, known: Known = None) -> s.Expression:
        """As `expression`, for a WHERE."""
        resolved = self.expression(node, scope, known)
        if (kind := self.names.kind_of(resolved)) in ("node", "relationship", "path"):
            raise self.names.invalid(f"WHERE needs a boolean, not a {kind}", node.at)
        return resolved

    def _branch(self, clauses: tuple[s.Clause, ...]) -> Branch:
        self._check_order(clauses)
        branch, scope = Branch(), dict(self.outer)
        for clause in clauses:
            if isinstance(clause, s.Match):
                self._match(clause, scope, branch)
            elif isinstance(clause, s.Unwind):
                source = self.value(clause.source, scope)
                if clause.variable in scope:
                    raise self.names.invalid(f"the variable {clause.variable} is already defined", clause.at)
                scope[clause.variable] = self.names.declare(clause.variable, "any")
                branch.operations.append(Unwind(scope[clause.variable], source))
            elif isinstance(clause, s.Projection):
                operations, scope = resolve_projection(self, clause, scope)
                branch.operations += operations
                scope = scope if clause.final else self.outer | scope
            else:
                self._update(clause, scope, branch)
        branch.columns = scope
        return branch

    def _check_order(self, clauses: tuple[s.Clause, ...]) -> None:
        reading = [clause for clause in clauses if not isinstance(clause, _UPDATES)]
        nodes = [node for c in reading if isinstance(c, s.Match) for path in c.paths for node in path.nodes]
        for found, limit, what in ((reading, MAX_CLAUSES, "clauses"), (nodes, MAX_PATTERN_NODES, "pattern nodes")):
            if len(found) > limit:
                reason = f"the query has more than {limit} {what}, which is the limit"
                raise UnsupportedError(reason, self.names.text, found[limit].at)
        for before, clause in zip(clauses, clauses[1:], strict=False):
            if returns_rows((before,)):
                raise self.names.invalid("nothing may follow RETURN but UNION", clause.at)
            if isinstance(before, _UPDATES) and not isinstance(clause, _UPDATES):
                raise self.names.unsupported("RETURN or a reading clause after SET, REMOVE or MERGE", clause.at)

    def _match(self, clause: s.Match, scope: Scope, branch: Branch) -> None:
        before = set(scope.values())
        match = resolve_match(self, clause, scope)
        if clause.optional:
            marker = self.names.declare(None, "value")
            self.names.markers |= dict.fromkeys(match.variables - before, marker)
            branch.operations.append(OptionalMatch(match, marker))
        else:
            self.names.never_null |= match.variables - before
            branch.operations.append(match)

    def _update(self, clause: s.Clause, scope: Scope, branch: Branch) -> None:
        if isinstance(clause, s.Merge):
            branch.updates.append(resolve_merge(self, clause, scope))
            return
        assert isinstance(clause, s.SetLabel | s.SetProperty)
        update = s.map_children(clause, lambda child: self.value(child, scope))
        if self.names.kinds[update.subject.name] == "relationship":
            raise self.names.unsupported("SET or REMOVE on a relationship", clause.at)
        self.names.require_kind(update.subject.name, "node", clause.subject.name, clause.at)
        branch.updates.append(update)

    def _subquery(self, node: s.Subquery, scope: Scope) -> s.Subquery:
        for part in s.walk(node.query) if node.bare else ():
            if isinstance(part, s.NodePattern | s.RelationshipPattern) and part.variable not in (None, *scope):
                reason = f"a pattern in a condition cannot introduce the variable {part.variable}; use EXISTS {{ … }}"
                raise self.names.invalid(reason, part.at)
        for clauses in node.query.branches:
            if isinstance(clauses[-1], _UPDATES):
                raise self.names.invalid("a subquery cannot change the graph", clauses[-1].at)
        markers, self.names.markers = self.names.markers, {}
        query = Resolver(self.names, dict(scope)).query(node.query)
        self.names.markers = markers
        has_rows = returns_rows(node.query.branches[0])
        if node.kind == "collect" and not (has_rows and len(query.branches[0].columns) == 1):
            raise self.names.invalid("COLLECT { … } must end in a RETURN of one column", node.at)
        if query.distinct and node.kind == "count" and not has_rows:
            raise self.names.invalid("each part of a UNION in COUNT { … } must end in RETURN", node.at)
        return replace(node, query=query)  # type: ignore[arg-type]

    def _loop(
        self, node: s.Comprehension | s.Quantifier | s.Reduce, scope: Scope, known: Mapping[s.Expression, s.Expression]
    ) -> s.Expression:
        written = {key: value for key, value in vars(node).items() if key in ("variable", "accumulator")}
        local = {name: self.names.declare(name, "any") for name in written.values()}
        inside = {old: new for old, new in known.items() if not s.variables_in(old) & set(local)}
        inside = {old: new for old, new in inside.items() if not s.is_aggregate(old)}
        outer_parts = [node.source, getattr(node, "initial", None)]

        def part(child: s.Expression) -> s.Expression:
            if any(child is outer for outer in outer_parts):
                return self.expression(child, scope, known)
            return self.expression(child, scope | local, inside)

        renamed: dict[str, Any] = {key: local[name] for key, name in written.items()}
        return replace(s.map_children(node, part), **renamed)

    def _check(self, node: s.Expression) -> None:
        match node:
            case s.Parameter(name):
                self.names.parameters.setdefault(name, node.at)
            case s.Lookup(subject, key):
                if self.names.kind_of(subject) in ("path", "list"):
                    raise self.names.invalid(f"a {self.names.kind_of(subject)} has no property {key}", node.at)
                self.names.check_key(key, self.names.kind_of(subject), node.at)
            case s.HasLabels(subject, labels):
                self.names.check_labels(labels, self.names.kind_of(subject))
            case s.Call(_, arguments):
                for argument in arguments:
                    self._refuse_pattern(argument)

    def _refuse_pattern(self, node: s.Expression) -> None:
        if isinstance(node, s.Subquery) and node.bare:
            reason = "a pattern is not a value; use EXISTS { … }, COUNT { … } or [pattern | value]"
            raise self.names.invalid(reason, node.at)


def returns_rows(clauses: tuple[s.Clause, ...]) -> bool:
    """Whether the last clause is a RETURN."""
    return isinstance(clauses[-1], s.Projection) and clauses[-1].final
