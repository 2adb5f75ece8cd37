"""APOC's notation for relationship types with directions, such as `KNOWS>|<LIKES|MEETS`."""

from .....grammar_engine.graph.pattern import Edge
from .....grammar_engine.simulation.neighbours import Hop, hop_of
from ...catalog import Catalog
from ...values.scalars import UnsupportedValueError

BLANKS = "".join(map(chr, range(33)))
"""What Java's `trim` removes, which is not what Python's `strip` does."""

_MARKS = dict.fromkeys(map(ord, "<>:"))


def hops_of(catalog: Catalog, notation: str) -> list[Hop]:
    """A hop for each alternative. One without a name takes every type, and one without an arrow both directions.

    As in APOC, spaces are a part of a name, and an arrow counts wherever it stands, even between backticks.
    """
    hops = []
    for part in notation.rstrip("|").split("|") if notation.strip("|") or not notation else ():
        if part.count("`") == 1:
            raise UnsupportedValueError(f"the backtick in the relationship filter {part!r} is not closed")
        name = part[part.index("`") + 1 : part.rindex("`")] if "`" in part else part.translate(_MARKS)
        hops += typed_hops(catalog, name if name.strip(BLANKS) else None, "<" if "<" in part else ">" * (">" in part))
    return hops


def typed_hops(catalog: Catalog, name: str | None, arrow: str) -> list[Hop]:
    """The hop along one type, or all, in the direction `<`, `>` or both. There is none for an unknown type."""
    types = None if name is None else tuple(catalog.types_named(name))
    if types == ():
        return []
    edge = Edge(0, 1, types, directed=bool(arrow), allowed=catalog.edges_of(types))
    return [hop_of(catalog.graph, edge, from_source=arrow != "<")]
