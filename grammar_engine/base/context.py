"""What belongs to one running query: its deadline, cancel flag, memory budget, warnings and trace."""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import perf_counter
from typing import ParamSpec, TypeVar

from . import memory
from .errors import QueryCancelledError, QueryTimeoutError, ResultTooLargeError, warn

T = TypeVar("T")
Arguments = ParamSpec("Arguments")

_LESS_MEMORY = "add a LIMIT, return counts, or stream plain rows to a file"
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

    __slots__ = ("_deadline", "_timeout", "cancelled", "memory_budget", "on_warning", "trace", "warnings")

    def __init__(self, timeout: float | None = None, trace: Trace | None = None) -> None:
        self._timeout, self.trace = timeout, trace
        self._deadline = math.inf if timeout is None else perf_counter() + timeout
        self.cancelled = False
        self.memory_budget = memory.memory_allowance()
        self.warnings: list[str] = []
        self.on_warning: Callable[[str], None] = warn

    def cancel(self) -> None:
        """Make the next `check` fail. Any thread may call this."""
        self.cancelled = True

    def check(self) -> None:
        """Raise QueryTimeoutError once the time is up, or QueryCancelledError after `cancel`."""
        if self.cancelled:
            raise QueryCancelledError("the query was cancelled")
        if perf_counter() > self._deadline:
            raise QueryTimeoutError(f"the query timed out after {self._timeout:g} s")

    def require_memory(self, size: int, what: str) -> None:
        """Raise ResultTooLargeError if `what` needs more bytes than the budget."""
        if size > self.memory_budget:
            raise ResultTooLargeError(
                f"{what} needs more than the {self.memory_budget / 2**20:,.0f} MiB of memory that a result may take; "
                f"{_LESS_MEMORY}"
            )

    def warn(self, message: str) -> None:
        """Tell the caller something about this query's result."""
        self.warnings.append(message)
        self.on_warning(message)

    def call(self, work: Callable[Arguments, T], *arguments: Arguments.args, **keywords: Arguments.kwargs) -> T:
        """The result of `work`, done as this query."""
        token = _RUNNING.set(self)
        try:
            return work(*arguments, **keywords)
        except MemoryError:
            raise ResultTooLargeError(f"the query ran out of memory; {_LESS_MEMORY}") from None
        finally:
            _RUNNING.reset(token)

    def iterate(self, items: Iterator[T]) -> Iterator[T]:
        """The same items, none of which is None, each worked out as this query."""
        while (item := self.call(_next, items)) is not None:
            yield item


def running_query() -> QueryContext:
    """The context of the query that this thread is working on, or else one without a deadline."""
    return _RUNNING.get() or QueryContext()


def require_memory(size: int, what: str) -> None:
    """Refuse work that would not fit in the running query's budget, before the system ends the process for it."""
    running_query().require_memory(size, what)


def _next(items: Iterator[T]) -> T | None:
    return next(items, None)
