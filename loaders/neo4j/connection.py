"""Reaches one database, retries what may pass, and turns the driver's errors into one-line diagnoses."""

import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

import neo4j
from neo4j.exceptions import AuthError, DriverError, Neo4jError, ServiceUnavailable, SessionExpired

from ...grammar_engine.base.errors import GramsimError, UsageError
from .state import State, read_state

Result = TypeVar("Result")

RETRY_SECONDS = (0.2, 0.5, 1.0, 2.0, 4.0)
_CONNECT_SECONDS = 15
_OLDEST_SERVER = (5, 11)  # the first with the type predicates that the exact reading of values needs
_URI = re.compile(r"((?:neo4j|bolt)(?:\+s|\+ssc)?://)(?:(.*)@)?([^@]*)", re.IGNORECASE | re.DOTALL)

# Without a handler, the driver's log of a lost connection would go to standard error ahead of the diagnosis.
logging.getLogger("neo4j").addHandler(logging.NullHandler())


class Login(Protocol):
    """What the options of a load and of a write have in common."""

    @property
    def username(self) -> str | None: ...
    @property
    def password(self) -> str | None: ...


class Overtaken(Exception):
    """A read met something that was being deleted, and should be made again."""


@dataclass
class Connection:
    """One database of one server. Several threads may share it."""

    driver: neo4j.Driver
    uri: str | None  # without credentials; None where the caller's driver does not reveal one
    database: str | None
    writing: bool
    state: State | None = None  # as it was on connecting
    prefix: str = ""

    @property
    def name(self) -> str:
        server = self.uri or "Neo4j"
        return f"{server} (database {self.database})" if self.database else server

    def session(self) -> neo4j.Session:
        """A session that, in a cluster too, sees no less than `state`."""
        return self.driver.session(
            database=self.database,
            default_access_mode=neo4j.WRITE_ACCESS if self.writing else neo4j.READ_ACCESS,
            bookmarks=neo4j.Bookmarks.from_raw_values([self.state.bookmark] if self.state else []),
            notifications_min_severity="OFF",
            fetch_size=10_000,
        )

    def rows(self, query: str, **params: Any) -> list[list[Any]]:
        """The rows of one query in a transaction of its own."""
        with self.session() as session:
            return session.run(self.prefix + query, params).values()

    def current_state(self) -> State:
        with self.session() as session:
            return read_state(session)


@contextmanager
def connect(
    target: str | neo4j.Driver, database: str | None, login: Login, failure: type[GramsimError], writing: bool = False
) -> Iterator[tuple[Connection, State]]:
    """A connection and the database's state. Inside the block, any error of the driver becomes a `failure`."""
    database = database or os.environ.get("NEO4J_DATABASE") or None
    with ExitStack() as stack:
        if isinstance(target, neo4j.Driver):
            connection = Connection(target, None, database, writing)
        elif isinstance(target, str):
            uri, auth = _credentials(target, login)
            connection = Connection(stack.enter_context(_driver(uri, auth)), uri, database, writing)
        else:
            raise UsageError(f"a Neo4j database is named by a URI or a neo4j.Driver, not by a {type(target).__name__}")
        try:
            yield connection, _greet(connection, failure)
        except (Neo4jError, DriverError, Overtaken) as error:
            raise failure(_diagnosis(error, connection)) from None


def retried(work: Callable[[], Result]) -> Result:
    """The result of `work`, which must be safe to repeat, after a few more tries where its failure may pass."""
    for pause in RETRY_SECONDS:
        try:
            return work()
        except (Neo4jError, DriverError, Overtaken) as error:
            if not _may_pass(error):
                raise
        time.sleep(pause)
    return work()


def is_out_of_memory(error: Exception) -> bool:
    return any(sign in _code(error) for sign in ("OutOfMemory", "MemoryLimit"))


