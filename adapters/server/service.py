"""What all connections of one process share."""

import hashlib
import hmac
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any, cast

from ...grammar_engine.base.memory import BUDGET
from .limits import Limits
from .listener import Listener
from .loop import ready
from .shared import Shared
from .snapshot_manager import SnapshotManager
from .statistics import Report, Statistics

_WRONG_LOGIN_SECONDS = 0.5  # slows down guessing


@dataclass(frozen=True)
class Figures:
    """What one process has counted, or several."""

    report: Report = field(default_factory=Report)
    connections: int = 0
    refused: int = 0  # connections that were over the limit
    switches: int = 0  # every worker makes the same ones
    workers: int = 0
    replaced: int = 0  # workers
    taken_at: float = -math.inf

    @classmethod
    def merged(cls, parts: Sequence["Figures"]) -> "Figures":
        return cls(
            Report.merged(part.report for part in parts),
            connections=sum(part.connections for part in parts),
            refused=sum(part.refused for part in parts),
            switches=max(part.switches for part in parts),
            replaced=sum(part.replaced for part in parts),
        )

    def of_the_past(self) -> "Figures":
        """What still holds once the process has ended."""
        return replace(self, report=replace(self.report, running=[]), connections=0)


@dataclass
class Service:
    snapshots: SnapshotManager
    listener: Listener
    limits: Limits
    asks_for_login: bool
    login: tuple[str, str] | None = field(default=None, repr=False)  # of a server without an upstream
    notify: bool = False  # whether a notification says who answered
    origins: frozenset[str] = frozenset()  # of the web pages that may use the HTTP port
    any_order: bool = False  # whether SKIP and LIMIT may drop other rows than Neo4j would
    relay: tuple[re.Pattern[str], ...] = ()  # a statement in whose shape one of these is found stays with Neo4j
    shadow: bool = False  # Neo4j answers everything, and the snapshot is only compared with it
    fallback: str | None = None  # Neo4j's host and port, for the routing table
    statistics: Statistics = field(default_factory=Statistics)
    shared: Shared = field(default_factory=Shared)
    worker: int = 0  # this process's slot
    supervisor: Callable[..., Any] | None = None  # calls the main process, if this is a worker

    def __post_init__(self) -> None:
        self.calls: dict[str, Callable[..., Any]] = {"figures": self.figures, "terminate": self.statistics.terminate}

    def admits(self, user: Any, password: Any) -> bool:
        """Whether this is the server's own login, or it has none."""
        if self.login is None:
            return True
        given, own = (hashlib.sha256(ascii(pair).encode()).digest() for pair in ((user, password), self.login))
        if not (same := hmac.compare_digest(given, own)):
            ready([], _WRONG_LOGIN_SECONDS)
        return same

    def figures(self) -> Figures:
        """Those of this process."""
        listener = self.listener
        report, switches = self.statistics.report(), self.snapshots.switches
        return Figures(report, listener.connections, listener.refused, switches, workers=1, taken_at=monotonic())

    def gathered(self) -> Figures:
        """Those of the whole server."""
        return self.figures() if self.supervisor is None else cast(Figures, self.supervisor("gathered"))

    def everywhere(self, name: str, *arguments: Any) -> list[Any]:
        """What one of `calls` gives in each worker that answers."""
        if self.supervisor is None:
            return [self.calls[name](*arguments)]
        return list(self.supervisor("everywhere", name, arguments))

    def status(self) -> dict[str, Any]:
        """The columns of `gramsim.status()`."""
        figures, served = self.gathered(), self.snapshots.served
        nodes, edges = served.version.graph.counts
        return {
            "database": served.database,
            "nodes": nodes,
            "relationships": edges,
            "ageSeconds": served.age,
            "lagSeconds": self.snapshots.lag,
            "current": self.snapshots.is_current,
            "refreshes": figures.switches,
            "problem": self.snapshots.problem,
            "connections": figures.connections,
            "memoryBytes": BUDGET.in_all,
            "queries": figures.report.shapes(),
            "running": figures.report.running,
            "workers": figures.workers,
            **self.snapshots.progress(),
        }
