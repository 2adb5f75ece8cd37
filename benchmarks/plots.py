"""Draws saved results."""

from pathlib import Path

from matplotlib.figure import Figure

from .cypher_cases import cases
from .harness import saved
from .simulation import DENSITIES, SIZES, motif_name


def plot_simulation(path: Path) -> None:
    """Time against size for each density of the generator, as in the paper's Figure 3."""
    results, figure = saved("simulation")["graphs"], Figure(figsize=(10, 3.4), layout="constrained")
    engines = {"hhk": "Henzinger–Henzinger–Kopke", "plain simulation": "--no-compress", "simulation": "gramsim"}
    for axes, density in zip(figure.subplots(1, len(DENSITIES), sharey=True), DENSITIES, strict=True):
        for key, label in engines.items():
            times = [1000 * results[motif_name(density, size)][key] for size in SIZES]
            axes.semilogy([size / 1000 for size in SIZES], times, "o-", label=label)
        axes.set(title=f"{density:g} edges a node", xlabel="thousand nodes")
    figure.axes[0].set_ylabel("milliseconds")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def plot_cypher(path: Path) -> None:
    """Each query's time on each system, with the kinds side by side."""
    results, figure = saved("cypher_peers")["queries"], Figure(figsize=(10, 4), layout="constrained")
    kinds = {}
    for case in cases():
        kinds.setdefault(case.kind, []).append(results[case.name])
    systems = {"neo4j": "Neo4j", "ladybug": "Ladybug", "gramsim": "gramsim", "duckdb": "DuckDB"}
    panels = figure.subplots(1, len(kinds), sharey=True, width_ratios=[len(found) for found in kinds.values()])
    for axes, (kind, found) in zip(panels, kinds.items(), strict=True):
        found.sort(key=lambda result: result["neo4j"].get("seconds", 0))
        for key, label in systems.items():
            times = [1000 * result.get(key, {}).get("seconds", float("nan")) for result in found]
            axes.semilogy(times, "o", label=label, markersize=4)
        axes.set(title=kind, xticks=[])
        axes.grid(axis="y", alpha=0.3)
    panels[0].set_ylabel("milliseconds")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


PLOTS = {"simulation": plot_simulation, "cypher": plot_cypher}
