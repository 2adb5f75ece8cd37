"""The statements that the snapshot answers."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any

from ....grammar_engine.base.context import Trace
from ....grammar_engine.base.errors import MemoryInUseError, QueryCancelledError, QueryTimeoutError, UnsupportedError
from ....grammar_engine.base.memory import BUDGET
from ...base.request import Request
from ...cypher.language import Records
from ...cypher.procedures.system import ServedContext
from ..bolt.plans import explained, profiled
from ..bolt.records import Block, blocks
from ..bolt.values import Dialect
from ..scheduling import CancelWatcher
from ..service import Service
from ..snapshot_manager import ServedVersion
from ..upstream.facts import Facts
from .transaction import Call, Statement, Transaction

Vet = Callable[[Records], None]
"""Sees a planned statement before it runs, and may raise an exception."""

_TORN = "this snapshot was pulled during writes, and may hold part of a transaction"
_RESULT_BYTES = 1 << 18  # the most that a query may hold in steps that are too small for it to count
_DECODED_BYTES = 10  # that a byte of a request takes once it is decoded and made into columns, roughly
_UNCOUNTED_BYTES = 1 << 16  # a connection's only result, if it is this small, is spared the budget's lock


@dataclass
class Reader:
    """Whom the snapshot answers on one connection, and how."""

    service: Service
    watcher: CancelWatcher
    user: str = ""
    dialect: Dialect = Dialect()

    def start(
        self,
        call: Call,
        transaction: Transaction,
        served: ServedVersion,
        vet: Vet | None = None,
        facts: Facts | None = None,
    ) -> "Result":
        """A result that has its first records. With `facts`, they are those that such an upstream would give."""
        limits = self.service.limits
        if len(call.text) > limits.query_characters:
            reason = f"a query may have at most {limits.query_characters:,} characters"
            raise UnsupportedError(reason, construct="a text of this length")
        if len(transaction.statements) >= limits.open_results:
            reason = f"a transaction may have at most {limits.open_results} unread results"
            raise UnsupportedError(reason, construct="so many unread results")
        result = Result(self, call, transaction, served)
        try:
            result.start(call, vet, facts)
        except BaseException:
            result.close()
            raise
        return result

    def deadline(self, call: Call, transaction: Transaction) -> float:
        return min(transaction.deadline, call.arrived_at + (self.service.limits.query_seconds or math.inf))


class Result(Statement):
    """Its records are worked out as the client asks for them."""

    mode, count, has_rows = "run", 0, False
    _block: Block | None = None
    _blocks: Generator[Block, None, None] | None = None
    _records: Records | None = None
    _taken = 0  # records of the block
    _reserved = 0

    def __init__(self, reader: Reader, call: Call, transaction: Transaction, served: ServedVersion) -> None:
        super().__init__(call, None, _TORN if served.may_be_torn else None)
        self._reader, self.served, self._deadline = reader, served, reader.deadline(call, transaction)
        self._request_bytes, self._is_only = call.size * _DECODED_BYTES, not transaction.statements
        self.bookmark: str | None = served.bookmark
        self.names: list[str] = []
        timeout = None if self._deadline == math.inf else max(0, self._deadline - monotonic())
        self.context = ServedContext(timeout, Trace() if call.shape.is_profiled else None)
        self.context.on_warning = _keep_quiet
        self.context.user, self.context.server = reader.user, reader.service
        self._number = reader.service.statistics.enter(self)

    def start(self, call: Call, vet: Vet | None, facts: Facts | None) -> None:
        """Plan the statement, and find its first records."""
        context, service = self.context, self._reader.service
        assert call.params is not None
        if facts is None:
            request = Request(call.text, call.params, context)
        else:
            context.release, context.zone = facts.release, facts.zone
            context.clock_offset = int(facts.clock_offset * 1e9)
            strict = not service.any_order
            request = Request(call.text, call.params, context, language=facts.language, refuses_open_cuts=strict)

        def work() -> Iterator[Block]:
            records = self._records = self.served.version.cypher.records(request)
            if vet is not None:
                vet(records)
            self.names, self.mode = records.names, records.mode
            yield from blocks(records.batches, self._reader.dialect)

        self.require_alive()
        self._blocks = self._reader.watcher.items(context, (service.snapshots.switches, call.shape.text), work)
        self._next_block()
        self.has_rows = self._block is not None

    def require_alive(self) -> None:
        """Raise what the query's own checks would, for records that are ready too."""
        if self.context.cancelled:
            raise QueryCancelledError("the query was cancelled")
        if monotonic() > self._deadline:
            raise QueryTimeoutError("the query timed out")

    @property
    def is_over(self) -> bool:
        return self.context.cancelled or monotonic() > self._deadline

    def has_more(self) -> bool:
        if self._block is not None and self._taken == len(self._block.offsets) - 1:
            self._next_block()
        return self._block is not None

    def take(self, most: int) -> tuple[memoryview, int]:
        """Some of the next records, and their number. `has_more` must have said that there are some."""
        assert self._block is not None
        (data, offsets), first = self._block, self._taken
        self._taken = min(first + most, len(offsets) - 1)
        self.count += self._taken - first
        return data[offsets[first] : offsets[self._taken]], self._taken - first

    def plan(self) -> dict[str, Any]:
        """The summary's entry for EXPLAIN or PROFILE."""
        if self.mode == "explain" and self._records is not None:
            return {"plan": explained(self._records.plan)}
        return {"profile": profiled(self.names, self.context.trace, self.count)} if self.mode == "profile" else {}

    def describe(self) -> dict[str, Any]:
        """Its row among the status's running queries."""
        seconds, held = monotonic() - self.started_at, self._reserved + self.context.reserved
        return {"shape": self.shape.text, "user": self._reader.user, "seconds": seconds, "memoryBytes": held}

    def terminate(self) -> None:
        self.context.cancel()

    def close(self) -> None:
        self._block = self._records = None
        if self._blocks is not None:
            self._blocks.close()
        self._reserve(0)
        self._reader.service.statistics.leave(self._number)

    def _next_block(self) -> None:
        assert self._blocks is not None
        self._block, self._taken = None, 0
        self._block = next(self._blocks, None)
        held = self._request_bytes + (0 if self._block is None else len(self._block.data))
        self._reserve(0 if self._is_only and held < _UNCOUNTED_BYTES else held + _RESULT_BYTES)

    def _reserve(self, size: int) -> None:
        """Count what the result holds until the client comes for it."""
        if size < self._reserved:
            BUDGET.release(self._reserved - size)
        elif size > self._reserved and not BUDGET.reserve(size - self._reserved):
            raise MemoryInUseError("unread results fill the memory that queries may take; read them, or try again")
        self._reserved = size


def _keep_quiet(warning: str) -> None:
    """Warnings reach the client in the summary."""
