"""The search kernel: backtracking over the levels of a program, with all its state in the program's tables."""

from typing import Any

import numpy as np

from ..base.arrays import Ints, Longs, Words
from ..base.jit import inlined, kernel, long
from ..simulation.scan import first_at_least, gallop
from .program import ABSENT, AGAIN, DONE, EDGE, FOUND, HOP, NODE, REACH, TRAIL, Record
from .sieve import may_join
from .trails import enter_reach, enter_trail, is_used, next_reach, next_trail, toggle_used, trail_edge

Floats = Any

_WORK_PER_CALL = 1 << 22
_LEAP = 8  # a list this many times longer than its partner's is leapt through rather than sieved


@kernel
def backtrack(
    checks: Any,
    outputs: Any,
    arena: Ints,
    weights: Floats,
    control: Any,
    levels: Any,
    scratch: Longs,
    bound: Longs,
    products: Floats,
    used: Words,
    out: Ints,
    out_weights: Floats,
    out_trails: Ints,
) -> int:
    """Search on until the output is full or a fixed amount of work is done. Gives the count of rows written.

    `products[d]` is the weight of the levels above `d`; its last entry adds up the matches of the row at hand.
    """
    state, last = control[0], len(levels) - 1
    depth, entered, total = state.depth, state.entered != 0, products[-1]
    rows = work = trail_end = 0
    while depth >= 0 and rows < len(out_weights) and work < _WORK_PER_CALL:
        level = levels[depth]
        if not entered:
            work += _enter(level, arena, scratch, bound)
            entered = True
        if level.kind == HOP and depth == last and depth > state.cut and not state.distinct:
            work += level.stop - level.cursor
            total += products[depth] * _count_hops(level, checks, arena, weights, bound, used)
            outcome = DONE
        else:
            outcome, spent = _advance(level, checks, arena, scratch, bound, used)
            work += spent
        if outcome == AGAIN:
            continue
        if outcome == DONE:
            depth -= 1
            if depth != state.cut or not total:
                continue
        else:
            if level.memo >= 0:
                stamp = 1 + (levels[level.anchor].serial if level.anchor >= 0 else 0)
                if scratch[level.memo + bound[level.far]] == stamp:
                    continue
                scratch[level.memo + bound[level.far]] = stamp
            level.serial += 1
            product = (
                products[depth] * weights[level.weights + bound[level.far]] if level.weights >= 0 else products[depth]
            )
            if depth < last:
                depth, entered = depth + 1, False
                products[depth] = product
                continue
            total += product
            if depth > state.cut and not state.distinct:
                continue
        longest = _emit(levels, outputs, arena, scratch, bound, out, out_trails, rows)
        out_weights[rows], total = total, 0.0
        rows, trail_end = rows + 1, trail_end + longest
        while depth > state.cut:
            _release(levels[depth], arena, scratch, used)
            depth -= 1
        if 2 * trail_end > out_trails.shape[1]:  # the other half holds the longest trail there can be
            break
    state.depth, state.entered, products[-1] = depth, entered, total
    return rows


@inlined
def _enter(level: Record, arena: Ints, scratch: Longs, bound: Longs) -> int:
    if level.kind == TRAIL:
        return enter_trail(level, arena, scratch, bound)
    if level.kind == REACH:
        enter_reach(level, arena, scratch, bound)
        return 1
    near = bound[level.near]
    level.cursor, level.stop = level.fars + arena[level.begins + near], level.fars + arena[level.ends + near]
    if level.closes:
        level.cursor = first_at_least(arena, level.cursor, level.stop, bound[level.far])
        level.stop = gallop(arena, level.cursor, level.stop, bound[level.far] + 1)
    elif level.partner >= 0:
        begin = level.partner_begins + bound[level.partner]
        level.partner_cursor, level.partner_stop = (
            level.partner_fars + arena[begin],
            level.partner_fars + arena[begin + 1],
        )
    return 1


@inlined
def _advance(level: Record, checks: Any, arena: Ints, scratch: Longs, bound: Longs, used: Words) -> tuple[int, int]:
    if level.kind == HOP:
        start = level.cursor
        return FOUND if _next_hop(level, checks, arena, bound, used) else DONE, 1 + level.cursor - start
    if level.kind == TRAIL:
        outcome, work = next_trail(level, arena, scratch, bound, used), 1
    else:
        outcome, work = next_reach(level, arena, scratch, bound, used)
    return AGAIN if outcome == FOUND and not _passes(level, checks, arena, bound) else outcome, work


