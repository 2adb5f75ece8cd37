"""Paths of any form, by depth-first search. Each segment's body is matched like any pattern, into a table of steps."""

from collections.abc import Iterator

import numpy as np

from ....grammar_engine.base.arrays import Ints, Longs, as_ints, offsets_of, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.weighted_rows import ALL_ROWS
from ....grammar_engine.paths.trails import Steps, Trails, every_trail, shortest_trails
from ..binder.logical import PathSearch, Segment, variables_of
from ..catalog import Catalog
from ..syntax import tree as s
from ..values.assemble import entity_numbers, make_paths
from ..values.columns import Column, Constant, Lists, Nodes, Numbers, Paths, Relationships
from ..values.frame import Execution, Frame
from .batches import gathered, satisfying, unweighted
from .matching import Matching
from .path_ends import PAIR, Ends
from .projecting import row_numbers
from .stage import Demand, Environment, Facts

_ROUNDS = 16  # a segment that goes deeper takes all the rest of its steps at once


class DepthFirst:
    """Finds every trail, or with a selector the shortest few of each pair that meet the conditions."""

    def __init__(
        self, environment: Environment, search: PathSearch, selector: s.Selector | None, demand: Demand
    ) -> None:
        self.search, self.selector = search, selector
        self.tests = [environment.predicate(condition) for condition in search.conditions]
        self.wanted = (demand.variables | variables_of(search.conditions)) & search.variables
        self.bodies = [_Body(environment, segment, search.needs, self.wanted) for segment in search.segments]

    def paths(self, ends: Ends, constants: Frame, run: Execution) -> Iterator[Frame]:
        """Rows with both ends. With no selector, they may pair any start with any end."""
        starts, goals = sorted_set(ends.starts), sorted_set(ends.ends)
        is_backward, frontier, tables = len(goals) < len(starts), min(starts, goals, key=len), []
        for body in self.bodies[:: -1 if is_backward else 1]:
            table, frontier = body.steps(frontier, is_backward, constants, run)
            tables.append(table)
        tables = tables[:: -1 if is_backward else 1]
        steps = [body.table(table) for body, table in zip(self.bodies, tables, strict=True)]
        if run.context.trace is not None:
            run.context.trace.add("paths", f"depth-first search over {sum(table.count for table in tables):,} steps")
        if self.selector is None:
            found = every_trail(steps, starts, goals, run.context)
        elif not self.tests:
            found = shortest_trails(steps, ends.starts, ends.ends, not ends.sets, *self.selector[:2], run.context)
        else:
            yield from self._tested(steps, tables, ends, constants, run)
            return
        yield from (self._frame(trails, steps, tables, run.catalog) for trails in found)

    def _tested(
        self, steps: list[Steps], tables: list[Frame], ends: Ends, constants: Frame, run: Execution
    ) -> Iterator[Frame]:
        """Asks for more and more of each pair's trails, until enough meet the conditions or none is left."""
        assert self.selector is not None
        (wanted, by_groups, _), asked = self.selector, self.selector.count
        while len(ends.starts):
            seen, passed = list[Frame](), list[Frame]()
            for trails in shortest_trails(steps, ends.starts, ends.ends, not ends.sets, asked, by_groups, run.context):
                frame = self._frame(trails, steps, tables, run.catalog)
                frame.columns[PAIR] = Numbers(sum(part.count for part in seen) + np.arange(frame.count))
                seen.append(frame.only([self.search.start, self.search.end, self.search.length]))
                run.context.require_memory(64 * sum(part.count for part in seen), "testing longer and longer paths")
                beside = frame._replace(columns=constants.take(np.zeros(frame.count, np.intp)).columns | frame.columns)
                passed += [part.only(frame.columns) for part in satisfying([beside], self.tests, run)]
            if not seen:
                return
            every = Frame.concat(seen)
            starts, goals = (
                entity_numbers(every.columns[name], Nodes) for name in (self.search.start, self.search.end)
            )
            pairs, first = group_rows([starts, goals])
            lengths = row_numbers(every, self.search.length) if by_groups else np.arange(every.count)
            is_open = _ranks(pairs, lengths, len(first))[1] == asked
            for frame in gathered(passed, ALL_ROWS):
                rows = row_numbers(frame, PAIR)
                ranks, counts = _ranks(pairs.take(rows), lengths.take(rows), len(first))
                is_open &= counts < wanted
                if (frame := frame.keep((ranks < wanted) & ~is_open.take(pairs.take(rows)))).count:
                    yield frame
            ends, asked = Ends(starts, goals).take(first[is_open]), asked + 1 if by_groups else 4 * asked

    def _frame(self, trails: Trails, steps: list[Steps], tables: list[Frame], catalog: Catalog) -> Frame:
        search, count = self.search, len(trails.starts)
        start = Nodes(catalog, trails.starts)
        columns: dict[str, Column] = {search.start: start, search.end: Nodes(catalog, trails.ends)}
        if not (self.wanted or self.tests):
            return Frame(columns, count)
        firsts = offsets_of(np.array([table.count for table in tables]))
        segment_of, trail_of = (
            firsts.searchsorted(trails.steps, "right") - 1,
            np.arange(count).repeat(np.diff(trails.offsets)),
        )
        parts = []
        for number, (segment, table) in enumerate(zip(search.segments, tables, strict=True)):
            own = segment_of == number
            rows, offsets = trails.steps[own] - firsts[number], offsets_of(np.bincount(trail_of[own], minlength=count))
            edges = steps[number].edges
            parts.append(Lists.of(offsets * edges.shape[1], Relationships(catalog, edges.take(rows, axis=0).ravel())))
            for name in self.wanted & segment.variables:
                values = table.columns[name if segment.groups is None else segment.groups[name]].take(rows)
                columns[name] = values if segment.groups is None else Lists.of(offsets, values)
        columns[search.length] = Numbers(np.sum([part.lengths for part in parts], axis=0))
        if len(parts) == 1 and self.wanted.isdisjoint([search.nodes, *search.paths]):
            return Frame(columns | {search.edges: parts[0]}, count)
        path = make_paths(start, parts)
        assert isinstance(path, Paths)
        columns |= {search.edges: path.relationships, search.nodes: path.nodes}
        return Frame(columns | dict.fromkeys(search.paths, path), count)


