"""The edges at each of a batch of nodes, counted or listed."""

import numpy as np

from ..base.arrays import AnyInts, Ints, Longs, as_ints
from ..base.context import require_memory
from ..base.jit import kernel, long
from .neighbours import Hop, edges_at

_NOWHERE = np.empty(0, np.int32)


def degrees(hop: Hop, nodes: AnyInts) -> Longs:
    """How many edges `hop` follows from each node."""
    return np.diff(_list_edges(hop, as_ints(nodes), _NOWHERE, _NOWHERE))


def adjacent(hop: Hop, nodes: AnyInts) -> tuple[Ints, Ints]:
    """The far end and the number of each edge that `hop` follows from the nodes, one node after the other."""
    count = int(degrees(hop, nodes).sum())
    require_memory(8 * count, "the relationships of these nodes")
    fars, edges = np.empty(count, np.int32), np.empty(count, np.int32)
    _list_edges(hop, as_ints(nodes), fars, edges)
    return fars, edges


@kernel
def _list_edges(hop: Hop, nodes: Ints, fars: Ints, edges: Ints) -> Longs:
    offsets = np.zeros(len(nodes) + 1, np.int64)
    for i in range(len(nodes)):
        offsets[i + 1] = edges_at(hop, long(nodes[i]), fars, edges, offsets[i])
    return offsets
