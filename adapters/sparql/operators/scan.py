"""Runs a basic graph pattern on the engine, asking it for no more than is read downstream."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ....grammar_engine.base.arrays import as_ints, sorted_set
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.graph.pattern import Edge, Pairs, Pattern, Rows
from ....grammar_engine.search.match import count_matches, exact_sets, find_rows, has_match
from ....grammar_engine.simulation.simulate import simulate
from ..expressions.formula import Formula
from ..solutions import Demand, Execution, Given, Operator, Solutions
from ..syntax.algebra import Names
from .keyed import keyed_comparison
from .look_up import LookUp
from .lower import Lowering, types_among

_CONDITIONS_FIRST = Shortcut("sparql_conditions_on_candidates")
_KEYED = Shortcut("sparql_comparisons_in_search")
_BY_TYPE = Shortcut("sparql_counts_by_predicate")
_FEW_CANDIDATES = 256  # testing so many costs less than a simulation that would thin them out


class Scan(Operator):
    """A condition on one node variable thins its candidates, one on a predicate its types; the rest test rows."""

    def __init__(self, lowering: Lowering, conditions: Sequence[Formula], demand: Demand) -> None:
        self._lowering, self._demand, self._graph = lowering, demand, lowering.lexicon.graph
        self.pattern, self._nodes, self._sources = lowering.pattern(), lowering.nodes, lowering.edge_sources
        self._scope = frozenset([*self._nodes, *self._sources])
        self._names = demand.names & self._scope
        self._on_nodes: list[tuple[str, Formula]] = []
        self._on_types: list[tuple[str, Formula]] = []
        self.on_rows: list[Formula] = []
        for condition in conditions:
            self._place(condition)
        self.repeated = frozenset(n for n, found in self._sources.items() if len(found) + (n in self._nodes) > 1)
        self._is_engine_alone = not self.on_rows and not self.repeated
        self._wanted = [self._nodes[name] for name in self._names if name in self._nodes]
        self.unique = demand.distinct and self._is_engine_alone and len(self._names) == len(self._wanted) <= 1
        self._is_fixed = not self._on_nodes and not self._on_types
        self._conditions = conditions
        self._read = self._names.union(self.repeated, *(condition.names & self._scope for condition in conditions))
        self._look_up = LookUp(self._graph, self.pattern, self._nodes, self._places(self._read), self.unique)

    def solutions(self, run: Execution, given: Given = ()) -> Iterator[Solutions]:
        if (found := self._looked_up(run, given)) is not None:
            yield found
            return
        pattern = self._narrowed(run, given)
        if not self.unique:
            yield from self._rows(run, pattern)
        elif self._wanted:
            members = exact_sets(self._graph, pattern, self._wanted, run.context)[0].indices()
            yield Solutions(len(members), dict.fromkeys(self._names, members))
        else:
            yield Solutions(int(has_match(self._graph, pattern, run.context)), {})

    def count(self, run: Execution) -> int:
        if (found := self._looked_up(run, ())) is not None:
            return found.total()
        pattern = self.pattern if self._is_fixed else self._narrowed(run, ())
        if self.unique and self._wanted:
            return len(exact_sets(self._graph, pattern, self._wanted, run.context)[0])
        if self._is_engine_alone and not self._demand.distinct:
            return count_matches(self._graph, pattern, run.context)
        return sum(batch.total() for batch in self._rows(run, pattern))

    def has_node(self, name: str) -> bool:
        """Whether a variable stands for nodes here. `given` then holds for it exactly, not just as a hint."""
        return name in self._nodes

    def sets(self, run: Execution, names: Sequence[str]) -> list[Bitset] | None:
        """The nodes at each of some node variables; None where that takes rows."""
        if not self._is_engine_alone or not all(map(self.has_node, names)):
            return None
        return exact_sets(self._graph, self._narrowed(run, ()), [self._nodes[name] for name in names], run.context)

    def filtered(self, run: Execution, pattern: Pattern, survivors: Sequence[Bitset]) -> Pattern:
        """`pattern` with those of `survivors` as its candidates that meet their own variable's conditions."""
        candidates = list(survivors)
        for name, condition in self._on_nodes:
            nodes = candidates[self._nodes[name]].indices()
            kept = nodes[condition.holds(run, Solutions(len(nodes), {name: nodes}))]
            candidates[self._nodes[name]] = Bitset.of(kept, self._graph.node_count)
            run.note("filter", f"a condition on ?{name} keeps {len(kept):,} of {len(nodes):,} nodes")
        return pattern._replace(candidates=tuple(candidates))

    def with_types(self, run: Execution, pattern: Pattern) -> Pattern:
        """`pattern` with only those edge types at each predicate variable that meet its conditions."""
        for name, condition in self._on_types:
            predicates = self._lowering.lexicon.predicates
            holds = condition.holds(run, Solutions(len(predicates), {name: predicates}))
            pattern = self._only_types(pattern, name, set(np.flatnonzero(holds).tolist()))
        return pattern

    def _looked_up(self, run: Execution, given: Given) -> Solutions | None:
        rows = self._look_up(run, given)
        if rows is None:
            return None
        table = self._table(rows, self._read)
        for condition in self._conditions:
            table = table.where(condition.holds(run, table)) if table.count else table
        table = table.only(self._names) if self._conditions or self.repeated else table
        if self.unique and table.count > 1:
            members = {name: sorted_set(column) for name, column in table.columns.items()}
            return Solutions(max(map(len, members.values()), default=1), members)
        return table

    def _places(self, names: Names) -> tuple[list[int], list[int]]:
        """The pattern's variables and edges that give these names."""
        nodes = [self._nodes[name] for name in names if name in self._nodes]
        return nodes, sorted({source.position for name in names for source in self._sources.get(name, ())})

    def _place(self, condition: Formula) -> None:
        names = list(condition.names & self._scope)
        is_local = len(names) == 1 and not condition.is_volatile and _CONDITIONS_FIRST.allowed
        if is_local and names[0] in self._nodes:
            self._on_nodes.append((names[0], condition))
        elif is_local and self._is_predicate(names[0]):
            self._on_types.append((names[0], condition))
        else:
            self.on_rows.append(condition)

    def _is_predicate(self, name: str) -> bool:
        return any(not source.is_graph for source in self._sources.get(name, ()))

    def _narrowed(self, run: Execution, given: Given) -> Pattern:
        pattern = self.with_types(run, self.pattern)
        for table in given:
            pattern = self._within(pattern, table)
        if not self._on_nodes:
            return pattern
        if all(len(pattern.candidates[self._nodes[name]]) <= _FEW_CANDIDATES for name, _ in self._on_nodes):
            return self.filtered(run, pattern, pattern.candidates)
        if len(self._on_nodes) == 1:
            return self.filtered(run, pattern, self._thinned(run, pattern, self._nodes[self._on_nodes[0][0]]))
        return self.filtered(run, pattern, simulate(self._graph, pattern, "dual", run.context))

    def _thinned(self, run: Execution, pattern: Pattern, variable: int) -> Sequence[Bitset]:
        """Candidates that are sharp at one variable, which in a tree takes one pass toward it."""
        if len(pattern.edges) >= len(pattern.names):
            return simulate(self._graph, pattern, "dual", run.context)
        candidates = list(pattern.candidates)
        tree = Pattern(pattern.names, pattern.candidates, pattern.edges)
        (candidates[variable],) = exact_sets(self._graph, tree, [variable], run.context)
        return candidates

    def _within(self, pattern: Pattern, table: Solutions) -> Pattern:
        """`pattern`, cut down to what can agree with a row of `table`."""
        candidates, shared = list(pattern.candidates), [name for name in self._nodes if name in table.columns]
        for name in shared:
            nodes, before = Bitset.of(table.columns[name], self._graph.node_count), candidates[self._nodes[name]]
            candidates[self._nodes[name]] = nodes if before is self._graph.all_nodes else before & nodes
        for name in table.columns:
            if self._is_predicate(name):
                pattern = self._only_types(pattern, name, types_among(self._lowering.lexicon, table.columns[name]))
        is_one_edge = len(pattern.names) == 2 and len(pattern.edges) == 1 and not _has_hops(pattern)
        links = [] if is_one_edge else [self._pairs(table, *both) for both in pairwise(shared)]
        return pattern._replace(candidates=tuple(candidates), edges=(*pattern.edges, *links))

    def _pairs(self, table: Solutions, first: str, second: str) -> Pairs:
        both = table.only(frozenset([first, second])).distinct()
        both = both.where(np.maximum(both.columns[first], both.columns[second]) < self._graph.node_count)
        ends = as_ints(both.columns[first]), as_ints(both.columns[second])
        return Pairs(self._nodes[first], self._nodes[second], *ends)

    def _only_types(self, pattern: Pattern, name: str, types: set[int]) -> Pattern:
        edges = list(pattern.edges)
        for position, is_graph in self._sources[name]:
            if not is_graph and isinstance(edge := edges[position], Edge):
                kept = types if edge.types is None else types.intersection(edge.types)
                edges[position] = edge._replace(types=tuple(sorted(kept)))
        return pattern._replace(edges=tuple(edges))

    def _rows(self, run: Execution, pattern: Pattern) -> Iterator[Solutions]:
        pattern, conditions = self._with_keys(run, pattern)
        names = self._names.union(self.repeated, *(condition.names & self._scope for condition in conditions))
        is_volatile = any(condition.is_volatile for condition in conditions)
        for batch in self._matches(run, pattern, names, self._demand.distinct and not is_volatile):
            for table in batch.listed() if is_volatile else [batch]:
                run.context.check()
                for condition in conditions:
                    table = table.where(condition.holds(run, table))
                yield table.only(self._names)

    def _with_keys(self, run: Execution, pattern: Pattern) -> tuple[Pattern, list[Formula]]:
        """Hand the engine the comparisons that keys can decide, so that it lists no rows for them."""
        left = []
        for condition in self.on_rows:
            keyed = keyed_comparison(run, pattern, condition.expression, self._nodes) if _KEYED.allowed else None
            left += [condition] if keyed is None else []
            pattern = keyed or pattern
        return pattern, left

    def _matches(self, run: Execution, pattern: Pattern, names: Names, distinct: bool) -> Iterable[Solutions]:
        nodes, edges = self._places(names)
        if not nodes and len(names) == 1 and (by_type := self._by_type(pattern, min(names))) is not None:
            run.note("rows", "counted the triples of each predicate without a search")
            return [by_type]
        found = find_rows(self._graph, pattern, nodes, edges, run.context, distinct=distinct, limit=self._demand.limit)
        return (self._table(rows, names) for rows in found)

    def _by_type(self, pattern: Pattern, name: str) -> Solutions | None:
        """The predicates of `?s ?p ?o`, weighted by their triples; None for any other pattern."""
        edge = pattern.edges[0]
        is_free = all(len(nodes) == nodes.size for nodes in pattern.candidates) and not pattern.comparisons
        if not is_free or (len(pattern.names), len(pattern.edges)) != (2, 1) or edge.source == edge.target:
            return None
        if not _BY_TYPE.allowed:
            return None
        if self.repeated or pattern.absent or not self._is_predicate(name) or not isinstance(edge, Edge):
            return None
        sizes, predicates = self._lowering.view.type_sizes, self._lowering.lexicon.predicates
        table = Solutions(len(sizes), {name: predicates}, sizes)
        table = table if edge.types is None else table.take(as_ints(edge.types))
        return table.where(np.asarray(table.weights) > 0)

    def _table(self, rows: Rows, names: Names) -> Solutions:
        table = Solutions(rows.count, {n: rows.nodes[self._nodes[n]] for n in names if n in self._nodes}, rows.weights)
        agrees = None
        for name in names.intersection(self._sources):
            for source in self._sources[name]:
                column = self._lowering.column(source, rows.edges[source.position])
                if table.columns.setdefault(name, column) is not column:
                    same = table.columns[name] == column
                    agrees = same if agrees is None else agrees & same
        return table if agrees is None else table.where(agrees)


def _has_hops(pattern: Pattern) -> bool:
    return any(isinstance(edge, Edge) and edge.hops for edge in pattern.edges)
