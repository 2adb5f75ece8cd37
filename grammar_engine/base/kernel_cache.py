"""Keeps compiled kernels on disk, one file for each digest, in place of numba's own cache.

numba's cache belongs to one path, misses edits outside a kernel's own file, and can mix up the entries of two
processes that write at once. These files never change once written, so any number of installs can share them.
"""

import hashlib
import os
import pickle
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from .kernel_digest import digest_of

_SUFFIX = ".kernel"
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
        name = self._file_name(signature, context.codegen())
        for folder in FOLDERS:
            if payload := _read(folder / name):
                # numba would first set up its whole compiler. Cached code needs only the allocator, unless it
                # hashes text.
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # the code holds addresses in this process
            return
        name, payload = self._file_name(signature, result.codegen), zlib.compress(serialize.dumps(result._reduce()))
        for folder in FOLDERS:
            with suppress(OSError):
                _write(folder / name, payload)
                _remove_unused(folder)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        processor = hashlib.sha256(repr(codegen.magic_tuple()).encode()).hexdigest()[:12]
        digest = digest_of(self._function, tuple(getattr(signature, "args", signature)))
        return f"{self._function.__name__.strip('_<>')}-{digest}-{processor}{_SUFFIX}"


def _read(path: Path) -> bytes | None:
    """zlib's checksum keeps damaged machine code from being run."""
    try:
        return zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
    try:
        partial.write_bytes(payload)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _remove_unused(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            status = path.stat()
            if max(status.st_atime, status.st_mtime) < time.time() - _KEPT_UNUSED_SECONDS:
                path.unlink()
