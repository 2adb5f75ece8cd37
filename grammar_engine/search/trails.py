"""The search levels for variable-length edges. Each turn does a small piece of work, so that a search can pause."""

import numpy as np

from ..base.arrays import Ints, Longs, Words
from ..base.bitset import ONE, bit
from ..base.jit import inlined, long, subroutine
from .program import AGAIN, DONE, FOUND, Record

_NO_CYCLE, _CYCLE_FOUND, _START_GIVEN = range(3)


def scratch_size(inner_count: int, most: int, is_trail: bool) -> int:
    """Four slots for each node (see `_slot`), and for a trail a cursor and a node at each depth."""
    return 4 * inner_count + (2 * (most + 1) if is_trail else 0)


@inlined
def is_used(used: Words, scope: int, edge: int) -> bool:
    """Whether the match so far has bound this relationship in this scope."""
    return scope >= 0 and bool(bit(used[scope], edge))


@inlined
def toggle_used(used: Words, scope: int, edge: int) -> None:
    if scope >= 0:
        used[scope, edge >> 6] ^= ONE << np.uint64(edge & 63)


@subroutine
def _mapped(arena: Ints, table: int, rank: int) -> int:
    return int(rank if table < 0 else arena[table + rank])


_STAMP, _DISTANCE, _BRANCH, _QUEUE = range(4)


@subroutine
def _slot(level: Record, node: int) -> int:
    """Where a node's stamp, distance and branch are kept, with the queue entry of the same number."""
    return int(level.scratch + 4 * node)


@subroutine
def _frame(level: Record, depth: int) -> int:
    """Where the trail's cursor at this depth is kept, followed by its node."""
    return int(level.scratch + 4 * level.inner_count + 2 * depth)


@inlined
def _start_queue(level: Record, scratch: Longs, node: int) -> None:
    level.epoch += 1
    level.head, level.stop = 0, 0
    _discover(level, scratch, node, long(0), long(-1))


@inlined
def _discover(level: Record, scratch: Longs, node: int, distance: int, branch: int) -> None:
    slot = _slot(level, node)
    scratch[slot + _STAMP], scratch[slot + _DISTANCE], scratch[slot + _BRANCH] = level.epoch, distance, branch
    scratch[_slot(level, level.stop) + _QUEUE] = node
    level.stop += 1


@inlined
def _arrive(level: Record, arena: Ints, bound: Longs, node: int) -> int:
    far = _mapped(arena, level.inner_to_far, node)
    if far < 0 or (level.closes and far != bound[level.far]):
        return AGAIN
    bound[level.far] = far
    return FOUND


@inlined
def enter_reach(level: Record, arena: Ints, scratch: Longs, bound: Longs) -> None:
    """Start a breadth-first search, which gives each end point as soon as it is found."""
    _start_queue(level, scratch, _mapped(arena, level.near_to_inner, bound[level.near]))
    level.cursor, level.flag = level.least, _NO_CYCLE if level.least else _START_GIVEN


@inlined
def next_reach(level: Record, arena: Ints, scratch: Longs, bound: Longs, used: Words) -> tuple[int, int]:
    """One turn, and the work it took. A shortest walk repeats no relationship, so it stands for all trails."""
    start = scratch[level.scratch + _QUEUE]
    if level.cursor < level.stop or level.flag == _CYCLE_FOUND:
        if level.flag == _CYCLE_FOUND:
            node, level.flag = start, _START_GIVEN
        else:
            node = scratch[_slot(level, level.cursor) + _QUEUE]
            level.cursor += 1
        outcome = _arrive(level, arena, bound, node)
        if outcome == FOUND and level.closes:
            level.cursor, level.head, level.flag = level.stop, level.stop, _START_GIVEN
        return outcome, 1
    if level.head == level.stop:
        return DONE, 1
    node = scratch[_slot(level, level.head) + _QUEUE]
    distance = scratch[_slot(level, node) + _DISTANCE] + 1
    if distance > level.most:
        return DONE, 1
    level.head += 1
    for link in range(arena[level.begins + node], arena[level.ends + node]):
        far, edge = long(arena[level.fars + link]), long(arena[level.edges + link])
        if is_used(used, level.scope, edge):
            continue
        slot, branch = _slot(level, far), edge if node == start else scratch[_slot(level, node) + _BRANCH]
        if scratch[slot + _STAMP] != level.epoch:
            _discover(level, scratch, far, distance, branch)
        elif level.flag == _NO_CYCLE:
            # An undirected trail back to the start must leave and return by different relationships.
            if far == start:
                closed = level.directed or node == start or edge != branch
            else:
                meets = not level.directed and scratch[slot + _BRANCH] != branch
                closed = meets and distance + scratch[slot + _DISTANCE] <= level.most
            level.flag = _CYCLE_FOUND if closed else _NO_CYCLE
    return AGAIN, 1 + arena[level.ends + node] - arena[level.begins + node]


