"""Finds shortest paths along one kind of step, by the cheapest search for the number of starts and ends.

A few pairs are searched from both ends. Otherwise one search from the smaller side serves all of its pairs, and
64 such searches run as one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import MAX_COUNT, Ints, Longs, Words, as_ints, sorted_set
from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..base.switches import Shortcut
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge
from ..simulation.links import edge_bound
from ..simulation.neighbours import hop_of
from ..simulation.steps import lanes_of
from .breadth_first import (
    ENTRIES,
    LINKS,
    NODE,
    ROOM,
    SETTLED,
    WORK,
    arrivals,
    clear_marks,
    entries_of,
    meet,
    spread_out,
)
from .shortest_paths import ShortestPaths

_FROM_BOTH_ENDS = Shortcut("paths_from_both_ends")
_FEW_PAIRS = 128  # two sets with no more pairs than this are searched pair by pair
_WORK_PER_CALL = 1 << 22
_PAIRS_PER_BATCH = 1 << 19
_FIRST_ROWS = 1 << 11
_SHARED_SEARCH_COST = 3  # of 64 sources at once, in passes over the edges
_EVERY_NODE = np.empty(0, np.uint64)


class Step(NamedTuple):
    """What a path may repeat: one hop of `edge`, from a node of `leaving` to a node of `entering`."""

    edge: Edge
    from_source: bool
    leaving: Bitset
    entering: Bitset


class ShortestSearch:
    """Paths of at most `most` steps. `kept` is one of the choices in `breadth_first`. A node reaches itself in none."""

    def __init__(self, graph: CompressedGraph, step: Step, most: int | None, kept: int, context: QueryContext) -> None:
        self._graph, self._step, self._kept, self._context = graph, step, kept, context
        self._most = MAX_COUNT if most is None else most
        self._ends = _words(graph, step.leaving), _words(graph, step.entering)

    def between_sets(self, starts: Bitset, ends: Bitset) -> Iterator[ShortestPaths]:
        """The paths from each of `starts` to each of `ends`."""
        if len(starts) * len(ends) <= _FEW_PAIRS:
            yield from self.between_pairs(starts.indices().repeat(len(ends)), np.tile(ends.indices(), len(starts)))
            return
        is_backward = len(ends) < len(starts)
        sources, goals = (ends.indices(), starts) if is_backward else (starts.indices(), ends)
        for first in range(0, len(sources), 64):
            batch = sources[first : first + 64]
            tables = self._spread(
                batch, goals.indices(), np.array([-1 if len(batch) == 64 else 2 ** len(batch) - 1]), is_backward
            )
            entries, links = tables.finish(self._graph)
            done = 1
            while done < len(entries):
                out = np.empty((2, min(_PAIRS_PER_BATCH, len(batch) * len(entries)) + 64), np.int64)
                done, count = arrivals(entries, done, len(entries), goals.words, out)
                found, numbers = out[:, :count]
                near, far = batch.take(numbers), as_ints(entries[found, NODE])
                firsts, lasts = (far, near) if is_backward else (near, far)
                yield ShortestPaths(firsts, lasts, entries, links, found, 1 << numbers, is_backward)
        self._note(f"one search from each of {len(sources):,} {'ends' if is_backward else 'starts'}, 64 at a time")

    def between_pairs(self, starts: Ints, ends: Ints) -> Iterator[ShortestPaths]:
        """The paths from `starts[i]` to `ends[i]`. It starts pair by pair, and gives that up if it proves costly."""
        done, work, shared_cost = 0, 0, None
        while done < len(starts) and _FROM_BOTH_ENDS.allowed:
            budget = _WORK_PER_CALL if done else _WORK_PER_CALL >> 6
            paths, count, cost = self._meet(starts[done:], ends[done:], budget)
            done, work = done + count, work + cost
            yield paths
            if done < len(starts):
                shared_cost = shared_cost or self._shared_cost(starts, ends)
                if work * (len(starts) - done) > shared_cost * done:
                    break
        self._note(f"searched {done:,} of {len(starts):,} pairs from both ends")
        if done < len(starts):
            yield from self._shared(starts[done:], ends[done:])

    def _shared_cost(self, starts: Ints, ends: Ints) -> int:
        sources = min(len(sorted_set(starts)), len(sorted_set(ends)))
        passes = min(sources, _SHARED_SEARCH_COST * -(-sources // 64))
        return 1 + passes * edge_bound(self._graph, lanes_of(self._graph, self._step.edge, True))

    def _meet(self, starts: Ints, ends: Ints, budget: int) -> tuple[ShortestPaths, int, int]:
        """The paths of the first few pairs, how many pairs that is, and the work."""
        graph, (edge, from_source, _, _) = self._graph, self._step
        hops = hop_of(graph, edge, from_source), hop_of(graph, edge, not from_source)
        tables, found, done = _Tables(graph), np.empty(min(len(starts), _PAIRS_PER_BATCH), np.int64), 0
        while True:
            self._context.check()
            pairs = starts[done : len(found)], ends[done:], found[done:]
            done += meet(*(hops + self._ends + tables.arrays + pairs), self._most, self._kept, budget)
            if not tables.make_room(self._context) and done:
                break
            budget += int(tables.state[WORK]) * (not done)
        entries, links = tables.finish(graph, is_clear=True)
        kept = found[:done].nonzero()[0]
        paths = ShortestPaths(
            starts.take(kept), ends.take(kept), entries, links, found.take(kept), np.ones(len(kept), np.int64), False
        )
        return paths, done, int(tables.state[WORK])

    def _shared(self, starts: Ints, ends: Ints) -> Iterator[ShortestPaths]:
        is_backward = len(sorted_set(ends)) < len(sorted_set(starts))
        near, far = (ends, starts) if is_backward else (starts, ends)
        order, sources = np.argsort(near, kind="stable"), sorted_set(near)
        numbers = sources.searchsorted(near.take(order))
        for first in range(0, len(sources), 64):
            low, high = numbers.searchsorted([first, first + 64])
            pairs, bits = order[low:high], 1 << (numbers[low:high] - first)
            tables = self._spread(sources[first : first + 64], far.take(pairs), bits, is_backward)
            found = entries_of(tables.marks, tables.entries, far.take(pairs), bits)
            entries, links = tables.finish(self._graph)
            kept = found.nonzero()[0]
            pairs = pairs.take(kept)
            yield ShortestPaths(
                starts.take(pairs), ends.take(pairs), entries, links, found.take(kept), bits.take(kept), is_backward
            )
        self._note(f"one search from each of {len(sources):,} {'ends' if is_backward else 'starts'}, 64 at a time")

    def _spread(self, sources: Ints, goals: Ints, wanted: Longs, is_backward: bool) -> "_Tables":
        hop = hop_of(self._graph, self._step.edge, self._step.from_source != is_backward)
        ends, tables = self._ends[::-1] if is_backward else self._ends, _Tables(self._graph)
        while not spread_out(
            hop, *(ends + tables.arrays), sources, goals, wanted, self._most, self._kept, _WORK_PER_CALL
        ):
            self._context.check()
            tables.make_room(self._context)
            tables.state[WORK] = 0
        return tables

    def _note(self, detail: str) -> None:
        if self._context.trace is not None:
            self._context.trace.add("paths", detail)


class _Tables:
    """What the kernels work in. Only the marks have the graph's size, so they are used again once they are clear."""

    def __init__(self, graph: CompressedGraph) -> None:
        try:
            self.marks = _spare_marks(graph).pop()
        except IndexError:
            self.marks = np.zeros((graph.node_count, 2), np.int64)
        self.entries, self.links = np.empty((_FIRST_ROWS + 64, 5), np.int64), np.empty((_FIRST_ROWS, 4), np.int64)
        self.around, self.state = np.empty((2, _FIRST_ROWS), np.int32), np.zeros(SETTLED + 1, np.int64)
        self.state[ENTRIES] = self.state[LINKS] = 1

    @property
    def arrays(self) -> tuple[Longs, Longs, Longs, Ints, Longs]:
        return self.marks, self.entries, self.links, self.around, self.state

    def make_room(self, context: QueryContext) -> bool:
        """Grow as the last kernel asked. False if it did not ask."""
        room, self.state[ROOM] = int(self.state[ROOM]), 0
        if room:
            self.entries = _grown(self.entries, int(self.state[ENTRIES]), room, context)
            self.links = _grown(self.links, int(self.state[LINKS]), room, context)
            self.around = np.empty((2, max(room, self.around.shape[1])), np.int32)
        return bool(room)

    def finish(self, graph: CompressedGraph, is_clear: bool = False) -> tuple[Longs, Longs]:
        """The entries and the links."""
        if not is_clear:
            clear_marks(self.marks, self.entries, self.state[ENTRIES])
        _spare_marks(graph).append(self.marks)
        return self.entries[: self.state[ENTRIES]], self.links


def _spare_marks(graph: CompressedGraph) -> list[Longs]:
    spare: list[Longs] = graph.shared.setdefault((_spare_marks, graph.node_count), [])
    return spare


def _grown(table: Longs, filled: int, room: int, context: QueryContext) -> Longs:
    if len(table) - filled >= room:
        return table
    context.require_memory(2 * table[0].nbytes * (filled + room), "the search for shortest paths")
    grown = np.empty((4 * (filled + room), table.shape[1]), np.int64)
    grown[:filled] = table[:filled]
    return grown


def _words(graph: CompressedGraph, nodes: Bitset) -> Words:
    return _EVERY_NODE if len(nodes) == graph.counts[0] else nodes.words
