"""What clients ask about the server when they connect. A snapshot shows itself as one database that is read-only."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ....grammar_engine.base.context import QueryContext
from ..catalog import Catalog
from ..values.assemble import column_of
from ..values.columns import Column
from ..values.frame import Execution
from ..values.scalars import EvaluationError, mismatch
from .procedure import Argument, Output, listing, procedure

NEO4J_VERSION = "5.26.0"
"""The release whose answers gramsim gives. Clients choose their queries by it."""


class Server(Protocol):
    """What gramsim's own procedures need of a server."""

    def status(self) -> dict[str, Any]: ...

    def everywhere(self, name: str, *arguments: Any) -> list[Any]: ...


class ServedContext(QueryContext):
    """The context of a query that a server runs."""

    server: Server


def _server(run: Execution, name: str) -> Server:
    if not isinstance(run.context, ServedContext):
        raise EvaluationError(f"{name}() is about a server; call it through `gramsim serve`")
    return run.context.server


def _terminate(catalog: Catalog, given: Sequence[Column], count: int, run: Execution) -> Output:
    server, found = _server(run, "gramsim.terminate"), []
    for query_id in given[0].to_python():
        if type(query_id) is not str:
            raise mismatch("a string", query_id)
        found.append(any(server.everywhere("terminate", query_id)))
    return np.arange(count), {"id": given[0], "terminated": column_of(found)}


def _identity(catalog: Catalog) -> tuple[str | None, str]:
    """The id and the name of the database that was pulled; for any other source, Neo4j's default name."""
    source = catalog.graph.metadata.get("source") or {}
    return source.get("database_id"), source.get("database") or "neo4j"


def _databases(catalog: Catalog, run: Execution) -> list[dict[str, Any]]:
    database_id, name = _identity(catalog)
    return [
        {"name": name, "type": "standard", "aliases": [], "access": "read-only", "databaseID": database_id}
        | {"role": "primary", "writer": False, "requestedStatus": "online", "currentStatus": "online"}
        | {"statusMessage": "", "default": True, "home": True, "constituents": [], "options": {}}
        | {"currentPrimariesCount": 1, "currentSecondariesCount": 0, "store": "gramsim"}
    ]


SYSTEM_PROCEDURES = (
    listing("db.ping", "Always true.", "success:BOOLEAN", lambda catalog, run: [(True,)]),
    listing(
        "db.info",
        "The id and the name of the database that the snapshot was pulled from.",
        "id:STRING name:STRING creationDate:STRING",
        lambda catalog, run: [(*_identity(catalog), None)],
    ),
    listing(
        "dbms.components",
        "The release of Neo4j whose answers gramsim gives.",
        "name:STRING versions:LIST<STRING> edition:STRING",
        lambda catalog, run: [("Neo4j Kernel", [NEO4J_VERSION], "community")],
    ),
    listing(
        "dbms.showCurrentUser",
        "The user who logged in to the server, if any.",
        "username:STRING roles:LIST<STRING> flags:LIST<STRING>",
        lambda catalog, run: [(getattr(run.context, "user", ""), None, [])],
    ),
    listing(
        "gramsim.status",
        "Under `gramsim serve`: the snapshot's age, and who has answered which queries.",
        "database:STRING nodes:INTEGER relationships:INTEGER ageSeconds:FLOAT lagSeconds:FLOAT current:BOOLEAN "
        "refreshes:INTEGER problem:STRING connections:INTEGER memoryBytes:INTEGER queries:LIST<MAP> "
        "running:LIST<MAP> workers:INTEGER following:BOOLEAN wholeTransactions:BOOLEAN feedPosition:INTEGER "
        "feedLag:INTEGER deltaSize:INTEGER compactions:INTEGER",
        lambda catalog, run: [_server(run, "gramsim.status").status()],
    ),
    procedure(
        "gramsim.terminate",
        "Under `gramsim serve`: ends one of the queries that the status lists as running.",
        "id:STRING terminated:BOOLEAN",
        _terminate,
        Argument("id", "STRING"),
    ),
)

DATABASES = listing(
    "SHOW DATABASES",
    "The snapshot, as one database that is read-only.",
    "name:STRING type:STRING aliases:LIST<STRING> access:STRING *databaseID:STRING *serverID:STRING address:STRING "
    "role:STRING writer:BOOLEAN requestedStatus:STRING currentStatus:STRING statusMessage:STRING default:BOOLEAN "
    "home:BOOLEAN *currentPrimariesCount:INTEGER *currentSecondariesCount:INTEGER *requestedPrimariesCount:INTEGER "
    "*requestedSecondariesCount:INTEGER *creationTime:ANY *lastStartTime:ANY *lastStopTime:ANY *store:STRING "
    "*lastCommittedTxn:INTEGER *replicationLag:INTEGER constituents:LIST<STRING> *options:MAP",
    _databases,
)
INDEXES = listing(
    "SHOW INDEXES",
    "No rows: a snapshot has no declared indexes, and indexes any property when a query needs it.",
    "id:INTEGER name:STRING state:STRING populationPercent:FLOAT type:STRING entityType:STRING "
    "labelsOrTypes:LIST<STRING> properties:LIST<STRING> indexProvider:STRING owningConstraint:STRING lastRead:ANY "
    "readCount:INTEGER *trackedSince:ANY *options:MAP *failureMessage:STRING *createStatement:STRING",
    lambda catalog, run: (),
)
CONSTRAINTS = listing(
    "SHOW CONSTRAINTS",
    "No rows, since a snapshot has no constraints.",
    "id:INTEGER name:STRING type:STRING entityType:STRING labelsOrTypes:LIST<STRING> properties:LIST<STRING> "
    "ownedIndex:STRING propertyType:STRING *options:MAP *createStatement:STRING",
    lambda catalog, run: (),
)
