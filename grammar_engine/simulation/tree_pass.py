"""Dual simulation for one variable of a pattern without cycles: one pass from the leaves toward it is enough."""

from ..bitset import Bitset
from ..compressed import CompressedGraph
from ..pattern import Edge, Pairs, Pattern
from ..steps import supported
from ..watch import Watch

_SELECTIVE = 16  # a set this many times smaller than all those below it is worth passing down first


def pass_toward(graph: CompressedGraph, pattern: Pattern, root: int, watch: Watch) -> list[Bitset]:
    """The dual simulation's set at `root`, and supersets of it elsewhere; all empty if one is."""
    sets = list(pattern.candidates)
    if all(sets):
        tree = _Tree(graph, pattern, sets, watch)
        tops = (top for top in (root, *range(len(sets))) if top not in tree.children)
        if all(tree.reduce(tree.hang(top, None)) for top in tops):
            return sets
    return [Bitset.empty(graph.node_count)] * len(sets)


class _Tree:
    def __init__(self, graph: CompressedGraph, pattern: Pattern, sets: list[Bitset], watch: Watch) -> None:
        self.graph, self.names, self.sets, self.watch = graph, pattern.names, sets, watch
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
        return True

    def _step(self, keep: int, edge: Edge | Pairs, given: int) -> bool:
        self.watch.check()
        sets = self.sets
        sets[keep] = supported(self.graph, edge, sets[keep], sets[given], keep == edge.source, self.watch)
        if self.watch.trace is not None:
            names = self.names[keep].strip(), self.names[given].strip()
            self.watch.trace.add("sharpen", f"{names[0]} by {names[1]}: {len(sets[keep]):,} left")
        return bool(sets[keep])
