"""What the leader tells its replicas. Every event can be pickled, and a replica applies them in order.

Times are by `monotonic()`, whose clock all processes share.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from .batch import Batch
from .facts import Facts

START_OVER = math.inf
"""In place of a moment to ask about: the replica could not open the store or apply a batch, and needs a pull."""


class State(Enum):
    """How the replicas' graph stands to the upstream."""

    CURRENT = auto()  # it holds every commit from before the question
    CATCHING_UP = auto()  # the feed is about to bring what it lacks
    STALE = auto()  # only a pull can make it current
    UNTRUSTED = auto()  # it may never have been a state of this database, as the server's login sees it


class Standing(NamedTuple):
    """All that changes seldom."""

    facts: Facts | None = None  # None while the upstream cannot be asked
    problem: str | None = None
    has_feed: bool = False
    compactions: int = 0


class Progress(NamedTuple):
    """The upstream's answer to one question. `state` holds once the batch is applied."""

    asked_at: float
    state: State
    batch: Batch | None = None
    newest: int | None = None  # the upstream's newest transaction, if the feed has told it


class Switch(NamedTuple):
    """Open the store on disk, and apply `progress` to it. The events that follow are about that one."""

    written_at: int | None  # tells it from a store that has replaced it meanwhile; None if there is no store yet
    progress: Progress
    is_same_graph: bool = False  # after a compaction, the old store can go on taking events until this one is open


Event = Standing | Switch | Progress
