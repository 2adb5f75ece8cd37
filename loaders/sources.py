"""Finds the files that a source names, and the format of each."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..grammar_engine.base.errors import SourceError, UsageError, suggest
from ..grammar_engine.store.manifest import MANIFEST as STORE_MANIFEST
from ..grammar_engine.store.manifest import is_manifest
from .base.containers import DAMAGE, WORKBOOK_SUFFIXES, members_of, open_binary, sheets_of
from .base.exported import IMPORT_ARGUMENTS, MANIFEST
from .base.foreign_formats import UNKNOWN, problem_with_start, problem_with_suffix
from .base.formats import (
    ADJACENCY,
    ARROW,
    CSV,
    EDGE_LIST,
    GEXF,
    GML,
    GRAPHML,
    JSON,
    KUZU,
    PAJEK,
    PARQUET,
    RDF,
    SHEET,
    File,
)
from .base.options import LoadOptions
from .base.text import open_utf8, plain_stem, plain_suffix
from .delimited.layout import find_layout
from .rdf.syntax import SUFFIXES as RDF_SUFFIXES

_ZIP, _WORKBOOK = "zip", "workbook"  # these give way to the files in them
_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".psv", ".tab"), CSV),
    **dict.fromkeys((".parquet", ".parq", ".pq"), PARQUET),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), ARROW),
    **dict.fromkeys(RDF_SUFFIXES, RDF),
    **dict.fromkeys(WORKBOOK_SUFFIXES, _WORKBOOK),
    ".graphml": GRAPHML,
    ".gexf": GEXF,
    ".cyjs": JSON,
    ".zip": _ZIP,
}
_TOLD_BY_CONTENT = (
    *("", ".txt", ".dat", ".header", ".json", ".jsonl", ".ndjson", ".xml"),
    *(".gml", ".net", ".paj", ".pajek", ".edges", ".edgelist", ".el", ".ncol", ".adjlist", ".adj"),
)
_TEXT_STARTS = {
    GML: rb'(?i)(#.*\n\s*|\w+[ \t]+("[^"]*"|[\d.]+)\s+){0,50}graph\s*\[',
    PAJEK: rb"(?i)(%.*\n\s*){0,200}\*(vertices|network)\b",
    ADJACENCY: rb"#.*\n# GMT \w{3} \w{3} ",  # as NetworkX begins one
    EDGE_LIST: rb"(#.*\n){0,200}\S+ \S+ \{('.*)?\}\r?(\n|$)",
    RDF: rb"(?i)@?(prefix|base)\s+\S*\s*<",
}
_KONECT = re.compile(rb"% ?(bip|a?sym)\b")
_KUZU_SCHEMA = re.compile(rb"(?im)^\s*CREATE NODE TABLE\b")
_BACKUP = re.compile(r".*~|\.(bak|backup|old|orig|save|swp|te?mp|part|partial|crdownload|download|copy|rej)")
_WHOLE_GRAPHS = (GEXF, GML, PAJEK, _ZIP)
_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([kmgt]?)i?b?\s*", re.IGNORECASE)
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
    files: list[File] = []
    for path in _matching(Path(source).expanduser()):
        if path.is_dir():
            if _is_store(path):
                raise UsageError(f"{path} is a gramsim store; to copy or convert it, export it first")
            files += _opened(_without_copies([_file(found, path, options) for found in _below(path)]), options)
        elif not path.is_file():
            raise SourceError("is a pipe or a device; save the data to a file first", str(path))
        else:
            files += _opened([_file(path, None, options)], options)
    return files


def _opened(files: list[File], options: LoadOptions) -> Iterator[File]:
    """The files, with what an archive or a workbook holds in its place."""
    stems = {plain_stem(file.path) for file in files if file.format in (CSV, PARQUET, ARROW)}
    for file in files:
        if file.format == _ZIP:
            members = sorted(members_of(file.path, _unpack_limit(options)), key=_natural_order)
            inner = [_file(path, file.path, options) for path in members if _is_data(path, file.path)]
            nested = "is an archive inside an archive; unpack the outer one"
            inner = [replace(one, format=None, problem=nested) if one.format == _ZIP else one for one in inner]
            yield from _opened(_without_copies(inner), options)
        elif file.format == _WORKBOOK:
            try:
                sheets = sheets_of(file.path, _unpack_limit(options))
            except SourceError as error:
                yield replace(file, format=None, problem=error.reason)
                continue
            for sheet in sheets:
                is_copy = stems & {sheet.name, file.path.stem}
                problem = "has the name of a table beside it, so it may be a copy; name its workbook to read it"
                yield File(sheet, None, file.path, problem) if is_copy else File(sheet, SHEET, file.path)
        else:
            yield file


def _without_copies(files: list[File]) -> list[File]:
    """A folder often has one graph in several forms. A drawing or an archive is read only if it is the only one."""
    has_others = any(
        file.format in (PARQUET, ARROW, GRAPHML, JSON, RDF, _WORKBOOK) or _FORMATS.get(plain_suffix(file.path)) == CSV
        for file in files
    )
    found, stems = [], set[Path]()
    for file in sorted(files, key=lambda file: file.format == _ZIP):
        if file.format in _WHOLE_GRAPHS:
            stem = file.path.with_name(plain_stem(file.path))
            if has_others or stem in stems:
                file = replace(file, format=None, problem="may be a copy of the data beside it; name it to read it")
            stems.add(stem)
        found.append(file)
    return found


def _unpack_limit(options: LoadOptions) -> int | None:
    if options.unpack_limit is None:
        return None
    found = _SIZE.fullmatch(str(options.unpack_limit))
    if not found:
        raise UsageError(f"--unpack-limit takes a size such as 500MB or 2GB, not {options.unpack_limit!r}")
    return int(float(found[1]) * 1024 ** " kmgt".index(found[2].lower() or " "))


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
        if _is_litter(path.name, folder):
            continue
        if path.is_dir():
            if not _is_store(path) and path.resolve() not in above:
                yield from _below(path, above)
        elif not _is_notice(path):
            if not path.is_file():
                raise SourceError("is a broken link, a pipe or a device", str(path))
            yield path


def _is_litter(name: str, folder: Path) -> bool:
    if name in _TABLE_LOGS:
        raise SourceError(f"has {name}, so its files are not just its rows; save it as plain Parquet", str(folder))
    return name.startswith((".", "~$")) or name in _LITTER


def _is_data(member: Path, archive: Path) -> bool:
    return not any(_is_litter(name, archive) for name in member.relative_to(archive).parts) and not _is_notice(member)


def _is_notice(path: Path) -> bool:
    suffix = plain_suffix(path)
    if suffix in _FORMATS or suffix in (".json", ".jsonl", ".ndjson", ".xml"):
        return False
    return bool(_NEVER_DATA.fullmatch(suffix) or _NOTICES.fullmatch(plain_stem(path)))


def _is_store(folder: Path) -> bool:
    manifest = folder / STORE_MANIFEST
    return os.path.isfile(manifest) and os.access(manifest, os.R_OK) and is_manifest(manifest.read_bytes())


def _file(path: Path, root: Path | None, options: LoadOptions) -> File:
    """A file with its format, told by its suffix or else by how it begins."""
    suffix = plain_suffix(path)
    found = RDF if (options.syntax or options.parser) and suffix != ".zip" else _FORMATS.get(suffix)
    if found == RDF:
        with suppress(SourceError):  # which its reader will report, knowing the encoding
            if problem := problem_with_start(_start_of(path), is_rdf=True):
                return File(path, None, root, problem)
    if found == _WORKBOOK and not _magic_of(path).startswith((b"PK", b"\xd0\xcf")) and _has_header(path, options):
        return File(path, CSV, root)  # many programs give a table of text the name of a workbook
    if found:
        return _as_adjacency(File(path, found, root), options)
    problem = problem_with_suffix(suffix)
    if problem or (suffix not in _TOLD_BY_CONTENT and root and not suffix[1:].isdigit()):
        return _despite_its_name(File(path, None, root, problem or UNKNOWN), options)
    magic = _magic_of(path)
    if columnar := _columnar_format(magic):
        return File(path, columnar, root)
    if magic.startswith(b"PK\x03\x04"):
        return File(path, _ZIP, root)
    start = _start_of(path)
    problem = problem_with_start(start)
    found = None if problem else _format_of_text(start, suffix)
    return _as_adjacency(File(path, found, root, "" if found else problem or UNKNOWN), options)


def _despite_its_name(file: File, options: LoadOptions) -> File:
    """A file whose suffix is unknown or another format's is a table all the same, if it begins as one."""
    path = file.path
    try:
        columnar = _columnar_format(_magic_of(path))
        start = b"" if columnar else _start_of(path)
    except SourceError:
        return file
    if plain_suffix(path) == ".cypher" and _KUZU_SCHEMA.search(start):
        return File(path, KUZU, file.root)
    is_text = bool(start) and not re.search(rb"[\x01-\x08\x0e-\x1a]", start) and not problem_with_start(start)
    file = replace(file, is_text=is_text)
    if file.root and _BACKUP.fullmatch(plain_suffix(path)):
        return replace(file, problem="has the name of a backup; name it to read it")
    if columnar:
        return File(path, columnar, file.root)
    is_said = not file.root and (options.delimiter or options.no_header or options.adjacency_list)
    if is_text and (is_said or _KONECT.match(start) or _has_header(path, options)):
        return _as_adjacency(file.as_table(), options)
    return file


