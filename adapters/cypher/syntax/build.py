"""Turns lark's parse tree into the syntax tree. Each method is named for the grammar rule that it builds."""

import math
import re
from dataclasses import replace
from typing import Any

import lark

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from . import tree as s
from .limits import MAX_DEPTH, MAX_HOPS, too_deep

_INTEGER = re.compile(r"0|[1-9](_?[0-9])*|0x(_?[0-9a-fA-F])+|0o(_?[0-7])+")
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_OPERATORS = {"STARTS": "STARTS WITH", "ENDS": "ENDS WITH", "!=": "<>"}
Hops = tuple[int, int | None]


def build_query(tree: lark.Tree[lark.Token], text: str) -> s.Query:
    """The query that `tree` spells."""
    query: s.Query = _Clauses(text).build(tree, 0)
    return query


class _Builder:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = self.end = 0  # the span of the rule being built

    def build(self, tree: Any, depth: int) -> Any:
        if not isinstance(tree, lark.Tree):
            return tree
        if depth > MAX_DEPTH:
            raise too_deep(self.text, getattr(tree.meta, "start_pos", 0))
        if tree.data == "unary" and tree.children[0] == "-" and _is_number(tree.children[1]):
            self.at = tree.meta.start_pos  # the least integer has no positive counterpart
            (digits,) = tree.children[1].scan_values(bool)
            return s.Literal(self.number(digits, -1), at=self.at)
        parts = [self.build(child, depth + 1) for child in tree.children]
        if not tree.meta.empty:
            self.at, self.end = tree.meta.start_pos, tree.meta.end_pos
        return getattr(self, f"on_{tree.data}")(*parts)

    def invalid(self, reason: str) -> QuerySyntaxError:
        return QuerySyntaxError(reason, self.text, self.at)

    def unsupported(self, what: str) -> UnsupportedError:
        return UnsupportedError(f"{what} is not supported", self.text, self.at)

    def number(self, token: lark.Token, sign: int = 1) -> int | float:
        try:
            if token.type == "INTEGER" and not _INTEGER.fullmatch(token):
                raise ValueError
            value = sign * (int(token, 0) if token.type == "INTEGER" else float(token))
        except ValueError:
            raise self.invalid(f"{token[:30]} is not a number") from None
        if not (-(2**63) <= value < 2**63 if token.type == "INTEGER" else math.isfinite(value)):
            raise self.invalid(f"the number {token[:30]} is too large")
        return value


