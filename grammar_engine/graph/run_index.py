"""The runs, packed so that those at a node can be found from either end.

The index holds each run twice: once with its source as the *near* end, once with its target. A *lane* is an edge type
in one direction, numbered `2 * type + direction`. A *block* holds the rows of one lane that have one form, ordered by
near node. A run with many near nodes is cut where they cross into another word of a bitset, so that each row is one
word operation.

A block's near nodes are divided into *buckets* of `2 ** shift` nodes, and a directory says where each bucket's rows
start. A row is a record of as few bytes as the block needs: the near node's place in its bucket, the far node less
the block's least, and the length less one. Edge numbers lie apart, since a query for nodes does not read them.

In a changed graph a lane has further blocks, of any form, whose bytes lie outside `rows`. So kernels read `rows` only
through the functions here, and look for a node's edges in every block.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..base.array_cache import Arrays
from ..base.arrays import Bytes, Ints, Longs
from ..base.caches import BoundedDict
from ..base.jit import inlined, long
from ..base.packed import bytes_at

ONE_TO_ONE, ONE_TO_MANY, MANY_TO_ONE, MANY_TO_MANY = range(4)
"""A run's form, as seen from its near end. Bit 1 is the near end's step, and bit 0 the far end's."""

FORWARD, BACKWARD = range(2)

Fact = TypeVar("Fact")
_MOST_DERIVED = 256
_MOST_LANE_LISTS = 4096


class Block(NamedTuple):
    """How to read one block. `directory`, `records` and `edges` are positions in `RunIndex.rows`."""

    form: int
    low: int  # at most the first row's near node
    high: int  # the last row's
    size: int  # in rows
    shift: int
    directory: int
    records: int
    width: int  # of a record, in bytes
    far_base: int  # a multiple of 64
    far_mask: int
    length_shift: int
    length_mask: int
    edges: int
    edge_width: int  # 0 where each row's edge follows that of the row before
    edge_base: int
    edge_mask: int


BLOCK_FIELDS = len(Block._fields)


class RunIndex:
    """`blocks` starts with the number of each lane's first block, and has block `n` from `n * BLOCK_FIELDS` on.

    Kernels may read only the parts of `rows` that belong to lanes which `lanes` has given, and checked, before.
    """

    __slots__ = ("_arrays", "_derived", "blocks", "known_lanes", "rows")

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self.blocks: Longs = arrays["blocks"]
        self.rows: Bytes = arrays.partly("rows", 0, 0)
        self.known_lanes: BoundedDict[Hashable, Ints] = BoundedDict(_MOST_LANE_LISTS)
        self._derived: dict[Hashable, BoundedDict[Hashable, Any]] = defaultdict(partial(BoundedDict, _MOST_DERIVED))

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.blocks.nbytes

    def lanes(
        self, types: tuple[int, ...] | None, inverse: tuple[int, ...], directed: bool, along: bool, both_ways: bool
    ) -> Ints:
        """The lanes of a pattern edge, `along` it or against it. With `both_ways`, their opposites may be read too."""
        key = types, inverse, directed, along, both_ways
        lanes = self.known_lanes.get(key)
        if lanes is None:
            starts = self._arrays["lane_starts"].data
            forward = range(len(starts) // 2) if types is None else set(types)
            backward = set(inverse) if directed else forward
            numbers = [2 * number + FORWARD for number in forward] + [2 * number + BACKWARD for number in backward]
            lanes = np.array(sorted(numbers), np.int32) ^ np.int32(not along)
            for lane in lanes.tolist():
                first, last = (lane & ~1, lane | 1) if both_ways else (lane, lane)
                self._arrays.partly("rows", starts[first], starts[last + 1])
            self.rows = self._arrays.partly("rows", 0, 0)  # they are new if the old ones were damaged
            self.known_lanes.put(key, lanes, lanes.nbytes)
        return lanes

    def fields_of(self, lane: int) -> list[Longs]:
        """The fields of each of a lane's blocks."""
        return list(self.blocks.reshape(-1, BLOCK_FIELDS)[self.blocks[lane] : self.blocks[lane + 1]])

    def near_span(self, lanes: Ints) -> int:
        """About how many nodes lie from the first near node of these lanes to the last."""
        blocks = self.blocks.data
        numbers = [number for lane in lanes.tolist() for number in range(blocks[lane], blocks[lane + 1])]
        lows, highs = ([blocks[number * BLOCK_FIELDS + field] for number in numbers] for field in (1, 2))
        return int(max(highs, default=0) - min(lows, default=0) + 1)

    def derived(self, make: Callable[..., Fact], graph: Any, *key: Any) -> Fact:
        """`make(graph, *key)`, worked out once. Only the latest few hundred of each `make` are kept."""
        known = self._derived[make]
        try:
            found: Fact | None = known.get(key)
        except TypeError:  # the key holds the sets or pairs of one call, so there is nothing to keep
            return make(graph, *key)
        return known.put(key, make(graph, *key)) if found is None else found


@inlined
def blocks_of(blocks: Longs, lane: int) -> range:
    """The numbers of a lane's blocks, none of which is empty."""
    return range(blocks[np.uint64(lane)], blocks[np.uint64(lane + 1)])


@inlined
def block_at(blocks: Longs, number: int) -> Block:
    f = blocks[np.uint64(number * BLOCK_FIELDS) :]
    return Block(f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9], f[10], f[11], f[12], f[13], f[14], f[15])