@inlined
def _next_hop(level: Record, checks: Any, arena: Ints, bound: Longs, used: Words) -> bool:
    if level.edge >= 0:
        toggle_used(used, level.scope, level.edge)
    cursor, stop = level.cursor, level.stop
    while cursor < stop:
        far = long(arena[np.uint64(cursor)])
        if level.partner >= 0:
            is_shorter = stop - cursor < _LEAP * (level.partner_stop - level.partner_cursor)
            if is_shorter and not may_join(arena, level.partner_sieve, bound[np.uint64(level.partner)], far):
                cursor += 1
                continue
            level.partner_cursor = gallop(arena, level.partner_cursor, level.partner_stop, far)
            if level.partner_cursor == level.partner_stop:
                break
            if arena[level.partner_cursor] != far:
                cursor = gallop(arena, cursor, stop, long(arena[level.partner_cursor]))
                continue
        edge = long(arena[np.uint64(cursor - level.fars + level.edges)]) if level.edges >= 0 else long(-1)
        bound[np.uint64(level.far)] = far
        cursor += 1
        if not is_used(used, level.scope, edge) and _passes(level, checks, arena, bound):
            toggle_used(used, level.scope, edge)
            level.cursor, level.edge = cursor, edge
            return True
    level.cursor, level.edge = cursor, -1
    return False


@inlined
def _count_hops(level: Record, checks: Any, arena: Ints, weights: Floats, bound: Longs, used: Words) -> float:
    """The innermost loop of a count, which needs to remember nothing."""
    total = 0.0
    for cursor in range(level.cursor, level.stop):
        far = arena[np.uint64(cursor)]
        bound[np.uint64(level.far)] = far
        free = level.scope < 0 or not is_used(used, level.scope, long(arena[cursor - level.fars + level.edges]))
        if free and _passes(level, checks, arena, bound):
            total += weights[np.uint64(level.weights + far)] if level.weights >= 0 else 1.0
    return total


@inlined
def _passes(level: Record, checks: Any, arena: Ints, bound: Longs) -> bool:
    for number in range(level.first_check, level.last_check):
        check = checks[np.uint64(number)]
        left, right = check.left_array + bound[np.uint64(check.left)], bound[np.uint64(check.right)]
        if check.outcomes == ABSENT:
            if not may_join(arena, check.sieve, left - check.left_array, right):
                continue
            end = check.right_array + arena[left + 1]
            found = first_at_least(arena, check.right_array + arena[left], end, right)
            if found < end and arena[found] == right:
                return False
        else:
            one, other = arena[np.uint64(left)], arena[np.uint64(check.right_array + right)]
            if min(one, other) < 0 or not check.outcomes & (1 << (one >= other) + (one > other)):
                return False
    return True


@inlined
def _release(level: Record, arena: Ints, scratch: Longs, used: Words) -> None:
    """Give back the relationships of a level that is left before its end."""
    if level.kind == TRAIL:
        for position in range(level.depth):
            toggle_used(used, level.scope, trail_edge(level, arena, scratch, position))
    elif level.edge >= 0:
        toggle_used(used, level.scope, level.edge)
        level.edge = -1


@inlined
def _emit(
    levels: Any, outputs: Any, arena: Ints, scratch: Longs, bound: Longs, out: Ints, trails: Ints, row: int
) -> int:
    """Write one row, and give the length of its longest trail. A trail's column says where it ends in its buffer."""
    longest = 0
    for column in range(len(outputs)):
        output = outputs[column]
        if output.kind == NODE:
            out[column, row] = arena[np.uint64(output.array + bound[np.uint64(output.origin)])]
        elif output.kind == EDGE:
            out[column, row] = levels[output.origin].edge
        else:
            level, start = levels[output.origin], out[column, row - 1] if row else 0
            for position in range(level.depth):
                place = level.depth - 1 - position if level.backward else position
                trails[output.array, start + place] = trail_edge(level, arena, scratch, position)
            out[column, row], longest = start + level.depth, max(longest, level.depth)
    return longest
