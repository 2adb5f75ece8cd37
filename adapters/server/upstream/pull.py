"""Pulls the upstream into the store again. As a program, it does so in a process of its own."""

import json
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....grammar_engine.base.errors import GramsimError, StoreError
from ....grammar_engine.store.open import read_manifest
from ....grammar_engine.store.save import save
from ....grammar_engine.store.write import check_target
from ....loaders.base.options import options_of
from ....loaders.load import reload


class Order(NamedTuple):
    store: str
    uri: str
    user: str
    password: str | None
    force: bool


class Outcome(NamedTuple):
    started_at: float  # by `monotonic()`, whose clock all processes share
    pull_id: str | None = None  # None if nothing was pulled
    error: str | None = None


def pull(order: Order) -> Outcome:
    path, started_at = Path(order.store), time.monotonic()
    try:
        metadata = read_manifest(path)["metadata"]
        if (metadata.get("source") or {}).get("kind") != "neo4j":
            raise StoreError(f"{path} has been replaced by a store that was not pulled from Neo4j")
        check_target(path)
        options = options_of({"username": order.user, "password": order.password})
        graph = reload(metadata, options, driver=order.uri, force=order.force)
        if graph is None:
            return Outcome(started_at)
        source = {**graph.metadata["source"], "uri": metadata["source"]["uri"]}  # an override is not for keeps
        graph = replace(graph, metadata={**graph.metadata, "source": source})
        save(graph, path, metadata.get("compress", True))
    except GramsimError as error:
        return Outcome(started_at, error=str(error))
    return Outcome(started_at, source["pull_id"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(pull(Order(*json.load(sys.stdin)))))  # through a pipe, where no other user sees the password
