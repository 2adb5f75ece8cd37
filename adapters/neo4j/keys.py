"""Finds nodes by the values of a uniqueness constraint or of a key that the user names."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from neo4j.exceptions import Forbidden, Neo4jError

from ...grammar_engine.base.arrays import AnyInts, Ints, Longs, Mask
from ...grammar_engine.base.errors import UsageError, suggest
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from ...loaders.neo4j.connection import Connection, is_out_of_memory, retried
from ...loaders.neo4j.names import Key, quote
from .digests import mix, occurs_once, property_digests
from .node_identity import nodes_with
from .parameters import is_plain, parameter_list, value_expression

_CONSTRAINTS = """SHOW CONSTRAINTS YIELD name, type, entityType, labelsOrTypes, properties
WHERE entityType = 'NODE' AND (type ENDS WITH 'UNIQUENESS' OR type ENDS WITH 'KEY')
RETURN labelsOrTypes[0] AS label, properties ORDER BY size(properties), label, properties"""


@dataclass(frozen=True, eq=False)
class KeyLookup:
    """Looks among the nodes that have all of `labels`. A value that is not unique, on either side, finds nothing."""

    graph: CompressedGraph
    labels: tuple[str, ...]
    properties: tuple[str, ...]
    constrained: bool
    label_set: int | None = None  # where the key names no label, the one label set that this lookup serves

    @cached_property
    def nodes(self) -> AnyInts:
        """The nodes that the key singles out in the snapshot, ascending."""
        peers = nodes_with(self.graph, self.labels)
        combined, usable = np.zeros(len(peers), np.uint64), np.ones(len(peers), bool)
        for key in self.properties:
            column = property_digests(self.graph.node_properties[key], peers)
            combined, usable = mix(combined, column), usable & (column != 0)
        if self.label_set is not None:
            usable &= self.graph.label_sets_of(peers) == self.label_set
        return peers[usable & occurs_once(combined, combined)]

    @cached_property
    def text(self) -> str:
        node, columns, held, sent = self._parts
        rows = "UNWIND range(0, size($k0) - 1) AS i"
        if self.constrained:
            return f"{rows} MATCH ({node}) WHERE {self._equality} RETURN collect(i), collect(id(n))"
        # There may be no index, so a batch is joined to one scan by grouping, rather than scanning for each row.
        wanted = "$k0" if is_plain(columns[0]) else f"[k IN $k0 | {value_expression(columns[0], 'k')}]"
        return (
            f"CALL {{ {rows} RETURN [{', '.join(sent)}] AS key, i, null AS id UNION ALL MATCH ({node}) "
            f"WHERE {held[0]} IN {wanted} RETURN [{', '.join(held)}] AS key, null AS i, id(n) AS id }} "
            "WITH key, collect(i) AS rows, collect(id) AS ids WHERE size(rows) = 1 AND size(ids) = 1 "
            "RETURN collect(rows[0]), collect(ids[0])"
        )

    def serves_any_of(self, label_sets: Collection[int]) -> bool:
        if self.label_set is None:
            return any(number in label_sets for number in self.graph.label_sets_with.get(self.labels[0], ()))
        return self.label_set in label_sets

    def is_altered_by(self, names: Collection[str]) -> bool:
        """Whether the snapshot's values may no longer be the database's, after writes to the facts of these names."""
        return any(f".{key}" in names for key in self.properties) or any(f":{label}" in names for label in self.labels)

    def find(self, connection: Connection, nodes: Ints) -> Longs:
        """Each node's present id, or -1. This takes no lock, so `holds` must confirm it."""
        try:
            [[rows, ids]] = retried(lambda: connection.rows(self.text, **self._parameters(nodes)))
        except Neo4jError as error:
            if not is_out_of_memory(error) or len(nodes) == 1:
                raise
            return np.concatenate([self.find(connection, half) for half in np.array_split(nodes, 2)])
        places, found = np.array(rows, np.int64), np.full(len(nodes), -1)
        found[places] = ids
        found[np.bincount(places, minlength=len(nodes)) > 1] = -1
        return found

    def holds(self, read: Callable[..., list[list[Any]]], nodes: Ints) -> Mask:
        """Which of the database's nodes that `read` goes through have the key of the snapshot's node at that place."""
        labels = "".join(f" AND n:{quote(label)}" for label in self.labels)
        # In CASE, so that the planner can neither test it before the lock nor prefer an index to the id.
        [[rows]] = read(f"RETURN collect(CASE WHEN {self._equality}{labels} THEN i END)", **self._parameters(nodes))
        found = np.zeros(len(nodes), bool)
        found[np.array(rows, np.int64)] = True
        return found

    @cached_property
    def _parts(self) -> tuple[str, list[Property], list[str], list[str]]:
        """The node's pattern, the key's columns, and the expressions for a node's values and for those of row i."""
        columns = [self.graph.node_properties[key] for key in self.properties]
        sent = [value_expression(values, f"$k{number}[i]") for number, values in enumerate(columns)]
        node = "n" + "".join(f":{quote(label)}" for label in self.labels)
        return node, columns, [f"n.{quote(key)}" for key in self.properties], sent

    @property
    def _equality(self) -> str:
        *_, held, sent = self._parts
        return " AND ".join(f"{left} = {right}" for left, right in zip(held, sent, strict=True))

    def _parameters(self, nodes: Ints) -> dict[str, Any]:
        return {f"k{number}": parameter_list(values, nodes) for number, values in enumerate(self._parts[1])}


def read_constraints(connection: Connection) -> list[Key]:
    """The uniqueness and key constraints on nodes; none, if this user may not list them."""
    try:
        return [Key(label, tuple(properties)) for label, properties in retried(lambda: connection.rows(_CONSTRAINTS))]
    except Forbidden:
        return []


def check_key(graph: CompressedGraph, key: Key) -> None:
    """Raise UsageError if the snapshot lacks the key's label or one of its properties."""
    if key.label is not None and key.label not in graph.label_sets_with:
        raise UsageError(f"the snapshot has no label {key.label} for --key{suggest(key.label, graph.label_sets_with)}")
    for name in key.properties:
        if name not in graph.node_properties:
            raise UsageError(f"the snapshot has no property {name} for --key{suggest(name, graph.node_properties)}")


def lookups_for(graph: CompressedGraph, keys: Sequence[Key], constraints: Sequence[Key]) -> list[KeyLookup]:
    """A lookup for each key whose properties the snapshot holds; for a key without a label, one for each label set."""
    unique = {(key.label, frozenset(key.properties)) for key in constraints}
    found = []
    for key in keys:
        if all(name in graph.node_properties for name in key.properties):
            scopes = list(enumerate(graph.label_sets)) if key.label is None else [(None, (key.label,))]
            for number, labels in scopes:
                constrained = any((label, frozenset(key.properties)) in unique for label in labels)
                found.append(KeyLookup(graph, labels, key.properties, constrained, number))
    return found
