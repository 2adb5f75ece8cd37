"""A TCP connection, with or without TLS, on which no wait is endless."""

import select
import socket
import ssl
import struct
import threading
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing, suppress
from itertools import islice
from time import monotonic, thread_time
from typing import TypeVar

from ...grammar_engine.base.context import QueryContext
from .loop import Descriptor, aside, in_task
from .loop import ready as ready

T = TypeVar("T")

_READ_BYTES = 1 << 16  # more than a TLS record, so that nothing waits inside TLS, where `poll` would miss it
_LINGER_SECONDS = 2
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

_SHORT_SECONDS = 0.003  # of processor time
_MOST_ITEMS = 3
_RUNS_AFTER_OVERRUN = 32
_MOST_KEYS = 4096
_PROBATION: dict[Hashable, int] = {}  # how many short runs each kind of query needs before it counts as short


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


class _Overrun(BaseException):
    """A query that was expected to be short is not."""


class CancelWatcher:
    """Runs a connection's queries, and lets them look at it. `should_stop` is called from the query's own checks."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop
        self._context: QueryContext | None = None
        self._lock = threading.Lock()  # the engine's worker threads check too, and may outlive a failed query

    def items(self, context: QueryContext, key: Hashable, work: Callable[[], Iterator[T]]) -> Generator[T, None, None]:
        """The items of `work()`, none of which is None, each worked out as this query.

        Work whose key was short the last time is done by the task itself, which spares two changes of thread. If it
        turns out long, it is dropped and started again aside, so `work` may be called twice.
        """
        key = hash(key)  # a text may be long
        if _PROBATION.get(key) == 0 and in_task() and (whole := _at_once(context, key, work)) is not None:
            yield from whole
            return
        seconds, count = 0.0, 0

        def step() -> T | None:
            nonlocal seconds
            began = thread_time()
            try:
                return next(found, None)
            finally:
                seconds += thread_time() - began

        with closing(context.iterate(work())) as found:
            while (item := self.during(context, step)) is not None:
                count += 1
                yield item
        if len(_PROBATION) >= _MOST_KEYS:
            _PROBATION.clear()
        is_short, left = seconds < _SHORT_SECONDS and count < _MOST_ITEMS, _PROBATION.get(key, 0)
        _PROBATION[key] = max(0, left - 1) if is_short else max(1, left)

    def during(self, context: QueryContext, work: Callable[[], T]) -> T:
        """The result of `work`, which must leave the connection alone."""
        return aside(self._watched, context, work)

    def _watched(self, context: QueryContext, work: Callable[[], T]) -> T:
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


def _at_once(context: QueryContext, key: Hashable, work: Callable[[], Iterator[T]]) -> list[T] | None:
    """All the items, unless there are many or they take until the context's first look at its watcher."""
    began = thread_time()

    def give_up() -> None:
        if thread_time() - began > _SHORT_SECONDS:  # else it was the system that kept it waiting
            raise _Overrun

    context.watch(give_up)
    try:
        with suppress(_Overrun), closing(context.iterate(work())) as found:
            if len(whole := list(islice(found, _MOST_ITEMS))) < _MOST_ITEMS:
                return whole
        _PROBATION[key] = _RUNS_AFTER_OVERRUN
        return None
    finally:
        if thread_time() - began > _SHORT_SECONDS:
            _PROBATION[key] = _PROBATION.get(key) or 1
