"""Finds a snapshot's nodes in the database: first where each should be, and then, under its lock, whether it is."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ...grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask, Words
from ...loaders.neo4j.columns import PropertyReader, Split
from ...loaders.neo4j.ids import integer_ids
from ..base.changes import Change
from .digests import is_among
from .keys import KeyLookup
from .locks import Locks
from .node_identity import Evidence, present_facts
from .own_values import OwnValues
from .parameters import value_sizes
from .target import Batch, Target

_LOOKED_UP_AT_ONCE = 20_000  # a key without an index costs a scan each time
_NOT_FOUND, _NOT_ASKED = -1, -2


class Skip(IntEnum):
    """Why a node is not written."""

    NO = 0
    GONE = 1
    NOT_BY_KEY = 2
    LOOK_ALIKE = 3
    NO_EVIDENCE = 4
    CHANGED = 5
    OUTDATED = 6
    HOLDS_NEW_VALUE = 7
    LOCKED = 8


@dataclass(eq=False)
class Search:
    """The state of the search for some nodes, in the order of their ids."""

    places: AnyInts  # in the finder's nodes
    nodes: Ints
    ids: Longs  # -1 where there is no telling
    skips: NDArray[np.uint8]
    undisturbed: bool
    keyed: list[tuple[KeyLookup, Mask]]
    by_evidence: Mask
    changed: dict[str, Ints] = field(default_factory=dict)  # by the name of a fact, the nodes skipped for it
    outdated: set[str] = field(default_factory=set)  # the properties that values were computed from in vain

    @property
    def found(self) -> Mask:
        found: Mask = self.skips == Skip.NO
        return found

    def skip(self, rows: AnyInts, reason: Skip) -> None:
        """The first reason counts."""
        self.skips[rows[self.found[rows]]] = reason


class Finder:
    """Finds any of the ascending `nodes`, which `changes` are about. Several threads may share it."""

    def __init__(self, target: Target, nodes: Ints, changes: Sequence[Change]) -> None:
        self._target, self._nodes, self._lock = target, nodes, threading.Lock()
        self.own_values = OwnValues(target, nodes, changes)
        self._all_properties = PropertyReader(target.connection.dialect, "n")
        self._read_properties = PropertyReader(target.connection.dialect, "n", self.own_values.keys)
        self._served: dict[bool, list[tuple[KeyLookup, Mask]]] = {}
        self._looked_up: dict[KeyLookup, Longs] = {}
        self._evidence: Evidence | None = None

    def queries(self) -> list[str]:
        """The look-ups by key that will run before the statements."""
        return [lookup.text for lookup, _ in self._keyed(self._target.is_undisturbed)]

    def sizes(self) -> Longs:
        """About how many bytes are read to check each node."""
        target, own = self._target, self.own_values
        whole = np.full(len(self._nodes), target.has_evidence and not target.is_undisturbed)
        for _, served in self._keyed(target.is_undisturbed):
            whole &= ~served
        whole |= own.reads_all
        properties = target.graph.node_properties
        sizes = value_sizes([properties[key] for key in own.keys if key in properties], self._nodes)
        if whole.any():
            sizes[whole] = value_sizes(list(properties.values()), self._nodes[whole])
        return sizes

    def locate(self, nodes: Ints) -> Search:
        """Where each of the distinct `nodes` should be. This may be slow, so it comes before the transaction."""
        target, places = self._target, np.searchsorted(self._nodes, nodes)
        undisturbed = target.is_undisturbed
        ids, skips = np.full(len(nodes), _NOT_FOUND), np.full(len(nodes), Skip.NOT_BY_KEY, np.uint8)
        by_id, keyed = np.full(len(nodes), target.is_source), []
        for lookup, served in self._keyed(undisturbed):
            if (chosen := served[places]).any():
                ids[chosen] = self._look_up(lookup, served, places[chosen])
                keyed.append((lookup, chosen))
                by_id &= ~chosen
        skips[ids >= 0] = Skip.NO
        if by_id.any():
            ids[by_id] = integer_ids(target.graph.ids.values.take(nodes[by_id]))
        if not undisturbed and by_id.any():
            skips[by_id] = Skip.LOOK_ALIKE if target.has_evidence else Skip.NO_EVIDENCE
            by_id &= target.has_evidence and self._checker().singles_out(places)
        skips[by_id] = Skip.NO
        order = np.argsort(ids)
        keyed = [(lookup, chosen[order]) for lookup, chosen in keyed]
        by_evidence = by_id[order] & (not undisturbed)
        return Search(places[order], nodes[order], ids[order], skips[order], undisturbed, keyed, by_evidence)

    def confirm(self, batch: Batch, search: Search, locks_in_order: bool) -> None:
        """Lock the located nodes, and skip those that are not, or no longer, what the changes were worked out on.

        `locks_in_order` says that a single statement follows, which takes the same locks in the same order.
        """
        located = search.found
        locks = Locks(batch, search.ids[located])
        for lookup, served in search.keyed:
            if len(rows := np.flatnonzero(served & located)):
                has_key = lookup.holds(locks.reader(served[located]), search.nodes[rows])
                search.skip(rows[~has_key], Skip.NOT_BY_KEY)
        chosen = search.found & (search.by_evidence | self.own_values.reads_any[search.places])
        if len(rows := np.flatnonzero(chosen)):
            is_whole = search.by_evidence[rows].any() or self.own_values.reads_all[search.places[rows]].any()
            read = locks.reader(chosen[located])

            def fetch(properties: str, split: Split) -> dict[str, Words]:
                return present_facts(read(f"RETURN labels(n), collect(i), collect({properties})"), split, len(rows))

            self._compare(search, rows, (self._all_properties if is_whole else self._read_properties).read(fetch))
        if not locks_in_order:
            locks.take()

    def _compare(self, search: Search, rows: AnyInts, present: dict[str, Words]) -> None:
        places = search.places[rows]
        search.skip(rows[present[""] == 0], Skip.GONE)
        if outdated := self.own_values.outdated(places, present):
            search.outdated.update(key for key, differs in outdated.items() if search.found[rows[differs]].any())
            is_outdated = np.logical_or.reduce(list(outdated.values()))
            holds = self.own_values.hold_new_values(places, present, outdated)
            search.skip(rows[is_outdated & holds], Skip.HOLDS_NEW_VALUE)
            search.skip(rows[is_outdated], Skip.OUTDATED)
        if (checked := search.by_evidence[rows] & search.found[rows]).any():
            for name, differs in self._checker().differences(places, present):
                if (differs := differs & checked).any():
                    search.changed[name] = search.nodes[rows[differs]]
                    search.skip(rows[differs], Skip.CHANGED)

    def _keyed(self, undisturbed: bool) -> list[tuple[KeyLookup, Mask]]:
        """Each key that is the first to apply to some of the nodes, and to which."""

        def assign() -> Iterator[tuple[KeyLookup, Mask]]:
            left = np.ones(len(self._nodes), bool)
            sets = set(np.unique(self._target.graph.label_sets_of(self._nodes)).tolist())
            for lookup in self._target.lookups(undisturbed):
                if lookup.serves_any_of(sets) and (served := left & is_among(self._nodes, lookup.nodes)).any():
                    left &= ~served
                    yield lookup, served

        with self._lock:
            if undisturbed not in self._served:
                self._served[undisturbed] = list(assign())
            return self._served[undisturbed]

    def _look_up(self, lookup: KeyLookup, served: Mask, places: AnyInts) -> Longs:
        """The ids that a key finds. Without an index, the nodes of later batches are looked up in the same scan."""
        connection = self._target.connection
        if lookup.constrained:
            return lookup.find(connection, self._nodes[places])
        with self._lock:
            if lookup not in self._looked_up:
                self._looked_up[lookup] = np.full(len(self._nodes), _NOT_ASKED)
            ids = self._looked_up[lookup]
            if len(missing := places[ids[places] == _NOT_ASKED]):
                wanted = np.union1d(missing, np.flatnonzero(served & (ids == _NOT_ASKED))[:_LOOKED_UP_AT_ONCE])
                ids[wanted] = lookup.find(connection, self._nodes[wanted])
            return ids[places]

    def _checker(self) -> Evidence:
        with self._lock:
            if self._evidence is None:
                assert self._target.journal
                self._evidence = Evidence(self._target.graph, self._nodes, self._target.journal)
            return self._evidence
