"""Four clients move money, and delete and create nodes, while readers check what `gramsim serve` tells them.

python -m tests.support.feed_soak [--seconds 600] [--seed 0]

Neo4j has the plugin, and each side is killed once. Two of the clients write past gramsim. The data shows each harm.
- Every transaction keeps the sum of the balances, and replaces a receipt together with its relationship. So half a
  transaction shows in a total.
- Every transaction counts up its client's own node. A read must show at least the counts that were acknowledged
  before it was sent, and those that the same reader has seen.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import neo4j
from neo4j.exceptions import DriverError, Neo4jError

from tests.support.neo4j_server import Neo4jServer
from tests.support.ports import free_ports
from tests.support.serving import eventually

_CLIENTS, _READERS, _BALANCE = 4, 2, 1000
_MOVE = """
MATCH (c:Client {id: $client}) SET c.count = c.count + 1
WITH c MATCH (a:Account {id: $a}), (b:Account {id: $b}) SET a.lock = 1, b.lock = 1
SET a.balance = a.balance - $amount, b.balance = b.balance + $amount REMOVE a.lock, b.lock
WITH c, a MATCH (c)-[:HOLDS]->(old:Receipt) DETACH DELETE old
CREATE (c)-[:HOLDS]->(:Receipt {count: c.count, account: a.id})-[:OF]->(a)
RETURN c.count"""
_AUDIT = """
MATCH (a:Account) WITH sum(a.balance) AS total, count(a.lock) AS locks
MATCH (r:Receipt) WITH total, locks, count(r) AS receipts
MATCH (c:Client)-[:HOLDS]->(r)-[:OF]->(a) WHERE r.count = c.count AND r.account = a.id
WITH total, locks, receipts, c ORDER BY c.id RETURN total, locks, receipts, collect(c.count)"""
_EVERYTHING = [
    "MATCH (n) RETURN id(n) AS id, labels(n), properties(n) ORDER BY id",
    "MATCH (a)-[r]->(b) RETURN id(r) AS id, type(r), id(a), id(b) ORDER BY id",
]
_FLAT = 1.5  # the most that the last third's peak may be, over the first third's


@dataclass
class Outcome:
    harm: Counter = field(default_factory=Counter)
    commits: int = 0
    answered: int = 0
    relayed: int = 0
    sizes: list = field(default_factory=list)  # of memory and disk, in bytes, once a second
    status: dict = field(default_factory=dict)


class Served:
    """`gramsim serve` as a user starts it, with no build first."""

    def __init__(self, db, folder):
        self._db, self.store, self.log = db, folder / "soak.gram", folder / "gramsim.log"
        (self._port,) = free_ports(1)
        self.uri = f"bolt://127.0.0.1:{self._port}"

    def start(self):
        command = [Path(sys.executable).with_name("gramsim"), "serve", self._db.uri, "-o", self.store]
        login = {"NEO4J_USERNAME": self._db.auth[0], "NEO4J_PASSWORD": self._db.auth[1]}
        with self.log.open("ab") as log:
            self._process = subprocess.Popen([*command, "--bolt", str(self._port)], stderr=log, env=os.environ | login)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def faults(self):
        return self.log.read_text().count(" error: ")

    def sizes(self):
        """Its memory without what files back, over all its processes but a job's; and its store."""
        own, memory, disk = self._process.pid, 0, 0
        with suppress(OSError):
            children = [
                child for task in Path(f"/proc/{own}/task").glob("*/children") for child in task.read_text().split()
            ]
            for process in (Path(f"/proc/{pid}") for pid in [own, *children]):
                if b"upstream.jobs" not in (process / "cmdline").read_bytes():
                    memory += 1024 * int((process / "status").read_text().partition("RssAnon:")[2].split()[0])
            disk = sum(path.stat().st_size for path in self.store.rglob("*") if path.is_file())
        return memory, disk


def prepare(db, accounts):
    for label in ("Account", "Client"):
        db.run(f"CREATE CONSTRAINT FOR (n:{label}) REQUIRE n.id IS UNIQUE")
    db.run("UNWIND range(0, $last) AS i CREATE (:Account {id: i, balance: $b})", last=accounts - 1, b=_BALANCE)
    db.run(
        """MATCH (a:Account {id: 0}) UNWIND range(0, $last) AS i
        CREATE (:Client {id: i, count: 0})-[:HOLDS]->(:Receipt {count: 0, account: 0})-[:OF]->(a)""",
        last=_CLIENTS - 1,
    )


