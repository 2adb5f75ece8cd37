"""Reads the plugin's feed, and keeps the transactions that the store on disk may lack."""

import math
from bisect import bisect_right
from operator import itemgetter
from time import monotonic
from uuid import UUID

from ....loaders.neo4j.bookmarks import positions
from ..bolt.summaries import Refusal
from ..listener import log
from .facts import FEED_PROCEDURE
from .watch import Watch

_FORMAT = 1
_QUERY = f"CALL {FEED_PROCEDURE}($after, $wait, $labels)"
_WAIT_MILLISECONDS = 20  # for a commit that has its id, but has not been reported yet
_MOST_BYTES = 512 << 20
_RETRY_SECONDS = 5


class Feed:
    """Has every transaction with an id above `oldest` and up to `position`, of one epoch of the plugin."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self.epoch: str | None = None
        self.oldest = self.position = self.newest = -1
        self.labels: list[str] = []  # in the order in which a node lists them
        self.refusal: str | None = None  # why the plugin gave no answer
        self._transactions: list[tuple[int, bytes]] = []
        self._size = 0
        self._next_try = -math.inf
        self._has_advised = self._has_element_ids = False

    @property
    def is_on(self) -> bool:
        """Whether the plugin answered when it was last asked."""
        facts = self._watch.facts
        return facts is not None and facts.has_plugin and self.epoch is not None and self.refusal is None

    def read(self, wanted: int | None) -> bool:
        """Fetch what is new. After a loss it goes on from `wanted`, if it can. False if there is no feed to be had."""
        assert self._watch.facts is not None
        if not self._watch.facts.has_plugin:
            self._advise()
            return False
        if monotonic() < self._next_try:
            return False
        try:
            if not self._read_page(wanted):
                self._read_page(wanted)
        except Refusal as refusal:
            if not refusal.code.startswith("Neo.ClientError.Procedure"):
                raise
            reason = refusal.message.rpartition("Exception: ")[2]
            if reason != self.refusal:
                log.warning("the plugin gives no feed, so each write will take a pull: %s", reason)
            self.refusal, self._next_try = reason, monotonic() + _RETRY_SECONDS
            return False
        self.refusal, self._has_element_ids = None, self._watch.facts.release >= (5, 0)
        return True

    def between(self, after: int, last: int) -> bytes:
        """The changes of the transactions above one id and up to another."""
        return b"".join([text for _, text in self._transactions[self._place(after) : self._place(last)]])

    def id_prefix(self, bookmark: str) -> str:
        """What precedes a node's number in its element id: the UUID that the database's bookmarks hold too."""
        [database] = positions(bookmark) or {}
        return f"4:{UUID(bytes=database)}:" if self._has_element_ids else ""

    def forget(self, last: int) -> None:
        """Drop the transactions up to this id."""
        place = self._place(last)
        self._size -= sum(len(text) for _, text in self._transactions[:place])
        del self._transactions[:place]
        self.oldest = max(self.oldest, min(last, self.position))

    def _read_page(self, wanted: int | None) -> bool:
        """False if the feed does not go on from where it was."""
        asked = {"after": self.position, "wait": _WAIT_MILLISECONDS, "labels": len(self.labels)}
        [row] = self._watch.link.rows(_QUERY, self._watch.database, **asked)
        if row[0] != _FORMAT:
            raise Refusal("Neo.ClientError.Procedure", "it is of another release; run `gramsim plugin` again")
        _, epoch, oldest, position, self.newest, labels, lines = row
        if epoch != self.epoch or oldest > self.position:
            self.forget(self.position)
            start = wanted if wanted is not None and oldest <= wanted <= self.newest else position
            self.epoch, self.oldest, self.position, self.labels = epoch, start, start, []
            return False
        for line in lines.split(b"\n")[:-1]:
            number, _, text = line.partition(b" ")
            self._transactions.append((int(number), text))
            self._size += len(text)
        self.position, self.labels = max(self.position, position), labels or self.labels
        if self._size > _MOST_BYTES:
            self.forget(self.position)
        return True

    def _place(self, transaction: int) -> int:
        return bisect_right(self._transactions, transaction, key=itemgetter(0))

    def _advise(self) -> None:
        if not self._has_advised:
            self._has_advised = True
            log.info(
                "after a write, reads are relayed until the database has been pulled again; "
                "with the plugin (`gramsim plugin`), the snapshot would follow each write within milliseconds"
            )
