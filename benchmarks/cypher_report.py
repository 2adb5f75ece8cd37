"""A Cypher suite's results as Markdown: a summary and the losses, and then each query's times."""

from collections.abc import Sequence

from benchmarks.cypher_calls import CUT_OFF, Outcome, common_medians
from benchmarks.cypher_cases import Case
from benchmarks.data_sets import is_stand_in
from benchmarks.harness import DETAILS, cell, geometric_mean, markdown_table

Results = dict[str, dict[str, Outcome]]  # by query, and then by system

SYSTEMS = {
    "gramsim": "gramsim",
    "neo4j": "Neo4j",
    "rewritten": "Neo4j, query rewritten",
    "falkordb": "FalkorDB",
    "ladybug": "Ladybug",
    "duckdb": "DuckDB",
    "plain": "gramsim, --no-compress",
}
KINDS = {
    "sets": "node sets",
    "cyclic": "node sets with a cycle",
    "point": "look-ups",
    "rows": "grouping and rows",
    "lsqb": "LSQB counts",
    "ldbc-short": "LDBC short reads",
    "inline": "LDBC short reads, values in the text",
    "selective": "one to four hops",
    "ldbc-complex": "LDBC complex reads",
    "ldbc-bi": "LDBC BI",
    "pole-guide": "POLE guide",
    "one-end": "one to many, or many to one",
    "many-to-many": "many to many",
    "one-pair": "one pair",
    **{name: f"LDBC {name}" for name in ("IC1", "IC13", "IC14")},
}
_PEERS = [name for name in SYSTEMS if name != "gramsim"]
# These let a relationship repeat within a pattern, so some of their answers are not Cypher's.
_MAY_DIFFER = {"ladybug", "falkordb"}


def report(cases: Sequence[Case], results: Results, versions: dict[str, str]) -> str:
    pairs = [
        (case, peer, *common_medians(found["gramsim"], found[peer]))
        for case in cases
        for peer in _PEERS
        if _is_comparable(found := results[case.name], peer)
    ]
    summary = []
    for kind, peer in ((kind, peer) for kind in KINDS for peer in _PEERS):
        if chosen := [pair for pair in pairs if (pair[0].kind, pair[1]) == (kind, peer)]:
            ratios = [theirs / ours for _, _, ours, theirs, _ in chosen]
            bound = "≥ " * any(results[case.name][peer].was_cut_off for case, *_ in chosen)
            typical = [1000 * geometric_mean(pair[side] for pair in chosen) for side in (2, 3)]
            figures = [bound + cell(geometric_mean(ratios)), min(ratios)]
            summary.append([KINDS[kind], SYSTEMS[peer], len(chosen), *typical, *figures])
    header = ["Queries", "Peer", "Count", "gramsim, ms", "Peer, ms", "Times faster", "On the worst query"]
    losses = []
    for peer in (peer for peer in _PEERS if peer != "plain"):
        lost = sorted(((a / b, case.name) for case, p, a, b, _ in pairs if p == peer and a > b), reverse=True)
        losses += [f"- Slower than {SYSTEMS[peer]}: {', '.join(f'{n} ({r:.1f}×)' for r, n in lost)}."] if lost else []
    notes = [*(losses or ["- No peer was faster on any query."]), *faults(cases, results)[0]]
    if generated := sorted({case.data for case in cases if is_stand_in(case.data)}):
        notes.append(f"- Generated graphs stood in for {', '.join(generated)}.")
    used = ", ".join(f"{SYSTEMS[name]} {v}" for name, v in versions.items() if name not in ("plain", "rewritten"))
    times = [
        [case.name, case.data, SYSTEMS[peer], calls, 1000 * ours]
        + ["> " * results[case.name][peer].was_cut_off + cell(1000 * theirs), theirs / ours]
        for case, peer, ours, theirs, calls in pairs
    ]
    return "\n\n".join(
        [
            markdown_table(header, summary),
            "\n".join([*notes, f"- Versions: {used}."]),
            DETAILS,
            f"Median times of the calls that both systems made. > marks a peer that was stopped after {CUT_OFF:g} s.",
            markdown_table(["Query", "Data", "Peer", "Calls", "gramsim, ms", "Peer, ms", "Times faster"], times),
        ]
    )


def faults(cases: Sequence[Case], results: Results) -> tuple[list[str], bool]:
    """A line for each kind of failure or differing answer, and whether any of them puts gramsim in doubt."""
    names: dict[str, list[str]] = {}
    is_wrong = False
    for case in cases:
        found, problems = results[case.name], []
        ours = found["gramsim"]
        if ours.was_cut_off:
            problems.append(("gramsim was cut off", True))
        if case.expected and ours.answers and ours.answers[0] != case.expected:
            problems.append(("gramsim's answer is not the known one", True))
        for name, theirs in found.items():
            if theirs.error:
                problems.append((f"{SYSTEMS[name]} failed ({theirs.error})", name not in _MAY_DIFFER))
            elif theirs.differs_from(ours):
                problems.append((f"Left out, since {SYSTEMS[name]} gives another answer", name not in _MAY_DIFFER))
        if not case.expected and not any(found[name].answers for name in found.keys() - {"gramsim", "plain"}):
            problems.append(("No peer finished, so there was no answer to compare with", False))
        for problem, is_ours in problems:
            names.setdefault(problem, []).append(case.name)
            is_wrong |= is_ours
    return [f"- {problem}: {', '.join(queries)}." for problem, queries in names.items()], is_wrong


def _is_comparable(found: dict[str, Outcome], peer: str) -> bool:
    ours = found["gramsim"]
    return bool(peer in found and ours.times and found[peer].times and not found[peer].differs_from(ours))
