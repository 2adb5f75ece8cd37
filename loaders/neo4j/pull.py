"""Takes a snapshot of a live database, with nothing installed on its server."""

import hashlib
import os
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any

import neo4j
import numpy as np

from ...grammar_engine.base.arrays import MAX_COUNT, Ints, Longs, as_ints
from ...grammar_engine.base.errors import SourceError, UsageError, suggest, warn
from ...grammar_engine.graph.plain import Graph, Ids
from ...grammar_engine.graph.properties import Property
from ..base.options import NEO4J_OPTIONS, LoadOptions
from .connection import Connection, connect, retried
from .fetch import Block, Fetcher
from .id_hold import IdHold
from .ids import element_ids
from .names import Key
from .state import State, at_most_commits

_TRIES = 2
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
    metadata: Mapping[str, Any], options: LoadOptions, driver: str | neo4j.Driver | None = None, force: bool = False
) -> Graph | None:
    """The source of an earlier pull as it is now, or None if nothing has been committed to it since."""
    options.only(NEO4J_OPTIONS, "a Neo4j database")
    source = metadata["source"]
    options = options.over({"database": source["database"], **source["options"]})
    address, since = driver or source_uri(source), known_bookmarks(source)
    with connect(address, options.database, options, SourceError, since=since) as (connection, state):
        if state.database_id != source["database_id"] and options.database == source["database"] and not force:
            if not connection.count_nodes():
                raise SourceError(f"{connection.name} is now another database, and is empty; --force pulls it anyway")
            warn(f"{connection.name} is no longer the database that the snapshot came from; pulling the new one")
        same = not force and asdict(state).items() <= source.items() and _choices(options) == source["options"]
        # The counts tell apart two copies of a database that have each had the same number of commits.
        return None if same and _counts(connection).items() <= source.items() else _read(connection, state, options)


def empty_graph() -> Graph:
    """What a pull of an empty database gives, but for its source."""
    return _assemble([], [], changed=False)[0]


def known_bookmarks(source: Mapping[str, Any]) -> list[str]:
    """The last commit before a snapshot's pull and, if the caller has added it, the snapshot's last write."""
    return [source[name] for name in ("bookmark", "write_bookmark") if source.get(name)]


def pulled_by(source: Mapping[str, Any], user: str) -> bool:
    """Whether this user logged in for the pull. A store holds only a digest of the name."""
    return bool(source.get("user") == _user_digest(source["pull_id"], user))


def identity_of_pull(user: str | None) -> dict[str, str | None]:
    """What tells one copy of a database from every other, and says whose view of it that is."""
    pull_id = uuid.uuid4().hex
    return {"user": user and _user_digest(pull_id, user), "pull_id": pull_id}


def chosen_properties(properties: Sequence[str] | None, keys: Sequence[str] | None) -> list[str] | None:
    """The properties that a pull with these options takes; None for all."""
    key_properties = [name for text in keys or () for name in Key.parse(text).properties]
    return None if properties is None else sorted({*properties, *key_properties})


def source_uri(source: Mapping[str, Any]) -> str:
    """Where to reach the source of a snapshot again."""
    uri = source["uri"] or os.environ.get("NEO4J_URI")
    if not uri:
        raise UsageError("the snapshot was pulled through a driver of your own; pass that driver, or set NEO4J_URI")
    return str(uri)


def _read(connection: Connection, state: State, options: LoadOptions) -> Graph:
    named = chosen_properties(options.properties or (), options.keys)
    _warn_of_unknown_names(connection, replace(options, properties=named))

    fetcher = Fetcher(connection, options, chosen_properties(options.properties, options.keys))
    state, counts, nodes, relationships, changed = _fetch(connection, state, fetcher)
    left_out = {piece.key for block in [*nodes, *relationships] for piece in block.pieces if piece.kind is None}
    graph, dangling = _assemble(nodes, relationships, changed)
    if changed or dangling:
        lost = f"; {dangling:,} relationships to nodes that it did not see were left out" if dangling else ""
        warn(f"{connection.name} changed during the pull, so the snapshot may mix earlier and later states{lost}")
    source = {
        "kind": "neo4j",
        "uri": connection.uri,
        "options": _choices(options),
        **asdict(state),  # from the start of the pull, so that what is committed during it counts as a change later
        **counts,
        "changed_during_pull": changed,
        "left_out": sorted(left_out),
        **identity_of_pull(connection.user),
    }
    return replace(graph, metadata={"source": source, "label_order": _label_order(nodes)})


