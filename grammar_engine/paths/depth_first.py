"""The kernel that lists trails through a sequence of repeated steps: all of them, or the shortest few for each pair.

A *place* is how far the sequence has got. At a place, one step of its segment must be taken, or up to a limit may
be; the last place accepts. A breadth-first search back from the goal gives each place and node a distance that no
trail can beat. A depth-first search then tries one length after another, and never leaves what those distances allow.
"""

from typing import NamedTuple

from ..base.arrays import Ints, Longs, Mask
from ..base.jit import kernel, long, subroutine

FAR_AWAY = 2**31 - 1
MANDATORY = -1

SEGMENT, WIDTH, LIMIT = range(3)
"""The columns of places. WIDTH is the edges in a step, and LIMIT is MANDATORY or how many steps may be taken."""

PLACE, NODE, REPEATS, LENGTH, CURSOR, STEP, BEYOND = range(7)
"""The columns of the stack. STEP led here, or is -1. BEYOND is the least length that was too long from here."""

GOAL, ORIGIN, ORIGINS_END, TOUCHED, DEPTH, BOUND, FOUND, FOUND_NOW, CHECKED, IDLE, TRAILS, STEPS = range(12)
"""The state. IDLE is the work since the last trail, and the frames up to CHECKED are known to lead to the goal."""

_WORK_PER_CALL = 1 << 23


class Automaton(NamedTuple):
    """The places, and each segment's steps: by their near nodes, and through `back_steps` by their far ones."""

    places: Longs
    steps: Ints  # a row is a near node, a far node and edges
    begins: Longs
    back_steps: Ints
    back_begins: Longs


class Aim(NamedTuple):
    """With `wanted` at 0, every trail from one of `origins` to any goal is listed.

    Otherwise each goal has its own origins, or without `origin_begins` all that `may_start`.
    """

    goals: Ints
    origin_begins: Longs
    origins: Ints
    may_start: Mask
    wanted: int
    by_groups: bool
    longest: int


class Scratch(NamedTuple):
    """`distances` and `touched` have a row for the whole graph, and one for what the present trail leaves of it."""

    distances: Ints
    touched: Longs
    queue: Longs
    queued: Mask
    used: Ints  # for each edge, the frame that took it
    stack: Longs  # frame 0 only gathers what its first frame finds


@subroutine
def _measure(automaton: Automaton, scratch: Scratch, depth: int, goals: Ints) -> tuple[int, int]:
    """Distances to the goals, without the edges used up to `depth`. Gives how many it set, and its work."""
    places, steps, _, back_steps, back_begins = automaton
    _, _, queue, queued, used, _ = scratch
    distances, touched = scratch.distances[min(depth, 1)], scratch.touched[min(depth, 1)]
    size, last = back_begins.shape[1] - 1, len(places)
    count = work = head = 0
    for goal in goals:
        touched[count] = queue[count] = last * size + goal
        distances[last * size + goal], count = 0, count + 1
    tail = count
    while head < tail:
        at, head = queue[head % len(queue)], head + 1
        place, node, queued[at] = at // size, at % size, False
        for before in range(max(place - 1, 0), min(place + 1, last)):
            is_mandatory = places[before, LIMIT] == MANDATORY
            if before == place and is_mandatory:
                continue
            is_skip, segment = before < place and not is_mandatory, places[before, SEGMENT]
            for i in range(
                -1 if is_skip else back_begins[segment, node], 0 if is_skip else back_begins[segment, node + 1]
            ):
                near, distance, work = node, distances[at], work + 1
                if not is_skip:
                    near, distance = steps[back_steps[i], 0], distance + places[before, WIDTH]
                    if depth and _is_used(steps, back_steps[i], used, depth):
                        continue
                near += before * size
                if distance < distances[near]:
                    if distances[near] == FAR_AWAY:
                        touched[count], count = near, count + 1
                    distances[near] = distance
                    if not queued[near]:
                        queued[near], queue[tail % len(queue)], tail = True, near, tail + 1
    return count, work + count


@subroutine
def _is_used(steps: Ints, step: int, used: Ints, depth: int) -> bool:
    for column in range(2, steps.shape[1]):
        if steps[step, column] >= 0 and 0 < used[steps[step, column]] <= depth:
            return True
    return False


@subroutine
def _push(stack: Longs, depth: int, place: int, node: int, repeats: int, length: int, step: int) -> None:
    stack[depth, PLACE], stack[depth, NODE], stack[depth, REPEATS] = place, node, repeats
    stack[depth, LENGTH], stack[depth, CURSOR], stack[depth, STEP], stack[depth, BEYOND] = length, -1, step, FAR_AWAY


@subroutine
def _mark(steps: Ints, step: int, used: Ints, depth: int) -> None:
    for column in range(2, steps.shape[1] if step >= 0 else 2):
        if steps[step, column] >= 0:
            used[steps[step, column]] = depth


@subroutine
def _unwind(stack: Longs, state: Longs, steps: Ints, used: Ints, depth: int, beyond: int) -> None:
    """Drop the frames from `depth` on, below which the least length that was too long is `beyond`."""
    for dropped in range(depth, state[DEPTH] + 1):
        _mark(steps, stack[dropped, STEP], used, long(0))
    stack[depth - 1, BEYOND] = min(stack[depth - 1, BEYOND], beyond)
    state[DEPTH], state[CHECKED] = depth - 1, min(state[CHECKED], depth - 1)


