"""Reads one shard's graph. A store that was built on one machine has a single shard."""

from functools import partial

from ..base.array_cache import IN_MEMORY
from ..graph.compressed import CompressedGraph
from .files import ShardFiles
from .grammar_tables import read_runs, read_structure
from .id_tables import StoredIds, read_edge_ids
from .index_folder import IndexFolder, cache_for
from .manifest import Manifest
from .stored_properties import PropertyReader, StoredProperties
from .stored_runs import StoredRuns


def is_sharded(manifest: Manifest) -> bool:
    """Whether the store's nodes have numbers in the whole graph apart from those in a shard."""
    return "owns" in manifest["shards"][0]


def read_graph(files: ShardFiles, manifest: Manifest, folder: IndexFolder | None = None) -> CompressedGraph:
    """The graph of one shard, which keeps its indexes in `folder`. The files are closed if it cannot be read."""
    counts = files.entry
    try:
        label_sets, edge_types, grammar, blocks = read_structure(files)
        read, cache = partial(read_runs, files, blocks), cache_for(folder, counts["runs"])
        runs = read() if cache is IN_MEMORY else StoredRuns(blocks, read, cache)
    except BaseException:
        files.close()
        raise
    ids, edge_ids = StoredIds(files, cache_for(folder, counts["nodes"])), cache_for(folder, counts["edges"])
    return CompressedGraph(
        label_sets=label_sets,
        edge_types=edge_types,
        grammar=grammar,
        runs=runs,
        read_ids=ids.read,
        node_properties=StoredProperties(PropertyReader(files, "node", ids), lambda: grammar.label_offsets, folder),
        edge_properties=StoredProperties(PropertyReader(files, "edge", None), lambda: runs.type_offsets, folder),
        metadata=manifest["metadata"],
        read_edge_ids=partial(read_edge_ids, files, edge_ids) if files.has("edge_ids") else None,
        read_index=(lambda: runs.index) if isinstance(runs, StoredRuns) else None,
        cache=cache_for(folder, counts["nodes"]).below("languages"),
    )
