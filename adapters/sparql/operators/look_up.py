"""A basic graph pattern as a look-up: a walk from one of its constants, or from a few given solutions."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....grammar_engine.expansion.route import LOOK_UP, Route, can_walk, most_starts
from ....grammar_engine.graph.compressed import CompressedGraph
from ....grammar_engine.graph.pattern import Pattern, Rows
from ..solutions import Execution, Given

_FEW_NODES = 8


class LookUp:
    """Gives these variables and edges of a pattern, whose named variables are `numbers`."""

    def __init__(
        self,
        graph: CompressedGraph,
        pattern: Pattern,
        numbers: Mapping[str, int],
        wanted: tuple[Sequence[int], Sequence[int]],
        as_set: bool,
    ) -> None:
        self._graph, self._pattern, self._numbers, self._wanted, self._as_set = graph, pattern, numbers, wanted, as_set
        self._routes: dict[tuple[int, ...], Route | None] = {}
        sizes = list(map(len, pattern.candidates))
        self._anchor = sizes.index(min(sizes)) if pattern.edges and min(sizes) <= _FEW_NODES else None

    def __call__(self, run: Execution, given: Given) -> Rows | None:
        """Each match that agrees with `given` on its nodes, once; None where the engine should find them."""
        tables = [table for table in given if not self._numbers.keys().isdisjoint(table.columns)] if given else ()
        if not LOOK_UP.allowed or len(tables) > 1:
            return None
        if tables:
            table = tables[0]
            if table.count > most_starts(self._graph):
                return None
            names = [name for name in self._numbers if name in table.columns]
            table = table.only(frozenset(names)).distinct() if table.count > 1 else table
            columns = np.array([table.columns[name] for name in names])
            starts = np.where(columns < self._graph.node_count, columns, -1).astype(np.int32)
            variables = tuple(self._numbers[name] for name in names)
        elif self._anchor is not None:
            variables, starts = (self._anchor,), self._pattern.candidates[self._anchor].indices().reshape(1, -1)
        else:
            return None
        if variables not in self._routes:
            arguments = self._graph, self._pattern, variables, *self._wanted, self._as_set
            self._routes[variables] = Route(*arguments) if can_walk(self._pattern, variables) else None
        route = self._routes[variables]
        followed = route and route.follow(starts, run.context)
        return followed[1] if followed else None
