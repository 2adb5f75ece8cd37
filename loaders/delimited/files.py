"""Opens CSV files as tables, joining a separate header file with the files of rows that follow it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import warn
from ..base.builder import is_present
from ..base.header import Header
from ..base.names import stem_of
from ..base.options import LoadOptions
from ..base.rows import BadRows, Rows
from ..base.table import Table
from ..base.text import plain_stem
from .layout import Layout, NoHeaderError, character_option, find_layout
from .records import Body, read_records

_HEADER_WORD = re.compile(r"[\s._-]*headers?[\s._-]*", re.IGNORECASE)
_PART_NUMBER = re.compile(r"[\s._-]*(part)?[\s._-]*\d+$", re.IGNORECASE)


def open_group(paths: Sequence[Path], options: LoadOptions, side: str) -> Iterator[Table]:
    """The tables of files that the user listed together. A file without a header has that of the one before it."""
    layout, stem = None, plain_stem(paths[0])
    for path in paths:
        try:
            own = find_layout(path, options, side)
        except NoHeaderError:
            if layout is None:
                raise
            yield _table(path, _headless(layout), options, stem)
            continue
        if own and layout and not _is_header(own, layout):
            yield _table(path, _headless(layout), options, stem)
        elif own:
            layout = own
            yield _table(path, layout, options, stem)


def open_files(files: dict[Path, LoadOptions]) -> tuple[list[Table], list[NoHeaderError]]:
    """The tables of files that were found or listed one by one, and the error of each file that has no header.

    Rows without a header go with a header of a like name: `people-1.csv` with `people_header.csv` or `people-0.csv`.
    """
    layouts: dict[Path, Layout] = {}
    headless: dict[Path, NoHeaderError] = {}
    errors = []
    for path, options in files.items():
        try:
            if layout := find_layout(path, options):
                layouts[path] = layout
            elif not _PART_NUMBER.search(plain_stem(path)) and not path.name.startswith("part-"):
                errors.append(NoHeaderError("is empty", str(path)))
        except NoHeaderError as error:
            headless[path] = error
    tables = []
    for path, options in files.items():
        head = _header_file(path, layouts) if path in headless else None
        if path in layouts:
            tables.append(_table(path, layouts[path], options, stem_of(path)))
        elif head:
            tables.append(_table(path, _headless(layouts[head]), options, stem_of(head)))
        elif path in headless:
            errors.append(headless[path])
    return tables, errors


def _header_file(path: Path, layouts: dict[Path, Layout]) -> Path | None:
    def shared_name(head: Path) -> int:
        name, own = str(path.with_name(plain_stem(path))).casefold(), str(head.with_name(plain_stem(head))).casefold()
        if layouts[head].has_rows or not _HEADER_WORD.search(plain_stem(head)):
            return len(own) * (_PART_NUMBER.sub("", own) == _PART_NUMBER.sub("", name))
        base = str(head.parent / _HEADER_WORD.sub("", plain_stem(head))).casefold()
        return len(base) * (name.startswith(base) and not name[len(base) : len(base) + 1].isalpha())

    head = max(layouts, key=shared_name, default=None)
    return head if head and shared_name(head) else None


def _is_header(found: Layout, earlier: Layout) -> bool:
    """Whether a later file of a group has a header, rather than a row that happens to hold a word such as "id"."""
    roles = [column for columns in earlier.header.columns.values() for column in columns if column.role]
    names = {name.casefold() for name in found.header.names}
    return found.header.dialect != "plain" or all(column.name.casefold() in names for column in roles)


def _headless(layout: Layout) -> Layout:
    return replace(layout, body_offset=0, body_line=1, title="")


def _table(path: Path, layout: Layout, options: LoadOptions, stem: str) -> Table:
    header = layout.header
    if layout.title and not layout.title.startswith("#"):
        warn(f"{path}: the text above the header was passed over, from {layout.title[:50]!r} on")
    keeps_empty_text = header.dialect in ("admin", "gremlin")
    body = Body(
        path, options.encoding, layout.syntax, len(header.names), layout.body_offset, layout.body_line, keeps_empty_text
    )
    array_delimiter = character_option(options.array_delimiter, "--array-delimiter", ";", ascii_only=False)
    return Table(
        str(path), header, partial(_batches, body, header), layout.syntax.delimiter, array_delimiter, stem=stem
    )


def _batches(body: Body, header: Header, bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
    """The records without those that are all empty quotes, or that repeat the header, as where files were joined."""
    names, roles = header.names, [column for columns in header.columns.values() for column in columns if column.role]
    trimmed = [column.position for column in roles] if header.dialect == "plain" else []
    for rows, columns in read_records(body, bad_rows):
        for position in trimmed:
            columns[position] = pc.ascii_trim_whitespace(columns[position])
        unwanted = np.zeros(len(rows), bool)
        if all(column.null_count for column in columns):
            unwanted = ~np.logical_or.reduce([is_present(column) for column in columns])
        if len(names) > 1:
            for row in pc.indices_nonzero(pc.equal(columns[-1], names[-1])).to_pylist():
                if all(
                    (column[row].as_py() or "").lstrip("\ufeff") == name
                    for column, name in zip(columns, names, strict=True)
                ):
                    unwanted[row] = True
        if unwanted.any():
            kept = np.flatnonzero(~unwanted)
            rows, columns = rows.take(kept), [column.take(kept) for column in columns]
        yield rows, columns
