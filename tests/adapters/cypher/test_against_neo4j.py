"""Seeded random queries on seeded random graphs give the rows of a real Neo4j.

GRAMSIM_RANDOM_SCALE multiplies the number of graphs, each of which gets queries of its own.
"""

import os
from dataclasses import replace

import numpy as np
import pytest

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.properties import Property
from tests.adapters.cypher.random_queries import random_pattern, random_query
from tests.support.cypher_rows import answer, comparable, request
from tests.support.graphs import random_graph

GRAPHS = 3 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))
pytestmark = pytest.mark.filterwarnings("ignore::gramsim.grammar_engine.base.errors.GramsimWarning")


@pytest.fixture(scope="module", params=range(GRAPHS))
def both(request, neo4j_server):
    """A seed, and Cypher over a graph that the server holds too. Every node and relationship has an `id`."""
    drawn = (random_graph(100 * request.param + n, max_copies=4, max_extra_edges=16) for n in range(100))
    graph = next(graph for graph in drawn if 5 <= graph.node_count <= 12 and 12 <= graph.edge_count <= 24)
    graph = replace(
        graph,
        node_properties=graph.node_properties | {"id": Property.from_python(*[range(graph.node_count)] * 2)},
        edge_properties=graph.edge_properties | {"id": Property.from_python(*[range(graph.edge_count)] * 2)},
    )
    labels = ["".join(f":{label}" for label in graph.label_sets[number]) for number in graph.node_label_set]
    parts = [f"(n{i}{found} $nodes{i})" for i, found in enumerate(labels)]
    ends = enumerate(zip(graph.source, graph.edge_type, graph.target, strict=True))
    parts += [f"(n{source})-[:{graph.edge_types[kind]} $edges{i}]->(n{target})" for i, (source, kind, target) in ends]
    params = maps("nodes", graph.node_properties, graph.node_count) | maps(
        "edges", graph.edge_properties, graph.edge_count
    )
    neo4j_server.clear()
    neo4j_server.run("CREATE " + ", ".join(parts), **params)
    return 1000 * request.param, Cypher(compress(graph))


def maps(prefix, properties, count):
    columns = {key: values.to_python(np.arange(count)) for key, values in properties.items()}
    return {f"{prefix}{i}": {key: column[i] for key, column in columns.items()} for i in range(count)}


def from_driver(value):
    """A value of the driver's, in the form that `plain` gives."""
    if hasattr(value, "labels"):
        return "node", sorted(value.labels), dict(value)
    if hasattr(value, "relationships"):
        steps = [from_driver(value.start_node)]
        for before, link, node in zip(value.nodes, value.relationships, value.nodes[1:], strict=False):
            steps += ["->" if link.start_node == before else "<-", from_driver(link), from_driver(node)]
        return "path", *steps
    if hasattr(value, "start_node"):
        return "relationship", value.type, dict(value)
    return [from_driver(item) for item in value] if isinstance(value, list) else value


def texts(rows, ordered):
    """DISTINCT may keep either of 1 and 1.0, so they count as the same."""
    found = [comparable(list(row), exact_numbers=False) for row in rows]
    return found if ordered else sorted(found)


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
