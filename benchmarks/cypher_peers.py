"""Times Cypher queries on gramsim, Neo4j, Ladybug and DuckDB, one query at a time, and checks that they agree.

python -m benchmarks.cypher_peers [--only NAME]... [--reuse-peers] [--check]
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pyarrow as pa

from benchmarks.cypher_cases import SNB, Case, CutOff, cases, digest
from benchmarks.cypher_report import disagreements, report
from benchmarks.harness import CUT_OFF, DATA, median_seconds, save, saved
from benchmarks.peers.gramsim_peer import GramsimPeer, command_figures

NAME = "cypher_peers"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    only = "a query's name, a kind (sets, cyclic, point, rows, lsqb), a data set, or `commands` for build and start-up"
    parser.add_argument("--only", action="append", metavar="NAME", help=only)
    parser.add_argument("--reuse-peers", action="store_true", help="time gramsim alone, against the saved figures")
    parser.add_argument("--check", action="store_true", help="run each query once and only compare the answers")
    parser.add_argument("--budget", type=float, default=0.25, help="seconds to repeat each query for")
    options = parser.parse_args()
    chosen = [case for case in cases() if not options.only or {case.name, case.kind, case.data} & {*options.only}]
    commands = (DATA / SNB).exists() and (not options.only or "commands" in options.only)
    if not chosen and not commands:
        parser.error(f"no query is chosen; the data sets are looked for in {DATA} (GRAMSIM_DATA)")
    if options.reuse_peers and not saved(NAME):
        parser.error("there are no saved figures yet; run once without --reuse-peers")

    with tempfile.TemporaryDirectory() as folder:
        run = Run(Path(folder), None if options.check else options.budget)
        for data in dict.fromkeys(case.data for case in chosen):
            run.data_set(data, [case for case in chosen if case.data == data], not options.reuse_peers)
        if commands:
            run.results["figures"] |= command_figures(Path(folder) / "command.gram", timed=not options.check)
    if not options.check:
        save(NAME, run.results)
        print(report(chosen, run.results, commands))
    lines, is_wrong = disagreements(chosen, run.results)
    print("\n".join(["", *lines]) if lines else "\nAll answers agree.")
    return int(is_wrong)


class Run:
    """Adds to the saved results. With no `budget` nothing is timed, and nothing saved is used."""

    def __init__(self, folder: Path, budget: float | None) -> None:
        self._folder, self._budget = folder, budget
        self.results = (budget and saved(NAME)) or {"queries": {}, "figures": {}, "versions": {}}

    def data_set(self, data: str, chosen: Sequence[Case], with_peers: bool) -> None:
        for case in chosen:
            asked = [case.query, case.params, case.rewritten, case.sql]
            if self.results["queries"].get(case.name, {}).get("asked") != asked:
                self.results["queries"][case.name] = {"asked": asked}
        # The systems take turns on each query, so that a slow spell of the machine falls on all of them.
        with ExitStack() as stack:
            own = {
                system: stack.enter_context(closing(GramsimPeer(self._folder / f"{data}.{system}", data, compress)))
                for system, compress in [("plain", False), ("gramsim", True)]
            }
            peers = self._peers(stack, data, own["gramsim"]) if with_peers else {}
            for case in chosen:
                texts = {"rewritten": case.rewritten, "duckdb": case.sql}
                if "ladybug" in peers:
                    texts["ladybug"] = None if case.kind == "point" else peers["ladybug"].spelled(case.query)
                for system, peer in (own | peers).items():
                    self._measure(system, peer, case, texts.get(system, case.query))

    def _peers(self, stack: ExitStack, data: str, own: GramsimPeer) -> dict[str, Any]:
        from benchmarks.peers.duckdb_peer import DuckDbPeer
        from benchmarks.peers.ladybug_peer import LadybugPeer
        from benchmarks.peers.neo4j_peer import Neo4jPeer
        from benchmarks.peers.snb_tables import parquet_bytes

        every = [case for case in cases() if case.data == data]
        neo4j = stack.enter_context(closing(Neo4jPeer(self._folder / f"{data}.neo4j", data, own.snapshot, every)))
        peers: dict[str, Any] = {"neo4j": neo4j, "rewritten": neo4j}
        if data == SNB:
            self.results["figures"] |= {
                "neo4j_import": neo4j.import_seconds,
                "neo4j_bytes": neo4j.store_bytes,
                "pull": neo4j.pull_seconds(self._folder / "pulled"),
                "parquet_bytes": parquet_bytes(self._folder / "parquet"),
            }
            peers["duckdb"] = stack.enter_context(closing(DuckDbPeer()))
            peers["ladybug"] = stack.enter_context(closing(LadybugPeer(self._folder / "ladybug")))
        if self._budget:
            neo4j.warm_up(every)
        return peers

    def _measure(self, system: str, peer: Any, case: Case, text: str | None) -> None:
        if text is None:
            return
        print(f"{system}: {case.name}", file=sys.stderr, flush=True)
        answers = []

        def call() -> None:
            answer = peer.run(text, case.params)
            if not answers:
                answers.append(answer)

        try:
            if isinstance(peer, GramsimPeer) and self._budget:
                peer.prepare(text, case.params)
            seconds = median_seconds(call, self._budget) if self._budget else call()
            outcome = {"seconds": seconds, "answer": digest(_rows(answers[0]))}
        except CutOff:
            outcome = {"seconds": CUT_OFF, "cut_off": True}
        except Exception as error:  # one system's failure on one query is a result too
            outcome = {"error": f"{type(error).__name__}: {error}".splitlines()[0][:200]}
        self.results["queries"][case.name][system] = outcome
        self.results["versions"][system] = peer.version


def _rows(answer: Any) -> Any:
    return zip(*(c.to_pylist() for c in answer.columns), strict=True) if isinstance(answer, pa.Table) else answer


if __name__ == "__main__":
    sys.exit(main())
