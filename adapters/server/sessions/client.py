"""The client's end of a Bolt session: its requests in order, and the replies that wait to be sent."""

from collections import deque
from time import monotonic
from typing import Any

from ..bolt.handshake import MAGIC, Offer, Version, answer_offer, read_offer
from ..bolt.messages import END, RESET, Incoming, framed
from ..bolt.packstream import ProtocolError
from ..limits import Limits
from ..successes import packed_success
from ..wire import Disconnected, Wire

_FLUSH_BYTES = 1 << 15
_AHEAD_BYTES = 1 << 20  # of requests that are read while an earlier one is under way
_KEEP_ALIVE_SECONDS = 10.0
_SIGNS_PER_HINT = 4


class Client:
    def __init__(self, wire: Wire, limits: Limits) -> None:
        self.wire, self._limits = wire, limits
        self.login_deadline: float | None = monotonic() + limits.login_seconds  # None once it is logged in
        self.resets_ahead = 0  # a RESET overtakes the requests before it
        self._incoming, self._ahead, self._ahead_bytes = Incoming(), deque[bytes](), 0
        self._out = bytearray()
        self._alive_at, self._keep_alive_seconds = monotonic(), _KEEP_ALIVE_SECONDS

    def offer(self) -> Offer:
        if any(self._read(1)[0] != expected for expected in MAGIC):
            raise Disconnected("this is not Bolt")
        return read_offer(self._read)

    def agree(self, offer: Offer, spoken: list[Version]) -> Version | None:
        return answer_offer(
            offer, spoken, self._read, lambda answer: self.wire.write(answer, self._limits.login_seconds)
        )

    def _read(self, count: int) -> bytes:
        return take(self.wire, self._incoming, count, self.login_deadline or 0)

    @property
    def has_sent_more(self) -> bool:
        """Whether it has sent a further request without waiting for the answer to the present one."""
        return bool(self._ahead or self._incoming.buffer)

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

    def heed(self, hints: Any) -> None:
        """Note for how long the answer to HELLO tells the driver to put up with silence."""
        seconds = hints.get("connection.recv_timeout_seconds") if type(hints) is dict else None
        if type(seconds) is int and seconds > 0:
            self._keep_alive_seconds = min(_KEEP_ALIVE_SECONDS, seconds / _SIGNS_PER_HINT)

    def keep_alive(self) -> None:
        """A driver gives up on a server that is silent for long."""
        if monotonic() > self._alive_at + self._keep_alive_seconds:
            self._alive_at = monotonic()
            self._out += END
            self.flush()

    def succeed(self, metadata: dict[str, Any]) -> None:
        self.send(framed(packed_success(metadata)))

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


def take(wire: Wire, incoming: Incoming, count: int, deadline: float) -> bytes:
    """The next bytes of a handshake."""
    while len(incoming.buffer) < count:
        incoming.buffer += wire.read(deadline)
    taken = bytes(incoming.buffer[:count])
    del incoming.buffer[:count]
    return taken
