"""The main process of a server with workers. It shares out the connections, and replaces a worker that dies."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from time import monotonic
from typing import Any

from ....grammar_engine.base.errors import GramsimError
from ....grammar_engine.base.memory import BUDGET
from ..listener import log
from ..protocols import PROTOCOLS
from ..service import Figures
from ..settings import Settings
from ..upstream.leader import Leader
from .board import Board, shared_file
from .channel import Channel, NoAnswer
from .worker import GATHER_SECONDS

_TEMPLATE = f"{__package__}.template"
_PULSE_SECONDS = 5  # between two looks at the workers; what one has counted since the last is lost if it dies
_MOST_MISSED_PULSES = 12
_RESTART_SECONDS = 1  # at least, between two starts in one slot
_ECHO_SECONDS = 30  # within which another worker's copy of a line stays out of the log
_LEAVING_SECONDS = 5


@dataclass(eq=False)
class _Worker:
    slot: int
    door: socket.socket
    control: Channel
    feed: Channel
    pid: int | None = None  # known once it is ready
    admitted: int = 0
    figures: Figures = field(default_factory=Figures)  # the last that it gave
    missed_pulses: int = 0


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._count = settings, settings.options.workers
        self._leader: Leader | None = None
        if settings.upstream is not None:
            upstream, login = settings.upstream
            self._leader = Leader(settings.store, upstream, login, *settings.leading)
        self._changed = threading.Condition()
        self._workers: dict[int, _Worker] = {}  # by slot
        self._past = Figures()  # of the workers that have ended
        self._failure: str | None = None
        self._logged: dict[str, tuple[int, float]] = {}
        self._stopping = threading.Event()
        self._template: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        """Return once every worker can answer."""
        if self._leader is not None:
            self._leader.start()
        self._board = Board(shared_file(), self._count)
        for target in [partial(self._watch), *(partial(self._keep, slot) for slot in range(self._count))]:
            self._threads.append(threading.Thread(target=target, name="gramsim-supervisor", daemon=True))
            self._threads[-1].start()
        with self._changed:
            self._changed.wait_for(lambda: self._failure or len(self._ready()) == self._count)
            if self._failure:
                raise GramsimError(self._failure)

    def stop(self) -> None:
        """Let the workers finish, as a server of one process does, and end those that do not."""
        try:
            with self._changed:
                self._stopping.set()
                self._changed.notify_all()
                for worker in self._workers.values():
                    worker.door.close()
                seconds = self._settings.options.limits.shutdown_seconds + _LEAVING_SECONDS
                self._changed.wait_for(lambda: not self._ready(), seconds)
        finally:
            with self._changed:
                for worker in self._workers.values():
                    self._kill(worker)
                self._end_template()
            if self._leader is not None:
                self._leader.stop()
        for thread in self._threads:
            thread.join(_LEAVING_SECONDS)
        if self._threads:
            os.close(self._board.descriptor)

    def take(self, connected: socket.socket, protocol: str) -> None:
        """Hand a connection to the worker that has fewest. Drivers keep theirs for long, so chance would not do."""
        with connected, self._changed:
            self._changed.wait_for(lambda: self._ready() or self._stopping.is_set(), _LEAVING_SECONDS)
            loads = {worker: worker.admitted - self._board.ended[worker.slot] for worker in self._ready()}
            admitted = sum(loads.values()) < self._settings.options.limits.connections
            for worker in sorted(loads, key=lambda worker: (worker.missed_pulses, loads[worker], worker.admitted)):
                with suppress(OSError):  # it is leaving, or has stopped taking them
                    label = bytes([2 * PROTOCOLS.index(protocol) + admitted])
                    socket.send_fds(worker.door, [label], [connected.fileno()])
                    worker.admitted += admitted
                    return

    def gathered(self) -> Figures:
        """The sum of all workers' figures. One that is slow to answer counts with its last, so no count goes back."""
        asked_at = monotonic()
        answers = self._ask_all("figures", ())
        with self._changed:
            for worker, figures in answers.items():
                if worker.figures.taken_at < figures.taken_at:
                    worker.figures = figures
            ready = self._ready()
            whole = Figures.merged([self._past, *(worker.figures for worker in ready)])
        return replace(whole, workers=len(ready), taken_at=asked_at)

    def _everywhere(self, name: str, arguments: tuple[Any, ...]) -> list[Any]:
        return list(self._ask_all(name, arguments).values())

    def _ask_all(self, name: str, arguments: tuple[Any, ...]) -> dict[_Worker, Any]:
        with self._changed:
            calls = {worker: worker.control.call("call", name, arguments) for worker in self._ready()}
        answers, deadline = {}, monotonic() + GATHER_SECONDS
        for worker, result in calls.items():
            with suppress(NoAnswer):
                answers[worker] = result(deadline)
                worker.missed_pulses = 0
        return answers

    def _ready(self) -> list[_Worker]:
        return [worker for worker in self._workers.values() if worker.pid is not None]

    def _watch(self) -> None:
        """A worker that hangs would hold its connections, and let its events pile up, for ever."""
        while not self._stopping.wait(_PULSE_SECONDS):
            began = monotonic()
            self.gathered()
            with self._changed:
                for worker in self._ready():
                    worker.missed_pulses += worker.figures.taken_at < began
                    if worker.missed_pulses >= _MOST_MISSED_PULSES:
                        log.warning("the worker with the process id %s does not answer", worker.pid)
                        self._kill(worker)

    def _kill(self, worker: _Worker) -> None:
        if worker.pid is not None:
            with suppress(ProcessLookupError):
                os.kill(worker.pid, signal.SIGKILL)

    def _keep(self, slot: int) -> None:
        """Have a worker in this slot until the server stops."""
        while True:
            began = monotonic()
            try:
                if worker := self._launch(slot):
                    self._attend(worker)
            except OSError as error:
                self._fail(slot, f"cannot start a worker: {error.strerror}")
            if self._stopping.wait(began + _RESTART_SECONDS - monotonic()):
                return

    def _launch(self, slot: int) -> _Worker | None:
        with self._changed, ExitStack() as far_ends, ExitStack() as near_ends:
            if self._stopping.is_set():
                return None
            pairs = [socket.socketpair() for _ in range(3)]
            door, control, feed = (near_ends.enter_context(near) for near, _ in pairs)
            descriptors = [far_ends.enter_context(far).fileno() for _, far in pairs]
            self._board.ended[slot] = 0
            socket.send_fds(self._orders(), [b"."], [*descriptors, self._board.descriptor])
            near_ends.pop_all()
            door.setblocking(False)
            worker = self._workers[slot] = _Worker(slot, door, Channel(control), Channel(feed))
        worker.control.tell("set up", (self._settings, slot, BUDGET.chosen))
        return worker

    def _attend(self, worker: _Worker) -> None:
        """Return when the worker has ended."""
        threading.Thread(target=self._feed, args=(worker,), name="gramsim-feed", daemon=True).start()

        def note(name: str, value: Any) -> None:
            with self._changed:
                setattr(worker, name, value)
                self._changed.notify_all()

        told = {"ready": partial(note, "pid"), "figures": partial(note, "figures")}
        told |= {"failed": partial(self._fail, worker.slot), "log": partial(self._log, worker.slot)}
        try:
            worker.control.serve({**told, "everywhere": self._everywhere, "gathered": self.gathered})
        finally:
            self._bury(worker)

    def _feed(self, worker: _Worker) -> None:
        """Pass the leader's events to a worker, and its questions back."""
        send, leader = partial(worker.feed.tell, "event"), self._leader
        if leader is None:
            worker.feed.serve({})
            return
        try:
            worker.feed.serve({"subscribe": partial(leader.subscribe, send), "ask": partial(leader.ask, send)})
        finally:
            leader.unsubscribe(send)

    def _bury(self, worker: _Worker) -> None:
        with self._changed:
            del self._workers[worker.slot]
            worker.door.close()
            self._board.reserved[worker.slot] = 0
            self._board.writes[worker.slot] = monotonic()  # a commit may have been under way
            is_lost = worker.pid is not None and not self._stopping.is_set()
            self._past = Figures.merged([self._past, replace(worker.figures.of_the_past(), replaced=int(is_lost))])
            if is_lost:
                log.warning("the worker with the process id %s has ended; starting another", worker.pid)
            elif worker.pid is None:
                self._failure = self._failure or "a worker ended while it was starting"
            self._changed.notify_all()

    def _fail(self, slot: int, problem: str) -> None:
        with self._changed:
            if self._past.replaced and problem != self._failure:  # else `start` raises it
                log.error("%s", problem)
            self._failure = problem
            self._changed.notify_all()

    def _log(self, slot: int, level: int, text: str) -> None:
        """What every worker notices, such as a new store, is said once."""
        with self._changed:
            now = monotonic()
            self._logged = {line: said for line, said in self._logged.items() if said[1] > now - _ECHO_SECONDS}
            if self._logged.setdefault(text, (slot, now))[0] == slot:
                log.log(level, "%s", text)

    def _orders(self) -> socket.socket:
        """The connection to the template, which is started if it is not running."""
        if self._template is None or self._template[0].poll() is not None:
            self._end_template()
            near, far = socket.socketpair()
            with far:
                command = [sys.executable, "-P", "-m", _TEMPLATE, str(far.fileno()), str(self._settings.store)]
                # In a session of its own, Ctrl-C reaches the workers only as this process's order to stop.
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, pass_fds=[far.fileno()], start_new_session=True
                )
            self._template = process, near
        return self._template[1]

    def _end_template(self) -> None:
        if self._template is not None:
            (process, orders), self._template = self._template, None
            with process, orders:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
