"""Takes a snapshot of a live database, with nothing installed on its server."""

import os
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import neo4j
import numpy as np
import pyarrow as pa

from ...grammar_engine.base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ...grammar_engine.base.errors import SourceError, UsageError, suggest, warn
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ..base.options import NEO4J_OPTIONS, LoadOptions
from .connection import Connection, connect, retried
from .fetch import Block, Fetcher
from .names import Key
from .state import State

_CHOICES = ("labels", "types", "properties", "keys")
_NAME_LISTS = {
    "labels": ("label", "db.labels"),
    "types": ("relationship type", "db.relationshipTypes"),
    "properties": ("property", "db.propertyKeys"),
}


def pull(source: str | neo4j.Driver, options: LoadOptions) -> Graph:
    """The database at a URI or behind a driver, or the chosen part of it. Node ids are element ids."""
    options.only(NEO4J_OPTIONS, "a Neo4j database")
    with connect(source, options.database, options, SourceError) as (connection, state):
        return _read(connection, state, options)


def pull_again(
    metadata: Mapping[str, Any], options: LoadOptions, driver: neo4j.Driver | None = None, force: bool = False
) -> Graph | None:
    """The source of an earlier pull as it is now, or None if nothing has been committed to it since."""
    options.only(NEO4J_OPTIONS, "a Neo4j database")
    source = metadata["source"]
    options = options.over({"database": source["database"], **source["options"]})
    with connect(driver or source_uri(source), options.database, options, SourceError) as (connection, state):
        if state.database_id != source["database_id"] and options.database == source["database"] and not force:
            if not state.nodes:
                raise SourceError(f"{connection.name} is now another database, and is empty; --force pulls it anyway")
            warn(f"{connection.name} is no longer the database that the snapshot came from; pulling the new one")
        same = _fingerprint(state).items() <= source.items() and _choices(options) == source["options"]
        return None if same and not force else _read(connection, state, options)


def source_uri(source: Mapping[str, Any]) -> str:
    """Where to reach the source of a snapshot again."""
    uri = source["uri"] or os.environ.get("NEO4J_URI")
    if not uri:
        raise UsageError("the snapshot was pulled through a driver of your own; pass that driver, or set NEO4J_URI")
    return str(uri)


def _read(connection: Connection, state: State, options: LoadOptions) -> Graph:
    key_properties = [name for text in options.keys or () for name in Key.parse(text).properties]
    properties = None if options.properties is None else sorted({*options.properties, *key_properties})
    _warn_of_unknown_names(connection, replace(options, properties=[*(options.properties or ()), *key_properties]))

    fetcher = Fetcher(connection, options, properties)
    nodes = fetcher.nodes(state.nodes)
    ids = _joined([block.ids for block in nodes])
    relationships = fetcher.relationships(ids, _joined([block.numbers for block in nodes]))
    graph, dangling = _assemble(nodes, ids, relationships)

    changed = retried(connection.current_state).bookmark != state.bookmark
    if changed or dangling:
        left_out = f"; {dangling:,} relationships to nodes that it did not see were left out" if dangling else ""
        warn(f"{connection.name} changed during the pull, so the snapshot may mix earlier and later states{left_out}")
    source = {
        "kind": "neo4j",
        "uri": connection.uri,
        "options": _choices(options),
        **_fingerprint(state),
        "changed_during_pull": changed,
        "pull_id": uuid.uuid4().hex,
    }
    return replace(graph, metadata={"source": source})


def _choices(options: LoadOptions) -> dict[str, list[str]]:
    return {name: list(chosen) for name in _CHOICES if (chosen := getattr(options, name)) is not None}


def _fingerprint(state: State) -> dict[str, Any]:
    """The state at the start of the pull, so that what is committed during it counts as a change afterwards."""
    return {name: getattr(state, name) for name in ("database", "database_id", "bookmark", "nodes", "relationships")}


def _warn_of_unknown_names(connection: Connection, options: LoadOptions) -> None:
    for option, (noun, procedure) in _NAME_LISTS.items():
        if chosen := getattr(options, option):
            if "" in chosen:
                raise UsageError(f"the name of a {noun} cannot be empty")
            known = [name for (name,) in connection.rows(f"CALL {procedure}()")]
            for name in sorted(set(chosen) - set(known)):
                warn(f"{connection.name} has no {noun} {name}{suggest(name, known)}")


