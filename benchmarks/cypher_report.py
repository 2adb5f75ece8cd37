"""The Cypher benchmark's results against their targets, with every loss."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from benchmarks.cypher_cases import SNB, Case
from benchmarks.harness import geometric_mean, markdown_table

SYSTEMS = {
    "gramsim": "gramsim",
    "plain": "--no-compress",
    "neo4j": "Neo4j",
    "rewritten": "Neo4j, rewritten",
    "ladybug": "Ladybug",
    "duckdb": "DuckDB",
}
_PEERS = ("neo4j", "rewritten", "ladybug", "duckdb")
# The kind of query, the peers of which the faster counts, and how many times faster gramsim is to be.
_QUERY_TARGETS = [
    ("sets", ["neo4j"], 100),
    ("sets", ["ladybug"], 100),
    ("sets", ["rewritten"], 50),
    ("sets", ["duckdb"], 15),
    ("cyclic", ["neo4j"], 10),
    ("cyclic", ["ladybug"], 5),
    ("lsqb", ["neo4j", "ladybug"], 3),
    ("rows", ["neo4j"], 5),
    ("rows", ["ladybug"], 1),
    ("point", ["neo4j"], 2),
]
# The work, gramsim's figure, the peer, its figure, and the most that the first may be of the second.
_FIGURE_TARGETS = [
    ("build snb-sf0.1 from CSV, s", "build", "neo4j-admin database import", "neo4j_import", 1),
    ("store size, bytes", "store_bytes", "Neo4j's store", "neo4j_bytes", 0.1),
    ("store size, bytes", "store_bytes", "Parquet with zstd", "parquet_bytes", 1),
    ("gramsim match, s", "match", "import numba, pyarrow.parquet", "imports", 2),
    ("gramsim --help, s", "help", "import numba, pyarrow.parquet", "imports", 0.5),
]


def report(cases: Sequence[Case], results: dict[str, Any], with_commands: bool) -> str:
    """Markdown: each query's times, the targets, and the queries on which a peer is faster."""
    outcomes = [(case, results["queries"][case.name]) for case in cases]
    times = [[case.name, case.kind, *(_cell(case, found, system) for system in SYSTEMS)] for case, found in outcomes]
    header = ["Queries", "Peer", "Count", "Target", "Times faster", "With --no-compress", "Met"]
    sections = [markdown_table(header, _query_targets(outcomes))]
    if with_commands:
        header = ["Work", "Peer", "gramsim", "The peer", "Target ratio", "Ratio", "Met"]
        sections.append(markdown_table(header, _figure_targets(results["figures"])))
    if "pull" in results["figures"]:
        pull = results["figures"]["pull"]
        header = [f"Queries on {SNB}", "Median saving, ms", f"Queries that pay for a pull of {pull:.1f} s"]
        sections.append(markdown_table(header, _paybacks(outcomes, pull)))
    losses = [
        [case.name, SYSTEMS[peer], 1 / ratio]
        for case, found in outcomes
        for peer in _PEERS
        if (ratio := _ratio(found, [peer])) and ratio < 1
    ]
    sections.append(markdown_table(["Loss", "To", "Times slower"], losses) if losses else "No losses.")
    sections.append("Milliseconds. ≠ marks an answer that differs, and > a query that was cut off.")
    sections.append(markdown_table(["Query", "Kind", *SYSTEMS.values()], times))
    versions = (f"{SYSTEMS[name]} {v}" for name, v in results["versions"].items() if name not in ("plain", "rewritten"))
    return "\n\n".join([*sections, ", ".join(versions)])


def disagreements(cases: Sequence[Case], results: dict[str, Any]) -> tuple[list[str], bool]:
    """A line for each failure and differing answer, and whether any is not Ladybug's."""
    lines, is_wrong = [], False
    for case in cases:
        found = results["queries"][case.name]
        if not _reference(case, found):
            lines.append(f"- {case.name}: Neo4j gave no answer to compare with")
        for system, name in SYSTEMS.items():
            if "error" in found.get(system, ()) or _differs(case, found, system):
                why = " (it lets a relationship repeat)" if system == "ladybug" else ""
                lines.append(f"- {case.name}: {name}: {found[system].get('error', 'the answer differs' + why)}")
                is_wrong |= system != "ladybug"
    return lines, is_wrong


def _query_targets(outcomes: list[tuple[Case, dict[str, Any]]]) -> list[list[Any]]:
    rows = []

    def add(work: str, peers: list[str], target: int, chosen: list[dict[str, Any]], summary: Any) -> None:
        own, plain = ([r for found in chosen if (r := _ratio(found, peers, s))] for s in ("gramsim", "plain"))
        if own:
            names = " or ".join(SYSTEMS[peer] for peer in peers)
            figures = [summary(own), summary(plain or [math.nan])]
            rows.append([work, names, len(own), target, *figures, _met(figures[0] >= target)])

    for kind, peers, target in _QUERY_TARGETS:
        add(kind, peers, target, [found for case, found in outcomes if case.kind == kind], geometric_mean)
    add("the worst one", ["neo4j"], 1, [found for _, found in outcomes], min)
    return rows


def _figure_targets(figures: dict[str, float]) -> list[list[Any]]:
    return [
        [work, peer, figures[own], figures[other], most, ratio := figures[own] / figures[other], _met(ratio <= most)]
        for work, own, peer, other, most in _FIGURE_TARGETS
        if own in figures and other in figures
    ]


def _paybacks(outcomes: list[tuple[Case, dict[str, Any]]], pull: float) -> list[list[Any]]:
    savings: dict[str, list[float]] = {}
    for case, found in outcomes:
        if case.data == SNB and _ratio(found, ["neo4j"]):
            savings.setdefault(case.kind, []).append(found["neo4j"]["seconds"] - found["gramsim"]["seconds"])
    medians = {kind: statistics.median(seconds) for kind, seconds in savings.items()}
    return [[kind, 1000 * saved, math.ceil(pull / saved) if saved > 0 else "never"] for kind, saved in medians.items()]


def _ratio(found: dict[str, Any], peers: Sequence[str], system: str = "gramsim") -> float | None:
    """How many times faster `system` is than the fastest of `peers`; None where either side has no time."""
    theirs = [found[peer]["seconds"] for peer in peers if "seconds" in found.get(peer, ())]
    return min(theirs) / found[system]["seconds"] if theirs and "seconds" in found.get(system, ()) else None


def _reference(case: Case, found: dict[str, Any]) -> str | None:
    return case.expected or found.get("neo4j", {}).get("answer") or found.get("rewritten", {}).get("answer")


def _differs(case: Case, found: dict[str, Any], system: str) -> bool:
    answer, reference = found.get(system, {}).get("answer"), _reference(case, found)
    return bool(answer and reference and answer != reference)


def _cell(case: Case, found: dict[str, Any], system: str) -> str:
    outcome = found.get(system)
    if not outcome or "error" in outcome:
        return "failed" if outcome else ""
    milliseconds = 1000 * outcome["seconds"]
    text = f"{milliseconds:,.0f}" if milliseconds >= 100 else f"{milliseconds:.3g}"
    return f"{'>' * ('cut_off' in outcome)}{text}{' ≠' * _differs(case, found, system)}"


def _met(met: bool) -> str:
    return "yes" if met else "NO"
