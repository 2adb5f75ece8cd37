"""Decides whether the node that now has an id is still the snapshot's node.

A node's facts are its labels, named `:Label`, and its property values, named `.key`. It is the same node if it still
has all of the snapshot's facts, and those fit no other node of the snapshot. It may have gained more. A fact that a
write from this snapshot altered may have the written value instead, but then the other facts alone must single it out.
"""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, Words, spread
from ...grammar_engine.graph.compressed import CompressedGraph
from ...loaders.neo4j.columns import Split
from ...loaders.neo4j.connection import Overtaken
from ..base.changes import Change, LabelChange, PropertyChange
from .digests import digests, is_among, mix, occurs_once, property_digests
from .journal import Journal

# Each combination of keys costs a pass over its label's nodes. Nodes with a rarer one count as look-alikes.
_MOST_SHAPES = 64


class Evidence:
    """Checks any of the ascending `nodes` against the database. The methods take places in `nodes`."""

    def __init__(self, graph: CompressedGraph, nodes: Ints, journal: Journal) -> None:
        self._graph, self._nodes, self._journal = graph, nodes, journal
        self._singled_out = singled_out(graph, nodes, ignoring=())
        known = {f".{key}" for key in graph.node_properties} | {f":{label}" for label in graph.label_sets_with}
        altered = journal.names & known
        self._may_differ = singled_out(graph, nodes, ignoring=altered) if altered else self._singled_out

    def singles_out(self, places: AnyInts) -> Mask:
        """Which nodes can be recognised by their facts at all."""
        return self._singled_out[places]

    def differences(self, places: AnyInts, present: Mapping[str, Words]) -> Iterator[tuple[str, Mask]]:
        """The name of each fact that some nodes have lost, and which nodes, given their `present_facts`."""
        nodes, may_differ = self._nodes[places], self._may_differ[places]
        for name, expected in _facts(self._graph, nodes):
            differs = (expected != 0) & (expected != present[name])
            if len(rows := np.flatnonzero(differs)):
                marks = _marks(self._graph, nodes[rows], name, present[name][rows])
                differs[rows] = ~(may_differ[rows] & is_among(marks, self._journal.marks))
                yield name, differs


def alterations(graph: CompressedGraph, changes: Sequence[Change]) -> tuple[set[str], Words]:
    """For the journal: the names of the facts that `changes` may alter, and a mark for each altered value."""
    names, marks = set(), [np.zeros(0, np.uint64)]
    for change in changes:
        if isinstance(change, LabelChange) and change.remove and len(change.nodes):
            names.add(f":{change.label}")
            marks.append(_marks(graph, change.nodes, f":{change.label}", np.zeros(len(change.nodes), np.uint64)))
        elif isinstance(change, PropertyChange) and len(change.nodes):
            names.add(f".{change.key}")
            if change.key in graph.node_properties:
                values = property_digests(change.values, change.nodes)
                marks.append(_marks(graph, change.nodes, f".{change.key}", values))
    return names, np.concatenate(marks)


def nodes_with(graph: CompressedGraph, labels: Collection[str]) -> AnyInts:
    """The nodes that have all of `labels`, in ascending order."""
    holders = [set(graph.label_sets_with.get(label, ())) for label in labels]
    sets = np.array(sorted(set.intersection(*holders)) if holders else range(len(graph.label_sets)), np.int64)
    offsets = graph.grammar.label_offsets
    return spread(offsets[sets], offsets[sets + 1] - offsets[sets])


def singled_out(graph: CompressedGraph, nodes: Ints, ignoring: Collection[str]) -> Mask:
    """Which nodes have a property, and facts that no other node has all of, when some names of facts are left out."""
    found = np.zeros(len(nodes), bool)
    keys = [key for key in graph.node_properties if f".{key}" not in ignoring]
    sets = graph.label_sets_of(nodes)
    starts = np.flatnonzero(np.diff(sets, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(nodes)], strict=False):
        peers = nodes_with(graph, [label for label in graph.label_sets[sets[start]] if f":{label}" not in ignoring])
        found[start:stop] = _singled_out_among(graph, keys, peers, np.searchsorted(peers, nodes[start:stop]))
    return found


def _singled_out_among(graph: CompressedGraph, keys: list[str], peers: AnyInts, places: AnyInts) -> Mask:
    """Most nodes are settled by one value that no peer shares. The rest are compared on all the keys they have."""
    found, shapes = np.zeros(len(places), bool), np.zeros(len(places), np.uint64)
    columns = []
    for key in keys:
        values = graph.node_properties[key]
        if not any((part.positions(peers[places[~found]]) >= 0).any() for part in values.parts):
            continue
        column = property_digests(values, peers)
        held = column[places] != 0
        found |= held & occurs_once(column[places], column)
        if found.all():
            return found
        shapes = mix(shapes, held.astype(np.uint64))
        holders = np.flatnonzero(column)
        columns.append((held, holders, column[holders]))
    distinct, counts = np.unique(shapes[~found], return_counts=True)
    for shape in distinct[np.argsort(-counts)[:_MOST_SHAPES]]:
        members = np.flatnonzero((shapes == shape) & ~found)
        combined = np.zeros(len(peers), np.uint64)
        for held, holders, column in columns:
            if held[members[0]]:
                combined[holders] = mix(combined[holders], column)
        found[members] = (combined[places[members]] != 0) & occurs_once(combined[places[members]], combined)
    return found


def _facts(graph: CompressedGraph, nodes: Ints) -> Iterator[tuple[str, Words]]:
    """Each name of a fact, with its digest for each node in the snapshot."""
    sets = graph.label_sets_of(nodes)
    for label in {label for number in np.unique(sets) for label in graph.label_sets[number]}:
        yield f":{label}", np.isin(sets, graph.label_sets_with[label]).astype(np.uint64)
    for key, values in graph.node_properties.items():
        yield f".{key}", property_digests(values, nodes)


def present_facts(rows: list[list[list[object]]], split: Split, count: int) -> dict[str, Words]:
    """The digests of facts by name, from rows of labels, places and properties. The name "" says which nodes exist."""
    facts: dict[str, Words] = defaultdict(lambda: np.zeros(count, np.uint64))
    for labels, found, maps in rows:
        if len(found) != len(maps):
            raise Overtaken
        places = np.array(found, np.int64)
        for name in ["", *(f":{label}" for label in labels)]:
            facts[name][places] = 1
        for key, kind, owners, values in split(maps):
            if kind:
                facts[f".{key}"][places[owners]] = digests(kind, values)
    return facts


def _marks(graph: CompressedGraph, nodes: Ints, name: str, values: Words) -> Words:
    ids = digests("string", graph.ids.values.take(nodes))
    return mix(mix(np.uint64(zlib.crc32(name.encode())), ids), values)
