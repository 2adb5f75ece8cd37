"""Times the Python driver through `gramsim serve --upstream`, against the same driver straight to Neo4j.

python -m benchmarks.server [--smoke]          # queries of each kind, relaying, many rows, and a busy server
python -m benchmarks.server --soak SECONDS     # 64 clients, while writes force refreshes
"""

import argparse
import itertools
import multiprocessing
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import neo4j

import gramsim
from benchmarks.cypher_calls import CUT_OFF, MOST_CALLS, Draws, common_medians, measure
from benchmarks.cypher_cases import SUITES, Case, CutOff, chosen_cases
from benchmarks.data_sets import SNB
from benchmarks.harness import DETAILS, geometric_mean, markdown_table
from benchmarks.peers.gramsim_peer import GramsimPeer, store_of
from benchmarks.peers.neo4j_peer import Neo4jPeer, home_of

_KINDS = {"sets": "`sets` queries", "ldbc-complex": "LDBC complex reads", "point": "look-ups"}
_ROWS = Case("100,000 rows", "rows", "MATCH (p:Person)-[:LIKES]->(m) RETURN p.id, p.firstName, m.id LIMIT 100000")
_RELAYED = "CALL db.ping()"
_HEAVY = """MATCH (a:Person)-[:KNOWS]-(b)-[:KNOWS]-(c)-[:KNOWS]-(d)-[:KNOWS]-(e)
WHERE a.id + c.id < b.id + e.id RETURN count(*)"""
_CLIENTS = 64

Calls = list[tuple[str, dict[str, Any]]]


class Client:
    """One session of the driver. `answerers` counts who gramsim says has answered."""

    def __init__(self, uri: str, auth: tuple[str, str]) -> None:
        self.uri, self.auth, self.answerers = uri, auth, Counter[str]()
        self.driver = neo4j.GraphDatabase.driver(
            uri, auth=auth, telemetry_disabled=True, notifications_min_severity="OFF"
        )
        self._session = self.driver.session(database="neo4j")

    def timed(self, text: str, params: dict[str, Any], timeout: float = CUT_OFF) -> tuple[float, Any]:
        try:
            start = time.perf_counter()
            result = self._session.run(neo4j.Query(text, timeout=timeout), params)
            rows = list(result)
            seconds = time.perf_counter() - start
        except neo4j.exceptions.Neo4jError as error:
            if "TransactionTimedOut" in (error.code or ""):
                raise CutOff from None
            raise
        self.answerers[result.consume().metadata.get("gramsim", {}).get("answered_by")] += 1
        return seconds, rows

    def close(self) -> None:
        self._session.close()
        self.driver.close()


