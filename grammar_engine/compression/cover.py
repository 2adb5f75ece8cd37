"""Covers numbered edges with runs. Each edge joins the longest diagonal or fan that passes through it."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Ints, Longs, offsets_of
from ..base.jit import kernel, long, prefetch, subroutine
from ..graph.runs import DIAGONAL, FAN_IN, FAN_OUT, SINGLE, Runs
from .edge_list import AHEAD, EdgeList, Ports

Shapes = NDArray[np.int8]

# An edge's key is source << 32 | target, so the next edge of a run is a fixed stride on.
_STRIDES = np.array([0, (1 << 32) + 1, 1 << 32, 1], np.int64)
_ANY_SHAPE = -1


def cover(edges: EdgeList, numbers: Ints, *, plain: bool = False) -> Runs:
    """The runs of `edges` once node `i` is called `numbers[i]`. With `plain`, every edge is a single."""
    # There is room for one run an edge. Pages that stay unwritten take no memory, and are given back at the end.
    columns = [np.empty(len(edges.source), np.int32) for _ in range(3)]
    sizes, used = np.zeros((len(edges.type_offsets) - 1, 4), np.int64), 0
    for edge_type, keys in _keys_by_type(edges, numbers, range(len(sizes))):
        keys.sort()
        shape, length = _chain(keys, plain)[::2]
        sizes[edge_type] = _write_runs(keys, shape, length, columns[0], columns[1], columns[2], used)
        used += int(sizes[edge_type].sum())
        del keys, shape, length
    for column in columns:
        column.resize(used, refcheck=False)
    return Runs(offsets_of(sizes.ravel()), *columns)


def count_ends(edges: EdgeList, numbers: Ints, offsets: Longs) -> Longs:
    """For each interval of nodes between two `offsets`, how many sources and targets of `cover`'s runs lie in it."""
    counts = np.zeros(len(offsets) - 1, np.int64)
    for _, keys in _keys_by_type(edges, numbers, range(len(edges.type_offsets) - 1)):
        keys.sort()
        _count_ends(keys, _chain(keys, False)[2], offsets, counts)
        del keys
    return counts


def number_edges(edges: EdgeList, numbers: Ints, types: list[int], *, plain: bool = False) -> Ints:
    """The number that `cover` gives each edge of the listed types. Parallel edges keep their order."""
    edge_numbers = np.full(len(edges.source), -1, np.int32)
    for edge_type, keys in _keys_by_type(edges, numbers, types):
        order, start = np.argsort(keys, kind="stable"), edges.type_offsets[edge_type]
        keys.sort()
        edge_numbers[start:][order] = _number_chains(*_chain(keys, plain), start)
    return edge_numbers


def _keys_by_type(edges: EdgeList, numbers: Ints, types: Iterable[int]) -> Iterator[tuple[int, Longs]]:
    by_port = edges.by_port(numbers)
    for edge_type in types:
        block = slice(*edges.type_offsets[edge_type : edge_type + 2])
        yield edge_type, _keys(edges.source[block], edges.target[block], by_port)


@kernel
def _keys(source: Ports, target: Ports, numbers: Ints) -> Longs:
    keys = np.empty(len(source), np.int64)
    for edge in range(len(keys)):
        soon = min(edge + AHEAD, len(keys) - 1)
        prefetch(numbers, source[soon])
        prefetch(numbers, target[soon])
        keys[edge] = np.int64(numbers[source[edge]]) << 32 | numbers[target[edge]]
    return keys


