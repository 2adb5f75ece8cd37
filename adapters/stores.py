"""Builds, opens and checks stores: the functions at the top of the package."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Literal, overload

from ..grammar_engine.base.errors import UsageError
from ..loaders.base.addresses import is_neo4j
from .base.locations import StorePath, store_path

if TYPE_CHECKING:
    from .reports.readings import DryRun
    from .snapshot import Snapshot
    from .spark.snapshot import SparkSnapshot


@overload
def build(source: Any, store: StorePath, *, dry_run: Literal[True], **options: Any) -> DryRun: ...
@overload
def build(source: Any, store: StorePath, *, compress: bool = True, spark: None = None, **options: Any) -> Snapshot: ...
@overload
def build(source: Any, store: StorePath, *, spark: Any, shards: int | None = None, **options: Any) -> SparkSnapshot: ...
def build(
    source: Any,
    store: StorePath,
    *,
    compress: bool = True,
    spark: Any = None,
    shards: int | None = None,
    dry_run: bool = False,
    **options: Any,
) -> Snapshot | SparkSnapshot | DryRun:
    """A snapshot of `source`, written to the folder `store`. An earlier store there is replaced atomically.

    `source` is a path, a list of paths, a Neo4j URI or driver, an rdflib graph or dataset, a NetworkX graph or a
    table of edges; or None where the options `nodes` and `relationships` name all the input. `options` are the
    flags of `gramsim build`, with underscores. With a SparkSession, the executors build `shards` grammars.
    With `dry_run`, nothing is written, and the result says how each file was read.
    """
    from ..loaders.base.options import options_of

    load_options = options_of(options)
    if dry_run:
        if spark is not None or shards is not None:
            raise UsageError("--dry-run reads on this machine, so it does not apply to a build on Spark")
        from .reports import readings

        return readings.dry_run(source, load_options)
    if spark is not None:
        if not compress:
            raise UsageError("--no-compress does not apply to a build on Spark")
        from .spark.build import build_on_spark

        build_on_spark(spark, source, os.fspath(store), shards, load_options)
        return _open_on_spark(store, spark)
    if shards is not None:
        raise UsageError("--shards applies only to a build on Spark; add --spark")

    from ..grammar_engine.store.save import save
    from ..grammar_engine.store.write import check_target
    from ..loaders.load import load
    from .updating.losses import checked_rebuild

    path = store_path(store)
    check_target(path)
    save(checked_rebuild(load(source, load_options), path), path, compress)
    snapshot = open(store)
    if is_neo4j(source) and not isinstance(source, str):
        snapshot._driver = source
    return snapshot


@overload
def open(store: StorePath, *, spark: None = None) -> Snapshot: ...
@overload
def open(store: StorePath, *, spark: Any) -> SparkSnapshot: ...
def open(store: StorePath, *, spark: Any = None) -> Snapshot | SparkSnapshot:
    """The snapshot in a store. With a SparkSession, its shards stay on the executors."""
    if spark is not None:
        return _open_on_spark(store, spark)
    from .snapshot import Snapshot

    return Snapshot(store)


def verify(store: StorePath) -> None:
    """Read all of a store. Raises DamagedStoreError, naming the file, if any of it is missing, cut or altered."""
    from ..grammar_engine.store.verify import verify_store

    verify_store(store_path(store))


def _open_on_spark(store: StorePath, spark: Any) -> SparkSnapshot:
    from .spark.snapshot import SparkSnapshot

    return SparkSnapshot(spark, os.fspath(store))