@contextmanager
def serving(store: Path, auth: tuple[str, str], *flags: str) -> Iterator[tuple[Client, int]]:
    """A client of a server that runs as users run it, and that server's process id."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NEO4J_")}
    environment |= {"NEO4J_USERNAME": auth[0], "NEO4J_PASSWORD": auth[1]}
    program = [sys.executable, "-c", "from gramsim.adapters.cli.main import main; main()"]
    command = [*program, "serve", str(store), "--upstream", "--bolt", "0", *flags]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        log = threading.Thread(target=sys.stderr.writelines, args=(process.stderr,))
        try:
            while not (found := re.search(r"serving .* at neo4j://(\S+)", line := process.stderr.readline())):
                print(line, end="", file=sys.stderr)
                if not line:
                    raise SystemExit("the server did not start")
            log.start()
            with closing(Client(f"bolt://{found[1]}", auth)) as client:
                yield client, process.pid
        finally:
            process.terminate()
            if log.ident:
                log.join()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smoke", action="store_true", help="one query of each kind, and few calls")
    parser.add_argument("--soak", type=float, metavar="SECONDS")
    options = parser.parse_args()
    every = chosen_cases(list(SUITES), [SNB])
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        graph = stack.enter_context(closing(GramsimPeer(store_of(SNB))))
        shutil.copytree(home_of(SNB, graph.snapshot), folder / "neo4j")  # the soak writes to it
        database = stack.enter_context(closing(Neo4jPeer(folder / "neo4j", every)))._server
        user, password = database.auth
        gramsim.build(database.uri, folder / "g.gram", username=user, password=password).close()
        direct = stack.enter_context(closing(Client(database.uri, database.auth)))
        through, pid = stack.enter_context(serving(folder / "g.gram", database.auth))
        look_ups = _calls([case for case in every if case.kind == "point"], graph.draws)
        if options.soak:
            return _soak(direct, through, pid, look_ups, options.soak)
        lagging, _ = stack.enter_context(serving(folder / "g.gram", database.auth, "--max-lag", "1"))
        cases = [
            case for kind in _KINDS for case in [c for c in every if c.kind == kind][: 1 if options.smoke else None]
        ]
        for text, params in look_ups[: 20 if options.smoke else 4000]:  # the JVM compiles only what is called often
            for client in (direct, through):
                client.timed(text, params)
        clients = {"direct": direct, "through": through, "lagging": lagging}
        is_right, details = _compare(cases, clients, graph.draws, 0 if options.smoke else 0.3)
        is_right &= _others(direct, through, look_ups, 20 if options.smoke else 2000)
        print(f"\n{DETAILS}\n\n{details}")
    return int(not is_right)


def _calls(cases: Sequence[Case], draws: Draws) -> Calls:
    """The queries in turn, with other parameters than those that are timed."""
    drawn = [[(case.query, params) for params in draws.of(case)[2 * MOST_CALLS :]] for case in cases]
    return [call for turn in zip(*drawn, strict=True) for call in turn]


def _compare(cases: Sequence[Case], clients: dict[str, Client], draws: Draws, budget: float) -> tuple[bool, str]:
    ratios: dict[tuple[str, str], list[float]] = {}
    rows, faults = [], []
    for case in cases:
        print(case.name, file=sys.stderr, flush=True)
        theirs = measure(clients["direct"], case, case.query, draws.of(case), budget, compiles=False)
        for name, mode in [("through", "never stale"), *[("lagging", "`--max-lag 1`")] * (case.kind == "point")]:
            clients[name].answerers.clear()
            ours = measure(clients[name], case, case.query, draws.of(case), budget, compiles=True)
            if ours.error or theirs.error or ours.differs_from(theirs):
                faults.append(f"{case.name}: {ours.error or theirs.error or 'the answers differ'}")
                continue
            our_time, their_time, _ = common_medians(ours, theirs)
            ratios.setdefault((_KINDS[case.kind], mode), []).append(their_time / our_time)
            rows.append([case.name, mode, "/".join(clients[name].answerers), 1000 * their_time, 1000 * our_time])
    summary = [[*key, len(found), geometric_mean(found), min(found)] for key, found in ratios.items()]
    print(markdown_table(["Queries", "Mode", "Number", "Times faster than Neo4j", "Lowest"], summary))
    print("".join(f"\n{fault}\n" for fault in faults))
    return not faults, markdown_table(["Query", "Mode", "Answered by", "Neo4j, ms", "Through gramsim, ms"], rows)


def _others(direct: Client, through: Client, look_ups: Calls, count: int) -> bool:
    def medians(text: str, calls: int) -> list[float]:
        pairs = [[client.timed(text, {})[0] for client in (direct, through)] for _ in range(2 * calls)]
        return [1000 * statistics.median(times) for times in zip(*pairs[calls:], strict=True)]

    rows = [
        ["a relayed query", *medians(_RELAYED, count)],
        [_ROWS.name, *medians(_ROWS.query, 1 + count // 1000)],
        [
            "a look-up's 99th percentile while a heavy query runs",
            *(_busy(c, look_ups[:count]) for c in (direct, through)),
        ],
    ]
    print(markdown_table(["Call", "Neo4j, ms", "Through gramsim, ms"], rows))
    unlimited = _ROWS.query.partition(" LIMIT")[0]  # which rows a LIMIT keeps is open
    return len({_ROWS.digest(client.timed(unlimited, {})[1]) for client in (direct, through)}) == 1


def _busy(client: Client, calls: Calls) -> float:
    heavy = multiprocessing.get_context("spawn").Process(target=_run_heavy, args=(client.uri, client.auth))
    heavy.start()
    try:
        time.sleep(4)
        times = sorted(client.timed(*call)[0] for call in calls)
        if not heavy.is_alive():
            raise SystemExit("the heavy query failed")
    finally:
        heavy.kill()
        heavy.join()
    time.sleep(1)  # for the server to notice
    return 1000 * times[len(times) * 99 // 100]


def _run_heavy(uri: str, auth: tuple[str, str]) -> None:
    client = Client(uri, auth)
    while True:
        with suppress(CutOff):
            client.timed(_HEAVY, {}, timeout=600)


def family_of(pid: int) -> list[int]:
    """A process and its descendants, on Linux."""
    children: list[int] = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, path.read_text().split())
    return [pid, *(member for child in children for member in family_of(child))]


def _megabytes(pid: int) -> float:
    """Of the server and its workers, with what they share counted once. A pull's process is left out."""
    total = 0
    for member in family_of(pid):
        with suppress(OSError, TypeError):
            if member == pid or "workers.template" in Path(f"/proc/{member}/cmdline").read_text():
                total += int(re.search(r"Pss:\s+(\d+)", Path(f"/proc/{member}/smaps_rollup").read_text())[1])
    return total / 1024


