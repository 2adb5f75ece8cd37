"""The store on disk as the leader knows it, and the jobs that replace it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ....grammar_engine.base.errors import StoreError
from ....grammar_engine.store.open import read_manifest
from ....grammar_engine.store.save import save
from ....grammar_engine.store.write import check_target
from ....loaders.base.options import options_of
from ....loaders.neo4j.pull import pull, pull_again
from ..snapshot_manager import written_at
from .link import Login


class Stored(NamedTuple):
    written_at: int
    metadata: Mapping[str, Any]

    @property
    def source(self) -> Mapping[str, Any]:
        return self.metadata["source"]  # type: ignore[no-any-return]


def read_stored(path: Path) -> Stored | None:
    """None if there is no store. Raises StoreError for one that is no copy of a Neo4j database."""
    while (stamp := written_at(path)) is not None:
        metadata = read_manifest(path)["metadata"]
        if (kind := (metadata.get("source") or {}).get("kind")) == "changed":
            raise StoreError(
                f"{path} was changed by update or write, so it is no longer a copy of a database; "
                "`gramsim refresh --force` reads its source again"
            )
        if kind != "neo4j":
            raise StoreError(f"{path} was not pulled from Neo4j, so it cannot stand in front of one")
        if written_at(path) == stamp:
            return Stored(stamp, metadata)
    return None


def pull_into(
    path: Path, uri: str, login: Login, database: str, last: Stored | None, is_same_database: bool
) -> int | None:
    """Pull the database, or the part of it that the `last` store held. Gives the time of the new store."""
    read_stored(path)
    check_target(path)
    options = options_of({"username": login[0], "password": login[1]})
    if last is None:
        graph = pull(uri, replace(options, database=database))
    else:
        # The leader has asked this very server, so there is no commit to wait for. Forcing a pull of another
        # database would skip the guard against replacing the store by an empty one.
        found = pull_again({"source": {**last.source, "bookmark": ""}}, options, uri, force=is_same_database)
        assert found is not None
        source = {**found.metadata["source"], "uri": last.source["uri"]}  # an override is not for keeps
        graph = replace(found, metadata={**found.metadata, "source": source})
    read_stored(path)
    save(graph, path, last is None or last.metadata.get("compress", True))
    return written_at(path)
