"""Who answers a statement in front of a Neo4j. Nothing here reads a socket, a clock or the graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ....grammar_engine.base.errors import QuerySyntaxError, QueryTimeoutError, ResultTooLargeError, UnsupportedError
from ...cypher.binder.reads import Reads
from ..shapes import Shape
from ..upstream.coverage import holds_all

_GRAPH_PROCEDURES = "apoc.path."  # all others describe the database, such as its indexes and its users


class Reason(StrEnum):
    """Why the upstream answers, as docs/server.md lists them; or SNAPSHOT, where nothing says that it must."""

    SNAPSHOT = "snapshot"
    WRITE = "write"
    USER = "user"
    DATABASE = "database"
    TRANSACTION = "transaction"
    PARAMETERS = "parameters"
    STALE = "stale"
    BOOKMARK = "bookmark"
    UNSUPPORTED = "unsupported"
    PLAN = "plan"
    PROCEDURE = "procedure"
    CLOCK = "clock"
    PARTIAL = "partial"
    MEMORY = "memory"
    FAILED = "failed"


@dataclass(slots=True)
class Case:
    """What is known of a statement. Each step of an attempt adds to it, and what is not known yet is no obstacle."""

    shape: Shape
    may_read: bool = True  # the login may see all that the snapshot holds, and impersonates nobody
    is_same_database: bool = True
    follows_write: bool = False  # its transaction may have written
    has_parameters: bool = True  # they have been decoded
    # Of the snapshot and the upstream:
    source: Mapping[str, Any] | None = None  # what the store's metadata say of its pull
    is_in_utc: bool = True
    is_current: bool = True
    covers_bookmarks: bool = True
    # From planning and running:
    mode: str = "run"
    reads: Reads | None = None
    error: Exception | None = None


def route(case: Case) -> Reason:
    """The first reason that holds."""
    if case.shape.writes:
        return Reason.WRITE
    if not case.may_read:
        return Reason.USER
    if not case.is_same_database:
        return Reason.DATABASE
    if case.follows_write:
        return Reason.TRANSACTION
    if not case.has_parameters:
        return Reason.PARAMETERS
    if case.mode != "run":
        return Reason.PLAN
    if (reads := case.reads) is not None:
        if not all(name.startswith(_GRAPH_PROCEDURES) for name in reads.procedures):
            return Reason.PROCEDURE
        if reads.reads_clock or (reads.reads_zone and not case.is_in_utc):
            return Reason.CLOCK
        if case.source is not None and not holds_all(case.source, reads):
            return Reason.PARTIAL
    if not case.covers_bookmarks:
        return Reason.BOOKMARK
    if not case.is_current:
        return Reason.STALE
    # Neo4j would only take as long again, so a timeout is the snapshot's answer.
    if case.error is None or isinstance(case.error, QueryTimeoutError):
        return Reason.SNAPSHOT
    if isinstance(case.error, UnsupportedError | QuerySyntaxError):
        return Reason.UNSUPPORTED
    return Reason.MEMORY if isinstance(case.error, ResultTooLargeError) else Reason.FAILED
