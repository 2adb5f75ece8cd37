"""Lowers a MATCH to the engine's pattern: an analysis for each text, a binding for each version, and then the call."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.graph.pattern import Comparison, Edge, Pattern
from ....grammar_engine.search.match import exact_sets
from ....grammar_engine.search.shortcuts import slices_of
from ....grammar_engine.simulation.links import edges_between
from ....grammar_engine.simulation.simulate import fixpoint
from ..binder.logical import Match, RelationshipPattern, all_of, needs_rows
from ..binder.simplify import existing_match, has_subquery, join_sides, substitute
from ..catalog import Catalog
from ..expressions.conditions import Keys, compile_comparison_keys, compile_condition, in_turn
from ..syntax import tree as s
from ..values.columns import Lists, Nodes, Relationships
from ..values.frame import Execution, Frame
from .stage import Environment

Sieve = Callable[[Bitset, Frame, Execution], Bitset]
"""Keeps the nodes or relationships that meet a condition, given the rows of the clauses before."""

_NARROW = Shortcut("cypher_simulation_before_conditions")
_PAIRS = Shortcut("cypher_comparisons_in_search")
_AS_PARAMETERS = Shortcut("cypher_constants_as_parameters")
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_FIRST = np.zeros(1, np.intp)
_LONGEST_PARAMETER = 2000  # a longer list is better joined than turned into Python values
_NODES_PER_ROW = 256  # testing so many costs less than a second round of a pattern
_NARROWING_RATIO = 200  # with an anchor this much smaller than a set, walking from it beats testing the whole set


class Key(NamedTuple):
    """An equality that joins matches with earlier rows."""

    condition: s.Expression
    inner: s.Expression
    outer: s.Expression


class _Link(NamedTuple):
    """An edge of the pattern, with the expression for its types in place of their numbers."""

    edge: Edge
    types: s.Labels | None

    def on(self, catalog: Catalog) -> Edge:
        source, target, types, directed, hops, scope, _, _ = self.edge
        types = catalog.types_with(self.types) if types is None else types
        return Edge(source, target, types, directed, hops, scope, catalog.edges_of(types, hops not in (None, (1, 1))))


class Lowering:
    """A MATCH, with each condition put where it costs least. Those that the pattern cannot hold are in `residual`.

    `constants` are earlier variables that have one value in all rows. `keys` narrow the pattern, but still need their
    join. The skeleton has only labels and types, and so only the conditions `in_skeleton`.
    """

    def __init__(self, environment: Environment, match: Match, constants: Collection[str] = ()) -> None:
        self.environment, self.match, self.constants = environment, match, frozenset(constants)
        self.names = tuple(match.nodes)
        self.numbers = {name: number for number, name in enumerate(match.nodes)}
        self.positions = {relationship.name: position for position, relationship in enumerate(match.relationships)}
        self.residual: list[s.Expression] = []
        self.keys: list[Key] = []
        self.in_skeleton: list[s.Expression] = []
        self.indexed: dict[int, list[s.Expression]] = {}  # the conditions that `looked_up` applies, by variable
        self._tests = [list(labels) for labels in match.nodes.values()]
        self._links = [self._link(relationship) for relationship in match.relationships]
        self._absent: list[_Link] = []
        self._comparisons: list[Comparison] = []
        self._keyed: list[tuple[Comparison, Keys]] = []
        self._lookups: list[tuple[int, Sieve]] = []  # equalities, which an index answers
        self._scans: list[tuple[int, Sieve]] = []
        self._edge_sieves: dict[int, list[Sieve]] = {}
        self._costly_edges: set[int] = set()  # single hops with a condition that no index answers
        for condition in match.conditions:
            if needs_rows(condition) or not self._place(condition):
                self.residual.append(condition)
        self._labels = [all_of(tests) for tests in self._tests]

    @property
    def is_plain(self) -> bool:
        """Whether each condition is on one node or one relationship."""
        joins = self.residual or self.keys or self._comparisons or self._keyed or self._absent
        return not joins and len(self._links) == len(self.positions)

    @property
    def scans(self) -> bool:
        """Whether some nodes are tested one by one, and no index makes them few."""
        return bool(self._scans) and not (self._lookups or self._edge_sieves)

    @property
    def shape(self) -> Pattern:
        """The skeleton as far as it is the same on any graph: without candidates and types."""
        return Pattern(self.names, (), tuple(link.edge for link in self._links[: len(self.positions)]))

    def skeleton(self, run: Execution) -> Pattern:
        names, candidates, edges, _, _ = run.bound(self, self._bind)
        return Pattern(names, candidates, edges[: len(self.positions)])

    def pattern(
        self, earlier: Frame, run: Execution, given: Mapping[int, Bitset] | None = None, *, narrow: bool = True
    ) -> Pattern:
        """The pattern for one call. `given` restricts variables; `narrow` lets dual simulation spare costly tests."""
        labelled = names, fixed, edges, comparisons, absent = run.bound(self, self._bind)
        candidates = list(fixed)
        for number, members in given.items() if given else ():
            candidates[number] &= members
        for number, sieve in self._lookups:
            candidates[number] = sieve(candidates[number], earlier, run)
        if self._edge_sieves:
            edges = self._sieved_edges(labelled, candidates if narrow else list(fixed), earlier, run)
        if self._scans:
            candidates = self._scanned(Pattern(names, fixed, edges if narrow else ()), candidates, earlier, run)
        if self._keyed:
            comparisons += tuple(pair._replace(keys=partial(keys, run.catalog)) for pair, keys in self._keyed)
        if run.context.trace is not None:
            run.context.trace.add("filter", _description(labelled, candidates))
        return Pattern(names, tuple(candidates), edges, comparisons, absent)

    def looked_up(self, variable: int, earlier: Frame, run: Execution) -> Bitset:
        """The nodes that meet a variable's labels and its `indexed` conditions."""
        members = run.bound(self, self._bind).candidates[variable]
        for number, sieve in self._lookups:
            if number == variable:
                members = sieve(members, earlier, run)
        return members

    def slices(self, limit: int, run: Execution) -> Iterator[dict[int, Bitset]]:
        """Values for `given` that share out the matches, so that a few rows do not cost a test of every node."""
        number = self._scans[0][0]
        members = run.bound(self, self._bind).candidates[number]
        return ({number: part} for part in slices_of(members, _NODES_PER_ROW * limit))

    def _bind(self, run: Execution) -> Pattern:
        catalog = run.catalog
        edges, absent = [link.on(catalog) for link in self._links], [link.on(catalog) for link in self._absent]
        candidates = tuple(map(catalog.nodes_with, self._labels))
        return Pattern(self.names, candidates, tuple(edges), tuple(self._comparisons), tuple(absent))

    def _scanned(self, labelled: Pattern, candidates: list[Bitset], earlier: Frame, run: Execution) -> list[Bitset]:
        """A test may fail on a node that takes part in no match, so simulation comes before it counts as an error."""
        is_narrowed = not labelled.edges

        def simulated(sets: list[Bitset]) -> list[Bitset]:
            return fixpoint(run.catalog.graph, labelled.edges, sets, run.context)

        def scan(sets: list[Bitset], step: tuple[int, Sieve]) -> list[Bitset]:
            nonlocal is_narrowed
            number, sieve = step
            if not is_narrowed and _has_anchor(labelled, sets, len(sets[number])):
                sets[:], is_narrowed = simulated(sets), True
            sets[number] = sieve(sets[number], earlier, run)
            return sets

        return in_turn(candidates, self._scans, scan, simulated)

    def _sieved_edges(
        self, labelled: Pattern, candidates: list[Bitset], earlier: Frame, run: Execution
    ) -> tuple[Edge, ...]:
        catalog, edges = run.catalog, list[Any](labelled.edges)
        for position, sieves in self._edge_sieves.items():
            edge = edges[position]
            allowed = catalog.edges_with(edge.types)
            if position in self._costly_edges and _has_anchor(labelled, candidates, len(allowed)):
                sets = fixpoint(catalog.graph, edges, candidates, run.context)
                found = edges_between(catalog.graph, edge, sets[edge.source], sets[edge.target])
                allowed = Bitset.of(found.edges, allowed.size)
            for sieve in sieves:
                allowed = sieve(allowed, earlier, run)
            edges[position] = edge._replace(allowed=allowed)
        return tuple(edges)

    def _link(self, relationship: RelationshipPattern) -> _Link:
        ends, hops = (self.numbers[relationship.left], self.numbers[relationship.right]), relationship.hops
        source, target = ends[::-1] if relationship.direction == "left" else ends
        edge = Edge(source, target, None, relationship.direction != "both", hops, relationship.scope)
        is_empty = hops and hops[1] is not None and hops[1] < hops[0]
        return _Link(edge._replace(types=(), hops=(1, 1)) if is_empty else edge, relationship.types)

    def _place(self, condition: s.Expression) -> bool:
        """Make a condition part of the pattern, if it can be."""
        used, own = s.variables_in(condition), self.match.variables
        if (sides := join_sides(condition, own)) and self._place_key(Key(condition, *sides)):
            return True
        if not used <= own | self.constants:
            return False
        used &= own
        if not used:
            self._lookups.append((0, self._all_or_nothing(condition)))
            return True
        if len(used) > 1:
            return used <= self.numbers.keys() and used == s.variables_in(condition) and self._place_pair(condition)
        (name,) = used
        if name in self.numbers:
            self._place_on_node(condition, name)
            return True
        if name not in self.positions:
            return False
        position = self.positions[name]
        if not self.match.relationships[position].hops:
            self._place_on_edge(position, self._sieve(condition, name, "relationship"))
            if not _is_indexed(condition):
                self._costly_edges.add(position)
            return True
        match condition:
            case s.Quantifier("all", item, s.Variable(source), test) if source == name not in s.variables_in(test):
                self._place_on_edge(position, self._sieve(test, item, "relationship"))
                return True
        return False

    def _place_on_node(self, condition: s.Expression, name: str) -> None:
        number = self.numbers[name]
        if isinstance(condition, s.HasLabels) and isinstance(condition.subject, s.Variable):
            self._tests[number].append(condition.labels)
            self.in_skeleton.append(condition)
        elif _is_equality(condition):
            self._lookups.append((number, self._sieve(condition, name, "node")))
            self.indexed.setdefault(number, []).append(condition)
        else:
            self._scans.append((number, self._existence(condition, name) or self._sieve(condition, name, "node")))

    def _place_on_edge(self, position: int, sieve: Sieve) -> None:
        self._edge_sieves.setdefault(position, []).append(sieve)

    def _place_key(self, key: Key) -> bool:
        """Keep the nodes or relationships whose value occurs in the earlier rows."""
        (name,) = s.variables_in(key.inner)
        if name not in self.numbers and (
            name not in self.positions or self.match.relationships[self.positions[name]].hops
        ):
            return False
        values, parameter = self.environment.evaluator(key.outer), self.environment.hidden_name()
        among = s.Binary("IN", key.inner, s.Parameter(parameter), at=key.condition.at)
        test = self._sieve(among, name, "node" if name in self.numbers else "relationship")

        def sieve(members: Bitset, earlier: Frame, run: Any) -> Bitset:
            run.bind(parameter, values(earlier, run).to_python())
            return test(members, earlier, run)

        if name in self.numbers:
            self._lookups.append((self.numbers[name], sieve))
            self.indexed.setdefault(self.numbers[name], [])  # the sieve only narrows, so the condition is still tested
        else:
            self._place_on_edge(self.positions[name], sieve)
        self.keys.append(key)
        return True

    def _place_pair(self, condition: s.Expression) -> bool:
        if not _PAIRS.allowed:
            return False
        if isinstance(condition, s.Binary) and condition.operator in _COMPARISONS:
            return self._place_comparison(condition)
        test, negated = _without_not(condition)
        inner = existing_match(test)
        if inner is None or len(inner.relationships) != 1 or inner.conditions or any(inner.nodes.values()):
            return False
        if inner.relationships[0].hops or not inner.nodes.keys() <= self.numbers.keys():
            return False
        edge, types = self._link(inner.relationships[0])
        if negated:
            self._absent.append(_Link(edge._replace(scope=None), types))
        else:  # parallel relationships must not multiply the rows
            self._links.append(_Link(edge._replace(scope=None, hops=(1, 1)), types))
        return True

    def _place_comparison(self, condition: s.Binary) -> bool:
        sides = s.variables_in(condition.left), s.variables_in(condition.right)
        if len(sides[0]) != 1 or len(sides[1]) != 1:
            return False
        (left,), (right,) = sides
        operator: Any = condition.operator
        comparison = Comparison(self.numbers[left], operator, self.numbers[right])
        if isinstance(condition.left, s.Variable) and isinstance(condition.right, s.Variable):
            if operator in ("=", "<>"):
                self._comparisons.append(comparison)
            return operator in ("=", "<>")
        keys = compile_comparison_keys(self.environment.names, condition, left, right)
        if keys is not None:
            self._keyed.append((comparison, keys))
        return keys is not None

    def _sieve(self, condition: s.Expression, name: str, kind: Any) -> Sieve:
        others = s.variables_in(condition) - {name}
        if not others:
            test = compile_condition(self.environment.compiler, condition, name, kind)
            return lambda members, _, run: test(members, run)
        holds, column = self.environment.predicate(condition), Nodes if kind == "node" else Relationships

        def row_by_row(members: Bitset, earlier: Frame, run: Execution) -> Bitset:
            numbers = members.indices()
            frame = earlier.only(others).take(np.zeros(len(numbers), np.intp))
            frame.columns[name] = column(run.catalog, numbers)
            return Bitset.listed(numbers[holds(frame, run)], members.size)

        if has_subquery(condition) or not _AS_PARAMETERS.allowed:
            return row_by_row
        parameters = {other: s.Parameter(self.environment.hidden_name(), at=condition.at) for other in others}
        indexed = self._sieve(substitute(condition, parameters), name, kind)

        def sieve(members: Bitset, earlier: Frame, run: Execution) -> Bitset:
            values = earlier.only(others).take(_FIRST).columns
            if any(isinstance(value, Lists) and value.lengths[0] > _LONGEST_PARAMETER for value in values.values()):
                return row_by_row(members, earlier, run)
            for other, value in values.items():
                run.bind(parameters[other].name, value.to_python()[0])
            return indexed(members, earlier, run)

        return sieve

    def _all_or_nothing(self, condition: s.Expression) -> Sieve:
        holds = self.environment.predicate(condition)
        return lambda members, rows, run: members if holds(rows.take(_FIRST), run)[0] else Bitset.empty(members.size)

    def _existence(self, condition: s.Expression, name: str) -> Sieve | None:
        """An EXISTS on one variable, or its negation, as a question about sets."""
        test, negated = _without_not(condition)
        match = existing_match(test)
        if match is None or name not in match.nodes or s.variables_in(test) != {name}:
            return None
        inner = self.environment.once(test, lambda: Lowering(self.environment, match))
        if inner.residual:
            return None
        number = inner.numbers[name]

        def sieve(members: Bitset, earlier: Frame, run: Execution) -> Bitset:
            pattern = inner.pattern(earlier, run, {number: members})
            (found,) = exact_sets(run.catalog.graph, pattern, (number,), run.context)
            return members - found if negated else found

        return sieve


