"""Streams the records of a CSV file as columns of text, each with its line number.

Arrow's reader knows no line numbers and lets a stray quote swallow rows. So a kernel first checks each record and
copies the good ones in standard form, and Arrow splits only those.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ...grammar_engine.base.arrays import Ints, Longs, Mask
from ...grammar_engine.base.jit import kernel
from ..base.id_index import Bytes
from ..base.rows import BadRows, Rows
from ..base.text import open_utf8
from .layout import Syntax

_BLOCK = 4 << 20
_LARGEST_RECORD = 1 << 29
_STRAY_QUOTE, _OPEN_QUOTE, _COMMENT = -1, -2, -3  # stand in for a record's number of fields
_TEXT_DELIMITER = 0xFF  # no byte of UTF-8, so it can stand for a delimiter that is a part of a value
_START, _BARE, _QUOTED, _CLOSED = range(4)  # where the kernel is in a field


@dataclass(frozen=True)
class Body:
    """Where the records of a file are, and what they look like."""

    path: Path
    encoding: str | None
    syntax: Syntax
    width: int
    offset: int
    line: int
    keeps_empty_text: bool  # whether `""` is an empty string, rather than no value
    nulls: tuple[str, ...] = ()
    comment: str = ""  # the character that begins a comment
    doubts_comments: bool = False  # whether a line that could be a row, such as `#tag,5`, is one
    short_rows: bool = False
    unquoted_commas: bool = False


@dataclass(frozen=True)
class _Block:
    lines: Longs
    widths: Ints
    split: Mask  # which records have the right width if each delimiter with a space after it is text
    columns: list[pa.Array]  # of the records that have the right width


def read_records(body: Body, bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
    """Batches of rows, without the empty ones. The next batch is read while the caller works on this one."""
    with open_utf8(body.path, body.encoding) as stream, ThreadPoolExecutor(1) as pool:
        stream.read(body.offset)
        blocks = _blocks(stream, body)
        coming = pool.submit(next, blocks, None)
        while block := coming.result():
            coming = pool.submit(next, blocks, None)
            lines, good = block.lines, block.widths == body.width
            if not good.all() or block.split.any():
                _report(block, body, bad_rows)
                lines = lines[good]
            if len(lines):
                consecutive = lines[-1] - lines[0] == len(lines) - 1
                yield Rows(str(body.path), range(lines[0], lines[-1] + 1) if consecutive else lines), block.columns


def _report(block: _Block, body: Body, bad_rows: BadRows) -> None:
    rows, widths = Rows(str(body.path), block.lines), block.widths

    def reason(position: int) -> str:
        if widths[position] == _STRAY_QUOTE:
            return "text follows a closing quote; give --escape '\\' if quotes are written \\\", or --quote none"
        hint = f" (a value with {body.syntax.delimiter!r} in it needs quotes)"
        if widths[position] < body.width:
            hint = "; if its last fields have no value, give --short-rows"
        elif block.split[position]:
            hint = f"; if {body.syntax.delimiter + ' '!r} is a part of a value, give --unquoted-commas"
        return f"the header has {body.width} fields, but this row has {widths[position]}{hint}"

    unclosed = np.flatnonzero(widths == _OPEN_QUOTE)
    first = unclosed[0] if len(unclosed) else len(widths)
    bad_rows.found("ragged rows", rows, np.flatnonzero(~np.isin(widths[:first], (body.width, _COMMENT))), reason)
    if bad_rows.skip and ((widths > 0) & (widths < body.width)).any():
        bad_rows.notes[f"{body.path} has rows that lack their last fields; --short-rows reads them"] = None
    if bad_rows.skip and not body.unquoted_commas and block.split.any():
        bad_rows.notes[f"{body.path} has rows with a delimiter in a value; --unquoted-commas reads them"] = None
    if body.doubts_comments:
        bad_rows.mention(
            "skipped comments", "--comment none reads them as rows", rows, np.flatnonzero(widths == _COMMENT)
        )
    if body.unquoted_commas:
        how = f"{body.syntax.delimiter + ' '!r} was read as a part of a value"
        bad_rows.mention("rows with too many fields", how, rows, np.flatnonzero(block.split))
    if len(unclosed):  # not to be skipped, since nothing tells where the next row starts
        raise rows.error(first, "a quote in this row is not closed; give --quote none if quotes are ordinary text")


def _blocks(stream: BinaryIO, body: Body) -> Iterator[_Block]:
    syntax, rest, line, is_last = body.syntax, b"", body.line, False
    marks = [ord(mark) if mark else -1 for mark in (syntax.delimiter, syntax.quote, syntax.escape, body.comment)]
    while not is_last:
        more = stream.read(wanted := max(_BLOCK, len(rest)))
        is_last = len(more) < wanted or len(rest) > _LARGEST_RECORD
        data = rest + more + b"\n" * is_last
        most = data.count(b"\n") + data.count(b"\r") + 1
        clean = np.empty(len(data) + body.short_rows * most * body.width, np.uint8)
        lines, widths, split = np.empty(most, np.int64), np.empty(most, np.int32), np.zeros(most, np.bool_)
        delimiter, quote, escape, comment = marks
        used, size, count, line = _check_records(
            np.frombuffer(data, np.uint8),
            is_last,
            delimiter,
            quote,
            escape,
            comment,
            body.doubts_comments,
            syntax.padded,
            body.short_rows,
            body.unquoted_commas,
            body.width,
            line,
            clean,
            lines,
            widths,
            split,
        )
        rest = data[used:]
        columns = _split(clean[:size], body) if size else []
        if body.unquoted_commas and split.any():
            columns = [_with_delimiters(column, syntax.delimiter) for column in columns]
        yield _Block(lines[:count], widths[:count], split[:count], columns)


def _with_delimiters(column: pa.Array, delimiter: str) -> pa.Array:
    restored = pc.replace_substring(column.view(pa.large_binary()), bytes([_TEXT_DELIMITER]), delimiter)
    return restored.view(pa.large_string())


def _split(clean: Bytes, body: Body) -> list[pa.Array]:
    names = [str(number) for number in range(body.width)]
    # Arrow would drop a byte-order mark at the very start, where it is part of a value.
    data = pa.py_buffer(b"\n" + clean.tobytes() if clean[0] == 0xEF else clean)
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(use_threads=False, block_size=data.size + 1, column_names=names),
        arrow_csv.ParseOptions(
            delimiter=body.syntax.delimiter, quote_char=body.syntax.quote or False, newlines_in_values=True
        ),
        arrow_csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.large_string()),
            null_values=["", *body.nulls],
            strings_can_be_null=True,
            quoted_strings_can_be_null=not body.keeps_empty_text,
        ),
    )
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


@kernel
def _check_records(
    data: Bytes,
    is_last: bool,
    delimiter: int,
    quote: int,
    escape: int,
    comment: int,
    doubts_comments: bool,
    padded: bool,
    short_rows: bool,
    unquoted_commas: bool,
    width: int,
    line: int,
    clean: Bytes,
    lines: Longs,
    widths: Ints,
    split: Mask,
) -> tuple[int, int, int, int]:
    """Copy the whole records of this width to `clean`, and list the first line and the width of all but empty ones.

    Gives the bytes used, the bytes copied, the records listed, and the line of the first record that is not whole.
    """
    used = copied = count = at = size = spaced = 0
    rejoining = False  # whether this is a second pass over a record whose `spaced` delimiters are text
    state, fields, filled, stray, first_line, end = _START, 1, False, False, line, len(data) - (not is_last)
    while at < end:  # stops a byte short, so that a look at the next byte is never cut by the block's end
        byte = data[at]
        at += 1
        following = data[at] if at < len(data) else 0
        if byte == comment and at == used + 1 and (not doubts_comments or following == 32 or following == 10):
            while at < end and data[at] != 10 and data[at] != 13:
                at += 1
            fields, filled = _COMMENT, True
            continue
        if state == _QUOTED:
            if following == quote and (byte == quote) | (byte == escape):
                clean[size], byte = quote, following
                size, at = size + 1, at + 1
            elif byte == escape and following == escape:
                at += 1
            elif byte == quote:
                state = _CLOSED
            line += byte == 10 or (byte == 13 and following != 10)
        elif byte == 32 and (state == _CLOSED and delimiter != 32 or state == _START and padded):
            continue
        elif rejoining and byte == delimiter and following == 32 and state == _BARE:
            byte = _TEXT_DELIMITER
        elif byte == delimiter or byte == 10 or byte == 13:
            spaced += byte == delimiter and following == 32 and state == _BARE and not padded
            if byte != delimiter and delimiter == 32 and state == _START and fields == width + 1:
                fields, size = width, size - 1
            while padded and state == _BARE and clean[size - 1] == 32:
                size -= 1
            state = _START
            if byte != delimiter:
                at += byte == 13 and following == 10
                if filled and fields > width and fields - spaced == width and not stray and not rejoining:
                    split[count] = True
                    if unquoted_commas:
                        at, size, fields, line, rejoining = used, copied, 1, first_line, True
                        continue
                if fields != width and data[used] == comment and line == first_line:
                    fields, stray = _COMMENT, False
                while short_rows and filled and 0 < fields < width:
                    clean[size] = delimiter
                    fields, size = fields + 1, size + 1
                if filled:
                    lines[count] = first_line
                    widths[count] = fields if not stray else _STRAY_QUOTE if line == first_line else _OPEN_QUOTE
                    count += 1
                    if fields == width and not stray:
                        clean[size] = 10
                        copied = size + 1
                line += 1
                used, size, fields, filled, stray, first_line = at, copied, 1, False, False, line
                spaced, rejoining = 0, False
                continue
            fields += 1
        else:
            stray |= state == _CLOSED
            state = _QUOTED if state == _START and byte == quote else _BARE
            filled |= byte != 32 and byte != 9
        clean[size] = byte
        size += 1
    if is_last and used < len(data):
        lines[count], widths[count] = first_line, _OPEN_QUOTE
        count += 1
    return used, copied, count, first_line
