"""The bulk join equals a naive enumeration on small graphs, and the search on those that fill its vectors."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext, Trace
from gramsim.grammar_engine.base.errors import QueryTimeoutError
from gramsim.grammar_engine.base.switches import forbidden
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.pattern import Comparison, Edge, Pairs, Pattern
from gramsim.grammar_engine.search.match import count_matches, exact_sets, find_rows
from tests.grammar_engine.oracles import TooMuchWork, naive_matches, random_pattern
from tests.grammar_engine.search.test_match import check, forked_tree
from tests.support.bulk import as_if_large, skewed_graph
from tests.support.graphs import random_graph

JOIN = "gramsim.grammar_engine.search.bulk.join"


@given(st.integers(0, 2**32))
def test_bulk_join_equals_naive_enumeration(seed):
    graph, rng = compress(random_graph(seed, max_copies=3), plain=seed % 4 == 0), random.Random(seed)
    plain = graph.expand()
    for number in range(4 if graph.node_count else 0):
        pattern = forked_tree(graph, rng) if number % 4 == 0 else random_pattern(graph, f"{seed} {number}")
        try:
            matches = naive_matches(plain, pattern, budget=2000)
        except TooMuchWork:
            continue
        with as_if_large() as patch:
            patch.setattr(f"{JOIN}._NARROW", rng.choice([1, 10**9]))
            check(graph, pattern, matches, rng)


@pytest.fixture(scope="module")
def skewed():
    return compress(skewed_graph(0))


def connected_pattern(graph, rng):
    """A tree with some more edges, over candidates that are often all nodes."""

    def edge(one, other, scope):
        types = tuple(sorted(rng.sample(range(len(graph.edge_types)), rng.choice([1, 1, 1, 2]))))
        allowed = some(graph.edge_count, 0.7) if rng.random() < 0.2 else None
        return Edge(*rng.sample([one, other], 2), types, rng.random() < 0.8, scope=scope, allowed=allowed)

    def some(size, share):
        return Bitset.of_mask(np.random.default_rng(rng.getrandbits(32)).random(size) < share)

    def keys(left, right):
        return left.astype(np.int64) % 7 - 1, right.astype(np.int64) % 5 - 1

    count = rng.choice([2, 3, 3])
    pairs = [rng.sample(range(count), 2) for _ in range(4)]
    edges = [edge(rng.randrange(variable), variable, 0) for variable in range(1, count)]
    edges += [edge(*pair, 0) for pair in pairs[: rng.choice([0, 1, 1, 2])]]
    edges += [edge(*pairs[1], None)._replace(hops=(1, 1))] * (rng.random() < 0.2)
    listed = np.random.default_rng(count).integers(-1, 60, (2, 3000)) ** 2 % (graph.node_count + 9) - 1
    edges += [Pairs(*pairs[0], *listed.astype(np.int32))] * (rng.random() < 0.2)
    operator = rng.choice(["<", "<>", "=", ">="])
    comparisons = [Comparison(pairs[2][0], operator, pairs[2][1], keys)] * (rng.random() < 0.3)
    candidates = tuple(some(graph.node_count, rng.choice([1, 1, 0.6, 0.1])) for _ in range(count))
    absent = (edge(*pairs[3], None),) * (rng.random() < 0.3)
    return Pattern(tuple("abc"[:count]), candidates, tuple(edges), tuple(comparisons), absent)


def summary(graph, pattern, nodes, edges, distinct):
    """Each distinct row's hash, and how often it occurs."""
    hashes, weights = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for rows in find_rows(graph, pattern, nodes, edges, QueryContext(), distinct=distinct):
        hashed = np.zeros(rows.count, np.int64)
        for column in [*map(rows.nodes.get, nodes), *map(rows.edges.get, edges)]:
            hashed = hashed * 1_000_003 + column
        hashes.append(hashed)
        weights.append(np.ones(rows.count, np.int64) if rows.weights is None else rows.weights)
    found, places = np.unique(np.concatenate(hashes), return_inverse=True)
    return found.tobytes(), None if distinct else np.bincount(places, np.concatenate(weights)).tobytes()


@pytest.mark.parametrize("seed", range(40))
def test_bulk_join_equals_the_search_around_hubs(skewed, seed):
    rng = random.Random(seed)
    pattern = connected_pattern(skewed, rng)
    nodes = [variable for variable in range(len(pattern.names)) if rng.random() < 0.6]
    edges = [
        number for number, edge in enumerate(pattern.edges) if not getattr(edge, "hops", None) and rng.random() < 0.2
    ]

    def answers():
        sets = exact_sets(skewed, pattern, [0, 1], QueryContext())
        return sets, [summary(skewed, pattern, nodes, edges, distinct) for distinct in (False, True)]

    with forbidden("bulk_join"):
        expected = answers()
    with as_if_large() as patch:
        patch.setattr(f"{JOIN}._LEAST_WORK", 0)
        patch.setattr(f"{JOIN}._STEPS_PER_EDGE", rng.choice([3, 10**6]))  # the first gives up on some halfway
        assert answers() == expected


@pytest.mark.parametrize("by_nodes", [False, True])
@pytest.mark.parametrize("nodes", [[], [0], [1], [0, 1]])
def test_a_fork_is_counted_without_listing_its_pairs(skewed, by_nodes, nodes):
    some = Bitset.of(np.arange(0, skewed.node_count, 2), skewed.node_count)
    edges = Edge(0, 1, (0,), scope=0), Edge(2, 1, (0,), scope=0), Edge(3, 2, (1,), scope=0)
    sets = skewed.all_nodes, skewed.all_nodes, some, skewed.all_nodes
    pattern = Pattern(tuple("amby"), sets, edges, (Comparison(0, "<>", 2),) * by_nodes)
    with forbidden("bulk_join"):
        expected = summary(skewed, pattern, nodes, [], False)
    with as_if_large():
        assert summary(skewed, pattern, nodes, [], False) == expected
        assert sum(rows.count for rows in find_rows(skewed, pattern, nodes, [], QueryContext())) <= skewed.edge_count
        count_matches(skewed, pattern, context := QueryContext(trace=Trace()))
    assert [step.detail.count("then") for step in context.trace.steps if "bulk" in step.detail] == [1]


def cycle(graph, length):
    edges = tuple(Edge(i, (i + 1) % length, None, False, scope=0) for i in range(length))
    return Pattern(tuple("abcdefgh"[:length]), (graph.all_nodes,) * length, edges)


def test_only_a_large_pattern_is_joined_in_bulk(skewed):
    def is_bulk():
        context = QueryContext(trace=Trace())
        count_matches(skewed, cycle(skewed, 3), context)
        return any("bulk" in step.detail for step in context.trace.steps)

    assert not is_bulk()
    with as_if_large():
        assert is_bulk()


def test_a_timeout_stops_a_bulk_join(skewed):
    with as_if_large(), pytest.raises(QueryTimeoutError):
        count_matches(skewed, cycle(skewed, 8), QueryContext(0.2))
