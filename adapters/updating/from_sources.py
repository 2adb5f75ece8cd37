"""Changes a store by what `build` reads: deletes what some sources name, and then adds what others hold."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...grammar_engine.base.arrays import AnyInts, Ints, Mask, as_ints
from ...grammar_engine.base.errors import SourceError, UsageError, warn
from ...grammar_engine.changes.apply import find_nodes
from ...grammar_engine.changes.batch import CREATE, DELETE, MERGE, UPDATE, Changes
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ...loaders.base.options import LoadOptions
from ...loaders.base.rows import SKIP_HINT
from ...loaders.existing import GUESSED, ONLY_AN_END, Existing, NothingToRead
from ...loaders.load import load
from .draft import Draft
from .edges_like import Described, edges_like, type_numbers
from .triples import blank_count, with_blanks_apart, with_quads

_NONE = np.empty(0, np.int32)
_UNNAMED_SPACE = "(no id)"


def take_sources(draft: Draft, added: Any, deleted: Any, options: LoadOptions) -> None:
    """Each is a source as `load` takes it. `deleted` may also map `nodes` and `relationships` as the options do."""
    history, has_groups = draft.history, bool(options.given().keys() & {"nodes", "relationships"})
    if added is None and deleted is None and not has_groups and options.mapping is None:
        raise UsageError("there is nothing to take; name sources, --nodes or --relationships, or --delete")
    if options.infer:
        raise UsageError("--infer belongs to `build`; a store that was built with it infers again by itself")
    adding = Existing(draft.stored, history.origin, history.has_added, deletes=False)
    deleting = Existing(draft.stored, history.origin, history.has_deleted, deletes=True)
    new = _read(draft, added, options, adding) if added is not None or has_groups or deleted is None else None
    parts: dict[str, Any] = dict(deleted) if isinstance(deleted, Mapping) else {"sources": deleted}
    source = parts.pop("sources", None)
    groups: dict[str, Any] = {"nodes": (), "relationships": (), **parts}
    if len(groups) > 2:
        raise UsageError("as a mapping, `delete` takes the keys nodes, relationships and sources")
    old = None if deleted is None else _read(draft, source, replace(options, **groups), deleting)
    history.refuse_contradiction()
    draft.matched = sum(graph.node_count + graph.edge_count for graph in (old, new) if graph)
    if draft.stored.metadata.get("model") == "rdf":
        _change_triples(draft, old, new)
        return
    if old:
        _delete(draft, old)
    if new:
        _add(
            draft, new, adding, skips=options.skip_bad_lines or history.origin.get("options", {}).get("skip_bad_lines")
        )


def _read(draft: Draft, source: Any, options: LoadOptions, existing: Existing) -> Graph | None:
    try:
        graph = load(source, options, existing)
    except NothingToRead:
        return None
    is_rdf = draft.stored.metadata.get("model") == "rdf"
    if (graph.metadata.get("model") == "rdf") != is_rdf:
        kinds = ("RDF", "a property graph") if is_rdf else ("a property graph", "RDF")
        raise UsageError(f"the store holds {kinds[0]} and the source {kinds[1]}, but a store holds one kind")
    if not graph.node_count:
        return None
    described = graph.metadata["source"]
    if described["kind"] == "neo4j" and described["database_id"] == draft.history.origin.get("database_id"):
        raise UsageError("the store is a copy of that very database, whose edges would be doubled; use `refresh`")
    if described["kind"] != "files" and not is_rdf and graph.edge_count:
        name = f"a source of {graph.edge_count:,} edges that is no file"
        if existing.is_taken(name, _fingerprint(graph), True):
            return None
    return graph if is_rdf else replace(graph, ids=existing.in_own_spaces(graph.ids))


def _fingerprint(graph: Graph) -> str:
    """What stands for a file's hash where the source is a table or a graph in memory, or a database."""
    digest = hashlib.sha256(repr((graph.label_sets, graph.edge_types, graph.ids.spaces)).encode())
    arrays = [graph.node_label_set, graph.ids.space, graph.edge_type, graph.source, graph.target, graph.ids.values]
    for key, column in (*graph.node_properties.items(), *graph.edge_properties.items()):
        digest.update(ascii(key).encode())
        arrays += [array for part in column.parts for array in (part.owners, part.values)]
    for array in arrays:
        compact = pa.array(array).take(np.arange(len(array)))
        digest.update(pa.record_batch([compact], ["values"]).serialize())
    return digest.hexdigest()


