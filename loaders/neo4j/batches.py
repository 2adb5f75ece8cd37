"""Cuts work into batches of bounded size, and keeps several of them in flight."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import TypeVar

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, offsets_of

Item = TypeVar("Item")
Result = TypeVar("Result")

BATCH_BYTES = 4 << 20
FIRST_BATCH = 500


def overlapped(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """`work` on each item, in order. While this process decodes one answer, the server is busy with the next."""
    items = iter(items)
    running = deque(in_background(work, item) for item in islice(items, threads))
    while running:
        result = running.popleft().result()
        running.extend(in_background(work, item) for item in islice(items, 1))
        yield result


def in_background(work: Callable[..., Result], *arguments: object) -> Future[Result]:
    """Start `work` in a thread that nothing waits for, so that Ctrl-C does not depend on the server's answer."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Batches:
    """Consecutive slices of weighted items. They start small and grow to what `learn` says that they can hold."""

    def __init__(self, weights: AnyInts, heaviest: int) -> None:
        self._offsets, self._heaviest = offsets_of(weights), heaviest
        self._weight = min(FIRST_BATCH, heaviest)

    def __iter__(self) -> Iterator[slice]:
        start = 0
        while start < len(self._offsets) - 1:
            fitting = int(np.searchsorted(self._offsets, self._offsets[start] + self._weight, side="right")) - 1
            stop = max(fitting, start + 1)
            yield slice(start, stop)
            start = stop

    def learn(self, rows: int, size: int) -> None:
        """Take note that a batch of so many rows held `size` bytes."""
        self._weight = max(1, min(self._heaviest, 8 * self._weight, BATCH_BYTES * max(rows, 1) // max(size, 1)))
