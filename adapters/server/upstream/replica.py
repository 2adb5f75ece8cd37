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
from typing import Any

from ....grammar_engine.base.caches import BoundedDict
from ....grammar_engine.base.errors import GramsimError, StoreError
from ....grammar_engine.store.save import save
from ....loaders.neo4j.bookmarks import covers, position
from ....loaders.neo4j.pull import empty_graph
from ..bolt.summaries import Refusal
from ..listener import log, log_fault
from ..loop import Condition
from ..snapshot_manager import ServedVersion, SnapshotManager, written_at
from ..wire import Disconnected
from .batch import Batch
from .events import START_OVER, Event, Progress, Standing, State, Switch
from .facts import Facts
from .link import Login, Upstream

_ANSWER_SECONDS = 1.0  # for which a read waits for the upstream's word, unless it has a deadline
_LOGIN_SECONDS = 2.0
_MOST_LOGINS = 256
_HOPELESS = (State.STALE, State.UNTRUSTED)


class NotCurrent(Exception):
    """No version may answer a read. `reason` is stale, bookmark or unreachable."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class _Replaced(StoreError):
    """The store is not the one that the leader has named, which will name the new one soon."""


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
        self._goes_on = True  # whether the events are about the graph that is served
        self._newest: int | None = None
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

    def progress(self) -> dict[str, Any]:
        served, standing, newest = self.served, self._standing, self._newest
        if not standing.has_feed:
            return super().progress()
        held = position(served.bookmark) if served.trusted else None
        return super().progress() | {
            "following": self.is_current,
            "feedPosition": held,
            "feedLag": None if held is None or newest is None else max(0, newest - held),
            "deltaSize": served.delta_size,
            "compactions": standing.compactions,
        }

    def apply(self, event: Event) -> None:
        """Take the leader's next event."""
        with self._applying:
            if isinstance(event, Standing):
                self._standing = event
                self._warn_of_torn_reads()
            elif isinstance(event, Switch):
                self._begin_switch(event)
            else:
                self._take(event)
            self.problem = self._standing.problem or self._failure
        with self._answered:
            if isinstance(event, Progress):
                self._answered_at = max(self._answered_at, event.asked_at)
            elif self.facts is None:
                self._asked_at = -math.inf  # the question has gone with the link
            self._answered.notify_all()

    def start(self) -> None:
        self._caught_up.wait()
        self.served.warm_up(for_changes=self._standing.has_feed)
        super().start()

    def _is_answered(self, moment: float) -> bool:
        """If not, a question is on its way. Reads that come meanwhile share the one that is sent after its answer."""
        if self._answered_at >= moment or self.facts is None:
            return True
        if self._asked_at <= self._answered_at:
            self._asked_at = monotonic()
            self._ask(self._asked_at)
        return False

    def _warn_of_torn_reads(self) -> None:
        """Without a lag a torn snapshot never answers, and with a feed it does only once that has made it whole."""
        if self.max_lag and self.facts is not None and not self._standing.has_feed and not self._has_warned:
            self._has_warned = True
            log.warning(
                "a snapshot that is pulled during writes may hold half a transaction, "
                "and without the plugin --max-lag lets reads see that"
            )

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

    def _take(self, progress: Progress) -> None:
        self._newest = progress.newest
        if self._missed is not None:
            self._missed.append(progress)
        if self._goes_on:
            try:
                self.served = _advanced(self.served, [progress])
            except Exception as error:
                self._fail(error)

    def _begin_switch(self, switch: Switch) -> None:
        served = self.served
        if switch.written_at in (None, served.written_at) and not served.delta_size and self._missed is None:
            self._goes_on, self._failure = True, None
            self._take(switch.progress)
        else:
            self._goes_on, self._missed = self._goes_on and switch.is_same_graph, [switch.progress]
            served.behind |= not self._goes_on
            threading.Thread(target=self._finish_switch, args=[switch, self._missed], daemon=True).start()
        self._caught_up.set()

    def _finish_switch(self, switch: Switch, missed: list[Progress]) -> None:
        """Open a store while events go on arriving, and then apply those."""
        try:
            served = ServedVersion(self.path, self.served)
            if served.written_at != switch.written_at:
                raise _Replaced(f"{self.path} was replaced while it was opened")
            served.warm_up(for_changes=self._standing.has_feed)
            served = _advanced(served, taken := missed[:])
            with self._applying:
                if self._missed is missed:
                    self._switch(_advanced(served, missed[len(taken) :]))
                    self._missed, self._goes_on, self._failure, self.problem = None, True, None, self._standing.problem
        except Exception as error:
            with self._applying:
                if self._missed is missed:
                    self._missed = None
                    self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Answer nothing more until the leader's next store."""
        self._goes_on, self.served.behind = False, True
        self.problem = self._failure = _described(error)
        if not isinstance(error, _Replaced):
            self._ask(START_OVER)


def _advanced(served: ServedVersion, answers: list[Progress]) -> ServedVersion:
    """The version after these answers. One that has taken changes is another, and the old one stays as it is."""
    if batches := [answer.batch for answer in answers if answer.batch is not None]:
        batch = Batch.joined(batches)
        served = served.changed(batch.changes(), batch.bookmark, batch.delta_size)
    for answer in answers:
        served.trusted, served.behind = answer.state is not State.UNTRUSTED, answer.state in _HOPELESS
        if answer.state is State.CURRENT:
            served.current_at = max(served.current_at, answer.asked_at)
    return served


def _described(error: Exception) -> str:
    if isinstance(error, GramsimError):
        log.warning("the snapshot cannot be renewed: %s", error)
        return str(error)
    log_fault(error)
    return f"unexpected {type(error).__name__}"
