"""Finds the header of a CSV file, and with it the delimiter, below any title."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from statistics import median_high, median_low
from typing import Any

from ...grammar_engine.base.errors import SourceError, UsageError
from ..base.column_names import find_name
from ..base.header import Header, parse_header, unexplained
from ..base.options import LoadOptions
from ..base.table import SAMPLE_ROWS
from ..base.text import open_utf8, plain_suffix

_DELIMITERS = ",;\t|"
_SAMPLE = 1 << 20
_MOST_TITLE_LINES = 30
_MOST_COMMENT_LINES = 1000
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
    """`header` gives no column a meaning if no line near the top of the file does."""

    header: Header
    syntax: Syntax
    body_offset: int  # in bytes of UTF-8
    body_start: int  # among `lines`
    title: str  # the first line of text above the header
    lines: Sequence[str]  # the first lines of the file; those that a quoted field joins are one

    @property
    def body_line(self) -> int:
        """The number of the body's first line in the file."""
        return 1 + sum(len(re.findall(r"\r\n?|\n", line)) for line in self.lines[: self.body_start])

    @cached_property
    def rows(self) -> list[list[str]]:
        """The first records, without comments."""
        lines = (line for line in self.lines[self.body_start :] if line.strip() and not _is_comment(line))
        rows = []
        with suppress(csv.Error):
            for row in islice(_reader(lines, self.syntax), SAMPLE_ROWS):
                rows.append([field.strip() for field in _without_spare(row, self.syntax)])
        return [row for row in rows if any(row)]


def find_layout(path: Path, options: LoadOptions, side: str | None = None, wanted: Sequence[str] = ()) -> Layout | None:
    """The layout of a file, or None if it is empty. A line that has all `wanted` names is preferred as header."""
    try:
        with open_utf8(path, options.encoding) as stream:
            sample = (stream.read(_SAMPLE) + stream.readline(_SAMPLE * 16)).decode(errors="ignore")
    except SourceError as error:
        if error.line and options.encoding is None:  # the encoding of a file that is no table does not matter
            layout = find_layout(path, replace(options, encoding="latin-1"), side, wanted)
            if layout and not layout.header.columns:
                return layout
        raise
    if not sample.strip():
        return None
    syntaxes = list(_syntaxes(path, options))
    lines = list(islice(_whole_records(sample, syntaxes), _MOST_COMMENT_LINES + 2 * SAMPLE_ROWS))
    if wanted and (layout := _layout_with(wanted, lines, syntaxes)):
        return layout
    may_be_alone = side is not None or "head" in path.name.lower()
    titles: list[str] = []
    for start in _filled_lines(lines):
        if (
            len(titles) >= _MOST_TITLE_LINES
            and _is_comment(lines[start])
            and _is_comment("".join(lines[start + 1 :][:1]))
        ):
            continue
        if start >= _MOST_TITLE_LINES and not all(map(_is_comment, titles)):
            break
        if layout := _layout_at(lines, start, titles, syntaxes, options, side, str(path), may_be_alone):
            return layout
        titles.append(lines[start])
    return _unexplained_layout(lines, syntaxes)


def without_header(layout: Layout) -> Layout:
    """The layout of the same file if it has no header, but at most comments and titles of one field above its rows."""
    starts = [at for at in _filled_lines(layout.lines) if not _is_comment(layout.lines[at])][:_MOST_TITLE_LINES] or [0]
    is_wide = len(layout.header.names) > 1
    start = next((at for at in starts if len(_record([layout.lines[at]], layout.syntax)[0]) > is_wide), starts[0])
    offset = sum(len(line.encode()) for line in layout.lines[:start])
    title = layout.lines[starts[0]].strip() if start != starts[0] else ""
    found = replace(layout, body_offset=offset, body_start=start, title=title)
    width = median_low(map(len, found.rows)) if found.rows else len(layout.header.names)
    return replace(found, header=unexplained([f"column{number + 1}" for number in range(width)]))


