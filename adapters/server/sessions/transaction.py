"""A client's transaction, and the statements in it."""

import math
from time import monotonic
from typing import Any, NamedTuple

from ..bolt import summaries
from ..bolt.packstream import ProtocolError
from ..bolt.summaries import Refusal
from ..shapes import Shape
from ..snapshot_manager import ServedVersion

_SETTINGS = {"db": str, "imp_user": str, "bookmarks": list, "tx_timeout": int}


class Call(NamedTuple):
    """A statement as the client sent it."""

    shape: Shape
    text: str
    params: dict[str, Any] | None  # None if they were too large or too odd to be worth decoding
    size: int  # in bytes
    arrived_at: float


class Statement:
    """A statement whose records have not all been fetched. `reason` says why it went to the upstream, if it did."""

    qid = -1

    def __init__(self, call: Call, reason: str | None = None, detail: str | None = None) -> None:
        self.shape, self.started_at, self.reason, self.detail = call.shape, call.arrived_at, reason, detail

    def close(self) -> None:
        """Let go of what it holds."""


class Transaction:
    """One that BEGIN opened, or that of a single statement. `settings` are the `extra` of BEGIN or RUN."""

    last: Statement | None = None
    served: ServedVersion | None = None  # that which answered last
    answered = 0  # statements, if it is explicit
    bookmark: str | None = None  # of the state that it has read on the snapshot
    # The rest is for a server with an upstream.
    held_begin: bytes | None = None  # not sent to the upstream yet
    is_pipelined = False  # its first statement came with its BEGIN
    has_relayed = False
    possible_writes = 0  # relayed statements of which the upstream has not said that they only read
    has_written = False  # a relayed statement's text says that it may have, whatever its summary says
    lagging_read: tuple[Call, ServedVersion] | None = None  # in a transaction that may yet write
    is_timed_upstream = False  # Neo4j got its BEGIN on time, and so keeps its timeout
    has_settings = True  # or else they were not decoded

    def __init__(self, settings: dict[str, Any], explicit: bool) -> None:
        self.settings, self.explicit, self.began_at = settings, explicit, monotonic()
        self.statements: list[Statement] = []  # those that are open
        for key, value in settings.items():
            if value is not None and type(value) is not _SETTINGS.get(key, type(value)):
                raise ProtocolError(f"the transaction's {key} has the wrong type")
        self.bookmarks: list[str] = settings.get("bookmarks") or []
        for bookmark in self.bookmarks:
            if type(bookmark) is not str:
                raise ProtocolError("a bookmark must be a string")
        self.deadline, self._timeout_code = math.inf, summaries.TIMED_OUT_BY_CLIENT
        if (milliseconds := settings.get("tx_timeout")) and milliseconds > 0:
            self.deadline = self.began_at + milliseconds / 1000

    @property
    def may_write(self) -> bool:
        """Whether Neo4j would let a further statement in it write."""
        return self.explicit and self.settings.get("mode") != "r"

    def may_lag(self, has_led_to_writes: bool) -> bool:
        """Whether its next statement may read an older state than Neo4j's.

        A write must not rest on such a read. But `execute_query` opens a write transaction for a single read, and is
        known by sending BEGIN and the statement together. Should a write follow after all, the session refuses it.
        """
        if self.has_relayed:
            return False
        return not self.may_write or (self.is_pipelined and self.served is None and not has_led_to_writes)

    def limit(self, seconds: float, is_cap: bool) -> None:
        """Apply the database's timeout. The client's own replaces it, unless it is a cap on that too."""
        if (is_cap or self.settings.get("tx_timeout") is None) and self.began_at + seconds < self.deadline:
            self.deadline, self._timeout_code = self.began_at + seconds, summaries.TIMED_OUT

    def expiry(self) -> Refusal | None:
        """What the client is told once the time is up."""
        if monotonic() < self.deadline:
            return None
        return Refusal(self._timeout_code, f"the transaction timed out after {self.deadline - self.began_at:.6g} s")

    def statement(self, qid: int) -> Statement | None:
        """The open statement that a PULL or DISCARD means."""
        if qid == -1:
            return self.last if self.last in self.statements else None
        return next((each for each in self.statements if each.qid == qid), None)
