"""Counts and times of the queries that the server has seen, and the queries that it runs now. It keeps no values."""

import itertools
import os
import threading
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Any, Protocol, Self

SNAPSHOT, UPSTREAM = "snapshot", "upstream"
BUCKET_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)

_MOST_SHAPES = 1000
_OTHER_SHAPES = "(other shapes)"
_SHAPE_WIDTH = 100


@dataclass(frozen=True)
class Trials:
    """What `--shadow` has found: sums over the reads that Neo4j answered and the snapshot then tried."""

    tried: int = 0
    answerable: int = 0  # those that the snapshot would have answered; all that follows is of these
    upstream_seconds: float = 0
    snapshot_seconds: float = 0
    compared: int = 0  # both sides read the same state, and the client fetched all rows
    differed: int = 0
    reordered: int = 0

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(*(own + more for own, more in zip(astuple(self), astuple(other), strict=True)))


def _no_buckets() -> list[int]:
    return [0] * (len(BUCKET_SECONDS) + 1)


class Tally:
    """The queries of one shape, or of one language."""

    def __init__(self) -> None:
        self.buckets: dict[str, list[int]] = defaultdict(_no_buckets)  # by who answered
        self.seconds: dict[str, float] = defaultdict(float)
        self.reasons = Counter[str]()
        self.failures = 0
        self.detail: str | None = None  # the construct that last had one relayed
        self.trials = Trials()
        self.trial_reasons = Counter[str]()  # why the snapshot would not have answered those that it tried

    def count(self, seconds: float, reason: str | None, failed: bool) -> None:
        answerer = SNAPSHOT if reason is None else UPSTREAM
        self.buckets[answerer][bisect_left(BUCKET_SECONDS, seconds)] += 1
        self.seconds[answerer] += seconds
        self.failures += failed
        if reason is not None:
            self.reasons[reason] += 1

    def add(self, other: "Tally") -> None:
        for answerer, counts in other.buckets.items():
            self.buckets[answerer] = [own + more for own, more in zip(self.buckets[answerer], counts, strict=True)]
            self.seconds[answerer] += other.seconds[answerer]
        self.reasons += other.reasons
        self.failures += other.failures
        self.detail = other.detail or self.detail
        self.trials += other.trials
        self.trial_reasons += other.trial_reasons

    def row(self, shape: str) -> dict[str, Any]:
        return {
            "shape": shape,
            "answered": sum(self.buckets.get(SNAPSHOT, ())),
            "answeredMillis": 1000 * self.seconds.get(SNAPSHOT, 0.0),
            "relayed": sum(self.buckets.get(UPSTREAM, ())),
            "relayedMillis": 1000 * self.seconds.get(UPSTREAM, 0.0),
            "failed": self.failures,
            "reasons": dict(self.reasons),
            "detail": self.detail,
            "shadow": self._shadow() if self.trials.tried else None,
        }

    def _shadow(self) -> dict[str, Any]:
        """The trials are a sample, so their saving is scaled up to all the reads that they were drawn from."""
        trials, count = self.trials, max(self.reasons["shadow"], self.trials.tried)
        to_mean = 1000 / trials.answerable if trials.answerable else None
        return {
            "count": count,
            "tried": trials.tried,
            "answerable": trials.answerable,
            "upstreamMillis": to_mean and to_mean * trials.upstream_seconds,
            "snapshotMillis": to_mean and to_mean * trials.snapshot_seconds,
            "savedMillis": 1000 * (trials.upstream_seconds - trials.snapshot_seconds) * count / trials.tried,
            "compared": trials.compared,
            "differed": trials.differed,
            "reordered": trials.reordered,
            "reasons": dict(self.trial_reasons),
        }


