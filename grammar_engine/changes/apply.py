"""Applies a batch of changes to a plain graph, in a few passes over its arrays."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.arrays import AnyInts, Ints, Longs, Mask, as_ints
from ..base.buffers import TEXT, arrow_of, call, numpy_of, take
from ..graph.id_table import IdBytes, IdTable
from ..graph.plain import Graph, Ids
from ..graph.properties import Part, Property
from .batch import CREATE, DELETE, MERGE, UPDATE, Changes

Name = TypeVar("Name")
_AT_ONCE = 1 << 20
_NONE = np.empty(0, np.int32)


class Counts(NamedTuple):
    """What a batch did to the nodes, or to the edges."""

    added: int
    changed: int  # got other labels or properties than they had
    removed: int
    missing: int  # were to be changed or deleted and are not there, or were to be added and lack an end


class Applied(NamedTuple):
    graph: Graph
    nodes: Counts
    edges: Counts


class _Outcome(NamedTuple):
    """What becomes of the nodes or the edges. The new ones, which are rows of the batch, go after the old."""

    old_count: int
    kept: Mask | None  # None for all
    updated: AnyInts  # old numbers
    updating: AnyInts  # for each of those, its row of the batch
    new: AnyInts
    missing: int

    @property
    def kept_count(self) -> int:
        return self.old_count if self.kept is None else int(np.count_nonzero(self.kept))

    def numbers(self) -> Ints | None:
        """Each old one's new number, or -1. None if they keep their numbers."""
        if self.kept is None:
            return None
        numbers = np.cumsum(self.kept, dtype=np.int32)
        numbers *= self.kept
        numbers -= 1
        return numbers

    def column(self, old: NDArray[Any], new: NDArray[Any], mapped: Ints | None = None) -> NDArray[Any]:
        """The kept rows of `old`, looked up in `mapped`, and then `new`. It needs little memory but the result's."""
        joined, end = np.empty(self.kept_count + len(new), old.dtype), 0
        for chunk in _chunks(self.old_count):
            piece = old[chunk] if self.kept is None else old[chunk][self.kept[chunk]]
            joined[end : end + len(piece)] = piece if mapped is None else mapped[piece]
            end += len(piece)
        joined[end:] = new
        return joined

    def counts(self, changed: Mask) -> Counts:
        return Counts(len(self.new), int(changed.sum()), self.old_count - self.kept_count, self.missing)


def apply_changes(graph: Graph, changes: Changes, holders: Ints | None = None) -> Applied:
    """`graph` after `changes`. What is left keeps its order, and what is added comes after it.

    A caller that knows the number in `graph` of each node of the batch, or -1, may give those as `holders`.
    """
    named = changes.graph
    old_ids, new_ids = _alike(graph.ids, named.ids)
    holders = find_nodes(old_ids, new_ids) if holders is None else holders
    nodes = _node_outcome(graph.node_count, changes, holders)
    staying = np.full(named.node_count + 1, -1, np.int32)  # by row, the old number; the last stands for no row
    staying[nodes.updating] = nodes.updated
    numbers, placed = nodes.numbers(), staying.copy()
    if numbers is not None:
        placed[nodes.updating] = numbers[nodes.updated]
    placed[nodes.new] = nodes.kept_count + np.arange(len(nodes.new))

    edge_types, type_numbers = _united(graph.edge_types, named.edge_types)
    types = np.append(type_numbers, np.int32(-1))[named.edge_type]
    edges = _edge_outcome(graph, changes, nodes.kept, types, staying, placed)
    edge_ids, old = _edge_ids(graph, named, edges), [graph.target, graph.source, graph.edge_type]
    graph = replace(graph, edge_type=_NONE, source=_NONE, target=_NONE)  # each is freed, unless the caller holds it
    edge_type = edges.column(old.pop(), types[edges.new])
    source = edges.column(old.pop(), placed[named.source[edges.new]], numbers)
    target = edges.column(old.pop(), placed[named.target[edges.new]], numbers)
    label_sets, node_label_set, changed_nodes = _labels(graph, changes, nodes)
    changed_edges = np.zeros(len(edges.updated), np.bool_)
    values = old_ids.values if nodes.kept is None else call("filter", old_ids.values, arrow_of(nodes.kept))
    ids = pa.concat_arrays([values, take(new_ids.values, nodes.new)]) if len(nodes.new) else values
    result = Graph(
        label_sets=label_sets,
        node_label_set=node_label_set,
        ids=Ids(ids, new_ids.spaces, nodes.column(old_ids.space, new_ids.space[nodes.new])),
        edge_types=edge_types,
        node_properties=_properties(
            graph.node_properties, named.node_properties, changes.removed_node_keys, nodes, changed_nodes
        ),
        edge_properties=_properties(
            graph.edge_properties, named.edge_properties, changes.removed_edge_keys, edges, changed_edges
        ),
        edge_type=edge_type,
        source=source,
        target=target,
        metadata={**graph.metadata, **named.metadata},
        edge_ids=edge_ids,
    )
    return Applied(result, nodes.counts(changed_nodes), edges.counts(changed_edges))


