"""What an expression is evaluated on: a batch of rows, and what belongs to one call of a query."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Longs, Mask
from ....grammar_engine.base.context import QueryContext
from ....grammar_engine.base.weighted_rows import weights_product
from ..catalog import Catalog
from .assemble import concat
from .columns import Column
from .parameters import value_of
from .scalars import EvaluationError

T = TypeVar("T")


class Frame(NamedTuple):
    """Rows, as a column for each variable."""

    columns: dict[str, Column]
    count: int  # type: ignore[assignment]
    weights: Longs | None = None  # how many rows each stands for; None where each stands for one

    def take(self, rows: AnyInts) -> "Frame":
        """The rows at `rows`, which may repeat."""
        weights = None if self.weights is None else self.weights.take(rows)
        return Frame({name: column.take(rows) for name, column in self.columns.items()}, len(rows), weights)

    def keep(self, mask: Mask) -> "Frame":
        """The rows at which `mask` is true."""
        rows = mask.nonzero()[0]
        return self if len(rows) == self.count else self.take(rows)

    def only(self, names: Iterable[str], weighted: bool = False) -> "Frame":
        """The columns among `names`, and the weights only if asked for."""
        columns = self.columns
        return Frame(
            {name: columns[name] for name in names if name in columns}, self.count, self.weights if weighted else None
        )

    def beside(self, other: "Frame") -> "Frame":
        """Each row joined with that of `other` at the same position."""
        return Frame(self.columns | other.columns, other.count, weights_product(self.weights, other.weights))

    @staticmethod
    def concat(frames: Sequence["Frame"]) -> "Frame":
        """The rows of one or more frames that all have the first one's variables."""
        if len(frames) == 1:
            return frames[0]
        columns = {name: concat([frame.columns[name] for frame in frames]) for name in frames[0].columns}
        weights = None
        if any(frame.weights is not None for frame in frames):
            weights = np.concatenate([np.ones(f.count, np.int64) if f.weights is None else f.weights for f in frames])
        return Frame(columns, sum(frame.count for frame in frames), weights)


UNIT = Frame({}, 1)
"""The one row with which a query starts."""


class Execution:
    """One call of a query: its parameters as the caller gave them, its context, its clock and its graph.

    A plan holds nothing of the graph, and reaches it through `catalog`. A function has its arguments for that.
    """

    __slots__ = ("_now", "_values", "bindings", "catalog", "context", "outer", "params")

    def __init__(self, params: Mapping[str, Any], context: QueryContext, catalog: Catalog | None = None) -> None:
        self.params, self.context = params, context
        if catalog is not None:
            self.catalog = catalog
            self.bindings: dict[Hashable, Any] = {}  # shared by the calls of one plan on one version
        self.outer: dict[str, Frame] = {}  # the rows around each running subquery, by its row variable
        self._values: dict[str, Any] = {}
        self._now: int | None = None

    def bound(self, key: Hashable, build: Callable[["Execution"], T]) -> T:
        """What a part of the plan derives from the graph. It is built once for each version, and dropped with it."""
        found: T | None = self.bindings.get(key)
        if found is None:
            found = self.bindings[key] = build(self)
        return found

    def parameter(self, name: str) -> Any:
        """A parameter as a Cypher value."""
        if name not in self._values:
            if name not in self.params:
                raise EvaluationError(f"the parameter ${name} has no value")
            self._values[name] = value_of(self.params[name], name)
        return self._values[name]

    def bind(self, name: str, value: Any) -> None:
        """Give a value to a parameter that the plan made up."""
        self._values[name] = value

    @property
    def now(self) -> int:
        """Nanoseconds since 1970-01-01T00:00 UTC, in whole milliseconds, and the same throughout the call."""
        if self._now is None:
            self._now = self.context.clock() // 10**6 * 10**6
        return self._now


Evaluator = Callable[[Frame, Execution], Column]
