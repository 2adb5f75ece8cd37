"""Builds a sharded store on Spark. The driver sees only counts and the entries of the manifest."""

import json
import os
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from ...grammar_engine.base import progress
from ...grammar_engine.base.arrays import MAX_COUNT, offsets_of
from ...grammar_engine.base.errors import UsageError, warn
from ...grammar_engine.store.manifest import Manifest, ShardEntry, make_manifest
from ...loaders.base.options import LoadOptions
from .assemble import Plan, build_shard
from .failures import in_task, on_driver
from .folder import Location, replacing
from .partition import by_shard, routed, with_shards
from .rows import EDGE, NODE, Layout, rows_of, survey
from .session import require_classic
from .sources import inputs_of

ROWS_PER_SHARD = 5_000_000


def build_on_spark(
    spark: SparkSession, source: Any, path: str | os.PathLike[str], shards: int | None, options: LoadOptions
) -> Manifest:
    """Write `source` as a store of at most `shards` grammars, and give its manifest.

    `source` is a DataFrame or several, or Parquet tables or N-Triples files by path or URI. By default there is a
    shard for each core, and more where a shard would pass five million nodes and edges.
    """
    require_classic(spark)
    if shards is not None and (type(shards) is not int or shards < 1):
        raise UsageError("--shards is a whole number from 1 up")
    if options.infer:
        raise UsageError("--infer does not apply on Spark, where no shard sees the whole graph; build without Spark")
    with replacing(Location.of(path)) as (folder, commit), on_driver(), ExitStack() as stack:

        def kept(frame: DataFrame) -> DataFrame:
            stack.callback(frame.unpersist)
            return frame.persist(StorageLevel.DISK_ONLY)

        with progress.task("Reading on Spark"):
            inputs, metadata = inputs_of(spark, source, options)
            is_rdf, layout = metadata.get("model") == "rdf", survey(inputs)
            rows = kept(rows_of(inputs, layout))
            shards = shards or max(spark.sparkContext.defaultParallelism, -(-rows.count() // ROWS_PER_SHARD))
        with progress.task("Partitioning on Spark"):
            nodes, edges = _sides(rows, layout, is_rdf)
            nodes = kept(with_shards(nodes, edges, shards, kept))
            counts = dict(nodes.groupBy("shard").count().rdd.map(tuple).collect())
            sizes = np.array([counts.get(shard, 0) for shard in range(shards)])
            if sizes.max() > MAX_COUNT:
                raise UsageError(f"a shard would have {sizes.max():,} nodes; give more --shards")
        with progress.task(f"Compressing {shards} shards on Spark"):
            plan = Plan(layout, offsets_of(sizes), folder, is_rdf, options.skip_bad_lines)
            entries = _build_shards(plan, nodes, routed(edges, nodes), shards)
        manifest = make_manifest(entries, int(sizes.sum()), metadata | {"source": {"kind": "spark"}})
        commit(manifest)
    return manifest


def _sides(rows: DataFrame, layout: Layout, is_rdf: bool) -> tuple[DataFrame, DataFrame]:
    """The nodes, each once, and the edges."""
    nodes = rows.where(F.col("type").isNull()).select("space", "id", "labels", *layout.columns_of(NODE))
    ends = ("space", "id", "target_space", "target")
    edges = rows.where(F.col("type").isNotNull()).select(*ends, "type", *layout.columns_of(EDGE))
    if is_rdf:  # each part of the input names the terms that it uses, with the classes that it knows of
        space = F.when(F.col("space").startswith("@"), F.lower("space")).otherwise(F.col("space"))
        labels = F.array_sort(F.array_distinct(F.flatten(F.collect_set("labels"))))
        nodes = nodes.groupBy(space.alias("space"), "id").agg(labels.alias("labels"))
    elif not layout.has_nodes:
        named = edges.select(*ends[:2]).union(edges.select(*ends[2:])).distinct()
        nodes = named.withColumn("labels", F.array().cast("array<string>"))
    return nodes, edges


def _build_shards(plan: Plan, nodes: DataFrame, edges: DataFrame, shards: int) -> list[ShardEntry]:
    def build(key: tuple[pa.Scalar, ...], own: pa.Table, leaving: pa.Table) -> pa.Table:
        with in_task():
            built = build_shard(plan, key[0].as_py(), own, leaving)
        return pa.table({"built": [json.dumps([key[0].as_py(), *built])]})

    # Both sides derive from the nodes, so Spark can tell their columns apart only under fresh aliases.
    nodes, edges = nodes.toDF(*nodes.columns), by_shard(edges, shards).toDF(*edges.columns)
    groups = nodes.groupBy("shard").cogroup(edges.groupBy("shard"))
    built = sorted(json.loads(row.built) for row in groups.applyInArrow(build, "built string").collect())
    if skipped := sum(count for _, _, count in built):
        warn(f"skipped edges to a missing node: {skipped:,}")
    if not built:
        return [build_shard(plan, 0, *(to_arrow_schema(frame.schema).empty_table() for frame in (nodes, edges)))[0]]
    return [entry for _, entry, _ in built]
