"""A changed graph that keeps its earlier layout is still the same graph, with a grammar that derives it."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from gramsim.grammar_engine.changes.apply import apply_changes
from gramsim.grammar_engine.changes.batch import DELETE, Changes
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.compression.kept_layout import KeptLayout
from gramsim.grammar_engine.graph.plain import Graph, Ids


def graph_of(labels, edges):
    places = {node: place for place, node in enumerate(labels)}
    label_sets, types = sorted(set(labels.values())), sorted({name for _, name, _ in edges})
    ids = Ids(pa.array(list(labels), pa.int64()), ("",), np.zeros(len(labels), np.int32))
    rows = np.array([(types.index(name), places[a], places[b]) for a, name, b in edges], np.int32).reshape(-1, 3)
    own = np.array([label_sets.index(one) for one in labels.values()], np.int32)
    return Graph(tuple(label_sets), own, ids, tuple(types), *rows.T.copy())


def content(graph):
    ids = graph.ids.values.to_pylist()
    edges = zip(graph.source, graph.edge_type, graph.target, strict=True)
    labels = {node: graph.label_sets[number] for node, number in zip(ids, graph.node_label_set, strict=True)}
    return labels, Counter((ids[a], graph.edge_types[name], ids[b]) for a, name, b in edges)


def chains(rules):
    labels = {node: ("BDF"[node % 3],) for node in range(300)} | dict.fromkeys(range(300, 310), ("D",))
    edges = [(node, "MS"[node % 3], node + 1) for node in range(300) if node % 3 < 2]
    return compress(graph_of(labels, edges), rules=rules)


@pytest.mark.parametrize("rules", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_additions(rules, seed):
    random, earlier = np.random.default_rng(seed), chains(rules)
    assert bool(earlier.grammar.rule_count) == rules
    labels = dict.fromkeys(range(310), ()) | {node: (str(random.choice(list("ABDEG"))),) for node in range(310, 330)}
    edges = [(int(a), str(random.choice(list("AMPS"))), int(b)) for a, b in random.integers(330, size=(25, 2))]
    changed = apply_changes(earlier.expand(), Changes.of(graph_of(labels, edges))).graph
    later = compress(changed, layout=KeptLayout.of(earlier, changed, has_removals=False))
    assert content(later.expand()) == content(changed)
    assert later.grammar.rule_count == earlier.grammar.rule_count
    assert len(later.runs) <= len(earlier.runs) + len(edges)
    later.grammar.validate(later.node_count, len(later.label_sets), len(later.edge_types))
    for edge_type in range(len(later.edge_types)):
        later.start_edges(edge_type)  # raises unless each instance of a rule has its edges


@pytest.mark.parametrize("rules", [True, False])
@pytest.mark.parametrize("deletes", [True, False])
def test_only_a_layout_without_rules_outlives_a_deletion_or_a_new_label(rules, deletes):
    earlier, named = chains(rules), graph_of({4: ("X",)}, [])
    changed = apply_changes(earlier.expand(), Changes.of(named, DELETE) if deletes else Changes.of(named)).graph
    layout = KeptLayout.of(earlier, changed, has_removals=deletes)
    assert (layout is None) == rules
    assert content(compress(changed, layout=layout).expand()) == content(changed)
