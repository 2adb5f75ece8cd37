"""Plans are data: each rewrite gives the expected one, and they serve any version of a graph without holding it."""

import gc
import weakref
from pathlib import Path

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.random_queries import random_query
from tests.adapters.cypher.twins import SCALE, numbered_graph, texts
from tests.support.cypher_rows import answer, request
from tests.support.graphs import make_graph

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.GramsimWarning")

# A file for each rewrite. A case is a line with a query, and then its plan.
CASES = [
    pytest.param(path.stem, *case.strip().split("\n", 1), id=f"{path.stem} {number}")
    for path in sorted(Path(__file__).with_name("plans").glob("*.txt"))
    for number, case in enumerate(path.read_text(encoding="utf-8").split("\n\n"), 1)
]


def plan_of(cypher, rewrite, text):
    asked = request(f"EXPLAIN {text}")._replace(refuses_open_cuts=rewrite == "with_checked_cuts")
    return str(cypher.records(asked).plan)


@pytest.mark.parametrize(("rewrite", "text", "expected"), CASES)
def test_the_plan_of_each_case(cypher, rewrite, text, expected):
    assert plan_of(cypher, rewrite, text) == expected


@pytest.mark.parametrize("seed", range(SCALE))
def test_a_plan_serves_other_graphs_and_keeps_none_alive(seed):
    queries, plans = [random_query(f"plans {seed} {turn}") for turn in range(30)], None
    for number in range(3):
        graph = compress(numbered_graph(10 * seed + number, range(3, 13), range(2, 25)))
        cypher = Cypher(graph, plans=plans)
        for text, ordered in queries:
            assert texts(answer(cypher, text)[1], ordered) == texts(answer(Cypher(graph), text)[1], ordered), text
            assert str(cypher.records(request(text)).plan)
        plans, alive = cypher.plans, [weakref.ref(graph), weakref.ref(graph.index.rows), weakref.ref(cypher._catalog)]
        del graph, cypher
        gc.collect()
        assert [reference() for reference in alive] == [None] * 3
    assert plans.find.cache_info().misses == len(dict(queries))


def test_a_version_that_breaks_an_assumption_gets_a_new_plan():
    text, plans = "MATCH (a)-->(b) WHERE a.k < b.k RETURN count(*)", None
    for last, expected in [(3, 2), ("x", 1), (float("nan"), 1), (2.5, 2)]:
        nodes = {number: ([], {"k": value}) for number, value in enumerate([1, 2, last])}
        cypher = Cypher(compress(make_graph(nodes, [(0, "R", 1), (1, "R", 2), (2, "R", 1)])), plans=plans)
        assert answer(cypher, text)[1] == [(expected,)]
        plans = cypher.plans


def test_each_version_warns_of_the_names_that_it_lacks():
    plans = None
    for labels, expected in [(["Persons"], ["the graph has no label Person; did you mean Persons?"]), (["Person"], [])]:
        cypher, asked = Cypher(compress(make_graph({1: labels})), plans=plans), request("MATCH (p:Person) RETURN 1")
        list(cypher.query(asked))
        assert asked.context.warnings == expected
        plans = cypher.plans


def test_long_texts_do_not_fill_the_cache(cypher):
    """A plan takes a few hundred bytes for each character of a list, and the cache reckons so for any text."""
    for turn in range(40):
        answer(cypher, f"RETURN {turn} /* {'x' * 20_000} */")
        assert cypher.plans.find.cache_info().currsize < 6
