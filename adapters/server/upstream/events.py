"""What the leader tells its replicas. Every event can be pickled, and a replica applies them in order.

Times are by `monotonic()`, whose clock all processes share.
"""

from enum import Enum, auto
from typing import NamedTuple

from .facts import Facts


class State(Enum):
    """How the replicas' graph stands to the upstream."""

    CURRENT = auto()  # it holds every commit from before the question
    STALE = auto()  # only a pull can make it current
    UNTRUSTED = auto()  # it may never have been a state of this database, as the server's login sees it


class Standing(NamedTuple):
    """All that changes seldom."""

    facts: Facts | None = None  # None while the upstream cannot be asked
    problem: str | None = None


class Switch(NamedTuple):
    """Open the store on disk. The events that follow are about that one."""

    written_at: int | None  # tells it from a store that has replaced it meanwhile; None if there is no store yet


class Progress(NamedTuple):
    """The upstream's answer to one question."""

    asked_at: float
    state: State


Event = Standing | Switch | Progress
