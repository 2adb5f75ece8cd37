"""Puts together what serves connections in one process, and gives each connection its protocol."""

import socket
from functools import partial

from .http.routes import serve_http
from .http.websocket import upgraded
from .listener import Listener
from .service import Service
from .sessions.alone import AloneSession
from .sessions.fronting import FrontingSession
from .settings import Settings
from .snapshot_manager import SnapshotManager
from .upstream.replica import Replica
from .wire import Wire

PROTOCOLS = "bolt", "http"


def service_for(settings: Settings, snapshots: SnapshotManager) -> Service:
    options = settings.options
    return Service(
        snapshots,
        Listener(options.limits, settings.tls()),
        options.limits,
        asks_for_login=settings.login is not None or options.upstream,
        login=settings.login,
        notify=options.notify,
        origins=frozenset(origin.rstrip("/") for origin in options.origins),
        any_order=options.any_order,
        relay=settings.relay,
        shadow=options.shadow,
        fallback=settings.fallback,
    )


def admit(service: Service, connected: socket.socket, protocol: str, admitted: bool) -> None:
    """Bolt's sessions are tasks. HTTP's get threads, since they write whole results, and /health must always answer."""
    serve = _serve_bolt if protocol == "bolt" else serve_http
    service.listener.admit(Wire(connected), partial(serve, service), admitted, as_task=protocol == "bolt")


def _serve_bolt(service: Service, wire: Wire, admitted: bool) -> None:
    if (carrier := upgraded(wire, service)) is None:
        return
    try:
        if isinstance(service.snapshots, Replica):
            FrontingSession(service, carrier, service.snapshots).serve(admitted)
        else:
            AloneSession(service, carrier).serve(admitted)
    finally:
        carrier.close()
