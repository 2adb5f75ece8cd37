"""What all connections of one server share."""

import hashlib
import hmac
import re
from dataclasses import dataclass, field
from typing import Any

from ...grammar_engine.base.memory import BUDGET
from .limits import Limits
from .listener import Listener
from .loop import ready
from .snapshot_manager import SnapshotManager
from .statistics import Statistics

_WRONG_LOGIN_SECONDS = 0.5  # slows down guessing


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

    def admits(self, user: Any, password: Any) -> bool:
        """Whether this is the server's own login, or it has none."""
        if self.login is None:
            return True
        given, own = (hashlib.sha256(ascii(pair).encode()).digest() for pair in ((user, password), self.login))
        if not (same := hmac.compare_digest(given, own)):
            ready([], _WRONG_LOGIN_SECONDS)
        return same

    def status(self) -> dict[str, Any]:
        """The columns of `gramsim.status()`."""
        served = self.snapshots.served
        graph = served.version.graph
        return {
            "database": served.database,
            "nodes": graph.node_count,
            "relationships": graph.edge_count,
            "ageSeconds": served.age,
            "lagSeconds": self.snapshots.lag,
            "current": self.snapshots.is_current,
            "refreshes": self.snapshots.switches,
            "problem": self.snapshots.problem,
            "connections": self.listener.connections,
            "memoryBytes": BUDGET.reserved,
            "queries": self.statistics.shapes(),
        }
