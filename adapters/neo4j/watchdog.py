"""Ends a transaction of ours that waits for somebody else's lock, so that it lets go of its own.

Cypher cannot try a lock without waiting, and a server looks at transaction timeouts only every two seconds. So a
second connection asks which of our transactions are blocked, and terminates them. Any user may do that to their own.
"""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from neo4j.exceptions import DriverError, Neo4jError

from ...loaders.neo4j.connection import Connection

_TICK_SECONDS = 0.02
_STATUS = """SHOW TRANSACTIONS YIELD transactionId, metaData, status WHERE metaData.gramsim IN $tags
RETURN transactionId, status"""


@dataclass
class _Watched:
    begun: float
    next_look: float


class Watchdog:
    """If the server refuses its questions, the transactions' timeouts still end them."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._changed = connection, threading.Condition()
        self._open: dict[str, _Watched] = {}
        self._ends_all = self._is_running = False

    @contextmanager
    def watching(self, patience: float) -> Iterator[dict[str, str]]:
        """Goes around one transaction, and gives its metadata. After `patience` seconds it may not be blocked."""
        tag, now = uuid.uuid4().hex, time.monotonic()
        with self._changed:
            self._open[tag] = _Watched(now, now + patience)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._watch, daemon=True).start()
        try:
            yield {"gramsim": tag}
        finally:
            with self._changed:
                del self._open[tag]
                self._changed.notify_all()

    def end_all(self, seconds: float) -> None:
        """Terminate every watched transaction, blocked or not, and wait at most so long for them to end."""
        with self._changed:
            self._ends_all = True
            self._changed.wait_for(lambda: not self._open, seconds)

    def _watch(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with self._changed:
                if not self._open:
                    self._is_running = False
                    return
                now, due = time.monotonic(), []
                for tag, watched in self._open.items():
                    if self._ends_all or watched.next_look <= now:
                        watched.next_look = now + min((now - watched.begun) / 4, 0.25)
                        due.append(tag)
            if due:
                with suppress(Neo4jError, DriverError, OSError):
                    self._terminate(due)

    def _terminate(self, tags: list[str]) -> None:
        found = self._connection.rows(_STATUS, tags=tags)
        if ids := [name for name, status in found if self._ends_all or status.startswith("Blocked")]:
            self._connection.rows("TERMINATE TRANSACTIONS $ids", ids=ids)
