"""Turns the order of a bulk join into steps for its machine, and runs them for one share of the matches."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Ints
from ...base.bitset import Bitset
from ...graph.compressed import CompressedGraph
from ...graph.pattern import Comparison, Edge, Pattern
from ..program import OUTCOMES
from ..space import small_keys
from .edges import Joined, ends_of
from .machine import (
    DESCEND,
    EXPAND,
    FIND,
    FINISH,
    INTERSECT,
    KEEP_IF,
    KEEP_MEMBERS,
    LOOK_UP,
    OUTPUT,
    SHARE,
    SLACK,
    VECTOR,
    Step,
    run_machine,
)
from .neighbour_lists import NeighbourLists, extent_of, neighbour_lists
from .order import Binding, Hop, Order
from .pointers import address_of

EDGE, FIRST, END = "edge", "first", "end"
"""(FIRST or END, position, variable) bound the range of edges at that variable that join the same two nodes as this."""

_STEP = np.dtype([(name, np.int64) for name in Step._fields])
_REGISTER_FIELDS = ("first", "second", "third", "result", "other_result")
_UNUSED, _SELECTION, _FIRST_START, _FIRST_END = range(4)  # the registers that every program has
_VECTORS_PER_SHARE = 16  # a level that has fewer cannot be shared out evenly
_SPARSE = 8  # first candidates that fill less of their range than one in so many are listed


class Program:
    """The steps that list the `outputs`: a variable's number for its nodes, or (EDGE, position) for an edge.

    The edges in `tested` count once for a pair of nodes, and those of each of `clashes` must differ. Each variable's
    candidates all have the edges that the pattern gives it.
    """

    def __init__(
        self,
        graph: CompressedGraph,
        pattern: Pattern,
        order: Order,
        hops: Sequence[Hop],
        tested: set[int],
        clashes: set[tuple[int, int]],
        outputs: Sequence[Any],
        shares: int,
    ) -> None:
        self.graph, self.sets, self.shares, self.outputs = graph, pattern.candidates, shares, outputs
        self._tested, self._first = tested, order.bindings[0].variable
        self._levels: list[list[Step]] = []
        self._registers: list[dict[Hashable, int]] = []  # for each level, where it holds which value
        self._register_count, self._mark_count = _FIRST_END + 1, 0
        self._held: list[Any] = []  # whatever the steps have the address of
        self._range = (0, 0)

        distinctions = {_distinction(hops, *clash) for clash in clashes}
        self._numbered = set(outputs).union(*distinctions)
        tests: list[tuple[tuple[Hashable, ...], Any]] = [
            (pair, partial(self._keep_if, *pair, "<>")) for pair in distinctions
        ]
        tests.sort(key=lambda test: repr(test[0]))
        tests += [((one.left, one.right), partial(self._compare, one)) for one in pattern.comparisons]
        tests += [(edge[:2], partial(self._keep_absent, edge)) for edge in pattern.absent]
        enough = _VECTORS_PER_SHARE * VECTOR * shares
        widening = [binding for binding in order.bindings if binding.hop is None or not binding.hop.is_single]
        shared = next((one for one in widening if one.rows >= enough), max(widening, key=lambda one: one.rows))
        for binding in order.bindings:
            self._bind(binding, binding is shared)
            for test in [test for test in tests if all(map(self._is_known, test[0]))]:
                tests.remove(test)
                test[1]()
        for _, number, near in (value for value in outputs if isinstance(value, tuple) and value[0] == FIRST):
            hop = next(hop for hop in hops if hop.number == number and hop.near == near)
            found = self._find(hop.edge, hop.from_source, self._lists(hop, True))
            self._registers[-1][FIRST, number, near], self._registers[-1][END, number, near] = found
        for column, value in enumerate(outputs):
            self._add(Step(OUTPUT, self._register(value), option=column))
        self._add(Step(FINISH))
        self._steps, self._live = self._assembled()

    def run(self, share: int, capacity: int) -> Iterator[tuple[Ints, int, int, float]]:
        """Batches of a share: the columns, their length, the work that they took, and how much of all is done."""
        registers, marks = (
            np.zeros((self._register_count, VECTOR + SLACK), np.int32),
            np.zeros(self._mark_count, np.int32),
        )
        start, end = registers[_FIRST_START, 0], registers[_FIRST_END, 0] = self._range
        steps, stride = self._steps.copy(), registers.strides[0]
        for name in _REGISTER_FIELDS:
            steps[name] = address_of(registers) + stride * steps[name]
        steps["marks"] = address_of(marks) + marks.itemsize * steps["marks"]
        steps["skip"][steps["kind"] == SHARE] = share
        steps["array"] = np.where(steps["array"], steps["array"], steps["third"])  # a value that is handed down
        live, at = address_of(registers) + stride * self._live, 0
        while at >= 0:
            out = np.empty((len(self.outputs), capacity + VECTOR), np.int32)
            at, count, work = run_machine(steps, live, at, address_of(out), out.shape[1] if self.outputs else 1 << 40)
            done = 1.0 if steps["row"][0] else steps["skip"][0] / (end - start)
            yield out[:, :count] if 2 * count > capacity else out[:, :count].copy(), count, work, done

    def _bind(self, binding: Binding, is_shared: bool) -> None:
        if binding.hop is None:
            self._start(binding.variable, is_shared)
        else:
            self._follow(binding.hop, binding.partner, is_shared)
        for hop in binding.closing:
            self._close(hop)

    def _start(self, variable: int, is_shared: bool) -> None:
        members = self.sets[variable]
        low, high = extent_of(members)
        is_listed = _SPARSE * len(members) < high - low
        self._range = (0, len(members)) if is_listed else (low, high)
        position = self._expand(Step(EXPAND, _FIRST_START, _FIRST_END, size=1), is_shared)
        self._registers[-1][variable] = self._look_up(position, members.indices()) if is_listed else position
        if not is_listed and len(members) < high - low:
            self._keep_members(variable, members)

    def _follow(self, hop: Hop, partner: Hop | None, is_shared: bool) -> None:
        lists, near = self._lists(hop, partner is not None), self._register(hop.near)
        low = lists.low
        if hop.is_single and len(lists.fars) == lists.high - low:
            position = near
        elif hop.is_single:
            position, low = self._look_up(near, lists.offsets, low), 0
        else:
            step = Step(EXPAND, self._look_up(near, lists.offsets, low), self._look_up(near, lists.offsets, low - 1))
            if partner is not None:
                step = step._replace(
                    kind=INTERSECT, third=self._register(partner.near), array=self._address(lists.fars)
                )
                ends = [ends_of(self.graph, one.edge, not one.from_source) for one in (hop, partner)]
                step = self._seeking(step, self._lists(partner, True), partner.near, ends[0] | ends[1])
            position, low = self._expand(step, is_shared), 0
        self._take_edge(hop, lists, position, low)
        self._registers[-1][hop.far] = self._look_up(position, lists.fars, low)
        if len(self.sets[hop.far]) < len(ends_of(self.graph, hop.edge, not hop.from_source)):
            self._keep_members(hop.far, self.sets[hop.far])

    def _close(self, hop: Hop) -> None:
        is_tested = hop.number in self._tested
        lists = (
            neighbour_lists(self.graph, hop.edge, hop.from_source, ordered=True)
            if is_tested
            else self._lists(hop, True)
        )
        start, end = self._find(hop.edge, hop.from_source, lists)
        self._add(Step(KEEP_IF, start, end, result=_SELECTION, option=OUTCOMES["<"]))
        if not is_tested:
            self._take_edge(
                hop, lists, self._expand(Step(EXPAND, start, end), False) if lists.has_repeats else start, 0
            )

    def _keep_absent(self, edge: Edge) -> None:
        bound = [value for registers in self._registers for value in registers]
        from_source = bound.index(edge.source) <= bound.index(edge.target)
        start, end = self._find(edge, from_source, neighbour_lists(self.graph, edge, from_source, ordered=True))
        self._add(Step(KEEP_IF, start, end, result=_SELECTION, option=OUTCOMES["="]))

    def _compare(self, comparison: Comparison) -> None:
        ends = [self._register(comparison.left), self._register(comparison.right)]
        if comparison.keys is not None:
            nodes = self.sets[comparison.left].indices(), self.sets[comparison.right].indices()
            for side, keys in enumerate(small_keys(*comparison.keys(*nodes))):
                low, table = nodes[side].item(0), keys
                if (span := nodes[side].item(-1) + 1 - low) > len(keys):
                    table = np.empty(span, np.int32)
                    table[nodes[side] - low] = keys
                ends[side] = self._look_up(ends[side], table, low)
        self._add(Step(KEEP_IF, ends[0], ends[1], result=_SELECTION, option=OUTCOMES[comparison.operator]))

    def _lists(self, hop: Hop, ordered: bool) -> NeighbourLists:
        numbered = hop.number not in self._tested and (
            hop.edge.allowed is not None or (EDGE, hop.number) in self._numbered
        )
        edge = hop.edge._replace(allowed=None)
        return neighbour_lists(self.graph, edge, hop.from_source, numbered=numbered, ordered=ordered)

    def _take_edge(self, hop: Hop, lists: NeighbourLists, position: int, low: int) -> None:
        if hop.edge.allowed is not None or (EDGE, hop.number) in self._numbered:
            self._registers[-1][EDGE, hop.number] = self._look_up(position, lists.edges, low)
        if hop.edge.allowed is not None:
            self._keep_members((EDGE, hop.number), hop.edge.allowed)

    def _find(self, edge: Joined, from_source: bool, lists: NeighbourLists) -> tuple[int, int]:
        near, far = (edge.source, edge.target) if from_source else (edge.target, edge.source)
        step = Step(FIND, self._register(near), self._register(far), 0, self._new(), self._new())
        self._add(self._seeking(step, lists, near, self.sets[far] | ends_of(self.graph, edge, not from_source)))
        return step.result, step.other_result

    def _seeking(self, step: Step, lists: NeighbourLists, near: int, marked: Bitset) -> Step:
        """A step with the lists in which it seeks, and with marks for all the nodes that it may seek or find there."""
        low, high = extent_of(marked)
        marks, self._mark_count = self._mark_count - low, self._mark_count + high - low
        offsets, fars = self._address(lists.offsets, lists.low), self._address(lists.fars)
        step = step._replace(offsets=offsets, fars=fars, low=lists.low, high=lists.high, option=lists.has_repeats)
        return step._replace(marks=marks, is_grouped=near == self._first)

    def _expand(self, step: Step, is_shared: bool) -> int:
        """Begin a level, and give the register of its positions."""
        if self._levels:
            self._add(Step(DESCEND))
        step = step._replace(result=self._new(), other_result=self._new())
        self._levels.append([step, Step(SHARE, option=self.shares)] if is_shared else [step])
        self._registers.append({})
        return step.other_result

    def _look_up(self, index: int, array: Ints, low: int = 0) -> int:
        self._add(step := Step(LOOK_UP, index, result=self._new(), array=self._address(array, low)))
        return step.result

    def _keep_members(self, value: Hashable, members: Bitset) -> None:
        self._add(Step(KEEP_MEMBERS, self._register(value), result=_SELECTION, array=self._address(members.words)))

    def _keep_if(self, left: Hashable, right: Hashable, operator: str) -> None:
        self._add(Step(KEEP_IF, self._register(left), self._register(right), 0, _SELECTION, option=OUTCOMES[operator]))

    def _is_known(self, value: Hashable) -> bool:
        return any(value in registers for registers in self._registers)

    def _register(self, value: Hashable, level: int = -1) -> int:
        """Where a level holds a value. One of an earlier level is handed down only when it is first needed."""
        level %= len(self._levels)
        registers, steps = self._registers[level], self._levels[level]
        if value not in registers:
            above, registers[value] = self._register(value, level - 1), self._new()
            step = Step(LOOK_UP, steps[0].result, third=above, result=registers[value])
            steps.insert(len(steps) - (steps[-1].kind == DESCEND), step)
        return registers[value]

    def _new(self) -> int:
        self._register_count += 1
        return self._register_count - 1

    def _add(self, step: Step) -> None:
        self._levels[-1].append(step)

    def _address(self, array: Any, low: int = 0) -> int:
        self._held.append(array)
        return address_of(array, low)

    def _assembled(self) -> tuple[Any, Any]:
        """The steps in one table, each with its way back, and with the registers in which it must drop rows."""
        flat, table, live, back = [step for steps in self._levels for step in steps], list[Step](), list[int](), -1
        for steps in self._levels:
            begin, written = len(table), set[int]()
            for step in steps:
                read = {register for later in flat[len(table) + 1 :] for register in later[1:4]}
                registers = sorted(written & read) if step.result == _SELECTION else []
                way_back = begin if len(table) > begin else back
                table.append(step._replace(back=way_back, live_from=len(live), live_to=len(live) + len(registers)))
                live += registers
                written |= {step.result, step.other_result} - {_UNUSED, _SELECTION}
            back = begin
        return np.array(table, _STEP), np.array(live, np.int64)


def _distinction(hops: Sequence[Hop], one: int, other: int) -> tuple[Hashable, Hashable]:
    """Two values that differ just where two pattern edges bind different relationships.

    Where a node has only one such edge, the node will do, and the edge's number need not be read.
    """
    by_end: Mapping[tuple[int, bool], Hop] = {(hop.number, hop.from_source): hop for hop in hops}
    for from_source in (True, False):
        first, second = by_end[one, from_source], by_end[other, from_source]
        if first.is_single and _are_alike(first.edge, second.edge):
            return min(first.near, second.near), max(first.near, second.near)
    return (EDGE, one), (EDGE, other)


def _are_alike(*edges: Joined) -> bool:
    kinds = {(edge.types, edge.directed, edge.inverse_types) for edge in edges if isinstance(edge, Edge)}
    return len(kinds) == 1 and min(kinds)[1:] == (True, ())