def find_nodes(among: Ids, wanted: Ids) -> Ints:
    """The position in `among` of each of `wanted`, which are distinct, or -1. The ids 7 and "7" are one."""
    among, wanted = _alike(among, wanted)
    rows = IdTable(IdBytes.of(wanted.values, wanted.space)).find(IdBytes.of(among.values, among.space))
    found, holders = np.flatnonzero(rows >= 0), np.full(len(wanted.space), -1, np.int32)
    holders[rows[found]] = found
    return holders


def _alike(old: Ids, new: Ids) -> tuple[Ids, Ids]:
    """Both with one type of value, the old one if possible, and with the spaces that either uses."""
    spaces, numbers = _united(old.spaces, new.spaces if len(new.space) else ())
    before, after = old.values, new.values
    if not len(before) and len(after):
        before = before.cast(after.type)
    elif before.type == TEXT:
        after = after.cast(TEXT)
    elif after.type == TEXT:
        with suppress(pa.ArrowInvalid):
            after = as_numbers if (as_numbers := after.cast(pa.int64())).cast(TEXT).equals(after) else after
        before = before.cast(after.type)
    return Ids(before, spaces, old.space), Ids(after, spaces, numbers[new.space])


def _united(old: Sequence[Name], new: Iterable[Name]) -> tuple[tuple[Name, ...], Ints]:
    """The old names and then the others, and the number of each of `new` among them."""
    numbers = {name: number for number, name in enumerate(old)}
    found = as_ints([numbers.setdefault(name, len(numbers)) for name in new])
    return tuple(numbers), found


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _AT_ONCE) for start in range(0, count, _AT_ONCE))


def _node_outcome(count: int, changes: Changes, holders: Ints) -> _Outcome:
    actions, is_held = changes.node_actions, holders >= 0
    dead, kept = holders[is_held & (actions >= CREATE)], None
    if len(dead):
        kept = np.ones(count, np.bool_)
        kept[dead] = False
    updating = np.flatnonzero(is_held & (actions <= MERGE))
    new = np.flatnonzero((actions == CREATE) | ((actions == MERGE) & ~is_held))
    missing = int((~is_held & ((actions == UPDATE) | (actions == DELETE))).sum())
    return _Outcome(count, kept, holders[updating], updating, new, missing)


