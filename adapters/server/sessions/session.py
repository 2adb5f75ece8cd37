"""The states of a Bolt conversation, and answering statements from the snapshot."""

from abc import ABC, abstractmethod
from functools import lru_cache
from time import monotonic
from typing import Any

from ....grammar_engine.base.caches import cached
from ....grammar_engine.base.errors import GramsimError
from ..bolt import messages as m
from ..bolt import summaries
from ..bolt.handshake import ALL_VERSIONS, Offer, Version
from ..bolt.messages import checked_fields, message
from ..bolt.packstream import ProtocolError, unpack
from ..bolt.summaries import INVALID, Refusal
from ..bolt.values import Dialect, value_of
from ..listener import log_fault
from ..loop import aside
from ..scheduling import CancelWatcher
from ..service import Service
from ..shapes import UNREAD, Shape, shape_of
from ..snapshot_manager import ServedVersion
from ..wire import Disconnected, Wire, ready
from .client import Client
from .results import Reader, Result
from .transaction import Statement, Transaction

IGNORED = message(m.IGNORED)

_FIRST_QID = 1_000_000_000  # far from the upstream's, which count from 0, so that one transaction can have both
_ROUTING_SECONDS = 300
_ROUTING_SECONDS_WITH_FALLBACK = 14 * 86_400  # a table that a driver renews from Neo4j names only this server
_STOPPING_SECONDS = 0.1
_IDLE_LOOK_SECONDS = 0.25
_LONG_BYTES = 1 << 14  # what is longer is read on another thread, so that it holds up no other connection


class Ignored(Exception):
    """An earlier request turns out to have failed, so the present one is not carried out."""


class Fatal(Exception):
    """The Refusal that is its argument ends the session at once."""


