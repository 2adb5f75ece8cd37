"""Tries a statement on the snapshot in front of a Neo4j. Each step adds to its `Case`, and asks `route` again."""

from time import monotonic

from ....grammar_engine.base.errors import GramsimError, UnsupportedError
from ...cypher.language import Records
from ..listener import log_fault
from ..snapshot_manager import ServedVersion
from ..upstream.facts import Facts
from ..upstream.replica import NotCurrent, Replica
from .results import Reader, Result
from .routing import Case, Reason, detail_of, route
from .transaction import Call, Transaction

_QUESTION_SECONDS = 1.0  # for which a read waits to learn how current the snapshot is
_QUICK_SECONDS = 0.002
_REFUSAL_SECONDS = 60  # a pull or a restart of the upstream may change what can be answered
_OF_THE_TEXT = (Reason.PLAN, Reason.PROCEDURE, Reason.RELEASE, Reason.PARTIAL, Reason.UNSUPPORTED)


class Relayed(Exception):
    """The snapshot does not answer this statement."""

    def __init__(self, reason: str, detail: str | None = None, is_silent: bool = False) -> None:
        self.reason, self.detail = str(reason), detail
        self.is_silent = is_silent  # the upstream has not said how current the snapshot is


class Attempt:
    """Its steps raise Relayed, or else an error that is the snapshot's answer."""

    _is_vetted = False

    def __init__(self, replica: Replica, reader: Reader, case: Case, call: Call, transaction: Transaction) -> None:
        self._replica, self._reader, self._shared = replica, reader, reader.service.shared
        self._case, self._call, self._transaction = case, call, transaction
        if (refusal := self._shared.refusals.get(call.text)) and call.arrived_at < refusal[0]:
            raise Relayed(*refusal[1:])

    def answer(self, lagging: bool, last_state: str | None) -> Result:
        """A result from a version that is current. `last_state` is the bookmark of this client's last one."""
        served, moment = self._replica.served, self._call.arrived_at
        is_still = served.bookmark == last_state and self._replica.is_current
        if not is_still or lagging or not self._shared.is_quick.get(self._call.shape.text):
            return self.run(self.current(moment, lagging))
        # Nothing has changed of late, and little is lost if something has: run while the upstream is being asked.
        self._replica.ask(moment)
        try:
            result = self.run(served)
        except Relayed:
            if (current := self.current(moment, False, served)) is served:
                raise
            return self.run(current)
        try:
            if (current := self.current(moment, False, served)) is served:
                return result
        except BaseException:
            result.close()
            raise
        result.close()
        return self.run(current)

    def current(self, moment: float, lagging: bool, preferred: ServedVersion | None = None) -> ServedVersion:
        """A version that holds all that was committed before the moment, and all that the client has seen."""
        deadline = min(monotonic() + _QUESTION_SECONDS, self._reader.deadline(self._call, self._transaction))
        try:
            return self._replica.current(moment, self._transaction.bookmarks, deadline, preferred, lagging=lagging)
        except NotCurrent as why:
            self._case.is_current, self._case.covers_bookmarks = why.reason == "bookmark", False
            raise Relayed(route(self._case), is_silent=why.reason == "unreachable") from None

    def run(self, served: ServedVersion) -> Result:
        case, call, facts, began = self._case, self._call, self._replica.facts, monotonic()
        case.source, case.error, case.is_current = served.source, None, facts is not None and served.trusted
        if facts is None or not case.is_current:
            raise Relayed(route(case))

        def vet(records: Records) -> None:
            case.mode, case.reads, case.foreign = records.mode, records.reads, _foreign(records, facts)
            if (reason := route(case)) is not Reason.SNAPSHOT:
                raise Relayed(reason)
            self._is_vetted = True

        try:
            return self._reader.start(call, self._transaction, served, vet, facts)
        except Exception as error:
            case.error = error
            if (reason := route(case)) is Reason.SNAPSHOT:
                raise
            if not isinstance(error, GramsimError | Relayed):
                log_fault(error)
            detail = detail_of(case, reason)
            if reason in _OF_THE_TEXT and not self._is_vetted and not self._transaction.statements:
                self._shared.refusals.put(call.text, (monotonic() + _REFUSAL_SECONDS, reason, detail), len(call.text))
            raise Relayed(reason, detail) from None
        finally:
            case.error, is_quick = None, monotonic() - began < _QUICK_SECONDS
            if self._shared.is_quick.get(call.shape.text) != is_quick:
                self._shared.is_quick.put(call.shape.text, is_quick)


def vet_server_call(records: Records) -> None:
    """gramsim's own procedures are answered however stale the snapshot is, so nothing else may be."""
    reads = records.reads
    is_own = all(name.startswith("gramsim.") for name in reads.procedures)
    if not is_own or len(reads.labels) > 1:  # the calls themselves count as one
        raise UnsupportedError("a statement that calls gramsim's own procedures cannot also read the graph")


def _foreign(records: Records, facts: Facts) -> str | None:
    missing = records.reads.apoc - facts.apoc
    return min(missing) if missing else records.rejected_by(facts.release)
