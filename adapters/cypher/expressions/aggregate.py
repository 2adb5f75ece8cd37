"""Grouping and aggregation over a stream of weighted batches.

Each batch is shrunk to its groups and to the few rows that stand for each group's inputs. Such summaries are joined
and shrunk again in the same way, so memory follows the number of groups, not of rows. That takes any values and keeps
their order. Many rows in no order go to `bulk_aggregate` first, and come back here only for what it cannot do.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.context import require_memory, running_query
from ....grammar_engine.base.errors import QuerySyntaxError
from ....grammar_engine.base.stoppable import stoppable
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.base.workers import merged
from ..functions.reducers import AGGREGATES, Inputs, Reducer, Total, distinct, join_inputs, present
from ..syntax import tree as syntax
from ..values.assemble import concat
from ..values.columns import Column, Constant, Numbers
from ..values.frame import Evaluator, Execution, Frame
from ..values.keys import group
from .bulk_aggregate import Keyed, Stream, shrink_in_bulk
from .compile import Compiler, Scope

_BULK = Shortcut("cypher_bulk_aggregation")
_FEW = Shortcut("cypher_few_rows_by_summaries")

_FEW_ROWS = 1 << 17
_ROWS_BEFORE_MERGING = 1 << 18
_LIGHT_WORK = 4  # an aggregate takes about this much less time for a row than a sort does


class Groups(NamedTuple):
    """Some groups: the keys' columns, the calls' columns, and their length."""

    keys: list[Column]
    results: list[Column]
    size: int


class _Call(NamedTuple):
    reducer: Reducer
    arguments: list[int]  # for each of the reducer's streams, a position among the aggregation's arguments
    distinct: bool
    at: int


class _Summary(NamedTuple):
    keys: list[Column]  # a row for each group
    groups: int
    inputs: list[list[Inputs]]  # for each call, and each of its reducer's streams

    def size(self) -> int:
        return self.groups + sum(len(stream.values) for streams in self.inputs for stream in streams)


class Aggregation:
    """The groups of a projection's keys, with the value of each aggregate call in each."""

    def __init__(
        self, compiler: Compiler, keys: Sequence[syntax.Expression], calls: Sequence[syntax.Call], scope: Scope
    ) -> None:
        self._compiler, self._keys = compiler, [compiler.compile(key, scope).evaluate for key in keys]
        self._arguments: dict[str, Evaluator] = {}  # by `_name_of`, so that each is evaluated once
        self._calls = [self._call(call, scope) for call in calls]
        self._streams = [number for call in self._calls for number in call.arguments]
        self.types = [call.reducer.result for call in self._calls]

    def run(self, frames: Iterable[Frame], run: Execution) -> Groups:
        """The groups, in the order in which they first come. Without keys there is always one."""
        return self._by_summaries(self._calls, (self._keyed(frame, run) for frame in frames if frame.count))

    def run_in_any_order(self, shares: Sequence[Iterable[Frame]], run: Execution) -> Sequence[Iterable[Groups]]:
        """The same groups in shares, for rows whose order shows neither in the groups' nor in a list's."""
        return self._in_any_order(self._calls, [(self._keyed(f, run) for f in share if f.count) for share in shares])

    def _call(self, call: syntax.Call, scope: Scope) -> _Call:
        reducer, compiler = AGGREGATES[call.name], self._compiler
        arguments = call.arguments or ((syntax.Literal(True),) if call.name == "count" else ())
        if len(arguments) != reducer.arity:
            count = f"{reducer.arity} argument{'s' * (reducer.arity > 1)}"
            raise QuerySyntaxError(f"{call.name}() takes {count}, not {len(arguments)}", compiler.text, call.at)
        positions = []
        for argument in arguments:
            if reducer.takes:
                compiled = compiler.typed(argument, scope, reducer.takes, f"{call.name}()")
            else:
                compiled = compiler.compile(argument, scope)
            self._arguments.setdefault(name := _name_of(argument), compiled.evaluate)
            positions.append(list(self._arguments).index(name))
        is_distinct = call.distinct and call.name not in ("min", "max")
        return _Call(reducer, positions * (len(reducer.shrinkers) // len(positions)), is_distinct, call.at)

    def _keyed(self, frame: Frame, run: Execution) -> Keyed:
        run.context.check()
        keys = [key(frame, run) for key in self._keys]
        inputs = [Inputs(None, argument(frame, run), frame.weights) for argument in self._arguments.values()]
        return Keyed(keys, [inputs[number] for number in self._streams], frame.count)

    def _in_any_order(self, calls: list[_Call], shares: Sequence[Iterable[Keyed]]) -> Sequence[Iterable[Groups]]:
        if len(shares) == 1 and _FEW.allowed:
            rest, head, size = iter(shares[0]), [], 0
            for rows in rest:
                head.append(rows)
                if (size := size + rows.size) > _FEW_ROWS:
                    break
            else:
                return [[self._by_summaries(calls, head)]]
            shares = [chain(head, rest)]
        if _BULK.allowed and (streams := _bulk_streams(calls)) is not None:
            shares, is_shrunk = shrink_in_bulk(len(self._keys), streams, shares)
            if is_shrunk:  # any distinct values are now aggregated like others
                had_distinct, calls = any(call.distinct for call in calls), [c._replace(distinct=False) for c in calls]
                if not any(Total.BAG in call.reducer.totals for call in calls):
                    totals = [map(partial(self._from_totals, calls), share) for share in shares]
                    return self._in_any_order(calls, shares) if had_distinct else totals
        return [[self._by_summaries(calls, merged(shares))]]

    def _from_totals(self, calls: list[_Call], rows: Keyed) -> Groups:
        results, streams = list[Column](), iter(rows.streams)
        for call in calls:
            own = [next(streams) for _ in call.arguments]
            if len(own) > 1:
                groups = np.arange(rows.size, dtype=np.int32)
                results.append(call.reducer.finish(rows.size, *(one._replace(groups=groups) for one in own)))
            else:
                results.append(own[0].values if own[0].weights is None else Numbers(own[0].weights))
        return Groups(rows.keys, results, rows.size)

    def _by_summaries(self, calls: list[_Call], batches: Iterable[Keyed]) -> Groups:
        summaries, size, limit = list[_Summary](), 0, _ROWS_BEFORE_MERGING
        for rows in batches:
            if summaries:
                summaries[-1] = self._shrunk(calls, summaries[-1])
                size += summaries[-1].size()
            if size > limit:
                require_memory(16 * size * (len(self._keys) + 2), "the aggregation")
                summaries = [self._shrunk(calls, _joined(summaries))]
                size, limit = 0, max(limit, summaries[0].size())
            summaries.append(_summary(calls, rows))
        if len(summaries) > 1:
            summaries = [_joined([*summaries[:-1], self._shrunk(calls, summaries[-1])])]
        return self._finished(calls, summaries[0] if summaries else self._nothing())

    def _nothing(self) -> _Summary:
        empty = Inputs(np.zeros(0, np.int32), Constant(None, 0), None)
        inputs = [[empty] * len(call.arguments) for call in self._calls]
        return _Summary([Constant(None, 0) for _ in self._keys], int(not self._keys), inputs)

    def _shrunk(self, calls: list[_Call], summary: _Summary) -> _Summary:
        inputs = []
        for call, streams in zip(calls, summary.inputs, strict=True):
            with self._compiler.errors_at(call.at):
                running_query().check()
                both = zip(call.reducer.shrinkers, streams, strict=True)
                inputs.append(
                    [distinct(found) if call.distinct else shrink(found, summary.groups) for shrink, found in both]
                )
        return _Summary(summary.keys, summary.groups, inputs)

    def _finished(self, calls: list[_Call], summary: _Summary) -> Groups:
        results = []
        for call, streams in zip(calls, summary.inputs, strict=True):
            try:
                size = len(streams[0].values)
                results.append(stoppable(partial(_finish, call, summary.groups, streams), size // _LIGHT_WORK))
            except ValueError as error:
                raise self._compiler.placed(error, call.at) from None
        return Groups(summary.keys, results, summary.groups)


def _name_of(argument: syntax.Expression) -> str:
    """The same for two arguments only if their values are. Equal syntax will not do, since 1 equals 1.0 and true."""
    match argument:
        case syntax.Variable(name):
            return repr(name)
        case syntax.Lookup(syntax.Variable() as subject, key):
            return f"{_name_of(subject)}.{key!r}"
    return repr(argument) if isinstance(argument, syntax.Literal) else str(id(argument))


def _bulk_streams(calls: list[_Call]) -> list[Stream] | None:
    """None if some call needs all its inputs."""
    streams: list[Stream] = []
    for call in calls:
        if (call.distinct and call.reducer.arity > 1) or not (call.distinct or call.reducer.totals):
            return None
        totals = [None] * len(call.arguments) if call.distinct else call.reducer.totals
        streams += map(Stream, call.arguments, totals)
    return streams


def _summary(calls: list[_Call], rows: Keyed) -> _Summary:
    keys, groups, count, streams = rows.keys, None, 1, iter(rows.streams)
    if keys:
        groups, first = group(keys)
        keys, count = [key.take(first) for key in keys], len(first)
    return _Summary(keys, count, [[present(groups, *next(streams)[1:]) for _ in call.arguments] for call in calls])


def _joined(summaries: list[_Summary]) -> _Summary:
    keys, count, renumberings = list[Column](), 1, None
    if summaries[0].keys:
        keys = [concat(columns) for columns in zip(*[summary.keys for summary in summaries], strict=True)]
        groups, first = group(keys)
        keys, count = [key.take(first) for key in keys], len(first)
        renumberings = np.split(groups, np.cumsum([summary.groups for summary in summaries])[:-1])
    by_call = zip(*[summary.inputs for summary in summaries], strict=True)
    inputs = [[join_inputs(stream, renumberings) for stream in zip(*call, strict=True)] for call in by_call]
    return _Summary(keys, count, inputs)


def _finish(call: _Call, groups: int, streams: list[Inputs]) -> Column:
    return call.reducer.finish(groups, *(map(distinct, streams) if call.distinct else streams))
