"""Passes a client's requests to its own upstream connection, and the replies back, without decoding the records."""

from collections import deque
from collections.abc import Callable
from time import monotonic

from ..bolt.messages import RESET, SUCCESS, framed, message
from ..listener import Listener
from ..upstream.link import ANSWER_SECONDS, Link
from ..wire import Disconnected, ready
from .client import Client

OnSummary = Callable[[bytes], bytes | None]
"""Takes the summary that ends a request's replies, and gives what the client gets in its place, if anything."""

_MOST_UNANSWERED = 64
_WAIT_SECONDS = 0.5


class Relay:
    """Requests wait until `settle` or `flush`, so that what the client sent in one piece travels on in one piece.

    If the upstream is lost, so is the client's connection. A driver then knows as much as it would have known
    without gramsim: it retries a transaction, but not a COMMIT whose outcome is open.
    """

    def __init__(self, link: Link, client: Client, listener: Listener) -> None:
        self.link, self._client, self._listener = link, client, listener
        self.failed = False  # the upstream ignores requests until it gets a RESET
        self._out = bytearray()
        self._owed = deque[OnSummary]()

    @property
    def is_settled(self) -> bool:
        return not self._owed

    def send(self, request: bytes, on_summary: OnSummary = lambda summary: summary) -> None:
        """Queue a request that is in its chunks."""
        self._out += request
        self._owed.append(on_summary)
        if len(self._owed) >= _MOST_UNANSWERED or len(self._out) > 1 << 20:
            self.settle()

    def flush(self) -> None:
        if self._out:
            out, self._out = self._out, bytearray()
            self.link.wire.write(out, ANSWER_SECONDS)

    def settle(self, seconds: float | None = None) -> None:
        """Pass on replies until none is owed. A RESET from the client meanwhile interrupts the upstream."""
        self.flush()
        client, incoming, interrupted = self._client, self.link.incoming, False
        deadline = None if seconds is None else monotonic() + seconds
        while self._owed:
            records, summary = incoming.next_replies() if incoming.buffer else (b"", None)
            if records:
                client.send(records)
            if summary is not None:
                self.failed = len(summary) < 2 or summary[1] != SUCCESS
                if (reply := self._owed.popleft()(summary)) is not None:
                    client.send(framed(reply))
                continue
            if records:
                client.flush()
            watched = [client.wire.descriptor] if client.can_look_ahead else []
            found = ready([self.link.wire.descriptor, *watched], _WAIT_SECONDS)
            if self.link.wire.descriptor in found:
                incoming.buffer += self.link.wire.read_now()
            elif self._listener.overdue or (deadline is not None and monotonic() > deadline):
                raise Disconnected("the upstream did not answer in time")
            if client.wire.descriptor in found:
                client.look_ahead()
            if client.resets_ahead and not interrupted:
                interrupted = True
                self._owed.append(lambda summary: None)
                self.link.wire.write(message(RESET), ANSWER_SECONDS)

    def notice(self) -> None:
        """Read what the upstream sends unasked: a sign of life, or the end of the connection."""
        self.link.incoming.buffer += self.link.wire.read_now()
        if self.link.incoming.next_replies()[1] is not None:
            raise Disconnected("the upstream has given up the connection")
