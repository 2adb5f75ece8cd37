"""A session with a server in front of a Neo4j: moves each statement to whoever `route` names."""

from dataclasses import dataclass, field
from functools import partial
from time import monotonic
from typing import Any

from ....grammar_engine.base.errors import GramsimError, UnsupportedError
from ...cypher.language import Records
from ..bolt import messages as m
from ..bolt import summaries
from ..bolt.messages import Version, framed, message
from ..bolt.packstream import ProtocolError, Structure, pack, unpack_at
from ..bolt.summaries import Refusal
from ..listener import log_fault
from ..service import Service
from ..shapes import Shape, shape_of
from ..snapshot_manager import ServedVersion
from ..upstream.follower import Follower, covers
from ..upstream.link import ANSWER_SECONDS, code_of, metadata_of, probe
from ..wire import Disconnected, Wire
from .relay import OnSummary, Relay
from .results import Result, Statement, Transaction
from .routing import Case, Reason, route
from .session import Ignored, Session, wanted_records

_MOST_REFUSALS = 2048
_LONGEST_REFUSED = 8192
_DECODED_WRITE_BYTES = 512  # a longer write is not decoded, since only its text matters here
_FIND_HOME = message(m.RUN, "RETURN 1", {}, {"mode": "r"}), message(m.DISCARD, {"n": -1})


class _Relayed(Exception):
    """The snapshot does not answer this statement. The only argument is the reason, which docs/server.md lists."""


@dataclass
class _Question:
    """Requests that the server makes on the client's upstream connection, and thus under the client's login."""

    asked_at: float = field(default_factory=monotonic)
    summaries: list[bytes] = field(default_factory=list)


