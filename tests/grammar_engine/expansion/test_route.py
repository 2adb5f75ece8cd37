"""A look-up finds what a naive enumeration finds from the same start nodes, or gives up."""

import random
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.motif_graphs import graph_of
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.expansion.route import Route, budget_of, can_walk
from gramsim.grammar_engine.graph.pattern import Edge, Pattern
from tests.grammar_engine.oracles import TooMuchWork, naive_matches, random_pattern
from tests.support.graphs import random_graph


@given(st.integers(0, 2**32))
def test_a_walk_equals_naive_enumeration(seed):
    graph, rng = compress(random_graph(seed, max_copies=3), plain=seed % 4 == 0), random.Random(seed)
    plain = graph.expand()
    for number in range(20):
        pattern = random_pattern(graph, f"{seed} {number}", conditions=False)
        variables = range(len(pattern.names))
        bound = rng.sample(variables, min(rng.choice([1, 1, 2]), len(variables)))
        if not can_walk(pattern, bound):
            continue
        try:
            matches = naive_matches(plain, pattern, budget=2000)
        except TooMuchWork:
            continue
        starts = [[rng.randrange(-1, graph.node_count) for _ in bound] for _ in range(3)]
        starts += [[nodes[variable] for variable in bound] for nodes, _ in list(matches)[:2]]
        hops = [position for position, edge in enumerate(pattern.edges) if not edge.hops and rng.random() < 0.5]
        expected = Counter()
        for (nodes, edges), count in matches.items():
            for origin, start in enumerate(starts):
                if start == [nodes[variable] for variable in bound]:
                    expected[origin, *nodes, *(edges[position][0] for position in hops)] += count
        route = Route(graph, pattern, bound, list(variables), hops)
        if followed := route.follow(np.array(starts, np.int32).T.copy(), QueryContext()):
            origins, rows = followed
            columns = [origins, *rows.nodes.values(), *rows.edges.values()]
            assert Counter(zip(*(column.tolist() for column in columns), strict=True)) == expected
            assert origins.tolist() == sorted(origins.tolist())
        else:
            assert len(pattern.edges) > 2 or any(edge.hops for edge in pattern.edges)


def test_a_walk_gives_up_where_it_is_no_look_up():
    sources, targets = np.nonzero(~np.eye(40, dtype=bool))
    graph = compress(graph_of(np.zeros(40, np.int32), sources, targets))

    def follow(hops):
        pattern = Pattern(("a", "b"), (graph.all_nodes,) * 2, (Edge(0, 1, None, True, (hops, hops), 0),))
        return Route(graph, pattern, [0], [1], []).follow(np.zeros((1, 1), np.int32), QueryContext())

    assert follow(2)[1].count == 39 * 39 < budget_of(graph)
    assert follow(12) is None
