"""`--shadow`: once Neo4j has answered a read, the snapshot tries it in the background, and the two are compared."""

from dataclasses import replace
from time import monotonic
from typing import Any, Literal

from ....grammar_engine.base.errors import GramsimError, QueryTimeoutError
from ..bolt.messages import Incoming
from ..bolt.packstream import ProtocolError, Structure, unpack
from ..bolt.values import PATH
from ..scheduling import CancelWatcher
from ..snapshot_manager import ServedVersion
from ..statistics import Trials
from ..upstream.replica import NotCurrent, Replica
from .attempts import Attempt, Relayed
from .results import Reader
from .routing import Case, Reason
from .transaction import Call, Transaction

_MOST_BYTES = 1 << 20  # of records that are compared
_MOST_SECONDS = 30.0  # of a trial
_NESTING = 200
_DIGITS = 11  # that two sums of the same floats have in common, whatever their order


class Trial:
    """One relayed read. It holds the client's values only until it has been tried."""

    def __init__(self, replica: Replica, reader: Reader, case: Case, call: Call, transaction: Transaction) -> None:
        self._replica, self._service, self._call = replica, reader.service, call
        self._case = replace(case, is_shadowed=False)
        self._reader = replace(reader, watcher=CancelWatcher(lambda: reader.service.listener.stopping))
        self._bookmarks, self._before = transaction.bookmarks, replica.served
        self._records: bytearray | None = bytearray()  # Neo4j's, while they are whole and few

    def keep(self, records: bytes) -> None:
        if self._records is not None and len(self._records) + len(records) <= _MOST_BYTES:
            self._records += records
        else:
            self._records = None

    def discard(self) -> None:
        """Say that the client has not fetched all records."""
        self._records = None

    def submit(self) -> None:
        """Say that Neo4j has given its last record."""
        ended_at, size = monotonic(), self._call.size + len(self._records or b"")
        self._replica.ask(ended_at)  # soon, while the answer can still show that nothing changed during the read
        self._service.shared.background.add(self._call.shape.text, size, lambda: self._try(ended_at))

    def _try(self, ended_at: float) -> None:
        if self._service.listener.stopping:
            return
        shape, record = self._call.shape.text, self._service.statistics.record_trial
        is_same_state = self._is_current(self._before, ended_at)
        try:
            if shape not in self._service.shared.is_quick:
                self._run(is_same_state)  # a server plans a shape and builds its indexes only once
            seconds, records = self._run(is_same_state)
        except Relayed as relayed:
            record(shape, Trials(tried=1), relayed.reason, relayed.detail)
            return
        trials, reads = Trials(1, 1, ended_at - self._call.arrived_at, seconds), self._case.reads
        is_repeatable = reads is not None and not reads.reads_clock and not reads.reads_chance
        if is_same_state and is_repeatable and records is not None and self._records is not None:
            found = compare(bytes(self._records), records)
            trials += Trials(compared=1, differed=int(found == "different"), reordered=int(found == "reordered"))
        record(shape, trials)

    def _is_current(self, served: ServedVersion, moment: float) -> bool:
        try:
            return self._replica.current(moment, preferred=served) is served
        except NotCurrent:
            return False

    def _run(self, is_same_state: bool) -> tuple[float, bytes | None]:
        """The seconds that an answer takes, with the question of how current it is, and its records if they are few."""
        call = self._call._replace(arrived_at=monotonic())
        transaction = Transaction({"bookmarks": self._bookmarks, "tx_timeout": int(1000 * _MOST_SECONDS)}, False)
        attempt, result = Attempt(self._replica, self._reader, self._case, call, transaction), None
        pieces, size = [], 0
        try:
            served = self._before if is_same_state else attempt.current(call.arrived_at, self._replica.max_lag > 0)
            if is_same_state and not self._replica.max_lag:
                self._is_current(served, call.arrived_at)
            result = attempt.run(served)
            while result.has_more():
                records, _ = result.take(2**63)
                if (size := size + len(records)) <= 4 * _MOST_BYTES:  # numbers may be wider here than Neo4j sends them
                    pieces.append(records)
        except QueryTimeoutError:
            return monotonic() - call.arrived_at, None
        except GramsimError:
            raise Relayed(Reason.FAILED) from None
        finally:
            if result is not None:
                result.close()
        return monotonic() - call.arrived_at, b"".join(pieces) if size <= 4 * _MOST_BYTES else None


def compare(first: bytes, second: bytes) -> Literal["same", "reordered", "different"]:
    """How two runs of RECORD messages differ. Another order of rows also shows in lists, and in sums of floats."""
    try:
        rows = [_rows(first), _rows(second)]
    except ProtocolError:
        return "same" if first == second else "different"
    if _described(rows[0], False) == _described(rows[1], False):
        return "same"
    loosely = [sorted([_described(cell, True) for cell in row] for row in each) for each in rows]
    return "reordered" if loosely[0] == loosely[1] else "different"


def _rows(records: bytes) -> list[list[Any]]:
    incoming = Incoming()
    incoming.buffer += records
    return [unpack(body, _NESTING).fields[0] for body in iter(lambda: incoming.next_request(len(records)), None)]


def _described(value: Any, loosely: bool) -> str:
    """A text that is the same for values that no client can tell apart; if `loosely`, apart from their order."""
    if type(value) is list:
        items = [_described(item, loosely) for item in value]
        return f"[{','.join(sorted(items) if loosely else items)}]"
    if type(value) is dict:
        return f"{{{','.join(f'{key!r}:{_described(value[key], loosely)}' for key in sorted(value))}}}"
    if type(value) is Structure:
        fields = _walk(*value.fields) if value.tag == PATH else value.fields
        return f"{value.tag}({','.join(_described(field, loosely) for field in fields)})"
    return f"{value:.{_DIGITS}e}" if loosely and type(value) is float else repr(value)


def _walk(nodes: list[Any], relationships: list[Any], steps: list[int]) -> list[Any]:
    """A path's parts in their order, since Bolt leaves it to the sender how they are listed."""
    parts = [nodes[0]]
    for hop, node in zip(steps[::2], steps[1::2], strict=True):
        parts += [hop > 0 or nodes[node] == parts[-1], relationships[abs(hop) - 1], nodes[node]]
    return parts
