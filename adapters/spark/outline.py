"""What the text of a query says about how shards can answer it."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Outline(NamedTuple):
    """`reported` is None where a shard alone cannot tell which of its nodes meet a variable's conditions."""

    reported: Mapping[str, str] | None  # for each name that `match` reports, the engine's variable behind it
    relaxed: list[str] | None  # patterns whose matches hold all that the query can see; None if it may see anything
    relaxed_params: Mapping[str, Any]


class NeedsWholeGraph(Exception):
    """A pattern that shards cannot evaluate apart."""