@inlined
def record_at(rows: Bytes, block: Block, row: int) -> int:
    """A row's record, in the lowest bits. The functions below take it apart."""
    return bytes_at(rows, block.records + row * block.width)


@inlined
def place_in(block: Block, record: int) -> int:
    """The near node, less the first node of its bucket."""
    return record & ((1 << block.shift) - 1)


@inlined
def far_in(block: Block, record: int) -> int:
    return block.far_base + (record >> block.shift & block.far_mask)


@inlined
def length_in(block: Block, record: int) -> int:
    return 1 + (record >> block.length_shift & block.length_mask)


@inlined
def edge_at(rows: Bytes, block: Block, row: int) -> int:
    """The number of a row's first edge."""
    stored = bytes_at(rows, block.edges + row * block.edge_width) & block.edge_mask
    return block.edge_base + (stored if block.edge_width else row)


@inlined
def bucket_of(rows: Bytes, block: Block, node: int) -> tuple[int, int]:
    """The first row of a node's bucket, and the row after its last. The node lies in one of the block's buckets."""
    both = bytes_at(rows, block.directory + 4 * ((node >> block.shift) - (block.low >> block.shift)))
    return both & 0xFFFFFFFF, both >> 32


@inlined
def first_placed(rows: Bytes, block: Block, start: int, end: int, place: int) -> int:
    """The first of some rows of one bucket that is at `place` or beyond; `end` if none is."""
    size = end - start
    while size > 1:
        half = size >> 1
        start += half * (place_in(block, record_at(rows, block, start + half - 1)) < place)
        size -= half
    return start + long(size == 1 and place_in(block, record_at(rows, block, start)) < place)


@inlined
def rows_near(rows: Bytes, block: Block, node: int) -> tuple[int, int]:
    """The first of the rows that may hold an edge at `node`, and the row after the last."""
    low = node & ~63 if block.form >= MANY_TO_ONE else node
    if node < block.low or low > block.high:
        return long(0), long(0)
    start, end = bucket_of(rows, block, node)
    first, last = place_in(block, low), place_in(block, node)
    if end - start == 1 << block.shift and block.form == ONE_TO_ONE:  # most likely, each node has one edge
        guess = start + first
        if not first or place_in(block, record_at(rows, block, guess - 1)) < first:
            start = guess
            stop = guess + long(place_in(block, record_at(rows, block, guess)) == first)
            if stop == end or place_in(block, record_at(rows, block, stop)) > first:
                return start, stop
    start, stride = first_placed(rows, block, start, end, first), 1
    stop = start
    while stop + stride <= end and place_in(block, record_at(rows, block, stop + stride - 1)) <= last:
        stop, stride = stop + stride, 4 * stride
    return start, first_placed(rows, block, stop, min(stop + stride - 1, end), last + 1)


@inlined
def fars_at(rows: Bytes, block: Block, row: int, node: int) -> tuple[int, int, int]:
    """The edges of one of those rows that are at `node`: the first far node, the one after the last, and a number.

    That number, plus a far node, is how far that edge comes after the row's first.
    """
    record = record_at(rows, block, row)
    far, length = far_in(block, record), length_in(block, record)
    if block.form < MANY_TO_ONE:
        return far, far + length, -far
    step = place_in(block, node) - place_in(block, record)
    far += step * (block.form & 1)
    return far, far + long(step < length), step - far
