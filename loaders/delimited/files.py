"""Opens CSV files as tables, joining a separate header file with the files of rows that follow it."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.errors import SourceError, warn
from ..base.builder import is_present
from ..base.containers import is_sheet, number_columns
from ..base.header import EDGES, MAPPED, NODES, Header, unexplained
from ..base.names import side_named, stem_of
from ..base.options import LoadOptions
from ..base.rows import BadRows, Rows
from ..base.table import Table
from ..base.text import plain_stem
from .edge_list import begins_with_a_row, begins_with_an_edge, with_roles
from .layout import Layout, character_option, find_layout, under_header, without_header
from .records import Body, read_records

_HEADER_WORD = re.compile(r"[\s._-]*headers?[\s._-]*", re.IGNORECASE)
_PART_NUMBER = re.compile(r"[\s._-]*(part)?[\s._-]*\d+$", re.IGNORECASE)
_MOST_COMPARED = 30  # tables, among whose values a first line is looked for
_WIDEST_EDGE_LIST = 4  # the ends, a weight and a time


def open_group(files: Mapping[Path, LoadOptions], side: str) -> Iterator[Table]:
    """The tables of files that the user listed together. A file without a header has that of the one before it."""
    layout, stem = None, plain_stem(next(iter(files)))
    for path, options in files.items():
        own = find_layout(path, options, side)
        if own is None:
            continue
        if layout and not _is_header(own, layout):
            own = under_header(own, layout)
        else:
            layout = own = _as_rows(path, own, options, side, may_guess=True)
        yield replace(_table(path, own, options, stem), side=side)


def open_files(
    files: Mapping[Path, LoadOptions], named: Collection[Path] = (), has_edges: bool = False
) -> tuple[list[Table], list[SourceError]]:
    """The tables of files that were found in folders or `named` one by one, and an error for each empty file.

    Rows without a header go with a header of a like name: `people-1.csv` with `people_header.csv` or `people-0.csv`.
    `has_edges` says that other files give edges, so that a file of numbers in a folder is unlikely to.
    """
    layouts: dict[Path, Layout] = {}
    errors = []
    for path, options in files.items():
        if layout := find_layout(path, options):
            layouts[path] = layout
        elif not _PART_NUMBER.search(plain_stem(path)) and not path.name.startswith("part-"):
            errors.append(SourceError("is empty", str(path)))
    known = {path: layout for path, layout in layouts.items() if layout.header.columns or _is_header_file(path, layout)}
    has_edges |= any(EDGES in layout.header.columns for layout in known.values())
    tables = []
    for path, layout in layouts.items():
        options, head = files[path], None if path in known else _header_file(path, known)
        if head and layout.header.names != known[head].header.names:
            layout = under_header(layout, known[head])
        else:
            side = side_named(path.name)
            is_konect = layout.lines[0].startswith(("% bip", "% sym", "% asym"))
            may_guess = path in named or ((side == EDGES or is_konect) and not has_edges)
            layout = _as_rows(path, layout, options, side, may_guess)
            others = islice((other for other in layouts.values() if other is not layout), _MOST_COMPARED)
            if not layout.header.columns and layout is layouts[path] and begins_with_a_row(layout, others):
                layout = without_header(layout)
        tables.append(_table(path, layout, options, stem_of(head or path)))
    return tables, errors


def open_mapped(
    path: Path, options: LoadOptions, names: Sequence[str] | None, wanted: Sequence[str] = ()
) -> Table | None:
    """A file whose columns a mapping explains, or None if it is empty.

    `names` stand in for a header. `wanted` are names that the mapping expects in the file's own.
    """
    layout = find_layout(path, options, MAPPED, () if names else wanted)
    is_numbered = all(re.fullmatch(r"(column)?[\d.]+", name) for name in wanted)
    if layout and names:
        layout = replace(without_header(layout), header=unexplained(names))
    elif layout and is_numbered and options.no_header:
        layout = without_header(layout)
    elif layout and is_numbered and begins_with_a_row(layout):
        warn(f"{path}: its first line was read as a header, but looks like a row; if it is one, give --no-header")
    return _table(path, layout, options, stem_of(path)) if layout else None


def _as_rows(path: Path, layout: Layout, options: LoadOptions, side: str | None, may_guess: bool) -> Layout:
    """The layout with its first line as a row, if the user says that it is one or it plainly is."""
    header, rows = layout.header, without_header(layout)
    if header.columns:
        # Options that happen to name values of the first row do not make that row a header.
        roles = {column.role: column for columns in header.columns.values() for column in columns if column.role}
        if header.dialect != "plain" or not all(column.name.isdigit() for column in roles.values()):
            return layout
        if not options.no_header:
            if "source" not in roles:
                return layout
            if layout.syntax.delimiter == "," and header.names == tuple(map(str, range(len(header.names)))):
                warn(
                    f"{path}: its first line was read as a header, as pandas writes one; --no-header reads it as a row"
                )
                return layout
            source, target = (str(roles[role].position + 1) for role in ("source", "target"))
            options = replace(options, source_column=source, target_column=target)
    if options.no_header:
        return with_roles(rows, side or (NODES if options.id_column and not options.source_column else EDGES), options)
    is_narrow = side == EDGES or len(rows.header.names) <= _WIDEST_EDGE_LIST
    if header.columns or (may_guess and side != NODES and is_narrow and begins_with_an_edge(rows)):
        rows = with_roles(rows, EDGES, options)
        if rows.header.columns:
            return rows
    return layout


def _is_header_file(path: Path, layout: Layout) -> bool:
    return not layout.rows and bool(_HEADER_WORD.search(plain_stem(path)))


def _header_file(path: Path, layouts: dict[Path, Layout]) -> Path | None:
    def shared_name(head: Path) -> int:
        name, own = str(path.with_name(plain_stem(path))).casefold(), str(head.with_name(plain_stem(head))).casefold()
        if not _is_header_file(head, layouts[head]):
            return len(own) * (_PART_NUMBER.sub("", own) == _PART_NUMBER.sub("", name))
        base = str(head.parent / _HEADER_WORD.sub("", plain_stem(head))).casefold()
        return len(base) * (name.startswith(base) and not name[len(base) : len(base) + 1].isalpha())

    head = max(layouts, key=shared_name, default=None)
    return head if head and shared_name(head) else None


def _is_header(found: Layout, earlier: Layout) -> bool:
    """Whether a later file of a group has a header, rather than a row that happens to hold a word such as "id"."""
    if not found.header.columns or not earlier.header.columns:
        return bool(found.header.columns) or found.header.names == earlier.header.names
    roles = [column for columns in earlier.header.columns.values() for column in columns if column.role]
    names = {name.casefold() for name in found.header.names}
    return found.header.dialect != "plain" or all(column.name.casefold() in names for column in roles)


def _table(path: Path, layout: Layout, options: LoadOptions, stem: str) -> Table:
    header = layout.header
    usual_comment = "" if header.dialect != "plain" else "%" if layout.lines[0].startswith("%") else "#"
    body = Body(
        path,
        options.encoding,
        layout.syntax,
        len(header.names),
        layout.body_offset,
        layout.body_line,
        keeps_empty_text=header.dialect in ("admin", "gremlin"),
        nulls=tuple(options.null or ()),
        comment=character_option(options.comment, "--comment", usual_comment),
        doubts_comments=options.comment is None,
        short_rows=options.short_rows,
        unquoted_commas=options.unquoted_commas,
    )
    return Table(
        str(path),
        header,
        partial(_batches, body, header, layout.title),
        layout.syntax.delimiter,
        character_option(options.array_delimiter, "--array-delimiter", ";", ascii_only=False),
        stem=stem,
        sample=lambda: layout.rows,
        typed_numbers=_typed_numbers(path, header) if is_sheet(path) else None,
    )


def _typed_numbers(sheet: Path, header: Header) -> frozenset[str]:
    return frozenset(name for at, name in enumerate(header.names) if at in number_columns(sheet))


def _batches(body: Body, header: Header, title: str, bad_rows: BadRows) -> Iterator[tuple[Rows, list[pa.Array]]]:
    """The records without those that are all empty quotes, or that repeat the header, as where files were joined."""
    names, roles = header.names, [column for columns in header.columns.values() for column in columns if column.role]
    trimmed = [column.position for column in roles] if header.dialect == "plain" else []
    if title and not title.startswith(("#", "%")):
        bad_rows.notes[f"{body.path}: the text above the header was passed over, from {title[:50]!r} on"] = None
    for rows, columns in read_records(body, bad_rows):
        if body.comment and body.doubts_comments:
            _mention_marked(rows, columns[0], body.comment, bad_rows)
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


def _mention_marked(rows: Rows, first: pa.Array, mark: str, bad_rows: BadRows) -> None:
    """A few rows that begin like comments may have been switched off that way. Many are hashtags or colours."""
    marked = pc.indices_nonzero(pc.starts_with(first, mark)).to_numpy().astype(np.int64)
    if 2 * len(marked) <= len(rows):
        bad_rows.mention(f"rows that begin with {mark}", f"--comment '{mark}' leaves them out", rows, marked)
