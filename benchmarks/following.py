"""Times the Python driver through `gramsim serve`, with the plugin, on a database that is being written to.

python -m benchmarks.following [--smoke]

Neo4j's own turns come first, while nobody follows it and gramsim is not running.
"""

import argparse
import itertools
import multiprocessing
import random
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from statistics import fmean
from typing import Any

import gramsim
from benchmarks.cypher_calls import MOST_CALLS, Draws, Outcome, common_medians, measure
from benchmarks.cypher_cases import Case, chosen_cases
from benchmarks.data_sets import SNB
from benchmarks.harness import DETAILS, geometric_mean, markdown_table
from benchmarks.peers.gramsim_peer import GramsimPeer, store_of
from benchmarks.peers.neo4j_peer import Neo4jPeer, home_of
from benchmarks.server import Client, serving
from gramsim.adapters.plugin.install import install
from gramsim.adapters.server.upstream.feed import Feed
from gramsim.adapters.server.upstream.link import Upstream
from gramsim.adapters.server.upstream.watch import Watch
from tests.support.neo4j_server import Neo4jServer
from tests.support.serving import eventually

Call = tuple[str, dict[str, Any]]

_PERSON = "MATCH (p:Person {id: $person})"
_MESSAGE = "Message {id: $new, creationDate: $date, length: 40})-[:HAS_CREATOR]->(p)"
_PLACED = """WITH p, m MATCH (p)-[:IS_LOCATED_IN]->()-[:IS_PART_OF]->(c), (t:Tag {id: $tag})
CREATE (m)-[:IS_LOCATED_IN]->(c), (m)-[:HAS_TAG]->(t)"""
_WRITES = {
    "post": f"{_PERSON} MATCH (f:Forum {{id: $forum}}) CREATE (f)-[:CONTAINER_OF]->(m:Post:{_MESSAGE} {_PLACED}",
    "comment": f"{_PERSON} MATCH (o:Message {{id: $post}}) CREATE (o)<-[:REPLY_OF]-(m:Comment:{_MESSAGE} {_PLACED}",
    "like": f"{_PERSON} MATCH (o:Message {{id: $post}}) CREATE (p)-[:LIKES {{creationDate: $date}}]->(o)",
    "friendship": f"{_PERSON} MATCH (q:Person {{id: $other}}) WHERE p <> q AND NOT (p)-[:KNOWS]-(q) "
    "CREATE (p)-[:KNOWS {creationDate: $date}]->(q)",
    "property": f"{_PERSON} SET p.locationIP = toString($new)",
    "label": f"{_PERSON} SET p:Active WITH p MATCH (q:Person {{id: $other}}) REMOVE q:Active",
}
_UNDO = {
    "comment": "MATCH (m:Message {id: $new}) DETACH DELETE m",
    "friendship": "MATCH (:Person {id: $person})-[k:KNOWS {creationDate: $date}]->() DELETE k",
}
_IDS = {"person": "Person", "other": "Person", "forum": "Forum", "post": "Post", "tag": "Tag"}
_COMMITS_A_SECOND = 200


