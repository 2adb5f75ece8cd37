"""Two like edges at one variable that must differ, as in `(a)-[:LIKES]->(m)<-[:LIKES]-(b)`. They need no search.

Where one node could stand at both ends, the centre needs a second way to them, and a count settles that.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Ints, Mask
from ..base.bitset import Bitset
from ..base.jit import kernel
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge
from .links import links_between


class Fork(NamedTuple):
    """`edge` joins the centre to one of the `ends`, and an edge just like it joins it to the other."""

    centre: int
    ends: tuple[int, int]
    edge: Edge
    by_nodes: bool  # the two ends must be different nodes, not merely be reached by different edges


def supported_twice(graph: CompressedGraph, fork: Fork, centres: Bitset, ends: Bitset) -> Bitset:
    """The `centres` that have two different ways to `ends`."""
    if fork.centre == fork.edge.source:
        near, far, edges = links_between(graph, fork.edge, centres, ends)
    else:
        far, near, edges = links_between(graph, fork.edge, ends, centres)
    twice = _has_two(near, far if fork.by_nodes else edges, len(centres))
    return Bitset.of(centres.indices()[twice], centres.size)


@kernel
def _has_two(owners: Ints, values: Ints, count: int) -> Mask:
    """Which of `count` owners have two different values."""
    last, two = np.full(count, -1, np.int32), np.zeros(count, np.bool_)
    for i in range(len(owners)):
        owner = np.uint64(owners[i])
        two[owner] |= (last[owner] >= 0) & (last[owner] != values[i])
        last[owner] = values[i]
    return two
