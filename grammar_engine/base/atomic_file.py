"""Replaces a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(target: Path, durable: bool = True, folder: Path | None = None) -> Iterator[Path]:
    """An empty file to write. When the block ends well, that becomes `target`, with the old permissions.

    A link is followed, and stays. With `durable`, the new file also outlives a loss of power. The draft is written
    beside the target, or in a `folder` on the same file system.
    """
    target = target.resolve()
    draft = (folder or target.parent) / f".gramsim-{uuid.uuid4().hex}.partial"
    try:
        draft.touch(exist_ok=False)
        with suppress(FileNotFoundError):  # from the start, nobody reads it who could not read the old one
            draft.chmod(target.stat().st_mode & 0o777 | 0o200)
        yield draft
        if durable:
            sync(draft)
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
        if durable:
            with suppress(OSError):  # the file is in place, and some folders cannot be read
                sync(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
