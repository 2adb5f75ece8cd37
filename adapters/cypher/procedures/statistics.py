"""Exact counts of a graph's labels, types and properties under the names that Cypher sees, worked out once."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np

from ....grammar_engine.base.arrays import AnyInts, Ints
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.context import running_query
from ....grammar_engine.graph.properties import Property
from ..catalog import Catalog

Labels = tuple[str, ...]
Kinds = dict[str, Counter[str]]
"""For each property key, how many values there are of each kind."""

_EDGES_AT_ONCE = 1 << 21
_KNOWN: WeakKeyDictionary[Catalog, "Statistics"] = WeakKeyDictionary()


class Degrees(NamedTuple):
    """Of the nodes with some label that have outgoing relationships of some type."""

    nodes: int = 0
    outgoing: int = 0
    incoming: int = 0


def statistics_of(catalog: Catalog) -> "Statistics":
    if catalog not in _KNOWN:
        _KNOWN[catalog] = Statistics(proxy(catalog))
    return _KNOWN[catalog]


def by_label(counts: dict[Labels, int]) -> dict[str, int]:
    """Counts for label sets as counts for single labels, in order of the labels."""
    found = Counter[str]()
    for labels, count in counts.items():
        found.update(dict.fromkeys(labels, count))
    return dict(sorted(found.items()))


class Statistics:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._graph = catalog, catalog.graph
        self._labels = [tuple(sorted(catalog.labels_of(number))) for number in range(len(catalog.graph.label_sets))]

    @cached_property
    def nodes(self) -> dict[Labels, int]:
        """How many nodes have each set of labels."""
        graph, nodes = self._graph, self._catalog.nodes
        everything = len(nodes) == graph.counts[0]
        sizes = graph.label_set_counts if everything else np.bincount(graph.label_sets_of(nodes.indices()))
        found = Counter[Labels]()
        for number in np.flatnonzero(sizes).tolist():
            found[self._labels[number]] += int(sizes[number])
        return dict(sorted(found.items()))

    @cached_property
    def links(self) -> dict[tuple[Labels, str, Labels], int]:
        """How many relationships of each type lead from each set of labels to each other."""
        graph, width, found = self._graph, len(self._labels), Counter[tuple[Labels, str, Labels]]()
        for number in range(len(graph.edge_types)):
            for sources, targets in self._ends(number):
                pairs = graph.label_sets_of(sources).astype(np.int64) * width + graph.label_sets_of(targets)
                for pair, count in zip(*(part.tolist() for part in np.unique(pairs, return_counts=True)), strict=True):
                    start, end = divmod(pair, width)
                    found[self._labels[start], self._catalog.type_name(number), self._labels[end]] += count
        return dict(sorted(found.items()))

    @cached_property
    def relationships(self) -> dict[str, int]:
        """How many relationships have each type."""
        found = Counter[str]()
        for (_, name, _), count in self.links.items():
            found[name] += count
        return dict(sorted(found.items()))

    @cached_property
    def label_links(self) -> dict[tuple[str | None, str, str | None], int]:
        """`links` for single labels, where None stands for any node."""
        found = Counter[tuple[str | None, str, str | None]]()
        for (starts, name, ends), count in self.links.items():
            found.update({(start, name, end): count for start in (None, *starts) for end in (None, *ends)})
        return dict(found)

    @cached_property
    def degrees(self) -> dict[tuple[str, str], Degrees]:
        """By label and type."""
        graph, found = self._graph, defaultdict[tuple[str, str], Degrees](Degrees)
        for number in range(len(graph.edge_types)):
            outgoing, incoming = np.zeros((2, graph.node_count), np.int32)
            for sources, targets in self._ends(number):
                np.add.at(outgoing, sources, np.int32(1))
                np.add.at(incoming, targets, np.int32(1))
            nodes = np.flatnonzero(outgoing)
            sets = graph.label_sets_of(nodes)
            totals = [np.bincount(sets, weights) for weights in (None, outgoing[nodes], incoming[nodes])]
            for label_set in np.flatnonzero(totals[0]).tolist():
                for label in self._labels[label_set]:
                    key = label, self._catalog.type_name(number)
                    both = zip(found[key], totals, strict=True)
                    found[key] = Degrees(*(known + int(total[label_set]) for known, total in both))
        return dict(found)

    @cached_property
    def node_properties(self) -> dict[Labels, Kinds]:
        """The properties of the nodes with each set of labels."""
        found: dict[Labels, Kinds] = {labels: defaultdict(Counter) for labels in self.nodes}
        catalog = self._catalog
        counts = _property_counts(catalog.node_keys(), catalog.node_property, catalog.nodes, self._graph.label_sets_of)
        for number, key, kind, count in counts:
            found[self._labels[number]][key][kind] += count
        return found

    @cached_property
    def relationship_properties(self) -> dict[str, Kinds]:
        """The properties of the relationships of each type."""
        found: dict[str, Kinds] = {name: defaultdict(Counter) for name in self.relationships}
        catalog, types_of = self._catalog, self._graph.runs.types_of
        counts = _property_counts(catalog.edge_keys(), catalog.edge_property, catalog.edges_with(None), types_of)
        for number, key, kind, count in counts:
            found[catalog.type_name(number)][key][kind] += count
        return found

    def _ends(self, edge_type: int) -> Iterator[tuple[Ints, Ints]]:
        edges = self._catalog.edges_with((edge_type,))
        numbers = Bitset(edges.words, edges.size).indices()  # a set that is kept would keep its list too
        for start in range(0, len(numbers), _EDGES_AT_ONCE):
            running_query().check()
            yield self._graph.runs.ends_of(numbers[start : start + _EDGES_AT_ONCE])


def _property_counts(
    keys: Collection[str], find: Callable[[str], Property | None], owners: Bitset, groups_of: Callable[[AnyInts], Ints]
) -> Iterator[tuple[int, str, str, int]]:
    """How many `owners` in each label set or type have a value of each kind under each key."""
    for key in sorted(keys):
        running_query().check()
        found = find(key)
        for part in found.parts if found is not None else ():
            counts = np.bincount(groups_of(part.owners[owners.contains(part.owners)]))
            for number in np.flatnonzero(counts).tolist():
                yield number, key, part.kind, int(counts[number])