def _assemble(nodes: list[Block], ids: Longs, relationships: list[Block]) -> tuple[Graph, int]:
    """The graph, and how many relationships were left out because their end node was not seen."""
    if max(len(ids), sum(len(block.ids) for block in relationships)) > MAX_COUNT:
        raise SourceError(f"a snapshot holds at most {MAX_COUNT:,} nodes and relationships; see --labels and --types")
    label_sets, node_label_set = _numbered([tuple(sorted(block.names)) for block in nodes], nodes)
    edge_types, edge_type = _numbered([block.names for block in relationships], relationships)
    number_of = _NodeNumbers(ids)
    source = number_of([block.ids for block in relationships])
    target = number_of([block.numbers for block in relationships])
    edge_properties = _properties(relationships, "relationship")

    kept = target >= 0
    dangling = len(kept) - int(np.count_nonzero(kept))
    if dangling:
        numbers = np.where(kept, np.cumsum(kept) - 1, -1)
        renumbered = {key: values.renumbered(numbers) for key, values in edge_properties.items()}
        edge_properties = {key: values for key, values in renumbered.items() if values.parts}
        edge_type, source, target = edge_type[kept], source[kept], target[kept]
    element_ids = pa.chunked_array([block.element_ids for block in nodes], pa.large_string()).combine_chunks()
    graph = Graph(
        label_sets=label_sets,
        node_label_set=node_label_set,
        ids=Ids(element_ids, ("",), np.zeros(len(ids), np.int32)),
        edge_types=edge_types,
        edge_type=edge_type,
        source=source,
        target=target,
        node_properties=_properties(nodes, "node"),
        edge_properties=edge_properties,
    )
    return graph, dangling


class _NodeNumbers:
    """Maps Neo4j's ids to node numbers, or to -1: through a table, unless the ids are too sparse for one."""

    def __init__(self, ids: Longs) -> None:
        self._order = as_ints(np.argsort(ids, kind="stable"))
        self._sorted = ids[self._order]
        self._table = None
        if len(ids) and self._sorted[-1] < 8 * len(ids):
            self._table = np.full(self._sorted[-1] + 2, -1, np.int32)
            self._table[self._sorted] = self._order

    def __call__(self, chunks: list[Longs]) -> Ints:
        return as_ints(_joined([self._numbers(ids) for ids in chunks]))

    def _numbers(self, ids: Longs) -> Ints:
        if self._table is not None:
            return self._table.take(ids, mode="clip")
        places = np.searchsorted(self._sorted, ids).clip(max=len(self._sorted) - 1)
        return as_ints(np.where(self._sorted[places] == ids, self._order[places], -1))


def _joined(arrays: Sequence[Any]) -> Any:
    return np.concatenate(arrays) if arrays else np.zeros(0, np.int64)


def _numbered(names: list[Any], blocks: list[Block]) -> tuple[tuple[Any, ...], Ints]:
    """The distinct names of the blocks, and for each row the number of its block's name."""
    numbers = {name: number for number, name in enumerate(sorted(set(names)))}
    sizes = as_ints([len(block.ids) for block in blocks])
    return tuple(numbers), np.repeat(as_ints([numbers[name] for name in names]), sizes)


def _properties(blocks: list[Block], noun: str) -> dict[str, Property]:
    by_key, unknown, first = defaultdict(list), Counter[str](), 0
    for block in blocks:
        for key, kind, rows, values in block.pieces:
            if kind is None:
                unknown[key] += len(rows)
            else:
                by_key[key].append((kind, as_ints(rows + first), values))
        block.pieces.clear()  # so that each key's pieces are freed as soon as they are joined
        first += len(block.ids)
    for key, count in sorted(unknown.items()):
        warn(f"left out {count:,} values of the {noun} property {key}, whose type gramsim cannot keep exactly")
    return {key: Property.of(by_key.pop(key)) for key in sorted(by_key)}
