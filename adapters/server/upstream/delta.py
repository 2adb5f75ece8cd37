"""What the leader has told its replicas to lay over one store."""

import math
from collections import Counter
from pathlib import Path
from time import monotonic

from ....loaders.neo4j.bookmarks import moved, position
from .batch import Batch, actions_in
from .feed import Feed
from .scope import Scope
from .stored import Stored

# A compaction is due at this share of the graph's size, but within these numbers of changes.
_SHARE, _FEWEST_CHANGES, _MOST_CHANGES = 0.01, 5_000, 200_000
_MOST_BYTES = 8 << 20  # well within the plugin's buffer, so that a server that restarts can go on from its store
_OLDEST_SECONDS = 600
_OLDEST_UNSTAMPED_SECONDS = 60


class Delta:
    def __init__(self, path: Path, stored: Stored) -> None:
        source = stored.source
        self.stored = stored
        self.bookmark: str = source["bookmark"]
        self.position = position(self.bookmark)
        self.epoch: str | None = source.get("feed_epoch")  # of the feed that is known to go on from this state
        self.size = 0
        self.scope = Scope(path, source)
        self.batches: list[Batch] = []
        self._labels: list[str] | None = None  # as last told
        self._bytes = 0
        self._actions = Counter[bytes]()  # in the whole database
        self._began_at = math.inf

    @property
    def counts(self) -> tuple[int, int] | None:
        """The nodes and relationships that the whole database has in this state, if that is known."""
        source, actions = self.stored.source, self._actions
        if source.get("changed_during_pull") or source["nodes"] is None:
            return None
        return source["nodes"] + actions[b"+n"] - actions[b"-n"], source["relationships"] + actions[b"+r"] - actions[
            b"-r"
        ]

    @property
    def is_due(self) -> bool:
        """Whether it should be compacted. A restart can go on only from a store that is whole and names its epoch."""
        source = self.stored.source
        is_stamped = source.get("feed_epoch") == self.epoch and not source.get("changed_during_pull")
        return (
            self.size >= min(max(_FEWEST_CHANGES, _SHARE * self.stored.size), _MOST_CHANGES)
            or self._bytes >= _MOST_BYTES
            or monotonic() - self._began_at >= (_OLDEST_SECONDS if is_stamped else _OLDEST_UNSTAMPED_SECONDS)
        )

    def extend(self, feed: Feed, last: int) -> Batch | None:
        """Take the feed's transactions up to an id; None if there are none. Raises OutOfScope."""
        assert self.position is not None
        if last <= self.position:
            return None
        told = feed.between(self.position, last)
        text, actions = self.scope.cut(told), actions_in(told)
        self._actions += actions
        self._bytes += len(text)
        self.size += (actions if text is told else actions_in(text)).total()
        self.position, self.bookmark = last, moved(self.bookmark, last)
        self._began_at = min(self._began_at, monotonic())
        labels, self._labels = None if feed.labels == self._labels else feed.labels, feed.labels
        self.batches.append(Batch(text, self.bookmark, feed.id_prefix(self.bookmark), labels, self.size))
        return self.batches[-1]
