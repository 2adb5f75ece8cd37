"""`match` on a query's WHERE part: the nodes at each variable that stands as a subject or an object."""

from collections.abc import Mapping
from functools import cached_property

from ....grammar_engine.base.arrays import as_ints
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import UnsupportedError
from ....grammar_engine.graph.pattern import Pairs, Pattern, Semantics
from ....grammar_engine.search.search_reasons import dual_is_exact
from ....grammar_engine.simulation.simulate import simulate
from ...base.request import Found
from ..operators.lower import Lowering
from ..operators.scan import Scan
from ..solutions import Demand, Execution, Operator, collect
from ..syntax import algebra as a
from ..terms.terms import Term
from .plan import Planner
from .rewrite import join_parts, unfiltered
from .substitute import substitute

_KEYWORDS = {a.LeftJoin: "OPTIONAL", a.Union: "UNION", a.Extend: "BIND", a.InGraph: "GRAPH with a variable"}


class Matcher:
    """The plans for one WHERE part, each made on first use."""

    def __init__(self, planner: Planner, query: a.Query, fixed: Mapping[str, Term]) -> None:
        self._planner, self._graph = planner, planner.lexicon.graph
        self._op = _pinned(query.where, fixed) if fixed else query.where
        at_nodes = _node_variables(query.where)
        self._names = [name for name in query.written if name in at_nodes]

    def match(self, run: Execution, semantics: Semantics) -> Found:
        if semantics == "exact":
            return Found(dict(zip(self._names, self._exact(run), strict=True)), True)
        relaxed = self._relaxed
        pattern = relaxed.unfiltered(run)
        sets = simulate(self._graph, pattern, semantics, run.context)
        if (filtered := relaxed.scan.filtered(run, pattern, sets)).candidates != tuple(sets):
            sets = simulate(self._graph, filtered, semantics, run.context)
        is_exact = not all(sets) or (semantics == "dual" and relaxed.is_whole and dual_is_exact(self._graph, pattern))
        return Found({name: sets[relaxed.nodes[name]] for name in self._names}, is_exact)

    def pattern(self, run: Execution) -> Pattern:
        """The engine's pattern, with each variable's own conditions in its candidates. It is never a superset."""
        if not self._relaxed.is_whole:
            raise UnsupportedError("this WHERE part has a condition across variables that one pattern cannot hold")
        pattern = self._relaxed.unfiltered(run)
        return self._relaxed.scan.filtered(run, pattern, pattern.candidates)

    def _exact(self, run: Execution) -> list[Bitset]:
        if isinstance(self._whole, Scan) and (sets := self._whole.sets(run, self._names)) is not None:
            return sets
        columns = [collect(plan.solutions(run), "match", fold=True).column(name) for name, plan in self._each.items()]
        return [Bitset.of(column, self._graph.node_count) for column in columns]

    @cached_property
    def _whole(self) -> Operator:
        return self._planner.plan(self._op, Demand(frozenset(self._names), True))

    @cached_property
    def _each(self) -> dict[str, Operator]:
        return {name: self._planner.plan(self._op, Demand(frozenset([name]), True)) for name in self._names}

    @cached_property
    def _relaxed(self) -> "_Relaxed":
        return _Relaxed(self._planner, self._op)


