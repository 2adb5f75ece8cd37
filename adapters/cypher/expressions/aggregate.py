"""Grouping and aggregation over a stream of weighted batches.

Each batch is shrunk to its groups and to the few rows that stand for each group's inputs. Such summaries are joined
and shrunk again in the same way, so memory follows the number of groups, not of rows.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.context import require_memory, running_query
from ....grammar_engine.base.errors import QuerySyntaxError
from ....grammar_engine.base.stoppable import stoppable
from ..functions.reducers import AGGREGATES, Inputs, Reducer, distinct, join_inputs, present
from ..syntax import tree as syntax
from ..values.assemble import concat
from ..values.columns import Column, Constant
from ..values.frame import Evaluator, Execution, Frame
from ..values.keys import group
from .compile import Compiler, Scope

_ROWS_BEFORE_MERGING = 1 << 18
_LIGHT_WORK = 4  # an aggregate takes about this much less time for a row than a sort does


class _Call(NamedTuple):
    reducer: Reducer
    arguments: list[Evaluator]
    distinct: bool
    at: int


class _Summary(NamedTuple):
    keys: list[Column]  # a row for each group
    groups: int
    inputs: list[list[Inputs]]  # for each call, and each of its reducer's streams

    def size(self) -> int:
        return self.groups + sum(len(stream.values) for streams in self.inputs for stream in streams)


def _finish(call: _Call, groups: int, streams: list[Inputs]) -> Column:
    return call.reducer.finish(groups, *(map(distinct, streams) if call.distinct else streams))


class Aggregation:
    """The groups of a projection's keys, with the value of each aggregate call in each."""

    def __init__(
        self, compiler: Compiler, keys: Sequence[syntax.Expression], calls: Sequence[syntax.Call], scope: Scope
    ) -> None:
        compiled = [compiler.compile(key, scope) for key in keys]
        self._compiler, self._keys = compiler, [key.evaluate for key in compiled]
        self._calls = [self._call(call, scope) for call in calls]
        self.types = [call.reducer.result for call in self._calls]

    def run(self, frames: Iterable[Frame], run: Execution) -> tuple[list[Column], list[Column], int]:
        """The keys' columns, the calls' columns, and their length. Without keys there is always one row."""
        summaries, size, limit = list[_Summary](), 0, _ROWS_BEFORE_MERGING
        for frame in frames:
            if not frame.count:
                continue
            if summaries:
                summaries[-1] = self._shrunk(summaries[-1])
                size += summaries[-1].size()
            if size > limit:
                require_memory(16 * size * (len(self._keys) + 2), "the aggregation")
                summaries = [self._shrunk(self._joined(summaries))]
                size, limit = 0, max(limit, summaries[0].size())
            summaries.append(self._summary(frame, run))
        if len(summaries) > 1:
            summaries = [self._joined([*summaries[:-1], self._shrunk(summaries[-1])])]
        return self._finished(summaries[0] if summaries else self._nothing())

    def _call(self, call: syntax.Call, scope: Scope) -> _Call:
        reducer, compiler = AGGREGATES[call.name], self._compiler
        arguments = call.arguments or ((syntax.Literal(True),) if call.name == "count" else ())
        if len(arguments) != reducer.arity:
            count = f"{reducer.arity} argument{'s' * (reducer.arity > 1)}"
            raise QuerySyntaxError(f"{call.name}() takes {count}, not {len(arguments)}", compiler.text, call.at)
        for part in (part for argument in arguments for part in syntax.walk(argument)):
            if isinstance(part, syntax.Call) and part.name == "rand":
                raise QuerySyntaxError("rand() cannot be used inside an aggregate", compiler.text, part.at)
        compiled = [
            compiler.typed(argument, scope, reducer.takes, f"{call.name}()")
            if reducer.takes
            else compiler.compile(argument, scope)
            for argument in arguments
        ]
        return _Call(reducer, [argument.evaluate for argument in compiled], call.distinct, call.at)

    def _summary(self, frame: Frame, run: Execution) -> _Summary:
        keys, groups, count = [key(frame, run) for key in self._keys], None, 1
        if keys:
            groups, first = group(keys)
            keys, count = [key.take(first) for key in keys], len(first)
        inputs = []
        for call in self._calls:
            run.context.check()
            streams = [present(groups, argument(frame, run), frame.weights) for argument in call.arguments]
            inputs.append(streams * (len(call.reducer.shrinkers) // len(streams)))
        return _Summary(keys, count, inputs)

    def _nothing(self) -> _Summary:
        empty = Inputs(np.zeros(0, np.int32), Constant(None, 0), None)
        inputs = [[empty] * len(call.reducer.shrinkers) for call in self._calls]
        return _Summary([Constant(None, 0) for _ in self._keys], int(not self._keys), inputs)

    def _shrunk(self, summary: _Summary) -> _Summary:
        inputs = []
        for call, streams in zip(self._calls, summary.inputs, strict=True):
            with self._compiler.errors_at(call.at):
                running_query().check()
                both = zip(call.reducer.shrinkers, streams, strict=True)
                inputs.append(
                    [distinct(found) if call.distinct else shrink(found, summary.groups) for shrink, found in both]
                )
        return _Summary(summary.keys, summary.groups, inputs)

    def _joined(self, summaries: list[_Summary]) -> _Summary:
        keys, count, renumberings = list[Column](), 1, None
        if self._keys:
            keys = [concat(columns) for columns in zip(*[summary.keys for summary in summaries], strict=True)]
            groups, first = group(keys)
            keys, count = [key.take(first) for key in keys], len(first)
            renumberings = np.split(groups, np.cumsum([summary.groups for summary in summaries])[:-1])
        by_call = zip(*[summary.inputs for summary in summaries], strict=True)
        inputs = [[join_inputs(stream, renumberings) for stream in zip(*call, strict=True)] for call in by_call]
        return _Summary(keys, count, inputs)

    def _finished(self, summary: _Summary) -> tuple[list[Column], list[Column], int]:
        results = []
        for call, streams in zip(self._calls, summary.inputs, strict=True):
            try:
                size = len(streams[0].values)
                results.append(stoppable(partial(_finish, call, summary.groups, streams), size // _LIGHT_WORK))
            except ValueError as error:
                raise self._compiler.placed(error, call.at) from None
        return summary.keys, results, summary.groups
