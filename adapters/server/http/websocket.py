"""Bolt over WebSocket, which is how a driver in a web page reaches the Bolt port."""

from contextlib import suppress
from time import monotonic

from wsproto import ConnectionType, WSConnection
from wsproto.connection import ConnectionState
from wsproto.events import AcceptConnection, BytesMessage, CloseConnection, Ping, Request, TextMessage
from wsproto.frame_protocol import CloseReason
from wsproto.utilities import RemoteProtocolError

from ..bolt.messages import MAGIC
from ..service import Service
from ..wire import Disconnected, Wire
from .exchange import Exchange, HttpError
from .origins import check_origin

_NOT_HTTP = "this port speaks Bolt, directly or over WebSocket"
_CONTROL_SECONDS = 1  # for which a client may leave a pong or a close unread


def upgraded(wire: Wire, service: Service) -> Wire | None:
    """What carries Bolt on a new connection: itself, or a WebSocket. None if the client has been turned away."""
    first = wire.read(monotonic() + service.limits.login_seconds)
    wire.unread(first)
    if first[0] == MAGIC[0] or not first[:1].isupper():  # an HTTP request begins with its method
        return wire
    exchange = Exchange(wire, service.limits, service.listener)
    try:
        exchange.read_head()
        if exchange.method != "GET" or exchange.headers.get("upgrade", "").lower() != "websocket":
            raise HttpError(426, _NOT_HTTP, [("Upgrade", "websocket")])
        check_origin(exchange.headers, service)
        return WebSocket(wire, exchange.headers)
    except HttpError as error:
        exchange.refuse(error)
        wire.linger()
        return None


class WebSocket(Wire):
    """The bytes of all binary messages, as one stream. It takes over the socket of a Wire."""

    def __init__(self, wire: Wire, headers: dict[str, str]) -> None:
        super().__init__(wire.socket)
        self._frames = WSConnection(ConnectionType.SERVER)
        try:
            raw = [(name.encode(), value.encode("latin-1")) for name, value in headers.items()]
            self._frames.initiate_upgrade_connection(raw, "/")
        except (RemoteProtocolError, ValueError):
            raise HttpError(400, "the WebSocket handshake is malformed", [("Sec-WebSocket-Version", "13")]) from None
        assert isinstance(next(self._frames.events()), Request)
        super().write(self._frames.send(AcceptConnection()), _CONTROL_SECONDS)

    def read_now(self) -> bytes:
        if not (received := super().read_now()):
            return b""
        self._frames.receive_data(received)
        data = bytearray()
        for event in self._frames.events():
            if isinstance(event, BytesMessage):
                data += event.data
            elif isinstance(event, Ping):
                super().write(self._frames.send(event.response()), _CONTROL_SECONDS)
            elif isinstance(event, CloseConnection | TextMessage):
                self._say_goodbye(event.code if isinstance(event, CloseConnection) else CloseReason.UNSUPPORTED_DATA)
                raise Disconnected("the WebSocket was closed")
        return bytes(data)

    def write(self, data: bytes | bytearray | memoryview, stall_seconds: float) -> None:
        if self._frames.state is not ConnectionState.OPEN:
            raise Disconnected("the WebSocket was closed")
        super().write(self._frames.send(BytesMessage(bytes(data))), stall_seconds)

    def linger(self) -> None:
        self._say_goodbye(CloseReason.NORMAL_CLOSURE)
        Wire(self.socket).linger()

    def close(self) -> None:
        self._say_goodbye(CloseReason.NORMAL_CLOSURE)
        super().close()

    def _say_goodbye(self, code: int) -> None:
        if self._frames.state in (ConnectionState.OPEN, ConnectionState.REMOTE_CLOSING):
            with suppress(Disconnected):
                super().write(self._frames.send(CloseConnection(code)), _CONTROL_SECONDS)
