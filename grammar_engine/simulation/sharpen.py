"""The sharpening loop of the paper's Figure 2, for pattern edges that are one hop with no condition.

The paper's sim[u] is `sets[u]` here, and its oldsim is `seen`. An *arc* is one direction of a pattern edge: it keeps
the candidates of one variable that have a supporter in another.
"""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import ZERO
from ..base.jit import kernel, long, subroutine
from .scan import Span, mark_ends, mark_supported, measure, scan_cost, trim

KEEP, GIVEN, FIRST_LANE, LAST_LANE, TWIN, COST, SEEN_LOW, SEEN_HIGH, SEEN_COUNT = range(9)
"""The columns of an arc. TWIN is the opposite arc, or -1. SEEN_* is the span of GIVEN's set when it last ran."""

IDLE, STALE = -1, -2
"""The COST of an arc that has nothing to do, and of one that has and whose cost is not yet known."""

SETTLED, EMPTY, PAUSED = range(3)
_WORK_PER_CALL = 1 << 26


@kernel
def sharpen(
    rows: Bytes, blocks: Longs, lanes: Ints, arcs: Longs, sets: Words, spans: Longs, ceiling: int, steps: int
) -> tuple[int, int]:
    """Run waiting arcs, cheapest first, while one costs at most `ceiling`. Gives the outcome and the steps left.

    `sets` has a row for each variable, then one for each arc's `seen`, then two for scratch.
    """
    for variable in range(len(spans)):
        spans[variable, 0], spans[variable, 1] = trim(sets[variable], spans[variable, 0], spans[variable, 1])
    work = 0
    while steps > 0 and work < _WORK_PER_CALL:
        chosen = -1
        for number in range(len(arcs)):
            arc = arcs[number]
            if arc[COST] == STALE:
                own = lanes[arc[FIRST_LANE] : arc[LAST_LANE]]
                arc[COST] = min(
                    scan_cost(rows, blocks, own, long(0), _span(spans[arc[KEEP]])),
                    scan_cost(rows, blocks, own, long(1), _span(spans[arc[GIVEN]])),
                )
            if 0 <= arc[COST] <= ceiling and (chosen < 0 or arc[COST] < arcs[chosen, COST]):
                chosen = number
        if chosen < 0:
            return SETTLED, steps
        arc = arcs[chosen]
        keep, before = arc[KEEP], spans[arc[KEEP], 2]
        steps, work = steps - 1, work + arc[COST] + sets.shape[1]
        _step(rows, blocks, lanes[arc[FIRST_LANE] : arc[LAST_LANE]], arc, sets, spans, sets[len(spans) + chosen])
        arc[COST] = IDLE
        if not spans[keep, 2]:
            return EMPTY, steps
        if spans[keep, 2] < before:
            for number in range(len(arcs)):
                # The nodes just removed supported nothing over this edge, so its twin need not hear of them.
                woken = arcs[number, GIVEN] == keep and number != arc[TWIN]
                if woken or (arcs[number, COST] >= 0 and keep in (arcs[number, KEEP], arcs[number, GIVEN])):
                    arcs[number, COST] = STALE
    return PAUSED, steps


@subroutine
def _span(row: Longs) -> Span:
    return row[0], row[1], row[2]


@subroutine
def _step(rows: Bytes, blocks: Longs, lanes: Ints, arc: Longs, sets: Words, spans: Longs, seen: Words) -> None:
    keep, given, marked, doubted = sets[arc[KEEP]], sets[arc[GIVEN]], sets[-1], sets[-2]
    kept, span, no_condition = _span(spans[arc[KEEP]]), _span(spans[arc[GIVEN]]), seen[:0]
    low, high = kept[0], kept[1]
    lost = (arc[SEEN_LOW], arc[SEEN_HIGH], arc[SEEN_COUNT] - span[2])
    few_lost = lost[2] > 0 and 3 * scan_cost(rows, blocks, lanes, long(1), lost) < arc[COST]
    if few_lost:  # only the neighbours of the nodes that were lost can have lost their support
        for index in range(lost[0], lost[1]):
            seen[np.uint64(index)] &= ~given[np.uint64(index)]
        doubted[low:high] = 0
        mark_ends(rows, blocks, lanes, not few_lost, seen, lost, seen, no_condition, doubted)
        for index in range(low, high):
            doubted[np.uint64(index)] &= keep[np.uint64(index)]
        kept = measure(doubted, low, high)
    else:
        doubted = keep
    marked[kept[0] : kept[1]] = 0
    mark_supported(rows, blocks, lanes, doubted, kept, given, span, no_condition, marked)
    for index in range(span[0], span[1]):
        seen[np.uint64(index)] = given[np.uint64(index)]
    arc[SEEN_LOW], arc[SEEN_HIGH], arc[SEEN_COUNT] = span
    spans[arc[KEEP], 2] -= _drop_unmarked(keep, doubted, marked, kept[0], kept[1])
    spans[arc[KEEP], 0], spans[arc[KEEP], 1] = trim(keep, low, high)


@subroutine
def _drop_unmarked(keep: Words, doubted: Words, marked: Words, low: int, high: int) -> int:
    """Take the `doubted` nodes that are not `marked` out of `keep`, and count them. `marked` is overwritten."""
    found = ZERO
    for index in range(low, high):
        place = np.uint64(index)
        marked[place] = lost = doubted[place] & ~marked[place]
        found |= lost
    if not found:
        return 0
    low, high, count = measure(marked, low, high)
    for index in range(low, high):
        keep[np.uint64(index)] ^= marked[np.uint64(index)]
    return count
