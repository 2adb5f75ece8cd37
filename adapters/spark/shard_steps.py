"""What a shard does in each kind of round. Every function here runs on an executor, with the engine's own kernels.

A shard has all edges that leave the nodes it owns, but only some of those that enter a node. So an arc that keeps
the source of a directed edge is *private*: the owner alone knows whether a node has support. Any other arc is
*shared*: a node may have its support in any shard.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...grammar_engine.base.bitset import Bitset
from ...grammar_engine.graph.pattern import Edge
from ...grammar_engine.search.search_reasons import dual_is_exact
from ...grammar_engine.simulation.steps import image, supported, within_reach
from .cluster import Answer
from .executor import OpenShard, Question
from .node_sets import Packed

UNSHARDABLE, INEXACT = "unshardable", "inexact"


class Link(NamedTuple):
    """A pattern edge, without what differs from shard to shard."""

    source: int
    target: int
    directed: bool
    hops: tuple[int, int | None] | None


class Shape(NamedTuple):
    names: tuple[str, ...]
    links: tuple[Link, ...]


class Arc(NamedTuple):
    """One direction of a pattern edge: it keeps the nodes of `keep` that have support in `given`."""

    edge: int
    at_source: bool
    keep: int
    given: int


def start(question: Question, shard: OpenShard) -> Answer:
    """The owned nodes that meet each variable's conditions. Facts: the shape, and each edge with inverse types."""
    pattern = shard.pattern(question)
    edges = [edge for edge in pattern.edges if isinstance(edge, Edge)]
    if len(edges) < len(pattern.edges):  # listed pairs may join nodes that no shard has both of
        return Answer((), frozenset([UNSHARDABLE]))
    links = tuple(Link(edge.source, edge.target, edge.directed, edge.hops) for edge in edges)
    shape = Shape(pattern.names, links)
    inverted = [number for number, edge in enumerate(edges) if edge.inverse_types]
    return Answer([shard.packed(nodes & shard.owned) for nodes in pattern.candidates], frozenset([shape, *inverted]))


def sharpen(
    question: Question,
    private: Sequence[Arc],
    shared: Sequence[Arc],
    sets: Sequence[Packed],
    contested: Sequence[Packed] | None,
    shard: OpenShard,
) -> Answer:
    """Sharpen as far as this shard may. Gives the nodes that it supports on each shared arc, then its own survivors.

    `contested` has, for each shared arc, the nodes that several shards supported in the last round. Sets only shrink,
    so any other node that has support here has none elsewhere, and this shard may remove it when that support goes.
    """
    pattern, context = shard.pattern(question), question.context
    nodes, arcs = [shard.local(packed) for packed in sets], [*shared, *private]

    def support(arc: Arc) -> Bitset:
        context.check()
        return supported(
            shard.graph, pattern.edges[arc.edge], nodes[arc.keep], nodes[arc.given], arc.at_source, context
        )

    facts = frozenset(() if dual_is_exact(None, pattern._replace(candidates=tuple(nodes))) else [INEXACT])
    supports = [support(arc) for arc in arcs]
    if contested is None:
        removable = [Bitset.empty(shard.graph.node_count)] * len(shared)
    else:
        removable = [found - shard.local(packed) for found, packed in zip(supports, contested, strict=False)]
    removable += [shard.owned] * len(private)

    waiting, stale = dict.fromkeys(range(len(arcs))), set[int]()
    while waiting:
        del waiting[number := next(iter(waiting))]
        arc = arcs[number]
        if number in stale:
            stale.remove(number)
            supports[number] = support(arc)
        if lost := (nodes[arc.keep] & removable[number]) - supports[number]:
            nodes[arc.keep] -= lost
            affected = [other for other in range(len(arcs)) if arcs[other].given == arc.keep]
            waiting |= dict.fromkeys(affected)
            stale.update(affected)
    found = [supports[number] & nodes[arc.keep] for number, arc in enumerate(shared)]
    found += [members & shard.owned for members in nodes]
    return Answer([shard.packed(members) for members in found], facts, [b""] * len(shared))


def hop(question: Question, edge: int, backward: bool, closure: bool, nodes: Packed, shard: OpenShard) -> Answer:
    """The nodes one hop of a pattern edge away in this shard or, with `closure`, one or more."""
    step = shard.pattern(question).edges[edge]
    assert isinstance(step, Edge)
    found = image(shard.graph, step._replace(hops=None), shard.local(nodes), backward)
    if closure:
        found = within_reach(shard.graph, step, found, backward, None, question.context)
    return Answer([shard.packed(found)])
