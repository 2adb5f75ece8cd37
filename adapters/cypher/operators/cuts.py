"""Refuses a SKIP or a LIMIT whose rows Neo4j might choose differently. Pages from both would then lose rows."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.errors import UnsupportedError
from ....grammar_engine.base.weighted_rows import ALL_ROWS
from ..binder.logical import CheckCut
from ..values.frame import Execution, Frame
from ..values.keys import group
from .batches import gathered, unweighted
from .projecting import compile_span, row_numbers
from .stage import Environment, Stage


class OpenCutError(UnsupportedError):
    """SKIP or LIMIT would part rows that have no order among them."""


def cut_stage(environment: Environment, operation: CheckCut, row: str | None) -> Stage:
    """Passes on rows that are in order, unless two that tie stand on either side of a cut. With no keys, all tie."""
    cut = operation.cut
    keys, span = [environment.evaluator(key.expression) for key in cut.order], compile_span(environment, cut)
    what = "SKIP or LIMIT among rows that " + ("tie" if keys else "have no order")

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in gathered(unweighted(frames), ALL_ROWS):
            ranks = np.arange(frame.count)
            if row is not None:
                frame = frame.take(np.argsort(row_numbers(frame, row), kind="stable"))
                ranks -= np.searchsorted(row_numbers(frame, row), row_numbers(frame, row))
            start, end = span(run)
            after = ((ranks > 0) & ((ranks == start) | (ranks == end))).nonzero()[0]
            if len(after):
                sides = frame.take(np.concatenate([after - 1, after]))
                codes = group([key(sides, run) for key in keys])[0].reshape(2, -1) if keys else None
                if codes is None or np.any(codes[0] == codes[1]):
                    raise OpenCutError(f"{what} is not supported", environment.names.text, operation.at)
            yield frame

    return stage
