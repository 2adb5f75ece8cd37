"""Writes a result to a file that the user named, whole or not at all."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...grammar_engine.base.errors import WriteError

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/\w+/fd/\d+")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path` on success. A pipe or a device is written as it is."""
    try:
        # /dev/stdout may lead to a plain file, which is the shell's to truncate and nobody's to replace.
        if (path.exists() and not path.is_file()) or _DESCRIPTOR.fullmatch(str(path)):
            with open(path, "ab") as stream:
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
