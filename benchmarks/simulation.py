"""Simulation on the grammar, against the paper's baseline and against the same engine without compression."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.compressed import CompressedGraph
from gramsim.grammar_engine.graph.pattern import Edge, Pattern
from gramsim.grammar_engine.graph.plain import Graph
from gramsim.grammar_engine.simulation.simulate import simulate
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load

from .harness import DATA, geometric_mean, markdown_table, median_seconds, save
from .hhk import Baseline
from .motif_graphs import graph_of, motif_graph
from .sampled_patterns import SHAPES, Sample, sample_patterns

DENSITIES = (1.25, 1.6, 2.0)
SIZES = (15_000, 75_000, 150_000, 300_000)
DATA_SETS = ("snb-sf0.1", "neo4j-pole", "rdf-lv2-lsp-plugins", "rdf-wordnet", "rdf-dbpedia-dbp15k")
DATA_SETS += ("rdf-brick-buildings", "rdf-lubm1")
PATTERNS_PER_SHAPE = 7
CHAIN_TARGET = 15
TARGETS = [
    ("snb-sf0.1", "against HHK", 30),
    ("generator 1.25, 300k", "against HHK", 200),
    ("generator 1.6, 300k", "against HHK", 200),
    ("generator 2, 300k", "against HHK", 200),
    ("snb-sf0.1", "against `--no-compress`", 2.5),
    ("rdf-lv2-lsp-plugins", "against `--no-compress`", 6),
    ("generator 1.25, 300k", "against `--no-compress`", 6),
    ("snb-sf0.1", "edges per run", 2.3),
    ("generator 1.25, 300k", "edges per run", 20),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the graphs whose name holds this text")
    only = parser.parse_args().only
    warnings.simplefilter("ignore")
    graphs: dict[str, Callable[[], Graph]] = {
        motif_name(density, size): partial(motif_graph, size, density) for density in DENSITIES for size in SIZES
    }
    graphs |= {name: partial(load, DATA / name, LoadOptions()) for name in DATA_SETS if (DATA / name).exists()}
    results = {name: measure(make()) for name, make in graphs.items() if only in name}
    chains = {
        order: [chain_seconds(size, order) for size in (10**5, 10**6)]
        for order in ("in order", "shuffled")
        if only in "chain"
    }
    if not only:
        save("simulation", {"graphs": results, "chains": chains})
    print(report(results, chains))


def motif_name(density: float, size: int) -> str:
    return f"generator {density:g}, {size // 1000}k"


def measure(graph: Graph) -> dict[str, Any]:
    """Geometric means over the sampled patterns, in seconds. The three engines must agree on every set."""
    compressed, plain = compress(graph), compress(graph, plain=True)
    expanded = compressed.expand()
    samples = sample_patterns(plain.expand(), PATTERNS_PER_SHAPE)
    # The baseline gets the loaded graph's own numbering of nodes, as it would without this project.
    label_number = {labels: number for number, labels in enumerate(compressed.label_sets)}
    labels = np.array([label_number.get(found, -1) for found in graph.label_sets], np.int32)[graph.node_label_set]
    types = np.array([compressed.type_numbers.get(name, -1) for name in graph.edge_types], np.int32)[graph.edge_type]
    baseline = Baseline(graph_of(labels, graph.source, graph.target, types), {e[1] for s in samples for e in s.edges})
    times: dict[str, list[float]] = {}
    for sample in samples:
        calls = {"hhk": partial(baseline.simulate, sample)}
        for semantics in ("simulation", "dual"):
            calls[semantics] = prepared(compressed, sample, semantics)
            calls[f"plain {semantics}"] = prepared(plain, sample, semantics)
        answers = {name: call() for name, call in calls.items()}
        for name, answer in answers.items():
            if name != "hhk":
                ids = (plain if name.startswith("plain") else expanded).ids
                answers[name] = [ids.values.take(nodes.indices()).sort() for nodes in answer]
        expected = [graph.ids.values.filter(nodes).sort() for nodes in answers["hhk"]]
        assert answers["simulation"] == answers["plain simulation"] == expected
        assert answers["dual"] == answers["plain dual"]
        for name, call in calls.items():
            times.setdefault(name, []).append(median_seconds(call, budget=0.015))
    return {
        "nodes": graph.node_count,
        "edges": graph.edge_count,
        "rules": compressed.grammar.rule_count,
        "runs": len(compressed.runs),
        "in shape": sum((len(sample.labels), len(sample.edges)) in SHAPES for sample in samples),
        **{name: geometric_mean(seconds) for name, seconds in times.items()},
    }


def prepared(graph: CompressedGraph, sample: Sample, semantics: Any) -> Callable[[], list[Bitset]]:
    """The call that simulates a sample, with its labels resolved as in a cached plan."""
    candidates = tuple(graph.nodes_of([label]) for label in sample.labels)
    edges = tuple(Edge(one, other, (edge_type,)) for one, edge_type, other in sample.edges)
    return partial(simulate, graph, Pattern(("",) * len(candidates), candidates, edges), semantics, QueryContext())


def chain_seconds(size: int, order: str) -> float:
    """A two-node cycle on a chain, which loses one node at each end with each step."""
    nodes = np.random.default_rng(0).permutation(size) if order == "shuffled" else np.arange(size)
    graph = compress(graph_of(np.zeros(size, np.int32), nodes[:-1], nodes[1:]))
    call = prepared(graph, Sample([0, 0], [(0, 0, 1), (1, 0, 0)]), "dual")
    assert not any(call())
    return median_seconds(call, budget=1)


def report(results: dict[str, dict[str, Any]], chains: dict[str, list[float]]) -> str:
    header = ["Graph", "Edges", "Rules", "Edges per run", "Patterns in shape", "Simulation, ms", "Against HHK"]
    header += ["Against `--no-compress`", "Dual, ms", "Dual against `--no-compress`"]
    rows = [
        [name, r["edges"], r["rules"], r["edges"] / r["runs"], r["in shape"], 1000 * r["simulation"]]
        + [r["hhk"] / r["simulation"], r["plain simulation"] / r["simulation"]]
        + [1000 * r["dual"], r["plain dual"] / r["dual"]]
        for name, r in results.items()
    ]
    growth = [[order, 1000 * short, 1000 * long, long / short, CHAIN_TARGET] for order, (short, long) in chains.items()]
    return "\n\n".join(
        [
            markdown_table(["Graph", "Measure", "Target", "Measured", "Met"], target_rows(results)),
            markdown_table(header, rows),
            markdown_table(["Chain", "100k, ms", "1M, ms", "Ratio", "At most"], growth),
        ]
    )


def target_rows(results: dict[str, dict[str, Any]]) -> list[list[Any]]:
    measures = {
        "against HHK": lambda r: r["hhk"] / r["simulation"],
        "against `--no-compress`": lambda r: r["plain simulation"] / r["simulation"],
        "edges per run": lambda r: r["edges"] / r["runs"],
    }
    rows = [
        [name, measure, target, measures[measure](results[name])]
        for name, measure, target in TARGETS
        if name in results
    ]
    if results:
        gains = (
            r[f"plain {semantics}"] / r[semantics] for r in results.values() for semantics in ("simulation", "dual")
        )
        rows.append(["the worst one, dual too", "against `--no-compress`", 1, min(gains)])
    return [[*row, "yes" if row[3] >= row[2] else "NO"] for row in rows]


if __name__ == "__main__":
    main()
