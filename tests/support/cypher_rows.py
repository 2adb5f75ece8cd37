"""Runs Cypher on a graph, and gives its values in a form that can be compared with the TCK's and with Neo4j's."""

import re

import numpy as np

from gramsim.adapters.base.request import Request
from gramsim.adapters.cypher.values.scalars import Node, Path, Relationship
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.values.text import format_value


def request(text, params=None, semantics="exact", timeout=60):
    return Request(text, params or {}, QueryContext(timeout), semantics)


def answer(cypher, text, params=None):
    """The column names and the rows of a query, with values as Cypher has them rather than as Arrow does."""
    plan, run = cypher._start(request(text, params), "query")
    rows = []
    for frame in plan.frames(run):
        rows += zip(*(map(plain, frame.columns[variable].to_python()) for variable in plan.variables), strict=True)
    assert sum(table.num_rows for table in cypher.query(request(text, params))) == len(rows) or "rand(" in text
    return plan.names, rows


def plain(value):
    """Nodes, relationships and paths as tagged tuples, and temporal values as their text."""
    if isinstance(value, Node):
        graph = value.catalog.graph
        labels = graph.label_sets[graph.label_sets_of(np.array([value.number]))[0]]
        return "node", sorted(labels), _properties(graph.node_properties, value.number)
    if isinstance(value, Relationship):
        graph = value.catalog.graph
        name = graph.edge_types[graph.runs.types_of(np.array([value.number]))[0]]
        return "relationship", name, _properties(graph.edge_properties, value.number)
    if isinstance(value, Path):
        steps = [plain(value.nodes[0])]
        for before, link, node in zip(value.nodes, value.relationships, value.nodes[1:], strict=False):
            sources, _ = link.catalog.graph.runs.ends_of(np.array([link.number]))
            steps += ["->" if sources[0] == before.number else "<-", plain(link), plain(node)]
        return "path", *steps
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, bool | int | float | str | bytes) else _temporal_text(value)


def comparable(value, *, unordered_lists=False, exact_numbers=True):
    """A text that two plain values share exactly if they are the same."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key}: {text(value[key])}" for key in sorted(value)) + "}"
        if isinstance(value, tuple):
            return "(" + ", ".join(map(text, value)) + ")"
        if isinstance(value, list):
            return "[" + ", ".join(sorted(map(text, value)) if unordered_lists else map(text, value)) + "]"
        if isinstance(value, float):
            return repr(int(value) if value.is_integer() and not exact_numbers else value + 0.0)
        return repr(value)

    return text(value)


def _temporal_text(value):
    """The TCK writes a time of day as Java does: without zero seconds, and with fractions in threes."""

    def clock(found):
        fraction = found[3] and found[3] + "0" * (-len(found[3]) % 3)
        return found[1] + (f":{found[2]}.{fraction}" if fraction else f":{found[2]}" * (found[2] != "00"))

    return re.sub(r"((?:^|T)\d\d:\d\d):(\d\d)(?:\.(\d+))?", clock, format_value(value))


def _properties(properties, owner):
    found = {key: values.to_python(np.array([owner]))[0] for key, values in properties.items()}
    return {key: plain(value) for key, value in found.items() if value is not None}
