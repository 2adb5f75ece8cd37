"""Draws saved results."""

import statistics
import textwrap
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from .cypher_report import KINDS, SYSTEMS
from .harness import saved


def plot_simulation(path: Path) -> None:
    """Time against size for each density of the generator, as in the paper's Figure 3."""
    from .simulation import DENSITIES, SIZES, motif_name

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


def plot_cypher(suite: str, path: Path) -> None:
    """Each query's time on each system, with the kinds side by side."""
    results, figure = saved(f"cypher-{suite}"), Figure(figsize=(10, 4), layout="constrained")
    times = {
        name: {system: 1000 * statistics.median(one["times"]) for system, one in found.items() if one["times"]}
        for name, found in results["queries"].items()
    }
    kinds = {kind: found for kind in KINDS if (found := [times[n] for n in times if results["kinds"][n] == kind])}
    systems = [name for name in SYSTEMS if name != "plain" and any(name in found for found in times.values())]
    widths = [max(len(found), len(times) / 9) for found in kinds.values()]
    (panels,) = figure.subplots(1, len(kinds), sharey=True, squeeze=False, width_ratios=widths)
    for axes, (kind, found) in zip(panels, kinds.items(), strict=True):
        found.sort(key=lambda one: one.get("neo4j", 0))
        for name in systems:
            style = {"label": SYSTEMS[name], "markersize": 4, "color": f"C{list(SYSTEMS).index(name)}"}
            axes.semilogy([one.get(name, float("nan")) for one in found], "o", **style)
        axes.set_title(textwrap.fill(KINDS[kind], 16), fontsize=9)
        axes.set(xticks=[], xlim=(-1, len(found)))
        axes.grid(axis="y", alpha=0.3)
    panels[0].set_ylabel("milliseconds")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


PLOTS = {
    "simulation": plot_simulation,
    "cypher": partial(plot_cypher, "own"),
    "published": partial(plot_cypher, "published"),
}
