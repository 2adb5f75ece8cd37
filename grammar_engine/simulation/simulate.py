"""Graph simulation and dual simulation on a grammar's runs.

This is Figure 2 of Böttcher, Hartel and Peeters, "Simulation computation in grammar-compressed graphs". Their set
of grammar path suffixes is a bitset here, their δ is AND-NOT, and their pre() is in `scan`. Every arc starts out
waiting, so a graph with one label is sharpened too.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..base.bitset import Bitset
from ..base.context import QueryContext, Sharpening
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs, Pattern
from .arcs import Arc, Arcs, arcs_of, ends_of
from .peel import peel
from .scan import LOOK_UP_COST
from .sharpen import COST, EMPTY, GIVEN, IDLE, PAUSED, STALE, sharpen
from .steps import supported
from .trickle import trickle

_STEPS_PER_ARC = 32  # after this many, the sets are shrinking too slowly for whole steps to pay
_LOOKS_PER_NODE = 8  # past this many edges for each candidate, counting supporters is cheaper than seeking them
_LOOKS_PER_CALL = 1 << 22
_NO_CEILING = 2**62


def simulate(
    graph: CompressedGraph, pattern: Pattern, semantics: Literal["dual", "simulation"], context: QueryContext
) -> list[Bitset]:
    """The largest simulation: one set for each variable, all empty if one is."""
    sets = fixpoint(graph, pattern.edges, pattern.candidates, context, dual=semantics == "dual")
    if context.trace is not None:
        record_sharpening(pattern, sets, context, f"{'dual ' * (semantics == 'dual')}simulation, cheapest step first")
    return sets


def fixpoint(
    graph: CompressedGraph,
    edges: Sequence[Edge | Pairs],
    sets: Sequence[Bitset],
    context: QueryContext,
    *,
    dual: bool = True,
) -> list[Bitset]:
    """`simulate`, for any edges and starting sets, and with nothing recorded."""
    if all(counts := [len(members) for members in sets]):
        if not edges:
            return list(sets)
        state = _Fixpoint(graph, arcs_of(graph, tuple(edges), dual), sets, counts)
        if state.run(context):
            return state.sets()
    return [Bitset.empty(graph.node_count)] * len(sets)


def record_sharpening(pattern: Pattern, sets: Sequence[Bitset], context: QueryContext, how: str) -> None:
    """Tell `explain` what simulation did to each variable."""
    if context.trace is not None:
        counts = zip(pattern.names, map(len, pattern.candidates), map(len, sets), strict=True)
        context.trace.variables.extend(Sharpening(*count) for count in counts)
        context.trace.add("sharpen", how)


class _Fixpoint:
    """Plain arcs run in one kernel. The others, with hops, a condition or listed pairs, run from here in between."""

    def __init__(self, graph: CompressedGraph, arcs: Arcs, sets: Sequence[Bitset], counts: list[int]) -> None:
        self.graph, self.arcs, self.others = graph, arcs.every, arcs.others
        self.lanes, self.table = arcs.lanes, arcs.table.copy()
        self.waiting = set(range(len(self.others)))
        self.words = np.empty((len(sets) + len(self.table) + 2, len(sets[0].words)), np.uint64)
        np.concatenate([members.words for members in sets], out=self.words[: len(sets)].ravel())
        self.spans = np.zeros((len(sets), 3), np.int64)
        self.spans[:, 1], self.spans[:, 2] = self.words.shape[1], counts

    def sets(self) -> list[Bitset]:
        size, counts = self.graph.node_count, self.spans[:, 2].tolist()
        return [Bitset(words, size, count) for count, words in zip(counts, self.words, strict=False)]

    def set_of(self, variable: int) -> Bitset:
        return Bitset(self.words[variable], self.graph.node_count, self.spans.item(variable, 2))

    def run(self, context: QueryContext) -> bool:
        """Sharpen until nothing changes. False as soon as a set is empty."""
        index, steps = self.graph.index, _STEPS_PER_ARC * len(self.arcs)
        while True:
            context.check()
            before = self.spans[:, 2].tolist() if self.others else []
            ceiling = min(map(self._cost, self.waiting)) if self.waiting else _NO_CEILING
            outcome, steps = sharpen(
                index.rows, index.blocks, self.lanes, self.table, self.words, self.spans, ceiling, steps
            )
            if outcome == EMPTY:
                return False
            for number, arc in enumerate(self.others):
                if self.spans[ends_of(arc)[1], 2] < before[ends_of(arc)[1]]:
                    self.waiting.add(number)
            if steps <= 0:
                steps = _STEPS_PER_ARC * len(self.arcs)
                if not self.others and self._trickle(context):
                    return bool(self.spans[:, 2].all())
                if not self._peel():
                    return False
            elif outcome != PAUSED:
                if not self.waiting:
                    return True
                steps -= 1
                if not self._run_other(min(self.waiting, key=self._cost), context):
                    return False

    def _cost(self, number: int) -> int:
        return LOOK_UP_COST * int(self.spans.item(ends_of(self.others[number])[1], 2))

    def _run_other(self, number: int, context: QueryContext) -> bool:
        edge, at_source = arc = self.others[number]
        keep, given = ends_of(arc)
        self.waiting.remove(number)
        kept = supported(self.graph, edge, self.set_of(keep), self.set_of(given), at_source, context)
        self._shrink(keep, kept, None if keep == given else (edge, not at_source))
        return bool(kept)

    def _trickle(self, context: QueryContext) -> bool:
        """Finish node by node. False if that was given up, because hubs had to look for supporters again and again."""
        graph, height = self.graph, 0
        stack = np.empty(self.spans[:, 2].sum(), np.int64)
        for arc in self.arcs:
            keep, given = ends_of(arc)
            before = self.set_of(keep)
            kept = supported(graph, arc[0], before, self.set_of(given), arc[1], context)
            lost = (before - kept).indices()
            stack[height : height + len(lost)] = lost + np.int64(keep << 32)
            height += len(lost)
            self._shrink(keep, kept, None)
        allowance = _LOOKS_PER_NODE * len(stack)
        while height and allowance > 0:
            context.check()
            tables = graph.index.rows, graph.index.blocks, self.lanes, self.table
            height, work = trickle(*tables, self.words, stack, height, min(allowance, _LOOKS_PER_CALL))
            allowance -= work
        self.spans[:, 2] = [len(Bitset(words, graph.node_count)) for words in self.words[: len(self.spans)]]
        return not height

    def _peel(self) -> bool:
        arcs = [arc for arc in self.arcs if isinstance(arc[0], Pairs) or arc[0].hops is None]
        sets = self.sets()
        for variable, members in enumerate(peel(self.graph, arcs, sets) if arcs else sets):
            self._shrink(variable, members, None)
        self.table[:, COST] = IDLE
        return bool(self.spans[:, 2].all())

    def _shrink(self, variable: int, members: Bitset, twin: Arc | None) -> None:
        if len(members) == self.spans[variable, 2]:
            return
        self.words[variable], self.spans[variable, 2] = members.words, len(members)
        costs = self.table[:, COST]
        costs[(self.table[:, GIVEN] == variable) | (costs != IDLE)] = STALE
        for number, arc in enumerate(self.others):
            if ends_of(arc)[1] == variable and not (twin and arc[0] is twin[0] and arc[1] == twin[1]):
                self.waiting.add(number)