def under_header(own: Layout, head: Layout) -> Layout:
    """The layout of a file of rows whose header is in another file, which may have another delimiter."""
    rows = without_header(own)
    found = replace(head, lines=own.lines, body_offset=0, body_start=0, title="")
    width = len(head.header.names)
    if all(len(row) == 1 for row in found.rows) and len(rows.header.names) == width > 1:
        return replace(rows, header=head.header)
    return found


def character_option(value: str | None, flag: str, default: str, *, ascii_only: bool = True) -> str:
    """The character that an option names: itself, a word such as `tab`, or a code such as U+001F. "none" gives ""."""
    if value is None:
        return default
    code = re.fullmatch(r"(?:U\+|\\u)([0-9A-F]{4})", value, re.IGNORECASE)
    character = chr(int(code[1], 16)) if code else _NAMED_CHARACTERS.get(value.lower(), value)
    if value.lower() == "none" and flag in ("--quote", "--escape", "--comment"):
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


def _whole_records(sample: str, syntaxes: list[Syntax]) -> Iterator[str]:
    """The lines, joined where a quoted field goes on. A quote that nothing closes, as in a title, joins none."""
    lines, at, quote = io.StringIO(sample, newline="").readlines(), 0, syntaxes[0].quote
    usual = [syntax for syntax in syntaxes if syntax.delimiter != " "] or syntaxes
    while at < len(lines):
        is_quoted = quote and quote in lines[at] and not _is_comment(lines[at])
        length = max(_record_length(lines, at, syntax) for syntax in usual) if is_quoted else 1
        yield "".join(lines[at : at + length])
        at += length


def _record_length(lines: list[str], start: int, syntax: Syntax) -> int:
    marks = re.escape(syntax.quote + syntax.escape)
    quote, delimiter = re.escape(syntax.quote), re.escape(syntax.delimiter)
    inside = rf"(?:[^{marks}]++|{quote}{quote}{'|' + re.escape(syntax.escape) + '.' if syntax.escape else ''})*+"
    field = rf" *+(?:{quote}{inside}{quote} *+|(?!{quote})[^{delimiter}\r\n]*+)"
    rest = rf"(?:{delimiter}{field})*+(?:(?P<open>{delimiter} *+{quote}{inside})|[\r\n]*)"
    found = re.fullmatch(rest, syntax.delimiter + lines[start], re.DOTALL)
    end = start + 1
    while found and found["open"] and end < len(lines):
        found = re.fullmatch(rf"{inside}{quote} *+{rest}|(?P<still>{inside})", lines[end], re.DOTALL)
        end += 1
        while found and found["still"] is not None and end < len(lines):
            found = re.fullmatch(found.re, lines[end])
            end += 1
    is_closed = found and not found["open"] and found.groupdict().get("still") is None
    return end - start if is_closed else 1


def _layout_with(wanted: Sequence[str], lines: list[str], syntaxes: list[Syntax]) -> Layout | None:
    starts = _filled_lines(lines)
    for start in islice(
        (at for at in starts if not _is_comment(lines[at]) or wanted[0] in lines[at]), _MOST_TITLE_LINES
    ):
        body = [line for line in lines[start + 1 : start + _MOST_TITLE_LINES] if line.strip() and not _is_comment(line)]
        records = [(_record([re.sub(r"^# *(?=\w)", "", lines[start])], syntax)[0], syntax) for syntax in syntaxes]
        for names, syntax in sorted(records, key=lambda record: (record[1].delimiter == " ", -len(record[0]))):
            widths = [len(_record([line], syntax)[0]) for line in body] or [len(names)]
            fits = 2 * len(names) > median_low(widths) and _is_plausible(names, body, syntax, syntaxes)
            if fits and all(find_name(unexplained(names).names, name) is not None for name in wanted):
                return _layout(unexplained(_header_names(names, body, syntax)), len(names), syntax, lines, start, 1)
    return None


