"""A LIMIT or a condition that moves into the pattern gives the rows that sorting or filtering all of them would."""

import random

import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.base.context import Trace
from gramsim.grammar_engine.compression.compress import compress
from tests.support.cypher_rows import answer, request
from tests.support.graphs import make_graph

COUNT = 600


@pytest.fixture(scope="module")
def cypher():
    rng = random.Random(0)

    def node(number):
        values = {"k": rng.randrange(200), "s": str(rng.random())} if rng.random() < 0.99 else {}
        return [rng.choice("AAB")], {"id": number, **values}

    edges = [(rng.randrange(COUNT), "R", rng.randrange(COUNT)) for _ in range(COUNT)]
    return Cypher(compress(make_graph({number: node(number) for number in range(COUNT)}, edges)))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("gramsim.adapters.cypher.operators.top._FEW_CANDIDATES", 0)
    monkeypatch.setattr("gramsim.adapters.cypher.operators.lower._NODES_PER_ROW", 1)
    monkeypatch.setattr("gramsim.grammar_engine.graph.value_index._FIRST_PART", 2)
    monkeypatch.setattr("gramsim.grammar_engine.graph.value_index._PART_GROWTH", 2)


@pytest.mark.parametrize(
    "text",
    [
        "MATCH (a:A) RETURN a.k AS key, a.id AS id",
        "MATCH (a:A) WHERE a.id % 7 = 0 RETURN a.s AS key, a.id AS id",
        "MATCH (a)-->(b) WHERE a.k < b.k + 3 RETURN b.k AS key, a.id AS id",
        "MATCH (a)-->() RETURN a.k AS key, 0 AS id",
        "MATCH (a:B) RETURN DISTINCT a.k AS key, 0 AS id",
        "MATCH (a:A) OPTIONAL MATCH (a)-->(b) RETURN a.k AS key, b.id AS id",
        "MATCH (a:A) UNWIND range(1, a.id % 5 - 2) AS id RETURN a.k AS key, id",
        "MATCH (a:A) WITH a, a.id * 2 AS id WHERE id % 3 = 0 RETURN a.k AS key, id",
        "MATCH (a:A) RETURN a.k AS key, count(*) AS id",
    ],
)
@pytest.mark.parametrize("direction", ["ASC", "DESC"])
def test_the_first_rows_are_those_of_a_whole_sort(cypher, text, direction):
    text = f"{text} ORDER BY key {direction}, id"
    _, every = answer(cypher, text)
    for skip, limit in [(0, 0), (0, 1), (0, 12), (9, 30), (0, 10 * COUNT)]:
        assert answer(cypher, f"{text} SKIP {skip} LIMIT {limit}")[1] == every[skip : skip + limit]


@pytest.mark.parametrize("columns", ["a.id, b.id", "DISTINCT b", "DISTINCT a.k, b.k % 2"])
def test_slices_under_a_limit_give_every_row(cypher, columns, monkeypatch):
    monkeypatch.setattr("gramsim.grammar_engine.search.shortcuts._SLICE_GROWTH", 2)
    text = f"MATCH (a)-->(b) WHERE a.s CONTAINS '1' AND b.s CONTAINS '2' AND b.id < 200 RETURN {columns}"
    _, every = answer(cypher, text)
    assert sorted(map(repr, answer(cypher, f"{text} LIMIT {len(every) + 1}")[1])) == sorted(map(repr, every))


@pytest.mark.parametrize(
    "ending",
    ["RETURN a.id ORDER BY a.k LIMIT 1", *(f"WHERE a.id % 2 = 0 RETURN {it} a.id LIMIT 1" for it in ("", "DISTINCT"))],
)
def test_few_nodes_are_looked_at(cypher, ending):
    asked = request(f"MATCH (a) {ending}")
    trace = asked.context.trace = Trace()
    assert sum(table.num_rows for table in cypher.query(asked)) == 1
    assert sum(variable.before for variable in trace.variables) < COUNT / 10


@pytest.mark.parametrize(
    ("pattern", "condition"),
    [
        ("(a {k: 7})-[r]-()-[]-(b)", "id(r) % 2 = 0"),
        ("p = (a:B)-[*0..3]-()-->(b)", "all(x IN nodes(p) WHERE x.k > 40)"),
        ("p = (a:B)<-[*]-(b)", "none(x IN nodes(p) WHERE x.k % 3 = 0)"),
    ],
)
def test_a_condition_inside_the_pattern_keeps_the_same_rows(cypher, pattern, condition, monkeypatch):
    monkeypatch.setattr("gramsim.adapters.cypher.operators.lower._NARROWING_RATIO", 1)
    _, inside = answer(cypher, f"MATCH {pattern} WHERE {condition} RETURN a.id, b.id")
    _, judged = answer(cypher, f"MATCH {pattern} RETURN a.id, b.id, {condition}")
    assert inside and sorted(inside) == sorted(row[:2] for row in judged if row[2])
