"""Whether a snapshot holds all that a statement may read, so that it would answer as the upstream does."""

from collections.abc import Mapping
from typing import Any

from ...cypher.binder.reads import Reads


def holds_all(source: Mapping[str, Any], reads: Reads) -> bool:
    """`source` is what the store's metadata say of its pull."""
    chosen = source["options"]
    if source["left_out"] and (reads.keys is None or not reads.keys.isdisjoint(source["left_out"])):
        return False
    return reads.within(chosen.get("labels"), chosen.get("types"), chosen.get("properties"))
