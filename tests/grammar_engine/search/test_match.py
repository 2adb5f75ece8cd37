"""The exact search equals a naive enumeration."""

import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.motif_graphs import graph_of
from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext, Trace
from gramsim.grammar_engine.base.errors import QueryError, QueryTimeoutError
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.pattern import Comparison, Edge, Pattern
from gramsim.grammar_engine.search.match import count_matches, exact_sets, find_rows, has_match
from gramsim.grammar_engine.search.search_reasons import dual_is_exact
from gramsim.grammar_engine.simulation.simulate import simulate
from tests.grammar_engine.oracles import TooMuchWork, members, naive_matches, random_pattern
from tests.support.graphs import make_graph, random_graph


def bag_of(batches, nodes, edges):
    bag = Counter()
    for rows in batches:
        for i in range(rows.count):
            trails = {n: t.edges[t.offsets[i] : t.offsets[i + 1]] for n, t in rows.trails.items()}
            bound = tuple(tuple(trails[n].tolist()) if n in trails else (int(rows.edges[n][i]),) for n in edges)
            bag[tuple(int(rows.nodes[v][i]) for v in nodes), bound] += 1 if rows.weights is None else rows.weights[i]
    return bag


def check_sets(graph, pattern, matches):
    variables = range(len(pattern.names))
    expected = [{nodes[variable] for nodes, _ in matches} for variable in variables]
    assert [members(found) for found in exact_sets(graph, pattern, variables, QueryContext())] == expected
    for variable in variables:
        assert members(exact_sets(graph, pattern, [variable], QueryContext(trace=Trace()))[0]) == expected[variable]
    if dual_is_exact(graph, pattern):
        assert [members(found) for found in simulate(graph, pattern, "dual", QueryContext())] == expected


def check(graph, pattern, matches, rng):
    check_sets(graph, pattern, matches)
    variables = range(len(pattern.names))
    assert count_matches(graph, pattern, QueryContext()) == matches.total()
    assert has_match(graph, pattern, QueryContext()) == bool(matches)

    bindable = [n for n, e in enumerate(pattern.edges) if not getattr(e, "hops", None) or e.scope is not None]
    for _ in range(3):
        nodes, edges = [v for v in variables if rng.random() < 0.5], [n for n in bindable if rng.random() < 0.25]
        projected = Counter()
        for (all_nodes, all_edges), count in matches.items():
            projected[tuple(all_nodes[v] for v in nodes), tuple(all_edges[n] for n in edges)] += count
        limit = rng.choice([None, 1])
        assert bag_of(find_rows(graph, pattern, nodes, edges, QueryContext(), limit=limit), nodes, edges) == projected
        distinct = find_rows(graph, pattern, nodes, edges, QueryContext(), distinct=True, limit=limit)
        assert bag_of(distinct, nodes, edges).keys() == projected.keys()


@given(st.integers(0, 2**32))
def test_search_equals_naive_enumeration(seed):
    graph = compress(random_graph(seed, max_copies=3), plain=seed % 4 == 0)
    plain = graph.expand()
    for number in range(10):
        pattern = random_pattern(graph, f"{seed} {number}")
        try:
            matches = naive_matches(plain, pattern, budget=5000)
        except TooMuchWork:
            continue
        with pytest.MonkeyPatch.context() as patch:
            if number % 3 == 0:  # as a large search would be: shared, sliced, and weighed from every start
                patch.setattr("gramsim.grammar_engine.search.run._WORTH_SHARING", 0)
                patch.setattr("gramsim.grammar_engine.search.order._WORTH_PLANNING", 0)
                patch.setattr("gramsim.grammar_engine.search.order._WORTH_BRANCHING", 0)
                patch.setattr("gramsim.grammar_engine.search.shortcuts._FIRST_SLICE", 1)
                patch.setattr("gramsim.grammar_engine.search.shortcuts._SLICE_GROWTH", 2)
                patch.setattr("gramsim.grammar_engine.simulation.steps._FEW_NODES", 0)
            check(graph, pattern, matches, random.Random(seed))


