"""Gives each node a shard and a number, and each edge the shard of its source. All of it is Spark's own work.

Every step depends on the data alone, so a partition that is computed again after a lost executor comes out the same.
"""

from collections.abc import Callable

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

Keep = Callable[[DataFrame], DataFrame]
"""Persists a frame that is read several times, until the build ends."""

_HUB_DEGREE = 32  # an edge at a node with more than this many says little about where its other end belongs
_RADIUS = 3


def with_shards(nodes: DataFrame, edges: DataFrame, shards: int, kept: Keep) -> DataFrame:
    """`nodes` with `shard`, and with `rank`, which counts the nodes of each shard from 0."""
    if shards == 1:
        placed = nodes.withColumn("shard", F.lit(0))
    else:
        hashed = _join(nodes.withColumn("node", _hash("space", "id")), _centres(edges, kept), "node", "left")
        shard = F.pmod(F.xxhash64(F.coalesce("centre", "node")), F.lit(shards)).cast("int")
        placed = hashed.withColumn("shard", shard).drop("node", "centre")
    rank = F.row_number().over(Window.partitionBy("shard").orderBy("space", "id")) - 1
    return by_shard(placed, shards).withColumn("rank", rank)


def routed(edges: DataFrame, nodes: DataFrame) -> DataFrame:
    """`edges` with the `shard` and `rank` of their source, and the shard, rank and labels of their target.

    An end that names no node has a null rank. An edge without a source goes to shard 0.
    """
    sources = nodes.select("space", "id", "shard", "rank")
    names = {"space": "target_space", "id": "target", "shard": "target_shard", "rank": "target_rank"}
    targets = nodes.select(*names, "labels").withColumnsRenamed(names)
    found = _join(_join(edges, sources, ["space", "id"], "left"), targets, ["target_space", "target"], "left")
    foreign = F.col("target_rank").isNull() | (F.col("target_shard") != F.col("shard"))
    unless_known = {name: F.when(foreign, F.col(name)) for name in ("target_space", "target", "labels")}
    unless_known |= {name: F.when(F.col("rank").isNull(), F.col(name)) for name in ("space", "id")}
    return found.withColumns(unless_known).fillna(0, "shard")


def by_shard(rows: DataFrame, shards: int) -> DataFrame:
    """`rows` in as many partitions as there are shards, with each shard whole in one of them."""
    return rows.repartition(shards, "shard")


def _centres(edges: DataFrame, kept: Keep) -> DataFrame:
    """A `centre` for each `node` that has an edge, both as hashes. Nodes with one centre share a shard.

    A node's centre is the least hash within a few edges that avoid hubs, which keeps small motifs whole. A node
    with no edge out of it, such as a literal, follows one of the nodes that point to it.
    """
    links = kept(edges.select(_hash("space", "id").alias("a"), _hash("target_space", "target").alias("b")))
    ends = links.select(F.col("a").alias("node"), F.lit(True).alias("out")).union(links.select("b", F.lit(False)))
    degrees = kept(ends.groupBy("node").agg(F.count("*").alias("degree"), F.max("out").alias("out")))
    sources = degrees.where("out")
    small = sources.where(F.col("degree") <= _HUB_DEGREE).select("node")
    near = _join(_join(links, small.toDF("a"), "a", "semi"), small.toDF("b"), "b", "semi").select("a", "b")
    near = kept(near.union(near.select("b", "a")).union(sources.select("node", "node")))
    centres = near.groupBy("a").agg(F.min("b")).toDF("node", "centre")
    for _ in range(_RADIUS - 1):
        reached = _join(near, centres.toDF("b", "centre"), "b")
        centres = reached.groupBy("a").agg(F.min("centre")).toDF("node", "centre")
    into_sinks = _join(links, degrees.where(~F.col("out")).select("node").toDF("b"), "b", "semi")
    followed = _join(into_sinks, centres.toDF("a", "centre"), "a").groupBy("b")
    return centres.union(followed.agg(F.min_by("centre", F.xxhash64("centre", "b"))))


def _join(left: DataFrame, right: DataFrame, on: str | list[str], how: str = "inner") -> DataFrame:
    """Left to itself, Spark would broadcast a side that is small on disk, which takes it through the driver."""
    return left.join(right.hint("merge"), on, how)


def _hash(space: str, name: str) -> Column:
    """Two nodes with one hash merely share a shard."""
    return F.xxhash64(space, name)
