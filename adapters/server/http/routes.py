"""Decides who may use the HTTP port, and what each path gives."""

import base64
import json

from ..listener import log_fault
from ..service import Service
from ..upstream.replica import Replica
from ..wire import Disconnected, Wire
from . import metrics
from .exchange import Exchange, HttpError
from .origins import check_origin
from .sparql import answer_query

_METHODS = {"/sparql": ("GET", "HEAD", "POST"), "/health": ("GET", "HEAD"), "/metrics": ("GET", "HEAD")}
_CHALLENGE = ("WWW-Authenticate", 'Basic realm="gramsim", charset="UTF-8"')


def serve_http(service: Service, wire: Wire, admitted: bool) -> None:
    exchange = Exchange(wire, service.limits, service.listener)
    while True:
        try:
            if not exchange.next_request():
                return
            if not admitted and exchange.path != "/health":
                headers = [("Retry-After", "1"), ("Connection", "close")]
                raise HttpError(503, f"gramsim has its limit of {service.limits.connections} connections", headers)
            if not admitted:
                exchange.response_headers.append(("Connection", "close"))
            _route(exchange, service)
        except HttpError as error:
            exchange.refuse(error)
        except Disconnected:
            raise
        except Exception as error:
            log_fault(error)
            exchange.refuse(HttpError(500, f"unexpected {type(error).__name__}; the server's log says where"))


def _route(exchange: Exchange, service: Service) -> None:
    check_origin(exchange.headers, service)
    if origin := exchange.headers.get("origin"):
        exchange.response_headers += [("Access-Control-Allow-Origin", origin), ("Vary", "Origin")]
    if exchange.method == "OPTIONS":  # a browser asks this without the login
        allowed = [("Access-Control-Allow-Methods", "GET, POST"), ("Allow", "GET, HEAD, POST, OPTIONS")]
        exchange.response_headers += [*allowed, ("Access-Control-Allow-Headers", "Accept, Authorization, Content-Type")]
        exchange.finish(204)
        return
    if exchange.path != "/health":
        _check_login(exchange, service)
    methods = _METHODS.get(exchange.path)
    if methods is None:
        raise HttpError(404, f"this server has {', '.join(_METHODS)}")
    if exchange.method not in methods:
        raise HttpError(405, f"{exchange.path} takes {', '.join(methods)}", [("Allow", ", ".join(methods))])
    if exchange.path == "/sparql":
        answer_query(exchange, service)
        return
    if exchange.path == "/metrics":
        media_type, text = metrics.MEDIA_TYPE, metrics.metrics(service)
    else:
        media_type, text = "application/json", json.dumps(_health(service)) + "\n"
    exchange.response_headers.append(("Content-Type", media_type))
    exchange.write(text.encode())
    exchange.finish()


def _health(service: Service) -> dict[str, object]:
    """Anybody may read this, so it does not say what the problem is: that may name a path or an address."""
    snapshots = service.snapshots
    status = "ok" if snapshots.problem is None else "degraded"
    return {"status": status, "current": snapshots.is_current, "ageSeconds": round(snapshots.served.age, 3)}


def _check_login(exchange: Exchange, service: Service) -> None:
    if not service.asks_for_login:
        return
    scheme, _, encoded = exchange.headers.get("authorization", "").partition(" ")
    try:
        user, password = base64.b64decode(encoded.strip(), validate=True).decode().split(":", 1)
        judge = service.snapshots if isinstance(service.snapshots, Replica) else service
        if scheme.lower() == "basic" and judge.admits(user, password):
            return
    except ValueError:
        pass
    except Disconnected:
        raise HttpError(503, "gramsim cannot reach the Neo4j behind it", [("Retry-After", "1")]) from None
    raise HttpError(401, "this server needs a user name and a password", [_CHALLENGE])
