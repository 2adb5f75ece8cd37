"""The groups of terms that `owl:sameAs` makes. Rules see one leader for each, and the triples are multiplied last."""

from collections.abc import Callable

import numpy as np

from ...grammar_engine.base.arrays import Longs, offsets_of, sorted_set, spread
from .facts import pack, unpack


class Equality:
    def __init__(self, term_count: int) -> None:
        self.leader = np.arange(term_count)
        self.followers = np.empty(0, np.int64)  # the terms that are not their own leaders

    def leader_of(self, term: int) -> int:
        return int(self.leader[term]) if term < len(self.leader) else term

    def merge(self, left: Longs, right: Longs) -> None:
        """Join each pair's groups. The least term leads."""
        leader = self.leader
        while (differ := (left := leader[left]) != (right := leader[right])).any():
            left, right = np.minimum(left, right)[differ], np.maximum(left, right)[differ]
            np.minimum.at(leader, right, left)
            self.followers = followers = np.append(self.followers, sorted_set(right))
            while not np.array_equal(above := leader[leader[followers]], leader[followers]):
                leader[followers] = above

    def groups(self) -> tuple[Longs, Longs]:
        """The leaders of more than themselves, and their groups' sizes."""
        leaders, counts = np.unique(self.leader[self.followers], return_counts=True)
        return leaders, counts + 1

    def members(self, term: int) -> list[int]:
        """The group that a term leads, with the term first."""
        return [term, *self.followers[self.leader[self.followers] == term].tolist()]

    def multiplier(self) -> tuple[Longs, Callable[[Longs], Longs]]:
        """How many terms each one leads, and a function from pairs to those of all the terms that their ends lead."""
        sizes = np.bincount(self.leader, minlength=len(self.leader))
        members, starts = np.argsort(self.leader, kind="stable"), offsets_of(sizes)

        def multiplied(keys: Longs) -> Longs:
            first, second = unpack(keys)
            for _ in range(2):
                first, second = second.repeat(sizes[first]), members[spread(starts[first], sizes[first])]
            return np.sort(pack(first, second))

        return sizes, multiplied
