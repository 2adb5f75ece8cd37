"""Who answers a statement in front of a Neo4j. Nothing here reads a socket, a clock or the graph."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ....grammar_engine.base.errors import QuerySyntaxError, QueryTimeoutError, ResultTooLargeError, UnsupportedError
from ...cypher.binder.reads import Reads
from ...cypher.operators.cuts import OpenCutError
from ..shapes import Shape
from ..upstream.coverage import holds_all

_PORTABLE_PROCEDURES = ("apoc.path.", "apoc.util.validate")  # others describe the database, such as its indexes


class Reason(StrEnum):
    """Why the upstream answers, as docs/server.md lists them; or SNAPSHOT, where nothing says that it must."""

    SNAPSHOT = "snapshot"
    WRITE = "write"
    USER = "user"
    PARAMETERS = "parameters"
    DATABASE = "database"
    TRANSACTION = "transaction"
    CHOSEN = "chosen"
    CLOCK = "clock"
    PLAN = "plan"
    PROCEDURE = "procedure"
    RELEASE = "release"
    PARTIAL = "partial"
    STALE = "stale"
    BOOKMARK = "bookmark"
    ORDER = "order"
    UNSUPPORTED = "unsupported"
    MEMORY = "memory"
    FAILED = "failed"
    SHADOW = "shadow"


@dataclass(slots=True)
class Case:
    """What is known of a statement. Each step of an attempt adds to it, and what is not known yet is no obstacle."""

    # From the flags and the session:
    shape: Shape
    chosen: Sequence[re.Pattern[str]] = ()  # by --relay
    is_shadowed: bool = False
    may_read: bool = True  # the login may see all that the snapshot holds, and impersonates nobody
    has_parameters: bool = True  # they have been decoded
    is_explicit: bool = False  # BEGIN opened its transaction
    is_same_database: bool = True
    follows_write: bool = False  # its transaction may have written
    # From the replica:
    is_current: bool = True
    covers_bookmarks: bool = True
    source: Mapping[str, Any] | None = None  # what the store's metadata say of its pull
    # From planning and running:
    mode: str = "run"
    reads: Reads | None = None
    foreign: str | None = None  # a construct that this upstream lacks, or may reject
    error: Exception | None = None


def route(case: Case) -> Reason:
    """The first reason that holds."""
    if case.shape.writes:
        return Reason.WRITE
    if not case.may_read:
        return Reason.USER
    if not case.has_parameters:
        return Reason.PARAMETERS
    if not case.is_same_database:
        return Reason.DATABASE
    if case.follows_write:
        return Reason.TRANSACTION
    if case.chosen and any(pattern.search(case.shape.text) for pattern in case.chosen):
        return Reason.CHOSEN
    if case.is_explicit and case.shape.reads_transaction_clock:  # its other statements must see the same time
        return Reason.CLOCK
    if case.mode != "run":
        return Reason.PLAN
    if (reads := case.reads) is not None:
        if reads.procedures and not all(name.startswith(_PORTABLE_PROCEDURES) for name in reads.procedures):
            return Reason.PROCEDURE
        if case.foreign is not None:
            return Reason.RELEASE
        if case.source is not None and not holds_all(case.source, reads):
            return Reason.PARTIAL
    if not case.is_current:
        return Reason.STALE
    if not case.covers_bookmarks:
        return Reason.BOOKMARK
    if case.error is not None:
        return _for_error(case.error)
    return Reason.SHADOW if case.is_shadowed else Reason.SNAPSHOT


def detail_of(case: Case, reason: Reason) -> str | None:
    """The construct that the reason is about, without any of the client's values."""
    if reason is Reason.UNSUPPORTED:
        return case.error.construct if isinstance(case.error, UnsupportedError) else "syntax that gramsim cannot read"
    if reason is Reason.PROCEDURE and case.reads is not None:
        return min(name for name in case.reads.procedures if not name.startswith(_PORTABLE_PROCEDURES))
    return case.foreign if reason is Reason.RELEASE else None


def _for_error(error: Exception) -> Reason:
    if isinstance(error, QueryTimeoutError):  # whoever set the limit or ended the query does not want it run again
        return Reason.SNAPSHOT
    if isinstance(error, OpenCutError):
        return Reason.ORDER
    if isinstance(error, UnsupportedError | QuerySyntaxError):
        return Reason.UNSUPPORTED
    return Reason.MEMORY if isinstance(error, ResultTooLargeError) else Reason.FAILED
