"""The edges at one node, for kernels that walk from node to node. They need not know how the index is laid out."""

from typing import Any

import numpy as np

from ..base.arrays import Ints
from ..base.bitset import bit
from ..base.jit import long, subroutine
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge
from ..graph.run_index import EDGE, FAR, NEAR
from .scan import rows_near, steps_at
from .steps import allowed_words, lanes_of

Hop = tuple[Any, ...]
"""One hop of a pattern edge in one direction, as `edges_at` takes it. All have one type, so a kernel compiles once."""


def hop_of(graph: CompressedGraph, edge: Edge, from_source: bool) -> Hop:
    """One hop of `edge`, away from its source or from its target. It stays valid as long as the graph does."""
    index = graph.index
    return index.rows, index.blocks, lanes_of(graph, edge, from_source), allowed_words(edge), edge.directed


@subroutine
def edges_at(hop: Hop, node: int, fars: Ints, edges: Ints, count: int) -> int:
    """Write the far end and the number of each edge that `hop` follows from `node`, from position `count` on.

    Gives the position after the last. That may be beyond the arrays' end, where nothing is written. With an empty
    `edges`, only the far ends are written.
    """
    rows, blocks, lanes, allowed, directed = hop
    for lane in lanes:
        loops = directed or lane % 2 == 0  # an undirected edge meets a self-loop in both lanes
        for form in range(4):
            for row in rows_near(rows[NEAR], blocks, 4 * lane + form, long(node)):
                for i in steps_at(rows, row, form, long(node)):
                    far, edge = rows[FAR, row] + i * (form & 1), rows[EDGE, row] + i
                    if (loops or far != node) and (not len(allowed) or bit(allowed, edge)):
                        if count < len(fars):
                            fars[np.uint64(count)] = far
                        if count < len(edges):
                            edges[np.uint64(count)] = edge
                        count += 1
    return count
