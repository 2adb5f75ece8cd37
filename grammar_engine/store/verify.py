"""Reads all of a store and checks what opening it leaves out."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..base import progress
from ..base.arrays import sorted_set
from ..graph.compressed import CompressedGraph
from .files import Opener, ShardFiles
from .grammar_tables import blocks_of
from .manifest import Manifest
from .open import read_consistently
from .read_shard import is_sharded, read_graph
from .shards import read_node_map
from .stored_properties import StoredProperties


def verify_store(path: str | os.PathLike[str]) -> Manifest:
    """The manifest of the store at `path`, if all of the store is right. Shards are checked one at a time."""

    def verify(manifest: Manifest, opener: Opener) -> Manifest:
        with progress.task("Verifying the store", len(manifest["shards"])) as advance:
            for entry in manifest["shards"]:
                with closing(ShardFiles(str(path), entry, opener)) as files:
                    _verify_shard(files, manifest)
                advance(1)
        return manifest

    return read_consistently(Path(path), verify)


def _verify_shard(files: ShardFiles, manifest: Manifest) -> None:
    graph = read_graph(files, manifest)
    with files.decoding("the grammar"):
        _check_repeated_columns(files, graph)
        for edge_type in np.unique(graph.grammar.rule_edges[:, 2]).tolist():
            graph.start_edges(edge_type)
    with files.decoding("the ids"):
        pairs = pa.table({"space": graph.ids.space, "id": graph.ids.values})
        if len(pairs.group_by(["space", "id"]).aggregate([])) != graph.node_count:
            raise ValueError("two nodes have the same id")
        if graph.edge_ids is not None and len(sorted_set(graph.edge_ids)) != graph.edge_count:
            raise ValueError("two edges have the same id")
    for properties in (graph.node_properties, graph.edge_properties):
        assert isinstance(properties, StoredProperties)
        with files.decoding("the properties"):
            properties.check_all()
    if is_sharded(manifest):
        read_node_map(files, manifest)


def _check_repeated_columns(files: ShardFiles, graph: CompressedGraph) -> None:
    """These columns follow from others, so only other programs read them."""
    blocks, offsets = blocks_of(graph.runs, 0, len(graph.runs)), graph.grammar.label_offsets
    symbols, terminals = np.arange(len(graph.grammar.start_counts)), len(graph.label_sets)
    expected = {
        ("labels", "symbol"): symbols[:terminals],
        ("labels", "first_node"): offsets[:-1],
        ("labels", "nodes"): np.diff(offsets),
        ("types", "type"): np.arange(len(graph.edge_types)),
        ("rules", "symbol"): symbols[terminals:],
        ("start_rule", "symbol"): symbols,
        ("runs", "type"): blocks >> 2,
        ("runs", "shape"): blocks & 3,
        ("id_spaces", "space"): np.arange(len(graph.ids.spaces)),
    }
    if files.has("edge_ids"):
        expected["edge_ids", "edge"] = np.arange(graph.edge_count)
    for (table, column), values in expected.items():
        if not np.array_equal(files.read_ints(table, column)[0], values):
            raise ValueError(f"the column {column} of {table} does not fit the other tables")
