"""Keeps a large store's indexes in files, in its folder `.index` or else in the user's cache.

They are derived from the store's tables and may be deleted. A file that is missing, damaged or made for other tables
is made again, and if no folder takes it, its arrays stay in memory.
"""

import fcntl
import hashlib
import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from numpy.typing import NDArray

from ..base.array_cache import IN_MEMORY, ArrayCache, Arrays, Made
from ..base.context import running_query
from ..base.errors import StoreError
from .manifest import INDEX_FOLDER, MANIFEST, Manifest, unseal
from .mapped_file import MappedFile, write_arrays
from .user_cache import cache_of, make_cache

LAYOUT = 2
"""Raise this with any change to what an index file holds, so that the files of earlier releases are not read."""

FEWEST_KEPT = 1 << 16
"""What is derived from fewer runs, ids or values is made sooner than it is read."""

_NAME = re.compile(r"[0-9a-f]{16}-[0-9a-z]+(\.partial)?")
_SECONDS_BETWEEN_TRIES = 0.02


def cache_for(folder: "IndexFolder | None", items: int) -> ArrayCache:
    """Where to keep what is derived from so many runs, ids or values."""
    return _FileCache(folder, "") if folder is not None and items >= FEWEST_KEPT else IN_MEMORY


class IndexFolder:
    """The places for the index files of one state of a store. Each file's name starts with that state's `key`."""

    def __init__(self, store: Path, manifest: Manifest) -> None:
        self._store, self.key = store.resolve(), _key_of(manifest)
        self._folders = self._store / INDEX_FOLDER, cache_of(self._store)

    def paths(self, name: str) -> list[Path]:
        """Where a file may be, in the order in which to try."""
        return [folder / f"{self.key}-{name}" for folder in self._folders]

    @contextmanager
    def claim(self, path: Path) -> Iterator[BinaryIO]:
        """An empty file beside `path`, once no other thread or process holds it. It is removed unless it was renamed.

        Raises OSError if the folder takes no files, or the store has been replaced.
        """
        mode = self._check_current()
        if path.parent == self._folders[0]:
            path.parent.mkdir(exist_ok=True)
        else:
            make_cache(self._store)
        self.remove_stale()
        partial = path.with_name(f"{path.name}.partial")
        while True:
            with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, mode | 0o200), "wb", 0) as lock:
                _wait_for(lock)
                if not _is_at(lock, partial):  # its holder has renamed or removed it
                    continue
                try:
                    lock.truncate(0)  # a writer that was killed leaves its file
                    with open(lock.fileno(), "wb", closefd=False) as file:
                        yield file
                    return
                finally:
                    if _is_at(lock, partial):
                        partial.unlink(missing_ok=True)
                    fcntl.flock(lock, fcntl.LOCK_UN)  # a forked child may still have the descriptor

    def size(self) -> int:
        """The bytes in this state's files, in both places."""
        size = 0
        for path in (path for folder in self._folders for path in folder.glob(f"{self.key}-*")):
            with suppress(OSError):
                size += sum(one.stat().st_size for one in (path.rglob("*") if path.is_dir() else [path]))
        return size

    def remove_stale(self) -> None:
        """Remove the files of the store's other states."""
        for folder in self._folders:
            with suppress(OSError):
                for path in folder.iterdir():
                    if _NAME.fullmatch(path.name) and not path.name.startswith(self.key):
                        shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _check_current(self) -> int:
        """Gives the manifest's permissions to read, which the index files get too."""
        path = self._store / MANIFEST
        with suppress(StoreError):
            if _key_of(unseal(path.read_bytes(), "")) == self.key:
                return path.stat().st_mode & 0o444
        raise FileNotFoundError("the store has been replaced")


class _FileCache(ArrayCache):
    def __init__(self, folder: IndexFolder, prefix: str) -> None:
        self._folder, self._prefix = folder, prefix

    def arrays(self, name: str, make: Callable[[], Made]) -> Arrays:
        return _KeptArrays(self._folder, json.dumps([self._folder.key, self._prefix, name]), make)

    def below(self, name: str) -> ArrayCache:
        return _FileCache(self._folder, self._prefix + json.dumps(name))


class _KeptArrays(Arrays):
    """The arrays of one file. Their bytes are checked when they are first asked for."""

    def __init__(self, folder: IndexFolder, title: str, make: Callable[[], Made]) -> None:
        self._folder, self._title, self._make = folder, title, make
        self._paths = folder.paths(hashlib.sha256(title.encode()).hexdigest()[:32])
        self._damaged: list[MappedFile] = []  # held, so that no new file gets one's inode
        self._file: MappedFile | None = None
        self._obtain()

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.partly(name, 0, self._made[name].nbytes)

    def partly(self, name: str, start: int, end: int) -> NDArray[Any]:
        file = self._file
        if file is not None and not file.is_intact(name, start, end):
            self._damaged.append(file)
            self._obtain()
        return self._made[name]

    def _obtain(self) -> None:
        if self._find():
            return
        made = None
        for path in self._paths:
            with suppress(OSError), ExitStack() as stack:
                file = stack.enter_context(self._folder.claim(path))
                if self._find():
                    return
                made = made or self._make()
                write_arrays(file, self._title, made)
                os.replace(f"{path}.partial", path)
                os.fchmod(file.fileno(), os.fstat(file.fileno()).st_mode & 0o444)  # a mapped file must not change
                if self._find():
                    del made
                    pa.default_memory_pool().release_unused()
                    return
        self._made, self._file = made or self._make(), None

    def _find(self) -> bool:
        for path in self._paths:
            with suppress(OSError, ValueError):
                file = MappedFile(path, self._title)
                if all(file.identity != other.identity for other in self._damaged):
                    # After damage, callers still rely on the parts that were checked in the file before.
                    if self._damaged and not file.is_all_intact():
                        self._damaged.append(file)
                        continue
                    self._made, self._file = file.arrays, file
                    return True
        return False


def _key_of(manifest: Manifest) -> str:
    return hashlib.sha256(json.dumps([LAYOUT, manifest["shards"]]).encode()).hexdigest()[:16]


def _wait_for(file: BinaryIO) -> None:
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            running_query().check()
            time.sleep(_SECONDS_BETWEEN_TRIES)


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
