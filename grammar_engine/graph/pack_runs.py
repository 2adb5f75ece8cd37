"""Builds the arrays of a `RunIndex`, in steps that a query can stop between. It needs little memory but theirs."""

from collections.abc import Iterator

import numpy as np

from ..base.array_cache import Made
from ..base.arrays import MAX_COUNT, AnyInts, Bytes, Ints, Longs, offsets_of
from ..base.context import running_query
from ..base.jit import kernel, subroutine
from ..base.packed import SPARE_BYTES, bytes_at, put_bytes
from .run_index import (
    BACKWARD,
    BLOCK_FIELDS,
    FORWARD,
    MANY_TO_ONE,
    ONE_TO_MANY,
    ONE_TO_ONE,
    Block,
    block_at,
    bucket_of,
    place_in,
    record_at,
)
from .runs import DIAGONAL, FAN_IN, FAN_OUT, SINGLE, Runs

_RUN_COST = 3  # of scanning a run, in singles
_SINGLES_PER_LOOK_UP = 4  # so many singles may become one more, if that spares the look-ups in a block
_ROWS_PER_BUCKET = 128  # at least, on average, since a scan pays for each bucket that it enters
_SINGLES_PER_WORD = 12  # from so many on, a bucket is one word of a bitset, which has a faster scan
_WIDEST_SHIFT, _LONGEST_ROW = 20, 1 << 12  # with 31 bits for the far node, a record has at most 63
_EDGES_AT_ONCE = 1 << 15
_ROWS_SORTED_AT_ONCE = 1 << 21

_FORMS = np.empty((2, 4), np.int64)
_FORMS[FORWARD, [SINGLE, FAN_OUT, FAN_IN, DIAGONAL]] = range(4)
_FORMS[BACKWARD, [SINGLE, FAN_IN, FAN_OUT, DIAGONAL]] = range(4)

_HOME, _NEAR, _FAR, _LENGTH, _EDGE = range(5)  # the columns of a row before it is packed
_SIZE, _LOW, _HIGH, _FAR_LOW, _FAR_HIGH, _LONGEST, _EDGE_LOW, _EDGE_HIGH, _UNSORTED = range(9)  # of a block's summary


