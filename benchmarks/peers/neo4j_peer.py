"""Neo4j Community over Bolt, with the whole store in its page cache and an index on what the queries look up."""

import re
from collections.abc import Sequence
from itertools import cycle, islice
from pathlib import Path
from time import perf_counter
from typing import Any

import neo4j

import gramsim
from benchmarks.cypher_cases import Case, CutOff
from benchmarks.harness import CUT_OFF, DATA
from tests.support.neo4j_server import Neo4jServer

_WARM_UP_QUERIES = 6000  # the JVM compiles a method only after thousands of calls, however long they take


def benchmark_server(home: Path) -> Neo4jServer:
    return Neo4jServer(home, heap="4g", page_cache="1g", tuned=True)


class Neo4jPeer:
    """A server for one data set. What neo4j-admin cannot import is exported from `snapshot`."""

    def __init__(self, home: Path, data: str, snapshot: gramsim.Snapshot, cases: Sequence[Case]) -> None:
        self._server = benchmark_server(home)
        self.version = self._server.version
        is_csv, start = any((DATA / data).glob("*.csv*")), perf_counter()
        if is_csv:
            self._server.import_csv(DATA / data)
        self.import_seconds, self.store_bytes = perf_counter() - start, self._server.store_bytes()
        self._server.start()
        try:
            if not is_csv:
                snapshot.export(self._server.driver)
            for label, key in sorted({pair for case in cases for pair in _looked_up(case.query)}):
                self._server.run(f"CREATE INDEX FOR (n:{label}) ON (n.{key})")
            self._server.run("CALL db.awaitIndexes()")
            self._server.run("CALL db.prepareForReplanning()")
            self._session = self._server.driver.session(database="neo4j", fetch_size=-1)
        except BaseException:
            self._server.kill()
            raise

    def warm_up(self, cases: Sequence[Case]) -> None:
        """Fill the page cache, and give the JVM's compiler the paths that short queries take."""
        self.run("MATCH (n) RETURN sum(size(keys(n)))", {})
        self.run("MATCH ()-[r]->() RETURN sum(size(keys(r)))", {})
        short = [case for case in cases if case.kind == "point"] or cases
        for case in islice(cycle(short), _WARM_UP_QUERIES):
            self.run(case.query, case.params)

    def pull_seconds(self, store: Path) -> float:
        """How long a first snapshot of this database takes."""
        start = perf_counter()
        gramsim.build(self._server.driver, store).close()
        return perf_counter() - start

    def run(self, text: str, params: dict[str, Any]) -> list[list[Any]]:
        """The driver's rows. Turning them into Arrow is not counted against Neo4j."""
        try:
            return self._session.run(neo4j.Query(text, timeout=CUT_OFF), params).values()
        except neo4j.exceptions.Neo4jError as error:
            if "TransactionTimedOut" in (error.code or ""):
                raise CutOff from None
            raise

    def close(self) -> None:
        try:
            self._session.close()
        finally:
            self._server.kill()


def _looked_up(query: str) -> set[tuple[str, str]]:
    """The label and key of each property that a query's node maps and WHERE clauses name."""
    found = set()
    conditions = " ".join(re.findall(r"WHERE (.*?)(?:WITH DISTINCT|RETURN|MATCH)", query, re.DOTALL))
    for variable, label, fields in re.findall(r"\((\w*):(\w+)(?: \{(.*?)\})?\)", query):
        filtered = re.findall(rf"\b{variable}\.(\w+)", conditions) if variable else []
        found |= {(label, key) for key in [*re.findall(r"(\w+):", fields), *filtered]}
    return found
