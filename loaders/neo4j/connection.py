"""Reaches one database, retries what may pass, and turns the driver's errors into one-line diagnoses."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

import neo4j
from neo4j.exceptions import (
    AuthError,
    ConfigurationError,
    DriverError,
    Neo4jError,
    ServiceUnavailable,
    SessionExpired,
    UnsupportedServerProduct,
    WriteServiceUnavailable,
)

from ...grammar_engine.base.errors import GramsimError, UsageError
from .batches import in_background
from .bookmarks import covers, positions
from .dialect import OLDEST_VERSION, SUPPORTED, Dialect
from .state import State, bookmark_of, version_of

Result = TypeVar("Result")

RETRY_SECONDS = (0.2, 0.5, 1.0, 2.0, 4.0)
_CONNECT_SECONDS = 15
_CATCH_UP_SECONDS = 10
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
    dialect: Dialect = field(default_factory=Dialect)
    user: str | None = None  # None without a password, or with the caller's driver
    bookmarks: Sequence[str] = ()  # of commits that every session must see, in a cluster too
    has_leader: bool = True

    @property
    def prefix(self) -> str:
        return self.dialect.prefix

    @property
    def name(self) -> str:
        server = self.uri or "Neo4j"
        return f"{server} (database {self.database})" if self.database else server

    def session(self, leader: bool = False) -> neo4j.Session:
        """A session that sees no less than `bookmarks`. On a cluster's `leader` it sees every commit."""
        return self.driver.session(
            database=self.database,
            default_access_mode=neo4j.WRITE_ACCESS
            if self.writing or (leader and self.has_leader)
            else neo4j.READ_ACCESS,
            bookmarks=neo4j.Bookmarks.from_raw_values(filter(None, self.bookmarks)),
            notifications_min_severity="OFF" if self.dialect.filters_notifications else None,
            fetch_size=10_000,
        )

    def rows(self, query: str, **params: Any) -> list[list[Any]]:
        """The rows of one query in a transaction of its own."""

        def read() -> list[list[Any]]:
            with self.session() as session:
                return session.run(self.prefix + query, params).values()

        # A session that is interrupted would first wait for the server's answer.
        return in_background(read).result() if threading.current_thread() is threading.main_thread() else read()

    def bookmark(self) -> str:
        """Stands for the database's newest commit."""
        with self.session(leader=True) as session:
            session.run(f"{self.prefix}MATCH (n) WHERE id(n) = 0 RETURN count(n)").consume()
            return bookmark_of(session)

    def count_nodes(self) -> int:
        """Like `count_relationships`, this is a full scan for a role that may not see everything."""
        return int(retried(lambda: self.rows("MATCH (n) RETURN count(n)"))[0][0])

    def count_relationships(self) -> int:
        return int(retried(lambda: self.rows("MATCH ()-[r]->() RETURN count(r)"))[0][0])


@contextmanager
def connect(
    target: str | neo4j.Driver,
    database: str | None,
    login: Login,
    failure: type[GramsimError],
    writing: bool = False,
    since: Sequence[str] = (),
) -> Iterator[tuple[Connection, State]]:
    """A connection and the database's state. Inside the block, any error of the driver becomes a `failure`.

    `since` are bookmarks from earlier visits, which a member of a cluster gets a few seconds to catch up with.
    """
    database = database or os.environ.get("NEO4J_DATABASE") or None
    with ExitStack() as stack:
        if isinstance(target, neo4j.Driver):
            connection = Connection(target, None, database, writing)
        elif isinstance(target, str):
            uri, auth = credentials(target, login)
            connection = Connection(stack.enter_context(_driver(uri, auth)), uri, database, writing)
            connection.user = auth[0] if auth[1] else None
        else:
            raise UsageError(f"a Neo4j database is named by a URI or a neo4j.Driver, not by a {type(target).__name__}")
        connection.bookmarks = [bookmark for bookmark in since if positions(bookmark) is None]
        try:
            yield connection, _greet(connection, failure, [bookmark for bookmark in since if positions(bookmark)])
        except (Neo4jError, DriverError, Overtaken) as error:
            raise failure(_diagnosis(error, connection)) from None