def _credentials(target: str, login: Login) -> tuple[str, tuple[str, str | None]]:
    """The URI without its user information, and the user and password: from options, URI or environment."""
    found = _URI.fullmatch(target)
    if not found:
        raise UsageError("a Neo4j URI starts with neo4j:// or bolt://, or with neo4j+s:// or bolt+s:// for TLS")
    uri_user, _, uri_password = map(unquote, (found[2] or "").partition(":"))
    pair_user, paired, pair_password = os.environ.get("NEO4J_AUTH", "").partition("/")
    user = login.username or uri_user or os.environ.get("NEO4J_USERNAME") or (pair_user if paired else "neo4j")
    password = login.password or uri_password or os.environ.get("NEO4J_PASSWORD") or pair_password or None
    return found[1].lower() + found[3].rstrip("/"), (user, password)


def _driver(uri: str, auth: tuple[str, str | None]) -> neo4j.Driver:
    user, password = auth
    if "/" in uri.partition("://")[2].partition("?")[0]:
        raise UsageError("a Neo4j URI has no path; name the database with --database")
    try:
        _ = urlsplit(uri).port  # raises ValueError unless it is a number
        return neo4j.GraphDatabase.driver(
            uri,
            auth=(user, password) if password else None,
            connection_timeout=_CONNECT_SECONDS,
            telemetry_disabled=True,
        )
    except (DriverError, ValueError):  # the driver's own words would repeat the text, which may be a password
        raise UsageError("the Neo4j URI is malformed; it should look like neo4j://host:7687") from None


def _greet(connection: Connection, failure: type[GramsimError]) -> State:
    """Learn what is at the other end. There is no second try, so that a wrong address is reported at once."""
    try:
        state = connection.current_state()
    except (OSError, ValueError) as error:  # how the driver reports some failures to resolve a host
        raise ServiceUnavailable(str(error)) from error
    if state.version < _OLDEST_SERVER:
        raise failure(f"{connection.name} is Neo4j {state.version[0]}.{state.version[1]}; gramsim needs 5.11 or later")
    connection.state, connection.database = state, state.database
    connection.prefix = "" if state.version[0] == 5 else "CYPHER 5 "
    if connection.uri is None and not connection.driver.encrypted:
        connection.uri = f"bolt://{state.address}"
    return state


def _code(error: Exception) -> str:
    return (error.code or "") if isinstance(error, Neo4jError) else ""


def _may_pass(error: Neo4jError | DriverError | Overtaken) -> bool:
    if isinstance(error, Overtaken | ServiceUnavailable) or _code(error).endswith("EntityNotFound"):
        return True
    return error.is_retryable() and not is_out_of_memory(error) and "ReadOnly" not in _code(error)


def _diagnosis(error: Exception, connection: Connection) -> str:
    name, code = connection.name, _code(error)
    words = " ".join(str(error.message if isinstance(error, Neo4jError) else error).split())[:300]
    if isinstance(error, AuthError) or code.endswith("AuthenticationRateLimit"):
        return f"{name} did not accept the user name and password; set NEO4J_USERNAME and NEO4J_PASSWORD"
    if code.endswith("CredentialsExpired"):
        return f"the password for {name} has expired; change it with cypher-shell"
    if code.endswith("DatabaseNotFound"):
        return f"{connection.uri or 'Neo4j'} has no database called {connection.database}; see --database"
    if "ReadOnly" in code or (connection.writing and "write service" in words.lower()):
        return f"{name} is read-only"
    if is_out_of_memory(error):
        return f"{name} ran out of transaction memory: {words}"
    if isinstance(error, Overtaken):
        return f"{name} is changing too fast to be read; try again when it is quieter"
    if not isinstance(error, ServiceUnavailable | SessionExpired):
        return f"{name}: {words}"
    if connection.state:
        return f"lost the connection to {name}; the server may have stopped or restarted"
    if "+s" in (connection.uri or ""):
        return (
            f"cannot reach {name} over TLS; check that it is up, uses TLS and has a trusted certificate (or use +ssc)"
        )
    return f"cannot reach {name}; check that it is up, that this is its Bolt port, and whether it needs TLS (+s)"
