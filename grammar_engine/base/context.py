"""What belongs to one running query: its deadline, cancel flag, memory budget, warnings and trace."""

import math
import weakref
from collections.abc import Callable, Generator, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import perf_counter, time_ns
from typing import ParamSpec, TypeVar

from .errors import MemoryInUseError, QueryCancelledError, QueryTimeoutError, ResultTooLargeError, warn
from .memory import BUDGET

T = TypeVar("T")
Arguments = ParamSpec("Arguments")

_LESS_MEMORY = "add a LIMIT, return counts, or stream plain rows to a file"
_UNCOUNTED_BYTES = 1 << 18
_WATCH_SECONDS = 0.02
_RUNNING: ContextVar["QueryContext | None"] = ContextVar("running_query", default=None)


@dataclass(frozen=True)
class Step:
    """One thing that was done, and the time since the step before it."""

    stage: str  # such as parse, filter, sharpen, search, rows or fallback
    detail: str
    seconds: float


@dataclass(frozen=True)
class Sharpening:
    """How many candidates a variable had before simulation and after it."""

    variable: str
    before: int
    after: int


@dataclass
class Trace:
    """What `explain` reports."""

    steps: list[Step] = field(default_factory=list)
    variables: list[Sharpening] = field(default_factory=list)
    search_reasons: list[str] = field(default_factory=list)  # empty where no search was needed
    last_moment: float = field(default_factory=perf_counter)

    def add(self, stage: str, detail: str) -> None:
        """Record a step that has just ended."""
        now = perf_counter()
        self.steps.append(Step(stage, detail, now - self.last_moment))
        self.last_moment = now


class QueryContext:
    """One call of a query. Work returns to Python now and then, so that `check` and Ctrl-C can stop it.

    Code that is not handed the context, such as an index build, reaches it through the functions below, as long as
    it runs inside `call` or `iterate`.
    """

    __slots__ = (
        "_deadline", "_depth", "_held", "_next_look", "_reserved", "_timeout", "_watcher",
        "cancelled", "clock_offset", "on_warning", "release", "trace", "user", "warnings", "zone",
    )  # fmt: skip

    def __init__(self, timeout: float | None = None, trace: Trace | None = None) -> None:
        self._timeout, self.trace = timeout, trace
        self._deadline = self._next_look = math.inf if timeout is None else perf_counter() + timeout
        self._watcher: Callable[[], None] | None = None
        self._depth = 0  # how many `call`s and `iterate`s are under way
        self._reserved: dict[str, int] = {}
        self._held = 0
        self.cancelled = False
        self.user = ""  # who has logged in to a server
        # A server that answers in another database's place says here how that one would see things.
        self.release: tuple[int, ...] | None = None
        self.zone = "Z"  # the default time zone
        self.clock_offset = 0  # the nanoseconds by which its clock is ahead of this machine's
        self.warnings: list[str] = []
        self.on_warning: Callable[[str], None] = warn

    @property
    def memory_budget(self) -> int:
        """The most that this query could get, if no other were running."""
        return BUDGET.size

    @property
    def reserved(self) -> int:
        """The bytes that this query has of the budget."""
        return sum(self._reserved.values())

    def clock(self) -> int:
        """Nanoseconds since 1970-01-01T00:00 UTC."""
        return time_ns() + self.clock_offset

    def cancel(self) -> None:
        """Make the next `check` fail. Any thread may call this."""
        self.cancelled = True

    def watch(self, watcher: Callable[[], None]) -> None:
        """Have `check` call `watcher` now and then, so that it can look for a reason to `cancel`."""
        self._watcher = watcher
        self._next_look = min(self._deadline, perf_counter() + _WATCH_SECONDS)

    def check(self) -> None:
        """Raise QueryTimeoutError once the time is up, or QueryCancelledError after `cancel`."""
        if (now := perf_counter()) > self._next_look and not self.cancelled:
            if now > self._deadline:
                raise QueryTimeoutError(f"the query timed out after {self._timeout:g} s")
            if self._watcher is not None:
                self.watch(self._watcher)
                self._watcher()
        if self.cancelled:
            raise QueryCancelledError("the query was cancelled")

    def require_memory(self, size: int, what: str) -> None:
        """Reserve `size` bytes for `what` until the query ends, or raise ResultTooLargeError.

        A query holds the largest size that it has asked for under each `what`. Small sizes are not counted.
        """
        if size < _UNCOUNTED_BYTES or (more := size - self._reserved.get(what, 0)) <= 0:
            return
        if not BUDGET.reserve(more):
            budget = f"the {BUDGET.size / 2**20:,.0f} MiB of memory that queries may take"
            if more + self.reserved > BUDGET.size:
                raise ResultTooLargeError(f"{what} needs more than {budget}; {_LESS_MEMORY}")
            raise MemoryInUseError(f"{what} needs more than other queries have left of {budget}; try again")
        self._reserved[what] = self._reserved.get(what, 0) + more
        if not self._depth:  # nothing would mark the end of this work
            self._release()

    def hold(self, owner: object, size: int) -> None:
        """Count `size` bytes of computed values, for as long as `owner` exists. Raises ResultTooLargeError."""
        self._held += size
        weakref.finalize(owner, self._let_go, size).atexit = False
        self.require_memory(self._held, "keeping the values that the query computes")

    def _let_go(self, size: int) -> None:
        self._held -= size

    def warn(self, message: str) -> None:
        """Tell the caller something about this query's result."""
        self.warnings.append(message)
        self.on_warning(message)

    def call(self, work: Callable[Arguments, T], *arguments: Arguments.args, **keywords: Arguments.kwargs) -> T:
        """The result of `work`, done as this query."""
        token = _RUNNING.set(self)
        self._depth += 1
        try:
            return work(*arguments, **keywords)
        except MemoryError:
            raise ResultTooLargeError(f"the query ran out of memory; {_LESS_MEMORY}") from None
        finally:
            _RUNNING.reset(token)
            self._leave()

    def iterate(self, items: Iterator[T]) -> Generator[T, None, None]:
        """The same items, none of which is None, each worked out as this query. Closing this ends the query."""
        self._depth += 1
        try:
            while (item := self.call(_next, items)) is not None:
                yield item
        finally:
            self._leave()

    def _leave(self) -> None:
        self._depth -= 1
        if self._reserved and not self._depth:
            self._release()

    def _release(self) -> None:
        reserved, self._reserved = self._reserved, {}
        BUDGET.release(sum(reserved.values()))


def running_query() -> QueryContext:
    """The context of the query that this thread is working on, or else one without a deadline."""
    return _RUNNING.get() or QueryContext()


def check_query() -> None:
    """`QueryContext.check`, for the query that this thread is working on."""
    if (context := _RUNNING.get()) is not None:
        context.check()


def require_memory(size: int, what: str) -> None:
    """Refuse work that would not fit in the running query's budget, before the system ends the process for it."""
    running_query().require_memory(size, what)


def _next(items: Iterator[T]) -> T | None:
    return next(items, None)
