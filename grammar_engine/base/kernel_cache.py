"""Two changes to numba's disk cache: it notices edits outside a kernel's own file, and it loads sooner."""

import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from numba.core.runtime import rtsys

_CONSTANTS = (int, float, tuple, np.generic, np.ndarray, np.dtype)
_JIT_FILE = str(Path(__file__).with_name("jit.py"))  # it holds the compiler's options and the intrinsics


def adapt_cache(dispatcher: Any) -> None:
    """Leaves the cache as it is if this release of numba lacks one of the parts that it reaches into."""
    try:
        kept = dispatcher._cache
        load, index = kept._load_overload, kept._cache_file
        own_stamp = index._source_stamp
    except AttributeError:
        return

    def load_overload(signature: Any, context: Any) -> Any:
        # numba watches one file, so after an upgrade a kernel would run with the old code of what it calls.
        index._source_stamp = own_stamp, _checksum(_JIT_FILE), sorted(set(_ingredients(dispatcher.py_func)))
        # numba would first set up its whole compiler. Cached code needs only the allocator, unless it hashes text.
        rtsys.initialize(context)
        return load(signature, context)

    kept.load_overload = load_overload


@cache
def _ingredients(function: Any) -> list[str]:
    """What is compiled into a function: its file, the constants that it names, and the same for what it calls."""
    found = [str(_checksum(function.__code__.co_filename))]
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        if isinstance(value, _CONSTANTS):
            found.append(f"{name}={value!r}")
        elif getattr(value, "py_func", function) is not function:
            found += _ingredients(value.py_func)
    return found


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _checksum(path: str) -> int:
    try:
        return zlib.crc32(Path(path).read_bytes())
    except OSError:  # the package is in an archive
        return 0
