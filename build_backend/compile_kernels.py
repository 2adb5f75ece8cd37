"""Compiles every kernel of the gramsim on the module path, and stores the results inside that package.

numba compiles for the types of a call's arguments, so most kernels get theirs from the work in `warm_up`. One that
no such work reaches is compiled for its annotations, read as writable arrays of one dimension.
"""

import importlib
import multiprocessing
import os
import subprocess
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from warm_up import run_ahead, warm_up

import gramsim
from gramsim.grammar_engine.base import kernel_cache
from gramsim.grammar_engine.base.workers import CORES

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}


def main(target: str) -> int:
    portable = kernel_cache.portable_processor(cpu_target.target_context.codegen().magic_tuple())
    if target == "portable" and portable:  # numba reads these when it is imported
        settings = {"NUMBA_CPU_NAME": portable[1], "NUMBA_CPU_FEATURES": portable[2]}
        return subprocess.run([sys.executable, "-B", __file__, "host"], env=os.environ | settings).returncode
    # Each process finds in the cache what the other has compiled. A daemon is stopped when this one ends.
    if CORES > 1:
        multiprocessing.get_context("spawn").Process(target=run_ahead, daemon=True).start()
    warm_up()
    kernels = list(_kernels())
    for kernel in kernels:
        if not kernel.signatures and not _compile_as_annotated(kernel):
            print(f"not precompiled: {kernel.__module__}.{kernel.__name__}", file=sys.stderr)
    kernel_cache.put_in_package(kernels)
    return 0


def _kernels() -> Iterator[Any]:
    package = Path(gramsim.__file__).parent
    for file in sorted(package.rglob("*.py")):
        if b"@kernel" in file.read_bytes():
            module = importlib.import_module(".".join(file.relative_to(package.parent).with_suffix("").parts))
            for member in vars(module).values():
                is_kernel = isinstance(getattr(member, "_cache", None), kernel_cache.KernelCache)
                if is_kernel and member.__module__ == module.__name__:
                    yield member


def _compile_as_annotated(kernel: Any) -> bool:
    annotations = typing.get_type_hints(kernel.py_func)
    annotations.pop("return", None)
    try:
        kernel.compile(tuple(map(_numba_type, annotations.values())))
    except (NumbaError, TypeError):
        return False
    return True


def _numba_type(annotation: Any) -> Any:
    """Raises TypeError for an annotation that stands for more than one type."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        members = typing.get_type_hints(annotation).values()
        return numba.types.BaseTuple.from_types(list(map(_numba_type, members)), annotation)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is tuple:
        return numba.types.BaseTuple.from_types(list(map(_numba_type, arguments)))
    element = arguments[-1] if arguments else None
    if typing.get_origin(element) is np.dtype:  # numpy spells NDArray out, or leaves it an alias, by its release
        (element,) = typing.get_args(element)
    if isinstance(element, type) and issubclass(element, np.generic):
        return numba.from_dtype(np.dtype(element))[::1]
    raise TypeError(f"{annotation} names no single type")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
