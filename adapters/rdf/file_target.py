"""Adds new quads to an RDF file, or makes one. The file is replaced whole or not at all."""

import os
import warnings
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph

from ...grammar_engine.base.atomic_file import replacing, sync
from ...grammar_engine.base.errors import GramsimWarning, UsageError, WriteError, warn
from ...loaders.base.options import LoadOptions
from ...loaders.base.text import open_utf8, plain_suffix
from ...loaders.rdf.read import read_rdf
from ...loaders.rdf.syntax import LINE_SYNTAXES, MEDIA_TYPES, SUFFIXES
from ..output.compressed import compressing
from .export import rdf_text
from .new_quads import NewQuads
from .spelling import ABSOLUTE_IRI, bytes_of, joined

_WITH_GRAPHS = ("nquads", "trig", "json-ld")
_CLOSED = ("xml", "json-ld")  # nothing can be added after the end of such a document

_State = tuple[int, int, int] | None  # a file's inode, size and time of change; None where there is no file


class FileTarget:
    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path.resolve()
        self._syntax = SUFFIXES.get(plain_suffix(path), "")
        self._compression = path.suffix.lower()
        if self._syntax not in MEDIA_TYPES:
            raise UsageError(f"{path} does not end in .nt, .nq, .ttl, .trig, .rdf or .jsonld, nor is it an http(s) URL")

    def write(self, quads: NewQuads, *, dry_run: bool) -> int:
        try:
            return self._write(quads, dry_run)
        except OSError as error:
            raise WriteError(f"cannot write {self.name}: {error.strerror or error}") from None

    def _write(self, quads: NewQuads, dry_run: bool) -> int:
        before = self._state()
        exists = before is not None
        self._check(quads, exists)
        lines = quads.statements()
        new = pc.invert(pc.is_in(lines, self._lines_there() if exists else lines[:0]))
        if self._syntax == "trig":
            lines = quads.statements(keyword="GRAPH")
        text = self._in_own_syntax(bytes_of(joined(lines.filter(new), "\n")))
        if not dry_run and (new.true_count or not exists):
            self._save(text, before)
        return int(new.true_count)

    def _check(self, quads: NewQuads, exists: bool) -> None:
        blanks = len(quads.blank_labels)
        if not self._path.parent.is_dir():
            raise WriteError(f"cannot write {self.name}: its folder does not exist")
        if quads.has_named_graphs and self._syntax not in _WITH_GRAPHS:
            raise WriteError(f"{self.name} cannot hold the named graphs of this INSERT; write to .nq or .trig")
        if self._syntax not in LINE_SYNTAXES and (odd := quads.iri_unlike(ABSOLUTE_IRI)) is not None:
            raise WriteError(f"a reader of {self.name} would resolve the relative IRI <{odd}> to another; write to .nt")
        if exists and self._syntax in _CLOSED:
            raise WriteError(f"{self.name} exists, and only .nt, .nq, .ttl and .trig files can be added to")
        if exists and blanks:
            raise WriteError(
                f"the new triples hold {blanks:,} blank node(s), which cannot be told from those in {self.name}; "
                "write to a new file, or leave them out with FILTER (!isBlank(?x))"
            )
        quads.warn_of_invalid_iri()
        if blanks:
            warn(f"{blanks:,} blank node(s) in {self.name} are that file's own, and will not merge with the source's")

    def _lines_there(self) -> pa.Array:
        """Reading the file also shows that it is the RDF that its name promises."""
        with warnings.catch_warnings(action="ignore", category=GramsimWarning):
            graph = read_rdf([self._path], LoadOptions(syntax=self._syntax))
        blocks = pa.array(rdf_text(graph, "nq"), pa.large_string())
        return pc.split_pattern(blocks, "\n").flatten()

    def _in_own_syntax(self, text: bytes) -> bytes:
        if self._syntax not in _CLOSED:
            return text
        syntax = pyoxigraph.RdfFormat.from_media_type(MEDIA_TYPES[self._syntax])
        try:
            return pyoxigraph.serialize(pyoxigraph.parse(text, pyoxigraph.RdfFormat.N_QUADS), format=syntax) or b""
        except (SyntaxError, OSError, ValueError) as error:
            raise WriteError(f"{self.name} cannot hold these triples ({error}); write to .nt or .nq") from None

    def _save(self, text: bytes, before: _State) -> None:
        with replacing(self._path) as draft:
            with open(draft, "wb") as plain, compressing(plain, self._compression) as file:
                if before:
                    _copy_whole_lines(self._path, file)
                file.write(text)
            sync(draft)  # first, so that little time passes between the last look and the replacement
            if self._state() != before:
                raise WriteError(f"{self.name} was changed by someone else meanwhile, so nothing was written")

    def _state(self) -> _State:
        if not self._path.exists():
            return None
        if not self._path.is_file() or not os.access(self._path, os.W_OK):
            raise WriteError(f"{self.name} is not a file that may be written")
        status = self._path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns


def _copy_whole_lines(path: Path, file: BinaryIO) -> None:
    last = b"\n"
    with open_utf8(path) as old:
        while block := old.read(1 << 20):
            file.write(block)
            last = block
    file.write(b"" if last.endswith(b"\n") else b"\n")
