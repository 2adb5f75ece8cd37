"""Finds what keeps dual simulation from being exact on a pattern. Only these parts of it need a search."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs, Pattern
from ..simulation.forks import Fork
from ..simulation.steps import is_hierarchy
from ..simulation.undirected_reach import may_return


class SearchReason(NamedTuple):
    """One reason for a search, with the variables and pattern edges that it involves."""

    text: str  # with a {} for each variable
    variables: tuple[int, ...]
    edges: tuple[int, ...] = ()
    coincidence: tuple[tuple[int, int], ...] = ()  # it can only fail a match in which all these pairs are one node


class _Form(NamedTuple):
    """A pattern without its candidates."""

    variable_count: int
    edges: tuple[Edge | Pairs, ...]
    comparisons: tuple[tuple[int, int, bool], ...]  # the two variables, and whether they only have to be two nodes
    absent: tuple[Edge, ...]


class Partition:
    """Variables, joined into groups."""

    def __init__(self, count: int) -> None:
        self._parent = list(range(count))

    def find(self, variable: int) -> int:
        """The variable that stands for this one's group."""
        while self._parent[variable] != variable:
            variable = self._parent[variable]
        return variable

    def join(self, one: int, other: int) -> bool:
        """Join two variables' groups. False if they were one already."""
        one, other = self.find(one), self.find(other)
        self._parent[one] = other
        return one != other


def find_search_reasons(graph: CompressedGraph | None, pattern: Pattern) -> list[SearchReason]:
    """Empty where dual simulation is exact. Smaller candidate sets leave fewer reasons, and no `graph` leaves more."""
    sets = pattern.candidates
    compared = [(left, right, keys is None and symbol == "<>") for left, symbol, right, keys in pattern.comparisons]
    form = _Form(len(sets), pattern.edges, tuple(compared), pattern.absent)
    reasons = _reasons_of(graph, form) if graph is None else graph.index.derived(_reasons_of, graph, form)
    return [d for d in reasons if not d.edges or all(sets[one].meets(sets[other]) for one, other in d.coincidence)]


def _reasons_of(graph: CompressedGraph | None, form: _Form) -> list[SearchReason]:
    """The reasons that some choice of candidates leaves."""
    reasons, groups = [], Partition(form.variable_count)
    scoped = []
    for number, edge in enumerate(form.edges):
        ends = (edge.source, edge.target)
        if not groups.join(*ends):
            reasons.append(SearchReason("the edge from {} to {} closes a cycle", ends, (number,)))
        if isinstance(edge, Edge) and edge.scope is not None:
            scoped.append((number, edge))
            if edge.hops and edge.hops[0] > 1 and not _is_one_way(graph, edge):
                reasons.append(SearchReason("a walk from {} to {} may repeat a relationship", ends, (number,)))
            elif may_return(edge) and _may_coincide(graph, form, [ends]):
                reasons.append(
                    SearchReason("a walk from {} to {} may go back the way it came", ends, (number,), (ends,))
                )
    for (first, one), (second, other) in combinations(scoped, 2):
        if one.scope == other.scope and (one.types is None or other.types is None or _overlap(one.types, other.types)):
            text = "the edges from {} to {} and from {} to {} may bind one relationship"
            for pairs in _ways_to_clash(graph, form, one, other):
                reasons.append(
                    SearchReason(text, (one.source, one.target, other.source, other.target), (first, second), pairs)
                )
    for left, right, distinct in form.comparisons:
        ends = (left, right)
        reasons.append(SearchReason("a condition joins {} and {}", ends, (), (ends,) if distinct else ()))
    reasons += [
        SearchReason("an edge from {} to {} must be absent", (edge.source, edge.target)) for edge in form.absent
    ]
    return reasons


def has_cycle(pattern: Pattern) -> bool:
    """Whether the pattern's edges, taken without direction, form a cycle."""
    groups = Partition(len(pattern.names))
    return not all(groups.join(edge.source, edge.target) for edge in pattern.edges)


