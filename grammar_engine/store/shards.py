"""Reads the shards of a store that was built in pieces, and joins pieces into one graph."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..base import progress
from ..base.arrays import MAX_COUNT, AnyInts, Ints, Longs, as_ints, offsets_of
from ..base.bitset import Bitset
from ..base.buffers import arrow_of, numpy_of
from ..base.errors import StoreError
from ..base.memory import memory_allowance
from ..compression.compress import compress
from ..graph.compressed import CompressedGraph
from ..graph.plain import Graph, Ids
from ..graph.properties import Property
from .files import Opener, ShardFiles, numbers_of
from .manifest import Manifest, damaged
from .read_shard import is_sharded, read_graph

BYTES_TO_JOIN = 100
"""The memory that joining pieces and compressing them takes, for each node and each edge."""


class Piece(NamedTuple):
    """Some nodes and some edges of a sharded graph. An edge's ends may be nodes of other pieces."""

    nodes: Longs  # by their numbers in the whole graph, as are `source` and `target`
    label_sets: tuple[tuple[str, ...], ...]
    node_label_set: Ints
    ids: Ids
    node_properties: Mapping[str, Property]  # their owners are positions in `nodes`
    edge_types: tuple[str, ...]
    edge_type: Ints
    source: Longs
    target: Longs
    edge_properties: Mapping[str, Property]


class Shard:
    """A grammar over part of the edges. It has the nodes that it owns, and a copy of each other end of its edges."""

    def __init__(self, files: ShardFiles, manifest: Manifest) -> None:
        self.graph, self.node_map = read_graph(files, manifest), read_node_map(files, manifest)
        first, end = files.entry.get("owns", (0, manifest["nodes"]))
        self.owned = Bitset.of_mask((first <= self.node_map) & (self.node_map < end))

    def piece(self, nodes: Ints, edges: Ints) -> Piece:
        """These nodes and edges of the shard, which both ascend, with all that belongs to them."""
        graph = self.graph
        source, target = graph.runs.ends_of(edges)
        return Piece(
            nodes=self.node_map[nodes],
            label_sets=graph.label_sets,
            node_label_set=graph.label_sets_of(nodes),
            ids=graph.ids.take(nodes),
            node_properties=_properties_of(graph.node_properties, nodes, graph.node_count),
            edge_types=graph.edge_types,
            edge_type=graph.runs.types_of(edges),
            source=self.node_map[source],
            target=self.node_map[target],
            edge_properties=_properties_of(graph.edge_properties, edges, graph.edge_count),
        )


def join_shards(store: str, manifest: Manifest, opener: Opener) -> CompressedGraph:
    """The whole graph of a sharded store under one grammar."""
    nodes, edges = manifest["nodes"], manifest["edges"]
    if max(nodes, edges) > MAX_COUNT or BYTES_TO_JOIN * (nodes + edges) > 3 * memory_allowance():
        raise StoreError(
            f"the store {store}, with {nodes:,} nodes and {edges:,} edges, does not fit in this machine's memory; "
            "open it on Spark, with --spark or spark="
        )
    pieces = []
    with progress.task("Reading the shards", len(manifest["shards"])) as advance:
        for entry in manifest["shards"]:
            with closing(ShardFiles(store, entry, opener)) as files:
                shard = Shard(files, manifest)
                pieces.append(shard.piece(shard.owned.indices(), np.arange(entry["edges"], dtype=np.int32)))
            advance(1)
    if len({piece.ids.values.type for piece in pieces}) > 1:
        raise damaged(store, "its shards have different types of id")
    graph = join_pieces(pieces, manifest["metadata"])
    pieces.clear()
    return compress(graph)


