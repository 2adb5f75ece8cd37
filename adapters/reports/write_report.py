"""What a write-back is told, and what it reports. Neo4j and RDF targets share both."""

from dataclasses import dataclass, field
from math import isfinite
from numbers import Integral, Real
from typing import Any

from ...grammar_engine.base.errors import UsageError, WriteError


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    """Where and how to write. Without `to`, the target is the snapshot's own source."""

    to: Any = None  # a Neo4j URI or driver; for RDF, a file, an endpoint or an rdflib graph
    dry_run: bool = False
    replace: bool = False  # afterwards, take what was set off the nodes that no longer match
    keys: tuple[str, ...] = ()  # what identifies a node in Neo4j: `property`, `Label.property` or `Label.a+b`
    database: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    batch_size: int | None = None  # the most nodes or relationships in one Neo4j transaction
    lock_timeout: float | None = None  # for how many seconds locked nodes are tried again

    def __post_init__(self) -> None:
        size, seconds = self.batch_size, self.lock_timeout
        if size is not None and not (isinstance(size, Integral) and size >= 1):
            raise UsageError(f"--batch-size must be a whole number of 1 or more, not {size!r}")
        if seconds is not None and not (isinstance(seconds, Real) and isfinite(seconds) and seconds >= 0):
            raise UsageError(f"--lock-timeout must be a number of seconds, 0 or more, not {seconds!r}")

    def refuse_for_a_store(self, is_sparql: bool) -> None:
        """Raise UsageError for an option that means nothing in a write into a store."""
        flags = {"key": self.keys, "database": self.database, "username": self.username}
        for flag, given in (flags | {"batch-size": self.batch_size, "lock-timeout": self.lock_timeout}).items():
            if given not in (None, ()):
                raise UsageError(f"--{flag} applies to Neo4j, not to a write into a store")
        if self.replace and is_sparql:
            raise UsageError("--replace applies to Cypher; in SPARQL, DELETE the old triples first")


@dataclass(frozen=True, kw_only=True)
class WriteReport:
    """What a write or an update did or, in a dry run, would do. A count that does not apply to the target is 0."""

    target: str  # never holds a password
    dry_run: bool = False
    matched: int = 0  # the nodes, or the triples, that the statement found in the snapshot
    written: int = 0  # those of them that were written
    skipped: int = 0  # nodes that are gone, not recognised or locked, or whose new value is out of date
    skipped_ids: tuple[str, ...] = ()  # the first few of those
    replaced: int = 0  # labels and properties that `replace` took off
    relationships: int = 0  # relationships that MERGE found or made
    relationships_skipped: int = 0  # those left out because one of their ends was skipped
    statements: tuple[str, ...] = ()
    seconds: float = 0.0
    locked: int = 0  # the skipped nodes that another transaction kept locked
    locked_ids: tuple[str, ...] = ()  # the first few of those
    suggested_keys: tuple[str, ...] = ()  # what, as `keys`, would find nodes that were not recognised
    replace_skipped: int = 0  # labels and properties that `replace` had to leave on nodes of the snapshot
    nodes_added: int = 0  # this and the following are for a store, where `written` is their sum
    nodes_changed: int = 0
    nodes_removed: int = 0
    edges_added: int = 0
    edges_changed: int = 0
    edges_removed: int = 0
    already_taken: tuple[str, ...] = ()  # the sources that an update left out, because the store has taken them before

    def require_complete(self) -> None:
        """Raise WriteError if any node was skipped. The error's `report` is this report."""
        counts = [f"{self.skipped:,} of {self.matched:,} nodes"] if self.skipped else []
        counts += [f"{self.replace_skipped:,} removals of --replace"] if self.replace_skipped else []
        if counts:
            outcome = "would be skipped" if self.dry_run else "were skipped; the rest was written"
            error = WriteError(f"--strict: {' and '.join(counts)} {outcome}")
            vars(error)["report"] = self
            raise error
