"""Keeps a write from undoing somebody else's: a value computed from a node's own property needs that property intact.

Intact means that it has the value of the snapshot, or the last value that this snapshot is known to have committed
in its place. The value that is about to be written proves nothing: two clients that each add 1 arrive at the same.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, Words
from ...grammar_engine.graph.properties import Property
from ..base.changes import Change, Deletion, LabelChange, PropertyChange
from .digests import is_among, property_digests
from .target import Target

_NO_VALUES = Property(())


class OwnValues:
    """For the ascending `nodes` of some changes. The methods take places in `nodes`."""

    def __init__(self, target: Target, nodes: Ints, changes: Sequence[Change]) -> None:
        self._target, self._nodes = target, nodes
        self._written = [change for change in changes if isinstance(change, PropertyChange)]
        self._expected: dict[str, Words] = {}
        readers: dict[str | None, Mask] = defaultdict(lambda: np.zeros(len(nodes), bool))
        for change in changes:
            # In another database, `SET n.x = n.x` can only mean to copy the snapshot's value there.
            is_transfer = isinstance(change, PropertyChange) and change.is_copy and not target.is_source
            if not isinstance(change, LabelChange | Deletion) and not is_transfer:
                for key, owners in change.reads.items():
                    readers[key][np.searchsorted(nodes, owners)] = True
        self.reads_all = readers.pop(None, np.zeros(len(nodes), bool))
        self._readers = {key: mask for key, mask in readers.items() if key is not None}
        self.keys = sorted(self._readers)
        self.reads_any: Mask = np.logical_or.reduce([self.reads_all, *self._readers.values()])
        for key in self.keys:  # now, rather than while locks are held
            self._expected_of(key)

    def outdated(self, places: AnyInts, present: Mapping[str, Words]) -> dict[str, Mask]:
        """For each property, the nodes that read it and no longer have it intact. `present` holds their facts."""
        target, keys, found = self._target, set(self.keys), {}
        if self.reads_all[places].any():
            keys |= {*target.graph.node_properties, *(change.key for change in self._written)}
            keys |= {name[1:] for name in present if name.startswith(".") and target.has_evidence}
        for key in sorted(keys):
            now = present[f".{key}"]
            differs = self._reads(key, places) & (now != self._expected_of(key)[places])
            if not target.is_source:  # there, a property that is missing may never have existed
                differs &= now != 0
            if differs.any():
                found[key] = differs
        return found

    def hold_new_values(self, places: AnyInts, present: Mapping[str, Words], outdated: Mapping[str, Mask]) -> Mask:
        """The nodes whose outdated properties all have just the values that the changes would give them."""
        nodes, same = self._nodes[places], np.ones(len(places), bool)
        for key, differs in outdated.items():
            written, values = self._new_values(key, nodes)
            same &= ~differs | (written & (values == present[f".{key}"]))
        return same

    def committed(self, places: AnyInts, undisturbed: bool) -> None:
        """Take note that the changes to these nodes have been committed."""
        for key in dict.fromkeys(change.key for change in self._written):
            nodes, expected = self._nodes[places], self._expected_of(key)
            written, values = self._new_values(key, nodes)
            # A value that was overwritten unseen may have been somebody else's, so the new one is no basis either.
            values = np.where(undisturbed | self._reads(key, places), values, self._in_snapshot(key, nodes))
            altered = written & (values != expected[places])
            expected[places[altered]] = values[altered]
            if self._target.journal and altered.any():
                self._target.journal.log_values(_slots(key, nodes[altered]), values[altered])

    def _reads(self, key: str, places: AnyInts) -> Mask:
        found: Mask = self.reads_all[places]
        return found | self._readers[key][places] if key in self._readers else found

    def _new_values(self, key: str, nodes: Ints) -> tuple[Mask, Words]:
        """Which nodes have `key` set or removed, and the digest of the value that each ends with."""
        written, values = np.zeros(len(nodes), bool), np.zeros(len(nodes), np.uint64)
        for change in self._written:
            if change.key == key:
                chosen = is_among(nodes, change.nodes)
                written |= chosen
                values[chosen] = property_digests(change.values, nodes[chosen])
        return written, values

    def _expected_of(self, key: str) -> Words:
        if key not in self._expected:
            values, journal = self._in_snapshot(key, self._nodes), self._target.journal
            self._expected.setdefault(key, journal.last_values(_slots(key, self._nodes), values) if journal else values)
        return self._expected[key]

    def _in_snapshot(self, key: str, nodes: Ints) -> Words:
        return property_digests(self._target.graph.node_properties.get(key, _NO_VALUES), nodes)


def _slots(key: str, nodes: Ints) -> Words:
    """A number for this property of each node."""
    slots: Words = np.uint64(zlib.crc32(key.encode()) << 32) | nodes.astype(np.uint64)
    return slots
