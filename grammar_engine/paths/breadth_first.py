"""The kernels of breadth-first search: from up to 64 sources at once, or from both ends of one pair.

Each source is one bit, as in Then and others, "The More the Merrier: Efficient Multi-Source Graph Traversal". An
*entry* says that some sources first reached a node at some level. A *link* is an edge by which some of them came,
and leads to an earlier entry. Number 0 of each table stands for none.
"""

import numpy as np

from ..base.arrays import Ints, Longs, Words
from ..base.bitset import bit
from ..base.jit import kernel, long, lowest_one, subroutine
from ..simulation.neighbours import Hop, edges_at

BITS, NODE, LEVEL, LINK, EARLIER = range(5)
"""The columns of entries. LINK is the latest link, and EARLIER the entry before this one for the same node."""

ORIGIN, EDGE, NEXT = range(1, 4)
"""The columns of links, after BITS."""

SEEN, LAST = range(2)
"""The columns of marks: for each node, the sources that have reached it, and its latest entry."""

ENTRIES, LINKS, ROOM, WORK, CURSOR, LEVEL_END, SETTLED = range(7)
"""The state of a search. ROOM, unless 0, is how many rows each table must have free before it can go on."""

NO_LINKS, FIRST_LINK, ALL_LINKS = range(3)
"""What a search keeps: enough for lengths, for one path to each node, or for all shortest paths."""

_NODE_COST = 8  # of finding a node's edges, in edges
_FORWARD, _BACKWARD = 1, 2


@subroutine
def _add_entry(marks: Longs, entries: Longs, state: Longs, node: int, level: int) -> int:
    entry = state[ENTRIES]
    entries[entry, BITS], entries[entry, NODE], entries[entry, LEVEL] = 0, node, level
    entries[entry, LINK], entries[entry, EARLIER] = 0, marks[node, LAST]
    marks[node, LAST], state[ENTRIES] = entry, entry + 1
    return int(entry)


@subroutine
def _add_link(entries: Longs, links: Longs, state: Longs, entry: int, origin: int, edge: int, bits: int) -> None:
    link = state[LINKS]
    links[link, BITS], links[link, ORIGIN], links[link, EDGE] = bits, origin, edge
    links[link, NEXT], entries[entry, LINK], state[LINKS] = entries[entry, LINK], link, link + 1


@subroutine
def _add_source(marks: Longs, entries: Longs, state: Longs, node: int, bits: int) -> None:
    entries[_add_entry(marks, entries, state, node, long(0)), BITS] = bits
    marks[node, SEEN] |= bits


@subroutine
def _entry_of(marks: Longs, entries: Longs, node: int, bits: int) -> int:
    entry = marks[node, LAST]
    while entry and not entries[entry, BITS] & bits:
        entry = entries[entry, EARLIER]
    return int(entry)


@subroutine
def _unmark(marks: Longs, entries: Longs, start: int, end: int) -> None:
    for entry in range(start, end):
        marks[entries[entry, NODE], SEEN] = marks[entries[entry, NODE], LAST] = 0


@subroutine
def _expand(
    hop: Hop,
    leaving: Words,
    entering: Words,
    marks: Longs,
    entries: Longs,
    links: Longs,
    around: Ints,
    state: Longs,
    start: int,
    end: int,
    fresh: int,
    kept: int,
    budget: int,
) -> int:
    """Follow the edges at some entries of one level. The next level's entries begin at `fresh`.

    Gives the first entry that is left, which is `end` unless room or the budget of work ran out.
    """
    fars, edges = around[0], around[1, : around.shape[1] if kept else 0]
    for entry in range(start, end):
        node, bits, level = entries[entry, NODE], entries[entry, BITS], entries[entry, LEVEL]
        if state[WORK] > budget:
            return entry
        if len(leaving) and not bit(leaving, node):
            continue
        degree = edges_at(hop, node, fars, edges, long(0))
        if degree > min(len(fars), len(entries) - state[ENTRIES]) or (kept and degree > len(links) - state[LINKS]):
            state[ROOM] = degree
            return entry
        state[WORK] += degree + _NODE_COST
        for i in range(degree):
            far = np.uint64(fars[i])
            taken = new = bits & ~marks[far, SEEN]
            if kept == ALL_LINKS and new != bits and marks[far, LAST] >= fresh:
                taken |= bits & entries[marks[far, LAST], BITS]
            if taken and (not len(entering) or bit(entering, long(far))):
                found = marks[far, LAST]
                if found < fresh:
                    found = _add_entry(marks, entries, state, long(far), level + 1)
                entries[found, BITS] |= new
                marks[far, SEEN] |= new
                if kept:
                    _add_link(entries, links, state, found, entry, long(edges[i]), taken)
    return end


@kernel
def spread_out(
    hop: Hop,
    leaving: Words,
    entering: Words,
    marks: Longs,
    entries: Longs,
    links: Longs,
    around: Ints,
    state: Longs,
    sources: Ints,
    goals: Ints,
    wanted: Longs,
    most: int,
    kept: int,
    budget: int,
) -> bool:
    """Search from `sources`, until each goal is reached by its `wanted` bits, of which one may stand for all.

    False if it must be called again.
    """
    if state[ENTRIES] == 1:
        for i in range(len(sources)):
            _add_source(marks, entries, state, long(sources[i]), long(1) << i)
        state[CURSOR], state[LEVEL_END] = 1, state[ENTRIES]
    while state[CURSOR] < state[LEVEL_END] and entries[state[CURSOR], LEVEL] < most:
        end = state[LEVEL_END]
        state[CURSOR] = _expand(
            hop, leaving, entering, marks, entries, links, around, state, state[CURSOR], end, end, kept, budget
        )
        if state[CURSOR] < end:
            return False
        state[LEVEL_END], goal = state[ENTRIES], state[SETTLED]
        while goal < len(goals) and not wanted[min(goal, len(wanted) - 1)] & ~marks[goals[goal], SEEN]:
            goal += 1
        state[SETTLED] = goal
        if goal == len(goals):
            break
    return True