def _change_triples(draft: Draft, deleted: Graph | None, added: Graph | None) -> None:
    if deleted and deleted.metadata["source"]["kind"] == "files" and blank_count(deleted):
        raise UsageError(
            "the triples to delete hold blank nodes, which are their file's own and name none of the store's; "
            "match them with `gramsim write` and DELETE WHERE"
        )
    if added and added.metadata["source"]["kind"] == "files":
        added = with_blanks_apart(added, f"u{draft.history.changes}")
    graph, tally = with_quads(draft.graph, deleted, added)
    if deleted and not added and tally.edges_removed < deleted.edge_count:
        _warn_of_absent(deleted.edge_count - tally.edges_removed, deleted.edge_count, "triples")
    prefixes = {**(added.metadata.get("prefixes", {}) if added else {}), **graph.metadata.get("prefixes", {})}
    draft.become(replace(graph, metadata={**graph.metadata, "prefixes": prefixes}), tally)


def _delete(draft: Draft, named: Graph) -> None:
    graph, has_row = draft.graph, ~_only_ends(named)
    holders = find_nodes(graph.ids, named.ids)
    edges, is_found = edges_like(graph, _described(graph, named, holders, named.edge_properties))
    nodes = holders[has_row & (holders >= 0)]
    _warn_of_absent(int(has_row.sum()) - len(nodes), int(has_row.sum()), "nodes")
    _warn_of_absent(int((~is_found).sum()), named.edge_count, "edges")
    _remove(draft, nodes, edges)


def _remove(draft: Draft, nodes: Ints, edges: AnyInts) -> None:
    if len(nodes) or len(edges):
        unknown, labels = np.full(len(edges), -1, np.int32), np.zeros(len(nodes), np.int32)
        ids, numbers = draft.graph.ids.take(nodes), edges.astype(np.int64)
        named = Graph(((),), labels, ids, (), unknown, unknown, unknown, edge_ids=numbers)
        draft.apply(Changes.of(named, DELETE, DELETE), nodes)


def _add(draft: Draft, new: Graph, existing: Existing, *, skips: bool) -> None:
    new = replace(new, ids=_with_new_places(draft, new.ids, existing), edge_ids=None, metadata={})
    holders, only_ends = find_nodes(draft.graph.ids, new.ids), _only_ends(new)
    _remove(draft, _NONE, _outdated_keys(draft.graph, new, holders, existing))
    described = np.where(only_ends & (holders >= 0), -1, np.arange(new.node_count))  # an old end keeps its `id`
    values = {key: column.renumbered(described) for key, column in new.node_properties.items()}
    new = replace(
        _with_plain_labels(new, holders >= 0),
        node_properties=_of_stored_kinds(values, draft.graph.node_properties),
        edge_properties=_of_stored_kinds(new.edge_properties, draft.graph.edge_properties),
    )
    is_merged = np.array([name in existing.merged_types for name in new.edge_types], np.bool_)[new.edge_type]
    edge_actions = np.where(is_merged, MERGE, CREATE).astype(np.int8)
    node_actions = np.where(only_ends & (not existing.implies_nodes), UPDATE, MERGE).astype(np.int8)
    if dangling := draft.apply(Changes(new, node_actions, edge_actions), holders).edges.missing:
        reason = f"{dangling:,} of the new edges end in a node that the same update deletes"
        if not skips:
            raise SourceError(reason + SKIP_HINT)
        warn(f"{reason}, and were left out")


def _only_ends(graph: Graph) -> Mask:
    return np.array([labels == (ONLY_AN_END,) for labels in graph.label_sets], np.bool_)[graph.node_label_set]


def _described(graph: Graph, named: Graph, holders: Ints, properties: Mapping[str, Property]) -> Described:
    types = type_numbers(graph, named.edge_types)[named.edge_type]
    return Described(holders[named.source], types, holders[named.target], properties)


