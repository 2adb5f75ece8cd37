"""Knows whether every commit since the pull came from this snapshot. If so, no id can have been reused."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import neo4j

from ...loaders.neo4j.connection import Connection, Overtaken
from ...loaders.neo4j.state import State, at_most_commits, bookmark_of
from .journal import Journal


class Custody:
    """Follows the database's bookmark from the pull through each of this snapshot's commits.

    A commit whose outcome was never learned leaves a slack of one. That is safe even if the slack goes to somebody
    else's commit, because reusing an id takes two: one that deletes a node and one that creates another.
    """

    def __init__(self, connection: Connection, state: State, source: Mapping[str, Any], journal: Journal) -> None:
        self._connection, self._journal, self._lock = connection, journal, threading.Lock()
        self._bookmark, self._slack = journal.notes.get("bookmark", source["bookmark"]), journal.notes.get("slack", 0)
        # The count tells apart two copies of a database that have each had the same number of commits.
        self.unbroken = (
            at_most_commits(self._slack, self._bookmark, state.bookmark) and connection.count_nodes() == source["nodes"]
        )

    @contextmanager
    def commit(self, session: neo4j.Session, relied_on: bool = False) -> Iterator[None]:
        """Goes around one commit in `session`. Raises Overtaken first, if it `relied_on` a custody that is broken."""
        with self._lock:
            if self.unbroken:
                self._follow(self._connection.bookmark(), next_slack=1)
            if relied_on and not self.unbroken:
                raise Overtaken
            yield
            if self.unbroken:
                self._follow(bookmark_of(session), next_slack=0)

    def _follow(self, bookmark: str, next_slack: int) -> None:
        self.unbroken = at_most_commits(self._slack, self._bookmark, bookmark)
        if self.unbroken:
            self._bookmark, self._slack = bookmark, next_slack
            self._journal.note(bookmark=bookmark, slack=next_slack)
