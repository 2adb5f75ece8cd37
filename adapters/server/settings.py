"""A server's options, and what follows from them, the environment and the store."""

import ipaddress
import math
import os
import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.store.open import read_manifest
from ...loaders.base.options import options_of
from .limits import Limits
from .snapshot_manager import written_at
from .upstream.leader import REFRESH_SHARE
from .upstream.link import Upstream
from .wire import address_text

_NEO4J_PORT = 7687
_MOST_WORKERS = 64


@dataclass(frozen=True)
class Options:
    """The flags of `gramsim serve`."""

    bolt: int | None = None
    http: int | None = None
    host: str = "127.0.0.1"
    upstream: bool = False
    max_lag: float | None = None
    refresh_share: float | None = None
    users: Sequence[str] = ()
    notify: bool = False
    tls_cert: str | None = None
    tls_key: str | None = None
    origins: Sequence[str] = ()
    any_order: bool = False
    relay: Sequence[str] = ()
    shadow: bool = False
    fallback: str | None = None
    workers: int = 1
    source: str | None = field(default=None, repr=False)  # the URI of a Neo4j, for a store that need not exist
    database: str | None = None  # of that Neo4j
    limits: Limits = field(default_factory=Limits)


class Settings:
    """Options that have been checked. A worker gets them as a pickle, through a socket that nobody else can read."""

    def __init__(self, store: Path, options: Options) -> None:
        _check(options)
        self.store, self.options = store, options
        self.relay, self.fallback = _patterns(options.relay), _fallback(options.fallback)
        self.login = _own_login(options)
        self.tls()
        is_new = options.source is not None and written_at(store) is None
        metadata = {} if is_new else read_manifest(store)["metadata"]
        source = metadata.get("source") or {}
        if options.upstream and not is_new and source.get("kind") != "neo4j":
            needing = "-o" if options.source else "--upstream"
            raise UsageError(f"{needing} needs a store that was pulled from Neo4j, and {store} was not")
        if options.database and not is_new and options.database.lower() != source.get("database"):
            raise UsageError(f"{store} holds the database {source.get('database')}, not {options.database}")
        self.is_rdf = metadata.get("model") == "rdf"
        self.upstream = (
            _upstream(options.source or os.environ.get("NEO4J_URI") or source["uri"]) if options.upstream else None
        )
        # What a Leader takes after those two.
        self.leading = options.refresh_share or REFRESH_SHARE, options.database, options.source is not None

    def tls(self) -> ssl.SSLContext | None:
        return _tls(self.options)


def _check(options: Options) -> None:
    for flag, port in (("--bolt", options.bolt), ("--http", options.http)):
        if port is not None and not 0 <= port <= 65_535:
            raise UsageError(f"{flag} takes a port from 1 to 65535, or 0 for any free one")
    if options.bolt and options.bolt == options.http:
        raise UsageError("--bolt and --http need a port each")
    following = {
        "--max-lag": options.max_lag,
        "--refresh-share": options.refresh_share,
        "--users": options.users or None,
        "--any-order": options.any_order or None,
        "--relay": options.relay or None,
        "--shadow": options.shadow or None,
        "--fallback": options.fallback,
    }
    for flag, value in following.items():
        if value is not None and not options.upstream:
            raise UsageError(f"{flag} applies only with --upstream")
    if options.max_lag is not None and not 0 <= options.max_lag < math.inf:
        raise UsageError("--max-lag is a number of seconds, 0 or more")
    if options.refresh_share is not None and not 0 < options.refresh_share <= 1:
        raise UsageError("--refresh-share is a number above 0 and up to 1")
    if options.limits.query_seconds is not None and not options.limits.query_seconds > 0:
        raise UsageError("the timeout is a number of seconds above 0")
    if not 1 <= options.workers <= _MOST_WORKERS:
        raise UsageError(f"--workers is a number from 1 to {_MOST_WORKERS}")
    if any("://" not in origin for origin in options.origins):
        raise UsageError("--allow-origin takes one origin, such as https://example.org")


def _patterns(texts: Sequence[str]) -> tuple[re.Pattern[str], ...]:
    try:
        return tuple(re.compile(text) for text in texts)
    except re.error as error:
        raise UsageError(f"--relay takes a regular expression, and {error.pattern!r} is none: {error}") from None


def _fallback(address: str | None) -> str | None:
    """A host and a port, as a routing table has them."""
    if address is None:
        return None
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.hostname and parts.username is None and not parts.path.strip("/"):
            return address_text(parts.hostname, parts.port or _NEO4J_PORT)
    raise UsageError("--fallback takes the address at which clients reach Neo4j, such as db.example.org:7687")


def _own_login(options: Options) -> tuple[str, str] | None:
    if options.upstream:
        return None
    if given := os.environ.get("GRAMSIM_AUTH"):
        user, _, password = given.partition("/")
        if not user or not password:
            raise UsageError("GRAMSIM_AUTH must have the form user/password")
        return user, password
    try:
        addresses = [found[4][0] for found in socket.getaddrinfo(options.host, 0, type=socket.SOCK_STREAM)]
    except (OSError, UnicodeError):
        raise UsageError(f"--host takes an address or a name of this machine, not {options.host!r}") from None
    if not all(ipaddress.ip_address(address).is_loopback for address in addresses):
        raise UsageError(f"anybody who reaches {options.host} could read the graph; set GRAMSIM_AUTH=user/password")
    return None


def _tls(options: Options) -> ssl.SSLContext | None:
    if options.tls_cert is None and options.tls_key is None:
        return None
    if options.tls_cert is None or options.tls_key is None:
        raise UsageError("--tls-cert and --tls-key go together")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(options.tls_cert, options.tls_key, password=lambda: b"")
    except OSError as error:
        cause = "they must be a certificate and its unencrypted key, as PEM" if isinstance(error, ssl.SSLError) else ""
        raise UsageError(f"cannot use {options.tls_cert} and {options.tls_key}: {cause or error.strerror}") from None
    return context


def _upstream(address: str | None) -> tuple[Upstream, tuple[str, str | None]]:
    """Where Neo4j is, and the server's own login there."""
    from ...loaders.neo4j.connection import credentials

    if not address:
        raise UsageError("the store does not know where its Neo4j is; set NEO4J_URI")
    uri, login = credentials(address, options_of({}))
    if "/" in uri.partition("://")[2].partition("?")[0]:
        raise UsageError("a Neo4j URI has no path; name the database with --database")
    return Upstream(uri), login
