"""A session with a server in front of a Neo4j: moves each message to whoever `route` says must answer it."""

import math
from functools import partial
from time import monotonic
from typing import Any

from ....grammar_engine.base.errors import GramsimError
from ....loaders.neo4j.bookmarks import covers, merged, positions
from ..bolt import messages as m
from ..bolt import summaries
from ..bolt.handshake import Offer, Version
from ..bolt.messages import framed, message
from ..bolt.packstream import ProtocolError, unpack_at
from ..bolt.summaries import Refusal
from ..bolt.values import Dialect
from ..service import Service
from ..successes import metadata_in, packed_success
from ..upstream.link import ANSWER_SECONDS, code_of
from ..upstream.replica import NotCurrent, Replica
from ..wire import Disconnected, Wire
from .attempts import Attempt, Relayed, vet_server_call
from .relay import OnSummary, Relay, Silent, refusal_in
from .results import Result
from .routing import Case, Reason, route
from .session import Fatal, Ignored, Session, wanted_records
from .shadow import Trial
from .stand_in import StandIn
from .transaction import Call, Statement, Transaction

_DECODED_WRITE_BYTES = 512  # a longer write is not decoded, since only its text matters here
_FIND_HOME = message(m.RUN, "RETURN 1", {}, {"mode": "r"}), message(m.PULL, {"n": -1})  # 4.4's DISCARD does not say
_NOTHING = message(m.RUN, "RETURN 1", {}, {}), message(m.DISCARD, {"n": -1})
_LEAST_PATIENCE_SECONDS = 5
_HELD_SECONDS = 0.25  # for which Neo4j may know nothing of a transaction; it is slower than that to reuse an id
_ON_TIME_SECONDS = 0.05
_OUTDATED = (
    "this transaction read a snapshot that may have been out of date, as --max-lag allows, so it cannot go on in "
    "Neo4j; try it again"
)


class _RelayedStatement(Statement):
    trial: Trial | None = None