def _warn_of_absent(absent: int, named: int, noun: str) -> None:
    if absent:
        warn(f"{absent:,} of the {named:,} {noun} to delete {'is' if absent == 1 else 'are'} not in the store")


def _with_new_places(draft: Draft, ids: Ids, existing: Existing) -> Ids:
    """A row without an id is known by its place in its file, where an earlier file had another row."""
    unkeyed = {_UNNAMED_SPACE, *existing.unkeyed_spaces}
    has_no_id = np.array([space in unkeyed for space in ids.spaces], np.bool_)[ids.space]
    if not has_no_id.any():
        return ids
    stored = draft.graph.ids.values
    if pa.types.is_integer(ids.values.type) and pa.types.is_integer(stored.type):
        later = pc.add(ids.values, (pc.max(stored).as_py() or 0) + 1)
        return replace(ids, values=pc.if_else(has_no_id, later, ids.values))
    texts = ids.values.cast(pa.large_string())
    marked = pc.binary_replace_slice(texts, 0, 0, f"{draft.history.changes}/")
    return replace(ids, values=pc.if_else(has_no_id, marked, texts))


def _outdated_keys(graph: Graph, new: Graph, holders: Ints, existing: Existing) -> AnyInts:
    """The edges for the foreign keys to which their rows now give another value."""
    outdated = [np.empty(0, np.int64)]
    for (name, *spaces), own in existing.foreign_keys.items():
        if name not in graph.edge_types or name not in new.edge_types:
            continue
        rows, is_given = _edges_of(new, name, spaces), np.zeros(graph.node_count + 1, np.bool_)
        is_given[holders[(new.source, new.target)[own][rows]]] = True
        edges = np.flatnonzero(_edges_of(graph, name, spaces) & is_given[(graph.source, graph.target)[own]])
        outdated.append(edges)
    edges = np.concatenate(outdated)
    return np.setdiff1d(edges, edges_like(graph, _described(graph, new, holders, {}))[0]) if len(edges) else edges


def _edges_of(graph: Graph, name: str, spaces: list[str]) -> Mask:
    chosen: Mask = graph.edge_type == graph.edge_types.index(name)
    for space, end in zip(spaces, (graph.source, graph.target), strict=True):
        chosen &= np.array([one == space for one in graph.ids.spaces], np.bool_)[graph.ids.space][end]
    return chosen


def _with_plain_labels(new: Graph, is_old: Mask) -> Graph:
    """Without the loader's marks. A node that the store has gets no label from the mere name of a file."""
    for_new = [{label.removeprefix(GUESSED) for label in labels} - {ONLY_AN_END} for labels in new.label_sets]
    for_old = [{one for one in labels if not one.startswith(GUESSED)} - {ONLY_AN_END} for labels in new.label_sets]
    used = np.unique(new.node_label_set[~is_old]).tolist()
    if guessed := sorted({label for number in used for label in for_new[number] - for_old[number]}):
        warn(f"new nodes took the label {', '.join(guessed)} from their file's name; --nodes Label=FILES names another")
    label_sets = tuple(dict.fromkeys(tuple(sorted(labels)) for labels in for_new + for_old))
    places = {labels: number for number, labels in enumerate(label_sets)}
    numbers = as_ints([places[tuple(sorted(labels))] for labels in for_new + for_old])
    return replace(new, label_sets=label_sets, node_label_set=numbers[new.node_label_set + len(for_new) * is_old])


def _of_stored_kinds(new: Mapping[str, Property], stored: Mapping[str, Property]) -> dict[str, Property]:
    """A day's amounts may all be whole numbers. Any other difference in kind is the user's to hear of."""
    found = dict(new)
    for key in sorted(new.keys() & stored.keys()):
        had, has = ([part.kind for part in column.parts] for column in (stored[key], new[key]))
        if had == ["float"] and has == ["integer"]:
            (part,) = new[key].parts
            found[key] = Property.of([("float", part.owners, part.values.cast(pa.float64(), safe=False))])
        elif had and has and not {*had} & {*has} and not {*had, *has} <= {"integer", "float"}:
            warn(f"the store's values of {key} are of type {' and '.join(had)}, but the new ones {' and '.join(has)}")
    return found
