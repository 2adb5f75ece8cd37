"""The states of a Bolt conversation, and answering statements from the snapshot."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from time import monotonic
from typing import Any

from ....grammar_engine.base.errors import GramsimError, UnsupportedError
from ...cypher.language import Records
from ..bolt import messages as m
from ..bolt import summaries
from ..bolt.messages import Version, checked_fields, message
from ..bolt.packstream import ProtocolError, unpack
from ..bolt.summaries import INVALID, Refusal
from ..bolt.values import Dialect, value_of
from ..listener import log_fault
from ..service import Service
from ..shapes import Shape
from ..snapshot_manager import ServedVersion
from ..wire import CancelWatcher, Disconnected, Wire, ready
from .client import Client
from .results import Result, Statement, Transaction

IGNORED = message(m.IGNORED)

_FIRST_QID = 1_000_000_000  # far from the upstream's, which count from 0, so that one transaction can have both
_ROUTING_SECONDS = 300
_STOPPING_SECONDS = 0.1


class Ignored(Exception):
    """An earlier request turns out to have failed, so the present one is not carried out."""


class Session(ABC):
    """Requests are handled in order, by the connection's thread. After a FAILURE, all but RESET are ignored."""

    def __init__(self, service: Service, wire: Wire) -> None:
        self.service, self.limits = service, service.limits
        self.client = Client(wire, service.limits)
        self.version: Version = m.VERSIONS[0]
        self.dialect = Dialect()
        self.hello: dict[str, Any] | None = None  # without the credentials
        self.user = ""
        self.failed = False
        self.transaction: Transaction | None = None
        self._cancel_watcher = CancelWatcher(self._should_stop)
        self._qids = 0

    @abstractmethod
    def _agree(self, offered: list[Version]) -> Version | None:
        """The version to speak. A Refusal reaches the client as the answer to its HELLO."""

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
        except (ProtocolError, Refusal) as error:
            refusal = error if isinstance(error, Refusal) else Refusal(INVALID, str(error))
            self._settle()
            self.client.send(message(m.FAILURE, refusal.metadata(self.version)))
            self.client.flush()
            self.client.wire.linger()
        finally:
            self._close()

    def _close(self) -> None:
        self._end(self.transaction, failed=True)

    def _shake_hands(self, admitted: bool) -> bool:
        offered = self.client.handshake()
        try:
            if offered and not admitted:
                raise Refusal(summaries.TOO_MANY, f"gramsim has its limit of {self.limits.connections} connections")
            version = self._agree(offered) if offered else None
        except Refusal:
            self._speak(offered[0])
            self._next_request()
            raise
        if version is None:
            self.client.send(m.NO_VERSION)
            return False
        self._speak(version)
        return True

    def _speak(self, version: Version) -> None:
        self.version, self.dialect = version, Dialect(version >= (5, 0), version >= (5, 0))
        self.client.send(bytes((0, 0, version[1], version[0])))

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
            others = self._descriptors()
            if listener.stopping:
                found = ready([client.wire.descriptor, *others], _STOPPING_SECONDS)
            else:
                found = ready([client.wire.descriptor, listener.stop_signal, *others], deadline - monotonic())
            if client.wire.descriptor in found:
                client.receive()
            if others and others[0] in found:
                self._notice()
        return request

    def _notice(self) -> None:  # noqa: B027
        """Look at what made one of `_descriptors` readable."""

    def _patience(self) -> float:
        holds_result = self.transaction and any(isinstance(each, Result) for each in self.transaction.statements)
        return self.limits.stall_seconds if holds_result else self.limits.idle_seconds

    def _log_in(self, request: bytes) -> None:
        if request[1] != (m.HELLO if self.hello is None else m.LOGON):
            raise ProtocolError(f"the client must first send {'HELLO' if self.hello is None else 'LOGON'}")
        (given,) = self._fields(request)
        has_login = self.hello is not None or self.version < (5, 1)
        if self.hello is None:
            self.hello = {key: value for key, value in given.items() if key != "credentials"}
        metadata = self._greet(request, given if has_login else None)
        if "utc" in metadata.get("patch_bolt", ()):
            self.dialect = self.dialect._replace(utc=True)
        if has_login:
            self.user = str(given.get("principal") or "")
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
        return checked_fields(unpack(request, self.limits.nesting, value_of))

    def _routing_table(self, context: dict[str, Any], database: str | None) -> dict[str, Any]:
        """This server in every role, under the address by which the client knows it."""
        address = context.get("address")
        addresses = [address if type(address) is str and address else self.client.wire.own_address]
        servers = [{"addresses": addresses, "role": role} for role in ("WRITE", "READ", "ROUTE")]
        return {"rt": {"ttl": _ROUTING_SECONDS, "db": database, "servers": servers}}

    def _should_stop(self) -> bool:
        try:
            self.client.look_ahead()
            self.client.keep_alive()
        except Disconnected:
            return True
        return self.client.resets_ahead > 0 or self.service.listener.overdue

    def _start(
        self,
        transaction: Transaction,
        served: ServedVersion,
        shape: Shape,
        text: str,
        params: dict[str, Any],
        vet: Callable[[Records], None] = lambda records: None,
    ) -> Result:
        """A result that has its first records."""
        if len(text) > self.limits.query_characters:
            raise UnsupportedError(f"a query may have at most {self.limits.query_characters:,} characters")
        if len(transaction.statements) >= self.limits.open_results:
            raise UnsupportedError(f"a transaction may have at most {self.limits.open_results} unread results")
        timeouts = [each for each in (self.limits.query_seconds, transaction.seconds_left) if each is not None]
        result = Result(shape, served, max(0, min(timeouts)) if timeouts else None, self._cancel_watcher)
        result.context.user, result.context.status = self.user, self.service.status
        result.context.check()
        result.start(text, params, self.dialect, vet)
        return result

    def _open(self, transaction: Transaction, result: Result) -> None:
        """Answer RUN with a result that has started."""
        self.transaction, transaction.last, transaction.served = transaction, result, result.served
        transaction.statements.append(result)
        metadata: dict[str, Any] = {"fields": result.names, "t_first": _milliseconds_since(result.started_at)}
        if transaction.explicit:
            self._qids = (self._qids + 1) % _FIRST_QID
            metadata["qid"] = result.qid = _FIRST_QID + self._qids
        else:
            metadata |= self._resolved(transaction, result.served)
        self.client.succeed(metadata)

    def _resolved(self, transaction: Transaction, served: ServedVersion) -> dict[str, str]:
        """The name of the home database, for a client that named none."""
        return {"db": served.database} if self.version >= (5, 8) and not transaction.settings.get("db") else {}

    def _stream(self, transaction: Transaction, result: Result, count: int, keep: bool) -> None:
        """Answer PULL, or DISCARD if not `keep`."""
        began = monotonic()
        try:
            left = count if count > 0 else 2**63 * keep
            while left and result.has_more():
                records, taken = result.take(left)
                left -= taken
                if keep:
                    self.client.send(records)
            if count > 0 and result.has_more():
                self.client.succeed({"has_more": True})
                return
        except Disconnected:
            raise
        except Exception as error:
            raise self._refusal(error, transaction) from None

        summary: dict[str, Any] = {"type": "r", "t_last": _milliseconds_since(began), "db": result.served.database}
        outcome = "omitted" if result.mode == "explain" else "rows" if result.has_rows else "no rows"
        summaries.add_outcome(summary, outcome, self.version)
        self._annotate(summary, transaction, None, result.context.warnings)
        if not transaction.explicit and result.bookmark is not None:
            summary["bookmark"] = result.bookmark
        self._finish(transaction, result)
        self.client.succeed(summary | result.plan())

    def _annotate(
        self, summary: dict[str, Any], transaction: Transaction, reason: str | None, warnings: list[str]
    ) -> None:
        """Add who answered, and the notifications."""
        summary["gramsim"] = summaries.answerer(reason)
        if warnings or self.service.notify:
            notifications = [summaries.notification_for(warning) for warning in dict.fromkeys(warnings)]
            notifications += [summaries.answerer_notification(reason)] * self.service.notify
            wanted = summaries.wanted(notifications, self.hello or {}, transaction.settings)
            summaries.add_notifications(summary, wanted, self.version)

    def _refusal(self, error: Exception, transaction: Transaction) -> Refusal:
        """What the client is told of a statement that has failed here."""
        if isinstance(error, Refusal):
            return error
        if not isinstance(error, GramsimError):
            log_fault(error)
            return Refusal(summaries.UNKNOWN, f"unexpected {type(error).__name__}; the server's log says where")
        refusal, left = summaries.refusal_for(error), transaction.seconds_left
        if refusal.code == summaries.TIMED_OUT and left is not None and left <= 0:
            seconds = transaction.settings["tx_timeout"] / 1000
            return Refusal(summaries.TIMED_OUT_BY_CLIENT, f"the transaction timed out after {seconds:g} s")
        if refusal.code == summaries.TERMINATED and self.service.listener.overdue:
            return Refusal(summaries.UNAVAILABLE, "the server is shutting down")
        return refusal

    def _count(self, statement: Statement, failed: bool) -> None:
        seconds = monotonic() - statement.started_at
        self.service.statistics.record("cypher", statement.shape.text, seconds, statement.reason, failed)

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
