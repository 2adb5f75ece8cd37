"""Compresses what is written to a file as its suffix says."""

import bz2
import gzip
import io
import lzma
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO

import pyarrow as pa


def compressing(stream: BinaryIO, suffix: str) -> AbstractContextManager[Any]:
    """A stream that writes to `stream`, and leaves it open. With any other suffix, that is `stream` itself."""
    if suffix in (".zst", ".zstd"):
        compressed: AbstractContextManager[Any] = pa.CompressedOutputStream(_KeptOpen(stream), "zstd")
        return compressed
    if suffix in (".gz", ".gzip"):
        return gzip.GzipFile("", "wb", fileobj=stream)
    if suffix == ".bz2":
        return bz2.open(stream, "wb")
    return lzma.open(stream, "wb") if suffix == ".xz" else nullcontext(stream)


class _KeptOpen(io.RawIOBase):
    """Arrow closes the file under a compressed stream."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        return self._stream.write(data)

    def writable(self) -> bool:
        return True