def forked_tree(graph, rng):
    """A tree whose edges are mostly alike, so that neighbouring ones could bind one relationship."""
    count, directed = rng.randint(3, 5), rng.random() < 0.7
    kinds = [(number,) for number in range(len(graph.edge_types))] + [None]
    kinds, scope = [rng.choice(kinds) for _ in range(rng.randint(1, 2))], rng.choice([0, 0, 0, None])
    ends = [rng.sample([rng.randrange(variable), variable], 2) for variable in range(1, count)]
    edges = tuple(Edge(*pair, rng.choice(kinds), directed, scope=scope) for pair in ends)
    shares = [rng.choice([0.3, 0.7, 1]) for _ in range(count)]
    candidates = [Bitset.of_mask(np.array([rng.random() < s for _ in range(graph.node_count)])) for s in shares]
    pairs = [rng.sample(range(count), 2) for _ in range(rng.choice([0, 0, 1, 2]))]
    return Pattern(tuple("abcde"[:count]), tuple(candidates), edges, tuple(Comparison(a, "<>", b) for a, b in pairs))


@given(st.integers(0, 2**32))
def test_forks_equal_naive_enumeration(seed):
    graph, rng = compress(random_graph(seed, max_copies=3)), random.Random(seed)
    plain = graph.expand()
    for _ in range(20 if graph.node_count else 0):
        pattern = forked_tree(graph, rng)
        try:
            matches = naive_matches(plain, pattern, budget=5000)
        except TooMuchWork:
            continue
        check_sets(graph, pattern, matches)


@given(st.integers(0, 2**32))
def test_trails_in_sparse_graphs_equal_naive_enumeration(seed):
    """Few cycles, or none that is directed, so that it matters whether a walk can come back."""
    rng, count = random.Random(seed), 14
    pairs = [(rng.randrange(count), rng.randrange(count)) for _ in range(rng.randint(8, 18))]
    pairs = [sorted(pair) for pair in pairs if pair[0] != pair[1]] if seed % 2 else pairs
    graph = compress(make_graph({n: [] for n in range(count)}, [(a, rng.choice("RRRS"), b) for a, b in pairs]))
    plain = graph.expand()
    for _ in range(20):
        directed, size = rng.random() < 0.3, rng.choice([2, 2, 3])
        lengths = [(1, most) for most in (1, 2, 3, 4, 5, 6, None)] + [(2, 3), (3, None), (0, 2)] * 2 * directed
        edges = [
            Edge(v - 1, v, rng.choice([None, (0,)]), directed, rng.choice(lengths), rng.randrange(2))
            for v in range(1, size)
        ]
        sets = [Bitset.of(np.array(rng.sample(range(count), rng.choice([1, 2, 4, count]))), count) for _ in range(size)]
        pattern = Pattern(tuple("abc"[:size]), tuple(sets), tuple(edges))
        with suppress(TooMuchWork):
            check_sets(graph, pattern, naive_matches(plain, pattern, budget=5000))


@pytest.mark.parametrize(
    ("edges", "reached"),
    [
        ([Edge(0, 1, None, False, (1, 3), 0)], "bcd"),
        ([Edge(0, 1, None, False, (1, 4), 0)], "abcd"),
        ([Edge(0, 1, None, True, (2, None), 0)], "cd"),
        ([Edge(0, 1, None, True, (1, None), 0), Edge(1, 2, None, True, None, 0)], "bc"),
    ],
)
def test_a_way_back_and_a_walk_in_a_hierarchy_need_no_search(edges, reached):
    graph = compress(make_graph({n: [n] for n in "abcd"}, [tuple(edge) for edge in ("aRb", "bRc", "cRd", "aRd")]))
    pattern = chain_of(graph, *edges)
    pattern = pattern._replace(candidates=(graph.nodes_of(graph.label_sets_with["a"]), *pattern.candidates[1:]))
    context = QueryContext(trace=Trace())
    found = exact_sets(graph, pattern, [0, 1], context)[1]
    assert sorted(graph.ids.values.take(found.indices()).to_pylist()) == list(reached)
    assert not context.trace.search_reasons


@pytest.mark.parametrize(
    ("comparisons", "ends", "centres"),
    [((), "abc", "mn"), ((Comparison(0, "<>", 2),), "ab", "m")],
    ids=["edges", "nodes"],
)
def test_a_fork_needs_no_search(comparisons, ends, centres):
    edges = [(pair[0], "R", pair[1]) for pair in ("am", "bm", "cn", "cn", "do")]
    graph = compress(make_graph({name: [] for name in "abcdmno"}, edges))
    pattern = chain_of(graph, Edge(0, 1, None, scope=0), Edge(2, 1, None, scope=0))._replace(comparisons=comparisons)
    for variable, expected in enumerate([ends, centres, ends]):
        context = QueryContext(trace=Trace())
        [found] = exact_sets(graph, pattern, [variable], context)
        assert sorted(graph.ids.values.take(found.indices()).to_pylist()) == list(expected)
        assert not context.trace.search_reasons


