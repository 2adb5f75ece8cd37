"""Times Cypher queries on gramsim and its peers, each delivering Python rows, and checks that the answers agree.

python -m benchmarks.cypher_peers [SUITE]... [--only NAME]... [--check | --prepare]
"""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

import gramsim
from benchmarks.cypher_calls import MOST_CALLS, Outcome, Peer, call_of, measure
from benchmarks.cypher_cases import SUITES, Case, chosen_cases
from benchmarks.cypher_report import Results, faults, report
from benchmarks.data_sets import SNB
from benchmarks.harness import save
from benchmarks.peers.gramsim_peer import GramsimPeer, store_of

_QUICK = {"point", "ldbc-short", "inline", "selective", "one-pair", "IC13"}
_FOR_FALKORDB = {"ldbc-short", "inline", "selective"}


def add_choice_of_queries(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"some of {', '.join(SUITES)}; all by default")
    parser.add_argument("--only", action="append", metavar="NAME", help="a query's name, kind or data set")
    parser.add_argument("--budget", type=float, default=0.2, help="seconds for which each query is repeated")


def chosen_suites(parser: argparse.ArgumentParser, options: argparse.Namespace) -> dict[str, list[Case]]:
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite called {min(unknown)}")
    suites = {suite: cases for suite in options.suites or SUITES if (cases := chosen_cases([suite], options.only))}
    return suites or parser.error("no query has such a name, kind or data set")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_choice_of_queries(parser)
    parser.add_argument("--check", action="store_true", help="time nothing; compare the answers of three calls each")
    parser.add_argument("--prepare", action="store_true", help="only fill the cache with graphs and databases")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)  # published queries name properties that the data lacks
    is_wrong = False
    for suite, cases in chosen_suites(parser, options).items():
        results, versions = {}, {}
        for data in dict.fromkeys(case.data for case in cases):
            with ExitStack() as stack:
                here = [case for case in cases if case.data == data]
                systems = _systems(stack, suite, here, is_timed=not (options.check or options.prepare))
                if not options.prepare:
                    results |= _run(systems, here, 0 if options.check else options.budget)
                    versions |= {name: system.version for name, system in systems.items()}
        lines, has_fault = faults(cases, results) if results else ([], False)
        is_wrong |= has_fault
        if options.check:
            print("\n".join(lines) or f"{suite}: all answers agree")
        elif results:
            plain = {name: {system: asdict(o) for system, o in found.items()} for name, found in results.items()}
            save(f"cypher-{suite}", {"kinds": {case.name: case.kind for case in cases}, "queries": plain})
            print(report(cases, results, versions))
    return int(is_wrong)


def _systems(stack: ExitStack, suite: str, cases: Sequence[Case], is_timed: bool) -> dict[str, Any]:
    """The systems that answer these cases, which are on one data set."""
    from benchmarks.peers import falkordb_peer
    from benchmarks.peers.neo4j_peer import Neo4jPeer, home_of

    def keep(peer: Any) -> Any:
        return stack.enter_context(closing(peer))

    data = cases[0].data
    print(f"{suite}: preparing {data}", file=sys.stderr, flush=True)
    every = chosen_cases(list(SUITES), [data])  # the same indexes, whichever queries are run
    systems = {"gramsim": keep(GramsimPeer(store_of(data)))}
    if suite == "own":
        systems["plain"] = keep(GramsimPeer(store_of(data, compress=False)))
    home = home_of(data, systems["gramsim"].snapshot)
    systems["neo4j"] = systems["rewritten"] = keep(Neo4jPeer(home, every, is_timed))
    if suite == "own" and data == SNB:
        from benchmarks.peers.duckdb_peer import DuckDbPeer
        from benchmarks.peers.ladybug_peer import LadybugPeer

        systems |= {"ladybug": keep(LadybugPeer()), "duckdb": keep(DuckDbPeer())}
    if data == SNB and any(case.kind in _FOR_FALKORDB for case in cases) and falkordb_peer.is_installed():
        systems["falkordb"] = keep(falkordb_peer.FalkorDbPeer([case for case in every if case.kind in _FOR_FALKORDB]))
    return systems


def _run(systems: dict[str, Any], cases: Sequence[Case], budget: float) -> Results:
    draws = systems["gramsim"].draws
    if budget:
        every = chosen_cases(list(SUITES), [cases[0].data])
        short = [case for case in every if case.kind in _QUICK and not case.inline] or every
        systems["neo4j"].warm_up(_in_turn([(case, draws.of(case)) for case in short]))
    results: Results = {}
    # The systems take turns on each query, so that a slow spell of the machine falls on all of them.
    for case in cases:
        results[case.name], params = {}, draws.of(case)
        for name, system in systems.items():
            if text := _text_for(name, system, case):
                results[case.name][name] = measure(system, case, text, params, budget, isinstance(system, GramsimPeer))
        print(f"{case.name}: {_progress(results[case.name])}", file=sys.stderr, flush=True)
    return results


def _text_for(name: str, system: Peer, case: Case) -> str | None:
    if name == "ladybug":
        return system.spelled(case.query)
    if name == "falkordb" and case.kind not in _FOR_FALKORDB:
        return None
    return {"rewritten": case.rewritten, "duckdb": case.sql}.get(name, case.query)


def _in_turn(drawn: list[tuple[Case, list[dict[str, Any]]]]) -> Iterator[tuple[str, dict[str, Any]]]:
    while True:
        for turn in range(2 * MOST_CALLS, len(drawn[0][1])):
            yield from (call_of(case, case.query, params[turn]) for case, params in drawn)


def _progress(outcomes: dict[str, Outcome]) -> str:
    return ", ".join(
        f"{name} {found.error or f'{len(found.times)} calls in {sum(found.times):.2f} s'}"
        for name, found in outcomes.items()
    )


if __name__ == "__main__":
    sys.exit(main())