class FrontingSession(Session):
    def __init__(self, service: Service, wire: Wire, follower: Follower) -> None:
        super().__init__(service, wire)
        self.follower = follower
        self._relay: Relay | None = None
        self._may_read = False  # whether this login may see all that the snapshot holds
        self._home: str | None = None
        self._needs_reset = False  # the upstream has heard of the present transaction, or of a failure
        self._probe: tuple[_Question, ServedVersion] | None = None

    @property
    def relay(self) -> Relay:
        assert self._relay is not None
        return self._relay

    def _agree(self, offered: list[Version]) -> Version | None:
        try:
            link = self.follower.upstream.connect(offered)
        except Disconnected:
            raise Refusal(summaries.UNAVAILABLE, "gramsim cannot reach the Neo4j behind it") from None
        self._relay = Relay(link, self.client, self.service.listener)
        return link.version

    def _greet(self, request: bytes, login: dict[str, Any] | None) -> dict[str, Any]:
        metadata = self._answer_to(self._ask(framed(request)))
        metadata.pop("advertised_address", None)
        if login is not None:
            # Only under the basic scheme, and in the default realm, has the upstream checked the name that was given.
            name = login.get("principal") if login.get("scheme") == "basic" and not login.get("realm") else None
            known = self.follower.may_read(name if type(name) is str else None) or login.get("scheme") == "none"
            # gramsim's own pulls and writes must see the database as it is.
            is_gramsim = str((self.hello or {}).get("user_agent")).startswith("gramsim")
            self._may_read = known and not is_gramsim and not metadata.get("credentials_expired")
            self._home = None
        return metadata

    def _settle(self) -> None:
        if self._relay is not None and not self._relay.is_settled:
            self._relay.settle()
            self.failed |= self._relay.failed

    def _take_turn(self) -> None:
        """Come level with the upstream, before a request is answered here."""
        self._settle()
        if self.failed or self.relay.failed or self.client.resets_ahead:
            raise Ignored

    def _descriptors(self) -> list[int]:
        return [] if self._relay is None else [self._relay.link.wire.descriptor]

    def _notice(self) -> None:
        self.relay.notice()

    def _close(self) -> None:
        if self._relay is not None:
            self._relay.link.close()
            if not self._relay.is_settled:  # a COMMIT may have been under way
                self.follower.note_write()
        super()._close()

    def _reset(self) -> None:
        if self._needs_reset or self.relay.failed or not self.relay.is_settled:
            self.relay.send(message(m.RESET))
            self._settle()
            self._end(self.transaction)
            self.failed, self._needs_reset = self.relay.failed, False
        else:
            super()._reset()

    def _end(self, transaction: Transaction | None, failed: bool = False) -> None:
        if transaction is not None and transaction.possible_writes and not transaction.explicit:
            self.follower.note_write()  # CALL ... IN TRANSACTIONS commits as it goes
        super()._end(transaction, failed)

    def _handle(self, tag: int, request: bytes) -> None:
        if tag == m.RUN:
            self._run(request)
        elif tag in (m.PULL, m.DISCARD):
            self._pull(request)
        elif tag == m.BEGIN:
            self._begin(request)
        elif tag in (m.COMMIT, m.ROLLBACK) and self.transaction is not None and self.transaction.explicit:
            self._conclude(self.transaction, request)
        elif tag == m.ROUTE:
            self.relay.send(framed(request), partial(self._routed, self._fields(request)[0]))
        elif tag == m.TELEMETRY:
            self._take_turn()
            self.client.succeed({})
        elif tag == m.LOGOFF:
            self._take_turn()
            self._log_off()
            self._may_read = False
            self.client.succeed(self._answer_to(self._ask(framed(request))))
        else:
            raise ProtocolError(f"a message with the tag {tag:#04x} is not allowed at this point")

    def _routed(self, context: dict[str, Any], summary: bytes) -> bytes:
        """The upstream has checked the database and resolved its name, but the way to it leads through here."""
        if summary[1] != m.SUCCESS:
            return summary
        return _success(self._routing_table(context, metadata_of(summary).get("rt", {}).get("db")))

    def _begin(self, request: bytes) -> None:
        """Drivers open a write transaction even for reads, so BEGIN is held back until a statement needs it."""
        self._take_turn()
        if self.transaction is not None:
            raise ProtocolError("a transaction is open already")
        transaction, served = Transaction(self._fields(request)[0], explicit=True), self.follower.served
        transaction.held_begin = framed(request)
        reason = route(self._case(transaction, shape_of(""), served))
        self.transaction = transaction
        if reason is Reason.SNAPSHOT:
            self.client.succeed(self._resolved(transaction, served))
        else:
            transaction.held_begin, transaction.reason, self._needs_reset = None, reason, True
            self.relay.send(framed(request))

    def _conclude(self, transaction: Transaction, request: bytes) -> None:
        commits = request[1] == m.COMMIT
        if transaction.held_begin is not None and (transaction.served is not None or not commits):
            self._take_turn()
            self._end(transaction)
            self.client.succeed({"bookmark": transaction.served.bookmark} if transaction.served and commits else {})
            return

        def concluded(summary: bytes) -> bytes:
            self._end(transaction)
            if commits and transaction.possible_writes:
                self.follower.note_write()
            elif commits and summary[1] == m.SUCCESS and self.follower.max_lag:
                return _success(self._with_reader_bookmark(metadata_of(summary), transaction))
            return summary

        self.transaction = None
        self._forward(transaction, request, concluded)
        self._needs_reset = False

    def _run(self, request: bytes) -> None:
        if self.transaction is not None and not self.transaction.explicit:
            self._take_turn()
            if self.transaction is not None:
                raise ProtocolError("the result before this statement is still open")
        text = unpack_at(request, 2, 0)[0]
        if type(text) is not str:
            raise ProtocolError("a statement must be a string")
        shape, transaction = shape_of(text[: self.limits.query_characters]), self.transaction
        params, settings = self._arguments(request, shape)
        transaction = transaction or Transaction(settings, explicit=False)
        try:
            if shape.writes:
                raise _Relayed(Reason.WRITE)
            asks_status = shape.asks_status and self._may_read
            if transaction.reason is not None and not asks_status:
                raise _Relayed(transaction.reason)
            if params is None:
                raise _Relayed(Reason.PARAMETERS)
            self._take_turn()
            self._open(transaction, (self._status if asks_status else self._answer)(transaction, shape, text, params))
        except _Relayed as relayed:
            self._relay_statement(transaction, Statement(shape, str(relayed.args[0])), request)

    def _arguments(self, request: bytes, shape: Shape) -> tuple[dict[str, Any] | None, dict[str, Any]]:
        """The parameters and settings of a RUN, unless they are too large or too odd to be worth decoding."""
        if len(request) <= (_DECODED_WRITE_BYTES if shape.writes else self.limits.parameter_bytes):
            try:
                _, params, settings = self._fields(request)
                return params, settings
            except ProtocolError:
                pass  # the upstream will say what it makes of them
        return None, {}

    def _status(self, transaction: Transaction, shape: Shape, text: str, params: dict[str, Any]) -> Result:
        """The result of a call of the status procedure, which is there however stale the snapshot is."""

        def vet(records: Records) -> None:
            if len(records.reads.labels) > 1 or len(records.reads.procedures) > 1:  # the call itself counts as one
                raise UnsupportedError("a statement that calls gramsim.status() cannot also read the graph")

        try:
            result = self._start(transaction, self.follower.served, shape, text, params, vet)
        except GramsimError as error:
            raise self._refusal(error, transaction) from None
        result.bookmark = None  # the client's own may be later than the snapshot's
        return result

    def _answer(self, transaction: Transaction, shape: Shape, text: str, params: dict[str, Any]) -> Result:
        """The statement's result from the snapshot. Raises _Relayed if it may not come from there."""
        served = self.follower.served
        case = self._case(transaction, shape, served)
        _require_snapshot(case)
        if reason := served.refusals.get(text):
            raise _Relayed(reason)
        if not self.follower.is_fresh(served):
            case.is_current = not served.behind
            _require_snapshot(case)
            self._probe = self._ask(*probe(served.database)), served  # the upstream answers while the query runs

        attempt, planned = Statement(shape, None), False

        def vet(records: Records) -> None:
            nonlocal planned
            case.mode, case.reads = records.mode, records.reads
            _require_snapshot(case)
            planned = True

        try:
            result = self._start(transaction, served, shape, text, params, vet)
        except Exception as error:
            self._require_current()
            case.error = error
            if (reason := route(case)) is Reason.SNAPSHOT:
                self._count(attempt, failed=True)
                raise self._refusal(error, transaction) from None
            if not isinstance(error, GramsimError | _Relayed):
                log_fault(error)
            is_lasting = not planned and reason not in ("failed", "memory") and not transaction.statements
            if is_lasting and len(text) <= _LONGEST_REFUSED:
                if len(served.refusals) >= _MOST_REFUSALS:
                    served.refusals.clear()
                served.refusals[text] = reason
            raise _Relayed(reason) from None
        try:
            self._require_current()
        except Exception:
            result.close()
            raise
        return result

    def _case(self, transaction: Transaction, shape: Shape, served: ServedVersion) -> Case:
        case = Case(shape, self._may_read and not transaction.settings.get("imp_user"))
        if case.may_read:
            case.is_same_database = (transaction.settings.get("db") or self._home_database()).lower() == served.database
        case.source, case.is_in_utc, case.is_current = served.source, self.follower.is_in_utc, served.trusted
        case.covers_bookmarks = all(covers(served.bookmark, each) for each in transaction.bookmarks)
        return case

    def _home_database(self) -> str:
        if self._home is None:
            self._home = str(self._answer_to(self._ask(*_FIND_HOME)).get("db"))
        return self._home

    def _require_current(self) -> None:
        """Wait for the answer to the probe, if one was sent."""
        if self._probe is not None:
            (question, served), self._probe = self._probe, None
            if not self.follower.compare(served, self._answer_to(question).get("bookmark", ""), question.asked_at):
                raise _Relayed("stale")

    def _should_stop(self) -> bool:
        if self._probe is not None:
            question, served = self._probe
            try:
                if self._answer_to(question).get("bookmark") != served.bookmark:
                    return True
            except (Disconnected, Refusal):
                return True
        return super()._should_stop()

    def _ask(self, *requests: bytes) -> _Question:
        question = _Question()
        for request in requests:
            self.relay.send(request, question.summaries.append)
        self.relay.flush()
        return question

    def _answer_to(self, question: _Question) -> dict[str, Any]:
        """The last summary's metadata. A failure is the client's too, whose own request would have met the same."""
        self.relay.settle(ANSWER_SECONDS)
        for summary in question.summaries:
            if summary[1] != m.SUCCESS:
                failure = metadata_of(summary)
                raise Refusal(code_of(failure) or summaries.TERMINATED, failure.get("message", "it was interrupted"))
        return metadata_of(question.summaries[-1])

    def _forward(self, transaction: Transaction, request: bytes, on_summary: OnSummary) -> None:
        """Send a request upstream, after the BEGIN that was held back for it."""
        begin, transaction.held_begin, self._needs_reset = transaction.held_begin, None, True
        if begin is None:
            self.relay.send(framed(request), on_summary)
            return
        begun: list[bytes] = []
        self.relay.send(begin, begun.append)
        self.relay.send(framed(request), lambda summary: on_summary(summary if begun[0][1] == m.SUCCESS else begun[0]))

    def _relay_statement(self, transaction: Transaction, statement: Statement, request: bytes) -> None:
        def started(summary: bytes) -> bytes:
            if summary[1] != m.SUCCESS:
                if summary[1] == m.IGNORED or code_of(metadata_of(summary)).endswith("SyntaxError"):
                    transaction.possible_writes -= 1
                self._end(transaction, failed=True)
            elif transaction.explicit:
                statement.qid = metadata_of(summary).get("qid", -1)
            return summary

        self.transaction, transaction.last = transaction, statement
        transaction.reason = transaction.reason or "transaction"
        transaction.statements.append(statement)
        transaction.possible_writes += 1
        self._forward(transaction, request, started)

    def _pull(self, request: bytes) -> None:
        (count, qid), transaction = wanted_records(request), self.transaction
        statement = transaction.statement(qid) if transaction else None
        if statement is None or isinstance(statement, Result):
            self._take_turn()
            statement = transaction.statement(qid) if transaction else None
        if transaction is None or statement is None:
            raise ProtocolError("there is no such open result")
        if isinstance(statement, Result):
            self._stream(transaction, statement, count, keep=request[1] == m.PULL)
        else:
            self.relay.send(framed(request), partial(self._pulled, transaction, statement))

    def _pulled(self, transaction: Transaction, statement: Statement, summary: bytes) -> bytes:
        if summary[1] != m.SUCCESS:
            self._end(transaction, failed=True)
            return summary
        metadata = metadata_of(summary)
        if metadata.get("has_more"):
            if statement.shape.writes and not transaction.explicit:
                self.follower.note_write()
            return summary
        transaction.possible_writes -= metadata.get("type") == "r" and "stats" not in metadata
        self._annotate(metadata, transaction, statement.reason, [])
        self._finish(transaction, statement)
        if not transaction.explicit:
            self._end(transaction)
            self._needs_reset = False
            if not transaction.possible_writes and self.follower.max_lag:
                metadata = self._with_reader_bookmark(metadata, transaction)
        return _success(metadata)

    def _with_reader_bookmark(self, metadata: dict[str, Any], transaction: Transaction) -> dict[str, Any]:
        """The summary of a relayed read, with the latest of the client's bookmarks and the snapshot's.

        Neo4j gives even a read the newest bookmark. On a busy database no snapshot would ever cover that, so one
        relayed read would send all of the client's later ones upstream.
        """
        needed, given = [self.follower.served.bookmark, *transaction.bookmarks], metadata.get("bookmark")
        if self._may_read and type(given) is str and all(covers(given, each) for each in needed):
            metadata["bookmark"] = next(one for one in needed if all(covers(one, other) for other in needed))
        return metadata


def _success(metadata: dict[str, Any]) -> bytes:
    return pack(Structure(m.SUCCESS, [metadata]))


def _require_snapshot(case: Case) -> None:
    if (reason := route(case)) is not Reason.SNAPSHOT:
        raise _Relayed(reason)
