"""Gathers, repeats and filters batches of rows, so that none outgrows memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from ....grammar_engine.base.arrays import Mask
from ....grammar_engine.base.context import require_memory
from ....grammar_engine.base.weighted_rows import BATCH_ROWS, repeats
from ..values.frame import Execution, Frame

_BYTES_PER_VALUE = 32  # a value, its copy, and what sorting or joining adds


def gathered(frames: Iterable[Frame], rows: int = BATCH_ROWS) -> Iterator[Frame]:
    """The same rows in batches of at least `rows`, but for the last."""
    held: list[Frame] = []
    count = 0
    for frame in frames:
        held.append(frame)
        count += frame.count
        if count >= rows:
            yield Frame.concat(held)
            held, count = [], 0
        elif count > BATCH_ROWS:
            require_memory(_BYTES_PER_VALUE * (len(frame.columns) + 1) * count, "holding every row at once")
    if held:
        yield Frame.concat(held)


def unweighted(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Each row as often as its weight says."""
    for frame in frames:
        if frame.weights is None:
            yield frame
            continue
        plain = Frame(frame.columns, frame.count)
        for rows, _ in repeats(frame.weights):
            yield plain.take(rows)


def satisfying(
    frames: Iterable[Frame], tests: Sequence[Callable[[Frame, Execution], Mask]], run: Execution
) -> Iterator[Frame]:
    """The rows that pass every test."""
    for frame in frames:
        run.context.check()
        for holds in tests:
            frame = frame.keep(holds(frame, run))
            if not frame.count:
                break
        else:
            yield frame
