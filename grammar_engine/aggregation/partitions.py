"""Groups rows whose keys lie far apart. They are split by a hash into parts, each of which is grouped in the cache."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Ints, Longs
from ..base.context import running_query
from ..base.jit import inlined, kernel, long, prefetch
from ..base.relational import GOLDEN
from .batch import ONES, Batch, Fold, Values, sliced
from .layout import Layout

_ROWS_PER_PART = 1 << 16
_MOST_PARTS = 512
_ROWS_PER_PIECE = 1 << 10
_AHEAD = 16  # a row's slot is fetched so many rows before it is needed


class Split(NamedTuple):
    """A batch in the order of its parts, with its keys packed."""

    offsets: list[int]
    words: Longs
    values: list[Values]


class Partitioning:
    """Splits batches that have so many `rows` in all, and then gives the groups of one part at a time."""

    def __init__(self, layout: Layout, folds: Sequence[Fold], rows: int) -> None:
        self._layout, self._folds, self.count = layout, folds, min(1 + rows // _ROWS_PER_PART, _MOST_PARTS)

    def bundles(self, batches: list[Batch]) -> list[list[Batch]]:
        """Batches to split together, so that no part is gathered from very many small pieces. Empties the list."""
        bundles, size = list[list[Batch]](), 0
        for batch in batches:
            if not bundles or size >= self.count * _ROWS_PER_PIECE:
                bundles, size = [*bundles, []], 0
            bundles[-1].append(batch)
            size += batch.size
        batches.clear()
        return bundles

    def split(self, bundle: list[Batch]) -> Split:
        """Empties the bundle, so that its rows are not held twice."""
        running_query().check()
        words, values = self._layout.pack(*bundle), list[Values]()
        (places, offsets), moved = _places(words, self.count), np.empty_like(words)
        for column, out in zip(words, moved, strict=True):
            _scatter(column, places, out)
        for number, fold in enumerate(self._folds):
            joined = fold.joined([(batch.values[number], batch.size) for batch in bundle])
            values.append(joined if joined is None or joined is ONES else _scattered(joined, places))
        bundle.clear()
        return Split(offsets.tolist(), moved, values)

    def groups(self, splits: Sequence[Split], part: int) -> Batch:
        """A row for each group of a part. No other part has these groups."""
        running_query().check()
        pieces = [(split, slice(*split.offsets[part : part + 2])) for split in splits]
        words = np.empty((self._layout.width, sum(rows.stop - rows.start for _, rows in pieces)), np.int64)
        groups, count = _number(np.concatenate([split.words[:, rows] for split, rows in pieces], axis=1, out=words))
        results: list[Values] = []
        for number, fold in enumerate(self._folds):
            values = fold.joined([(sliced(one.values[number], rows), rows.stop - rows.start) for one, rows in pieces])
            if values is None:
                results.append(None)
            else:
                results.append(folded := fold.start(count))
                fold.apply(groups, values, folded)
        return Batch(self._layout.unpack(words[:, :count]), results, count)


def _scattered(values: NDArray[Any], places: Ints) -> NDArray[Any]:
    moved = np.empty_like(values)
    _scatter(values.view(np.int64), places, moved.view(np.int64))
    return moved


@inlined
def _hash(words: Longs, row: int) -> np.uint64:
    hashed = np.uint64(words[0, np.uint64(row)]) * GOLDEN
    for word in range(1, len(words)):
        hashed = (hashed ^ hashed >> np.uint64(32) ^ np.uint64(words[np.uint64(word), np.uint64(row)])) * GOLDEN
    return np.uint64((hashed ^ hashed >> np.uint64(32)) * GOLDEN)


@kernel
def _places(words: Longs, parts: int) -> tuple[Ints, Ints]:
    """Where each row goes, and where each part starts. The part is chosen by the hash's top 16 bits."""
    places, offsets = np.empty(words.shape[1], np.int32), np.zeros(parts + 2, np.int32)
    for row in range(len(places)):
        places[row] = part = long(_hash(words, row) >> np.uint64(48)) * parts >> 16
        offsets[np.uint64(part + 2)] += 1
    for part in range(parts):
        offsets[part + 2] += offsets[part + 1]
    for row in range(len(places)):
        cursor = np.uint64(places[row] + 1)
        places[row] = offsets[cursor]
        offsets[cursor] += 1
    return places, offsets[:-1]


@kernel
def _scatter(values: Longs, places: Ints, moved: Longs) -> None:
    for row in range(len(places)):
        moved[np.uint64(places[row])] = values[row]


@kernel
def _number(words: Longs) -> tuple[Longs, int]:
    """Each row's group, and the count of groups. The first row of each group moves to that group's place in `words`.

    The hash table is open, and at most a quarter full, so that few rows meet another's group and mislead a branch.
    """
    size, slots, count = words.shape[1], 64, 0
    while slots < 4 * size:
        slots *= 2
    table, groups = np.zeros(slots, np.int32), np.empty(size, np.int64)
    for row in range(size):
        groups[row] = long(_hash(words, row) >> np.uint64(14)) & slots - 1
    for row in range(size):
        prefetch(table, groups[np.uint64(min(row + _AHEAD, size - 1))])
        slot = groups[row]
        while True:
            group = long(table[np.uint64(slot)]) - 1
            if group < 0:
                for word in range(len(words)):
                    words[word, np.uint64(count)] = words[word, row]
                group, count = count, count + 1
                table[np.uint64(slot)] = count
                break
            differs = long(0)
            for word in range(len(words)):
                differs |= words[word, np.uint64(group)] ^ words[word, row]
            if not differs:
                break
            slot = slot + 1 & slots - 1
        groups[row] = group
    return groups, count
