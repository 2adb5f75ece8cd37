"""A MATCH as a look-up: a walk from the nodes that earlier rows or an index give, and then a test of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import Ints, Mask
from ....grammar_engine.base.errors import QueryError, QueryTimeoutError
from ....grammar_engine.expansion.route import Route, can_walk, most_starts
from ..binder.logical import is_random
from ..values.columns import Nodes
from ..values.frame import Execution, Frame
from .lower import Lowering
from .match_output import MatchOutput
from .stage import Demand, Facts, variables_of


class _Walk(NamedTuple):
    route: Route
    output: MatchOutput
    tests: list[Callable[[Frame, Execution], Mask]]
    carried: frozenset[str]


class LookUp:
    """Gives a MATCH's rows for one batch of earlier rows, in their order, or None where the engine should."""

    def __init__(self, lowering: Lowering, before: Facts, demand: Demand, as_sets: bool) -> None:
        self._as_sets = as_sets
        self._lowering, self._demand, self._most = lowering, demand, most_starts(lowering.graph)
        self._bound = {name: number for name, number in lowering.numbers.items() if name in before.bound}
        self._walks: dict[int | None, _Walk | None] = {}
        has_index = before.single and not self._bound
        self._anchors = [n for n in lowering.indexed if can_walk(lowering.skeleton, [n])] if has_index else []
        can_start = can_walk(lowering.skeleton, self._bound.values()) if self._bound else bool(self._anchors)
        self.is_possible = can_start and not any(map(is_random, lowering.match.conditions))

    def __call__(self, earlier: Frame, run: Execution) -> Frame | None:
        try:
            return self._from_rows(earlier, run) if self._bound else self._from_index(earlier, run)
        except QueryTimeoutError:
            raise
        except QueryError:  # the engine tests conditions in another order, and decides whether this is an error
            return None

    def _from_rows(self, earlier: Frame, run: Execution) -> Frame | None:
        if earlier.count > self._most:
            return None
        starts = np.empty((len(self._bound), earlier.count), np.int32)
        for row, name in enumerate(self._bound):
            column = earlier.columns[name]
            if type(column) is not Nodes or column.catalog.is_virtual:
                return None
            starts[row] = column.numbers
        return self._rows(None, starts, earlier, run)

    def _from_index(self, earlier: Frame, run: Execution) -> Frame | None:
        for anchor in self._anchors:
            members = self._lowering.looked_up(anchor, earlier, run)
            if len(members) <= self._most:
                return self._rows(anchor, members.indices().reshape(1, -1), earlier, run)
        return None

    def _rows(self, anchor: int | None, starts: Ints, earlier: Frame, run: Execution) -> Frame | None:
        if anchor not in self._walks:
            self._walks[anchor] = self._planned(anchor)
        walk = self._walks[anchor]
        followed = walk and walk.route.follow(starts, run.context)
        if not (walk and followed):
            return None
        origins, rows = followed
        frame = walk.output.frame(rows)
        if walk.carried or earlier.weights is not None:
            kept = earlier.only(walk.carried)._replace(weights=earlier.weights if self._demand.counted else None)
            kept = kept.take(origins if anchor is None else np.zeros(rows.count, np.intp))
            frame = Frame(kept.columns | frame.columns, rows.count, kept.weights)
        for holds in walk.tests:
            if frame.count:
                frame = frame.keep(holds(frame, run))
        return frame

    def _planned(self, anchor: int | None) -> _Walk | None:
        lowering = self._lowering
        settled = lowering.in_skeleton + ([] if anchor is None else lowering.indexed[anchor])
        conditions = [test for test in lowering.match.conditions if not any(test is other for other in settled)]
        used = self._demand.variables | variables_of(conditions)
        output = MatchOutput(lowering, used)
        if any(relationship.hops for relationship in output.relationships.values()):
            return None
        given = list(self._bound.values()) if anchor is None else [anchor]
        route = Route(
            lowering.graph, lowering.skeleton, given, output.node_numbers, output.relationship_positions, self._as_sets
        )
        tests = [lowering.environment.predicate(condition) for condition in conditions]
        return _Walk(route, output, tests, used - lowering.match.variables)
