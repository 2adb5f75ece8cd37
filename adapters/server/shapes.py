"""What can be told of a Cypher text without parsing it: its shape without values, and whether it writes."""

import re
from functools import lru_cache
from typing import NamedTuple

_LONGEST_SHAPE = 1000
_LONGEST_CACHED = 8192
# Quotes and comments that are never closed reach to the end, so that no part of a value is left over.
_TOKEN = re.compile(
    r"""(?P<name>`[^`]*+`|\$\w++)
    | (?P<comment>//[^\n]*+|/\*.*?(?:\*/|\Z))
    | '(?:[^'\\]++|\\.?)*+'? | "(?:[^"\\]++|\\.?)*+"?
    | \b\d\w*+(?:\.\d\w*+)?(?:(?<=[eE])[-+]\d++)? | \b(?i:true|false)\b""",
    re.VERBOSE | re.DOTALL,
)
_VALUES = re.compile(r"-?\?(?: ?, ?-?\?)++")
_NAME = re.compile(r"`[^`]*+`")
# A keyword is also a valid name, but a name stands after one of these signs or before one of those.
_WRITE = re.compile(
    r"(?<![.:$|&!\w])(?<!\bAS )(?:CREATE|INSERT|MERGE|SET|REMOVE|DELETE|FOREACH|DROP|ALTER|RENAME|GRANT|DENY|REVOKE)"
    r"\b(?! ?(?:[.:,)\]}=]|$))",
    re.IGNORECASE,
)


class Shape(NamedTuple):
    text: str  # with ? for each literal, and without comments
    writes: bool  # a guess that saves parsing; the parser refuses any write that it misses
    asks_status: bool


def shape_of(statement: str) -> Shape:
    return _cached_shape(statement) if len(statement) <= _LONGEST_CACHED else _shape(statement)


def _shape(statement: str) -> Shape:
    if "\\u" in statement:  # Neo4j reads these escapes before anything else, so they can stand for quotes
        statement = re.sub(r"(?<!\\)\\u(002[27])", lambda found: chr(int(found[1], 16)), statement)
    text = _TOKEN.sub(lambda found: found["name"] or (" " if found["comment"] else "?"), statement)
    text = _VALUES.sub("?", " ".join(text.split()))
    words = _NAME.sub("x", text)
    return Shape(text[:_LONGEST_SHAPE], _WRITE.search(words) is not None, "call gramsim.status" in words.lower())


_cached_shape = lru_cache(maxsize=2048)(_shape)
