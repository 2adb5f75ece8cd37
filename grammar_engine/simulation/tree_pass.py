"""Dual simulation for one variable of a pattern without cycles: one pass from the leaves toward it is enough."""

from collections.abc import Sequence

from ..base.bitset import Bitset
from ..base.context import QueryContext
from ..graph.compressed import CompressedGraph
from ..graph.pattern import Edge, Pairs, Pattern
from .forks import Fork, supported_twice
from .steps import supported
from .undirected_reach import may_return, supported_by_trails

_SELECTIVE = 16  # a set this many times smaller than all those below it is worth passing down first


def pass_toward(
    graph: CompressedGraph, pattern: Pattern, root: int, forks: Sequence[Fork], context: QueryContext
) -> list[Bitset]:
    """The nodes at `root` where the edges and `forks` can be met, and supersets elsewhere; all empty if one is."""
    sets = list(pattern.candidates)
    if all(sets):
        tree = _Tree(graph, pattern, sets, forks, context)
        tops = (top for top in (root, *range(len(sets))) if top not in tree.children)
        if all(tree.reduce(tree.hang(top, None)) for top in tops):
            return sets
    return [Bitset.empty(graph.node_count)] * len(sets)


class _Tree:
    def __init__(
        self, graph: CompressedGraph, pattern: Pattern, sets: list[Bitset], forks: Sequence[Fork], context: QueryContext
    ) -> None:
        self.graph, self.names, self.sets, self.forks, self.context = graph, pattern.names, sets, forks, context
        self.neighbours: list[list[tuple[int, Edge | Pairs]]] = [[] for _ in sets]
        for edge in pattern.edges:
            self.neighbours[edge.source].append((edge.target, edge))
            self.neighbours[edge.target].append((edge.source, edge))
        self.children: dict[int, list[tuple[int, Edge | Pairs]]] = {}
        self.smallest: dict[int, int] = {}  # the fewest candidates of any variable at or below this one

    def hang(self, variable: int, parent: int | None) -> int:
        """Hang the tree from `variable`, with the most selective branch first."""
        children = self.children[variable] = [pair for pair in self.neighbours[variable] if pair[0] != parent]
        smallest = len(self.sets[variable])
        for child, _ in children:
            smallest = min(smallest, self.smallest[self.hang(child, variable)])
        children.sort(key=lambda pair: self.smallest[pair[0]])
        self.smallest[variable] = smallest
        return variable

    def reduce(self, variable: int) -> bool:
        """Keep the candidates at which the whole tree below matches. False once none is left."""
        for child, edge in self.children[variable]:
            has_work_below = self.children[child] or (isinstance(edge, Edge) and edge.hops)
            if has_work_below and _SELECTIVE * len(self.sets[variable]) < self.smallest[child]:
                self._step(child, edge, variable)
            if not (self.reduce(child) and self._step(variable, edge, child)):
                return False
        return not self.forks or self._meet_forks(variable)

    def _meet_forks(self, variable: int) -> bool:
        """Settle each fork of which `variable` is the highest in the tree."""
        sets, below = self.sets, dict(self.children[variable])
        for fork in self.forks:
            one, other = fork.ends
            is_centre = variable == fork.centre and one in below and other in below
            is_end = variable in fork.ends and fork.centre in below
            if not ((is_centre or is_end) and (shared := sets[one] & sets[other])):
                continue
            if is_centre:
                sets[variable] = supported_twice(self.graph, fork, sets[variable], sets[one] | sets[other])
            else:  # a node that fits both ends is itself one of the centre's ways to the lower end
                centres = supported_twice(self.graph, fork, sets[fork.centre], sets[one + other - variable])
                edge = below[fork.centre]
                sets[variable] -= shared - supported(
                    self.graph, edge, shared, centres, variable == edge.source, self.context
                )
            self._record(variable, f"two ways from {self.names[fork.centre].strip()}")
        return bool(sets[variable])

    def _step(self, keep: int, edge: Edge | Pairs, given: int) -> bool:
        self.context.check()
        sets = self.sets
        if isinstance(edge, Edge) and may_return(edge):
            sets[keep] = supported_by_trails(self.graph, edge, sets[keep], sets[given], self.context)
        else:
            sets[keep] = supported(self.graph, edge, sets[keep], sets[given], keep == edge.source, self.context)
        self._record(keep, self.names[given])
        return bool(sets[keep])

    def _record(self, variable: int, by: str) -> None:
        if self.context.trace is not None:
            name, count = self.names[variable].strip(), len(self.sets[variable])
            self.context.trace.add("sharpen", f"{name} by {by.strip()}: {count:,} left")
