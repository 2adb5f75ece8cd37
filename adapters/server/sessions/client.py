"""The client's end of a Bolt session: its requests in order, and the replies that wait to be sent."""

from collections import deque
from time import monotonic
from typing import Any

from ..bolt.messages import END, HANDSHAKE_BYTES, MAGIC, RESET, SUCCESS, Incoming, Version, message, offered_versions
from ..bolt.packstream import ProtocolError
from ..limits import Limits
from ..wire import Disconnected, Wire

_FLUSH_BYTES = 1 << 15
_AHEAD_BYTES = 1 << 20  # of requests that are read while an earlier one is under way
_KEEP_ALIVE_SECONDS = 10


class Client:
    def __init__(self, wire: Wire, limits: Limits) -> None:
        self.wire, self._limits = wire, limits
        self.login_deadline: float | None = monotonic() + limits.login_seconds  # None once it is logged in
        self.resets_ahead = 0  # a RESET overtakes the requests before it
        self._incoming, self._ahead, self._ahead_bytes = Incoming(), deque[bytes](), 0
        self._out = bytearray()
        self._alive_at = monotonic()

    def handshake(self) -> list[Version]:
        """The versions that both ends speak."""
        buffer = self._incoming.buffer
        while len(buffer) < HANDSHAKE_BYTES:
            buffer += self.wire.read(self.login_deadline or 0)
            if not MAGIC.startswith(buffer[: len(MAGIC)]):
                raise Disconnected("this is not Bolt")
        offered = offered_versions(bytes(buffer[:HANDSHAKE_BYTES]))
        del buffer[:HANDSHAKE_BYTES]
        return offered

    def next_request(self) -> bytes | None:
        """The next request, if it has been received."""
        if not self._ahead:
            return self._incoming.next_request(self._most_bytes)
        request = self._ahead.popleft()
        self._ahead_bytes -= len(request)
        self.resets_ahead -= request[1] == RESET
        return request

    def receive(self) -> None:
        self._incoming.buffer += self.wire.read_now()

    @property
    def can_look_ahead(self) -> bool:
        return self.login_deadline is None and self._ahead_bytes < _AHEAD_BYTES

    def look_ahead(self) -> None:
        """Notice a RESET, or raise Disconnected, while an earlier request is under way."""
        if not self.can_look_ahead:
            return
        self.receive()
        try:
            while (request := self._incoming.next_request(self._most_bytes)) is not None:
                self._ahead.append(request)
                self._ahead_bytes += len(request)
                self.resets_ahead += request[1] == RESET
        except ProtocolError as error:
            raise Disconnected(str(error)) from None

    def keep_alive(self) -> None:
        """A driver gives up on a server that is silent for long."""
        if monotonic() > self._alive_at + _KEEP_ALIVE_SECONDS:
            self._alive_at = monotonic()
            self._out += END
            self.flush()

    def succeed(self, metadata: dict[str, Any]) -> None:
        self.send(message(SUCCESS, metadata))

    def send(self, replies: bytes | memoryview) -> None:
        self._out += replies
        if len(self._out) >= _FLUSH_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._out:
            out, self._out = self._out, bytearray()
            self.wire.write(out, self._limits.stall_seconds)

    @property
    def _most_bytes(self) -> int:
        return self._limits.message_bytes if self.login_deadline is None else self._limits.login_bytes
