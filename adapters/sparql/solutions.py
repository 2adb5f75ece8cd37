"""Tables of solutions, and what the operators that stream them have in common."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from time import time
from typing import NamedTuple

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask
from ...grammar_engine.base.context import QueryContext, require_memory
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.base.weighted_rows import checked_count, repeats, weights_between, weights_total
from .syntax.algebra import Names
from .terms.lexicon import Lexicon, Numbering
from .terms.literals import DATETIME
from .terms.terms import Term

BATCH = 1 << 18


@dataclass(slots=True)
class Solutions:
    """Term numbers by variable. A variable without a column is unbound, as is -1."""

    count: int
    columns: dict[str, AnyInts]
    weights: Longs | None = None  # how many solutions each row stands for; None where each stands for one

    def column(self, name: str) -> AnyInts:
        found = self.columns.get(name)
        return np.full(self.count, -1, np.int32) if found is None else found

    def total(self) -> int:
        return self.count if self.weights is None else weights_total(self.weights)

    def take(self, rows: AnyInts) -> "Solutions":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Solutions(len(rows), columns, None if self.weights is None else self.weights.take(rows))

    def where(self, kept: Mask) -> "Solutions":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def only(self, names: Names) -> "Solutions":
        return Solutions(self.count, {k: v for k, v in self.columns.items() if k in names}, self.weights)

    def unweighted(self) -> "Solutions":
        return Solutions(self.count, self.columns)

    def groups(self, names: Iterable[str]) -> tuple[Ints, Ints]:
        """Each row's group of rows that agree on `names`, and each group's first row."""
        columns = [self.columns[name] for name in names if name in self.columns]
        if not columns:
            return np.zeros(self.count, np.int32), np.zeros(min(self.count, 1), np.int32)
        return group_rows(columns)

    def distinct(self) -> "Solutions":
        return self.unweighted().take(self.groups(self.columns)[1])

    def weight_by(self, groups: AnyInts, group_count: int) -> Longs:
        """How many solutions each group has."""
        if self.weights is None:
            return np.bincount(groups, minlength=group_count)
        self.total()  # refuses what would overflow
        sums = np.zeros(group_count, np.int64)
        np.add.at(sums, groups, self.weights)
        return sums

    def folded(self) -> "Solutions":
        """The same solutions, with equal rows as one."""
        groups, first = self.groups(self.columns)
        return Solutions(len(first), self.take(first).columns, self.weight_by(groups, len(first)))

    def window(self, start: int, stop: int) -> "Solutions":
        """The solutions from `start` up to `stop`, counted by weight."""
        if self.weights is None:
            columns = {name: column[start:stop] for name, column in self.columns.items()}
            return Solutions(len(range(self.count)[start:stop]), columns)
        weights = weights_between(self.weights, start, stop)[0]
        return Solutions(self.count, self.columns, weights).where(weights > 0)

    def listed(self) -> Iterator["Solutions"]:
        """The same solutions, one a row, in batches of bounded size."""
        plain = self.unweighted()
        if self.weights is not None and self.count and self.weights.max() > 1:
            return (plain.take(rows) for rows, _ in repeats(self.weights))
        if self.count <= BATCH:
            return iter([plain] if self.count else [])
        return (plain.window(start, start + BATCH) for start in range(0, self.count, BATCH))


Given = tuple[Solutions, ...]
"""Tables without unbound cells. A solution that agrees with no row of one of them is of no use, and may be left out."""


class Demand(NamedTuple):
    """What the consumer of an operator reads."""

    names: Names
    distinct: bool = False  # how often a solution comes does not matter
    limit: int | None = None  # it may stop after about so many

    def also(self, names: Iterable[str]) -> "Demand":
        return Demand(self.names.union(names), self.distinct, self.limit)


class Execution:
    """The state of one call."""

    __slots__ = ("_started", "context", "terms")

    def __init__(self, lexicon: Lexicon, context: QueryContext) -> None:
        self.terms, self.context, self._started = Numbering(lexicon), context, time()

    @property
    def now(self) -> Term:
        return Term(datetime.fromtimestamp(self._started, UTC).isoformat().replace("+00:00", "Z"), DATETIME)

    def note(self, stage: str, detail: str) -> None:
        """Record a step for `explain`."""
        if self.context.trace is not None:
            self.context.trace.add(stage, detail)


class Operator:
    """A step of a plan. It keeps nothing between runs, so several threads may run it at once."""

    unique = False
    """Whether no solution comes twice."""

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        """Batches, which may be empty, with no columns but those demanded."""
        raise NotImplementedError

    def count(self, run: Execution) -> int:
        return checked_count(sum(batch.total() for batch in self.solutions(run)))

    def exists(self, run: Execution) -> bool:
        return any(batch.count for batch in self.solutions(run))


def shown(names: Iterable[str]) -> str:
    """Variables as `explain` lists them."""
    return ", ".join(f"?{name}" for name in names if not name.startswith(" ")) or "no named variable"


def concatenate(batches: Sequence[Solutions]) -> Solutions:
    if len(batches) == 1:
        return batches[0]
    names = dict.fromkeys(name for batch in batches for name in batch.columns)
    columns = {name: np.concatenate([batch.column(name) for batch in batches]) for name in names}
    if all(batch.weights is None for batch in batches):
        return Solutions(sum(batch.count for batch in batches), columns)
    weights = np.concatenate([np.ones(b.count, np.int64) if b.weights is None else b.weights for b in batches])
    return Solutions(len(weights), columns, weights)


def chunks(batches: Iterable[Solutions], *, eager: bool = False) -> Iterator[Solutions]:
    """The batches in few large pieces, none empty. With `eager` the first pieces are small, and so come soon."""
    waiting: list[Solutions] = []
    rows, enough = 0, 1 if eager else 4 * BATCH
    for batch in batches:
        waiting.append(batch)
        if (rows := rows + batch.count) >= enough:
            yield concatenate(waiting)
            waiting, rows, enough = [], 0, min(4 * rows, 4 * BATCH)
    if rows:
        yield concatenate(waiting)


def collect(batches: Iterable[Solutions], what: str, *, fold: bool = False) -> Solutions:
    """All batches as one table, or an error where `what` does not fit in memory. `fold` merges rows as it grows."""
    held: list[Solutions] = []
    rows, enough = 0, 4 * BATCH
    for batch in batches:
        held.append(batch)
        rows += batch.count
        require_room(rows, len(batch.columns), what)
        if fold and rows > enough:
            held = [concatenate(held).folded()]
            rows, enough = held[0].count, max(enough, 2 * held[0].count)
    return concatenate(held)


def require_room(rows: int, width: int, what: str) -> None:
    """Refuse a table that, with its weights and the keys to group it by, would not fit in memory."""
    require_memory(rows * (16 + 12 * width), what)