@kernel
def list_trails(automaton: Automaton, aim: Aim, scratch: Scratch, state: Longs, trails: Longs, taken: Ints) -> bool:
    """Write trails, each as its origin, its end and where its steps end in `taken`. False if there may be more."""
    places, steps, begins, _, _ = automaton
    goals, origin_begins, origins, may_start, wanted, by_groups, longest = aim
    distances, touched, _, _, used, stack = scratch
    size, last, work = begins.shape[1] - 1, len(places), 0
    known, state[TRAILS], state[STEPS] = distances[0], 0, 0
    while work < _WORK_PER_CALL:
        depth, work = state[DEPTH], work + 1
        if depth == 0 and state[BOUND] >= 0:  # one length is done
            state[FOUND] += min(state[FOUND_NOW], 1) if by_groups else state[FOUND_NOW]
            state[BOUND] = stack[0, BEYOND] if state[FOUND] < wanted and stack[0, BEYOND] <= longest else -1
            if state[BOUND] >= 0:
                _push(stack, long(1), long(0), stack[1, NODE], long(0), long(0), long(-1))
                stack[0, BEYOND], state[DEPTH], state[CHECKED], state[FOUND_NOW] = FAR_AWAY, 1, 1, 0
        elif depth == 0 and state[ORIGIN] < state[ORIGINS_END]:
            origin = origins[state[ORIGIN]] if len(origin_begins) else touched[0, state[ORIGIN]]
            state[ORIGIN] += 1
            if origin < size and may_start[origin] and known[origin] <= longest:
                _push(stack, long(1), long(0), long(origin), long(0), long(0), long(-1))
                stack[0, BEYOND], state[BOUND] = FAR_AWAY, known[origin] if wanted else longest
                state[DEPTH], state[CHECKED], state[FOUND], state[FOUND_NOW], state[IDLE] = 1, 1, 0, 0, 0
        elif depth == 0:
            goal = state[GOAL]
            if goal == len(goals):
                return True
            for at in touched[0, : state[TOUCHED]]:
                known[at] = FAR_AWAY
            state[GOAL] = goal + 1 if wanted else len(goals)
            state[TOUCHED], cost = _measure(automaton, scratch, long(0), goals[goal : state[GOAL]])
            state[ORIGIN] = origin_begins[goal] if len(origin_begins) else 0
            state[ORIGINS_END] = origin_begins[goal + 1] if len(origin_begins) else state[TOUCHED]
            work += cost
        elif state[IDLE] > len(steps) + state[TOUCHED] and state[CHECKED] < depth:
            # The distances know nothing of the edges that are used up, so the search may be caught in a dead end.
            frame = state[CHECKED] = state[CHECKED] + 1
            ends = goals[state[GOAL] - 1 : state[GOAL]] if wanted else goals
            count, cost = _measure(automaton, scratch, frame, ends)
            least = stack[frame, LENGTH] + distances[1, stack[frame, PLACE] * size + stack[frame, NODE]]
            for at in touched[1, :count]:
                distances[1, at] = FAR_AWAY
            if least > state[BOUND]:
                _unwind(stack, state, steps, used, frame, min(least, FAR_AWAY))
            state[IDLE], work = 0, work + cost
        elif stack[depth, PLACE] == last:
            if not wanted or stack[depth, LENGTH] == state[BOUND]:
                if state[TRAILS] == len(trails) or state[STEPS] + depth > len(taken):
                    return False
                for frame in range(2, depth + 1):
                    taken[state[STEPS]] = stack[frame, STEP]
                    state[STEPS] += stack[frame, STEP] >= 0
                row, state[TRAILS], state[IDLE] = state[TRAILS], state[TRAILS] + 1, 0
                trails[row, 0], trails[row, 1], trails[row, 2] = stack[1, NODE], stack[depth, NODE], state[STEPS]
                state[FOUND_NOW] += 1
            is_enough = wanted and not by_groups and state[FOUND] + state[FOUND_NOW] == wanted
            _unwind(stack, state, steps, used, long(1) if is_enough else depth, long(FAR_AWAY))
        else:
            state[IDLE] += 1
            _advance(places, begins, steps, known, used, stack, state)
    return False


@subroutine
def _advance(places: Longs, begins: Longs, steps: Ints, known: Ints, used: Ints, stack: Longs, state: Longs) -> None:
    """Try the top frame's next way on: first to the next place without a step, and then each step."""
    depth, size = state[DEPTH], begins.shape[1] - 1
    place, node, step = stack[depth, PLACE], stack[depth, NODE], stack[depth, CURSOR]
    segment, limit = places[place, SEGMENT], places[place, LIMIT]
    length, repeats = stack[depth, LENGTH], 0
    if step < 0:
        stack[depth, CURSOR], place = begins[segment, node], place + 1
        if limit == MANDATORY:
            return
    elif step == begins[segment, node + 1] or stack[depth, REPEATS] == limit:
        _unwind(stack, state, steps, used, depth, stack[depth, BEYOND])
        return
    else:
        stack[depth, CURSOR], node, length = step + 1, long(steps[step, 1]), length + places[place, WIDTH]
        place, repeats = (place + 1, 0) if limit == MANDATORY else (place, stack[depth, REPEATS] + 1)
    if known[place * size + node] == FAR_AWAY or (step >= 0 and _is_used(steps, step, used, depth)):
        return
    if length + known[place * size + node] > state[BOUND]:
        stack[depth, BEYOND] = min(stack[depth, BEYOND], length + known[place * size + node])
        return
    _push(stack, depth + 1, place, node, repeats, length, step)
    _mark(steps, step, used, depth + 1)
    state[DEPTH] = depth + 1