def _edge_outcome(
    graph: Graph, changes: Changes, kept_nodes: Mask | None, types: Ints, staying: Ints, placed: Ints
) -> _Outcome:
    named, actions = changes.graph, changes.edge_actions
    by_ends, kept = named.edge_ids is None, np.ones(graph.edge_count, np.bool_)
    is_held, is_first = np.zeros((2, len(actions)), np.bool_)

    def holders(chosen: Mask) -> tuple[AnyInts, AnyInts]:
        """The edges that the chosen rows name and that are still kept, and for each the first row to name it."""
        rows = np.flatnonzero(chosen)
        if not len(rows):
            return _NONE, _NONE
        if named.edge_ids is None:
            # An end that is new has no old number, and gets one that no old edge has.
            ends = np.where(staying >= 0, staying, graph.node_count + np.arange(len(staying)))
            keys = IdBytes.of(_pairs(ends[named.source[rows]], ends[named.target[rows]]), types[rows])
        else:
            keys = IdBytes.of(named.edge_ids[rows])
        table = IdTable(keys)
        edges, found = _named_edges(graph, table, kept, staying[named.source[rows]] if by_ends else None)
        first = rows[table.find(keys)]
        is_held[rows[found]] = is_first[first] = True
        is_held[rows] = is_held[first]
        return edges, rows[found]

    kept[holders((actions == DELETE) | ((actions == CREATE) & (not by_ends)))[0]] = False
    if kept_nodes is not None:
        for chunk in _chunks(graph.edge_count):
            kept[chunk] &= kept_nodes[graph.source[chunk]] & kept_nodes[graph.target[chunk]]
    updated, updating = holders(actions <= MERGE)
    is_new = (actions == CREATE) | ((actions == MERGE) & is_first & ~is_held)
    has_ends = (placed[named.source] >= 0) & (placed[named.target] >= 0)
    missing = int(((is_new & ~has_ends) | (~is_held & ((actions == UPDATE) | (actions == DELETE)))).sum())
    new = np.flatnonzero(is_new & has_ends)
    return _Outcome(graph.edge_count, None if kept.all() else kept, updated, updating, new, missing)


def _pairs(sources: AnyInts, targets: AnyInts) -> Longs:
    return sources.astype(np.int64) << 32 | targets


def _named_edges(graph: Graph, table: IdTable, kept: Mask, sources: Ints | None) -> tuple[Longs, Ints]:
    """The kept edges that are in `table`, and their positions there. With `sources`, it holds ends and types."""
    is_source = np.zeros(graph.node_count + 1, np.bool_)
    is_source[_NONE if sources is None else sources] = True
    edges, positions = [np.empty(0, np.int64)], [_NONE]
    for chunk in _chunks(graph.edge_count):
        if sources is None:
            asked = chunk.start + np.flatnonzero(kept[chunk])
            keys = IdBytes.of(asked if graph.edge_ids is None else graph.edge_ids[asked])
        else:
            asked = chunk.start + np.flatnonzero(kept[chunk] & is_source[graph.source[chunk]])
            keys = IdBytes.of(_pairs(graph.source[asked], graph.target[asked]), graph.edge_type[asked])
        found = table.find(keys)
        edges.append(asked[found >= 0])
        positions.append(found[found >= 0])
    return np.concatenate(edges), np.concatenate(positions)


def _edge_ids(graph: Graph, named: Graph, edges: _Outcome) -> Longs | None:
    """Edges that come without ids to a graph that has them get unused ones. A graph without edges may gain ids."""
    if graph.edge_ids is None:
        return None if graph.edge_count or named.edge_ids is None else named.edge_ids[edges.new]
    if named.edge_ids is None:
        return edges.column(graph.edge_ids, graph.edge_ids.max(initial=-1) + 1 + np.arange(len(edges.new)))
    return edges.column(graph.edge_ids, named.edge_ids[edges.new])


def _labels(graph: Graph, changes: Changes, nodes: _Outcome) -> tuple[tuple[tuple[str, ...], ...], Ints, Mask]:
    """The label sets, each node's, and which of the updated nodes have another than before."""
    named, before = changes.graph, graph.node_label_set[nodes.updated]
    pairs, places = np.unique(_pairs(before, named.node_label_set[nodes.updating]), return_inverse=True)
    joined = ({*graph.label_sets[pair >> 32], *named.label_sets[pair & 0xFFFFFFFF]} for pair in pairs.tolist())
    label_sets, numbers = _united(graph.label_sets, (tuple(sorted(labels)) for labels in joined))
    after = numbers[places]
    for label, rows in changes.removed_labels.items():
        losing = np.isin(nodes.updating, rows)
        held, places = np.unique(after[losing], return_inverse=True)
        left = [tuple(other for other in label_sets[number] if other != label) for number in held.tolist()]
        label_sets, numbers = _united(label_sets, left)
        after[losing] = numbers[places]
    label_sets, numbers = _united(label_sets, named.label_sets)
    old = graph.node_label_set.copy()
    old[nodes.updated] = after
    return label_sets, nodes.column(old, numbers[named.node_label_set[nodes.new]]), after != before