@pytest.fixture(scope="module")
def clique():
    return compress(
        make_graph({n: [] for n in range(30)}, [(a, "R", b) for a in range(30) for b in range(30) if a != b])
    )


def chain_of(graph, *edges):
    return Pattern(tuple(map(str, range(len(edges) + 1))), (graph.all_nodes,) * (len(edges) + 1), edges)


@pytest.mark.parametrize("hops", [(0, 15), (1, None), (3, 15)])
@pytest.mark.parametrize("directed", [True, False])
def test_distinct_end_points_come_from_reachability(clique, hops, directed):
    pattern = chain_of(clique, Edge(0, 1, None, directed, hops, 0))
    assert len(bag_of(find_rows(clique, pattern, [0, 1], [], QueryContext(20), distinct=True), [0, 1], [])) == 900


def test_two_long_edges_that_may_clash_need_no_listing_of_trails(clique):
    pattern = chain_of(clique, Edge(0, 1, None, True, (1, 15), 0), Edge(1, 2, None, True, (1, None), 0))
    assert [len(found) for found in exact_sets(clique, pattern, [0, 1, 2], QueryContext(20))] == [30, 30, 30]


def test_a_running_search_is_stopped_by_its_deadline(clique):
    with pytest.raises(QueryTimeoutError):
        count_matches(clique, chain_of(clique, Edge(0, 1, None, True, (1, None), 0)), QueryContext(0.05))


def test_counts_build_no_rows_and_never_wrap(clique):
    assert (
        count_matches(clique, chain_of(clique, *(Edge(i, i + 1, None) for i in range(9))), QueryContext()) == 30 * 29**9
    )
    with pytest.raises(QueryError, match="too many to count"):
        count_matches(clique, chain_of(clique, *(Edge(i, i + 1, None) for i in range(20))), QueryContext())


@pytest.mark.parametrize(("types", "count"), [(None, 4), ((0,), 3), ((0, 1), 4), ((), 0)])
def test_all_edges_of_some_types_are_counted_from_their_offsets(types, count):
    graph = compress(make_graph({n: [] for n in "ab"}, [tuple(edge) for edge in ("aRb", "aRb", "aRa", "bSa")]))
    context = QueryContext(trace=Trace())
    assert count_matches(graph, chain_of(graph, Edge(0, 1, types, scope=0)), context) == count
    assert not context.trace.variables


def test_rows_stream_in_batches(clique):
    pattern = chain_of(clique, *(Edge(i, i + 1, None, scope=0) for i in range(12)))
    assert next(find_rows(clique, pattern, range(13), [], QueryContext(), limit=5)).count == 5


def test_a_hub_costs_only_the_links_that_a_witness_visits():
    count = 100_000
    graph = compress(graph_of(np.zeros(count + 1, np.int32), np.zeros(count), np.arange(1, count + 1)))
    pattern = chain_of(graph, Edge(1, 0, None, scope=0), Edge(1, 2, None, scope=0))
    batches = [rows.count for rows in find_rows(graph, pattern, [0, 1], [], QueryContext(), distinct=True)]
    assert sum(batches) == count and len(batches) <= 16


def test_a_limit_looks_at_a_slice_of_the_graph_first():
    count = 100_000
    graph = compress(graph_of(np.zeros(count + 1, np.int32), np.arange(count), np.arange(1, count + 1)))
    context = QueryContext(trace=Trace())
    batches = find_rows(graph, chain_of(graph, Edge(0, 1, None)), [0, 1], [], context, limit=10)
    first = next(batches).count
    assert max(variable.after for variable in context.trace.variables) < count / 100
    assert first + sum(rows.count for rows in batches) == count


def test_one_trail_may_be_longer_than_a_batch():
    graph = compress(make_graph({n: ["First"] * (n == 0) for n in range(5001)}, [(n, "R", n + 1) for n in range(5000)]))
    first = graph.nodes_of(graph.label_sets_with["First"])
    last = Bitset.of(np.array([graph.ids.values.to_pylist().index("5000")]), 5001)
    [rows] = find_rows(
        graph, Pattern(("a", "b"), (first, last), (Edge(0, 1, None, True, (1, None), 0),)), [], [0], QueryContext()
    )
    assert sorted(rows.trails[0].edges.tolist()) == list(range(5000))
