"""Seeded random queries on seeded random graphs give the rows of a real Neo4j.

GRAMSIM_RANDOM_SCALE multiplies the number of graphs, each of which gets queries of its own.
"""

import pytest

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
