"""Small graphs written by hand or drawn at random, and a way to compare graphs."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa

from gramsim.grammar_engine.base.arrays import as_ints
from gramsim.grammar_engine.graph.plain import Graph, Ids
from gramsim.grammar_engine.graph.properties import Property


def make_graph(nodes, edges=()):
    """A graph from {id: (labels, properties)} and (source id, type, target id, properties). Properties are optional."""
    nodes = {name: node if isinstance(node, tuple) else (node, {}) for name, node in nodes.items()}
    edges = [(*edge, {})[:4] for edge in edges]
    number = {name: i for i, name in enumerate(nodes)}
    labels = [tuple(sorted(set(node[0]))) for node in nodes.values()]
    label_sets, types = tuple(sorted(set(labels))), tuple(sorted({edge[1] for edge in edges}))

    def columns(maps):
        keys = sorted({key for found in maps for key, value in found.items() if value is not None})
        return {key: Property.from_python(range(len(maps)), [found.get(key) for found in maps]) for key in keys}

    return Graph(
        label_sets=label_sets,
        node_label_set=as_ints([label_sets.index(found) for found in labels]),
        ids=Ids(pa.array([str(name) for name in nodes], pa.large_string()), ("",), np.zeros(len(nodes), np.int32)),
        edge_types=types,
        edge_type=as_ints([types.index(edge[1]) for edge in edges]),
        source=as_ints([number[edge[0]] for edge in edges]),
        target=as_ints([number[edge[2]] for edge in edges]),
        node_properties=columns([node[1] for node in nodes.values()]),
        edge_properties=columns([edge[3] for edge in edges]),
    )


def describe(graph):
    """Nodes by (space, id) and a bag of edges, free of numbering. Values are reprs, so 1, 1.0 and NaN compare right."""

    def maps(properties, count):
        columns = {key: properties[key].to_python(np.arange(count)) for key in sorted(properties)}
        return [tuple((k, repr(v[i])) for k, v in columns.items() if v[i] is not None) for i in range(count)]

    names = [(graph.ids.spaces[s], v) for s, v in zip(graph.ids.space, graph.ids.values.to_pylist(), strict=True)]
    labels = [graph.label_sets[i] for i in graph.node_label_set]
    nodes = dict(zip(names, zip(labels, maps(graph.node_properties, graph.node_count), strict=True), strict=True))
    assert len(nodes) == graph.node_count
    ends = zip(graph.source, graph.edge_type, graph.target, maps(graph.edge_properties, graph.edge_count), strict=True)
    return nodes, Counter((names[s], graph.edge_types[t], names[d], found) for s, t, d, found in ends)


def random_graph(seed, max_copies=6, max_extra_edges=12):
    """Copies of a small motif, which give rules, with hubs, self-loops, parallel edges and mixed properties."""
    rng = random.Random(seed)

    def labels():
        return rng.choice([[], ["A"], ["A"], ["B"], ["B"], ["C"], ["A", "B"]])

    def properties():
        return {"n": rng.choice([None, 0, 1, 2, 3]), "x": rng.choice([None, None, 1, 1.0, 2.5, "a", "b", True, [1, 2]])}

    motif = [labels() for _ in range(rng.randint(1, 4))]
    links = [(rng.randrange(len(motif)), rng.choice("RS"), rng.randrange(len(motif))) for _ in range(rng.randint(0, 5))]
    nodes, edges = {}, []
    for _ in range(rng.randint(0, max_copies)):
        base = len(nodes)
        nodes |= {base + i: (found, properties()) for i, found in enumerate(motif)}
        edges += [(base + s, name, base + d, properties()) for s, name, d in links if rng.random() < 0.9]
    nodes |= {len(nodes) + i: (labels(), properties()) for i in range(rng.randint(1, 4))}
    for _ in range(rng.randint(0, max_extra_edges)):
        ends = [rng.randrange(len(nodes)), rng.choice([len(nodes) - 1, rng.randrange(len(nodes))])]
        rng.shuffle(ends)
        edges.append((ends[0], rng.choice("RST"), ends[1], properties()))
    shuffled = list(nodes.items())
    rng.shuffle(shuffled)
    return make_graph(dict(shuffled), edges)
