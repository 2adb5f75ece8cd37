"""A session with a server that has no upstream: a read-only graph database."""

import itertools
from time import monotonic
from typing import Any

from ....grammar_engine.base.errors import QuerySyntaxError, UnsupportedError
from ..bolt import messages as m
from ..bolt import summaries
from ..bolt.handshake import ALL_VERSIONS, Offer, Version
from ..bolt.packstream import ProtocolError
from ..bolt.summaries import Refusal
from .results import Result
from .session import Session, wanted_records
from .transaction import Call, Statement, Transaction

_AGENT = "Neo4j/5.26.0-gramsim"  # drivers refuse a server that goes by any other name
_NUMBERS = itertools.count()


class AloneSession(Session):
    def _agree(self, offer: Offer) -> Version | None:
        return self.client.agree(offer, list(ALL_VERSIONS))

    def _greet(self, request: bytes, login: dict[str, Any] | None) -> dict[str, Any]:
        if login is not None:
            password = login.get("credentials") if login.get("scheme") == "basic" else None
            if not self.service.admits(login.get("principal"), password):
                raise Refusal(summaries.UNAUTHORIZED, "the user name or the password is wrong")
        if request[1] == m.LOGON:
            return {}
        metadata: dict[str, Any] = {"server": _AGENT, "connection_id": f"bolt-{next(_NUMBERS)}", "hints": {}}
        patches = (self.hello or {}).get("patch_bolt")
        if not self.reader.dialect.utc and type(patches) is list and "utc" in patches:
            metadata["patch_bolt"] = ["utc"]
        return metadata

    def _handle(self, tag: int, request: bytes) -> None:
        transaction = self.transaction
        if tag in (m.PULL, m.DISCARD):
            count, qid = wanted_records(request)
            result = transaction and transaction.statement(qid)
            if transaction is None or not isinstance(result, Result):
                raise ProtocolError("there is no such open result")
            self._stream(transaction, result, count, keep=tag == m.PULL)
            return
        fields = self._fields(request)
        if tag == m.RUN and (transaction is None or transaction.explicit):
            transaction = transaction or self._begin(fields[2], explicit=False)
            self._run(transaction, Call(self._shape(fields[0]), fields[0], fields[1], len(request), monotonic()))
        elif tag in (m.COMMIT, m.ROLLBACK) and transaction is not None and transaction.explicit:
            self._end(transaction)
            self.client.succeed({"bookmark": self.service.snapshots.served.bookmark} if tag == m.COMMIT else {})
        elif tag == m.BEGIN and transaction is None:
            self.transaction = self._begin(fields[0], explicit=True)
            self.client.succeed(self._resolved(self.transaction, self.service.snapshots.served))
        elif tag == m.ROUTE and transaction is None:
            database = self._begin(fields[2], explicit=False).settings.get("db")
            self.client.succeed(self._routing_table(fields[0], database or self.service.snapshots.served.database))
        elif tag == m.TELEMETRY:
            self.client.succeed({})
        elif tag == m.LOGOFF:
            self._log_off()
            self.client.succeed({})
        else:
            raise ProtocolError(f"a message with the tag {tag:#04x} is not allowed at this point")

    def _begin(self, settings: dict[str, Any], explicit: bool) -> Transaction:
        """A transaction, which keeps to one version."""
        transaction = Transaction(settings, explicit)
        transaction.served = self.service.snapshots.served
        own, named = transaction.served.database, settings.get("db")
        if named and named.lower() not in (own, "neo4j", "system"):
            raise Refusal(summaries.NO_DATABASE, f"there is no database {named}; this server has only {own}")
        if settings.get("imp_user"):
            raise Refusal(summaries.FORBIDDEN, "this server has no users to impersonate")
        return transaction

    def _run(self, transaction: Transaction, call: Call) -> None:
        assert transaction.served is not None
        try:
            result = self.reader.start(call, transaction, transaction.served)
        except Exception as error:
            self._count(Statement(call), failed=True)
            if call.shape.writes and isinstance(error, UnsupportedError | QuerySyntaxError):
                advice = "write to the graph's source, or serve it with --upstream"
                raise Refusal(summaries.READ_ONLY, f"this gramsim server is read-only; {advice}") from None
            raise self._refusal(error, transaction) from None
        self._open(transaction, result)
