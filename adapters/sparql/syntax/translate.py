"""Translates a query's text to algebra: its form, its dataset and its solution modifiers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rdflib import Variable
from rdflib.plugins.sparql.parserutils import CompValue

from ....grammar_engine.base.errors import UnsupportedError
from ..terms.terms import Term
from . import algebra as a
from .leaves import Leaves
from .parse import Parsed, parse
from .translate_group import GroupTranslator, conjuncts, triples_in


def translate(text: str, prefixes: Mapping[str, str]) -> a.Query:
    """The algebra of a query or an INSERT. `prefixes` hold where the text does not declare them."""
    return _Translator(parse(text, prefixes)).query()


class _Translator:
    def __init__(self, parsed: Parsed) -> None:
        self.parsed, self.leaves = parsed, Leaves(parsed)
        self.groups = GroupTranslator(self.leaves, lambda node: self._select(node, self.groups.group(node.where))[0])
        self.written = tuple(dict.fromkeys(token.value for token in parsed.tokens if token.kind == "variable"))

    def query(self) -> a.Query:
        node = self.parsed.tree
        if node.name == "Update":
            return self._insert(node)
        where = self.groups.group(node.where)
        op, names = self._select(node, where)
        if node.valuesClause is not None:
            where = a.join([where, self.groups.values(node.valuesClause)])
        query = self._with_dataset(a.Query("select", op, where, self.written, names), node.datasetClause)
        if node.name == "AskQuery":
            return replace(query, form="ask")
        if node.name == "DescribeQuery":
            return replace(query, form="describe", outputs=tuple(map(self.leaves.slot, node.var or [])) or names)
        if node.name == "ConstructQuery":
            is_short = node.where is not None and node.where.name == "FakeGroupGraphPatten"
            template = self._template(node.where.part[0].triples if is_short else node.template, None)
            return replace(query, form="construct", template=template)
        return query

    def _insert(self, update: Any) -> a.Query:
        if len(update.request) > 1:
            second = [token for token in self.parsed.tokens if token.says("INSERT")][1]
            raise UnsupportedError("several updates in one text are not supported", self.parsed.text, second.start)
        node = update.request[0]
        target = self.leaves.term(node.withClause) if node.withClause else None
        template = self._template(node.insert.quads.triples, target)
        for block in node.insert.quads.quadsNotTriples or []:
            template += self._template(block.triples, self.leaves.slot(block.term))
        where = self.groups.group(node.where)
        query = a.Query("insert", where, where, self.written, (), template, target and (target,))
        return self._with_dataset(query, node.using)

    def _template(self, blocks: Any, graph: a.Slot | None) -> tuple[a.Quad, ...]:
        slot = self.leaves.slot
        return tuple(a.Quad(slot(s), slot(p), slot(o), graph) for s, p, o in triples_in(blocks))

    def _with_dataset(self, query: a.Query, clauses: Any) -> a.Query:
        def graphs(key: str) -> tuple[Term, ...]:
            return tuple(self.leaves.term(clause[key]) for clause in clauses if key in clause)

        return replace(query, default_graphs=graphs("default"), named_graphs=graphs("named")) if clauses else query

    def _select(self, node: Any, where: a.Op) -> tuple[a.Op, tuple[str, ...]]:
        """`where` under the node's solution modifiers, and the variables that come out."""
        grouping = _Grouping(self, where, node.groupby)
        selected = [(item.evar or item.var, grouping.selected(item)) for item in node.projection or []]
        having = [grouping.expression(condition) for condition in (node.having.condition if node.having else [])]
        ordering = node.orderby.condition if node.orderby else []
        order = [(grouping.expression(condition.expr), condition.order == "DESC") for condition in ordering]
        op = grouping.finish()
        if grouping.is_used and not selected and node.name in ("SelectQuery", "SubSelect"):
            star = next(token for token in self.parsed.tokens if token.says("*"))
            raise self.leaves.error("SELECT * cannot be used with grouping", self.parsed.tokens.index(star))
        if having:
            op = a.Filter(op, tuple(part for condition in having for part in conjuncts(condition)))
        if node.valuesClause is not None:
            op = a.join([op, self.groups.values(node.valuesClause)])
        for leaf, expression in selected:
            op = self._projected(op, leaf, expression, grouping)
        names = tuple(dict.fromkeys(self.leaves.name(leaf) for leaf, _ in selected)) or self.visible(op)
        op = a.Project(self._ordered(op, order), names)
        return self._sliced(a.Distinct(op) if node.modifier else op, node.limitoffset), names

    def visible(self, op: a.Op) -> tuple[str, ...]:
        scope = a.in_scope(op)
        return tuple(name for name in self.written if name in scope)

    def _projected(self, op: a.Op, leaf: Any, expression: a.Expression | None, grouping: "_Grouping") -> a.Op:
        name, scope = self.leaves.name(leaf), a.in_scope(op)
        read = a.names_in(a.subexpressions(name if expression is None else expression))
        if grouping.is_used and (loose := [found for found in self.written if found in read - scope]):
            raise self.leaves.error(f"?{loose[0]} is neither grouped nor inside an aggregate", leaf)
        if expression is None or (expression == name and any(name == found.name for found in grouping.aggregates)):
            return op
        if name in scope:
            raise self.leaves.error(f"?{name} is already in use, so AS cannot set it", leaf)
        return self.groups.extend(op, name, expression)

    def _ordered(self, op: a.Op, order: list[tuple[a.Expression, bool]]) -> a.Op:
        keys = []
        for expression, descends in order:
            op, name = self.named(op, expression)
            keys.append((name, descends))
        return a.Order(op, tuple(keys)) if keys else op

    def named(self, op: a.Op, expression: a.Expression) -> tuple[a.Op, str]:
        """`op` with a variable that holds the value of `expression`, and that variable."""
        if isinstance(expression, str):
            return op, expression
        name = self.leaves.fresh()
        return self.groups.extend(op, name, expression), name

    def _sliced(self, op: a.Op, clauses: Any) -> a.Op:
        def number(leaf: Any) -> int:
            if not self.leaves.token(leaf).value.isdigit():
                raise self.leaves.error("LIMIT and OFFSET take a whole number", leaf)
            return min(int(self.leaves.token(leaf).value[:100]), 2**61)

        if clauses is None:
            return op
        offset = 0 if clauses.offset is None else number(clauses.offset)
        return a.Slice(op, offset, None if clauses.limit is None else number(clauses.limit))


