"""Loads a whole snapshot into an empty Neo4j database."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import neo4j
import numpy as np
import pyarrow as pa
from neo4j.exceptions import IncompleteCommit

from ...grammar_engine.base.arrays import AnyInts, Ints, as_ints
from ...grammar_engine.base.errors import WriteError, warn
from ...grammar_engine.base.progress import Advance, task
from ...grammar_engine.graph.compressed import CompressedGraph
from ...grammar_engine.graph.properties import Property
from ...loaders.base.options import LoadOptions
from ...loaders.neo4j.connection import Connection, connect
from ...loaders.neo4j.id_hold import IdHold
from ...loaders.neo4j.names import quote
from .batcher import Batcher
from .parameters import is_plain, parameter_list, value_expression, value_sizes
from .statements import SEEK_ENDS
from .transactions import Limits, Rows, Transactions

# Sends the statement for some nodes or edges of one group, and gives what to call once it is committed.
_Create = Callable[[Rows, int, Ints], Callable[[], None]]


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
        self._transactions = Transactions(connection)
        self._batcher = Batcher(self._transactions)
        self._ids = np.full(graph.node_count, -1)  # in the database, by node number
        self._relationships = 0
        self.has_committed = False

    def load(self) -> None:
        with IdHold(self._connection) as hold:
            self._load_nodes()
            self._load_relationships(hold)
        counts = self._connection.count_nodes(), self._connection.count_relationships()
        if counts != (self._graph.node_count, self._graph.edge_count):
            warn(f"somebody else wrote to {self._connection.name} during the export, so it differs from the snapshot")

    def progress(self) -> str:
        nodes = f"{np.count_nonzero(self._ids >= 0):,} of {self._graph.node_count:,} nodes"
        relationships = f"{self._relationships:,} of {self._graph.edge_count:,} relationships"
        return f"the export got through {nodes} and {relationships}; empty the database before you run it again"

    def _load_nodes(self) -> None:
        graph, properties = self._graph, _node_properties(self._graph)

        def create(run: Rows, label_set: int, nodes: Ints) -> Callable[[], None]:
            labels = "".join(f":{quote(label)}" for label in graph.label_sets[label_set])
            clauses, params = _assignments("n", properties, nodes)
            text = f"UNWIND range(0, $count - 1) AS i CREATE (n{labels}) {clauses} RETURN collect(i), collect(id(n))"
            [[places, ids]] = run(text, count=len(nodes), **params)
            return lambda: self._ids.put(nodes[places], ids)

        self._create_all("nodes", graph.label_sets_of(np.arange(graph.node_count)), properties, create)

    def _load_relationships(self, hold: IdHold) -> None:
        graph, name = self._graph, self._connection.name

        def create(run: Rows, edge_type: int, edges: Ints) -> Callable[[], None]:
            starts, ends = (self._ids[nodes].tolist() for nodes in graph.runs.ends_of(edges))
            clauses, params = _assignments("r", graph.edge_properties, edges)
            text = f"{SEEK_ENDS} CREATE (n)-[r:{quote(graph.edge_types[edge_type])}]->(m) {clauses} RETURN count(*)"
            [[count]] = run(text, ids=starts, ends=ends, **params)
            if not hold.is_intact():
                raise WriteError(f"{name} ended the transaction that keeps the new nodes' ids from being reused")

            def committed() -> None:
                self._relationships += count

            return committed

        types = graph.runs.types_of(np.arange(graph.edge_count, dtype=np.int32))
        self._create_all("relationships", types, graph.edge_properties, create)

    def _create_all(self, noun: str, groups: AnyInts, properties: Mapping[str, Property], create: _Create) -> None:
        """Create nodes or edges, in batches of one label set or type. `groups` says which each has."""
        with task(f"Creating {noun}", len(groups)) as advance:
            for group, numbers in _stretches(groups):
                attempt = partial(self._attempt, create, group, numbers, advance)
                sizes = value_sizes(list(properties.values()), numbers)
                if len(locked := self._batcher.run(sizes, attempt, joins_nodes=noun == "relationships")):
                    raise WriteError(
                        f"another client's locks in {self._connection.name} kept out {len(locked):,} {noun}"
                    )

    def _attempt(
        self, create: _Create, group: int, numbers: Ints, advance: Advance, rows: slice, limits: Limits
    ) -> None:
        """A batch is repeated only where it is known not to have been committed."""

        def work(run: Rows) -> Callable[[], None]:
            record = create(run, group, numbers[rows])
            self.has_committed = True
            return record

        try:
            self._transactions.run(limits, work, lambda record: record())
        except IncompleteCommit:
            raise WriteError(f"lost the connection to {self._connection.name} during a commit") from None
        advance(rows.stop - rows.start)


def _stretches(groups: AnyInts) -> Iterator[tuple[int, Ints]]:
    """Each stretch of consecutive numbers that have one group, with that group."""
    bounds = np.flatnonzero(np.diff(groups, prepend=-1, append=-1)).tolist()
    for first, stop in zip(bounds, bounds[1:], strict=False):
        yield int(groups[first]), np.arange(first, stop, dtype=np.int32)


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
