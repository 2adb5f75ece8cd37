"""What EXPLAIN and PROFILE put into a summary, in the form that Neo4j's tools draw."""

from collections.abc import Sequence
from typing import Any

from ....grammar_engine.base.context import Trace
from ...cypher.planner.describe import PlanNode

_MOST_STEPS = 100


def explained(plan: PlanNode) -> dict[str, Any]:
    return _operator(plan.operator, plan.details, plan.variables, list(map(explained, plan.children)))


def profiled(names: list[str], trace: Trace | None, rows: int) -> dict[str, Any]:
    """The steps that `gramsim explain` shows."""
    steps = trace.steps[:_MOST_STEPS] if trace else []
    children = [_operator(s.stage, s.detail, names, [], rows=0, dbHits=0, time=int(s.seconds * 1e9)) for s in steps]
    return _operator("GrammarSimulation", "", names, children, rows=rows, dbHits=0)


def _operator(name: str, details: str, names: Sequence[str], children: list[Any], **measured: int) -> dict[str, Any]:
    described = {"operatorType": name, "args": {"Details": details}, "identifiers": list(names)}
    return {**described, "children": children, **measured}
