"""Keeps compiled kernels on disk, one file for each digest, in place of numba's own cache.

numba's cache belongs to one path, misses edits outside a kernel's own file, and can mix up the entries of two
processes that write at once. These files never change once written, so any number of installs can share them,
and a wheel can bring them along.
"""

import hashlib
import logging
import os
import pickle
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from .atomic_file import replacing
from .kernel_digest import COMPILER, digest_of

Processor = tuple[str, str, str]
"""LLVM's names for the platform, the processor and its features."""

_SUFFIX = ".kernel"
_PRECOMPILED = Path(__file__).with_name("precompiled")
_COMPILED_FOR = _PRECOMPILED / "compiled-for.txt"
_X86_64_V3 = {f"+{name}" for name in ("avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt")}
_KEPT_UNUSED_SECONDS = 60 * 24 * 3600


def _user_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(numba.config.CACHE_DIR or Path(home, "gramsim", "kernels"))


FOLDERS = [folder for folder in (_user_folder(), Path(__file__).with_name("__pycache__")) if folder.is_absolute()]
"""All are read, and the first that takes a new file is written."""


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        processor = context.codegen().magic_tuple()
        if found := self.find(signature, processor):
            # numba would first set up its whole compiler. Cached code needs only the allocator, unless it hashes text.
            rtsys.initialize(context)
            return compiler.CompileResult._rebuild(context, *pickle.loads(found[1]))
        _tell_if_precompiled_in_vain(processor)
        return None

    def find(self, signature: Any, processor: Processor) -> tuple[Path, bytes] | None:
        """A file of code that runs on this processor, and its content."""
        paths = [folder / self._file_name(signature, processor) for folder in (*FOLDERS, _PRECOMPILED)]
        if portable := portable_processor(processor):
            paths.append(_PRECOMPILED / self._file_name(signature, portable))
        return next(((path, payload) for path in paths if (payload := _read(path))), None)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # the code holds addresses in this process
            return
        name = self._file_name(signature, result.codegen.magic_tuple())
        payload = zlib.compress(serialize.dumps(result._reduce()))
        for folder in FOLDERS:
            with suppress(OSError):
                _write(folder / name, payload)
                _remove_unused(folder)
                return

    def _file_name(self, signature: Any, processor: Processor) -> str:
        digest = digest_of(self._function, tuple(getattr(signature, "args", signature)))
        target = hashlib.sha256(repr(processor).encode()).hexdigest()[:12]
        return f"{self._function.__name__.strip('_<>')}-{digest}-{target}{_SUFFIX}"


def portable_processor(processor: Processor) -> Processor | None:
    """A widespread family that this processor belongs to, whose code is about as fast on it as its own."""
    platform, _, features = processor
    if platform.startswith("x86_64") and _X86_64_V3.issubset(features.split(",")):
        return platform, "x86-64-v3", ""
    return (platform, "generic", "") if platform.startswith(("aarch64", "arm64")) else None


def put_in_package(kernels: Iterable[Any]) -> None:
    """Copy the code that these kernels have so far to where every user of this install finds it."""
    for kernel in kernels:
        processor = kernel.targetctx.codegen().magic_tuple()
        _write(_COMPILED_FOR, _describe(processor).encode())
        for signature in kernel.signatures:
            if found := kernel._cache.find(signature, processor):
                _write(_PRECOMPILED / found[0].name, found[0].read_bytes())


@cache
def _tell_if_precompiled_in_vain(processor: Processor) -> None:
    with suppress(OSError):
        foreseen = _COMPILED_FOR.read_text()
        if foreseen not in map(_describe, (processor, portable_processor(processor) or processor)):
            message = "Compiling kernels anew: gramsim came with those for %s, and this is %s."
            logging.getLogger("gramsim").warning(message, foreseen, _describe(processor))


def _describe(processor: Processor) -> str:
    return "{}, numba {} and llvmlite {} on {} with the processor {}".format(*COMPILER, *processor[:2])


def _read(path: Path) -> bytes | None:
    """zlib's checksum keeps damaged machine code from being run."""
    try:
        return zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, durable=False) as draft:
        draft.write_bytes(payload)


def _remove_unused(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            status = path.stat()
            if max(status.st_atime, status.st_mtime) < time.time() - _KEPT_UNUSED_SECONDS:
                path.unlink()
