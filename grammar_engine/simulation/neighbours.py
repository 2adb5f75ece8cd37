"""The edges at one node, for kernels that walk from node to node. They need not know how the index is laid out."""

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import bit
from ..base.jit import long, subroutine
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge
from ..graph.run_index import ONE_TO_ONE, block_at, blocks_of, edge_at, far_in, fars_at, record_at, rows_near
from .steps import allowed_words

Hop = tuple[Bytes, Longs, Ints, Words, bool]
"""One hop of a pattern edge in one direction, as `edges_at` takes it. All have one type, so a kernel compiles once."""


def hop_of(graph: CompressedGraph, edge: Edge, from_source: bool) -> Hop:
    """One hop of `edge`, away from its source or from its target. It stays valid as long as the graph does."""
    index = graph.index
    lanes = index.lanes(edge.types, edge.inverse_types, edge.directed, from_source, False)
    return index.rows, index.blocks, lanes, allowed_words(edge), edge.directed


@subroutine
def edges_at(hop: Hop, node: int, fars: Ints, edges: Ints, count: int) -> int:
    """Write the far end and the number of each edge that `hop` follows from `node`, from position `count` on.

    Gives the position after the last. That may be beyond the arrays' end, where nothing is written. With an empty
    `edges`, only the far ends are written.
    """
    rows, blocks, lanes, allowed, directed = hop
    numbered = len(edges) > 0 or len(allowed) > 0
    for lane in lanes:
        loops = directed or lane % 2 == 0  # an undirected edge meets a self-loop in both lanes
        for number in blocks_of(blocks, lane):
            block = block_at(blocks, number)
            start, end = rows_near(rows, block, long(node))
            if block.form == ONE_TO_ONE and not numbered and count + end - start <= len(fars):
                for row in range(start, end):
                    fars[np.uint64(count)] = far = far_in(block, record_at(rows, block, row))
                    count += loops | (far != node)
                continue
            for row in range(start, end):
                first, stop, offset = fars_at(rows, block, row, long(node))
                offset += edge_at(rows, block, row) if numbered else 0
                for far in range(first, stop):
                    if (loops or far != node) and (not len(allowed) or bit(allowed, offset + far)):
                        if count < len(fars):
                            fars[np.uint64(count)] = far
                        if count < len(edges):
                            edges[np.uint64(count)] = offset + far
                        count += 1
    return count
