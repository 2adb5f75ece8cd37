"""Follows removals one node at a time, on the runs, where a simulation loses only a few nodes a step.

A cyclic pattern on a long chain does that. Each removal makes its neighbours look for another supporter.
"""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import ONE, bit
from ..base.jit import inlined, kernel, subroutine
from ..graph.run_index import block_at, blocks_of, fars_at, rows_near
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
            if arcs[number, GIVEN] != variable:
                continue
            own, keep = lanes[arcs[number, FIRST_LANE] : arcs[number, LAST_LANE]], sets[arcs[number, KEEP]]
            for lane in own:
                for at in blocks_of(blocks, lane ^ 1):
                    block = block_at(blocks, at)
                    start, end = rows_near(rows, block, lost)
                    for row in range(start, end):
                        low, high, _ = fars_at(rows, block, row, lost)
                        for node in range(low, high):
                            work += 1
                            if not bit(keep, node):
                                continue
                            is_supported, looked_at = _find_supporter(rows, blocks, own, node, sets[variable])
                            work += looked_at
                            if not is_supported:
                                keep[node >> 6] ^= ONE << np.uint64(node & 63)
                                stack[height] = arcs[number, KEEP] << 32 | node
                                height += 1
    return height, work


@inlined
def _find_supporter(rows: Bytes, blocks: Longs, lanes: Ints, node: int, given: Words) -> tuple[bool, int]:
    looked_at = 0
    for lane in lanes:
        for number in blocks_of(blocks, lane):
            block = block_at(blocks, number)
            start, end = rows_near(rows, block, node)
            for row in range(start, end):
                low, high, _ = fars_at(rows, block, row, node)
                for far in range(low, high):
                    looked_at += 1
                    if bit(given, far):
                        return True, looked_at
    return False, looked_at
