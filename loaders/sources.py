"""Finds the files that a source names, and the format of each."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import SourceError, UsageError, suggest
from ..grammar_engine.store.manifest import MANIFEST as STORE_MANIFEST
from ..grammar_engine.store.manifest import is_manifest
from .base.exported import IMPORT_ARGUMENTS, MANIFEST
from .base.formats import ARROW, CSV, GRAPHML, JSON, PARQUET, RDF, File
from .base.options import LoadOptions
from .base.text import open_utf8, plain_stem, plain_suffix
from .rdf.syntax import SUFFIXES as RDF_SUFFIXES

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".psv", ".tab"), CSV),
    **dict.fromkeys((".parquet", ".parq", ".pq"), PARQUET),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), ARROW),
    **dict.fromkeys(RDF_SUFFIXES, RDF),
    ".graphml": GRAPHML,
}
_TOLD_BY_CONTENT = ("", ".txt", ".dat", ".header", ".json", ".jsonl", ".ndjson", ".xml")
_NEVER_DATA = re.compile(
    r"\.(md|markdown|rst|adoc|pdf|html?|png|jpe?g|gif|svg|py|sh|bat|ipynb|ya?ml|toml|ini|cfg|conf|log|crc|md5|sha\d*|bib|cff)"
)
_NOTICES = re.compile(
    r"(read_?me|licen[cs]e|copying|copyright|notice|changelog|makefile)([\s._-].*)?|authors", re.IGNORECASE
)
_LITTER = (
    "_SUCCESS",
    "_metadata",
    "_common_metadata",
    "__MACOSX",
    "__pycache__",
    "Thumbs.db",
    MANIFEST,
    IMPORT_ARGUMENTS,
)
_TABLE_LOGS = ("_delta_log", "_temporary")


@dataclass(frozen=True)
class Group:
    """One `--nodes` or `--relationships`: files, or patterns for them, or tables in memory."""

    side: str
    name: str  # labels with `:` between them, or a type; "" for none
    members: tuple[Any, ...]


def is_path(source: Any) -> bool:
    """Whether this names files, rather than holding data."""
    return isinstance(source, str | os.PathLike)


def groups_of(given: Any, side: str) -> Iterator[Group]:
    """The groups in the option `nodes` or `relationships`."""
    if isinstance(given, Mapping):
        for name, members in given.items():
            yield Group(side, str(name), tuple(members) if isinstance(members, list | tuple) else (members,))
    elif isinstance(given, list | tuple):
        for one in given:
            yield from groups_of(one, side)
    elif isinstance(given, str) and not os.path.exists(given):
        named = re.fullmatch(r"([^=/,]*)=(.*)", given, re.DOTALL)
        name, files = named.groups() if named else ("", given)
        paths = [files] if os.path.exists(files) else [path.strip() for path in files.split(",") if path.strip()]
        if not paths:
            raise UsageError(f"{given!r} names no file; write it as Label=head.csv,part.csv")
        yield Group(side, name, tuple(paths))
    else:
        yield Group(side, "", (given,))


def find_files(source: str | os.PathLike[str], options: LoadOptions) -> list[File]:
    """The file, the files below the folder, or those that match the pattern, in a fixed order."""
    files = []
    for path in _matching(Path(source).expanduser()):
        if path.is_dir():
            if _is_store(path):
                raise UsageError(f"{path} is a gramsim store; to copy or convert it, export it first")
            files += [File(found, _format_of(found, options), path) for found in _below(path)]
        elif not path.is_file():
            raise SourceError("is a pipe or a device; save the data to a file first", str(path))
        else:
            files.append(File(path, _format_of(path, options, named=True)))
    return files


def _matching(path: Path) -> list[Path]:
    """A pattern is the shell's kind or, as in neo4j-admin, a regular expression for the file's name."""
    if os.path.exists(path):
        return [path]
    names = os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
    found = [Path(name) for name in glob.glob(str(path), recursive=True)]
    if not found and re.search(r"[*+?\[\\(]", path.name):
        try:
            found = [path.parent / name for name in names if re.fullmatch(path.name, name)]
        except re.error:
            found = []
    if not found:
        raise SourceError(f"there is no such file or folder{suggest(path.name, names)}", str(path))
    return sorted(found, key=_natural_order)


def _natural_order(path: Path) -> list[Any]:
    """Puts a header file first, and part2 before part10."""
    parts = [int(part) if number % 2 else part for number, part in enumerate(re.split(r"([0-9]+)", str(path)))]
    return ["header" not in path.name.lower(), *parts]


def _below(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    try:
        paths = sorted(folder.iterdir(), key=_natural_order)
    except OSError as error:
        raise SourceError(f"cannot be listed: {error.strerror}", str(folder)) from None
    above |= {folder.resolve()}
    for path in paths:
        if path.name in _TABLE_LOGS:
            raise SourceError(
                f"has {path.name}, so its files are not just its rows; save it as plain Parquet", str(folder)
            )
        if path.name.startswith((".", "~$")) or path.name in _LITTER:
            continue
        if path.is_dir():
            if not _is_store(path) and path.resolve() not in above:
                yield from _below(path, above)
        elif not _is_notice(path):
            if not path.is_file():
                raise SourceError("is a broken link, a pipe or a device", str(path))
            yield path


def _is_notice(path: Path) -> bool:
    suffix = plain_suffix(path)
    if suffix in _FORMATS or suffix in (".json", ".jsonl", ".ndjson", ".xml"):
        return False
    return bool(_NEVER_DATA.fullmatch(suffix) or _NOTICES.fullmatch(plain_stem(path)))


def _is_store(folder: Path) -> bool:
    manifest = folder / STORE_MANIFEST
    return os.path.isfile(manifest) and os.access(manifest, os.R_OK) and is_manifest(manifest.read_bytes())


def _format_of(path: Path, options: LoadOptions, named: bool = False) -> str | None:
    suffix = plain_suffix(path)
    if options.syntax or options.parser:
        return RDF
    if suffix in _FORMATS:
        return _FORMATS[suffix]
    if suffix not in _TOLD_BY_CONTENT and not named and not suffix[1:].isdigit():
        return None
    try:
        with open(path, "rb") as file:
            magic = file.read(6)
    except OSError as error:
        raise SourceError(f"cannot be opened: {error.strerror}", str(path)) from None
    if magic.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return PARQUET if magic.startswith(b"PAR1") else ARROW
    return None if suffix in (".cypher", ".cql", ".dump") else _format_of_text(path, suffix)


def _format_of_text(path: Path, suffix: str) -> str | None:
    # The marks are ASCII, so any one-byte encoding serves where no byte-order mark says better.
    with open_utf8(path, "latin-1") as stream:
        start = stream.read(1 << 16).replace(b"\0", b"").lstrip()
    if start.startswith(b"<"):
        if re.search(rb"<(\w+:)?graphml\b", start):
            return GRAPHML
        return RDF if b"22-rdf-syntax-ns#" in start or re.match(rb"<\w+:[^\s>]*>\s+<", start) else None
    if "json" in suffix or re.match(rb'\{\s*"|\[\s*\{', start):
        return (
            RDF
            if re.match(rb'\[?\s*\{\s*"@', start) or re.search(rb'[^\\]"@(context|graph)"\s*:', start[:2000])
            else JSON
        )
    return RDF if re.match(rb"(?i)@?(prefix|base)\s+\S*\s*<", start) else CSV
