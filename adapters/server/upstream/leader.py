"""The one party that asks the upstream what is new, and that writes the store. Replicas learn all from its events."""

import math
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import monotonic

from ....grammar_engine.base.errors import GramsimError, SourceError
from ....grammar_engine.store.open import read_manifest
from ....grammar_engine.store.write import check_target
from ....loaders.neo4j.bookmarks import commits_between
from ....loaders.neo4j.pull import pulled_by
from .. import snapshot_manager
from ..bolt.summaries import Refusal
from ..listener import log, log_fault
from ..wire import Disconnected
from .events import Event, Progress, Standing, State, Switch
from .jobs import Job
from .link import Login, Upstream
from .stored import Stored, pull_into, read_stored
from .watch import LoginRefused, Watch

REFRESH_SHARE = 0.25
_RETRY_SECONDS = 5

Send = Callable[[Event], None]


class Leader:
    """All its work is on one thread, but for the job that writes the store.

    With `builds`, the store need not exist and the upstream need not be up.
    """

    def __init__(
        self,
        path: Path,
        upstream: Upstream,
        login: Login,
        refresh_share: float = REFRESH_SHARE,
        database: str | None = None,
        builds: bool = False,
    ) -> None:
        self.path, self._share, self._builds = path, refresh_share, builds
        self._stored = read_stored(path)
        if self._stored is None:
            (check_target if builds else read_manifest)(path)
        self._watch = Watch(upstream, login, self._stored.source["database"] if self._stored else database)
        self._seen = self._stored and self._stored.written_at
        self._trusted = self._may_trust()
        self._is_checked = False  # whether the store has been compared with the database over the present link
        self._standing = Standing()
        self._progress = Progress(-math.inf, State.STALE if self._trusted else State.UNTRUSTED)
        self._job: Job | None = None
        self._trouble: str | None = None  # why the store could not be renewed
        self.next_job_at = self._next_look = -math.inf
        self._replicas, self._askers = set[Send](), set[Send]()
        self._telling = threading.RLock()  # held from a change of what a new replica is told until all have been told
        self._wanted, self._stopped = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="gramsim-leader", daemon=True)

    def subscribe(self, send: Send) -> None:
        """Have `send` called with the events that bring a new replica up to date, and then with every further one."""
        with self._telling:
            for event in (self._switch_event(), self._standing, self._progress):
                send(event)
            self._replicas.add(send)

    def unsubscribe(self, send: Send) -> None:
        with self._telling:
            self._replicas.discard(send)

    def ask(self, send: Send, moment: float) -> None:
        """Have a subscriber told the answer to a question that is sent after `moment`. This never waits."""
        self._askers.add(send)
        self._wanted.set()

    def start(self) -> None:
        try:
            self._step()
        except (Disconnected, Refusal, LoginRefused) as error:
            if not self._builds or isinstance(error, LoginRefused):
                self._watch.close()
                raise SourceError(self._watch.diagnosis(error)) from None
            self._lose_link(error)
        if self._watch.login[1] is None:
            log.warning("the upstream asks for no login, so neither does this server")
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._wanted.set()
        if self._thread.is_alive():
            self._thread.join(1)  # it may be waiting for an upstream that is frozen
        if (job := self._job) is not None:
            job.cancel()

    def _run(self) -> None:
        while True:
            self._wanted.wait(max(0.0, self._next_look - monotonic()))
            self._wanted.clear()
            if self._stopped.is_set():
                self._watch.close()
                return
            try:
                self._step()
            except (Disconnected, Refusal, LoginRefused) as error:
                self._lose_link(error)
            except Exception as error:
                if self._standing.problem != (problem := f"unexpected {type(error).__name__}"):
                    log_fault(error)
                self._watch.close()
                self._stand(facts=None, problem=problem)

    def _step(self) -> None:
        """Ask the upstream one question, and now and then look at all else."""
        if is_due := monotonic() >= self._next_look:
            self._next_look = monotonic() + snapshot_manager._TICK_SECONDS
            self._look_at_store()
            self._look_at_upstream()
        if self._watch.facts is None:
            return
        askers, asked_at = [self._askers.pop() for _ in range(len(self._askers))], monotonic()
        progress = Progress(asked_at, self._compare())
        with self._telling:
            is_news, self._progress = is_due or progress.state != self._progress.state, progress
            for send in list(self._replicas) if is_news else filter(self._replicas.__contains__, askers):
                send(progress)
        if is_due:
            self._renew()
            self._stand(facts=self._watch.facts, problem=self._trouble)

    def _look_at_upstream(self) -> None:
        if self._watch.facts is not None and self._watch.privileges_changed():
            self._trusted = False
            self._watch.close()  # the server's own password or the default language may be what has changed
        if self._watch.facts is None and self._watch.may_open:
            self._trusted &= not self._watch.open()
            self._is_checked = False
        self._watch.set_clock()

    def _compare(self) -> State:
        if self._stored is None or not self._trusted:
            return State.UNTRUSTED
        source, newest = self._stored.source, self._watch.bookmark()
        if not self._is_checked:
            # A database that was imported again, or restored and then written to, can have the bookmark of old.
            ahead = commits_between(source["bookmark"], newest)
            self._trusted = self._watch.database_id == source["database_id"] and (ahead or 0) >= 0
            if self._trusted and newest == source["bookmark"]:
                counts = self._watch.counts()
                self._trusted = counts == (source["nodes"], source["relationships"]) or self._watch.bookmark() != newest
            self._is_checked = True
            if not self._trusted:
                log.warning("the database was replaced or restored since the snapshot was taken")
            return self._compare()
        return State.CURRENT if newest == source["bookmark"] else State.STALE

    def _look_at_store(self) -> None:
        """Take up the store that a job or somebody else has written."""
        job, pulled_at = self._job, None
        if job is not None:
            if not job.outcome.done():
                return
            self._job, seconds = None, monotonic() - job.started_at
            self.next_job_at = monotonic() + max(_RETRY_SECONDS, seconds * (1 / self._share - 1))
            stamp, self._trouble = job.outcome.result()
            if stamp is not None:
                log.info("the pull took %.1f seconds", seconds)
                self.next_job_at = monotonic() + seconds * (1 / self._share - 1)
                pulled_at = job.started_at if stamp == snapshot_manager.written_at(self.path) else None
        if (stamp := snapshot_manager.written_at(self.path)) == self._seen:
            return
        self._seen = stamp
        try:
            if (stored := read_stored(self.path)) is not None:
                self._switch(stored, pulled_at)
        except GramsimError as error:
            self._trusted, self._trouble = False, str(error)

    def _switch(self, stored: Stored, pulled_at: float | None) -> None:
        with self._telling:
            self._stored, self._seen, self._trouble, self._is_checked = stored, stored.written_at, None, False
            self._watch.database = stored.source["database"]
            self._trusted = self._may_trust() and (pulled_at is None or pulled_at > self._watch.privileges_changed_at)
            self._tell(self._switch_event())
            if pulled_at is not None and self._trusted and pulled_at > self._watch.opened_at:
                self._tell(Progress(pulled_at, State.CURRENT))
            self._progress = Progress(-math.inf, State.UNTRUSTED)

    def _may_trust(self) -> bool:
        """Whether the store holds what the server's login may read. One that records `left_out` has Neo4j's ids too."""
        user, password = self._watch.login
        source = self._stored.source if self._stored else {}
        return "left_out" in source and (password is None or pulled_by(source, user))

    def _renew(self) -> None:
        if self._progress.state is State.CURRENT and self._seen is not None:
            self._trouble = None
        elif self._job is None and monotonic() >= self.next_job_at and not self._stopped.is_set():
            watch, last = self._watch, self._stored
            is_same = last is not None and last.source["database_id"] == watch.database_id
            work = partial(pull_into, self.path, watch.upstream.uri, watch.login, watch.database, last, is_same)
            self._job = Job(work, sum(watch.counts()))
            self._job.outcome.add_done_callback(self._look_now)

    def _look_now(self, _: object) -> None:
        self._next_look = -math.inf
        self._wanted.set()

    def _lose_link(self, error: Disconnected | Refusal | LoginRefused) -> None:
        self._watch.close()
        self._stand(facts=None, problem=self._watch.diagnosis(error))

    def _switch_event(self) -> Switch:
        return Switch(self._stored and self._stored.written_at)

    def _stand(self, **changes: object) -> None:
        standing = self._standing._replace(**changes)  # type: ignore[arg-type]
        if standing.problem not in (None, self._standing.problem) and not self._stopped.is_set():
            log.warning("the snapshot cannot be renewed: %s", standing.problem)
        if standing != self._standing:
            with self._telling:
                self._standing = standing
                self._tell(standing)

    def _tell(self, event: Event) -> None:
        for send in list(self._replicas):
            send(event)