def _label_order(nodes: list[Block]) -> list[str]:
    """An order of all labels that agrees with each node's. Neo4j's is that in which it first met them."""
    order = TopologicalSorter[str]()
    for labels in sorted({tuple(block.names) for block in nodes}):
        for earlier, later in pairwise(labels):
            order.add(later, earlier)
    return list(order.static_order())


def _fetch(
    connection: Connection, state: State, fetcher: Fetcher
) -> tuple[State, dict[str, int], list[Block], list[Block], bool]:
    """The state before, its counts, the nodes, the relationships, and whether anything was committed meanwhile.

    Relationships are joined to nodes by id, so no id may have passed from one node to another in between.
    """
    for _ in range(_TRIES):
        with IdHold(connection) as hold:
            before = retried(connection.bookmark)
            connection.bookmarks = [before]
            counts = _counts(connection)
            nodes = fetcher.nodes(counts["nodes"])
            relationships = fetcher.relationships(
                _joined([block.ids for block in nodes]), _joined([block.numbers for block in nodes])
            )
            after = retried(connection.bookmark)
            # Reusing an id takes two commits: one that deletes a node, and one that creates another.
            if at_most_commits(1, before, after) or hold.is_intact():
                return replace(state, bookmark=before), counts, nodes, relationships, after != before
    raise SourceError(
        f"{connection.name} is being written to, and twice ended the transaction that keeps node ids from being "
        "reused during a pull; allow transactions to last as long as the pull, or pull when the database is quiet"
    )


def _user_digest(pull_id: str, user: str) -> str:
    return hashlib.sha256(f"{pull_id} {user}".encode()).hexdigest()


def _choices(options: LoadOptions) -> dict[str, list[str]]:
    return {name: list(chosen) for name in _CHOICES if (chosen := getattr(options, name)) is not None}


def _counts(connection: Connection) -> dict[str, int]:
    return {"nodes": connection.count_nodes(), "relationships": connection.count_relationships()}


def _warn_of_unknown_names(connection: Connection, options: LoadOptions) -> None:
    for option, (noun, procedure) in _NAME_LISTS.items():
        if chosen := getattr(options, option):
            if "" in chosen:
                raise UsageError(f"the name of a {noun} cannot be empty")
            known = [name for (name,) in connection.rows(f"CALL {procedure}()")]
            for name in sorted(set(chosen) - set(known)):
                warn(f"{connection.name} has no {noun} {name}{suggest(name, known)}")


def _assemble(nodes: list[Block], relationships: list[Block], changed: bool) -> tuple[Graph, int]:
    """The graph, and how many relationships were left out because their end node was not seen."""
    ids = _joined([block.ids for block in nodes])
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
    edge_ids = _joined([block.extra for block in relationships])
    if changed:  # a walk along a node's relationships may meet one twice while they are being relinked
        is_first = np.zeros(len(kept), bool)
        is_first[np.unique(edge_ids, return_index=True)[1]] = True
        kept &= is_first
    if not kept.all():
        numbers = np.where(kept, np.cumsum(kept) - 1, -1)
        renumbered = {key: values.renumbered(numbers) for key, values in edge_properties.items()}
        edge_properties = {key: values for key, values in renumbered.items() if values.parts}
        edge_type, source, target, edge_ids = edge_type[kept], source[kept], target[kept], edge_ids[kept]
    graph = Graph(
        label_sets=label_sets,
        node_label_set=node_label_set,
        ids=Ids(element_ids(ids, nodes[0].extra if nodes else ""), ("",), np.zeros(len(ids), np.int32)),
        edge_types=edge_types,
        edge_type=edge_type,
        source=source,
        target=target,
        node_properties=_properties(nodes, "node"),
        edge_properties=edge_properties,
        edge_ids=edge_ids,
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