def writes(ids: dict[str, list[int]], seed: int) -> Iterator[Call]:
    """Each kind equally often. A deletion takes back an earlier comment or friendship."""
    rng, undone = random.Random(seed), deque[Call]()
    for number in itertools.count():
        kind = rng.choice([*_WRITES, "deletion"])
        params = {name: rng.choice(known) for name, known in ids.items()}
        params |= {"new": 10**15 * (seed + 1) + number, "date": 1_340_000_000_000 + 1000 * number + seed}
        if kind in _UNDO:
            undone.append((_UNDO[kind], params))
        if kind != "deletion" or undone:
            yield undone.popleft() if kind == "deletion" else (_WRITES[kind], params)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smoke", action="store_true", help="few queries and calls")
    is_smoke = parser.parse_args().smoke
    complex_, short, bi = (chosen_cases(["published"], [f"ldbc-{kind}"]) for kind in ("complex", "short", "bi"))
    if not complex_:
        raise SystemExit("this needs snb-sf0.1 and LDBC's queries")
    heavy, count, budget = ([complex_[1], bi[4]], 60, 0.0) if is_smoke else ([*complex_, *bi], 1200, 0.1)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        graph = stack.enter_context(closing(GramsimPeer(store_of(SNB))))
        shutil.copytree(home_of(SNB, graph.snapshot), folder / "neo4j")
        (folder / "neo4j" / "plugins").mkdir(exist_ok=True)
        install(folder / "neo4j" / "plugins")
        indexed = [*heavy, *complex_, *short, *(Case(kind, "write", text) for kind, text in _WRITES.items())]
        peer = Neo4jPeer(folder / "neo4j", indexed)
        stack.callback((database := peer._server).kill)
        direct = stack.enter_context(closing(Client(database.uri, database.auth)))
        ids = {
            name: graph.snapshot.query(f"MATCH (n:{label}) RETURN n.id AS id")["id"].to_pylist()
            for name, label in _IDS.items()
        }
        seeds = itertools.count()

        def turn(client: Client) -> tuple[float, Counter[str], list[Outcome], float]:
            """The mix, after half as much of it to warm up; and the heavy reads beside a steady writer."""
            for length, first in ((count // 2, 5 * MOST_CALLS), (count, 2 * MOST_CALLS)):
                reads = _reads(complex_, short, graph.draws, length, first)
                seconds, answerers = _mix(client, direct, reads, writes(ids, next(seeds)))
            client.answerers.clear()
            with _steady_writer(database, ids, next(seeds)) as commits:
                began = time.monotonic()
                outcomes = [_measured(client, case, graph.draws, budget, client is not direct) for case in heavy]
                return seconds, answerers, outcomes, commits.value / (time.monotonic() - began)

        alone, followed = _cpu_for_a_write(database, direct, ids["person"], count * 2)
        for call in filter(None, _reads([], short, graph.draws, count * 4, 0)):
            direct.timed(*call)  # the JVM compiles only what is called often
        their_seconds, _, theirs, their_rate = turn(direct)

        database.configure_plugin()
        gramsim.build(database.uri, folder / "g.gram", username=database.auth[0], password=database.auth[1]).close()
        through, _ = stack.enter_context(serving(folder / "g.gram", database.auth))
        eventually(lambda: through.timed("CALL gramsim.status()", {})[1][0]["following"])
        our_seconds, answerers, ours, our_rate = turn(through)
        relayed = through.answerers["upstream"] / through.answerers.total()

        quick = [case for case, outcome in zip(heavy, theirs, strict=True) if max(outcome.times, default=0) < 1]
        faults = [f"{case.name}: the answers differ" for case in [*short, *quick] if not _agree(case, direct, through)]
        status = through.timed("CALL gramsim.status()", {})[1][0]

    rows = []
    for case, own, other in zip(heavy, ours, theirs, strict=True):
        if own.error or other.error:
            faults.append(f"{case.name}: {own.error or other.error}")
        else:
            our_time, their_time, _ = common_medians(own, other)
            rows.append([case.name, 1000 * their_time, 1000 * our_time, their_time / our_time])
    summary = [
        [
            "a fifth of the statements write: reads that the snapshot answers",
            f"{answerers['snapshot'] / answerers.total():.1%}",
        ],
        ["the same: the whole work, times faster than straight to Neo4j", their_seconds / our_seconds],
        [
            f"complex and BI reads beside {_COMMITS_A_SECOND} commits a second, times faster",
            geometric_mean(row[3] for row in rows),
        ],
        ["Neo4j's CPU time for a small write, followed over not followed", followed / alone],
    ]
    print(markdown_table(["On snb-sf0.1, never stale", "Measured"], summary))
    print("".join(f"\n{fault}\n" for fault in faults))
    print(f"{DETAILS}\n\n{count:,} mixed calls took {their_seconds:.1f} s straight, and {our_seconds:.1f} s through.")
    print(f"A small write took Neo4j {1e6 * alone:.0f} µs of CPU time, and {1e6 * followed:.0f} µs when followed.")
    print(f"The writer reached {their_rate:.0f} commits a second in Neo4j's turn, and {our_rate:.0f} in gramsim's,")
    print(f"in which {relayed:.1%} of the reads were relayed. There were {status['compactions']} compactions.\n")
    print(markdown_table(["Query", "Neo4j, ms", "Through gramsim, ms", "Times faster"], rows))
    return int(bool(faults))


def _reads(complex_: Sequence[Case], short: Sequence[Case], draws: Draws, length: int, first: int) -> list[Call | None]:
    """8% complex reads, 72% short ones, and None for each write."""
    rng, calls = random.Random(first), list[Call | None]()
    for cases, share in ((complex_, 0.08), (short, 0.72)):
        drawn = [[(case.query, params) for params in draws.of(case)[first:]] for case in cases]
        calls += [call for each in zip(*drawn, strict=True) for call in each][: round(share * length)]
    calls += [None] * round(0.2 * length)
    rng.shuffle(calls)
    return calls


def _mix(client: Client, past: Client, reads: list[Call | None], written: Iterator[Call]) -> tuple[float, Counter[str]]:
    """The seconds for all statements, and who answered the reads. Every other write goes past the client's server."""
    seconds, answerers, writers = 0.0, Counter[str](), itertools.cycle([client, past])
    for call in reads:
        client.answerers.clear()
        seconds += (client.timed(*call) if call else next(writers).timed(*next(written)))[0]
        answerers += client.answerers if call else Counter()
    return seconds, answerers


def _measured(client: Client, case: Case, draws: Draws, budget: float, compiles: bool) -> Outcome:
    """A read on Neo4j can fail on a node that the writer has just deleted, and is then measured again."""
    for _ in range(3):
        outcome = measure(client, case, case.query, draws.of(case), budget, compiles)
        if "EntityNotFound" not in (outcome.error or ""):
            break
    return outcome


def _agree(case: Case, *clients: Client) -> bool:
    return len({case.digest(client.timed(case.query, case.params)[1]) for client in clients}) == 1


@contextmanager
def _steady_writer(database: Neo4jServer, ids: dict[str, list[int]], seed: int) -> Iterator[Any]:
    """Another process commits at a fixed rate. Gives its count of commits."""
    context = multiprocessing.get_context("spawn")
    commits = context.Value("q", 0, lock=False)
    process = context.Process(target=_write_steadily, args=(database.uri, database.auth, ids, seed, commits))
    process.start()
    try:
        eventually(lambda: commits.value > _COMMITS_A_SECOND)
        commits.value = 0
        yield commits
        if not process.is_alive():
            raise SystemExit("the writer failed")
    finally:
        process.kill()
        process.join()


def _write_steadily(uri: str, auth: tuple[str, str], ids: dict[str, list[int]], seed: int, commits: Any) -> None:
    client, due = Client(uri, auth), time.monotonic()
    for call in writes(ids, seed):
        client.timed(*call)
        commits.value += 1
        due = max(due + 1 / _COMMITS_A_SECOND, time.monotonic() - 1)
        time.sleep(max(0.0, due - time.monotonic()))


def _cpu_for_a_write(database: Neo4jServer, client: Client, people: list[int], count: int) -> tuple[float, float]:
    """The mean seconds while the plugin does not listen, and while its feed is read as an idle server reads it.

    The JVM gets faster as it goes. So two turns only warm it up, and the others come in an order that favours neither.
    """
    database.configure_plugin(idle_seconds=1)
    numbers, found = itertools.count(), {False: list[float](), True: list[float]()}
    for is_followed in (False, True, False, True, True, False):
        with _reading_the_feed(database) if is_followed else nullcontext():
            before = database.cpu_seconds()
            for number in itertools.islice(numbers, count):
                client.timed(_WRITES["property"], {"person": people[number % len(people)], "new": number})
            found[is_followed].append((database.cpu_seconds() - before) / count)
    return fmean(found[False][1:]), fmean(found[True][1:])


@contextmanager
def _reading_the_feed(database: Neo4jServer) -> Iterator[None]:
    watch, done = Watch(Upstream(database.uri), database.auth, "neo4j"), threading.Event()
    watch.open()
    if not (feed := Feed(watch)).read(None):
        raise SystemExit("the plugin gives no feed")

    def read() -> None:
        while not done.wait(0.1):
            feed.read(None)

    (thread := threading.Thread(target=read)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        watch.close()
        time.sleep(1.5)  # until the plugin has stopped listening


if __name__ == "__main__":
    sys.exit(main())
