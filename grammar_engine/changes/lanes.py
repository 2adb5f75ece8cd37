"""The run index of a changed graph: the stored blocks that no deletion has touched, and pieces."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.array_cache import Arrays, lazy
from ..base.arrays import AnyInts, Ints, Longs, as_ints, offsets_of
from ..base.bitset import Bitset
from ..base.caches import BoundedDict
from ..graph.compressed import CompressedGraph
from ..graph.run_index import BLOCK_FIELDS, RunIndex
from ..graph.runs import Runs
from .logs import Tiers
from .pieces import piece_of, without

Pieces = tuple[list[Longs], list[Longs]]
"""Those of a type's forward lane, and those of its backward lane."""


class ChangedRuns(Runs):
    """Answers for given edges. It has no columns of runs, and the edges of a type are no interval."""

    def __init__(self, base: CompressedGraph, links: Ints, counts: tuple[int, ...], looping: frozenset[int]) -> None:
        """`links` has the source, the target and the type of each edge that comes after those of `base`."""
        self._base, self._first, self._links, self._counts = base.runs, base.edge_count, links, counts
        self.__dict__["types_with_loops"] = looping

    @lazy
    def type_counts(self) -> Longs:
        return np.array(self._counts, np.int64)

    def types_of(self, edges: AnyInts) -> Ints:
        types, new = self._base.types_of(edges), (edges >= self._first).nonzero()[0]
        types[new] = self._links[edges[new] - self._first, 2]
        return types

    def ends_of(self, edges: AnyInts) -> tuple[Ints, Ints]:
        is_new = edges >= self._first
        if is_new.all():
            sources, targets, _ = self._links.take(edges - self._first, axis=0).T.copy()
            return sources, targets
        if not is_new.any():
            return self._base.ends_of(edges)
        ends = np.empty((2, len(edges)), np.int32)
        ends[:, is_new] = self._links[edges[is_new] - self._first, :2].T
        ends[0, ~is_new], ends[1, ~is_new] = self._base.ends_of(edges[~is_new])
        return ends[0], ends[1]


class _Stretch:
    """The edges of one type whose numbers are in `numbers`. None was deleted before the type's deletion `since`."""

    def __init__(self, numbers: range, since: int, pieces: Pieces) -> None:
        self._numbers, self._first = numbers, (since, pieces)
        self._latest = self._first

    def after(self, deleted: list[int], count: int, stored: RunIndex, runs: Runs) -> Pieces:
        """What is left after the type's first `count` deletions."""
        latest = self._latest
        done, pieces = latest if latest[0] <= count else self._first
        if dead := [edge for edge in deleted[done:count] if edge in self._numbers]:
            edges, (forward, backward) = Bitset.of(as_ints(dead), self._numbers.stop), pieces
            sources, targets = map(as_ints, runs.ends_of(as_ints(dead)))
            pieces = without(stored.rows, forward, sources, edges), without(stored.rows, backward, targets, edges)
        if count > self._latest[0]:
            self._latest = count, pieces
        return pieces


class TypeLog:
    """The edges of one type that were added, and those that were deleted."""

    def __init__(self, stored: RunIndex, number: int, base: CompressedGraph) -> None:
        self.added: list[int] = []
        self.deleted: list[int] = []
        self._stored, self._tiers = stored, Tiers[_Stretch]()
        self._deleted_before: list[int] = []  # for each added edge
        is_stored = number < len(base.edge_types)
        blocks = (stored.fields_of(2 * number), stored.fields_of(2 * number + 1)) if is_stored else ([], [])
        self._base = _Stretch(range(base.edge_count), 0, blocks)

    def add(self, edge: int) -> None:
        self._deleted_before.append(len(self.deleted))
        self.added.append(edge)

    def pieces(self, added: int, deleted: int, runs: ChangedRuns) -> Pieces:
        """The type's blocks after so many additions and deletions."""

        def tier(start: int, end: int) -> _Stretch:
            edges, rows = as_ints(self.added[start:end]), self._stored.rows
            sources, targets = runs.ends_of(edges)
            pieces = [piece_of(rows, sources, targets, edges)], [piece_of(rows, targets, sources, edges)]
            return _Stretch(range(self.added[start], self.added[end - 1] + 1), self._deleted_before[start], pieces)

        found: Pieces = [], []
        for stretch in self._base, *self._tiers.up_to(added, tier):
            for lane, pieces in zip(found, stretch.after(self.deleted, deleted, self._stored, runs), strict=True):
                lane += pieces
        return found


class TypeState:
    """One type in all the versions from one of its changes to the next."""

    def __init__(self, log: TypeLog) -> None:
        self.log, self.added, self.deleted = log, len(log.added), len(log.deleted)
        self._lanes: tuple[Pieces, list[Longs]] | None = None

    def lanes(self, runs: ChangedRuns) -> tuple[Pieces, list[Longs]]:
        """The pieces, and for each of the two lanes their fields."""
        if self._lanes is None:
            pieces = self.log.pieces(self.added, self.deleted, runs)
            self._lanes = pieces, [_joined([piece[:BLOCK_FIELDS] for piece in lane]) for lane in pieces]
        return self._lanes


class StoredLanes(NamedTuple):
    """A stored index, all of whose lanes have been checked."""

    stored: RunIndex
    fields: list[Longs]  # by lane
    known_lanes: dict[int, BoundedDict[Hashable, Ints]]  # by the count of types, for the versions to share

    @staticmethod
    def of(graph: CompressedGraph) -> "StoredLanes":
        index = graph.index
        index.lanes(None, (), False, True, True)
        return StoredLanes(index, [_joined(index.fields_of(lane)) for lane in range(2 * len(graph.edge_types))], {})

    def changed(self, states: Mapping[int, TypeState], runs: ChangedRuns, type_count: int) -> RunIndex:
        """The index in which these types are in these states."""
        fields, held = self.fields + [_joined([])] * (2 * type_count - len(self.fields)), []
        for number, state in states.items():
            pieces, fields[2 * number : 2 * number + 2] = state.lanes(runs)
            held.append(pieces)
        head = np.zeros((len(fields) // BLOCK_FIELDS + 1) * BLOCK_FIELDS, np.int64)
        head[: len(fields) + 1] = (len(head) + offsets_of(np.fromiter(map(len, fields), np.int64))) // BLOCK_FIELDS
        table = _Table(np.concatenate([head, *fields]).data)
        table.pieces = held
        arrays: dict[str, Any] = {"blocks": np.frombuffer(table, np.int64), "rows": self.stored.rows}
        index = _ChangedIndex(Arrays(arrays | {"lane_starts": np.zeros(len(fields) + 1, np.int64)}), self, states)
        index.known_lanes = self.known_lanes.setdefault(type_count, index.known_lanes)
        return index


class _ChangedIndex(RunIndex):
    def __init__(self, arrays: Arrays, lanes: StoredLanes, states: Mapping[int, TypeState]) -> None:
        super().__init__(arrays)
        self._lanes, self._states = lanes, states

    def near_span(self, lanes: Ints) -> int:
        """New nodes come after all others, so that one of them would make the span the whole graph."""
        added = sum(self._states[lane >> 1].added for lane in lanes.tolist() if lane >> 1 in self._states)
        return self._lanes.stored.near_span(lanes[lanes < len(self._lanes.fields)]) + added


class _Table(bytearray):
    """The memory of an index's `blocks`, which keeps alive the pieces that they point into."""

    pieces: list[Pieces]


def _joined(fields: list[Longs]) -> Longs:
    return fields[0] if len(fields) == 1 else np.concatenate([np.empty(0, np.int64), *fields])
