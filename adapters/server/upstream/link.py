"""Bolt connections to the upstream. Its replies stay bytes, since a driver's codec would alter some values."""

import socket
import ssl
from contextlib import closing
from functools import cache, lru_cache
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

from .... import __version__
from ....grammar_engine.base.errors import UsageError
from ..bolt.messages import (
    BEGIN,
    COMMIT,
    HELLO,
    LOGON,
    PULL,
    RESET,
    RUN,
    SUCCESS,
    VERSIONS,
    Incoming,
    Version,
    handshake_for,
    message,
)
from ..bolt.packstream import ProtocolError, unpack
from ..bolt.summaries import UNKNOWN, Refusal
from ..loop import aside
from ..wire import Disconnected, Wire, address_text

Login = tuple[str, str | None]

ANSWER_SECONDS = 30  # for what takes the upstream no work
_CONNECT_SECONDS = 5
_PULL_ALL = message(PULL, {"n": -1})
_NESTING = 400  # a query plan nests two levels for each operator


class Link:
    """A connection that has agreed on a version, which is None if the upstream speaks none of those offered."""

    def __init__(self, wire: Wire, versions: list[Version], seconds: float = ANSWER_SECONDS) -> None:
        self.wire, self.incoming = wire, Incoming()
        self.seconds = seconds  # for which it waits for an answer
        wire.write(handshake_for(versions), _CONNECT_SECONDS)
        chosen, deadline = b"", monotonic() + seconds
        while len(chosen) < 4:
            chosen += wire.read(deadline)
        self.version = (chosen[3], chosen[2]) if (chosen[3], chosen[2]) in versions else None

    def ask(self, requests: bytes, count: int = 1) -> dict[str, Any]:
        """The metadata of the last of `count` summaries. Raises Refusal for the first that is no SUCCESS."""
        return self._exchange(requests, count)[1]

    def _exchange(self, requests: bytes, count: int) -> tuple[bytes, dict[str, Any]]:
        """The records, still in their chunks, and what `ask` gives."""
        self.wire.write(requests, self.seconds)
        deadline, records, summaries = monotonic() + self.seconds, b"", list[bytes]()
        while len(summaries) < count:
            more, summary = self.incoming.next_replies()
            records += more
            if summary is None:
                self.incoming.buffer += self.wire.read(deadline)
            else:
                summaries.append(summary)
        for summary in summaries:
            if summary[1] != SUCCESS:
                failure = metadata_of(summary)
                raise Refusal(code_of(failure) or UNKNOWN, str(failure.get("message")))
        return records, metadata_of(summaries[-1])

    def log_in(self, user: str, password: str | None) -> None:
        if self.version is None:
            raise Disconnected("it speaks neither Bolt 4.4 nor 5")
        login = {"scheme": "basic", "principal": user, "credentials": password} if password else {"scheme": "none"}
        agent = f"gramsim/{__version__}"
        if self.version < (5, 1):
            self.ask(message(HELLO, {"user_agent": agent, **login}))
        else:
            self.ask(message(HELLO, {"user_agent": agent, "bolt_agent": {"product": agent}}) + message(LOGON, login), 2)

    def bookmark(self, database: str) -> str:
        """The bookmark of the database's newest transaction."""
        if self.version == (4, 4):  # whose empty transaction has an empty bookmark
            query = "CALL db.ping()" if database == "system" else "RETURN 1"
            return str(self.ask(_statement(query, database, {}), 2).get("bookmark", ""))
        return str(self.ask(_probe(database), 2).get("bookmark", ""))

    def rows(self, query: str, database: str | None, **params: Any) -> list[list[Any]]:
        """The rows of a read. After a Refusal the link can be used again."""
        records = Incoming()
        try:
            records.buffer += self._exchange(_statement(query, database, params), 2)[0]
        except Refusal:
            self.ask(message(RESET))
            raise
        try:
            bodies = iter(lambda: records.next_request(len(records.buffer)), None)
            return [unpack(body, _NESTING).fields[0] for body in bodies]
        except ProtocolError as error:
            raise Disconnected(f"the upstream's reply cannot be read: {error}") from None

    def close(self) -> None:
        self.wire.close()


class Upstream:
    """Where the upstream is. `uri` has no credentials."""

    def __init__(self, uri: str) -> None:
        try:
            parts = urlsplit(uri)
            self.host, self.port = parts.hostname or "localhost", parts.port or 7687
        except ValueError:
            raise UsageError("the Neo4j URI is malformed; it should look like neo4j://host:7687") from None
        self._security = parts.scheme.partition("+")[2]
        # Without routing, so that a pull reads the very server whose bookmark it is later compared with.
        self.uri = f"bolt{'+' if self._security else ''}{self._security}://{address_text(self.host, self.port)}"

    def open(self, seconds: float = _CONNECT_SECONDS) -> Wire:
        """A connection on which nothing has been said yet."""
        try:
            return Wire(aside(self._socket, seconds))
        except OSError as error:
            raise Disconnected(error.strerror or str(error)) from None

    def connect(self, versions: list[Version], seconds: float = ANSWER_SECONDS) -> Link:
        wire = self.open(min(seconds, _CONNECT_SECONDS))
        try:
            return Link(wire, versions, seconds)
        except Disconnected:
            wire.close()
            raise

    def log_in(self, user: str, password: str | None, seconds: float = ANSWER_SECONDS) -> Link:
        """A link for the server's own questions."""
        link = self.connect([version for version in VERSIONS if version < (6, 0)], seconds)
        try:
            link.log_in(user, password)
        except BaseException:
            link.close()
            raise
        return link

    def logged_in(self, user: str, password: str | None) -> "closing[Link]":
        return closing(self.log_in(user, password))

    def _socket(self, seconds: float) -> socket.socket:
        connected = socket.create_connection((self.host, self.port), seconds)
        if not self._security:
            return connected
        return _tls(self._security == "s").wrap_socket(connected, server_hostname=self.host)


def _statement(query: str, database: str | None, params: dict[str, Any]) -> bytes:
    settings = {"mode": "r"} if database is None else {"db": database, "mode": "r"}
    return message(RUN, query, params, settings) + _PULL_ALL


@lru_cache(maxsize=16)
def _probe(database: str) -> bytes:
    """An empty transaction: the cheapest request whose answer holds the database's newest bookmark."""
    return message(BEGIN, {"db": database, "mode": "r"}) + message(COMMIT)


def metadata_of(summary: bytes) -> dict[str, Any]:
    """The map of a SUCCESS or a FAILURE; empty for IGNORED."""
    try:
        fields = unpack(summary, _NESTING).fields
    except ProtocolError as error:
        raise Disconnected(f"the upstream's reply cannot be read: {error}") from None
    return fields[0] if fields and type(fields[0]) is dict else {}


def code_of(failure: dict[str, Any]) -> str:
    return str(failure.get("neo4j_code") or failure.get("code") or "")


@cache
def _tls(verified: bool) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if not verified:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
