"""No answer depends on a shortcut, on a strategy, or on a plan that was made for a like text."""

import random
from contextlib import nullcontext

import pytest

import gramsim
from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.base.context import Trace
from gramsim.grammar_engine.base.switches import SHORTCUTS, forbidden
from gramsim.grammar_engine.compression.compress import compress
from tests.adapters.cypher.random_queries import random_query
from tests.adapters.cypher.twins import SCALE, numbered_graph, texts
from tests.support.cypher_rows import plain, request

pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")


def rows(cypher, text):
    batches = cypher.records(request(text)).batches
    return [row for batch in batches for row in zip(*(map(plain, column.to_python()) for column in batch), strict=True)]


def steps(cypher, text):
    asked = request(text)
    asked.context.trace = Trace()
    list(cypher.query(asked))
    return [(step.stage, step.detail) for step in asked.context.trace.steps]


@pytest.mark.parametrize("seed", range(6 * SCALE))
def test_no_answer_depends_on_a_shortcut(seed):
    """Each query runs with all shortcuts, with none, without a random half, and without the next one in turn."""
    graph, rng, names = (
        compress(numbered_graph(seed, range(5, 13), range(12, 25))),
        random.Random(seed),
        sorted(SHORTCUTS),
    )
    for turn in range(40):
        text, ordered = random_query(f"{seed} {turn}")
        expected = texts(rows(Cypher(graph), text), ordered)
        for chosen in (names, rng.sample(names, len(names) // 2), [names[(seed + turn) % len(names)]]):
            with forbidden(*chosen):
                assert texts(rows(Cypher(graph), text), ordered) == expected, (text, chosen)


def test_the_trace_names_the_strategy(cypher):
    found = steps(cypher, "MATCH (a:Person)-->(b) RETURN count(*)")
    assert ("strategy", "the number of matches, with at most one earlier row") in found
    found = steps(cypher, "MATCH (a:Person {name: 'Ada'})-->(b) RETURN b")
    assert ("plan", "look-up from 1 at a, to b: 1 found") in found


@pytest.mark.parametrize("looks_up", [False, True])
def test_a_value_of_an_earlier_clause_goes_on_beside_a_set(cypher, looks_up):
    text = "WITH 7 AS k MATCH (a:Person {name: 'Ada'})--(b) RETURN DISTINCT k, b.name ORDER BY b.name"
    with nullcontext() if looks_up else forbidden("look_up"):
        assert rows(cypher, text) == [(7, "Bo"), (7, "Cy")]


def test_like_texts_share_a_plan_but_not_its_values(cypher):
    text = "MATCH (a:Person {{name:  {}}}) WHERE a.age >{} /* a.age = {} */ RETURN a.name, a.age = {}, 'n: {}'"
    assert rows(cypher, text.format("'Ada'", 30, 1, 36, 1)) == [("Ada", True, "n: 1")]
    assert rows(cypher, text.format('"Cy"', 40, 1, 36, 1)) == [("Cy", False, "n: 1")]
    assert rows(cypher, text.format("'Cy'", 41, 1, 36, 1)) == rows(cypher, text.format(5, "'x'", 1, 36, 1)) == []
    assert cypher.plans.shared.cache_info().currsize == 1
    assert rows(cypher, text.format("'Cy'", 0, 2, 41, 2)) == [("Cy", True, "n: 2")]
    assert cypher.records(request(text.format("'Cy'", 0, 2, 9, 2))).names[1] == "a.age = 9"


@pytest.mark.parametrize("ending", ["1 / (a.age - a.age)", "$missing"])
def test_an_error_of_a_shared_plan_quotes_its_own_text(cypher, ending):
    for name, other in [("Ada", "Bo"), ("Bo", "Ada")]:
        text = f"MATCH (a:Person {{name: '{name}'}}) RETURN {ending}"
        with pytest.raises(gramsim.QueryError) as shared:
            rows(cypher, text)
        with forbidden("cypher_shared_plans"), pytest.raises(gramsim.QueryError) as own:
            rows(Cypher(cypher._catalog.graph), text)
        assert str(shared.value) == str(own.value) and other not in str(shared.value)


def test_a_value_in_the_text_is_not_taken_for_one_that_the_plan_made_up(cypher):
    for number in range(1, 4):
        before = "".join(f"WITH count(*) AS n{turn} " for turn in range(number))
        text = f"{before}UNWIND [29, 36] AS age MATCH (a) WHERE a.age = age AND a.name = 'Ada' RETURN a.name"
        assert rows(cypher, text) == [("Ada",)]


@pytest.mark.parametrize("start", ["0", "0.1", "null", "9223372036854775800", "'a'"])
def test_a_reduce_that_adds_gives_what_its_steps_give(cypher, start):
    def outcome(lists):
        try:
            return repr(rows(cypher, f"UNWIND {lists} AS l RETURN reduce(s = {start}, x IN l | s + x * 2)"))
        except gramsim.QueryError as error:
            return error.reason

    for lists in ["[[1, 2], [], null, [5, -9]]", "[[0.1, 1e16, -1e16], []]", "[[1, null], [2]]", "[[1, 0.5]]", "[[]]"]:
        found = outcome(lists)
        with forbidden("cypher_reduce_as_sum"):
            assert found == outcome(lists), lists
