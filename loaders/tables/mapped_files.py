"""Finds the files that the entries of a mapping name, and opens them as its tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from ...grammar_engine.base.errors import SourceError, suggest
from ..base.formats import CSV, SHEET, TABLES, File
from ..base.header import LENIENT, MAPPED, declared
from ..base.options import LoadOptions
from ..base.python_values import Note
from ..base.table import Table
from ..base.text import plain_stem, plain_suffix
from ..delimited.files import open_mapped
from .arrow import open_columnar, open_frame
from .conventions import without_browser_quotes
from .mapped import apply_mapping
from .mapping import Entry, TableMapping


def files_named(name: str, files: Sequence[File]) -> list[File]:
    """The files whose path ends in this name or pattern, with or without their suffixes, or else that lie in it."""
    wanted = [part for part in PurePath(name.replace("\\", "/")).parts if part not in ("/", "..", "~")]

    def ends_in(path: Path, fits: Callable[[str, str], bool]) -> bool:
        parts = path.absolute().parts[-len(wanted) :]
        lasts = {path.name, plain_stem(path), plain_stem(path) + plain_suffix(path)}
        return (
            len(parts) == len(wanted)
            and all(map(fits, parts[:-1], wanted))
            and any(fits(last, wanted[-1]) for last in lasts)
        )

    if exact := [file for file in files if ends_in(file.path, str.__eq__)]:
        depth = min(len(file.path.absolute().parts) for file in exact)
        return [file for file in exact if len(file.path.absolute().parts) == depth]
    return [file for file in files if ends_in(file.path, fnmatchcase)] or [
        file
        for file in files
        if file.root
        and any(ends_in(folder, fnmatchcase) for folder in file.path.parents if folder.is_relative_to(file.root))
    ]


def mapped_tables(
    mapping: TableMapping, files: Sequence[File], options_for: Callable[[Path], LoadOptions], note: Note
) -> tuple[list[Table], set[Path]]:
    """The tables of nodes and of edges that a mapping makes, and the files that it has dealt with."""
    tables = [file for file in files if file.format in TABLES]
    used = {file.path for name in mapping.skipped for file in _required(name, files, mapping)}
    opened: list[tuple[Entry, Table]] = []
    for entry in mapping.entries:
        for named in entry.tables:
            if not isinstance(named, str):
                name = f"the table of {entry.name}"
                opened.append((entry, open_frame(named, name, LoadOptions(), MAPPED, any_header=True)))
                continue
            for file in _required(named, tables, mapping):
                used.add(file.path)
                options = options_for(file.path).over(mapping.options)
                if mapping.is_model:  # the Data Importer refuses no row
                    options = replace(options, short_rows=True, unquoted_commas=True)
                if file.format not in (CSV, SHEET):
                    opened.append((entry, open_columnar(file, options, MAPPED, any_header=True)))
                elif table := open_mapped(file.path, options, entry.header, _names_in(entry)):
                    opened.append((entry, without_browser_quotes(table, options, note)))
    return apply_mapping(mapping, opened), used


def with_model_types(tables: Sequence[Table], model: TableMapping, files: Sequence[File], note: Note) -> list[Table]:
    """Tables whose headers say what they hold, with the model's types for the columns that declare none."""
    words: dict[tuple[str, str, object], str] = {
        (str(file.path), entry.side, column): entry.types[key]
        for entry in model.entries
        for file in files_named(entry.tables[0], files)
        for key, column in (entry.properties or {}).items()
        if entry.types[key] != "string"
    }
    found, names = [], []
    for table in tables:
        for side, columns in table.header.columns.items():
            try:
                typed = [
                    replace(declared(column, words[table.source, side, column.name]), settings={LENIENT: ""})
                    for column in columns
                    if (table.source, side, column.name) in words and not column.role and not column.kind
                ]
            except ValueError as error:
                raise SourceError(str(error), model.source) from None
            names += [f"{column.name} ({column.kind})" for column in typed]
            table = replace(table, header=table.header.with_columns(side, typed))
        found.append(table)
    if names:
        note(
            f"{model.source} gave the types of {', '.join(dict.fromkeys(names))}, and the tables' headers all else; "
            "--mapping with that file follows the model wholly"
        )
    return found


def _names_in(entry: Entry) -> list[str]:
    """The names that an entry gives for its keys, or else for any columns."""
    keys = [name for key in entry.keys for name in key.columns if isinstance(name, str)]
    return keys or [name for name in (entry.name_column, *(entry.properties or {}).values()) if isinstance(name, str)]


def _required(name: str, files: Sequence[File], mapping: TableMapping) -> list[File]:
    found = files_named(name, files)
    if not found:
        hint = suggest(PurePath(name).name, [file.path.name for file in files])
        raise SourceError(f"names the table {name!r}, which is not among the sources{hint}", mapping.source)
    return found
