"""Gives each distinct string a number, in the order of first appearance, without making Python strings."""

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import Ints, as_ints

_LEAST_MERGE = 1 << 18


class Numbering:
    """Each column is encoded by itself. The dictionaries are merged whenever they double, which keeps work linear."""

    def __init__(self) -> None:
        self._known = pa.array([], pa.large_string())
        self._waiting: list[tuple[pa.Array, Ints]] = []
        self._waiting_count = 0

    def add(self, column: pa.DictionaryArray) -> Ints:
        """The column's numbers. The array is changed in place, and is final only after `finish`."""
        numbers = as_ints(column.indices.to_numpy())
        self._waiting.append((column.dictionary, numbers))
        self._waiting_count += len(column.dictionary)
        if self._waiting_count > max(len(self._known), _LEAST_MERGE):
            self._merge()
        return numbers

    def finish(self) -> pa.Array:
        """The strings, by number."""
        self._merge()
        known, self._known = self._known, pa.array([], pa.large_string())
        return known

    def _merge(self) -> None:
        if self._waiting_count:
            merged = pa.chunked_array([self._known, *(strings for strings, _ in self._waiting)]).dictionary_encode()
            new_numbers = np.concatenate([chunk.indices.to_numpy() for chunk in merged.chunks])[len(self._known) :]
            for strings, numbers in self._waiting:
                numbers[:], new_numbers = new_numbers[numbers], new_numbers[len(strings) :]
            self._known = merged.chunk(0).dictionary
        self._waiting, self._waiting_count = [], 0
        pa.default_memory_pool().release_unused()
