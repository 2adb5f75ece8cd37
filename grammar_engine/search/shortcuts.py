"""Changes to a pattern that spare a search, or let one stop early."""

from collections.abc import Iterator

from ..base.bitset import Bitset
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Pattern
from ..simulation.steps import image

_FIXED = Shortcut("fixed_nodes_thin_others")
_SLICES = Shortcut("small_slices_first")
_FIRST_SLICE, _SLICE_GROWTH = 16, 16


def with_fixed_nodes_applied(graph: CompressedGraph, pattern: Pattern) -> Pattern:
    """The same matches. `a <> b` or an absent edge, where one end has one candidate, only thins the other's."""
    if not (pattern.comparisons or pattern.absent) or not _FIXED.allowed:
        return pattern
    sets, comparisons, absent = list(pattern.candidates), [], []
    for comparison in pattern.comparisons:
        fixed, other = sorted((comparison.left, comparison.right), key=lambda end: len(sets[end]))
        if comparison.keys is None and comparison.operator == "<>" and len(sets[fixed]) == 1:
            sets[other] -= sets[fixed]
        else:
            comparisons.append(comparison)
    for edge in pattern.absent:
        fixed, other = sorted((edge.source, edge.target), key=lambda end: len(sets[end]))
        if len(sets[fixed]) == 1:
            sets[other] -= image(graph, edge, sets[fixed], backward=fixed != edge.source)
        else:
            absent.append(edge)
    return Pattern(pattern.names, tuple(sets), pattern.edges, tuple(comparisons), tuple(absent))


def sliced(pattern: Pattern, limit: int) -> Iterator[Pattern]:
    """Patterns that share out the matches, small ones first, so that a few rows do not cost a pass over the graph."""
    sets = pattern.candidates
    if not sets:
        yield pattern
        return
    variable = min(range(len(sets)), key=lambda number: len(sets[number]))
    for part in slices_of(sets[variable], limit):
        yield pattern._replace(candidates=(*sets[:variable], part, *sets[variable + 1 :]))


def slices_of(members: Bitset, limit: int) -> Iterator[Bitset]:
    """`members` in growing parts, of which the first may give `limit` rows."""
    start, size = 0, max(_FIRST_SLICE, limit)
    if len(members) <= _SLICE_GROWTH * size or not _SLICES.allowed:
        yield members
        return
    while start < len(members):
        yield Bitset.of(members.indices()[start : start + size], members.size)
        start, size = start + size, size * _SLICE_GROWTH
