"""Spreads calls of kernels, which release the GIL, over the cores."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial
from itertools import takewhile
from typing import Generic, TypeVar

Item = TypeVar("Item")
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


class Shared(Generic[Item]):
    """A stream of items, none of which is None, in *shares* that separate cores can work out and consume.

    Nothing is done before `split` is called. With several shares, the items have no order that means anything; but
    it is the same on every run.
    """

    __slots__ = ("split",)

    def __init__(self, split: Callable[[], Sequence[Iterable[Item]]]) -> None:
        self.split = split

    def __iter__(self) -> Iterator[Item]:
        return merged(self.split())


def shares_of(items: Iterable[Item]) -> Sequence[Iterable[Item]]:
    """The shares of any stream. A plain one is one share."""
    return items.split() if isinstance(items, Shared) else (items,)


def each_share(items: Iterable[Item], change: Callable[[Iterable[Item]], Iterable[Result]]) -> Iterable[Result]:
    """`change(items)`, for a lazy change that treats each item by itself. A shared stream stays shared."""
    return Shared(lambda: list(map(change, items.split()))) if isinstance(items, Shared) else change(items)


def merged(shares: Sequence[Iterable[Item]]) -> Iterator[Item]:
    """The items of all shares as one stream. The next item of each is worked out at the same time."""
    return iter(shares[0]) if len(shares) == 1 else _in_rounds(list(map(iter, shares)))


def consume(shares: Sequence[Iterable[Item]], work: Callable[[int, Iterator[Item]], Result]) -> list[Result]:
    """`work(number, share)` for all shares at once. If one call fails, the other shares end at their next item."""
    failed = False

    def run(number: int) -> Result:
        nonlocal failed
        try:
            return work(number, takewhile(lambda _: not failed, shares[number]))
        except BaseException:
            failed = True
            raise

    try:
        return in_parallel([partial(run, number) for number in range(len(shares))])
    finally:
        failed = True


def dealt(items: Sequence[Item]) -> list[Sequence[Item]]:
    """The items, dealt out in turn to as many shares as can work at once."""
    return [items[number::CORES] for number in range(min(CORES, len(items)))]


def map_in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` of each item, in their order. A core takes the next item as soon as it is free."""
    waiting, results = iter(range(len(items))), dict[int, Result]()
    consume([waiting] * min(CORES, len(items)), lambda _, numbers: results.update((n, work(items[n])) for n in numbers))
    return [results[number] for number in range(len(items))]


def _in_rounds(shares: list[Iterator[Item]]) -> Iterator[Item]:
    while shares:
        items = in_parallel([partial(next, share, None) for share in shares])
        shares = [share for share, item in zip(shares, items, strict=True) if item is not None]
        yield from (item for item in items if item is not None)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES - 1, "gramsim")


os.register_at_fork(after_in_child=_threads.cache_clear)  # threads do not survive a fork