@inlined
def enter_trail(level: Record, arena: Ints, scratch: Longs, bound: Longs) -> int:
    """Start a depth-first listing of trails, and give the work that took.

    Toward a known end it lists them by length, pruned by distance: a blind search could wander for ever.
    """
    start, work = _mapped(arena, level.near_to_inner, bound[level.near]), 1
    scratch[_frame(level, long(0)) + 1] = start
    level.depth, level.limit, level.flag = -1, level.most, False
    if level.closes:
        goal = _mapped(arena, level.far_to_inner, bound[level.far])
        if goal != level.goal:
            level.goal = goal
            work = _measure_distances(level, arena, scratch)
        level.limit = max(level.least, _distance_to_goal(level, scratch, start))
    return work


@subroutine
def _measure_distances(level: Record, arena: Ints, scratch: Longs) -> int:
    _start_queue(level, scratch, level.goal)
    work = 1
    while level.head < level.stop:
        node = scratch[_slot(level, level.head) + _QUEUE]
        level.head += 1
        distance = scratch[_slot(level, node) + _DISTANCE] + 1
        if distance > level.most:
            break
        for link in range(arena[level.reverse_begins + node], arena[level.reverse_begins + node + 1]):
            far = long(arena[level.reverse_fars + link])
            work += 1
            if scratch[_slot(level, far) + _STAMP] != level.epoch:
                _discover(level, scratch, far, distance, long(-1))
    return work


@subroutine
def _distance_to_goal(level: Record, scratch: Longs, node: int) -> int:
    slot = _slot(level, node)
    return int(scratch[slot + _DISTANCE] if scratch[slot + _STAMP] == level.epoch else level.most + 1)


@inlined
def next_trail(level: Record, arena: Ints, scratch: Longs, bound: Longs, used: Words) -> int:
    """One turn: lengthen the trail by a relationship, or shorten it. `flag` says that `limit` cut a trail short."""
    if level.limit > level.most:
        return DONE
    frame = _frame(level, max(level.depth, 0))
    node = scratch[frame + 1]
    if level.depth >= 0:
        link = scratch[frame]
        if level.depth == level.limit or link == arena[level.ends + node]:
            level.flag |= level.depth == level.limit
            level.depth -= 1
            if level.depth >= 0:
                toggle_used(used, level.scope, trail_edge(level, arena, scratch, level.depth))
                return AGAIN
            level.limit = level.limit + 1 if level.flag else level.most + 1
            level.flag = False
            return AGAIN
        scratch[frame] += 1
        node, edge = long(arena[level.fars + link]), long(arena[level.edges + link])
        if is_used(used, level.scope, edge):
            return AGAIN
        length = level.depth + 1 + (_distance_to_goal(level, scratch, node) if level.closes else 0)
        if length > level.limit:
            level.flag |= length <= level.most
            return AGAIN
        toggle_used(used, level.scope, edge)
    level.depth += 1
    frame = _frame(level, level.depth)
    scratch[frame], scratch[frame + 1] = arena[level.begins + node], node
    return (
        _arrive(level, arena, bound, node) if level.depth >= (level.limit if level.closes else level.least) else AGAIN
    )


@inlined
def trail_edge(level: Record, arena: Ints, scratch: Longs, position: int) -> int:
    """The relationship at a position of the present trail."""
    return int(arena[level.edges + scratch[_frame(level, position)] - 1])
