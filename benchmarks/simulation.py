"""Simulation on the grammar, against the paper's baseline and against the same engine with less compression."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.compression.compress import compress
from gramsim.grammar_engine.graph.compressed import CompressedGraph
from gramsim.grammar_engine.graph.pattern import Edge, Pattern
from gramsim.grammar_engine.graph.plain import Graph
from gramsim.grammar_engine.simulation.simulate import simulate
from gramsim.grammar_engine.store.grammar_tables import encode_structure
from gramsim.grammar_engine.store.write import write_store
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.load import load

from .data_sets import data_folder
from .harness import DATA, DETAILS, geometric_mean, markdown_table, median_seconds, save
from .hhk import Baseline
from .motif_graphs import graph_of, motif_graph
from .sampled_patterns import SHAPES, Sample, sample_patterns

DENSITIES = (1.25, 1.6, 2.0)
SIZES = (15_000, 75_000, 150_000, 300_000)
DATA_SETS = ("snb-sf0.1", "neo4j-pole", "rdf-lv2-lsp-plugins", "rdf-wordnet", "rdf-dbpedia-dbp15k")
DATA_SETS += ("rdf-brick-buildings", "rdf-lubm1")
ACCESS = "access-3000000"
PATTERNS_PER_SHAPE = 7
FORMS = {"plain": {"plain": True}, "fans": {"rules": False}, "grammar": {}}
"""Plain edges, which is `--no-compress`; nodes reordered so that edges fall into fans; and that with rules."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the graphs whose name holds this text")
    only = parser.parse_args().only
    warnings.simplefilter("ignore")
    graphs: dict[str, Callable[[], Graph]] = {
        motif_name(density, size): partial(motif_graph, size, density) for density in DENSITIES for size in SIZES
    }
    graphs |= {name: partial(load, DATA / name, LoadOptions()) for name in DATA_SETS if (DATA / name).exists()}
    graphs[ACCESS] = lambda: load(data_folder(ACCESS), LoadOptions())
    results = {name: measure(make()) for name, make in graphs.items() if only in name}
    chains = {
        order: [chain_seconds(size, order) for size in (10**5, 10**6)]
        for order in ("in order", "shuffled")
        if only in "chain"
    }
    if not only:
        save("simulation", {"graphs": results, "chains": chains})
    print(report(results, chains))
    if absent := [name for name in DATA_SETS if name not in graphs]:
        print(f"\nLeft out, since GRAMSIM_DATA does not hold them: {', '.join(absent)}.")


def motif_name(density: float, size: int) -> str:
    return f"generator {density:g}, {size // 1000}k"


def measure(graph: Graph) -> dict[str, Any]:
    """Sizes in bytes, and geometric means over the sampled patterns in seconds. All engines must agree on every set."""
    forms = {form: compress(graph, **options) for form, options in FORMS.items()}
    compressed, samples = forms["grammar"], sample_patterns(forms["plain"].expand(), PATTERNS_PER_SHAPE)
    # The baseline gets the loaded graph's own numbering of nodes, as it would without this project.
    label_number = {labels: number for number, labels in enumerate(compressed.label_sets)}
    labels = np.array([label_number.get(found, -1) for found in graph.label_sets], np.int32)[graph.node_label_set]
    types = np.array([compressed.type_numbers.get(name, -1) for name in graph.edge_types], np.int32)[graph.edge_type]
    baseline = Baseline(graph_of(labels, graph.source, graph.target, types), {e[1] for s in samples for e in s.edges})
    times: dict[str, list[float]] = {}
    for sample in samples:
        calls = {"hhk": partial(baseline.simulate, sample)}
        expected = {"simulation": [graph.ids.values.filter(nodes).sort() for nodes in calls["hhk"]()]}
        for semantics, (form, held) in product(("simulation", "dual"), forms.items()):
            call = calls[f"{form} {semantics}"] = prepared(held, sample, semantics)
            answer = [held.ids.values.take(nodes.indices()).sort() for nodes in call()]
            assert answer == expected.setdefault(semantics, answer)
        for name, call in calls.items():
            times.setdefault(name, []).append(median_seconds(call, budget=0.015))
    means = {name: geometric_mean(seconds) for name, seconds in times.items()}
    return {
        "nodes": graph.node_count,
        "edges": graph.edge_count,
        "rules": compressed.grammar.rule_count,
        "in shape": sum((len(sample.labels), len(sample.edges)) in SHAPES for sample in samples),
        "simulation": means["grammar simulation"],
        **means,
        **{f"{form} {name}": size for form, held in forms.items() for name, size in sizes_of(held).items()},
    }


def sizes_of(graph: CompressedGraph) -> dict[str, int]:
    """`structure` is the store without ids and properties, and `index` what queries read to follow edges."""
    with TemporaryDirectory() as folder:
        write_store(graph, folder)
        store = sum(file.stat().st_size for file in Path(folder).glob("*.parquet"))
    structure = sum(file.data.size for file in encode_structure(graph))

    return {"runs": len(graph.runs), "store": store, "structure": structure, "index": graph.index.nbytes}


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
    def by_form(title: str, key: str, scale: Callable[[dict[str, Any]], float], names: Iterable[str]) -> str:
        rows = [[name, *(results[name][f"{form} {key}"] * scale(results[name]) for form in FORMS)] for name in names]
        return markdown_table([title, "Plain edges", "Reordering and fans", "Whole grammar"], rows)

    def per_edge(result: dict[str, Any]) -> float:
        return float(1 / result["edges"])

    shown = [name for name in results if not name.startswith("generator") or name.endswith(f"{SIZES[-1] // 1000}k")]
    header = ["Graph", "Edges", "Rules", "Edges per run", "Patterns in shape", "Simulation, ms", "Against HHK"]
    header += ["Against `--no-compress`", "Dual against `--no-compress`"]
    rows = [
        [name, r["edges"], r["rules"], r["edges"] / r["grammar runs"], r["in shape"], 1000 * r["simulation"]]
        + [r["hhk"] / r["simulation"], r["plain simulation"] / r["simulation"], r["plain dual"] / r["grammar dual"]]
        for name, r in results.items()
    ]
    growth = [[order, 1000 * short, 1000 * long, long / short] for order, (short, long) in chains.items()]
    tables = [
        markdown_table([header[0], header[1], *header[6:]], ([r[0], r[1], *r[6:]] for r in rows if r[0] in shown)),
        DETAILS,
        by_form("Structure on disk, bytes an edge", "structure", per_edge, shown),
        by_form("Index in memory, bytes an edge", "index", per_edge, shown),
        by_form("Dual simulation, ms", "dual", lambda _: 1000, shown),
        markdown_table(header, rows),
        by_form("Runs", "runs", lambda _: 1, results),
        by_form("Store with ids and properties, MB", "store", lambda _: 1e-6, results),
        by_form("Simulation, ms", "simulation", lambda _: 1000, results),
        markdown_table(["Chain", "100k, ms", "1M, ms", "Ratio"], growth),
    ]
    return "\n\n".join(tables)


if __name__ == "__main__":
    main()
