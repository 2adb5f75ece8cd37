"""Users' labels, types and property keys: as Cypher text, and as the `--key` option spells them."""

import re
from dataclasses import dataclass

from ...grammar_engine.base.errors import UsageError

_NAME = r"`(?:[^`]|``)+`(?=[.+]|\Z)|[^.+]+"
_KEY = re.compile(rf"(?:({_NAME})\.)?((?:{_NAME})(?:\+(?:{_NAME}))*)")


def quote(name: str) -> str:
    """`name` as a Cypher identifier. Neo4j decodes `\\uXXXX` even inside backticks, so backslashes are escaped too."""
    return "`" + name.replace("\\", "\\u005C").replace("`", "``") + "`"


@dataclass(frozen=True)
class Key:
    """Properties whose values name one node among those with a label."""

    label: str | None  # None stands for whatever labels the node has
    properties: tuple[str, ...]

    @staticmethod
    def parse(text: str) -> "Key":
        """From `property`, `Label.property` or `Label.a+b`. A name that holds `.` or `+` goes in backticks."""
        found = _KEY.fullmatch(text)
        if not found:
            raise UsageError(f"the key {text!r} is not of the form property, Label.property or Label.a+b")
        return Key(found[1] and _unquoted(found[1]), tuple(map(_unquoted, re.findall(_NAME, found[2]))))

    def __str__(self) -> str:
        """As `parse` reads it."""
        properties = "+".join(map(_spelt, self.properties))
        return properties if self.label is None else f"{_spelt(self.label)}.{properties}"


def _spelt(name: str) -> str:
    return "`" + name.replace("`", "``") + "`" if re.search("[.+`]", name) else name


def _unquoted(name: str) -> str:
    return name[1:-1].replace("``", "`") if re.fullmatch(r"`(?:[^`]|``)+`", name) else name
