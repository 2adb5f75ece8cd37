"""Plans operations into one stage: first backward, for what each must give, and then forward, to build them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ..binder.logical import (
    BuildPath,
    CallProcedure,
    CallSubquery,
    CheckCut,
    Filter,
    FindPaths,
    Group,
    KeepFirst,
    Match,
    Operation,
    OptionalMatch,
    OrderLimit,
    Project,
    Resolved,
    Union,
    Unwind,
    defined_by,
    is_guard,
    is_random,
)
from ..binder.simplify import has_subquery, substitute
from ..operators.apply import Apply
from ..operators.batches import unweighted
from ..operators.calls import once_for_all, procedure_stage
from ..operators.cuts import cut_stage
from ..operators.first_rows import first_rows_stage
from ..operators.matching import Matching, demand_before_match
from ..operators.path_search import PathSearching, demand_before_paths, path_stage
from ..operators.projecting import (
    Built,
    compile_span,
    filter_stage,
    group_stage,
    order_limit_stage,
    project_stage,
    unwind_stage,
)
from ..operators.stage import LISTED, SORTED, UNORDERED, Demand, Environment, Facts, Stage, variables_of
from ..syntax import tree as s
from ..values.frame import Execution, Frame
from .describe import Step
from .rewrites import Place, rewrite_branch, rewrite_operation, with_bound


class Plan:
    """Steps that can be printed, and the stages that carry them out. It is a stage itself, and holds no graph."""

    def __init__(self, steps: Sequence[Step], stages: Iterable[Stage | None]) -> None:
        self.steps, self._stages = steps, list(filter(None, stages))

    def __call__(self, frames: Iterable[Frame], run: Execution) -> Iterable[Frame]:
        for stage in self._stages:
            frames = stage(frames, run)
        return frames


def plan_operations(
    environment: Environment, operations: list[Operation], facts: Facts, demand: Demand, row: str | None = None
) -> Plan:
    """A plan that gives at least the demanded variables. In a subquery, `row` numbers the outer rows."""
    operations = rewrite_branch(operations, Place(environment, facts.bound, demand))
    planned: list[tuple[Operation, Demand]] = []
    for operation, before in with_bound(operations, facts.bound)[::-1]:
        for part, bound in with_bound(rewrite_operation(operation, Place(environment, before, demand)), before)[::-1]:
            if isinstance(part, Project):
                demand = demand._replace(
                    variables=demand.variables.union(n for n, v in part.values.items() if is_guard(v))
                )
            planned.append((part, demand))
            demand = _demand_before(environment, part, bound, demand, row)
    steps, stages, constants = [], [], facts.constants
    for operation, demand in planned[::-1]:
        constants = facts.bound if facts.single else constants
        facts = facts._replace(order=facts.order if demand.ordered else UNORDERED, constants=constants)
        inner: list[Plan] = []
        stage, facts = _build(environment, operation, facts, demand, row, inner)
        if stage is not None:
            stages.append(stage)
            strategy = str(getattr(stage, "strategy", ""))
            steps.append(Step(operation, demand.variables, strategy, tuple(plan.steps for plan in inner)))
    return Plan(steps, stages)


def plan_union(
    environment: Environment,
    query: Resolved,
    columns: Sequence[str],
    facts: Facts,
    demand: Demand,
    row: str | None = None,
) -> tuple[Plan, list[str]]:
    """A plan for all branches of a query, and the variable in which it gives each of `columns`."""
    extra = demand.variables
    if len(query.branches) == 1:
        (branch,) = query.branches
        variables = [branch.columns[column] for column in columns]
        demand = demand._replace(variables=extra.union(variables))
        return plan_operations(environment, branch.operations, facts, demand, row), variables
    shared = {
        column: environment.hidden_name() for column in query.branches[0].columns if query.distinct or column in columns
    }
    inner = Demand(extra.union(shared.values()), demand.counted and not query.distinct, limit=demand.limit)
    stages = []
    for branch in query.branches:
        renaming = Project({name: s.Variable(branch.columns[column]) for column, name in shared.items()})
        stages.append(plan_operations(environment, [*branch.operations, renaming], facts, inner, row))
    environment.types |= dict.fromkeys(shared.values())

    def union(frames: Iterable[Frame], run: Execution) -> Iterator[Frame]:
        frames = list(frames)
        for stage in stages:
            for frame in stage(frames, run):
                yield frame.only(inner.variables, True)

    repeats = Group((*extra, *shared.values()), {})
    distinct = group_stage(environment, repeats, Facts(single=False), demand, None)[0] if query.distinct else None
    steps = [Step(Union(), inner.variables, "", tuple(stage.steps for stage in stages))]
    steps += [Step(repeats, inner.variables)] if distinct else []
    environment.may_refuse_late |= any(isinstance(step.operation, CheckCut) for one in stages for step in one.steps)
    return Plan(steps, [union, distinct]), [shared[column] for column in columns]


def _demand_before(
    environment: Environment, operation: Operation, bound: frozenset[str], demand: Demand, row: str | None
) -> Demand:
    read: list[s.Expression]
    top, demand = demand.top, demand._replace(top=None)
    match operation:
        case Match():
            return demand_before_match(operation, bound, demand)
        case OptionalMatch(match):
            return demand if _is_idle(match, bound, demand) else demand_before_match(match, bound, demand)
        case FindPaths():
            return demand_before_paths(operation, bound, demand)
        case BuildPath(name, start, steps):
            read = list(map(s.Variable, (start, *steps))) if name in demand.variables else []
        case CallSubquery(query):
            read, demand = list(query.imports), demand._replace(counted=demand.counted or is_random(query))
        case CallProcedure():
            read = [*operation.arguments, *map(s.Variable, variables_of(operation.conditions) & bound)]
        case Group():
            return _demand_before_group(operation, demand, row)
        case Unwind(_, source):
            read = [source]
        case Project(values):
            read = [value for name, value in values.items() if name in demand.variables]
            if top is not None and not has_subquery(top[0].expression):
                demand = demand._replace(
                    top=(replace(top[0], expression=substitute(top[0].expression, values)), top[1])
                )
        case Filter(conditions):
            read = list(conditions)
        case OrderLimit(order, skip, limit):
            read, span = [key.expression for key in order], compile_span(environment, operation)
            end = (lambda run: span(run)[1]) if limit is not None and row is None else None
            demand = demand._replace(counted=demand.counted or bool(skip or limit), ordered=not order)
            demand = (
                demand._replace(limit=None, top=end and (order[0], end))
                if order
                else demand._replace(limit=end or demand.limit)
            )
        case KeepFirst(keys, key):
            read = [*keys, key.expression]
        case CheckCut(cut):
            read, demand = [key.expression for key in cut.order], demand._replace(limit=None)
    variables = (demand.variables - defined_by(operation)) | variables_of(read)
    return demand._replace(variables=variables, counted=demand.counted or is_random(read), separately=False)


def _demand_before_group(operation: Group, demand: Demand, row: str | None) -> Demand:
    keys, calls = {*operation.keys, *filter(None, [row])}, operation.aggregates.values()
    counted = not all(call.distinct or call.name in ("min", "max") for call in calls)
    separately = not (keys or counted) and all(len(s.variables_in(call)) == 1 for call in calls)
    ordered = (demand.ordered and bool(operation.keys)) or any(call.name == "collect" for call in calls)
    return Demand(variables_of(calls) | keys, counted, separately, None if calls else demand.limit, ordered)


def _is_idle(match: Match, bound: frozenset[str], demand: Demand) -> bool:
    """Whether an OPTIONAL MATCH, which never drops a row, also adds nothing that is used."""
    return demand.variables <= bound and not demand.counted and not is_guard(match)


def _build(
    environment: Environment, operation: Operation, facts: Facts, demand: Demand, row: str | None, inner: list[Plan]
) -> Built:
    """The plans that the stage runs are added to `inner`."""
    match operation:
        case Match():
            matching = Matching(environment, operation, facts, demand)
            return matching, matching.facts
        case OptionalMatch():
            return _optional_stage(environment, operation, facts, demand, inner)
        case FindPaths():
            searching = PathSearching(environment, operation, facts, demand)
            return searching, searching.facts
        case BuildPath(name):
            stage = path_stage(operation) if name in demand.variables else None
            return stage, facts._replace(bound=facts.bound | {name})
        case CallSubquery():
            return _subquery_stage(environment, operation, facts, demand, inner)
        case CallProcedure():
            return _procedure_stage(environment, operation, facts, demand)
        case Unwind():
            return unwind_stage(environment, operation, facts, demand)
        case Project():
            return project_stage(environment, operation, facts, demand)
        case Filter():
            return filter_stage(environment, operation, facts)
        case Group():
            return group_stage(environment, operation, facts, demand, row)
        case OrderLimit():
            return order_limit_stage(environment, operation, facts, demand, row)
        case KeepFirst():
            return first_rows_stage(environment, operation, row), facts
        case CheckCut():
            if demand.variables <= {row}:  # no later stage can tell which rows were kept
                return None, facts
            environment.may_refuse_late |= row is not None
            return cut_stage(environment, operation, row), facts


def _optional_stage(
    environment: Environment, operation: OptionalMatch, facts: Facts, demand: Demand, inner: list[Plan]
) -> Built:
    match, marker = operation
    added = demand.variables - facts.bound
    given = Facts(facts.bound | {marker}, facts.single, facts.unique, constants=facts.constants)
    plan = plan_operations(environment, [match], given, Demand(added | {marker}, demand.counted, limit=demand.limit))
    inner.append(plan)
    bound = facts.bound | defined_by(operation)
    if _is_idle(match, facts.bound, demand):
        return None, facts._replace(bound=bound)
    return Apply(plan, marker, facts, demand, True), Facts(bound, False, None, facts.order)


def _subquery_stage(
    environment: Environment, operation: CallSubquery, facts: Facts, demand: Demand, inner: list[Plan]
) -> Built:
    query, outputs, row = operation.query, operation.outputs, environment.hidden_name()
    columns = [column for column, name in outputs.items() if name in demand.variables]
    imports, each_row = variables_of(query.imports), is_random(query)
    is_shared = not (imports or each_row)
    given = Facts(imports | {row}, facts.single or is_shared, constants=facts.constants & imports)
    asked = Demand(frozenset([row]), demand.counted, limit=demand.limit, ordered=demand.ordered)
    stage, variables = plan_union(environment, query, columns, given, asked, row)
    renaming = Project({outputs[column]: s.Variable(name) for column, name in zip(columns, variables, strict=True)})
    renamed, _ = project_stage(environment, renaming, given, Demand(frozenset([row, *renaming.values])))
    for name in renaming.values:
        del environment.values[name]  # it cannot be computed outside the subquery
    inner.append(plan := Plan(stage.steps, [stage, renamed]))
    apply = Apply(once_for_all(plan, row) if is_shared else plan, row, facts, demand, operation.optional)
    inside = [part for branch in query.branches for part in branch.operations]
    order = SORTED if any(isinstance(part, OrderLimit) and part.order for part in inside) else LISTED
    after = Facts(facts.bound.union(outputs.values()), False, None, max(facts.order, order))
    return Plan((), [lambda frames, _: unweighted(frames), apply]) if each_row else apply, after


def _procedure_stage(environment: Environment, operation: CallProcedure, facts: Facts, demand: Demand) -> Built:
    after = Facts(facts.bound.union(operation.outputs), False, None, SORTED)
    kept, _ = filter_stage(environment, Filter(operation.conditions), after)
    stage = Plan((), [procedure_stage(environment, operation), kept])
    return Apply(stage, environment.hidden_name(), facts, demand, True) if operation.optional else stage, after
