"""A transaction, and the statements in it that the snapshot answers."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from ....grammar_engine.base.context import Trace
from ...base.request import Request
from ...cypher.language import Records
from ...cypher.procedures.system import ServedContext
from ..bolt.packstream import ProtocolError
from ..bolt.records import Block, blocks
from ..bolt.values import Dialect
from ..shapes import Shape
from ..snapshot_manager import ServedVersion
from ..wire import CancelWatcher

_SETTINGS = {"db": str, "imp_user": str, "bookmarks": list, "tx_timeout": int}
_PROFILE = re.compile(r"(?:CYPHER(?: \?)? )?PROFILE\b", re.IGNORECASE)


class Statement:
    """A statement whose records have not all been fetched. `reason` says why it went to the upstream, if it did."""

    def __init__(self, shape: Shape, reason: str | None) -> None:
        self.shape, self.reason, self.started_at = shape, reason, monotonic()
        self.qid = -1

    def close(self) -> None:
        """Let go of what it holds."""


@dataclass(eq=False)
class Transaction:
    """One that BEGIN opened, or that of a single statement."""

    settings: dict[str, Any]  # the `extra` of BEGIN or RUN
    explicit: bool
    began_at: float = field(default_factory=monotonic)
    statements: list[Statement] = field(default_factory=list)  # those that are open
    last: Statement | None = None
    served: ServedVersion | None = None  # that which answered last
    held_begin: bytes | None = None  # not sent to the upstream yet
    reason: str | None = None  # why it is with the upstream, once it is
    possible_writes: int = 0  # relayed statements of which the upstream has not said that they only read

    def __post_init__(self) -> None:
        for key, kind in _SETTINGS.items():
            if self.settings.get(key) is not None and type(self.settings[key]) is not kind:
                raise ProtocolError(f"the transaction's {key} has the wrong type")
        if not all(type(bookmark) is str for bookmark in self.bookmarks):
            raise ProtocolError("a bookmark must be a string")

    @property
    def bookmarks(self) -> list[str]:
        return self.settings.get("bookmarks") or []

    @property
    def seconds_left(self) -> float | None:
        """Under the client's own timeout."""
        milliseconds = max(0, self.settings.get("tx_timeout") or 0)
        return self.began_at + milliseconds / 1000 - monotonic() if milliseconds else None

    def statement(self, qid: int) -> Statement | None:
        """The open statement that a PULL or DISCARD means."""
        return next((each for each in self.statements if (each is self.last if qid == -1 else each.qid == qid)), None)


class Result(Statement):
    """A statement that the snapshot answers. Its records are worked out as the client asks for them."""

    def __init__(
        self, shape: Shape, served: ServedVersion, timeout: float | None, cancel_watcher: CancelWatcher
    ) -> None:
        super().__init__(shape, None)
        self.served, self._cancel_watcher = served, cancel_watcher
        self.bookmark: str | None = served.bookmark
        self.context = ServedContext(timeout, Trace() if _PROFILE.match(shape.text) else None)
        self.context.on_warning = lambda warning: None  # they reach the client in the summary
        self.names: list[str] = []
        self.mode, self.count, self.has_rows = "run", 0, False
        self._block: Block | None = None
        self._taken = 0  # records of that block

    def start(self, text: str, params: dict[str, Any], dialect: Dialect, vet: Callable[[Records], None]) -> None:
        """Plan the statement, and find its first records unless `vet` raises an exception."""

        def work() -> Iterator[Block]:
            records = self.served.version.cypher.records(Request(text, params, self.context))
            vet(records)
            self.names, self.mode = records.names, records.mode
            if records.mode != "explain":
                yield from blocks(records.batches, dialect)

        self._blocks = self.context.iterate(work())
        self._next_block()
        self.has_rows = self._block is not None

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
        """The summary's entry for EXPLAIN or PROFILE, with the steps that `gramsim explain` shows."""

        def operator(name: str, details: str, children: list[Any], **measured: int) -> dict[str, Any]:
            described = {"operatorType": name, "args": {"Details": details}, "identifiers": self.names}
            return {**described, "children": children, **measured}

        if self.mode != "profile":
            return {"plan": operator("GrammarSimulation", "", [])} if self.mode == "explain" else {}
        steps = self.context.trace.steps[:100] if self.context.trace else []
        children = [operator(s.stage, s.detail, [], rows=0, dbHits=0, time=int(s.seconds * 1e9)) for s in steps]
        return {"profile": operator("GrammarSimulation", "", children, rows=self.count, dbHits=0)}

    def close(self) -> None:
        self._block = None
        self._blocks.close()

    def _next_block(self) -> None:
        self._block, self._taken = None, 0
        self._block = self._cancel_watcher.during(self.context, lambda: next(self._blocks, None))
