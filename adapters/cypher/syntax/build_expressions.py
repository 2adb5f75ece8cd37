"""Builds the syntax tree of expressions from lark's parse tree. Each method is named for its grammar rule."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import lark

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from ...base.parsing import MAX_DEPTH, too_deep
from . import tree as s

_INTEGER = re.compile(r"0|[1-9](_?[0-9])*|0x(_?[0-9a-fA-F])+|0o(_?[0-7])+")
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_FLOATS = {"INF": math.inf, "INFINITY": math.inf, "NAN": math.nan}
_TRIMS = {"BOTH": "trim", "LEADING": "ltrim", "TRAILING": "rtrim"}
_IN_ARROWS = ("MINUS", "LESS", "MORE")  # there, and only there, look-alikes from outside ASCII count as these
_OPERATORS = {"STARTS": "STARTS WITH", "ENDS": "ENDS WITH", "!=": "<>"}
Test = Callable[[s.Expression], s.Expression]
"""A condition whose left side is still to come, such as `IS NULL`, or `> 1` after WHEN."""


class _Builder:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = self.end = 0  # the span of the rule being built

    def build(self, tree: Any, depth: int) -> Any:
        if not isinstance(tree, lark.Tree):
            return tree
        if depth > MAX_DEPTH:
            raise too_deep(self.text, getattr(tree.meta, "start_pos", 0))
        for child in tree.children if tree.data != "relationship" and not self.text.isascii() else ():
            if isinstance(child, lark.Token) and child.type in _IN_ARROWS and self.text[child.start_pos or 0] != child:
                reason = f"{self.text[child.start_pos or 0]!r} can only be part of a relationship; write '{child}'"
                raise QuerySyntaxError(reason, self.text, child.start_pos)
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


class ExpressionBuilder(_Builder):
    def on_literal(self, token: lark.Token) -> s.Literal:
        if token.type in _CONSTANTS:
            return s.Literal(_CONSTANTS[token.type], at=self.at)
        return s.Literal(str(token) if token.type == "STRING" else self.number(token), at=self.at)

    def on_variable(self, name: str) -> s.Expression:
        if name.upper() in _FLOATS and self.text[self.at] != "`":
            return s.Literal(_FLOATS[name.upper()], at=self.at)
        return s.Variable(str(name), at=self.at)

    def on_normal_form(self, name: str) -> s.Literal:
        return s.Literal(name.upper(), at=self.at)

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

    def on_tested(self, subject: s.Expression, test: Test) -> s.Expression:
        return test(subject)

    def on_null_suffix(self, negated: str | None) -> Test:
        return lambda subject: self.on_unary("IS NOT NULL" if negated else "IS NULL", subject)

    def on_type(self, *parts: str) -> str:
        return " ".join(parts).upper()

    def on_type_suffix(self, negated: str | None, name: str) -> Test:
        return self.test_by_call("is typed", name, negated)

    def on_plain_type_suffix(self, name: str) -> Test:
        return self.on_type_suffix(None, name)

    def on_normalized_suffix(self, negated: str | None, form: str | None) -> Test:
        return self.test_by_call("is normalized", (form or "NFC").upper(), negated)

    def test_by_call(self, function: str, detail: str, negated: str | None) -> Test:
        def test(subject: s.Expression) -> s.Expression:
            call = s.Call(function, (subject, s.Literal(detail, at=self.at)), at=self.at)
            return self.on_unary("NOT", call) if negated else call

        return test

    def on_comparing(self, operator: str, right: s.Expression) -> Test:
        return lambda subject: self.on_binary(subject, operator, right)

    def on_trim(self, side: str | None, character: s.Expression | None, text: s.Expression) -> s.Call:
        side = (side or "BOTH").upper()
        if character is None:
            return s.Call(_TRIMS[side], (text,), at=self.at)
        return s.Call("trim character", (s.Literal(side, at=self.at), character, text), at=self.at)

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

    on_paths = on_items = on_order = on_entry = on_when = on_names = on_detail = on_arguments

    def on_call(
        self, function: s.Expression, distinct: str | None, arguments: tuple[s.Expression, ...]
    ) -> s.Expression:
        name = self.function_name(function)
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
        subject = s.Variable(str(name), at=self.at)
        entries = [(key, value or self.on_lookup(subject, key)) for key, value in filter(None, selectors)]
        spelled = self.on_map(*entries)
        return s.MapProjection(subject, spelled.keys, spelled.values, None in selectors, at=self.at)

    def on_property_selector(self, key: str) -> tuple[str, None]:
        return key, None

    def on_variable_selector(self, name: str) -> tuple[str, s.Variable]:
        return name, s.Variable(str(name), at=self.at)

    def on_all_selector(self) -> None:
        return None

    def on_case(self, subject: s.Expression | None, *parts: Any) -> s.Case:
        if subject is None and any(len(branch) > 2 for branch in parts[:-1]):
            raise self.invalid("WHEN takes several values only in a CASE that has a subject")
        whens, thens = zip(*[(when, branch[-1]) for branch in parts[:-1] for when in branch[:-1]], strict=True)
        if any(map(callable, whens)):
            if subject is None:
                raise self.invalid("WHEN takes a comparison without a left side only in a CASE that has a subject")
            whens = tuple(when(subject) if callable(when) else self.on_binary(subject, "=", when) for when in whens)
            subject = None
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


def _is_number(tree: Any) -> bool:
    return bool(tree.data == "literal" and tree.children[0].type in ("INTEGER", "FLOAT"))
