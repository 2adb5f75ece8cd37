"""Reads Turtle, TriG, RDF/XML and JSON-LD with pyoxigraph: strictly, and again leniently if that fails."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, cast

import pyarrow.compute as pc
import pyoxigraph

from ...grammar_engine.base.errors import SourceError, warn
from ...grammar_engine.base.progress import Advance
from .batch import BATCH_QUADS, Batch, batch_of_rows, batch_of_text, canonical_text, row_of
from .contexts import whole_document
from .leniency import with_iri_escapes_mended
from .plain_xml import plain_xml
from .source import PARSE_ERRORS, BlockReader, Source
from .syntax import MEDIA_TYPES

_NO_LANGUAGE = "x-no-language"  # stands for xml:lang="", which pyoxigraph takes for a tag
_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")


def read_document(source: Source, advance: Advance) -> None:
    """Add the file's quads and prefixes to its assembler."""
    lenient = source.syntax == "json-ld" or not source.options.strict
    try:
        if source.syntax == "json-ld":
            _read_json_ld(source, advance)
            return
        try:
            _read(source, source.blocks(), advance, lenient=False)
        except SyntaxError as flaw:
            if not lenient:
                raise
            _read_again(source, flaw, advance)
    except PARSE_ERRORS as error:
        failure = source.error(error, getattr(error, "lineno", None) or _line_of_failure(source, lenient=lenient))
        if source.syntax == "json-ld" and failure.line:  # its parser reads ahead to the end of an object
            failure = SourceError(f"{failure.reason} (at or before this line)", source.name, failure.line)
        raise failure from None


def _read_again(source: Source, flaw: SyntaxError, advance: Advance) -> None:
    mendable = set() if source.syntax == "xml" else _lines_with_bad_escapes(source)
    source.assembler.forget_file()
    noted = source.leniency.noted
    _read(source, _mended(source, mendable), advance, lenient=True)
    if source.leniency.noted == noted:
        warn(f"read despite a flaw that --strict refuses: {source.error(flaw, flaw.lineno)}")


def _parser(source: Source, blocks: Iterator[bytes], *, lenient: bool) -> pyoxigraph.QuadParser:
    def language(tag: str) -> str:
        source.assembler.add_tag_spellings([tag])
        return tag or _NO_LANGUAGE

    text = plain_xml(blocks, source.name, language) if source.syntax == "xml" else map(source.note_tags, blocks)
    syntax = pyoxigraph.RdfFormat.from_media_type(MEDIA_TYPES[source.syntax])
    return pyoxigraph.parse(cast(IO[bytes], BlockReader(text)), syntax, base_iri=source.base, lenient=lenient)


def _read(source: Source, blocks: Iterator[bytes], advance: Advance, *, lenient: bool) -> None:
    parser = _parser(source, blocks, lenient=lenient)
    prefixes: dict[str, str] = {}
    # The first quad comes alone, because XML's prefixes can be seen only while their element is open.
    size = 1
    while quads := list(islice(parser, size)):
        if lenient:
            batch = batch_of_rows([source.leniency.admit(row_of(quad), source.name) for quad in quads])
        else:
            batch = batch_of_text(canonical_text(quads))
        source.assembler.add(_without_empty_tags(batch) if source.syntax == "xml" else batch)
        advance(len(quads))
        prefixes |= parser.prefixes
        size = BATCH_QUADS
    source.assembler.add_prefixes((prefixes | parser.prefixes).items())


def _without_empty_tags(batch: Batch) -> Batch:
    return batch._replace(ends=pc.replace_substring_regex(batch.ends, f'"@{_NO_LANGUAGE}$', '"'))


def _lines_with_bad_escapes(source: Source) -> set[int]:
    """Also refuses a string or an IRI that is not closed, which a lenient parser would let swallow the next lines."""
    lines: set[int] = set()
    for error in _strict_errors(source):
        if "escape character" in error.msg:
            lines.add(error.lineno or 0)
        elif error.end_lineno != error.lineno:
            raise _first_real_error(source, lines, error)
    return lines


def _strict_errors(source: Source) -> Iterator[SyntaxError]:
    parser = _parser(source, source.blocks(), lenient=False)
    while True:
        try:
            deque(parser, maxlen=0)
            return
        except SyntaxError as error:
            yield error


def _first_real_error(source: Source, mendable: set[int], unclosed: SyntaxError) -> SyntaxError:
    try:
        deque(_parser(source, _mended(source, mendable), lenient=True), maxlen=0)
    except SyntaxError as error:
        return min(unclosed, error, key=lambda found: found.lineno or 0)
    return unclosed


def _mended(source: Source, lines: set[int]) -> Iterator[bytes]:
    first = 1
    for block in source.blocks():
        if lines:
            texts = block.splitlines(keepends=True)
            block = b"".join(
                with_iri_escapes_mended(text) if n in lines else text for n, text in enumerate(texts, first)
            )
            first += len(texts)
        yield block


def _read_json_ld(source: Source, advance: Advance) -> None:
    """Read leniently first, because JSON-LD's own rules drop what is invalid or undefined without a word."""
    document = whole_document(source)
    count, undefined = 0, dict[str, None]()
    for quad in _parser(source, iter([document]), lenient=True):
        count += 1
        if not _ABSOLUTE.match(quad.predicate.value):
            undefined[quad.predicate.value] = None
    if not undefined:
        _read(source, iter([document]), advance, lenient=True)
        return
    count -= sum(1 for _ in _parser(source, iter([document]), lenient=False))
    _read(source, iter([document]), advance, lenient=False)
    warn(
        f"{source.name}: left out {count:,} statement{'s' * (count != 1)}, as JSON-LD requires for keys that the "
        f"context does not define ({', '.join(map(repr, islice(undefined, 5)))}) and for invalid IRIs"
    )


def _line_of_failure(source: Source, *, lenient: bool) -> int | None:
    """Feed a parser one line at a time, to place an error that came without a line."""
    line = 0

    def lines() -> Iterator[bytes]:
        nonlocal line
        for block in source.blocks():
            for text in block.splitlines(keepends=True):
                line += 1
                yield text

    with suppress(*PARSE_ERRORS):
        for quad in _parser(source, lines(), lenient=lenient):
            row_of(quad)
        return None
    return line
