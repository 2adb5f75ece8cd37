"""Cuts rows into transactions that are short, fit the server's memory, and give way to other clients' locks.

A batch that meets a lock is rolled back and put off until the others are done. Then it is halved, again and again,
down to the rows that are locked. Those are tried one by one until the lock timeout.
"""

import random
import time
from collections.abc import Callable, Iterator

import numpy as np
from neo4j.exceptions import Neo4jError

from ...grammar_engine.base.arrays import Longs, offsets_of
from ...loaders.neo4j.batches import BATCH_BYTES, in_background, overlapped
from ...loaders.neo4j.connection import Overtaken, is_out_of_memory, is_overtaken, retried
from .transactions import TIMEOUT_SECONDS, Limits, Transactions, is_contention

Work = Callable[[slice, Limits], None]

MOST_ROWS = 5_000
LOCK_TIMEOUT = 10.0
# Another client can deadlock with a batch only if it wants two of its nodes, so among other writers batches stay small.
_BUSY_ROWS = 200
_PATIENCE, _LEAST_PATIENCE, _MOST_PATIENCE = 0.25, 0.04, 1.0
_LONGEST_PAUSE = 1.0
# Halving a batch whose rows are all locked finds nothing to write, and is given up this long after the lock timeout.
_FRUITLESS_SECONDS = 20.0


class Batcher:
    """What it learns about the size of batches lasts from one run to the next."""

    def __init__(
        self, transactions: Transactions, most_rows: int | None = None, lock_timeout: float | None = None
    ) -> None:
        self._transactions = transactions
        self._most_rows = most_rows or MOST_ROWS
        self._lock_timeout = LOCK_TIMEOUT if lock_timeout is None else lock_timeout
        self._rows = _BUSY_ROWS

    def run(self, sizes: Longs, work: Work, *, joins_nodes: bool = False, threads: int = 1) -> Longs:
        """Do `work` on slices of rows that have these sizes in bytes. Gives the rows that stayed locked, ascending."""
        self._transactions.expect_new_names()
        # One node's transaction holds no other lock while it waits, so it may take longer.
        alone = TIMEOUT_SECONDS if joins_nodes else max(TIMEOUT_SECONDS, self._lock_timeout)

        def attempt(rows: slice, patience: float = _PATIENCE) -> list[slice]:
            return self._attempt(work, rows, patience, alone)

        def settle(blocked: list[slice]) -> list[slice]:
            single, given_up = self._isolate(blocked, attempt)
            return self._wait_for(single, attempt) + given_up

        try:
            blocked = [rows for found in overlapped(attempt, self._slices(sizes), threads) for rows in found]
            locked = in_background(settle, blocked).result() if blocked else []
        except BaseException:
            self._transactions.stop()
            raise
        return np.sort(np.concatenate([np.zeros(0, np.int64), *(np.arange(rows.start, rows.stop) for rows in locked)]))

    def _slices(self, sizes: Longs) -> Iterator[slice]:
        offsets, start = offsets_of(sizes), 0
        while start < len(sizes):
            if self._transactions.is_busy:
                self._rows = min(self._rows, _BUSY_ROWS)
            fitting = int(np.searchsorted(offsets, offsets[start] + BATCH_BYTES, side="right")) - 1
            stop = max(start + 1, min(fitting, start + min(self._rows, self._most_rows)))
            yield slice(start, stop)
            start = stop

    def _attempt(self, work: Work, rows: slice, patience: float, alone: float, again: bool = False) -> list[slice]:
        """The parts of `rows` that met a lock. The rest has been committed."""
        count = rows.stop - rows.start
        limits = Limits(patience, alone if count == 1 else TIMEOUT_SECONDS)

        def has_an_answer(error: Exception) -> bool:
            return is_contention(error) or (count > 1 and is_overtaken(error))

        try:
            retried(lambda: work(rows, limits), unless=has_an_answer)
        except (Neo4jError, Overtaken) as error:
            if is_contention(error):
                self._rows = _BUSY_ROWS
                return [rows]
            if is_out_of_memory(error) and count > 1:
                self._most_rows = min(self._most_rows, count // 2)
            elif is_out_of_memory(error) and not again:  # other transactions share the server's memory
                self._transactions.pause(_LONGEST_PAUSE)
                return self._attempt(work, rows, patience, alone, again=True)
            elif not has_an_answer(error):
                raise
        else:
            self._rows = min(max(self._rows, 2 * count), self._most_rows)
            return []
        size = min((count + 1) // 2, self._most_rows)
        return [left for part in _cut(rows, size) for left in self._attempt(work, part, patience, alone)]

    def _isolate(
        self, blocked: list[slice], attempt: Callable[[slice, float], list[slice]]
    ) -> tuple[list[slice], list[slice]]:
        """Write what can be written of the blocked batches. Gives the single rows left, and the batches given up."""
        single, last_success = [], time.monotonic()
        self._transactions.pause(_jittered(_PATIENCE))
        while blocked and time.monotonic() < last_success + self._lock_timeout + _FRUITLESS_SECONDS:
            rows = blocked.pop()
            if rows.stop - rows.start == 1:
                single.append(rows)
                continue
            for half in _cut(rows, (rows.stop - rows.start + 1) // 2):
                self._transactions.pause(_jittered(_LEAST_PATIENCE / 4))  # whoever waited for our locks goes first
                left = attempt(half, _LEAST_PATIENCE)
                last_success = last_success if left == [half] else time.monotonic()
                blocked += left
        return single, blocked

    def _wait_for(self, single: list[slice], attempt: Callable[[slice, float], list[slice]]) -> list[slice]:
        """Try each row in turn, with longer and longer pauses, until the lock timeout."""
        deadline, pause = time.monotonic() + self._lock_timeout, _LEAST_PATIENCE
        while single and (left := deadline - time.monotonic()) > 0:
            self._transactions.pause(min(_jittered(pause), left))
            patience = min(max(left / len(single), _LEAST_PATIENCE), _MOST_PATIENCE)
            single = [still for rows in single for still in attempt(rows, patience)]
            pause = min(2 * pause, _LONGEST_PAUSE)
        return single


def _cut(rows: slice, size: int) -> list[slice]:
    return [slice(start, min(start + size, rows.stop)) for start in range(rows.start, rows.stop, size)]


def _jittered(seconds: float) -> float:
    return seconds * random.uniform(0.5, 1.5)
