"""A store's folder as the driver and the executors reach it: a path that all share, or a URI that pyarrow knows."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import fs

from ...grammar_engine.base.errors import StoreError, UsageError
from ...grammar_engine.store.manifest import MANIFEST, Manifest, file_entries, is_store_file, seal
from ...grammar_engine.store.open import manifest_in, read_manifest
from ...grammar_engine.store.staging import check_contents, staged
from ..base.locations import public_name

_UNFINISHED = ".unfinished-"


class Location(NamedTuple):
    """A file or a folder. `name` is for messages, and holds no credentials."""

    system: fs.FileSystem
    path: str
    name: str

    @staticmethod
    def of(place: str | os.PathLike[str]) -> "Location":
        text = os.fspath(place)
        if "://" not in text:
            return Location(fs.LocalFileSystem(), os.path.abspath(text), text)
        scheme = text.partition("://")[0]
        try:
            system, path = fs.FileSystem.from_uri(text.replace("s3a://", "s3://", 1))
        except (pa.ArrowException, OSError):
            raise UsageError(f"pyarrow cannot open this {scheme}:// address; it knows s3, gs, abfs and hdfs") from None
        return Location(system, path, public_name(text))

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, fs.LocalFileSystem)

    def open(self, name: str) -> pa.NativeFile:
        """A file of this folder, to read."""
        return self.system.open_input_file(f"{self.path}/{name}")

    def put(self, name: str, data: pa.Buffer | bytes) -> None:
        """Write a file of this folder whole or not at all, since a task may be killed or run twice at once."""
        unfinished = f"{self.path}/{_UNFINISHED}{os.urandom(8).hex()}"
        try:
            with self.system.open_output_stream(unfinished, compression=None) as file:
                file.write(data)
            self.system.move(unfinished, f"{self.path}/{name}")
        except OSError as error:
            hint = "; every executor must see it at the same path" if isinstance(error, FileNotFoundError) else ""
            raise StoreError(f"cannot write the store {self.name}: {error.strerror or error}{hint}") from error

    def manifest(self) -> Manifest:
        """The checked manifest of the store in this folder."""
        if self.is_local:
            return read_manifest(Path(self.path))
        return manifest_in(self.name, *self.contents())

    def contents(self) -> tuple[list[str], bytes | None]:
        """The names of the folder's finished files, and the bytes of its manifest."""
        try:
            names = [name for name in self.names() if not name.startswith(_UNFINISHED)]
            if MANIFEST not in names:
                return names, None
            with self.open(MANIFEST) as file:
                return names, file.read()
        except OSError as error:
            raise StoreError(f"cannot read the store {self.name}: {error}") from error

    def names(self) -> list[str]:
        return [info.base_name for info in self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))]


def for_spark(place: str | os.PathLike[str]) -> str:
    """A place for Spark's own Parquet reader or writer, which would log a key in a URI and not use it."""
    if (name := public_name(place)) != os.fspath(place):
        raise UsageError(f"Spark itself opens Parquet at {name}; put the login and settings in its configuration")
    return name


@contextmanager
def replacing(store: Location) -> Iterator[tuple[Location, Callable[[Manifest], None]]]:
    """Where tasks put the files of a new store, and the call that then makes them the store."""
    if store.is_local:
        with staged(store.path) as stage:
            yield store._replace(path=str(stage.folder)), stage.commit
        return

    def commit(manifest: Manifest) -> None:
        store.put(MANIFEST, seal(manifest))
        current = {entry["name"] for entry in file_entries(manifest)}
        for name in set(store.names()) - current:
            if is_store_file(name) or name.startswith(_UNFINISHED):
                with suppress(OSError):  # the next build tries again
                    store.system.delete_file(f"{store.path}/{name}")

    # An object store renames no folders. Files are named for their content, so new ones can wait beside the old.
    check_contents(store.name, *store.contents())
    store.system.create_dir(store.path)
    yield store, commit
