"""Turns an expression into a closure, once for each plan. Types that are known here are checked here."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ....grammar_engine.base.arrays import Mask
from ....grammar_engine.base.errors import QueryError, QuerySyntaxError, UnsupportedError, suggest
from ..functions import access
from ..functions.arithmetic import ARITHMETIC, result_type
from ..functions.predicates import PREDICATES, truth
from ..functions.registry import FUNCTIONS, Function, function_named
from ..functions.rules import Rule, apply
from ..syntax import tree as syntax
from ..values.assemble import constant, list_of
from ..values.columns import Column, Constant, Maps, Nodes, Numbers, Relationships
from ..values.compare import NUMERIC
from ..values.frame import Evaluator, Execution, Frame
from ..values.scalars import LARGEST, EvaluationError, UnsupportedValueError, described, type_of
from ..values.types import parse_type
from . import control
from .control import Branch

Scope = Mapping[str, str | None]
"""The type of each variable, or None where it is known only once there are values."""

_MAP_LIKE = ("map", "node", "relationship")
_WITHOUT_KEYS = ("boolean", "integer", "float", "string", "list", "path")
_SUBQUERY_TYPES = {"exists": "boolean", "count": "integer", "collect": "list"}


class Compiled(NamedTuple):
    evaluate: Evaluator
    type: str | None


class Compiler:
    """Compiles the expressions of one query text. `subquery` compiles those that hold patterns."""

    def __init__(self, text: str, subquery: Callable[[syntax.Subquery, Scope], Evaluator]) -> None:
        self.text, self._subquery = text, subquery

    def compile(self, node: syntax.Expression, scope: Scope) -> Compiled:
        """A closure that gives the expression's value for each row of a frame."""
        try:
            return _BUILDERS[type(node)](self, node, scope)
        except EvaluationError as error:
            raise QuerySyntaxError(str(error), self.text, node.at) from None

    def predicate(self, node: syntax.Expression, scope: Scope) -> Callable[[Frame, Execution], Mask]:
        """A closure that tells in which rows a condition is true."""
        test = self._condition(node, scope).evaluate
        return lambda frame, run: test(frame, run)[0]

    def typed(self, node: syntax.Expression, scope: Scope, allowed: Collection[str], user: str) -> Compiled:
        """`compile`, refusing an expression that cannot have one of the allowed types."""
        compiled = self.compile(node, scope)
        if compiled.type is not None and compiled.type not in allowed:
            raise QuerySyntaxError(f"{user} does not take {described(compiled.type)}", self.text, node.at)
        return compiled

    @contextmanager
    def errors_at(self, offset: int) -> Iterator[None]:
        """Gives a place in the query to an error about values."""
        try:
            yield
        except ValueError as error:
            raise self.placed(error, offset) from None

    def placed(self, error: ValueError, offset: int) -> QueryError:
        """An error about values, as the user should see it."""
        return (UnsupportedError if isinstance(error, UnsupportedValueError) else QueryError)(
            str(error), self.text, offset
        )

    def _applying(self, rule: Rule, operands: Sequence[Compiled], at: int, result: str | None) -> Compiled:
        first, *others = [operand.evaluate for operand in operands]

        def evaluate(frame: Frame, run: Execution) -> Column:
            columns = [first(frame, run)]
            for operand in others:
                columns.append(operand(frame, run))
            try:
                return apply(rule, columns, run)
            except ValueError as error:
                raise self.placed(error, at) from None

        return Compiled(evaluate, result)

    def _branch(self, node: syntax.Expression, scope: Scope) -> Branch[Column]:
        return Branch(self.compile(node, scope).evaluate, syntax.variables_in(node))

    def _condition(self, node: syntax.Expression, scope: Scope, lists: bool = True) -> Branch[control.Truth]:
        operand = self.typed(node, scope, ("boolean", "list") if lists else ("boolean",), "a condition").evaluate

        def evaluate(frame: Frame, run: Execution) -> control.Truth:
            column = operand(frame, run)
            try:
                return truth(column, run)
            except ValueError as error:
                raise self.placed(error, node.at) from None

        return Branch(evaluate, syntax.variables_in(node))

    def _literal(self, node: syntax.Literal, scope: Scope) -> Compiled:
        return _constant(node.value)

    def _parameter(self, node: syntax.Parameter, scope: Scope) -> Compiled:
        def evaluate(frame: Frame, run: Execution) -> Column:
            try:
                return Constant(run.parameter(node.name), frame.count)
            except ValueError as error:
                raise self.placed(error, node.at) from None

        return Compiled(evaluate, None)

    def _variable(self, node: syntax.Variable, scope: Scope) -> Compiled:
        name = node.name
        if name not in scope:
            raise EvaluationError(f"the variable {name} is not defined{suggest(name, scope)}")
        return Compiled(lambda frame, run: frame.columns[name], scope[name])

    def _list(self, node: syntax.ListOf, scope: Scope) -> Compiled:
        literals = [item.value for item in node.items if isinstance(item, syntax.Literal)]
        if len(literals) == len(node.items):
            return _constant(literals)
        items = [self.compile(item, scope).evaluate for item in node.items]
        return Compiled(lambda frame, run: list_of([item(frame, run) for item in items]), "list")

    def _map(self, node: syntax.MapOf, scope: Scope) -> Compiled:
        values = {key: self.compile(value, scope).evaluate for key, value in zip(node.keys, node.values, strict=True)}

        def evaluate(frame: Frame, run: Execution) -> Column:
            fields = {key: value(frame, run) for key, value in values.items()}
            constants = {key: field.value for key, field in fields.items() if isinstance(field, Constant)}
            return constant(constants, frame.count) if len(constants) == len(fields) else Maps(fields, frame.count)

        return Compiled(evaluate, "map")

    def _map_projection(self, node: syntax.MapProjection, scope: Scope) -> Compiled:
        subject = self.typed(node.subject, scope, _MAP_LIKE, "a map projection")
        operands = [subject, *[self.compile(value, scope) for value in node.values]]
        return self._applying(access.map_projection(node.keys, node.all_properties), operands, node.at, "map")

    def _lookup(self, node: syntax.Lookup, scope: Scope) -> Compiled:
        subject = self.compile(node.subject, scope)
        if subject.type in _WITHOUT_KEYS:
            raise EvaluationError(f"{described(str(subject.type))} has no property {node.key}")
        general = self._applying(access.lookup(node.key), [subject], node.at, None)
        if not isinstance(node.subject, syntax.Variable):
            return general
        name, key, evaluate_any = node.subject.name, node.key, general.evaluate

        def evaluate(frame: Frame, run: Execution) -> Column:
            """The commonest expression of all takes the shortest way."""
            column = frame.columns[name]
            if type(column) is Nodes or type(column) is Relationships:
                return access.property_column(column, key)
            return evaluate_any(frame, run)

        return Compiled(evaluate, None)

    def _index(self, node: syntax.Index, scope: Scope) -> Compiled:
        subject = self.compile(node.subject, scope)
        allowed = ("integer",) if subject.type == "list" else ("string",) if subject.type else ("integer", "string")
        index = self.typed(node.index, scope, allowed, "this index")
        return self._applying(access.INDEX, [subject, index], node.at, None)

    def _slice(self, node: syntax.Slice, scope: Scope) -> Compiled:
        start = _constant(0) if node.start is None else self.typed(node.start, scope, NUMERIC, "a slice")
        end = _constant(LARGEST) if node.end is None else self.typed(node.end, scope, NUMERIC, "a slice")
        subject = self.typed(node.subject, scope, ("list",), "a slice")
        return self._applying(access.SLICE, [subject, start, end], node.at, "list")

    def _unary(self, node: syntax.Unary, scope: Scope) -> Compiled:
        if node.operator == "NOT":
            return Compiled(control.negation(self._condition(node.operand, scope, lists=False)), "boolean")
        if node.operator in "+-":
            operand = self.typed(node.operand, scope, NUMERIC, f"the sign {node.operator}")
            if node.operator == "+":
                return operand
            return self._applying(ARITHMETIC["-"], [_constant(0), operand], node.at, operand.type)
        subject, wanted = self.compile(node.operand, scope).evaluate, node.operator == "IS NULL"

        def evaluate(frame: Frame, run: Execution) -> Column:
            nulls = subject(frame, run).nulls()
            return Constant(not wanted, frame.count) if nulls is None else Numbers(nulls if wanted else ~nulls)

        return Compiled(evaluate, "boolean")

    def _binary(self, node: syntax.Binary, scope: Scope) -> Compiled:
        symbol, left = node.operator, self.compile(node.left, scope)
        right = self.typed(node.right, scope, ("list",), "IN") if symbol == "IN" else self.compile(node.right, scope)
        if symbol in PREDICATES:
            return self._applying(PREDICATES[symbol], [left, right], node.at, "boolean")
        if symbol == "/" and left.type == "float" and _is_literal_arithmetic(node):
            # Neo4j works this out while planning, where an integer 0 gives infinity or NaN and not an error.
            right = self._applying(FUNCTIONS["tofloat"].rule, [right], node.at, "float")
        return self._applying(ARITHMETIC[symbol], [left, right], node.at, result_type(symbol, left.type, right.type))

    def _logical(self, node: syntax.Logical, scope: Scope) -> Compiled:
        operands = [self._condition(operand, scope, lists=False) for operand in node.operands]
        if node.operator == "XOR":
            return Compiled(control.exclusive_or(operands), "boolean")
        costly = [any(isinstance(part, syntax.Subquery) for part in syntax.walk(operand)) for operand in node.operands]
        return Compiled(control.junction(operands, costly, decisive=node.operator == "OR"), "boolean")

    def _case(self, node: syntax.Case, scope: Scope) -> Compiled:
        if node.subject is not None:
            name, subject = f" case {node.at}", self.compile(node.subject, scope)
            whens = tuple(syntax.Binary("=", syntax.Variable(name), when, at=when.at) for when in node.whens)
            choose = self._case(replace(node, subject=None, whens=whens), {**scope, name: subject.type}).evaluate
            return Compiled(control.binding(name, subject.evaluate, choose), None)
        results = [*node.thens, node.otherwise or syntax.Literal(None)]
        tests = [self._condition(when, scope) for when in node.whens]
        return Compiled(control.case(tests, [self._branch(result, scope) for result in results]), None)

    def _source(self, node: syntax.Expression, scope: Scope) -> Evaluator:
        return self.typed(node, scope, ("list",), "IN").evaluate

    def _item_type(self, source: syntax.Expression) -> str | None:
        """The one type of a literal list's items."""
        items = source.items if isinstance(source, syntax.ListOf) else ()
        found = {type_of(item.value) if isinstance(item, syntax.Literal) else None for item in items}
        return found.pop() if len(found) == 1 and "null" not in found else None

    def _comprehension(self, node: syntax.Comprehension, scope: Scope) -> Compiled:
        inner = {**scope, node.variable: self._item_type(node.source)}
        where = None if node.where is None else self._condition(node.where, inner)
        result = self._branch(node.result or syntax.Variable(node.variable), inner)
        return Compiled(control.comprehension(node.variable, self._source(node.source, scope), where, result), "list")

    def _quantifier(self, node: syntax.Quantifier, scope: Scope) -> Compiled:
        where = self._condition(node.where, {**scope, node.variable: self._item_type(node.source)})
        return Compiled(
            control.quantifier(node.kind, node.variable, self._source(node.source, scope), where), "boolean"
        )

    def _reduce(self, node: syntax.Reduce, scope: Scope) -> Compiled:
        step = self._branch(node.step, {**scope, node.variable: None, node.accumulator: None})
        initial, source = self.compile(node.initial, scope).evaluate, self._source(node.source, scope)
        term = None
        match node.step:
            case syntax.Binary("+", syntax.Variable(node.accumulator), added) if (
                node.accumulator not in syntax.variables_in(added)
            ):
                term = self._branch(added, {**scope, node.variable: None})
        return Compiled(control.fold(node.accumulator, initial, node.variable, source, step, term), None)

    def _has_labels(self, node: syntax.HasLabels, scope: Scope) -> Compiled:
        subject = self.typed(node.subject, scope, ("node", "relationship"), "a label test")

        def bind(run: Execution) -> Evaluator:
            return self._applying(access.label_test(run.catalog, node.labels), [subject], node.at, None).evaluate

        return Compiled(lambda frame, run: run.bound(bind, bind)(frame, run), "boolean")

    def _pattern(self, node: syntax.Subquery, scope: Scope) -> Compiled:
        return Compiled(self._subquery(node, scope), _SUBQUERY_TYPES[node.kind])

    def _call(self, node: syntax.Call, scope: Scope) -> Compiled:
        name, arguments = node.name, node.arguments
        if name in syntax.AGGREGATES:
            raise EvaluationError(f"the aggregate {name}() cannot be used here")
        if node.distinct:
            raise EvaluationError(f"{name}() does not take DISTINCT")
        if name == "coalesce" and arguments:
            return Compiled(control.coalesce([self._branch(argument, scope) for argument in arguments]), None)
        if name == "exists" and len(arguments) == 1 and isinstance(arguments[0], syntax.Subquery):
            return self.compile(arguments[0], scope)
        if name.endswith(".truncate") and len(arguments) == 1:
            return self._call(replace(node, arguments=(*arguments, syntax.Call("datetime", (), at=node.at))), scope)
        function = self._function(node)
        if name == "is typed" and isinstance(arguments[1], syntax.Literal):
            parse_type(str(arguments[1].value))
        operands = [
            self.compile(argument, scope) if allowed is None else self.typed(argument, scope, allowed, f"{name}()")
            for argument, allowed in zip(arguments, function.parameters, strict=False)
        ]
        if function.supplied:
            supplied = function.supplied
            operands.insert(0, Compiled(lambda frame, run: supplied(frame.count, run), None))
        return self._applying(function.rule, operands, node.at, function.result)

    def _function(self, node: syntax.Call) -> Function:
        name, function = node.name, function_named(node.name)
        if name == "exists":
            raise EvaluationError("exists() takes a pattern; for a property, write IS NOT NULL")
        if name == "coalesce":
            raise EvaluationError("coalesce() takes at least 1 argument")
        if function is None:
            if "." in name or name in ("shortestpath", "allshortestpaths"):
                raise UnsupportedError(f"the function {name}() is not supported", self.text, node.at)
            known = [found.name for found in FUNCTIONS.values() if " " not in found.name]
            raise EvaluationError(f"unknown function {name}(){suggest(name, [*known, *syntax.AGGREGATES])}")
        least, most = len(function.parameters) - function.optional, len(function.parameters)
        if not least <= len(node.arguments) <= most:
            count = f"{least} to {most} arguments" if least < most else f"{most} argument{'s' * (most != 1)}"
            raise EvaluationError(f"{name}() takes {count}, not {len(node.arguments)}")
        return function


