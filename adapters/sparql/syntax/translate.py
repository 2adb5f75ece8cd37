"""Translates a query's text to algebra: its form, its dataset and its solution modifiers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ....grammar_engine.base.errors import UnsupportedError
from ..terms.terms import Term
from . import algebra as a
from .parse import Node, Parsed
from .tokens import Token
from .translate_group import GroupTranslator, conjuncts
from .translate_triples import Triples

Graphs = tuple[Term, ...] | None

NO_QUERY = "this changes data, so it is a statement for write, not a query"


def translate(text: str, prefixes: Mapping[str, str]) -> a.Query:
    """The algebra of a query. `prefixes` hold where the text does not declare them."""
    return Translator(Parsed(text, prefixes)).query()


class Translator:
    """Translates one query, or the parts of one operation of an update."""

    def __init__(self, parsed: Parsed) -> None:
        self.parsed, self.written = parsed, parsed.variables
        self.groups = GroupTranslator(parsed, self._subquery)

    def query(self) -> a.Query:
        form, parts = self.parsed.tree.data, self.parsed.tree.children
        if form == "update":
            raise self.parsed.error(NO_QUERY, parts[0], UnsupportedError)
        *head, dataset, body, modifiers = parts
        where = self.groups.group(body) if body else a.Bgp()
        op, names = self._select(where, modifiers, *(head if form == "select" else ()))
        if values := modifiers.children[-1]:
            where = a.join([where, self.groups.values(values)])
        query = a.Query("select", op, where, self.written, names, (), *graphs_of(dataset))
        if form == "select":
            return query
        if form == "ask":
            return replace(query, form="ask")
        if form == "describe":
            outputs = tuple(token.value for token in head[0].children if token.type != "STAR")
            return replace(query, form="describe", outputs=outputs or names)
        return replace(query, form="construct", template=self.template((head[0] if head else body).children, None))

    def template(self, nodes: Sequence[Node], graph: a.Slot | None) -> tuple[a.Quad, ...]:
        lines = Triples(self.parsed)
        for node in nodes:
            lines.add(node)
        return tuple(a.Quad(s, p, o, graph) for s, p, o in lines.plain if not isinstance(p, a.Link))

    def _subquery(self, node: Node) -> a.Op:
        distinct, projection, dataset, body, modifiers = node.children
        if dataset.children:
            raise self.parsed.error("a subquery cannot have FROM", dataset)
        return self._select(self.groups.group(body), modifiers, distinct, projection)[0]

    def _select(
        self, where: a.Op, modifiers: Node, distinct: Token | None = None, projection: Node = None
    ) -> tuple[a.Op, tuple[str, ...]]:
        """`where` under its solution modifiers, and the variables that come out."""
        group_by, having, order_by, window, values = modifiers.children
        grouping, items = _Grouping(self, where, _items(group_by)), _items(projection)
        is_star = bool(items) and type(items[0]) is Token and items[0].type == "STAR"
        selected = [] if is_star else list(map(grouping.selected, items))
        conditions = [part for item in _items(having) for part in conjuncts(grouping.expression(item))]
        order = list(map(grouping.sort_key, _items(order_by)))
        op = grouping.finish()
        if grouping.is_used and is_star:
            raise self.parsed.error("SELECT * cannot be used with grouping", items[0])
        if conditions:
            op = a.Filter(op, tuple(conditions))
        if values:
            op = a.join([op, self.groups.values(values)])
        for variable, expression in selected:
            op = self._projected(op, variable, expression, grouping)
        names = tuple({variable.value: None for variable, _ in selected}) or self.visible(op)
        op = a.Project(self._ordered(op, order), names)
        return self._sliced(a.Distinct(op) if distinct else op, _items(window)), names

    def visible(self, op: a.Op) -> tuple[str, ...]:
        scope = a.in_scope(op)
        return tuple(name for name in self.written if name in scope)

    def _projected(self, op: a.Op, variable: Token, expression: a.Expression | None, grouping: "_Grouping") -> a.Op:
        name, scope = variable.value, a.in_scope(op)
        unknown = a.names_in(a.subexpressions(expression or name)) - scope if grouping.is_used else ()
        if loose := [found for found in self.written if found in unknown]:
            raise self.parsed.error(f"?{loose[0]} is neither grouped nor inside an aggregate", variable)
        if expression is None or (expression == name and any(name == found.name for found in grouping.aggregates)):
            return op
        if name in scope:
            raise self.parsed.error(f"?{name} is already in use, so AS cannot set it", variable)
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
        name = self.parsed.fresh()
        return self.groups.extend(op, name, expression), name

    def _sliced(self, op: a.Op, tokens: Sequence[Token]) -> a.Op:
        numbers = {}
        for keyword, number in zip(tokens[::2], tokens[1::2], strict=True):
            if not number.value.text.isdigit():
                raise self.parsed.error("LIMIT and OFFSET take a whole number", number)
            numbers[keyword.type] = min(int(number.value.text.lstrip("0")[:100] or 0), 2**61)
        return a.Slice(op, numbers.get("OFFSET", 0), numbers.get("LIMIT")) if numbers else op


class _Grouping:
    """Gathers the keys and aggregates of one SELECT, so that Group itself reads variables only."""

    def __init__(self, translator: Translator, op: a.Op, keys: Sequence[Node]) -> None:
        self._translator, self._parsed, self._groups = translator, translator.parsed, translator.groups
        self._where = self._op = op
        self.aggregates: list[a.Aggregate] = []
        self._keys = list(map(self._key, keys))

    @property
    def is_used(self) -> bool:
        return bool(self._keys or self.aggregates)

    def finish(self) -> a.Op:
        keys = tuple(dict.fromkeys(self._keys))
        return a.Group(self._op, keys, tuple(self.aggregates)) if self.is_used else self._op

    def expression(self, node: Node) -> a.Expression:
        return self._groups.expression(node, self._aggregate)

    def sort_key(self, node: Node) -> tuple[a.Expression, bool]:
        """An expression of ORDER BY, and whether it descends."""
        if type(node) is Token or node.data != "directed":
            return self.expression(node), False
        return self.expression(node.children[1]), node.children[0].type == "DESC"

    def selected(self, node: Node) -> tuple[Token, a.Expression | None]:
        """A selected variable and its expression, if any. A bare aggregate takes that name, which saves a step."""
        if type(node) is Token:
            return node, None
        known, variable = len(self.aggregates), node.children[1]
        name, expression = variable.value, self.expression(node.children[0])
        is_free = name not in self._keys and all(found.name != name for found in self.aggregates)
        if len(self.aggregates) > known and expression == self.aggregates[-1].name and is_free:
            self.aggregates[-1] = self.aggregates[-1]._replace(name=name)
            return variable, name
        return variable, expression

    def _key(self, node: Node) -> str:
        if type(node) is Token or node.data != "binding":
            self._op, key = self._translator.named(self._op, self._groups.expression(node))
            return key
        expression, name = self._groups.expression(node.children[0]), str(node.children[1].value)
        if name != expression and name in a.in_scope(self._op):
            raise self._parsed.error(f"?{name} is already in use, so AS cannot set it", node.children[1])
        self._op = self._op if name == expression else self._groups.extend(self._op, name, expression)
        return name

    def _aggregate(self, node: Node) -> str:
        keyword, distinct, operand, separator = node.children
        function = keyword.value.lower().replace("_", "")
        if separator and function != "groupconcat":
            raise self._parsed.error("only GROUP_CONCAT takes a SEPARATOR", separator)
        if type(operand) is not Token or operand.type != "STAR":
            self._op, argument = self._translator.named(self._op, self._groups.expression(operand))
            arguments: tuple[str, ...] = (argument,)
        elif function == "count":
            function, arguments = "rows", self._translator.visible(self._where) if distinct else ()
        else:
            raise self._parsed.error("only COUNT takes *", operand)
        between = separator.value.text if separator else " "
        self.aggregates.append(a.Aggregate(self._parsed.fresh(), function, arguments, bool(distinct), between))
        return self.aggregates[-1].name


def _items(node: Node) -> list[Node]:
    return list(node.children) if node else []


def graphs_of(dataset: Node) -> tuple[Graphs, Graphs]:
    """The default graphs and the named graphs of FROM or USING clauses."""
    if not dataset.children:
        return None, None
    sources = [source.children for source in dataset.children]
    return tuple(iri.value for named, iri in sources if not named), tuple(iri.value for named, iri in sources if named)
