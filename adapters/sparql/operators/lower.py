"""Lowers triple patterns, and the conditions that the engine can take, to its pattern type."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....grammar_engine.base.arrays import AnyInts
from ....grammar_engine.base.bitset import Bitset
from ....grammar_engine.base.errors import suggest
from ....grammar_engine.base.switches import Shortcut
from ....grammar_engine.graph.pattern import Comparison, Edge, Pattern
from ....grammar_engine.simulation.steps import image
from ..syntax.algebra import CLASSES, Bgp, Call, Exists, Expression, Link, Names, Slot, Triple, in_scope
from ..terms.dataset import View
from ..terms.lexicon import Lexicon
from ..terms.terms import BLANK, IRI, STRING, TYPE, Term

_ABSORB = Shortcut("sparql_conditions_in_pattern")


class EdgeSource(NamedTuple):
    """A variable's value comes from the edge at this position: its predicate, or its graph."""

    position: int
    is_graph: bool


class Lowering:
    """A pattern in the making. Its shape depends on the query alone, not on what the graph holds."""

    def __init__(self, bgp: Bgp, lexicon: Lexicon, view: View, warn: Callable[[str], None]) -> None:
        self.lexicon, self.view, self._graph, self._bgp, self._warn = lexicon, view, lexicon.graph, bgp, warn
        self.nodes: dict[str, int] = {}
        self.edge_sources: dict[str, list[EdgeSource]] = {}
        self._names: list[str] = []
        self._candidates: list[Bitset] = []
        self._edges: list[Edge] = []
        self._comparisons: list[Comparison] = []
        self._absent: list[Edge] = []
        for triple in bgp.triples:
            self._add(triple)

    def pattern(self) -> Pattern:
        searched = tuple(self._comparisons), tuple(self._absent)
        return Pattern(tuple(self._names), tuple(self._candidates), tuple(self._edges), *searched)

    def variable(self, slot: Slot) -> int:
        """The pattern's variable for a slot. Each use of a constant has its own, so that it closes no cycle."""
        if isinstance(slot, str) and slot in self.nodes:
            return self.nodes[slot]
        if isinstance(slot, str):
            self.nodes[slot] = len(self._names)
        self._names.append(slot if isinstance(slot, str) else f" {_spelled(slot)}")
        self._candidates.append(self._graph.all_nodes if isinstance(slot, str) else self._set_of([slot]))
        return len(self._names) - 1

    def absorb(self, condition: Expression, *, may_traverse: bool = True) -> bool:
        """Take a condition into the pattern if term identity alone decides it. Says whether it did."""
        if not _ABSORB.allowed:
            return False
        holds = True
        if isinstance(condition, Call) and condition.name == "!":
            holds, condition = False, condition.arguments[0]
        if isinstance(condition, Exists):
            return not holds and self._forbid(condition)
        if not isinstance(condition, Call) or condition.name not in ("=", "!=", "in", "sameterm"):
            return False
        holds ^= condition.name == "!="
        first, *others = condition.arguments
        if len(others) == 1 and isinstance(first, Term):
            first, others = others[0], [first]
        if not isinstance(first, str) or first not in self.nodes:
            return False
        constants = [other for other in others if isinstance(other, Term)]
        if len(constants) == len(others):
            # A string equals only itself, but `!=` between it and an unknown literal is an error.
            by_value = {term.space for term in constants if term.space[0] == "^"} - ({STRING} if holds else set())
            if by_value and condition.name != "sameterm":
                return False
            self._restrict(self.nodes[first], self._set_of(constants) if holds else ~self._set_of(constants))
            return True
        second = others[0]
        if len(others) > 1 or not isinstance(second, str) or second not in self.nodes or first == second:
            return False
        if condition.name != "sameterm" and not self._has_resource({first, second}, may_traverse):
            return False
        self._comparisons.append(Comparison(self.nodes[first], "=" if holds else "<>", self.nodes[second]))
        return True

    def column(self, source: EdgeSource, edges: AnyInts) -> AnyInts:
        """The term numbers that some matched edges give a predicate or graph variable."""
        if source.is_graph:
            return self.lexicon.graph_names[self.lexicon.quad_graphs[1][edges]]
        return self.lexicon.predicates[self._graph.runs.types_of(edges)]

    def _add(self, triple: Triple) -> None:
        subject, predicate, target = triple
        if predicate == TYPE and isinstance(target, Term) and target.space in (IRI, CLASSES) and self._has_labels:
            classes = [target.text] if target.space == IRI else target.text.split(" ")
            self._restrict(self.variable(subject), self._instances(classes))
            return
        edge = self._edge(self.variable(subject), predicate, self.variable(target))
        if edge.hops and not edge.hops[0] and isinstance(subject, str) and isinstance(target, str):
            self._restrict(edge.source, self.view.nodes)
        for name, is_graph in ((predicate, False), (self._bgp.graph, True)):
            if isinstance(name, str):
                self.edge_sources.setdefault(name, []).append(EdgeSource(len(self._edges), is_graph))
        self._edges.append(edge)

    @property
    def _has_labels(self) -> bool:
        return self.view.has_labels and self._bgp.graph is None

    def _edge(self, source: int, predicate: Slot | Link, target: int) -> Edge:
        if isinstance(predicate, str):
            return Edge(source, target, None, allowed=self.view.allowed)
        if isinstance(predicate, Term):
            number = self._graph.type_numbers.get(predicate.text) if predicate.space == IRI else None
            if number is not None:
                return Edge(source, target, (number,), allowed=self.view.allowed)
            predicate = Link(frozenset([predicate.text] if predicate.space == IRI else []))
        forward, backward = (self._types(names, predicate.negated) for names in (predicate.forward, predicate.backward))
        return Edge(source, target, forward, hops=predicate.hops, allowed=self.view.allowed, inverse_types=backward)

    def _types(self, names: Names | None, negated: bool) -> tuple[int, ...]:
        numbers = self._graph.type_numbers
        if names is None:
            return ()
        if negated:
            return tuple(number for name, number in numbers.items() if name not in names)
        for name in sorted(name for name in names if name not in numbers):
            self._warn(f"no triple has the predicate <{name}>{_nearest(name, tuple(numbers))}")
        return tuple(sorted(numbers[name] for name in names if name in numbers))

    def _instances(self, classes: list[str]) -> Bitset:
        known = self._graph.label_sets_with
        for name in classes:
            if name not in known:
                self._warn(f"nothing has the class <{name}>{_nearest(name, tuple(known))}")
        return self.lexicon.instances(*classes)

    def _set_of(self, terms: list[Term]) -> Bitset:
        return Bitset.of(self.lexicon.nodes_for(terms), self._graph.node_count)

    def _restrict(self, variable: int, nodes: Bitset) -> None:
        before = self._candidates[variable]
        self._candidates[variable] = nodes if before is self._graph.all_nodes else before & nodes

    def _forbid(self, exists: Exists) -> bool:
        inner = exists.pattern
        if not isinstance(inner, Bgp) or len(inner.triples) != 1 or self._bgp.graph is not None:
            return False
        subject, predicate, target = inner.triples[0]
        if not isinstance(predicate, Term) or len(in_scope(inner).intersection(self.nodes)) != 2:
            return False
        self._absent.append(self._edge(self.variable(subject), predicate, self.variable(target)))
        return True

    def _has_resource(self, names: set[str], may_traverse: bool) -> bool:
        """Whether one of the variables is never a literal, so that `=` between them is identity."""
        if any(subject in names and not isinstance(predicate, Link) for subject, predicate, _ in self._bgp.triples):
            return True
        variables = [self.nodes[name] for name in names]
        edges = [edge for edge in self._edges if edge.target in variables and not edge.hops] if may_traverse else []
        return any(not image(self._graph, edge, self.lexicon.literals, backward=True) for edge in edges)


def types_among(lexicon: Lexicon, numbers: AnyInts) -> set[int]:
    """The edge types whose predicates are among some term numbers."""
    return set(np.flatnonzero(np.isin(lexicon.predicates, numbers)).tolist())


def _spelled(term: Term) -> str:
    return f"<{term.text}>" if term.space == IRI else f"_:{term.text}" if term.space == BLANK else f'"{term.text}"'


@lru_cache(maxsize=64)
def _nearest(iri: str, known: tuple[str, ...]) -> str:
    """A suggestion with the same local name, or else with the same namespace and a near one."""
    cut = max(iri.rfind("/"), iri.rfind("#")) + 1
    for other in known:
        if other.endswith(iri[cut - 1 :]):
            return f"; did you mean <{other}>?"
    return suggest(iri[cut:], (other[cut:] for other in known if other.startswith(iri[:cut])))
