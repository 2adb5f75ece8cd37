"""The stage for shortest paths, path selectors and quantified paths: it finds the ends, and joins paths to the rows."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.arrays import Ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import QueryError
from ....grammar_engine.base.relational import group_rows, order_by_group
from ....grammar_engine.base.weighted_rows import ALL_ROWS, equal_pairs, repeats
from ..binder.logical import BuildPath, FindPaths, Match, variables_of
from ..syntax import tree as s
from ..values.assemble import entity_numbers, make_paths
from ..values.columns import Nodes, Numbers
from ..values.frame import UNIT, Execution, Frame
from ..values.keys import group
from .batches import gathered, satisfying
from .lower import Lowering
from .path_ends import PAIR, Ends
from .projecting import row_numbers
from .shortest import BreadthFirst
from .stage import UNORDERED, Demand, Environment, Facts, Stage
from .strategy import choose_path_strategy
from .trails import DepthFirst

_ROW = " earlier row"
_SAME_ENDS = (
    "shortestPath() and allShortestPaths() cannot start and end at the same node; "
    "add WHERE with <> between the two ends, or use SHORTEST 1"
)


def demand_before_paths(operation: FindPaths, bound: frozenset[str], demand: Demand) -> Demand:
    """What a path search asks of the stages before it."""
    search = operation.search
    read = demand.variables | search.needs | {search.start, search.end} | variables_of(operation.conditions)
    return demand._replace(variables=read & bound, separately=False)


def path_stage(operation: BuildPath) -> Stage:
    """Puts a named path together."""

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in frames:
            path = make_paths(frame.columns[operation.start], [frame.columns[name] for name in operation.steps])
            yield frame._replace(columns=frame.columns | {operation.name: path})

    return stage


class PathSearching:
    """A stage. A breadth-first search settles the pairs that it can, and a depth-first search the others."""

    def __init__(self, environment: Environment, operation: FindPaths, before: Facts, demand: Demand) -> None:
        self.environment = environment
        self.search = search = operation.search
        self.demand, self.order, self.needs = demand, before.order, tuple(search.needs)
        self.ends = search.start, search.end
        self.open = {name: Lowering(environment, _alone(operation.ends, name)) for name in operation.ends.nodes}
        self.bound = [name for name in dict.fromkeys(self.ends) if name not in self.open]
        self.tests = [environment.predicate(condition) for condition in operation.conditions]
        self.carried = ((demand.variables | variables_of(operation.conditions)) & before.bound) - {*self.ends}
        self.strategy = selector, step, _ = choose_path_strategy(environment, operation, before, demand)
        self.breadth_first = step and selector and BreadthFirst(environment, search, step, selector.groups, demand)
        self._depth_first: DepthFirst | None = None if step else self._plan_depth_first()
        self.facts = Facts(before.bound | search.variables | {*self.ends}, False, None, before.order)

    def _plan_depth_first(self) -> DepthFirst:
        return DepthFirst(self.environment, self.search, self.strategy.selector, self.demand)

    def __call__(self, frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        candidates = None
        for frame in frames if self.demand.stops_early else gathered(frames):
            candidates = candidates or {name: end.pattern(UNIT, run).candidates[0] for name, end in self.open.items()}
            found = (batch for rows in self._alike(frame, run) for batch in self._paths(rows, candidates, run))
            if self.order != UNORDERED and frame.count > 1:
                found = (
                    whole.take(np.argsort(row_numbers(whole, _ROW), kind="stable"))
                    for whole in gathered(found, ALL_ROWS)
                )
            yield from found

    def _alike(self, frame: Frame, run: Execution) -> Iterator[Frame]:
        """The rows whose ends are not null, in groups that agree on what the search's conditions read."""
        columns = frame.columns | ({} if self.order == UNORDERED else {_ROW: Numbers(np.arange(frame.count))})
        with self.environment.compiler.errors_at(self.search.at):
            columns |= {name: Nodes(run.catalog, entity_numbers(columns[name], Nodes)) for name in self.bound}
        frame = Frame(columns, frame.count, frame.weights if self.demand.counted else None)
        for name in self.bound:
            frame = frame.keep(_numbers(frame, name) >= 0)
        if not self.needs or frame.count < 2:
            yield from [frame] * bool(frame.count)
            return
        groups, first = group([frame.columns[name] for name in self.needs])
        order, offsets = order_by_group(groups.astype(np.int32), len(first))
        yield from (frame.take(order[start:end]) for start, end in zip(offsets, offsets[1:], strict=False))

    def _paths(self, rows: Frame, candidates: dict[str, Bitset], run: Execution) -> Iterator[Frame]:
        ends, constants = (
            self._ends(rows, candidates, run.catalog.node_count),
            rows.only(self.needs).take(np.zeros(1, np.intp)),
        )
        if not (len(ends.starts) and len(ends.ends)):
            return
        if self.breadth_first:
            if self.strategy.as_sets and (sets := self.breadth_first.sets(ends, constants, run)):
                yield from self._joined(rows, sets, run, tested=False)
                return
            left = yield from self.breadth_first.paths(
                ends, constants, lambda found: self._joined(rows, [found], run), run
            )
            if not len(left.starts):
                return
            ends = self._wanted(rows, left, run)
            self._refuse_same_ends(ends)
        elif self.search.is_legacy and self.search.segments[0].least:
            self._refuse_same_ends(self._wanted(rows, ends.loops(), run))
        if len(ends.starts):
            self._depth_first = self._depth_first or self._plan_depth_first()
            yield from self._joined(rows, self._depth_first.paths(ends, constants, run), run)

    def _ends(self, rows: Frame, candidates: dict[str, Bitset], size: int) -> Ends:
        if candidates:
            return Ends.of_sets(
                *(candidates[n] if n in candidates else Bitset.of(_numbers(rows, n), size) for n in self.ends)
            )
        starts, ends = (_numbers(rows, name) for name in self.ends)
        first = group_rows([starts, ends])[1] if rows.count > 1 else slice(None)
        return Ends(starts[first], ends[first])

    def _wanted(self, rows: Frame, pairs: Ends, run: Execution) -> Ends:
        """Those of the pairs that some row has a use for."""
        frame = pairs.frame(self.search, run.catalog)
        kept = [row_numbers(batch, PAIR) for batch in self._joined(rows, [frame] * bool(frame.count), run)]
        return pairs.take(sorted_set(np.concatenate([np.empty(0, np.int64), *kept])))

    def _refuse_same_ends(self, pairs: Ends) -> None:
        """From zero hops, Neo4j goes on to look for a cycle, unless one variable stands at both ends."""
        search = self.search
        if (
            search.is_legacy
            and (search.segments[0].least or search.start == search.end)
            and np.any(pairs.starts == pairs.ends)
        ):
            raise QueryError(_SAME_ENDS, self.environment.names.text, search.at)

    def _joined(self, rows: Frame, found: Iterable[Frame], run: Execution, tested: bool = True) -> Iterator[Frame]:
        """Each found row beside each earlier row that has its bound ends, if the conditions hold."""
        carried = rows.only([*self.carried, _ROW], True)
        for frame in found:
            if rows.count == 1 and (self.open or self.strategy.selector):
                batches: Iterable[Frame] = [carried.take(np.zeros(frame.count, np.intp)).beside(frame)]
            else:
                keys = [np.concatenate([_numbers(frame, name), _numbers(rows, name)]) for name in self.bound]
                groups, first = group_rows(keys) if keys else (None, ())
                pairs = (
                    repeats(np.full(frame.count, rows.count))
                    if groups is None
                    else equal_pairs(groups, len(first), frame.count)
                )
                batches = (carried.take(earlier).beside(frame.take(own)) for own, earlier in pairs)
            yield from satisfying(batches, self.tests if tested else (), run)


def _alone(ends: Match, name: str) -> Match:
    conditions = tuple(test for test in ends.conditions if name in s.variables_in(test))
    return Match({name: ends.nodes[name]}, (), conditions, {}, ends.at)


def _numbers(frame: Frame, name: str) -> Ints:
    return entity_numbers(frame.columns[name], Nodes)
