"""A naive graph database in dictionaries, with random transactions. It reuses ids, as Neo4j does."""

import random
from dataclasses import replace
from itertools import count

import numpy as np

from gramsim.grammar_engine.changes.recorder import Recorder
from gramsim.grammar_engine.values.kinds import Date, DateTime, Duration, Point
from tests.support.graphs import describe, make_graph

PREFIX = "4:00000000-0000-0000-0000-000000000000:"
_VALUES = {
    "n": [0, 1, 2, 3],
    "x": [1, 1.0, 2.5, "a", "b", True, [1, 2]],
    "name": ["a", "ab", "b", "c", ""],
}
_LATER_VALUES = {
    "n": [0, 1, 2, 3, -7],
    "x": [*_VALUES["x"], Date(3), DateTime(5, 1, 0, "UTC"), Duration(1, 2, 3, 4), Point(7203, 1, 2), b"\0", ["a"], []],
    "name": [*_VALUES["name"], "aa", "d", "é"],
    "fresh": [1, "z"],
}


class Database:
    """`nodes` has (labels, properties) by element id, and `edges` has (source, type, target, properties) by id."""

    def __init__(self, seed, size=12):
        self.rng, self.nodes, self.edges = random.Random(seed), {}, {}
        self._labels, self._types, self._values = ["A", "A", "B", "B", "C"], "RRSST", _VALUES
        rng, log = self.rng, []
        nodes = [self._create_node(log, ["A"] if i % 2 else None) for i in range(rng.randint(0, size))]
        for name in "RS" if nodes else "":  # a fan and a chain, which the index holds as runs
            hub, spokes = rng.choice(nodes), nodes[1::2]
            shapes = [[(hub, n) for n in spokes], [(n, hub) for n in spokes], zip(spokes, spokes[1:], strict=False)]
            for source, target in rng.choice(shapes):
                self._create_edge(log, source, name, target)
        for _ in range(rng.randint(0, size) if nodes else 0):
            self._create_edge(log, rng.choice(nodes), rng.choice(self._types), rng.choice(nodes))
        self._labels, self._types, self._values = [*self._labels, "D"], self._types + "U", _LATER_VALUES

    def graph(self):
        """The present state, as a pull gives it."""
        graph = make_graph(self.nodes, self.edges.values())
        metadata = {"source": {"kind": "neo4j"}, "label_order": ["B", "D", "A", "C"]}
        return replace(graph, edge_ids=np.array(list(self.edges), np.int64), metadata=metadata)

    def transaction(self, steps=4):
        """Make some random changes. Gives the calls of a Recorder that describe them."""
        rng, log = self.rng, []
        for _ in range(rng.randint(1, steps)):
            chance, nodes, edges = rng.random(), list(self.nodes), list(self.edges)
            if chance < 0.17 or not nodes:
                self._create_node(log)
            elif chance < 0.47 or not edges:
                self._create_edge(log, rng.choice(nodes), rng.choice(self._types), rng.choice(nodes))
            elif chance < 0.7:
                node, added, values = rng.choice(nodes), set(self._some_labels()), self._some_values(0.3, None)
                removed, (labels, old) = set(self._some_labels()) - added, self.nodes[node]
                self.nodes[node] = (labels | added) - removed, old | values
                log.append(("update_node", node, added, removed, values))
            elif chance < 0.8:
                edge, values = rng.choice(edges), self._some_values(0.5, None)
                self.edges[edge] = (*self.edges[edge][:3], self.edges[edge][3] | values)
                log.append(("update_edge", edge, values))
            elif chance < 0.92:
                del self.edges[edge := rng.choice(edges)]
                log.append(("delete_edge", edge))
            else:
                del self.nodes[node := rng.choice(nodes)]
                for edge in [edge for edge in edges if node in self.edges[edge][:3]]:
                    del self.edges[edge]
                    log += [("delete_edge", edge)] * rng.randint(0, 1)  # a node takes its edges along anyway
                log.append(("delete_node", node))
        return log

    def _create_node(self, log, labels=None):
        node = next(name for number in count() if (name := f"{PREFIX}{number}") not in self.nodes)
        self.nodes[node] = set(labels or self._some_labels()), self._some_values(0.8) | {"id": int(node[len(PREFIX) :])}
        log.append(("create_node", node, *self.nodes[node]))
        return node

    def _create_edge(self, log, source, name, target):
        edge = next(number for number in count() if number not in self.edges)
        self.edges[edge] = source, name, target, self._some_values(0.6) | {"id": edge}
        log.append(("create_edge", edge, name, source, target, self.edges[edge][3]))

    def _some_labels(self):
        return self.rng.sample(self._labels, self.rng.choice([0, 1, 1, 1, 2]))

    def _some_values(self, chance, *others):
        rng = self.rng
        return {key: rng.choice([*values, *others]) for key, values in self._values.items() if rng.random() < chance}


def batch_of(*transactions):
    recorder = Recorder()
    for method, *arguments in (call for calls in transactions for call in calls):
        getattr(recorder, method)(*arguments)
    return recorder.finish()


def state_of(graph):
    """`describe`, and the type and ends of each edge id."""
    ids = graph.ids.values.to_pylist()
    ends = zip(graph.edge_ids.tolist(), graph.source, graph.edge_type, graph.target, strict=True)
    return describe(graph), sorted((edge, ids[s], graph.edge_types[t], ids[d]) for edge, s, t, d in ends)
