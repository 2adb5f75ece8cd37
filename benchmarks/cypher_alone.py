"""Times gramsim alone on each Cypher query: for tuning, and to see whether a query is slower than at another commit.

python -m benchmarks.cypher_alone [SUITE]... [--only NAME]... [--against COMMIT]

With --against, that commit's package runs in a second process, and the two take turns on each query.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import cache
from pathlib import Path

import gramsim
from benchmarks.cypher_calls import Outcome, common_medians, measure
from benchmarks.cypher_cases import Case
from benchmarks.cypher_peers import add_choice_of_queries, chosen_suites
from benchmarks.harness import ROOT, cached, cell, geometric_mean, markdown_table
from benchmarks.peers.gramsim_peer import GramsimPeer, store_of

_NOTICEABLE = 1.15  # runs of one commit differ by up to about this much


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_choice_of_queries(parser)
    parser.add_argument("--against", metavar="COMMIT", help="also time the package as it was at this commit")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)  # published queries name properties that the data lacks
    if options.serve:
        for line in sys.stdin:
            print(json.dumps(asdict(_time(Case(**json.loads(line)), options.budget))), flush=True)
        return 0
    ratios: dict[str, list[float]] = {}
    slower, wrong = [], []
    with ExitStack() as stack:
        cases = [case for cases in chosen_suites(parser, options).values() for case in cases]
        time_earlier = options.against and _earlier(stack, options.against, options.budget)
        print(markdown_table(["Query", "Kind", "ms", *[f"At {options.against}", "Ratio"] * bool(time_earlier)], []))
        for case in cases:
            now = _time(case, options.budget)
            row = [case.name, case.kind, now.error or 1000 * statistics.median(now.times)]
            if not now.answers or case.expected not in (None, now.answers[0]):
                wrong.append(case.name)
            if time_earlier and now.times and (before := time_earlier(case)).times:
                ours, theirs, _ = common_medians(now, before)
                row[2:] = [1000 * ours, 1000 * theirs, ours / theirs]
                ratios.setdefault(case.kind, []).append(ours / theirs)
                slower += [f"{case.name} ({ours / theirs:.2f})"] * (ours > _NOTICEABLE * theirs)
                wrong += [case.name] * now.differs_from(before)
            print("| " + " | ".join(map(cell, row)) + " |", flush=True)
    if ratios:
        means = [[kind, len(found), geometric_mean(found)] for kind, found in ratios.items()]
        print(f"\n{markdown_table(['Kind', 'Count', 'Ratio'], means)}\n\nSlower: {', '.join(slower) or 'none'}.")
    if wrong:
        print(f"\nNo answer, or another one than expected: {', '.join(dict.fromkeys(wrong))}.")
    return int(bool(wrong))


def _time(case: Case, budget: float) -> Outcome:
    peer = _peer(case.data)
    return measure(peer, case, case.query, peer.draws.of(case), budget, compiles=True)


@cache
def _peer(data: str) -> GramsimPeer:
    return GramsimPeer(store_of(data))


def _earlier(stack: ExitStack, commit: str, budget: float) -> Callable[[Case], Outcome]:
    command = [sys.executable, "-m", "benchmarks.cypher_alone", "--serve", f"--budget={budget}"]
    environment = os.environ | {"PYTHONPATH": str(package_at(commit))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen(command, cwd=ROOT, env=environment, **pipes))

    def time(case: Case) -> Outcome:
        print(json.dumps(asdict(case)), file=process.stdin, flush=True)
        return Outcome(**json.loads(process.stdout.readline() or sys.exit(f"the package of {commit} has ended")))

    return time


def package_at(commit: str) -> Path:
    """A folder that holds the package `gramsim` as it was at a commit."""

    def git(*arguments: str) -> bytes:
        return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout

    def make(folder: Path) -> None:
        for tree in ([f"{commit}:api"], [commit, "grammar_engine", "loaders", "adapters"]):
            with tarfile.open(fileobj=io.BytesIO(git("archive", *tree))) as archive:
                archive.extractall(folder / "gramsim", filter="data")

    return cached(f"commits/{git('rev-parse', '--short=10', commit).decode().strip()}", make)


if __name__ == "__main__":
    sys.exit(main())
