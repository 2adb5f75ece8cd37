"""Keeps Neo4j from giving the id of a deleted node to a new one, for as long as ids must keep their meaning.

Neo4j frees an id only when every transaction that was open at the deletion has ended. So one transaction is held
open. It reads nothing that matters and takes no lock.
"""

import threading
from typing import Self

from neo4j.exceptions import DriverError, Neo4jError

from .connection import Connection

_QUERY = "MATCH (n) WHERE id(n) = 0 RETURN count(n)"
_KEEP_ALIVE_SECONDS = 10  # proxies and servers close connections that are idle


class IdHold:
    """A context manager. The transaction is on the leader, which is where a cluster hands out ids."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock, self._ended = connection, threading.Lock(), threading.Event()
        self._is_lost = False

    def __enter__(self) -> Self:
        self._session = self._connection.session(leader=True)
        try:
            self._transaction = self._session.begin_transaction(timeout=0)  # 0 lifts the server's default limit
            self._ask()
        except BaseException:
            self._close()
            raise
        threading.Thread(target=self._keep_alive, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        with self._lock:
            self._close()

    def is_intact(self) -> bool:
        """Whether the transaction is still open, and so has been all along."""
        with self._lock:
            try:
                if not self._is_lost and not self._ended.is_set():
                    self._ask()
            except (Neo4jError, DriverError):
                self._is_lost = True
            return not self._is_lost

    def _ask(self) -> None:
        self._transaction.run(self._connection.prefix + _QUERY).consume()

    def _keep_alive(self) -> None:
        while not self._ended.wait(_KEEP_ALIVE_SECONDS) and self.is_intact():
            pass

    def _close(self) -> None:
        try:
            self._session.close()
        except (Neo4jError, DriverError):
            self._is_lost = True
