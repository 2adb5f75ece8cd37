"""The runs, ordered so that those at a node can be found from either end."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from ..base.arrays import Ints, Longs, offsets_of
from ..base.jit import kernel
from .runs import DIAGONAL, FAN_IN, FAN_OUT, SINGLE, Runs

NEAR, FAR, LENGTH, EDGE = range(4)
"""The columns of `RunIndex.rows`."""

ONE_TO_ONE, ONE_TO_MANY, MANY_TO_ONE, MANY_TO_MANY = range(4)
"""A run's form, as seen from its near end. Bit 1 is the near end's step, and bit 0 the far end's."""

Fact = TypeVar("Fact")
_MOST_DERIVED = 256
_RUN_COST = 3  # of scanning a run, in singles
_SINGLES_PER_LOOK_UP = 4  # so many singles may become one more, if that spares the look-ups in a block

FORWARD, BACKWARD = range(2)
_FORMS = np.empty((2, 4), np.int64)
_FORMS[FORWARD, [SINGLE, FAN_OUT, FAN_IN, DIAGONAL]] = range(4)
_FORMS[BACKWARD, [SINGLE, FAN_IN, FAN_OUT, DIAGONAL]] = range(4)


class RunIndex:
    """Each run twice: once with its source as the near end, once with its target.

    A *lane* is an edge type in one direction, numbered `2 * type + direction`. The rows of a lane and a form are
    `blocks[4 * lane + form]` up to the next block, ordered by near node. A run with many near nodes is cut where
    they cross into another word of a bitset, so that each row is one word operation and is found by its word.
    """

    __slots__ = ("_derived", "blocks", "lanes", "rows")

    def __init__(self, blocks: Longs, rows: Ints) -> None:
        self.blocks, self.rows = blocks, rows
        self.lanes = lru_cache(maxsize=4096)(partial(_lanes, len(blocks) // 8))
        self._derived: dict[Hashable, dict[Hashable, Any]] = defaultdict(dict)

    def derived(self, make: Callable[..., Fact], graph: Any, *key: Any) -> Fact:
        """`make(graph, *key)`, worked out once. Only the latest few hundred of each `make` are kept."""
        known = self._derived[make]
        try:
            found: Fact | None = known.get(key)
        except TypeError:  # the key holds the sets or pairs of one call, so there is nothing to keep
            return make(graph, *key)
        if found is None:
            if len(known) >= _MOST_DERIVED:
                known.clear()
            found = known[key] = make(graph, *key)
        return found


def _lanes(
    type_count: int, types: tuple[int, ...] | None, inverse: tuple[int, ...], directed: bool, along: bool
) -> Ints:
    forward = range(type_count) if types is None else set(types)
    backward = set(inverse) if directed else forward
    lanes = sorted([2 * number + FORWARD for number in forward] + [2 * number + BACKWARD for number in backward])
    return np.array(lanes, np.int32) ^ np.int32(not along)


def index_runs(runs: Runs) -> RunIndex:
    """The index of `runs`. Its size follows the count of runs, within a small factor, and not that of edges."""
    homes = _homes(runs)
    blocks = offsets_of(_count_rows(runs.blocks, homes, runs.source, runs.target, runs.length))
    rows = np.empty((4, blocks[-1]), np.int32)
    _fill_rows(runs.blocks, homes, runs.source, runs.target, runs.first_edge, blocks[:-1].copy(), rows)
    _sort_blocks(blocks, rows)
    return RunIndex(blocks, rows)


def _homes(runs: Runs) -> Longs:
    """For each direction, the block of the index that each block of runs goes to.

    Runs that would save little are listed as singles, since each block that is not empty costs a look-up.
    """
    counts, edges = np.diff(runs.blocks).reshape(-1, 4), np.diff(runs.first_edge[runs.blocks]).reshape(-1, 4)
    pays = edges > _RUN_COST * counts + counts[:, [SINGLE]] // _SINGLES_PER_LOOK_UP
    forms = np.where(pays, _FORMS[:, None], ONE_TO_ONE)
    homes: Longs = forms + 8 * np.arange(len(counts))[:, None] + 4 * np.arange(2)[:, None, None]
    return homes.reshape(2, -1)


@kernel
def _count_rows(run_blocks: Longs, homes: Longs, source: Ints, target: Ints, length: Ints) -> Longs:
    counts = np.zeros(homes.size, np.int64)
    for run_block in range(len(run_blocks) - 1):
        for direction in range(2):
            block, near = homes[direction, run_block], target if direction else source
            for run in range(run_blocks[run_block], run_blocks[run_block + 1]):
                if block % 4 >= MANY_TO_ONE:
                    counts[block] += 1 + (near[run] % 64 + length[run] - 1) // 64
                else:
                    counts[block] += 1 if block % 4 == ONE_TO_MANY else length[run]
    return counts


@kernel
def _fill_rows(
    run_blocks: Longs, homes: Longs, source: Ints, target: Ints, first_edge: Ints, ends: Longs, rows: Ints
) -> None:
    for run_block in range(len(run_blocks) - 1):
        for direction in range(2):
            block, steps = homes[direction, run_block], _FORMS[direction, run_block % 4]
            near, far = (target, source) if direction else (source, target)
            form, row = block % 4, ends[block]
            for run in range(run_blocks[run_block], run_blocks[run_block + 1]):
                done, length = 0, first_edge[run + 1] - first_edge[run]
                while done < length:
                    piece = 1 if form == ONE_TO_ONE else length
                    if form >= MANY_TO_ONE:
                        piece = min(length - done, 64 - (near[run] + done) % 64)
                    rows[NEAR, row] = near[run] + done * (steps >> 1)
                    rows[FAR, row] = far[run] + done * (steps & 1)
                    rows[LENGTH, row] = piece
                    rows[EDGE, row] = first_edge[run] + done
                    done, row = done + piece, row + 1
            ends[block] = row


@kernel
def _sort_blocks(blocks: Longs, rows: Ints) -> None:
    """A stable radix sort of each block by near node, with digits as wide as the block's size pays for."""
    for block in range(len(blocks) - 1):
        start, count = blocks[block], blocks[block + 1] - blocks[block]
        low, high, ordered = 2**31, 0, True
        for row in range(start, start + count):
            ordered &= rows[NEAR, row] >= high
            low, high = min(low, rows[NEAR, row]), max(high, rows[NEAR, row])
        if ordered:
            continue
        spare = np.empty((4, count), np.int32)
        shift, width = 0, 11 if count > 1000 else 5
        while (high - low) >> shift:
            places = np.zeros((1 << width) + 1, np.int64)
            for i in range(count):
                places[((rows[NEAR, start + i] - low) >> shift & (1 << width) - 1) + 1] += 1
                for column in range(4):
                    spare[column, i] = rows[column, start + i]
            for digit in range(1 << width):
                places[digit + 1] += places[digit]
            for i in range(count):
                digit = (spare[NEAR, i] - low) >> shift & (1 << width) - 1
                for column in range(4):
                    rows[column, start + places[digit]] = spare[column, i]
                places[digit] += 1
            shift += width
