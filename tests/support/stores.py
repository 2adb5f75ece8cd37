"""Stores that a build does not make: sharded without Spark, and altered with their checksums made right again."""

import hashlib
import json
import random
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gramsim.grammar_engine.base.arrays import as_ints, offsets_of
from gramsim.grammar_engine.store.manifest import MANIFEST, file_entries, make_manifest, seal
from gramsim.grammar_engine.store.shards import compress_tracked
from gramsim.grammar_engine.store.staging import staged
from gramsim.grammar_engine.store.write import write_shard


def write_sharded(graph, path, shards, seed=0):
    """Deal the nodes out at random, each with the edges that leave it."""
    rng = random.Random(seed)
    home = np.array([rng.randrange(shards) for _ in range(graph.node_count)], np.int64)
    numbers, bounds = np.argsort(np.argsort(home, kind="stable")), offsets_of(np.bincount(home, minlength=shards))
    entries = []
    with staged(path) as stage:
        for shard in range(shards):
            edges = np.flatnonzero(home[graph.source] == shard)
            nodes = np.union1d(np.flatnonzero(home == shard), graph.target[edges])
            node_at, edge_at = np.searchsorted(nodes, range(graph.node_count)), np.full(graph.edge_count, -1)
            edge_at[edges] = range(len(edges))
            owned_at = np.where(home == shard, node_at, -1)
            part = replace(
                graph,
                node_label_set=graph.node_label_set[nodes],
                ids=graph.ids.take(nodes),
                edge_type=graph.edge_type[edges],
                source=as_ints(node_at[graph.source[edges]]),
                target=as_ints(node_at[graph.target[edges]]),
                node_properties={key: found.renumbered(owned_at) for key, found in graph.node_properties.items()},
                edge_properties={key: found.renumbered(edge_at) for key, found in graph.edge_properties.items()},
            )
            part, originals = compress_tracked(part)
            owns = bounds[shard : shard + 2].tolist()
            entries.append(write_shard(part, shard, numbers[nodes[originals]], owns, stage.put))
        stage.commit(make_manifest(entries, graph.node_count, graph.metadata))


def reseal(store, change=None):
    """Make every checksum fit the files as they now are, after `change` has altered the manifest."""
    manifest = json.loads((store / MANIFEST).read_bytes())
    for entry in file_entries(manifest):
        data = (store / entry["name"]).read_bytes()
        entry.update(bytes=len(data), sha256=hashlib.sha256(data).hexdigest())
    if change:
        change(manifest)
    (store / MANIFEST).write_bytes(seal(manifest))


def rewrite(file, change):
    """Pass a file's columns, as lists, through `change`. Row groups keep their sizes as far as they can."""
    with pq.ParquetFile(file) as parquet:
        rows = parquet.read()
        sizes = [parquet.metadata.row_group(i).num_rows for i in range(parquet.num_row_groups)]
    columns = rows.to_pydict()
    change(columns)
    rows = pa.table(columns, pa.schema([field.with_nullable(True) for field in rows.schema]))
    with pq.ParquetWriter(file, rows.schema, store_schema=False) as writer:
        for size in sizes[:-1]:
            writer.write_table(rows[:size])
            rows = rows[size:]
        writer.write_table(rows)
