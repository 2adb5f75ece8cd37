"""Puts an export in place in one step, and only over an earlier export that nobody has changed."""

import ctypes
import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...grammar_engine.base.atomic_file import replacing, sync
from ...grammar_engine.base.errors import SourceError, WriteError
from ...loaders.base.exported import MANIFEST, file_hash, read_manifest

_STAGE = ".gramsim-export-"
_ATTRIBUTE = "user.gramsim.sha256"
_COMMENT = b"# gramsim export, sha256 %s\n"
_DIGEST_SIZE = 64


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """An empty folder, in which to write files and their manifest. On success it becomes `target`."""
    real = target.resolve()
    # Such a folder cannot be swapped for another, so the files move into it.
    stays = os.path.isdir(real) and (os.path.ismount(real) or real == Path.cwd() or not os.access(real.parent, os.W_OK))
    with _stage(real if stays else real.parent, target) as stage:
        _own_files(target)
        (folder := stage / "new").mkdir()
        yield folder
        for path in (*folder.iterdir(), folder):
            sync(path)
        old = _own_files(target)
        if stays:
            _move_in(folder, real, old)
            return
        if real.exists():
            shutil.copymode(real, folder)
        if old:
            _swap(folder, real)
        else:
            os.rename(folder, real)
        sync(real.parent)


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """A path at which to write RDF text. On success it becomes `target`. A pipe or a device is given as it is."""
    if os.path.exists(target) and not os.path.isfile(target) and not os.path.isdir(target):
        with _reporting(target):
            yield target
        return
    real = target.resolve()
    with _stage(real.parent, target) as stage, replacing(real, folder=stage) as file:
        _check_file(target)
        yield file
        _sign(file)
        _check_file(target)


@contextmanager
def _stage(parent: Path, target: Path) -> Iterator[Path]:
    """A target's hidden folder. Its lock makes exports take turns, and the next clears what a killed one left."""
    stage = parent / (_STAGE + hashlib.sha256(os.fsencode(target.resolve().name)).hexdigest()[:16])
    with _reporting(target):
        while True:
            stage.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):  # whoever held the lock has removed the folder
                lock = os.open(stage, os.O_RDONLY)
                with suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
                if stage.exists() and os.path.samestat(os.fstat(lock), stage.stat()):
                    break
                os.close(lock)
        try:
            for left in stage.iterdir():
                shutil.rmtree(left) if left.is_dir() else left.unlink()
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            os.close(lock)


@contextmanager
def _reporting(target: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write {target}: {os.strerror(error.errno) if error.errno else error}") from error


def _own_files(folder: Path) -> list[str]:
    """The names in a folder that is absent, empty or an unchanged export. Raises WriteError for any other."""
    if not folder.exists():
        return []
    if not folder.is_dir():
        raise _refusal(folder, "is a file, but tables go in a folder")
    names = sorted(name for name in os.listdir(folder) if not name.startswith(_STAGE))
    try:
        hashes = (read_manifest(folder) or {}).get("files", {})
        for name in names:
            if name != MANIFEST and (name not in hashes or not (folder / name).is_file()):
                raise _refusal(folder, f"holds {name}, which gramsim did not export")
            if name != MANIFEST and file_hash(folder / name) != hashes[name]:
                raise _refusal(folder, f"holds {name}, which was changed after the export")
    except SourceError as error:
        raise _refusal(folder, f"holds {Path(error.path or '').name}, which cannot be read") from None
    return names


def _check_file(path: Path) -> None:
    if path.exists() and (path.is_dir() or (path.stat().st_size and not _is_signed(path))):
        raise _refusal(path, "is not an export by gramsim, or was changed since")


def _refusal(target: Path, reason: str) -> WriteError:
    return WriteError(f"{target} {reason}; it will not be overwritten, so remove it or export to another path")


def _sign(path: Path) -> None:
    """Keep the file's hash with it: as an extended attribute or, where there are none, in a closing comment."""
    digest = file_hash(path).encode()
    try:
        os.setxattr(path, _ATTRIBUTE, digest)
    except (OSError, AttributeError):
        with open(path, "ab") as file:
            file.write(_COMMENT % digest)


def _is_signed(path: Path) -> bool:
    digest, left = hashlib.sha256(), path.stat().st_size - len(_COMMENT % bytes(_DIGEST_SIZE))
    with open(path, "rb") as file:
        while left > 0 and (block := file.read(min(left, 1 << 20))):
            digest.update(block)
            left -= len(block)
        last = file.read()
    if last == _COMMENT % digest.hexdigest().encode():
        return True
    digest.update(last)
    with suppress(OSError, AttributeError):
        return os.getxattr(path, _ATTRIBUTE) == digest.hexdigest().encode()
    return False


def _swap(new: Path, old: Path) -> None:
    """Exchange two folders: in one step where Linux or macOS can, and otherwise in two."""
    system, names = ctypes.CDLL(None), (os.fsencode(new), os.fsencode(old))
    here, exchange = -100, 2  # AT_FDCWD, and both RENAME_EXCHANGE and RENAME_SWAP
    if hasattr(system, "renameat2") and system.renameat2(here, names[0], here, names[1], exchange) == 0:
        return
    if hasattr(system, "renamex_np") and system.renamex_np(*names, exchange) == 0:
        return
    os.rename(old, aside := new.with_name("old"))
    try:
        os.rename(new, old)
    except BaseException:
        os.rename(aside, old)
        raise


def _move_in(new: Path, folder: Path, old_names: list[str]) -> None:
    """At each moment the manifest lists every file that is there, so a reader sees what a kill has left missing."""
    for name in old_names:
        if name != MANIFEST:
            os.unlink(folder / name)
    for name in sorted(os.listdir(new), key=lambda name: name != MANIFEST):
        os.replace(new / name, folder / name)
    sync(folder)
