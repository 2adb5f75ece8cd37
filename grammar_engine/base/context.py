"""Follows one query: stops it at its deadline, and records its steps when asked to explain."""

import math
from dataclasses import dataclass, field
from time import perf_counter

from .errors import QueryTimeoutError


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
    """Kernels return to Python after a bounded amount of work, so that `check` and Ctrl-C can stop them."""

    __slots__ = ("_deadline", "_timeout", "trace")

    def __init__(self, timeout: float | None = None, trace: Trace | None = None) -> None:
        self._timeout, self.trace = timeout, trace
        self._deadline = math.inf if timeout is None else perf_counter() + timeout

    def check(self) -> None:
        """Raise QueryTimeoutError once the time is up."""
        if perf_counter() > self._deadline:
            raise QueryTimeoutError(f"the query timed out after {self._timeout:g} s")
