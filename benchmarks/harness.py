"""What all benchmarks share: where the data is, how a call is timed, and how results are shown and kept."""

import json
import os
import shutil
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("GRAMSIM_DATA", ROOT.parent / "shared" / "data")).resolve()
WORKLOADS = DATA.parent / "workloads"
RESULTS = ROOT / "build" / "benchmarks"
CACHE = Path(os.environ.get("GRAMSIM_BENCH_CACHE", ROOT / "build" / "benchmark-cache")).resolve()
DETAILS = "<!-- details -->"
"""What a benchmark prints after this line goes to benchmarks/results, and not into the docs."""
CUT_OFF = 30.0
"""Seconds after which a peer is stopped. It is then counted as taking this long."""


def median_seconds(call: Callable[[], object], budget: float = 0.5, most: int = 200) -> float:
    """The median time of `call`, repeated for about `budget` seconds after a warm-up.

    A call that takes over 3 s is measured once: no cache that it could warm is worth that much.
    """

    def once() -> float:
        start = perf_counter()
        call()
        return perf_counter() - start

    if (first := once()) > 3:
        return first
    spent, warmed = first, 1
    while spent < budget / 2 and warmed < most:
        spent, warmed = spent + once(), warmed + 1
    times = [once()]
    while len(times) < most and (sum(times) < budget or (len(times) < 3 and sum(times) < 1)):
        times.append(once())
    return statistics.median(times)


def geometric_mean(values: Iterable[float]) -> float:
    """NaN where there are no values."""
    values = list(values)
    return statistics.geometric_mean(values) if values else float("nan")


def cached(name: str, make: Callable[[Path], object]) -> Path:
    """A folder in the cache. The first time, `make` fills it, starting from a path at which there is nothing yet."""
    folder = CACHE / name
    if not folder.exists():
        scratch = folder.with_name(f".{folder.name}.{os.getpid()}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            make(scratch)
            if not folder.exists():
                scratch.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return folder


def save(name: str, results: Any) -> None:
    """Keep results as JSON under build/benchmarks."""
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(results, indent=1))


def saved(name: str) -> Any:
    """What `save` kept, or None."""
    path = RESULTS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else None


def cell(value: Any) -> str:
    """A value as a table shows it: a float is cut to three significant digits, or to a whole number."""
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
