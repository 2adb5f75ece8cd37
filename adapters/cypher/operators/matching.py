"""The stage for MATCH: asks the engine for as little as will do, and joins it with the rows of earlier clauses."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.weighted_rows import ALL_ROWS, BATCH_ROWS, checked_count, equal_pairs, repeats
from ....grammar_engine.base.workers import Shared, dealt, each_share, shares_of
from ....grammar_engine.expansion.route import LOOK_UP
from ....grammar_engine.graph.pattern import Pairs, Pattern
from ....grammar_engine.search.match import count_matches, exact_sets, has_match, shared_rows
from ..binder.logical import Match, is_random
from ..values.assemble import concat, entity_numbers
from ..values.columns import Column, Nodes
from ..values.frame import Execution, Frame
from ..values.keys import group
from .batches import gathered, satisfying, unweighted
from .lower import Lowering
from .projecting import is_shareable, on_one_core
from .stage import SORTED, UNORDERED, Demand, Environment, Facts, variables_of
from .strategy import Answer, Input, Portions, choose_strategy
from .top import in_order

_SHARED_ROWS = 1 << 18  # a larger set of nodes goes on in slices, for several cores


def demand_before_match(match: Match, bound: frozenset[str], demand: Demand) -> Demand:
    """What a MATCH asks of the stages before it."""
    variables = (demand.variables | match.variables | variables_of(match.conditions)).union(
        *(one.needs for one in match.searches)
    ) & bound
    counted = demand.counted or is_random(match.conditions)
    return demand._replace(variables=variables, counted=counted, separately=False)


class Matching:
    """A stage. `facts` describes the rows that it gives. Few earlier rows, or few indexed nodes, start a look-up."""

    def __init__(self, environment: Environment, match: Match, before: Facts, demand: Demand) -> None:
        self.environment, self.match, self.limit, self.order = environment, match, demand.limit, before.order
        self.lowering = lowering = Lowering(environment, match, before.constants)
        self.strategy = strategy = choose_strategy(lowering, before, demand)
        self.bound = {name: number for name, number in lowering.numbers.items() if name in before.bound}
        self.top = demand.top if strategy.portions is Portions.INDEX_ORDER else None
        keys = lowering.keys if strategy.input is Input.JOIN else []
        self.keys = [(environment.evaluator(key.outer), environment.evaluator(key.inner)) for key in keys]
        self.tests = [environment.predicate(condition) for condition in strategy.conditions]
        self.is_random = is_random(strategy.conditions)
        self.is_shared = before.order == UNORDERED and is_shareable(strategy.conditions)
        self.facts = Facts(before.bound | match.variables, False, strategy.unique, before.order)

    def __call__(self, frames: Iterable[Frame], run: Execution) -> Iterable[Frame]:
        return Shared(partial(self._shares, frames, run))

    def _shares(self, frames: Iterable[Frame], run: Execution) -> Sequence[Iterable[Frame]]:
        """The matches of a single batch of earlier rows may come in a share for each core."""
        restricts = self.strategy.input is Input.RESTRICTION and bool(self.bound)
        frames = gathered(frames) if restricts or self.strategy.gathers else iter(frames)
        head = list(islice(frames, 2 if restricts or not self.limit else 0))
        if len(head) == 1 and (found := self._looked_up(head[0], run)) is not None:
            return [found]
        if restricts:
            return shares_of(self._restricted(chain(head, frames), run))
        if len(head) == 1:
            return shares_of(self._simulated(head[0], run))
        return [self._for_each(chain(head, frames), run)]

    def _for_each(self, frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in frames:
            found = self._looked_up(frame, run)
            yield from self._simulated(frame, run) if found is None else found

    def _looked_up(self, earlier: Frame, run: Execution) -> list[Frame] | None:
        for look_up in self.strategy.look_ups if LOOK_UP.allowed else ():
            if (frame := look_up(earlier, run)) is not None:
                break
        else:
            return None
        if self.facts.unique and frame.count > 1:
            (name,) = self.facts.unique
            nodes = sorted_set(self._numbers(frame, name))
            return [self._with_constants(earlier, Frame({name: Nodes(run.catalog, nodes)}, len(nodes)))]
        return [frame] if frame.count else []

    def _restricted(self, frames: Iterable[Frame], run: Execution) -> Iterable[Frame]:
        ((name, number),) = self.bound.items()
        members = None
        for frame in frames:
            more = Bitset.of(self._numbers(frame, name), run.catalog.node_count)
            members = more if members is None else members | more
        if members is None:
            return ()
        return self._rows(frame, self.lowering.pattern(frame, run, {number: members}), [], run)

    def _simulated(self, earlier: Frame, run: Execution) -> Iterable[Frame]:
        if self.bound:
            bound = [self._numbers(earlier, name) for name in self.bound]
            sets = (Bitset.of(nodes, run.catalog.node_count) for nodes in bound)
            given = dict(zip(self.bound.values(), sets, strict=True))
            pattern = self.lowering.pattern(earlier, run, given)
            if len(bound) > 1 and earlier.count > 1:
                pattern = pattern._replace(edges=pattern.edges + tuple(self._pairs(bound, given)))
            return self._rows(earlier, pattern, bound, run)
        if self.strategy.portions is Portions.WHOLE:
            return self._rows(earlier, self.lowering.pattern(earlier, run), [], run)
        return self._in_portions(earlier, run)

    def _in_portions(self, earlier: Frame, run: Execution) -> Iterator[Frame]:
        wanted = self.top[1](run) if self.top else 0
        for pattern in self._unbound_patterns(earlier, run):
            for frame in self._rows(earlier, pattern, [], run):
                wanted -= frame.count
                yield frame
            if self.top and wanted <= 0:
                return

    def _rows(self, earlier: Frame, pattern: Pattern, bound: list[Ints], run: Execution) -> Iterable[Frame]:
        if run.context.trace is not None:
            run.context.trace.add("strategy", self.strategy.name)
        found, completed = self._matches(pattern, run), partial(self._completed, earlier, bound, run)
        return each_share(found, completed) if self.is_shared else completed(on_one_core(found))

    def _completed(self, earlier: Frame, bound: list[Ints], run: Execution, found: Iterable[Frame]) -> Iterable[Frame]:
        if self.strategy.input is Input.JOIN:
            found = self._joined(earlier, bound, found, run)
        elif self.strategy.carried:
            found = (self._with_constants(earlier, frame) for frame in found)
        return satisfying(unweighted(found) if self.is_random else found, self.tests, run) if self.tests else found

    def _with_constants(self, earlier: Frame, frame: Frame) -> Frame:
        return earlier.only(self.strategy.carried).take(np.zeros(frame.count, np.intp)).beside(frame)

    def _unbound_patterns(self, frame: Frame, run: Execution) -> Iterable[Pattern]:
        if self.top:
            return in_order(self.lowering.pattern(frame, run), self.top[0], run.catalog, self.top[1](run))
        is_sliced = self.strategy.portions is Portions.SLICES
        parts = self.lowering.slices(self.limit(run), run) if self.limit and is_sliced else [{}]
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

    def _matches(self, pattern: Pattern, run: Execution) -> Iterable[Frame]:
        graph, context, answer, output = run.catalog.graph, run.context, self.strategy.answer, self.strategy.output
        if answer is Answer.SETS:
            return self._sets(exact_sets(graph, pattern, output.node_numbers, context), run)
        if answer in (Answer.COUNT, Answer.EXISTENCE):
            count = int((count_matches if answer is Answer.COUNT else has_match)(graph, pattern, context))
            return [Frame({}, 1, np.array([checked_count(count)]))] if count else []
        wanted, limit = (output.node_numbers, output.relationship_positions), self.limit and self.limit(run)
        batches = shared_rows(graph, pattern, *wanted, context, distinct=answer is Answer.DISTINCT_ROWS, limit=limit)
        return each_share(batches, lambda share: (output.frame(rows, run.catalog) for rows in share if rows.count))

    def _sets(self, sets: list[Bitset], run: Execution) -> Iterable[Frame]:
        """Sets of several sizes are filled up with repeats, which no later stage can tell."""
        count = max(map(len, sets))
        filled = [nodes.indices() if len(nodes) == count else np.resize(nodes.indices(), count) for nodes in sets]
        names, frames = self.strategy.output.nodes, []
        for start in range(0, count, _SHARED_ROWS):
            columns = (Nodes(run.catalog, nodes[start : start + _SHARED_ROWS]) for nodes in filled)
            frames.append(Frame(dict(zip(names, columns, strict=True)), min(_SHARED_ROWS, count - start)))
        return Shared(partial(dealt, frames)) if len(frames) > 1 else frames

    def _joined(self, earlier: Frame, bound: list[Ints], found: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        carried = earlier.only(self.strategy.carried, self.strategy.counted)
        is_by_node = len(bound) == 1 and not self.keys and self.order == UNORDERED
        row_of = _row_table(bound[0], run.catalog.node_count) if is_by_node else None
        outer = [Nodes(run.catalog, nodes) for nodes in bound] + [key(earlier, run) for key, _ in self.keys]
        # The earlier rows keep their order within one batch of matches, and are hashed again for each.
        size = ALL_ROWS if self.order == SORTED else 1 if self.limit or row_of is not None else BATCH_ROWS
        for frame in gathered(found, size):
            inner = [frame.columns[name] for name in self.bound] + [key(frame, run) for _, key in self.keys]
            if row_of is not None:
                yield carried.take(row_of.take(entity_numbers(inner[0], Nodes))).beside(frame)
                continue
            for left, right in _partners(outer, inner, earlier.count, frame.count):
                run.context.check()
                yield carried.take(left).beside(frame.take(right))


def _row_table(nodes: Ints, size: int) -> Ints | None:
    """Each node's row, if none has two. Slots of other nodes are never read, so they are never written."""
    table, rows = np.empty(size + 1, np.int32), np.arange(len(nodes), dtype=np.int32)
    table[nodes] = rows
    return None if np.count_nonzero(table[nodes] != rows) else table


def _partners(
    outer: list[Column], inner: list[Column], left_count: int, right_count: int
) -> Iterable[tuple[AnyInts, AnyInts]]:
    if not outer:
        return repeats(np.full(left_count, right_count))
    groups, first = group([concat(both) for both in zip(outer, inner, strict=True)])
    return equal_pairs(groups.astype(np.int32, copy=False), len(first), left_count)
