"""The edges at one node, for kernels that walk from node to node. They need not know how the index is laid out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Bytes, Ints, Longs, Words
from ..base.bitset import bit
from ..base.jit import inlined, long, subroutine
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge
from ..graph.run_index import ONE_TO_ONE, block_at, blocks_of, edge_at, far_in, fars_at, record_at, rows_near

Hop = tuple[Bytes, Longs, Ints, Words, bool]
"""One hop of a pattern edge in one direction, as `edges_at` takes it. All have one type, so a kernel compiles once."""

_EVERY_EDGE = np.empty(0, np.uint64)


def hop_of(graph: CompressedGraph, edge: Edge, from_source: bool) -> Hop:
    """One hop of `edge`, away from its source or from its target. It stays valid as long as the graph does."""
    lanes, allowed = lanes_along(graph, edge, from_source), _EVERY_EDGE if edge.allowed is None else edge.allowed.words
    return graph.index.rows, graph.index.blocks, lanes, allowed, edge.directed


def lanes_along(graph: CompressedGraph, edge: Edge, from_source: bool) -> Ints:
    """The lanes of such a hop. Their opposites may not be read."""
    return graph.index.lanes(edge.types, edge.inverse_types, edge.directed, from_source, False)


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


def over_edges(visit: Callable[..., tuple[bool, int]]) -> Callable[[Hop, int, int, Any, int], tuple[bool, int, int]]:
    """A subroutine that goes through the edges at a node without listing them, so that it can stop early at a hub.

    It takes a hop, 1 to turn that around or else 0, the node, a tuple for `visit`, and a number. `visit` takes the last
    two, a far end and an edge, and gives whether to stop and the next number. The subroutine gives the last such pair,
    and how many edges it has looked at. An undirected hop meets a self-loop twice.
    """

    def loop(hop: Hop, flip: int, node: int, shared: Any, value: int) -> tuple[bool, int, int]:
        rows, blocks, lanes, allowed, _ = hop
        looked_at = 0
        for lane in lanes:
            for number in blocks_of(blocks, lane ^ flip):
                block = block_at(blocks, number)
                start, end = rows_near(rows, block, node)
                for row in range(start, end):
                    first, stop, offset = fars_at(rows, block, row, node)
                    for far in range(first, stop):
                        edge, looked_at = edge_at(rows, block, row) + offset + far, looked_at + 1
                        if not len(allowed) or bit(allowed, edge):
                            is_done, value = visit(shared, value, far, edge)
                            if is_done:
                                return True, value, looked_at
        return False, value, looked_at

    loop.__qualname__ = f"over_edges{visit.__name__}"  # machine code is linked by name
    return inlined(loop)