def _soak(direct: Client, through: Client, pid: int, look_ups: Calls, seconds: float) -> int:
    """Each client makes look-ups, and checks that it sees the last write, which goes past gramsim every other time."""
    end, written, counts = time.monotonic() + seconds, [0], [Counter[str]() for _ in range(_CLIENTS)]
    read = "OPTIONAL MATCH (s:Soak) RETURN coalesce(s.turn, 0)"

    def work(number: int) -> None:
        rng = random.Random(number)
        while time.monotonic() < end:
            least, (text, params) = written[0], rng.choice([(read, {}), rng.choice(look_ups), rng.choice(look_ups)])
            try:
                with through.driver.session(database="neo4j") as session:  # auto-commit, so that nothing is retried
                    result = session.run(text, params)
                    rows = result.values()
                    counts[number][result.consume().metadata["gramsim"]["answered_by"]] += 1
                counts[number]["stale reads"] += text == read and rows[0][0] < least
            except Exception as error:
                print(repr(error), file=sys.stderr)
                counts[number]["errors"] += 1

    memory, rows = [], []
    with ThreadPoolExecutor(_CLIENTS) as pool:
        running = [pool.submit(work, number) for number in range(_CLIENTS)]
        for turn in itertools.count(1):
            current_for = 0  # each snapshot serves for a while before the next write
            while time.monotonic() < end and current_for < 10:
                time.sleep(1)
                status = through.timed("CALL gramsim.status()", {})[1][0]
                current_for += status["current"]
                memory.append(_megabytes(pid))
            if time.monotonic() >= end:
                break
            (direct if turn % 2 else through).timed("MERGE (s:Soak) SET s.turn = $turn", {"turn": turn})
            written[0] = turn
        for future in running:
            future.result()
    total = sum(counts, Counter())
    rows += [["clients", _CLIENTS], ["seconds", int(seconds)], ["refreshes", status["refreshes"]]]
    rows += [[f"answered by the {who}", total[who]] for who in ("snapshot", "upstream")]
    rows += [[fault, total[fault]] for fault in ("errors", "stale reads")]
    fifths = [memory[len(memory) * part // 5 : len(memory) * (part + 1) // 5] for part in range(5)]
    rows.append(["peak MB in each fifth of the run", ", ".join(f"{max(part):,.0f}" for part in fifths if part)])
    print(markdown_table(["Soak", ""], rows))
    return int(bool(total["errors"] or total["stale reads"]))


if __name__ == "__main__":
    sys.exit(main())
