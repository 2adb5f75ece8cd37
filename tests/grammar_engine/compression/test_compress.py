"""Compression loses nothing, and its grammar derives the graph."""

import weakref
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.motif_graphs import motif_graph
from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.compression import compress as compression
from gramsim.grammar_engine.compression import digrams
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.suffixes import grammar_text, most_used_rules, suffixes_of
from tests.grammar_engine.figure2 import PaperGrammar, parse_suffix
from tests.support.graphs import describe, make_graph, random_graph

SEEDS = st.integers(0, 2**32)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(
    ("nodes", "edges"),
    [
        ({}, []),
        ({1: []}, []),
        ({1: ["A", "B"]}, [(1, "R", 1), (1, "R", 1, {"k": 1})]),
        ({1: ["A"], 2: []}, [(1, "R", 2, {"k": 1}), (1, "R", 2, {"k": "one"}), (2, "R", 1)]),
    ],
)
def test_the_smallest_graphs_come_back(nodes, edges, plain):
    graph = make_graph(nodes, edges)
    assert describe(compress(graph, plain=plain).expand()) == describe(graph)


@given(SEEDS, st.booleans())
def test_random_graphs_come_back(seed, plain):
    graph = random_graph(seed, max_copies=40, max_extra_edges=60)
    compressed = compress(graph, plain=plain)
    compressed.runs.validate(graph.node_count, len(compressed.edge_types))
    compressed.grammar.validate(graph.node_count, len(compressed.label_sets), len(compressed.edge_types))
    assert describe(compressed.expand()) == describe(graph)
    loops = {graph.edge_types[kind] for kind in graph.edge_type[graph.source == graph.target]}
    assert {compressed.edge_types[kind] for kind in compressed.runs.types_with_loops} == loops
    if plain:
        assert (compressed.grammar.rule_count, len(compressed.runs)) == (0, graph.edge_count)


@given(SEEDS)
def test_the_printed_grammar_derives_every_node_and_edge(seed):
    graph = compress(random_graph(seed, max_copies=12))
    paper, plain = PaperGrammar(grammar_text(graph)), graph.expand()
    paths = []
    for node in range(graph.node_count):
        [suffix] = suffixes_of(graph, Bitset.of(np.array([node]), graph.node_count))
        [path] = paper.paths(parse_suffix(suffix))
        paths.append(path)
    assert len(set(paths)) == graph.node_count
    edges = zip(plain.source, plain.edge_type, plain.target, strict=True)
    assert Counter(paper.derived_edges()) == Counter((paths[s], plain.edge_types[t], paths[d]) for s, t, d in edges)


def test_rules_are_kept_for_the_labels_where_they_pay():
    nodes, edges = {"hub0": ["Hub"], "hub1": ["Hub"]}, []
    for n in range(60):
        nodes |= {f"{label}{n}": [label] for label in "ABC"}
        edges += [(f"A{n}", "R", f"B{n * 7 % 60}"), (f"B{n}", "R", f"C{n * 11 % 60}")]
    for n in range(60):  # a rule here would save one edge, and cut apart the fans of four types
        nodes[f"P{n}"] = ["P"]
        edges += [(f"P{n}", kind, f"hub{n % 2}") for kind in "STUV"]
    edges += [("P0", "R", "P1"), ("P2", "R", "P3"), ("P5", "R", "P4")]
    graph = compress(make_graph(nodes, edges))
    rules = most_used_rules(graph, 10)
    assert {labels for rule in rules for labels in rule.labels} == {("A",), ("B",), ("C",)}
    assert max(rules, key=lambda rule: len(rule.labels)).edges in [
        ((0, "R", 1), (1, "R", 2)),
        ((1, "R", 2), (0, "R", 1)),
    ]


def test_without_rules_edges_still_fall_into_fans():
    graph = random_graph(3, max_copies=200, max_extra_edges=60)
    fans = compress(graph, rules=False)
    assert describe(fans.expand()) == describe(graph)
    assert fans.grammar.rule_count == 0
    assert len(compress(graph).runs) < len(fans.runs) < graph.edge_count


@pytest.mark.parametrize("seed", range(5))
def test_the_size_of_a_chunk_changes_nothing(seed, monkeypatch):
    graph = random_graph(seed, max_copies=200, max_extra_edges=100)
    whole = compress(graph)
    monkeypatch.setattr(digrams, "_CHUNK", 37)
    chunked = compress(graph)
    assert list(grammar_text(chunked)) == list(grammar_text(whole))
    assert chunked.ids.values == whole.ids.values


@pytest.mark.parametrize("plain", [False, True])
def test_edge_ids_follow_their_edges(plain):
    graph = random_graph(3, max_copies=40, max_extra_edges=60)
    back = compress(replace(graph, edge_ids=np.arange(graph.edge_count)), plain=plain).expand()
    assert sorted(back.edge_ids) == list(range(graph.edge_count))
    for end in ("source", "target"):
        assert back.ids.values.take(getattr(back, end)) == graph.ids.values.take(getattr(graph, end)[back.edge_ids])


def test_the_edges_of_a_graph_that_is_handed_over_are_freed_early(monkeypatch):
    handed, with_hubs, alive = [motif_graph(300, 1.25)], compression.with_hubs, []
    source = weakref.ref(handed[0].source)
    monkeypatch.setattr(compression, "with_hubs", lambda edges: alive.append(source() is not None) or with_hubs(edges))
    compress(handed.pop())
    assert alive == [False]


def test_the_papers_generator_compresses_well():
    graph = compress(motif_graph(30_000, 1.25))
    assert graph.edge_count / len(graph.runs) > 6
