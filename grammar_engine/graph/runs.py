"""A grammar's EDGES as runs of node numbers."""

import numpy as np

from ..base.array_cache import lazy
from ..base.arrays import AnyInts, Ints, Longs, as_ints

SINGLE, DIAGONAL, FAN_IN, FAN_OUT = range(4)
SHAPES = ("single", "diagonal", "fan_in", "fan_out")
_SOURCE_STEP = np.array([0, 1, 1, 0], np.int32)
_TARGET_STEP = np.array([0, 1, 0, 1], np.int32)


class Runs:
    """Every edge, in runs sorted by type, shape, source and target.

    Edge `i` of a run goes from `source + i` to `target + i` (diagonal), from `source + i` to `target` (fan in), or
    from `source` to `target + i` (fan out). A single has length 1. Edges are numbered in this order, so that the
    edges of one type are an interval.
    """

    def __init__(self, blocks: Longs, source: Ints, target: Ints, length: Ints) -> None:
        self.blocks = blocks  # the runs of type t and shape s are rows blocks[4t + s] up to blocks[4t + s + 1]
        self.source, self.target, self.length = source, target, length

    def __len__(self) -> int:
        return int(self.blocks[-1])

    @lazy
    def first_edge(self) -> Ints:
        """The number of each run's first edge, and then the count of all edges."""
        first_edge = np.zeros(len(self.length) + 1, np.int32)
        np.cumsum(self.length, dtype=np.int32, out=first_edge[1:])
        return first_edge

    @lazy
    def type_offsets(self) -> Ints:
        """The number of each type's first edge, and then the count of all edges."""
        return self.first_edge[self.blocks[::4]]

    @lazy
    def type_counts(self) -> Longs:
        """How many edges have each type."""
        return np.diff(self.type_offsets).astype(np.int64)

    @lazy
    def types_with_loops(self) -> frozenset[int]:
        """The types that have an edge from a node to itself."""
        shape = self._shapes()
        gap = (self.target - self.source) * np.where(shape == FAN_OUT, np.int32(-1), np.int32(1))
        loops = (gap >= 0) & (gap < np.where(shape >= FAN_IN, self.length, np.int32(1)))
        return frozenset(self.types_of(self.first_edge[:-1][loops]).tolist())

    def _shapes(self) -> AnyInts:
        return np.repeat((np.arange(len(self.blocks) - 1) % 4).astype(np.int8), np.diff(self.blocks))

    def types_of(self, edges: AnyInts) -> Ints:
        """The type of each of `edges`."""
        return as_ints(np.searchsorted(self.type_offsets, edges, side="right") - 1)

    def ends_of(self, edges: AnyInts) -> tuple[Ints, Ints]:
        """The source and the target of each of `edges`."""
        edges = as_ints(edges)
        run = np.searchsorted(self.first_edge, edges, side="right") - 1
        shape = (np.searchsorted(self.blocks, run, side="right") - 1) % 4
        step = edges - self.first_edge[run]
        return self.source[run] + step * _SOURCE_STEP[shape], self.target[run] + step * _TARGET_STEP[shape]

    def all_edges(self) -> tuple[Ints, Ints, Ints]:
        """The source, the target and the type of every edge. It takes little more memory than they do."""
        first_edge = self.first_edge
        source, target = np.empty(first_edge[-1], np.int32), np.empty(first_edge[-1], np.int32)
        for block in np.flatnonzero(np.diff(self.blocks)).tolist():
            runs, shape = slice(*self.blocks[block : block + 2]), block % 4
            start, end = first_edge[runs.start], first_edge[runs.stop]
            for nodes, firsts, steps in (source, self.source, _SOURCE_STEP), (target, self.target, _TARGET_STEP):
                if shape == SINGLE:
                    nodes[start:end] = firsts[runs]
                else:
                    nodes[start:end] = (firsts[runs] - steps[shape] * first_edge[runs]).repeat(self.length[runs])
                    nodes[start:end] += np.arange(start, end, dtype=np.int32) if steps[shape] else 0
        return source, target, np.arange(len(self.type_counts), dtype=np.int32).repeat(self.type_counts)

    def validate(self, node_count: int, type_count: int) -> None:
        """Raise ValueError unless the runs are safe to hand to kernels, which check no bounds."""
        sizes = np.diff(self.blocks)
        if (
            len(sizes) != 4 * type_count
            or self.blocks[0] != 0
            or self.blocks[-1] != len(self.source)
            or np.any(sizes < 0)
        ):
            raise ValueError("the runs are not grouped by type and shape")
        if not len(self):
            return
        shape = self._shapes()
        if self.length.min() < 1 or self.length.sum(dtype=np.int64) >= 2**31:
            raise ValueError("a run has an impossible length")
        if self.length.max(where=shape == SINGLE, initial=1) > 1:
            raise ValueError("a single edge is longer than 1")
        for end, step in ((self.source, _SOURCE_STEP), (self.target, _TARGET_STEP)):
            if end.min() < 0 or np.any((self.length - 1) * step[shape] >= node_count - end):
                raise ValueError("a run leaves the graph")
        falls = np.flatnonzero(self.source[1:] < self.source[:-1]) + 1
        if np.any(self.blocks[self.blocks.searchsorted(falls)] != falls):
            raise ValueError("the runs are out of order")
