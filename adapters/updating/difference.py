"""Compares two stores: which nodes, edges, labels and values were added, removed and changed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import InitVar, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints
from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.base.relational import group_rows, order_by_group
from ...grammar_engine.changes.apply import find_nodes
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ...grammar_engine.store.stored_runs import expanded
from ..base.plain_arrow import plain_column
from ..base.report import Report, Section, shortened
from ..base.request import Found, Request
from ..base.value_codes import value_codes
from ..output.spelling import text_of
from ..store_version import StoreVersion

Counts = dict[str, int]
"""How many were `added`, `removed` and `changed`."""

_WORDS = ("added", "removed", "changed")
_TEXT = pa.large_string()
_COLUMNS = ("change", "what", "id", "labels", "source", "type", "target", "key", "old", "new")


class _Pairing(NamedTuple):
    """The nodes, or the edges, of an old and a new graph."""

    added: AnyInts
    removed: AnyInts
    old: AnyInts  # those that are in both, by their numbers in each
    new: AnyInts
    keys: dict[str, tuple[AnyInts, ...]]  # positions among those that gain, lose and alter each key
    is_changed: Mask


@dataclass(frozen=True, kw_only=True, repr=False)
class Difference(Report):
    """What is different in a newer store. It is true if anything is; names with no difference are left out."""

    nodes: Counts  # a node is changed if its labels or properties are
    edges: Counts
    labels: dict[str, Counts]  # a node that gains or loses a label is added to it or removed from it
    types: dict[str, Counts]
    node_properties: dict[str, Counts]  # of the nodes that are in both stores
    edge_properties: dict[str, Counts]
    compared: InitVar["_Compared"]

    def __post_init__(self, compared: "_Compared") -> None:
        vars(self)["_rows"] = compared.rows

    def table(self) -> pa.Table:
        """A row for each node and edge that came or went, and for each label set and value that changed, as text."""
        return pa.concat_tables(vars(self)["_rows"]())

    def __bool__(self) -> bool:
        return any(self.nodes.values()) or any(self.edges.values())

    def _sections(self) -> list[Section]:
        def section(title: str, noun: str, counts: Mapping[str, Counts]) -> Section:
            return shortened(title, (noun, *_WORDS), [(name, *one.values()) for name, one in counts.items()])

        return [
            section("", "", {"nodes": self.nodes, "edges": self.edges}),
            section("Labels", "label", self.labels),
            section("Edge types", "type", self.types),
            section("Node properties", "key", self.node_properties),
            section("Edge properties", "key", self.edge_properties),
        ]


def difference(old: CompressedGraph, new: CompressedGraph) -> Difference:
    """Nodes are paired by their ids, and edges by their type and ends."""
    _require_same_model(old, new)
    compared = _Compared(expanded(old), expanded(new))
    nodes, edges = compared.nodes, compared.edges
    return Difference(
        nodes=_counts(len(nodes.added), len(nodes.removed), nodes.is_changed.sum()),
        edges=_counts(len(edges.added), len(edges.removed), edges.is_changed.sum()),
        labels=compared.by_label(),
        types=compared.by_type(),
        node_properties={key: _counts(*map(len, rows)) for key, rows in nodes.keys.items()},
        edge_properties={key: _counts(*map(len, rows)) for key, rows in edges.keys.items()},
        compared=compared,
    )


def newly_found(earlier: StoreVersion, graph: CompressedGraph, found: Found, request: Request) -> Found:
    """What `request` has found in `graph`, without the nodes that stand at the same variable in an earlier store."""
    _require_same_model(earlier.graph, graph)
    # Only exact sets may be taken away, and that a label is new is nothing to warn of.
    request.context.on_warning = lambda message: None
    before = request.context.call(earlier.language(request.text).match, request._replace(semantics="exact")).sets
    sets = {}
    for variable, nodes in found.sets.items():
        old, new = earlier.graph.ids.take(before[variable].indices()), graph.ids.take(nodes.indices())
        sets[variable] = Bitset.of(nodes.indices()[find_nodes(_folded(old), _folded(new)) < 0], graph.node_count)
    return replace(found, sets=sets)


def _folded(ids: Ids) -> Ids:
    """Each RDF store spells a language tag as it first met it."""
    return replace(ids, spaces=tuple(space.lower() if space.startswith("@") else space for space in ids.spaces))


def _require_same_model(old: CompressedGraph, new: CompressedGraph) -> None:
    if old.metadata.get("model") != new.metadata.get("model"):
        raise UsageError("one of the stores holds RDF and the other a property graph, so they cannot be compared")


class _Compared:
    def __init__(self, old: Graph, new: Graph) -> None:
        self.old, self.new = old, new
        holders = find_nodes(_folded(old.ids), _folded(new.ids))
        stay = np.flatnonzero(holders >= 0)
        self.nodes = _pairing(
            old.node_properties, new.node_properties, holders[stay], stay, old.node_count, len(holders)
        )
        sets = _joint_numbers(old.label_sets, new.label_sets)
        self._is_relabelled = old.node_label_set[holders[stay]] != sets[new.node_label_set[stay]]
        self.nodes.is_changed[self._is_relabelled] = True
        paired = self._paired_edges(np.where(holders >= 0, holders, old.node_count + np.arange(len(holders))))
        self.edges = _pairing(old.edge_properties, new.edge_properties, *paired, old.edge_count, new.edge_count)

    def by_label(self) -> dict[str, Counts]:
        old, new, nodes = self.old, self.new, self.nodes
        changed = np.flatnonzero(nodes.is_changed)
        before = np.concatenate([old.node_label_set[nodes.removed], old.node_label_set[nodes.old[changed]]])
        before = np.append(before, np.full(len(nodes.added), -1))
        after = np.concatenate([new.node_label_set[nodes.new[changed]], new.node_label_set[nodes.added]])
        after = np.append(np.full(len(nodes.removed), -1), after)
        groups, first = group_rows([before, after])
        counts: dict[str, Counts] = defaultdict(lambda: _counts(0, 0, 0))
        for row, size in zip(first.tolist(), np.bincount(groups).tolist(), strict=True):
            had = set(old.label_sets[before[row]] if before[row] >= 0 else ())
            has = set(new.label_sets[after[row]] if after[row] >= 0 else ())
            for word, labels in zip(_WORDS, (has - had, had - has, had & has), strict=True):
                for label in labels:
                    counts[label][word] += size
        return dict(sorted(counts.items()))

    def by_type(self) -> dict[str, Counts]:
        edges = self.edges
        counts: dict[str, Counts] = defaultdict(lambda: _counts(0, 0, 0))
        chosen = (self.new, edges.added), (self.old, edges.removed), (self.new, edges.new[edges.is_changed])
        for word, (graph, numbers) in zip(_WORDS, chosen, strict=True):
            for name, size in zip(graph.edge_types, np.bincount(graph.edge_type[numbers]).tolist(), strict=False):
                if size:
                    counts[name][word] = size
        return dict(sorted(counts.items()))

    def rows(self) -> Iterator[pa.Table]:
        old, new = self.old, self.new
        for what, pairing, named in ("node", self.nodes, _node_columns), ("edge", self.edges, _edge_columns):
            yield _table("added", what, named(new, pairing.added))
            yield _table("removed", what, named(old, pairing.removed))
            if what == "node":
                before, after = pairing.old[self._is_relabelled], pairing.new[self._is_relabelled]
                labels = {"old": _node_columns(old, before)["labels"], "new": _node_columns(new, after)["labels"]}
                yield _table("changed", "labels", named(new, after) | labels)
            for key, positions in pairing.keys.items():
                columns = [
                    (one.node_properties if what == "node" else one.edge_properties).get(key) for one in (old, new)
                ]
                for word, rows in zip(_WORDS, positions, strict=True):
                    values = {
                        "old": _texts(columns[0], pairing.old[rows]),
                        "new": _texts(columns[1], pairing.new[rows]),
                    }
                    yield _table(word, f"{what} property", named(new, pairing.new[rows]) | values, key)

    def _paired_edges(self, nodes: AnyInts) -> tuple[AnyInts, AnyInts]:
        """Of parallel edges, equal ones are paired first. In RDF a quad in another graph is another quad."""
        old, new = self.old, self.new
        types = _joint_numbers(old.edge_types, new.edge_types)[new.edge_type]
        pairs = (old.source, nodes[new.source]), (old.edge_type, types), (old.target, nodes[new.target])
        ends = same = group_rows([as_ints(np.concatenate(pair)) for pair in pairs])[0]
        every = np.arange(old.edge_count), np.arange(new.edge_count)
        for key in sorted({*old.edge_properties, *new.edge_properties}):
            columns = [(one.edge_properties.get(key), edges) for one, edges in zip((old, new), every, strict=True)]
            same = group_rows([same, np.concatenate(value_codes(columns))])[0]
        before, after = _paired(same[: old.edge_count], same[old.edge_count :])
        if old.metadata.get("model") == "rdf":
            return before, after
        left = np.delete(every[0], before), np.delete(every[1], after)
        more = _paired(ends[left[0]], ends[old.edge_count + left[1]])
        return np.append(before, left[0][more[0]]), np.append(after, left[1][more[1]])


def _paired(old: Ints, new: Ints) -> tuple[AnyInts, AnyInts]:
    """Positions in both arrays that hold the same group: its first in each, its second in each, and so on."""
    count = int(max(old.max(initial=-1), new.max(initial=-1))) + 1
    (old_order, old_starts), (new_order, new_starts) = (order_by_group(as_ints(one), count) for one in (old, new))
    sizes = np.minimum(np.diff(old_starts), np.diff(new_starts))
    is_old, is_new = (
        np.arange(starts[-1]) < (starts[:-1] + sizes).repeat(np.diff(starts)) for starts in (old_starts, new_starts)
    )
    return old_order[is_old], new_order[is_new]


def _pairing(
    had: Mapping[str, Property], has: Mapping[str, Property], old: AnyInts, new: AnyInts, old_count: int, new_count: int
) -> _Pairing:
    keys: dict[str, tuple[AnyInts, ...]] = {}
    is_changed = np.zeros(len(old), np.bool_)
    for key in sorted({*had, *has}):
        before, after = value_codes([(had.get(key), old), (has.get(key), new)])
        if (differs := before != after).any():
            is_changed |= differs
            masks = before < 0, after < 0, (before >= 0) & (after >= 0)
            keys[key] = tuple(np.flatnonzero(differs & mask) for mask in masks)
    return _Pairing(
        np.delete(np.arange(new_count), new), np.delete(np.arange(old_count), old), old, new, keys, is_changed
    )


def _joint_numbers(old: tuple[Any, ...], new: tuple[Any, ...]) -> Ints:
    """The number of each of `new` among `old`, or else one of its own."""
    numbers = {name: number for number, name in enumerate(old)}
    return as_ints([numbers.setdefault(name, len(numbers)) for name in new])


def _counts(*numbers: Any) -> Counts:
    return dict(zip(_WORDS, map(int, numbers), strict=True))


def _node_columns(graph: Graph, nodes: AnyInts) -> dict[str, pa.Array]:
    labels = pa.array([":".join(labels) for labels in graph.label_sets], _TEXT)
    return {"id": graph.ids.values.take(nodes).cast(_TEXT), "labels": labels.take(graph.node_label_set[nodes])}


def _edge_columns(graph: Graph, edges: AnyInts) -> dict[str, pa.Array]:
    source, target = (graph.ids.values.take(end[edges]).cast(_TEXT) for end in (graph.source, graph.target))
    return {"source": source, "type": pa.array(graph.edge_types, _TEXT).take(graph.edge_type[edges]), "target": target}


def _texts(column: Property | None, owners: AnyInts) -> pa.Array:
    return text_of(plain_column(column, owners)) if column else pa.nulls(len(owners), _TEXT)


def _table(change: str, what: str, columns: Mapping[str, pa.Array], key: str | None = None) -> pa.Table:
    count, constants = len(next(iter(columns.values()))), {"change": change, "what": what, "key": key}
    filled = {name: pa.repeat(pa.scalar(constants.get(name), _TEXT), count) for name in _COLUMNS}
    return pa.table(filled | dict(columns))
