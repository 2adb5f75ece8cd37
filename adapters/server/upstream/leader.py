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
from .. import snapshot_manager
from ..bolt.summaries import Refusal
from ..listener import log, log_fault
from ..wire import Disconnected
from .batch import Batch
from .events import START_OVER, Event, Progress, Standing, State, Switch
from .jobs import Job
from .link import Login, Upstream
from .stored import Stored, compact, pull_into, read_stored
from .tracker import Tracker
from .watch import LoginRefused, Watch

REFRESH_SHARE = 0.25
_RETRY_SECONDS = 5
_POLL_SECONDS = 0.1  # between two reads of the feed that no client has asked for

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
        if (stored := read_stored(path)) is None:
            (check_target if builds else read_manifest)(path)
        self._watch = Watch(upstream, login, database)
        self._tracker = Tracker(path, self._watch)
        if stored is not None:
            self._tracker.begin(stored)
        self._seen = self._served = stored and stored.written_at  # the store on disk, and that of the replicas
        self._told: list[Batch] = []  # since then
        self._standing = Standing()
        self._progress = Progress(-math.inf, State.UNTRUSTED)
        self._job: Job | None = None
        self._is_compacting = self._must_start_over = False
        self._trouble: str | None = None  # why the store could not be renewed
        self.next_job_at = self._next_look = self._next_poll = -math.inf
        self._replicas, self._askers = set[Send](), set[Send]()
        self._telling = threading.RLock()  # held from a change of what a new replica is told until all have been told
        self._wanted, self._stopped = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="gramsim-leader", daemon=True)

    def subscribe(self, send: Send) -> None:
        """Have `send` called with the events that bring a new replica up to date, and then with every further one."""
        with self._telling:
            send(self._standing)
            send(self._switch_event())
            self._replicas.add(send)

    def unsubscribe(self, send: Send) -> None:
        with self._telling:
            self._replicas.discard(send)

    def ask(self, send: Send, moment: float) -> None:
        """Have a subscriber told the answer to a question that is sent after `moment`. This never waits."""
        if moment == START_OVER:
            self._must_start_over = True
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
            self._wanted.wait(max(0.0, self._next_poll - monotonic()))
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
                self._distrust()  # it may have left the delta half extended
                self._watch.close()
                self._stand(facts=None, has_feed=False, problem=problem)

    def _step(self) -> None:
        """Ask the upstream one question, and now and then look at all else."""
        if is_due := (now := monotonic()) >= self._next_look:
            self._next_look = now + snapshot_manager._TICK_SECONDS
        is_poll = is_due or now >= self._next_poll
        if is_poll:
            self._next_poll = min(self._next_look, now + _POLL_SECONDS if self._tracker.feed.is_on else math.inf)
        if self._must_start_over:
            self._must_start_over = False
            self._distrust()
        if is_due:
            self._look_at_store()
            self._look_at_upstream()
        if self._watch.facts is None:
            return
        askers = [self._askers.pop() for _ in range(len(self._askers))]
        progress = self._tracker.ask(is_thorough=is_due)
        if is_due:  # first, so that a replica has the facts when it learns that it is current
            self._stand(facts=self._watch.facts, has_feed=self._tracker.feed.is_on, problem=self._problem(progress))
        self._publish(progress, None if is_poll else askers)
        if self._tracker.feed.is_on and self._tracker.feed.position < self._tracker.feed.newest:
            self._wanted.set()
        if is_due:
            self._renew()

    def _publish(self, progress: Progress, askers: list[Send] | None) -> None:
        """Tell those who have asked, and all if there is news."""
        is_news = askers is None or progress.batch is not None or progress.state != self._progress.state
        with self._telling:
            self._progress = progress
            if progress.batch is not None:
                self._told.append(progress.batch)
            for send in list(self._replicas) if is_news else self._replicas.intersection(askers or ()):
                send(progress)

    def _look_at_upstream(self) -> None:
        if self._watch.facts is not None and self._watch.privileges_changed():
            self._distrust()
            self._watch.close()  # the server's own password or the default language may be what has changed
        if self._watch.facts is None and self._watch.may_open and self._watch.open():
            self._distrust()
        self._watch.set_clock()

    def _look_at_store(self) -> None:
        """Take up the store that a job or somebody else has written."""
        job, own = self._job, None
        if job is not None:
            if not job.outcome.done():
                return
            self._job, seconds = None, monotonic() - job.started_at
            self.next_job_at = monotonic() + max(_RETRY_SECONDS, pause := seconds * (1 / self._share - 1))
            own, self._trouble = job.outcome.result()
            if own is not None:
                log.info("the %s took %.1f seconds", "compaction" if self._is_compacting else "pull", seconds)
                self.next_job_at = monotonic() + pause
        if (stamp := snapshot_manager.written_at(self.path)) == self._seen:
            return
        self._seen = stamp
        try:
            if (stored := read_stored(self.path)) is not None:
                self._switch(stored, job.started_at if job is not None and own == stored.written_at else None)
        except GramsimError as error:
            self._trouble = str(error)
            self._distrust()

    def _switch(self, stored: Stored, ordered_at: float | None) -> None:
        """`ordered_at` is when the job began that wrote this store, if one did."""
        tracker, is_same_graph, progress = self._tracker, False, Progress(-math.inf, State.UNTRUSTED)
        if ordered_at is not None and self._is_compacting:
            if is_same_graph := tracker.continue_from(stored):
                progress = self._progress
            self._stand(compactions=self._standing.compactions + 1)
        else:
            tracker.begin(stored)
            if ordered_at is not None:
                tracker.is_trusted &= ordered_at > self._watch.privileges_changed_at
                if tracker.is_trusted and ordered_at > self._watch.opened_at and not tracker.feed.is_on:
                    progress = Progress(ordered_at, State.CURRENT)  # from which --max-lag counts
        assert tracker.delta is not None
        with self._telling:
            self._seen, self._trouble, self._progress = stored.written_at, None, progress
            self._served, self._told = stored.written_at, tracker.delta.batches[:]
            self._tell(self._switch_event()._replace(is_same_graph=is_same_graph))

    def _problem(self, progress: Progress) -> str | None:
        """A failed pull matters no more once the store is current after all."""
        if progress.state is State.CURRENT and self._seen is not None and not self._is_compacting:
            self._trouble = None
        return self._trouble

    def _renew(self) -> None:
        """Start a pull or a compaction, if one is needed and it is time."""
        watch, feed, delta = self._watch, self._tracker.feed, self._tracker.delta
        needs_pull = self._progress.state in (State.STALE, State.UNTRUSTED) or self._seen is None
        if self._job is not None or self._stopped.is_set():
            return
        if needs_pull and not self._tracker.is_following:
            feed.forget(feed.position)  # a pull that begins later will hold all that
        if monotonic() < self.next_job_at:
            return
        if needs_pull:
            database, epoch = (watch.database, watch.database_id), feed.epoch if feed.is_on else None
            last = delta.stored if delta else None
            work = partial(pull_into, self.path, watch.upstream.uri, watch.login, database, last, epoch)
            self._job = Job(work, sum(watch.counts()))
        elif delta is not None and delta.epoch is not None and delta.is_due:
            user = watch.login[0] if watch.login[1] else None
            work = partial(
                compact, self.path, delta.stored, Batch.joined(delta.batches), delta.epoch, delta.counts, user
            )
            self._job = Job(work, delta.stored.size + delta.size)
        else:
            return
        self._is_compacting = not needs_pull
        self._job.outcome.add_done_callback(self._look_now)

    def _look_now(self, _: object) -> None:
        self._next_look = -math.inf
        self._wanted.set()

    def _distrust(self) -> None:
        self._tracker.is_trusted = False
        self._publish(Progress(monotonic(), State.UNTRUSTED), None)

    def _lose_link(self, error: Disconnected | Refusal | LoginRefused) -> None:
        self._watch.close()
        self._stand(facts=None, has_feed=False, problem=self._watch.diagnosis(error))

    def _switch_event(self) -> Switch:
        return Switch(self._served, self._progress._replace(batch=Batch.joined(self._told) if self._told else None))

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
