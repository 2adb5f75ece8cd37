"""Orders the start rule so that edges fall into fans, and numbers the nodes from that order.

The start rule's nodes of one symbol may stand in any order. Those that share a neighbour over one edge type make a
fan if they stand together. So each group is split by the neighbour that is commonest in it, and each part again.
"""

import numpy as np

from ..base.arrays import Ints, Longs, as_ints, offsets_of, spread
from ..base.jit import kernel, prefetch, subroutine
from ..base.relational import order_by_group
from .digrams import Derivation
from .edge_list import EdgeList

_MAX_SPLITS = 24
_AHEAD = 16  # steps of a loop, which is far enough to hide a read from memory


def number_nodes(edges: EdgeList, derivation: Derivation) -> Ints:
    """Each node's number, in the order of reversed grammar paths."""
    grammar, piece = derivation.grammar, derivation.piece
    pieces = as_ints(np.flatnonzero(piece == np.arange(len(piece))))
    by_symbol, groups = order_by_group(derivation.symbol[pieces], len(grammar.start_counts))
    pieces = pieces[by_symbol]
    # Arrays that are read at random come from numpy, which asks for huge pages; numba does not.
    offsets, hubs = np.zeros(len(piece) + 2, np.int64), np.empty(edges.hub_degrees.sum() - 1, np.int32)
    _list_hubs(piece, edges.source, edges.target, *edges.hubs, offsets, hubs)
    _arrange(pieces, groups, offsets, offsets[1:].copy(), hubs, np.zeros((len(edges.hub_degrees), 2), np.int32))
    del offsets, hubs

    instance = np.empty(len(piece), np.int32)
    instance[pieces] = np.arange(len(pieces)) - groups[:-1].repeat(grammar.start_counts)
    sizes = np.where(grammar.start_counts > 0, grammar.sizes, 0)
    first_nodes = grammar.first_nodes(np.arange(len(sizes)).repeat(sizes), spread(np.zeros_like(sizes), sizes))
    return as_ints(first_nodes[offsets_of(sizes)[derivation.symbol[piece]] + derivation.place] + instance[piece])


@kernel
def _list_hubs(
    piece: Ints, source: Ints, target: Ints, source_hub: Ints, target_hub: Ints, offsets: Longs, hubs: Ints
) -> None:
    """For each piece, list the hubs at the far ends of its edges, and where they start."""
    last = len(source) - 1
    for near, hub in ((source, target_hub), (target, source_hub)):
        for edge in range(len(near)):
            prefetch(piece, near[min(edge + 2 * _AHEAD, last)])
            prefetch(offsets, piece[near[min(edge + _AHEAD, last)]] + 2)
            if hub[edge] >= 0:
                offsets[piece[near[edge]] + 2] += 1
    for i in range(len(piece)):
        offsets[i + 2] += offsets[i + 1]
    for near, hub in ((source, target_hub), (target, source_hub)):
        for edge in range(len(near)):
            prefetch(piece, near[min(edge + 3 * _AHEAD, last)])
            prefetch(offsets, piece[near[min(edge + 2 * _AHEAD, last)]] + 1)
            prefetch(hubs, offsets[piece[near[min(edge + _AHEAD, last)]] + 1])
            if hub[edge] >= 0:
                hubs[offsets[piece[near[edge]] + 1]] = hub[edge]
                offsets[piece[near[edge]] + 1] += 1


@kernel
def _arrange(pieces: Ints, groups: Longs, offsets: Longs, ends: Longs, hubs: Ints, tally: Ints) -> None:
    """Reorder `pieces` within each group. Ties keep the input's order, which helps the store's encodings."""
    choice, moved = np.empty(len(pieces), np.int32), np.empty(len(pieces), np.int32)
    part_hub, part_end = np.empty(len(pieces) + 1, np.int32), np.empty(len(pieces) + 1, np.int32)
    stack, height = np.empty((len(pieces) + len(groups), 3), np.int32), len(groups) - 1
    for group in range(height):
        stack[group, 0], stack[group, 1], stack[group, 2] = groups[group], groups[group + 1], 0
    while height:
        height -= 1
        start, end, depth = stack[height, 0], stack[height, 1], stack[height, 2]
        _choose_hubs(pieces[start:end], offsets, ends, hubs, tally, choice[start:end])
        parts = 0
        for i in range(start, end):  # tally[hub, 0] is now the hub's part, from 1; the last hub stands for none
            if not tally[choice[i], 0]:
                part_hub[parts], part_end[parts] = choice[i], 0
                parts += 1
                tally[choice[i], 0] = parts
            part_end[tally[choice[i], 0] - 1] += 1
        place = start
        for part in range(parts):
            size = part_end[part]
            if size > 2 and part_hub[part] >= 0 and depth < _MAX_SPLITS:
                stack[height, 0], stack[height, 1], stack[height, 2] = place, place + size, depth + 1
                height += 1
            part_end[part], place = place, place + size
        for i in range(start, end):
            moved[part_end[tally[choice[i], 0] - 1]] = pieces[i]
            part_end[tally[choice[i], 0] - 1] += 1
        for i in range(start, end):
            pieces[i], tally[choice[i], 0] = moved[i], 0


@subroutine
def _choose_hubs(group: Ints, offsets: Longs, ends: Longs, hubs: Ints, tally: Ints, choice: Ints) -> None:
    """Give each piece the commonest of its hubs, or -1. A hub of one piece, or of all, is dropped from the lists.

    `tally` holds each hub's count and the last piece that counted it, and is all zero before and after.
    """
    last = len(group) - 1
    for i, piece in enumerate(group):
        prefetch(offsets, group[min(i + _AHEAD, last)])
        prefetch(ends, group[min(i + _AHEAD, last)])
        prefetch(hubs, offsets[group[min(i + _AHEAD // 2, last)]])
        soon = group[min(i + _AHEAD // 4, last)]
        for position in range(offsets[soon], min(ends[soon], offsets[soon] + _AHEAD)):
            prefetch(tally, hubs[position])
        for position in range(offsets[piece], ends[piece]):
            hub = hubs[position]
            tally[hub, 0] += tally[hub, 1] != piece + 1
            tally[hub, 1] = piece + 1
    for i in range(len(group)):
        piece, best, most = group[i], -1, 0
        kept = offsets[piece]
        for position in range(offsets[piece], ends[piece]):
            hub = hubs[position]
            count = tally[hub, 0]
            if 1 < count < len(group):
                hubs[kept] = hub
                kept += 1
                if count > most or (count == most and hub < best):
                    best, most = hub, count
            else:
                tally[hub, 0] = tally[hub, 1] = 0
        ends[piece], choice[i] = kept, best
    for piece in group:
        for position in range(offsets[piece], ends[piece]):
            tally[hubs[position], 0] = tally[hubs[position], 1] = 0
