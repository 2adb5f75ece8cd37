"""A TCP connection, with or without TLS, on which no wait is endless."""

import select
import socket
import ssl
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from time import monotonic
from typing import TypeVar

from ...grammar_engine.base.context import QueryContext

T = TypeVar("T")

_READ_BYTES = 1 << 16  # more than a TLS record, so that nothing waits inside TLS, where `poll` would miss it
_LINGER_SECONDS = 2
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Disconnected(Exception):
    """The other end has gone, or has kept this one waiting for too long."""


def ready(descriptors: Iterable[int], seconds: float, event: int = select.POLLIN) -> list[int]:
    """Those that can be read, after waiting at most `seconds` for the first."""
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, event)
    return [descriptor for descriptor, _ in poll.poll(max(0.0, seconds) * 1000)]


def address_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Wire:
    """For one thread at a time. Every failure of the network is raised as Disconnected."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket, self.descriptor = connected, connected.fileno()
        connected.setblocking(False)
        with suppress(OSError):  # it may have been reset already, which the first read reports
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    @property
    def own_address(self) -> str:
        return address_text(*self._socket.getsockname()[:2])

    def accept_tls(self, tls: ssl.SSLContext, seconds: float) -> None:
        try:
            self._socket.settimeout(seconds)
            self._socket = tls.wrap_socket(self._socket, server_side=True)
            self._socket.setblocking(False)
        except OSError:
            raise Disconnected("the TLS handshake failed") from None

    def read_now(self) -> bytes:
        """What has arrived, which may be nothing."""
        try:
            data = self._socket.recv(_READ_BYTES)
        except _WOULD_BLOCK:
            return b""
        except OSError as error:
            raise Disconnected(error.strerror) from None
        if not data:
            raise Disconnected("the connection was closed")
        return data

    def read(self, deadline: float) -> bytes:
        """At least one byte, before `monotonic()` reaches the deadline."""
        while (left := deadline - monotonic()) > 0:
            if ready([self.descriptor], left) and (data := self.read_now()):
                return data
        raise Disconnected("nothing arrived in time")

    def write(self, data: bytes | bytearray | memoryview, stall_seconds: float) -> None:
        """Send all of `data`, unless the other end takes none of it for `stall_seconds`."""
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self._socket.send(rest) :]
            except _WOULD_BLOCK:
                if not ready([self.descriptor], stall_seconds, select.POLLOUT):
                    raise Disconnected("the other end stopped reading") from None
            except OSError as error:
                raise Disconnected(error.strerror) from None

    def linger(self) -> None:
        """Let the other end read a refusal. Closing with its bytes unread would reset the connection instead."""
        deadline = monotonic() + _LINGER_SECONDS
        with suppress(OSError, Disconnected):
            self._socket.shutdown(socket.SHUT_WR)
            while True:
                self.read(deadline)

    def close(self) -> None:
        self._socket.close()


class CancelWatcher:
    """Lets a running query look at its connection. `should_stop` is called from the query's own checks."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        self._context: QueryContext | None = None
        self._lock = threading.Lock()  # the engine's worker threads check too, and may outlive a failed query

    def during(self, context: QueryContext, work: Callable[[], T]) -> T:
        """The result of `work`, which must leave the connection alone."""
        self._context = context
        context.watch(self._look)
        try:
            return work()
        finally:
            with self._lock:
                self._context = None

    def _look(self) -> None:
        with self._lock:
            if self._context is not None and self._should_stop():
                self._context.cancel()
