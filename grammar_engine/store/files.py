"""The open files of one shard. Each is checked against the manifest before anything is read from it.

Opening a store is part of every command, so nothing here may import pyarrow.compute, pyarrow.dataset or pandas.
"""

import hashlib
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..base.arrays import Ints
from ..base.buffers import numpy_of
from ..base.context import running_query
from ..base.errors import StoreError
from .manifest import FileEntry, ShardEntry, damaged
from .user_cache import CheckedFiles

Opener = Callable[[str], pa.NativeFile]
"""Opens a file of the store by its name."""

_BLOCK = 1 << 20


class ShardFiles:
    """Holds its files open, so that it still reads the same graph after the store is replaced or removed."""

    def __init__(self, store: str, entry: ShardEntry, opener: Opener, checked: CheckedFiles | None = None) -> None:
        """A file that `checked` knows to be unchanged is hashed only when it is read."""
        self.store, self.entry = store, entry
        self.lock = threading.RLock()  # held while a file is read
        self._unhashed: dict[str, FileEntry] = {}
        self._open: dict[str, pa.NativeFile] = {}
        self._parsed: dict[str, pq.ParquetFile] = {}
        try:
            # A stamp that is taken first cannot vouch for a file that replaces the one that is opened.
            stamps = [checked.stamp(file) if checked else None for file in entry["files"]]
            # All are opened before any is hashed, which leaves a writer the least time to remove one.
            for file in entry["files"]:
                self._open[file["name"]] = self._opened(file["name"], opener)
            for file, stamp in zip(entry["files"], stamps, strict=True):
                if checked and stamp and checked.has(stamp):
                    self._unhashed[file["name"]] = file
                else:
                    self._check(file)
                if checked and stamp:
                    checked.add(stamp)
        except BaseException:
            self.close()
            raise

    def has(self, table: str) -> bool:
        """Whether the shard has an optional table."""
        return any(file["table"] == table for file in self.entry["files"])

    def file_of(self, table: str) -> FileEntry:
        """The one file that holds `table`."""
        found: list[FileEntry] = [file for file in self.entry["files"] if file["table"] == table]
        if len(found) != 1:
            raise damaged(self.store, f"its manifest names {len(found)} files for the table {table}")
        return found[0]

    def read(
        self, file: FileEntry, columns: Mapping[str, pa.DataType], row_groups: Sequence[int] | None = None
    ) -> pa.Table:
        """Some columns of a file, which must have these types."""
        with self.lock, self.decoding(file["name"]):
            parquet = self._parquet(file["name"])
            groups = range(parquet.num_row_groups) if row_groups is None else row_groups
            rows = parquet.read_row_groups(groups, list(columns), use_threads=file["bytes"] > _BLOCK // 4)
            if rows.column_names != list(columns) or rows.schema.types != list(columns.values()):
                raise ValueError("it does not have the columns of its table")
            rows.validate(full=True)
            return rows

    def row_counts(self, file: FileEntry) -> list[int]:
        """How many rows each of a file's row groups has."""
        with self.lock, self.decoding(file["name"]):
            metadata = self._parquet(file["name"]).metadata
            return [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]

    def read_ints(self, table: str, *names: str) -> list[Ints]:
        """Columns of 32-bit integers, as arrays that kernels take."""
        return self.read_numbers(table, np.int32, *names)

    def read_numbers(self, table: str, dtype: type[np.integer[Any]], *names: str) -> list[Any]:
        """Columns of integers. They are decoded one row group at a time, so that a query can stop in between."""
        file, types = self.file_of(table), dict.fromkeys(names, pa.from_numpy_dtype(dtype))
        counts, start = self.row_counts(file), 0
        with self.decoding(table):
            columns = [np.empty(sum(counts), dtype) for _ in names]
            for group, count in enumerate(counts):
                running_query().check()
                rows = self.read(file, types, [group])
                if len(rows) != count:
                    raise ValueError("a row group does not have the stated count of rows")
                for column, found in zip(columns, rows.columns, strict=True):
                    column[start : start + count] = numbers_of(found, dtype)
                start += count
            return columns

    @contextmanager
    def decoding(self, what: str) -> Iterator[None]:
        """Reports what Arrow or a check of ours finds wrong inside this context as damage to `what`."""
        try:
            yield
        except MemoryError as error:
            raise StoreError(f"there is not enough memory to read {what} from the store {self.store}") from error
        except (ValueError, OSError, pa.ArrowException) as error:
            if isinstance(error, OSError) and error.errno:
                raise StoreError(f"cannot read {what} from the store {self.store}: {error.strerror}") from error
            raise damaged(self.store, f"{what}: {str(error).strip()}") from error

    def close(self) -> None:
        """Release the files. What was read already stays usable."""
        with self.lock:
            for file in self._open.values():
                file.close()
            self._open.clear()
            self._parsed.clear()

    def _opened(self, name: str, opener: Opener) -> pa.NativeFile:
        try:
            return opener(name)
        except FileNotFoundError:
            raise damaged(self.store, f"{name} is missing") from None
        except OSError as error:
            raise StoreError(f"cannot read {name} in the store {self.store}: {error.strerror or error}") from error

    def _check(self, entry: FileEntry) -> None:
        name, file, digest = entry["name"], self._open[entry["name"]], hashlib.sha256()
        with self.decoding(name):
            size = file.size()
            if size < entry["bytes"]:
                raise damaged(self.store, f"{name} is cut short: it has {size:,} of {entry['bytes']:,} bytes")
            for start in range(0, size, _BLOCK):
                running_query().check()
                digest.update(file.read_at(min(_BLOCK, size - start), start))
        if digest.hexdigest() != entry["sha256"]:
            raise damaged(self.store, f"{name} was altered: its checksum does not match")

    def _parquet(self, name: str) -> pq.ParquetFile:
        if name not in self._open:
            raise StoreError(f"the store {self.store} was closed")
        if name in self._unhashed:
            self._check(self._unhashed[name])
            del self._unhashed[name]
        if name not in self._parsed:
            # Page checksums catch a file that is changed in place after it was hashed.
            self._parsed[name] = pq.ParquetFile(
                self._open[name],
                binary_type=pa.large_binary(),
                list_type=pa.LargeListType,
                page_checksum_verification=True,
                pre_buffer=False,
            )
        return self._parsed[name]


def numbers_of(column: pa.ChunkedArray, dtype: type[np.integer[Any]]) -> Any:
    """A column of integers as a new, writable array."""
    if column.null_count:
        raise ValueError("a number is missing")
    return np.concatenate([np.empty(0, dtype), *(numpy_of(chunk, dtype) for chunk in column.chunks)])


def whole(column: pa.ChunkedArray) -> pa.Array:
    """A column as one array, copied only where it is in pieces."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
