"""Recognises a Neo4j database among sources and targets. It imports nothing heavy, since every command uses it."""

import re
import sys
from typing import Any

_NEO4J_URI = re.compile(r"(neo4j|bolt)(\+\w+)?://", re.IGNORECASE)


def is_neo4j(place: Any) -> bool:
    """Whether this is the URI or the driver of a Neo4j database. Connecting refuses a scheme that is out of date."""
    if isinstance(place, str):
        return bool(_NEO4J_URI.match(place))
    return isinstance(place, getattr(sys.modules.get("neo4j"), "Driver", ()))
