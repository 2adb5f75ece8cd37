"""Finds out how a store and its delta stand to the upstream, and extends the delta from the feed."""

import math
from pathlib import Path
from time import monotonic

from ....loaders.neo4j.bookmarks import commits_between
from ....loaders.neo4j.pull import pulled_by
from ..listener import log
from .delta import Delta
from .events import Progress, State
from .feed import Feed
from .scope import OutOfScope
from .stored import Stored
from .watch import Watch

# After so many questions that found nothing new, the next is for the bookmark, which costs the upstream half as much.
_QUIET_QUESTIONS = 16


class Tracker:
    def __init__(self, path: Path, watch: Watch) -> None:
        self._path, self._watch = path, watch
        self.feed = Feed(watch)
        self.delta: Delta | None = None  # None while there is no store
        self.is_trusted = False
        self._is_lost = False  # the feed has passed something that the delta lacks
        self._identified_at = self._counted_at = -math.inf  # each counts only for the link that is open since before
        self._quiet = 0

    @property
    def is_following(self) -> bool:
        delta = self.delta
        return (
            self.is_trusted
            and not self._is_lost
            and self.feed.is_on
            and delta is not None
            and delta.epoch == self.feed.epoch
        )

    def begin(self, stored: Stored) -> None:
        """Start over from a store. It must hold exactly what the server's login may read."""
        user, password = self._watch.login
        self.delta, self._watch.database = Delta(self._path, stored), stored.source["database"]
        self.is_trusted = stored.is_exact and (password is None or pulled_by(stored.source, user))
        self._is_lost, self._identified_at, self._counted_at, self._quiet = False, -math.inf, -math.inf, 0
        if self.delta.position is not None and self.delta.epoch == self.feed.epoch:
            self.feed.forget(self.delta.position)

    def continue_from(self, stored: Stored) -> bool:
        """Go on from the store that a compaction has made. False if the delta had to start over instead."""
        old, was_following = self.delta, self.is_following
        was_trusted = self.is_trusted
        self.begin(stored)
        self.is_trusted &= was_trusted
        assert self.delta is not None and self.delta.position is not None
        if old is None or old.position is None or not was_following or self.feed.oldest > self.delta.position:
            return False
        try:
            self.delta.extend(self.feed, old.position)
        except OutOfScope:
            self._is_lost = True
        return not self._is_lost

    def ask(self, is_thorough: bool) -> Progress:
        """Put one question to Neo4j. A thorough one always reads the feed, and makes the checks that are due."""
        asked_at, delta = monotonic(), self.delta
        is_quiet = self._quiet >= _QUIET_QUESTIONS and self._identified_at > self._watch.opened_at and not is_thorough
        if is_quiet and self.is_following and delta is not None and self._watch.bookmark() == delta.bookmark:
            return Progress(asked_at, State.CURRENT, None, delta.position)
        has_feed = self.feed.read(delta.position if delta else None)
        if delta is None or not self.is_trusted or not self._is_same_database(delta):
            return Progress(asked_at, State.UNTRUSTED)
        if not self.is_following:
            state = self._compare(delta)
            if state is State.CURRENT and has_feed and delta.position is not None:
                delta.epoch = self.feed.epoch
            return Progress(asked_at, state, None, self.feed.newest if has_feed else None)
        progress = self._follow(delta, asked_at)
        self._quiet = self._quiet + 1 if progress.state is State.CURRENT and progress.batch is None else 0
        if is_thorough and self._quiet and delta.counts is not None and not self._has_its_counts(delta):
            return Progress(asked_at, State.UNTRUSTED)
        return progress

    def _follow(self, delta: Delta, asked_at: float) -> Progress:
        feed = self.feed
        assert delta.position is not None
        try:
            if feed.oldest > delta.position:
                raise OutOfScope("the feed has lost transactions, as it does in a bulk load")
            # A pull during writes becomes whole only with all that was committed until its end, so no less is told.
            if feed.position < feed.newest:
                return Progress(asked_at, State.CATCHING_UP, None, feed.newest)
            return Progress(asked_at, State.CURRENT, delta.extend(feed, feed.position), feed.newest)
        except OutOfScope as cause:
            log.info("the database must be pulled again: %s", cause)
            self._is_lost = True
            return Progress(asked_at, State.STALE, None, feed.newest)

    def _compare(self, delta: Delta) -> State:
        """Without a feed that goes on from it, a state is current only if nothing has been committed since."""
        if self._watch.bookmark() != delta.bookmark:
            return State.STALE
        if not self._has_its_counts(delta):
            return State.UNTRUSTED
        return State.CURRENT if self._counted_at > self._watch.opened_at else State.STALE

    def _is_same_database(self, delta: Delta) -> bool:
        if self._identified_at < self._watch.opened_at:
            is_behind = (commits_between(delta.bookmark, self._watch.bookmark()) or 0) < 0
            if is_behind or self._watch.database_id != delta.stored.source["database_id"]:
                self._distrust("the database has been replaced, or restored to an earlier state")
            self._identified_at = monotonic()
        return self.is_trusted

    def _has_its_counts(self, delta: Delta) -> bool:
        """False if they are known to differ. A database that was restored and written to can have a bookmark of old."""
        if self._counted_at < self._watch.opened_at:
            counts = self._watch.counts()
            if self._watch.bookmark() == delta.bookmark:  # or they may be those of a later state
                self._counted_at = monotonic()
                if counts != delta.counts:
                    self._distrust("the database has other counts than the snapshot says, at the same transaction")
        return self.is_trusted

    def _distrust(self, reason: str) -> None:
        log.warning("%s, so it is pulled again", reason)
        self.is_trusted = False
