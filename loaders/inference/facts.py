"""Growing sets of triples. A predicate's triples are pairs, each packed into one integer and kept in sorted arrays."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Longs, Mask, sorted_set

_GROWTH = 4  # each of a relation's arrays is at least this many times as long as the next
_NONE = np.empty(0, np.int64)


def pack(first: AnyInts, second: AnyInts) -> Longs:
    return first.astype(np.int64, copy=False) << 32 | second


def unpack(keys: Longs) -> tuple[Longs, Longs]:
    return keys >> 32, keys & 0xFFFFFFFF


class Pairs:
    """A set of subjects with their objects that never changes."""

    def __init__(self, keys: Longs) -> None:
        self.by_subject = keys

    def __len__(self) -> int:
        return len(self.by_subject)

    @cached_property
    def by_object(self) -> Longs:
        subjects, objects = unpack(self.by_subject)
        return np.sort(pack(objects, subjects))

    def holds(self, keys: Longs) -> Mask:
        return np.equal(self.by_subject.take(self.by_subject.searchsorted(keys), mode="clip"), keys)


def union(parts: Sequence[Pairs]) -> Pairs:
    return parts[0] if len(parts) == 1 else Pairs(sorted_set(np.concatenate([_NONE, *(p.by_subject for p in parts)])))


def with_part(parts: Sequence[Pairs], new: Pairs) -> list[Pairs]:
    """Parts of like size are merged, so that there are few, and a small addition does not copy a large set."""
    kept, size = len(parts), len(new)
    while kept and len(parts[kept - 1]) < _GROWTH * size:
        kept -= 1
        size += len(parts[kept])
    return [*parts[:kept], union([*parts[kept:], new])]


def lacking(parts: Sequence[Pairs], keys: Longs) -> Longs:
    """The keys that no part holds."""
    for part in parts:
        keys = keys[~part.holds(keys)]
    return keys


class Relation:
    """All pairs of one predicate, in `parts`, and a log of when each came and which rule made it."""

    def __init__(self) -> None:
        self.parts: list[Pairs] = []
        self.changed_at = 0
        self._times: list[int] = []
        self._log: list[tuple[object, Pairs]] = []
        self._unions: dict[tuple[int, ...], Pairs] = {}

    def add(self, keys: Longs, time: int, maker: object, *, again: bool = False) -> int:
        """Take sorted, distinct keys, and count the new ones. With `again` the log gets the known ones too."""
        new = Pairs(lacking(self.parts, keys))
        if len(new):
            self.parts = with_part(self.parts, new)
        if len(logged := Pairs(keys) if again else new):
            self.changed_at, self._unions = time, {}
            self._times.append(time)
            self._log.append((maker, logged))
        return len(new)

    def since(self, time: int, not_by: object = None) -> list[Pairs]:
        """What came after `time`, in one part or none, without what the rule `not_by` made."""
        recent = range(bisect_right(self._times, time), len(self._log))
        entries = tuple(entry for entry in recent if not_by is None or self._log[entry][0] is not not_by)
        if entries and entries not in self._unions:
            self._unions[entries] = union([self._log[entry][1] for entry in entries])
        return [self._unions[entries]] if entries else []
