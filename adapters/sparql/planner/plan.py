"""Chooses the operators for a query's algebra, from the top down, by what each consumer reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ....grammar_engine.base.arrays import Mask, as_ints
from ....grammar_engine.base.context import running_query
from ....grammar_engine.base.switches import Shortcut
from ..expressions.formula import Formula, Probe
from ..operators import aggregates, joins, ordering, streams
from ..operators.closure import Closure
from ..operators.lower import Lowering
from ..operators.scan import Scan
from ..solutions import Demand, Execution, Operator, Solutions
from ..syntax import algebra as a
from ..terms.dataset import Graphs, View
from ..terms.lexicon import Lexicon
from ..terms.terms import Term
from . import rewrite
from .substitute import substitute
from .unions import merged

Conditions = Sequence[a.Expression]
_NOTHING = streams.Table(0, {})
_FEED = Shortcut("sparql_join_as_candidates")
_UNREAD_OPTIONAL = Shortcut("sparql_unread_optional")
_MINUS_AS_NEGATION = Shortcut("sparql_minus_as_negation")
_ALL_GRAPHS = Shortcut("sparql_all_graphs_at_once")
_COUNTS = Shortcut("sparql_counts_without_rows")
_SUBTOTALS = Shortcut("sparql_subtotals")
_ADDITIVE = ("rows", "count", "sum", "avg")
_SIZE = " size"


@dataclass(frozen=True)
class Planner:
    """Plans for one active graph of one dataset."""

    lexicon: Lexicon
    graphs: Graphs
    named: tuple[int, ...]
    view: View
    warn: Callable[[str], None]

    def plan(self, op: a.Op, demand: Demand, conditions: Conditions = ()) -> Operator:
        """An operator for those solutions of `op` that meet `conditions`, which move as far down as they may."""
        running_query().check()
        demand = Demand(demand.names & a.in_scope(op), demand.distinct, demand.limit)
        if isinstance(op, a.Union | a.Join):
            op = self._with_merged_branches(op, demand.distinct and not any(map(a.is_volatile, conditions)))
        match op:
            case a.Filter():
                return self.plan(op.inner, demand, (*op.conditions, *conditions))
            case a.Bgp() | a.Join():
                return self._join(op, demand, conditions)
            case a.Union():
                return streams.Union([self.plan(part, demand, conditions) for part in op.parts])
            case a.InGraph() if self._is_one_search(op) and not any(map(rewrite.has_exists, conditions)):
                return self._in_any_graph(op, demand, conditions)
            case a.LeftJoin() if (simpler := rewrite.as_negation(op, conditions)) is not None:
                return self.plan(simpler, demand)
            case a.LeftJoin() | a.Minus() | a.Extend():
                below = [found for found in conditions if rewrite.may_move(found, a.in_scope(op), op.inner)]
                op = replace(op, inner=a.Filter(op.inner, tuple(below))) if below else op
                conditions = [found for found in conditions if found not in below]
        return self._filtered(partial(self._unconditional, op), a.in_scope(op), demand, conditions)

    def distinct(self, op: a.Op, names: a.Names, demand: Demand) -> Operator:
        """An operator for the distinct values of `names`, cut down to those demanded."""
        names &= a.in_scope(op)
        inner = self.plan(op, Demand(names, True, demand.limit))
        if inner.unique:
            return inner if names <= demand.names else streams.Filter(inner, (), demand.names)
        return streams.Distinct(inner, names, demand.names, demand.limit is not None, names <= demand.names)

    def in_graph(self, name: Term) -> "Planner":
        """The planner for a named graph, which is empty where the dataset lacks it."""
        position = self.graphs.positions.get(name, -1)
        return replace(self, view=self.graphs.merged((position,) if position in self.named else ()))

    def formula(self, expression: a.Expression, scope: a.Names) -> Formula:
        found = [part for part in a.subexpressions(expression) if isinstance(part, a.Exists)]
        return Formula(expression, {exists: self._probe(exists, scope) for exists in found})

    def _with_merged_branches(self, op: a.Union | a.Join, is_set: bool) -> a.Op:
        def may_merge(classes: Sequence[str]) -> bool:
            """A node of two of the classes would match in two branches."""
            label_sets = self.lexicon.label_sets_of(classes)
            return self.view.has_labels and (is_set or len(set(label_sets)) == len(label_sets))

        if isinstance(op, a.Union):
            return merged(op, may_merge)
        parts = [merged(part, may_merge) if isinstance(part, a.Union) else part for part in op.parts]
        return op if all(new is old for new, old in zip(parts, op.parts, strict=True)) else a.join(parts)

    def _unconditional(self, op: a.Op, demand: Demand) -> Operator:
        match op:
            case a.Values():
                names = [(i, name) for i, name in enumerate(op.names) if name in demand.names]
                return streams.Table(len(op.rows), {name: [row[i] for row in op.rows] for i, name in names})
            case a.Reach():
                return Closure(op, self.plan(op.step, Demand(frozenset([a.START, a.END]), True)), self.view, demand)
            case a.LeftJoin():
                return self._left_join(op, demand)
            case a.Minus():
                return self._minus(op, demand)
            case a.Extend() if op.name in demand.names:
                formula = self.formula(op.expression, a.in_scope(op.inner))
                inner = self.plan(op.inner, _for(demand._replace(names=demand.names - {op.name}), [formula]))
                return streams.Extend(inner, op.name, formula, demand.names)
            case a.InGraph():
                return self._in_graph(op, demand)
            case a.Group():
                return self._group(op, demand)
            case a.Order() if demand.names:
                read = Demand(demand.names.union(name for name, _ in op.keys))
                inner = self.distinct(op.inner, read.names, read) if demand.distinct else self.plan(op.inner, read)
                return ordering.Order(inner, op.keys, op.top, demand.names)
            case a.Project():
                return streams.Scope(self.plan(op.inner, demand), frozenset(op.names))
            case a.Distinct() if not demand.distinct:
                return self.distinct(op.inner, a.in_scope(op), demand)
            case a.Slice():
                return self._slice(op, demand)
        assert isinstance(op, a.Extend | a.Order | a.Distinct)  # whose work nobody would see
        return self.plan(op.inner, demand)

    def _filtered(
        self, build: Callable[[Demand], Operator], scope: a.Names, demand: Demand, conditions: Conditions
    ) -> Operator:
        if not conditions:
            return build(demand)
        formulas = [self.formula(condition, scope) for condition in conditions]
        inner = _for(demand, formulas)
        return streams.Filter(build(inner._replace(names=inner.names & scope)), formulas, demand.names)

    def _join(self, op: a.Bgp | a.Join, demand: Demand, conditions: Conditions) -> Operator:
        if demand.distinct and (simpler := rewrite.for_sets(op, conditions)) is not None:
            return self.plan(simpler, demand)
        parts, implied = rewrite.join_parts(op, lambda term: len(self.lexicon.nodes_for([term])) > 0)
        conditions = [*implied, *conditions]
        if len(parts) > 1:
            return self._chain(parts, demand, conditions)
        if not isinstance(parts[0], a.Bgp):
            return self.plan(parts[0], demand, conditions)
        if not parts[0].triples:
            return self.plan(a.Values((), ((),)), demand, conditions)
        lowering = Lowering(parts[0], self.lexicon, self.view, self.warn)
        left = [self.formula(found, a.in_scope(op)) for found in conditions if not lowering.absorb(found)]
        return Scan(lowering, left, demand)

    def _chain(self, parts: list[a.Op], demand: Demand, conditions: Conditions) -> Operator:
        """The join of the last part with all before it."""
        running_query().check()
        if len(parts) == 1:
            return self.plan(parts[0], demand, conditions)
        left, right = a.Join(tuple(parts[:-1])), parts[-1]
        scope, shared = a.in_scope(left) | a.in_scope(right), a.in_scope(left) & a.in_scope(right)
        to_left = [found for found in conditions if rewrite.may_move(found, scope, left)]
        rest = [found for found in conditions if found not in to_left]
        to_right = [found for found in rest if rewrite.may_move(found, scope, right)]

        def build(demand: Demand) -> Operator:
            wanted = demand._replace(names=(demand.names | shared) & a.in_scope(left))
            first = self._chain(parts[:-1], wanted, to_left)
            if demand.distinct and len(shared) == 1 and wanted.names == shared <= a.certain(left) and _FEED.allowed:
                scan = self.plan(right, demand, to_right) if isinstance(right, a.Bgp) else None
                if isinstance(scan, Scan) and scan.has_node(min(shared)):
                    return joins.Feed(first, scan, demand.limit is not None)
            return joins.Join(first, joins.Partner(self.plan(right, demand.also(shared), to_right), shared), demand)

        return self._filtered(build, scope, demand, [found for found in rest if found not in to_right])

    def _partner(self, right: a.Op, conditions: Conditions, outer: a.Names, demand: Demand) -> joins.Partner:
        scope, shared = outer | a.in_scope(right), outer & a.in_scope(right)
        below = [found for found in conditions if rewrite.may_move(found, scope, right)]
        formulas = [self.formula(found, scope) for found in conditions if found not in below]
        return joins.Partner(self.plan(right, _for(demand.also(shared), formulas), below), shared, formulas)

    def _left_join(self, op: a.LeftJoin, demand: Demand) -> Operator:
        if demand.distinct and demand.names & a.in_scope(op.right) <= a.certain(op.inner) and _UNREAD_OPTIONAL.allowed:
            return self.plan(op.inner, demand)
        partner = self._partner(op.right, op.conditions, a.in_scope(op.inner), demand)
        return joins.LeftJoin(
            self.plan(op.inner, _for(demand.also(partner.shared), partner.conditions)), partner, demand
        )

    def _minus(self, op: a.Minus, demand: Demand) -> Operator:
        shared = a.in_scope(op.inner) & a.in_scope(op.right)
        if not shared:
            return self.plan(op.inner, demand)
        if rewrite.is_plain(op.right) and shared <= a.certain(op.inner) and _MINUS_AS_NEGATION.allowed:
            return self.plan(op.inner, demand, [a.Call("!", (a.Exists(op.right),))])
        partner = joins.Partner(self.plan(op.right, Demand(shared, True)), shared, must_overlap=True)
        return joins.Minus(self.plan(op.inner, demand.also(shared)), partner, demand)

    def _probe(self, exists: a.Exists, scope: a.Names) -> Probe:
        op, outer = exists.pattern, a.mentioned(exists) & scope
        inner, conditions = rewrite.unfiltered(op)
        if rewrite.is_closed(inner, outer):
            return self._partner(inner, conditions, outer, Demand(frozenset(), True, None if outer else 1)).found
        return partial(self._probe_each, op, sorted(outer))

    def _probe_each(self, op: a.Op, outer: list[str], run: Execution, table: Solutions) -> Mask:
        groups, first = table.groups(outer)
        columns = {name: run.terms.terms(table.column(name)[first]) for name in outer}
        found = np.zeros(len(first), np.bool_)
        for row in range(len(first)):
            run.context.check()
            fixed = {name: term for name in outer if (term := columns[name][row]) is not None}
            found[row] = self.plan(substitute(op, fixed), Demand(frozenset(), True, 1)).exists(run)
        run.note("fallback", f"an EXISTS ran once for each of {len(first):,} outer solutions")
        return found[groups]

    @staticmethod
    def _is_one_search(op: a.InGraph) -> bool:
        """Whether one search over all named graphs serves, in place of one for each."""
        inner, conditions = rewrite.unfiltered(op.inner)
        if not isinstance(op.graph, str) or not rewrite.is_plain(inner) or inner == a.Bgp() or not _ALL_GRAPHS.allowed:
            return False
        return op.graph not in a.mentioned(*conditions) and not any(map(rewrite.has_exists, conditions))

    def _in_any_graph(self, op: a.InGraph, demand: Demand, conditions: Conditions) -> Operator:
        inner, own = rewrite.unfiltered(op.inner)
        assert isinstance(inner, a.Bgp) and isinstance(op.graph, str)
        if not self.named:
            return _NOTHING
        planner = replace(self, view=self.graphs.quads(self.named))
        return planner.plan(a.Bgp(inner.triples, op.graph), demand, (*own, *conditions))

    def _in_graph(self, op: a.InGraph, demand: Demand) -> Operator:
        def plan_in(position: int) -> Operator:
            planner = replace(self, view=self.graphs.merged((position,)))
            return planner.plan(op.inner, demand.also(a.names_in([op.graph])))

        if isinstance(op.graph, str):
            return streams.EachGraph(op.graph, as_ints(self.named), lru_cache(maxsize=64)(plan_in), demand.names)
        position = self.graphs.positions.get(op.graph, -1)
        return plan_in(position) if position in self.named else _NOTHING

    def _group(self, op: a.Group, demand: Demand) -> Operator:
        wanted, sure = [found for found in op.aggregates if found.name in demand.names], a.certain(op.inner)
        only_counts = all(found.function in ("rows", "count") and sure >= {*found.arguments} for found in wanted)
        if only_counts and not op.keys and _COUNTS.allowed:
            return aggregates.Counts({found.name: self._counted(op.inner, found) for found in wanted})
        if all(found.function in _ADDITIVE and not found.distinct for found in wanted) and _SUBTOTALS.allowed:
            inner, expressions = rewrite.without_last_binds(op.inner, frozenset(op.keys))
            if any(name in expressions for found in wanted for name in found.arguments):
                return self._added_up(a.Group(inner, op.keys, tuple(wanted)), expressions, demand)
        names = frozenset(op.keys).union(*(found.arguments for found in wanted))
        distinct = all(found.distinct or found.function in ("min", "max", "sample") for found in wanted)
        return aggregates.Group(self.plan(op.inner, Demand(names, distinct)), op.keys, wanted, demand.names)

    def _added_up(self, op: a.Group, expressions: Mapping[str, a.Expression], demand: Demand) -> Operator:
        """Groups as the sums of subtotals. A mean is a sum and a count of rows, which are divided at the end."""
        totals: dict[str, tuple[str, Formula | None]] = {}
        means, scope = [found.name for found in op.aggregates if found.function == "avg"], a.in_scope(op.inner)
        for found in op.aggregates:
            formula = next((self.formula(expressions.get(name, name), scope) for name in found.arguments), None)
            totals[found.name] = ("sum" if found.name in means else found.function, formula)
        totals |= {_SIZE: ("rows", None)} if means else {}
        read = _for(Demand(frozenset(op.keys)), [formula for _, formula in totals.values() if formula])
        subtotals = aggregates.Subtotals(self.plan(op.inner, read), op.keys, totals)
        sums = [a.Aggregate(name, "sum", (name,), False) for name in totals]
        plan: Operator = aggregates.Group(subtotals, op.keys, sums, demand.names | totals.keys())
        for name in means:
            mean = Formula(a.Call("if", (_SIZE, a.Call("/", (name, _SIZE)), name)), {})
            plan = streams.Extend(plan, name, mean, demand.names | ({_SIZE} if name != means[-1] else set()))
        return plan

    def _counted(self, op: a.Op, aggregate: a.Aggregate) -> Operator:
        names = frozenset(aggregate.arguments)
        return self.distinct(op, names, Demand(names)) if aggregate.distinct else self.plan(op, Demand(frozenset()))

    def _slice(self, op: a.Slice, demand: Demand) -> Operator:
        inner, stop = op.inner, None if op.limit is None else op.offset + op.limit
        if isinstance(inner, a.Project) and isinstance(inner.inner, a.Order):
            inner = replace(inner, inner=replace(inner.inner, top=stop))
        return streams.Slice(self.plan(inner, Demand(demand.names, False, stop)), op.offset, op.limit)


def _for(demand: Demand, formulas: Sequence[Formula]) -> Demand:
    """What is demanded below some formulas. A volatile one must see each solution as often as it comes."""
    names = demand.names.union(*(formula.names for formula in formulas))
    return Demand(names, demand.distinct and not any(formula.is_volatile for formula in formulas), demand.limit)
