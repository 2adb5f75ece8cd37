"""Orders the start rule so that edges fall into fans, and numbers the nodes from that order.

The start rule's nodes of one symbol may stand in any order. Those that share a neighbour over one edge type make a
fan if they stand together. So each group is split by the neighbour that is commonest in it, and each part again.
"""

import numpy as np

from ..base.arrays import Ints, Longs, as_ints, offsets_of, spread
from ..base.jit import inlined, kernel, long, prefetch, subroutine
from ..base.relational import order_by_group
from .digrams import Derivation
from .edge_list import AHEAD, EdgeList, Ports

_MAX_SPLITS = 24
_CACHED_PIECES = 4096  # what one pass reads for a group up to this size is still in the cache for the next
_START, _END = range(2)  # the columns of a piece's span in the list of hubs


def number_nodes(edges: EdgeList, derivation: Derivation) -> Ints:
    """Each node's number, in the order of reversed grammar paths."""
    grammar, piece = derivation.grammar, derivation.piece
    pieces, groups = _start_rule(derivation)
    spans = np.zeros((len(piece), 2), np.uint32)
    hubs = np.empty(_make_room(piece, edges.far_hub_counts, spans), np.int32)
    piece_by_port = edges.by_port(piece)
    for near, far in (edges.source, edges.target), (edges.target, edges.source):
        _list_hubs(piece_by_port, near, far, spans, hubs)
    del piece_by_port
    _arrange(pieces, groups, spans, hubs, np.zeros((len(edges.hub_nodes) + 1, 2), np.int32))
    del spans, hubs

    instance = np.empty(len(piece), np.int32)
    instance[pieces] = np.arange(len(pieces), dtype=np.int32) - as_ints(groups[:-1]).repeat(grammar.start_counts)
    sizes = np.where(grammar.start_counts > 0, grammar.sizes, 0)
    first_nodes = grammar.first_nodes(np.arange(len(sizes)).repeat(sizes), spread(np.zeros_like(sizes), sizes))
    slots = as_ints(offsets_of(sizes))[derivation.symbol[piece]] + derivation.place
    return as_ints(as_ints(first_nodes)[slots] + instance[piece])


def _start_rule(derivation: Derivation) -> tuple[Ints, Longs]:
    """The pieces by symbol, and where each symbol's start."""
    pieces = as_ints(np.flatnonzero(derivation.piece == np.arange(len(derivation.piece), dtype=np.int32)))
    by_symbol, groups = order_by_group(derivation.symbol[pieces], len(derivation.grammar.start_counts))
    return pieces[by_symbol], groups


@kernel
def _make_room(piece: Ints, counts: Ports, spans: Ports) -> int:
    """Start each piece's span, empty, with room for the hubs of its nodes. Gives the room of all."""
    for node in range(len(piece)):
        spans[piece[node], _END] += counts[node]
    used = 0
    for node in range(len(piece)):
        spans[node, _START], spans[node, _END], used = used, used, used + spans[node, _END]
    return used


@kernel
def _list_hubs(piece: Ints, near: Ports, far: Ports, spans: Ports, hubs: Ints) -> None:
    """Add the hub at each edge's far end to the span of the piece at its near end."""
    last, node_count = len(near) - 1, len(spans)
    for edge in range(len(near)):
        prefetch(piece, near[min(edge + 3 * AHEAD, last)])
        prefetch(spans, piece[near[min(edge + 2 * AHEAD, last)]])
        prefetch(hubs, spans[piece[near[min(edge + AHEAD, last)]], _END])
        if far[edge] >= node_count:
            hubs[spans[piece[near[edge]], _END]] = far[edge] - node_count
            spans[piece[near[edge]], _END] += 1


@kernel
def _arrange(pieces: Ints, groups: Longs, spans: Ports, hubs: Ints, tally: Ints) -> None:
    """Reorder `pieces` within each group. Ties keep the input's order, which helps the store's encodings."""
    choice, moved = np.empty(len(pieces), np.int32), np.empty(len(pieces), np.int32)
    part_hub, part_end = np.empty(len(pieces) + 1, np.int32), np.empty(len(pieces) + 1, np.int32)
    stack, height = np.empty((len(pieces) + len(groups), 3), np.int32), len(groups) - 1
    for group in range(height):
        stack[group, 0], stack[group, 1], stack[group, 2] = groups[group], groups[group + 1], 0
    while height:
        height -= 1
        start, end, depth = stack[height, 0], stack[height, 1], stack[height, 2]
        _choose_hubs(pieces[start:end], spans, hubs, tally, choice[start:end])
        parts = 0
        for i in range(start, end):  # tally[hub, 0] is now the hub's part, from 1; the last hub stands for none
            prefetch(tally, choice[min(i + AHEAD, end - 1)])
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
            prefetch(tally, choice[min(i + AHEAD, end - 1)])
            moved[part_end[tally[choice[i], 0] - 1]] = pieces[i]
            part_end[tally[choice[i], 0] - 1] += 1
        for i in range(start, end):
            pieces[i], tally[choice[i], 0] = moved[i], 0


@subroutine
def _choose_hubs(group: Ints, spans: Ports, hubs: Ints, tally: Ints, choice: Ints) -> None:
    """Give each piece the commonest of its hubs, or -1. A hub of one piece, or of all, is dropped from the lists.

    `tally` holds each hub's count and the last piece that counted it, and is all zero before and after.
    """
    is_large = len(group) > _CACHED_PIECES
    for i, piece in enumerate(group):
        _fetch_ahead(group, i, spans, hubs, tally)
        for position in range(spans[piece, _START], spans[piece, _END]):
            hub = hubs[position]
            tally[hub, 0] += tally[hub, 1] != piece + 1
            tally[hub, 1] = piece + 1
    for i in range(len(group)):
        if is_large:
            _fetch_ahead(group, i, spans, hubs, tally)
        piece, best, most = group[i], -1, 0
        kept = long(spans[piece, _START])
        for position in range(spans[piece, _START], spans[piece, _END]):
            hub = hubs[position]
            count = tally[hub, 0]
            if 1 < count < len(group):
                hubs[kept] = hub
                kept += 1
                if count > most or (count == most and hub < best):
                    best, most = hub, count
            else:
                tally[hub, 0] = tally[hub, 1] = 0
        spans[piece, _END], choice[i] = kept, best
    for i, piece in enumerate(group):
        if is_large:
            _fetch_ahead(group, i, spans, hubs, tally)
        for position in range(spans[piece, _START], spans[piece, _END]):
            tally[hubs[position], 0] = tally[hubs[position], 1] = 0


@inlined
def _fetch_ahead(group: Ints, i: int, spans: Ports, hubs: Ints, tally: Ints) -> None:
    """Start to read the span of a far piece, the hubs of a nearer one, and the tallies of one just after the `i`th."""
    last = len(group) - 1
    prefetch(spans, group[min(i + AHEAD, last)])
    prefetch(hubs, spans[group[min(i + AHEAD // 2, last)], _START])
    soon = group[min(i + AHEAD // 4, last)]
    for position in range(spans[soon, _START], min(spans[soon, _END], spans[soon, _START] + AHEAD)):
        prefetch(tally, hubs[position])
