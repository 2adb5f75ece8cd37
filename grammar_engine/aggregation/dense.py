"""Groups in arrays, with a slot for every combination of keys."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Longs, Mask
from ..base.jit import kernel
from .batch import Batch, Fold, Values
from .layout import Layout


class DenseTable:
    """The results of the folds, for a layout of few bits. A row's packed keys are its slot."""

    def __init__(self, layout: Layout, folds: Sequence[Fold]) -> None:
        self.layout, self._folds = layout, folds
        self._is_used = np.zeros(1 << layout.bits, np.bool_)
        self._results: list[Values] = [None] * len(folds)

    def add(self, batch: Batch) -> None:
        """Fold rows in, whose keys the layout holds."""
        [slots] = self.layout.pack(batch)
        _use(slots, self._is_used)
        for number, (fold, values) in enumerate(zip(self._folds, batch.values, strict=True)):
            if values is not None:
                if (results := self._results[number]) is None:
                    results = self._results[number] = fold.start(len(self._is_used))
                fold.apply(slots, values, results)

    def groups(self) -> Batch:
        """A row for each group."""
        slots = np.flatnonzero(self._is_used)
        values = [None if results is None else results.take(slots) for results in self._results]
        return Batch(self.layout.unpack([slots]), values, len(slots))


@kernel
def _use(slots: Longs, is_used: Mask) -> None:
    for row in range(len(slots)):
        is_used[np.uint64(slots[row])] = True
