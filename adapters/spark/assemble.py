"""Turns the rows of one shard into a grammar and writes it. This runs on an executor."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import Ints, Longs, as_ints
from ...grammar_engine.base.buffers import TEXT, offsets_in, strings_of
from ...grammar_engine.base.errors import SourceError
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.store.manifest import ShardEntry
from ...grammar_engine.store.shards import compress_tracked
from ...grammar_engine.store.write import write_shard
from .folder import Location
from .rows import EDGE, NODE, Layout


class Plan(NamedTuple):
    """What every task of a build knows."""

    layout: Layout
    first_nodes: Longs  # the number of each shard's first node in the whole graph, and then the count of all
    folder: Location
    is_rdf: bool
    skip_bad_lines: bool


def build_shard(plan: Plan, shard: int, nodes: pa.Table, edges: pa.Table) -> tuple[ShardEntry, int]:
    """The shard's entry for the manifest, and the count of edges that were skipped for naming no node."""
    nodes = nodes.sort_by("rank")
    _refuse_repeated_ids(nodes)
    whole = _without_dangling(edges, plan.skip_bad_lines)
    graph, numbers = _graph_of(plan, shard, nodes, whole)
    compressed, originals = compress_tracked(graph)
    first, end = plan.first_nodes[shard : shard + 2].tolist()
    return write_shard(compressed, shard, numbers[originals], (first, end), plan.folder.put), len(edges) - len(whole)


def _graph_of(plan: Plan, shard: int, nodes: pa.Table, edges: pa.Table) -> tuple[Graph, Longs]:
    """The shard's own nodes, then a copy of each other target; and the number of each in the whole graph."""
    first = plan.first_nodes[shard]
    targets = plan.first_nodes[_ints(edges["target_shard"])] + _ints(edges["target_rank"])
    foreign = np.flatnonzero((targets < first) | (targets >= first + len(nodes)))
    copied, rows, places = np.unique(targets[foreign], return_index=True, return_inverse=True)
    copies = edges.select(["target_space", "target", "labels"]).take(foreign[rows])
    targets -= first
    targets[foreign] = len(nodes) + places

    def of_all_nodes(own: str, copy: str, arrow_type: pa.DataType) -> pa.Array:
        return pa.concat_arrays([part.cast(arrow_type).combine_chunks() for part in (nodes[own], copies[copy])])

    spaces, space = _id_spaces(plan, of_all_nodes("space", "target_space", TEXT))
    ids = of_all_nodes("id", "target", pa.int64() if plan.layout.integer_ids else TEXT)
    edge_types, edge_type = _coded(edges["type"])
    sources, columns = _ints(edges["rank"]), plan.layout.columns_of(EDGE)
    order = np.lexsort((targets, sources))  # rows arrive in any order, and the same input should give the same store
    if plan.is_rdf and len(order):
        quads = [sources, edge_type, targets, *(_coded(edges[name].fill_null(""))[1] for name in columns)]
        order = order[group_rows([column[order] for column in quads])[1]]
    graph = Graph(
        *_label_sets(of_all_nodes("labels", "labels", pa.large_list(TEXT))),
        Ids(ids, spaces or ("",), space),
        edge_types,
        edge_type[order],
        sources[order],
        as_ints(targets[order]),
        _properties(nodes, plan.layout.columns_of(NODE)),
        _properties(edges.select(list(columns)).take(order), columns) if columns else {},
    )
    return graph, np.concatenate([first + np.arange(len(nodes)), copied])


def _id_spaces(plan: Plan, names: pa.Array) -> tuple[tuple[str, ...], Ints]:
    """Every shard lists all spaces, since `elementId` depends on how many there are."""
    spellings: dict[str, str] = {}
    for space in plan.layout.spaces:  # a language tag travels in lower case, and is kept as it was first spelled
        spellings.setdefault(space.lower() if plan.is_rdf and space.startswith("@") else space, space)
    return tuple(spellings.values()), _ints(pc.index_in(names, strings_of(list(spellings))))


def _refuse_repeated_ids(nodes: pa.Table) -> None:
    """Equal ids have equal hashes and neighbouring ranks."""
    later, earlier = nodes[1:], nodes[: max(len(nodes) - 1, 0)]
    repeats = later.filter(pc.and_(*(pc.equal(later[name], earlier[name]) for name in ("space", "id"))))
    if len(repeats):
        raise SourceError(f"two nodes have the {_described(repeats, 'space', 'id')}")


def _without_dangling(edges: pa.Table, skip: bool) -> pa.Table:
    for rank, space, name in (("rank", "space", "id"), ("target_rank", "target_space", "target")):
        if edges[rank].null_count and not skip:
            missing = _described(edges.filter(edges[rank].is_null()), space, name)
            raise SourceError(f"an edge names the {missing}, which no node has; --skip-bad-lines leaves such edges out")
        edges = edges.filter(edges[rank].is_valid()) if edges[rank].null_count else edges
    return edges


def _described(rows: pa.Table, space: str, name: str) -> str:
    return f"id {rows[name][0].as_py()!r}" + (f" in the ID space {found}" if (found := rows[space][0].as_py()) else "")


def _ints(column: pa.ChunkedArray) -> Ints:
    return as_ints(column.to_numpy())


def _coded(values: pa.Array | pa.ChunkedArray) -> tuple[tuple[Any, ...], Ints]:
    """The distinct values, sorted, and each row's position among them."""
    distinct = values.unique().sort()
    return tuple(distinct.to_pylist()), _ints(pc.index_in(values, distinct))


def _label_sets(labels: pa.Array) -> tuple[tuple[tuple[str, ...], ...], Ints]:
    """A node's sorted labels, as numbers seen as one string of bytes, can be coded like any string."""
    names, codes = _coded(labels.flatten())
    offsets = offsets_in(labels)
    buffers = [None, pa.py_buffer(4 * (offsets - offsets[0])), pa.py_buffer(codes)]
    packed, numbers = _coded(pa.Array.from_buffers(pa.large_binary(), len(labels), buffers))
    return tuple(tuple(sorted(names[code] for code in np.frombuffer(one, np.int32))) for one in packed), numbers


def _properties(rows: pa.Table, columns: Mapping[str, tuple[str, str]]) -> dict[str, Property]:
    pieces = defaultdict(list)
    for name, (key, kind) in columns.items():
        if rows[name].null_count < len(rows):
            pieces[key].append((kind, np.flatnonzero(rows[name].is_valid().to_numpy()), rows[name].drop_null()))
    return {key: Property.of(found) for key, found in pieces.items()}
