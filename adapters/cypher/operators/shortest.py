"""Shortest paths over one repeated relationship, by breadth-first search. Paths are listed only if they are read."""

from collections.abc import Callable, Generator, Iterable, Iterator

import numpy as np

from ....grammar_engine.base.arrays import offsets_of
from ....grammar_engine.base.weighted_rows import checked_count, repeats, weights_product
from ....grammar_engine.graph.pattern import Edge
from ....grammar_engine.paths.breadth_first import ALL_LINKS, FIRST_LINK, NO_LINKS
from ....grammar_engine.paths.shortest import ShortestSearch, Step
from ....grammar_engine.paths.shortest_paths import TOO_MANY, Listed, ShortestPaths
from ....grammar_engine.simulation.steps import supported
from ..binder.logical import PathSearch
from ..catalog import Catalog
from ..values.columns import Column, Lists, Nodes, Numbers, Paths, Relationships
from ..values.frame import Execution, Frame
from .batches import satisfying
from .lower import Lowering
from .path_ends import PAIR, Ends
from .projecting import row_numbers
from .stage import Demand, Environment

_FIRST_ROWS = 1 << 10


class BreadthFirst:
    """Finds the shortest path of each pair, or all that tie."""

    def __init__(
        self, environment: Environment, search: PathSearch, body: Lowering, every: bool, demand: Demand
    ) -> None:
        self.search, self.body, self.every, self.demand = search, body, every, demand
        self.segment = search.segments[0]
        self.tests = [environment.predicate(condition) for condition in search.conditions]
        wanted = demand.variables & search.variables
        self.gives_length, self.gives_nodes = search.length in wanted, search.nodes in wanted
        # One UNWIND alone reads `nodes`. Unless rows are counted, a pair's paths can share one list.
        self.lists = bool(self.tests or wanted - {search.length, search.nodes} or (self.gives_nodes and demand.counted))
        self.counts = every and demand.counted and not self.lists
        needs_links = self.lists or self.counts or self.gives_nodes
        self.kept = NO_LINKS if not needs_links else ALL_LINKS if every else FIRST_LINK

    def sets(self, ends: Ends, constants: Frame, run: Execution) -> list[Frame] | None:
        """Rows that hold each start and each end of a path, though not in pairs. None where that takes a search."""
        step = self._step(constants, run)
        is_free = len(step.leaving) == len(step.entering) == len(run.catalog.nodes)
        if ends.sets is None or not is_free or len(ends.loops().starts):
            return None
        edge, (starts, goals) = step.edge._replace(hops=(1, self.segment.most), scope=None), ends.sets
        starts = supported(run.catalog.graph, edge, starts, goals, step.from_source, run.context)
        if self.search.end in self.demand.variables:
            goals = supported(run.catalog.graph, edge, goals, starts, not step.from_source, run.context)
        if run.context.trace is not None:
            run.context.trace.add("paths", "found the ends by reachability, since no path is read")
        count = max(len(starts), len(goals)) if starts else 0
        found = Ends(np.resize(starts.indices(), count), np.resize(goals.indices(), count))
        return [found.frame(self.search, run.catalog)] if count else None

    def paths(
        self, ends: Ends, constants: Frame, join: Callable[[Frame], Iterable[Frame]], run: Execution
    ) -> Generator[Frame, None, Ends]:
        """Gives what `join` makes of the pairs, with their paths. Returns the pairs that need a longer path."""
        search = ShortestSearch(
            run.catalog.graph, self._step(constants, run), self.segment.most, self.kept, run.context
        )
        left = [ends.loops() if self.segment.least else ends.take(np.empty(0, np.intp))]
        for paths in search.between_sets(*ends.sets) if ends.sets else search.between_pairs(ends.starts, ends.ends):
            pairs = Ends(paths.starts, paths.ends)
            frame = pairs.frame(self.search, run.catalog)
            frame = frame.keep(paths.starts != paths.ends) if len(left[0].starts) and self.segment.least else frame
            if not frame.count:
                continue
            if not self.tests:
                yield from (rows for joined in join(frame) for rows in self._outputs(joined, paths, run.catalog))
                continue
            has_failed = np.zeros(len(paths.starts), np.bool_)
            has_failed[row_numbers(frame, PAIR)] = True
            frame.columns.update(constants.take(np.zeros(frame.count, np.intp)).columns)
            for passed in satisfying(self._outputs(frame, paths, run.catalog), self.tests, run):
                has_failed[row_numbers(passed, PAIR)] = False
                yield from join(passed.only(passed.columns.keys() - constants.columns.keys()))
            left.append(pairs.take(has_failed.nonzero()[0]))
        return Ends(np.concatenate([part.starts for part in left]), np.concatenate([part.ends for part in left]))

    def _step(self, constants: Frame, run: Execution) -> Step:
        pattern = self.body.pattern(constants, run, narrow=False)
        left, right = self.body.numbers[self.segment.left], self.body.numbers[self.segment.right]
        (edge,) = pattern.edges
        assert isinstance(edge, Edge)
        return Step(edge, edge.source == left, pattern.candidates[left], pattern.candidates[right])

    def _outputs(self, frame: Frame, paths: ShortestPaths, catalog: Catalog) -> Iterator[Frame]:
        pairs, search = row_numbers(frame, PAIR), self.search
        if self.gives_length or self.tests:
            frame.columns[search.length] = Numbers(paths.lengths(pairs))
        if self.lists and self.every:
            for rows, nth in repeats(paths.counts(pairs)):
                for part in self._parts(len(rows)):
                    yield self._with_paths(
                        frame.take(rows[part]), paths.listed(pairs.take(rows[part]), nth[part]), catalog
                    )
        elif self.lists:
            for part in self._parts(frame.count):
                rows = np.arange(frame.count)[part]
                yield self._with_paths(frame.take(rows), paths.listed(pairs[part]), catalog)
        elif self.counts:
            counts = paths.counts(pairs)
            checked_count(int(counts.max()) + (counts.max() == TOO_MANY).item())
            yield frame._replace(weights=weights_product(frame.weights, counts))
        elif self.demand.variables == {search.nodes}:
            nodes, frame = Nodes(catalog, paths.nodes_on_any(pairs)), frame.take(np.zeros(1, np.intp))
            yield frame._replace(columns=frame.columns | {search.nodes: Lists.of(np.array([0, len(nodes)]), nodes)})
        elif self.gives_nodes:
            offsets, numbers = paths.nodes_on_each(pairs)
            yield frame._replace(columns=frame.columns | {search.nodes: Lists.of(offsets, Nodes(catalog, numbers))})
        else:
            yield frame

    def _parts(self, count: int) -> list[slice]:
        """Under a LIMIT, a few paths are listed first."""
        return (
            [slice(_FIRST_ROWS), slice(_FIRST_ROWS, None)]
            if self.demand.stops_early and count > _FIRST_ROWS
            else [slice(None)]
        )

    def _with_paths(self, frame: Frame, listed: Listed, catalog: Catalog) -> Frame:
        edges = Lists.of(listed.offsets, Relationships(catalog, listed.edges))
        nodes = Lists.of(offsets_of(edges.lengths + 1), Nodes(catalog, listed.nodes))
        columns: dict[str, Column] = {self.search.edges: edges, self.search.nodes: nodes}
        for name, variable in (self.segment.groups or {}).items():
            is_node, skipped = variable in self.segment.body.nodes, variable == self.segment.right
            columns[name] = Lists(nodes.starts + skipped, edges.lengths, nodes.items) if is_node else edges
        return frame._replace(columns=frame.columns | columns | dict.fromkeys(self.search.paths, Paths(nodes, edges)))
