"""The operators that handle one batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.weighted_rows import checked_count
from ..expressions.formula import Formula
from ..solutions import Execution, Given, Operator, Solutions, chunks, concatenate, require_room
from ..syntax.algebra import Names
from ..terms.terms import Term


@dataclass
class Table(Operator):
    """Solutions that the query lists."""

    size: int
    columns: dict[str, list[Term | None]]

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        yield Solutions(self.size, {name: run.terms.numbers(terms) for name, terms in self.columns.items()})


@dataclass
class Union(Operator):
    parts: Sequence[Operator]

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for part in self.parts:
            yield from part.solutions(run, given)

    def count(self, run: Execution) -> int:
        return checked_count(sum(part.count(run) for part in self.parts))


@dataclass
class Filter(Operator):
    inner: Operator
    conditions: Sequence[Formula]
    names: Names

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for table in batches_for(self.conditions, self.inner.solutions(run, given)):
            run.context.check()
            for condition in self.conditions:
                table = table.where(condition.holds(run, table))
            yield table.only(self.names)

    def count(self, run: Execution) -> int:
        return super().count(run) if self.conditions else self.inner.count(run)


@dataclass
class Extend(Operator):
    inner: Operator
    name: str
    formula: Formula
    names: Names

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        for table in batches_for([self.formula], self.inner.solutions(run, given)):
            columns = table.columns | {self.name: self.formula.numbers(run, table)}
            yield Solutions(table.count, columns, table.weights).only(self.names)


@dataclass
class Scope(Operator):
    """A subquery: outer solutions say nothing about the variables that it keeps to itself."""

    inner: Operator
    names: Names

    def __post_init__(self) -> None:
        self.unique = self.inner.unique

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        return self.inner.solutions(run, tuple(table.only(self.names) for table in given))

    def count(self, run: Execution) -> int:
        return self.inner.count(run)


@dataclass
class Distinct(Operator):
    """The first of each set of equal solutions, which bind the variables `over`, then cut down to `names`."""

    inner: Operator
    over: Names
    names: Names
    eager: bool
    unique: bool = True

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        seen: list[Solutions] = []
        waiting: list[Solutions] = []
        for chunk in chunks(self.inner.solutions(run, given), eager=self.eager):
            waiting.append(chunk.unweighted())
            if not seen or 2 * sum(table.count for table in waiting) >= seen[0].count:  # so that time stays linear
                yield self._unseen(seen, waiting)
        if waiting:
            yield self._unseen(seen, waiting)

    def count(self, run: Execution) -> int:
        if len(self.over) != 1:
            return super().count(run)
        is_seen = np.zeros(run.terms.lexicon.graph.node_count + 1, np.bool_)
        for table in self.inner.solutions(run):
            places = table.column(min(self.over)) + 1
            if table.count and places.max() >= len(is_seen):
                is_seen = np.concatenate([is_seen, np.zeros(places.max(), np.bool_)])
            is_seen[places] = True
        return int(np.count_nonzero(is_seen))

    def _unseen(self, seen: list[Solutions], waiting: list[Solutions]) -> Solutions:
        """The waiting rows that are new. They move to `seen`, which holds one table at most."""
        known = seen[0].count if seen else 0
        require_room(known + sum(table.count for table in waiting), len(waiting[0].columns), "DISTINCT")
        seen[:] = [concatenate(seen + waiting).distinct()]
        waiting.clear()
        return seen[0].window(known, seen[0].count).only(self.names)


@dataclass
class Slice(Operator):
    inner: Operator
    offset: int
    limit: int | None

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        passed, stop = 0, 2**62 if self.limit is None else self.offset + self.limit
        for table in self.inner.solutions(run) if stop > self.offset else ():
            yield table.window(max(self.offset - passed, 0), stop - passed)
            if (passed := passed + table.window(0, stop - passed).total()) >= stop:
                return


@dataclass
class EachGraph(Operator):
    """A pattern in each named graph in turn. `plan` gives its operator for a position among the store's graphs."""

    name: str
    positions: AnyInts
    plan: Callable[[int], Operator]
    names: Names

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        graph_names, positions = run.terms.lexicon.graph_names, self.positions
        for table in given:
            if self.name in table.columns:
                positions = positions[np.isin(graph_names[positions], table.columns[self.name])]
        for position in positions.tolist():
            run.context.check()
            number = graph_names[position]
            for table in self.plan(position).solutions(run, (*given, Solutions(1, {self.name: number.reshape(1)}))):
                table = table.where(np.isin(table.column(self.name), (-1, number)))
                columns = table.columns | {self.name: np.full(table.count, number)}
                yield Solutions(table.count, columns, table.weights).only(self.names)


def batches_for(formulas: Sequence[Formula], batches: Iterator[Solutions]) -> Iterator[Solutions]:
    if any(formula.is_volatile for formula in formulas):
        return (table for batch in batches for table in batch.listed())
    return chunks(batches, eager=True)
