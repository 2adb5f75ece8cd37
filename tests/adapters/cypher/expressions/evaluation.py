"""Runs expressions through the public query path, and compares values exactly."""

import json
import math
from functools import cache
from pathlib import Path

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from tests.support.cypher_rows import request
from tests.support.graphs import make_graph

CASES = json.loads((Path(__file__).parent / "cases.json").read_text(encoding="utf-8"))


@cache
def empty():
    """Cypher over a graph of one node."""
    return Cypher(compress(make_graph({"n": []})))


def rows_of(text, cypher=None, **params):
    """A query's rows, with values as the scalar rules have them."""
    plan, run = (cypher or empty())._start(request(text, params), "query")
    return [
        row
        for frame in plan.frames(run)
        for row in zip(*(frame.columns[v].to_python() for v in plan.variables), strict=True)
    ]


def table_of(text, cypher=None, **params):
    (table,) = (cypher or empty()).query(request(text, params))
    return table


@cache
def listed_values():
    """The values that cases.json spells."""
    return [rows_of(f"RETURN {text}")[0][0] for text in CASES["values"]]


def same(left, right):
    """Whether two values have the same type and content. Floats may differ in their last bits, as libraries' do."""
    if type(left) is not type(right):
        return False
    if isinstance(left, list | tuple):
        return len(left) == len(right) and all(map(same, left, right))
    if isinstance(left, dict):
        return left.keys() == right.keys() and all(same(value, right[key]) for key, value in left.items())
    if isinstance(left, float):
        return repr(left) == repr(right) or (left != 0 and math.isclose(left, right, rel_tol=1e-12))
    return left == right
