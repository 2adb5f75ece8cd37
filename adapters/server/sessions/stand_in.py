"""Shows a long query on the snapshot in Neo4j's own list of transactions, where an operator can see it and end it."""

from collections.abc import Callable
from time import monotonic

from ..bolt import messages as m
from ..bolt.messages import framed, message
from ..bolt.packstream import Structure, pack
from ..bolt.values import Dialect, structure_of
from ..shapes import Shape
from .relay import Relay
from .results import Result
from .transaction import Transaction

_LONG_SECONDS = 0.25
_LOOK_SECONDS = 0.5
_DISCARD = message(m.DISCARD, {"n": -1})


class StandIn:
    """A statement that does nothing, and stays open upstream under the shape of the query that the snapshot works on.

    It runs in the client's transaction, which `begin` opens upstream, or else in one of its own. Neo4j tells of a
    termination only in answer to a request, so the statement is renewed now and then.
    """

    def __init__(self, relay: Relay, dialect: Dialect, begin: Callable[[Transaction], None]) -> None:
        self._relay, self._dialect, self._begin = relay, dialect, begin
        self._query: tuple[Transaction, Shape] | None = None
        self._is_open, self._due_at = False, 0.0

    def start(self, transaction: Transaction, shape: Shape) -> None:
        """Say that the snapshot begins to work. Nothing is sent unless that takes long."""
        self._query, self._due_at = (transaction, shape), monotonic() + _LONG_SECONDS

    def look(self) -> None:
        """Open or renew the statement if it is time. This never waits, and leaves a failure in `relay.unreported`."""
        relay = self._relay
        if self._is_open:
            relay.notice()
        if self._query is None or monotonic() < self._due_at or relay.failed or not relay.is_settled:
            return
        transaction, shape = self._query
        # A PULL may name a relayed statement only as the last one, which this one would then be.
        if not all(isinstance(statement, Result) for statement in transaction.statements):
            return
        if self._is_open:
            relay.send_unasked(_DISCARD)
        elif transaction.explicit:
            self._begin(transaction)
        else:
            begin = Structure(m.BEGIN, [{**transaction.settings, "bookmarks": []}])
            relay.send_unasked(framed(pack(begin, lambda value: pack(structure_of(value, self._dialect)))))
        comment = shape.text.replace("\\", " ")  # a shape is one line, so only an escape could end the comment
        relay.send_unasked(message(m.RUN, f"RETURN 1 // gramsim answers: {comment}", {}, {}))
        relay.flush()
        self._is_open, self._due_at = True, monotonic() + _LOOK_SECONDS

    def stop(self) -> None:
        query, self._query = self._query, None
        if self._is_open and query is not None:
            self._is_open = False
            if query[0].explicit:
                self._relay.send_unasked(_DISCARD)
            else:  # this also forgets a failure that came too late for the query, and must not hit the next
                self._relay.reset(is_asked=False)
            self._relay.flush()
