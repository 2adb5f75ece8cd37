"""Writes a result to a file that the user named, whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...grammar_engine.errors import WriteError


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path` on success. A pipe or a device is written as it is."""
    try:
        if path.exists() and not path.is_file():
            with open(path, "wb") as stream:
                yield stream
            return
        target = path.resolve()
        partial = target.with_name(f".gramsim-{uuid.uuid4().hex}.partial")
        try:
            with open(partial, "xb") as stream:
                if target.exists():
                    shutil.copymode(target, partial)
                yield stream
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error
