"""Tells SPARQL from Cypher by how a text starts."""

import re

_SPACE = r"(?:\s|\ufeff|\#[^\n\r]*+)*+"
_START = re.compile(
    rf"""{_SPACE} (?:
        [{{?]
      | (?: PREFIX | BASE | SELECT | ASK | CONSTRUCT | DESCRIBE | WHERE | CLEAR | ADD | MOVE | COPY ) \b (?!\s*=)
      | (?: INSERT | DELETE ) {_SPACE} (?: \{{ | (?: DATA | WHERE ) {_SPACE} \{{ )
      | (?: CREATE | DROP ) \s+ (?: SILENT | GRAPH | DEFAULT | NAMED | ALL ) \b (?!\s*=)
      | (?: LOAD | WITH ) \s* (?: SILENT \b | <[^\s<>]*> | \w*:\w )
      | (?: <[^\s<>]*> | [\w-]*:[\w.-]* ) \s+ [?$<^\w:]
    )""",
    re.IGNORECASE | re.VERBOSE,
)


def is_sparql(text: str) -> bool:
    """Whether `text` is meant as a SPARQL query, an update, a `{ ... }` group or bare triple patterns."""
    return _START.match(text) is not None
