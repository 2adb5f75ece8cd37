"""Digests all that is compiled into a kernel, so that its machine code can be found again by content alone."""

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

COMPILER = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__

_LIBRARIES = {"numpy", "numba", *sys.stdlib_module_names}
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def digest_of(function: Any, argument_types: tuple[Any, ...]) -> str:
    """The same for every copy of the source, wherever it lies and whatever its comments and line numbers."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    parts = [repr((*COMPILER, settings)), _body(function), *map(_type, argument_types)]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def _type(kind: Any) -> str:
    """numba's name for a named tuple leaves out the fields."""
    if isinstance(kind, numba.types.BaseTuple):
        return f"{kind}{getattr(kind, 'fields', '')}{[_type(member) for member in kind.types]}"
    return str(kind)


@cache
def _body(function: Any) -> str:
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    """A value as the compiler sees it. Of a module, it sees the members among `names`."""
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES or (value, names) in seen:
            yield value.__name__
        else:
            seen.add((value, names))
            yield from _members(vars(value), seen, names)
    elif hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items()))
        yield from _describe(value.py_func, seen)
    elif hasattr(value, "_defn"):  # an intrinsic: Python that emits the code
        yield f"{value._defn.__qualname__} {_file(value._defn.__code__.co_filename)}"
        yield from _describe(tuple(cell.cell_contents for cell in value._defn.__closure__ or ()), seen)
    elif isinstance(value, FunctionType):
        yield from _function(value, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount))
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for member in value:
            yield from _describe(member, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, EnumMeta):
        yield repr(value.__members__)
    else:
        yield f"{value!r} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"


def _function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    yield f"{function.__module__} {function.__qualname__}"
    if function not in seen and function.__module__.partition(".")[0] not in _LIBRARIES:
        seen.add(function)
        enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from _describe((function.__code__, function.__defaults__, enclosed), seen)
        yield from _members(function.__globals__, seen, tuple(dict.fromkeys(_names(function.__code__))))


def _members(namespace: dict[str, Any], seen: set[Any], names: tuple[str, ...]) -> Iterator[str]:
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # the package is in an archive
        return ""
