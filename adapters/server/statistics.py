"""Counts and times of the queries that the server has seen, in all and by shape. It keeps no values."""

import threading
from bisect import bisect_left
from collections import Counter, defaultdict
from typing import Any

SNAPSHOT, UPSTREAM = "snapshot", "upstream"
BUCKET_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)

_MOST_SHAPES = 1000
_OTHER_SHAPES = "(other shapes)"


class Tally:
    """The queries of one shape, or of one language."""

    def __init__(self) -> None:
        self.buckets: dict[str, list[int]] = defaultdict(lambda: [0] * (len(BUCKET_SECONDS) + 1))  # by who answered
        self.seconds: dict[str, float] = defaultdict(float)
        self.reasons = Counter[str]()
        self.failures = 0

    def add(self, seconds: float, reason: str | None, failed: bool) -> None:
        answerer = SNAPSHOT if reason is None else UPSTREAM
        self.buckets[answerer][bisect_left(BUCKET_SECONDS, seconds)] += 1
        self.seconds[answerer] += seconds
        self.failures += failed
        if reason is not None:
            self.reasons[reason] += 1


class Statistics:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.by_language: dict[str, Tally] = defaultdict(Tally)
        self._by_shape: dict[str, Tally] = defaultdict(Tally)

    def record(self, language: str, shape: str | None, seconds: float, reason: str | None, failed: bool) -> None:
        """Count a query that has ended. `reason` says why it was relayed, if it was."""
        with self.lock:
            self.by_language[language].add(seconds, reason, failed)
            if shape is not None:
                has_room = shape in self._by_shape or len(self._by_shape) < _MOST_SHAPES
                self._by_shape[shape if has_room else _OTHER_SHAPES].add(seconds, reason, failed)

    def shapes(self) -> list[dict[str, Any]]:
        """A row for each shape, the most time-consuming first."""
        with self.lock:
            ordered = sorted(self._by_shape.items(), key=lambda item: -sum(item[1].seconds.values()))
            return [
                {
                    "shape": shape,
                    "answered": sum(tally.buckets[SNAPSHOT]),
                    "answeredMillis": 1000 * tally.seconds[SNAPSHOT],
                    "relayed": sum(tally.buckets[UPSTREAM]),
                    "relayedMillis": 1000 * tally.seconds[UPSTREAM],
                    "failed": tally.failures,
                    "reasons": dict(tally.reasons),
                }
                for shape, tally in ordered
            ]
