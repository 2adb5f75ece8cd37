"""Checks the nodes and relationships of a pattern. Property maps, inner WHEREs and dynamic labels become conditions."""

from collections.abc import Iterable

from ..syntax import tree as s
from .logical import RelationshipPattern, conjuncts
from .scope import ExpressionResolver, Scope


class Elements:
    """Gathers a pattern, and adds its new variables to `scope`. `match_at` tells one MATCH from another.

    With `copies_bound`, a node that is already in scope gets a new variable and a condition that the two are equal.
    """

    def __init__(self, resolver: ExpressionResolver, scope: Scope, match_at: int, copies_bound: bool = False) -> None:
        self.resolver, self.names, self.scope = resolver, resolver.names, scope
        self.nodes: dict[str, tuple[s.Labels, ...]] = {}
        self.relationships: list[RelationshipPattern] = []
        self._match_at, self._copies_bound = match_at, copies_bound
        self._elements: list[tuple[str, s.NodePattern | s.RelationshipPattern]] = []
        self._equalities: list[s.Expression] = []

    def declare(self, written: str | None, kind: str) -> str:
        variable = self.names.declare(written, kind)
        if written is not None:
            self.scope[written] = variable
        return variable

    def node(self, node: s.NodePattern, as_copy: bool = False) -> str:
        """The node's variable."""
        if node.variable is not None and node.variable in self.scope:
            variable = self.scope[node.variable]
            self.names.require_kind(variable, "node", node.variable, node.at)
            variable = self._copy(variable, "node", node.at) if as_copy or self._copies_bound else variable
        else:
            variable = self.declare(node.variable, "node")
        self.names.mention_labels(node.labels, "node")
        self.nodes[variable] = self.nodes.get(variable, ()) + _split(node.labels)[0]
        self._elements.append((variable, node))
        return variable

    def end_in(self, other: "Elements", node: s.NodePattern) -> str:
        """The variable of a node that belongs to `other`, even if its name has been used here."""
        if other is self or self.scope.get(node.variable or "") not in self.nodes:
            return other.node(node)
        variable = other.node(node, as_copy=True)
        self._equalities.append(other._equalities.pop())
        return variable

    def relationship(
        self, relationship: s.RelationshipPattern, left: str, node: s.NodePattern, owner: "Elements | None" = None
    ) -> RelationshipPattern:
        """A relationship from the variable `left` to the next node, which may belong to another `owner`."""
        kind, written, types = (
            "list" if relationship.hops else "relationship",
            relationship.variable,
            relationship.types,
        )
        if types is not None and types.operator == "&" and types.name == ":":
            raise self.names.invalid("a relationship has one type; separate alternatives with |", types.at)
        self.names.mention_labels(types, "relationship")
        if written is not None and written in self.scope:
            self.names.require_kind(self.scope[written], kind, written, relationship.at)
            if any(other.variable == written for _, other in self._elements if isinstance(other, type(relationship))):
                raise self.names.invalid(f"one MATCH cannot bind the relationship {written} twice", relationship.at)
            if relationship.quantified:
                raise self.names.invalid(f"the variable {written} is already defined", relationship.at)
            variable = self._copy(self.scope[written], kind, relationship.at)
        else:
            variable = self.declare(written, kind)
        self._elements.append((variable, relationship))
        form = None if is_dynamic(types) else types, relationship.direction, relationship.hops
        found = RelationshipPattern(variable, left, self.end_in(owner or self, node), *form, scope=self._match_at)
        self.relationships.append(found)
        return found

    def conditions(self, scope: Scope, written: Iterable[s.Expression]) -> list[s.Expression]:
        """The conditions inside the elements, and then those `written` after them."""
        inside = [test for variable, element in self._elements for test in self._inside(variable, element, scope)]
        after = [test for where in written for test in conjuncts(self.resolver.condition(where, scope))]
        return self._equalities + inside + after

    def _copy(self, variable: str, kind: str, at: int) -> str:
        copy = self.names.declare(None, kind)
        self._equalities.append(s.Binary("=", s.Variable(copy, at=at), s.Variable(variable, at=at), at=at))
        return copy

    def _inside(
        self, variable: str, element: s.NodePattern | s.RelationshipPattern, scope: Scope
    ) -> list[s.Expression]:
        subject, kind = variable, "node" if isinstance(element, s.NodePattern) else "relationship"
        if isinstance(element, s.RelationshipPattern) and element.hops:
            subject = self.names.declare(None, kind)
            scope = scope | {element.variable: subject} if element.quantified and element.variable else scope
        found: list[s.Expression] = []
        entries = zip(element.properties.keys, element.properties.values, strict=True) if element.properties else ()
        for key, value in entries:
            self.names.mention_key(key, kind, element.at)
            lookup = s.Lookup(s.Variable(subject, at=element.at), key, at=value.at)
            found.append(s.Binary("=", lookup, self.resolver.value(value, scope), at=value.at))
        labels = element.labels if isinstance(element, s.NodePattern) else element.types
        for dynamic in _split(labels)[1] if kind == "node" else [labels] if labels and is_dynamic(labels) else ():
            found.append(
                self.resolver.expression(label_test(s.Variable(" tested"), dynamic), scope | {" tested": subject})
            )
        if element.where is not None:
            found += conjuncts(self.resolver.condition(element.where, scope))
        if subject != variable:
            found = [s.Quantifier("all", subject, s.Variable(variable), test, at=test.at) for test in found]
        return found


def is_dynamic(labels: s.Labels | None) -> bool:
    """Whether a label expression takes a name from a value."""
    return labels is not None and (labels.value is not None or any(map(is_dynamic, labels.operands)))


def label_test(subject: s.Expression, labels: s.Labels) -> s.Expression:
    """`subject:labels`, with each dynamic part as a call."""
    if not is_dynamic(labels):
        return s.HasLabels(subject, labels, at=labels.at)
    if labels.value is not None:
        function = "has any label" if labels.operator == "$any" else "has all labels"
        return s.Call(function, (subject, labels.value), at=labels.at)
    operands = tuple(label_test(subject, operand) for operand in labels.operands)
    if labels.operator == "!":
        return s.Unary("NOT", operands[0], at=labels.at)
    return s.Logical("AND" if labels.operator == "&" else "OR", operands, at=labels.at)


def _split(labels: s.Labels | None) -> tuple[tuple[s.Labels, ...], tuple[s.Labels, ...]]:
    """The parts that a node must all satisfy: those that are known before the query runs, and the others."""
    if labels is None or not is_dynamic(labels):
        return (labels,) if labels else (), ()
    parts = labels.operands if labels.operator == "&" else (labels,)
    return tuple(part for part in parts if not is_dynamic(part)), tuple(filter(is_dynamic, parts))
