"""Runs many connections on one thread, each as a task that is written as if it had a thread to itself.

Threads that all want the interpreter spend as long on handing it over as on a look-up. A task is a greenlet, which
runs until it waits in `ready`, on a `Condition` or in `aside`. Outside a task, these three simply block their thread.

A task must wait in no other way, and must hold no lock of `threading` while it waits: either would stop all tasks.
"""

import math
import os
import select
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet  # type: ignore[import-untyped]

T = TypeVar("T")

_MOST_THREADS = 1024  # more than there are connections, so that no work waits for other work to end
_LONGEST_POLL_SECONDS = 3600.0


class Descriptor(int):
    """A file descriptor that stays open as long as this object is used, so the loop need register it only once."""


def ready(descriptors: Iterable[int], seconds: float, event: int = select.POLLIN) -> list[int]:
    """Those that can be read, after waiting at most `seconds` for the first."""
    if seconds > 0 and type(task := getcurrent()) is _Task:
        return task.loop.wait_for(task, list(descriptors), monotonic() + seconds, event)
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, event)
    return [descriptor for descriptor, _ in poll.poll(min(max(0.0, seconds) * 1000, 2**31 - 1))]


def aside(work: Callable[..., T], *arguments: Any) -> T:
    """The result of work that blocks or takes long. A task has another thread do it, and waits."""
    if type(task := getcurrent()) is not _Task:
        return work(*arguments)
    future: Future[T] = task.loop.threads.submit(work, *arguments)
    future.add_done_callback(lambda _: task.loop.wake(task))
    while not future.done():
        task.pause(math.inf)
    try:
        return future.result()
    finally:
        del future  # its exception refers to this frame


def in_task() -> bool:
    return type(getcurrent()) is _Task


class Condition:
    """As `threading.Condition`, for tasks and threads alike. Its lock is not reentrant."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiters: list[Callable[[], None]] = []

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def wait_for(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        deadline = math.inf if timeout is None else monotonic() + timeout
        while not (result := predicate()) and (left := deadline - monotonic()) > 0:
            task, event = getcurrent(), None if in_task() else threading.Event()
            self._waiters.append(wake := task.wake if event is None else event.set)
            self._lock.release()
            try:
                if event is None:
                    task.pause(deadline)
                else:
                    event.wait(min(left, _LONGEST_POLL_SECONDS))
            finally:
                self._lock.acquire()
                if wake in self._waiters:
                    self._waiters.remove(wake)
        return result

    def notify_all(self) -> None:
        waiters, self._waiters = self._waiters, []
        for wake in waiters:
            wake()


class _Task(greenlet):  # type: ignore[misc]
    loop: "Loop"
    deadline = math.inf
    found: list[int]

    def pause(self, deadline: float) -> None:
        """Let the other tasks run until this one is woken, which may also happen for no reason."""
        self.deadline = deadline
        if deadline < self.loop.soonest:
            self.loop.soonest = deadline
        self.parent.switch()

    def wake(self) -> None:
        self.loop.wake(self)


class Loop:
    """Any thread may call `spawn`, `wake` and `stop`."""

    def __init__(self) -> None:
        self.threads = ThreadPoolExecutor(_MOST_THREADS, "gramsim-aside")
        self.soonest = math.inf  # no task's deadline is earlier
        self._has_epoll = hasattr(select, "epoll")
        self._poller: Any = select.epoll() if self._has_epoll else select.poll()
        self._registered: dict[int, tuple[int, int]] = {}  # the very object that was registered, and for which event
        self._waiting: dict[int, dict[_Task, int]] = {}
        self._tasks: set[_Task] = set()
        self._runnable, self._new = deque[_Task](), deque[Callable[[], None]]()
        self._bell, self._ringer = os.pipe()
        os.set_blocking(self._ringer, False)
        self._poller.register(self._bell, select.POLLIN)
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="gramsim-loop", daemon=True)
        self._thread.start()

    def spawn(self, work: Callable[[], None]) -> None:
        """Start a task, which must catch its own exceptions."""
        self._new.append(work)
        self._ring()

    def wake(self, task: _Task) -> None:
        self._runnable.append(task)
        if threading.get_ident() != self._thread.ident:
            self._ring()

    def stop(self) -> None:
        """End the loop's thread once no task is left."""
        self._stopping = True
        self._ring()

    def __del__(self) -> None:  # not sooner, since another thread may be about to ring
        os.close(self._bell)
        os.close(self._ringer)

    def wait_for(self, task: _Task, descriptors: list[int], deadline: float, event: int) -> list[int]:
        registered, waiting = self._registered, self._waiting
        for descriptor in descriptors:
            known = registered.get(descriptor)
            if known is None or known[0] is not descriptor or known[1] & event != event or type(descriptor) is int:
                self._register(descriptor, event)
            waiting[descriptor][task] = event
        found = task.found = []
        try:
            task.pause(deadline)
            while not found and monotonic() < deadline:
                task.pause(deadline)
        finally:
            for descriptor in descriptors:
                waiting[descriptor].pop(task, None)
        return found

    def _register(self, descriptor: int, event: int) -> None:
        """Watch for this event, and for those that tasks are waiting for; for none, if there is none."""
        for other in self._waiting.setdefault(descriptor, {}).values():
            event |= other
        if self._registered.pop(descriptor, None):
            with suppress(OSError, KeyError):  # closing a descriptor has the same effect
                self._poller.unregister(descriptor)
        if event:
            self._poller.register(descriptor, event)
            self._registered[descriptor] = descriptor, event

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._ringer, b".")

    def _run(self) -> None:
        runnable, tasks = self._runnable, self._tasks
        while not self._stopping or tasks or self._new:
            self._poll()
            while self._new:
                task = _Task(self._new.popleft())
                task.loop = self
                tasks.add(task)
                runnable.append(task)
            if self.soonest <= (now := monotonic()):
                runnable.extend(task for task in tasks if task.deadline <= now)
                self.soonest = min((task.deadline for task in tasks if task.deadline > now), default=math.inf)
            for _ in range(len(runnable)):  # those that wake each other must not keep the sockets from being read
                if (task := runnable.popleft()) in tasks:
                    task.switch()
                    if task.dead:
                        tasks.remove(task)
        self.threads.shutdown(wait=False)

    def _poll(self) -> None:
        seconds = 0.0 if self._runnable else min(max(0.0, self.soonest - monotonic()), _LONGEST_POLL_SECONDS)
        for descriptor, events in self._poller.poll(seconds if self._has_epoll else seconds * 1000):
            if descriptor == self._bell:
                os.read(descriptor, 4096)
                continue
            is_wanted = False
            for task, event in self._waiting[descriptor].items():
                if events & (event | select.POLLERR | select.POLLHUP | select.POLLNVAL):
                    if not task.found:
                        self._runnable.append(task)
                    task.found.append(descriptor)
                    is_wanted = True
            if not is_wanted:  # or it would be reported again at once
                self._register(self._registered.get(descriptor, (descriptor,))[0], 0)
