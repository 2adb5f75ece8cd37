"""Keeps the snapshot up with the upstream, and knows when it is current enough to answer."""

import json
import math
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from time import monotonic

from ....grammar_engine.base.errors import SourceError, StoreError
from ....loaders.neo4j.pull import pulled_by
from ....loaders.neo4j.state import at_most_commits
from ..bolt.summaries import Refusal
from ..listener import log
from ..snapshot_manager import ServedVersion, SnapshotManager
from ..wire import Disconnected
from . import pull as pulling
from .link import Link, Upstream

REFRESH_SHARE = 0.25
_PULLED_IN_PROCESS = 20_000  # nodes and edges, up to which a pull takes less than starting a process for it
_RETRY_SECONDS = 5


@lru_cache(maxsize=1024)
def covers(later: str, earlier: str) -> bool:
    """Whether it is certain that a state with the bookmark `later` holds all that `earlier` stands for."""
    return at_most_commits(2**63, earlier, later)


class Follower(SnapshotManager):
    def __init__(
        self,
        path: Path,
        upstream: Upstream,
        login: tuple[str, str | None],
        users: Iterable[str] = (),
        max_lag: float = 0,
        refresh_share: float = REFRESH_SHARE,
    ) -> None:
        self.upstream, self.max_lag, self._login, self._share = upstream, max_lag, login, refresh_share
        self._users = frozenset({login[0], *users})
        self._last_write = -math.inf
        self._write_lock = threading.Lock()
        self._next_pull = -math.inf
        self._privileges: str | None = None  # the bookmark of the system database, which holds them
        self._link: Link | None = None
        self.is_in_utc = False  # the upstream's default zone; changing it takes a restart, which breaks the link
        self._closer = ExitStack()
        self._puller: subprocess.Popen[str] | None = None
        super().__init__(path)

    @property
    def is_current(self) -> bool:
        return self._link is not None and self.served.trusted and not self.served.behind

    def may_read(self, user: str | None) -> bool:
        """Whether a user whom the upstream has let in may see all that the snapshot holds."""
        return user in self._users or (self._login[1] is None and self._link is not None)

    def is_fresh(self, served: ServedVersion) -> bool:
        """Whether the version may answer without a look at the upstream."""
        return served.current_at > max(monotonic() - self.max_lag, self._last_write)

    def note_write(self) -> None:
        """Say that a transaction which may have written has ended, before its client learns of that."""
        with self._write_lock:  # or a thread that is held up could put an earlier time over a later one
            self._last_write = monotonic()

    def compare(self, served: ServedVersion, bookmark: str, asked_at: float) -> bool:
        """Whether the version is current, given what the upstream answered when it was asked for its bookmark."""
        same = bookmark == served.bookmark
        served.behind = not same
        if same:
            served.current_at = max(served.current_at, asked_at)
        return same

    def admits(self, user: str, password: str) -> bool:
        """Whether the upstream lets this login in. Raises Disconnected if it cannot be asked."""
        try:
            with self.upstream.logged_in(user, password):
                return True
        except Refusal:
            return False

    def start(self) -> None:
        self._look()
        if self._login[1] is None:
            log.warning("the upstream asks for no login, so neither does this server")
        super().start()

    def stop(self) -> None:
        self._stopped.set()
        if (puller := self._puller) is not None:
            puller.terminate()
        super().stop()
        self._closer.close()

    def _open(self) -> ServedVersion:
        served = ServedVersion(self.path)
        if served.source.get("kind") != "neo4j":
            raise StoreError(f"{self.path} was not pulled from Neo4j, so it cannot stand in front of one")
        user, password = self._login
        # A pull that records what it left out also keeps the upstream's ids.
        served.trusted = "left_out" in served.source and (password is None or pulled_by(served.source, user))
        return served

    def _tick(self) -> None:
        super()._tick()
        served, bookmark = self.served, self._look()
        if served.trusted and not served.behind:
            self.problem = None
        elif monotonic() >= self._next_pull:
            # Forcing a pull of another database would skip the guard against replacing the store by an empty one.
            self._refresh(force=not served.trusted and covers(bookmark, served.bookmark))

    def _look(self) -> str:
        """Compare the snapshot with the upstream, whose bookmark is returned."""
        served = self.served
        try:
            if self._link is None:
                self._link = self._closer.enter_context(self.upstream.logged_in(*self._login))
                self.is_in_utc = self._link.is_in_utc(served.database)
            asked_at = monotonic()
            bookmark, privileges = self._link.bookmark(served.database), self._link.bookmark("system")
        except (Disconnected, Refusal) as error:
            self._link, self.is_in_utc = None, False
            self._closer.close()
            raise SourceError(self._diagnosis(error)) from None
        if self._privileges not in (None, privileges):
            served.trusted = False
        self._privileges = privileges
        self.compare(served, bookmark, asked_at)
        return bookmark

    def _diagnosis(self, error: Disconnected | Refusal) -> str:
        if isinstance(error, Disconnected):
            return f"cannot reach {self.upstream.uri}: {error}"
        if ".Security." in error.code:
            return f"{self.upstream.uri} did not accept the server's login; set NEO4J_USERNAME and NEO4J_PASSWORD"
        return f"{self.upstream.uri}: {error.message}"

    def _refresh(self, force: bool) -> None:
        began, pause = monotonic(), _RETRY_SECONDS
        try:
            outcome = self._pull(pulling.Order(str(self.path), self.upstream.uri, *self._login, force))
            if outcome.error is not None:
                raise SourceError(outcome.error)
            if (served := self._new_version()) is not None:
                if served.source["pull_id"] == outcome.pull_id:
                    served.current_at = outcome.started_at
                self._switch(served)
                pause = 0
        finally:
            self._next_pull = monotonic() + max(pause, (monotonic() - began) * (1 / self._share - 1))

    def _pull(self, order: pulling.Order) -> pulling.Outcome:
        """A large pull gets a process, so that it neither holds up queries nor leaves its memory in this one."""
        graph = self.served.version.graph
        if graph.node_count + graph.edge_count <= _PULLED_IN_PROCESS:
            return pulling.pull(order)
        command, pipe = [sys.executable, "-P", "-m", pulling.__name__], subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True, start_new_session=True
        ) as self._puller:
            if self._stopped.is_set():
                self._puller.terminate()
            told = self._puller.communicate(json.dumps(order))[0]
        if self._puller.returncode:
            raise SourceError(f"the pull ended with status {self._puller.returncode}; `gramsim refresh` may say why")
        return pulling.Outcome(*json.loads(told))