def _as_adjacency(file: File, options: LoadOptions) -> File:
    is_meant = options.adjacency_list or plain_suffix(file.path) == ".adjlist"
    if file.format == CSV and is_meant and not _has_header(file.path, options):
        return replace(file, format=ADJACENCY)
    return file


def _has_header(path: Path, options: LoadOptions) -> bool:
    """Whether the file is a table of nodes or of edges, with several columns and rows that fit them."""
    try:
        layout = find_layout(path, options)
    except SourceError:
        return False
    if not layout or not layout.header.columns or len(layout.header.names) < 2:
        return False
    return 2 * sum(len(row) == len(layout.header.names) for row in layout.rows) > len(layout.rows)


def _magic_of(path: Path) -> bytes:
    try:
        with open_binary(path) as file:
            return file.read(6)
    except DAMAGE as error:
        raise SourceError(f"is damaged, cut short or unreadable: {error}", str(path)) from None


def _columnar_format(magic: bytes) -> str | None:
    return PARQUET if magic.startswith(b"PAR1") else ARROW if magic.startswith((b"ARROW1", b"\xff" * 4)) else None


def _start_of(path: Path) -> bytes:
    """The marks are ASCII, so any one-byte encoding serves where no byte-order mark says better."""
    with open_utf8(path, "latin-1") as stream:
        return stream.read(1 << 16).replace(b"\0", b"").lstrip()


def _format_of_text(start: bytes, suffix: str) -> str | None:
    if start.startswith(b"<"):
        if found := re.search(rb"<(\w+:)?(graphml|gexf)\b", start):
            return GRAPHML if found[2] == b"graphml" else GEXF
        return RDF if b"22-rdf-syntax-ns#" in start or re.match(rb"<\w+:[^\s>]*>\s+<", start) else None
    if "json" in suffix or re.match(rb'\{\s*"|\[\s*\{', start):
        is_linked = re.match(rb'\[?\s*\{\s*"@', start) or re.search(rb'[^\\]"@(context|graph)"\s*:', start[:2000])
        return RDF if is_linked else JSON
    told = next((name for name, pattern in _TEXT_STARTS.items() if re.match(pattern, start)), None)
    return told or {".gml": GML, ".paj": PAJEK}.get(suffix, CSV)
