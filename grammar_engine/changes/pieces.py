"""Blocks of the run index that lie outside it: new edges, and copies of old blocks without their deleted edges.

A *piece* is one array with a block's fields and then its bytes. As in any block, the fields give positions counted from
the start of the index's `rows`. So kernels read a piece as they read any block, and need no test for deleted edges.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import Bitset, any_in, bit
from ..base.jit import inlined, kernel, leading_zeros, long
from ..graph.run_index import (
    BLOCK_FIELDS,
    ONE_TO_ONE,
    Block,
    block_at,
    bucket_of,
    edge_at,
    far_in,
    fars_at,
    length_in,
    place_in,
    record_at,
    rows_near,
)

# The first deletion splits a large block, so that later ones copy less. Each piece costs every look-up a little.
_ROWS_PER_PIECE, _MOST_PIECES = 1 << 16, 16
_ROWS_PER_BUCKET = 4  # of new edges, among which most look-ups find nothing
_FAR_BITS, _LENGTH_BITS = 31, 12
_FORM, _LOW, _HIGH, _SIZE, _SHIFT, _DIRECTORY, _RECORDS, _WIDTH, _FAR_BASE, _FAR_MASK = range(10)  # as in `Block`
_LENGTH_SHIFT, _LENGTH_MASK, _EDGES, _EDGE_WIDTH, _EDGE_BASE, _EDGE_MASK = range(10, BLOCK_FIELDS)


def piece_of(rows: Bytes, near: Ints, far: Ints, edges: Ints) -> Longs:
    """Some edges as singles. There is at least one."""
    return _singles(rows, near, far, edges, near.argsort(kind="stable"))


def without(rows: Bytes, pieces: list[Longs], near: Ints, edges: Bitset) -> list[Longs]:
    """The same pieces, but for `edges`, which are at the nodes `near`. A stored block is given by its fields alone."""
    left = []
    for piece in pieces:
        if not _holds_any(rows, piece, near, edges.words):
            left.append(piece)
            continue
        block = Block(*piece[:BLOCK_FIELDS].tolist())
        count = min(block.size // _ROWS_PER_PIECE, _MOST_PIECES) if len(piece) == BLOCK_FIELDS else 1
        first, end = block.low >> block.shift, (block.high >> block.shift) + 1
        step = -((first - end) // max(count, 1))
        copies = (_copy(rows, piece, at, min(at + step, end), edges.words, len(near)) for at in range(first, end, step))
        left += [copy for copy in copies if len(copy)]
    return left


def _define_put_word(typing_context: Any, array: Any, position: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = builder.bitcast(
            context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(8).as_pointer()
        )
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        builder.store(arguments[2], address, align=1)

    return numba.void(array, numba.int64, numba.int64), generate


_put_word = cast(Callable[[Longs, int, int], None], intrinsic(_define_put_word))
"""Writes eight bytes from a position in bytes on. A shorter number is cut off by the next one."""


@inlined
def _widen(fields: Longs, length_bits: int) -> None:
    """Lay the records out for any far node."""
    fields[_FAR_BASE], fields[_FAR_MASK] = 0, (1 << _FAR_BITS) - 1
    fields[_LENGTH_SHIFT], fields[_LENGTH_MASK] = fields[_SHIFT] + _FAR_BITS, (1 << length_bits) - 1
    fields[_WIDTH] = (fields[_LENGTH_SHIFT] + length_bits + 7) // 8


@inlined
def _words_for(fields: Longs, starts: Ints) -> int:
    return int(BLOCK_FIELDS + (4 * len(starts) + fields[_SIZE] * (fields[_WIDTH] + 4)) // 8 + 4)


@inlined
def _fill(rows: Bytes, piece: Longs, fields: Longs, starts: Ints, records: Longs, edges: Ints) -> None:
    """Write a block with these `fields`, but for its positions. `starts` is its directory."""
    size, width, at_starts = fields[_SIZE], fields[_WIDTH], 8 * BLOCK_FIELDS
    at_records = at_starts + 4 * len(starts) + 8
    at_edges = at_records + size * width + 8
    for i in range(len(starts)):
        _put_word(piece, at_starts + 4 * i, starts[i])
    for row in range(size):
        _put_word(piece, at_records + row * width, records[np.uint64(row)])
        _put_word(piece, at_edges + 4 * row, edges[np.uint64(row)])
    for i in range(BLOCK_FIELDS):
        piece[i] = fields[i]
    offset = long(piece.ctypes.data) - long(rows.ctypes.data)
    piece[_DIRECTORY], piece[_RECORDS], piece[_EDGES] = offset + at_starts, offset + at_records, offset + at_edges
    piece[_EDGE_WIDTH], piece[_EDGE_BASE], piece[_EDGE_MASK] = 4, 0, 0xFFFFFFFF


@kernel
def _singles(rows: Bytes, near: Ints, far: Ints, edges: Ints, order: Longs) -> Longs:
    size, low, high, fields = len(order), near[order[0]], near[order[-1]], np.empty(BLOCK_FIELDS, np.int64)
    shift = min(max(64 - leading_zeros(np.uint64(_ROWS_PER_BUCKET * (high - low) // size)), 6), 20)
    starts = np.zeros((high >> shift) - (low >> shift) + 2, np.int32)
    records, numbers = np.empty(size, np.int64), np.empty(size, np.int32)
    for row in range(size):
        node = near[order[row]]
        records[row], numbers[row] = long(far[order[row]]) << shift | node & ((1 << shift) - 1), edges[order[row]]
        starts[(node >> shift) - (low >> shift) + 1] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    fields[_FORM], fields[_LOW], fields[_HIGH], fields[_SIZE], fields[_SHIFT] = ONE_TO_ONE, low, high, size, shift
    _widen(fields, long(0))
    piece = np.empty(_words_for(fields, starts), np.int64)
    _fill(rows, piece, fields, starts, records, numbers)
    return piece


@kernel
def _holds_any(rows: Bytes, piece: Longs, near: Ints, edges: Words) -> bool:
    block = block_at(piece, long(0))
    for node in near:
        start, end = rows_near(rows, block, long(node))
        for row in range(start, end):
            low, high, offset = fars_at(rows, block, row, long(node))
            if low < high and any_in(edges, edge_at(rows, block, row) + offset + low, high - low):
                return True
    return False


@kernel
def _copy(rows: Bytes, piece: Longs, first: int, end: int, dead: Words, dead_count: int) -> Longs:
    """The buckets from `first` up to `end` without the `dead` edges; empty if nothing is left."""
    block, fields, size = block_at(piece, long(0)), piece[:BLOCK_FIELDS].copy(), long(0)
    most = bucket_of(rows, block, end - 1 << block.shift)[1] - bucket_of(rows, block, first << block.shift)[0]
    records, edges = np.empty(most + dead_count, np.int64), np.empty(most + dead_count, np.int32)
    starts = np.zeros(end - first + 1, np.int32)
    for bucket in range(first, end):
        (start, stop), before = bucket_of(rows, block, bucket << block.shift), size
        if block.form == ONE_TO_ONE:
            for row in range(start, stop):
                edge = edge_at(rows, block, row)
                records[np.uint64(size)], edges[np.uint64(size)] = record_at(rows, block, row), edge
                size += 1 - long(bit(dead, edge))
        else:
            for row in range(start, stop):
                record, edge = record_at(rows, block, row), edge_at(rows, block, row)
                size = _split_run(block, record, edge, dead, records, edges, before, size)
        starts[bucket - first + 1] = size
        if size > before:
            fields[_HIGH] = (bucket << block.shift) + place_in(block, records[size - 1])
    fields[_LOW], fields[_SIZE] = max(block.low, first << block.shift), size
    if block.form != ONE_TO_ONE:
        _widen(fields, long(_LENGTH_BITS))
    copy = np.empty(_words_for(fields, starts) if size else 0, np.int64)
    if size:
        _fill(rows, copy, fields, starts, records, edges)
    return copy


@inlined
def _split_run(
    block: Block, record: int, edge: int, dead: Words, records: Longs, edges: Ints, first: int, size: int
) -> int:
    """Add what is left of a run, in wide records, to the bucket that has the rows from `first` up to `size`."""
    length, done = length_in(block, record), 0
    is_whole = not any_in(dead, edge, length)
    while done < length:
        end = length if is_whole else done
        while end < length and not bit(dead, edge + end):
            end += 1
        if end > done:
            place, far = place_in(block, record) + done * (block.form >> 1), far_in(block, record)
            row = size
            while row > first and place_in(block, records[row - 1]) > place:
                records[row], edges[row] = records[row - 1], edges[row - 1]
                row -= 1
            records[row] = ((end - done - 1) << _FAR_BITS | far + done * (block.form & 1)) << block.shift | place
            edges[row], size = edge + done, size + 1
        done = end + 1
    return size
