"""Shows a long query on the snapshot in Neo4j's own list of transactions, where an operator can see it and end it."""

from time import monotonic

from ..bolt import messages as m
from ..bolt.messages import message
from ..shapes import Shape
from .relay import Relay

_LOOK_SECONDS = 0.5
_DISCARD = message(m.DISCARD, {"n": -1})


class StandIn:
    """A statement that does nothing, and stays open upstream in the client's transaction under the query's shape.

    Neo4j tells of a termination only in answer to a request, so the statement is renewed now and then.
    """

    def __init__(self, relay: Relay) -> None:
        self._relay, self._is_open, self._looked_at = relay, False, 0.0

    def renew(self, shape: Shape) -> None:
        """Never waits. A failure is left in the relay's `unreported`."""
        self._relay.notice()
        if self._relay.failed or monotonic() < self._looked_at + _LOOK_SECONDS:
            return
        if not self._is_open or self._relay.is_settled:
            self.close()
            # A shape is one line. Only an escape could end the comment.
            comment = shape.text.replace("\\", " ")
            self._relay.send_unasked(message(m.RUN, f"RETURN 1 // gramsim answers: {comment}", {}, {}))
            self._relay.flush()
            self._is_open, self._looked_at = True, monotonic()

    def close(self) -> None:
        if self._is_open:
            self._relay.send_unasked(_DISCARD)
            self._is_open = False
