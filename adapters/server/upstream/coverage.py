"""Whether a snapshot holds all that a statement may read, so that it would answer as the upstream does."""

from collections.abc import Mapping
from typing import Any

from ...cypher.language import Records

_GRAPH_PROCEDURES = "apoc.path."  # all others describe the database, such as its indexes and its users


def obstacle_in(records: Records, source: Mapping[str, Any], is_in_utc: bool) -> str | None:
    """The reason to relay a planned statement, given the `source` of the store's metadata and the upstream's zone."""
    reads, chosen = records.reads, source["options"]
    if records.mode != "run":
        return "plan"
    if not all(name.startswith(_GRAPH_PROCEDURES) for name in reads.procedures):
        return "procedure"
    if reads.reads_clock or (reads.reads_zone and not is_in_utc):
        return "clock"
    if source["left_out"] and (reads.keys is None or not reads.keys.isdisjoint(source["left_out"])):
        return "partial"
    return None if reads.within(chosen.get("labels"), chosen.get("types"), chosen.get("properties")) else "partial"