@dataclass
class Report:
    """The figures of one process or of several, as plain data that can be pickled."""

    by_language: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    by_shape: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    running: list[dict[str, Any]] = field(default_factory=list)  # the oldest first

    @classmethod
    def merged(cls, reports: Iterable["Report"]) -> Self:
        """The sum of the reports, which shares nothing with them."""
        whole = cls()
        for report in reports:
            for language, tally in report.by_language.items():
                whole.by_language[language].add(tally)
            for shape, tally in report.by_shape.items():
                whole.of_shape(shape).add(tally)
            whole.running += report.running
        whole.running.sort(key=lambda row: -row["seconds"])
        return whole

    def of_shape(self, shape: str) -> Tally:
        has_room = shape in self.by_shape or len(self.by_shape) < _MOST_SHAPES
        return self.by_shape[shape if has_room else _OTHER_SHAPES]

    def shapes(self) -> list[dict[str, Any]]:
        """A row for each shape, the most time-consuming first."""
        ordered = sorted(self.by_shape.items(), key=lambda item: -sum(item[1].seconds.values()))
        return [tally.row(shape) for shape, tally in ordered]

    def shadow_table(self) -> str:
        """What `--shadow` has found, for a terminal: the shapes that differed, then those that would save most."""
        rows = [(row["shadow"], row["shape"]) for row in self.shapes() if row["shadow"]]
        if not rows:
            return "No read was tried on the snapshot."
        rows.sort(key=lambda row: (not row[0]["differed"], -row[0]["savedMillis"]))
        head = ["count", "tried", "Neo4j ms", "gramsim ms", "saved s", "compared", "differed", "reordered"]
        lines = [(head, "shape"), *((_cells(found), _described(shape, found["reasons"])) for found, shape in rows)]
        widths = [max(map(len, column)) for column in zip(*(cells for cells, _ in lines), strict=True)]
        table = ["  ".join([*map(str.rjust, cells, widths), shape]) for cells, shape in lines]
        saved = sum(found["savedMillis"] for found, _ in rows) / 1000
        spent = sum(tally.seconds.get(UPSTREAM, 0) for tally in self.by_shape.values())
        return "\n".join([*table, f"Statements took {spent:,.2f} s, of which gramsim would have saved {saved:,.2f} s."])


def _cells(found: dict[str, Any]) -> list[str]:
    times = ["-" if found[key] is None else f"{found[key]:,.2f}" for key in ("upstreamMillis", "snapshotMillis")]
    count, tried, *outcomes = (f"{found[key]:,}" for key in ("count", "tried", "compared", "differed", "reordered"))
    return [count, tried, *times, f"{found['savedMillis'] / 1000:,.2f}", *outcomes]


def _described(shape: str, reasons: Iterable[str]) -> str:
    """A name in backticks may hold anything, such as a terminal's escape sequences."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in shape[:_SHAPE_WIDTH])
    return shown + "..." * (len(shape) > _SHAPE_WIDTH) + "".join(f" [{reason}]" for reason in reasons)


class Running(Protocol):
    """A query on the snapshot, from its start until its last record is fetched. Any thread may call these."""

    def describe(self) -> dict[str, Any]: ...

    def terminate(self) -> None: ...


class Statistics:
    """The figures of this process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._figures = Report()
        self._running: dict[int, Running] = {}
        self._numbers = itertools.count(1)

    def record(
        self,
        language: str,
        shape: str | None,
        seconds: float,
        reason: str | None,
        failed: bool,
        detail: str | None = None,
    ) -> None:
        """Count a query that has ended. `reason` says why it was relayed, if it was, and `detail` for what."""
        with self._lock:
            self._figures.by_language[language].count(seconds, reason, failed)
            if shape is not None:
                tally = self._figures.of_shape(shape)
                tally.count(seconds, reason, failed)
                tally.detail = detail or tally.detail

    def record_trial(self, shape: str, trials: Trials, reason: str | None = None, detail: str | None = None) -> None:
        """Count a read that `--shadow` has tried. `reason` says why the snapshot would not have answered it."""
        with self._lock:
            tally = self._figures.of_shape(shape)
            tally.trials += trials
            tally.detail = detail or tally.detail
            if reason is not None:
                tally.trial_reasons[reason] += 1

    def enter(self, query: Running) -> int:
        """List a query until `leave` is called with the number that this gives."""
        self._running[number := next(self._numbers)] = query
        return number

    def leave(self, number: int) -> None:
        self._running.pop(number, None)

    def terminate(self, query_id: str) -> bool:
        """End a listed query. False if this process runs none with that id."""
        found = [query for number, query in self._running.copy().items() if _id_of(number) == query_id]
        for query in found:
            query.terminate()
        return bool(found)

    def report(self) -> Report:
        with self._lock:
            report = Report.merged([self._figures])
        report.running = [{"id": _id_of(number), **query.describe()} for number, query in self._running.copy().items()]
        return report

    def shapes(self) -> list[dict[str, Any]]:
        return self.report().shapes()


def _id_of(number: int) -> str:
    return f"gramsim-{os.getpid()}-{number}"
