"""Checks the patterns of MATCH and MERGE. Property maps and inner WHEREs become ordinary conditions."""

from ..syntax import tree as s
from .logical import Connect, Match, RelationshipPattern, conjuncts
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
    def __init__(self, resolver: ExpressionResolver, clause: s.Match, scope: Scope) -> None:
        self.resolver, self.names, self.clause, self.scope = resolver, resolver.names, clause, scope
        self.nodes: dict[str, tuple[s.Labels, ...]] = {}
        self.elements: list[tuple[str, s.NodePattern | s.RelationshipPattern]] = []
        self.conditions: list[s.Expression] = []

    def match(self) -> Match:
        relationships: list[RelationshipPattern] = []
        paths = {}
        for path in self.clause.paths:
            ends, start = [self.node(path.nodes[0])], len(relationships)
            for relationship, node in zip(path.relationships, path.nodes[1:], strict=True):
                name = self.relationship(relationship)
                ends.append(self.node(node))
                form = relationship.types, relationship.direction, relationship.hops
                relationships.append(RelationshipPattern(name, ends[-2], ends[-1], *form, scope=self.clause.at))
            if path.variable is not None:
                if path.variable in self.scope:
                    raise self.names.invalid(f"the variable {path.variable} is already defined", path.at)
                paths[self.declare(path.variable, "path")] = ends[0], tuple(relationships[start:])
        for variable, element in self.elements:
            self.add_conditions(variable, element)
        if self.clause.where is not None:
            self.conditions += conjuncts(self.resolver.condition(self.clause.where, self.scope))
        return Match(self.nodes, tuple(relationships), tuple(self.conditions), paths, self.clause.at)

    def declare(self, written: str | None, kind: str) -> str:
        variable = self.names.declare(written, kind)
        if written is not None:
            self.scope[written] = variable
        return variable

    def node(self, node: s.NodePattern) -> str:
        if node.variable is not None and node.variable in self.scope:
            variable = self.scope[node.variable]
            self.names.require_kind(variable, "node", node.variable, node.at)
        else:
            variable = self.declare(node.variable, "node")
        self.names.check_labels(node.labels, "node")
        self.nodes[variable] = self.nodes.get(variable, ()) + ((node.labels,) if node.labels else ())
        self.elements.append((variable, node))
        return variable

    def relationship(self, relationship: s.RelationshipPattern) -> str:
        kind, written = "list" if relationship.hops else "relationship", relationship.variable
        if relationship.types is not None and relationship.types.operator == "&" and relationship.types.name == ":":
            raise self.names.invalid("a relationship has one type; separate alternatives with |", relationship.types.at)
        self.names.check_labels(relationship.types, "relationship")
        if written is not None and written in self.scope:
            self.names.require_kind(self.scope[written], kind, written, relationship.at)
            if any(
                element.variable == written for _, element in self.elements if isinstance(element, type(relationship))
            ):
                raise self.names.invalid(f"one MATCH cannot bind the relationship {written} twice", relationship.at)
            if relationship.quantified:
                raise self.names.invalid(f"the variable {written} is already defined", relationship.at)
            variable = self.names.declare(None, kind)
            same = s.Variable(variable, at=relationship.at), s.Variable(self.scope[written], at=relationship.at)
            self.conditions.append(s.Binary("=", *same, at=relationship.at))
        else:
            variable = self.declare(written, kind)
        self.elements.append((variable, relationship))
        return variable

    def add_conditions(self, variable: str, element: s.NodePattern | s.RelationshipPattern) -> None:
        subject, scope, kind = variable, self.scope, "node" if isinstance(element, s.NodePattern) else "relationship"
        if isinstance(element, s.RelationshipPattern) and element.hops:
            subject = self.names.declare(None, kind)
            scope = scope | {element.variable: subject} if element.quantified and element.variable else scope
        found: list[s.Expression] = []
        entries = zip(element.properties.keys, element.properties.values, strict=True) if element.properties else ()
        for key, value in entries:
            self.names.check_key(key, kind, element.at)
            lookup = s.Lookup(s.Variable(subject, at=element.at), key, at=value.at)
            found.append(s.Binary("=", lookup, self.resolver.value(value, scope), at=value.at))
        if element.where is not None:
            found += conjuncts(self.resolver.condition(element.where, scope))
        if subject != variable:
            found = [s.Quantifier("all", subject, s.Variable(variable), test, at=test.at) for test in found]
        self.conditions += found
