"""Puts a server together from its options, opens its ports, and stops it."""

import ipaddress
import math
import os
import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from ...grammar_engine.base.errors import UsageError
from ...grammar_engine.store.open import read_manifest
from ...loaders.base.options import options_of
from .http.routes import serve_http
from .limits import Limits
from .listener import Listener
from .service import Service
from .sessions.alone import AloneSession
from .sessions.fronting import FrontingSession
from .snapshot_manager import SnapshotManager
from .upstream.follower import REFRESH_SHARE, Follower
from .upstream.link import Upstream
from .wire import Wire, address_text

BOLT_PORT, HTTP_PORT = 7688, 7878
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
    limits: Limits = field(default_factory=Limits)


class Server:
    """As a context manager, it serves for the length of the block. `addresses` has each protocol's host and port."""

    def __init__(self, store: Path, options: Options) -> None:
        _check(options)
        self._options, self._closer = options, ExitStack()
        self.addresses: dict[str, str] = {}
        login, self._tls = _own_login(options), _tls(options)
        snapshots = _follower(store, options) if options.upstream else SnapshotManager(store)
        listener = Listener(options.limits, self._tls)
        origins = frozenset(origin.rstrip("/") for origin in options.origins)
        asks_for_login = login is not None or options.upstream
        self.service = Service(snapshots, listener, options.limits, asks_for_login, login, options.notify, origins)
        self.service.any_order, self.service.shadow = options.any_order, options.shadow
        self.service.relay, self.service.fallback = _patterns(options.relay), _fallback(options.fallback)

    def __enter__(self) -> Self:
        options, snapshots, listener = self._options, self.service.snapshots, self.service.listener
        bolt, http = options.bolt, options.http
        if bolt is None and http is None:
            bolt, http = BOLT_PORT, HTTP_PORT if snapshots.served.is_rdf else None
        with ExitStack() as stack:
            stack.callback(snapshots.stop)
            stack.callback(listener.stop)
            if bolt is not None:
                self.addresses["bolt"] = listener.bind(options.host, bolt, self._serve_bolt)
            if http is not None:
                self.addresses["http"] = listener.bind(options.host, http, partial(serve_http, self.service))
            snapshots.start()
            listener.start()
            self._closer = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closer.close()

    @property
    def uris(self) -> list[str]:
        """What clients connect to."""
        schemes = {"bolt": "neo4j+s", "http": "https"} if self._tls else {"bolt": "neo4j", "http": "http"}
        paths = {"bolt": "", "http": "/sparql" if self.service.snapshots.served.is_rdf else "/metrics"}
        return [f"{schemes[name]}://{address}{paths[name]}" for name, address in self.addresses.items()]

    def _serve_bolt(self, wire: Wire, admitted: bool) -> None:
        snapshots = self.service.snapshots
        if isinstance(snapshots, Follower):
            FrontingSession(self.service, wire, snapshots).serve(admitted)
        else:
            AloneSession(self.service, wire).serve(admitted)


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
    _patterns(options.relay)
    _fallback(options.fallback)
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


def _follower(store: Path, options: Options) -> Follower:
    from ...loaders.neo4j.connection import credentials

    source = read_manifest(store)["metadata"].get("source") or {}
    if source.get("kind") != "neo4j":
        raise UsageError(f"--upstream needs a store that was pulled from Neo4j, and {store} was not")
    address = os.environ.get("NEO4J_URI") or source["uri"]
    if not address:
        raise UsageError("the store does not know where its Neo4j is; set NEO4J_URI")
    uri, login = credentials(address, options_of({}))
    share = options.refresh_share or REFRESH_SHARE
    return Follower(store, Upstream(uri), login, options.users, options.max_lag or 0, share)
