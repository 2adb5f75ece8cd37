"""Times the pull of snb-sf0.1 against plain driver queries, and a write of 100,000 nodes against a bare UNWIND.

python -m benchmarks.neo4j_transfer [--data FOLDER]
"""

import argparse
import os
import statistics
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

import gramsim
from benchmarks.cypher_cases import SNB
from benchmarks.harness import DATA, markdown_table, save
from benchmarks.peers.neo4j_peer import benchmark_server
from gramsim.loaders.base.options import LoadOptions
from gramsim.loaders.neo4j.pull import pull
from tests.support.neo4j_server import Neo4jServer

WRITTEN_NODES = 100_000
BATCH_ROWS = 10_000  # of the bare UNWIND
PULLS, WRITES = 3, 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA / SNB, help="neo4j-admin CSV with Message nodes and ids")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gramsim.GramsimWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        server, store = benchmark_server(Path(folder) / "neo4j"), Path(folder) / "snb.gram"
        server.import_csv(options.data)
        with server:
            times = pull_times(server, store) | write_times(server, gramsim.build(server.driver, store))
    save("neo4j_transfer", times)
    rows = [
        [work, times[own], times[peer], times[peer] / times[own]]
        for work, own, peer in [("pull", "pull", "plain"), ("pull, compress and store", "build", "plain")]
    ] + [
        [f"write, {state}", *times[state], times[state][1] / times[state][0]]
        for state in ("unchanged", "changed", "constraint")
    ]
    print(markdown_table(["Work", "gramsim, s", "Plain driver, s", "Times faster"], rows))


def pull_times(server: Neo4jServer, store: Path) -> dict[str, float]:
    def plain() -> None:
        with server.driver.session() as session:
            for query in ("MATCH (n) RETURN n", "MATCH ()-[r]->() RETURN r"):
                for _ in session.run(query):
                    pass

    gramsim.build(server.driver, store).close()  # warms the page cache, the JVM and the kernels
    return {
        "pull": statistics.median(_seconds(lambda: pull(server.driver, LoadOptions())) for _ in range(PULLS)),
        "build": _seconds(lambda: gramsim.build(server.driver, store).close()),
        "plain": _seconds(plain),
    }


def write_times(server: Neo4jServer, snapshot: gramsim.Snapshot) -> dict[str, list[float]]:
    """gramsim's time and the driver's, in an unchanged database, a changed one, and one with a constraint."""
    chosen = f"MATCH (n:Message) WITH n ORDER BY n.id LIMIT {WRITTEN_NODES} RETURN max(n.id) AS last"
    params = snapshot.query(chosen).to_pylist()[0]
    match = "MATCH (n:Message) WHERE n.id <= $last"
    ids = snapshot.match(match, params).ids("n").to_pylist()

    def own(clause: str) -> None:
        assert snapshot.write(f"{match} {clause} n:Marked", params).written == len(ids)

    def bare(clause: str) -> None:
        query = f"UNWIND $ids AS id MATCH (n) WHERE elementId(n) = id {clause} n:Marked"
        for start in range(0, len(ids), BATCH_ROWS):
            server.run(query, ids=ids[start : start + BATCH_ROWS])

    def medians(*writes: Callable[[str], None]) -> list[float]:
        times: list[list[float]] = [[] for _ in writes]
        for _ in range(WRITES + 1):
            for write, own_times in zip(writes, times, strict=True):
                own_times.append(_seconds(partial(write, "SET")))
                write("REMOVE")
        return [statistics.median(own_times[1:]) for own_times in times]

    # A bare write changes the database, so only after the first can the two take turns.
    times = {"unchanged": medians(own) + medians(bare), "changed": medians(own, bare)}
    for label in ("Post", "Comment"):
        server.run(f"CREATE CONSTRAINT FOR (n:{label}) REQUIRE n.id IS UNIQUE")
    return times | {"constraint": medians(own, bare)}


def _seconds(call: Callable[[], object]) -> float:
    start = perf_counter()
    call()
    return perf_counter() - start


if __name__ == "__main__":
    main()
