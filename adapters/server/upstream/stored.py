"""The store on disk as the leader knows it, and the two jobs that replace it. Each gives the new store's time."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ....grammar_engine.base.errors import StoreError
from ....grammar_engine.changes.apply import apply_changes
from ....grammar_engine.graph.plain import Graph
from ....grammar_engine.store.open import open_store, read_manifest
from ....grammar_engine.store.save import save
from ....grammar_engine.store.staging import changing, check_target
from ....loaders.base.options import options_of
from ....loaders.neo4j.pull import identity_of_pull, pull, pull_again
from ..snapshot_manager import written_at
from .batch import Batch
from .link import Login


class Stored(NamedTuple):
    written_at: int
    source: Mapping[str, Any]
    size: int  # nodes and edges
    is_compressed: bool
    is_exact: bool  # it has Neo4j's ids and order of labels, and names what it left out; an old store may not


def read_stored(path: Path) -> Stored | None:
    """None if there is no store. Raises StoreError for one that is no copy of a Neo4j database."""
    while (stamp := written_at(path)) is not None:
        manifest = read_manifest(path)
        metadata = manifest["metadata"]
        source = metadata.get("source") or {}
        if source.get("kind") == "changed":
            raise StoreError(
                f"{path} was changed by update or write, so it is no longer a copy of a database; "
                "`gramsim refresh --force` reads its source again"
            )
        if source.get("kind") != "neo4j":
            raise StoreError(f"{path} was not pulled from Neo4j, so it cannot stand in front of one")
        if written_at(path) == stamp:
            size = sum(shard["nodes"] + shard["edges"] for shard in manifest["shards"])
            return Stored(stamp, source, size, metadata.get("compress", True), "label_order" in metadata)
    return None


def pull_into(
    path: Path, uri: str, login: Login, database: tuple[str, str], last: Stored | None, epoch: str | None
) -> int | None:
    """Pull the database of this name and id, or the part of it that the `last` store held."""
    read_stored(path)
    check_target(path)
    options = options_of({"username": login[0], "password": login[1]})
    if last is None:
        graph = pull(uri, replace(options, database=database[0]))
    else:
        # The leader has asked this very server, so there is no commit to wait for. Forcing a pull of another
        # database would skip the guard against replacing the store by an empty one.
        is_same = last.source["database_id"] == database[1]
        found = pull_again({"source": {**last.source, "bookmark": ""}}, options, uri, force=is_same)
        assert found is not None
        graph, uri = found, last.source["uri"]  # an override is not for keeps
        del found
    handed = [_with_source(graph, uri=uri, feed_epoch=epoch)]
    del graph  # so that compressing can free the plain edges
    with changing(path) if path.exists() else nullcontext():
        read_stored(path)
        save(handed.pop(), path, last is None or last.is_compressed)
        return written_at(path)


def compact(
    path: Path, stored: Stored, batch: Batch, epoch: str, counts: tuple[int, int] | None, user: str | None
) -> int | None:
    """Compress the store with a batch that ends at a whole state. `counts` are the database's then, if known."""
    with changing(path):
        if written_at(path) != stored.written_at:
            raise StoreError(f"{path} was replaced before a compaction")
        handed = [apply_changes(open_store(path).graph.expand(), batch.changes()).graph]
        if not {"labels", "types"} & stored.source["options"].keys():
            counts = handed[0].node_count, handed[0].edge_count
        state = dict(zip(("nodes", "relationships"), counts or (None, None), strict=True))
        source = identity_of_pull(user) | {"bookmark": batch.bookmark, "feed_epoch": epoch}
        save(_with_source(handed.pop(), **state, **source, changed_during_pull=False), path, stored.is_compressed)
        return written_at(path)


def _with_source(graph: Graph, **changes: Any) -> Graph:
    return replace(graph, metadata={**graph.metadata, "source": {**graph.metadata["source"], **changes}})
