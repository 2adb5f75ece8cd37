"""Covers numbered edges with runs. Each edge joins the longest diagonal or fan that passes through it."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import AnyInts, Ints, Longs, offsets_of
from ..base.jit import kernel, subroutine
from ..graph.runs import DIAGONAL, FAN_IN, FAN_OUT, SINGLE, Runs
from .edge_list import EdgeList

# An edge's key is source << 32 | target, so the next edge of a run is a fixed stride on.
_STRIDES = np.array([0, (1 << 32) + 1, 1 << 32, 1], np.int64)


def cover(edges: EdgeList, numbers: Ints, *, plain: bool = False) -> Runs:
    """The runs of `edges` once node `i` is called `numbers[i]`. With `plain`, every edge is a single."""
    found = [_cover_type(np.sort(keys), plain)[:2] for keys in _keys_by_type(edges, numbers)]
    sizes = np.concatenate([np.empty(0, np.int64), *(sizes for sizes, _ in found)])
    columns = np.concatenate([np.empty((3, 0), np.int32), *(runs for _, runs in found)], axis=1)
    return Runs(offsets_of(sizes), *columns)


def number_edges(edges: EdgeList, numbers: Ints, types: list[int], *, plain: bool = False) -> Ints:
    """The number that `cover` gives each edge of the listed types. Parallel edges keep their order."""
    edge_numbers = np.full(len(edges.source), -1, np.int32)
    for edge_type, keys in zip(types, _keys_by_type(edges, numbers, types), strict=True):
        order, start = np.argsort(keys, kind="stable"), edges.type_offsets[edge_type]
        edge_numbers[start + order] = start + _cover_type(keys[order], plain)[2]
    return edge_numbers


def _keys_by_type(edges: EdgeList, numbers: Ints, types: list[int] | None = None) -> Iterator[Longs]:
    for edge_type in range(len(edges.type_offsets) - 1) if types is None else types:
        block = slice(*edges.type_offsets[edge_type : edge_type + 2])
        yield _keys(edges.source[block], edges.target[block], numbers)


@kernel
def _keys(source: Ints, target: Ints, numbers: Ints) -> Longs:
    keys = np.empty(len(source), np.int64)
    for edge in range(len(keys)):
        keys[edge] = np.int64(numbers[source[edge]]) << 32 | numbers[target[edge]]
    return keys


@kernel
def _cover_type(keys: Longs, plain: bool) -> tuple[Longs, Ints, Ints]:
    """From sorted keys: the count of runs of each shape, the runs, and each edge's position among them."""
    count = len(keys)
    shape, following = np.zeros(count, np.int8), np.empty(count, np.int32)
    length, best = np.empty(count, np.int32), np.empty(count, np.int32)
    best[:] = 1
    sizes = np.zeros(4, np.int64)
    if not plain:
        for candidate in (FAN_IN, FAN_OUT, DIAGONAL):
            _link(keys, _STRIDES[candidate], shape, -1, following, length)
            for edge in range(count):
                if length[edge] > best[edge]:
                    best[edge], shape[edge] = length[edge], candidate
        for candidate in (FAN_IN, FAN_OUT, DIAGONAL):  # what is left of a run may be one edge
            _link(keys, _STRIDES[candidate], shape, candidate, following, length)
            for edge in range(count):
                if shape[edge] == candidate and length[edge] == 1:
                    shape[edge] = SINGLE
                sizes[candidate] += shape[edge] == candidate and following[edge] < 0
    for edge in range(count):
        sizes[SINGLE] += shape[edge] == SINGLE
    runs, position = np.empty((3, sizes[0] + sizes[1] + sizes[2] + sizes[3]), np.int32), best
    position[:] = -1
    run = placed = 0
    for candidate in range(4):
        _link(keys, _STRIDES[candidate], shape, candidate, following, length)
        for edge in range(count):
            if shape[edge] == candidate:
                if position[edge] < 0:
                    runs[0, run], runs[1, run], runs[2, run] = keys[edge] >> 32, keys[edge] & 0xFFFFFFFF, length[edge]
                    position[edge] = placed
                    run, placed = run + 1, placed + length[edge]
                if following[edge] >= 0:
                    position[following[edge]] = position[edge] + 1
    return sizes, runs, position


@subroutine
def _link(keys: Longs, stride: int, shape: AnyInts, only: int, following: Ints, length: Ints) -> None:
    """Chain each edge to the one a stride on, and give each its chain's length. `only` is a shape, or -1 for all.

    No edge follows two others, so parallel edges make parallel chains.
    """
    ahead = 0
    for edge in range(len(keys)):
        following[edge] = -1
        if stride and (only < 0 or shape[edge] == only):
            wanted = keys[edge] + stride
            while ahead < len(keys) and (keys[ahead] < wanted or (only >= 0 and shape[ahead] != only)):
                ahead += 1
            if ahead < len(keys) and keys[ahead] == wanted:
                following[edge] = ahead
                ahead += 1
    for edge in range(len(keys) - 1, -1, -1):
        length[edge] = 1 if following[edge] < 0 else length[following[edge]] + 1
    for edge in range(len(keys)):
        if following[edge] >= 0:
            length[following[edge]] = length[edge]
