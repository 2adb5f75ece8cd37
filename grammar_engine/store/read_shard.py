"""Reads one shard's graph. A store that was built on one machine has a single shard."""

from functools import partial

from ..graph.compressed import CompressedGraph
from .files import ShardFiles
from .grammar_tables import read_structure
from .id_tables import StoredIds, read_edge_ids
from .manifest import Manifest
from .property_tables import StoredProperties


def is_sharded(manifest: Manifest) -> bool:
    """Whether the store's nodes have numbers in the whole graph apart from those in a shard."""
    return "owns" in manifest["shards"][0]


def read_graph(files: ShardFiles, manifest: Manifest) -> CompressedGraph:
    """The graph of one shard. The files are closed if it cannot be read."""
    try:
        label_sets, edge_types, grammar, runs = read_structure(files)
    except BaseException:
        files.close()
        raise
    ids = StoredIds(files)
    properties = StoredProperties(files, "node", ids), StoredProperties(files, "edge", None)
    edge_ids = partial(read_edge_ids, files) if files.has("edge_ids") else None
    return CompressedGraph(label_sets, edge_types, grammar, runs, ids.read, *properties, manifest["metadata"], edge_ids)