def _is_literal_arithmetic(node: syntax.Expression) -> bool:
    return all(
        type(part.value) in (int, float) if isinstance(part, syntax.Literal) else isinstance(part, syntax.Binary)
        for part in syntax.walk(node)
    )


def _constant(value: Any) -> Compiled:
    return Compiled(lambda frame, run: Constant(value, frame.count), None if value is None else type_of(value))


_BUILDERS: dict[type, Callable[[Compiler, Any, Scope], Compiled]] = {
    syntax.Literal: Compiler._literal,
    syntax.Parameter: Compiler._parameter,
    syntax.Variable: Compiler._variable,
    syntax.ListOf: Compiler._list,
    syntax.MapOf: Compiler._map,
    syntax.MapProjection: Compiler._map_projection,
    syntax.Lookup: Compiler._lookup,
    syntax.Index: Compiler._index,
    syntax.Slice: Compiler._slice,
    syntax.Unary: Compiler._unary,
    syntax.Binary: Compiler._binary,
    syntax.Logical: Compiler._logical,
    syntax.Case: Compiler._case,
    syntax.Comprehension: Compiler._comprehension,
    syntax.Quantifier: Compiler._quantifier,
    syntax.Reduce: Compiler._reduce,
    syntax.HasLabels: Compiler._has_labels,
    syntax.Subquery: Compiler._pattern,
    syntax.Call: Compiler._call,
}
