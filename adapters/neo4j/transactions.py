"""Runs the transactions of one write or export: each with a time limit, and none committed after a stop."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeVar

import neo4j
from neo4j.exceptions import Neo4jError

from ...loaders.neo4j.connection import Connection, error_code
from ...loaders.neo4j.state import at_most_commits, bookmark_of
from .watchdog import Watchdog

Result = TypeVar("Result")
Rows = Callable[..., list[list[Any]]]  # runs a query, with parameters by keyword
AroundCommit = Callable[[neo4j.Session], AbstractContextManager[None]]

# A server may notice a timeout two seconds late. With that, nobody waits for one of our locks for five seconds.
TIMEOUT_SECONDS = 2.5
_STOP_SECONDS = 1.0
_BUSY_SECONDS = 2.0
_CONTENTION = ("Deadlock", "LockClientStopped", "LockAcquisitionTimeout", "Terminated", "TransactionTimedOut")


class Limits(NamedTuple):
    """In seconds from a transaction's start."""

    patience: float  # until it may no longer wait for a lock
    timeout: float = TIMEOUT_SECONDS  # until the server ends it in any case


class Stopped(Exception):
    """The work has been interrupted, or has failed in another thread."""


class Transactions:
    """Several threads may run transactions at once. Their commits take turns."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._watchdog, self._turn, self._stopped = Watchdog(connection), threading.Lock(), threading.Event()
        self._bookmark: str | None = None
        self._busy_until = 0.0

    @property
    def is_busy(self) -> bool:
        """Whether somebody else has lately committed between two of these commits."""
        return time.monotonic() < self._busy_until

    def run(
        self,
        limits: Limits,
        work: Callable[[Rows], Result],
        committed: Callable[[Result], None],
        around_commit: AroundCommit = lambda session: nullcontext(),
    ) -> None:
        """Try `work` once. `committed` gets its result as soon as the commit is known to have succeeded."""
        self._check()
        sent: list[tuple[str, dict[str, Any]]] = []

        def rows(query: str, /, **params: Any) -> list[list[Any]]:
            sent[:] = [(query, params)]
            return transaction.run(self.connection.prefix + query, params).values()

        started = time.monotonic()
        try:
            with (
                self._watchdog.watching(limits.patience) as metadata,
                self.connection.session() as session,
                session.begin_transaction(metadata, limits.timeout) as transaction,
            ):
                result = work(rows)
                with self._turn:
                    with around_commit(session):
                        self._check()
                        transaction.commit()
                    committed(result)
                    self._follow(bookmark_of(session))
        except Neo4jError as error:
            self._check()
            if sent and is_contention(error) and time.monotonic() - started > limits.timeout:
                # A slow server may have spent the time on planning. It gets to finish that with no lock held.
                self.connection.rows(f"EXPLAIN {sent[0][0]}", **sent[0][1])
            raise

    def pause(self, seconds: float) -> None:
        self._stopped.wait(seconds)
        self._check()

    def expect_new_names(self) -> None:
        """The first use of a label or key is a commit of its own, which is no sign of another client."""
        self._bookmark = None

    def stop(self) -> None:
        """Send no more commits, and end the open transactions."""
        self._stopped.set()
        self._watchdog.end_all(_STOP_SECONDS)

    def _check(self) -> None:
        if self._stopped.is_set():
            raise Stopped

    def _follow(self, bookmark: str) -> None:
        if self._bookmark and not at_most_commits(1, self._bookmark, bookmark):
            self._busy_until = time.monotonic() + _BUSY_SECONDS
        self._bookmark = bookmark


def is_contention(error: BaseException) -> bool:
    """Whether a transaction was rolled back because it waited for a lock, or took too long."""
    return any(sign in error_code(error) for sign in _CONTENTION)