def _layout_at(
    lines: list[str],
    start: int,
    titles: list[str],
    syntaxes: list[Syntax],
    options: LoadOptions,
    side: str | None,
    name: str,
    may_be_alone: bool,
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
        body = [line for line in body if not _is_comment(line)]
        is_alone = may_be_alone and not body and not titles
        if len(syntaxes) > 1 and not is_alone and not _is_plausible(names, body, syntax, syntaxes):
            continue
        try:
            header = parse_header(_header_names(names, body, syntax), options, side)
        except ValueError as error:
            raise SourceError(
                str(error), name, _layout(unexplained([]), 0, syntax, lines, start, 0).body_line
            ) from None
        if header:
            return _layout(header, len(names), syntax, lines, start, length)
    return None


def _unexplained_layout(lines: list[str], syntaxes: list[Syntax]) -> Layout:
    """Takes the delimiter that splits most lines, and as the header the first line that is as wide as most."""
    starts = [at for at in _filled_lines(lines) if not _is_comment(lines[at])][:_MOST_TITLE_LINES] or [0]

    def widths(syntax: Syntax) -> list[int]:
        fields = (_record([lines[at]], syntax)[0] for at in starts)
        return [max((at + 1 for at, field in enumerate(row) if field.strip()), default=0) for row in fields]

    def rank(syntax: Syntax) -> tuple[bool, bool, int]:
        usual = median_low(widths(syntax))
        return usual > 1, syntax.delimiter != " ", usual

    syntax = max(syntaxes, key=rank)
    found = widths(syntax)
    start = next((at for at, width in zip(starts, found, strict=True) if width >= median_low(found)), starts[0])
    if found[0] > 1 and 2 * found[0] > median_high(found) and start != starts[0] and found.count(found[0]) > 1:
        start = starts[0]  # many rows are too long
    names, length = _record(lines[start:], syntax)
    body = [line for line in lines[start + length : start + length + _MOST_TITLE_LINES] if line.strip()]
    return _layout(unexplained(_header_names(names, body, syntax)), len(names), syntax, lines, start, length)


def _layout(header: Header, width: int, syntax: Syntax, lines: list[str], start: int, length: int) -> Layout:
    padded = width > 1 and (lines[start].count(syntax.delimiter + " ") >= width - 1 or syntax.delimiter == " ")
    offset = sum(len(line.encode()) for line in lines[: start + length])
    title = next((lines[at].strip() for at in _filled_lines(lines[:start])), "")
    return Layout(header, replace(syntax, padded=padded), offset, start + length, title, lines)


def _filled_lines(lines: Sequence[str]) -> Iterator[int]:
    for at, line in enumerate(lines):
        if line.strip(_DELIMITERS + ' "\r\n') and not re.fullmatch(r'"?sep=.\W*', line, re.IGNORECASE):
            yield at


def _is_comment(line: str) -> bool:
    return bool(re.match(r"(#+|%+)([ \r\n]|$)|##|%%", line))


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
    reader = _reader(lines, syntax)
    try:
        return _without_spare(next(reader, []), syntax), reader.line_num
    except csv.Error:
        return [], 1


def _reader(lines: Iterable[str], syntax: Syntax) -> Any:
    return csv.reader(
        lines,
        delimiter=syntax.delimiter,
        quotechar=syntax.quote or None,
        quoting=csv.QUOTE_MINIMAL if syntax.quote else csv.QUOTE_NONE,
        skipinitialspace=True,
    )


def _without_spare(fields: list[str], syntax: Syntax) -> list[str]:
    """Where spaces part the fields, one at the end of a line begins no field."""
    return fields[:-1] if syntax.delimiter == " " and fields[-1:] == [""] else fields


def _filled(fields: list[str]) -> int:
    return sum(1 for field in fields if field.strip())
