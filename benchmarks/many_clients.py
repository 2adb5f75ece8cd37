"""Has 64 clients of the Go driver read through `gramsim serve`, never stale, and the same straight from Neo4j.

python -m benchmarks.many_clients [--smoke] [--workers N]

The clients, gramsim and Neo4j share the machine's cores. It needs Go, and Linux for the processor times.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import gramsim
from benchmarks.harness import DETAILS, markdown_table
from benchmarks.server import Client, family_of, serving
from tests.support.neo4j_server import Neo4jServer

LOOK_UPS = [
    "MATCH (a:Account {id: $id}) RETURN a.name, a.balance",
    "MATCH (:Account {id: $id})-[p:PAID]->(b) RETURN b.name, p.amount",
    "MATCH (:Account {id: $id})<-[p:PAID]-() RETURN count(p), sum(p.amount)",
]
HEAVY = [
    "MATCH (:Account {id: $id})-[:PAID]-()-[:PAID]-()-[:PAID]-()-[:PAID]-(e) RETURN count(DISTINCT e)",
    "MATCH ()-[p:PAID]->(b:Account) WHERE p.amount > $id % 500 "
    "RETURN b.id AS id, sum(p.amount) AS total ORDER BY total DESC, id LIMIT 10",
    "MATCH (a:Account)-[:PAID]->(b)-[:PAID]->(c)-[:PAID]->(a) WHERE a.balance > 9000 + $id % 500 RETURN count(*)",
]
_CLIENTS = 64
_SEEDS = count()


@dataclass
class Run:
    """Sums over the rounds of one workload on one side."""

    statements: int = 0
    seconds: float = 0
    neo4j_seconds: float = 0  # of processor time
    gramsim_seconds: float = 0
    slowest_look_ups: float = 0  # the highest 99th percentile, in milliseconds

    @property
    def rate(self) -> float:
        return self.statements / self.seconds

    def cells(self) -> list[float]:
        each = 1000 / self.statements
        return [self.rate, self.slowest_look_ups, self.neo4j_seconds * each, self.gramsim_seconds * each]


@dataclass
class Load:
    """Runs the Go client against one address."""

    program: Path
    client: Client
    accounts: int
    neo4j_pid: int
    gramsim_pid: int | None = None

    def add(self, run: Run, statements: Sequence[str], seconds: float) -> None:
        job = {"URI": self.client.uri, "User": self.client.auth[0], "Password": self.client.auth[1]}
        job |= {"Clients": _CLIENTS, "Seconds": seconds, "Seed": next(_SEEDS), "Ids": self.accounts}
        with subprocess.Popen([self.program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            print(json.dumps(job | {"Statements": statements}), file=process.stdin, flush=True)
            process.stdout.readline()
            before = _processor_seconds(self.neo4j_pid), _processor_seconds(self.gramsim_pid)
            if not (told := process.stdout.readline()):
                raise SystemExit("the Go client failed")
            run.neo4j_seconds += _processor_seconds(self.neo4j_pid) - before[0]
            run.gramsim_seconds += _processor_seconds(self.gramsim_pid) - before[1]
        outcome = json.loads(told)
        run.statements += outcome["Count"]
        run.seconds += outcome["Seconds"]
        run.slowest_look_ups = max(run.slowest_look_ups, *(outcome["P99"].get(text, 0) for text in LOOK_UPS))


def main() -> int | str:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--smoke", action="store_true", help="a small graph and short rounds, whose figures mean little"
    )
    parser.add_argument("--workers", help="for gramsim; by default its own choice")
    options = parser.parse_args()
    if not shutil.which("go"):
        return "this benchmark needs Go"
    accounts, seconds = (300, 0.1) if options.smoke else (20_000, 4)
    flags = ["--workers", options.workers] if options.workers else []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        program, store = folder / "go_client", folder / "g.gram"
        subprocess.run(["go", "build", "-o", program, "."], cwd=Path(__file__).parent / "go_client", check=True)
        sizes = {} if options.smoke else {"heap": "2g", "page_cache": "512m", "tuned": True}
        database = stack.enter_context(Neo4jServer(folder / "neo4j", plugin=True, **sizes))
        fill(database, accounts)
        gramsim.build(database.uri, store, username=database.auth[0], password=database.auth[1]).close()
        pid = database._process.pid
        direct = Load(program, stack.enter_context(closing(Client(database.uri, database.auth))), accounts, pid)
        mix = 9 * LOOK_UPS + HEAVY
        for statements in (LOOK_UPS, mix, LOOK_UPS):  # on two cores, the JVM takes over a minute to compile it all
            direct.add(Run(), statements, 4 * seconds)

        def through(*more: str) -> Load:
            client, own_pid = stack.enter_context(serving(store, database.auth, *flags, *more))
            return Load(program, client, accounts, pid, own_pid)

        answering = through()
        faults = _differences(direct, answering)
        runs = {"a tenth of the reads heavy": _compare(direct, answering, mix, seconds)}
        runs["look-ups"] = _compare(direct, answering, LOOK_UPS, seconds)
        faults += _strays(answering.client, "relayed")
        relaying = through("--relay", ".")
        runs["only relayed statements"] = _compare(direct, relaying, LOOK_UPS, seconds)
        faults += _differences(direct, relaying, "upstream") + _strays(relaying.client, "answered")
    _report(runs)
    return "\n".join(faults) or 0


def fill(database: Neo4jServer, accounts: int) -> None:
    """Accounts, and five times as many payments between them."""
    rng = random.Random(0)
    database.run("CREATE CONSTRAINT FOR (a:Account) REQUIRE a.id IS UNIQUE")
    database.run(
        "UNWIND range(0, size($balances) - 1) AS i CREATE (:Account {id: i, name: 'A' + i, balance: $balances[i]})",
        balances=[rng.randrange(10_000) for _ in range(accounts)],
    )
    for _ in range(5):
        database.run(
            "UNWIND $rows AS row MATCH (a:Account {id: row[0]}), (b:Account {id: row[1]}) "
            "CREATE (a)-[:PAID {amount: row[2]}]->(b)",
            rows=[[*rng.sample(range(accounts), 2), rng.randrange(1000)] for _ in range(accounts)],
        )


def _compare(direct: Load, through: Load, statements: Sequence[str], seconds: float) -> tuple[Run, Run]:
    """The sides take turns, so that a slow spell of the machine falls on both. The first turn is a warm-up."""
    runs = Run(), Run()
    for turn in ((Run(), Run()), runs, runs):
        for load, run in zip((direct, through), turn, strict=True):
            load.add(run, statements, seconds)
    return runs


def _differences(direct: Load, through: Load, answerer: str = "snapshot") -> list[str]:
    """Also waits until the server answers as it will."""
    deadline = time.monotonic() + 120
    while not through.client.answerers[answerer] and time.monotonic() < deadline:
        through.client.timed(LOOK_UPS[0], {"id": 0})
    faults = []
    for text in LOOK_UPS + HEAVY:
        for params in ({"id": number} for number in random.Random(1).sample(range(direct.accounts), 3)):
            theirs, ours = (Counter(map(tuple, load.client.timed(text, params)[1])) for load in (direct, through))
            faults += [f"the answers differ: {text} with {params}"] * (theirs != ours)
    return faults


def _strays(client: Client, unwanted: str) -> list[str]:
    """The figures would mislead if more than a hundredth of a shape had gone to the other side."""
    rows = client.timed("CALL gramsim.status() YIELD queries RETURN queries", {})[1][0][0]
    rows = [
        row for row in rows if "Account" in row["shape"] and row[unwanted] > (row["answered"] + row["relayed"]) / 100
    ]
    return [f"{row[unwanted]} {unwanted}: {row['shape']} {row['reasons']}" for row in rows]


def _processor_seconds(pid: int | None) -> float:
    ticks = 0
    for member in family_of(pid) if pid else ():
        with suppress(OSError):
            ticks += sum(map(int, Path(f"/proc/{member}/stat").read_text().rpartition(") ")[2].split()[11:13]))
    return ticks / os.sysconf("SC_CLK_TCK")


def _report(runs: dict[str, tuple[Run, Run]]) -> None:
    rows = [
        [f"{name}, a second", theirs.rate, ours.rate, ours.rate / theirs.rate] for name, (theirs, ours) in runs.items()
    ]
    theirs, ours = (1000 * run.neo4j_seconds / run.statements for run in runs["look-ups"])
    rows.append(["Neo4j's processor time for a look-up, ms", theirs, ours, ours / theirs])
    print(markdown_table([f"{_CLIENTS} clients", "Neo4j directly", "Through gramsim", "gramsim over Neo4j"], rows))
    header = ["Workload", "Side", "A second", "Look-ups' 99th percentile, ms", "Neo4j's CPU, ms", "gramsim's CPU, ms"]
    sides = "direct", "through gramsim"
    details = [[name, side, *run.cells()] for name, pair in runs.items() for side, run in zip(sides, pair, strict=True)]
    print(f"\n{DETAILS}\n\n{markdown_table(header, details)}")


if __name__ == "__main__":
    sys.exit(main())
