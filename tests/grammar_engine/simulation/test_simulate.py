"""The kernels equal a naive fixpoint and the paper's own algorithm."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.pattern import Edge, Pattern
from gramsim.grammar_engine.graph.suffixes import grammar_text, suffixes_of
from gramsim.grammar_engine.search.match import exact_sets
from gramsim.grammar_engine.simulation import simulate as simulation
from gramsim.grammar_engine.simulation.links import links_between
from gramsim.grammar_engine.simulation.simulate import simulate
from gramsim.grammar_engine.simulation.steps import image
from tests.grammar_engine.figure2 import PaperGrammar, parse_suffix
from tests.grammar_engine.oracles import hops_of, members, naive_simulation, random_pattern
from tests.support.graphs import make_graph, random_graph

SEEDS = st.integers(0, 2**32)
FIGURE_1 = make_graph(
    {number: [label] for number, label in enumerate("cdcdbcdcd", 1)},
    [(one, "E", other) for one, other in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (7, 8), (8, 9), (7, 6)]],
)


def ids_of(graph, nodes):
    return sorted(graph.ids.values.take(nodes.indices()).to_pylist())


def test_figure_1_gives_the_papers_grammar():
    lines = list(grammar_text(compress(FIGURE_1)))
    assert lines[:6] == [
        "N1 => 1:c 2:d",
        "N2 => 1:N1 2:N1",
        "S => 1:b 2:N2 3:N2",
        "EDGES",
        "(N1/1:c, N1/2:d) E",
        "(N2/1:N1/2:d, N2/2:N1/1:c) E",
    ]
    assert len(lines[6:]) == 3


def test_figure_1_gives_the_papers_answer():
    graph = compress(FIGURE_1)
    c, d = (graph.nodes_of(graph.label_sets_with[label]) for label in "cd")
    found = simulate(
        graph, Pattern(("c", "d"), (c, d), (Edge(0, 1, None), Edge(1, 0, None))), "simulation", QueryContext()
    )
    assert [ids_of(graph, nodes) for nodes in found] == [["6"], ["7"]]
    assert suffixes_of(graph, d & image(graph, Edge(0, 1, None), c, backward=True)) == ["N2/1:N1/2:d"]
    assert suffixes_of(graph, d) == ["d"]


def assert_equals_naive_fixpoint(graph, pattern):
    for semantics in ("simulation", "dual"):
        found = simulate(graph, pattern, semantics, QueryContext())
        assert [members(nodes) for nodes in found] == naive_simulation(graph.expand(), pattern, semantics == "dual")


@given(SEEDS)
def test_kernels_equal_the_naive_fixpoint(seed):
    graph = compress(random_graph(seed), plain=seed % 4 == 0)
    for number in range(5):
        assert_equals_naive_fixpoint(graph, random_pattern(graph, f"{seed} {number}", conditions=False))


@given(SEEDS, st.sampled_from([0, 1, 100]))
def test_finishing_node_by_node_gives_the_same_sets(seed, looks):
    graph = compress(random_graph(seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation, "_STEPS_PER_ARC", 1)
        patch.setattr(simulation, "_LOOKS_PER_NODE", looks)
        for number in range(5):
            assert_equals_naive_fixpoint(graph, random_pattern(graph, f"{seed} {number}", conditions=False))


@given(SEEDS)
def test_runs_that_cross_words_and_sparse_sets(seed):
    rng = random.Random(seed)
    graph = compress(random_graph(seed, max_copies=200, max_extra_edges=rng.choice([10, 900])), plain=seed % 8 == 0)
    pattern = random_pattern(graph, seed, conditions=False)
    pattern = pattern._replace(edges=tuple(e._replace(hops=None) for e in pattern.edges if isinstance(e, Edge)))
    assert_equals_naive_fixpoint(graph, pattern)
    for edge in pattern.edges:
        ends = [Bitset.of(np.array(rng.choices(range(graph.node_count), k=k)), graph.node_count) for k in (4, 900)]
        rng.shuffle(ends)
        sources, targets, hops = members(ends[0]), members(ends[1]), hops_of(graph.expand(), edge)
        links = links_between(graph, edge, *ends)
        found = zip(ends[0].indices()[links.sources], ends[1].indices()[links.targets], links.edges, strict=True)
        assert sorted(found) == sorted(hop for hop in hops if hop[0] in sources and hop[1] in targets)
        reached = sources
        while (more := reached | {other for one, other, _ in hops if one in reached}) != reached:
            reached = more
        assert members(image(graph, edge._replace(hops=(0, None)), ends[0])) == reached


@given(SEEDS)
def test_kernels_equal_figure_2(seed):
    rng, graph = random.Random(seed), compress(random_graph(seed))
    paper = PaperGrammar(grammar_text(graph))
    terminals, count = ["&".join(labels) or "_" for labels in graph.label_sets], rng.randint(1, 4)
    labels = [rng.sample(range(len(terminals)), rng.randint(1, len(terminals))) for _ in range(count)]
    edges = [(rng.randrange(count), rng.choice(graph.edge_types), rng.randrange(count)) for _ in graph.edge_types]
    pattern = Pattern(
        tuple("abcd"[:count]),
        tuple(map(graph.nodes_of, labels)),
        tuple(Edge(one, other, (graph.type_numbers[kind],)) for one, kind, other in edges),
    )
    for semantics in ("simulation", "dual"):
        expected = paper.simulate([[terminals[n] for n in numbers] for numbers in labels], edges, semantics == "dual")
        for nodes, suffixes in zip(simulate(graph, pattern, semantics, QueryContext()), expected, strict=True):
            named = [parse_suffix(text) for text in suffixes_of(graph, nodes)]
            paths = [path for suffix in named for path in paper.paths(suffix)]
            assert sorted(paths) == sorted({path for suffix in suffixes for path in paper.paths(suffix)})
            assert len(paths) == len(nodes)
            assert len(named) <= len(suffixes)


def test_a_cycle_on_a_long_chain_leaves_only_the_real_cycle():
    count = 3000
    edges = [(n, "R", n + 1) for n in range(count - 1)] + [("x", "R", "y"), ("y", "R", "x")]
    graph = compress(make_graph({n: [] for n in [*range(count), "x", "y"]}, edges))
    pattern = Pattern(("a", "b"), (graph.all_nodes,) * 2, (Edge(0, 1, None), Edge(1, 0, None)))
    assert [ids_of(graph, nodes) for nodes in simulate(graph, pattern, "dual", QueryContext())] == [["x", "y"]] * 2


def test_reachability_through_a_hub_larger_than_the_queue():
    count = 70_000
    edges = [("start", "R", "hub"), (count - 1, "R", "end"), *(("hub", "R", n) for n in range(count))]
    graph = compress(make_graph({"start": ["Start"], "hub": [], "end": []} | {n: [] for n in range(count)}, edges))
    start = graph.nodes_of(graph.label_sets_with["Start"])
    assert len(image(graph, Edge(0, 1, None, hops=(0, 2)), start)) == count + 2
    assert len(image(graph, Edge(0, 1, None, hops=(0, None)), start)) == count + 3


def test_the_empty_graph_has_no_match():
    graph = compress(make_graph({}))
    pattern = Pattern(("a", "b"), (graph.all_nodes,) * 2, (Edge(0, 1, None),))
    assert not any(simulate(graph, pattern, "dual", QueryContext()) + exact_sets(graph, pattern, [0], QueryContext()))
