"""Messages and calls between two processes of one server, which trust each other's pickles."""

import itertools
import pickle
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import SimpleQueue
from time import monotonic
from typing import Any

from ..listener import log_fault
from ..loop import Condition

Handlers = Mapping[str, Callable[..., Any]]

_LENGTH_BYTES = 8


class NoAnswer(Exception):
    """The other process has ended, has failed at the call, or has not answered in time."""


class Channel:
    """Any thread or task may send. Sending never blocks and never fails: what a dead process is sent is dropped."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._outgoing = SimpleQueue[bytes | None]()
        self._queued, self._sending = 0, threading.Lock()  # what the socket did not take at once goes to the writer
        self._numbers = itertools.count()
        self._changed = Condition()
        self._answers: dict[int, tuple[bool, Any] | None] = {}  # whether each open call succeeded, and its result
        self._has_ended = False
        self._writer = threading.Thread(target=self._write, name="gramsim-channel", daemon=True)
        self._writer.start()

    def tell(self, name: str, *arguments: Any) -> None:
        """Have the other end call its handler of that name, after those that it was told to call before."""
        self._send(name, None, arguments)

    def call(self, name: str, *arguments: Any) -> Callable[[float], Any]:
        """Start a call. What this gives must be called, and waits for the result until a `monotonic()` deadline."""
        self._answers[number := next(self._numbers)] = None
        self._send(name, number, arguments)

        def result(deadline: float) -> Any:
            with self._changed:
                self._changed.wait_for(lambda: self._answers[number] or self._has_ended, deadline - monotonic())
                succeeded, value = self._answers.pop(number) or (False, None)
            if not succeeded:
                raise NoAnswer
            return value

        return result

    def serve(self, handlers: Handlers) -> None:
        """Handle what arrives, until the other end has gone. Each call gets a thread."""
        try:
            with suppress(OSError), self._socket.makefile("rb") as incoming:
                while size := int.from_bytes(incoming.read(_LENGTH_BYTES)):
                    if len(data := incoming.read(size)) == size:
                        self._handle(handlers, *pickle.loads(data))
        finally:
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()
            self._outgoing.put(None)

    def close(self, seconds: float) -> None:
        """Send what is left, for at most so long, and end the channel."""
        self._outgoing.put(None)
        self._writer.join(seconds)

    def _handle(self, handlers: Handlers, name: str | None, number: int | None, arguments: Any) -> None:
        if name is None:
            with self._changed:
                if number in self._answers:
                    self._answers[number] = arguments
                    self._changed.notify_all()
        elif number is None:
            handlers[name](*arguments)
        else:
            threading.Thread(target=self._answer, args=(handlers[name], number, arguments), daemon=True).start()

    def _answer(self, handler: Callable[..., Any], number: int, arguments: Any) -> None:
        try:
            self._send(None, number, (True, handler(*arguments)))
        except Exception as error:
            log_fault(error)
            self._send(None, number, (False, None))

    def _send(self, *message: Any) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        data = len(data).to_bytes(_LENGTH_BYTES) + data
        with self._sending:
            if not self._queued:
                with suppress(OSError):
                    data = data[self._socket.send(data, socket.MSG_DONTWAIT) :]
            if data and not self._has_ended:
                self._queued += 1
                self._outgoing.put(data)

    def _write(self) -> None:
        with suppress(OSError):
            while (data := self._outgoing.get()) is not None:
                self._socket.sendall(data)
                with self._sending:
                    self._queued -= 1
            self._socket.shutdown(socket.SHUT_RDWR)
        with self._sending:
            self._socket.close()
