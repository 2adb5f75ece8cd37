"""Puts a store in place in one step, so that a kill, a full disk or a second writer never leaves half of one.

Files are written to a hidden folder and synced. A first build renames that folder. A later one moves the files in
beside the old ones, whose names differ unless their content is the same, and then replaces the manifest.
"""

import errno
import fcntl
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import pyarrow as pa

from ..base.errors import DamagedStoreError, StoreError
from .manifest import INDEX_FOLDER, MANIFEST, Manifest, file_entries, is_manifest, is_store_file, seal, unseal

_STAGE_NAME = re.compile(r"\.gramsim-stage-[0-9a-f]{8}-[0-9a-f]{16}")
_HELD: ContextVar[frozenset[Path]] = ContextVar("held stores", default=frozenset())


def check_target(path: str | os.PathLike[str]) -> None:
    """Raise StoreError unless a store can be written at `path`: nothing is there, an empty folder, or a store."""
    target = Path(path)
    with _reporting(target):
        if target.is_dir():
            names = os.listdir(target)
            check_contents(str(target), names, (target / MANIFEST).read_bytes() if MANIFEST in names else None)
        elif target.exists():
            raise StoreError(f"{target} is a file, not a gramsim store, and will not be overwritten")
        nearest = next(folder for folder in (target.resolve(), *target.resolve().parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise StoreError(f"cannot write the store {target}: {nearest} is not a folder that you may write to")


def check_contents(store: str, names: Iterable[str], manifest: bytes | None) -> None:
    """Raise StoreError unless a folder with these files is ours to replace, as a damaged store is too."""
    names = [name for name in names if not _STAGE_NAME.fullmatch(name)]
    others = [name for name in names if name != INDEX_FOLDER]
    if manifest is not None and is_manifest(manifest):
        with suppress(DamagedStoreError):
            unseal(manifest, store)  # refuses a later format, whose files we would not know
    elif names and not (any(map(is_store_file, others)) and all(is_store_file(n) or n == MANIFEST for n in others)):
        raise StoreError(f"{store} is a folder with other files, not a gramsim store, and will not be overwritten")


class StagingFolder:
    """A hidden folder in which the files of a new store gather."""

    def __init__(self, folder: Path, target: Path) -> None:
        self.folder, self._target = folder, target

    def put(self, name: str, data: pa.Buffer | bytes) -> None:
        """Write one file."""
        with open(self.folder / name, "wb") as file:
            file.write(data)

    def commit(self, manifest: Manifest) -> None:
        """Make the staged files, with this manifest, the store."""
        names = {entry["name"] for entry in file_entries(manifest)}
        self.put(MANIFEST, seal(manifest))
        for name in (*names, MANIFEST):
            _sync(self.folder / name)
        if not self._rename_folder(names):
            with changing(self._target):
                self._move_in(names)

    def _rename_folder(self, names: set[str]) -> bool:
        if self._target.exists():
            return False
        for name in set(os.listdir(self.folder)) - names - {MANIFEST}:  # from tasks that were killed and run again
            os.unlink(self.folder / name)
        _sync(self.folder)
        try:
            os.rename(self.folder, self._target)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):  # another build came first
                return False
            raise
        _sync(self._target.parent)
        return True

    def _move_in(self, names: set[str]) -> None:
        check_target(self._target)
        before = set(os.listdir(self._target))
        try:
            for name in names:
                os.replace(self.folder / name, self._target / name)
            _sync(self._target)
            os.replace(self.folder / MANIFEST, self._target / MANIFEST)
        except OSError:
            _remove(self._target, names - before)
            raise
        _sync(self._target)
        _remove(self._target, filter(is_store_file, before - names))


@contextmanager
def changing(path: Path) -> Iterator[None]:
    """Make other writers wait, for one who reads the store at `path` and then replaces it. It may be nested."""
    target, held = path.resolve(), _HELD.get()
    with ExitStack() as stack:
        if target not in held:
            with _reporting(path):
                stack.enter_context(_locked(target))
            stack.callback(_HELD.reset, _HELD.set(held | {target}))
        yield


@contextmanager
def staged(path: str | os.PathLike[str]) -> Iterator[StagingFolder]:
    """A stage for the store at `path`. It is removed on leaving, as are those that killed builds left behind."""
    check_target(path)
    target = Path(path).resolve()
    prefix = f".gramsim-stage-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:8]}-"
    with _reporting(Path(path)), ExitStack() as stack:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent, prefix)
        _remove_abandoned(target, "")
        # A folder that exists may be a mount point, or stand in one that we cannot write to.
        yield StagingFolder(_claim(target if target.is_dir() else target.parent, prefix, stack), target)


def _claim(parent: Path, prefix: str, stack: ExitStack) -> Path:
    """A new folder, locked for as long as its writer lives. Another writer may remove it before it is locked."""
    while True:
        folder = parent / (prefix + os.urandom(8).hex())
        folder.mkdir()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with suppress(FileNotFoundError):
            stack.enter_context(_locked(folder))
            if folder.exists():
                return folder


def _remove_abandoned(parent: Path, prefix: str) -> None:
    with suppress(OSError):
        for name in os.listdir(parent):
            if name.startswith(prefix) and _STAGE_NAME.fullmatch(name):
                with suppress(OSError), _locked(parent / name, fcntl.LOCK_NB):
                    shutil.rmtree(parent / name)


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(OSError):  # the next build tries again
            os.unlink(folder / name)


@contextmanager
def _locked(folder: Path, flags: int = 0) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | flags)
        except OSError as error:
            # Some network file systems cannot lock a folder. One writer at a time is still safe there.
            if flags or error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):
                raise
        yield
    finally:
        os.close(descriptor)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that has no such call
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _reporting(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot write the store {target}: {error.strerror or error}") from error
