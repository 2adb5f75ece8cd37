"""Checks the patterns of MATCH and MERGE. Property maps and inner WHEREs become ordinary conditions."""

from ..syntax import tree as s
from .logical import Connect, Link, Shape, conjuncts
from .scope import ExpressionResolver, Scope


def resolve_match(resolver: ExpressionResolver, clause: s.Match, scope: Scope) -> Shape:
    """The shape of one MATCH. Its new variables are added to `scope`."""
    return _Match(resolver, clause, scope).shape()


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
    (link,) = path.relationships
    if link.types is None or link.types.operator != "name" or link.hops or link.where:
        raise names.invalid("MERGE needs a relationship of exactly one type, with no length and no WHERE", link.at)
    entries = zip(link.properties.keys, link.properties.values, strict=True) if link.properties else ()
    properties = {key: resolver.value(value, scope) for key, value in entries}
    if link.variable in scope:
        raise names.invalid(f"the variable {link.variable} is already defined", link.at)
    if link.variable:
        scope[link.variable] = names.declare(link.variable, "relationship")
    source, target = ends[::-1] if link.direction == "left" else ends
    return Connect(source, target, link.types.name, link.direction != "both", properties)


class _Match:
    def __init__(self, resolver: ExpressionResolver, clause: s.Match, scope: Scope) -> None:
        self.resolver, self.names, self.clause, self.scope = resolver, resolver.names, clause, scope
        self.nodes: dict[str, tuple[s.Labels, ...]] = {}
        self.elements: list[tuple[str, s.NodePattern | s.RelationshipPattern]] = []
        self.conditions: list[s.Expression] = []

    def shape(self) -> Shape:
        links: list[Link] = []
        paths = {}
        for path in self.clause.paths:
            ends, start = [self.node(path.nodes[0])], len(links)
            for relationship, node in zip(path.relationships, path.nodes[1:], strict=True):
                name = self.relationship(relationship)
                ends.append(self.node(node))
                form = relationship.types, relationship.direction, relationship.hops
                links.append(Link(name, ends[-2], ends[-1], *form, scope=self.clause.at))
            if path.variable is not None:
                if path.variable in self.scope:
                    raise self.names.invalid(f"the variable {path.variable} is already defined", path.at)
                paths[self.declare(path.variable, "path")] = ends[0], tuple(links[start:])
        for variable, element in self.elements:
            self.add_conditions(variable, element)
        if self.clause.where is not None:
            self.conditions += conjuncts(self.resolver.condition(self.clause.where, self.scope))
        return Shape(self.nodes, tuple(links), tuple(self.conditions), paths, self.clause.at)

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

    def relationship(self, link: s.RelationshipPattern) -> str:
        kind, written = "list" if link.hops else "relationship", link.variable
        if link.types is not None and link.types.operator == "&" and link.types.name == ":":
            raise self.names.invalid("a relationship has one type; separate alternatives with |", link.types.at)
        self.names.check_labels(link.types, "relationship")
        if written is not None and written in self.scope:
            self.names.require_kind(self.scope[written], kind, written, link.at)
            if any(element.variable == written for _, element in self.elements if isinstance(element, type(link))):
                raise self.names.invalid(f"one MATCH cannot bind the relationship {written} twice", link.at)
            if link.quantified:
                raise self.names.invalid(f"the variable {written} is already defined", link.at)
            variable = self.names.declare(None, kind)
            same = s.Variable(variable, at=link.at), s.Variable(self.scope[written], at=link.at)
            self.conditions.append(s.Binary("=", *same, at=link.at))
        else:
            variable = self.declare(written, kind)
        self.elements.append((variable, link))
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