def _has_anchor(labelled: Pattern, candidates: list[Bitset], size: int) -> bool:
    pairs = zip(candidates, labelled.candidates, strict=True)
    return _NARROW.allowed and any(now is not before and len(now) * _NARROWING_RATIO < size for now, before in pairs)


def _description(labelled: Pattern, candidates: list[Bitset]) -> str:
    counts = zip(labelled.names, labelled.candidates, candidates, strict=True)
    sieved = [f"{name.strip()} from {len(old):,} to {len(new):,}" for name, old, new in counts if new is not old]
    return "labels and conditions" + (": " + ", ".join(sieved) if sieved else "")


def _is_equality(condition: s.Expression) -> bool:
    """Whether a condition on one node names the values that a property or its id may have."""
    match condition:
        case s.Binary("=" | "IN", s.Lookup(s.Variable()) | s.Call("id" | "elementid")):
            return True
        case s.Binary("=", _, s.Lookup(s.Variable())):
            return True
        case s.Logical("OR", operands):
            return all(map(_is_equality, operands))
    return False


def _is_indexed(condition: s.Expression) -> bool:
    """Whether a condition sets a property against one value."""
    sides = (condition.left, condition.right) if isinstance(condition, s.Binary) else ()
    return any(isinstance(side, s.Lookup) for side in sides) and not all(map(s.variables_in, sides))


def _without_not(condition: s.Expression) -> tuple[s.Expression, bool]:
    if isinstance(condition, s.Unary) and condition.operator == "NOT":
        return condition.operand, True
    return condition, False