class _Body:
    """Matches one segment's body from the nodes that the search can reach."""

    def __init__(
        self, environment: Environment, segment: Segment, needs: frozenset[str], wanted: frozenset[str]
    ) -> None:
        self.segment = segment
        self.relationships = [relationship.name for relationship in segment.body.relationships]
        inner = [name if segment.groups is None else segment.groups[name] for name in wanted & segment.variables]
        self.variables = frozenset([segment.left, segment.right, *self.relationships, *inner])
        self.outer = (needs & variables_of(segment.body.conditions)) - segment.body.variables
        body, demand = segment.body, Demand(self.variables, ordered=False)
        self.stages = {
            near: Matching(environment, body, Facts(self.outer | {near}, False, frozenset([near])), demand)
            for near in (segment.left, segment.right)
        }

    def steps(self, frontier: Ints, is_backward: bool, constants: Frame, run: Execution) -> tuple[Frame, Ints]:
        """The steps within reach of `frontier`, and the nodes at which the segment may be left."""
        near, far = (self.segment.right, self.segment.left) if is_backward else (self.segment.left, self.segment.right)
        size, most = run.catalog.node_count, self.segment.most
        seen = Bitset.of(frontier, size)
        reached, found, rounds = Bitset.empty(size) if self.segment.least else seen, list[Frame](), 0
        while len(frontier) and rounds != most:
            if (rounds := rounds + 1) == _ROUNDS:
                frontier, seen = np.concatenate([frontier, (run.catalog.nodes - seen).indices()]), run.catalog.nodes
            rows = constants.only(self.outer).take(np.zeros(len(frontier), np.intp))
            rows.columns[near] = Nodes(run.catalog, frontier)
            for frame in gathered(unweighted(self.stages[near]([rows], run)), ALL_ROWS):
                found.append(frame.only(self.variables))
                reached |= Bitset.of(entity_numbers(frame.columns[far], Nodes), size)
            frontier, seen = (reached - seen).indices(), seen | reached
        nothing = Frame(dict.fromkeys(self.variables, Constant(None, 0)), 0)
        return next(gathered(found, ALL_ROWS), nothing), reached.indices()

    def table(self, rows: Frame) -> Steps:
        def numbers(name: str, kind: type[Nodes] | type[Relationships]) -> Ints:
            return entity_numbers(rows.columns[name], kind)

        edges = as_ints([numbers(name, Relationships) for name in self.relationships])
        ends = numbers(self.segment.left, Nodes), numbers(self.segment.right, Nodes)
        return Steps(*ends, edges.reshape(len(self.relationships), rows.count).T, self.segment.least, self.segment.most)


def _ranks(pairs: Ints, lengths: Longs, pair_count: int) -> tuple[Longs, Longs]:
    """For rows that stand together by pair: the rank of each one's length in its pair, and each pair's count."""
    is_first = np.append(True, pairs[1:] != pairs[:-1])
    is_new = is_first | np.append(True, lengths[1:] != lengths[:-1])
    running = np.cumsum(is_new)
    return running - np.maximum.accumulate(running * is_first), np.bincount(pairs[is_new], minlength=pair_count)
