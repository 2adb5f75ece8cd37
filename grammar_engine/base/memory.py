"""How much memory queries may take: one budget for all the queries that run in this process."""

import os
import re
import resource
import threading
from functools import cache
from pathlib import Path

from .errors import UsageError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SIZE = re.compile(r"\s*(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])i?)?b?\s*", re.IGNORECASE | re.ASCII)
_SMALLEST_BUDGET = 1 << 20


@cache
def memory_allowance() -> int:
    """A quarter of what this process may use, which leaves room for the graph and for copies."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limit for limit in limits if limit > 0) // 4


class Budget:
    """The bytes that running queries have reserved, and the most that they may."""

    def __init__(self) -> None:
        self.chosen: int | None = None
        self._slots, self._own = memoryview(bytearray(8)).cast("q"), 0
        self._lock = threading.RLock()  # the collector may end an abandoned query, and release, inside `reserve`

    @property
    def size(self) -> int:
        return self.chosen or memory_allowance()

    @property
    def reserved(self) -> int:
        """What this process has reserved."""
        return self._slots[self._own]

    @property
    def in_all(self) -> int:
        """What all the processes that share the budget have reserved."""
        return sum(self._slots)

    def share(self, slots: "memoryview[int]", own: int) -> None:
        """Be one budget with other processes, each of which writes only its own of these shared 64-bit integers."""
        with self._lock:
            slots[own] = self.reserved
            self._slots, self._own = slots, own

    def reserve(self, size: int) -> bool:
        """Take `size` bytes if they are free."""
        limit = self.size
        with self._lock:
            if size > limit:
                return False
            self._slots[self._own] += size  # first, so that two processes cannot both take what is left
            if self.in_all > limit:
                self._slots[self._own] -= size
                return False
            return True

    def release(self, size: int) -> None:
        with self._lock:
            self._slots[self._own] -= size


BUDGET = Budget()


def limit_memory(size: int | str | None) -> None:
    """Set the memory that all running queries of this process may take together: bytes, or text such as "2G".

    None restores the default, a quarter of the machine's or the container's memory. The graph and its indexes do not
    count. A query that does not fit raises ResultTooLargeError, and the others go on.
    """
    if size is not None:
        found = _SIZE.fullmatch(str(size))
        if not found:
            raise UsageError(f"a size of memory is a number with an optional K, M, G or T, as in 2G, not {size!r}")
        size = int(float(found[1]) * 1024 ** (" kmgt".index((found[2] or " ").lower())))
        if size < _SMALLEST_BUDGET:
            raise UsageError("queries need at least 1M of memory; a size without a unit counts bytes")
    BUDGET.chosen = size
