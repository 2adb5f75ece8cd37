"""ORDER BY a node's property with a LIMIT: the nodes are matched in the order of its index, until enough rows came."""

from collections.abc import Iterator

from ....grammar_engine.graph.pattern import Pattern
from ..catalog import Catalog
from ..syntax import tree as s

_FEW_CANDIDATES = 20_000  # sorting so many costs less than matching twice
_ANCHOR_RATIO = 2_000  # another variable with so many times fewer candidates leaves few matches anyway


def in_order(pattern: Pattern, key: s.SortKey, catalog: Catalog, limit: int) -> Iterator[Pattern]:
    """Patterns that share out the matches. By `key`, all matches of each sort before those of the next."""
    sets = pattern.candidates
    match key.expression:
        case s.Lookup(s.Variable(name), property_key) if name in pattern.names:
            number, found = pattern.names.index(name), catalog.node_property(property_key)
            pays = _FEW_CANDIDATES < len(sets[number]) < _ANCHOR_RATIO * min(map(len, sets))
            parts = found.in_order(sets[number], key.descending, limit) if pays and found is not None else None
            if parts is not None:
                for part in filter(None, parts):
                    yield pattern._replace(candidates=(*sets[:number], part, *sets[number + 1 :]))
                return
    yield pattern