def join_pieces(pieces: Sequence[Piece], metadata: Mapping[str, Any]) -> Graph:
    """One graph of all the pieces. Each end of an edge must be a node of exactly one of them."""
    nodes = np.concatenate([piece.nodes for piece in pieces])
    order = as_ints(np.argsort(nodes))
    ascending = nodes[order]

    def numbered(ends: list[Longs]) -> Ints:
        dense = not len(nodes) or ascending[-1] == len(nodes) - 1
        return np.concatenate([order[part if dense else np.searchsorted(ascending, part)] for part in ends])

    label_sets, node_label_set = _united([(piece.label_sets, piece.node_label_set) for piece in pieces])
    edge_types, edge_type = _united([(piece.edge_types, piece.edge_type) for piece in pieces])
    spaces, space = _united([(piece.ids.spaces, piece.ids.space) for piece in pieces], keep_unused=True)
    return Graph(
        label_sets=label_sets,
        node_label_set=node_label_set,
        ids=Ids(pa.concat_arrays([piece.ids.values for piece in pieces]), spaces, space),
        edge_types=edge_types,
        edge_type=edge_type,
        source=numbered([piece.source for piece in pieces]),
        target=numbered([piece.target for piece in pieces]),
        node_properties=_stacked([(piece.node_properties, len(piece.nodes)) for piece in pieces]),
        edge_properties=_stacked([(piece.edge_properties, len(piece.source)) for piece in pieces]),
        metadata=metadata,
    )


def compress_tracked(graph: Graph) -> tuple[CompressedGraph, Longs]:
    """`graph` in grammar form, and the number that each of its nodes had before."""
    positions = Ids(arrow_of(np.arange(graph.node_count, dtype=np.int64)), ("",), np.zeros(graph.node_count, np.int32))
    compressed = compress(replace(graph, ids=positions))
    originals = numpy_of(compressed.ids.values, np.int64)
    ids = graph.ids.take(originals)
    return replace(compressed, read_ids=lambda: ids), originals


def read_node_map(files: ShardFiles, manifest: Manifest) -> Longs:
    """The number in the whole graph of each node of a shard."""
    if not is_sharded(manifest):
        return np.arange(manifest["nodes"], dtype=np.int64)
    rows = files.read(files.file_of("node_map"), {"global_node": pa.int64()})
    with files.decoding("the node map"):
        node_map: Longs = numbers_of(rows[0], np.int64)
        ascending, (first, end) = np.sort(node_map), files.entry["owns"]
        if len(node_map) != files.entry["nodes"] or np.any(ascending[1:] == ascending[:-1]):
            raise ValueError("it does not have one number for each node")
        if len(node_map) and (ascending[0] < 0 or int(ascending[-1]) >= manifest["nodes"]):
            raise ValueError("it leaves the graph")
        if np.count_nonzero((first <= node_map) & (node_map < end)) != end - first:
            raise ValueError("it lacks a node that the shard owns")
    return node_map


def _properties_of(properties: Mapping[str, Property], kept: Ints, count: int) -> dict[str, Property]:
    if not properties or not len(kept):
        return {}
    numbers = np.full(count, -1, np.int32)
    numbers[kept] = np.arange(len(kept), dtype=np.int32)
    return {key: found for key in properties if (found := properties[key].renumbered(numbers)).parts}


def _united(coded: Sequence[tuple[Sequence[Any], AnyInts]], keep_unused: bool = False) -> tuple[tuple[Any, ...], Ints]:
    """One sorted list of the names, and each piece's codes as positions in it."""
    counted = (zip(names, np.bincount(codes, minlength=len(names)), strict=True) for names, codes in coded)
    used = sorted({name for pairs in counted for name, count in pairs if count or keep_unused})
    position = {name: number for number, name in enumerate(used)}
    recoded = [as_ints([position.get(name, -1) for name in names])[codes] for names, codes in coded]
    return tuple(used), np.concatenate(recoded)


def _stacked(pieces: Sequence[tuple[Mapping[str, Property], int]]) -> dict[str, Property]:
    by_key: dict[str, list[tuple[str, AnyInts, pa.Array]]] = defaultdict(list)
    for (properties, _), start in zip(pieces, offsets_of(np.array([count for _, count in pieces])), strict=False):
        for key, found in properties.items():
            by_key[key] += [(part.kind, part.owners + start, part.values) for part in found.parts]
    return {key: Property.of(by_key[key]) for key in sorted(by_key)}
