"""Looks at a text without parsing it: is it a whole query or only a pattern, and are its brackets closed?"""

import re
from typing import NamedTuple

from .detect_language import is_sparql

_STRINGS = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_CYPHER_NOISE = re.compile(rf"{_STRINGS}|`[^`]*+`|//[^\n]*+|/\*.*?(?:\*/|$)", re.DOTALL)
_SPARQL_NOISE = re.compile(rf"""'''.*?'''|\"\"\".*?\"\"\"|{_STRINGS}|<[^\s<>"{{}}]*+>|#[^\n]*+""", re.DOTALL)
_CYPHER_QUERY = re.compile(
    r"(?:(?<![\w:.$|&!])(?:RETURN|FINISH)\b|^(?:(?:EXPLAIN|PROFILE)\s+)?(?:SHOW\b|CALL\s+[\w.]+\b(?!.*\b(?:MATCH|WITH|UNWIND)\b)))(?!\s*[.:=])",
    re.IGNORECASE | re.DOTALL,
)
_SPARQL_QUERY = re.compile(r"(?<![\w:?$-])(?:SELECT|ASK|CONSTRUCT|DESCRIBE)\b(?![:-])", re.IGNORECASE)


class Outline(NamedTuple):
    is_query: bool  # it gives rows
    is_closed: bool  # no bracket or string is left open
    outside: str  # the text outside strings and comments, with each outermost pair of brackets emptied


def outline(text: str) -> Outline:
    """A text's outline, in either language."""
    noise, query = (_SPARQL_NOISE, _SPARQL_QUERY) if is_sparql(text) else (_CYPHER_NOISE, _CYPHER_QUERY)
    depth, kept = 0, []
    for piece in re.split(r"([][(){}])", noise.sub(" ", text)):
        depth -= piece in (")", "]", "}")
        if depth <= 0:
            kept.append(piece)
        depth += piece in ("(", "[", "{")
    outside = "".join(kept).strip()
    return Outline(query.search(outside) is not None, depth <= 0 and not re.search("['\"`]", outside), outside)