class _Relaxed:
    """A WHERE part as one pattern. `is_whole` says that no condition was left out for the search to test."""

    def __init__(self, planner: Planner, op: a.Op) -> None:
        while isinstance(op, a.InGraph) and not isinstance(op.graph, str):
            planner, op = planner.in_graph(op.graph), op.inner
        self.is_whole, self._planner = True, planner
        self._triples: list[a.Triple] = []
        self._paths: list[a.Op] = []
        self._conditions: list[a.Expression] = []
        self._gather(op, a.in_scope(op))
        lowering = Lowering(a.Bgp(tuple(self._triples)), planner.lexicon, planner.view, planner.warn)
        self._links = [self._link(path, lowering) for path in self._paths]
        scope = frozenset([*lowering.nodes, *lowering.edge_sources])
        known = [found for found in self._conditions if a.mentioned(found) & a.in_scope(op) <= scope]
        formulas = [planner.formula(found, scope) for found in known if not lowering.absorb(found, may_traverse=False)]
        self.scan, self.nodes = Scan(lowering, formulas, Demand(frozenset())), lowering.nodes
        self.is_whole &= len(known) == len(self._conditions) and not self.scan.on_rows and not self.scan.repeated

    def unfiltered(self, run: Execution) -> Pattern:
        pattern, size = self.scan.with_types(run, self.scan.pattern), self._planner.lexicon.graph.node_count
        edges = list(pattern.edges)
        for (first, second), plan in self._links:
            table = collect(plan.solutions(run), "a property path", fold=True).distinct()
            table = table.where((table.column(first) < size) & (table.column(second) < size))
            ends = as_ints(table.column(first)), as_ints(table.column(second))
            edges.append(Pairs(self.nodes[first], self.nodes[second], *ends))
        return pattern._replace(edges=tuple(edges))

    def _gather(self, op: a.Op, scope: a.Names) -> None:
        if isinstance(op, a.Filter | a.Minus):
            conditions = op.conditions if isinstance(op, a.Filter) else (_as_condition(op),)
            kept = [found for found in conditions if found and a.mentioned(found) & scope <= a.certain(op.inner)]
            self._conditions += kept
            self.is_whole &= len(kept) == len(conditions)
            self._gather(op.inner, scope)
        elif isinstance(op, a.Join):
            parts, implied = join_parts(op, lambda _: True)
            self._conditions += implied
            for part in parts:
                self._gather(part, scope)
        elif isinstance(op, a.Bgp):
            self._triples += op.triples
        elif _is_path(op):
            self._paths.append(op)
        elif isinstance(op, a.Reach | a.Union) and not a.certain(op) | _named(op):  # a path between two constants
            self._conditions.append(a.Exists(op))
        else:
            raise UnsupportedError(
                f"simulation is defined for one pattern, and not for this use of {_keyword(op)}; use exact semantics"
            )

    def _link(self, path: a.Op, lowering: Lowering) -> tuple[tuple[str, str], Operator]:
        names = sorted(a.certain(path))
        for name in names:
            lowering.variable(name)
        return (names[0], names[-1]), self._planner.plan(path, Demand(frozenset(names), True))


def _pinned(op: a.Op, fixed: Mapping[str, Term]) -> a.Op:
    """`op` with its parameters. One that the pattern binds stays a variable of it, with one candidate."""
    sure = a.certain(op)
    inner, conditions = unfiltered(substitute(op, {k: v for k, v in fixed.items() if k not in sure}, everywhere=True))
    return a.Filter(inner, (*conditions, *(a.Call("sameterm", item) for item in fixed.items() if item[0] in sure)))


def _is_path(op: a.Op) -> bool:
    """Whether `op` is a relation on one or two variables, as a path is, and so can be listed as pairs."""
    sure = a.certain(op)
    if not isinstance(op, a.Reach | a.Union | a.Values) or not 1 <= len(sure) <= 2 or not _named(op) <= sure:
        return False
    return isinstance(op, a.Values) or sure <= _node_variables(op)


def _named(op: a.Op) -> set[str]:
    return {name for name in a.in_scope(op) if not name.startswith(" ")}


def _as_condition(op: a.Minus) -> a.Expression | None:
    shared = a.in_scope(op.inner) & a.in_scope(op.right)
    return a.Call("!", (a.Exists(op.right),)) if isinstance(op.right, a.Bgp) and shared else None


def _keyword(op: a.Op) -> str:
    return "VALUES" if isinstance(op, a.Values) else _KEYWORDS.get(type(op), "a subquery or a path")


def _node_variables(op: a.Op) -> a.Names:
    """The variables in scope that stand as a subject or an object."""
    if isinstance(op, a.Bgp):
        return a.names_in(end for triple in op.triples for end in (triple.subject, triple.object))
    if isinstance(op, a.Reach | a.Values):
        return a.in_scope(op) if isinstance(op, a.Reach) else frozenset()
    if isinstance(op, a.Join | a.Union):
        return frozenset().union(*map(_node_variables, op.parts))
    optional = _node_variables(op.right) if isinstance(op, a.LeftJoin) else frozenset()
    return (_node_variables(op.inner) | optional) & a.in_scope(op)
