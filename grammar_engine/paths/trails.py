"""Trails through a sequence of segments, each of which repeats the rows of a table. No edge comes twice in a trail."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import AnyInts, Ints, Longs, Mask, as_ints, as_longs, offsets_of, sorted_set, spread
from ..base.context import QueryContext
from ..base.relational import order_by_group
from .depth_first import BEYOND, BOUND, FAR_AWAY, MANDATORY, STEPS, TRAILS, Aim, Automaton, Scratch, list_trails

_FIRST_BATCH, _LARGEST_BATCH = 1 << 8, 1 << 17


class Steps(NamedTuple):
    """A segment: the steps that it may take, and how many."""

    lefts: Ints
    rights: Ints
    edges: Ints  # a row for each step
    least: int
    most: int | None


class Trails(NamedTuple):
    """Trail `i` takes `steps[offsets[i]:offsets[i + 1]]`. Steps are numbered through all segments' tables."""

    starts: Ints
    ends: Ints
    offsets: Longs
    steps: Ints


def every_trail(segments: Sequence[Steps], starts: Ints, ends: Ints, context: QueryContext) -> Iterator[Trails]:
    """All trails from one of `starts` to one of `ends`. Both ascend."""
    return _Search(segments, starts, ends, False, context).run(False, 0, False)


def shortest_trails(
    segments: Sequence[Steps],
    starts: Ints,
    ends: Ints,
    is_paired: bool,
    wanted: int,
    by_groups: bool,
    context: QueryContext,
) -> Iterator[Trails]:
    """For each pair, its `wanted` shortest trails, or `by_groups` all of so many lengths, the shortest first.

    The pairs are `starts[i]` with `ends[i]` if they are paired, and otherwise each with each.
    """
    is_backward = len(sorted_set(starts)) < len(sorted_set(ends))
    return _Search(segments, starts, ends, is_backward, context).run(is_paired, wanted, by_groups)


class _Search:
    """Numbers the nodes and the edges in use from 0. A backward search turns every step around."""

    def __init__(
        self, segments: Sequence[Steps], starts: Ints, ends: Ints, is_backward: bool, context: QueryContext
    ) -> None:
        self.context, self.is_backward, self.segments = context, is_backward, segments
        turn = slice(None, None, -1 if is_backward else 1)
        sides = np.concatenate([table.lefts for table in segments]), np.concatenate([t.rights for t in segments])
        self.nodes = sorted_set(np.concatenate([min(starts, ends, key=len), *sides]))
        self.origins, self.goals = (starts, ends)[turn]
        size, counts = len(self.nodes), [len(table.lefts) for table in segments]
        context.require_memory(
            64 * sum(counts) + 48 * size * (1 + sum(t.least + 1 for t in segments)), "this path search"
        )
        steps = np.full((sum(counts), 2 + max(table.edges.shape[1] for table in segments)), -1, np.int32)
        steps[:, 0], steps[:, 1] = map(self.nodes.searchsorted, sides[turn])
        for table, first in zip(segments, offsets_of(np.array(counts)), strict=False):
            steps[first : first + len(table.lefts), 2 : 2 + table.edges.shape[1]] = table.edges
        context.check()
        blocks = np.arange(len(segments)).repeat(counts) * size
        self.rows, self.begins = _by_node(blocks + steps[:, 0], len(segments), size)
        self.steps = steps.take(self.rows, axis=0)
        self.back_steps, self.back_begins = _by_node(blocks + self.steps[:, 1], len(segments), size)
        places = []
        for number, table in list(enumerate(segments))[turn]:
            more = FAR_AWAY if table.most is None else table.most - table.least
            places += [
                (number, table.edges.shape[1], limit) for limit in [MANDATORY] * table.least + [more] * (more > 0)
            ]
        self.places = np.array(places, np.int64).reshape(-1, 3)

    def run(self, is_paired: bool, wanted: int, by_groups: bool) -> Iterator[Trails]:
        if any(table.most is not None and table.most < table.least for table in self.segments):
            return
        spans = [t.edges.shape[1] * (len(t.lefts) if t.most is None else t.most) for t in self.segments]
        automaton = Automaton(self.places, self.steps, self.begins, self.back_steps, self.back_begins)
        aim = Aim(*self._aims(is_paired, wanted), int(wanted), bool(by_groups), int(min(sum(spans), FAR_AWAY - 1)))
        cells, deepest = (len(self.places) + 1) * len(self.nodes), len(self.steps) + len(self.places) + 3
        scratch = Scratch(
            distances=np.full((2, cells), FAR_AWAY, np.int32),
            touched=np.empty((2, cells), np.int64),
            queue=np.empty(cells + 1, np.int64),
            queued=np.zeros(cells, np.bool_),
            used=np.zeros(self.steps[:, 2:].max(initial=0) + 1, np.int32),
            stack=np.empty((deepest, BEYOND + 1), np.int64),
        )
        state, size, is_done = np.zeros(STEPS + 1, np.int64), _FIRST_BATCH, False
        state[BOUND] = -1
        while not is_done:
            self.context.check()
            found, taken = np.empty((size, 3), np.int64), np.empty(8 * size + deepest, np.int32)
            is_done = list_trails(automaton, aim, scratch, state, found, taken)
            if state[TRAILS]:
                yield self._trails(found[: state[TRAILS]], taken[: state[STEPS]])
                size = min(8 * size, _LARGEST_BATCH)

    def _aims(self, is_paired: bool, wanted: int) -> tuple[Ints, Longs, Ints, Mask]:
        """The goals, where each one's origins begin, the origins, and the nodes that may be origins."""
        origins, goals = self._local(self.origins), self._local(self.goals)
        may_start = np.zeros(len(self.nodes) + 1, np.bool_)
        may_start[origins] = True
        if is_paired:
            order = np.argsort(goals, kind="stable")
            order = order[(goals.take(order) >= 0) & (origins.take(order) >= 0)]
            distinct = sorted_set(goals.take(order))
            begins = np.append(goals.take(order).searchsorted(distinct), len(order))
            return distinct, as_longs(begins), origins.take(order), may_start
        origins = origins[origins >= 0]
        return goals[goals >= 0], as_longs([] if wanted else [0, len(origins)]), origins, may_start

    def _local(self, nodes: Ints) -> Ints:
        """Each node's number here, or -1."""
        places = self.nodes.searchsorted(nodes)
        return as_ints(np.where(self.nodes.take(places, mode="clip") == nodes, places, -1))

    def _trails(self, found: Longs, taken: Ints) -> Trails:
        offsets, steps = np.append(0, found[:, 2]), self.rows.take(taken)
        origins, goals = self.nodes.take(found[:, 0]), self.nodes.take(found[:, 1])
        if not self.is_backward:
            return Trails(origins, goals, offsets, steps)
        return Trails(goals, origins, offsets, steps[::-1].take(spread(len(steps) - offsets[1:], np.diff(offsets))))


def _by_node(keys: AnyInts, segment_count: int, size: int) -> tuple[Ints, Longs]:
    """The steps in the order of `segment * size + node`, and for each segment where each node's begin."""
    order, offsets = order_by_group(as_ints(keys), segment_count * size)
    return order, np.stack([offsets[number * size : (number + 1) * size + 1] for number in range(segment_count)])
