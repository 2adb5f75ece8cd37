"""Puts a server together from its options, opens its ports, and stops it."""

import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from .ports import Ports
from .protocols import admit, service_for
from .service import Figures, Service
from .settings import Options as Options
from .settings import Settings
from .snapshot_manager import SnapshotManager
from .upstream.follower import Follower
from .workers.supervisor import Supervisor

BOLT_PORT, HTTP_PORT = 7688, 7878


class Server:
    """As a context manager, it serves for the length of the block. `addresses` has each protocol's host and port."""

    def __init__(self, store: Path, options: Options) -> None:
        self._settings, self._closer = Settings(store, options), ExitStack()
        self.addresses: dict[str, str] = {}
        self._serving = Supervisor(self._settings) if options.workers > 1 else _InThisProcess(self._settings)

    def __enter__(self) -> Self:
        options, ports = self._settings.options, Ports(self._serving.take)
        wanted = {"bolt": options.bolt, "http": options.http}
        if options.bolt is None and options.http is None:
            wanted = {"bolt": BOLT_PORT, "http": HTTP_PORT if self._settings.is_rdf else None}
        with ExitStack() as stack:
            stack.callback(self._serving.stop)
            stack.callback(ports.close)
            for protocol, port in wanted.items():
                if port is not None:
                    self.addresses[protocol] = ports.bind(options.host, port, protocol)
            self._serving.start()
            ports.open()
            self._closer = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closer.close()

    @property
    def service(self) -> Service:
        """That of a server without workers."""
        assert isinstance(self._serving, _InThisProcess)
        return self._serving.service

    @property
    def uris(self) -> list[str]:
        """What clients connect to."""
        is_secure = self._settings.options.tls_cert is not None
        schemes = {"bolt": "neo4j+s", "http": "https"} if is_secure else {"bolt": "neo4j", "http": "http"}
        paths = {"bolt": "", "http": "/sparql" if self._settings.is_rdf else "/metrics"}
        return [f"{schemes[name]}://{address}{paths[name]}" for name, address in self.addresses.items()]

    def figures(self) -> Figures:
        """What the server has counted, also after it has stopped."""
        return self._serving.gathered()


class _InThisProcess:
    """Does what a Supervisor and its workers do."""

    def __init__(self, settings: Settings) -> None:
        self.service = service_for(settings, _snapshots(settings))
        self.start, self.gathered = self.service.snapshots.start, self.service.gathered

    def take(self, connected: socket.socket, protocol: str) -> None:
        admit(self.service, connected, protocol, self.service.listener.connections < self.service.limits.connections)

    def stop(self) -> None:
        try:
            self.service.listener.stop()
        finally:
            self.service.snapshots.stop()


def _snapshots(settings: Settings) -> SnapshotManager:
    if settings.upstream is None:
        return SnapshotManager(settings.store)
    (upstream, login), options = settings.upstream, settings.options
    return Follower(settings.store, upstream, login, options.users, options.max_lag or 0, *settings.leading)
