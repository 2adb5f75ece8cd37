"""Checks a statement as Neo4j does, and turns its clauses into logical operations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....grammar_engine.base.errors import UnsupportedError, suggest
from ..syntax import tree as s
from ..syntax.limits import MAX_CLAUSES, MAX_PATTERN_NODES
from .elements import is_dynamic, label_test
from .logical import Branch, CallSubquery, Match, Operation, OptionalMatch, OrderLimit, Resolved, Unwind, is_guard
from .path_conditions import with_legacy_conditions
from .patterns import resolve_match, resolve_merge
from .procedure_calls import resolve_procedure
from .projections import resolve_projection
from .scope import Known, Names, Scope
from .simplify import can_merge

_UPDATES = (s.SetLabel, s.SetProperty, s.Merge, s.Delete)


def resolve(query: s.Query, names: Names) -> Resolved:
    """The operations of `query`. Raises QuerySyntaxError or UnsupportedError at the first fault."""
    return Resolver(names, {}).query(query)


class Resolver:
    """Resolves one query or subquery. `outer` is the scope around it, which stays visible throughout."""

    def __init__(self, names: Names, outer: Scope) -> None:
        self.names, self.outer = names, outer
        self.imports: list[str] = []  # the outer variables that the query mentions; none in Cypher 25

    def query(self, query: s.Query) -> Resolved:
        imports = sorted({self.outer[name] for name in s.variables_in(query) if name in self.outer})
        self.imports = imports if self.names.language == 5 else []
        return self._union(query, [self._branch(clauses, {}) for clauses in query.branches], imports)

    def _union(self, query: s.Query, branches: list[Branch], imports: list[str]) -> Resolved:
        returns = [returns_rows(clauses) for clauses in query.branches]
        for branch, clauses in zip(branches[1:], query.branches[1:], strict=True):
            if any(returns) and (not all(returns) or branch.columns.keys() != branches[0].columns.keys()):
                raise self.names.invalid("all parts of a UNION must return the same column names", clauses[-1].at)
        return Resolved(branches, query.distinct, tuple(map(s.Variable, imports)), at=query.at)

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
            case s.HasLabels(subject, labels) if is_dynamic(labels):
                return self.expression(label_test(subject, labels), scope, known)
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

    def _branch(self, clauses: tuple[s.Clause, ...], imported: Scope) -> Branch:
        self._check_order(clauses)
        branch, scope = Branch(is_ended=returns_rows(clauses)), self.outer | imported
        for before, clause in zip((None, *clauses), clauses, strict=False):
            if isinstance(clause, s.Match):
                self._match(clause, scope, branch, isinstance(before, s.Match))
            elif isinstance(clause, s.CallSubquery):
                branch.operations += self._call(clause, scope)
            elif isinstance(clause, s.CallProcedure):
                is_alone = clause.is_show or (len(clauses) == 1 and not self.outer)
                branch.operations.append(resolve_procedure(self, clause, scope, is_alone))
                branch.is_ended |= is_alone
            elif isinstance(clause, s.Finish):
                if is_guard(branch.operations):  # nothing before a FINISH is run
                    raise self.names.unsupported("FINISH after a validation", clause.at)
                branch.operations.append(OrderLimit((), None, s.Literal(0)))
                branch.is_ended, scope = True, {}
            elif isinstance(clause, s.Unwind):
                source = self.value(clause.source, scope)
                gives_nodes = isinstance(source, s.Call) and source.name == "nodes"
                if clause.variable in scope:
                    raise self.names.invalid(f"the variable {clause.variable} is already defined", clause.at)
                scope[clause.variable] = self.names.declare(clause.variable, "node" if gives_nodes else "any")
                branch.operations.append(Unwind(scope[clause.variable], source))
            elif isinstance(clause, s.Projection):
                operations, columns = resolve_projection(self, clause, scope)
                branch.operations += operations
                if not (isinstance(before, s.CallProcedure) and before.is_show):  # which keeps its columns' order
                    scope = columns if clause.final else self.outer | columns
            else:
                self._update(clause, scope, branch)
        branch.columns = scope
        return branch

    def _check_order(self, clauses: tuple[s.Clause, ...]) -> None:
        reading = [clause for clause in clauses if not isinstance(clause, _UPDATES)]
        paths = [path for clause in reading if isinstance(clause, s.Match) for path in clause.paths]
        paths += [step.path for path in paths for step in path.relationships if isinstance(step, s.Repetition)]
        nodes = [node for path in paths for node in path.nodes]
        for found, limit, what in ((reading, MAX_CLAUSES, "clauses"), (nodes, MAX_PATTERN_NODES, "pattern nodes")):
            if len(found) > limit:
                reason = f"the query has more than {limit} {what}, which is the limit"
                raise UnsupportedError(reason, self.names.text, found[limit].at)
        for before, clause in zip(clauses, clauses[1:], strict=False):
            if returns_rows((before,)) or isinstance(before, s.Finish):
                word = "FINISH" if isinstance(before, s.Finish) else "RETURN"
                raise self.names.invalid(f"nothing may follow {word} but UNION", clause.at)
            if isinstance(before, _UPDATES) and not isinstance(clause, _UPDATES):
                raise self.names.unsupported("RETURN or a reading clause after SET, REMOVE, MERGE or DELETE", clause.at)

    def _match(self, clause: s.Match, scope: Scope, branch: Branch, follows_match: bool) -> None:
        before = set(scope.values())
        match = resolve_match(self, clause, scope)
        if clause.optional:
            marker = self.names.declare(None, "value")
            self.names.markers |= dict.fromkeys(match.variables - before, marker)
            branch.operations.append(OptionalMatch(with_legacy_conditions(match), marker))
            return
        self.names.never_null |= match.variables - before
        last = branch.operations[-1] if follows_match else None
        # To Neo4j, MATCH clauses in a row are one, so this WHERE may choose among the paths of the one before.
        if isinstance(last, Match) and any(one.is_legacy for one in last.searches) and can_merge(last, match):
            branch.operations[-1] = with_legacy_conditions(last + match)
        else:
            branch.operations.append(with_legacy_conditions(match))

    def _call(self, clause: s.CallSubquery, scope: Scope) -> list[Operation]:
        markers, self.names.markers = self.names.markers, {}
        named = {name.name: self.expression(name, scope) for name in clause.imports or ()}
        outer = dict(scope) if clause.imports_all else {name: scope[name] for name in named}
        branches, imports = [], {outer[name] for name in s.variables_in(clause.query) if name in outer}
        for clauses in clause.query.branches:
            imported = {} if clause.imports is not None else self._imported_by(clauses[0], scope)
            imports.update(imported.values())
            branches.append(Resolver(self.names, outer)._branch(clauses, imported))
            self.names.markers = {}
            self._check_ending(clauses)
        self.names.markers = markers
        query = self._union(clause.query, branches, sorted(imports))
        for name in branches[0].columns:
            if name in scope:
                raise self.names.invalid(f"the variable {name} is already defined outside this subquery", clause.at)
            kinds = {self.names.kinds[branch.columns[name]] for branch in branches}
            scope[name] = self.names.declare(name, kinds.pop() if len(kinds) == 1 else "any")
        outputs = {name: scope[name] for name in branches[0].columns}
        return [CallSubquery(query, outputs, clause.optional)] if outputs else []

    def _imported_by(self, first: s.Clause, scope: Scope) -> Scope:
        """What the WITH at the start of a subquery takes from outside."""
        if not isinstance(first, s.Projection) or first.final:
            return {}
        if not first.star and all(s.variables_in(item).isdisjoint(scope) for item in first.items):
            return {}
        is_plain = all(item.expression == s.Variable(item.name) for item in first.items)
        if not is_plain or first.distinct or first.where or first.order or first.skip or first.limit:
            reason = "a WITH that imports variables takes nothing but their names; add a second WITH for the rest"
            raise self.names.invalid(reason, first.at)
        return (
            dict(scope) if first.star else {item.name: scope[item.name] for item in first.items if item.name in scope}
        )

    def _check_ending(self, clauses: tuple[s.Clause, ...]) -> None:
        last = clauses[-1]
        if isinstance(last, _UPDATES):
            raise self.names.unsupported("a change to the graph inside CALL { … }", last.at)
        if not (returns_rows(clauses) or isinstance(last, s.Finish)):
            raise self.names.invalid("CALL { … } must end in RETURN or FINISH", last.at)
        for item in last.items if isinstance(last, s.Projection) else ():
            if not (item.aliased or isinstance(item.expression, s.Variable)):
                raise self.names.invalid("an expression that a subquery returns needs a name; add AS and one", item.at)

    def _update(self, clause: s.Clause, scope: Scope, branch: Branch) -> None:
        if isinstance(clause, s.Merge):
            branch.updates.append(resolve_merge(self, clause, scope))
            return
        if isinstance(clause, s.Delete):
            branch.updates.append(replace(clause, subject=self.value(clause.subject, scope)))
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
                self.names.mention_key(key, self.names.kind_of(subject), node.at)
            case s.HasLabels(subject, labels):
                self.names.mention_labels(labels, self.names.kind_of(subject))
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
