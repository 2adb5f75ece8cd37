"""Sets up a process for serving: its allocators, its collector and its limits."""

import ctypes
import gc
import os
import resource
import sys
import warnings
from contextlib import suppress

# A thread that wants the interpreter waits this long for one that has it. A look-up wants it dozens of times.
_SWITCH_SECONDS = 0.0002
_M_ARENA_MAX = -8  # of glibc's malloc.h
_DESCRIPTORS = 8192  # each client may take two


def use_one_heap() -> None:
    """Call this before Arrow is imported. It holds for child processes too, unless the user has chosen otherwise.

    glibc's and Arrow's allocators keep freed memory for each thread, so a server would grow with each new snapshot.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if "MALLOC_ARENA_MAX" not in os.environ:
        os.environ["MALLOC_ARENA_MAX"] = "1"
        if sys.platform == "linux":
            with suppress(AttributeError):  # it is not glibc
                ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def tune_process() -> None:
    warnings.simplefilter("ignore")  # a query's warnings go to its client, and those of libraries may hold its values
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(20_000)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = _DESCRIPTORS if hard < 0 else min(hard, _DESCRIPTORS)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
