"""Shows warnings, the progress of long work and the first run's compilation on standard error."""

import math
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from numba.core import event

from ...grammar_engine.base import progress
from ...grammar_engine.base.errors import GramsimWarning
from ..base.terminal import printable
from .failures import tell

_FRAME_SECONDS = 0.2
_BAR_AFTER_SECONDS = 0.5
_LOG_AFTER_SECONDS = 2.0
_LOG_EVERY_SECONDS = 10.0


@contextmanager
def showing_status(warnings_are_errors: bool = False) -> Iterator[None]:
    """Inside this context, a terminal gets progress bars and a log gets a line now and then. Quick work is silent."""
    display = _Display(sys.stderr is not None and sys.stderr.isatty())
    with ExitStack() as stack:
        stack.callback(display.close)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("error" if warnings_are_errors else "always", GramsimWarning)
        warnings.showwarning = lambda message, *origin: display.warn(str(message))
        stack.enter_context(progress.listening(display.task))
        stack.enter_context(event.install_listener("numba:compile", _Compilation(display)))
        yield


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0
    started: float = field(default_factory=monotonic)
    bar: Any = None

    def advance(self, amount: int) -> None:
        self.done += amount

    def amount(self) -> str:
        return f"{min(1, self.done / self.total):.0%}" if self.total else f"{self.done:,}" if self.done else ""


class _Display:
    """A thread of its own draws the tasks, since the one at work may sit in a kernel or wait for a server."""

    def __init__(self, on_terminal: bool) -> None:
        self._on_terminal = on_terminal
        self._tasks: list[_Task] = []
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._painter: threading.Thread | None = None
        self._bars: Any = None
        self._logged = -math.inf

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[progress.Advance]:
        task = _Task(printable(description), total)
        with self._lock:
            self._tasks.append(task)
            if self._painter is None:
                self._painter = threading.Thread(target=self._paint, daemon=True)
                self._painter.start()
        try:
            yield task.advance
        finally:
            with self._lock:
                self._tasks.remove(task)
                if task.bar is not None:
                    self._clear()

    def warn(self, message: str) -> None:
        keep = "\n" if "\n\n[[" in message else ""  # it ends in a TOML mapping for the user to copy
        self.say(f"warning: {printable(message, keep)}")

    def say(self, line: str) -> None:
        with self._lock:
            self._clear()
            tell(line)

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._clear()

    def _paint(self) -> None:
        while not self._closed.wait(_FRAME_SECONDS):
            with self._lock:
                if self._closed.is_set():
                    return
                (self._draw_bars if self._on_terminal else self._log)(monotonic())

    def _log(self, now: float) -> None:
        for task in self._tasks[-1:]:
            if now >= max(task.started + _LOG_AFTER_SECONDS, self._logged + _LOG_EVERY_SECONDS):
                self._logged = now
                tell(
                    " ".join(filter(None, [f"{task.description} ...", task.amount(), f"({now - task.started:.0f} s)"]))
                )

    def _draw_bars(self, now: float) -> None:
        for task in self._tasks:
            if now >= task.started + _BAR_AFTER_SECONDS:
                self._bars = self._bars or _start_bars()
                if task.bar is None:
                    task.bar = self._bars.add_task(task.description, total=task.total, amount="")
                amount = f"{task.amount()} ({now - task.started:.0f} s)"
                self._bars.update(task.bar, completed=task.done, amount=amount, refresh=True)

    def _clear(self) -> None:
        """Take the bars off the screen; the next frame brings back those whose work goes on."""
        if self._bars is not None:
            self._bars.stop()
            self._bars = None
            for task in self._tasks:
                task.bar = None


def _start_bars() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[amount]}", markup=False),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bars.start()
    return bars


class _Compilation(event.Listener):  # type: ignore[misc]
    """numba sends these events only for kernels that are not in its cache, one at a time and nested."""

    def __init__(self, display: _Display) -> None:
        self._display, self._depth, self._announced = display, 0, False
        self._task = ExitStack()

    def on_start(self, compilation: Any) -> None:
        if not self._announced:
            self._announced = True
            self._display.say("Compiling kernels for this machine; later runs will reuse them.")
        if not self._depth:
            name = compilation.data["dispatcher"].py_func.__name__.strip("_")
            self._task.enter_context(self._display.task(f"Compiling {name}", None))
        self._depth += 1

    def on_end(self, compilation: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._task.close()
