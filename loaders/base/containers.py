"""Opens the members of zip archives and the sheets of workbooks as if they were files in a folder.

Nothing is unpacked to disk. A member's path is that of its archive, followed by its name there.
"""

import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, cast

from ...grammar_engine.base.errors import SourceError
from .workbook import Sheet, sheets_as_csv

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
"""What reading a damaged file, archive or compressed stream may raise."""

_LEAST_LIMIT, _MOST_GROWTH = 64 << 20, 100


def open_binary(path: str | os.PathLike[str]) -> BinaryIO:
    """The bytes of a file or of an archive's member, or a sheet as CSV. Raises SourceError if there are none."""
    try:
        return open(path, "rb")
    except NotADirectoryError:
        inner = Path(path)
    except OSError as error:
        raise SourceError(f"cannot be opened: {error.strerror}", os.fspath(path)) from None
    outer = file_on_disk(inner)
    try:
        if is_sheet(inner):
            return io.BytesIO(_sheets(inner.parent, _version(outer))[inner.name].csv)
        archive, members = _archive(outer, _version(outer))
        with _reporting(inner):
            return cast(BinaryIO, archive.open(members[inner]))
    except KeyError:
        raise SourceError("cannot be opened: there is no such file", str(inner)) from None


def exists(path: Path) -> bool:
    """Whether this is a file, or a member of an archive."""
    outer = file_on_disk(path)
    if outer == path or is_sheet(path):
        return os.path.isfile(path)
    return path in _archive(outer, _version(outer))[1]


def is_sheet(path: Path) -> bool:
    """Whether this names a sheet of a workbook."""
    return path.parent.suffix.lower() in WORKBOOK_SUFFIXES and not os.path.isdir(path.parent)


def file_on_disk(path: Path) -> Path:
    """The archive or the workbook that holds this path, or else the path itself."""
    if os.path.lexists(path):
        return path
    return next((parent for parent in path.parents if os.path.isfile(parent)), path)


def members_of(archive: Path, limit: int | None) -> list[Path]:
    """The files in a zip archive. Raises SourceError if they would take more than `limit` bytes."""
    opened, members = _archive(archive, _version(archive))
    _check_size(opened, archive, os.path.getsize(archive), limit)
    return list(members)


def sheets_of(workbook: Path, limit: int | None) -> list[Path]:
    """The sheets that have cells. Most workbooks are zip archives, so the same limit holds."""
    with open_binary(workbook) as file, _reporting(workbook):
        if zipfile.is_zipfile(file):
            _check_size(zipfile.ZipFile(file), workbook, file.seek(0, os.SEEK_END), limit)
    return [workbook / name for name in _sheets(workbook, _version(file_on_disk(workbook)))]


def number_columns(sheet: Path) -> frozenset[int]:
    """The positions of a sheet's columns that have fractions in cells of the type number."""
    return _sheets(sheet.parent, _version(file_on_disk(sheet)))[sheet.name].number_columns


def close_containers() -> None:
    """Let go of the archives and the sheets that were kept open for a load."""
    _archive.cache_clear()
    _sheets.cache_clear()


def _check_size(archive: zipfile.ZipFile, path: Path, packed: int, limit: int | None) -> None:
    """The sizes in the directory can be trusted, since `zipfile` reads no member past its own."""
    size = sum(member.file_size for member in archive.infolist())
    limit = max(_LEAST_LIMIT, _MOST_GROWTH * packed) if limit is None else limit
    if size > limit:
        raise SourceError(
            f"unpacks to {size:,} bytes, and the limit is {limit:,}; "
            f"if that is as it should be, give --unpack-limit {size // 10**6 + 1}MB",
            str(path),
        )


def _version(path: Path) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=8)
def _archive(path: Path, version: tuple[int, ...]) -> tuple[zipfile.ZipFile, dict[Path, zipfile.ZipInfo]]:
    with _reporting(path):
        archive = zipfile.ZipFile(path)
    members: dict[Path, zipfile.ZipInfo] = {}
    for member in archive.infolist():
        parts = [part for part in member.filename.replace("\\", "/").split("/") if part not in ("", ".", "..")]
        if parts and not member.filename.endswith(("/", "\\")):
            if member.flag_bits & 1:
                raise SourceError("is encrypted; unpack it with its password, and give the folder", str(path))
            if members.setdefault(path.joinpath(*parts), member) is not member:
                raise SourceError(f"holds two files named {'/'.join(parts)}", str(path))
    return archive, members


@lru_cache(maxsize=32)
def _sheets(path: Path, version: tuple[int, ...]) -> dict[str, Sheet]:
    with open_binary(path) as file, _reporting(path):
        return sheets_as_csv(file, str(path))


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise SourceError(f"is packed in a way that gramsim cannot undo ({error}); unpack it", str(path)) from None
    except (*DAMAGE, ValueError) as error:
        raise SourceError(f"is damaged, cut short or unreadable: {error}", str(path)) from None
