"""Writes a compressed graph as a store."""

import hashlib
import os
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..base import progress
from ..base.array_cache import IN_MEMORY
from ..base.arrays import Longs
from ..base.buffers import arrow_of
from ..graph.compressed import CompressedGraph
from .encoding import Encoded, encode_columns
from .grammar_tables import encode_structure
from .id_tables import IdColumns, encode_edge_ids, encode_ids, id_type_of
from .index_folder import IndexFolder, cache_for
from .manifest import FileEntry, ShardEntry, make_manifest
from .property_tables import encode_properties
from .staging import check_target, staged
from .stored_runs import index_on

__all__ = ["check_target", "write_shard", "write_store"]

Put = Callable[[str, pa.Buffer], None]
"""Writes one file of the store under this name."""


def write_store(graph: CompressedGraph, path: str | os.PathLike[str]) -> None:
    """Make `path` a store of `graph`. Whatever goes wrong, it is left as it was or is the new store, whole."""
    with staged(path) as stage, progress.task("Writing the store"):
        shard = _write_files(graph, _encode(graph), stage.put)
        manifest = make_manifest([shard], graph.node_count, graph.metadata)
        stage.commit(manifest)
    folder, runs = IndexFolder(Path(path), manifest), graph.runs
    del graph  # unless the caller holds them, the ids and values go before the index is made
    folder.remove_stale()
    if (cache := cache_for(folder, len(runs))) is not IN_MEMORY:
        pa.default_memory_pool().release_unused()
        with progress.task("Indexing the edges"):  # nearly every query needs this index, and the runs are at hand
            index_on(cache, lambda: runs)


def write_shard(graph: CompressedGraph, number: int, node_map: Longs, owns: tuple[int, int], put: Put) -> ShardEntry:
    """Write one of several shards, and give its entry for the manifest.

    `node_map` has each node's number in the whole graph. The shard owns the numbers from `owns[0]` up to `owns[1]`.
    """
    columns = {"node": arrow_of(np.arange(graph.node_count, dtype=np.int32)), "global_node": arrow_of(node_map)}
    files = chain(_encode(graph), [encode_columns("node_map", columns)])
    return {"owns": list(owns)} | _write_files(graph, files, put, f"shard{number}-")


def _encode(graph: CompressedGraph) -> Iterator[Encoded]:
    yield from encode_structure(graph)
    ids = IdColumns.of(graph.ids)
    yield from encode_ids(graph.ids, ids)
    if graph.edge_ids is not None:
        yield encode_edge_ids(graph.edge_ids)
    yield from encode_properties("node", graph.node_properties, ids)
    yield from encode_properties("edge", graph.edge_properties, None)


def _write_files(graph: CompressedGraph, files: Iterator[Encoded], put: Put, prefix: str = "") -> ShardEntry:
    return {
        "nodes": graph.node_count,
        "edges": graph.edge_count,
        "rules": graph.grammar.rule_count,
        "runs": len(graph.runs),
        "id_type": id_type_of(graph.ids),
        "files": [_write_file(file, put, prefix) for file in files],
    }


def _write_file(file: Encoded, put: Put, prefix: str) -> FileEntry:
    """A file is named for its content, so that a new store's files can stand beside the old one's."""
    digest = hashlib.sha256(file.data).hexdigest()
    name = f"{prefix}{file.table}-{digest[:16]}.parquet"
    put(name, file.data)
    pa.default_memory_pool().release_unused()  # or the scratch space of each table adds to the build's peak
    entry = {"table": file.table, "name": name, "bytes": file.data.size, "sha256": digest}
    return entry if file.keys is None else entry | {"keys": file.keys}
