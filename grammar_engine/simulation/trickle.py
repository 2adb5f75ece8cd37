"""Follows removals one node at a time, on the runs, where a simulation loses only a few nodes a step.

A cyclic pattern on a long chain does that. Each removal makes its neighbours look for another supporter.
"""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import ONE, bit
from ..base.jit import inlined, kernel, long, subroutine
from .neighbours import Hop, over_edges
from .sharpen import FIRST_LANE, GIVEN, KEEP, LAST_LANE


@kernel
def trickle(
    rows: Bytes, blocks: Longs, lanes: Ints, arcs: Longs, sets: Words, stack: Longs, height: int, budget: int
) -> tuple[int, int]:
    """Work off a stack of removals, each `variable << 32 | node`. Gives its height and the edges looked at."""
    return _follow(rows, blocks, lanes, arcs, sets, stack, height, budget)


@subroutine
def _follow(
    rows: Bytes, blocks: Longs, lanes: Ints, arcs: Longs, sets: Words, stack: Longs, height: int, budget: int
) -> tuple[int, int]:
    work = 0
    while height and work < budget:
        height -= 1
        variable, lost = stack[height] >> 32, stack[height] & 0xFFFFFFFF
        for number in range(len(arcs)):
            if arcs[number, GIVEN] == variable:
                hop = rows, blocks, lanes[arcs[number, FIRST_LANE] : arcs[number, LAST_LANE]], sets[0][:0], True
                shared = hop, sets[arcs[number, KEEP]], sets[variable], arcs[number, KEEP], stack
                _, progress, looked_at = _recheck_neighbours(hop, long(1), lost, shared, long(height))
                height, work = progress & 0xFFFFFFFF, work + looked_at + (progress >> 32)
    return height, work


@inlined
def _supports(shared: tuple[Words], unused: int, far: int, edge: int) -> tuple[bool, int]:
    return bool(bit(shared[0], far)), unused


_find_supporter = over_edges(_supports)


@inlined
def _recheck(shared: tuple[Hop, Words, Words, int, Longs], progress: int, node: int, edge: int) -> tuple[bool, int]:
    """Remove `node` unless it has another supporter. `progress` is `edges looked at << 32 | the stack's height`."""
    hop, keep, given, variable, stack = shared
    if bit(keep, node):
        is_supported, _, looked_at = _find_supporter(hop, long(0), node, (given,), long(0))
        progress += looked_at << 32
        if not is_supported:
            keep[node >> 6] ^= ONE << np.uint64(node & 63)
            stack[progress & 0xFFFFFFFF] = variable << 32 | node
            progress += 1
    return False, progress


_recheck_neighbours = over_edges(_recheck)
