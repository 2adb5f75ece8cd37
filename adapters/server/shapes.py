"""What can be told of a Cypher text without parsing it: its shape without values, and whether it writes."""

import re
from typing import NamedTuple

from ...grammar_engine.base.caches import cached

_LONGEST_SHAPE = 1000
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
_PROCEDURE = re.compile(r"(?<![.$\w])call\b ?(?![ ({])([\w.]*(?: ?[.`])?)")
# Any other procedure could write, and Neo4j's summary need not show that.
_READING_PROCEDURE = re.compile(
    r"db\.(?:labels|relationshiptypes|propertykeys|info|ping|indexes|constraints|schema\.\w+"
    r"|index\.(?:fulltext|vector)\.query(?:nodes|relationships))"
    r"|dbms\.(?:components|showcurrentuser)|apoc\.(?:meta|path|algo|neighbors)\.[\w.]+|apoc\.util\.validate"
)
_PROFILE = re.compile(r"(?:cypher(?: \?)? )?profile\b")


class Shape(NamedTuple):
    text: str  # with ? for each literal, and without comments; cut short if it is long
    writes: bool  # a guess that saves parsing; the parser refuses any write that it misses
    may_hide_writes: bool = False  # it calls a procedure that is not known to read only
    asks_server: bool = False  # it calls one of gramsim's own procedures
    is_profiled: bool = False
    reads_transaction_clock: bool = False


UNREAD = Shape("(a text that is too long)", writes=False, may_hide_writes=True)


@cached(2048)
def shape_of(statement: str) -> Shape:
    if "\\u" in statement:  # Neo4j reads these escapes before anything else, so they can stand for quotes
        statement = re.sub(r"(?<!\\)\\u(002[27])", lambda found: chr(int(found[1], 16)), statement)
    text = _TOKEN.sub(lambda found: found["name"] or (" " if found["comment"] else "?"), statement)
    text = _VALUES.sub("?", " ".join(text.split()))
    words = _NAME.sub("x", text)
    lower = words.lower()
    procedures = _PROCEDURE.findall(_NAME.sub("`", text).lower())
    return Shape(
        text[:_LONGEST_SHAPE],
        _WRITE.search(words) is not None,
        "\\u" in lower or not all(map(_READING_PROCEDURE.fullmatch, procedures)),
        any(name in ("gramsim.status", "gramsim.terminate") for name in procedures),
        _PROFILE.match(lower) is not None,
        "transaction" in text.lower() and re.search(r"\.[ `]*transaction[ `]*\(", text.lower()) is not None,
    )
