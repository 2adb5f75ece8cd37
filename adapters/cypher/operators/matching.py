"""The stage for MATCH: asks the engine for as little as will do, and joins it with the rows of earlier clauses."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.weighted_rows import (
    ALL_ROWS,
    BATCH_ROWS,
    checked_count,
    equal_pairs,
    repeats,
    weights_product,
)
from ....grammar_engine.graph.pattern import Pairs, Pattern, Rows
from ....grammar_engine.search.match import count_matches, exact_sets, find_rows, has_match
from ..binder.logical import Match, is_random
from ..values.assemble import concat, entity_numbers, make_paths
from ..values.columns import Column, Lists, Nodes, Relationships
from ..values.frame import UNIT, Frame, Run
from ..values.keys import group
from .batches import gathered, satisfying, unweighted
from .lower import Lowering
from .stage import SORTED, UNORDERED, Demand, Environment, Facts, variables_of
from .top import in_order


def demand_before_match(match: Match, bound: frozenset[str], demand: Demand) -> Demand:
    """What a MATCH asks of the stages before it."""
    variables = (demand.variables | match.variables | variables_of(match.conditions)).union(
        *(one.needs for one in match.searches)
    ) & bound
    counted = demand.counted or any(map(is_random, match.conditions))
    return demand._replace(variables=variables, counted=counted, separately=False)


class Matching:
    """A stage. `facts` describes the rows that it gives."""

    def __init__(self, environment: Environment, match: Match, before: Facts, demand: Demand) -> None:
        self.environment, self.catalog, self.graph = environment, environment.catalog, environment.catalog.graph
        self.match, self.limit, self.order, self.single = match, demand.limit, before.order, before.single
        self.lowering = lowering = Lowering(environment, match, before.bound if before.single else ())
        self.is_random = any(map(is_random, lowering.residual))
        self.counted = demand.counted or self.is_random
        self.bound = {name: number for name, number in lowering.numbers.items() if name in before.bound}
        self.top = demand.top if before.single and not self.bound else None
        carries = (demand.variables | variables_of(lowering.residual)) - match.variables
        self.joins = not before.single and (bool(carries) or not self._is_restriction(before))
        keys = lowering.keys if self.joins else []
        self.keys = [(environment.evaluator(key.outer), environment.evaluator(key.inner)) for key in keys]
        # A join finds equivalent values, among them null and NaN, so its equalities are tested again.
        conditions = lowering.residual + [key.condition for key in keys]
        self.tests = [environment.predicate(condition) for condition in conditions]
        used = demand.variables | variables_of(conditions)
        self.carried = used - match.variables
        self._choose_output(used | set(self.bound) if self.joins else used)
        is_plain = not (self.counted or self.relationships or self.paths or self.tests)
        self.as_sets = is_plain and (
            len(self.nodes) == 1 or (demand.separately and not self.joins and bool(self.nodes))
        )
        runs_once = before.single or (not self.joins and len(self.bound) == 1 and not lowering.keys)
        unique = frozenset(self.nodes) if self.as_sets and len(self.nodes) == 1 and runs_once else None
        self.facts = Facts(before.bound | match.variables, False, unique, before.order)

    def _is_restriction(self, before: Facts) -> bool:
        """Whether the earlier rows do no more than say which nodes may match."""
        if len(self.bound) + len(self.lowering.keys) != 1 or before.order == SORTED:
            return False
        return not self.counted or (bool(self.bound) and before.unique == self.bound.keys())

    def _choose_output(self, wanted: frozenset[str]) -> None:
        self.paths = {name: path for name, path in self.match.paths.items() if name in wanted}
        for start, relationships in self.paths.values():
            wanted |= {start, *(relationship.name for relationship in relationships)}
        # Trails that are not asked for would all be counted before the first row came.
        is_hurried = self.limit is not None and self.counted
        listed = [
            relationship
            for relationship in self.match.relationships
            if relationship.name in wanted or (relationship.hops and is_hurried)
        ]
        self.nodes = {name: number for name, number in self.lowering.numbers.items() if name in wanted}
        self.relationships = {self.lowering.positions[relationship.name]: relationship for relationship in listed}
        self.node_numbers, self.relationship_positions = tuple(self.nodes.values()), tuple(self.relationships)

    def __call__(self, frames: Iterable[Frame], run: Run) -> Iterator[Frame]:
        wanted = self.top[1](run) if self.top else 0
        for earlier, pattern, bound in self._patterns(frames, run):
            found = self._matches(pattern, run)
            if self.joins:
                found = self._joined(earlier, bound, found, run)
            elif self.carried:
                carried = earlier.only(self.carried)
                found = (_beside(carried.take(np.zeros(frame.count, np.intp)), frame) for frame in found)
            if self.tests:
                found = satisfying(unweighted(found) if self.is_random else found, self.tests, run)
            for frame in found:
                wanted -= frame.count
                yield frame
            if self.top and wanted <= 0:
                return

    def _patterns(self, frames: Iterable[Frame], run: Run) -> Iterator[tuple[Frame, Pattern, list[Ints]]]:
        size = self.graph.node_count
        if len(self.bound) == 1 and not (self.joins or self.single):
            ((name, number),) = self.bound.items()
            members = None
            for frame in frames:
                more = Bitset.of(self._numbers(frame, name), size)
                members = more if members is None else members | more
            if members is not None:
                yield UNIT, self.lowering.pattern(UNIT, run, {number: members}), []
            return
        for frame in frames if self.single or self.limit else gathered(frames):
            if not self.bound:
                for pattern in self._unbound_patterns(frame, run):
                    yield frame, pattern, []
                continue
            bound = [self._numbers(frame, name) for name in self.bound]
            given = {number: Bitset.of(nodes, size) for number, nodes in zip(self.bound.values(), bound, strict=True)}
            pattern = self.lowering.pattern(frame, run, given)
            if len(bound) > 1 and frame.count > 1:
                pattern = pattern._replace(edges=pattern.edges + tuple(self._pairs(bound, given)))
            yield frame, pattern, bound

    def _unbound_patterns(self, frame: Frame, run: Run) -> Iterable[Pattern]:
        if self.top:
            return in_order(self.lowering.pattern(frame, run), self.top[0], self.catalog, self.top[1](run))
        parts = self.lowering.slices(self.limit(run)) if self.limit and self.counted and self.single else [{}]
        return (self.lowering.pattern(frame, run, part) for part in parts)

    def _numbers(self, frame: Frame, name: str) -> Ints:
        column = frame.columns[name]
        if isinstance(column, Nodes):
            return column.numbers
        with self.environment.compiler.errors_at(self.match.at):
            return entity_numbers(column, Nodes)

    def _pairs(self, bound: list[Ints], given: dict[int, Bitset]) -> Iterator[Pairs]:
        """Only the combinations that the earlier rows hold are searched. A variable with one node rules out none."""
        varying = [(number, nodes) for number, nodes in zip(given, bound, strict=True) if len(given[number]) > 1]
        for target, targets in varying[1:]:
            source, sources = varying[0]
            _, first = group_rows([sources, targets])
            first = first[(sources[first] >= 0) & (targets[first] >= 0)]
            yield Pairs(source, target, sources[first], targets[first])

    def _matches(self, pattern: Pattern, run: Run) -> Iterable[Frame]:
        graph, context = self.graph, run.context
        if self.as_sets:
            return self._sets(exact_sets(graph, pattern, self.node_numbers, context))
        if self.nodes or self.relationships:
            limit = self.limit and self.limit(run)
            wanted = self.node_numbers, self.relationship_positions
            batches = find_rows(graph, pattern, *wanted, context, distinct=not self.counted, limit=limit)
            return (self._frame(rows) for rows in batches if rows.count)
        count = count_matches(graph, pattern, context) if self.counted else int(has_match(graph, pattern, context))
        return [Frame({}, 1, np.array([checked_count(count)]))] if count else []

    def _sets(self, sets: list[Bitset]) -> list[Frame]:
        """Sets of several sizes are filled up with repeats, which no later stage can tell."""
        count = max(map(len, sets))
        columns: dict[str, Column] = {
            name: Nodes(self.catalog, nodes.indices() if len(nodes) == count else np.resize(nodes.indices(), count))
            for name, nodes in zip(self.nodes, sets, strict=True)
        }
        return [Frame(columns, count)] if count else []

    def _frame(self, rows: Rows) -> Frame:
        catalog = self.catalog
        columns: dict[str, Column] = {name: Nodes(catalog, rows.nodes[number]) for name, number in self.nodes.items()}
        for position, relationship in self.relationships.items():
            if relationship.hops:
                offsets, edges = rows.trails[position]
                trails = Lists.of(offsets, Relationships(catalog, edges))
                columns[relationship.name] = trails.reversed() if relationship.direction == "left" else trails
            else:
                columns[relationship.name] = Relationships(catalog, rows.edges[position])
        for name, (start, relationships) in self.paths.items():
            columns[name] = make_paths(columns[start], [columns[relationship.name] for relationship in relationships])
        return Frame(columns, rows.count, rows.weights)

    def _joined(self, earlier: Frame, bound: list[Ints], found: Iterable[Frame], run: Run) -> Iterator[Frame]:
        carried = earlier.only(self.carried)._replace(weights=earlier.weights if self.counted else None)
        row_of = self._row_table(bound[0]) if len(bound) == 1 and not self.keys and self.order == UNORDERED else None
        outer = [Nodes(self.catalog, nodes) for nodes in bound] + [key(earlier, run) for key, _ in self.keys]
        # The earlier rows keep their order within one batch of matches, and are hashed again for each.
        size = ALL_ROWS if self.order == SORTED else 1 if self.limit or row_of is not None else BATCH_ROWS
        for frame in gathered(found, size):
            inner = [frame.columns[name] for name in self.bound] + [key(frame, run) for _, key in self.keys]
            if row_of is not None:
                yield _beside(carried.take(row_of.take(entity_numbers(inner[0], Nodes))), frame)
                continue
            for left, right in _partners(outer, inner, earlier.count, frame.count):
                run.context.check()
                yield _beside(carried.take(left), frame.take(right))

    def _row_table(self, nodes: Ints) -> Ints | None:
        """Each node's row, if none has two. Slots of other nodes are never read, so they are never written."""
        table, rows = np.empty(self.graph.node_count + 1, np.int32), np.arange(len(nodes), dtype=np.int32)
        table[nodes] = rows
        return None if np.count_nonzero(table[nodes] != rows) else table


def _partners(
    outer: list[Column], inner: list[Column], left_count: int, right_count: int
) -> Iterable[tuple[AnyInts, AnyInts]]:
    if not outer:
        return repeats(np.full(left_count, right_count))
    groups, first = group([concat(both) for both in zip(outer, inner, strict=True)])
    return equal_pairs(groups.astype(np.int32, copy=False), len(first), left_count)


def _beside(left: Frame, right: Frame) -> Frame:
    return Frame(left.columns | right.columns, right.count, weights_product(left.weights, right.weights))