@kernel
def entries_of(marks: Longs, entries: Longs, nodes: Ints, bits: Longs) -> Longs:
    """The entry at which each source reached its node, or 0."""
    found = np.empty(len(nodes), np.int64)
    for i in range(len(nodes)):
        found[i] = _entry_of(marks, entries, long(nodes[i]), bits[i])
    return found


@kernel
def clear_marks(marks: Longs, entries: Longs, count: int) -> None:
    """Leave `marks` ready for another search."""
    _unmark(marks, entries, long(1), count)


@kernel
def arrivals(entries: Longs, start: int, end: int, goals: Words, out: Longs) -> tuple[int, int]:
    """Write each entry at a goal, once for each source's number. Gives the first entry left, and how many it wrote."""
    count = 0
    for entry in range(start, end):
        if count + 64 > out.shape[1]:
            return entry, count
        bits = entries[entry, BITS] if bit(goals, entries[entry, NODE]) else 0
        while bits:
            out[0, count], out[1, count] = entry, lowest_one(np.uint64(bits))
            bits, count = bits & (bits - 1), count + 1
    return end, count


@kernel
def meet(
    forward: Hop,
    backward: Hop,
    leaving: Words,
    entering: Words,
    marks: Longs,
    entries: Longs,
    links: Longs,
    around: Ints,
    state: Longs,
    sources: Ints,
    goals: Ints,
    found: Longs,
    most: int,
    kept: int,
    budget: int,
) -> int:
    """Search from both ends of one pair after another, always on the side with the smaller frontier.

    `found` gets each goal's entry, or 0. Its links lead back to the source, which is bit 0. Gives the pairs done.
    """
    for pair in range(len(sources)):
        first, first_link = state[ENTRIES], state[LINKS]
        if state[WORK] > budget or first + 2 > len(entries):
            state[ROOM] = 2 * (first + 2 > len(entries))
            return pair
        _add_source(marks, entries, state, long(sources[pair]), long(_FORWARD))
        _add_source(marks, entries, state, long(goals[pair]), long(_BACKWARD))
        ahead, behind, length, fresh = (first, first + 1), (first + 1, first + 2), 0, first + 1
        has_met = sources[pair] == goals[pair]
        while not (has_met or state[ROOM]) and length < most and ahead[0] < ahead[1] and behind[0] < behind[1]:
            fresh, length = state[ENTRIES], length + 1
            is_forward = ahead[1] - ahead[0] <= behind[1] - behind[0]
            start, end = ahead if is_forward else behind
            near, far = (leaving, entering) if is_forward else (entering, leaving)
            hop = forward if is_forward else backward
            _expand(hop, near, far, marks, entries, links, around, state, start, end, fresh, kept, long(2**62))
            ahead, behind = ((fresh, state[ENTRIES]), behind) if is_forward else (ahead, (fresh, state[ENTRIES]))
            for entry in range(fresh, state[ENTRIES]):
                has_met |= marks[entries[entry, NODE], SEEN] == _FORWARD | _BACKWARD
        used = max(state[ENTRIES] - first, state[LINKS] - first_link)
        if has_met and kept and used > min(len(entries) - state[ENTRIES], len(links) - state[LINKS]):
            state[ROOM] = used
        if has_met and kept and not state[ROOM]:
            _turn_around(marks, entries, links, state, fresh, kept)
        found[pair] = _entry_of(marks, entries, long(goals[pair]), long(_FORWARD)) if kept else first * has_met
        _unmark(marks, entries, first, state[ENTRIES])
        if state[ROOM]:
            state[ROOM] += used
            state[ENTRIES], state[LINKS] = first, first_link
            return pair
        if not (has_met and kept):
            entries[first, LEVEL], state[ENTRIES], state[LINKS] = length, first + has_met, first_link
    return len(sources)


@subroutine
def _turn_around(marks: Longs, entries: Longs, links: Longs, state: Longs, fresh: int, kept: int) -> None:
    """Carry the forward search on to the goal, along the links of the backward one. They met from `fresh` on."""
    entry, added = fresh, state[ENTRIES]
    while entry < state[ENTRIES]:
        node, entry = entries[entry, NODE], entry + 1
        if marks[node, SEEN] != _FORWARD | _BACKWARD:
            continue
        origin = _entry_of(marks, entries, node, long(_FORWARD))
        link = entries[_entry_of(marks, entries, node, long(_BACKWARD)), LINK]
        while link:
            far = entries[links[link, ORIGIN], NODE]
            if marks[far, LAST] < added:
                entries[_add_entry(marks, entries, state, far, entries[origin, LEVEL] + 1), BITS] = _FORWARD
                marks[far, SEEN] |= _FORWARD
            _add_link(entries, links, state, marks[far, LAST], origin, links[link, EDGE], long(_FORWARD))
            link = links[link, NEXT]
        if kept == FIRST_LINK:
            entry = max(entry, added)
