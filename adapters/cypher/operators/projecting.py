"""The stages of WITH, RETURN and UNWIND. Each builder gives a stage and what is known about the rows after it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....grammar_engine.base.arrays import Longs, offsets_of
from ....grammar_engine.base.errors import QueryError
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.base.weighted_rows import ALL_ROWS, repeats
from ....grammar_engine.base.workers import Shared, consume, each_share, map_in_parallel, merged, shares_of
from ..binder.logical import Filter, Group, OrderLimit, Project, Unwind, is_random
from ..binder.simplify import has_subquery
from ..expressions.aggregate import Aggregation, Groups
from ..syntax import tree as s
from ..values.assemble import as_lists
from ..values.columns import Numbers
from ..values.frame import UNIT, Execution, Frame
from ..values.keys import group, order_rows
from .batches import gathered, satisfying, unweighted
from .stage import LISTED, SORTED, UNORDERED, Demand, Environment, Facts, Stage

Built = tuple[Stage | None, Facts]

_SINGLE_ROW = Shortcut("cypher_limit_one_as_single_row")
_WORTH_SHARING = 1 << 16


def is_shareable(expressions: Iterable[s.Expression]) -> bool:
    """Whether several cores may evaluate these at once. A subquery keeps its state in the execution."""
    return not any(has_subquery(expression) or is_random(expression) for expression in expressions)


def on_one_core(frames: Iterable[Frame]) -> Iterator[Frame]:
    """The same rows in one stream. Shares come in small batches, and a subquery pays for each, so they are joined."""
    shares = shares_of(frames)
    yield from shares[0] if len(shares) == 1 else gathered(merged(shares))


def on_every_core(stage: Stage, expressions: Iterable[s.Expression]) -> Stage:
    """A stage that treats each batch by itself, and evaluates `expressions`, as one that keeps its input shared."""
    if not is_shareable(expressions):
        return lambda frames, run: stage(on_one_core(frames), run)
    return lambda frames, run: each_share(frames, lambda share: stage(share, run))


def project_stage(environment: Environment, operation: Project, facts: Facts, demand: Demand) -> Built:
    """Computes the values that are used later. The others are only checked."""
    used = {}
    for name, expression in operation.values.items():
        compiled = environment.compiler.compile(expression, environment.types)
        environment.types[name] = compiled.type
        environment.values[name] = s.variables_in(expression), compiled.evaluate
        if name in demand.variables:
            used[name] = compiled.evaluate
    each_row = any(is_random(operation.values[name]) for name in used)
    kept = tuple(demand.variables - used.keys())

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in unweighted(frames) if each_row else frames:
            run.context.check()
            columns = {name: frame.columns[name] for name in kept}
            for name, evaluate in used.items():
                columns[name] = evaluate(frame, run)
            yield Frame(columns, frame.count, frame.weights)

    shared = on_every_core(stage, map(operation.values.__getitem__, used))
    return shared if used else None, facts._replace(bound=facts.bound.union(operation.values))


def filter_stage(environment: Environment, operation: Filter, facts: Facts) -> Built:
    """Keeps the rows that meet every condition."""
    tests = [environment.predicate(condition) for condition in operation.conditions]
    each_row = any(map(is_random, operation.conditions))

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        return satisfying(unweighted(frames) if each_row else frames, tests, run)

    return on_every_core(stage, operation.conditions), facts


def unwind_stage(environment: Environment, operation: Unwind, facts: Facts, demand: Demand) -> Built:
    """Gives a row for each item of a list."""
    source, kept = environment.evaluator(operation.source), demand.variables - {operation.name}
    each_row = is_random(operation.source)

    def stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in unweighted(frames) if each_row else frames:
            with environment.compiler.errors_at(operation.source.at):
                lists = as_lists(source(frame, run))
            carried = frame.only(kept)._replace(weights=frame.weights)
            for rows, nth in repeats(lists.lengths):
                run.context.check()
                batch = carried.take(rows)
                batch.columns[operation.name] = lists.items.take(lists.starts.take(rows) + nth)
                yield batch

    return stage, Facts(facts.bound | {operation.name}, False, None, max(facts.order, LISTED))


def group_stage(environment: Environment, operation: Group, facts: Facts, demand: Demand, row: str | None) -> Built:
    """Aggregates, or removes repeated rows. In a subquery, `row` keeps the outer rows apart."""
    keys = operation.keys if row is None else (row, *operation.keys)
    after = Facts(
        facts.bound.union(operation.aggregates), not keys, frozenset(keys), facts.order if keys else UNORDERED
    )
    if not operation.aggregates and row is None:
        if facts.single or (facts.unique is not None and facts.unique <= set(keys)):
            return None, facts
        if keys and demand.limit is not None:
            return lambda frames, _: _first_of_each(frames, keys), after
    calls = [_without_distinct(call, facts) for call in operation.aggregates.values()]
    compiler, names = environment.compiler, (*keys, *operation.aggregates)
    aggregation = Aggregation(compiler, list(map(s.Variable, keys)), calls, environment.types)
    environment.types |= zip(operation.aggregates, aggregation.types, strict=True)

    shareable, keeps_order = is_shareable(calls), facts.order != UNORDERED or any(c.name == "collect" for c in calls)

    def frames_of(share: Iterable[Groups]) -> Iterator[Frame]:
        for key_columns, aggregates, count in share:
            if count:
                yield Frame(dict(zip(names, (*key_columns, *aggregates), strict=True)), count)

    def split(frames: Iterable[Frame], run: Execution) -> Sequence[Iterable[Frame]]:
        shares = shares_of(frames)
        if keeps_order and len(shares) < 2:
            found: Sequence[Iterable[Groups]] = [[aggregation.run(merged(shares), run)]]
        else:
            found = aggregation.run_in_any_order(shares if shareable else [on_one_core(Shared(lambda: shares))], run)
        if run.context.trace is not None:
            found = consume(found, lambda _, share: list(share))
            count = sum(groups.size for share in found for groups in share)
            run.context.trace.add("rows", f"{'aggregated' if calls else 'removed repeats'}: {count:,} left")
        return list(map(frames_of, found))

    def stage(frames: Iterable[Frame], run: Execution) -> Iterable[Frame]:
        return Shared(partial(split, frames, run))

    if row is None:
        return stage, after
    over_nothing = None if operation.keys else Aggregation(compiler, [], calls, environment.types)

    def nested_stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        found, outer = list(gathered(stage(frames, run), ALL_ROWS)), run.outer[row]
        if over_nothing is not None:
            missing = np.setdiff1d(np.arange(outer.count), [row_numbers(frame, row) for frame in found])
            empty = Frame(dict(zip(operation.aggregates, over_nothing.run([], run).results, strict=True)), 1)
            found += [empty.take(np.zeros_like(missing))] if len(missing) else []
            found[-1].columns.setdefault(row, Numbers(missing))
        for frame in found:
            yield Frame(outer.take(row_numbers(frame, row)).columns | frame.columns, frame.count)

    return nested_stage, after


def order_limit_stage(
    environment: Environment, operation: OrderLimit, facts: Facts, demand: Demand, row: str | None
) -> Built:
    """Orders rows, and keeps those between SKIP and LIMIT. In a subquery it does so for each outer `row`."""
    keys = {environment.hidden_name(): environment.evaluator(key.expression) for key in operation.order}
    descending, span = [key.descending for key in operation.order], compile_span(environment, operation)
    each_row = any(is_random(key.expression) for key in operation.order)

    def keyed(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        for frame in unweighted(frames) if each_row or row else frames:
            run.context.check()
            columns = {name: frame.columns[name] for name in demand.variables}
            yield Frame(columns | {name: key(frame, run) for name, key in keys.items()}, frame.count, frame.weights)

    shared_keys = on_every_core(keyed, [key.expression for key in operation.order])

    def first_of(frames: Iterable[Frame], end: int) -> list[Frame]:
        def cut(frame: Frame) -> Frame:
            return frame.take(order_rows([frame.columns[name] for name in keys], descending, end))

        best: list[Frame] = []
        for frame in gathered(frames, max(end, 1 << 15)):
            if end == ALL_ROWS:  # there is only this batch, so its keys have done their work
                order = order_rows([frame.columns[name] for name in keys], descending)
                return [_taken(frame.only(demand.variables, True), order)]
            best = [cut(Frame.concat([*best, cut(frame) if best and frame.count > 8 * end else frame]))]
        return best

    def ordered(frames: Iterable[Frame], run: Execution, end: int) -> Iterator[Frame]:
        limit, shares = None if end == ALL_ROWS else end, shares_of(shared_keys(frames, run))
        if len(shares) > 1 and limit is not None:
            shares = consume(shares, lambda _, share: first_of(share, end))
        best = first_of(merged(shares), end)
        if run.context.trace is not None:
            run.context.trace.add("rows", "ordered" if limit is None else f"ordered, keeping the first {limit:,}")
        yield from best

    def stage(frames: Iterable[Frame], run: Execution) -> Iterable[Frame]:
        start, end = span(run)
        if start >= end:
            return ()
        frames = ordered(frames, run, end) if keys else frames
        return frames if start == 0 and end == ALL_ROWS else _between(frames, start, end)

    def nested_stage(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        assert row is not None
        start, end = span(run)
        for frame in gathered(keyed(frames, run), ALL_ROWS):
            frame = frame.take(order_rows([frame.columns[name] for name in (row, *keys)], [False, *descending]))
            rows = row_numbers(frame, row)
            rank = np.arange(frame.count) - np.searchsorted(rows, rows)
            if (frame := frame.keep((start <= rank) & (rank < end))).count:
                yield frame

    if operation.limit == s.Literal(1) and not row and _SINGLE_ROW.allowed:
        single = facts._replace(single=True, order=UNORDERED)
        return lambda frames, run: (frame._replace(weights=None) for frame in stage(frames, run)), single
    return nested_stage if row else stage, facts._replace(order=SORTED) if keys and not facts.single else facts


def compile_span(environment: Environment, operation: OrderLimit) -> Callable[[Execution], tuple[int, int]]:
    """Gives the number of the first row to keep, and of the first row after them."""

    def number(expression: s.Expression | None, default: int) -> Callable[[Execution], int]:
        if expression is None or isinstance(expression, s.Literal):
            fixed = default if expression is None else expression.value
            return lambda _: fixed  # type: ignore[return-value]
        evaluate = environment.evaluator(expression)

        def value(run: Execution) -> int:
            (found,) = evaluate(UNIT, run).to_python()
            if type(found) is not int or found < 0:
                reason = "SKIP and LIMIT take an integer that is not negative"
                raise QueryError(reason, environment.names.text, expression.at)
            return found

        return value

    skip, limit = number(operation.skip, 0), number(operation.limit, ALL_ROWS)
    return lambda run: (start := skip(run), min(start + limit(run), ALL_ROWS))


def row_numbers(frame: Frame, row: str) -> Longs:
    """The outer row that each row of an inner plan came from."""
    column = frame.columns[row]
    assert isinstance(column, Numbers)
    return column.values


def _taken(frame: Frame, rows: Longs) -> Frame:
    """`frame.take(rows)`, with a core for each column if the rows are many."""
    if len(rows) < _WORTH_SHARING:
        return frame.take(rows)
    columns = map_in_parallel(lambda column: column.take(rows), list(frame.columns.values()))
    return frame.only((), True).take(rows)._replace(columns=dict(zip(frame.columns, columns, strict=True)))


def _between(frames: Iterable[Frame], start: int, end: int) -> Iterator[Frame]:
    for frame in frames:
        count = frame.count
        if frame.weights is not None:
            offsets = offsets_of(np.minimum(frame.weights, min(end, ALL_ROWS // count)))
            count, clipped = int(offsets[-1]), np.minimum(np.maximum(offsets, start), end)
            weights = clipped[1:] - clipped[:-1]
            frame = frame._replace(weights=weights).keep(weights > 0)
        elif start > 0 or end < count:
            frame = frame.take(np.arange(min(start, count), min(end, count)))
        if frame.count:
            yield frame
        start, end = max(start - count, 0), end - count
        if end <= 0:
            return


def _first_of_each(frames: Iterable[Frame], keys: tuple[str, ...]) -> Iterator[Frame]:
    """DISTINCT that gives each row as soon as it is seen, so that a LIMIT after it can stop the search."""
    seen: list[Frame] = []
    for frame in frames:
        known = seen[0].count if seen else 0
        both = Frame.concat([*seen, frame.only(keys)])
        _, first = group(list(both.columns.values()))
        if len(first) > known:
            first = np.sort(first)
            seen = [both.take(first)]
            yield both.take(first[known:]) if known else seen[0]


def _without_distinct(call: s.Call, facts: Facts) -> s.Call:
    is_unique = call.distinct and isinstance(call.arguments[0], s.Variable) and facts.unique == s.variables_in(call)
    return replace(call, distinct=False) if is_unique else call
