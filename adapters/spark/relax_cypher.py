"""Finds plain patterns whose matches hold all that a Cypher query can see of a graph.

Each MATCH, wherever it stands, gives one: its own pattern, joined to the patterns that every row reaching it has
matched, with the conditions on single variables. The query finds the same rows in any subgraph that holds all
matches of these, also under OPTIONAL, NOT and aggregation, since each of its patterns matches there as before.
"""

import json
import math
from collections.abc import Iterator, Mapping

from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.names import quote
from ..base.request import Request
from ..cypher.binder.logical import Group, Match, OptionalMatch, RelationshipPattern, Resolved
from ..cypher.binder.resolve import resolve
from ..cypher.binder.scope import Names
from ..cypher.binder.simplify import flatten_conditions, merge_matches
from ..cypher.syntax import tree as s
from ..cypher.syntax.parse import parse
from .outline import Outline

_NOTHING = Match({}, (), (), {})
_LOOKING_FURTHER = ("startnode", "endnode")
_SAME_ON_EVERY_SHARD = {
    *("abs", "coalesce", "elementid", "keys", "labels", "size", "type", "tofloat", "tointeger", "tostring"),
    *("left", "ltrim", "right", "rtrim", "split", "substring", "tolower", "toupper", "trim"),
    *("date", "datetime", "duration", "localdatetime", "localtime", "point", "time"),
}


class _Unwritable(Exception):
    """A condition that a relaxed pattern does without."""


def outline(request: Request, graph: CompressedGraph) -> Outline:
    """What the text of a Cypher query says about answering it on shards. `graph` may be empty."""
    names = Names(request.text)
    syntax = parse(request.text)
    if any(map(_needs_whole_graph, s.walk(syntax))):
        return Outline(None, None, {})
    query = resolve(syntax, names)
    if any(_reads_a_number(part, names) for part in s.walk(syntax)):
        return Outline(None, None, {})
    if graph.metadata.get("model") == "rdf":  # the name of a class depends on which others the whole graph has
        return Outline(None, None, {})
    reported = {name: found for name, found in query.branches[0].columns.items() if names.kinds[found] == "node"}
    relaxed = list(dict.fromkeys(map(_text_of, _shapes(query, _NOTHING))))
    return Outline(reported if _has_local_conditions(query) else None, relaxed, request.params)


def _needs_whole_graph(part: s.Syntax) -> bool:
    """Whether this looks beyond what plain patterns match."""
    if isinstance(part, s.Call):
        return part.name.startswith("apoc.node.")
    return isinstance(part, s.CallProcedure | s.Repetition) or (isinstance(part, s.PathPattern) and bool(part.selector))


def _reads_a_number(part: s.Syntax, names: Names) -> bool:
    """Whether this gives a node's or a relationship's number, which differs in each part of the graph."""
    match part:
        case s.Call("elementid", (s.Variable(name),)):
            return names.kinds.get(name) != "node"
    return isinstance(part, s.Call) and part.name in ("id", "elementid")


def _has_local_conditions(query: Resolved) -> bool:
    """Whether each condition on one variable needs nothing but that node or relationship."""
    matches = [operation for operation in merge_matches(query.branches[0].operations) if isinstance(operation, Match)]
    conditions = [test for match in matches for test in flatten_conditions(match, counted=False).conditions]
    parts = [part for test in conditions if len(s.variables_in(test)) <= 1 for part in s.walk(test)]
    return not any(isinstance(p, s.Subquery) or isinstance(p, s.Call) and p.name in _LOOKING_FURTHER for p in parts)


def _shapes(query: Resolved, outer: Match) -> Iterator[Match]:
    for branch in query.branches:
        run = outer
        for operation in merge_matches(branch.operations):
            around = run
            if isinstance(operation, Match):
                around = run = run + operation
                yield around
            elif isinstance(operation, OptionalMatch):
                around = run + operation.match
                yield around
            for inner in _subqueries(operation):
                yield from _shapes(inner, around)
            if isinstance(operation, Group) and not operation.keys:  # it gives a row even where nothing matched
                run = outer


def _subqueries(part: object) -> Iterator[Resolved]:
    if isinstance(part, s.Syntax):
        yield from (node for node in s.walk(part) if isinstance(node, Resolved))
    elif isinstance(part, Match):
        yield from _subqueries(part.conditions)
    elif isinstance(part, tuple | dict):
        for item in part.values() if isinstance(part, dict) else part:
            yield from _subqueries(item)


def _text_of(match: Match) -> str:
    single = [*match.nodes, *(relationship.name for relationship in match.relationships if not relationship.hops)]
    names = {name: f"v{number}" for number, name in enumerate(single)}
    nodes = [
        f"({names[name]}{_labels(s.Labels('&', labels) if labels else None)})" for name, labels in match.nodes.items()
    ]
    conditions = []
    for condition in match.conditions:
        try:
            conditions += [_expression(condition, names)] if len(s.variables_in(condition)) == 1 else []
        except _Unwritable:
            continue
    where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
    relationships = [_relationship(relationship, names) for relationship in match.relationships]
    return f"MATCH {', '.join(nodes + relationships)}{where}"


def _relationship(relationship: RelationshipPattern, names: Mapping[str, str]) -> str:
    hops = (
        f"*{relationship.hops[0]}..{'' if relationship.hops[1] is None else relationship.hops[1]}"
        if relationship.hops
        else ""
    )
    left, right = {"left": ("<-", "-"), "right": ("-", "->"), "both": ("-", "-")}[relationship.direction]
    inside = names.get(relationship.name, "") + _labels(relationship.types) + hops
    return f"({names[relationship.left]}){left}[{inside}]{right}({names[relationship.right]})"


def _labels(labels: s.Labels | None) -> str:
    def written(part: s.Labels) -> str:
        if part.operator == "name":
            return quote(part.name)
        inner = part.operator.join(map(written, part.operands))
        return "%" if part.operator == "%" else f"!({inner})" if part.operator == "!" else f"({inner})"

    return "" if labels is None else f":{written(labels)}"


def _expression(node: s.Expression, names: Mapping[str, str]) -> str:
    def written(*parts: s.Expression, between: str = ", ") -> str:
        return between.join(_expression(part, names) for part in parts)

    match node:
        case s.Literal(float(number)) if math.isfinite(number):
            return f"({repr(number).replace('e+', 'e')})"
        case s.Literal(value) if not isinstance(value, float):
            return f"({json.dumps(value, ensure_ascii=False)})"
        case s.Parameter(name):
            return f"${quote(name)}"
        case s.Variable(name) if name in names:
            return names[name]
        case s.ListOf(items):
            return f"[{written(*items)}]"
        case s.Lookup(subject, key):
            return f"{written(subject)}.{quote(key)}"
        case s.HasLabels(subject, labels):
            return f"({written(subject)}{_labels(labels)})"
        case s.Unary(operator, operand):
            return (
                f"({written(operand)} {operator})" if operator.startswith("IS") else f"({operator} {written(operand)})"
            )
        case s.Binary(operator, left, right):
            return f"({written(left, right, between=f' {operator} ')})"
        case s.Logical(operator, operands):
            return f"({written(*operands, between=f' {operator} ')})"
        case s.Call(name, arguments) if name in _SAME_ON_EVERY_SHARD and arguments:
            return f"{name}({written(*arguments)})"
    raise _Unwritable
