"""Four clients create, delete, relink and update, while gramsim pulls, refreshes and writes in a loop.

python -m tests.support.neo4j_soak [--seconds 600] [--seed 0]

The data shows each kind of harm. Every node has a `uid` that is never used twice.
- A relationship holds the uids of its ends, so an invented one is seen in the snapshot.
- A client adds 1,000 to `balance` and 1 to `deposits` at once, and gramsim adds 1 to `balance`. So a lost update
  leaves a balance whose thousands are not its deposits.
- gramsim copies `uid` into `stamp`, and makes SEEN relationships with uids, so a write to the wrong node shows too.
"""

import argparse
import itertools
import os
import random
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from neo4j.exceptions import Neo4jError

import gramsim
from tests.support.neo4j_server import Neo4jServer

_ACCOUNTS = "MATCH (a:Account {uid: $a}) MATCH (b:Account {uid: $b})"
_LINK = "CREATE (n)-[:OF {start: n.uid, end: a.uid}]->(a)"
_DEPOSIT = "SET %s.balance = %s.balance + 1000 SET %s.deposits = %s.deposits + 1"
_CLIENTS = {
    "create": f"{_ACCOUNTS} UNWIND range(1, 8) AS i CREATE (n:%s {{uid: $fresh + i}}) {_LINK}",
    "delete": "MATCH (n)-[:OF]->(:Account {uid: $a}) DETACH DELETE n",
    "relink": "MATCH (a:Account {uid: $a}) MATCH (n)-[r:OF]->(:Account {uid: $b}) WITH * LIMIT 1 "
    f"WITH a, n, r, n.uid AS uid WHERE uid IS NOT NULL DELETE r {_LINK.replace('n.uid', 'uid')}",
    "update": f"{_ACCOUNTS} {_DEPOSIT % (('a',) * 4)} {_DEPOSIT % (('b',) * 4)}",
}
_WRITES = [
    ("MATCH (a:Account) WHERE a.balance % 1000 < 999 SET a.balance = a.balance + 1", {}),
    ("MATCH (n:Visit|Order) SET n.stamp = n.uid", {}),
    ("MATCH (n:Order)-[:OF]->(a) MERGE (a)-[:SEEN {start: a.uid, end: n.uid}]->(n)", {}),
    ("MATCH (n:Visit) WHERE n.uid % 3 = toInteger(rand() * 3) SET n:Chosen", {"replace": True}),
]
_INVENTED = "MATCH (a)-[r]->(b) WHERE r.start <> a.uid OR r.end <> b.uid RETURN count(*) AS n"
_HARM = {
    "lost updates": "MATCH (a:Account) WHERE a.balance / 1000 <> a.deposits RETURN count(*)",
    "writes to the wrong node": "MATCH (n) WHERE n.stamp <> n.uid OR (n:Chosen AND NOT n:Visit) RETURN count(*)",
    "relationships between the wrong nodes": _INVENTED.replace("[r]", "[r:SEEN]"),
}


def prepare(db, accounts):
    db.run("CREATE CONSTRAINT FOR (a:Account) REQUIRE a.uid IS UNIQUE")
    db.run(
        f"""UNWIND range(0, $count - 1) AS i CREATE (a:Account {{uid: i, balance: 0, deposits: 0}})
        CREATE (n:Visit {{uid: $count + i}}) {_LINK}""",
        count=accounts,
    )


def among_clients(db, accounts, seed, work):
    """What the four clients went through while `work` ran."""
    done, fresh = threading.Event(), itertools.count((seed + 1) * 10**12, 10)

    def client(name):
        chance, seen, slowest = random.Random(f"{seed} {name}"), Counter(), 0.0
        with db.driver.session() as session:
            while not done.wait(0.004):
                query = _CLIENTS[name].replace("%s", chance.choice(["Visit", "Order"]))
                if name == "delete" and seen["transactions"] % 4:  # also the newest nodes, whose ids come round soonest
                    query = "MATCH (a:Account)<-[:OF]-(n) WHERE $a <= a.uid < $a + 10 WITH n LIMIT 12 DETACH DELETE n"
                a, b, start = *chance.sample(range(accounts), 2), time.monotonic()
                try:
                    session.run(query, a=a, b=b, fresh=next(fresh)).consume()
                except Neo4jError as error:
                    seen["deadlocks" if "Deadlock" in error.code else "other errors"] += 1
                seen["transactions"] += 1
                slowest = max(slowest, time.monotonic() - start)
        return seen, slowest

    with ThreadPoolExecutor(len(_CLIENTS)) as pool:
        running = [pool.submit(client, name) for name in _CLIENTS]
        try:
            work()
        finally:
            done.set()
    counts, times = zip(*(future.result() for future in running), strict=True)
    return sum(counts, Counter()), max(times)


def soak(db, store, seconds, accounts, seed):
    """The harm found, what gramsim did, and what the clients went through. There are at least two rounds."""
    harm, did = Counter(), Counter()

    def rounds():
        deadline, snapshot = time.monotonic() + seconds, gramsim.build(db.driver, store)
        while did["rounds"] < 2 or time.monotonic() < deadline:
            harm["invented relationships"] += snapshot.query(_INVENTED)["n"][0].as_py()
            harm["torn nodes"] += snapshot.query("MATCH (n) WHERE n.uid IS NULL RETURN count(*) AS n")["n"][0].as_py()
            for statement, options in _WRITES:
                report = snapshot.write(statement, **options)
                did.update(written=report.written, skipped=report.skipped, locked=report.locked)
            harm.update({name: db.run(query)[0][0] for name, query in _HARM.items() if name != "lost updates"})
            did.update(rounds=1, pulls=snapshot.refresh())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gramsim.GramsimWarning)
        clients = among_clients(db, accounts, seed, rounds)
    harm.update({name: db.run(query)[0][0] for name, query in _HARM.items()})  # a lost update never heals
    return harm, did, clients


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--accounts", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Neo4jServer(Path(folder) / "neo4j", heap="1g", tuned=True) as db:
        os.environ["XDG_STATE_HOME"] = folder
        prepare(db, options.accounts)
        among_clients(db, options.accounts, options.seed + 2, lambda: time.sleep(options.seconds / 60))  # warms up
        alone = among_clients(db, options.accounts, options.seed + 1, lambda: time.sleep(options.seconds / 10))
        harm, did, beside = soak(db, Path(folder) / "soak.gram", options.seconds, options.accounts, options.seed)
    print("| Other clients | Seconds | Transactions | Deadlocks | Slowest transaction, s |\n|---|--:|--:|--:|--:|")
    for name, share, (seen, slowest) in [("alone", 0.1, alone), ("with gramsim", 1, beside)]:
        counts = f"{seen['transactions']:,} | {seen['deadlocks']:,}"
        print(f"| {name} | {options.seconds * share:.0f} | {counts} | {slowest:.2f} |")
    print("\ngramsim:", ", ".join(f"{count:,} {name}" for name, count in did.items()))
    print("Harm:", ", ".join(f"{count:,} {name}" for name, count in harm.items()))
    sys.exit(any(harm.values()))


if __name__ == "__main__":
    main()
