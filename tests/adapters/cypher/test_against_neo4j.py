"""Seeded random queries on seeded random graphs give the rows of a real Neo4j.

GRAMSIM_RANDOM_SCALE multiplies the number of graphs, each of which gets queries of its own.
"""

import pytest

from gramsim.grammar_engine.base.switches import forbidden
from tests.adapters.cypher.random_queries import random_pattern, random_query
from tests.adapters.cypher.twins import SCALE, from_driver, numbered_graph, texts, twin
from tests.support.cypher_rows import answer, request

GRAPHS = 3 * SCALE
pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")


@pytest.fixture(scope="module", params=range(GRAPHS))
def both(request, neo4j_server):
    """A seed, and Cypher over a graph that the server holds too."""
    return 1000 * request.param, twin(numbered_graph(request.param, range(5, 13), range(12, 25)), neo4j_server)


def test_queries_give_the_same_rows(both, neo4j_server):
    first_seed, cypher = both
    for seed in range(first_seed, first_seed + 40):
        text, ordered = random_query(seed)
        expected = texts(map(from_driver, neo4j_server.run(text)), ordered)
        assert texts(answer(cypher, text)[1], ordered) == expected, f"{seed}: {text}"
        with forbidden("look_up"):  # on a small graph, it would answer nearly every clause with a bound node
            assert texts(answer(cypher, text)[1], ordered) == expected, f"{seed}: {text}"


def test_match_gives_the_distinct_nodes_and_simulation_no_fewer(both, neo4j_server):
    first_seed, cypher = both
    for seed in range(first_seed, first_seed + 10):
        text, names = random_pattern(seed)
        [expected] = neo4j_server.run(f"{text} RETURN " + ", ".join(f"collect(DISTINCT {name}.id)" for name in names))
        exact = cypher.match(request(text)).sets
        ids = cypher._catalog.node_property("id")
        assert list(exact) == names
        assert [sorted(ids.to_python(nodes.indices())) for nodes in exact.values()] == list(map(sorted, expected)), text
        for semantics in ("dual", "simulation"):
            found = cypher.match(request(text, semantics=semantics))
            assert not any(exact[name] - found.sets[name] for name in names), text
            assert not found.exact or found.sets == exact, text


@pytest.mark.parametrize("second", ["MATCH", "OPTIONAL MATCH"])
@pytest.mark.parametrize(
    "again", ["(a)--(d)-[r]-(b)", "(a)-[r]-(b), (b)--(d)--(c)", "(c)-[r]-(d)--(a)", "(b)-[r]->(c)--(d)--(a)"]
)
def test_a_later_clause_joins_on_several_nodes_of_which_one_is_fixed(both, neo4j_server, second, again):
    _, cypher = both
    for start in range(5):
        text = (
            f"MATCH (a {{id: {start}}})--(b) OPTIONAL MATCH (b)-->(c) WITH a, b, c {second} {again} "
            "RETURN b.id, c.id, d.id, r.id"
        )
        assert texts(answer(cypher, text)[1], False) == texts(neo4j_server.run(text), False), text


@pytest.mark.parametrize(
    "text",
    [
        "MATCH (x)-->(y) MATCH (a)-[r]->(b) WHERE a.n = x.n OR a.n = y.n RETURN x.id, y.id, r.id",
        "MATCH ()-[e]->() RETURN e.id, size([(a)--(b) WHERE (a.id = startNode(e).id AND b.n = endNode(e).n) "
        "OR (b.n = startNode(e).n AND a.id = endNode(e).id) | 1])",
        "UNWIND [0, 1.0, null, 'a'] AS x OPTIONAL MATCH (a)-->(b) WHERE a.x = x OR a.x = [x] OR (a.x = x AND b.n > 0) "
        "RETURN x, a.id, b.id",
        "MATCH (m) WHERE m.n = 1 WITH collect(m) AS chosen, collect(m.id) AS ids UNWIND chosen AS a "
        "MATCH (a)--(b)--(c) WHERE b IN chosen AND NOT c.id IN ids RETURN DISTINCT c.id, size(ids)",
        "MATCH (m:A) WITH collect(m) AS chosen, max(m.n) AS most CALL (chosen, most) { UNWIND chosen AS a "
        "MATCH (a)-[r]-(b) WHERE r.n < most AND most > 0 RETURN count(DISTINCT b) AS found } RETURN found",
        "MATCH (m)--() WITH m ORDER BY m.id LIMIT 1 MATCH (a)-->(b) WHERE a.n <> m.n WITH DISTINCT m, b "
        "OPTIONAL MATCH (b)--(c) WHERE c.n = m.n OR c = m RETURN m.id, b.id, count(c)",
    ],
)
def test_conditions_on_earlier_rows_give_the_same_rows(both, neo4j_server, text):
    _, cypher = both
    expected = texts(neo4j_server.run(text), False)
    assert texts(answer(cypher, text)[1], False) == expected
    with forbidden("look_up"):
        assert texts(answer(cypher, text)[1], False) == expected