def _properties(
    old: Mapping[str, Property], new: Mapping[str, Property], removed: Mapping[str, Ints], of: _Outcome, changed: Mask
) -> dict[str, Property]:
    """The properties afterwards. It marks in `changed` those of the updated that get another value."""
    numbers, found = of.numbers() if old or new else None, {}
    rows = np.concatenate([of.updating, of.new])
    owners = np.append(of.updated if numbers is None else numbers[of.updated], of.kept_count + np.arange(len(of.new)))
    for key in sorted({*old, *new}):
        if key not in new and key not in removed:
            column = old[key] if numbers is None else old[key].renumbered(numbers)
        else:
            before, pieces = old[key].parts if key in old else (), []
            is_touched = np.isin(of.updating, removed.get(key, _NONE))
            is_different = is_touched & _has_value(before, of.updated)
            for part in new[key].parts if key in new else ():
                positions = part.positions(rows)
                pieces.append((part.kind, owners[positions >= 0], take(part.values, positions[positions >= 0])))
                given = np.flatnonzero(positions[: len(of.updated)] >= 0)
                is_touched[given] = True
                is_different[given] = ~_holds(before, of.updated[given], part.kind, take(part.values, positions[given]))
            changed |= is_different
            column = Property.of([*(_without(part, of.updated[is_touched], numbers) for part in before), *pieces])
        if len(column):
            found[key] = column
    return found


def _without(part: Part, owners: AnyInts, numbers: Ints | None) -> tuple[str, Ints, pa.Array]:
    """A part's values under the new `numbers`, but for those of `owners`."""
    renumbered = part.owners if numbers is None else numbers[part.owners]
    kept, positions = renumbered >= 0, part.positions(owners)
    kept[positions[positions >= 0]] = False
    if kept.all():
        return part.kind, renumbered, part.values
    return part.kind, renumbered[kept], call("filter", part.values, arrow_of(kept))


def _has_value(parts: Sequence[Part], owners: AnyInts) -> Mask:
    found = np.zeros(len(owners), np.bool_)
    for part in parts:
        found |= part.positions(owners) >= 0
    return found


def _holds(parts: Sequence[Part], owners: AnyInts, kind: str, values: pa.Array) -> Mask:
    """Which of `owners` have these values already."""
    for part in parts:
        if part.kind == kind:
            return _equal(part.take(owners), values)
    return np.zeros(len(owners), np.bool_)


def _equal(one: pa.Array, other: pa.Array) -> Mask:
    """Row by row, where null equals null and NaN equals NaN."""
    if pa.types.is_struct(one.type):
        same: Mask = np.logical_and.reduce([_equal(*pair) for pair in zip(one.flatten(), other.flatten(), strict=True)])
        return same
    if pa.types.is_large_list(one.type):
        same = _equal(call("list_value_length", one), call("list_value_length", other))
        one, other = (call("filter", lists, arrow_of(same)) for lists in (one, other))
        rows = np.flatnonzero(same)[numpy_of(call("list_parent_indices", one), np.int64)]
        same[rows[~_equal(one.flatten(), other.flatten())]] = False
        return same
    if one.type == pa.float64():
        one, other = one.view(pa.int64()), other.view(pa.int64())
    return numpy_of(
        call("coalesce", call("equal", one, other), call("equal", one.is_null(), other.is_null())), np.bool_
    )
