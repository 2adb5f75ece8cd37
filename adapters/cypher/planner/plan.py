"""Plans operations into one stage: first backward, for what each must give, and then forward, to build them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ..binder.logical import Each, Filter, Group, Let, Maybe, Operation, Resolved, Shape, Window, is_random
from ..operators.matching import Matching, need_before_shape
from ..operators.optional import Optional
from ..operators.projecting import Built, compile_span, filter_stage, group_stage, let_stage, unwind_stage, window_stage
from ..operators.stage import UNORDERED, Environment, Facts, Need, Run, Stage, variables_of
from ..syntax import tree as s
from ..values.frame import Frame
from .simplify import flatten_conditions, has_subquery, merge_shapes, split_at_joins, substitute


def plan_operations(
    environment: Environment, operations: list[Operation], facts: Facts, need: Need, row: str | None = None
) -> Stage:
    """A stage that gives at least the variables in `need`. In a subquery, `row` numbers the outer rows."""
    operations, bound = merge_shapes(operations), [facts.bound]
    for operation in operations:
        bound.append(bound[-1] | _defined_by(operation))
    planned: list[tuple[Operation, Need]] = []
    for operation, before in zip(operations[::-1], bound[-2::-1], strict=True):
        for part in _parts(environment, operation, before, need)[::-1]:
            planned.append((part[0], need))
            need = _need_before(environment, *part, need, row)
    stages = []
    for operation, need in planned[::-1]:
        facts = facts if need.ordered else facts._replace(order=UNORDERED)
        stage, facts = _build(environment, operation, facts, need, row)
        stages += [stage] if stage else []
    return _chained(stages)


def plan_union(
    environment: Environment, query: Resolved, columns: Sequence[str], facts: Facts, need: Need, row: str | None = None
) -> tuple[Stage, list[str]]:
    """A stage for all branches of a query, and the variable in which it gives each of `columns`."""
    extra = need.variables
    if len(query.branches) == 1:
        (branch,) = query.branches
        variables = [branch.columns[column] for column in columns]
        need = need._replace(variables=extra.union(variables))
        return plan_operations(environment, branch.operations, facts, need, row), variables
    shared = {
        column: environment.hidden_name() for column in query.branches[0].columns if query.distinct or column in columns
    }
    inner = Need(extra.union(shared.values()), need.counted and not query.distinct, limit=need.limit)
    stages = []
    for branch in query.branches:
        renaming = Let({name: s.Variable(branch.columns[column]) for column, name in shared.items()})
        stages.append(plan_operations(environment, [*branch.operations, renaming], facts, inner, row))
    environment.types |= dict.fromkeys(shared.values())

    def union(frames: Iterable[Frame], run: Run) -> Iterator[Frame]:
        frames = list(frames)
        for stage in stages:
            for frame in stage(frames, run):
                yield frame.only(inner.variables)._replace(weights=frame.weights)

    repeats = Group((*extra, *shared.values()), {})
    distinct = group_stage(environment, repeats, Facts(single=False), need, None)[0] if query.distinct else None
    return _chained([union, distinct] if distinct else [union]), [shared[column] for column in columns]


def _chained(stages: Sequence[Stage]) -> Stage:
    def chain(frames: Iterable[Frame], run: Run) -> Iterable[Frame]:
        for stage in stages:
            frames = stage(frames, run)
        return frames

    return stages[0] if len(stages) == 1 else chain


def _defined_by(operation: Operation) -> frozenset[str]:
    match operation:
        case Shape():
            return operation.variables
        case Maybe(shape, marker):
            return shape.variables | {marker}
        case Each(name):
            return frozenset([name])
        case Let(values) | Group(_, values):
            return frozenset(values)
    return frozenset()


def _parts(
    environment: Environment, operation: Operation, bound: frozenset[str], need: Need
) -> list[tuple[Operation, frozenset[str]]]:
    """The operations that stand for one, each with the variables bound before it."""
    if not isinstance(operation, Shape):
        return [(operation, bound)]
    parts: list[tuple[Operation, frozenset[str]]] = []
    for shape in split_at_joins(flatten_conditions(operation, need.counted), bound, environment.catalog):
        parts.append((shape, bound))
        bound |= shape.variables
    return parts


def _need_before(
    environment: Environment, operation: Operation, bound: frozenset[str], need: Need, row: str | None
) -> Need:
    read: list[s.Expression]
    top, need = need.top, need._replace(top=None)
    match operation:
        case Shape():
            return need_before_shape(operation, bound, need)
        case Maybe(shape):
            return need if _is_idle(bound, need) else need_before_shape(shape, bound, need)
        case Group():
            return _need_before_group(operation, need, row)
        case Each(_, source):
            read = [source]
        case Let(values):
            read = [value for name, value in values.items() if name in need.variables]
            if top is not None and not has_subquery(top[0].expression):
                need = need._replace(top=(replace(top[0], expression=substitute(top[0].expression, values)), top[1]))
        case Filter(conditions):
            read = list(conditions)
        case Window(order, skip, limit):
            read, span = [key.expression for key in order], compile_span(environment, operation)
            is_hurried = limit is not None and not order and row is None
            hint = (lambda run: span(run)[1]) if is_hurried else None if order else need.limit
            need = need._replace(counted=need.counted or bool(skip or limit), limit=hint, ordered=not order)
            if order and limit is not None and row is None:
                need = need._replace(top=(order[0], lambda run: span(run)[1]))
    variables = (need.variables - _defined_by(operation)) | variables_of(read)
    return need._replace(variables=variables, counted=need.counted or any(map(is_random, read)), separately=False)


def _need_before_group(operation: Group, need: Need, row: str | None) -> Need:
    keys, calls = {*operation.keys, *filter(None, [row])}, operation.aggregates.values()
    counted = not all(call.distinct or call.name in ("min", "max") for call in calls)
    separately = not (keys or counted) and all(len(s.variables_in(call)) == 1 for call in calls)
    ordered = (need.ordered and bool(operation.keys)) or any(call.name == "collect" for call in calls)
    return Need(variables_of(calls) | keys, counted, separately, None if calls else need.limit, ordered)


def _is_idle(bound: frozenset[str], need: Need) -> bool:
    """Whether an OPTIONAL MATCH, which never drops a row, also adds nothing that is used."""
    return need.variables <= bound and not need.counted


def _build(environment: Environment, operation: Operation, facts: Facts, need: Need, row: str | None) -> Built:
    match operation:
        case Shape():
            matching = Matching(environment, operation, facts, need)
            return matching, matching.facts
        case Maybe():
            return _optional_stage(environment, operation, facts, need)
        case Each():
            return unwind_stage(environment, operation, facts, need)
        case Let():
            return let_stage(environment, operation, facts, need)
        case Filter():
            return filter_stage(environment, operation, facts)
        case Group():
            return group_stage(environment, operation, facts, need, row)
        case Window():
            return window_stage(environment, operation, facts, need, row)


def _optional_stage(environment: Environment, operation: Maybe, facts: Facts, need: Need) -> Built:
    shape, marker = operation
    added = need.variables - facts.bound
    given = Facts(facts.bound | {marker}, facts.single, facts.unique)
    inner = plan_operations(environment, [shape], given, Need(added | {marker}, need.counted, limit=need.limit))
    bound = facts.bound | _defined_by(operation)
    if _is_idle(facts.bound, need):
        return None, facts._replace(bound=bound)
    return Optional(inner, marker, facts, need), Facts(bound, False, None, facts.order)
