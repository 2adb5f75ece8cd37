"""Opens a store. The labels, types and grammar are read at once, and the rest on first use."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from ..base.errors import DamagedStoreError, StoreError
from ..graph.compressed import CompressedGraph
from .files import Opener, ShardFiles
from .index_folder import IndexFolder
from .joined import Opened, open_joined
from .manifest import MANIFEST, Manifest, damaged, file_entries, is_manifest, is_store_file, seal, unseal
from .read_shard import is_sharded, read_graph
from .user_cache import CheckedFiles

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Store:
    """An open store. It keeps giving the graph that it opened, whatever happens to its folder afterwards."""

    path: Path
    manifest: Manifest
    graph: CompressedGraph
    close: Callable[[], None]

    @property
    def file_sizes(self) -> dict[str, int]:
        """The bytes in each file, by name."""
        sizes = {entry["name"]: entry["bytes"] for entry in file_entries(self.manifest)}
        return sizes | {MANIFEST: len(seal(self.manifest))}


def open_store(path: str | os.PathLike[str]) -> Store:
    """The store at `path`, if each of its files has the right checksum. Several shards are joined into one graph."""
    folder = Path(path)

    def read(manifest: Manifest, opener: Opener) -> Store:
        if is_sharded(manifest):
            return Store(folder, manifest, *open_joined(folder, manifest, opener, _open_whole))
        checked = CheckedFiles(folder.resolve())
        files = ShardFiles(str(folder), manifest["shards"][0], opener, checked)
        checked.save()
        return Store(folder, manifest, read_graph(files, manifest, IndexFolder(folder, manifest)), files.close)

    return read_consistently(folder, read)


def _open_whole(folder: Path) -> Opened:
    store = open_store(folder)
    return store.graph, store.close


def read_consistently(folder: Path, read: Callable[[Manifest, Opener], Result]) -> Result:
    """What `read` gives for the store in `folder`. It runs again if a writer replaced the store under it."""
    while True:
        identity = _identity(folder / MANIFEST)
        try:
            return read(read_manifest(folder), lambda name: pa.OSFile(str(folder / name)))
        except DamagedStoreError:
            if _identity(folder / MANIFEST) == identity:
                raise


def read_manifest(folder: Path) -> Manifest:
    """The checked manifest of the store in `folder`, without a look at its other files."""
    try:
        names = os.listdir(folder)
        data = (folder / MANIFEST).read_bytes() if (folder / MANIFEST).exists() else None
    except FileNotFoundError:
        raise StoreError(f"there is no store at {folder}; `gramsim build` makes one") from None
    except NotADirectoryError:
        raise StoreError(f"{folder} is a file, not a gramsim store; `gramsim build` makes a store from it") from None
    except OSError as error:
        raise StoreError(f"cannot read the store {folder}: {error.strerror}") from error
    return manifest_in(str(folder), names, data)


def manifest_in(store: str, names: list[str], data: bytes | None) -> Manifest:
    """The manifest of a folder that holds the files `names`, given the bytes of its manifest.json if it has one."""
    if not any(map(is_store_file, names)) and not is_manifest(data or b""):
        raise StoreError(f"{store} is not a gramsim store; `gramsim build` makes one")
    if data is None:
        raise damaged(store, f"{MANIFEST} is missing")
    return unseal(data, store)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns
