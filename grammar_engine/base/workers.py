"""Spreads calls of kernels, which release the GIL, over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")

CORES = min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def in_parallel(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Each call's result. The caller takes every call that no worker has started, so a busy pool delays nothing."""
    if CORES == 1 or len(calls) < 2:
        return [call() for call in calls]
    # A worker runs in the caller's context, so that it obeys the same query's deadline and budget.
    futures = [_threads().submit(copy_context().run, call) for call in calls[1:]]
    try:
        results = {0: calls[0]()}
        for position in range(len(futures), 0, -1):
            if futures[position - 1].cancel():
                results[position] = calls[position]()
        return [results[i] if i in results else futures[i - 1].result() for i in range(len(calls))]
    finally:
        for future in futures:
            future.cancel()


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES - 1, "gramsim")


os.register_at_fork(after_in_child=_threads.cache_clear)  # threads do not survive a fork
