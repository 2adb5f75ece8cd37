"""Finishes a slow simulation that `trickle` cannot: one with hubs, conditions on edges or listed pairs.

Each node counts its supporters once, and a removal tells only its own neighbours, so the time is linear.
"""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Ints, Longs, Mask, as_ints, offsets_of
from ..base.bitset import Bitset
from ..base.jit import kernel
from ..base.relational import order_by_group
from ..graph.compressed import CompressedGraph
from .arcs import Arc, ends_of
from .links import links_between


def peel(graph: CompressedGraph, arcs: Sequence[Arc], sets: Sequence[Bitset]) -> list[Bitset]:
    """The largest subsets that satisfy every arc. None of them may have hops."""
    first_item = offsets_of(np.array([len(members) for members in sets])).tolist()
    owners, supporters, needs, need_count = [], [], [], 0
    for edge, at_source in arcs:
        links = links_between(graph, edge, sets[edge.source], sets[edge.target])
        keep, given = ends_of((edge, at_source))
        owners.append(np.arange(first_item[keep], first_item[keep + 1], dtype=np.int32))
        needs.append((links.sources if at_source else links.targets) + need_count)
        supporters.append((links.targets if at_source else links.sources) + first_item[given])
        need_count += len(sets[keep])
    order, offsets = order_by_group(as_ints(np.concatenate(supporters)), first_item[-1])
    alive = _cascade(offsets, np.concatenate(needs)[order], np.concatenate(owners))
    return [
        Bitset.of(members.indices()[alive[start:end]], members.size)
        for members, start, end in zip(sets, first_item, first_item[1:], strict=False)
    ]


@kernel
def _cascade(offsets: Longs, needs: Ints, owner: Ints) -> Mask:
    """An item is a node at a variable. It supports `needs[offsets[item]:offsets[item + 1]]`, each some item's need."""
    support = np.zeros(len(owner), np.int32)
    for need in needs:
        support[need] += 1
    alive, stack, height = np.ones(len(offsets) - 1, np.bool_), np.empty(len(offsets), np.int32), 0
    for need in range(len(owner)):
        if not support[need] and alive[owner[need]]:
            alive[owner[need]], stack[height] = False, owner[need]
            height += 1
    while height:
        height -= 1
        for position in range(offsets[stack[height]], offsets[stack[height] + 1]):
            need = needs[position]
            support[need] -= 1
            if not support[need] and alive[owner[need]]:
                alive[owner[need]], stack[height] = False, owner[need]
                height += 1
    return alive
