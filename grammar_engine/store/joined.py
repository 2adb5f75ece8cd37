"""Opens a sharded store as one graph. A large one is joined once, and kept among its indexes as a store of its own."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..base.array_cache import IN_MEMORY
from ..base.errors import StoreError
from ..graph.compressed import CompressedGraph
from .files import Opener, ShardFiles
from .index_folder import IndexFolder, cache_for
from .manifest import Manifest
from .user_cache import CheckedFiles

Opened = tuple[CompressedGraph, Callable[[], None]]
"""A graph, and what releases its files."""


def open_joined(store: Path, manifest: Manifest, opener: Opener, open_whole: Callable[[Path], Opened]) -> Opened:
    """The whole graph of the sharded store. `open_whole` opens a store that has one shard."""
    folder = IndexFolder(store, manifest)
    if cache_for(folder, manifest["nodes"] + manifest["edges"]) is IN_MEMORY:
        return _join(store, manifest, opener), _nothing

    checked = CheckedFiles(store.resolve())
    for entry in manifest["shards"]:
        ShardFiles(str(store), entry, opener, checked).close()
    checked.save()

    def find() -> Opened | None:
        for path in folder.paths("joined"):
            with suppress(StoreError):
                graph, close = open_whole(path)
                if graph.metadata == {"joined": folder.key}:
                    return replace(graph, metadata=manifest["metadata"]), close
        return None

    if found := find():
        return found
    from .write import write_store

    graph = None
    for path in folder.paths("joined"):
        with suppress(OSError), folder.claim(path):
            if found := find():
                return found
            graph = graph or _join(store, manifest, opener)
            shutil.rmtree(path, ignore_errors=True)
            with suppress(StoreError):
                write_store(replace(graph, metadata={"joined": folder.key}), path)
            if found := find():
                return found
    return graph or _join(store, manifest, opener), _nothing


def _join(store: Path, manifest: Manifest, opener: Opener) -> CompressedGraph:
    from .shards import join_shards

    return join_shards(str(store), manifest, opener)


def _nothing() -> None:
    pass