class _Grouping:
    """Gathers the keys and aggregates of one SELECT, so that Group itself reads variables only."""

    def __init__(self, translator: _Translator, op: a.Op, clause: Any) -> None:
        self._translator, self._leaves, self._groups, self._op = translator, translator.leaves, translator.groups, op
        self._visible = translator.visible(op)
        self.aggregates: list[a.Aggregate] = []
        self._keys = [self._key(condition) for condition in (clause.condition if clause else [])]

    @property
    def is_used(self) -> bool:
        return bool(self._keys or self.aggregates)

    def finish(self) -> a.Op:
        keys = tuple(dict.fromkeys(self._keys))
        return a.Group(self._op, keys, tuple(self.aggregates)) if self.is_used else self._op

    def expression(self, node: Any) -> a.Expression:
        return self._groups.expression(node, self._aggregate)

    def selected(self, item: Any) -> a.Expression | None:
        """The expression of `(expression AS ?name)`. A bare aggregate takes that name, which saves a step."""
        if item.evar is None:
            return None
        known, name = len(self.aggregates), self._leaves.name(item.evar)
        expression = self.expression(item.expr)
        is_free = name not in self._keys and all(found.name != name for found in self.aggregates)
        if len(self.aggregates) > known and expression == self.aggregates[-1].name and is_free:
            self.aggregates[-1] = self.aggregates[-1]._replace(name=name)
            return name
        return expression

    def _key(self, node: Any) -> str:
        is_bracketed = isinstance(node, CompValue) and node.name == "GroupAs"
        expression = self._groups.expression(node.expr if is_bracketed else node)
        if not is_bracketed or not isinstance(node.var, Variable):
            self._op, name = self._translator.named(self._op, expression)
            return name
        name = self._leaves.name(node.var)
        if name != expression and name in a.in_scope(self._op):
            raise self._leaves.error(f"?{name} is already in use, so AS cannot set it", node.var)
        self._op = self._op if name == expression else self._groups.extend(self._op, name, expression)
        return name

    def _aggregate(self, node: Any) -> str:
        function, distinct = node.name.removeprefix("Aggregate_").lower(), node.distinct == "DISTINCT"
        if type(node.vars) is str:
            function, arguments = "rows", self._visible if distinct else ()
        else:
            self._op, argument = self._translator.named(self._op, self._groups.expression(node.vars))
            arguments = (argument,)
        separator = " " if node.separator is None else self._leaves.token(node.separator).value
        self.aggregates.append(a.Aggregate(self._leaves.fresh(), function, arguments, distinct, separator))
        return self.aggregates[-1].name
