"""The benchmark names every function, and none of Cypher's own runs Python code for each row."""

import random
import sys
from functools import cache

import pytest

from benchmarks.cypher_functions import GROUPS, query_of, row_properties
from gramsim.adapters.cypher.functions.listing import listed_functions
from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.expressions.evaluation import rows_of
from tests.support.graphs import make_graph

ROWS = 3000
BY_ROW = {"n.s =~ '(?!a).*e.*'"}  # backtracking checks the deadline for each string


@cache
def cypher():
    rng = random.Random(0)
    nodes = {number: (["Row"], row_properties(rng)) for number in range(ROWS)}
    return Cypher(compress(make_graph(nodes, [(number, "NEXT", 7 * number % ROWS) for number in nodes])))


def python_calls(query):
    rows_of(query, cypher())
    calls = []
    sys.setprofile(lambda frame, event, argument: event == "call" and calls.append(frame.f_code.co_name))
    try:
        rows_of(query, cypher())
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize("group", [group for group in GROUPS if group != "apoc"])
def test_python_calls_do_not_grow_with_the_rows(group):
    calls = {text: python_calls(query_of(group, text)) for text in GROUPS[group] if text not in BY_ROW}
    assert {text: count for text, count in calls.items() if count > 0.9 * ROWS} == {}


def test_the_benchmark_has_every_function_that_takes_a_value():
    texts = " ".join(text for texts in GROUPS.values() for text in texts)
    clocks = (".statement", ".transaction", ".realtime", "rand")
    assert [f.name for f in listed_functions() if f"{f.name}(" not in texts and not f.name.endswith(clocks)] == []
