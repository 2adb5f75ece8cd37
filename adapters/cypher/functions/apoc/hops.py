"""APOC's notation for relationship types with directions, such as `KNOWS>|<LIKES|MEETS`."""

from .....grammar_engine.graph.pattern import Edge
from .....grammar_engine.simulation.neighbours import Hop, hop_of
from ...catalog import Catalog


def hops_of(catalog: Catalog, notation: str) -> list[Hop]:
    """A hop for each alternative. One without a name takes every type, and one without an arrow both directions."""
    hops = []
    for part in notation.rstrip("|").split("|"):
        name = part.translate(dict.fromkeys(map(ord, "<>:"))).strip()
        types = tuple(catalog.types_named(name)) if name else None
        if types != ():
            edge = Edge(0, 1, types, directed="<" in part or ">" in part, allowed=catalog.edges_of(types))
            hops.append(hop_of(catalog.graph, edge, from_source="<" not in part))
    return hops
