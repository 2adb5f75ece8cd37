"""One random graph in both gramsim and a real Neo4j, and their rows in one form."""

import os
from dataclasses import replace

import numpy as np

from gramsim.adapters.cypher.language import Cypher
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.properties import Property
from tests.support.cypher_rows import comparable
from tests.support.graphs import random_graph

SCALE = int(os.environ.get("GRAMSIM_RANDOM_SCALE", 1))


def numbered_graph(seed, nodes, edges):
    """A graph with counts in these ranges, in which every node and relationship has an `id`."""
    drawn = (random_graph(1000 * seed + n, max_copies=4, max_extra_edges=16) for n in range(1000))
    graph = next(graph for graph in drawn if graph.node_count in nodes and graph.edge_count in edges)
    return replace(
        graph,
        node_properties=graph.node_properties | {"id": Property.from_python(*[range(graph.node_count)] * 2)},
        edge_properties=graph.edge_properties | {"id": Property.from_python(*[range(graph.edge_count)] * 2)},
    )


def twin(graph, neo4j_server):
    """Cypher over a graph, which the server then holds too."""
    labels = ["".join(f":{label}" for label in graph.label_sets[number]) for number in graph.node_label_set]
    parts = [f"(n{i}{found} $nodes{i})" for i, found in enumerate(labels)]
    ends = enumerate(zip(graph.source, graph.edge_type, graph.target, strict=True))
    parts += [f"(n{source})-[:{graph.edge_types[kind]} $edges{i}]->(n{target})" for i, (source, kind, target) in ends]
    params = maps("nodes", graph.node_properties, graph.node_count) | maps(
        "edges", graph.edge_properties, graph.edge_count
    )
    neo4j_server.clear()
    neo4j_server.run("CREATE " + ", ".join(parts), **params)
    return Cypher(compress(graph))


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
