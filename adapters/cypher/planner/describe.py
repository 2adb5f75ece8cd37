"""A plan as a tree of names and texts, for people and for Bolt's EXPLAIN."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..binder import logical as op
from ..syntax import tree as s

_LONGEST_LIST = 10
_ARROWS = {"right": "-{}->", "left": "<-{}-", "both": "-{}-"}


class Step(NamedTuple):
    """One operation of a plan."""

    operation: op.Operation | op.Union
    variables: frozenset[str]  # those that later steps read
    strategy: str = ""
    inner: tuple[Sequence["Step"], ...] = ()  # the plans that it runs


class PlanNode(NamedTuple):
    """An operator. Its first child gives it its rows, if any does; the others are the plans that it runs."""

    operator: str
    details: str
    variables: tuple[str, ...]
    children: tuple["PlanNode", ...]

    def __str__(self) -> str:
        """The last operator first, as in Neo4j. The inner plans are indented."""
        lines, node = [], self
        while True:
            lines.append(f"{node.operator} {node.details}".rstrip())
            lines += ["    " + line for inner in node.children[1:] for line in str(inner).splitlines()]
            if not node.children or node.children[0] is _START:
                return "\n".join(lines)
            node = node.children[0]


_START = PlanNode("Argument", "", (), ())


def describe(steps: Sequence[Step]) -> PlanNode:
    """The last step, with the others below it."""
    node = _START
    for operation, variables, strategy, inner in steps:
        details = "" if inner else _operation(operation)
        details += f" // {strategy}" if strategy else ""
        shown = tuple(sorted(map(_name, variables)))
        node = PlanNode(type(operation).__name__, details, shown, (node, *map(describe, inner)))
    return node


def _operation(operation: Any) -> str:
    match operation:
        case op.Match(nodes, relationships, conditions, _, _, searches):
            labelled = {name: _name(name) + "".join(f":{_text(one)}" for one in tests) for name, tests in nodes.items()}

            def node(name: str) -> str:
                return f"({labelled.pop(name, _name(name))})"

            parts = [node(step.left) + _relationship(step) + node(step.right) for step in relationships]
            return ", ".join([*parts, *map(node, list(labelled)), *map(_search, searches)]) + _where(conditions)
        case op.OptionalMatch(match):
            return _operation(match)
        case op.FindPaths(search, ends, conditions):
            return _search(search) + (f" to {_operation(ends)}" if ends.nodes else "") + _where(conditions)
        case op.BuildPath(name, start, steps):
            return f"{_name(name)} = {', '.join(map(_name, (start, *steps)))}"
        case op.Unwind(name, source):
            return f"{_text(source)} AS {_name(name)}"
        case op.Project(values):
            return ", ".join(f"{_text(value)} AS {_name(name)}" for name, value in values.items())
        case op.Filter(conditions):
            return " AND ".join(map(_operand, conditions))
        case op.Group(keys, calls):
            return ", ".join(filter(None, [*map(_name, keys), _operation(op.Project(dict(calls)))]))
        case op.OrderLimit(order, skip, limit) | op.CheckCut(op.OrderLimit(order, skip, limit)):
            by = ", ".join(_text(key.expression) + " DESC" * key.descending for key in order)
            return (by + _after("SKIP", skip) + _after("LIMIT", limit)).lstrip()
        case op.KeepFirst(keys, order, count):
            return f"{count} by {_operation(op.OrderLimit((order,), None, None))} for each {_texts(keys)}"
        case op.CallProcedure(procedure, arguments, _, _, conditions):
            return f"{procedure.name}({_texts(arguments)})" + _where(conditions)
        case op.CallSubquery(query):
            return _text(query)
    return ""


def _search(search: op.PathSearch) -> str:
    selector = search.selector
    kept = f"SHORTEST {selector.count}{' GROUPS' * selector.groups} " if selector else ""
    parts = "".join(f" ({_operation(part.body)}){_repeats(part.least, part.most)}" for part in search.segments)
    return f"{kept}({_name(search.start)}){parts} ({_name(search.end)})" + _where(search.conditions)


def _relationship(step: op.RelationshipPattern) -> str:
    inside = ("" if step.name.startswith(" ") else _name(step.name)) + (f":{_text(step.types)}" if step.types else "")
    return _ARROWS[step.direction].format(f"[{inside}]" if inside else "") + (_repeats(*step.hops) if step.hops else "")


def _repeats(least: int, most: int | None) -> str:
    return f"{{{least},{'' if most is None else most}}}"


def _where(conditions: Sequence[s.Expression]) -> str:
    return f" WHERE {_operation(op.Filter(tuple(conditions)))}" if conditions else ""


def _after(word: str, node: s.Expression | None) -> str:
    return "" if node is None else f" {word} {_text(node)}"


def _name(variable: str) -> str:
    return variable.replace(" ", "_")


def _texts(nodes: Sequence[s.Syntax]) -> str:
    return ", ".join([*map(_text, nodes[:_LONGEST_LIST]), *["…"] * (len(nodes) > _LONGEST_LIST)])


def _entries(keys: Iterable[str], values: Iterable[s.Expression]) -> str:
    return ", ".join(f"{key}: {_text(value)}" for key, value in zip(keys, values, strict=True))


def _operand(node: s.Syntax) -> str:
    is_loose = isinstance(node, s.Logical) or (isinstance(node, s.Labels) and len(node.operands) > 1)
    return f"({_text(node)})" if is_loose else _text(node)


def _part(node: s.Expression) -> str:
    return f"({_text(node)})" if isinstance(node, s.Binary | s.Unary) else _operand(node)


def _text(node: s.Syntax | None) -> str:
    match node:
        case s.Literal(value):
            return "null" if value is None else str(value).lower() if type(value) is bool else repr(value)
        case s.Parameter(name) | s.Variable(name):
            return "$" * isinstance(node, s.Parameter) + _name(name)
        case s.ListOf(items):
            return f"[{_texts(items)}]"
        case s.MapOf(keys, values):
            return f"{{{_entries(keys, values)}}}"
        case s.MapProjection(subject, keys, values, every):
            return f"{_part(subject)} {{{', '.join(filter(None, ['.*' * every, _entries(keys, values)]))}}}"
        case s.Lookup(subject, key):
            return f"{_part(subject)}.{key}"
        case s.Index(subject, index):
            return f"{_part(subject)}[{_text(index)}]"
        case s.Slice(subject, start, end):
            return f"{_part(subject)}[{_text(start)}..{_text(end)}]"
        case s.Unary(operator, operand):
            return f"{_part(operand)} {operator}" if "NULL" in operator else f"{operator} {_part(operand)}"
        case s.Binary(operator, left, right):
            return f"{_part(left)} {operator} {_part(right)}"
        case s.Logical(operator, operands):
            return f" {operator} ".join(map(_operand, operands))
        case s.Call(name, arguments, distinct):
            return f"{name}({'DISTINCT ' * distinct}{_texts(arguments) or '*' * (name == 'count')})"
        case s.Case(subject, whens, thens, otherwise):
            arms = "".join(_after("WHEN", when) + _after("THEN", then) for when, then in zip(whens, thens, strict=True))
            return f"CASE {_text(subject)}".rstrip() + f"{arms}{_after('ELSE', otherwise)} END"
        case s.Comprehension(variable, source, where, result):
            return f"[{_name(variable)} IN {_text(source)}{_after('WHERE', where)}{_after('|', result)}]"
        case s.Quantifier(kind, variable, source, where):
            return f"{kind}({_name(variable)} IN {_text(source)} WHERE {_text(where)})"
        case s.Reduce(total, initial, variable, source, step):
            return f"reduce({_name(total)} = {_text(initial)}, {_name(variable)} IN {_text(source)} | {_text(step)})"
        case s.HasLabels(subject, labels):
            return f"{_part(subject)}:{_text(labels)}"
        case s.Labels(operator, operands, name):
            return "!" * (operator == "!") + operator.join(map(_operand, operands)) if operands else name or operator
        case s.Subquery(kind, query):
            return f"{kind.upper()} {_text(query)}"
        case op.Resolved(branches):
            texts = (
                " ".join(f"{type(one).__name__} {_operation(one)}" for one in part.operations) for part in branches
            )
            return f"{{ {' Union '.join(texts)} }}"
    return ""
