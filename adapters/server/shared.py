"""What the sessions of one process learn from each other, and the work that they leave for the background."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ...grammar_engine.base.caches import BoundedDict
from .listener import log_fault

_SHARE = 0.1  # of the time
_BURST_SECONDS = 2.0  # of work that may be done without a pause, after a quiet spell
_MOST_JOBS, _MOST_OF_A_KIND, _MOST_BYTES = 256, 4, 32 << 20


class Background:
    """Does jobs on a thread, within a share of the time. It turns away those that would only pile up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = deque[tuple[str, int, Callable[[], None]]]()
        self._kinds, self._bytes = Counter[str](), 0
        self._free_at = 0.0  # when the work so far will have been paid for

    def has_room(self, kind: str) -> bool:
        """A frequent kind of job must not crowd out the rare ones."""
        return self._kinds[kind] < _MOST_OF_A_KIND and len(self._jobs) < _MOST_JOBS and self._bytes < _MOST_BYTES

    def add(self, kind: str, size: int, job: Callable[[], None]) -> None:
        """`size` is the bytes that the job holds while it waits."""
        with self._lock:
            if self.has_room(kind):
                self._jobs.append((kind, size, job))
                self._kinds[kind] += 1
                self._bytes += size
                if len(self._jobs) == 1:
                    threading.Thread(target=self._work, name="gramsim-background", daemon=True).start()

    def _work(self) -> None:
        while True:
            time.sleep(max(0.0, self._free_at - _BURST_SECONDS / _SHARE - time.monotonic()))
            (kind, size, job), began = self._jobs[0], time.monotonic()
            try:
                job()
            except Exception as error:
                log_fault(error)
            self._free_at = max(self._free_at, began) + (time.monotonic() - began) / _SHARE
            with self._lock:
                self._jobs.popleft()
                self._kinds -= Counter([kind])
                self._bytes -= size
                if not self._jobs:
                    return


@dataclass
class Shared:
    refusals: BoundedDict[str, tuple[float, str, str | None]] = field(default_factory=lambda: BoundedDict(2048))
    """For texts that were relayed for their plan: until when that holds, the reason, and the detail."""
    before_writes: BoundedDict[str, bool] = field(default_factory=lambda: BoundedDict(2048))
    """Shapes that a transaction has read before it went on to Neo4j."""
    is_quick: BoundedDict[str, bool] = field(default_factory=lambda: BoundedDict(2048))
    """For shapes that the snapshot has answered, whether it last did so in about the time of a round trip."""
    background: Background = field(default_factory=Background)
