"""The compressor's view of a graph: edges sorted by type, with how busy each end is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Ints, Longs
from ..base.jit import kernel


@dataclass(frozen=True, eq=False)
class EdgeList:
    """The edges of type `t` are positions `type_offsets[t]` up to `type_offsets[t + 1]`."""

    node_count: int
    type_offsets: Longs
    source: Ints
    target: Ints

    @cached_property
    def hubs(self) -> tuple[Ints, Ints]:
        """For each edge, a number for its (source, type) and one for its (target, type), shared by no other pair.

        The number is -1 where no second edge has that pair.
        """
        at_source, used = _number_hubs(self.type_offsets, self.source, self.node_count, 0)
        at_target, _ = _number_hubs(self.type_offsets, self.target, self.node_count, used)
        return at_source, at_target

    @cached_property
    def hub_degrees(self) -> Ints:
        """How many edges each hub has, and a last entry of 1 that the number -1 finds."""
        degrees = np.zeros(max(int(end.max(initial=-1)) for end in self.hubs) + 2, np.int32)
        for end in self.hubs:
            np.add.at(degrees, end, np.int32(1))
        degrees[-1] = 1
        return degrees


@kernel
def _number_hubs(type_offsets: Longs, ends: Ints, node_count: int, used: int) -> tuple[Ints, int]:
    unseen, once, often = -3, -1, -2
    hubs, state = np.empty(len(ends), np.int32), np.empty(node_count, np.int32)
    for block in range(len(type_offsets) - 1):
        start, end = type_offsets[block], type_offsets[block + 1]
        for edge in range(start, end):
            state[ends[edge]] = unseen
        for edge in range(start, end):
            state[ends[edge]] = once if state[ends[edge]] == unseen else often
        for edge in range(start, end):
            if state[ends[edge]] == often:
                state[ends[edge]] = used
                used += 1
            hubs[edge] = state[ends[edge]]
    return hubs, used
