"""Backtracking that obeys a query's deadline and cancel flag.

The `regex` package can give up after a set time, but can neither resume nor be cancelled. So a match that takes long
starts again in a child process, which is killed when the query stops.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any

from ....grammar_engine.base.context import running_query
from ..values.scalars import EvaluationError, UnsupportedValueError

Spans = tuple[tuple[int, int], ...]
"""Of a match and then of each group; (-1, -1) for a group that took no part."""

_SECONDS_IN_PROCESS = 0.2
_CHILD = """
import os, pickle, sys, threading, time
sys.path[:], parent = pickle.load(sys.stdin.buffer)
pattern, text, whole = pickle.load(sys.stdin.buffer)
def end_with_parent():
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
threading.Thread(target=end_with_parent, daemon=True).start()
matches = [pattern.fullmatch(text, concurrent=True)] if whole else pattern.finditer(text, concurrent=True)
pickle.dump([match.regs for match in matches if match], sys.stdout.buffer)
"""


def search(pattern: Any, text: str) -> list[Spans]:
    """All matches within the text."""
    running_query().check()
    try:
        found = [match.regs for match in pattern.finditer(text, concurrent=True, timeout=_SECONDS_IN_PROCESS)]
    except TimeoutError:
        found = _in_child(pattern, text, False)
    return _as_java_finds(found)


def matching(pattern: Any, texts: list[str]) -> list[bool]:
    """Which texts match as a whole."""
    check, fullmatch, found = running_query().check, pattern.fullmatch, []
    for text in texts:
        check()
        try:
            found.append(fullmatch(text, None, None, True, False, _SECONDS_IN_PROCESS) is not None)
        except TimeoutError:
            found.append(bool(_in_child(pattern, text, True)))
    return found


def _as_java_finds(found: list[Spans]) -> list[Spans]:
    """After an empty match Java moves on, where Python looks for a longer one in the same place."""
    if any(one[0][0] == other[0][0] for one, other in zip(found, found[1:], strict=False)):
        raise UnsupportedValueError("a regular expression that prefers an empty match to a longer one is not supported")
    return found


def _in_child(pattern: Any, text: str, whole: bool) -> list[Spans]:
    context = running_query()
    context.check()
    with TemporaryFile() as task:
        task.write(pickle.dumps((sys.path, os.getpid())) + pickle.dumps((pattern, text, whole)))
        task.seek(0)
        command = [sys.executable, "-I", "-c", _CHILD]
        with subprocess.Popen(command, stdin=task, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            try:
                answer = None
                while answer is None:
                    context.check()
                    with suppress(subprocess.TimeoutExpired):
                        answer, _ = child.communicate(timeout=0.05)
            finally:
                child.kill()
    if child.returncode:
        raise EvaluationError("the regular expression needs too much memory for backtracking")
    found: list[Spans] = pickle.loads(answer)
    return found