class _Expressions(_Builder):
    def on_literal(self, token: lark.Token) -> s.Literal:
        if token.type in _CONSTANTS:
            return s.Literal(_CONSTANTS[token.type], at=self.at)
        return s.Literal(str(token) if token.type == "STRING" else self.number(token), at=self.at)

    def on_variable(self, name: str) -> s.Variable:
        return s.Variable(str(name), at=self.at)

    def on_parameter(self, name: str) -> s.Parameter:
        return s.Parameter(str(name), at=self.at)

    def on_expression(self, *operands: s.Expression) -> s.Logical:
        return s.Logical("OR", operands, at=self.at)

    def on_exclusion(self, *operands: s.Expression) -> s.Logical:
        return s.Logical("XOR", operands, at=self.at)

    def on_conjunction(self, *operands: s.Expression) -> s.Logical:
        return s.Logical("AND", operands, at=self.at)

    def on_comparison(self, *parts: Any) -> s.Expression:
        tests = [self.on_binary(*parts[i : i + 3]) for i in range(0, len(parts) - 1, 2)]
        return tests[0] if len(tests) == 1 else self.on_conjunction(*tests)

    def on_binary(self, left: s.Expression, operator: str, right: s.Expression) -> s.Binary:
        return s.Binary(_OPERATORS.get(operator.upper(), operator.upper()), left, right, at=self.at)

    def on_unary(self, operator: str, operand: s.Expression) -> s.Unary:
        return s.Unary(operator.upper(), operand, at=self.at)

    def on_null_test(self, operand: s.Expression, negated: str | None) -> s.Unary:
        return self.on_unary("IS NOT NULL" if negated else "IS NULL", operand)

    def on_has_labels(self, subject: s.Expression, labels: s.Labels) -> s.HasLabels:
        return s.HasLabels(subject, labels, at=self.at)

    def on_lookup(self, subject: s.Expression, key: str) -> s.Lookup:
        return s.Lookup(subject, str(key), at=self.at)

    def on_index(self, subject: s.Expression, index: s.Expression) -> s.Index:
        return s.Index(subject, index, at=self.at)

    def on_slice(self, subject: s.Expression, start: s.Expression | None, end: s.Expression | None) -> s.Slice:
        return s.Slice(subject, start, end, at=self.at)

    def on_arguments(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    on_paths = on_items = on_order = on_entry = on_when = on_detail = on_arguments

    def on_call(
        self, function: s.Expression, distinct: str | None, arguments: tuple[s.Expression, ...]
    ) -> s.Expression:
        name = self.function_name(function)
        if name in ("shortestpath", "allshortestpaths"):
            raise self.unsupported("shortestPath()" if name == "shortestpath" else "allShortestPaths()")
        if name == "exists":
            if len(arguments) != 1 or not isinstance(arguments[0], s.Subquery):
                raise self.invalid("exists() takes a pattern; test a property with IS NOT NULL")
            return replace(arguments[0], bare=False)
        if name in s.AGGREGATES and not arguments:
            raise self.invalid(f"{name}() needs an argument")
        return s.Call(name, arguments, distinct is not None, at=self.at)

    def on_count_rows(self, function: s.Expression) -> s.Call:
        if self.function_name(function) != "count":
            raise self.invalid("only count() takes *")
        return s.Call("count", (), at=self.at)

    def function_name(self, function: s.Expression) -> str:
        if isinstance(function, s.Lookup):
            return f"{self.function_name(function.subject)}.{function.key.lower()}"
        if not isinstance(function, s.Variable):
            raise self.invalid("only a function's name may stand before '('")
        return function.name.lower()

    def on_list(self, items: tuple[s.Expression, ...]) -> s.ListOf:
        return s.ListOf(items, at=self.at)

    def on_map(self, *entries: tuple[str, s.Expression]) -> s.MapOf:
        by_key = {str(key): value for key, value in entries}
        return s.MapOf(tuple(by_key), tuple(by_key.values()), at=self.at)

    def on_map_projection(self, name: str, *selectors: tuple[str, s.Expression | None] | None) -> s.MapProjection:
        subject = self.on_variable(name)
        entries = [(key, value or self.on_lookup(subject, key)) for key, value in filter(None, selectors)]
        spelled = self.on_map(*entries)
        return s.MapProjection(subject, spelled.keys, spelled.values, None in selectors, at=self.at)

    def on_property_selector(self, key: str) -> tuple[str, None]:
        return key, None

    def on_variable_selector(self, name: str) -> tuple[str, s.Variable]:
        return name, self.on_variable(name)

    def on_all_selector(self) -> None:
        return None

    def on_case(self, subject: s.Expression | None, *parts: Any) -> s.Case:
        if subject is None and any(len(branch) > 2 for branch in parts[:-1]):
            raise self.invalid("WHEN takes several values only in a CASE that has a subject")
        whens, thens = zip(*[(when, branch[-1]) for branch in parts[:-1] for when in branch[:-1]], strict=True)
        return s.Case(subject, whens, thens, parts[-1], at=self.at)

    def on_comprehension(self, name: str, *parts: Any) -> s.Comprehension:
        return s.Comprehension(str(name), *parts, at=self.at)

    def on_quantifier(self, kind: str, name: str, source: s.Expression, where: s.Expression) -> s.Quantifier:
        return s.Quantifier(kind.lower(), str(name), source, where, at=self.at)

    def on_reduce(self, total: str, initial: s.Expression, name: str, *parts: Any) -> s.Reduce:
        return s.Reduce(str(total), initial, str(name), *parts, at=self.at)

    def on_subquery(self, kind: str, query: s.Query) -> s.Subquery:
        return s.Subquery(kind.lower(), query, at=self.at)

    def on_pattern_predicate(self, path: s.PathPattern) -> s.Subquery:
        query = s.Query(((s.Match((path,), None, at=self.at),),), at=self.at)
        return s.Subquery("exists", query, bare=True, at=self.at)

    def on_pattern_comprehension(self, path: s.PathPattern, where: Any, result: s.Expression) -> s.Subquery:
        item = s.Item(result, " result", at=result.at)
        clauses = s.Match((path,), where, at=self.at), s.Projection((item,), final=True, at=self.at)
        return self.on_subquery("collect", s.Query((clauses,), at=self.at))


class _Patterns(_Expressions):
    def on_path(self, name: str | None, *parts: Any) -> s.PathPattern:
        return s.PathPattern(_name(name), parts[::2], parts[1::2], at=self.at)

    def on_chain(self, *parts: Any) -> s.PathPattern:
        return self.on_path(None, *parts)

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
        if len(operands) > 1 and any(operand.operator != "name" for operand in operands):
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

    def on_label(self, name: str) -> s.Labels:
        return s.Labels("name", name=str(name), at=self.at)


class _Clauses(_Patterns):
    def on_query(self, *parts: Any) -> s.Query:
        return s.Query(parts[::2], self.one_kind_of_union(parts[1::2]), at=self.at)

    def on_union(self, *words: lark.Token) -> lark.Token:
        return words[-1]

    def one_kind_of_union(self, unions: tuple[lark.Token, ...]) -> bool:
        for word in unions:
            if (word.type == "ALL") != (unions[0].type == "ALL"):
                raise QuerySyntaxError("UNION and UNION ALL do not mix", self.text, word.start_pos)
        return bool(unions) and unions[0].type != "ALL"

    def on_branch(self, *parts: s.Clause | list[s.Clause]) -> tuple[s.Clause, ...]:
        return tuple(clause for part in parts for clause in (part if isinstance(part, list) else [part]))

    def on_match(self, paths: tuple[s.PathPattern, ...], where: s.Expression | None) -> s.Match:
        return s.Match(paths, where, at=self.at)

    on_bare_match = on_match

    def on_optional_match(self, paths: tuple[s.PathPattern, ...], where: s.Expression | None) -> s.Match:
        return s.Match(paths, where, optional=True, at=self.at)

    def on_unwind(self, source: s.Expression, name: str) -> s.Unwind:
        return s.Unwind(source, str(name), at=self.at)

    def on_projection(self, word: lark.Token, distinct: Any, parts: Any, order: Any, *rest: Any) -> s.Projection:
        items = tuple(part for part in parts if isinstance(part, s.Item))
        final, star = word.type == "RETURN", len(items) < len(parts)
        if final and rest[-1]:
            raise QuerySyntaxError("RETURN takes no WHERE; put it after a WITH", self.text, rest[-1].at)
        return s.Projection(items, final, star, distinct is not None, order or (), *rest, at=self.at)

    def on_window(self, order: tuple[s.SortKey, ...], skip: Any, limit: Any) -> s.Projection:
        """ORDER BY, SKIP or LIMIT as a clause of its own."""
        return s.Projection((), star=True, order=order, skip=skip, limit=limit, at=self.at)

    def on_skip_window(self, skip: s.Expression | None, limit: s.Expression | None) -> s.Projection:
        return self.on_window((), skip, limit)

    def on_limit_window(self, limit: s.Expression) -> s.Projection:
        return self.on_window((), None, limit)

    def on_item(self, expression: s.Expression, alias: str | None) -> s.Item:
        written = expression.name if isinstance(expression, s.Variable) else self.text[self.at : self.end]
        return s.Item(expression, written if alias is None else str(alias), alias is not None, at=self.at)

    def on_sort_key(self, expression: s.Expression, direction: lark.Token | None) -> s.SortKey:
        return s.SortKey(expression, direction is not None and direction.type.startswith("DESC"), at=self.at)

    def on_set(self, *items: list[s.Clause]) -> list[s.Clause]:
        return [clause for item in items for clause in item]

    def on_set_item(self, target: s.Expression, operator: str | None, value: s.Expression | None) -> list[s.Clause]:
        if value is None:
            return self.label_changes(target, remove=False)
        if not isinstance(target, s.Variable):
            if operator == "+=":
                raise self.invalid("+= takes a variable on its left and a map on its right")
            return [self.property_change(target, value)]
        if operator != "+=" or not isinstance(value, s.MapOf):
            raise self.unsupported("SET of a whole map, other than += {key: value},")
        if not value.keys:
            raise self.invalid("this map is empty, so there is nothing to set")
        return [s.SetProperty(target, *entry, at=self.at) for entry in zip(value.keys, value.values, strict=True)]

    def on_remove(self, *targets: s.Expression) -> list[s.Clause]:
        changes: list[s.Clause] = []
        for target in targets:
            if isinstance(target, s.HasLabels):
                changes += self.label_changes(target, remove=True)
            else:
                changes.append(self.property_change(target, s.Literal(None, at=target.at)))
        return changes

    def property_change(self, target: s.Expression, value: s.Expression) -> s.Clause:
        if not isinstance(target, s.Lookup) or not isinstance(target.subject, s.Variable):
            raise self.unsupported("a change to anything but variable.key or variable:Label")
        return s.SetProperty(target.subject, target.key, value, at=target.at)

    def label_changes(self, target: s.Expression, remove: bool) -> list[s.Clause]:
        if not isinstance(target, s.HasLabels) or not isinstance(target.subject, s.Variable):
            raise self.invalid("expected variable:Label or variable.key = value")
        labels = target.labels.operands if target.labels.operator == "&" else (target.labels,)
        if any(label.operator != "name" for label in labels):
            raise self.invalid("SET and REMOVE take plain labels, without |, ! or %")
        return [s.SetLabel(target.subject, label.name, remove, at=label.at) for label in labels]

    def on_merge(self, path: s.PathPattern) -> s.Merge:
        return s.Merge(path, at=self.at)


def _name(token: str | None) -> str | None:
    return None if token is None else str(token)


def _is_number(tree: Any) -> bool:
    return bool(tree.data == "literal" and tree.children[0].type in ("INTEGER", "FLOAT"))
