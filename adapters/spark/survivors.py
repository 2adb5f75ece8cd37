"""Brings to the driver the part of a sharded graph that a query can touch, for one machine to search."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import MAX_COUNT, Ints, Longs, as_ints, spread
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.errors import ResultTooLargeError
from ...grammar_engine.base.memory import memory_allowance
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.pattern import Edge
from ...grammar_engine.store.shards import BYTES_TO_JOIN, Piece, compress_tracked, join_pieces
from ...loaders.rdf.model import RDF_TYPE
from .cluster import Answer, Cluster, Traffic
from .executor import OpenShard, Question
from .node_sets import Packed, pack, unpack
from .rounds import Simulation

_MOST_RESULT_BYTES = "spark.driver.maxResultSize"


class Subgraph(NamedTuple):
    graph: CompressedGraph
    numbers: Longs  # of each of its nodes in the whole graph
    is_whole: bool = False


class _Wanted(NamedTuple):
    """The edges that one pattern edge could bind between two sets."""

    question: Question
    edge: int
    sources: Packed
    targets: Packed


def surviving_subgraph(cluster: Cluster, simulations: Sequence[Simulation], traffic: Traffic) -> Subgraph:
    """The nodes and edges that these dual simulations kept, which hold every match of each of their patterns."""
    zones, wanted = [Bitset.empty(cluster.node_count)], []
    for simulation in simulations:
        zones += simulation.sets
        for number, link in enumerate(simulation.shape.links if all(simulation.sets) else ()):
            sources, targets = simulation.sets[link.source], simulation.sets[link.target]
            if link.hops:
                ahead = simulation.within_reach(number, sources, False, link.hops[1])
                sources = targets = ahead & simulation.within_reach(number, targets, True, link.hops[1])
                zones.append(sources)
            wanted.append(_Wanted(simulation.question, number, pack(sources), pack(targets)))
    nodes = reduce(or_, zones)
    typed = pack(nodes) if cluster.manifest["metadata"].get("model") == "rdf" else b""
    if typed:  # labels stand for rdf:type edges, so the two must agree
        classes = cluster.round(partial(_classes_of, typed), [typed], traffic).sets[0]
        nodes |= unpack(classes, nodes.size)
    work = partial(_surviving_piece, pack(nodes), typed, wanted)
    sent = len(pack(nodes)) + len(typed) + sum(len(one.sources) + len(one.targets) for one in wanted)
    traffic.bytes_moved += 2 * cluster.shard_count * sent
    advice = "add labels or conditions, or use match with dual semantics, which needs no search"
    return _fetch(cluster, work, traffic, "the subgraph that survives simulation", advice)


def whole_graph(cluster: Cluster, traffic: Traffic) -> Subgraph:
    """Every node and edge, for a query that shards cannot narrow down."""
    what = "this query cannot be answered shard by shard, and the whole graph"
    advice = "use plain patterns with conditions on single nodes"
    return _fetch(cluster, _whole_piece, traffic, what, advice)._replace(is_whole=True)


def _fetch(cluster: Cluster, work: Callable[[OpenShard], Piece], traffic: Traffic, what: str, advice: str) -> Subgraph:
    nodes, edges, size = np.sum(cluster.collect(lambda shard: _measure(work(shard))), axis=0).tolist()
    needed, allowed = 2 * size + BYTES_TO_JOIN * (nodes + edges), 3 * memory_allowance()
    too_large = f"{what} has {nodes:,} nodes and {edges:,} edges, which is too large for the driver"
    if needed > allowed or max(nodes, edges) > MAX_COUNT:
        raise ResultTooLargeError(
            f"{too_large}: it needs {needed >> 20:,} MiB and may take {allowed >> 20:,}; {advice}"
        )
    if 0 < _bytes_in(cluster.spark.sparkContext.getConf().get(_MOST_RESULT_BYTES, "1g")) < size:
        raise ResultTooLargeError(f"{too_large}: its {size:,} bytes pass {_MOST_RESULT_BYTES}; raise that, or {advice}")
    pieces = cluster.collect(work)
    traffic.rounds, traffic.bytes_moved = traffic.rounds + 2, traffic.bytes_moved + size
    graph, originals = compress_tracked(join_pieces(pieces, cluster.manifest["metadata"]))
    return Subgraph(graph, np.concatenate([piece.nodes for piece in pieces])[originals])


def _measure(piece: Piece) -> tuple[int, int, int]:
    buffers: list[pickle.PickleBuffer] = []
    size = len(pickle.dumps(piece, 5, buffer_callback=buffers.append))
    return len(piece.nodes), len(piece.source), size + sum(memoryview(buffer).nbytes for buffer in buffers)


def _bytes_in(setting: str) -> int:
    """A size as Spark's settings spell it, such as 512m."""
    text = setting.strip().lower().removesuffix("b")
    return int(text.rstrip("kmgtp")) << 10 * ("kmgtp".find(text[-1]) + 1)


def _whole_piece(shard: OpenShard) -> Piece:
    return shard.piece(shard.owned.indices(), np.arange(shard.graph.edge_count, dtype=np.int32))


def _surviving_piece(nodes: Packed, typed: Packed, wanted: Sequence[_Wanted], shard: OpenShard) -> Piece:
    graph, found = shard.graph, [_type_edges(shard, typed)]
    for question, number, sources, targets in wanted:
        edge = shard.pattern(question).edges[number]
        assert isinstance(edge, Edge)
        ends = shard.local(sources), shard.local(targets)
        forward = range(len(graph.edge_types)) if edge.types is None else edge.types
        either = [*forward, *edge.inverse_types]
        edges = _edges_between(graph, forward if edge.directed else either, *ends)
        edges = np.append(edges, _edges_between(graph, edge.inverse_types if edge.directed else either, *ends[::-1]))
        found.append(edges if edge.allowed is None else edges[edge.allowed.contains(edges)])
    kept = Bitset.of(np.concatenate(found), graph.edge_count)
    return shard.piece((shard.local(nodes) & shard.owned).indices(), kept.indices())


def _classes_of(nodes: Packed, shard: OpenShard) -> Answer:
    _, classes = shard.graph.runs.ends_of(_type_edges(shard, nodes))
    return Answer([shard.packed(Bitset.of(classes, shard.graph.node_count))])


def _type_edges(shard: OpenShard, nodes: Packed) -> Ints:
    graph = shard.graph
    types = [graph.type_numbers[RDF_TYPE]] if nodes and RDF_TYPE in graph.type_numbers else []
    return _edges_between(graph, types, shard.local(nodes), graph.all_nodes)


def _edges_between(graph: CompressedGraph, types: Sequence[int], sources: Bitset, targets: Bitset) -> Ints:
    offsets, numbers = graph.runs.type_offsets, as_ints(types)
    edges = as_ints(spread(offsets[numbers], offsets[numbers + 1] - offsets[numbers]))
    source, target = graph.runs.ends_of(edges)
    return edges[sources.contains(source) & targets.contains(target)]
