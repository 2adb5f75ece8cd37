"""Loads a whole snapshot into an empty Neo4j database."""

from collections.abc import Iterator, Mapping
from typing import Any

import neo4j
import numpy as np
import pyarrow as pa
from neo4j.exceptions import IncompleteCommit

from ...grammar_engine.base.arrays import AnyInts, as_ints
from ...grammar_engine.base.errors import WriteError, warn
from ...grammar_engine.base.progress import task
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from ...loaders.base.options import LoadOptions
from ...loaders.neo4j.connection import Connection, connect, retried
from ...loaders.neo4j.names import quote
from .parameters import batch_rows, is_plain, listed, parameter_list, value_expression
from .statements import SEEK_ENDS


def export_to_neo4j(graph: CompressedGraph, target: str | neo4j.Driver, options: LoadOptions) -> None:
    """Create every node and relationship. Raises WriteError if the database already holds a node."""
    options.only({"database", "username", "password"}, "an export to Neo4j")
    loader = None
    try:
        with connect(target, options.database, options, WriteError, writing=True) as (connection, _):
            if nodes := connection.count_nodes():
                raise WriteError(f"{connection.name} holds {nodes:,} nodes; export needs an empty database")
            loader = _Loader(graph, connection)
            loader.load()
    except WriteError as error:
        if loader is None or not loader.has_committed:
            raise
        raise WriteError(f"{error}; {loader.progress()}") from None
    except KeyboardInterrupt:
        if loader and loader.has_committed:
            warn(f"interrupted; {loader.progress()}")
        raise


class _Loader:
    def __init__(self, graph: CompressedGraph, connection: Connection) -> None:
        self._graph, self._connection = graph, connection
        self._ids: list[pa.Array] = []  # the new element ids, by node number
        self._relationships = 0
        self.has_committed = False

    def load(self) -> None:
        self._load_nodes()
        self._load_relationships(pa.chunked_array(self._ids, pa.large_string()).combine_chunks())
        counts = self._connection.count_nodes(), self._connection.count_relationships()
        if counts != (self._graph.node_count, self._graph.edge_count):
            warn(f"somebody else wrote to {self._connection.name} during the export, so it differs from the snapshot")

    def progress(self) -> str:
        nodes = f"{sum(map(len, self._ids)):,} of {self._graph.node_count:,} nodes"
        relationships = f"{self._relationships:,} of {self._graph.edge_count:,} relationships"
        return f"the export got through {nodes} and {relationships}; empty the database before you run it again"

    def _load_nodes(self) -> None:
        graph, properties = self._graph, _node_properties(self._graph)
        sets = graph.label_sets_of(np.arange(graph.node_count))
        with task("Creating nodes", graph.node_count) as advance:
            for number, nodes in _batches(sets, batch_rows(list(properties.values()))):
                labels = "".join(f":{quote(label)}" for label in graph.label_sets[number])
                clauses, params = _assignments("n", properties, nodes)
                text = f"UNWIND range(0, $count - 1) AS i CREATE (n{labels}) {clauses}"
                places, ids = self._create(f"{text} RETURN collect(i), collect(elementId(n))", params, count=len(nodes))
                self._ids.append(pa.array(ids, pa.large_string()).take(np.argsort(places)))
                advance(len(nodes))

    def _load_relationships(self, ids: pa.Array) -> None:
        graph = self._graph
        types = graph.runs.types_of(np.arange(graph.edge_count, dtype=np.int32))
        with task("Creating relationships", graph.edge_count) as advance:
            for number, edges in _batches(types, batch_rows(list(graph.edge_properties.values()))):
                starts, ends = (listed(ids.take(nodes)) for nodes in graph.runs.ends_of(edges))
                clauses, params = _assignments("r", graph.edge_properties, edges)
                text = f"{SEEK_ENDS} CREATE (n)-[r:{quote(graph.edge_types[number])}]->(m) {clauses} RETURN count(*)"
                self._relationships += self._create(text, params, ids=starts, ends=ends)[0]
                advance(len(edges))

    def _create(self, text: str, params: dict[str, Any], **more: Any) -> list[Any]:
        """The one row of a statement. It is repeated only where it is known not to have been committed."""

        def attempt() -> list[Any]:
            with self._connection.session() as session, session.begin_transaction() as transaction:
                row = transaction.run(self._connection.prefix + text, params | more).values()[0]
                self.has_committed = True
                try:
                    transaction.commit()
                except IncompleteCommit:
                    raise WriteError(f"lost the connection to {self._connection.name} during a commit") from None
                return row

        return retried(attempt)


def _batches(groups: Any, size: int) -> Iterator[tuple[int, Any]]:
    """Consecutive numbers of one group, at most `size` at a time, with that group."""
    bounds = np.flatnonzero(np.diff(groups, prepend=-1, append=-1)).tolist()
    for first, stop in zip(bounds, bounds[1:], strict=False):
        for start in range(first, stop, size):
            yield int(groups[first]), np.arange(start, min(start + size, stop), dtype=np.int32)


def _assignments(variable: str, properties: Mapping[str, Property], owners: AnyInts) -> tuple[str, dict[str, Any]]:
    """The SET clauses that give row i its properties, and their parameters. `owners` are consecutive."""
    maps: list[dict[str, Any]] = [{} for _ in owners]
    params: dict[str, Any] = {}
    clauses = []
    for key, values in properties.items():
        held = _held(values, int(owners[0]), int(owners[-1]))
        if len(held) == len(owners) or (len(held) and not is_plain(values)):
            name = f"v{len(params)}"
            clauses.append(f"SET {variable}.{quote(key)} = {value_expression(values, f'${name}[i]')}")
            params[name] = parameter_list(values, owners)
        elif len(held):  # a sparse key would be a column of nulls
            for row, value in zip((held - owners[0]).tolist(), parameter_list(values, held), strict=True):
                maps[row][key] = value
    if any(maps):
        clauses.append(f"SET {variable} += $maps[i]")
        params["maps"] = maps
    return " ".join(clauses), params


def _held(values: Property, first: int, last: int) -> AnyInts:
    """The owners from `first` to `last` that have a value."""
    bounds = as_ints([first, last + 1])
    found = [np.split(part.owners, np.searchsorted(part.owners, bounds))[1] for part in values.parts]
    return np.concatenate([np.zeros(0, np.int32), *found])


def _node_properties(graph: CompressedGraph) -> Mapping[str, Property]:
    """An RDF node is nothing but its id, so that becomes the properties `term` and `termKind`."""
    if graph.metadata.get("model") != "rdf":
        return graph.node_properties
    nodes, ids = np.arange(graph.node_count), graph.ids
    columns = {"term": ids.values, "termKind": pa.array(ids.spaces, pa.large_string()).take(ids.space)}
    return {name: Property.of([("string", nodes, values)]) for name, values in columns.items()}
