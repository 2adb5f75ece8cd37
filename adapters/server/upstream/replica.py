"""What one serving process knows of the upstream: it applies the leader's events, and gives each read a version."""

import hashlib
import hmac
import math
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, MutableSequence
from pathlib import Path
from time import monotonic

from ....grammar_engine.base.caches import BoundedDict
from ....grammar_engine.base.errors import GramsimError
from ....grammar_engine.store.save import save
from ....loaders.neo4j.bookmarks import covers
from ....loaders.neo4j.pull import empty_graph
from ..bolt.summaries import Refusal
from ..listener import log, log_fault
from ..loop import Condition
from ..snapshot_manager import ServedVersion, SnapshotManager, written_at
from ..wire import Disconnected
from .events import Event, Progress, Standing, State, Switch
from .facts import Facts
from .link import Login, Upstream

_ANSWER_SECONDS = 1.0  # for which a read waits for the upstream's word, unless it has a deadline
_LOGIN_SECONDS = 1.0
_MOST_LOGINS = 256


class NotCurrent(Exception):
    """No version may answer a read. `reason` is stale, bookmark or unreachable."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class Replica(SnapshotManager):
    """`ask` passes a moment to the leader. `writes` has a time for each process, and says which is this one's."""

    def __init__(
        self,
        path: Path,
        upstream: Upstream,
        login: Login,
        ask: Callable[[float], None],
        users: Iterable[str] = (),
        max_lag: float = 0,
        writes: tuple[MutableSequence[float], int] | None = None,
    ) -> None:
        self.upstream, self.max_lag, self._login, self._ask = upstream, max_lag, login, ask
        self._users = frozenset({login[0], *users})
        self._writes, self._slot = writes or ([0.0], 0)
        self._write_lock = threading.Lock()
        self._logins, self._salt = BoundedDict[str, bytes](_MOST_LOGINS), os.urandom(16)
        self._standing = Standing()
        self._answered, self._asked_at, self._answered_at = Condition(), -math.inf, -math.inf
        self._applying = threading.Lock()
        self._missed: list[Progress] | None = None  # by the store that is being opened
        self._failure: str | None = None  # why the leader's store is not the one that is served
        self._caught_up, self._has_warned = threading.Event(), False
        super().__init__(path)

    @property
    def facts(self) -> Facts | None:
        """None while the upstream cannot be asked."""
        return self._standing.facts

    @property
    def is_current(self) -> bool:
        return self.facts is not None and self.served.trusted and not self.served.behind

    def may_read(self, user: str | None) -> bool:
        """Whether a user whom the upstream has let in may see all that the snapshot holds."""
        return user in self._users or (self._login[1] is None and self.facts is not None)

    def admits(self, user: str, password: str) -> bool:
        """Whether the upstream lets this login in. Raises Disconnected if it cannot be asked, and never was."""
        digest = hashlib.sha256(self._salt + ascii((user, password)).encode()).digest()
        try:
            self.upstream.log_in(user, password, _LOGIN_SECONDS).close()
        except Refusal:
            if self._logins.get(user) == digest:
                self._logins.pop(user, None)
            return False
        except Disconnected:
            own = hashlib.sha256(self._salt + ascii(self._login).encode()).digest()
            if not any(hmac.compare_digest(digest, known) for known in (own, self._logins.get(user, b""))):
                raise
        self._logins.put(user, digest)
        return True

    def note_write(self) -> None:
        """Say that a transaction which may have written has ended, before its client learns of that."""
        with self._write_lock:  # or a thread that is held up could put an earlier time over a later one
            self._writes[self._slot] = monotonic()

    def ask(self, moment: float) -> None:
        """Start to find out what `current` will need to know for this moment, and do not wait."""
        with self._answered:
            if self.is_current:
                self._is_answered(moment)

    def current(
        self,
        moment: float,
        bookmarks: Iterable[str] = (),
        deadline: float | None = None,
        preferred: ServedVersion | None = None,
        *,
        lagging: bool = False,
    ) -> ServedVersion:
        """A version with every commit acknowledged before `moment`, and all that the bookmarks stand for.

        That is `preferred`, if it will do. With `lagging`, it may lack commits past the server within the allowed lag.
        """
        since = min(moment, max(moment - self.max_lag, *self._writes)) if lagging and self.max_lag else moment
        bookmarks = tuple(bookmarks)

        def suitable() -> ServedVersion | None:
            for served in (preferred, self.served):
                if served is None or not served.trusted or served.current_at < since:
                    continue
                if all(covers(served.bookmark, bookmark) for bookmark in bookmarks):
                    return served
            return None

        if (served := suitable()) is None and self.is_current:
            with self._answered:
                seconds = _ANSWER_SECONDS if deadline is None else deadline - monotonic()
                if not self._answered.wait_for(lambda: self._is_answered(moment), seconds):
                    raise NotCurrent("unreachable")
            served = suitable()
        if served is not None:
            return served
        if self.facts is None:
            raise NotCurrent("unreachable")
        raise NotCurrent("bookmark" if self.served.trusted and self.served.current_at >= moment else "stale")

    def apply(self, event: Event) -> None:
        """Take the leader's next event."""
        with self._applying:
            if isinstance(event, Standing):
                self._standing = event
            elif isinstance(event, Switch):
                self._begin_switch(event)
            else:
                if self._missed is not None:
                    self._missed.append(event)
                elif self._failure is None:
                    _advance(self.served, event)
                self._caught_up.set()
            self.problem = self._standing.problem or self._failure
        with self._answered:
            if isinstance(event, Progress):
                self._answered_at = max(self._answered_at, event.asked_at)
            elif self.facts is None:
                self._asked_at = -math.inf  # the question has gone with the link
            self._answered.notify_all()

    def start(self) -> None:
        self._caught_up.wait()
        self._warn_if_torn()
        super().start()

    def _is_answered(self, moment: float) -> bool:
        """If not, a question is on its way. Reads that come meanwhile share the one that is sent after its answer."""
        if self._answered_at >= moment or self.facts is None:
            return True
        if self._asked_at <= self._answered_at:
            self._asked_at = monotonic()
            self._ask(self._asked_at)
        return False

    def _warn_if_torn(self) -> None:
        """Without a lag, such a snapshot never answers: it was out of date when its pull ended."""
        if self.served.may_be_torn and self.max_lag and not self._has_warned:
            self._has_warned = True
            log.warning("the snapshot was pulled during writes, so under --max-lag a read may see half a transaction")

    def _open(self) -> ServedVersion:
        if written_at(self.path) is not None:
            return ServedVersion(self.path)
        with tempfile.TemporaryDirectory() as folder:  # until the first pull, there is an empty graph
            save(empty_graph(), Path(folder) / "empty.gram", compressed=False)
            served = ServedVersion(Path(folder) / "empty.gram")
            served.warm_up()
        served.written_at = None
        return served

    def _tick(self) -> None:
        """It is the leader that watches the store."""

    def _begin_switch(self, switch: Switch) -> None:
        if switch.written_at not in (None, self.served.written_at) or self._missed is not None:
            self.served.behind, self._missed = True, []
            threading.Thread(target=self._finish_switch, args=[switch, self._missed], daemon=True).start()

    def _finish_switch(self, switch: Switch, missed: list[Progress]) -> None:
        """Open a store while events go on arriving, and then apply those."""
        served, failure = None, None
        try:
            served = ServedVersion(self.path)
            if served.written_at != switch.written_at or written_at(self.path) != switch.written_at:
                served, failure = None, f"{self.path} was replaced while it was opened"  # the leader will say so too
            else:
                served.warm_up()
        except GramsimError as error:
            served, failure = None, str(error)
            log.warning("the snapshot cannot be renewed: %s", error)
        except Exception as error:
            served, failure = None, f"unexpected {type(error).__name__}"
            log_fault(error)
        with self._applying:
            if self._missed is missed:
                self._missed, self._failure = None, failure
                if served is not None:
                    for progress in missed:
                        _advance(served, progress)
                    self._switch(served)
                    self._warn_if_torn()
                self.problem = self._standing.problem or failure


def _advance(served: ServedVersion, progress: Progress) -> None:
    served.trusted, served.behind = progress.state is not State.UNTRUSTED, progress.state is not State.CURRENT
    if progress.state is State.CURRENT:
        served.current_at = max(served.current_at, progress.asked_at)
