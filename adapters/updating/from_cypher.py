"""Makes the changes of a Cypher statement in a store, as one batch."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints, sorted_set
from ...grammar_engine.base.errors import UsageError, WriteError
from ...grammar_engine.base.relational import group_rows
from ...grammar_engine.changes.batch import CREATE, DELETE, UPDATE, Changes
from ...grammar_engine.graph.plain import Graph
from ...grammar_engine.graph.properties import Property
from ..base.changes import Change, Deletion, LabelChange, PropertyChange, RelationshipMerge, replaced_by
from ..base.request import Request
from ..cypher.language import Cypher
from .draft import Draft
from .edges_like import Described, edges_like, type_numbers

_NONE = np.empty(0, np.int32)


def run_cypher(draft: Draft, request: Request, *, replaces: bool) -> None:
    """Change `draft` as the statement says. With `replaces`, other nodes lose what it sets."""
    if draft.stored.metadata.get("model") == "rdf":
        raise UsageError("this store holds RDF, which SPARQL Update changes; Cypher only reads it")
    changes = Cypher(draft.stored).changes(request)
    draft.matched = len(_union([nodes for change in changes for nodes in _nodes_of(change)]))
    graph, every = draft.graph, np.arange(draft.graph.node_count, dtype=np.int32)
    if replaces:
        changes += [replace(removal, nodes=np.delete(every, kept)) for removal, kept in replaced_by(changes)]
    nodes = _union([nodes for change in changes for nodes in _nodes_of(change)])
    rows = np.full(graph.node_count, -1, np.int32)
    rows[nodes] = np.arange(len(nodes))
    new, gone = _edge_changes(graph, changes)
    is_deleted = _deleted_nodes(graph, changes, new, gone)
    label_sets, node_label_set, removed_labels = _labels(changes, rows, len(nodes))
    values, removed_keys = _properties(changes, rows, len(nodes))
    unknown = np.full(len(gone), -1, np.int32)
    named = Graph(
        label_sets,
        node_label_set,
        graph.ids.take(nodes),
        new.edge_types,
        np.concatenate([new.edge_type, unknown]),
        np.concatenate([rows[new.source], unknown]),
        np.concatenate([rows[new.target], unknown]),
        values,
        new.edge_properties,
        edge_ids=np.concatenate([graph.edge_count + np.arange(new.edge_count), gone]),
    )
    node_actions = np.where(is_deleted[nodes], DELETE, UPDATE).astype(np.int8)
    edge_actions = np.array([CREATE, DELETE], np.int8).repeat([new.edge_count, len(gone)])
    draft.apply(Changes(named, node_actions, edge_actions, removed_labels, removed_keys), nodes)


def _nodes_of(change: Change) -> list[Ints]:
    return [change.sources, change.targets] if isinstance(change, RelationshipMerge) else [change.nodes]


def _union(arrays: Sequence[AnyInts]) -> Ints:
    return as_ints(sorted_set(np.concatenate([_NONE, *arrays])))


def _labels(changes: list[Change], rows: Ints, count: int) -> tuple[tuple[tuple[str, ...], ...], Ints, dict[str, Ints]]:
    """The sets of labels that the rows get, each row's, and the rows that lose each label. The last item counts."""
    signs: dict[str, Ints] = defaultdict(lambda: np.zeros(count, np.int32))
    for change in changes:
        if isinstance(change, LabelChange):
            signs[change.label][rows[change.nodes]] = -1 if change.remove else 1
    sets, first = group_rows([np.zeros(count, np.int32), *(np.maximum(sign, 0) for sign in signs.values())])
    label_sets = tuple(tuple(sorted(label for label in signs if signs[label][row] > 0)) for row in first.tolist())
    return label_sets, sets, {label: as_ints(np.flatnonzero(sign < 0)) for label, sign in signs.items()}


