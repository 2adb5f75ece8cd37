"""Splits a pattern into the cores that need a search and the trees that hang from them, which do not."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Ints
from ..base.context import QueryContext
from ..base.jit import kernel
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Pattern
from ..simulation.links import links_between
from .search_reasons import Partition, SearchReason


class Branch(NamedTuple):
    """A variable that only hangs from `parent`, by one pattern edge."""

    leaf: int
    edge: int
    parent: int


class Core(NamedTuple):
    """Variables and edges that have to be searched together."""

    variables: list[int]
    edges: list[int]

    def is_free_of(self, reasons: Sequence[SearchReason]) -> bool:
        """Whether no search reason lies in this core. A reason's variables are never split between cores."""
        return all(reason.variables[0] not in self.variables for reason in reasons)


def split(
    pattern: Pattern, reasons: Sequence[SearchReason], variables: Iterable[int], edges: Iterable[int]
) -> tuple[list[Core], list[Branch]]:
    """The cores, with every search reason and the given variables and edges, and the branches, outermost first."""
    held = {*variables, *(variable for reason in reasons for variable in reason.variables)}
    held.update(end for number in edges for end in pattern.edges[number][:2])
    edges_at: dict[int, list[int]] = {variable: [] for variable in range(len(pattern.names))}
    for number, edge in enumerate(pattern.edges):
        edges_at[edge.source].append(number)
        edges_at[edge.target].append(number)
    branches, waiting = [], list(edges_at)
    while waiting:
        leaf = waiting.pop()
        if leaf not in held and len(edges_at.get(leaf, ())) == 1:
            [number] = edges_at.pop(leaf)
            parent = pattern.edges[number].source + pattern.edges[number].target - leaf
            edges_at[parent].remove(number)
            branches.append(Branch(leaf, number, parent))
            waiting.append(parent)

    inner = sorted({number for numbers in edges_at.values() for number in numbers})
    groups = Partition(len(pattern.names))
    for joined in [pattern.edges[number][:2] for number in inner] + [reason.variables for reason in reasons]:
        for variable in joined[1:]:
            groups.join(variable, joined[0])
    cores: dict[int, Core] = {}
    for variable in edges_at:
        cores.setdefault(groups.find(variable), Core([], [])).variables.append(variable)
    for number in inner:
        cores[groups.find(pattern.edges[number].source)].edges.append(number)
    return list(cores.values()), branches


def fold(graph: CompressedGraph, pattern: Pattern, branches: Sequence[Branch], context: QueryContext) -> dict[int, Any]:
    """For each variable that branches hang from, in how many ways they match at each of its candidates."""
    weights: dict[int, Any] = {}
    for leaf, number, parent in branches:
        context.check()
        edge, candidates = pattern.edges[number], pattern.candidates
        links = links_between(graph, edge, candidates[edge.source], candidates[edge.target])
        parents, leaves = (links.sources, links.targets) if parent == edge.source else (links.targets, links.sources)
        ways = _add_up(parents, leaves, weights.pop(leaf, _EACH_ONE), len(candidates[parent]))
        weights[parent] = weights[parent] * ways if parent in weights else ways
    return weights


_EACH_ONE = np.empty(0)


@kernel
def _add_up(parents: Ints, leaves: Ints, weights: Any, count: int) -> Any:
    sums = np.zeros(count)
    for link in range(len(parents)):
        sums[np.uint64(parents[link])] += weights[np.uint64(leaves[link])] if len(weights) else 1.0
    return sums
