"""ORDER BY a node's property with a LIMIT: the nodes are matched in the order of its index, until enough rows came."""

from collections.abc import Iterator

from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.graph.pattern import Pattern
from ....grammar_engine.graph.properties import Part
from ....grammar_engine.values.pool import RANKED_KINDS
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
            if pays and found is not None and len(found.parts) == 1 and found.parts[0].kind in RANKED_KINDS:
                for part in filter(None, _parts(found.parts[0], sets[number], key.descending, limit)):
                    yield pattern._replace(candidates=(*sets[:number], part, *sets[number + 1 :]))
                return
    yield pattern


def _parts(values: Part, candidates: Bitset, descending: bool, limit: int) -> Iterator[Bitset]:
    """Null is the greatest value."""
    nulls = candidates - values.owner_set(candidates.size)
    if descending:
        yield nulls
    yield from values.index.in_order(candidates, descending, limit)
    if not descending:
        yield nulls
