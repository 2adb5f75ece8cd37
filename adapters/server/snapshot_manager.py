"""Holds the snapshot that queries are answered from, and switches to a new one without disturbing them."""

import copy
import gc
import math
import threading
import time
import weakref
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...grammar_engine.base.context import QueryContext
from ...grammar_engine.base.errors import GramsimError
from ...grammar_engine.changes.batch import Changes
from ...grammar_engine.store.manifest import MANIFEST
from ..base.request import Request
from ..store_version import StoreVersion
from .listener import log, log_fault

_TICK_SECONDS = 0.5
_COLLECT_SECONDS = 5
_WARM_UP = {
    "cypher": "MATCH (a)-[r]->(b) RETURN 1 AS one LIMIT 1",
    "sparql": "SELECT * { ?s ?p ?o } LIMIT 1",
}


class ServedVersion:
    """One state of the store, and what is known of how current it is. A query holds on to one."""

    def __init__(self, path: Path, earlier: "ServedVersion | None" = None) -> None:
        """With an `earlier` version of the same database, its plans are used again."""
        while True:
            self.written_at = written_at(path)
            self.version: StoreVersion = StoreVersion(path, earlier.version if earlier else None)
            if self.written_at == written_at(path):  # or it has been replaced meanwhile, and may be either store
                break
        metadata = self.version.graph.metadata
        self.source = metadata.get("source") or {}
        self.is_rdf = metadata.get("model") == "rdf"
        self.database: str = self.source.get("database") or "neo4j"
        self.bookmark: str = self.source.get("bookmark") or f"gramsim:{self.written_at}"
        self.may_be_torn = bool(self.source.get("changed_during_pull"))  # it may hold half a transaction
        # The rest is for a server with an upstream.
        self.current_at = -math.inf  # a `monotonic()` time, all commits before which the snapshot holds
        self.behind = False  # only a new store can be current
        self.delta_size = 0  # the changes that have been laid over the store
        self.trusted = False  # it holds what the server's login may read, with the upstream's ids

    @property
    def age(self) -> float:
        """The seconds since the store was written."""
        return max(0.0, time.time() - (self.written_at or 0) / 1e9)

    def changed(self, changes: Changes, bookmark: str, delta_size: int) -> "ServedVersion":
        """The state after whole transactions, up to the one that the bookmark stands for."""
        later = copy.copy(self)
        later.version, later.bookmark = self.version.changed(changes), bookmark
        later.delta_size, later.may_be_torn = delta_size, False
        return later

    def warm_up(self, for_changes: bool = False) -> None:
        """Load parsers, kernels and indexes, so that no client waits for them."""
        if for_changes:
            self.version.warm()
        request = Request(_WARM_UP["sparql" if self.is_rdf else "cypher"], {}, QueryContext())
        request.context.call(self.version.table, request)


class SnapshotManager:
    """Picks up a store that is rebuilt on disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.served = self._open()
        self.switches = 0
        self.problem: str | None = None  # what keeps the snapshot from being renewed
        self._seen = self.served.written_at
        self._retired = weakref.WeakSet[object]()
        self._collected_at = -math.inf
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="gramsim-snapshots", daemon=True)

    @property
    def is_current(self) -> bool:
        """Whether the snapshot was the newest to be had, at the last look."""
        return self.problem is None

    @property
    def lag(self) -> float | None:
        """The seconds since the snapshot was last known to be current; None if it never was."""
        current_at = self.served.current_at
        return None if current_at == -math.inf else time.monotonic() - current_at

    def progress(self) -> dict[str, Any]:
        """The status's columns on following the upstream."""
        return {
            "following": False,
            "wholeTransactions": not self.served.may_be_torn,
            **dict.fromkeys(("feedPosition", "feedLag", "deltaSize", "compactions")),
        }

    def start(self) -> None:
        self._warn_of_torn_reads()
        self.served.warm_up()
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(5)

    def _warn_of_torn_reads(self) -> None:
        if self.served.may_be_torn:
            log.warning("the snapshot was pulled during writes, so it may hold half a transaction")

    def _open(self) -> ServedVersion:
        return ServedVersion(self.path)

    def _tick(self) -> None:
        if (served := self._new_version()) is not None:
            self._switch(served)

    def _new_version(self) -> ServedVersion | None:
        """The store on disk, if it has not been seen before. One that cannot be opened is tried only once."""
        stamp = written_at(self.path)
        if stamp is None or stamp == self._seen:
            return None
        self._seen = stamp
        served = self._open()
        served.warm_up()
        return served

    def _switch(self, served: ServedVersion) -> None:
        self._retired.add(self.served.version.store.graph)
        self.served, self.problem = served, None
        self.switches += 1
        log.info(
            "switched to a snapshot of %s nodes and %s edges", *(f"{count:,}" for count in served.version.graph.counts)
        )

    def _run(self) -> None:
        while not self._stopped.wait(_TICK_SECONDS):
            try:
                self._tick()
            except GramsimError as error:
                if str(error) != self.problem and not self._stopped.is_set():
                    log.warning("the snapshot cannot be renewed: %s", error)
                self.problem = str(error)
            except Exception as error:
                if self.problem != (problem := f"unexpected {type(error).__name__}"):
                    log_fault(error)
                self.problem = problem
            self._free_retired()

    def _free_retired(self) -> None:
        """A graph and its plans refer to each other, so only the collector frees them, once no query uses them."""
        if self._retired and time.monotonic() > self._collected_at + _COLLECT_SECONDS:
            gc.collect()
            pa.default_memory_pool().release_unused()
            self._collected_at = time.monotonic()


def written_at(store: Path) -> int | None:
    """When a store was written, which tells it from every other at that path. None if there is none."""
    try:
        return (store / MANIFEST).stat().st_mtime_ns
    except OSError:
        return None
