"""Compares what shards answer with what one machine does."""

import warnings

import numpy as np
import pyarrow as pa

from gramsim.grammar_engine.base.errors import GramsimError, GramsimWarning

SEMANTICS = ("simulation", "dual", "exact")
PATTERNS = [
    "(a)-[:R|S]->(b:A|B)-[:T]->(c)",
    "(a)-[:R]->(b)-[:R|S]->(a)",
    "(a {n: 1})<-[r]-(b)-[:T]-(c) WHERE r.n > 0",
    "(a:B)-[:R|S*2..]->(b) WHERE b.n < 2",
]


def outcome(ask):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GramsimWarning)
        try:
            return ask()
        except GramsimError as error:
            return type(error)


def sets_of(matches):
    return {name: bag_of(matches.nodes(name, ())) for name in matches.variables}


def bag_of(rows):
    return sorted(map(repr, rows.to_pylist()))


def assert_same_match(sharded, single, text, semantics, params=None):
    """Gives the sharded answer."""
    found, expected = (outcome(lambda s=s: s.match(text, params, semantics=semantics)) for s in (sharded, single))
    if isinstance(expected, type):
        assert found is expected, text
        return None
    assert not isinstance(found, type), (text, semantics, sharded.match(text, params, semantics=semantics))
    assert list(found.counts.items()) == list(expected.counts.items()), (text, semantics)
    assert sets_of(found) == sets_of(expected), (text, semantics)
    if found.exact and semantics != "exact":
        assert found.counts == outcome(lambda: single.match(text, params).counts), (text, "is not exact")
    assert found.exact or semantics != "exact"
    return found


def tables_of(graph):
    """A graph from `random_graph` as a table of nodes and one of edges, with its integer property."""

    def numbers(properties, count):
        return pa.array(
            properties["n"].to_python(np.arange(count)) if "n" in properties else [None] * count, pa.int64()
        )

    ids, text = graph.ids.values.cast(pa.string()), pa.string()
    labels = pa.array([list(graph.label_sets[i]) for i in graph.node_label_set], pa.list_(text))
    types = pa.array([graph.edge_types[i] for i in graph.edge_type], text)
    nodes = pa.table({"id": ids, "labels": labels, "n": numbers(graph.node_properties, graph.node_count)})
    ends = {"source": ids.take(graph.source), "target": ids.take(graph.target)}
    return nodes, pa.table(ends | {"type": types, "n": numbers(graph.edge_properties, graph.edge_count)})
