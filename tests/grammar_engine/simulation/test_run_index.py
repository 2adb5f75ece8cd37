"""Every way of reading the packed index equals a plain list of the edges, on blocks of all densities and widths."""

import numpy as np
import pytest

from gramsim.grammar_engine.base.arrays import Ints, as_ints, offsets_of
from gramsim.grammar_engine.base.bitset import Bitset
from gramsim.grammar_engine.base.context import QueryContext
from gramsim.grammar_engine.base.jit import kernel
from gramsim.grammar_engine.graph import pack_runs
from gramsim.grammar_engine.graph.compressed import CompressedGraph
from gramsim.grammar_engine.graph.grammar import Grammar
from gramsim.grammar_engine.graph.pattern import Edge
from gramsim.grammar_engine.graph.runs import SINGLE, Runs
from gramsim.grammar_engine.simulation.links import edges_between
from gramsim.grammar_engine.simulation.neighbours import Hop, edges_at, hop_of
from gramsim.grammar_engine.simulation.steps import supported


def random_runs(rng, nodes):
    blocks = []
    for shape in [0, 1, 2, 3] * 2:
        count = rng.choice([0, 1, 40, 8000 if shape == SINGLE else 400])
        longest = 1 if shape == SINGLE else rng.choice([3, 100, min(nodes // 2, 9000) if count < 50 else 20])
        ends = []
        for _ in range(2):
            span = min(rng.choice([1, 70, 3000, nodes]), nodes - longest)
            spread = np.arange(count) % span if rng.random() < 0.3 else span * rng.random(count) ** rng.choice([1, 4])
            ends.append(rng.integers(nodes - longest - span + 1) + spread.astype(int))
        blocks.append(np.array([*ends, rng.integers(1, longest + 1, count)])[:, np.lexsort(ends[::-1])])
    runs = Runs(offsets_of(np.array([block.shape[1] for block in blocks])), *map(as_ints, np.hstack(blocks)))
    runs.validate(nodes, 2)
    grammar = Grammar(np.empty((0, 2), np.int32), as_ints([nodes]), np.empty((0, 4), np.int32))
    return CompressedGraph(((),), ("R", "S"), grammar, runs, None, {}, {})


def random_set(rng, ends, size):
    if len(ends) and rng.random() < 0.3:
        return Bitset.of_ranges(*np.sort(rng.choice(ends, (2, 1)), axis=0), size)
    return Bitset.of(rng.choice(ends, rng.choice([1, 30, len(ends)])) if len(ends) else ends, size)


@kernel
def _edges_at_all(hop: Hop, nodes: Ints, fars: Ints, edges: Ints) -> int:
    count = 0
    for node in nodes:
        count = edges_at(hop, node, fars, edges, count)
    return count


@pytest.mark.parametrize("seed", range(60))
def test_the_index_gives_the_edges_of_the_runs(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(pack_runs, "_EDGES_AT_ONCE", [777, 1 << 15][seed % 2])
    monkeypatch.setattr(pack_runs, "_ROWS_SORTED_AT_ONCE", 1000)
    size = int(rng.choice([300, 20_000, 3_000_000]))
    graph = random_runs(rng, size)
    numbers = np.arange(graph.edge_count, dtype=np.int32)
    source, target = graph.runs.ends_of(numbers)
    for _ in range(8):
        allowed = Bitset.of_mask(rng.random(len(numbers)) < 0.7) if rng.random() < 0.3 else None
        edge = Edge(0, 1, [(0,), (1,), None][rng.integers(3)], allowed=allowed)
        usable = np.isin(graph.runs.types_of(numbers), edge.types or (0, 1))
        usable &= True if allowed is None else allowed.contains(numbers)
        sources, targets = random_set(rng, source, size), random_set(rng, target, size)
        kept = usable & sources.contains(source) & targets.contains(target)

        links = edges_between(graph, edge, sources, targets)
        assert np.array_equal(np.array(links)[:, links.edges.argsort()], np.array([source, target, numbers])[:, kept])
        assert supported(graph, edge, sources, targets, True, QueryContext()) == Bitset.of(source[kept], size)
        assert supported(graph, edge, targets, sources, False, QueryContext()) == Bitset.of(target[kept], size)

        for along, nodes, near, far in [(True, sources, source, target), (False, targets, target, source)]:
            expected, hop = usable & nodes.contains(near), hop_of(graph, edge, along)
            fars, edges, alone = np.empty((3, expected.sum()), np.int32)
            assert _edges_at_all(hop, nodes.indices(), fars[:1], edges[:0]) == len(fars)
            _edges_at_all(hop, nodes.indices(), fars, edges)
            _edges_at_all(hop, nodes.indices(), alone, edges[:0])
            assert np.array_equal(np.sort(edges), numbers[expected])
            assert np.array_equal(fars, far[edges]) and np.array_equal(fars, alone)
