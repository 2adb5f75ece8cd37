"""What a user's cache folder holds for a store: which files were checked, and the indexes of a read-only store."""

import hashlib
import json
import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from .manifest import FileEntry

_FEWEST_BYTES = 1 << 22  # a smaller file is hashed sooner than it is looked up
_FOLDER_NAME = re.compile(r"[0-9a-f]{32}")


def cache_of(store: Path) -> Path:
    """The store's folder in the user's cache, which may not exist yet."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "gramsim", "stores", hashlib.sha256(os.fsencode(store)).hexdigest()[:32])


def make_cache(store: Path) -> None:
    """Make that folder, and remove those whose store is gone. Raises OSError if it cannot be made."""
    folder = cache_of(store)
    if not folder.is_absolute():
        raise FileNotFoundError("the user has no home folder")
    if not folder.exists():
        folder.mkdir(0o700, parents=True, exist_ok=True)
        with suppress(FileExistsError):
            (folder / "store").symlink_to(store)
        for other in folder.parent.iterdir():
            if (
                _FOLDER_NAME.fullmatch(other.name)
                and (other / "store").is_symlink()
                and not os.path.exists(other / "store")
            ):
                shutil.rmtree(other, ignore_errors=True)


class CheckedFiles:
    """The large files of a store that had the right hash, each with the size, inode and times that it had then."""

    def __init__(self, store: Path) -> None:
        self._store, self._path = store, cache_of(store) / "checked.json"
        self._known: list[list[int | str]] | None = None
        self._current: list[list[int | str]] = []

    def stamp(self, entry: FileEntry) -> list[int | str] | None:
        """What any write to the file changes; None if it is small, or so new that a write could keep its times."""
        if entry["bytes"] < _FEWEST_BYTES:
            return None
        try:
            status = os.stat(self._store / entry["name"])
        except OSError:  # opening it will say why
            return None
        if time.time_ns() - status.st_ctime_ns < _clock_step(status):
            return None
        return [entry["sha256"], status.st_size, status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns]

    def has(self, stamp: list[int | str]) -> bool:
        if self._known is None:
            self._known = []
            with suppress(OSError, ValueError, TypeError):
                self._known = list(json.loads(self._path.read_bytes()))
        return stamp in self._known

    def add(self, stamp: list[int | str]) -> None:
        """Note that the file with this stamp is right."""
        self._current.append(stamp)

    def save(self) -> None:
        """Keep the stamps that were added, in place of the earlier ones. A note that is cut short is ignored."""
        if self._current and self._current != self._known:
            with suppress(OSError):
                make_cache(self._store)
                self._path.write_text(json.dumps(self._current))


def _clock_step(status: os.stat_result) -> int:
    """Nanoseconds after which a write is sure to change a file's times. Some file systems keep whole seconds."""
    return 5 * 10**7 if status.st_ctime_ns % 10**9 else 2 * 10**9
