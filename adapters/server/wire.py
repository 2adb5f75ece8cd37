"""A TCP connection, with or without TLS, on which no wait is endless."""

import select
import socket
import ssl
import struct
from contextlib import suppress
from time import monotonic

from .loop import Descriptor, aside
from .loop import ready as ready

_READ_BYTES = 1 << 16  # more than a TLS record, so that nothing waits inside TLS, where `poll` would miss it
_LINGER_SECONDS = 2
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Disconnected(Exception):
    """The other end has gone, or has kept this one waiting for too long."""


def address_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Wire:
    """For one task or thread at a time. Every failure of the network is raised as Disconnected."""

    def __init__(self, connected: socket.socket) -> None:
        self.socket, self.descriptor = connected, Descriptor(connected.fileno())
        self._unread = b""
        connected.setblocking(False)
        with suppress(OSError):  # it may have been reset already, which the first read reports
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    @property
    def own_address(self) -> str:
        return address_text(*self.socket.getsockname()[:2])

    @property
    def is_secure(self) -> bool:
        return isinstance(self.socket, ssl.SSLSocket)

    def reset_on_close(self, wanted: bool) -> None:
        """Have the other end see an error when the connection ends, even if it ends with this process."""
        with suppress(OSError):
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", wanted, 0))

    def accept_tls(self, tls: ssl.SSLContext, seconds: float) -> None:
        try:
            self.socket.settimeout(seconds)
            self.socket = aside(lambda: tls.wrap_socket(self.socket, server_side=True))
            self.socket.setblocking(False)
        except OSError:
            raise Disconnected("the TLS handshake failed") from None

    def read_now(self) -> bytes:
        """What has arrived, which may be nothing."""
        try:
            data = self.socket.recv(_READ_BYTES)
        except _WOULD_BLOCK:
            return b""
        except OSError as error:
            raise Disconnected(error.strerror) from None
        if not data:
            raise Disconnected("the connection was closed")
        return data

    def unread(self, data: bytes) -> None:
        """Have the next `read` give these bytes."""
        self._unread = data

    def read(self, deadline: float) -> bytes:
        """At least one byte, before `monotonic()` reaches the deadline."""
        if self._unread:
            data, self._unread = self._unread, b""
            return data
        while (left := deadline - monotonic()) > 0:
            if ready([self.descriptor], left) and (data := self.read_now()):
                return data
        raise Disconnected("nothing arrived in time")

    def write(self, data: bytes | bytearray | memoryview, stall_seconds: float) -> None:
        """Send all of `data`, unless the other end takes none of it for `stall_seconds`."""
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self.socket.send(rest) :]
            except _WOULD_BLOCK:
                if not ready([self.descriptor], stall_seconds, select.POLLOUT):
                    raise Disconnected("the other end stopped reading") from None
            except OSError as error:
                raise Disconnected(error.strerror) from None

    def linger(self) -> None:
        """Let the other end read a refusal. Closing with its bytes unread would reset the connection instead."""
        deadline = monotonic() + _LINGER_SECONDS
        with suppress(OSError, Disconnected):
            self.socket.shutdown(socket.SHUT_WR)
            while True:
                self.read(deadline)

    def close(self) -> None:
        self.socket.close()
