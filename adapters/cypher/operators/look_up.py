"""A MATCH as a look-up: a walk from the nodes that earlier rows or an index give, and then a test of its rows."""

from functools import cached_property

import numpy as np

from ....grammar_engine.base.arrays import Ints
from ....grammar_engine.expansion.route import Route, Steps, most_starts
from ..expressions.conditions import in_turn
from ..values.columns import Nodes
from ..values.frame import Execution, Frame
from .lower import Lowering
from .match_output import MatchOutput
from .stage import Demand, Predicate, variables_of


class LookUp:
    """Starts at the variables that the earlier rows have `bound`, or with none at the indexed variable `anchor`."""

    def __init__(
        self, lowering: Lowering, bound: dict[str, int], anchor: int | None, demand: Demand, as_sets: bool
    ) -> None:
        self._lowering, self._bound, self._anchor = lowering, bound, anchor
        self._is_counted, self._as_sets = demand.counted, as_sets
        self._steps: Steps | None = None  # of the latest version, for the next
        settled = lowering.in_skeleton + ([] if anchor is None else lowering.indexed[anchor])
        self._conditions = [test for test in lowering.match.conditions if not any(test is other for other in settled)]
        used = demand.variables | variables_of(self._conditions)
        self._output, self._carried = MatchOutput(lowering, used), used - lowering.match.variables
        self.lists_trails = any(relationship.hops for relationship in self._output.relationships.values())

    def __call__(self, earlier: Frame, run: Execution) -> Frame | None:
        """The rows for one batch of earlier rows, in their order. None where they are too many for a look-up."""
        starts = self._starts(earlier, run)
        followed = None if starts is None else run.bound(self, self._bind).follow(starts, run.context)
        if followed is None:
            return None
        origins, rows = followed
        frame = self._output.frame(rows, run.catalog)
        if self._carried or earlier.weights is not None:
            kept = earlier.only(self._carried, self._is_counted)
            kept = kept.take(origins if self._anchor is None else np.zeros(rows.count, np.intp))
            frame = Frame(kept.columns | frame.columns, rows.count, kept.weights)
        if not self._conditions:
            return frame
        return in_turn(frame, self._tests, lambda rows, holds: rows.keep(holds(rows, run)) if rows.count else rows)

    def _starts(self, earlier: Frame, run: Execution) -> Ints | None:
        most = most_starts(run.catalog.graph)
        if self._anchor is not None:
            members = self._lowering.looked_up(self._anchor, earlier, run)
            return members.indices().reshape(1, -1) if len(members) <= most else None
        if earlier.count > most:
            return None
        starts = np.empty((len(self._bound), earlier.count), np.int32)
        for row, name in enumerate(self._bound):
            column = earlier.columns[name]
            if type(column) is not Nodes or column.catalog.is_virtual:
                return None
            starts[row] = column.numbers
        return starts

    @cached_property
    def _tests(self) -> list[Predicate]:
        return list(map(self._lowering.environment.predicate, self._conditions))

    def _bind(self, run: Execution) -> Route:
        given = list(self._bound.values()) if self._anchor is None else [self._anchor]
        wanted = self._output.node_numbers, self._output.relationship_positions
        route = Route(run.catalog.graph, self._lowering.skeleton(run), given, *wanted, self._as_sets, self._steps)
        self._steps = route.steps
        return route
