"""The one place that opens input text: it undoes compression and gives valid UTF-8, or says why it cannot."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from ...grammar_engine.base.errors import SourceError, UsageError
from .containers import DAMAGE, is_sheet, open_binary

_BLOCK = 1 << 20
_COMPRESSED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd")
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_XML_DECLARATION = re.compile(rb"""(\s*<\?xml\s[^>]*?encoding\s*=\s*["'])([\w.:-]+)""")


def open_utf8(path: str | os.PathLike[str], encoding: str | None = None) -> BinaryIO:
    """The file as a stream of UTF-8 with no byte-order mark. Opening or reading it may raise SourceError.

    Compression is recognised by content. The encoding is the first of: a byte-order mark, `encoding`, the zero bytes
    of UTF-16, an XML declaration (which is rewritten to say UTF-8), and UTF-8. Line ends stay as they are.
    """
    name = os.fspath(path)
    file = open_binary(name)
    return io.BufferedReader(_Stream(_as_utf8(_decompressed(file, name), name, encoding), file), _BLOCK)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The whole text of a file, read as by `open_utf8`."""
    with open_utf8(path, encoding) as stream:
        return stream.read().decode()


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text in `data`, decoded as by `open_utf8`. Errors call it `name`."""
    return b"".join(_as_utf8(iter([data]), name, encoding)).decode()


def plain_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix in lower case, not counting that of a compression: `.csv` for `People.CSV.gz`."""
    return _uncompressed_name(path).suffix.lower()


def plain_stem(path: str | os.PathLike[str]) -> str:
    """The name without its plain suffix and that of a compression: `People` for `People.CSV.gz`."""
    return Path(path).name if is_sheet(Path(path)) else _uncompressed_name(path).stem


def _uncompressed_name(path: str | os.PathLike[str]) -> Path:
    name = Path(path)
    return Path(name.stem) if name.suffix.lower() in _COMPRESSED_SUFFIXES else name


def _open_zstd(file: BinaryIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_DECOMPRESSORS: tuple[tuple[bytes, Callable[[BinaryIO], Any]], ...] = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
    (rb"\x28\xb5\x2f\xfd", _open_zstd),
)


def _decompressed(file: BinaryIO, name: str) -> Iterator[bytes]:
    try:
        start = file.peek(16) if hasattr(file, "peek") else b""
        if start.startswith(b"PK\x03\x04"):
            raise SourceError("is a zip archive or a workbook, not text; end its name with .zip or .xlsx", name)
        opener = next((opener for magic, opener in _DECOMPRESSORS if re.match(magic, start)), None)
        with closing(opener(file) if opener else file) as stream:
            while block := stream.read(_BLOCK):
                yield block
    except DAMAGE as error:
        raise SourceError(f"is damaged, cut short or unreadable: {error}", name) from None


def _as_utf8(blocks: Iterator[bytes], name: str, encoding: str | None) -> Generator[bytes, None, None]:
    start, codec = _detect(next(blocks, b""), name, encoding)
    for number, block in enumerate(_transcoded(chain([start], blocks), name, codec)):
        declaration = None if number else _XML_DECLARATION.match(block)
        yield declaration[1] + b"UTF-8" + block[declaration.end() :] if declaration else block


def _detect(start: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """The first block without its byte-order marks, and the name of its codec."""
    given = encoding and _codec_name(encoding)
    if encoding and not given:
        raise UsageError(f"there is no encoding {encoding!r}; try utf-8, utf-16, cp1252 or latin-1")
    for mark, codec in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            while start.startswith(mark):
                start = start[len(mark) :]
            return start, codec
    if given and given != "utf-16":
        return start, given
    even, odd = start[0:256:2], start[1:256:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return start, "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return start, "utf-16-be"
    if given:
        return start, "utf-16-le"
    declaration = _XML_DECLARATION.match(start)
    declared = _codec_name(declaration[2].decode()) if declaration else "utf-8"
    if not declared:
        raise SourceError("declares an unknown encoding; name the right one with --encoding", name, 1)
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    return start, "utf-8" if declared.startswith(("utf-16", "utf-32")) else declared


def _codec_name(encoding: str) -> str | None:
    try:
        "".encode(encoding)  # refuses codecs that are not for text, such as base64
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        return None


def _transcoded(blocks: Iterator[bytes], name: str, codec: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(codec)(), 1
    try:
        for block in blocks:
            if codec != "utf-8":
                block = decoder.decode(block).encode()
            elif not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
            line += block.count(b"\n")
            yield block
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(codec, "replace").count("\n")
        raise SourceError(
            f"the byte 0x{error.object[error.start]:02X} is not valid {codec.upper()}; "
            "name the file's encoding, as in --encoding cp1252",
            name,
            line,
        ) from None
    except UnicodeError as error:
        raise SourceError(f"is not valid {codec.upper()}: {error}", name, line) from None


class _Stream(io.RawIOBase):
    """Blocks of bytes as a readable file."""

    def __init__(self, blocks: Generator[bytes, None, None], file: BinaryIO) -> None:
        self._blocks, self._file, self._rest = blocks, file, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest:
            block = next(self._blocks, None)
            if block is None:
                return 0
            self._rest = memoryview(block)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def close(self) -> None:
        self._blocks.close()
        self._file.close()
        super().close()
