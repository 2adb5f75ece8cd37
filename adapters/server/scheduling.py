"""Decides where a query runs: a short one in its connection's task, and any other on a thread."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import islice
from time import monotonic, thread_time
from typing import NamedTuple, TypeVar

from ...grammar_engine.base.context import QueryContext
from .loop import Condition, aside, in_task

T = TypeVar("T")

_SHORT_SECONDS = 0.003  # of processor time
_MOST_ITEMS = 3  # a short query has fewer
_BLOCKED_SECONDS = 0.1  # for which a short query may wait, as for an index that another is building
_OVERRUN_SECONDS = 1.0  # what an overrun counts as, so that some twenty short runs must follow before the next try
_NEWEST_WEIGHT = 0.2
_MOST_KINDS = 4096

_TURNS = 2
_TURN_SECONDS = 0.05
_LONGEST_QUEUE_SECONDS = 0.5


class _Cost(NamedTuple):
    """The processor time of one kind of query."""

    mean: float
    last: float


class _Overrun(BaseException):
    """A query that was expected to be short is not."""


class _Turns:
    """Has heavy queries start one after another, since each running thread slows the tasks and all the others.

    A turn ends by itself, so a long query keeps nobody waiting for longer than a query of middling length does.
    """

    def __init__(self) -> None:
        self._changed, self._queue = Condition(), deque[object]()
        self._ends: dict[object, float] = {}

    @contextmanager
    def turn(self) -> Iterator[None]:
        ticket, latest = object(), monotonic() + _LONGEST_QUEUE_SECONDS

        def is_due() -> bool:
            now = monotonic()
            return now > latest or (self._queue[0] is ticket and sum(end > now for end in self._ends.values()) < _TURNS)

        with self._changed:
            self._queue.append(ticket)
            while not self._changed.wait_for(is_due, _TURN_SECONDS):
                pass
            self._queue.remove(ticket)
            self._ends[ticket] = monotonic() + _TURN_SECONDS
            self._changed.notify_all()  # there may be a turn for the next one too
        try:
            yield
        finally:
            with self._changed:
                del self._ends[ticket]
                self._changed.notify_all()


_COSTS: dict[int, _Cost] = {}  # by the hash of a key, which may hold a long text
_HEAVY = _Turns()


class CancelWatcher:
    """Runs a connection's queries, and lets them look at it. `should_stop` is called from the query's own checks."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        self._context: QueryContext | None = None
        self._lock = threading.Lock()  # the engine's worker threads check too, and may outlive a failed query

    def items(self, context: QueryContext, key: Hashable, work: Callable[[], Iterator[T]]) -> Generator[T, None, None]:
        """The items of `work()`, none of which is None, each worked out as this query.

        Work whose key has been short of late is done by the task itself, which spares two changes of thread. If it
        turns out long, it is dropped and started again aside, so `work` may be called twice.
        """
        cost = _COSTS.get(kind := hash(key))
        if cost and cost.mean < _SHORT_SECONDS and in_task() and (whole := _at_once(context, kind, work)) is not None:
            yield from whole
            return
        seconds, count, is_heavy = 0.0, 0, cost is not None and min(cost) >= _SHORT_SECONDS

        def step() -> T | None:
            nonlocal seconds
            began = thread_time()
            try:
                return next(found, None)
            finally:
                seconds += thread_time() - began

        with closing(context.iterate(work())) as found:
            with _HEAVY.turn() if is_heavy else nullcontext():
                item = self.during(context, step)
            while item is not None:
                count += 1
                yield item
                item = self.during(context, step)
        _note(kind, seconds if count < _MOST_ITEMS else max(seconds, 2 * _SHORT_SECONDS))

    def during(self, context: QueryContext, work: Callable[[], T]) -> T:
        """The result of `work`, which must leave the connection alone."""
        return aside(lambda: self._watched(context, work))

    def _watched(self, context: QueryContext, work: Callable[[], T]) -> T:
        self._context = context
        context.watch(self._look)
        try:
            return work()
        finally:
            with self._lock:
                self._context = None

    def _look(self) -> None:
        with self._lock:
            if self._context is not None and self._should_stop():
                self._context.cancel()


def _at_once(context: QueryContext, kind: int, work: Callable[[], Iterator[T]]) -> list[T] | None:
    """All the items, unless there are many or they take until the context's first look at its watcher."""
    began, latest, own = thread_time(), monotonic() + _BLOCKED_SECONDS, threading.get_ident()

    def give_up() -> None:
        # With little processor time spent, it may only have been the system that kept the query waiting.
        if threading.get_ident() != own or thread_time() - began > _SHORT_SECONDS or monotonic() > latest:
            raise _Overrun

    context.watch(give_up)
    seconds = 0.0
    try:
        with suppress(_Overrun), closing(context.iterate(work())) as found:
            if len(whole := list(islice(found, _MOST_ITEMS))) < _MOST_ITEMS:
                return whole
        seconds = _OVERRUN_SECONDS
        return None
    finally:
        _note(kind, seconds or thread_time() - began)


def _note(kind: int, seconds: float) -> None:
    if (known := _COSTS.get(kind)) is None and len(_COSTS) >= _MOST_KINDS:
        _COSTS.clear()
    _COSTS[kind] = _Cost(seconds if known is None else known.mean + _NEWEST_WEIGHT * (seconds - known.mean), seconds)
