"""Neo4j Community over Bolt, with the whole store in its page cache and an index on what the queries look up."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any

import neo4j

import gramsim
from benchmarks.cypher_calls import CUT_OFF, node_maps
from benchmarks.cypher_cases import Case, CutOff
from benchmarks.data_sets import data_folder
from benchmarks.harness import cached
from tests.support.neo4j_server import Neo4jServer

_WARM_UP_QUERIES = 8000  # the JVM compiles a method only after thousands of calls, however long they take
_WARM_UP_SECONDS = 20
_CONDITION = re.compile(r"\bWHERE\b(.*?)(?=(?<!STARTS )(?<!ENDS )\bWITH\b|\bRETURN\b|\bMATCH\b|$)", re.DOTALL)


def benchmark_server(home: Path) -> Neo4jServer:
    return Neo4jServer(home, heap="4g", page_cache="1g", tuned=True)


def home_of(data: str, snapshot: gramsim.Snapshot) -> Path:
    """A cached home with the data set. What neo4j-admin cannot read comes from `snapshot`."""
    folder = data_folder(data)

    def make(home: Path) -> None:
        server = Neo4jServer(home, heap="1500m")
        if any(folder.glob("*.csv*")):
            server.import_csv(folder)
        else:
            with server:
                snapshot.export(server.driver)
                server.stop()

    return cached(f"neo4j/{folder.name}", make)


class Neo4jPeer:
    def __init__(self, home: Path, cases: Sequence[Case], is_timed: bool = True) -> None:
        self._server = benchmark_server(home) if is_timed else Neo4jServer(home, heap="1500m", page_cache="512m")
        self.version = self._server.version
        self._server.start()
        try:
            self._has_changed = _create_indexes(self._server, cases)
            self._session = self._server.driver.session(database="neo4j", fetch_size=-1)
        except BaseException:
            self._server.kill()
            raise

    def warm_up(self, calls: Iterable[tuple[str, dict[str, Any]]]) -> None:
        """Fill the page cache, and give the JVM's compiler the paths that short queries take."""
        self.timed("MATCH (n) RETURN sum(size(keys(n)))", {})
        self.timed("MATCH ()-[r]->() RETURN sum(size(keys(r)))", {})
        end = perf_counter() + _WARM_UP_SECONDS
        for text, params in islice(calls, _WARM_UP_QUERIES):
            with suppress(CutOff):
                self.timed(text, params)
            if perf_counter() > end:
                break

    def timed(self, text: str, params: dict[str, Any]) -> tuple[float, Any]:
        try:
            start = perf_counter()
            rows = list(self._session.run(neo4j.Query(text, timeout=CUT_OFF), params))
            return perf_counter() - start, rows
        except neo4j.exceptions.Neo4jError as error:
            if "TransactionTimedOut" in (error.code or ""):
                raise CutOff from None
            raise

    def close(self) -> None:
        try:
            self._session.close()
            if self._has_changed:  # or the next start would have to recover
                self._server.stop()
        finally:
            self._server.kill()


def looked_up(cases: Iterable[Case]) -> list[tuple[str, str]]:
    """The label and key of each property that the queries' node maps and WHERE clauses name."""
    found = set()
    for query in (re.sub(r"//.*", "", case.query) for case in cases):
        found |= {(label, key) for label, key, _ in node_maps(query)}
        conditions = " ".join(_CONDITION.findall(query))
        for variable, label in re.findall(r"\(\s*(\w+)\s*:\s*(\w+)", query):
            found |= {(label, key) for key in re.findall(rf"\b{variable}\.(\w+)", conditions)}
    return sorted(found)


def _create_indexes(server: Neo4jServer, cases: Sequence[Case]) -> bool:
    """True if any was missing. Unique values get a constraint, since that tells the planner more."""
    present = server.run("SHOW RANGE INDEXES YIELD labelsOrTypes, properties")
    missing = [(label, key) for label, key in looked_up(cases) if [[label], [key]] not in present]
    for label, key in missing:
        ((is_unique,),) = server.run(f"MATCH (n:{label}) RETURN count(DISTINCT n.{key}) = count(n)")
        unique = f"CREATE CONSTRAINT FOR (n:{label}) REQUIRE n.{key} IS UNIQUE"
        server.run(unique if is_unique else f"CREATE INDEX FOR (n:{label}) ON (n.{key})")
    server.run("CALL db.awaitIndexes(1800)")
    if missing:
        server.run("CALL db.prepareForReplanning(1800)")
    return bool(missing)
