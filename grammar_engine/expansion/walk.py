"""The kernel of a look-up: a depth-first walk along a fixed list of steps, which gives up when it grows too large."""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.jit import inlined, kernel, long, subroutine, word_at
from ..simulation.neighbours import edges_at

STEP_FIELDS = 12
NEAR, FAR, CLOSES, LEAST, MOST, FIRST_LANE, END_LANE, DIRECTED, SCOPE, NUMBERED, ALLOWED, SLOT = range(STEP_FIELDS)
"""A step follows one pattern edge from the variable NEAR to FAR, which an earlier step has bound if it CLOSES.

SCOPE is -1 where no other hop can take the same edge. ALLOWED is the address of a bitset's words, or 0 for any edge.
"""

_DEEPEST = 128
_STEP, _HOPS, _START, _NEXT, _END, _TAKEN = range(6)  # a level of the stack: the edges at one node, and which is taken
_FIRST_ESTIMATE = 2048  # edges seen; before that, the share that is done says too little
_DOUBT = 3  # an estimate must pass the budget by this factor
_COST_OF_A_NODE = 4  # finding its edges costs as much as following this many


@kernel
def walk(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    steps: Longs,
    sets: Longs,
    given: Ints,
    starts: Ints,
    shown: Ints,
    budget: int,
) -> Ints:
    """The matches, with a row of the result for each slot in `shown`, or no rows if they take over `budget` edges.

    The slots are the variables, then the pattern edges, and last the column of `starts` that a match comes from.
    `starts` has a row of nodes for each variable in `given`. `sets` has the address of each variable's candidates.
    """
    slots = np.empty(len(sets) + len(steps) + 1, np.int32)
    fars, edges = np.empty(budget, np.int32), np.empty(budget, np.int32)
    stack, found = np.empty((_DEEPEST, _TAKEN + 1), np.int64), np.empty((budget, len(shown)), np.int32)
    every_edge = np.empty(0, np.uint64)
    count = _search(
        rows, blocks, lanes, every_edge, steps, sets, given, starts, shown, slots, fars, edges, stack, found
    )
    columns = np.empty((len(shown) if count >= 0 else 0, max(count, 0)), np.int32)
    for column in range(len(columns)):
        for row in range(count):
            columns[column, row] = found[row, column]
    return columns


@subroutine
def _search(
    rows: Bytes,
    blocks: Longs,
    lanes: Ints,
    every_edge: Words,
    steps: Longs,
    sets: Longs,
    given: Ints,
    starts: Ints,
    shown: Ints,
    slots: Ints,
    fars: Ints,
    edges: Ints,
    stack: Longs,
    found: Ints,
) -> int:
    """How many rows of `found` were filled; -1 on giving up."""
    count, seen, estimate_at = 0, 0, _FIRST_ESTIMATE
    for origin in range(starts.shape[1]):
        slots[-1], has_arrived = origin, True
        for i in range(len(given)):
            slots[given[i]] = node = long(starts[i, origin])
            has_arrived = has_arrived and node >= 0 and _holds(sets[given[i]], node)
        step, hops, depth, node = 0, 0, 0, 0
        while has_arrived or depth:
            if not has_arrived:  # take the next edge of the deepest level
                level = depth - 1
                place, step, hops = stack[level, _NEXT], stack[level, _STEP], stack[level, _HOPS]
                if place == stack[level, _END]:
                    depth = level
                    continue
                stack[level, _NEXT], node = place + 1, long(fars[place])
                if hops == steps[step, MOST] and not _may_end(steps, step, sets, slots, node):
                    continue
                if steps[step, NUMBERED]:
                    edge = long(edges[place])
                    if not _holds(steps[step, ALLOWED], edge) or _is_taken(steps, stack, level, edge):
                        continue
                    slots[steps[step, SLOT]] = stack[level, _TAKEN] = edge
            has_arrived = False
            if step == len(steps):
                if count == len(found):
                    return -1
                for i in range(len(shown)):
                    found[count, i] = slots[shown[i]]
                count += 1
                continue
            if not hops:
                node = long(slots[steps[step, NEAR]])
            if hops < steps[step, MOST]:
                own = lanes[steps[step, FIRST_LANE] : steps[step, END_LANE]]
                start = stack[depth - 1, _END] if depth else 0
                numbers = edges[: len(edges) * steps[step, NUMBERED]]
                end = edges_at((rows, blocks, own, every_edge, steps[step, DIRECTED] > 0), node, fars, numbers, start)
                seen += end - start + _COST_OF_A_NODE
                if seen > len(fars) or depth == _DEEPEST:
                    return -1
                if seen > estimate_at:
                    if seen > _DOUBT * len(fars) * _share_done(stack, depth, origin, starts.shape[1]):
                        return -1
                    estimate_at *= 2
                if start < end:
                    stack[depth, _STEP], stack[depth, _HOPS], stack[depth, _TAKEN] = step, hops + 1, -1
                    stack[depth, _START], stack[depth, _NEXT], stack[depth, _END] = start, start, end
                    depth += 1
            if hops >= steps[step, LEAST] and _may_end(steps, step, sets, slots, node):
                slots[steps[step, FAR]] = node
                step, hops, has_arrived = step + 1, 0, True
    return count


@inlined
def _holds(address: int, number: int) -> bool:
    return address == 0 or word_at(address, number >> 6) >> (number & 63) & 1 == 1


@inlined
def _may_end(steps: Longs, step: int, sets: Longs, slots: Ints, node: int) -> bool:
    far = steps[step, FAR]
    return bool(slots[far] == node) if steps[step, CLOSES] else _holds(sets[far], node)


@inlined
def _is_taken(steps: Longs, stack: Longs, level: int, edge: int) -> bool:
    """Whether an earlier hop in the same scope has taken `edge`."""
    scope = steps[stack[level, _STEP], SCOPE]
    for earlier in range(level if scope >= 0 else 0):
        if stack[earlier, _TAKEN] == edge and steps[stack[earlier, _STEP], SCOPE] == scope:
            return True
    return False


@subroutine
def _share_done(stack: Longs, depth: int, origin: int, origins: int) -> float:
    """How far the walk has come, if all branches of a level were equally large and the last were finished."""
    branch = 1.0 / origins
    done = origin * branch
    for level in range(depth):
        branch /= stack[level, _END] - stack[level, _START]
        done += branch * max(stack[level, _NEXT] - stack[level, _START] - 1, 0)
    return done + branch