def split_forks(pattern: Pattern, reasons: Sequence[SearchReason]) -> tuple[list[Fork], list[SearchReason]]:
    """The reasons that are forks, no two of which share an edge, and the others."""
    forks, others = [], []
    free = {number for number, edge in enumerate(pattern.edges) if _is_plain(edge)}
    for reason in reasons:
        by_nodes = not reason.edges  # of the reasons with a coincidence, only `<>` has no edges
        pairs = combinations(sorted(free if by_nodes else free.intersection(reason.edges)), 2)
        for pair in pairs if len(reason.coincidence) == 1 else ():
            if fork := _fork(pattern, pair, reason.coincidence[0], by_nodes):
                forks.append(fork)
                free.difference_update(pair)
                break
        else:
            others.append(reason)
    return forks, others


def is_return(reason: SearchReason) -> bool:
    """Whether the reason is only that a walk may go back the way it came."""
    return len(reason.edges) == 1 and bool(reason.coincidence)


def _is_one_way(graph: CompressedGraph | None, *edges: Edge) -> bool:
    """Whether no walk along these edges can pass a relationship twice."""
    if graph is None or not all(edge.directed for edge in edges):
        return False
    types = [edge.types for edge in edges if edge.types is not None]
    return is_hierarchy(graph, tuple(sorted(set().union(*types))) if len(types) == len(edges) else None)


def _is_plain(edge: Edge | Pairs) -> bool:
    return isinstance(edge, Edge) and edge.hops is None and edge.allowed is None and not edge.inverse_types


def _fork(pattern: Pattern, numbers: tuple[int, int], ends: tuple[int, int], by_nodes: bool) -> Fork | None:
    one, other = (pattern.edges[number] for number in numbers)
    assert isinstance(one, Edge) and isinstance(other, Edge)
    first, second = {one.source, one.target}, {other.source, other.target}
    if len(first & second) != 1 or first ^ second != set(ends) or len(first ^ second) != 2:
        return None
    [centre] = first & second
    is_aligned = not one.directed or (one.source == centre) == (other.source == centre)
    is_like = one.types == other.types and one.directed == other.directed
    return Fork(centre, ends, one, by_nodes) if is_aligned and is_like else None


def _overlap(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    return not set(one).isdisjoint(other)


def _ways_to_clash(
    graph: CompressedGraph | None, form: _Form, one: Edge, other: Edge
) -> Iterator[tuple[tuple[int, int], ...]]:
    """For each way in which two edges of a shared type can be one relationship, the ends that then coincide."""
    if one.hops or other.hops:
        in_a_row = one.target == other.source or other.target == one.source
        if not (in_a_row and _is_one_way(graph, one, other)):
            yield ()
        return
    ways = [((one.source, other.source), (one.target, other.target))]
    if not (one.directed and other.directed):
        ways.append(((one.source, other.target), (one.target, other.source)))
    for way in ways:
        pairs = tuple(pair for pair in way if pair[0] != pair[1])
        if _may_coincide(graph, form, pairs):
            yield pairs


def _may_coincide(graph: CompressedGraph | None, form: _Form, pairs: Sequence[tuple[int, int]]) -> bool:
    """False where no match can have one node at both variables of every pair."""
    same = Partition(form.variable_count)
    for one, other in pairs:
        same.join(one, other)
    if any(distinct and same.find(left) == same.find(right) for left, right, distinct in form.comparisons):
        return False
    return all(_may_loop(graph, edge) for edge in form.edges if same.find(edge.source) == same.find(edge.target))


def _may_loop(graph: CompressedGraph | None, edge: Edge | Pairs) -> bool:
    if graph is None or isinstance(edge, Pairs) or edge.hops is not None:
        return True
    looping = graph.runs.types_with_loops
    return bool(looping) if edge.types is None else not looping.isdisjoint(edge.types + edge.inverse_types)


def dual_is_exact(graph: CompressedGraph | None, pattern: Pattern) -> bool:
    """Whether every node that dual simulation keeps is known to take part in a real match, in this graph or any."""
    return not find_search_reasons(graph, pattern)
