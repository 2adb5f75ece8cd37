"""Slow and plain definitions of what the engine must answer, and random patterns to ask about."""

import operator
import random
from collections import Counter

import numpy as np

from gramsim.grammar_engine.base.arrays import as_ints
from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.graph.pattern import Comparison, Edge, Pairs, Pattern

OPERATORS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class TooMuchWork(Exception):
    """The oracle gives up on a case with too many matches."""


def members(bitset):
    return set(bitset.indices().tolist())


def hops_of(plain, edge):
    """Every (source, target, edge number) that one hop of a pattern edge can bind."""
    if isinstance(edge, Pairs):
        return list(zip(edge.sources.tolist(), edge.targets.tolist(), range(len(edge.sources)), strict=True))
    found, allowed = [], None if edge.allowed is None else members(edge.allowed)
    for number, (one, kind, other) in enumerate(
        np.column_stack([plain.source, plain.edge_type, plain.target]).tolist()
    ):
        if allowed is None or number in allowed:
            if edge.types is None or kind in edge.types:
                found.append((one, other, number))
                if not edge.directed and one != other:
                    found.append((other, one, number))
            if kind in edge.inverse_types:
                found.append((other, one, number))
    return found


def walked_pairs(plain, edge):
    """The pairs of nodes that a pattern edge joins, if relationships may repeat."""
    step = {(one, other) for one, other, _ in hops_of(plain, edge)}
    if isinstance(edge, Pairs) or edge.hops is None:
        return step
    least, most = edge.hops
    if edge.scope is not None and least > plain.edge_count:
        return set()
    pairs, found = {(node, node) for node in range(plain.node_count)}, set()
    for length in range((least + plain.node_count if most is None else most) + 1):
        if length >= least:
            if pairs <= found:
                break
            found |= pairs
        pairs = {(start, end) for start, middle in pairs for one, end in step if one == middle}
    return found


def naive_simulation(plain, pattern, dual):
    sets = [members(candidates) for candidates in pattern.candidates]
    relations = [walked_pairs(plain, edge) for edge in pattern.edges]
    while True:
        before = [set(nodes) for nodes in sets]
        for edge, pairs in zip(pattern.edges, relations, strict=True):
            sets[edge.source] &= {one for one, other in pairs if other in sets[edge.target]}
            if dual or not getattr(edge, "directed", True):
                sets[edge.target] &= {other for one, other in pairs if one in sets[edge.source]}
        if sets == before:
            return sets if all(sets) else [set() for _ in sets]


def naive_matches(plain, pattern, budget=30_000):
    """A bag of (nodes, edges): a node for each variable, and a tuple of relationships for each pattern edge."""
    work = iter(range(budget))

    def spend():
        if next(work, None) is None:
            raise TooMuchWork

    def ways(edge):
        hops = hops_of(plain, edge)
        if isinstance(edge, Pairs) or edge.hops is None:
            return [(one, other, (number,)) for one, other, number in hops]
        if edge.scope is None:
            return [(one, other, ()) for one, other in walked_pairs(plain, edge)]
        found, trails = [], [(node, node, ()) for node in members(pattern.candidates[edge.source])]
        while trails:
            spend()
            start, end, trail = trails.pop()
            if len(trail) >= edge.hops[0]:
                found.append((start, end, trail))
            if len(trail) != edge.hops[1]:
                trails += [(start, other, (*trail, n)) for one, other, n in hops if one == end and n not in trail]
        return found

    sets = [members(candidates) for candidates in pattern.candidates]
    partial = [({}, ())]
    for position, edge in enumerate(pattern.edges):
        options = [way for way in ways(edge) if way[0] in sets[edge.source] and way[1] in sets[edge.target]]
        scope = getattr(edge, "scope", None)
        rivals = [i for i in range(position) if scope is not None and getattr(pattern.edges[i], "scope", None) == scope]
        grown = []
        for nodes, edges in partial:
            for one, other, trail in options:
                bound = dict(nodes)
                if bound.setdefault(edge.source, one) == one and bound.setdefault(edge.target, other) == other:
                    spend()
                    if not any(set(trail) & set(edges[i]) for i in rivals):
                        grown.append((bound, (*edges, trail)))
        partial = grown
    for variable, nodes in enumerate(sets):
        if partial and variable not in partial[0][0]:
            partial = [({**bound, variable: n}, edges) for bound, edges in partial for n in nodes if not spend()]

    absent = [(edge, walked_pairs(plain, edge)) for edge in pattern.absent]

    def holds(comparison, nodes):
        values = nodes[comparison.left], nodes[comparison.right]
        if comparison.keys:
            values = [int(keys[0]) for keys in comparison.keys(*(np.array([node]) for node in values))]
        return min(values) >= 0 and OPERATORS[comparison.operator](*values)

    return Counter(
        (tuple(nodes[variable] for variable in range(len(sets))), edges)
        for nodes, edges in partial
        if all(holds(comparison, nodes) for comparison in pattern.comparisons)
        and not any((nodes[edge.source], nodes[edge.target]) in pairs for edge, pairs in absent)
    )


def random_pattern(graph, seed, conditions=True):
    """A pattern with any of the engine's features."""
    rng = random.Random(seed)
    count, node_count = rng.randint(1, 5), graph.node_count

    def some(size, share):
        return Bitset.of(np.array([i for i in range(size) if rng.random() < share], np.int32), size)

    def candidates():
        label_sets = [number for number in range(len(graph.label_sets)) if rng.random() < 0.7]
        return rng.choice(
            [graph.all_nodes, graph.all_nodes, graph.nodes_of(label_sets), some(node_count, rng.random())]
        )

    def types():
        return rng.choice([None, *[tuple(t for t in range(len(graph.edge_types)) if rng.random() < 0.6)] * 3])

    def edge(one, other):
        if rng.random() < 0.5:
            one, other = other, one
        if rng.random() < 0.07:
            ends = [as_ints([rng.randrange(node_count) for _ in range(2 * node_count)]) for _ in range(2)]
            return Pairs(one, other, *ends)
        scope = rng.choice([None, 0, 0, 0, 0, 1])
        lengths = [(0, None), (1, None), (0, 1), (1, 2), (1, 3), (0, 0), (1, 1)] + [(2, 2), (2, 4), (3, None)] * (
            scope == 0
        )
        made = Edge(
            one, other, types(), rng.random() < 0.7, rng.choice(lengths) if rng.random() < 0.25 else None, scope
        )
        if scope is None and made.directed and rng.random() < 0.3:
            made = made._replace(inverse_types=types() or ())
        return made._replace(allowed=some(graph.edge_count, 0.7)) if rng.random() < 0.15 else made

    def ends():
        return rng.randrange(count), rng.randrange(count)

    def keys(left, right):
        return (left.astype(np.int64) % 4 - 1) << 40, (right.astype(np.int64) % 3) << 40

    edges = [edge(rng.randrange(variable), variable) for variable in range(1, count) if rng.random() < 0.9]
    edges += [edge(*ends()) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))]
    rng.shuffle(edges)
    pattern = Pattern(tuple("abcde"[:count]), tuple(candidates() for _ in range(count)), tuple(edges))
    if conditions and rng.random() < 0.3:
        left, right = ends()
        made = rng.choice([("<>", None), ("<>", None), ("=", None), ("=", keys), (rng.choice(list(OPERATORS)), keys)])
        pattern = pattern._replace(comparisons=(Comparison(left, made[0], right, made[1]),))
    if conditions and rng.random() < 0.2:
        pattern = pattern._replace(absent=(Edge(*ends(), types(), rng.random() < 0.5),))
    return pattern