@kernel
def _chain(keys: Longs, plain: bool) -> tuple[Shapes, Ints, Ints]:
    """For each of the sorted edges: its run's shape, the next edge or -1, and the run's length (see `_measure`)."""
    count = len(keys)
    shape, following = np.zeros(count, np.int8), np.empty(count, np.int32)
    length, best = np.empty(count, np.int32), np.empty(count, np.int32)
    for edge in range(count):
        following[edge], best[edge] = -1, 1
    if not plain:
        for candidate in (FAN_IN, FAN_OUT, DIAGONAL):
            _link(keys, _STRIDES[candidate], shape, long(_ANY_SHAPE), following)
            _measure(following, length)
            for edge in range(count):
                following[edge] = -1
                if abs(length[edge]) > best[edge]:
                    best[edge], shape[edge] = abs(length[edge]), candidate
        for candidate in (FAN_IN, FAN_OUT, DIAGONAL):
            _link(keys, _STRIDES[candidate], shape, candidate, following)
    _measure(following, length)
    for edge in range(count):
        if length[edge] == 1:  # what is left of a run may be one edge
            shape[edge] = SINGLE
    return shape, following, length


@subroutine
def _link(keys: Longs, stride: int, shape: Shapes, only: int, following: Ints) -> None:
    """Chain each edge of a shape to the one a stride on. None follows two, so parallel edges make parallel chains."""
    ahead = 0
    for edge in range(len(keys)):
        if only == _ANY_SHAPE or shape[edge] == only:
            wanted = keys[edge] + stride
            while ahead < len(keys) and (keys[ahead] < wanted or (only != _ANY_SHAPE and shape[ahead] != only)):
                ahead += 1
            if ahead < len(keys) and keys[ahead] == wanted:
                following[edge] = ahead
                ahead += 1


@subroutine
def _measure(following: Ints, length: Ints) -> None:
    """Give the first edge of each chain its length, and the others that length negated."""
    for edge in range(len(following) - 1, -1, -1):
        length[edge] = 1 if following[edge] < 0 else length[following[edge]] + 1
    for edge in range(len(following)):
        if following[edge] >= 0:
            length[following[edge]] = -abs(length[edge])


@kernel
def _write_runs(
    keys: Longs, shape: Shapes, length: Ints, sources: Ints, targets: Ints, lengths: Ints, run: int
) -> Longs:
    """Write the runs from row `run` on, by shape, and give the count of each shape."""
    sizes, cursors = np.zeros(4, np.int64), np.zeros(4, np.int64)
    for edge in range(len(keys)):
        sizes[shape[edge]] += length[edge] > 0
    for kind in range(4):
        cursors[kind], run = run, run + sizes[kind]
    for edge in range(len(keys)):
        if length[edge] > 0:
            row = cursors[shape[edge]]
            sources[row], targets[row], lengths[row] = keys[edge] >> 32, keys[edge] & 0xFFFFFFFF, length[edge]
            cursors[shape[edge]] = row + 1
    return sizes


@kernel
def _count_ends(keys: Longs, length: Ints, offsets: Longs, counts: Longs) -> None:
    """A run's end mostly lies in the same interval as the last run's, so few are searched for."""
    for shift in (32, 0):
        low = 0
        for edge in range(len(keys)):
            node = keys[edge] >> shift & 0xFFFFFFFF
            if not offsets[low] <= node < offsets[low + 1]:
                low, high = 0, len(counts)
                while high - low > 1:
                    middle = (low + high) >> 1
                    low, high = (middle, high) if offsets[middle] <= node else (low, middle)
            counts[low] += length[edge] > 0


@kernel
def _number_chains(shape: Shapes, following: Ints, length: Ints, first: int) -> Ints:
    """Each edge's number in the order of the runs, from `first` on."""
    numbers, cursors = np.empty(len(shape), np.int32), np.zeros(4, np.int64)
    for kind in shape:
        cursors[kind] += 1
    for kind in range(4):
        cursors[kind], first = first, first + cursors[kind]
    for edge in range(len(shape)):
        if length[edge] > 0:
            numbers[edge] = cursors[shape[edge]]
            cursors[shape[edge]] += length[edge]
        if following[edge] >= 0:
            numbers[following[edge]] = numbers[edge] + 1
    return numbers
