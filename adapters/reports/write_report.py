"""What a write-back is told, and what it reports. Neo4j and RDF targets share both."""

from dataclasses import dataclass, field
from typing import Any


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


@dataclass(frozen=True, kw_only=True)
class WriteReport:
    """What a write-back did or, in a dry run, would do. A count that does not apply to the target is 0."""

    target: str  # never holds a password
    dry_run: bool = False
    matched: int = 0  # the nodes, or the triples, that the statement found in the snapshot
    written: int = 0  # those of them that were written
    skipped: int = 0  # nodes that are gone from the target, or are no longer known to be the same node
    skipped_ids: tuple[str, ...] = ()  # the first few of those
    replaced: int = 0  # labels and properties that `replace` took off
    relationships: int = 0  # relationships that MERGE found or made
    relationships_skipped: int = 0  # those left out because one of their ends was skipped
    statements: tuple[str, ...] = ()
    seconds: float = 0.0
