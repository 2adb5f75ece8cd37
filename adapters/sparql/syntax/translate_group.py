"""Translates the graph patterns and expressions in rdflib's tree to algebra.

rdflib's own translation is not used: it loses filters and moves them out of their scope.
"""

from collections.abc import Callable, Iterator
from typing import Any

from rdflib import BNode, Literal, Variable
from rdflib.plugins.sparql.parserutils import CompValue

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from ..terms.casts import CASTS
from ..terms.literals import TRUE
from ..terms.terms import BLANK, STRING, Term
from . import algebra as a
from .leaves import Leaves
from .paths import path_pattern

_UNARY = {"UnaryNot": "!", "UnaryMinus": "negative", "UnaryPlus": "positive"}
_SYNONYMS = {"uri": "iri", "isuri": "isiri"}

OnAggregate = Callable[[Any], a.Expression]


class GroupTranslator:
    """Translates what stands between braces. `subquery` translates a nested SELECT."""

    def __init__(self, leaves: Leaves, subquery: Callable[[Any], a.Op]) -> None:
        self._leaves, self._subquery = leaves, subquery
        self._blank_owners: dict[str, object] = {}
        self.seed = leaves.fresh()  # a blank node for each solution, from which BNODE(text) derives its labels

    def group(self, node: Any) -> a.Op:
        op, conditions = self._unfiltered(node)
        return a.Filter(op, conditions) if conditions else op

    def values(self, node: Any) -> a.Values:
        names = tuple(map(self._leaves.name, node.var or []))
        rows = [[row] if isinstance(row, str | CompValue) else list(row) for row in node.value or []]
        if names and (any(len(row) != len(names) for row in rows) or len(set(names)) < len(names)):
            raise self._leaves.error("each row of VALUES needs one value for each of its variables", node.var[0])
        if not names:
            return a.Values((), ((),) * len(rows))
        terms = [tuple(None if type(cell) is str else self._leaves.term(cell) for cell in row) for row in rows]
        return a.Values(names, tuple(terms))

    def extend(self, op: a.Op, name: str, expression: a.Expression) -> a.Op:
        if self.seed in a.mentioned(expression) and self.seed not in a.in_scope(op):
            op = a.Extend(op, self.seed, a.Call("bnode", ()))
        return a.Extend(op, name, expression)

    def expression(self, node: Any, on_aggregate: OnAggregate | None = None) -> a.Expression:
        def call(name: str, *arguments: Any) -> a.Call:
            return a.Call(name, tuple(self.expression(argument, on_aggregate) for argument in arguments))

        if not isinstance(node, CompValue) or node.name == "literal":
            return self._leaves.slot(node)
        name = node.name
        if name.endswith("Expression") and node.other is None:
            return self.expression(node.expr, on_aggregate)
        if name.startswith("Conditional"):
            return call("||" if name == "ConditionalOrExpression" else "&&", node.expr, *node.other)
        if name == "RelationalExpression" and node.op.endswith("IN"):
            among = call("in", node.expr, *_listed(node.other))
            return among if node.op == "IN" else a.Call("!", (among,))
        if name == "RelationalExpression":
            return call(node.op, node.expr, node.other)
        if name.endswith("Expression"):
            result = self.expression(node.expr, on_aggregate)
            for operator, other in zip(node.op, node.other, strict=True):
                result = a.Call(operator, (result, self.expression(other, on_aggregate)))
            return result
        if name in _UNARY:
            return self._leaves.term(node.expr) if self._is_signed(node) else call(_UNARY[name], node.expr)
        if name.startswith("Aggregate_"):
            if on_aggregate is None:
                raise self._misplaced_aggregate(name.removeprefix("Aggregate_"))
            return on_aggregate(node)
        if name == "Function":
            return call(self._cast_name(node), *node.expr)
        return self._builtin(node, call)

    def _builtin(self, node: Any, call: Callable[..., a.Call]) -> a.Expression:
        name = node.name.removeprefix("Builtin_").lower()
        if name in ("exists", "notexists"):
            exists = a.Exists(self.group(node.graph))
            return exists if name == "exists" else a.Call("!", (exists,))
        arguments = _listed(node.arg) if name in ("concat", "coalesce") else node.values()
        found = call(_SYNONYMS.get(name, name), *arguments)
        if found.name == "iri":
            return a.Call("iri", (*found.arguments, Term(self._leaves.parsed.base, STRING)))
        return a.Call(name, (*found.arguments, self.seed)) if name == "bnode" and found.arguments else found

    def _is_signed(self, node: Any) -> bool:
        """Whether a unary plus only stands for the sign in a number's token."""
        is_number = isinstance(node.expr, Literal) and not isinstance(node.expr.value, bool)
        return node.name == "UnaryPlus" and is_number and self._leaves.token(node.expr).value[0] in "+-"

    def _cast_name(self, node: Any) -> str:
        iri = self._leaves.term(node.iri).text
        if iri not in CASTS:
            raise self._leaves.error(f"the function <{iri}> is not supported", node.iri, UnsupportedError)
        if len(node.expr or []) != 1:
            raise self._leaves.error("a cast takes one argument", node.iri)
        return iri

    def _misplaced_aggregate(self, name: str) -> QuerySyntaxError:
        keyword = "GROUP_CONCAT" if name == "GroupConcat" else name.upper()
        places = [token.start for token in self._leaves.parsed.tokens if token.says(keyword)]
        reason = f"{keyword} may stand in SELECT, HAVING and ORDER BY only, and not inside another aggregate"
        return QuerySyntaxError(reason, self._leaves.parsed.text, places[0] if len(places) == 1 else None)

    def _unfiltered(self, node: Any) -> tuple[a.Op, tuple[a.Expression, ...]]:
        """A group without its own filters, and their conditions."""
        if node is not None and node.name == "SubSelect":
            return self._subquery(node), ()
        outer_seed, self.seed = self.seed, self._leaves.fresh()
        op: a.Op = a.Bgp()
        conditions: list[a.Expression] = []
        block = object()
        for part in (node and node.part) or []:
            if part.name == "Filter":
                conditions += conjuncts(self.expression(part.expr))
            elif part.name == "TriplesBlock":
                op = a.join([op, *self._triples(part, block)])
            else:
                op, block = self._followed_by(op, part), object()
        self.seed = outer_seed
        return op, tuple(conditions)

    def _followed_by(self, op: a.Op, part: Any) -> a.Op:
        match part.name:
            case "OptionalGraphPattern":
                return a.LeftJoin(op, *self._unfiltered(part.graph))
            case "MinusGraphPattern":
                return a.Minus(op, self.group(part.graph))
            case "GraphGraphPattern":
                return a.join([op, a.InGraph(self.group(part.graph), self._leaves.slot(part.term))])
            case "InlineData":
                return a.join([op, self.values(part)])
            case "Bind":
                name = self._leaves.name(part.var)
                if name in a.in_scope(op):
                    raise self._leaves.error(f"?{name} is already in use, so BIND cannot set it", part.var)
                return self.extend(op, name, self.expression(part.expr))
        groups = tuple(map(self.group, part.graph))
        return a.join([op, groups[0] if len(groups) == 1 else a.Union(groups)])

    def _triples(self, node: Any, block: object) -> Iterator[a.Op]:
        for subject, verb, target in triples_in(node.triples):
            ends = self._end(subject, block), self._end(target, block)
            if isinstance(verb, Variable):
                yield a.Bgp((a.Triple(ends[0], self._leaves.name(verb), ends[1]),))
            else:
                yield path_pattern(ends[0], self._leaves.path(verb), ends[1], self._leaves.fresh)

    def _end(self, leaf: Any, block: object) -> a.Slot:
        slot = self._leaves.slot(leaf)
        if isinstance(slot, str) or slot.space != BLANK:
            return slot
        if isinstance(leaf, BNode) and leaf.isdigit() and self._blank_owners.setdefault(slot.text, block) is not block:
            raise self._leaves.error("a blank node label cannot be used in two graph patterns", leaf)
        return f" {slot.text}"


def triples_in(blocks: Any) -> Iterator[tuple[Any, Any, Any]]:
    """The triples of rdflib's flat lists of leaves."""
    for block in blocks or []:
        leaves = list(block)
        yield from zip(leaves[::3], leaves[1::3], leaves[2::3], strict=True)


def conjuncts(expression: a.Expression) -> list[a.Expression]:
    """Conditions that all hold where `expression` does."""
    if isinstance(expression, a.Call) and expression.name == "&&":
        return [part for argument in expression.arguments for part in conjuncts(argument)]
    return [] if expression == TRUE else [expression]


def _listed(node: Any) -> list[Any]:
    return [] if isinstance(node, str) else [node] if isinstance(node, CompValue) else list(node)
