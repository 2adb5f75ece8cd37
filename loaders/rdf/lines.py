"""Reads N-Triples and N-Quads: a block at a time, and line by line only in a block that has a flaw."""

import re

import pyoxigraph

from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.progress import Advance
from .batch import Batch, Row, TripleTermError, batch_of_rows, batch_of_text, row_of
from .canonical import FORMATS, canonical_lines
from .leniency import with_iri_escapes_mended
from .source import PARSE_ERRORS, Source

_TRIPLE_TERM = re.compile(rb"\s*<<")
_NAMES = {"nt": "N-Triples", "nquads": "N-Quads"}
_SAMPLED_LINES = 200


def read_lines(source: Source, advance: Advance) -> None:
    """Add the file's quads to its assembler."""
    first_line = 1
    for block in map(source.note_tags, source.blocks()):
        try:
            batch = batch_of_text(canonical_lines(block, source.syntax))
        except PARSE_ERRORS:
            batch = _line_by_line(source, block, first_line)
        source.assembler.add(batch)
        advance(len(batch.predicates))
        first_line += block.count(b"\n") + (b"\r" in block and block.count(b"\r") - block.count(b"\r\n"))


def _line_by_line(source: Source, block: bytes, first_line: int) -> Batch:
    """Apart, because an unclosed quote or bracket would otherwise swallow the good lines after it."""
    rows: list[Row] = []
    for number, line in enumerate(block.splitlines(), first_line):
        try:
            rows += _rows_of(source, line, number)
        except SourceError as error:
            if not source.options.skip_bad_lines:
                remedy = _other_syntax(source, line) or _remedy(source, block)
                raise SourceError(f"{error.reason}; {remedy}", source.name, number) from None
            source.leniency.skip(error)
    return batch_of_rows(rows)


def _rows_of(source: Source, line: bytes, number: int) -> list[Row]:
    lenient = not source.options.strict
    if lenient and b"\\" in line:
        line = with_iri_escapes_mended(line)
    try:
        rows = [row_of(quad) for quad in pyoxigraph.parse(line, FORMATS[source.syntax], lenient=lenient)]
    except PARSE_ERRORS as error:
        raise source.error(TripleTermError() if _TRIPLE_TERM.match(line) else error, number) from None
    return [source.leniency.admit(row, source.name, number) for row in rows]


def _other_syntax(source: Source, line: bytes) -> str | None:
    if line.lstrip().lower().startswith((b"@prefix", b"@base", b"prefix ", b"base ")):
        return "this looks like Turtle: give --syntax turtle"
    if source.syntax == "nt":
        try:
            list(pyoxigraph.parse(line, pyoxigraph.RdfFormat.N_QUADS))
        except PARSE_ERRORS:
            pass
        else:
            if b"<<" not in line:
                return "this looks like N-Quads: give --syntax nquads"
    return None


def _remedy(source: Source, block: bytes) -> str:
    """Skipping is advised only where it would keep most of the data, going by lines from all over the block."""
    lines = [line for line in block.splitlines() if line.strip()[:1] not in (b"", b"#")]
    sample, bad = lines[:: len(lines) // _SAMPLED_LINES + 1], 0
    for line in sample:
        try:
            _rows_of(source, line, 0)
        except SourceError:
            bad += 1
    if 2 * bad * len(lines) > len(sample) * (len(lines) + source.assembler.quads_in_file):
        return f"most lines are not {_NAMES[source.syntax]}, so check the file's syntax, and name it with --syntax"
    return "--skip-bad-lines leaves such lines out"
