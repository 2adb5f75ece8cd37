"""Writes a result to a file that the user named, whole or not at all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...grammar_engine.base.atomic_file import replacing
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
        with replacing(path, durable=False) as draft, open(draft, "wb") as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error
