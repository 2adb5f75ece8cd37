"""Rows that are to be grouped, and the folding of their values into one for each group."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Longs
from ..base.jit import kernel

NULL = -(2**63)
"""Null, among 64-bit keys and among the values of which the greatest is kept."""

ONES = np.ones(0, np.int64)
"""Stands for a 1 in every row."""

Values = NDArray[Any] | None
"""int64, or float64 to be added; or `ONES`; or None for values that change nothing."""


class Fold(Enum):
    """How a group's values become one."""

    ADD = auto()
    ADD_FLOATS = auto()
    GREATEST = auto()

    def start(self, count: int) -> NDArray[Any]:
        """The results of groups without values. Among floats only -0.0 changes no sum."""
        if self is Fold.ADD:
            return np.zeros(count, np.int64)
        return np.full(count, -0.0) if self is Fold.ADD_FLOATS else np.full(count, NULL, np.int64)

    def joined(self, pieces: Sequence[tuple[Values, int]]) -> Values:
        """The values of several batches, each with its count of rows, one after the other."""
        first = pieces[0][0]
        if len(pieces) == 1 or ((first is None or first is ONES) and all(values is first for values, _ in pieces)):
            return first
        return np.concatenate([self._spelled_out(*piece) for piece in pieces])

    def _spelled_out(self, values: Values, size: int) -> NDArray[Any]:
        return self.start(size) if values is None else np.ones(size, np.int64) if values is ONES else values

    def apply(self, groups: Longs, values: NDArray[Any], results: NDArray[Any]) -> None:
        """Fold each row's value into its group's result."""
        if values is ONES:
            _count(groups, results)
        else:
            (_greatest if self is Fold.GREATEST else _add)(groups, values, results)


class Batch(NamedTuple):
    """Keys are int32 or int64, and there are values for each of some folds. All arrays are writable and contiguous."""

    keys: list[NDArray[Any]]
    values: list[Values]
    size: int

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.keys, *self.values) if array is not None)

    def slices(self, size: int) -> Iterator["Batch"]:
        """The same rows, at most `size` at a time."""
        for start in range(0, self.size, size):
            rows = slice(start, start + size)
            values = [sliced(column, rows) for column in self.values]
            yield Batch([key[rows] for key in self.keys], values, min(size, self.size - start))

    def as_one_row(self, folds: Sequence[Fold]) -> "Batch":
        """The results of a batch without keys."""

        def result(fold: Fold, values: NDArray[Any]) -> NDArray[Any]:
            if values is ONES:
                return np.array([self.size])
            return np.array([values.max() if fold is Fold.GREATEST else values.sum(initial=fold.start(1)[0])])

        with np.errstate(all="ignore"):
            both = zip(folds, self.values, strict=True)
            return Batch([], [None if values is None else result(fold, values) for fold, values in both], 1)


def sliced(values: Values, rows: slice) -> Values:
    return values if values is None or values is ONES else values[rows]


@kernel
def _count(groups: Longs, results: Longs) -> None:
    for row in range(len(groups)):
        results[np.uint64(groups[row])] += 1


@kernel
def _add(groups: Longs, values: NDArray[Any], results: NDArray[Any]) -> None:
    for row in range(len(groups)):
        results[np.uint64(groups[row])] += values[row]


@kernel
def _greatest(groups: Longs, values: Longs, results: Longs) -> None:
    for row in range(len(groups)):
        group = np.uint64(groups[row])
        results[group] = max(results[group], values[row])
