"""HTTP/1.1 requests and streamed responses on one connection. h11 parses and writes the protocol."""

import io
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from time import monotonic
from typing import Any
from urllib.parse import urlsplit

import h11

from ..limits import Limits
from ..listener import Listener
from ..wire import Disconnected, Wire, ready

Headers = Iterable[tuple[str, str]]

TEXT = "text/plain; charset=utf-8"
_HELD_BYTES = 1 << 16


class HttpError(Exception):
    """A request that is answered with this status, and a line of text."""

    def __init__(self, status: int, message: str, headers: Headers = ()) -> None:
        super().__init__(status, message)
        self.status, self.message, self.headers = status, message, list(headers)


class Exchange(io.RawIOBase):
    """The connection's present request. As a stream, it takes the body of a successful response.

    The start of that body is held back, so that a query which fails early still gets its own status. After that, all
    that can show a failure is a connection that ends before the last chunk. HTTP/1.0 has no chunks, and takes any
    orderly end for that of the body, so there an unfinished response ends with a reset.
    """

    def __init__(self, wire: Wire, limits: Limits, listener: Listener) -> None:
        self._wire, self._limits, self._listener = wire, limits, listener
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=limits.login_bytes)
        self._held = bytearray()
        self._patience = limits.login_seconds
        self.method = self.path = self.query = ""
        self.headers: dict[str, str] = {}
        self.response_headers: list[tuple[str, str]] = []

    def next_request(self) -> bool:
        """Wait for a request, and read its head. False if the connection is to end instead."""
        if self._http.our_state is not h11.IDLE:
            if self._http.our_state is not h11.DONE or self._http.their_state is not h11.DONE:
                self._wire.linger()
                return False
            self._http.start_next_cycle()
        self.method, self.response_headers = "", []
        if not self._http.trailing_data[0]:
            found = ready([self._wire.descriptor, self._listener.stop_signal], self._patience)
            if self._wire.descriptor not in found:
                return False
        self._patience = self._limits.http_idle_seconds
        self.read_head()
        return True

    def read_head(self) -> None:
        request = self._next_event(monotonic() + self._limits.login_seconds)
        self.method, self.headers = request.method.decode(), {}
        if len(request.target) + sum(len(name + value) for name, value in request.headers) > self._limits.login_bytes:
            raise HttpError(431, f"the request's head is larger than {self._limits.login_bytes:,} bytes; use POST")
        for name, value in request.headers:
            self.headers[name.decode()] = ", ".join(
                filter(None, [self.headers.get(name.decode()), value.decode("latin-1")])
            )
        try:
            _, _, self.path, self.query, _ = urlsplit(request.target.decode("latin-1"))
        except ValueError:
            raise HttpError(400, "the request's target is malformed") from None
        if "content-length" not in self.headers and "transfer-encoding" not in self.headers:
            self._next_event(0)

    def body(self) -> bytes:
        most = self._limits.http_body_bytes
        too_large = HttpError(413, f"the request is larger than the limit of {most:,} bytes")
        if int(self.headers.get("content-length", 0)) > most:
            raise too_large
        if self._http.they_are_waiting_for_100_continue:
            self._send(h11.InformationalResponse(status_code=100, headers=[]))
        body, deadline = bytearray(), monotonic() + self._limits.http_idle_seconds
        while self._http.their_state is h11.SEND_BODY:
            body += getattr(self._next_event(deadline), "data", b"")
            if len(body) > most:
                raise too_large
        return bytes(body)

    def is_abandoned(self) -> bool:
        """Whether the client has gone, or the server can wait no longer."""
        try:
            if len(self._http.trailing_data[0]) < _HELD_BYTES and (data := self._wire.read_now()):
                self._http.receive_data(data)
        except Disconnected:
            return True
        return self._listener.overdue

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._held += data
        if len(self._held) >= _HELD_BYTES:
            held, self._held = self._held, bytearray()
            head = [] if self._has_begun else [self._head(200, [])]
            if head and self._is_unchunked:
                self._wire.reset_on_close(True)
            self._send(*head, *self._data(held))
        return len(data)

    def finish(self, status: int = 200) -> None:
        held, self._held = self._held, bytearray()
        length = [] if status == 204 else [("Content-Length", str(len(held)))]
        self._send(*([] if self._has_begun else [self._head(status, length)]), *self._data(held), h11.EndOfMessage())
        if self._is_unchunked:
            self._wire.reset_on_close(False)

    @property
    def origin(self) -> str:
        """The scheme, host and port under which the client knows this server."""
        return f"http{'s' * self._wire.is_secure}://{self.headers.get('host') or self._wire.own_address}"

    @property
    def _is_unchunked(self) -> bool:
        return self._http.their_http_version == b"1.0"

    def refuse(self, error: HttpError) -> None:
        if self._has_begun:
            raise Disconnected("the response has begun")
        kept = [header for header in self.response_headers if header[0] != "Content-Type"]
        self.response_headers = [*kept, ("Content-Type", TEXT), *error.headers]
        self._held = bytearray(f"{error.message}\n".encode(errors="replace"))
        with suppress(h11.LocalProtocolError):
            self.finish(error.status)

    @property
    def _has_begun(self) -> bool:
        return self._http.our_state not in (h11.IDLE, h11.SEND_RESPONSE)

    def _head(self, status: int, more: Headers) -> h11.Response:
        headers = [*self.response_headers, *more, ("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]
        if self._listener.stopping or self._http.their_state is not h11.DONE:
            headers.append(("Connection", "close"))
        return h11.Response(status_code=status, headers=headers, reason=HTTPStatus(status).phrase)

    def _data(self, data: bytearray) -> list[h11.Data]:
        return [h11.Data(bytes(data))] if data and self.method != "HEAD" else []

    def _send(self, *events: h11.Event) -> None:
        self._wire.write(b"".join(self._http.send(event) or b"" for event in events), self._limits.stall_seconds)

    def _next_event(self, deadline: float) -> Any:
        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                self._http.receive_data(self._wire.read(deadline))
        except h11.RemoteProtocolError as error:  # its text would repeat the request
            raise HttpError(error.error_status_hint, "the request is malformed, or its head is too large") from None
        return event