class FrontingSession(Session):
    _stand_in: StandIn  # from the login on

    def __init__(self, service: Service, wire: Wire, replica: Replica) -> None:
        super().__init__(service, wire)
        self.replica = replica
        self._relay: Relay | None = None
        self._may_read = False  # whether this login may see all that the snapshot holds
        self._home: str | None = None
        self._needs_reset = False  # the upstream has heard of the present transaction, or of a failure
        self._last_state: str | None = None  # the bookmark of the version that answered last

    @property
    def relay(self) -> Relay:
        assert self._relay is not None
        return self._relay

    # The connection

    def _agree(self, offer: Offer) -> Version | None:
        patience = min(ANSWER_SECONDS, max(_LEAST_PATIENCE_SECONDS, self.limits.query_seconds or math.inf))
        try:
            self._relay = Relay(self.replica.upstream.open(patience), self.client, self.service.listener, patience)
            spoken = self._relay.offer(offer)
        except Disconnected:
            raise Refusal(summaries.UNAVAILABLE, "gramsim cannot reach the Neo4j behind it") from None
        if (version := self.client.agree(offer, spoken)) is not None:
            self._relay.choose(version)
        return version

    def _dialect(self, version: Version) -> Dialect:
        """Neo4j has a way of its own to tell an older client of a vector."""
        dialect = super()._dialect(version)
        return dialect if version >= (6, 0) else dialect._replace(vectors="refused")

    def _greet(self, request: bytes, login: dict[str, Any] | None) -> dict[str, Any]:
        metadata = self.relay.ask(framed(request))
        metadata.pop("advertised_address", None)
        if login is not None:
            # Only under the basic scheme, and in the default realm, has the upstream checked the name that was given.
            name = login.get("principal") if login.get("scheme") == "basic" and not login.get("realm") else None
            known = self.replica.may_read(name if type(name) is str else None) or login.get("scheme") == "none"
            # gramsim's own pulls and writes must see the database as it is.
            is_gramsim = str((self.hello or {}).get("user_agent")).startswith("gramsim")
            self._may_read = known and not is_gramsim and not metadata.get("credentials_expired")
            self._home = None
            self._stand_in = StandIn(self.relay, self.reader.dialect, self._release_begin)
        return metadata

    def _settle(self) -> None:
        if (relay := self._relay) is not None and not relay.is_settled:
            relay.settle()
            self.failed |= relay.failed and relay.unreported is None

    def _take_turn(self) -> None:
        """Come level with the upstream, before a request is answered here."""
        if not (relay := self.relay).is_settled:
            self._settle()
        if relay.unreported is not None and not self.failed:
            raise refusal_in(relay.unreported)
        if self.failed or relay.failed or self.client.resets_ahead:
            raise Ignored

    def _descriptors(self) -> list[int]:
        return [] if self._relay is None else [self._relay.wire.descriptor]

    def _notice(self) -> None:
        self.relay.notice()

    def _close(self) -> None:
        if self._relay is not None:
            self._relay.wire.close()
            if not self._relay.is_settled:  # a COMMIT may have been under way
                self.replica.note_write()
        super()._close()

    def _reset(self) -> None:
        """Drivers also send RESET to learn whether the server lives, and only Neo4j can tell them."""
        relay = self.relay
        has_purpose = self.failed or self.transaction is not None
        if has_purpose and relay.is_settled and not self._needs_reset and not relay.failed:
            super()._reset()
            return
        relay.reset(is_asked=True, is_quick=not self._needs_reset)
        self._settle()
        self._end(self.transaction)
        self.failed, self._needs_reset = relay.failed, False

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
            self.client.succeed(self.relay.ask(framed(request)))
        else:
            raise ProtocolError(f"a message with the tag {tag:#04x} is not allowed at this point")

    def _routed(self, context: dict[str, Any], summary: bytes) -> bytes:
        """The upstream has checked the database and resolved its name, but the way to it leads through here."""
        if summary[1] != m.SUCCESS:
            return summary
        return packed_success(self._routing_table(context, metadata_in(summary).get("rt", {}).get("db")))

    # Transactions

    def _new_transaction(self, settings: dict[str, Any], explicit: bool) -> Transaction:
        transaction = Transaction(settings, explicit)
        if (facts := self.replica.facts) is not None and facts.transaction_timeout:
            transaction.limit(facts.transaction_timeout, is_cap=facts.release < (5, 3))
        return transaction

    def _begin(self, request: bytes) -> None:
        """Drivers open a write transaction even for reads, so BEGIN is held back until Neo4j needs to know."""
        self._take_turn()
        if self.transaction is not None:
            raise ProtocolError("a transaction is open already")
        transaction = self._new_transaction(self._settings(request), explicit=True)
        transaction.held_begin, transaction.is_pipelined = request, self.client.has_sent_more
        is_ours = self._may_read_in(transaction) and self._is_same_database(transaction)
        self.transaction = transaction
        if is_ours and not self.service.shadow and None not in map(positions, transaction.bookmarks):
            self.client.succeed(self._resolved(transaction, self.replica.served))
        else:
            transaction.held_begin, transaction.is_timed_upstream, self._needs_reset = None, True, True
            self.relay.send(framed(request))

    def _release_begin(self, transaction: Transaction) -> None:
        """Send the BEGIN that was held back. If it is late, so is Neo4j's timeout, and the deadline is kept here."""
        if transaction.held_begin is not None:
            self.relay.send_unasked(framed(transaction.held_begin), is_quick=not transaction.bookmarks)
            transaction.held_begin, self._needs_reset = None, True
            if monotonic() < transaction.began_at + _ON_TIME_SECONDS and transaction.served is None:
                transaction.is_timed_upstream = True

    def _announce(self, transaction: Transaction) -> None:
        """Have Neo4j open a transaction that has lasted. It then lists it, and reuses no id that it may have seen."""
        if transaction.held_begin is not None:
            self._release_begin(transaction)
            if self.version < (5, 0):  # 4.4 opens it only for a statement
                for request in _NOTHING:
                    self.relay.send_unasked(request, is_quick=False)

    def _idle(self, transaction: Transaction) -> None:
        super()._idle(transaction)
        if not self.failed:
            self._announce(transaction)

    def _require_time(self, transaction: Transaction) -> None:
        if not transaction.is_timed_upstream and (expiry := transaction.expiry()) is not None:
            raise expiry

    def _conclude(self, transaction: Transaction, request: bytes) -> None:
        commits = request[1] == m.COMMIT
        if commits:
            self._require_time(transaction)
        if transaction.held_begin is not None and (transaction.served is not None or not commits):
            self._take_turn()
            self._end(transaction)
            bookmark = self._bookmark(transaction) if commits else None
            self.client.succeed({"bookmark": bookmark} if bookmark else {})
            return

        def concluded(summary: bytes) -> bytes:
            self._end(transaction)
            if commits and transaction.possible_writes:
                self.replica.note_write()
            elif commits and summary[1] == m.SUCCESS and self.replica.max_lag:
                return packed_success(self._with_reader_bookmark(metadata_in(summary), transaction))
            return summary

        self.transaction = None
        self._forward(transaction, request, concluded)
        self._needs_reset = False

    def _end(self, transaction: Transaction | None, failed: bool = False) -> None:
        if transaction is not None and transaction.possible_writes and not transaction.explicit:
            self.replica.note_write()  # CALL ... IN TRANSACTIONS commits as it goes
        super()._end(transaction, failed)

    def _bookmark(self, transaction: Transaction) -> str | None:
        """A driver forgets the bookmarks that it sent, so the new one stands for them too."""
        own, theirs = transaction.bookmark, transaction.bookmarks
        return own if own is None or not theirs or theirs == [own] else merged([own, *theirs])

    def _with_reader_bookmark(self, metadata: dict[str, Any], transaction: Transaction) -> dict[str, Any]:
        """The summary of a relayed read, with the latest of the client's bookmarks and the snapshot's.

        Neo4j gives even a read the newest bookmark. On a busy database no snapshot would ever cover that, so one
        relayed read would send all of the client's later ones upstream.
        """
        needed, given = merged([self.replica.served.bookmark, *transaction.bookmarks]), metadata.get("bookmark")
        is_known = self._may_read and transaction.has_settings and not self.service.shadow
        if is_known and needed and type(given) is str and covers(given, needed):
            metadata["bookmark"] = needed
        return metadata

    # Statements

    def _run(self, request: bytes) -> None:
        if self.transaction is not None and not self.transaction.explicit:
            self._take_turn()
            if self.transaction is not None:
                raise ProtocolError("the result before this statement is still open")
        call, settings = self._call_in(request)
        if (transaction := self.transaction) is None:
            transaction = self._new_transaction(settings or {}, explicit=False)
            transaction.has_settings = settings is not None
        else:
            self._require_time(transaction)
            if call.arrived_at > transaction.began_at + _HELD_SECONDS:
                self._announce(transaction)
        try:
            self._answer_or_relay(transaction, call, request)
        except Silent:
            if monotonic() < self.reader.deadline(call, transaction):
                raise
            self._count(Statement(call), failed=True)
            silence = Refusal(
                summaries.TIMED_OUT, "the query timed out, since the Neo4j behind gramsim does not answer"
            )
            raise Fatal(transaction.expiry() or silence) from None

    def _call_in(self, request: bytes) -> tuple[Call, dict[str, Any] | None]:
        """A RUN's statement and its settings, which stay undecoded where its parameters do."""
        arrived_at, text, params, settings = monotonic(), None, None, None
        if len(request) > _DECODED_WRITE_BYTES:
            text = unpack_at(request, 2, 0)[0]
        if text is None or (
            len(request) <= self.limits.parameter_bytes and type(text) is str and not self._shape(text).writes
        ):
            try:
                text, params, settings = self._fields(request)
            except ProtocolError:  # the upstream will say what it makes of them
                text = unpack_at(request, 2, 0)[0]
        if type(text) is not str:
            raise ProtocolError("a statement must be a string")
        return Call(self._shape(text), text, params, len(request), arrived_at), settings

    def _answer_or_relay(self, transaction: Transaction, call: Call, request: bytes) -> None:
        if call.shape.asks_server and self._may_read and call.params is not None and not call.shape.writes:
            self._open(transaction, self._ask_server(transaction, call))
            return
        case = self._case(transaction, call)
        try:
            if (reason := route(case)) is not Reason.SNAPSHOT:
                raise Relayed(reason)
            self._open(transaction, self._answer(transaction, case, call))
        except Relayed as relayed:
            statement = _RelayedStatement(call, relayed.reason, relayed.detail)
            if relayed.is_silent and self.limits.query_seconds is not None and not self._needs_reset:
                self._settle()  # a relayed statement has no limit, so first see whether Neo4j answers at all
                self.relay.ask(message(m.RESET), deadline=self.reader.deadline(call, transaction))
            if reason is Reason.SHADOW and self.service.shared.background.has_room(call.shape.text):
                statement.trial = Trial(self.replica, self.reader, case, call, transaction)
            self._relay_statement(transaction, statement, request)

    def _case(self, transaction: Transaction, call: Call) -> Case:
        """What the session knows. What takes a wait for the upstream is found out only where it matters."""
        service, may_read = self.service, self._may_read_in(transaction)
        case = Case(call.shape, service.relay, service.shadow, may_read, call.params is not None, transaction.explicit)
        if may_read and case.has_parameters and not call.shape.writes:
            if not transaction.has_written:
                self._take_turn()
            case.is_same_database = self._is_same_database(transaction, self.reader.deadline(call, transaction))
            case.follows_write = transaction.has_written or transaction.possible_writes > 0
        return case

    def _may_read_in(self, transaction: Transaction) -> bool:
        return self._may_read and not transaction.settings.get("imp_user")

    def _is_same_database(self, transaction: Transaction, deadline: float = math.inf) -> bool:
        if not (name := transaction.settings.get("db") or self._home):
            name = self._home = str(self.relay.ask(*_FIND_HOME, deadline=deadline).get("db"))
        return bool(name.lower() == self.replica.served.database)

    def _ask_server(self, transaction: Transaction, call: Call) -> Result:
        self._take_turn()
        try:
            result = self.reader.start(call, transaction, self.replica.served, vet_server_call)
        except GramsimError as error:
            raise self._refusal(error, transaction) from None
        result.bookmark = None  # it has read no state of the graph
        return result

    def _answer(self, transaction: Transaction, case: Case, call: Call) -> Result:
        """The statement's result from the snapshot. Raises Relayed if it may not come from there."""
        lagging = self.replica.max_lag > 0 and transaction.may_lag(call.shape.text in self.service.shared.before_writes)
        attempt = Attempt(self.replica, self.reader, case, call, transaction)
        self._stand_in.start(transaction, call.shape)
        try:
            result = attempt.answer(lagging, self._last_state)
        except GramsimError as error:
            self._count(Statement(call), failed=True)
            raise self._refusal(error, transaction) from None
        finally:
            self._stand_in.stop()
        if lagging and transaction.may_write:
            transaction.lagging_read = call, result.served
        self._last_state = result.served.bookmark
        return result

    def _should_stop(self) -> bool:
        try:
            self._stand_in.look()
        except Disconnected:
            return True
        return self.relay.unreported is not None or super()._should_stop()

    def _refusal(self, error: Exception, transaction: Transaction) -> Refusal:
        if self.relay.unreported is not None:
            return transaction.expiry() or refusal_in(self.relay.unreported)
        return super()._refusal(error, transaction)

    # Relaying

    def _forward(self, transaction: Transaction, request: bytes, on_summary: OnSummary) -> None:
        self._release_begin(transaction)
        self._needs_reset = True
        self.relay.send(framed(request), on_summary)

    def _require_no_lag(self, transaction: Transaction) -> None:
        """What a transaction sends to Neo4j may be a write, and may rest on what it has read here."""
        if transaction.lagging_read is not None:
            (call, served), transaction.lagging_read = transaction.lagging_read, None
            self.service.shared.before_writes.put(call.shape.text, True)
            try:
                was_current = self.replica.current(call.arrived_at, preferred=served) is served
            except NotCurrent:
                was_current = False
            if not was_current:
                raise Refusal(summaries.OUTDATED, _OUTDATED)

    def _relay_statement(self, transaction: Transaction, statement: Statement, request: bytes) -> None:
        def started(summary: bytes) -> bytes:
            if summary[1] != m.SUCCESS:
                if summary[1] == m.IGNORED or code_of(metadata_in(summary)).endswith("SyntaxError"):
                    transaction.possible_writes -= 1
                self._end(transaction, failed=True)
            elif transaction.explicit:
                statement.qid = metadata_in(summary).get("qid", -1)
            return summary

        self._require_no_lag(transaction)
        self.transaction, transaction.last, transaction.has_relayed = transaction, statement, True
        transaction.statements.append(statement)
        transaction.possible_writes += 1
        transaction.has_written |= statement.shape.writes or statement.shape.may_hide_writes
        self._forward(transaction, request, started)

    def _pull(self, request: bytes) -> None:
        (count, qid), transaction, keep = wanted_records(request), self.transaction, request[1] == m.PULL
        statement = transaction.statement(qid) if transaction else None
        if statement is None or type(statement) is Result:
            self._take_turn()
            statement = transaction.statement(qid) if transaction else None
        if transaction is None or statement is None:
            raise ProtocolError("there is no such open result")
        if isinstance(statement, Result):
            self._stand_in.start(transaction, statement.shape)
            try:
                self._stream(transaction, statement, count, keep)
            finally:
                self._stand_in.stop()
            return
        assert isinstance(statement, _RelayedStatement)
        trial = statement.trial
        if trial is not None and not keep:
            trial.discard()
        on_records = None if trial is None else partial(self._pass_and_keep, trial)
        self.relay.send(framed(request), partial(self._pulled, transaction, statement), on_records)

    def _pass_and_keep(self, trial: Trial, records: bytes) -> None:
        self.client.send(records)
        trial.keep(records)

    def _pulled(self, transaction: Transaction, statement: _RelayedStatement, summary: bytes) -> bytes:
        if summary[1] != m.SUCCESS:
            self._end(transaction, failed=True)
            return summary
        metadata, shape = metadata_in(summary), statement.shape
        if metadata.get("has_more"):
            if shape.writes and not transaction.explicit:
                self.replica.note_write()
            return summary
        if metadata.get("type") == "r" and "stats" not in metadata:
            transaction.possible_writes -= not shape.may_hide_writes
            if statement.trial is not None:
                statement.trial.submit()
        self._annotate(metadata, transaction, statement, [])
        self._finish(transaction, statement)
        if not transaction.explicit:
            self._end(transaction)
            self._needs_reset = False
            if not transaction.possible_writes and self.replica.max_lag:
                metadata = self._with_reader_bookmark(metadata, transaction)
        return packed_success(metadata)