def retried(work: Callable[[], Result], unless: Callable[[Exception], bool] = lambda error: False) -> Result:
    """The result of `work`, which must be safe to repeat, after a few more tries where its failure may pass.

    `unless` names the errors that the caller has a better answer to.
    """
    for pause in RETRY_SECONDS:
        try:
            return work()
        except (Neo4jError, DriverError, Overtaken) as error:
            if unless(error) or not may_pass(error):
                raise
        time.sleep(pause)
    return work()


def error_code(error: BaseException) -> str:
    return (error.code or "") if isinstance(error, Neo4jError) else ""


def is_out_of_memory(error: BaseException) -> bool:
    return any(sign in error_code(error) for sign in ("OutOfMemory", "MemoryLimit"))


def is_overtaken(error: BaseException) -> bool:
    """Whether a query met something that another client was deleting."""
    return isinstance(error, Overtaken) or error_code(error).endswith("EntityNotFound")


def may_pass(error: BaseException) -> bool:
    """Whether the same work may succeed a little later."""
    if isinstance(error, ServiceUnavailable) or is_overtaken(error):
        return True
    is_retryable = isinstance(error, Neo4jError | DriverError) and error.is_retryable()
    return is_retryable and not is_out_of_memory(error) and "ReadOnly" not in error_code(error)


def credentials(target: str, login: Login) -> tuple[str, tuple[str, str | None]]:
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
            user_agent="gramsim",
        )
    except (DriverError, ValueError):  # the driver's own words would repeat the text, which may be a password
        raise UsageError("the Neo4j URI is malformed; it should look like neo4j://host:7687") from None


def _greet(connection: Connection, failure: type[GramsimError], since: Sequence[str]) -> State:
    """Learn what is at the other end."""
    server = _first_answer(connection)
    version = version_of(server.agent)
    if version < OLDEST_VERSION:
        raise failure(f"{connection.name} is Neo4j {version[0]}.{version[1]}; {SUPPORTED}")
    connection.dialect = Dialect(version)
    with connection.session(leader=True) as session:
        [[database_id, database]] = session.run(
            f"{connection.prefix}CALL db.info() YIELD id, name RETURN id, name"
        ).values()
        bookmark = bookmark_of(session)
    state = State(database_id, database, _caught_up(connection, bookmark, since))
    connection.state, connection.database, connection.bookmarks = state, database, [state.bookmark]
    if connection.uri is None and not connection.driver.encrypted:
        connection.uri = f"bolt://{server.address}"
    return state


def _caught_up(connection: Connection, bookmark: str, since: Sequence[str]) -> str:
    """The newest bookmark, once it covers `since` or the time is up.

    Those may be from a future that a restore has undone. Neo4j would wait for them until a transaction times out.
    """
    deadline = time.monotonic() + _CATCH_UP_SECONDS
    while not all(covers(bookmark, earlier) for earlier in since) and time.monotonic() < deadline:
        if ["community"] in connection.rows("CALL dbms.components() YIELD edition"):  # which has no clusters
            break
        time.sleep(0.2)
        bookmark = connection.bookmark()
    return bookmark


def _first_answer(connection: Connection) -> neo4j.ServerInfo:
    """The same question is not asked twice, so that a wrong address is reported at once."""
    try:
        with connection.session(leader=True) as session:
            return session.run("RETURN 1").consume().server
    except (OSError, ValueError) as error:  # how the driver reports some failures to resolve a host
        raise ServiceUnavailable(str(error)) from error
    except (SessionExpired, WriteServiceUnavailable):  # a read-only database has no leader
        if connection.writing or not connection.has_leader:
            raise
        connection.has_leader = False
    except Neo4jError as error:  # the database has been replaced, or restored to an earlier state
        if "Bookmark" not in error_code(error) or not connection.bookmarks:
            raise
        connection.bookmarks = ()
    return _first_answer(connection)


def _diagnosis(error: Exception, connection: Connection) -> str:
    name, code = connection.name, error_code(error)
    words = " ".join(str(error.message if isinstance(error, Neo4jError) else error).split())[:300]
    if isinstance(error, AuthError) or code.endswith("AuthenticationRateLimit"):
        return f"{name} did not accept the user name and password; set NEO4J_USERNAME and NEO4J_PASSWORD"
    if isinstance(error, UnsupportedServerProduct) or (
        isinstance(error, ConfigurationError) and "Bolt Protocol 3" in words
    ):
        return f"{name} is too old, or is not Neo4j; {SUPPORTED}"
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
