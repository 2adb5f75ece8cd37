"""Runs a pull or a compaction beside the server. As a program, this is the process of one such job."""

import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

from ....grammar_engine.base.errors import GramsimError
from ....loaders.neo4j.batches import in_background

_SMALL = 20_000  # nodes and edges, up to which a job takes less than starting a process for it
_WATCH_SECONDS = 0.2


class Outcome(NamedTuple):
    stamp: int | None = None  # when the new store was written
    error: str | None = None


class Job:
    """Work that writes the store. On a large graph it gets a process, to hold up no query and leave no memory."""

    def __init__(self, work: Callable[[], int | None], size: int) -> None:
        self.started_at = time.monotonic()
        self._process: subprocess.Popen[bytes] | None = None
        if size <= _SMALL:
            self.outcome = in_background(_attempt, work)
            return
        command, pipe = [sys.executable, "-P", "-m", __name__, str(os.getpid())], subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True
        )
        self.outcome = in_background(_await, self._process, work)

    def cancel(self) -> None:
        """End a job that has a process. A store is replaced whole or not at all."""
        if self._process is not None:
            self._process.kill()


def _attempt(work: Callable[[], int | None]) -> Outcome:
    try:
        return Outcome(work())
    except GramsimError as error:
        return Outcome(error=str(error))


def _await(process: subprocess.Popen[bytes], work: Callable[[], int | None]) -> Outcome:
    told = process.communicate(pickle.dumps(work))[0]  # through a pipe, where no other user sees the password
    if process.returncode:
        return Outcome(error=f"its process ended with status {process.returncode}; `gramsim refresh` may say why")
    return Outcome(*pickle.loads(told))


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    sys.stdout.buffer.write(pickle.dumps(tuple(_attempt(pickle.load(sys.stdin.buffer)))))
