"""Translates the graph patterns and expressions of a parse tree to algebra."""

from collections.abc import Callable, Sequence

from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.errors import UnsupportedError
from ...base.parsing import MAX_DEPTH, too_deep
from ..terms.casts import CASTS
from ..terms.literals import TRUE
from ..terms.terms import STRING, Term
from . import algebra as a
from .builtins import ARITIES
from .parse import Node, Parsed, start_of
from .tokens import Token
from .translate_triples import Triples, term_of

_UNARY = {"!": "!", "-": "negative", "+": "positive"}
_SYNONYMS = {"uri": "iri", "isuri": "isiri"}

OnAggregate = Callable[[Node], a.Expression] | None


class GroupTranslator:
    """Translates what stands between braces. `subquery` translates a nested SELECT."""

    def __init__(self, parsed: Parsed, subquery: Callable[[Node], a.Op]) -> None:
        self._parsed, self._subquery = parsed, subquery
        self._blank_owners: dict[str, Triples] = {}
        self.seed = parsed.fresh()  # a blank node for each solution, from which BNODE(text) derives its labels

    def group(self, node: Node) -> a.Op:
        op, conditions = self._unfiltered(node)
        return a.Filter(op, conditions) if conditions else op

    def values(self, node: Node) -> a.Values:
        head, *rest = node.children
        is_column = node.data == "column"
        names = (head.value,) if is_column else tuple(variable.value for variable in head.children)
        rows = [[cell] for cell in rest] if is_column else [row.children for row in rest]
        if any(len(row) != len(names) for row in rows) or len(set(names)) < len(names):
            raise self._parsed.error("each row of VALUES needs one value for each of its variables", node)
        return a.Values(names, tuple(tuple(map(_cell, row)) for row in rows))

    def extend(self, op: a.Op, name: str, expression: a.Expression) -> a.Op:
        if self.seed in a.mentioned(expression) and self.seed not in a.in_scope(op):
            op = a.Extend(op, self.seed, a.Call("bnode", ()))
        return a.Extend(op, name, expression)

    def expression(self, node: Node, on_aggregate: OnAggregate = None, depth: int = 0) -> a.Expression:
        if type(node) is Token:
            return node.value  # type: ignore[no-any-return]
        if depth > MAX_DEPTH:
            raise too_deep(self._parsed.text, start_of(node))

        def operands(nodes: Sequence[Node]) -> tuple[a.Expression, ...]:
            return tuple([self.expression(part, on_aggregate, depth + 1) for part in nodes])

        parts = node.children
        match node.data:
            case "literal":
                return term_of(node)
            case "relation":
                return a.Call(parts[1].value, operands(parts[::2]))
            case "call":
                return self._builtin(parts[0], operands(parts[1].children))
            case "expression" | "conjunction":
                return a.Call("||" if node.data == "expression" else "&&", operands(parts))
            case "unary":
                return a.Call(_UNARY[parts[0].value], operands(parts[1:]))
            case "among":
                return _negated(a.Call("in", operands([parts[0], *parts[2].children])), parts[1])
            case "exists":
                return _negated(a.Exists(self.group(parts[1])), parts[0])
            case "cast":
                return a.Call(self._cast_name(node), operands(parts[2:]))
            case "aggregate":
                if on_aggregate is None:
                    where = "SELECT, HAVING and ORDER BY only, and not inside another aggregate"
                    raise self._parsed.error(f"{parts[0].value} may stand in {where}", node)
                return on_aggregate(node)
        return self._arithmetic(parts, on_aggregate, depth)

    def _arithmetic(self, parts: Sequence[Node], on_aggregate: OnAggregate, depth: int) -> a.Expression:
        """A sum or a product. In `?a -1` the sign belongs to the number, which is then added."""
        steps, rest = [("", parts[0])], iter(parts[1:])
        for part in rest:
            steps.append((part.value, next(rest)) if type(part) is Token else ("+", part))
        if (depth := depth + len(steps) - 1) > MAX_DEPTH:
            raise too_deep(self._parsed.text, start_of(parts[0]))
        result = self.expression(parts[0], on_aggregate, depth)
        for symbol, operand in steps[1:]:
            result = a.Call(symbol, (result, self.expression(operand, on_aggregate, depth)))
        return result

    def _builtin(self, function: Token, arguments: tuple[a.Expression, ...]) -> a.Call:
        (least, most), name = ARITIES[function.value], function.value.lower()
        if not least <= len(arguments) <= most:
            wanted = f"{least} or {most} arguments" if least < most else f"{least} argument{'s' * (least != 1)}"
            raise self._parsed.error(f"{function.value} takes {wanted}", function)
        if name == "bound" and not isinstance(arguments[0], str):
            raise self._parsed.error("BOUND takes a variable", function)
        name = _SYNONYMS.get(name, name)
        if name == "iri":
            return a.Call(name, (*arguments, Term(self._parsed.base_at(function), STRING)))
        return a.Call(name, (*arguments, self.seed) if name == "bnode" and arguments else arguments)

    def _cast_name(self, node: Node) -> str:
        function, distinct, *arguments = node.children
        iri = term_of(function).text
        if iri not in CASTS:
            raise self._parsed.error(f"the function <{iri}> is not supported", function, UnsupportedError)
        if len(arguments) != 1 or distinct:
            raise self._parsed.error("a cast takes one argument", function)
        return iri

    def _unfiltered(self, node: Node) -> tuple[a.Op, tuple[a.Expression, ...]]:
        """A group without its own filters, and their conditions."""
        if node.data == "subquery":
            return self._subquery(node.children[0]), ()
        outer_seed, self.seed = self.seed, self._parsed.fresh()
        op: a.Op | None = None
        conditions: list[a.Expression] = []
        block = Triples(self._parsed, self._blank_owners)
        for part in node.children:
            if part.data in ("triples", "alone"):
                block.add(part)
            elif part.data == "filter":
                conditions += conjuncts(self.expression(part.children[0]))
            else:
                op, block = self._followed_by(_joined(op, block), part), Triples(self._parsed, self._blank_owners)
        self.seed = outer_seed
        return _joined(op, block), tuple(conditions)

    def _followed_by(self, op: a.Op, node: Node) -> a.Op:
        running_query().check()
        parts = node.children
        match node.data:
            case "union":
                groups = tuple(map(self.group, parts))
                return a.join([op, groups[0] if len(groups) == 1 else a.Union(groups)])
            case "optional":
                return a.LeftJoin(op, *self._unfiltered(parts[0]))
            case "minus":
                return a.Minus(op, self.group(parts[0]))
            case "graph":
                return a.join([op, a.InGraph(self.group(parts[1]), parts[0].value)])
            case "bind":
                name = parts[1].value
                if name in a.in_scope(op):
                    raise self._parsed.error(f"?{name} is already in use, so BIND cannot set it", parts[1])
                return self.extend(op, name, self.expression(parts[0]))
        return a.join([op, self.values(node)])


def conjuncts(expression: a.Expression) -> list[a.Expression]:
    """Conditions that all hold where `expression` does."""
    if isinstance(expression, a.Call) and expression.name == "&&":
        return [part for argument in expression.arguments for part in conjuncts(argument)]
    return [] if expression == TRUE else [expression]


def _joined(op: a.Op | None, block: Triples) -> a.Op:
    bgp = a.Bgp(tuple(block.plain))
    return bgp if op is None and not block.others else a.join([op or a.Bgp(), bgp, *block.others])


def _cell(node: Node) -> Term | None:
    return None if type(node) is Token and node.type == "UNDEF" else term_of(node)


def _negated(test: a.Expression, negation: Token | None) -> a.Expression:
    return a.Call("!", (test,)) if negation else test
