"""The shortest paths between some pairs, as a breadth-first search left them. They are counted without being listed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import AnyInts, Ints, Longs, as_ints, as_longs, offsets_of
from ..base.context import require_memory
from ..base.jit import count_ones, kernel, subroutine
from .breadth_first import BITS, EDGE, LEVEL, LINK, NEXT, NODE, ORIGIN

TOO_MANY = 2**63 - 1
"""Stands for this many paths or more."""


class Listed(NamedTuple):
    """Path `i` has the edges from `offsets[i]` up to `offsets[i + 1]`, and one more node than that."""

    offsets: Longs
    edges: Ints
    nodes: Ints


@dataclass(frozen=True)
class ShortestPaths:
    """Connected pairs. Methods take the positions of some of them."""

    starts: Ints
    ends: Ints
    entries: Longs
    links: Longs
    arrivals: Longs  # each pair's entry
    bits: Longs  # and the bit of the source that it was searched from
    is_backward: bool  # the sources were the ends

    def lengths(self, pairs: AnyInts) -> Longs:
        lengths: Longs = self.entries[self.arrivals.take(pairs), LEVEL]
        return lengths

    def counts(self, pairs: AnyInts) -> Longs:
        """How many paths join each pair, up to TOO_MANY."""
        return _counts_at(*self._counted, self.arrivals.take(pairs), self.bits.take(pairs))

    def listed(self, pairs: AnyInts, nth: AnyInts | None = None) -> Listed:
        """The `nth` path of each pair, or the first."""
        offsets = offsets_of(self.lengths(pairs))
        require_memory(16 * int(offsets[-1]), "these paths")
        edges, nodes = np.empty(offsets[-1], np.int32), np.empty(offsets[-1] + len(pairs), np.int32)
        counted, ranks = ((_NONE,) * 3, _NONE) if nth is None else (self._counted, as_longs(nth))
        at = self.arrivals.take(pairs), self.bits.take(pairs)
        _list(self.entries, self.links, *counted, *at, ranks, offsets, self.is_backward, edges, nodes)
        return Listed(offsets, edges, nodes)

    def nodes_on_any(self, pairs: AnyInts) -> Ints:
        """The nodes on a path of any of these pairs, some more than once."""
        used = _used_bits(self.entries, self.links, self.arrivals.take(pairs), self.bits.take(pairs))
        return as_ints(self.entries[used != 0, NODE])

    def nodes_on_each(self, pairs: AnyInts) -> tuple[Longs, Ints]:
        """For each pair, the nodes on any of its paths: where each pair's begin, and all of them."""
        at, size = (self.arrivals.take(pairs), self.bits.take(pairs)), 16 * len(pairs)
        while True:
            require_memory(8 * size, "the nodes on these paths")
            offsets, found = np.zeros(len(pairs) + 1, np.int64), np.empty(size, np.int64)
            if _collect(self.entries, self.links, *at, offsets, found):
                return offsets, as_ints(self.entries[found[: offsets[-1]], NODE])
            size *= 4

    @cached_property
    def _counted(self) -> tuple[Longs, Longs, Longs]:
        """For each entry, the sources whose paths use it and where its counts begin; and a count for each of those."""
        used = _used_bits(self.entries, self.links, self.arrivals, self.bits)
        begins = offsets_of(np.bitwise_count(used.view(np.uint64)))
        require_memory(8 * int(begins[-1]), "counting these paths")
        return used, begins, _count(self.entries, self.links, used, begins)


_NONE = np.empty(0, np.int64)


@subroutine
def _slot(used: Longs, begins: Longs, entry: int, bit: int) -> int:
    return int(begins[entry] + count_ones(np.uint64(used[entry] & (bit - 1))))


@kernel
def _used_bits(entries: Longs, links: Longs, arrivals: Longs, bits: Longs) -> Longs:
    used = np.zeros(len(entries), np.int64)
    for i in range(len(arrivals)):
        used[arrivals[i]] |= bits[i]
    for entry in range(len(entries) - 1, 0, -1):
        link = entries[entry, LINK] if used[entry] else 0
        while link:
            used[links[link, ORIGIN]] |= used[entry] & links[link, BITS]
            link = links[link, NEXT]
    return used


@kernel
def _count(entries: Longs, links: Longs, used: Longs, begins: Longs) -> Longs:
    counts = np.zeros(begins[-1], np.int64)
    for entry in range(1, len(entries)):
        link = entries[entry, LINK] if used[entry] else 0
        if not link:
            counts[begins[entry] : begins[entry + 1]] = 1
        while link:
            bits = used[entry] & links[link, BITS]
            while bits:
                bit, bits = bits & -bits, bits & (bits - 1)
                slot, more = _slot(used, begins, entry, bit), counts[_slot(used, begins, links[link, ORIGIN], bit)]
                counts[slot] += min(more, TOO_MANY - counts[slot])
            link = links[link, NEXT]
    return counts


@kernel
def _counts_at(used: Longs, begins: Longs, counts: Longs, arrivals: Longs, bits: Longs) -> Longs:
    found = np.empty(len(arrivals), np.int64)
    for i in range(len(arrivals)):
        found[i] = counts[_slot(used, begins, arrivals[i], bits[i])]
    return found


@kernel
def _list(
    entries: Longs,
    links: Longs,
    used: Longs,
    begins: Longs,
    counts: Longs,
    arrivals: Longs,
    bits: Longs,
    ranks: Longs,
    offsets: Longs,
    is_backward: bool,
    edges: Ints,
    nodes: Ints,
) -> None:
    """Walks back from each arrival. A rank picks its link as a digit does, by the counts behind the links before."""
    for i in range(len(arrivals)):
        entry, rank, length = arrivals[i], ranks[i] if len(ranks) else 0, offsets[i + 1] - offsets[i]
        for done in range(length):
            nodes[offsets[i] + i + (done if is_backward else length - done)] = entries[entry, NODE]
            link = entries[entry, LINK]
            while True:
                if links[link, BITS] & bits[i]:
                    behind = counts[_slot(used, begins, links[link, ORIGIN], bits[i])] if rank else 1
                    if rank < behind:
                        break
                    rank -= behind
                link = links[link, NEXT]
            edges[offsets[i] + (done if is_backward else length - 1 - done)] = links[link, EDGE]
            entry = links[link, ORIGIN]
        nodes[offsets[i] + i + (length if is_backward else 0)] = entries[entry, NODE]


@kernel
def _collect(entries: Longs, links: Longs, arrivals: Longs, bits: Longs, offsets: Longs, found: Longs) -> bool:
    """The entries behind each arrival. `found` is also the queue; False if it is too short."""
    stamps, count = np.zeros(len(entries), np.int32), 0
    for i in range(len(arrivals)):
        if count == len(found):
            return False
        found[count], head, count = arrivals[i], count, count + 1
        while head < count:
            link, head = entries[found[head], LINK], head + 1
            while link:
                origin = links[link, ORIGIN]
                if links[link, BITS] & bits[i] and stamps[origin] != i + 1:
                    if count == len(found):
                        return False
                    stamps[origin], found[count], count = i + 1, origin, count + 1
                link = links[link, NEXT]
        offsets[i + 1] = count
    return True
