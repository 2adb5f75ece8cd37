"""A repeated path whose step is more than one edge, such as `(p/q)+`: reachability over the step's pairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, as_ints, sorted_set
from ....grammar_engine.base.relational import order_by_group
from ....grammar_engine.paths.repeat import reach_from
from ..solutions import BATCH, Demand, Execution, Given, Operator, Solutions, collect, concatenate
from ..syntax.algebra import END, START, Reach, Slot
from ..terms.dataset import View
from ..terms.terms import Term

_ROUNDS = 32  # a search that goes deeper takes all the step's pairs at once
_PATH = "a property path"


@dataclass
class Closure(Operator):
    """It starts from a constant end, else from one that earlier patterns bound, else from every node."""

    path: Reach
    step: Operator
    view: View
    demand: Demand

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        ends = {START: self.path.subject, END: self.path.object}
        bound = {side: self._bound(run, slot, given) for side, slot in ends.items()}
        sizes = {side: np.inf if nodes is None else len(nodes) for side, nodes in bound.items()}
        near, far = (START, END) if sizes[START] <= sizes[END] else (END, START)
        origins = bound[near]
        pairs = self._pairs(run, origins, near, far)
        if origins is None:
            origins = self.view.nodes.indices() if self.path.hops[0] == 0 else sorted_set(pairs.column(near))
        run.note("search", f"{_PATH} from {len(origins):,} nodes, over {pairs.count:,} pairs")
        is_anonymous = ends[near] not in self.demand.names and ends[near] != ends[far] and self.demand.distinct
        for starts, reached in _reach(run, origins, pairs.column(near), pairs.column(far), self.path, is_anonymous):
            table = Solutions(len(starts), {near: starts, far: reached})
            if isinstance(ends[far], Term):
                table = table.where(np.isin(reached, np.asarray(bound[far])))
            elif ends[far] == ends[near]:
                table = table.where(reached == starts)
            columns = {slot: table.columns[side] for side, slot in ends.items() if isinstance(slot, str)}
            yield Solutions(table.count, columns).only(self.demand.names)

    def _bound(self, run: Execution, slot: Slot, given: Given) -> AnyInts | None:
        if isinstance(slot, Term):
            nodes = run.terms.lexicon.nodes_for([slot])
            return nodes if len(nodes) else run.terms.numbers([slot])
        columns = [table.columns[slot] for table in given if slot in table.columns]
        if not columns or isinstance(self.path.subject, Term) or isinstance(self.path.object, Term):
            return None
        return sorted_set(columns[-1][self.view.nodes.contains(columns[-1])])

    def _pairs(self, run: Execution, origins: AnyInts | None, near: str, far: str) -> Solutions:
        """The step's pairs, or at least those that can be reached from `origins`."""
        found: list[Solutions] = []
        frontier = seen = origins
        while frontier is not None and seen is not None and len(found) < _ROUNDS:
            batches = self.step.solutions(run, (Solutions(len(frontier), {near: frontier}),))
            found.append(collect(batches, _PATH, fold=True).distinct())
            frontier = np.setdiff1d(found[-1].column(far), seen)
            seen = np.concatenate([seen, frontier])
            if not len(frontier) or self.path.hops[1] == 1:
                return concatenate(found)
        return collect(self.step.solutions(run), _PATH, fold=True).distinct()


def _reach(
    run: Execution, origins: AnyInts, sources: AnyInts, targets: AnyInts, path: Reach, is_anonymous: bool
) -> Iterator[tuple[AnyInts, AnyInts]]:
    """Each origin with each node that it reaches. With `is_anonymous` a node comes once, with the first origin."""
    nodes, local = np.unique(np.concatenate([origins, sources, targets]), return_inverse=True)
    origins, sources, targets = map(as_ints, np.split(local, [len(origins), len(origins) + len(sources)]))
    order, offsets = order_by_group(sources, len(nodes))
    neighbours, marks = as_ints(targets[order]), np.full(len(nodes), -1, np.int32)
    found, (least, most), done = np.empty((2, BATCH + len(nodes)), np.int32), path.hops, 0
    while done < len(origins):
        run.context.check()
        done, count = reach_from(
            offsets, neighbours, origins, done, least == 0, most is None, is_anonymous, marks, found
        )
        yield nodes[found[0, :count]], nodes[found[1, :count]]