class Session(ABC):
    """Requests are handled in order. After a FAILURE, all but RESET are ignored."""

    def __init__(self, service: Service, wire: Wire) -> None:
        self.service, self.limits = service, service.limits
        self.client = Client(wire, service.limits)
        self.version: Version = m.VERSIONS[0]
        self.reader = Reader(service, CancelWatcher(self._should_stop))
        self.hello: dict[str, Any] | None = None  # without the credentials
        self.failed = False
        self.transaction: Transaction | None = None

    @abstractmethod
    def _agree(self, offer: Offer) -> Version | None:
        """Agree with the client on a version. A Refusal reaches it as the answer to its HELLO."""

    @abstractmethod
    def _greet(self, request: bytes, login: dict[str, Any] | None) -> dict[str, Any]:
        """The metadata in answer to a HELLO or a LOGON, of which one holds the login. A Refusal ends the session."""

    @abstractmethod
    def _handle(self, tag: int, request: bytes) -> None:
        """Answer a logged-in client's request, or raise Refusal."""

    def _settle(self) -> None:  # noqa: B027
        """Send the replies that are still owed for earlier requests."""

    def _descriptors(self) -> list[int]:
        """Those of other connections, any activity on which ends an idle session."""
        return []

    def serve(self, admitted: bool) -> None:
        try:
            if self._shake_hands(admitted):
                while (request := self._next_request()) is not None and request[1] != m.GOODBYE:
                    if self.client.login_deadline is None:
                        self._dispatch(request[1], request)
                    else:
                        self._log_in(request)
                self._settle()
            self.client.flush()
        except Fatal as fatal:
            self._give_up(fatal.args[0])
        except (ProtocolError, Refusal) as error:
            self._settle()
            self._give_up(error if isinstance(error, Refusal) else Refusal(INVALID, str(error)))
        finally:
            self._close()

    def _give_up(self, refusal: Refusal) -> None:
        self.client.send(message(m.FAILURE, refusal.metadata(self.version)))
        self.client.flush()
        self.client.wire.linger()

    def _close(self) -> None:
        self._end(self.transaction, failed=True)

    def _shake_hands(self, admitted: bool) -> bool:
        offer = self.client.offer()
        try:
            if not admitted:
                raise Refusal(summaries.TOO_MANY, f"gramsim has its limit of {self.limits.connections} connections")
            version = self._agree(offer)
        except Refusal:
            if (version := self.client.agree(offer, list(ALL_VERSIONS))) is None:
                return False
            self.version = version
            self._next_request()
            raise
        if version is not None:
            self.version, self.reader.dialect = version, self._dialect(version)
        return version is not None

    def _dialect(self, version: Version) -> Dialect:
        return Dialect(version >= (5, 0), version >= (5, 0), "vector" if version >= (6, 0) else "list")

    def _next_request(self) -> bytes | None:
        """None if the session is to end."""
        client, listener, deadline = self.client, self.service.listener, None
        while (request := client.next_request()) is None:
            self._settle()
            if (request := client.next_request()) is not None:  # it came while the upstream was answering
                break
            client.flush()
            deadline = deadline or client.login_deadline or monotonic() + self._patience()
            if monotonic() > deadline or listener.overdue or (listener.stopping and self.transaction is None):
                return None
            others, seconds = self._descriptors(), deadline - monotonic()
            if listener.stopping:
                found = ready([client.wire.descriptor, *others], _STOPPING_SECONDS)
            else:
                seconds = seconds if self.transaction is None else min(seconds, _IDLE_LOOK_SECONDS)
                found = ready([client.wire.descriptor, listener.stop_signal, *others], seconds)
            if client.wire.descriptor in found:
                client.receive()
            elif not found and self.transaction is not None:
                self._idle(self.transaction)
            if others and others[0] in found:
                self._notice()
        return request

    def _notice(self) -> None:  # noqa: B027
        """Look at what made one of `_descriptors` readable."""

    def _idle(self, transaction: Transaction) -> None:
        """Look after a transaction whose client is silent. A result that can only fail need not hold its memory."""
        for statement in transaction.statements:
            if isinstance(statement, Result) and statement.is_over:
                statement.close()

    def _patience(self) -> float:
        if self.transaction is not None:
            for statement in self.transaction.statements:
                if type(statement) is Result:
                    return self.limits.stall_seconds
        return self.limits.idle_seconds

    def _log_in(self, request: bytes) -> None:
        if request[1] != (m.HELLO if self.hello is None else m.LOGON):
            raise ProtocolError(f"the client must first send {'HELLO' if self.hello is None else 'LOGON'}")
        (given,) = self._fields(request)
        has_login = self.hello is not None or self.version < (5, 1)
        if self.hello is None:
            self.hello = {key: value for key, value in given.items() if key != "credentials"}
        metadata = self._greet(request, given if has_login else None)
        if "utc" in metadata.get("patch_bolt", ()):
            self.reader.dialect = self.reader.dialect._replace(utc=True)
        self.client.heed(metadata.get("hints"))
        if has_login:
            self.reader.user = str(given.get("principal") or "")
            self.client.login_deadline = None
        self.client.succeed(metadata)

    def _dispatch(self, tag: int, request: bytes) -> None:
        try:
            if tag == m.RESET:
                self._reset()
            elif self.failed or self.client.resets_ahead:
                raise Ignored
            else:
                self._handle(tag, request)
        except Ignored:
            self._settle()
            self.client.send(IGNORED)
        except Refusal as refusal:
            self._fail(refusal)
        except ProtocolError as error:
            self._fail(Refusal(INVALID, str(error)))

    def _fail(self, refusal: Refusal) -> None:
        self._settle()
        self.client.send(IGNORED if self.failed else message(m.FAILURE, refusal.metadata(self.version)))
        self.failed = True
        self._end(self.transaction, failed=True)

    def _reset(self) -> None:
        self._end(self.transaction)
        self.failed = False
        self.client.succeed({})

    def _log_off(self) -> None:
        if self.version < (5, 1) or self.transaction is not None:
            raise ProtocolError("LOGOFF needs Bolt 5.1, and no open transaction")
        self.client.login_deadline = monotonic() + self.limits.login_seconds

    def _fields(self, request: bytes) -> list[Any]:
        if len(request) > _LONG_BYTES:
            return checked_fields(aside(unpack, request, self.limits.nesting, value_of))
        return checked_fields(unpack(request, self.limits.nesting, value_of))

    def _settings(self, request: bytes) -> dict[str, Any]:
        """Those of a BEGIN, which must not be changed: a client sends the same ones again and again."""
        return self._fields(request)[0] if len(request) > 512 else _settings(request)

    def _shape(self, text: str) -> Shape:
        if len(text) <= _LONG_BYTES:
            return shape_of(text)
        return aside(shape_of, text) if len(text) <= self.limits.query_characters else UNREAD

    def _routing_table(self, context: dict[str, Any], database: str | None) -> dict[str, Any]:
        """This server in every role, under the address by which the client knows it, and so the fallback.

        That cannot be a mere router: a single Neo4j answers ROUTE with the address that the driver began with.
        """
        address, fallback = context.get("address"), self.service.fallback
        own = address if type(address) is str and address else self.client.wire.own_address
        addresses = [own, fallback] if fallback else [own]
        servers = [{"addresses": addresses, "role": role} for role in ("WRITE", "READ", "ROUTE")]
        seconds = _ROUTING_SECONDS_WITH_FALLBACK if fallback else _ROUTING_SECONDS
        return {"rt": {"ttl": seconds, "db": database, "servers": servers}}

    def _should_stop(self) -> bool:
        try:
            self.client.look_ahead()
            self.client.keep_alive()
        except Disconnected:
            return True
        return self.client.resets_ahead > 0 or self.service.listener.overdue

    def _open(self, transaction: Transaction, result: Result) -> None:
        """Answer RUN with a result that has started."""
        self.transaction, transaction.last, transaction.served = transaction, result, result.served
        transaction.bookmark = result.bookmark or transaction.bookmark
        transaction.statements.append(result)
        metadata: dict[str, Any] = {"fields": result.names, "t_first": _milliseconds_since(result.started_at)}
        if transaction.explicit:
            transaction.answered += 1
            metadata["qid"] = result.qid = _FIRST_QID + transaction.answered
        else:
            metadata |= self._resolved(transaction, result.served)
        self.client.succeed(metadata)

    def _resolved(self, transaction: Transaction, served: ServedVersion) -> dict[str, str]:
        """The name of the home database, for a client that named none."""
        return {"db": served.database} if self.version >= (5, 8) and not transaction.settings.get("db") else {}

    def _bookmark(self, transaction: Transaction) -> str | None:
        """What the client gets at the end of a transaction that only the snapshot has answered."""
        return transaction.bookmark

    def _stream(self, transaction: Transaction, result: Result, count: int, keep: bool) -> None:
        """Answer PULL, or DISCARD if not `keep`."""
        began = monotonic()
        try:
            result.require_alive()
            left = count if count > 0 else 2**63 * keep
            while left and result.has_more():
                records, taken = result.take(left)
                left -= taken
                if keep:
                    self.client.send(records)
            if count > 0 and result.has_more():
                self.client.succeed({"has_more": True})
                return
            plan = result.plan()
        except Disconnected:
            raise
        except Exception as error:
            raise self._refusal(error, transaction) from None

        summary: dict[str, Any] = {"type": "r", "t_last": _milliseconds_since(began), "db": result.served.database}
        outcome = "omitted" if result.mode == "explain" else "rows" if result.has_rows else "no rows"
        summaries.add_outcome(summary, outcome, self.version)
        self._annotate(summary, transaction, result, result.context.warnings)
        if not transaction.explicit and (bookmark := self._bookmark(transaction)) is not None:
            summary["bookmark"] = bookmark
        self._finish(transaction, result)
        self.client.succeed(summary | plan)

    def _annotate(
        self, summary: dict[str, Any], transaction: Transaction, statement: Statement, warnings: list[str]
    ) -> None:
        """Add who answered, and the notifications."""
        summary["gramsim"] = summaries.answerer(statement.reason, statement.detail)
        if warnings or self.service.notify:
            notifications = [summaries.notification_for(warning) for warning in dict.fromkeys(warnings)]
            notifications += [summaries.answerer_notification(statement.reason, statement.detail)] * self.service.notify
            wanted = summaries.wanted(notifications, self.hello or {}, transaction.settings)
            summaries.add_notifications(summary, wanted, self.version)

    def _refusal(self, error: Exception, transaction: Transaction) -> Refusal:
        """What the client is told of a statement that has failed here."""
        if isinstance(error, Refusal):
            return error
        if not isinstance(error, GramsimError):
            log_fault(error)
            return Refusal(summaries.UNKNOWN, f"unexpected {type(error).__name__}; the server's log says where")
        refusal = summaries.refusal_for(error)
        if refusal.code == summaries.TIMED_OUT:
            own = f"the query timed out after {self.limits.query_seconds or 0:g} s"
            return transaction.expiry() or Refusal(refusal.code, own)
        if refusal.code == summaries.TERMINATED and self.service.listener.overdue:
            return Refusal(summaries.UNAVAILABLE, "the server is shutting down")
        return refusal

    def _count(self, statement: Statement, failed: bool) -> None:
        seconds, reason = monotonic() - statement.started_at, statement.reason
        detail = None if reason is None else statement.detail
        self.service.statistics.record("cypher", statement.shape.text, seconds, reason, failed, detail)

    def _finish(self, transaction: Transaction, statement: Statement, failed: bool = False) -> None:
        """Close a statement, and with it a transaction that is only its own."""
        if statement in transaction.statements:
            transaction.statements.remove(statement)
            statement.close()
            self._count(statement, failed)
        if transaction is self.transaction and not transaction.explicit:
            self.transaction = None

    def _end(self, transaction: Transaction | None, failed: bool = False) -> None:
        if transaction is not None:
            for statement in list(transaction.statements):
                self._finish(transaction, statement, failed)
            transaction.last = None
        if transaction is self.transaction:
            self.transaction = None


@cached(1024)
def _settings(request: bytes) -> dict[str, Any]:
    settings: dict[str, Any] = checked_fields(unpack(request, 64, value_of))[0]
    return settings


def wanted_records(request: bytes) -> tuple[int, int]:
    """How many records a PULL or DISCARD is for, and of which statement. -1 stands for all, and for the last."""
    if len(request) > 256:
        raise ProtocolError("PULL and DISCARD take only n and qid")
    return _wanted_records(request)


@lru_cache(maxsize=256)
def _wanted_records(request: bytes) -> tuple[int, int]:
    (extra,) = checked_fields(unpack(request, 2))
    count, qid = extra.get("n"), extra.get("qid", -1)
    if type(count) is not int or type(qid) is not int or not (count > 0 or count == -1):
        raise ProtocolError("PULL and DISCARD need an n that is -1 or above 0, and a qid that is an integer")
    return count, qid


def _milliseconds_since(moment: float) -> int:
    return int(1000 * (monotonic() - moment))