def _properties(changes: list[Change], rows: Ints, count: int) -> tuple[dict[str, Property], dict[str, Ints]]:
    """The values that the rows get, and the rows that lose each key."""
    pieces = defaultdict(list)
    is_settled: dict[str, Mask] = defaultdict(lambda: np.zeros(count, np.bool_))
    for change in reversed(changes):
        if isinstance(change, PropertyChange):
            is_open = ~is_settled[change.key]
            for part in change.values.parts:
                kept = is_open[rows[part.owners]]
                pieces[change.key].append((part.kind, rows[part.owners][kept], part.values.filter(kept)))
            is_settled[change.key][rows[change.nodes]] = True
    for key, found in pieces.items():
        for _, owners, _ in found:
            is_settled[key][owners] = False
    values = {key: Property.of(found) for key, found in pieces.items()}
    return values, {key: as_ints(np.flatnonzero(lost)) for key, lost in is_settled.items()}


def _edge_changes(graph: Graph, changes: list[Change]) -> tuple[Graph, Ints]:
    """The edges that MERGE adds, between the graph's nodes, and the old edges that go."""
    new = replace(graph, edge_types=(), edge_type=_NONE, source=_NONE, target=_NONE, edge_properties={})
    stays = np.ones(graph.edge_count, np.bool_)
    for change in changes:
        if isinstance(change, Deletion):
            stays[change.edges] = False
        elif isinstance(change, RelationshipMerge):
            new = _with_merged(new, change, ~(_are_there(graph, change, stays) | _are_there(new, change, None)))
    return new, as_ints(np.flatnonzero(~stays))


def _are_there(graph: Graph, merge: RelationshipMerge, among: Mask | None) -> Mask:
    types = type_numbers(graph, (merge.type,)).repeat(len(merge.sources))
    found = edges_like(graph, Described(merge.sources, types, merge.targets, merge.properties), among)[1]
    if not merge.directed:
        found |= edges_like(graph, Described(merge.targets, types, merge.sources, merge.properties), among)[1]
    return found


def _with_merged(new: Graph, merge: RelationshipMerge, chosen: Mask) -> Graph:
    types = tuple(dict.fromkeys([*new.edge_types, merge.type]))
    numbers, properties = np.where(chosen, new.edge_count + np.cumsum(chosen) - 1, -1), dict(new.edge_properties)
    for key, column in merge.properties.items():
        parts = (*(properties[key].parts if key in properties else ()), *column.renumbered(numbers).parts)
        properties[key] = Property.of((part.kind, part.owners, part.values) for part in parts)
    return replace(
        new,
        edge_types=types,
        edge_type=np.concatenate([new.edge_type, np.full(chosen.sum(), types.index(merge.type), np.int32)]),
        source=np.concatenate([new.source, merge.sources[chosen]]),
        target=np.concatenate([new.target, merge.targets[chosen]]),
        edge_properties=properties,
    )


def _deleted_nodes(graph: Graph, changes: list[Change], new: Graph, gone: Ints) -> Mask:
    """Which nodes go. As in Neo4j, one that is deleted without DETACH must have no relationship left at the end."""
    plainly, detached = np.zeros((2, graph.node_count), np.bool_)
    for change in changes:
        if isinstance(change, Deletion):
            (detached if change.detach else plainly)[change.nodes] = True
    if plainly.any():
        old = np.delete(graph.source, gone), np.delete(graph.target, gone)
        source, target = np.concatenate([old[0], new.source]), np.concatenate([old[1], new.target])
        stays = ~(detached[source] | detached[target])
        stuck = _union([end[stays & plainly[end]] for end in (source, target)])
        if len(stuck):
            raise WriteError(
                f"{len(stuck):,} of the nodes to delete still have relationships, such as the one with the id "
                f"{graph.ids.values[int(stuck[0])].as_py()!r}; DETACH DELETE deletes those too. Nothing was written"
            )
    deleted: Mask = plainly | detached
    return deleted