def pack_runs(runs: Runs) -> Made:
    """The index of `runs`. Its size follows the count of runs, within a small factor, and not that of edges."""
    homes = _homes(runs)
    summaries = np.zeros((homes.size, _UNSORTED + 1), np.int64)
    summaries[:, [_LOW, _FAR_LOW, _EDGE_LOW]] = MAX_COUNT
    for loose in _loose_rows(runs, homes):
        _summarise(loose, summaries)

    used = np.flatnonzero(summaries[:, _SIZE])
    first_blocks = np.searchsorted(used, np.arange(0, homes.size + 1, 4))
    fields, starts = _lay_out(used % 4, summaries[used])
    head = np.zeros(-(-len(first_blocks) // BLOCK_FIELDS) * BLOCK_FIELDS, np.int64)
    first, numbers = len(head) // BLOCK_FIELDS, np.zeros(homes.size, np.int64)
    head[: len(first_blocks)], numbers[used] = first + first_blocks, first + np.arange(len(used))
    blocks, rows = np.concatenate([head, fields.ravel()]), np.zeros(starts[-1] + SPARE_BYTES, np.uint8)

    slots, homes = rows.view(np.int32), numbers[homes]
    for loose in _loose_rows(runs, homes):
        _count(loose, blocks, slots)
    _accumulate(blocks, first, slots)
    for loose in _loose_rows(runs, homes):
        _scatter(loose, blocks, slots, rows)
    for number in numbers[summaries[:, _UNSORTED] > 0].tolist():
        node = 0
        while node >= 0:
            running_query().check()
            node = _sort_buckets(rows, blocks, number, node)
    return {"blocks": blocks, "rows": rows, "lane_starts": starts[first_blocks]}


def _homes(runs: Runs) -> Longs:
    """For each direction, `4 * lane + form` of the block that each block of runs goes to.

    Runs that would save little are listed as singles, since each block costs a look-up.
    """
    counts, edges = np.diff(runs.blocks).reshape(-1, 4), np.diff(runs.first_edge[runs.blocks]).reshape(-1, 4)
    pays = edges > _RUN_COST * counts + counts[:, [SINGLE]] // _SINGLES_PER_LOOK_UP
    forms = np.where(pays, _FORMS[:, None], ONE_TO_ONE)
    homes: Longs = forms + 8 * np.arange(len(counts))[:, None] + 4 * np.arange(2)[:, None, None]
    return homes.reshape(2, -1)


def _loose_rows(runs: Runs, homes: Longs) -> Iterator[Ints]:
    """The rows of the index in the order of the edges, some at a time."""
    context, forms, count = running_query(), _homes(runs) % 4, int(runs.first_edge[-1])
    loose = np.empty((2 * min(_EDGES_AT_ONCE, count), _EDGE + 1), np.int32)
    columns = runs.blocks, homes, forms, runs.source, runs.target, runs.first_edge
    for start in range(0, count, _EDGES_AT_ONCE):
        context.check()
        run = int(runs.first_edge.searchsorted(np.int32(start), "right")) - 1
        run_block = int(runs.blocks.searchsorted(run, "right")) - 1
        yield loose[: _cut(*columns, run_block, run, start, min(start + _EDGES_AT_ONCE, count), loose)]


def _lay_out(forms: AnyInts, summaries: Longs) -> tuple[Longs, Longs]:
    """The fields of each block, and where the bytes of each start."""
    size, low, high, far_low, far_high, longest, edge_low, edge_high, unsorted = summaries.T
    shift = _bits(_ROWS_PER_BUCKET * (high - low) // size).clip(6, _WIDEST_SHIFT)
    shift[(forms == ONE_TO_ONE) & (64 * size >= _SINGLES_PER_WORD * (high - low))] = 6
    far_base = far_low & ~63
    far_bits, length_bits = _bits(far_high - far_base), _bits(longest - 1)
    width = (shift + far_bits + length_bits + 7) // 8
    edge_width = np.where((unsorted == 0) & (edge_high - edge_low < size), 0, (_bits(edge_high - edge_low) + 7) // 8)
    directory_bytes = 4 * ((high >> shift) - (low >> shift) + 3)
    starts = offsets_of((directory_bytes + size * (width + edge_width) + 7) & ~7)
    records = starts[:-1] + directory_bytes
    fields = {
        "form": forms,
        "low": low,
        "high": high,
        "size": size,
        "shift": shift,
        "directory": starts[:-1],
        "records": records,
        "width": width,
        "far_base": far_base,
        "far_mask": (1 << far_bits) - 1,
        "length_shift": shift + far_bits,
        "length_mask": (1 << length_bits) - 1,
        "edges": records + size * width,
        "edge_width": edge_width,
        "edge_base": edge_low,
        "edge_mask": (1 << 8 * edge_width) - 1,
    }
    return np.column_stack([fields[name] for name in Block._fields]), starts


def _bits(numbers: Longs) -> Longs:
    return np.frexp(numbers)[1].astype(np.int64)


@kernel
def _cut(
    run_blocks: Longs,
    homes: Longs,
    forms: Longs,
    source: Ints,
    target: Ints,
    first_edge: Ints,
    run_block: int,
    run: int,
    start: int,
    end: int,
    loose: Ints,
) -> int:
    """Write the rows of the edges from `start` up to `end`, of which the first is in `run`. Gives their count."""
    count = 0
    while first_edge[run] < end:
        while run >= run_blocks[run_block + 1]:
            run_block += 1
        stop = min(end, first_edge[run + 1])
        for direction in range(2):
            form, steps = forms[direction, run_block], _FORMS[direction, run_block % 4]
            edge = max(start, first_edge[run])
            near, far = (target[run], source[run]) if direction else (source[run], target[run])
            while edge < stop:
                done, row = edge - first_edge[run], loose[np.uint64(count)]
                most = 64 - (near + done) % 64 if form >= MANY_TO_ONE else _LONGEST_ROW if form == ONE_TO_MANY else 1
                row[_HOME], row[_LENGTH], row[_EDGE] = homes[direction, run_block], min(most, stop - edge), edge
                row[_NEAR], row[_FAR] = near + done * (steps >> 1), far + done * (steps & 1)
                edge, count = edge + row[_LENGTH], count + 1
        run += 1
    return count


@kernel
def _summarise(loose: Ints, summaries: Longs) -> None:
    for i in range(len(loose)):
        near, far, edge, summary = loose[i, _NEAR], loose[i, _FAR], loose[i, _EDGE], summaries[loose[i, _HOME]]
        summary[_SIZE] += 1
        summary[_UNSORTED] |= near < summary[_HIGH]
        summary[_LOW], summary[_HIGH] = min(summary[_LOW], near), max(summary[_HIGH], near)
        summary[_FAR_LOW], summary[_FAR_HIGH] = min(summary[_FAR_LOW], far), max(summary[_FAR_HIGH], far)
        summary[_EDGE_LOW], summary[_EDGE_HIGH] = min(summary[_EDGE_LOW], edge), edge
        summary[_LONGEST] = max(summary[_LONGEST], loose[i, _LENGTH])


@subroutine
def _slot(block: Block, node: int) -> int:
    """Where a node's bucket is in the directory, with the index seen as 32-bit numbers."""
    return (block.directory >> 2) + (node >> block.shift) - (block.low >> block.shift)


@kernel
def _count(loose: Ints, blocks: Longs, slots: Ints) -> None:
    """A bucket's count goes two slots on. Summing makes that the next one's start, and scattering moves it back."""
    for i in range(len(loose)):
        slots[np.uint64(_slot(block_at(blocks, loose[i, _HOME]), loose[i, _NEAR]) + 2)] += 1


@kernel
def _accumulate(blocks: Longs, first: int, slots: Ints) -> None:
    for number in range(first, len(blocks) // BLOCK_FIELDS):
        block = block_at(blocks, number)
        for slot in range(block.directory // 4 + 1, block.records // 4):
            slots[slot] += slots[slot - 1]


@kernel
def _scatter(loose: Ints, blocks: Longs, slots: Ints, rows: Bytes) -> None:
    for i in range(len(loose)):
        block, near = block_at(blocks, loose[i, _HOME]), loose[i, _NEAR]
        slot = np.uint64(_slot(block, near) + 1)
        row = slots[slot]
        slots[slot] = row + 1
        record = (loose[i, _FAR] - block.far_base) << block.shift | (loose[i, _LENGTH] - 1) << block.length_shift
        put_bytes(rows, block.records + row * block.width, block.width, record | place_in(block, near))
        put_bytes(rows, block.edges + row * block.edge_width, block.edge_width, loose[i, _EDGE] - block.edge_base)


@kernel
def _sort_buckets(rows: Bytes, blocks: Longs, number: int, node: int) -> int:
    """Sort a block's buckets from that of `node` on. Gives the node to go on from, or -1 at the end."""
    block, work = block_at(blocks, number), 0
    node, spare, places = max(node, block.low), np.empty(1024, np.int64), np.empty(65, np.int64)
    while node <= block.high and work < _ROWS_SORTED_AT_ONCE:
        start, end = bucket_of(rows, block, node)
        if len(spare) < 2 * (end - start):
            spare = np.empty(2 * (end - start), np.int64)
        if not _is_sorted(rows, block, start, end):
            for shift in range(0, block.shift, 6):
                _sort_by_digit(rows, block, start, end, shift, spare, places)
        node, work = (node >> block.shift) + 1 << block.shift, work + end - start
    return node if node <= block.high else -1


@subroutine
def _is_sorted(rows: Bytes, block: Block, start: int, end: int) -> bool:
    for row in range(start + 1, end):
        if place_in(block, record_at(rows, block, row)) < place_in(block, record_at(rows, block, row - 1)):
            return False
    return True


@subroutine
def _sort_by_digit(rows: Bytes, block: Block, start: int, end: int, shift: int, spare: Longs, places: Longs) -> None:
    """One pass of a stable radix sort, on six bits of the near nodes."""
    places[:] = 0
    for i in range(end - start):
        spare[2 * i] = record = record_at(rows, block, start + i)
        spare[2 * i + 1] = bytes_at(rows, block.edges + (start + i) * block.edge_width)
        places[(place_in(block, record) >> shift & 63) + 1] += 1
    for digit in range(64):
        places[digit + 1] += places[digit]
    for i in range(end - start):
        digit = place_in(block, spare[2 * i]) >> shift & 63
        row = start + places[digit]
        places[digit] += 1
        put_bytes(rows, block.records + row * block.width, block.width, spare[2 * i])
        put_bytes(rows, block.edges + row * block.edge_width, block.edge_width, spare[2 * i + 1])