def soak(db, folder, seconds, accounts, seed, restarts=True):
    prepare(db, accounts)
    served, outcome, done, acknowledged = Served(db, folder), Outcome(), threading.Event(), [0] * _CLIENTS

    def run(driver, text, **params):
        """The rows and whether the snapshot gave them; None while one side is down, or after a deadlock."""
        try:
            with driver.session() as session:
                result = session.run(text, params)
                return result.values(), result.consume().metadata.get("gramsim", {}).get("answered_by") == "snapshot"
        except (DriverError, Neo4jError, OSError):
            time.sleep(0.05)
            return None

    def client(driver, own):
        chance = random.Random(f"{seed} {own}")
        while not done.wait(0.005):
            a, b = sorted(chance.sample(range(accounts), 2))
            if found := run(driver, _MOVE, client=own, a=a, b=b, amount=chance.randint(-50, 50)):
                [[acknowledged[own]]] = found[0]

    def reader(driver):
        seen, tally = [0] * _CLIENTS, Counter()
        while not done.wait(0.005):
            needed = list(acknowledged)
            found, from_snapshot = run(driver, _AUDIT) or (None, False)
            tally["answered" if from_snapshot else "relayed"] += found is not None
            if from_snapshot:
                *totals, counts = found[0] if found else [[]]
                tally["half a transaction"] += [*totals, len(counts)] != [accounts * _BALANCE, 0, _CLIENTS, _CLIENTS]
                tally["stale reads"] += any(count < least for count, least in zip(counts, needed, strict=False))
                tally["reads that went back"] += any(count < last for count, last in zip(counts, seen, strict=False))
                seen = counts
        return tally

    def answered(text):
        try:
            return eventually(lambda: (found := run(through, text)) and found[1] and found, 300)[0]
        except AssertionError:
            status = run(through, "CALL gramsim.status()")
            raise AssertionError(f"the snapshot does not answer: {status}\n{served.log.read_text()}") from None

    def play():
        """Each stretch begins once the snapshot answers, so the soak fails if the server does not recover."""
        for mishap in [None, lambda: (served.kill(), served.start()), db.restart] if restarts else [None]:
            if mishap:
                mishap()
            answered(_AUDIT)
            deadline = time.monotonic() + (seconds / 3 if restarts else seconds)
            while time.monotonic() < deadline:
                time.sleep(1)
                outcome.sizes.append(served.sizes())

    with (
        neo4j.GraphDatabase.driver(served.uri, auth=db.auth, telemetry_disabled=True) as through,
        neo4j.GraphDatabase.driver(db.uri, auth=db.auth, telemetry_disabled=True) as direct,
        ThreadPoolExecutor(_CLIENTS + _READERS) as pool,
    ):
        served.start()
        try:
            clients = [pool.submit(client, [through, direct][own % 2], own) for own in range(_CLIENTS)]
            readers = [pool.submit(reader, through) for _ in range(_READERS)]
            play()
            done.set()
            for future in [*clients, *readers]:
                outcome.harm.update(future.result())
            outcome.harm["differences at the end"] = sum(answered(text) != db.run(text) for text in _EVERYTHING)
            outcome.status = through.execute_query("CALL gramsim.status()").records[0].data()
        finally:
            done.set()
            served.kill()
    outcome.harm["faults in the log"], outcome.commits = served.faults(), sum(acknowledged)
    outcome.answered, outcome.relayed = outcome.harm.pop("answered", 0), outcome.harm.pop("relayed", 0)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--accounts", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Neo4jServer(Path(folder) / "neo4j", plugin=True, heap="1g", tuned=True) as db,
    ):
        outcome = soak(db, Path(folder), options.seconds, options.accounts, options.seed)
        log = (Path(folder) / "gramsim.log").read_text()
    third = len(outcome.sizes) // 3
    print("| Peak, MB | First third | Second | Last |\n|---|--:|--:|--:|")
    for name, sizes in zip(("memory", "disk"), zip(*outcome.sizes, strict=True), strict=True):
        peaks = [max(sizes[start : start + third]) for start in (0, third, len(sizes) - third)]
        print(f"| {name} | {' | '.join(f'{peak / 1e6:.1f}' for peak in peaks)} |")
        outcome.harm[f"growth of {name}"] = int(peaks[-1] > _FLAT * peaks[0] + 1e6)
    print(f"\n{outcome.commits:,} commits, {outcome.answered:,} reads answered and {outcome.relayed:,} relayed")
    print(f"{log.count('the pull took')} pulls and {log.count('the compaction took')} compactions")
    print("Harm:", ", ".join(f"{count:,} {name}" for name, count in outcome.harm.items()))
    if +outcome.harm:
        sys.exit(log)


if __name__ == "__main__":
    main()
