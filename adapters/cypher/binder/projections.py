"""Checks WITH and RETURN, and splits them into computing, grouping, ordering and filtering."""

from collections.abc import Iterator
from dataclasses import replace

from ..syntax import tree as s
from .logical import Filter, Group, Operation, OrderLimit, Project, conjuncts, is_random
from .scope import ExpressionResolver, Scope


def resolve_projection(
    resolver: ExpressionResolver, clause: s.Projection, scope: Scope
) -> tuple[list[Operation], Scope]:
    """The operations of one WITH or RETURN, and the scope after it."""
    projection = _Projection(resolver, clause, scope)
    return projection.operations(), projection.columns


class _Projection:
    def __init__(self, resolver: ExpressionResolver, clause: s.Projection, scope: Scope) -> None:
        self.resolver, self.names, self.clause, self.scope = resolver, resolver.names, clause, scope
        self.items = self.spelled_items()
        self.columns: Scope = {item.name: "" for item in self.items}
        self.aggregates: dict[s.Expression, tuple[str, s.Call]] = {}  # by how they were written

    def operations(self) -> list[Operation]:
        keys = [item for item in self.items if not any(_aggregates_in(item.expression))]
        values = self.define(keys, self.scope, {})
        operations: list[Operation] = []
        grouped = len(keys) < len(self.items)
        if grouped or self.clause.distinct:
            # Cypher 5 takes a subquery's outer variables through each WITH as keys, so no match gives no row there.
            carried = [] if self.clause.final else self.resolver.imports
            key_names = tuple(dict.fromkeys([*(self.columns[item.name] for item in keys), *carried]))
            after = self.define_aggregated(keys)
            operations += [Project(values), Group(key_names, dict(self.aggregates.values()))]
            values, self.scope, self.names.markers = after, dict(self.resolver.outer), {}
        if self.clause.order or self.clause.skip or self.clause.limit:
            order = tuple(replace(key, expression=self.afterwards(key.expression)) for key in self.clause.order)
            sorted_by = {name for key in order for name in s.variables_in(key)}
            # What the order does not depend on is computed only for the rows that LIMIT lets through.
            operations.append(Project({name: values.pop(name) for name in list(values) if name in sorted_by}))
            operations.append(OrderLimit(order, self.row_count(self.clause.skip), self.row_count(self.clause.limit)))
        operations.append(Project(values))
        if self.clause.where is not None:
            operations.append(Filter(tuple(conjuncts(self.afterwards(self.clause.where, is_condition=True)))))
        return [operation for operation in operations if not isinstance(operation, Project) or operation.values]

    def spelled_items(self) -> list[s.Item]:
        clause, outer = self.clause, self.resolver.outer
        written = {item.name for item in clause.items}
        starred = [name for name in sorted(self.scope) if name not in written and name not in outer]
        if clause.star and clause.final and not self.scope:
            raise self.names.invalid("RETURN * needs a variable to return", clause.at)
        items = [s.Item(s.Variable(name, at=clause.at), name, at=clause.at) for name in starred if clause.star]
        seen = set()
        for item in clause.items:
            if not (clause.final or item.aliased or isinstance(item.expression, s.Variable)):
                raise self.names.invalid("an expression in WITH needs a name; add AS and one", item.at)
            if item.name in seen:
                raise self.names.invalid(f"two columns are named {item.name}", item.at)
            if item.name in outer and item.expression != s.Variable(item.name):
                raise self.names.invalid(f"{item.name} is already defined outside this subquery", item.at)
            seen.add(item.name)
        return items + list(clause.items)

    def define(
        self, items: list[s.Item], scope: Scope, known: dict[s.Expression, s.Expression]
    ) -> dict[str, s.Expression]:
        """Give each item a variable. One that only renames a variable shares it."""
        values = {}
        for item in items:
            value = self.resolver.value(item.expression, scope, known)
            if isinstance(value, s.Variable):
                self.columns[item.name] = value.name
            else:
                self.columns[item.name] = self.names.declare(item.name, self.names.kind_of(value))
                values[self.columns[item.name]] = value
        return values

    def define_aggregated(self, keys: list[s.Item]) -> dict[str, s.Expression]:
        items = [item for item in self.items if item not in keys]
        known = {item.expression: self.variable_of(item) for item in keys if _is_simple(item.expression)}
        passed = {old.name: self.scope[old.name] for old in known if isinstance(old, s.Variable)}
        for item in items:
            for call in _aggregates_in(item.expression):
                known[call] = s.Variable(self.aggregate(call))
            self.require_grouped(item.expression, known, frozenset(self.scope) - {*passed, *self.resolver.outer})
        values = self.define(items, self.resolver.outer | passed, known)
        imported = {*self.resolver.outer.values()} - {*passed.values()}
        is_doubtful = self.names.language == 25 or (self.clause.final and self.resolver.imports)
        for value in values.values() if is_doubtful else ():
            if s.variables_in(value) & imported:  # Neo4j 5 rejects it, and later releases take it for a grouping key
                raise self.names.unsupported("an imported variable beside an aggregate", value.at)
        return values

    def aggregate(self, call: s.Call) -> str:
        if call not in self.aggregates:
            if is_random(call):
                raise self.names.invalid(f"{call.name}() cannot take a random value", call.at)
            arguments = tuple(self.resolver.value(argument, self.scope) for argument in call.arguments)
            kind = "list" if call.name == "collect" else "any" if call.name in ("min", "max") else "value"
            self.aggregates[call] = self.names.declare(None, kind), self.cheapest(replace(call, arguments=arguments))
        return self.aggregates[call][0]

    def cheapest(self, call: s.Call) -> s.Call:
        """`count(v)` asks only whether `v` is null, which can be known without listing it."""
        match call:
            case s.Call("count", (s.Variable(name),), False) if name in self.names.never_null:
                return replace(call, arguments=())
            case s.Call("count", (s.Variable(name),), False) if name in self.names.markers:
                return replace(call, arguments=(s.Variable(self.names.markers[name]),))
        return call

    def require_grouped(self, node: s.Syntax, known: dict[s.Expression, s.Expression], lost: frozenset[str]) -> None:
        if node in known or not (used := s.variables_in(node) & lost):
            return
        if isinstance(node, s.Variable | s.NodePattern | s.RelationshipPattern):
            name = min(used)
            raise self.names.invalid(f"{name} stands beside an aggregate, so it must also be a column itself", node.at)
        for child in s.children(node):
            is_outside = child is getattr(node, "source", None) or child is getattr(node, "initial", None)
            self.require_grouped(child, known, lost if is_outside else used)

    def variable_of(self, item: s.Item) -> s.Expression:
        return s.Variable(self.columns[item.name])

    def afterwards(self, node: s.Expression, is_condition: bool = False) -> s.Expression:
        """An expression of ORDER BY or WHERE. It sees the columns, by name or as written, and what is left in scope."""
        renamed = {item.name for item in self.items if item.expression != s.Variable(item.name)}
        beside_aggregate = any(_aggregates_in(node))
        known = {
            item.expression: self.variable_of(item)
            for item in self.items
            if not s.variables_in(item.expression) & renamed
            or (item.expression == node and not isinstance(node, s.Variable))
            if not beside_aggregate or _is_simple(item.expression) or any(_aggregates_in(item.expression))
        }
        resolve = self.resolver.condition if is_condition else self.resolver.expression
        return resolve(node, self.scope | self.columns, known)

    def row_count(self, node: s.Expression | None) -> s.Expression | None:
        if node is None:
            return None
        if s.variables_in(node) & {*self.scope, *self.columns}:
            raise self.names.invalid("SKIP and LIMIT cannot depend on a variable", node.at)
        if isinstance(node, s.Literal) and (type(node.value) is not int or node.value < 0):
            raise self.names.invalid("SKIP and LIMIT take an integer that is not negative", node.at)
        return self.resolver.value(node, {})


def _aggregates_in(node: s.Syntax) -> Iterator[s.Call]:
    """The outermost aggregates in `node`, without those of its subqueries."""
    if isinstance(node, s.Call) and s.is_aggregate(node):
        yield node
    elif not isinstance(node, s.Subquery):
        for child in s.children(node):
            yield from _aggregates_in(child)


def _is_simple(node: s.Expression) -> bool:
    """Whether Neo4j recognises it as a grouping key when it stands beside an aggregate."""
    return isinstance(node.subject if isinstance(node, s.Lookup) else node, s.Variable)
