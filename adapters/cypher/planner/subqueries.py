"""EXISTS, COUNT and COLLECT subqueries as expressions. A subquery runs once for a whole batch of outer rows."""

from typing import Any

import numpy as np

from ....grammar_engine.base.relational import group_rows
from ....grammar_engine.base.weighted_rows import ALL_ROWS
from ..binder.logical import Resolved
from ..operators.batches import gathered, unweighted
from ..operators.projecting import row_numbers
from ..operators.stage import Demand, Environment, Facts
from ..syntax import tree as s
from ..values.assemble import lists_by_row
from ..values.columns import Column, Constant, Entities, Numbers
from ..values.frame import UNIT, Evaluator, Execution, Frame
from .plan import plan_union


def compile_subquery(environment: Environment, node: s.Subquery) -> Evaluator:
    """Gives a subquery's value for each row."""
    query: Any = node.query
    assert isinstance(query, Resolved)
    imports, row = frozenset(variable.name for variable in query.imports), environment.hidden_name()
    columns = list(query.branches[0].columns) if node.kind == "collect" else []
    facts = Facts(imports | {row}, single=not imports)
    demand = Demand(frozenset([row]), counted=node.kind != "exists", ordered=node.kind == "collect")
    stage, variables = plan_union(environment, query, columns, facts, demand, row)

    def for_each(outer: Frame, run: Execution) -> Column:
        outer = run.outer[row] = Frame(outer.columns | {row: Numbers(np.arange(outer.count))}, outer.count)
        found = stage([outer], run) if outer.count else ()
        if node.kind == "collect":
            kept = (frame.only([row, *variables], True) for frame in found)
            for frame in gathered(unweighted(kept), ALL_ROWS):
                return lists_by_row(row_numbers(frame, row), frame.columns[variables[0]], outer.count)
            return lists_by_row(np.empty(0, np.int64), Constant(None, 0), outer.count)
        totals = np.zeros(outer.count, np.int64)
        for frame in found:
            np.add.at(totals, row_numbers(frame, row), 1 if frame.weights is None else frame.weights)
        return Numbers(totals if node.kind == "count" else totals > 0)

    def evaluate(frame: Frame, run: Execution) -> Column:
        if not imports and frame.count:
            return for_each(UNIT, run).take(np.zeros(frame.count, np.intp))
        frame = frame.only(imports)
        numbers = [column.numbers for column in frame.columns.values() if isinstance(column, Entities)]
        if frame.count < 2 or len(numbers) < len(imports):
            return for_each(frame, run)
        groups, first = group_rows(numbers)
        return for_each(frame.take(first), run).take(groups)

    return evaluate
