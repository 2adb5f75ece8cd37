"""One RDF file on its way into a graph: its text in blocks, and the errors that name a place in it."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...grammar_engine.base.errors import SourceError
from ..base.options import LoadOptions
from ..base.text import open_utf8, plain_stem, plain_suffix
from .assemble import Assembler
from .batch import TripleTermError
from .leniency import Leniency

PARSE_ERRORS = (SyntaxError, MemoryError, TripleTermError)
"""What reading with pyoxigraph may raise. Its MemoryError stands for a term that outgrows its buffer."""

_BLOCK = 1 << 21
_PLACE = re.compile(r"^Parser error (?:at|between) line \d+ (?:between )?columns? (\d+)[^:]*: ")
_TAG = re.compile(rb"""@(?<=["']@)([A-Za-z]+(?:-[A-Za-z0-9]+)*)(?=(?:--[a-z]+)?(?:\s|[.,;\])}<_#]))""")


@dataclass(frozen=True)
class Source:
    path: Path
    syntax: str
    options: LoadOptions
    assembler: Assembler
    leniency: Leniency

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    def base(self) -> str:
        """What relative IRIs are resolved against: by default the file's URL, without the suffix of a compression."""
        whole = len(plain_stem(self.path)) + len(plain_suffix(self.path))
        return self.options.base or self.path.resolve().parent.joinpath(self.path.name[:whole]).as_uri()

    def blocks(self) -> Iterator[bytes]:
        """The text as UTF-8, in blocks of whole lines."""
        with open_utf8(self.path, self.options.encoding) as stream:
            while block := stream.read(_BLOCK):
                yield block + stream.readline()

    def note_tags(self, block: bytes) -> bytes:
        """Pass on text of the Turtle family, noting how it spells language tags, which pyoxigraph does not keep."""
        self.assembler.add_tag_spellings(tag.decode() for tag in dict.fromkeys(_TAG.findall(block)))
        return block

    def error(self, cause: Exception, line: int | None) -> SourceError:
        """One of PARSE_ERRORS, in the user's terms."""
        if isinstance(cause, MemoryError):
            return SourceError("a term is unclosed or longer than 16 MiB; --parser rdflib reads those", self.name, line)
        reason = cause.msg if isinstance(cause, SyntaxError) else str(cause)
        if place := _PLACE.match(reason):
            reason = f"{reason[place.end() :]} (column {place[1]})"
        return SourceError(reason if reason.isprintable() else repr(reason)[1:-1], self.name, line)


class BlockReader(io.RawIOBase):
    """Blocks of bytes as a file that never reads past the end of a block."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block = blocks, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (size := self._block.readinto(buffer)) and (block := next(self._blocks, None)) is not None:
            self._block = io.BytesIO(block)
        return size
