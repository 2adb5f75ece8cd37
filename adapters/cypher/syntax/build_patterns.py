"""Builds the syntax tree of paths, nodes, relationships and labels."""

from dataclasses import replace
from itertools import chain
from typing import Any

import lark

from ....grammar_engine.base.errors import QuerySyntaxError
from . import tree as s
from .build_expressions import ExpressionBuilder
from .limits import MAX_HOPS

Hops = tuple[int, int | None]


class PatternBuilder(ExpressionBuilder):
    def on_path(self, name: str | None, selector: s.Selector | None, path: s.PathPattern) -> s.PathPattern:
        return replace(path, variable=_name(name), selector=selector, at=self.at)

    def on_chain(self, *parts: Any) -> s.PathPattern:
        return s.PathPattern(None, parts[::2], parts[1::2], at=self.at)

    def on_elements(self, *written: Any) -> s.PathPattern:
        if len(written) == 1 and isinstance(written[0], s.PathPattern):
            return written[0]
        parts: list[Any] = []
        conditions: list[s.Expression] = []
        for element in written:
            inner = [element]
            if isinstance(element, s.PathPattern):
                if element.inner_variable:
                    raise QuerySyntaxError("only a whole path can have a name", self.text, element.at)
                inner = [element.nodes[0], *chain(*zip(element.relationships, element.nodes[1:], strict=True))]
                conditions += element.conditions
            if isinstance(element, s.Repetition) and len(parts) % 2 == 0:
                parts.append(s.NodePattern(None, None, None, None, at=element.at))
            elif isinstance(inner[0], s.NodePattern) and len(parts) % 2:
                raise QuerySyntaxError("a relationship or a comma must stand between two nodes", self.text, element.at)
            parts += inner
        if len(parts) % 2 == 0:
            parts.append(s.NodePattern(None, None, None, None, at=parts[-1].at))
        return replace(self.on_chain(*parts), conditions=tuple(conditions))

    def on_group(self, path: s.PathPattern, where: s.Expression | None, hops: Hops | None) -> s.Syntax:
        if path.selector:
            raise self.invalid("a path selector must stand at the start of its whole path")
        conditions = path.conditions + ((where,) if where else ())
        path = replace(path, variable=None, inner_variable=path.variable or path.inner_variable, conditions=conditions)
        if hops is None:
            return path
        if not path.relationships or any(step.hops for step in path.relationships):
            raise self.invalid("a quantified path needs a relationship, and holds nothing that is quantified itself")
        if path.inner_variable:
            raise self.invalid("a path inside a quantifier cannot have a name")
        return s.Repetition(path, hops, at=self.at)

    def on_selector(self, *tokens: lark.Token) -> s.Selector | None:
        words = [token.upper() for token in tokens]
        count = next((int(self.number(token)) for token in tokens if token.type == "INTEGER"), 1)
        if count < 1:
            raise self.invalid("a path selector's count must be at least 1")
        if words[0] == "ALL":
            return s.Selector(1, True) if "SHORTEST" in words else None
        return s.Selector(count, words[-1].startswith("GROUP"))

    def on_shortest_path(self, name: str | None, function: str, path: s.PathPattern) -> s.PathPattern:
        step = path.relationships[0] if len(path.relationships) == 1 and not path.conditions else None
        if not isinstance(step, s.RelationshipPattern) or step.quantified:
            raise self.invalid(f"{function}() takes one relationship, as in (a)-[*]->(b); SHORTEST takes any path")
        if step.hops and step.hops[0] > 1:
            raise self.invalid(f"{function}() takes a least length of 0 or 1; SHORTEST takes any")
        if step.properties or step.where:
            raise self.invalid(f"{function}() takes no condition in its relationship; add all(r IN … WHERE …) after it")
        path = replace(path, relationships=(replace(step, hops=step.hops or (1, 1)),))
        return self.on_path(name, s.Selector(1, function.upper() != "SHORTESTPATH", legacy=True), path)

    def on_shortest_value(self, function: str, path: s.PathPattern) -> s.Expression:
        """Outside MATCH: the path or null, or the list of paths."""
        ends = [s.Variable(node.variable, at=node.at) for node in path.nodes if node.variable]
        if len(ends) < len(path.nodes):
            raise self.invalid(f"outside MATCH, {function}() needs a variable at each end")
        name = f" path at {self.at}"
        path = self.on_shortest_path(name, function, path)
        found = self.on_pattern_comprehension(path, None, s.Variable(name, at=self.at))
        missing = self.on_expression(*(self.on_unary("IS NULL", end) for end in ends))
        value = found if path.selector and path.selector.groups else s.Call("head", (found,), at=self.at)
        return s.Case(None, (missing,), (s.Literal(None, at=self.at),), value, at=self.at)

    def on_node(self, name: str | None, labels: s.Labels | None, properties: Any, where: Any) -> s.NodePattern:
        return s.NodePattern(_name(name), labels, self.property_map(properties), where, at=self.at)

    def on_relationship(self, left: Any, detail: Any, right: Any, repeat: Hops | None) -> s.RelationshipPattern:
        name, types, hops, properties, where = detail or (None,) * 5
        if hops and (repeat or where):
            raise self.invalid("a relationship with * takes no WHERE and no quantifier; write -[r WHERE …]->{1,3}")
        direction = "both" if bool(left) == bool(right) else "left" if left else "right"
        properties = self.property_map(properties)
        return s.RelationshipPattern(
            _name(name), types, properties, where, direction, hops or repeat, repeat is not None, at=self.at
        )

    def property_map(self, properties: s.MapOf | s.Parameter | None) -> s.MapOf | None:
        if isinstance(properties, s.Parameter):
            raise self.invalid("a pattern takes no parameter as its map; write {key: $map.key}")
        return properties

    def on_hops(self, _: lark.Token, *tokens: lark.Token) -> Hops:
        return self.bounds(tokens, "..", 1)

    def on_repeat(self, first: lark.Token, *tokens: lark.Token) -> Hops:
        least, most = self.bounds(tokens[:-1], ",", int(first == "+"))
        if len(tokens) == 1 or (most is not None and most < max(least, 1)):
            raise self.invalid("a quantifier's upper bound must be at least 1, and at least its lower bound")
        return least, most

    def bounds(self, tokens: tuple[lark.Token, ...], separator: str, default: int) -> Hops:
        numbers = [None if token == separator else int(self.number(token)) for token in tokens] or [None]
        if max(number or 0 for number in numbers) > MAX_HOPS:
            raise self.unsupported(f"a length above {MAX_HOPS:,}")
        return default if numbers[0] is None else numbers[0], numbers[-1]

    def on_labels(self, *operands: s.Labels) -> s.Labels:
        if len(operands) > 1 and any(operand.operator not in ("name", "$all", "$any") for operand in operands):
            raise self.invalid("':' between labels does not mix with |, &, ! or %; use & in its place")
        return operands[0] if len(operands) == 1 else s.Labels("&", operands, name=":", at=self.at)

    def on_label_and(self, *operands: s.Labels) -> s.Labels:
        return s.Labels("&", operands, at=self.at)

    def on_label_or(self, *operands: s.Labels) -> s.Labels:
        return s.Labels("|", operands, at=self.at)

    def on_negated_label(self, operand: s.Labels) -> s.Labels:
        return s.Labels("!", (operand,), at=self.at)

    def on_any_label(self) -> s.Labels:
        return s.Labels("%", at=self.at)

    def on_dynamic_label(self, word: str, value: s.Expression) -> s.Labels:
        return s.Labels("$any" if word.upper() == "ANY" else "$all", value=value, at=self.at)

    def on_label(self, name: str) -> s.Labels:
        return s.Labels("name", name=str(name), at=self.at)


def _name(token: str | None) -> str | None:
    return None if token is None else str(token)
