"""The plans behind `query` and `match`."""

from collections.abc import Iterator
from itertools import chain
from typing import NoReturn

import numpy as np
import pyarrow as pa

from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.weighted_rows import ALL_ROWS
from ....grammar_engine.graph.pattern import Comparison, Pattern, Semantics
from ....grammar_engine.search.match import exact_sets
from ....grammar_engine.search.search_reasons import dual_is_exact
from ....grammar_engine.simulation.simulate import simulate
from ...base.request import Found
from ..binder.logical import Match, PathSearch, Resolved
from ..binder.simplify import merge_matches
from ..expressions.results import same_schema, to_table
from ..operators.batches import gathered, unweighted
from ..operators.lower import Lowering
from ..operators.stage import Demand, Environment, Facts, Stage
from ..values.assemble import entity_numbers
from ..values.columns import Column, Constant, Nodes, Numbers, Relationships
from ..values.frame import UNIT, Execution, Frame
from .describe import PlanNode, describe
from .plan import plan_operations, plan_union
from .rewrites import Place, as_one_pattern, rewrite_operation

_DTYPES = {"integer": np.int64, "float": np.float64, "boolean": np.bool_}


class RowsPlan:
    """Gives the rows of a query that ends in RETURN."""

    def __init__(self, environment: Environment, query: Resolved) -> None:
        self.environment, self.names = environment, list(query.branches[0].columns)
        self.stage, self.variables = plan_union(environment, query, self.names, Facts(), Demand(frozenset()))

    def describe(self) -> PlanNode:
        return PlanNode("ProduceResults", ", ".join(self.names), tuple(self.names), (describe(self.stage.steps),))

    def frames(self, run: Execution) -> Iterator[Frame]:
        """The rows, in batches so large that most results take their Arrow types from all of their values."""
        return gathered(unweighted(self.stage((UNIT,), run)))

    def batches(self, run: Execution) -> Iterator[list[Column]]:
        """The columns of the rows, as soon as they are found and no cut can be refused any more."""
        frames = self.stage((UNIT,), run)
        for frame in unweighted(gathered(frames, ALL_ROWS) if self.environment.may_refuse_late else frames):
            yield [frame.columns[variable] for variable in self.variables]

    def tables(self, run: Execution, is_explained: bool = False) -> Iterator[pa.Table]:
        """The rows in at least one table. After EXPLAIN there are none."""
        frames = iter(()) if is_explained else self.frames(run)
        first, second = next(frames, None), next(frames, None)
        if first is None:
            yield to_table(self.names, [self._without_rows(variable, run) for variable in self.variables])
        elif second is None:
            yield self._table(first, run)
        else:
            yield from same_schema(self._table(frame, run) for frame in chain([first, second], frames))

    def _table(self, frame: Frame, run: Execution) -> pa.Table:
        run.context.check()
        table = to_table(self.names, [frame.columns[variable] for variable in self.variables])
        if run.context.trace is not None:
            run.context.trace.add("rows", f"built {frame.count:,} of the result's rows")
        return table

    def _without_rows(self, variable: str, run: Execution) -> Column:
        """An empty column of the type that the variable would have had, as far as that is known."""
        kind, catalog = self.environment.types[variable], run.catalog
        if kind in ("node", "relationship"):
            return (Nodes if kind == "node" else Relationships)(catalog, np.empty(0, np.int32))
        if kind in _DTYPES:
            return Numbers(np.empty(0, _DTYPES[kind]))
        reads, evaluate = self.environment.values.get(variable, ((), None))
        if evaluate is None or any(name in self.environment.values for name in reads):
            return Constant(None, 0)
        if not self.environment.names.parameters.keys() <= run.params.keys():  # EXPLAIN needs none
            return Constant(None, 0)
        return evaluate(Frame({name: self._without_rows(name, run) for name in reads}, 0), run)


class SetsPlan:
    """Gives the nodes at some variables. `variables` has the variable behind each name that the caller sees."""

    def __init__(self, environment: Environment, query: Resolved, variables: dict[str, str]) -> None:
        self.environment, self.variables = environment, variables
        demand = Demand(frozenset(variables.values()), counted=False, separately=True, ordered=False)
        place = Place(environment, frozenset(), demand)
        operations = merge_matches(query.branches[0].operations)
        matches = [operation for operation in operations if isinstance(operation, Match)]
        self.lowering: Lowering | None = None
        self.searches: tuple[PathSearch, ...] = ()  # `lowering` takes each for any walk
        self.stage: Stage | None = None  # only where one pattern does not say it all
        if matches and len(matches) == len(operations):
            match, self.searches = as_one_pattern(matches, demand.variables)
            self.lowering = Lowering(environment, match)
            self.numbers = [self.lowering.numbers.get(variable, -1) for variable in variables.values()]
            if (
                variables
                and not (self.lowering.residual or self.searches)
                and len(rewrite_operation(match, place)) == 1
            ):
                return
        self.stage = plan_operations(environment, operations, Facts(), demand)

    def found(self, run: Execution, semantics: Semantics) -> Found:
        if semantics != "exact":
            return self._simulated(run, semantics)
        if self.stage is None:
            assert self.lowering is not None
            sets = exact_sets(run.catalog.graph, self.lowering.pattern(UNIT, run), self.numbers, run.context)
            return Found(dict(zip(self.variables, sets, strict=True)), True)
        size = run.catalog.node_count
        found = dict.fromkeys(self.variables, Bitset.empty(size))
        for frame in self.stage((UNIT,), run):
            for name, variable in self.variables.items():
                found[name] |= Bitset.of(entity_numbers(frame.columns[variable], Nodes), size)
        return Found(found, True)

    def pattern(self, run: Execution) -> Pattern:
        """The pattern before simulation.

        A condition that it cannot hold appears as a comparison that refuses to be evaluated. Simulation passes over
        it, but no caller can take the pattern's matches for exact ones.
        """
        lowering = self._one_pattern("here")
        pattern = lowering.pattern(UNIT, run, narrow=False)

        def refuse(*_: object) -> NoReturn:
            raise self.environment.names.unsupported(
                "here, this condition on several variables", lowering.residual[0].at
            )

        left_out = (Comparison(0, "=", len(pattern.names) - 1, refuse),) if lowering.residual else ()
        return pattern._replace(comparisons=pattern.comparisons + left_out)

    def _simulated(self, run: Execution, semantics: Semantics) -> Found:
        assert semantics != "exact"
        lowering = self._one_pattern(f"with {semantics} semantics")
        pattern = lowering.pattern(UNIT, run, narrow=False)
        if lowering.residual or pattern.comparisons or pattern.absent:
            run.context.warn(
                f"{semantics} semantics leaves out the conditions that join variables; exact semantics applies them"
            )
        if -1 in self.numbers:
            raise self.environment.names.unsupported(
                f"with {semantics} semantics, a named node inside a searched path", self.searches[0].at
            )
        if self.searches:
            run.context.warn(f"{semantics} semantics takes a shortest or quantified path for any walk over its types")
        sets = simulate(run.catalog.graph, pattern, semantics, run.context)
        is_exact = (
            semantics == "dual"
            and not (lowering.residual or self.searches)
            and dual_is_exact(run.catalog.graph, pattern)
        )
        named = {name: sets[number] for name, number in zip(self.variables, self.numbers, strict=True)}
        return Found(named, is_exact or not sets[0])

    def _one_pattern(self, when: str) -> Lowering:
        if self.lowering is None:
            raise self.environment.names.unsupported(f"{when}, anything but MATCH and WHERE", 0)
        return self.lowering
