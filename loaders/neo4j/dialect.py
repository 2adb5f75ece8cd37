"""The Cypher that differs between the releases of Neo4j."""

from dataclasses import dataclass

OLDEST_VERSION = (4, 4)
SUPPORTED = "gramsim works with Neo4j 4.4, 5 and later"

# Before 5.11 there are no type predicates. But `<` gives null unless both sides have the same type, and only lists
# and bytes have no text.
_TESTS_BY_COMPARISON = {
    "PLAIN": "(v < '') IS NOT NULL OR (v < true) IS NOT NULL OR toStringOrNull(v) =~ '[-0-9.E]+|NaN|-?Infinity' "
    "AND (v < date()) IS NULL",
    "ZONED DATETIME": "(v < datetime()) IS NOT NULL",
    "DATE": "(v < date()) IS NOT NULL",
    "LOCAL DATETIME": "(v < localdatetime()) IS NOT NULL",
    "POINT": "toStringOrNull(v) STARTS WITH 'point('",
    "DURATION": "toStringOrNull(v) STARTS WITH 'P'",
    "LOCAL TIME": "(v < localtime()) IS NOT NULL",
    "ZONED TIME": "(v < time()) IS NOT NULL",
    "LIST<ANY>": "toStringOrNull(v) IS NULL",
}


@dataclass(frozen=True)
class Dialect:
    """What a server of one version understands."""

    version: tuple[int, int] = OLDEST_VERSION

    @property
    def prefix(self) -> str:
        """Goes before each query, since from 2025 on a server may default to Cypher 25."""
        return "CYPHER 5 " if self.version[0] > 5 else ""

    @property
    def filters_notifications(self) -> bool:
        return self.version >= (5, 7)

    def element_id(self, node: str) -> str:
        return f"elementId({node})" if self.version[0] > 4 else f"toString(id({node}))"

    def count(self, pattern: str) -> str:
        return f"COUNT {{ {pattern} }}" if self.version[0] > 4 else f"size({pattern})"

    def type_test(self, name: str) -> str:
        """Whether the property value `v` is of this type. Test PLAIN, for text, numbers and booleans, first."""
        if self.version < (5, 11):
            return _TESTS_BY_COMPARISON[name]
        return "v IS :: " + ("STRING | INTEGER | FLOAT | BOOLEAN" if name == "PLAIN" else name)
