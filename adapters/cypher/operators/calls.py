"""The stages that give rows of their own for each row: a procedure, and a subquery that reads no outer variable."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....grammar_engine.base.weighted_rows import repeats
from ..binder.logical import CallProcedure
from ..values.columns import Numbers
from ..values.frame import Execution, Frame
from .stage import Environment, Stage


def procedure_stage(environment: Environment, operation: CallProcedure) -> Stage:
    """Calls the procedure once for each batch."""
    arguments = [environment.evaluator(argument) for argument in operation.arguments]

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in frames:
            values = [argument(frame, run) for argument in arguments]
            with environment.compiler.errors_at(operation.at):
                rows, columns = operation.procedure.call(run.catalog, values, frame.count, run)
            if len(rows):
                found = frame.take(rows)
                found.columns.update({name: columns[column] for name, column in operation.outputs.items()})
                yield found

    return stage


def once_for_all(inner: Stage, row: str) -> Stage:
    """Runs `inner` for the first row alone, and gives its rows to each of the rows that `row` numbers."""

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for outer in frames:
            first = run.outer[row] = outer.take(np.zeros(1, np.intp))
            for frame in inner([first], run):
                for rows, nth in repeats(np.full(outer.count, frame.count)):
                    batch = frame.take(nth)
                    batch.columns[row] = Numbers(rows)
                    yield batch

    return stage
