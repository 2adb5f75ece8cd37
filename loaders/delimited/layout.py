"""Finds the header of a CSV file, and with it the delimiter, below any title."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ...grammar_engine.base.errors import SourceError, UsageError
from ..base.header import Header, no_header_reason, parse_header
from ..base.options import LoadOptions
from ..base.text import open_utf8, plain_suffix

_DELIMITERS = ",;\t|"
_SAMPLE = 1 << 20
_MOST_TITLE_LINES = 30
_NAMED_CHARACTERS = {"tab": "\t", "\\t": "\t", "space": " "}


class NoHeaderError(SourceError):
    """A table whose header names neither nodes nor edges."""


@dataclass(frozen=True)
class Syntax:
    """How fields are written. `quote` and `escape` are "" where there is none."""

    delimiter: str
    quote: str
    escape: str
    padded: bool = False  # whether spaces around a field are layout, as in `id, name`


@dataclass(frozen=True)
class Layout:
    header: Header
    syntax: Syntax
    body_offset: int  # in bytes of UTF-8
    body_line: int
    title: str  # the first line of text above the header
    has_rows: bool


def find_layout(path: Path, options: LoadOptions, side: str | None = None) -> Layout | None:
    """The layout of a file, or None if it is empty. Raises NoHeaderError if no line near its top is a header."""
    try:
        with open_utf8(path, options.encoding) as stream:
            sample = (stream.read(_SAMPLE) + stream.readline()).decode()
    except SourceError as error:
        if error.line and options.encoding is None:  # the encoding of a file that is no table does not matter
            find_layout(path, replace(options, encoding="latin-1"), side)
        raise
    if not sample.strip():
        return None
    lines = io.StringIO(sample, newline="").readlines()
    syntaxes = list(_syntaxes(path, options))
    titles: list[str] = []
    for start in range(min(len(lines), _MOST_TITLE_LINES)):
        if lines[start].strip(_DELIMITERS + ' "\r\n') and not re.fullmatch(r'"?sep=.\W*', lines[start], re.IGNORECASE):
            layout = _layout_at(lines, start, titles, syntaxes, options, side, str(path))
            if layout:
                return layout
            titles.append(lines[start])
    names = max((_record(titles, syntax)[0] for syntax in syntaxes), key=len)
    hint = "; if it has a header, give its --delimiter" if len(names) == 1 else ""
    raise NoHeaderError(no_header_reason(names, side) + hint, str(path))


def character_option(value: str | None, flag: str, default: str, *, ascii_only: bool = True) -> str:
    """The character that an option names: itself, a word such as `tab`, or a code such as U+001F. "none" gives ""."""
    if value is None:
        return default
    code = re.fullmatch(r"(?:U\+|\\u)([0-9A-F]{4})", value, re.IGNORECASE)
    character = chr(int(code[1], 16)) if code else _NAMED_CHARACTERS.get(value.lower(), value)
    if value.lower() == "none" and flag in ("--quote", "--escape"):
        return ""
    if len(character) != 1 or character in "\r\n\0" or (ascii_only and not character.isascii()):
        raise UsageError(
            f"{flag} takes one {'ASCII ' * ascii_only}character, tab, or a code such as U+001F, not {value!r}"
        )
    return character


def _syntaxes(path: Path, options: LoadOptions) -> Iterator[Syntax]:
    quote, escape = character_option(options.quote, "--quote", '"'), character_option(options.escape, "--escape", "")
    usual = {".tsv": "\t", ".tab": "\t", ".psv": "|"}.get(plain_suffix(path), "") + _DELIMITERS + " "
    if options.delimiter is not None and character_option(options.delimiter, "--delimiter", "") in (quote, escape):
        raise UsageError("--delimiter must differ from --quote and --escape")
    for delimiter in dict.fromkeys(character_option(options.delimiter, "--delimiter", usual)):
        yield Syntax(delimiter, quote, "" if escape == quote else escape)


def _layout_at(
    lines: list[str],
    start: int,
    titles: list[str],
    syntaxes: list[Syntax],
    options: LoadOptions,
    side: str | None,
    name: str,
) -> Layout | None:
    """The layout whose header is at line `start`, trying first the delimiter that gives the most fields."""
    below = [re.sub(r"^# *(?=\w)", "", lines[start]), *lines[start + 1 : start + _MOST_TITLE_LINES]]
    records = [(*_record(below, syntax), syntax) for syntax in syntaxes]
    if len(syntaxes) > 1 and any(len(names) > 1 and syntax.delimiter != " " for names, _, syntax in records):
        records = [record for record in records if len(record[0]) > 1 and record[2].delimiter != " "]
    for names, length, syntax in sorted(records, key=lambda record: (record[2].delimiter == " ", -len(record[0]))):
        # A title has fewer fields than the header. Otherwise it is data, and so is this line.
        if any(_filled(_record([title], syntax)[0]) >= max(2, _filled(names)) and title[0] != "#" for title in titles):
            continue
        body = [line for line in lines[start + length : start + length + _MOST_TITLE_LINES] if line.strip()]
        if len(syntaxes) > 1 and not _is_plausible(names, body, syntax, syntaxes):
            continue
        try:
            header = parse_header(_header_names(names, body, syntax), options, side)
        except ValueError as error:
            raise SourceError(str(error), name, start + 1) from None
        if header:
            pad = syntax.delimiter + " "
            padded = len(names) > 1 and (lines[start].count(pad) >= len(names) - 1 or syntax.delimiter == " ")
            syntax = replace(syntax, padded=padded)
            offset = sum(len(line.encode()) for line in lines[: start + length])
            return Layout(header, syntax, offset, start + length + 1, "".join(titles[:1]).strip(), bool(body))
    return None


def _header_names(names: list[str], body: list[str], syntax: Syntax) -> list[str]:
    """The names, and an empty one if all rows end in a spare delimiter."""
    rows = [_record([line], syntax)[0] for line in body]
    has_spare = len(rows) > 1 and all(len(row) == len(names) + 1 and not row[-1] for row in rows)
    return names + [""] * has_spare


def _is_plausible(names: list[str], body: list[str], syntax: Syntax, syntaxes: list[Syntax]) -> bool:
    """Guards against taking a title such as "Export: id" or "from A to B" for a header."""
    if syntax.delimiter == " ":
        return bool(body) and all(len(_record([line], syntax)[0]) == len(names) for line in body)
    if len(names) == 1 and body:
        return not all(any(len(_record([line], other)[0]) > 1 for other in syntaxes[:-1]) for line in body[:3])
    return True


def _record(lines: list[str], syntax: Syntax) -> tuple[list[str], int]:
    """The fields of the first record, and how many lines it takes."""
    reader = csv.reader(
        lines,
        delimiter=syntax.delimiter,
        quotechar=syntax.quote or None,
        quoting=csv.QUOTE_MINIMAL if syntax.quote else csv.QUOTE_NONE,
        skipinitialspace=True,
    )
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def _filled(fields: list[str]) -> int:
    return sum(1 for field in fields if field.strip())
