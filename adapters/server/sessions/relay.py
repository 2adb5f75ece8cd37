"""Passes a client's requests to its own upstream connection, and the replies back, without decoding the records."""

import math
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

from ..bolt import handshake, summaries
from ..bolt.handshake import Offer, Version
from ..bolt.messages import BEGIN, FAILURE, IGNORED, RESET, SUCCESS, Incoming, framed, message
from ..bolt.packstream import ProtocolError
from ..bolt.summaries import Refusal
from ..listener import Listener
from ..upstream.link import code_of, metadata_of
from ..wire import Disconnected, Wire, ready
from .client import Client, take

OnSummary = Callable[[bytes], bytes | None]
"""Takes the summary that ends a request's replies, and gives what the client gets in its place, if anything."""

_MOST_UNANSWERED = 64
_WAIT_SECONDS = 0.5
_STALL_SECONDS = 30


class Silent(Disconnected):
    """The upstream has not answered a request that takes it no work."""


class _Owed(NamedTuple):
    on_summary: OnSummary
    on_records: Callable[[bytes], None]
    deadline: float
    is_begin: bool = False


class Relay:
    """Requests wait until `settle` or `flush`, so that what the client sent in one piece travels on in one piece.

    If the upstream is lost, so is the client's connection. A driver then knows as much as it would have known
    without gramsim: it retries a transaction, but not a COMMIT whose outcome is open.
    """

    def __init__(self, wire: Wire, client: Client, listener: Listener, patience: float) -> None:
        self.wire, self._client, self._listener = wire, client, listener
        self.patience = patience  # the seconds to wait for what takes the upstream no work
        self.failed = False  # the upstream ignores requests until it gets a RESET
        self.unreported: bytes | None = None  # the FAILURE of a request that the client knows nothing of
        self._incoming, self._out = Incoming(), bytearray()
        self._owed = deque[_Owed]()
        self._awaits_choice = False

    def offer(self, offer: Offer) -> list[Version]:
        """Make the client's offer to the upstream. Gives the versions that are left, of which `choose` names one."""
        self.wire.write(handshake.handshake_for(*offer), self.patience)
        deadline = monotonic() + self.patience
        try:
            spoken, self._awaits_choice = handshake.read_answer(
                lambda count: take(self.wire, self._incoming, count, deadline)
            )
        except ProtocolError as error:
            raise Disconnected(str(error)) from None
        return spoken

    def choose(self, version: Version) -> None:
        if self._awaits_choice:
            self.wire.write(handshake.choice(version), self.patience)

    @property
    def is_settled(self) -> bool:
        return not self._owed

    def send(
        self,
        request: bytes,
        on_summary: OnSummary = lambda summary: summary,
        on_records: Callable[[bytes], None] | None = None,
        deadline: float = math.inf,
    ) -> None:
        """Queue a request that is in its chunks. Its records go to the client, unless `on_records` takes them."""
        self._out += request
        self._owed.append(_Owed(on_summary, on_records or self._client.send, deadline, request[3] == BEGIN))
        if len(self._owed) >= _MOST_UNANSWERED or len(self._out) > 1 << 20:
            self.settle()

    def send_unasked(self, request: bytes, is_quick: bool = True) -> None:
        """Queue a request for which the client awaits no answer. If it fails, the client's next one does."""
        self.send(request, self._keep_failure, _drop, monotonic() + self.patience if is_quick else math.inf)

    def reset(self, is_asked: bool, is_quick: bool = True) -> None:
        """Queue a RESET, the client's or the server's own. It overtakes earlier requests, but for a BEGIN."""
        self.settle(only_begins=True)
        deadline = monotonic() + self.patience if is_quick else math.inf
        self.send(message(RESET), (lambda summary: summary) if is_asked else self._keep_failure, _drop, deadline)

    @property
    def _owes_begin(self) -> bool:
        """Neo4j 2026 closes a connection on which a RESET has overtaken a BEGIN."""
        return any(owed.is_begin for owed in self._owed)

    def ask(self, *requests: bytes, deadline: float = math.inf) -> dict[str, Any]:
        """The metadata in answer to the last request. A failure is the client's too, whose own would have met it."""
        answers: list[bytes] = []
        for request in requests:
            self.send(request, answers.append, _drop, min(deadline, monotonic() + self.patience))
        self.settle()
        for summary in answers:
            if summary[1] != SUCCESS:
                raise refusal_in(summary)
        return metadata_of(answers[-1])

    def flush(self) -> None:
        if self._out:
            out, self._out = self._out, bytearray()
            self.wire.write(out, _STALL_SECONDS)

    def settle(self, only_begins: bool = False) -> None:
        """Pass on replies until none is owed. A RESET from the client meanwhile interrupts the upstream."""
        self.flush()
        client, interrupted = self._client, False
        while self._owed:
            if self._incoming.buffer and self._pass_on():
                client.flush()
            if not self._owed or (only_begins and not self._owes_begin):
                break
            if client.resets_ahead and not interrupted and not self._owes_begin:
                interrupted = True
                self._owed.append(_Owed(lambda summary: None, _drop, math.inf))
                self.wire.write(message(RESET), self.patience)
            watched = [client.wire.descriptor] if client.can_look_ahead else []
            left = self._owed[0].deadline - monotonic()
            found = ready([self.wire.descriptor, *watched], min(_WAIT_SECONDS, left))
            if self.wire.descriptor in found:
                self._incoming.buffer += self.wire.read_now()
            elif left <= 0 or self._listener.overdue:
                raise Silent("the upstream did not answer in time")
            if client.wire.descriptor in found:
                client.look_ahead()

    def notice(self) -> None:
        """Take what has arrived, without waiting: replies, a sign of life, or the end of the connection."""
        self.flush()
        self._incoming.buffer += self.wire.read_now()
        self._pass_on()
        if not self._owed and self._incoming.next_replies()[1] is not None:
            raise Disconnected("the upstream has given up the connection")

    def _pass_on(self) -> bool:
        """Hand out the replies that are here. Says whether they ended in the middle of a request's records."""
        while self._owed:
            records, summary = self._incoming.next_replies()
            if records:
                self._owed[0].on_records(records)
            if summary is None:
                return bool(records)
            if len(summary) < 2:
                raise Disconnected("the upstream's reply cannot be read")
            self.failed = summary[1] != SUCCESS
            if self.unreported is not None:
                summary, self.unreported = self.unreported if summary[1] == IGNORED else summary, None
            if (reply := self._owed.popleft().on_summary(summary)) is not None:
                self._client.send(framed(reply))
        return False

    def _keep_failure(self, summary: bytes) -> None:
        if summary[1] == FAILURE:
            self.unreported = summary


def refusal_in(summary: bytes) -> Refusal:
    """What a FAILURE or an IGNORED says."""
    failure = metadata_of(summary)
    return Refusal(code_of(failure) or summaries.TERMINATED, failure.get("message", "it was interrupted"))


def _drop(records: bytes) -> None:
    pass
