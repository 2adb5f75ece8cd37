"""Simulation over all shards, as the driver leads it: rounds of sharpening, until no set changes."""

from functools import partial

from ...grammar_engine.base.bitset import Bitset
from . import shard_steps
from .cluster import Cluster, Traffic
from .executor import Question
from .node_sets import Packed, pack, unpack
from .outline import NeedsWholeGraph
from .shard_steps import INEXACT, UNSHARDABLE, Arc, Shape


class Simulation:
    """One pattern on its way to a fixpoint. Making one runs the first round, which finds the candidates.

    Raises NeedsWholeGraph for a pattern that shards cannot evaluate apart.
    """

    def __init__(self, cluster: Cluster, question: Question, traffic: Traffic) -> None:
        self.question, self._cluster, self._traffic = question, cluster, traffic
        answer = cluster.round(partial(shard_steps.start, question), (), traffic)
        shapes = [fact for fact in answer.facts if isinstance(fact, Shape)]
        if UNSHARDABLE in answer.facts or len(shapes) != 1:
            raise NeedsWholeGraph
        self.shape, self.notes = shapes[0], answer.notes
        self.sets = [unpack(packed, cluster.node_count) for packed in answer.sets]
        self.dual_is_exact = False
        self._inverted = {fact for fact in answer.facts if isinstance(fact, int)}
        self._contested: list[Packed] | None = None

    def run(self, *, dual: bool) -> None:
        """Make `sets` the largest simulation, or dual simulation. All are empty if one is."""
        arcs = []
        for number, link in enumerate(self.shape.links):
            arcs.append(Arc(number, True, link.source, link.target))
            if dual or not link.directed:
                arcs.append(Arc(number, False, link.target, link.source))
        walks = {arc: -1 for arc in arcs if self.shape.links[arc.edge].hops}  # the size of `given` when each last ran
        single = [arc for arc in arcs if arc not in walks]
        while all(self.sets):
            before = list(map(len, self.sets))
            self._sharpen(single)
            if before == list(map(len, self.sets)) and not self._follow_walks(walks):
                return
        self.sets, self.dual_is_exact = [Bitset.empty(self._cluster.node_count)] * len(self.sets), True

    def within_reach(self, edge: int, start: Bitset, backward: bool, most: int | None) -> Bitset:
        """`start`, and the nodes that at most `most` hops of a pattern edge lead to from it, or backward from."""
        reached, frontier, hops = start, start, 0
        while frontier and hops != most:
            frontier = self._hop(edge, frontier, backward, closure=most is None) - reached
            reached, hops = reached | frontier, hops + 1
        return reached

    def _sharpen(self, arcs: list[Arc]) -> None:
        links, size = self.shape.links, self._cluster.node_count
        private = [arc for arc in arcs if arc.at_source and links[arc.edge].directed and arc.edge not in self._inverted]
        shared = [arc for arc in arcs if arc not in private]
        sets = [pack(nodes) for nodes in self.sets]
        work = partial(shard_steps.sharpen, self.question, private, shared, sets, self._contested)
        self.question.context.check()
        answer = self._cluster.round(work, sets + (self._contested or []), self._traffic)
        self.sets = [unpack(packed, size) for packed in answer.sets[len(shared) :]]
        for arc, supported in zip(shared, answer.sets, strict=False):
            self.sets[arc.keep] &= unpack(supported, size)
        self._contested, self.dual_is_exact = list(answer.shared), INEXACT not in answer.facts

    def _follow_walks(self, walks: dict[Arc, int]) -> bool:
        """Run the arcs of variable length whose support has shrunk. True if a set changed."""
        before = list(map(len, self.sets))
        for arc, seen in walks.items():
            if len(self.sets[arc.given]) != seen and all(self.sets):
                walks[arc] = len(self.sets[arc.given])
                self.sets[arc.keep] &= self._ends_of_walks(arc)
        return before != list(map(len, self.sets))

    def _ends_of_walks(self, arc: Arc) -> Bitset:
        (least, most), nodes = self.shape.links[arc.edge].hops or (1, 1), self.sets[arc.given]
        if most is not None and most < least:
            return Bitset.empty(nodes.size)
        for _ in range(least):
            before, nodes = nodes, self._hop(arc.edge, nodes, arc.at_source, closure=False)
            if nodes == before or not nodes:
                break
        return self.within_reach(arc.edge, nodes, arc.at_source, None if most is None else most - least)

    def _hop(self, edge: int, nodes: Bitset, backward: bool, *, closure: bool) -> Bitset:
        self.question.context.check()
        packed = pack(nodes)
        work = partial(shard_steps.hop, self.question, edge, backward, closure, packed)
        return unpack(self._cluster.round(work, [packed], self._traffic).sets[0], nodes.size)
